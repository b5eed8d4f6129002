"""`tody check` and `tody recover`."""

from pathlib import Path
from typing import Annotated

import typer

from tody.cli.printing import JsonFlag, print_json, progress_bar
from tody.cli.report import print_report

commands = typer.Typer()
RecordingArgument = Annotated[Path, typer.Argument(help="The recording's folder.")]


@commands.command()
def check(
    recording: Annotated[Path, typer.Argument(help="A recording, or a Flydra or Braid file.")],
    as_json: JsonFlag = False,
) -> None:
    """Reconcile a recording's pulses, frames, movies and clock.

    The exit status is 1 on damage or a sync error. Losses that the recording names are warnings.
    """
    from tody.analysis.checks.recording import check as check_recording

    with progress_bar("checking") as progress:
        report = check_recording(recording, progress=progress)
    if as_json:
        print_json(report.as_json())
    else:
        print_report(recording, report)
    raise typer.Exit(0 if report.ok else 1)


@commands.command()
def recover(recording: RecordingArgument) -> None:
    """Seal a recording after a crash."""
    from tody.recording.folder import find_folder
    from tody.recording.seal import seal

    folder = find_folder(recording)
    with progress_bar("sealing") as progress:
        changed = seal(folder, progress)
    print(f"Sealed {folder}. `tody check` says what it holds." if changed else "Already sealed.")
