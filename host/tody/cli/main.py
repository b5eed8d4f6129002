"""The entry point: gathers the commands and turns errors into one or two lines."""

import importlib
import io
import logging
import sys
from typing import Annotated, Any

import typer
from typer.main import get_command

from tody.errors import TodyError

# The modules of tody.cli.commands, in the order of an experiment, which the help follows.
_COMMAND_MODULES = (
    *("rig", "flash", "doctor", "device", "device_tools", "simulate", "latency", "calibrate"),
    *("node", "recordings", "info", "view", "plot", "convert", "track", "track3d"),
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tody {version('tody')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Run an animal-behaviour rig on one clock. Start with `tody demo`."""


def build_app() -> typer.Typer:
    # Plain help starts several times faster than help drawn by rich.
    app = typer.Typer(
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    for name in _COMMAND_MODULES:
        app.add_typer(importlib.import_module(f"tody.cli.commands.{name}").commands)
    return app


def _keep_summaries_whole(command: Any) -> None:
    """The lists of commands would otherwise cut them short."""
    command.short_help = " ".join((command.help or "").partition("\n\n")[0].split())
    for each in getattr(command, "commands", {}).values():
        _keep_summaries_whole(each)


def main() -> None:
    # A file's name need not be valid text.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("tody").addHandler(handler)
    command = get_command(build_app())
    _keep_summaries_whole(command)
    try:
        command(prog_name="tody")
    except TodyError as error:
        sys.exit(f"tody: {error}")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(f"tody: {where}{error.strerror or error}. Check the path, permissions and space.")
