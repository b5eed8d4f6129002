"""HDF5 through h5py, which unpickles nothing: tables that PyTables wrote, LZO, and full disks."""

import io
import math
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tody.errors import TodyError
from tody.formats.paths import check_input, naming

MAX_PIECE_BYTES = 1 << 27
"""Of a row, a chunk or an image."""
# Deflate reaches 1,032 to 1, and Flydra's log, with 4 MiB of padding a row, comes near that.
MAX_EXPANSION = 1100

_STEP_BYTES = 1 << 20
_HEAP_MARK, _HEAP_HEADER_BYTES = b"GCOL\1", 16
_FAULTS = (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError, MemoryError)
_SHUFFLE, _CHECKSUM, _LZO = 2, 3, 305
_CHECKSUM_BYTES, _HEAP_REFERENCE_BYTES = 4, 16


class PatientFile(io.FileIO):
    """A new file for h5py to write. HDF5 crashes when a write fails, so it is not told.

    `check` raises the failure instead, as does the end of `with`.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "x+")
        self._failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error.with_traceback(None)
        return size

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error.with_traceback(None)
            return size or 0

    def check(self) -> None:
        if self._failure:
            raise OSError(self._failure.errno, self._failure.strerror)

    def __exit__(self, *exception: object) -> None:
        self.close()
        self.check()


class _WaryFile(io.FileIO):
    """A file for h5py to read. HDF5 loops for ever on a heap with a hole, so it is not shown one.

    Heaps hold the rows and texts of varying length.
    """

    def readinto(self, buffer: Any, /) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        size = super().readinto(view) or 0
        if size >= _HEAP_HEADER_BYTES and view[: len(_HEAP_MARK)] == _HEAP_MARK:
            self._check_heap(start, int.from_bytes(view[8:16], "little"))
        return size

    def _check_heap(self, start: int, size: int) -> None:
        heap = os.pread(self.fileno(), min(size, MAX_PIECE_BYTES), start)
        place = _HEAP_HEADER_BYTES
        while len(heap) == size and place + _HEAP_HEADER_BYTES <= size:
            index, length = struct.unpack_from("<H6xQ", heap, place)
            # Object 0 is the free space, whose length includes its header.
            step = _HEAP_HEADER_BYTES + length + -length % 8 if index else length
            place += step if step >= _HEAP_HEADER_BYTES else size
        if len(heap) < size or place > size:
            raise OSError(f"the heap at byte {start} is broken")


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """To read a file that may be damaged."""
    check_input(path)
    with _WaryFile(path) as raw, h5py.File(raw, "r") as file:
        yield file


def create_hdf5(raw: PatientFile) -> h5py.File:
    """In the layout of HDF5 1.8, the first with checksums on its headers."""
    return h5py.File(raw, "w", libver=("v108", "v108"))


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    try:
        with naming(path):
            yield
    except _FAULTS as error:
        raise TodyError(
            f"Cannot read {what} of {path} ({' '.join(str(error).split())[:160]}). "
            "It is damaged or still being written; use a complete copy."
        ) from error


def find_node(file: h5py.File, name: str) -> h5py.Dataset | h5py.Group | None:
    """No link is followed, since even one within the file can lead on to another file."""
    node = file
    for part in name.split("/"):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if link and not isinstance(link, h5py.HardLink):
            raise ValueError(f"{name} is a link to another file or table")
        node = node[part] if link else None
    return node


def find_dataset(file: h5py.File, *names: str) -> h5py.Dataset | None:
    """The first of these that exists. Its data must lie in this file and have a credible size."""
    for name in names:
        node = find_node(file, name)
        if not isinstance(node, h5py.Dataset) or not node.shape:
            continue
        if not _has_usual_numbers(node.id.get_type()):
            raise ValueError(f"{name} has numbers of an unknown kind")
        if node.is_virtual or node.external:
            raise ValueError(f"{name} keeps its data in other files")
        if np.prod(node.chunks or 1, dtype=float) * node.dtype.itemsize > MAX_PIECE_BYTES:
            raise ValueError(f"{name} has rows or chunks of over {MAX_PIECE_BYTES:,} bytes")
        claimed_bytes = np.prod(node.shape, dtype=float) * node.dtype.itemsize
        if claimed_bytes > max(_STEP_BYTES, MAX_EXPANSION * file.id.get_filesize()):
            raise ValueError(f"{name} claims over {MAX_EXPANSION} times the size of the file")
        return node
    return None


def read_chunks(dataset: h5py.Dataset) -> Iterator[NDArray[Any]]:
    """A one-dimensional dataset, piece by piece."""
    if dataset.ndim != 1:
        raise ValueError(f"{dataset.name} is not a table")
    filters = checked_filters(dataset)
    if _LZO in filters and not dataset.dtype.hasobject:
        yield from _read_lzo(dataset, filters)
        return
    if unknown := [code for code in filters if not h5py.h5z.filter_avail(code)]:
        raise TodyError(
            f"It is compressed with HDF5 filter {unknown[0]}, which Tody cannot undo. "
            "Repack it: ptrepack --complib zlib --complevel 1 IN OUT"
        )
    step = _rows_a_step(dataset)
    for start in range(0, len(dataset), step):
        yield dataset[start : start + step]


def read_array(dataset: h5py.Dataset) -> NDArray[Any]:
    """A small dataset, all of which must be there."""
    checked_filters(dataset)
    for part in dataset.iter_chunks() if dataset.chunks and dataset.size else ():
        # This fails for a missing chunk, which would otherwise read as zeros.
        dataset.id.read_direct_chunk(tuple(side.start for side in part))
    return np.asarray(dataset[()])


def checked_filters(dataset: h5py.Dataset) -> list[int]:
    """The index of chunks has no checksum, and HDF5 crashes on a size in it that cannot be."""
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
    if dataset.chunks:
        varying = dataset.dtype.kind == "O"
        row_bytes = _HEAP_REFERENCE_BYTES if varying else dataset.dtype.itemsize
        plain_bytes = math.prod(dataset.chunks) * row_bytes
        most_bytes = 2 * plain_bytes + 64

        def fault(chunk: Any) -> Any:
            used = {code for n, code in enumerate(filters) if not chunk.filter_mask >> n & 1}
            packed = used - {_SHUFFLE, _CHECKSUM}
            least_bytes = _CHECKSUM_BYTES * (_CHECKSUM in used) + (1 if packed else plain_bytes)
            unchecked = _CHECKSUM in filters and _CHECKSUM not in used
            return chunk if unchecked or not least_bytes <= chunk.size <= most_bytes else None

        if chunk := dataset.id.chunk_iter(fault):
            raise ValueError(f"the chunk at row {chunk.chunk_offset[0]} has an impossible size")
    return filters


def text_of(value: object) -> str:
    """Old files hold Latin-1, and C strings have leftovers after their end."""
    if not isinstance(value, bytes):
        return str(value)
    value = value.partition(b"\0")[0]
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def _has_usual_numbers(kind: Any) -> bool:
    """h5py widens a float of a strange layout over the next column, and corrupts its memory."""
    if isinstance(kind, h5py.h5t.TypeCompoundID):
        return all(_has_usual_numbers(kind.get_member_type(n)) for n in range(kind.get_nmembers()))
    if isinstance(kind, h5py.h5t.TypeArrayID | h5py.h5t.TypeVlenID):
        return _has_usual_numbers(kind.get_super())
    if isinstance(kind, h5py.h5t.TypeFloatID | h5py.h5t.TypeIntegerID):
        return bool(kind == h5py.h5t.py_create(kind.dtype))
    return True


def _rows_a_step(dataset: h5py.Dataset) -> int:
    chunk_rows: int = dataset.chunks[0] if dataset.chunks else 1
    return chunk_rows * max(1, int(_STEP_BYTES // max(1, chunk_rows * dataset.dtype.itemsize)))


def _read_lzo(dataset: h5py.Dataset, filters: list[int]) -> Iterator[NDArray[Any]]:
    step, chunk_rows, rows = _rows_a_step(dataset), dataset.chunks[0], len(dataset)
    for first in range(0, rows, step):
        starts = range(first, min(first + step, rows), chunk_rows)
        data = b"".join(_unpack_chunk(dataset, start, filters) for start in starts)
        yield np.frombuffer(data, dataset.dtype)[: rows - first]


def _unpack_chunk(dataset: h5py.Dataset, start: int, filters: list[int]) -> bytes:
    from lzallright import LZOCompressor, LZOError

    row_bytes = dataset.dtype.itemsize
    chunk_bytes = dataset.chunks[0] * row_bytes
    skipped, data = dataset.id.read_direct_chunk((start,))
    try:
        for place, code in reversed(list(enumerate(filters))):
            if skipped >> place & 1:
                continue
            if code == _LZO:
                data = LZOCompressor.decompress(bytes(data), chunk_bytes)
            elif code == _SHUFFLE:
                whole = len(data) - len(data) % row_bytes
                planes = np.frombuffer(data, np.uint8, whole).reshape(row_bytes, -1)
                data = planes.T.tobytes() + data[whole:]
            elif code == _CHECKSUM:
                data = data[:-_CHECKSUM_BYTES]
            else:
                raise ValueError(f"filter {code} cannot go with LZO")
    except LZOError as error:
        raise ValueError(f"the chunk at row {start} is not valid LZO") from error
    if len(data) != chunk_bytes:
        raise ValueError(f"the chunk at row {start} has the wrong size")
    return bytes(data)
