"""`tody info`."""

from pathlib import Path
from typing import Annotated

import typer

from tody.cli.printing import JsonFlag, print_json

commands = typer.Typer()


@commands.command()
def info(
    path: Annotated[Path, typer.Argument(help="A file or folder of any kind that Tody reads.")],
    as_json: JsonFlag = False,
) -> None:
    """Say what a file holds, and whether it is damaged."""
    from tody.analysis.converting.file_kinds import describe
    from tody.rig.spotter_import import SPOTTER_TEMPLATE

    facts = describe(path, more_kinds=[SPOTTER_TEMPLATE])
    if as_json:
        print_json(facts)
        return
    known = {name: value for name, value in facts.items() if value is not None}
    width = max(map(len, known))
    for name, value in known.items():
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        # A name inside a file must not be able to steer the terminal.
        text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
        print(f"{name:<{width}}  {text}")
