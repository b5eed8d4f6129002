"""The commands that the pages on boards show are commands that Tody has."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from tody.cli.main import build_app

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "page", ["docs/boards.md", "hardware/checklist.md", "protocol/clients/README.md"]
)
def test_every_command_parses(page):
    lines = re.findall(
        r"(?:^|`)tody ((?:flash|doctor|device|simulate)[^`|\n]*)", (ROOT / page).read_text(), re.M
    )
    assert lines
    for line in lines:
        command, words = get_command(build_app()), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context(line, words)
