"""Binary files: reading that never trusts a length, and appending that is all or nothing."""

import math
import os
import struct
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tody.errors import TodyError
from tody.formats.pixels import Image

_SPOOL_MEMORY_BYTES = 1 << 16


class InputFile:
    """Reads at any position. Raises EOFError for bytes that are not there."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb")
        self.size = os.fstat(self._file.fileno()).st_size
        self.position = 0

    def skip(self, size: int) -> None:
        if not 0 <= self.position <= self.size - size:
            raise EOFError
        self.position += size

    def read(self, size: int) -> bytes:
        self.skip(size)
        self._file.seek(self.position - size)
        data = self._file.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def read_into(self, image: Image) -> None:
        self.skip(image.nbytes)
        self._file.seek(self.position - image.nbytes)
        if self._file.readinto(image.data) < image.nbytes:
            raise EOFError

    def unpack(self, fields: str) -> tuple[Any, ...]:
        return struct.unpack(fields, self.read(struct.calcsize(fields)))

    def read_array(self, shape: tuple[int, ...], dtype: np.dtype[Any] | str) -> Image:
        if math.prod(shape) * np.dtype(dtype).itemsize > self.size - self.position:
            raise EOFError
        array = np.empty(shape, dtype)
        self.read_into(array)
        return array

    def close(self) -> None:
        self._file.close()


class OutputFile:
    """A new file without a buffer: what append() has returned from survives a crash."""

    def __init__(self, path: Path, *header: bytes) -> None:
        self._path = path
        try:
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise TodyError(f"{path} exists already. Choose another name.") from None
        except OSError as error:
            raise TodyError(f"Cannot create {path}: {error.strerror}. Check the folder.") from error
        self.size = 0
        try:
            self.append(*header)
        except OSError as error:
            raise self.abandon(error.strerror) from error

    def abandon(self, reason: str | None) -> TodyError:
        """Remove a file that could not be started, and return the error to raise."""
        self.close()
        self._path.unlink()
        return TodyError(f"Cannot start {self._path}: {reason}. Use another disk or format.")

    def append(self, *parts: bytes | memoryview) -> None:
        try:
            self.size += sum(map(self._write_all, parts))
        except OSError:
            self.cut(self.size)
            raise

    def patch(self, position: int, data: bytes) -> None:
        self._file.seek(position)
        self._write_all(data)
        self.size = max(self.size, position + len(data))
        self._file.seek(self.size)

    def cut(self, size: int) -> None:
        """Go back to an earlier size. Readers cope with the leftover if the disk refuses."""
        self.size = size
        with suppress(OSError):
            self._file.seek(size)
            self._file.truncate()

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _write_all(self, data: bytes | memoryview) -> int:
        view = memoryview(data).cast("B")
        done = 0
        while done < len(view):
            done += self._file.write(view[done:])
        return done


class Spool:
    """A growing column of numbers, kept in a temporary file so that memory stays flat."""

    def __init__(self, type_letter: str, folder: Path | None = None) -> None:
        self._item = struct.Struct(f"<{type_letter}")
        where = None if folder is None else str(folder)
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES, dir=where)  # noqa: SIM115
        self.size = 0

    def __len__(self) -> int:
        return self.size // self._item.size

    def append(self, value: float) -> None:
        """Add a value. All appending comes before any reading."""
        self.size += self._file.write(self._item.pack(value))

    def __getitem__(self, index: int) -> Any:
        self._file.seek(index * self._item.size)
        return self._item.unpack(self._file.read(self._item.size))[0]

    def as_array(self) -> Image:
        """All values, which outlive close(). A long column is read from the disk as it is used."""
        self._file.seek(0)
        if self.size <= _SPOOL_MEMORY_BYTES:
            return np.frombuffer(bytearray(self._file.read()), self._item.format)
        return np.asarray(np.memmap(self._file, self._item.format))

    def copy_to(self, output: OutputFile) -> None:
        self._file.seek(0)
        while block := self._file.read(_SPOOL_MEMORY_BYTES):
            output.append(block)

    def close(self) -> None:
        with suppress(OSError):  # A full disk cannot take the buffer, which nobody needs now.
            self._file.close()
