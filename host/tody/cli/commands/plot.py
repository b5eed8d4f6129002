"""`tody plot`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tody.cli.printing import ForceFlag, progress_bar, warn
from tody.cli.source_options import (
    CalibrationOption,
    DetectionsOption,
    FramesOption,
    MoviesOption,
    ObjectsOption,
    SmoothFlag,
)

if TYPE_CHECKING:
    from tody.analysis.sources import Sources

commands = typer.Typer()
plot = typer.Typer(no_args_is_help=True, help="Draw a recording, or a Flydra or Braid file.")
commands.add_typer(plot, name="plot")

Input = Annotated[Path, typer.Argument(metavar="INPUT", help="A recording or a file of tracks.")]
Out = Annotated[Path, typer.Option(help="The figure to write: .png, .svg or .pdf.")]
Cameras = Annotated[
    list[str] | None, typer.Option("--camera", help="Only this camera. May be repeated.")
]


@contextmanager
def _drawing(
    path: Path, out: Path, force: bool, **choices: Any
) -> "Iterator[tuple[Sources, Path]]":
    from tody.analysis.converting.conversion import drafted
    from tody.analysis.sources import open_sources
    from tody.recording.folder import is_recording

    movies = [Path(text.rpartition("=")[2]) for text in choices.get("movies", ())]
    folder = path if path.is_dir() else path.parent
    if is_recording(folder):
        movies += folder.glob("*.mkv")
    with (
        open_sources(path, **choices) as sources,
        drafted(out, force=force, sources=[path, *movies]) as draft,
    ):
        yield sources, draft
    for warning in sources.warnings:
        warn(warning)
    print(f"Wrote {out}.")


@plot.command("series2d", help="Each camera's detections and reprojected tracks over time.")
@plot.command("cameras", help="Each camera's view, with its detections and reprojected tracks.")
def camera_views(
    context: typer.Context,
    path: Input,
    out: Out,
    cameras: Cameras = None,
    objects: ObjectsOption = None,
    frames: FramesOption = None,
    detections: DetectionsOption = None,
    calibration: CalibrationOption = None,
    force: ForceFlag = False,
) -> None:
    from tody.analysis.plots.tracks import plot_cameras, plot_series_2d

    draw = plot_cameras if context.info_name == "cameras" else plot_series_2d
    files = {"detections": detections, "calibration": calibration}
    with _drawing(path, out, force, objects=objects, frames=frames, **files) as drawing:
        draw(*drawing, cameras or ())


@plot.command()
def series3d(
    path: Input,
    out: Out,
    objects: ObjectsOption = None,
    frames: FramesOption = None,
    detections: DetectionsOption = None,
    smooth: SmoothFlag = False,
    force: ForceFlag = False,
) -> None:
    """Position and speed of the 3D tracks over time."""
    from tody.analysis.plots.tracks import plot_series_3d

    with _drawing(path, out, force, objects=objects, frames=frames, detections=detections) as job:
        plot_series_3d(*job, smooth)


@plot.command()
def tracks(
    path: Input,
    out: Out,
    arena: Annotated[Path | None, typer.Option(help="Flydra's arena XML, to draw.")] = None,
    objects: ObjectsOption = None,
    frames: FramesOption = None,
    smooth: SmoothFlag = False,
    force: ForceFlag = False,
) -> None:
    """The 3D tracks in the arena, from three sides and in perspective."""
    from tody.analysis.plots.tracks import plot_tracks

    with _drawing(path, out, force, objects=objects, frames=frames) as drawing:
        plot_tracks(*drawing, arena, smooth)


@plot.command()
def montage(
    path: Input,
    out: Annotated[Path, typer.Option(help="The movie (.mp4, .mkv), or one frame of it (.png).")],
    movies: MoviesOption = None,
    cameras: Cameras = None,
    objects: ObjectsOption = None,
    frames: FramesOption = None,
    detections: DetectionsOption = None,
    calibration: CalibrationOption = None,
    force: ForceFlag = False,
) -> None:
    """The cameras' movies side by side, with detections and tracks drawn in."""
    from tody.analysis.plots.montage import plot_montage

    files = {"detections": detections, "calibration": calibration, "movies": movies or ()}
    with (
        _drawing(path, out, force, objects=objects, frames=frames, **files) as drawing,
        progress_bar(out.name) as progress,
    ):
        plot_montage(*drawing, cameras or (), progress)


@plot.command()
def clock(path: Input, out: Out, force: ForceFlag = False) -> None:
    """The board's clock against the computer's: drift, error bound and round trips."""
    from tody.analysis.plots.timing import plot_clock

    with _drawing(path, out, force) as drawing:
        plot_clock(*drawing)


@plot.command()
def latency(path: Input, out: Out, frames: FramesOption = None, force: ForceFlag = False) -> None:
    """The delays from exposure to arrival, to command and to output edge."""
    from tody.analysis.plots.timing import plot_latency

    with _drawing(path, out, force, frames=frames) as drawing:
        plot_latency(*drawing)


@plot.command()
def analog(path: Input, out: Out, frames: FramesOption = None, force: ForceFlag = False) -> None:
    """A recording's analog inputs, digital lines and DACs."""
    from tody.analysis.plots.timing import plot_analog

    with _drawing(path, out, force, frames=frames) as drawing:
        plot_analog(*drawing)
