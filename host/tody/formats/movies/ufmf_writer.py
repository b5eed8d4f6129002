"""Writes UFMF version 3, with every pixel of every frame within a stated tolerance.

Each frame is compared with the very background that a reader will use, and whatever differs by
more than the tolerance is stored. So the quality of the background changes the file's size, but
can neither lose an animal nor leave a ghost.
"""

import math
import struct
from pathlib import Path

import numpy as np

from tody.errors import TodyError
from tody.formats.binary import OutputFile, Spool
from tody.formats.movies.base import MAX_SIDE_PX, MovieWriter
from tody.formats.movies.ufmf_chunks import FRAME_CHUNK, INDEX_CHUNK, KEYFRAME_CHUNK, MAGIC
from tody.formats.movies.ufmf_kernels import (
    PATCH_HEADER_BYTES,
    learn_background,
    pack_patches,
    pack_whole,
)
from tody.formats.pixels import Image

DEFAULT_TOLERANCE = 12  # Four standard deviations of a noisy 8-bit camera.
_FRAMES_PER_UPDATE = 8
_FRAME_START = struct.Struct("<Bd")
_INDEX_POSITION_AT = 8
_MAX_ARRAY_BYTES = (1 << 32) - 1


class _IndexTable:
    def __init__(self, folder: Path) -> None:
        # Beside the movie, because the system's temporary folder is often in memory.
        self._columns = {b"loc": Spool("q", folder), b"timestamp": Spool("d", folder)}
        self.positions, self._times_s = self._columns.values()

    def add(self, position: int, time_s: float) -> None:
        self.positions.append(position)
        self._times_s.append(time_s)

    def write_to(self, file: OutputFile) -> None:
        columns = self._columns if self.positions else {}
        file.append(_dictionary(len(columns)))
        for (name, column), letter in zip(columns.items(), (b"q", b"d"), strict=False):
            file.append(_key(name), struct.pack("<ccI", b"a", letter, column.size))
            column.copy_to(file)

    def close(self) -> None:
        for column in self._columns.values():
            column.close()


class UfmfWriter(MovieWriter):
    def __init__(
        self, path: Path, width: int, height: int, pixel_format: str, *, tolerance: int | None
    ) -> None:
        super().__init__(path, width, height, pixel_format)
        self._tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
        if not 0 <= self._tolerance <= 255:
            raise TodyError(f"The tolerance must be 0 to 255 gray levels, not {tolerance}.")
        self.fidelity = f"every pixel within {self._tolerance} gray levels"
        # Motmot reads colour images as rows of bytes, and counts their widths so.
        row_bytes = width * self._layout.channels
        if self._layout.dtype != np.uint8 or self._layout.bits_per_pixel % 8:
            raise TodyError(
                f"UFMF cannot hold {self._layout.name}. Use FMF, or the pixel format MONO8."
            )
        if row_bytes > MAX_SIDE_PX:
            raise TodyError(f"UFMF cannot hold rows of over {MAX_SIDE_PX} bytes. Use FMF.")
        shape = (height, row_bytes)
        self._mean = np.zeros(shape, np.uint16)
        self._streaks, self._learned, self._stored = np.zeros((3, *shape), np.uint8)
        chunk_bytes = _FRAME_START.size + 2 + PATCH_HEADER_BYTES + height * row_bytes
        self._chunk = np.zeros(chunk_bytes, np.uint8)
        self._patches = self._chunk[_FRAME_START.size :]
        self._stored_time_s = self._latest_time_s = math.nan
        self._wasted_bytes = 0
        self._intact = True
        self._frames = _IndexTable(path.parent)
        self._keyframes = {name: _IndexTable(path.parent) for name in (b"frame0", b"mean")}
        coding = self._layout.name.encode()
        self._file = OutputFile(
            path, MAGIC, struct.pack("<IQHHB", 3, 0, row_bytes, height, len(coding)), coding
        )

    def _write(self, image: Image, time_s: float) -> None:
        self._intact = False
        image = image.reshape(self._stored.shape)
        if not self.frames_written:
            self._start_background(image, time_s)
        elif self.frames_written % _FRAMES_PER_UPDATE == 0:
            self._update_background(image, time_s)
        # Readers choose the background by time, which fails for a time before the current one's.
        only_background = len(self._keyframes[b"mean"].positions) == 1
        if time_s >= self._stored_time_s or (only_background and math.isnan(time_s)):
            size = pack_patches(image, self._stored, self._tolerance, self._patches)
        else:
            size = pack_whole(image, self._patches)
        _FRAME_START.pack_into(self._chunk.data, 0, FRAME_CHUNK, time_s)
        self._frames.add(self._file.size, time_s)
        self._file.append(self._chunk.data[: _FRAME_START.size + size])
        self.frames_written += 1
        if time_s > self._latest_time_s:
            self._latest_time_s = time_s
        self._intact = True

    def _start_background(self, image: Image, time_s: float) -> None:
        self._mean[:] = image.astype(np.uint16) << 8
        self._latest_time_s = -math.inf
        self._write_keyframe(b"frame0", image, time_s)
        self._write_keyframe(b"mean", image, time_s)

    def _update_background(self, image: Image, time_s: float) -> None:
        """Store the learned background once going without it has cost as much as it does."""
        learn_background(image, self._tolerance, self._mean, self._streaks, self._learned)
        size_now = pack_patches(image, self._stored, self._tolerance, self._patches)
        size_learned = pack_patches(image, self._learned, self._tolerance, self._patches)
        saving = (size_now - size_learned) * _FRAMES_PER_UPDATE
        self._wasted_bytes = max(0, self._wasted_bytes + saving)
        # A background must be later than every frame so far, or readers would apply it to them.
        if self._wasted_bytes > image.size and time_s > self._latest_time_s:
            self._write_keyframe(b"mean", self._learned, time_s)

    def _write_keyframe(self, name: bytes, image: Image, time_s: float) -> None:
        height, row_bytes = image.shape
        self._keyframes[name].add(self._file.size, time_s)
        self._file.append(
            bytes([KEYFRAME_CHUNK, len(name)]) + name,
            struct.pack("<cHHd", b"B", row_bytes, height, time_s),
            image.data,
        )
        self._stored[:] = image
        self._stored_time_s, self._wasted_bytes = time_s, 0

    def _finish(self) -> None:
        end = self._file.size
        try:
            # Without an index the file is as after a crash, and readers scan it.
            if self._intact and self._frames.positions.size <= _MAX_ARRAY_BYTES:
                self._write_index()
                self._file.patch(_INDEX_POSITION_AT, struct.pack("<Q", end + 1))
        except OSError:
            self._file.cut(end)
            raise
        finally:
            for table in (self._frames, *self._keyframes.values()):
                table.close()

    def _write_index(self) -> None:
        self._file.append(bytes([INDEX_CHUNK]), _dictionary(2), _key(b"frame"))
        self._frames.write_to(self._file)
        keyframes = self._keyframes if self.frames_written else {}
        self._file.append(_key(b"keyframe"), _dictionary(len(keyframes)))
        for name, table in keyframes.items():
            self._file.append(_key(name))
            table.write_to(self._file)


def _dictionary(entries: int) -> bytes:
    return b"d" + bytes([entries])


def _key(name: bytes) -> bytes:
    return struct.pack("<H", len(name)) + name
