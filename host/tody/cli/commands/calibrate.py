"""`tody calibrate`: lenses, a rig of cameras, and its world."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tody.cli.printing import ForceFlag, JsonFlag, print_json, progress_bar, warn
from tody.errors import TodyError

if TYPE_CHECKING:
    from tody.analysis.calibrating.rig import RigResult
    from tody.calibration.alignment import Alignment

commands = typer.Typer()
calibrate_commands = typer.Typer(
    no_args_is_help=True, help="Measure lenses, find where the cameras are, and set the world."
)
commands.add_typer(calibrate_commands, name="calibrate")

Out = Annotated[
    Path, typer.Option(help="The calibration to write: .xml, .json, .h5 or a .mcsc directory.")
]
Centres = Annotated[
    Path | None,
    typer.Option(
        "--centres",
        "--centers",
        help="Where the cameras are: a table of name, x, y, z in metres, or a calibration.",
    ),
]


@calibrate_commands.command()
def lens(
    source: Annotated[
        Path, typer.Argument(metavar="INPUT", help="A movie, or a folder of images, of one camera.")
    ],
    out: Annotated[Path, typer.Option(help="NAME.rad, NAME.xml and NAME.png are all written.")],
    name: Annotated[
        str | None, typer.Option(help="The camera's name.", show_default="NAME")
    ] = None,
    images: Annotated[int, typer.Option(min=3, max=500, help="How many images to search.")] = 60,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure a lens from views of a checkerboard.

    The board may have any size, and may run out of the image. Tilt it, and reach every corner.
    """
    from tody.analysis.calibrating.lens import calibrate_lens

    with progress_bar(source.name) as report:
        camera, fit, views, searched, files = calibrate_lens(
            source, out, name=name, images=images, force=force, report_progress=report
        )
    corners = sum(len(view.pixels) for view in views)
    if as_json:
        counts = {"images": searched, "views": len(views), "corners": corners}
        facts = {**fit._asdict(), "lens": fit.lens._asdict(), "files": list(map(str, files))}
        print_json({"camera": camera.name, **counts, **facts})
        return
    for warning in fit.warnings:
        warn(warning)
    print(f"board   {len(views)} views in {searched} images, {corners} corners")
    print("focal   {:.1f} x {:.1f} px, centre at {:.1f}, {:.1f}".format(*fit.lens[:4]))
    print("terms   k1 {:.4f}, k2 {:.4f}, p1 {:.5f}, p2 {:.5f}".format(*fit.lens[4:8]))
    print(f"error   {fit.mean_error_px:.3f} px on average")
    print(f"bend    {fit.bend_before_px:.2f} px before, {fit.bend_after_px:.2f} px after")
    print(f"Wrote {', '.join(map(str, files))}.")


@calibrate_commands.command()
def rig(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="INPUT",
            help="A recording, a Flydra or Braid file, or a MultiCamSelfCal directory.",
        ),
    ],
    out: Out,
    lenses: Annotated[
        list[Path] | None,
        typer.Option(help="A lens file, a folder of them, or a calibration. May be repeated."),
    ] = None,
    fit_lenses: Annotated[
        bool, typer.Option("--fit-lenses", help="Ignore a MultiCamSelfCal directory's .rad files.")
    ] = False,
    centres: Centres = None,
    refine: Annotated[
        Path | None,
        typer.Option(help="Improve this calibration. INPUT may then show several animals."),
    ] = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="CAMERA", help="Leave it out. May be repeated.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="WxH", help="The image size, if INPUT does not give it.")
    ] = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Find all cameras from one light waved through the arena."""
    sides = re.fullmatch(r"([1-9]\d{0,4}) *[xX\N{MULTIPLICATION SIGN}] *([1-9]\d{0,4})", size or "")
    if size is not None and not sides:
        raise typer.BadParameter("Write it like 640x480.", param_hint="--size")
    from tody.analysis.calibrating.rig import BadCamerasError, RigRequest, calibrate_rig

    pixels = (int(sides[1]), int(sides[2])) if sides else None
    request = RigRequest(
        source, out, lenses or (), fit_lenses, centres, refine, without or (), pixels, force
    )
    try:
        with progress_bar(source.name) as report:
            report(0, None)
            result = calibrate_rig(request)
    except BadCamerasError as error:
        _print_rig(error.result, None, as_json)
        raise TodyError(str(error)) from error
    _print_rig(result, out, as_json)


@calibrate_commands.command()
def align(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A calibration in any format.")],
    out: Out,
    centres: Centres = None,
    landmarks: Annotated[
        Path | None, typer.Option(help="Where some landmarks are: a table of x, y, z in metres.")
    ] = None,
    seen: Annotated[
        Path | None,
        typer.Option(help="The landmarks as INPUT has them: x, y, z, or name, camera, x_px, y_px."),
    ] = None,
    mirror: Annotated[
        bool | None, typer.Option(help="Whether to reflect the world.", show_default="if needed")
    ] = None,
    water: Annotated[
        float | None, typer.Option(metavar="INDEX", help="Put water (1.333) below z = 0.")
    ] = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Turn, move and scale a calibration's world to fit measured points."""
    from tody.analysis.calibrating.align import calibrate_align

    alignment = calibrate_align(
        source,
        out,
        centres=centres,
        landmarks=landmarks,
        seen=seen,
        mirror=mirror,
        water_index=water,
        force=force,
    )
    if as_json:
        print_json(
            {"files": [str(out)], **_alignment_facts(alignment), "warnings": alignment.warnings}
        )
        return
    for warning in alignment.warnings:
        warn(warning)
    _print_alignment(alignment)
    print(f"Wrote {out}.")


def _print_rig(result: "RigResult", written: Path | None, as_json: bool) -> None:
    fit, alignment, warnings = result
    if as_json:
        print_json(
            {
                "files": [str(written)] if written else [],
                "points": len(fit.points),
                "mean_error_px": fit.mean_error_px,
                "cameras": {name: camera._asdict() for name, camera in fit.cameras.items()},
                "alignment": alignment and _alignment_facts(alignment),
                "warnings": warnings,
            }
        )
        return
    width = max(map(len, ["camera", *fit.cameras]))
    print(f"{'camera':<{width}}  sightings  agree  error px  covers  lens    focal px  verdict")
    for name, camera in fit.cameras.items():
        error = "-" if camera.mean_error_px is None else f"{camera.mean_error_px:.3f}"
        print(
            f"{name:<{width}}  {camera.sightings:9}  {camera.agreement:5.0%}  {error:>8}  "
            f"{camera.coverage:6.0%}  {camera.lens:<6}  {camera.focal_px:8.1f}  {camera.verdict}"
            + (f": {camera.advice}" if camera.advice else "")
        )
    print(f"Mean error {fit.mean_error_px:.3f} px in the sightings of {len(fit.points)} points.")
    if alignment:
        _print_alignment(alignment)
    for warning in warnings:
        warn(warning)
    if written:
        print(f"Wrote {written}.")


def _alignment_facts(alignment: "Alignment") -> dict[str, object]:
    return {
        "transform": alignment.transform.tolist(),
        "scale": alignment.scale,
        "mirrors": alignment.mirrors,
        "misses_m": alignment.misses_m,
    }


def _print_alignment(alignment: "Alignment") -> None:
    mirrored = " and mirrored" if alignment.mirrors else ""
    print(f"The world is scaled by {alignment.scale:.5g}{mirrored}. What is left of each distance:")
    width = max(map(len, alignment.misses_m))
    for name, miss_m in alignment.misses_m.items():
        print(f"  {name:<{width}}  {miss_m * 1e3:7.1f} mm")
