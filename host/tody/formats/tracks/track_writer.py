"""What the writers of 3D tracks share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from tody.errors import TodyError
from tody.formats.sorting import Key, Rows, Sorter
from tody.formats.tracks.experiment import Experiment, Floats, LogEntry

if TYPE_CHECKING:
    from tody.geometry import Calibration

_FRAMES_A_CLOCK_ROW = 100
CLOCK_ROW = np.dtype(
    [("start_timestamp", "<f8"), ("framecount", "<i8"), ("tcnt", "<u2"), ("stop_timestamp", "<f8")]
)


class Origin(NamedTuple):
    """Where tracks come from. The source gives cameras, images, log and Unix times."""

    source: Experiment
    calibration: "Calibration | None"
    frame_rate_hz: float | None
    dynamic_model: str | None = None
    notes: Sequence[str] = ()


class TrackWriter(ABC):
    """A format ignores what it has no place for. The file is complete once `with` ends well."""

    def __init__(self, path: Path, origin: Origin) -> None:
        self.path, self.origin = path, origin
        self.warnings: list[str] = []
        self._open = ExitStack()

    @abstractmethod
    def add_tracks(self, rows: Rows) -> None:
        """Rows with TRACK's columns, in any order."""

    def add_detections(self, rows: Rows) -> None:  # noqa: B027
        """DETECTION rows."""

    def add_links(self, rows: Rows) -> None:  # noqa: B027
        """LINK rows."""

    def add_observations(self, rows: Rows) -> None:  # noqa: B027
        """OBSERVATION rows, before the tracks. Without them, the tracks' ml_ columns serve."""

    @abstractmethod
    def _finish(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *exception: object) -> None:
        with self._open:
            if error_type is None:
                self._finish()

    def _sorter(self, key: Key) -> Sorter:
        sorter = Sorter(key)
        self._open.callback(sorter.close)
        return sorter


class LegacyWriter(TrackWriter):
    """For Flydra and Braid, which share their log and their clock table."""

    def __init__(self, path: Path, origin: Origin) -> None:
        super().__init__(path, origin)
        self._times_s: dict[int, float] = {}

    def _unix_s(self, rows: Rows) -> Floats:
        """Also keeps a sample of the times, for the clock table."""
        unix_s = self.origin.source.unix_s(rows["time_s"])
        known = np.flatnonzero(np.isfinite(unix_s))
        if len(known):
            frames = rows["frame"][known]
            due = frames % _FRAMES_A_CLOCK_ROW == 0
            due[[frames.argmin(), frames.argmax()]] = True
            self._times_s.update(
                zip(frames[due].tolist(), unix_s[known][due].tolist(), strict=True)
            )
        return unix_s

    def _clock_rows(self) -> Rows:
        """The legacy programs take capture times from a line through this table."""
        rows = [(time_s, frame, 0, time_s) for frame, time_s in sorted(self._times_s.items())]
        return np.array(rows, CLOCK_ROW)

    def _log(self, who: str, version: str, *notes: str) -> Iterator[LogEntry]:
        source, rate_hz = self.origin.source, self.origin.frame_rate_hz
        zone = source.log_keys.get("time_tzname0", "UTC" if not source.log_keys else None)
        keys = f"flydra_version {version}" + (f", time_tzname0 {zone}" if zone else "")
        unknown = "nan" if who == "kalmanize" else "unknown"
        header = [
            f"{who} running at {float(rate_hz) if rate_hz else unknown} fps, ({keys})",
            *notes,
        ]
        start_s = min(self._times_s.values(), default=0.0)
        for message in (*header, "written by Tody", *self.origin.notes):
            yield LogEntry(start_s, "mainbrain", start_s, message)
        yield from source.text_log()

    def _check_fits(self, rows: Rows, column: str, largest: int) -> None:
        if len(rows) and rows[column].max() > largest:
            what = "detections in one image" if column == "index" else f"as {column}"
            raise TodyError(f"{self.path.suffix} holds at most {largest:,} {what}. Write .csv.")
