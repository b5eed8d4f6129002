"""How far the cameras' timestamps of one frame lie apart."""

import numpy as np

from tody.analysis.checks.report import Report, Spread
from tody.analysis.recorded_experiment import RecordedExperiment
from tody.formats.sorting import Rows, starts_of
from tody.formats.tracks.experiment import Floats
from tody.recording.reader import Recording


def check_arrival_spread(recording: Recording, report: Report) -> None:
    """One pulse exposes all the cameras of a recording, so only their arrivals can differ."""
    if len(recording.cameras) < 2:
        return
    spread = Spread()
    for rows in RecordedExperiment(recording).arrivals():
        spread.add(spreads_of(rows, "received_unix_s")[1])
    if summary := spread.summary():
        report.timestamp_spread_s["arrival"] = summary


def spreads_of(rows: Rows, column: str) -> tuple[np.ndarray, Floats]:
    """The frames that two cameras or more timed, and the latest time less the earliest."""
    rows = rows[np.isfinite(rows[column])]
    if not len(starts := starts_of(rows["frame"])):
        return rows["frame"], rows[column]

    def extent(name: str) -> np.ndarray:
        return np.maximum.reduceat(rows[name], starts) - np.minimum.reduceat(rows[name], starts)

    shared = extent("camera") > 0
    return rows["frame"][starts][shared], extent(column)[shared]
