"""Scores tracks against what really happened, or against the detections of a real file."""

from typing import NamedTuple

import h5py
import numpy as np

from tody.formats.calibrations.files import read_calibration
from tody.tracking.space.settings import Model
from tody.tracking.space.tracker import Tracker3D, estimates_of

RATE_HZ = 100.0


def xyz(rows):
    return np.column_stack([rows["x"], rows["y"], rows["z"]])


def track(calibration, detections, model=None, last_frame=None):
    """The estimates that a live run would publish."""
    tracker = Tracker3D(calibration, model or Model(), RATE_HZ)
    last_frame = detections[0][-1] if last_frame is None else last_frame
    rows, _ = tracker.advance(last_frame, *detections[:3])
    return estimates_of(rows[rows["confirmed"] > 0])


class Score(NamedTuple):
    tracks: int
    covered: float
    """The share of true positions that have a track."""
    false_rows: int
    """Observed rows that are on no animal, or the second on one."""
    swaps: int
    """How often a track went over to another animal."""
    restarts: int
    """How often an animal got a new track."""
    median_error_m: float


def score(estimates, truth, within_m=0.01):
    """`truth` is (frames, animals, 3). Identity is not judged while two animals touch."""
    rows = estimates[estimates["cameras"] > 0]
    distances = np.linalg.norm(truth[rows["frame"]] - xyz(rows)[:, None], axis=2)
    animal, errors = distances.argmin(axis=1), distances.min(axis=1)
    near = errors < within_m
    alone = near & ((distances < within_m).sum(axis=1) == 1)
    places = rows["frame"] * truth.shape[1] + animal
    covered = np.unique(
        (rows["frame"][:, None] * truth.shape[1] + np.arange(truth.shape[1]))[distances < within_m]
    )
    doubles = alone.sum() - len(np.unique(places[alone]))
    ids = np.unique(rows["obj_id"])
    swaps = sum(np.count_nonzero(np.diff(animal[alone & (rows["obj_id"] == i)])) for i in ids)
    return Score(
        len(ids),
        len(covered) / truth[..., 0].size,
        int((~near).sum() + doubles),
        int(swaps),
        len(np.unique(rows["obj_id"][alone])) - len(np.unique(animal[alone])),
        float(np.median(errors)),
    )


def share_explained(path, rows, within_px=2.0):
    """Of a Flydra file's detections, the share near the image of one of their frame's rows."""
    calibration = read_calibration(path)
    with h5py.File(path) as file:
        seen, cameras = file["data2d_distorted"][:], file["cam_info"][:]
    seen = seen[np.isfinite(seen["x"])]
    rows = rows[np.argsort(rows["frame"], kind="stable")]
    frames, explained = rows["frame"].astype(int), 0
    for camera in cameras:
        own = seen[seen["camn"] == camera["camn"]]
        images = calibration.project(camera["cam_id"].decode(), xyz(rows))
        first, end = (
            np.searchsorted(frames, own["frame"].astype(int), s) for s in ("left", "right")
        )
        near = np.zeros(len(own), bool)
        for step in range((end - first).max()):
            x, y = images[np.minimum(first + step, len(rows) - 1)].T
            near |= (first + step < end) & (np.hypot(x - own["x"], y - own["y"]) <= within_px)
        explained += near.sum()
    return explained / len(seen)
