"""Gzip files: random access in bounded memory, and writing that survives a crash."""

import struct
import zlib
from bisect import bisect_right
from dataclasses import dataclass, replace
from pathlib import Path

from tody.errors import TodyError
from tody.formats.binary import InputFile, OutputFile
from tody.formats.pixels import Image

_GZIP_WINDOW_BITS = 31
_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"  # Deflate; no name, date or system.
_EMPTY_LAST_BLOCK = b"\x03\0"
_CRC_POLYNOMIAL = 0xEDB88320
_INPUT_STEP_BYTES = 1 << 15
_OUTPUT_STEP_BYTES = 1 << 20
_MAX_CHECKPOINTS = 128  # Each holds about 70 kB.
# Deflate reaches 1,032 to 1 on nothing but one repeated byte. Footage stays far below this.
_BOMB_RATIO = 900
_BOMB_BYTES = 1 << 28


@dataclass
class _Cursor:
    inflater: "zlib._Decompress"
    packed_position: int = 0
    position: int = 0

    def copy(self) -> "_Cursor":
        return replace(self, inflater=self.inflater.copy())


class GzipInputFile(InputFile):
    """The unpacked content. Its size is unknown, and taken as endless, until measure()."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = 1 << 62
        self._cursor = _Cursor(zlib.decompressobj(_GZIP_WINDOW_BITS))
        self._checkpoints = [self._cursor.copy()]

    def measure(self) -> str | None:
        """Unpack everything once, noting places to resume from. Return what damage was met."""
        self._cursor = cursor = self._checkpoints[0].copy()
        spacing = _OUTPUT_STEP_BYTES
        try:
            while self._inflate(_OUTPUT_STEP_BYTES):
                if cursor.position > max(_BOMB_BYTES, _BOMB_RATIO * cursor.packed_position):
                    raise TodyError(
                        f"It unpacks to over {_BOMB_RATIO} times its size, as a gzip bomb does. "
                        "If it is a real movie, unpack it with gunzip."
                    )
                if cursor.position >= self._checkpoints[-1].position + spacing:
                    self._checkpoints.append(cursor.copy())
                if len(self._checkpoints) > _MAX_CHECKPOINTS:
                    del self._checkpoints[1::2]
                    spacing *= 2
            damage = None if cursor.inflater.eof else "the gzip stream is cut short"
            self._file.seek(cursor.packed_position)
            if not damage and self._file.read(_INPUT_STEP_BYTES).strip(b"\0"):
                damage = "the gzip stream is followed by bytes that are not gzip"
        except zlib.error:
            damage = "the gzip stream is corrupt, so any frame may be wrong"
        self.size = max(cursor.position, self.position)
        self._cursor = self._checkpoints[0].copy()
        return damage

    def read(self, size: int) -> bytes:
        self.skip(size)
        start = self.position - size
        after = bisect_right(self._checkpoints, start, key=lambda cursor: cursor.position)
        if not self._checkpoints[after - 1].position <= self._cursor.position <= start:
            self._cursor = self._checkpoints[after - 1].copy()
        while self._cursor.position < start:
            self._inflate_some(start)
        parts = []
        while self._cursor.position < self.position:
            parts.append(self._inflate_some(self.position))
        return b"".join(parts)

    def read_into(self, image: Image) -> None:
        image.data.cast("B")[:] = self.read(image.nbytes)

    def _inflate_some(self, end: int) -> bytes:
        try:
            data = self._inflate(min(end - self._cursor.position, _OUTPUT_STEP_BYTES))
        except zlib.error:
            raise TodyError("It is not valid gzip data. Check the file and its name.") from None
        if not data:
            raise EOFError
        return data

    def _inflate(self, max_bytes: int) -> bytes:
        """Return the next bytes of the content, or none at its end."""
        cursor = self._cursor
        while True:
            self._file.seek(cursor.packed_position)
            packed = self._file.read(_INPUT_STEP_BYTES)
            if cursor.inflater.eof:
                # Parallel compressors join several streams; zeros are padding.
                if not packed.startswith(b"\x1f\x8b"):
                    return b""
                cursor.inflater = zlib.decompressobj(_GZIP_WINDOW_BITS)
            inflater = cursor.inflater
            data = inflater.decompress(packed, max_bytes)
            left = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            cursor.packed_position += len(packed) - len(left)
            cursor.position += len(data)
            if data or not packed:
                return data


class GzipOutputFile(OutputFile):
    """One gzip stream, readable up to its last append() even if it is never ended.

    The header is left unpacked, so that end() can replace it. Braid needs that: it takes a
    movie whose header counts no frames for empty.
    """

    def __init__(self, path: Path, header: bytes) -> None:
        stored_block = struct.pack("<BHH", 0, len(header), len(header) ^ 0xFFFF)
        super().__init__(path, _GZIP_HEADER, stored_block, header)
        self._header_position = self.size - len(header)
        self._deflater = zlib.compressobj(level=1, wbits=-zlib.MAX_WBITS)
        self._body_crc = self._body_bytes = 0

    def append_packed(self, *parts: bytes | memoryview) -> None:
        packed = [self._deflater.compress(part) for part in parts]
        self.append(b"".join([*packed, self._deflater.flush(zlib.Z_SYNC_FLUSH)]))
        for part in parts:
            self._body_crc = zlib.crc32(part, self._body_crc)
            self._body_bytes += memoryview(part).nbytes

    def end(self, header: bytes) -> None:
        self.patch(self._header_position, header)
        crc = _crc_moved_on(zlib.crc32(header), self._body_bytes) ^ self._body_crc
        content_bytes = (len(header) + self._body_bytes) % (1 << 32)
        self.append(_EMPTY_LAST_BLOCK + struct.pack("<II", crc, content_bytes))


def _crc_moved_on(crc: int, size: int) -> int:
    """What a CRC-32 adds to that of `size` later bytes: crc times x^(8 size), over GF(2)."""
    power = 1 << 23  # x^8, in gzip's reversed order of bits.
    while size:
        if size & 1:
            crc = _multiply(crc, power)
        power, size = _multiply(power, power), size >> 1
    return crc


def _multiply(left: int, right: int) -> int:
    product = 0
    for bit in reversed(range(32)):
        if left >> bit & 1:
            product ^= right
        right = right >> 1 ^ (_CRC_POLYNOMIAL if right & 1 else 0)
    return product
