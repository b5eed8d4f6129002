"""Writes an experiment's tracks, detections, log or images in another format."""

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

import numpy as np

from tody.analysis.checks.report import counted
from tody.analysis.converting.conversion import Conversion, Converted, refuse_options
from tody.analysis.experiments import TRACK_SUFFIXES, create_track_writer
from tody.analysis.sources import Sources, open_sources
from tody.errors import TodyError
from tody.formats.csv_table import CsvWriter, flat_columns
from tody.formats.sorting import Rows, by_object_and_frame, in_order, starts_of
from tody.formats.tracks.experiment import DETECTION, LINK, PIXEL_VALUES, is_triangulated, recast
from tody.formats.tracks.mat import MatFile
from tody.formats.tracks.track_writer import TrackWriter

TRACK_OPTIONS = (
    *("objects", "frames", "detections", "calibration", "frame_rate_hz", "smooth", "model"),
    *("body_axis", "min_area_px", "max_angle_deg", "measure_slopes", "movies"),
)
OPTIONS = (*TRACK_OPTIONS, "table", "camera")
TABLES = ("tracks", "detections", "textlog")
TABLE_SUFFIXES = (".csv", ".mat")

_AXIS_OPTIONS = ("min_area_px", "max_angle_deg", "measure_slopes", "movies")


def export(job: Conversion) -> Converted:
    suffix = job.target.suffix.lower()
    if suffix not in (*TRACK_SUFFIXES, ".txt", ".png"):
        raise TodyError(
            f"Cannot write {job.target.name} from {job.source}. Use {', '.join(TRACK_SUFFIXES)}, "
            ".txt for the log, .png for the camera images or .xml for the calibration. A recording "
            "also becomes .nwb. To convert a movie, give its own file."
        )
    if job.table and (job.table not in TABLES or suffix not in TABLE_SUFFIXES):
        raise TodyError(f"--table is one of {', '.join(TABLES)}, and needs a .csv or .mat file.")
    with open_sources(
        job.source,
        detections=job.detections,
        calibration=job.calibration,
        objects=job.objects,
        frames=job.frames,
        movies=job.movies,
        frame_rate_hz=job.frame_rate_hz,
    ) as sources:
        files: list[str] = []
        only_2d = not (job.table or sources.main.has_tracks or job.smooth or job.body_axis)
        if suffix == ".png":
            refuse_options(job, ("camera",), "camera images")
            files = _write_images(sources, job)
            summary = counted(len(files), "camera image")
        elif suffix == ".txt" or job.table == "textlog":
            refuse_options(job, ("table",), "the text log")
            summary = counted(_write_log(sources, job.target), "log entry", "log entries")
        elif job.table == "detections" or (only_2d and suffix in TABLE_SUFFIXES):
            refuse_options(job, ("table", "frames"), "detections")
            summary = counted(write_table(job.target, _detection_table(sources, job)), "detection")
        else:
            refuse_options(job, (*TRACK_OPTIONS, "table"), "tracks")
            summary = _write_tracks(sources, job, only_2d)
        return Converted(summary, sources.warnings, files)


def write_table(path: Path, chunks: Iterable[Rows]) -> int:
    """As .csv or .mat. Returns the number of rows."""
    count = 0
    with ExitStack() as stack:
        if path.suffix.lower() == ".mat":
            matlab = MatFile(stack)
            for rows in chunks:
                matlab.append(flat_columns(rows))
                count += len(rows)
            matlab.save(path)
        else:
            table = CsvWriter(stack.enter_context(path.open("x", encoding="utf-8", newline="")))
            for rows in chunks:
                table.write(rows)
                count += len(rows)
    return count


def _write_tracks(sources: Sources, job: Conversion, only_2d: bool) -> str:
    main = sources.main
    if only_2d:
        sources.need_detections()
    else:
        sources.need_tracks()
    tracks = _tracks(sources, job)
    notes = ["the tracks are smoothed"] * job.smooth
    timed = sources.views if sources.views.has_capture_times or not main.has_tracks else main
    holds_2d = job.target.suffix.lower() not in TABLE_SUFFIXES
    with create_track_writer(
        job.target,
        sources.views if holds_2d else timed,
        calibration=sources.calibration if holds_2d else None,
        frame_rate_hz=sources.frame_rate_hz,
        dynamic_model=main.dynamic_model,
        notes=notes,
    ) as writer:
        detections = _copy_2d(sources, writer, keep_axes=not job.body_axis) if holds_2d else 0
        count = objects = repeated = 0
        last_id = None
        for rows in filter(len, tracks):
            writer.add_tracks(rows)
            count += len(rows)
            objects += len(starts_of(rows["obj_id"])) - int(rows["obj_id"][0] == last_id)
            repeated += len(rows) - len(starts_of(by_object_and_frame(rows)))
            last_id = rows["obj_id"][-1]
        if not (detections if only_2d else count) and (job.objects or job.frames):
            raise sources.nothing_chosen()
    if repeated:
        sources.warn(f"{repeated} rows repeat a frame of their object. --smooth keeps the last.")
    for warning in writer.warnings:
        sources.warn(warning)
    parts = [counted(objects, "object"), counted(count, "row")] * (not only_2d)
    return ", ".join(parts + [counted(detections, "detection")] * bool(detections or only_2d))


