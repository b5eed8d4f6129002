"""`tody convert`."""

from pathlib import Path
from typing import Annotated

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

commands = typer.Typer()


@commands.command()
def convert(
    source: Annotated[Path, typer.Argument(metavar="IN", help="The file or folder to read.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    codec: Annotated[
        str | None, typer.Option(help="For .mkv: ffv1 (lossless, the default) or h264.")
    ] = None,
    pixel_format: Annotated[
        str | None, typer.Option(help="Turn a movie into MONO8 or RGB8.")
    ] = None,
    bayer: Annotated[
        str | None, typer.Option(help="Read the input as this mosaic: RGGB, BGGR, GRBG or GBRG.")
    ] = None,
    frame_rate_hz: Annotated[
        float | None,
        typer.Option("--frame-rate", help="Frames a second, in place of the file's own."),
    ] = None,
    fmf_version: Annotated[
        int | None, typer.Option(help="For .fmf: 3 (the default), or 1 for old programs.")
    ] = None,
    tolerance: Annotated[
        int | None, typer.Option(help="For .ufmf: the largest error of a pixel (default 12).")
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(
            help="For .csv and .mat: tracks, detections, textlog, or a recording's table."
        ),
    ] = None,
    objects: ObjectsOption = None,
    frames: FramesOption = None,
    camera: Annotated[str | None, typer.Option(help="For .png: only this camera's image.")] = None,
    detections: DetectionsOption = None,
    calibration: CalibrationOption = None,
    smooth: SmoothFlag = False,
    model: Annotated[
        str | None, typer.Option(help="The dynamic model for --smooth, if not the file's own.")
    ] = None,
    body_axis: Annotated[
        bool, typer.Option("--body-axis", help="Add the body axis, fused from the 2D slopes.")
    ] = False,
    min_area_px: Annotated[
        float | None, typer.Option("--min-area", help="Ignore the slopes of smaller blobs.")
    ] = None,
    max_angle_deg: Annotated[
        float | None,
        typer.Option("--max-angle", help="Ignore slopes more degrees off the axis (default 20)."),
    ] = None,
    measure_slopes: Annotated[
        bool,
        typer.Option(
            "--measure-slopes",
            help="Measure the slopes again in a recording's movies, without the wings.",
        ),
    ] = False,
    movies: MoviesOption = None,
    force: ForceFlag = False,
) -> None:
    """Convert a file to the format that OUT's extension names.

    Movies and folders of images become .fmf, .fmf.gz, .ufmf, .mkv or .mp4, and keep their
    timestamps. A FlyTrax .trx becomes .csv. A Spotter template (.ini) becomes a rig file (.toml).

    Recordings and files of Flydra and Braid become .csv, .mat, .h5 (Flydra), .braidz, .txt (the
    log) or .png (the camera images). A recording also becomes .nwb. A calibration, or a file that
    holds one, becomes .xml, .json (pymvg) or .mcsc (a MultiCamSelfCal folder).
    """
    from tody.analysis.converting import file_kinds
    from tody.analysis.converting.conversion import Conversion
    from tody.rig.spotter_import import SPOTTER_TEMPLATE

    with progress_bar(source.name) as report_progress:
        conversion = Conversion(
            source,
            target,
            report_progress,
            codec=codec,
            pixel_format=pixel_format,
            bayer=bayer,
            frame_rate_hz=frame_rate_hz,
            fmf_version=fmf_version,
            tolerance=tolerance,
            table=table,
            objects=objects,
            frames=frames,
            camera=camera,
            detections=detections,
            calibration=calibration,
            smooth=smooth,
            model=model,
            body_axis=body_axis,
            min_area_px=min_area_px,
            max_angle_deg=max_angle_deg,
            measure_slopes=measure_slopes,
            movies=tuple(movies or ()),
        )
        converted = file_kinds.convert(conversion, force=force, more_kinds=[SPOTTER_TEMPLATE])
    for warning in converted.warnings:
        warn(warning)
    written = ", ".join(str(target.with_name(name)) for name in converted.files) or target
    print(f"Wrote {written}: {converted.summary}.")
