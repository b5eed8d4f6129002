"""`tody info` and `tody convert` for Tody's own recordings."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from tody.analysis.checks.report import counted
from tody.analysis.converting import experiment_files
from tody.analysis.converting.conversion import Conversion, Converted, refuse_options
from tody.analysis.converting.exports import TABLE_SUFFIXES, TABLES, write_table
from tody.analysis.recorded_experiment import TRACKS_TABLE, RecordedExperiment, caveats
from tody.analysis.selection import Ranges
from tody.errors import TodyError
from tody.formats.sorting import Rows
from tody.formats.tracks.experiment import recast
from tody.recording.reader import Recording


def describe(path: Path) -> dict[str, object]:
    with RecordedExperiment(path) as experiment:
        recording, description = experiment.recording, experiment.recording.description
        counts = description["rows"]
        tracks: dict[str, object] = {
            "objects": len(recording.objects),
            "rows": sum(counts.get(f"objects/{name}", 0) for name in recording.objects),
        }
        ends = [
            float(end["time_s"][0])
            for table in ("pulses", "analog", *(f"cameras/{c}/frames" for c in recording.cameras))
            if counts.get(table)
            for end in [recording.table(table, -1)]
            if np.isfinite(end["time_s"][0])
        ]
        return {
            "format": f"Tody recording v{description['format_version']}",
            "start": description.get("started"),
            "duration_s": round(max(ends), 6) if ends else None,
            "ending": description["ending"],
            "continues": description.get("continues"),
            "sealed": recording.sealed,
            "board": (description.get("board") or {}).get("board"),
            "pulses": description["pulses"],
            "frame_rate_hz": experiment.frame_rate_hz,
            "cameras": recording.cameras,
            **(experiment_files.describe_tracks(experiment) if experiment.has_tracks else tracks),
            "object_names": recording.objects,
            "tables": [name for name in recording.tables if counts[name]],
        }


def convert(job: Conversion) -> Converted:
    suffix = job.target.suffix.lower()
    if suffix == ".nwb":
        from tody.analysis.converting.nwb_export import export_nwb

        refuse_options(job, (), "NWB")
        return export_nwb(job)
    if suffix in TABLE_SUFFIXES:
        with Recording(job.source) as recording:
            in_2d = recording.objects and TRACKS_TABLE not in recording.tables
            if job.table and job.table not in TABLES:
                refuse_options(job, ("table", "frames"), "a table")
                count = write_table(job.target, _table(recording, job.table, job))
                return Converted(f"{counted(count, 'row')} of {job.table}", caveats(recording))
            if in_2d and job.table in (None, "tracks"):
                refuse_options(job, ("table", "frames", "objects"), "2D tracks")
                return _write_objects(recording, job)
            if not job.table and not any(n.endswith("/detections") for n in recording.tables):
                raise TodyError(
                    f"{job.source} holds no tracks. Choose a --table: `tody info` lists them."
                )
    return experiment_files.convert(job)


def _table(recording: Recording, name: str, job: Conversion) -> Iterator[Rows]:
    frames, heading = Ranges(job.frames, "--frames"), recording.table(name, 0, 0)
    if job.frames and "pulse" not in (heading.dtype.names or ()):
        raise TodyError(f"The table {name} has no column pulse, so --frames does not apply.")
    done = 0
    for rows in chain([heading], recording.chunks(name)):
        done += len(rows)
        job.report_progress(done, recording.description["rows"][name])
        yield rows[frames.holds(rows["pulse"])] if job.frames else rows


def _write_objects(recording: Recording, job: Conversion) -> Converted:
    """The first columns are those of `tody track`."""
    names = [name.strip() for name in job.objects.split(",")] if job.objects else recording.objects
    if unknown := [name for name in names if name not in recording.objects]:
        known = ", ".join(recording.objects)
        raise TodyError(f"{job.source} has no object {unknown[0]!r}. Choose among {known}.")
    uncertain = 0

    def chunks() -> Iterator[Rows]:
        nonlocal uncertain
        for name in names:
            for rows in _table(recording, f"objects/{name}", job):
                uncertain += int((rows["certain"] == 0).sum())
                first = [("frame", "i8"), ("time_s", "f8"), ("id", f"U{len(name)}")]
                others = [column for column in rows.dtype.descr if column[0] != "time_s"]
                yield recast(rows, np.dtype([*first, *others]), frame=rows["pulse"], id=name)

    count = write_table(job.target, chunks())
    if job.frames and not count:
        raise TodyError(f"{job.source} has no rows of these frames. `tody info` counts its pulses.")
    warning = f"{uncertain} rows may belong to another pulse. Leave out those whose `certain` is 0."
    summary = f"{counted(len(names), 'object')}, {counted(count, 'row')}"
    return Converted(summary, caveats(recording) + [warning] * bool(uncertain))
