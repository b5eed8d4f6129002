"""Reads frame numbers from a recording of the board's sync line.

A code is 49 pulses, each one unit long, and the first begins with a camera trigger. The intervals
between their starts, 2 units for a 0 and 3 for a 1, give that trigger's number and its CRC-16.
Only edges are used, so the trace may be high-pass filtered, inverted and of any scale.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.signal import find_peaks

from tody.errors import TodyError
from tody.protocol.codec import crc16

CODE_BITS = 48
MIN_SAMPLES_PER_UNIT = 4
# Pieces of the trace are judged apart, which bounds memory and follows a changing gain.
PIECE_UNITS = 2000
CODE_UNITS = 150


class SyncMark(NamedTuple):
    """One code that was read."""

    pulse: int
    """The trigger pulse, which is the frame number, modulo 2**32."""
    sample: float
    """Where in the trace it began. The recorder's filter delays this by about a sample."""


def decode_sync(
    trace: ArrayLike, sample_rate_hz: float, *, unit_s: float = 0.001
) -> list[SyncMark]:
    """Every whole code in the trace, in order. A damaged code is left out."""
    samples = np.asarray(trace)
    unit = unit_s * sample_rate_hz
    if samples.ndim != 1 or samples.dtype.kind not in "biuf":
        raise TodyError("The sync trace must be one channel: a one-dimensional array of numbers.")
    if not MIN_SAMPLES_PER_UNIT <= unit < np.inf:
        raise TodyError(
            f"A sync unit of {unit_s:g} s needs at least {MIN_SAMPLES_PER_UNIT} samples, and "
            f"{sample_rate_hz:g} Hz gives {unit:g}. Record faster, or use a longer unit."
        )
    marks: list[SyncMark] = []
    step, overlap = round(PIECE_UNITS * unit), round((CODE_UNITS + 10) * unit)
    for start in range(0, len(samples), step):
        piece = np.nan_to_num(samples[start : start + step + overlap].astype(np.float64))
        # Trailing edges spell the same code one unit later, so the earlier reading is the true one.
        for pulse, place in sorted(_read_piece(piece, unit), key=lambda mark: mark.sample):
            if not marks or start + place > marks[-1].sample + CODE_BITS * unit:
                marks.append(SyncMark(pulse, start + place))
    return marks


def _read_piece(piece: NDArray[np.float64], unit: float) -> list[SyncMark]:
    # A step is measured over a few samples, because a low-pass filter spreads it.
    lag = max(2, round(unit / 8))
    if len(piece) < 2 * CODE_BITS * unit:
        return []
    steps = piece[lag:] - piece[:-lag]
    # The typical edge: not the largest step, which may be an artefact.
    typical = np.partition(np.abs(steps), -CODE_BITS)[-CODE_BITS]
    # Only the largest step in its neighbourhood, because a high-pass filter swings back after it.
    peaks, _ = find_peaks(np.abs(steps), height=0.4 * typical, distance=0.7 * unit)
    peaks = peaks[(peaks >= lag) & (peaks < len(steps) - lag)]
    around = peaks[:, None] + np.arange(-lag, lag + 1)
    weights = np.maximum(steps[around] / steps[peaks, None] - 0.5, 0)
    edges = (around * weights).sum(axis=1) / weights.sum(axis=1) + lag / 2
    readings = [_read_codes(edges[sign * steps[peaks] > 0], unit) for sign in (1, -1)]
    # A code counts only if both kinds of edge spell it. Otherwise it is not known which came first.
    return [
        mark
        for marks, others in (readings, readings[::-1])
        for mark in marks
        if any(o.pulse == mark.pulse and abs(o.sample - mark.sample) < 2 * unit for o in others)
    ]


def _read_codes(edges: NDArray[np.float64], unit: float) -> list[SyncMark]:
    intervals = np.round(np.diff(edges) / unit)
    breaks = np.flatnonzero((intervals != 2) & (intervals != 3))
    firsts = np.concatenate(([0], breaks + 1))
    lengths = np.concatenate((breaks, [len(intervals)])) - firsts
    marks = []
    for first in firsts[lengths == CODE_BITS]:
        code = np.packbits(intervals[first : first + CODE_BITS] == 3, bitorder="little").tobytes()
        if crc16(code[:4]) == int.from_bytes(code[4:], "little"):
            start = _fit_start(edges[first:][: CODE_BITS + 1], intervals[first:][:CODE_BITS])
            marks.append(SyncMark(int.from_bytes(code[:4], "little"), start))
    return marks


def _fit_start(edges: NDArray[np.float64], intervals: NDArray[np.float64]) -> float:
    """The first edge as all the edges put it, so that an artefact near it does not move it."""
    units = np.concatenate(([0], np.cumsum(intervals)))
    half = len(units) // 2
    unit = np.median((edges[half:] - edges[:-half]) / (units[half:] - units[:-half]))
    return float(np.median(edges - unit * units))
