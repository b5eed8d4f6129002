"""What `tody check` finds."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

_RUNS_NAMED = 5


@dataclass
class CameraReport:
    recorded: int = 0
    missing: int = 0
    uncertain: int = 0
    in_movie: int = 0
    triggered: bool = True
    missing_by_reason: dict[str, int] = field(default_factory=dict)


@dataclass
class Report:
    """`errors` are damage or sync errors. `warnings` are losses that the recording itself names."""

    pulses: int = 0
    duration_s: float = 0.0
    sealed: bool = False
    ending: str = ""
    board: str | None = None
    continues: dict[str, Any] | None = None
    """The earlier `recording` of a run that lost its board, and the `gap_s` since then."""
    cameras: dict[str, CameraReport] = field(default_factory=dict)
    objects: dict[str, dict[str, int]] = field(default_factory=dict)
    clock: dict[str, float] = field(default_factory=dict)
    analog: dict[str, int] = field(default_factory=dict)
    actions: dict[str, int] = field(default_factory=dict)
    """How many actions had each outcome."""
    edges: dict[str, int] = field(default_factory=dict)
    latency_s: dict[str, dict[str, float]] = field(default_factory=dict)
    tracks: dict[str, int] = field(default_factory=dict)
    """The `objects` and `rows` of a Flydra or Braid file."""
    timestamp_spread_s: dict[str, dict[str, float]] = field(default_factory=dict)
    """Between the cameras of one frame: of their `capture` times, and of their `arrival`."""
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.errors

    def as_json(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}


def counted(count: int, one: str, several: str | None = None) -> str:
    return f"{count} {one if count == 1 else several or one + 's'}"


class PulseSet:
    """Counts pulses that are added in order, and names the first few runs of them."""

    def __init__(self) -> None:
        self.count = 0
        self._runs: list[list[int]] = []

    def add(self, pulses: NDArray[np.int64]) -> None:
        self.count += len(pulses)
        if not len(pulses) or len(self._runs) > _RUNS_NAMED:
            return
        starts = np.flatnonzero(np.diff(pulses) != 1)[: _RUNS_NAMED + 1] + 1
        for run in np.split(pulses, starts):
            if self._runs and self._runs[-1][1] + 1 == run[0]:
                self._runs[-1][1] = int(run[-1])
            else:
                self._runs.append([int(run[0]), int(run[-1])])

    def __bool__(self) -> bool:
        return self.count > 0

    def __str__(self) -> str:
        runs = [f"{a}" if a == b else f"{a}-{b}" for a, b in self._runs[:_RUNS_NAMED]]
        more = ", ..." if len(self._runs) > _RUNS_NAMED else ""
        return f"{counted(self.count, 'frame')} ({', '.join(runs)}{more})"


class Spread:
    """Percentiles of any number of durations, to within 0.1%, in bounded memory."""

    _BINS_PER_E = 1000

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()

    def add(self, durations_s: NDArray[np.float64]) -> None:
        known_s = durations_s[np.isfinite(durations_s)].clip(min=1e-9)
        bins, counts = np.unique(np.rint(np.log(known_s) * self._BINS_PER_E), return_counts=True)
        self._bins.update(dict(zip(bins.tolist(), counts.tolist(), strict=True)))

    def summary(self) -> dict[str, float]:
        if not self._bins:
            return {}
        bins, counts = np.array(sorted(self._bins.items())).T
        share = np.cumsum(counts) / counts.sum()
        return {
            name: float(f"{np.exp(bins[np.searchsorted(share, at)] / self._BINS_PER_E):.4g}")
            for name, at in (("median", 0.5), ("p99", 0.99), ("max", 1.0))
        }
