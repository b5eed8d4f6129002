"""`tody track`."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tody.cli.printing import ForceFlag, JsonFlag, print_json, progress_bar, warn
from tody.errors import TodyError

if TYPE_CHECKING:
    from tody.analysis.track2d.movie import TrackResult

commands = typer.Typer()


def _option(*names: str, help: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, show_default=False, **more)


@commands.command()
def track(
    movies: Annotated[
        list[Path], typer.Argument(metavar="MOVIE...", help="Movies or folders of images.")
    ],
    out: Annotated[Path, _option(help="A .csv file, or a folder for one .csv for each movie.")],
    animals: Annotated[int | None, _option(min=1, max=1000, help="How many animals.")] = None,
    overlay: Annotated[
        Path | None, _option(help="Draw the tracks into this .mp4, or folder of them.")
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, max=256, help="Movies at a time.")] = 1,
    detector: Annotated[str | None, _option(help="background, extremes or markers.")] = None,
    polarity: Annotated[str | None, _option(help="Animals are darker, brighter or either.")] = None,
    threshold: Annotated[float | None, _option(help="Least difference, in grey levels.")] = None,
    min_area: Annotated[float | None, _option(help="Smallest blob, in pixels.")] = None,
    max_area: Annotated[float | None, _option(help="Largest blob, in pixels.")] = None,
    smoothing: Annotated[int | None, _option(help="Average over this odd width first.")] = None,
    background: Annotated[Path | None, _option(help="A picture of the empty arena.")] = None,
    freeze: Annotated[bool, _option("--freeze", help="Never update the background.")] = False,
    marker: Annotated[
        list[str] | None,
        _option(
            help="Follow a colour: red, orange, yellow, green, cyan, blue, magenta, or HSV ranges "
            "as in left=170-10,150-255,60-255. Repeat it for each marker."
        ),
    ] = None,
    mask: Annotated[
        Path | None, _option(help="A picture: transparent, or else white, pixels are searched.")
    ] = None,
    only: Annotated[
        list[str] | None,
        _option(help="Search only in X,Y,RADIUS or X0,Y0,X1,Y1 or a polygon. May be repeated."),
    ] = None,
    ignore: Annotated[list[str] | None, _option(help="Never search in this shape.")] = None,
    crops: Annotated[
        Path | None, _option(help="Save a square around each animal to this .fmf, or folder.")
    ] = None,
    crop_size: Annotated[int, typer.Option(min=1, help="The side of a crop, in pixels.")] = 64,
    frame_rate: Annotated[
        float | None, _option(min=1e-6, max=1e6, help="Frames a second, in place of stored times.")
    ] = None,
    force: ForceFlag = False,
    json: JsonFlag = False,
) -> None:
    """Follow the animals in movies, and write their tracks as CSV.

    Whatever no option sets is chosen from each movie, and printed.
    """
    from tody.analysis.track2d.batch import track_movies
    from tody.analysis.track2d.options import TrackOptions

    if frame_rate is not None and math.isnan(frame_rate):
        raise typer.BadParameter("--frame-rate must be a number.")
    options = TrackOptions(
        animals=animals,
        detector=detector,
        polarity=polarity,
        threshold=threshold,
        min_area_px=min_area,
        max_area_px=max_area,
        smoothing_px=smoothing,
        background_image=background,
        frozen=freeze or None,
        markers=marker or None,
        mask_image=mask,
        only=only or (),
        ignore=ignore or (),
        frame_rate_hz=frame_rate,
        crop_px=crop_size,
    )
    with progress_bar(movies[0].name if len(movies) == 1 else f"{len(movies)} movies") as progress:
        outcomes = track_movies(
            movies,
            options,
            out,
            overlay=overlay,
            crops=crops,
            jobs=jobs,
            force=force,
            progress=progress,
        )
    errors = [str(outcome) for outcome in outcomes if isinstance(outcome, TodyError)]
    results = [outcome for outcome in outcomes if not isinstance(outcome, TodyError)]
    for result in results:
        if not json:
            print(_summary(result), flush=True)
        for warning in result.warnings:
            warn(f"{result.movie}: {warning}")
    if json:
        print_json({"out": str(out), "movies": [r._asdict() for r in results], "errors": errors})
    elif results:
        paths = [path for path in (out, overlay, crops) if path]
        written = dict.fromkeys(f"the files in {p}" if p.is_dir() else str(p) for p in paths)
        print(f"Wrote {', '.join(written)}.")
    for error in errors:
        print(f"tody: {error}", file=sys.stderr)
    if errors:
        raise typer.Exit(1)


def _summary(result: "TrackResult") -> str:
    """The choices are spelled as the options that would repeat or change them."""
    choices = result.choices
    flags = [f"--detector {choices['detector']}"]
    if result.animals:
        flags.append(f"--animals {result.animals}")
    for key in ("polarity", "threshold", "min_area_px", "max_area_px", "smoothing_px"):
        if key in choices:
            flags.append(f"--{key.removesuffix('_px').replace('_', '-')} {choices[key]}")
    for name, marker in choices.get("markers", {}).items():
        ranges = ",".join("{}-{}".format(*marker[key]) for key in ("hue", "saturation", "value"))
        flags.append(f"--marker {name}={ranges}")
    lines = [f"{result.movie}: {result.frames} frames", f"  used: {' '.join(flags)}"]
    if "markers" in choices:
        lines.append("  these are coloured spots; for whole animals, give --detector background")
    if "background" in choices:
        sitting = choices["sitting_animals"]
        removed = f", with {sitting} that sat still painted out" if sitting else ""
        lines.append(f"  background: {choices['background']}{removed}")
    if result.animals:
        # Rounded down, so that 100% means every frame.
        shares = [f"id {i} {1000 * n // result.frames / 10:g}%" for i, n in result.found.items()]
        lines.append(f"  found in: {', '.join(shares)}")
    else:
        lines.append(f"  no steady number of animals: {len(result.found)} tracks")
    return "\n".join(lines)
