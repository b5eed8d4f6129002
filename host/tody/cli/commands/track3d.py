"""`tody track3d`."""

import atexit
import gc
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from tody.cli.printing import ForceFlag, JsonFlag, print_json, progress_bar, warn

commands = typer.Typer()


def _option(*names: str, help: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, show_default=False, **more)


@commands.command()
def track3d(
    source: Annotated[
        Path,
        typer.Argument(metavar="INPUT", help="A recording, a Flydra .h5, a .braidz or a .braid."),
    ],
    out: Annotated[Path, _option(help="The tracks: .csv, .h5 (Flydra), .braidz or .mat.")],
    calibration: Annotated[Path | None, _option(help="In place of the input's own.")] = None,
    model: Annotated[
        str | None, _option(help="tody, or one of Flydra's, such as 'EKF mamarama, units: mm'.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        _option(
            "--set",
            metavar="KEY=NUMBER",
            help="Change the model: acceleration_noise, pixel_variance, gate_px, max_error_px, "
            "min_cameras, min_sightings, min_separation_m, max_uncertainty_m or max_unseen_s.",
        ),
    ] = None,
    exclude_camera: Annotated[
        list[str] | None, _option(metavar="NAME", help="Leave it out. May be repeated.")
    ] = None,
    min_area: Annotated[float | None, _option(min=0, help="Ignore smaller detections.")] = None,
    start: Annotated[int | None, _option(min=0, max=2**53, help="The first frame.")] = None,
    stop: Annotated[int | None, _option(min=0, max=2**53, help="The last frame.")] = None,
    frame_rate: Annotated[
        float | None, _option(min=0.01, max=1e5, help="In place of the input's own.")
    ] = None,
    ignore_times: Annotated[
        bool, _option("--ignore-times", help="Trust frame numbers though their times differ.")
    ] = False,
    accept_misfit: Annotated[
        bool, _option("--accept-misfit", help="Write tracks though the calibration does not fit.")
    ] = False,
    force: ForceFlag = False,
    json: JsonFlag = False,
) -> None:
    """Follow animals in 3D, from the 2D detections of calibrated cameras.

    The first run after an installation compiles the tracker, which takes some seconds.
    """
    if any(each is not None and math.isnan(each) for each in (frame_rate, min_area)):
        raise typer.BadParameter("--frame-rate and --min-area must be numbers.")
    if not all("=" in each for each in changes or ()):
        raise typer.BadParameter("Write --set KEY=NUMBER, such as --set gate_px=10.")
    # Collecting among numba's objects, as they load and at exit, takes a third of a short run.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    from tody.analysis.track3d import Track3DOptions, track_file

    keys = {key.strip(): value for key, value in (each.split("=", 1) for each in changes or ())}
    options = Track3DOptions(
        calibration=calibration,
        model=keys if model is None else {**keys, "model": model},
        exclude_cameras=tuple(exclude_camera or ()),
        min_area_px=min_area,
        start=start,
        stop=stop,
        frame_rate_hz=frame_rate,
        ignore_times=ignore_times,
        accept_misfit=accept_misfit,
    )
    with progress_bar(source.name) as progress:
        result = track_file(source, out, options, force=force, progress=progress)
    for warning in result.warnings:
        warn(warning)
    if json:
        print_json({"out": str(out), **result._asdict()})
        return
    share = result.detections_used / max(result.detections, 1)
    print(f"{source}: {len(result.cameras)} cameras at {result.frame_rate_hz:g} fps")
    print(f"  model: {result.model}")
    print(f"  {result.objects} track{'s' * (result.objects != 1)}, {result.rows} rows")
    print(f"  they use {share:.1%} of {result.detections} detections")
    if result.miss_px:
        errors = ", ".join(f"{name} {each:.2f}" for name, each in result.miss_px.items())
        print(f"  median reprojection error in px: {errors}")
    print(f"Wrote {out}.")
