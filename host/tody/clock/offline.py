"""The clock model of a whole recording, in which later queries inform earlier times too."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tody.clock.envelope import RATE_CORNERS, Slopes
from tody.clock.history import History
from tody.clock.records import DEFAULT_LIMITS, ClockLimits, ClockQuery
from tody.clock.stretch import RELATIVE_ROUNDING, ROUNDING_NS, Mapping
from tody.errors import TodyError

# Rows handled at once, which keeps working memory small for any length of recording.
CHUNK = 16_384

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def fit_offline(
    queries: NDArray[Any], tick_hz: float, *, limits: ClockLimits = DEFAULT_LIMITS
) -> "OfflineFit":
    """Fit one boot's queries: a structured array with ClockQuery's fields, in the order made."""
    if missing := [name for name in ClockQuery._fields if name not in (queries.dtype.names or ())]:
        raise TodyError(f"The clock queries lack {', '.join(missing)}. Give the recorded table.")
    history = History(tick_hz, limits, bounded=False)
    for start in range(0, len(queries), CHUNK):
        rows = queries[start : start + CHUNK]
        for query in map(ClockQuery, *(rows[name].tolist() for name in ClockQuery._fields)):
            history.add(query)
    if history.restarts:
        raise TodyError("The device's clock restarted among these queries. Fit each boot apart.")
    if not (mappings := history.mappings()):
        raise TodyError("There is no usable clock query, so only device times are known.")
    return OfflineFit(mappings, history.rejected)


class OfflineFit:
    """What `fit_offline` returns. `rejected` and `breaks` count as in ClockModel."""

    def __init__(self, mappings: tuple[Mapping, ...], rejected: int) -> None:
        self.rejected, self.breaks = rejected, len(mappings) - 1
        self._stretches = [_ArrayMapping(mapping) for mapping in mappings]
        self._later_starts = np.array([mapping.first_ticks for mapping in mappings[1:]], np.int64)

    def to_host(self, device_ticks: ArrayLike) -> tuple[Integers, Integers]:
        """`host_ns` and `bound_ns` for ticks of any shape and order."""
        given = np.asarray(device_ticks)
        ticks = given.reshape(-1)
        host_ns, bound_ns = np.empty(ticks.size, np.int64), np.empty(ticks.size, np.int64)
        for start in range(0, ticks.size, CHUNK):
            chunk = ticks[start : start + CHUNK].astype(np.int64)
            stretches = np.searchsorted(self._later_starts, chunk, side="right")
            for stretch in np.unique(stretches):
                rows = np.flatnonzero(stretches == stretch)
                converted = self._stretches[stretch].to_host(chunk[rows])
                host_ns[start + rows], bound_ns[start + rows] = converted
        return host_ns.reshape(given.shape), bound_ns.reshape(given.shape)


class _ArrayMapping:
    """Mapping.to_host for arrays, with limits carried back from later corners as well."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        ceiling, floor, self._path = (
            np.array(points).T.copy() for points in (mapping.ceiling, mapping.floor, mapping.path)
        )
        self._ceiling = _Ceiling(ceiling, floor, mapping.slopes)
        self._floor = _Ceiling(floor, ceiling, mapping.slopes)

    def to_host(self, ticks: Integers) -> tuple[Integers, Integers]:
        mapping = self._mapping
        at = (ticks - mapping.first_ticks).astype(np.float64) * mapping.tick_ns
        top, bottom = self._ceiling.at(at), -self._floor.at(at)
        times, offsets, rates = self._path
        offset = np.interp(at, times, offsets)
        offset += rates[0] * (at - times[0]).clip(max=0) + rates[-1] * (at - times[-1]).clip(min=0)
        offset = offset.clip(bottom, top)
        bound = np.maximum(top - offset, abs(offset - bottom))
        bound += ROUNDING_NS + abs(at) * RELATIVE_ROUNDING
        bound[ticks > mapping.doubt_ticks] += mapping.doubt_ns
        host_ns = mapping.first_host_ns + np.rint(at + offset).astype(np.int64)
        return host_ns, np.ceil(bound).astype(np.int64)


class _Ceiling:
    def __init__(self, corners: Floats, opposite: Floats, slopes: Slopes) -> None:
        self._slopes = slopes
        times, offsets, _ = corners
        # The highest rate at which the offset can climb from each corner, going back in time.
        back_rates = np.full(len(times), slopes.rate)
        first_later = np.searchsorted(opposite[0], times, side="right")
        for skip in range(RATE_CORNERS):
            rows = np.flatnonzero(first_later + skip < opposite.shape[1])
            later_at, negated_offset, _ = opposite[:, first_later[rows] + skip]
            span = later_at - times[rows]
            rate = (offsets[rows] + negated_offset) / span + slopes.drift * span / 2
            back_rates[rows] = np.minimum(back_rates[rows], rate)
        # The first corners after a silence are often looser than what later ones show.
        useful = np.ones(len(times), bool)
        for skip in range(1, RATE_CORNERS):
            climb = self._climb(back_rates[skip:], times[skip:] - times[:-skip])
            useful[:-skip] &= offsets[:-skip] < offsets[skip:] + climb
        self._times, self._offsets, self._rates = corners[:, useful].copy()
        self._back_rates = back_rates[useful]

    def at(self, at: Floats) -> Floats:
        times = self._times
        after = np.searchsorted(times, at, side="right")
        left, right = (after - 1).clip(min=0), after.clip(max=len(times) - 1)
        sag = self._slopes.drift * (at - times[left]) * (times[right] - at) / 2
        ceiling: Floats = np.where(left < right, np.interp(at, times, self._offsets) + sag, np.inf)
        for corner in (left, right):
            since = at - times[corner]
            rates = np.where(since >= 0, self._rates[corner], self._back_rates[corner])
            ceiling = np.minimum(ceiling, self._offsets[corner] + self._climb(rates, abs(since)))
        return ceiling

    def _climb(self, rates: Floats, spans: Floats) -> Floats:
        return np.minimum(rates + self._slopes.drift * spans / 2, self._slopes.rate) * spans
