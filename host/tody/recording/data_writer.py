"""Writes data.h5 with PyTables, in memory that does not depend on the tables' length."""

import json
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tables

from tody.recording import schema
from tody.recording.schema import Rows

_CHUNK_BYTES = 64 << 10
# PyTables would keep 32 MB for each table.
_BUFFERS = {"chunk_cache_size": 4 * _CHUNK_BYTES, "io_buffer_size": 4 * _CHUNK_BYTES}
# Filters that every HDF5 reader has.
_FILTERS = tables.Filters(complevel=1, complib="zlib", shuffle=True, fletcher32=True)


class DataWriter:
    def __init__(self, file: tables.File) -> None:
        self._file = file
        self.tables: dict[str, tables.Table] = {}
        self._checksums: dict[str, int] = {}

    def append(self, name: str, rows: Rows) -> None:
        if name not in self.tables:
            group, _, leaf = f"/{name}".rpartition("/")
            chunk_rows = max(1, _CHUNK_BYTES // rows.itemsize)
            self.tables[name] = self._file.create_table(
                group or "/", leaf, rows.dtype, chunkshape=chunk_rows, createparents=True
            )
            self._checksums[name] = schema.columns_crc32(rows.dtype)
        self.tables[name].append(rows)
        self._checksums[name] = zlib.crc32(rows.tobytes(), self._checksums[name])

    def finish(self, description: dict[str, Any]) -> None:
        """Store the description, having added each table's length and checksum to it."""
        description["rows"] = {name: len(self.tables[name]) for name in sorted(self.tables)}
        description["crc32"] = dict(sorted(self._checksums.items()))
        text = json.dumps(description, indent=1).encode()
        self._file.create_array("/", "description", np.bytes_(text))
        self._file.root._v_attrs.description_crc32 = np.int64(zlib.crc32(text))
        self._file.root._v_attrs.format_version = np.int64(schema.FORMAT_VERSION)


@contextmanager
def writing_data(path: Path) -> Iterator[DataWriter]:
    try:
        with (
            warnings.catch_warnings(),
            tables.open_file(str(path), "w", filters=_FILTERS, **_BUFFERS) as file,
        ):
            warnings.simplefilter("ignore", tables.NaturalNameWarning)
            warnings.simplefilter("ignore", tables.PerformanceWarning)
            yield DataWriter(file)
    except tables.HDF5ExtError as error:
        raise OSError(None, "the disk refused the data") from error
