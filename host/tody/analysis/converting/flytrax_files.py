"""Describes FlyTrax tracks and converts them to CSV."""

import csv
import math
from pathlib import Path

import numpy as np

from tody.analysis.converting.conversion import Conversion, Converted
from tody.analysis.converting.movie_files import describe_times
from tody.errors import TodyError
from tody.formats.movies.trx import COLUMNS, FlyTraxTrack


def describe(path: Path) -> dict[str, object]:
    track = FlyTraxTrack(path)
    found = 0
    ends_s: list[float] = []
    for rows in track.chunks():
        time_s, x_px = rows.T[:2]
        found += int(np.isfinite(x_px).sum())
        ends_s = [ends_s[0] if ends_s else float(time_s[0]), float(time_s[-1])]
    return {
        "format": f"FlyTrax v{track.version}",
        "rows": track.records,
        "rows_with_position": found,
        "width": track.width,
        "height": track.height,
        **describe_times(*ends_s or (math.nan, math.nan)),
        "crops": track.crops_path and str(track.crops_path),
        "damage": track.damage,
    }


def convert(job: Conversion) -> Converted:
    if job.target.suffix.lower() != ".csv":
        raise TodyError(f"A FlyTrax track converts to .csv, not to {job.target.name}.")
    track = FlyTraxTrack(job.source)
    with job.target.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(("frame", "time_s", "id", *COLUMNS[1:]))
        for frame, values in enumerate(row for rows in track.chunks() for row in rows.tolist()):
            time_s, *measures = ("" if math.isnan(value) else value for value in values)
            table.writerow((frame, time_s, 0, *measures))
    warnings = [f"{job.source}: {track.damage}."] if track.damage else []
    return Converted(f"{track.records} rows", warnings)
