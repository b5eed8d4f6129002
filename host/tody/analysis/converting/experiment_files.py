"""`tody info` and `tody convert` for Flydra files, Braid files, track tables and arenas."""

import math
from collections import Counter
from pathlib import Path

import numpy as np

from tody.analysis.converting import calibration_files
from tody.analysis.converting.conversion import Conversion, Converted, refuse_options
from tody.analysis.converting.exports import export, iso_time
from tody.analysis.experiments import is_legacy_file, open_experiment
from tody.errors import TodyError
from tody.formats.arena import read_arena
from tody.formats.csv_table import lines_of, read_numbers, read_records
from tody.formats.tracks.experiment import Experiment


class _Extent:
    def __init__(self) -> None:
        self.low, self.high = math.inf, -math.inf

    def add(self, values: np.ndarray) -> None:
        known = values[np.isfinite(values)].astype(float)
        self.low, self.high = known.min(initial=self.low), known.max(initial=self.high)

    def __bool__(self) -> bool:
        return bool(self.low <= self.high)


def matches(path: Path) -> bool:
    if path.suffix.lower() in (".csv", ".zip") and path.is_file():
        return True
    return is_legacy_file(path) and not holds_only_a_calibration(path)


def holds_only_a_calibration(path: Path) -> bool:
    if not is_legacy_file(path):
        return False
    from tody.formats.hdf5 import open_hdf5, reading

    try:
        with reading(path, "the contents"), open_hdf5(path) as file:
            return list(file) == ["calibration"]
    except TodyError:
        return False


def describe(path: Path) -> dict[str, object]:
    if path.suffix.lower() == ".csv" and (in_2d := _describe_2d_tracks(path)):
        return in_2d
    with open_experiment(path) as experiment:
        frames, times = _Extent(), _Extent()
        facts: dict[str, object] = {"format": experiment.format}
        if experiment.has_tracks:
            facts |= describe_tracks(experiment, frames, times)
        else:
            facts |= {"kind": "2D detection file", "objects": 0, "rows": 0}
        detections = 0
        for rows in experiment.stored_detections():
            detections += int(np.isfinite(rows["x_px"]).sum())
            frames.add(rows["frame"])
            times.add(rows["time_s"])
        calibration = experiment.calibration()
        return facts | {
            "detections": detections if experiment.has_detections else None,
            "cameras": experiment.camera_names or (calibration and calibration.names) or [],
            "calibrated": bool(calibration),
            "first_frame": int(frames.low) if frames else None,
            "last_frame": int(frames.high) if frames else None,
            "frame_rate_hz": experiment.frame_rate_hz,
            "start": iso_time(experiment.unix_s(np.array([times.low]))[0]),
            "duration_s": round(float(times.high - times.low), 6) if times else None,
            "damage": " ".join(experiment.damage) or None,
        }


def _describe_2d_tracks(path: Path) -> dict[str, object] | None:
    heading = next(read_numbers(lines_of(path), ("x_px",), str(path)), None)
    if heading is None or not heading.dtype.names:
        return None
    counts = Counter(name for (name,) in read_records(lines_of(path), ("id",), str(path)))
    return {
        "kind": "2D track file",
        "format": "CSV",
        "objects": len(counts),
        "rows": counts.total(),
    }


def describe_tracks(
    experiment: Experiment, frames: _Extent | None = None, times: _Extent | None = None
) -> dict[str, object]:
    obj_ids, count = np.empty(0, np.int64), 0
    for rows in experiment.tracks():
        obj_ids, count = np.union1d(obj_ids, rows["obj_id"]), count + len(rows)
        if frames is not None and times is not None:
            frames.add(rows["frame"])
            times.add(rows["time_s"])
    return {
        "objects": len(obj_ids),
        "rows": count,
        "first_obj_id": int(obj_ids[0]) if count else None,
        "last_obj_id": int(obj_ids[-1]) if count else None,
        "dynamic_model": experiment.dynamic_model,
        "times_from": experiment.time_source,
    }


def convert(job: Conversion) -> Converted:
    if calibration_files.wanted_as(job.target):
        refuse_options(job, (), "a calibration")
        return calibration_files.convert(job)
    return export(job)


def describe_arena(path: Path) -> dict[str, object]:
    shapes = read_arena(path)
    corners = np.concatenate(
        [line for shape in shapes for line in shape.lines] or [np.zeros((1, 3))]
    )
    return {
        "shapes": [shape.kind for shape in shapes],
        "lowest_m": corners.min(axis=0).round(6).tolist(),
        "highest_m": corners.max(axis=0).round(6).tolist(),
    }


def convert_arena(job: Conversion) -> Converted:
    if not calibration_files.wanted_as(job.target):
        raise TodyError("An arena cannot be converted. `tody plot tracks --arena` draws it.")
    return calibration_files.convert(job)
