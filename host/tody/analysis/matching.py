"""Finds the detections that belong to 3D tracks, by where the tracks appear in each camera."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tody.analysis.sources import Sources
from tody.errors import TodyError
from tody.formats.sorting import Follower, Rows, by_frame, by_object_and_frame, starts_of
from tody.formats.tracks.experiment import (
    DETECTION,
    POSITION,
    TRIANGULATED,
    Floats,
    blank,
    is_triangulated,
    stacked,
    widened,
)
from tody.geometry import Calibration

# A filter that has used a detection ends up within a few pixels of it.
GATE_PX = 10.0
_LEAST_MATCHED_SHARE = 0.2
_ROWS_A_STEP = 1 << 12


def calibration_for_views(sources: Sources) -> Calibration:
    sources.need_detections()
    if not (calibration := sources.calibration):
        raise TodyError(f"{sources.main.path} holds no calibration. Give one with --calibration.")
    if not any(name in calibration for name in sources.views.camera_names):
        raise TodyError(
            f"The calibration has none of the cameras {', '.join(sources.views.camera_names)}. "
            "Give this rig's with --calibration."
        )
    return calibration


def reproject(calibration: Calibration, camera: str, tracks: Rows) -> Floats:
    """Raw pixels, which are NaN out of the camera's view."""
    pixels = np.full((len(tracks), 2), np.nan)
    if camera in calibration:
        points = stacked(tracks, POSITION)
        seen = calibration.sees(camera, points)
        pixels[seen] = calibration.project(camera, points[seen])
    return pixels


def matched_tracks(sources: Sources) -> Iterator[tuple[Rows, Rows]]:
    """Track rows in frame order, and a (rows, cameras) array of their detections, NaN for none."""
    calibration, names = calibration_for_views(sources), sources.views.camera_names
    follower = Follower(sources.views.detections(), by_frame, DETECTION)
    count = matched = 0
    for tracks in _in_steps(sources.tracks()):
        detections = follower.matching(tracks["frame"])
        detections = detections[np.isfinite(detections["x_px"])]
        sightings = blank(len(tracks) * len(names), DETECTION).reshape(len(tracks), len(names))
        # Of a repeated frame only the last row counts, or it would compete with itself.
        keys = by_object_and_frame(tracks)[::-1]
        last = len(tracks) - 1 - np.unique(keys, return_index=True)[1]
        for number, name in enumerate(names):
            own = detections[detections["camera"] == number]
            pixels = reproject(calibration, name, tracks[last])
            rows, found = _nearest_pairs(tracks["frame"][last], pixels, own)
            sightings[last[rows], number] = own[found]
        count += int(np.isin(tracks["frame"], detections["frame"]).sum()) or len(tracks)
        matched += int(np.isfinite(sightings["x_px"]).any(axis=1).sum())
        yield tracks, sightings
    if matched < _LEAST_MATCHED_SHARE * count:
        sources.warn(
            f"Only {matched / count:.0%} of the 3D rows lie on a detection. Check that the tracks, "
            "the detections and the calibration belong together."
        )


def triangulated(sources: Sources, tracks: Rows, sightings: Rows) -> Rows:
    """With the columns ml_x, ml_y, ml_z and cameras, unless the tracks have their own."""
    if is_triangulated(tracks):
        return tracks
    calibration = calibration_for_views(sources)
    pixels = {
        name: stacked(sightings[:, number], ("x_px", "y_px"))
        for number, name in enumerate(sources.views.camera_names)
        if name in calibration
    }
    tracks = widened(tracks, *TRIANGULATED, "cameras")
    for name, values in zip(TRIANGULATED, calibration.triangulate(pixels).T, strict=True):
        tracks[name] = values
    tracks["cameras"] = np.isfinite(sightings["x_px"]).sum(axis=1)
    return tracks


def _in_steps(chunks: Iterator[Rows]) -> Iterator[Rows]:
    for rows in chunks:
        starts = starts_of(rows["frame"])
        cuts = starts[starts_of(starts // _ROWS_A_STEP)][1:]
        yield from np.split(rows, cuts)


def _nearest_pairs(
    frames: NDArray[np.int64], pixels: Floats, detections: Rows
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows and detections of one frame that are each other's nearest."""
    first = np.searchsorted(detections["frame"], frames)
    counts = np.searchsorted(detections["frame"], frames, "right") - first
    rows = np.arange(len(frames)).repeat(counts)
    found = np.arange(len(rows)) + (first - counts.cumsum() + counts).repeat(counts)
    gap_px = np.hypot(*(pixels[rows] - stacked(detections, ("x_px", "y_px"))[found]).T)
    near = np.flatnonzero(gap_px <= GATE_PX)
    near = near[np.argsort(gap_px[near], kind="stable")]
    of_rows, of_found = (near[np.unique(s[near], return_index=True)[1]] for s in (rows, found))
    best = np.intersect1d(of_rows, of_found)
    return rows[best], found[best]
