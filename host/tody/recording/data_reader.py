"""Reads data.h5 as it is stored. It uses h5py, because PyTables unpickles attributes on sight.

HDF5 has checksums of the rows, and none of the columns' layout, of its index of rows or of the
description. The recording's own checksums cover those.
"""

import json
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tody.errors import TodyError
from tody.formats.hdf5 import checked_filters, find_dataset
from tody.recording import schema
from tody.recording.schema import Rows

_PIECE_BYTES = 4 << 20
_CACHE_BYTES = 1 << 20


class DataReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._datasets: dict[str, h5py.Dataset] = {}
        with ExitStack() as on_failure, self._reading("its description"):
            self._file = on_failure.enter_context(h5py.File(path, "r", rdcc_nbytes=_CACHE_BYTES))
            schema.check_version(int(self._file.attrs["format_version"]), path)
            self.description = self._read_description()
            self.row_counts: dict[str, int] = dict(self.description["rows"])
            self._checksums: dict[str, int] = dict(self.description["crc32"])
            on_failure.pop_all()

    def read(self, name: str, start: int, stop: int) -> Rows:
        with self._reading(f"the table {name}"):
            rows = self._read(name, start, stop)
            if len(rows) == self.row_counts[name]:
                self._verify(
                    name, zlib.crc32(rows.view("u1").data, schema.columns_crc32(rows.dtype))
                )
            return rows

    def pieces(self, name: str) -> Iterator[Rows]:
        """The last piece comes only if the whole table was right."""
        with self._reading(f"the table {name}"):
            dtype, count = _packed(self._dataset(name).dtype), self.row_counts[name]
            crc, step = schema.columns_crc32(dtype), max(1, _PIECE_BYTES // dtype.itemsize)
            for start in range(0, max(count, 1), step):
                rows = self._read(name, start, min(start + step, count))
                crc = zlib.crc32(rows.view("u1").data, crc)
                if start + step >= count:
                    self._verify(name, crc)
                if count:
                    yield rows

    def close(self) -> None:
        self._datasets.clear()
        self._file.close()

    def _read_description(self) -> dict[str, Any]:
        stored = self._file["description"]
        if stored.dtype.kind != "S" or stored.nbytes > self._file.id.get_filesize():
            raise ValueError("it is no text")
        text = bytes(stored[()])
        if zlib.crc32(text) != self._file.attrs["description_crc32"]:
            raise ValueError("it has changed")
        return dict(json.loads(text))

    def _dataset(self, name: str) -> h5py.Dataset:
        if not self._file:
            raise TodyError("The recording is closed. Read it within its `with` block.")
        if name not in self._datasets:
            dataset = find_dataset(self._file, name)
            if dataset is None or dataset.shape != (self.row_counts[name],):
                raise ValueError(f"it should have {self.row_counts[name]} rows")
            checked_filters(dataset)
            schema.check_plain(dataset.dtype)
            if dataset.id.get_type().get_size() != _packed(dataset.dtype).itemsize:
                raise ValueError("its columns are not known")
            self._datasets[name] = dataset
        return self._datasets[name]

    def _read(self, name: str, start: int, stop: int) -> Rows:
        """In the file's own type, so that the bytes are those that were written."""
        dataset = self._dataset(name)
        rows = np.zeros(max(0, stop - start), _packed(dataset.dtype))
        if len(rows):
            space = dataset.id.get_space()
            space.select_hyperslab((start,), rows.shape)
            dataset.id.read(h5py.h5s.create_simple(rows.shape), space, rows, dataset.id.get_type())
        return rows

    def _verify(self, name: str, crc: int) -> None:
        if crc != self._checksums[name]:
            raise ValueError("it has changed since it was sealed")

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except PermissionError as error:
            raise TodyError(f"{self._path} may not be read. Change its permissions.") from error
        except BlockingIOError as error:
            raise TodyError(f"Another program has {self._path} open to write. Close it.") from error
        except (
            OSError,
            ArithmeticError,
            AttributeError,
            LookupError,
            RuntimeError,
            TypeError,
            ValueError,
        ) as error:
            cause = " ".join(str(error).split())[:160]
            raise TodyError(
                f"{self._path} is damaged or not Tody's: cannot read {what} ({cause}). "
                "Restore it from a copy."
            ) from error


@lru_cache(64)
def _packed(dtype: np.dtype[np.void]) -> np.dtype[np.void]:
    """Without h5py's marks, which other libraries stumble over."""
    return np.dtype([(name, dtype[name].base.str, dtype[name].shape) for name in dtype.names or ()])
