"""Capture times for Flydra's 3D rows, whose own timestamps say when they were computed."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from tody.formats.sorting import Rows, join, positions, starts_of
from tody.formats.tracks.experiment import CLOCK_READING, MAX_INTEGER, Floats

Frames = NDArray[np.int64]
FrameClock = Callable[[Frames], Floats]

# A crystal wanders by milliseconds in a night, so one straight line is not enough.
_READINGS_A_KNOT = 32


def times_of_frames(detections: Rows) -> tuple[Frames, Floats]:
    """The frames of a sorted chunk, and the median of each one's capture times, or NaN."""
    frames, time_s = detections["frame"], detections["time_s"]
    starts = starts_of(frames)
    if not len(starts):
        return frames, time_s
    time_s = np.where(np.isfinite(time_s), time_s, np.nan)
    known = np.add.reduceat(np.isfinite(time_s), starts, dtype=np.intp)
    return frames[starts], time_s[np.lexsort((time_s, frames))][starts + (known - 1).clip(0) // 2]


def fit_frame_clock(chunks: Iterable[Rows]) -> FrameClock | None:
    """From frame numbers to Unix times, by the trigger device's answers."""
    readings = join(chunks, CLOCK_READING)
    for column in ("frame", "start_s", "stop_s"):  # Other values would overflow, or are NaN.
        readings = readings[np.abs(readings[column]) < MAX_INTEGER]
    delay_s = readings["stop_s"] - readings["start_s"]
    usable = delay_s >= 0
    if not usable.any():
        return None
    readings = readings[usable & (delay_s <= 2 * np.median(delay_s[usable]) + 1e-4)]
    time_s = (readings["start_s"] + readings["stop_s"]) / 2
    # Resynchronising restarts the count. Only the longest stretch can be told apart from it.
    stretches = np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(readings["frame"]) < 0) + 1)
    longest = max(stretches, key=len)
    frames, first = np.unique(readings["frame"][longest], return_index=True)
    time_s, half = time_s[longest][first], len(frames) // 2
    if not half:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        period_s = np.median((time_s[half:] - time_s[:-half]) / (frames[half:] - frames[:-half]))
    if not 0 < period_s < MAX_INTEGER:
        return None
    groups = np.array_split(np.arange(len(frames)), max(1, len(frames) // _READINGS_A_KNOT))
    knots = [np.median(frames[group]) for group in groups]
    offsets_s = [np.median(time_s[group] - period_s * frames[group]) for group in groups]
    return lambda wanted: period_s * wanted + np.interp(wanted, knots, offsets_s)


def with_capture_times(
    tracks: Iterable[Rows], detections: Iterable[Rows], clock: FrameClock | None
) -> Iterator[Rows]:
    """Both tables are in frame order. The clock bridges the frames that have no 2D row."""
    timed = _timed_frames(detections)
    frames, time_s = np.empty(0, np.int64), np.empty(0)
    for rows in tracks:
        wanted = rows["frame"]
        while (not len(frames) or frames[-1] < wanted[-1]) and (more := next(timed, None)):
            frames, time_s = np.r_[frames, more[0]], np.r_[time_s, more[1]]
            after = np.searchsorted(frames, wanted)
            near = np.unique(np.r_[after - 1, after].clip(0, len(frames) - 1))
            keep = np.union1d(near, np.flatnonzero(frames >= wanted[-1]))
            frames, time_s = frames[keep], time_s[keep]
        if clock:
            offset_s = np.interp(wanted, frames, time_s - clock(frames)) if len(frames) else 0
            rows["time_s"] = clock(wanted) + offset_s
        places = positions(wanted, frames)
        rows["time_s"][places >= 0] = time_s[places[places >= 0]]
        yield rows


def _timed_frames(detections: Iterable[Rows]) -> Iterator[tuple[Frames, Floats]]:
    for frames, time_s in map(times_of_frames, detections):
        if (known := np.isfinite(time_s)).any():
            yield frames[known], time_s[known]
