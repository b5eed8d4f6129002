import pkgutil
import subprocess
import sys

from tody.cli import commands, main

HEAVY = {"av", "cv2", "fastapi", "matplotlib", "numba", "numpy", "pydantic", "rich", "tables"}


def test_help_loads_nothing_heavy_and_cuts_no_summary():
    command = [sys.executable, "-X", "importtime", "-m", "tody", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported and not imported & HEAVY
    assert "...\n" not in result.stdout.partition("Commands:")[2]


def test_every_module_of_commands_is_offered():
    listed = set(main._COMMAND_MODULES)
    assert {module.name for module in pkgutil.iter_modules(commands.__path__)} == listed