def _tracks(sources: Sources, job: Conversion) -> Iterator[Rows]:
    done = 0

    def progress(rows: Rows) -> Rows:
        nonlocal done
        done += len(rows)
        job.report_progress(done, None)
        return rows

    if job.model and not job.smooth:
        raise TodyError("--model applies to smoothing. Add --smooth.")
    if not job.body_axis:
        others = [option for option in OPTIONS if option not in _AXIS_OPTIONS]
        refuse_options(job, others, "tracks without --body-axis")
    if not (job.smooth or job.body_axis):
        for_flydra = job.target.suffix.lower() == ".h5"
        tracks = _for_flydra(sources) if for_flydra else sources.tracks()
        return in_order(map(sources.chosen, map(progress, tracks)), by_object_and_frame)

    from tody.analysis.body_axis import Gates
    from tody.analysis.refine import Refinement, refined_tracks

    given = {"min_area_px": job.min_area_px, "max_angle_deg": job.max_angle_deg}
    gates = Gates(**{name: value for name, value in given.items() if value is not None})
    if not (gates.min_area_px >= 0 and 0 < gates.max_angle_deg <= 90):
        raise TodyError("--min-area cannot be negative, and --max-angle is over 0 and up to 90.")
    measure = job.measure_slopes or bool(job.movies)
    wanted = Refinement(job.smooth, job.model, gates if job.body_axis else None, measure)
    return refined_tracks(sources, wanted, progress)


def _for_flydra(sources: Sources) -> Iterator[Rows]:
    """Flydra's files list each triangulation, which Braid does not keep."""
    first = next(sources.main.stored_tracks(), None)
    lacking = first is not None and not is_triangulated(first)
    if not (lacking and next(sources.main.observations(), None) is None and sources.can_match):
        return sources.tracks()
    from tody.analysis.matching import matched_tracks, triangulated

    return (triangulated(sources, *pair) for pair in matched_tracks(sources))


def _copy_2d(sources: Sources, writer: TrackWriter, keep_axes: bool) -> int:
    count = 0
    for rows in sources.detections() if sources.views.has_detections else ():
        writer.add_detections(rows)
        count += int(np.isfinite(rows["x_px"]).sum())
    for rows in _links(sources):
        writer.add_links(sources.chosen(rows))
    for rows in sources.main.observations() if keep_axes else ():
        writer.add_observations(sources.chosen(rows))
    return count


def _links(sources: Sources) -> Iterator[Rows]:
    """The file's own, else by reprojection."""
    links = sources.main.links()
    if (first := next(links, None)) is not None:
        yield from chain([first], links)
    elif sources.can_match:
        from tody.analysis.matching import matched_tracks

        for tracks, sightings in matched_tracks(sources):
            seen = np.isfinite(sightings["x_px"])
            yield recast(sightings[seen], LINK, obj_id=tracks["obj_id"].repeat(seen.sum(axis=1)))


def _detection_table(sources: Sources, job: Conversion) -> Iterator[Rows]:
    names = np.array(sources.views.camera_names or [""])
    measures = ("x_px", "y_px", "area_px", "orientation_rad", "elongation", *PIXEL_VALUES)
    times = [("time_s", "f8"), ("received_unix_s", "f8")]
    layout = [("frame", "i8"), ("camera", names.dtype), ("index", "i4"), *times]
    dtype = np.dtype([*layout, *((name, "f4") for name in measures)])
    count = 0
    for rows in chain([np.empty(0, DETECTION)], sources.detections()):
        count += len(rows)
        job.report_progress(count, None)
        rows = rows[np.isfinite(rows["x_px"])]
        yield recast(rows, dtype, camera=names[rows["camera"]])
    if job.frames and not count:
        raise sources.nothing_chosen()


def _write_log(sources: Sources, target: Path) -> int:
    entries = sources.main.text_log()
    if target.suffix.lower() in TABLE_SUFFIXES:
        layout = [("unix_s", "f8"), ("sender", "O"), ("sender_unix_s", "f8"), ("message", "O")]
        rows = (np.array([tuple(entry)], layout) for entry in entries)
        return write_table(target, chain([np.empty(0, layout)], rows))
    count = 0
    with target.open("x", encoding="utf-8") as file:
        for entry in entries:
            message = entry.message.replace("\n", "\n    ")
            file.write(f"{iso_time(entry.unix_s) or 'unknown time'}  {entry.sender}: {message}\n")
            count += 1
    return count


def iso_time(unix_s: float) -> str | None:
    if not 0 < unix_s < 1e11:
        return None
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds")


def _write_images(sources: Sources, job: Conversion) -> list[str]:
    from PIL import Image

    names = sources.views.choose_cameras([job.camera] if job.camera else ())
    files = []
    for name in names:
        if (image := sources.views.image(name)) is None:
            sources.warn(f"There is no image of camera {name}.")
            continue
        stem = job.target.stem + ("" if len(names) == 1 else "-" + re.sub(r"[^\w.-]", "_", name))
        with (path := job.target.with_stem(stem)).open("xb") as file:
            Image.fromarray(image).save(file, "PNG")
        files.append(path.name)
    if not files:
        raise TodyError(f"{job.source} holds no camera image. Give the original recording.")
    return files
