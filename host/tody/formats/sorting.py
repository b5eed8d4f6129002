"""Tables larger than memory: sorting them through a temporary file, and walking two in step."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.void]
Key = Callable[[Rows], NDArray[Any]]

_RUN_ROWS = 1 << 15
_MARK_ROWS = 1 << 9


def by_frame(rows: Rows) -> NDArray[Any]:
    return rows["frame"]


def by_object_and_frame(rows: Rows) -> NDArray[Any]:
    # NumPy orders complex numbers by the real part first.
    return np.asarray(rows["obj_id"] + 1j * rows["frame"])


def join(pieces: Iterable[Rows], dtype: np.dtype[np.void]) -> Rows:
    """Several times faster than concatenating field by field."""
    return np.frombuffer(bytearray().join(piece.tobytes() for piece in pieces), dtype)


def starts_of(keys: NDArray[Any]) -> NDArray[np.intp]:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]][: len(keys)])


def scratch_file(stack: ExitStack) -> IO[bytes]:
    return stack.enter_context(tempfile.TemporaryFile(prefix="tody-"))


@dataclass
class _Run:
    offset_bytes: int
    rows: int
    marks: NDArray[Any]
    """The key of every _MARK_ROWS-th row."""
    next_key: Any
    taken: int = 0


class Sorter:
    """A stable sort. Rows with one key come back in one chunk."""

    def __init__(self, key: Key) -> None:
        self._key = key
        self._waiting: list[Rows] = []
        self._waiting_rows = 0
        self._runs: list[_Run] = []
        self._open = ExitStack()
        self._file: IO[bytes] | None = None

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        if self._waiting_rows >= _RUN_ROWS:
            self._spill()
        self._dtype = rows.dtype
        self._waiting.append(rows.copy())
        self._waiting_rows += len(rows)

    def drain(self) -> Iterator[Rows]:
        with self._open:
            if not self._runs:
                if self._waiting:
                    yield self._take_waiting()
                return
            self._spill()
            marks = np.sort(np.concatenate([run.marks for run in self._runs]))
            step = max(1, _RUN_ROWS // _MARK_ROWS)
            for end in [*np.unique(marks[step::step]), None]:
                runs = [run for run in self._runs if end is None or run.next_key < end]
                if len(rows := self._sorted([self._read(run, end) for run in runs])):
                    yield rows

    def close(self) -> None:
        self._open.close()

    def _sorted(self, pieces: list[Rows]) -> Rows:
        rows = join(pieces, self._dtype)
        return rows.take(np.argsort(self._key(rows), kind="stable"))

    def _take_waiting(self) -> Rows:
        pieces, self._waiting, self._waiting_rows = self._waiting, [], 0
        return self._sorted(pieces)

    def _spill(self) -> None:
        self._file = self._file or scratch_file(self._open)
        rows = self._take_waiting()
        marks = self._key(rows[::_MARK_ROWS]).copy()
        self._runs.append(_Run(self._file.tell(), len(rows), marks, marks[0]))
        self._file.write(rows.tobytes())

    def _read(self, run: _Run, end: Any) -> Rows:
        """The run's next rows with keys below `end`."""
        assert self._file
        stop = run.rows if end is None else int(np.searchsorted(run.marks, end)) * _MARK_ROWS + 1
        size = self._dtype.itemsize
        self._file.seek(run.offset_bytes + run.taken * size)
        rows = np.frombuffer(self._file.read((min(stop, run.rows) - run.taken) * size), self._dtype)
        keys = self._key(rows)
        count = len(rows) if end is None else int(np.searchsorted(keys, end))
        run.taken += count
        run.next_key = keys[count] if count < len(rows) else np.inf
        return rows[:count]


def in_order(chunks: Iterable[Rows], key: Key) -> Iterator[Rows]:
    sorter = Sorter(key)
    try:
        for rows in chunks:
            sorter.add(rows)
        yield from sorter.drain()
    finally:
        sorter.close()


class Follower:
    """Hands out the rows of a sorted table that belong with each chunk of another."""

    def __init__(self, chunks: Iterable[Rows], key: Key, dtype: np.dtype[np.void]) -> None:
        self._chunks, self._key = iter(chunks), key
        self._ahead: Rows = np.empty(0, dtype)

    def matching(self, keys: NDArray[Any]) -> Rows:
        """The rows with one of these keys, which must not be below those asked for before."""
        found = []
        while len(keys):
            own = self._key(self._ahead)
            count = int(np.searchsorted(own, keys.max(), side="right"))
            found.append(self._ahead[:count][np.isin(own[:count], keys)])
            self._ahead = self._ahead[count:]
            if len(self._ahead) or (rows := next(self._chunks, None)) is None:
                break
            self._ahead = rows
        return join(found, self._ahead.dtype)


def positions(keys: NDArray[Any], among: NDArray[Any]) -> NDArray[np.intp]:
    """For each key, its last place in `among`, or -1."""
    if not len(among):
        return np.full(len(keys), -1)
    order = np.argsort(among, kind="stable")
    places = order[np.searchsorted(among[order], keys, side="right") - 1]
    return np.where(among[places] == keys, places, -1)
