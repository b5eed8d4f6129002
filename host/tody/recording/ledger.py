"""Works out one fate for each pulse of a camera, a window of pulses at a time."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from tody.errors import TodyError
from tody.formats.movies.files import open_movie
from tody.recording import schema
from tody.recording.schema import Rows, Verdict

WINDOW = 1 << 16


class RowSource(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Rows: ...


class _ByPulse:
    """Finds the rows about a window of pulses without holding the table in memory."""

    def __init__(self, table: RowSource | None) -> None:
        self._table = table
        self._spans = []
        self.reason_bytes = 0
        for start in range(0, len(table or ()), WINDOW):
            first, end = self._span(rows := self._read(start))
            if "reason" in (rows.dtype.names or ()):
                self.reason_bytes = max(self.reason_bytes, np.char.str_len(rows["reason"]).max())
            self._spans.append((start, first.min(), end.max()))

    def within(self, first_pulse: int, end_pulse: int) -> Iterator[Rows]:
        for start, lowest, highest in self._spans:
            if lowest < end_pulse and highest > first_pulse:
                rows = self._read(start)
                first, end = self._span(rows)
                yield rows[(first < end_pulse) & (end > first_pulse)]

    def _read(self, start: int) -> Rows:
        assert self._table is not None
        return self._table[start : start + WINDOW]

    @staticmethod
    def _span(rows: Rows) -> tuple[Any, Any]:
        if "pulse" in (rows.dtype.names or ()):
            return rows["pulse"], rows["pulse"] + 1
        return rows["first_pulse"], rows["first_pulse"] + rows["count"]


def build_ledger(
    tables: Callable[[str], RowSource | None],
    pulses: int,
    movie: dict[str, Any],
    unexplained: str,
    last_part: tuple[int, int] | None,
) -> Iterator[Rows]:
    """Yield the ledger in order. `tables` gives a camera's table by its name.

    After a crash, `last_part` is the movie's last part and the frames that it really holds.
    """
    frames, stored, verdicts, unstored = (
        _ByPulse(tables(name)) for name in ("frames", "stored", "verdicts", "unstored")
    )
    columns = schema.ledger_columns(
        max(len(unexplained), verdicts.reason_bytes, unstored.reason_bytes)
    )
    yield np.empty(0, columns)
    for first in range(0, pulses, WINDOW):
        end = min(first + WINDOW, pulses)
        ledger = np.zeros(end - first, columns)
        ledger["pulse"] = np.arange(first, end)
        ledger["movie_part"] = ledger["movie_frame"] = schema.UNKNOWN
        for rows in frames.within(first, end):
            ledger["received"][rows["pulse"] - first] = True
            ledger["certain"][rows["pulse"] - first] = rows["certain"]
        for rows in stored.within(first, end):
            if last_part:
                part, held = last_part
                rows = rows[(rows["movie_part"] != part) | (rows["movie_frame"] < held)]
            for column in ("movie_part", "movie_frame"):
                ledger[column][rows["pulse"] - first] = rows[column]

        in_movie = ledger["movie_frame"] != schema.UNKNOWN
        wanted = ledger["pulse"] % movie.get("every_nth", 1) == 0
        wanted &= ledger["pulse"] >= movie.get("first_pulse", pulses)
        recorded = (ledger["received"] == 1) & (in_movie | ~wanted)
        ledger["recorded"] = recorded
        ledger["reason"][~recorded] = unexplained
        for source in (verdicts, unstored):
            for rows in source.within(first, end):
                _give_reasons(ledger, rows, first)
        yield ledger


def _give_reasons(ledger: Rows, verdicts: Rows, first: int) -> None:
    for first_pulse, count, verdict, reason in verdicts.tolist():
        span = ledger[max(0, first_pulse - first) : first_pulse + count - first]
        if verdict == Verdict.NO_FRAME:
            span["reason"][span["received"] == 0] = reason
        elif verdict == Verdict.NOT_STORED:
            span["reason"][span["recorded"] == 0] = reason
        elif verdict in (Verdict.DOUBTED, Verdict.GUESSED):
            span["reason"][(span["recorded"] == 1) & (span["certain"] == 0)] = reason


def count_movie_frames(path: Path) -> int:
    try:
        with open_movie(path) as movie:
            return len(movie)
    except TodyError:
        return 0
