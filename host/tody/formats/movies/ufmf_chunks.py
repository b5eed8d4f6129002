"""The chunks and the index of UFMF versions 2 to 4."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tody.formats.binary import InputFile
from tody.formats.pixels import Image

MAGIC = b"ufmf"
KEYFRAME_CHUNK, FRAME_CHUNK, INDEX_CHUNK = 0, 1, 2
_KEYFRAME_TYPES = {b"B": "u1", b"f": "<f4", b"d": "<f8"}
_INDEX_DEPTH = 3
_MAX_OVERLAP = 4  # How many times over the patches of one frame may cover it.


class BadChunkError(Exception):
    """The bytes are not what the format has in this place."""


class Keyframe(NamedTuple):
    name: bytes
    time_s: float
    rows: int
    row_values: int
    dtype: np.dtype[Any]
    position: int
    values_position: int


class StoredArray(NamedTuple):
    position: int
    size: int


class ChunkReader(NamedTuple):
    """Reads the chunk at the file's position. Images are rows of bytes, whatever their colours."""

    file: InputFile
    version: int
    fixed_patch_size: tuple[int, int] | None
    column_bytes: int
    """Bytes in one unit of width: Motmot counts colour images in bytes, others in pixels."""
    float_column_values: int
    """The same for float keyframes: Braid keeps a gray mean of a colour movie."""

    def keyframe(self) -> Keyframe:
        position = self.file.position
        kind, name_length = self.file.unpack("<BB")
        name, letter, width, height, time_s = self.file.unpack(f"<{name_length}scHHd")
        if kind != KEYFRAME_CHUNK or letter not in _KEYFRAME_TYPES or not width * height:
            raise BadChunkError
        dtype = np.dtype(_KEYFRAME_TYPES[letter])
        row_values = width * (self.column_bytes if letter == b"B" else self.float_column_values)
        keyframe = Keyframe(name, time_s, height, row_values, dtype, position, self.file.position)
        self.file.skip(height * row_values * dtype.itemsize)
        return keyframe

    def frame_header(self) -> tuple[float, int]:
        """The frame's time and its number of patches."""
        kind, time_s, count = self.file.unpack("<BdI" if self.version == 4 else "<BdH")
        if kind != FRAME_CHUNK:
            raise BadChunkError
        return time_s, count

    def skip_patches(self, count: int) -> None:
        if self.fixed_patch_size:
            width, height = self.fixed_patch_size
            self.file.skip(count * (4 + width * height * self.column_bytes))
            return
        for _ in range(count):
            width, height = self.file.unpack("<4xHH")
            self.file.skip(width * height * self.column_bytes)

    def paste_patches(self, count: int, canvas: Image) -> None:
        if self.fixed_patch_size:
            self._paste_fixed(count, canvas, *self.fixed_patch_size)
            return
        for _ in range(count):
            x, y, width, height = self.file.unpack("<4H")
            paste(self.file, canvas, x * self.column_bytes, y, width * self.column_bytes, height)

    def _paste_fixed(self, count: int, canvas: Image, width: int, height: int) -> None:
        if count * max(1, width * height) > _MAX_OVERLAP * canvas.size:
            raise BadChunkError
        xs, ys = np.frombuffer(self.file.read(4 * count), "<u2").reshape(2, count).astype(np.intp)
        shape = (self.column_bytes, height, width, count)
        pixels = np.frombuffer(self.file.read(int(np.prod(shape))), np.uint8).reshape(shape)
        if not pixels.size:
            return
        channel, row, column = np.indices((*shape[:3], 1), sparse=True)[:3]
        rows, columns = np.broadcast_arrays(ys + row, (xs + column) * self.column_bytes + channel)
        inside = (rows < canvas.shape[0]) & (columns < canvas.shape[1])
        canvas[rows[inside], columns[inside]] = pixels[inside]

    def walk(self) -> Iterator[Keyframe | int]:
        """Yield each whole keyframe, and the position of each whole frame, up to the index."""
        while (position := self.file.position) < self.file.size:
            kind = self.file.read(1)[0]
            self.file.position = position
            if kind == KEYFRAME_CHUNK:
                yield self.keyframe()
            elif kind in (INDEX_CHUNK, ord("d")):  # MATLAB's writer leaves the kind byte out.
                return
            else:
                self.skip_patches(self.frame_header()[1])
                yield position


def paste(file: InputFile, canvas: Image, x: int, y: int, width: int, height: int) -> None:
    """Read one patch onto the canvas. It may hang over the edge, but must begin inside."""
    if x > canvas.shape[1] or y > canvas.shape[0] or width * height > _MAX_OVERLAP * canvas.size:
        raise BadChunkError
    patch = np.frombuffer(file.read(width * height), np.uint8).reshape(height, width)
    target = canvas[y : y + height, x : x + width]
    target[:] = patch[: target.shape[0], : target.shape[1]]


def read_index(file: InputFile, depth: int = 0) -> Any:
    """Nested dictionaries of StoredArray. The arrays themselves stay on disk."""
    marker = file.read(1)
    if marker == b"a":
        size = file.unpack("<xI")[0]
        file.skip(size)
        return StoredArray(file.position - size, size)
    if marker != b"d" or depth == _INDEX_DEPTH:
        raise BadChunkError
    entries = {}
    for _ in range(file.read(1)[0]):
        key = file.read(file.unpack("<H")[0])
        entries[key] = read_index(file, depth + 1)
    return entries


class IndexedPositions:
    """One table of the index, as its `loc` column."""

    def __init__(self, file: InputFile, table: Any) -> None:
        self._file = file
        match table:
            case {b"loc": StoredArray() as positions, b"timestamp": StoredArray() as times}:
                self._start, self._count = positions.position, times.size // 8
                self._times_start = times.position
                # The type letter cannot tell: `l` is 4 or 8 bytes, by the writer's computer.
                if positions.size not in (4 * self._count, 8 * self._count):
                    raise BadChunkError
                self._width = positions.size // max(self._count, 1)
            case dict() if not table:
                self._count = 0
            case _:
                raise BadChunkError

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> int:
        self._file.position = self._start + index * self._width
        return int.from_bytes(self._file.read(self._width), "little")

    def has_time(self, index: int, time_s: float) -> bool:
        self._file.position = self._times_start + index * 8
        (listed_s,) = self._file.unpack("<d")
        return listed_s == time_s or (math.isnan(listed_s) and math.isnan(time_s))
