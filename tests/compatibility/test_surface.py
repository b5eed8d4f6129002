"""What was promised stays, nothing becomes public by accident, and the manual uses nothing else."""

import importlib
import re
from pathlib import Path

from tests.compatibility.surface import PUBLIC_MODULES, surface
from tests.sample_data import ROOT

PROMISED = Path(__file__).with_name("promised.txt")
"""Lines may be added, and never removed."""


def test_the_surface_is_the_one_that_is_promised():
    promised, present = set(PROMISED.read_text().splitlines()), set(surface())
    assert promised - present == set(), "users' programs and rig files would break"
    assert present - promised == set(), f"make these private, or add them to {PROMISED.name}"


def test_the_manual_lists_every_public_name():
    page = (ROOT / "docs/python.md").read_text()
    for module in PUBLIC_MODULES:
        section = page.partition(f"## `{module}`\n")[2].partition("\n## ")[0]
        names = importlib.import_module(module).__all__
        assert [name for name in names if f"`{name}`" not in section] == []


def test_the_manual_and_its_examples_import_only_public_names():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("docs/examples/**/*.py")]
    imports = [
        found
        for page in pages
        for found in re.findall(r"^ *from (tody[\w.]*) import (.+)", page.read_text(), re.MULTILINE)
    ]
    assert imports
    for module, names in imports:
        assert module in PUBLIC_MODULES
        assert set(names.split(", ")) <= set(importlib.import_module(module).__all__)
