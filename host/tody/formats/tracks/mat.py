"""MATLAB level 5 files, written column by column through temporary files."""

import re
import shutil
import struct
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tody.errors import TodyError
from tody.formats.sorting import Rows, by_object_and_frame, scratch_file, starts_of
from tody.formats.tracks.experiment import TRACK
from tody.formats.tracks.track_writer import Origin, TrackWriter

MAX_VARIABLE_BYTES = 2**31 - 1024
MAX_VARIABLES = 512

_HEADER = b"MATLAB 5.0 MAT-file, written by Tody".ljust(116) + bytes(8) + b"\0\1IM"
_INT8, _INT32, _UINT32, _DOUBLE, _INT64, _MATRIX, _UTF16 = 1, 5, 6, 9, 12, 14, 17
_CELL_CLASS, _CHAR_CLASS, _DOUBLE_CLASS, _INT64_CLASS = 1, 4, 6, 14


class MatFile:
    """Each variable is a row vector. SciPy's writer would need all of them in memory."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._variables: dict[str, tuple[IO[bytes], int]] = {}
        self._counts: dict[str, int] = {}

    def append(self, columns: Mapping[str, NDArray[Any]]) -> None:
        """Text becomes a cell array and numbers doubles, but clock counts need int64."""
        for name, values in columns.items():
            if values.dtype.kind in "UO":
                kind, data = _CELL_CLASS, b"".join(map(_text, values.tolist()))
            elif values.dtype.kind in "iu" and name.endswith(("_ns", "_ticks")):
                kind, data = _INT64_CLASS, values.astype("<i8").tobytes()
            else:
                kind, data = _DOUBLE_CLASS, values.astype("<f8").tobytes()
            if name not in self._variables:
                if len(self._variables) == MAX_VARIABLES:
                    raise TodyError(f"Tody writes at most {MAX_VARIABLES} columns to .mat.")
                self._variables[name] = scratch_file(self._stack), kind
            file = self._variables[name][0]
            if file.tell() + len(data) > MAX_VARIABLE_BYTES:
                raise TodyError("A variable of a .mat file holds 2 GB. Choose fewer --frames.")
            file.write(data)
            self._counts[name] = self._counts.get(name, 0) + len(values)

    def save(self, path: Path) -> None:
        with path.open("xb") as target:
            target.write(_HEADER)
            for name, (file, kind) in self._variables.items():
                size = file.tell()
                head = _array_head(
                    re.sub(r"\W", "_", name, flags=re.ASCII), kind, self._counts[name]
                )
                if kind != _CELL_CLASS:
                    head += struct.pack("<II", _INT64 if kind == _INT64_CLASS else _DOUBLE, size)
                target.write(struct.pack("<II", _MATRIX, len(head) + size) + head)
                file.seek(0)
                shutil.copyfileobj(file, target)


class TrackMatWriter(TrackWriter):
    """The variables of Flydra's data2smoothed, and one more for each further column."""

    def __init__(self, path: Path, origin: Origin) -> None:
        super().__init__(path, origin)
        self._tracks = self._sorter(by_object_and_frame)

    def add_tracks(self, rows: Rows) -> None:
        self._tracks.add(rows)

    def _finish(self) -> None:
        file = MatFile(self._open)
        last_id = None
        for rows in self._tracks.drain():
            self._append(file, rows, last_id)
            last_id = rows["obj_id"][-1]
        if last_id is None:
            self._append(file, np.empty(0, TRACK), None)
        file.save(self.path)

    def _append(self, file: MatFile, rows: Rows, last_id: int | None) -> None:
        births = rows[starts_of(rows["obj_id"])]
        births = births[births["obj_id"] != last_id]
        start_s = self.origin.source.unix_s(births["time_s"])
        file.append({"obj_ids": births["obj_id"], "timestamps": start_s})
        file.append({f"kalman_{name}": rows[name] for name in rows.dtype.names or ()})


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _array_head(name: str, kind: int, count: int) -> bytes:
    flags, shape = struct.pack("<II", kind, 0), struct.pack("<ii", 1, count)
    return _element(_UINT32, flags) + _element(_INT32, shape) + _element(_INT8, name.encode())


def _text(text: str) -> bytes:
    # Readers disagree on characters beyond 16 bits.
    data = re.sub("[^\0-\uffff]", "\ufffd", text).encode("utf-16-le", "replace")
    return _element(_MATRIX, _array_head("", _CHAR_CLASS, len(data) // 2) + _element(_UTF16, data))
