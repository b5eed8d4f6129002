"""The append-only, checksummed file that holds a recording until it is sealed.

A record is a mark, a CRC-32, a length, a channel and a payload. Channel 0 carries JSON notes;
every other channel carries the packed rows of the table that a note has declared for it.
"""

import json
import mmap
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tody.errors import TodyError
from tody.recording.schema import Rows, check_plain, is_table_name

SIGNATURE = b"TODY JOURNAL\n"
_MARK = b"\xf3TDY"
_CHECK = struct.Struct("<4sI")
_BODY = struct.Struct("<IH")
_NOTES = 0
_MAX_PAYLOAD_BYTES = 1 << 26


class Note(NamedTuple):
    kind: str
    content: dict[str, Any]


class TableRows(NamedTuple):
    table: str
    rows: Rows


class Damage(NamedTuple):
    """Bytes that are no whole record. At the very end they are the usual trace of a crash."""

    offset_bytes: int
    length_bytes: int
    at_end: bool


def encode_note(kind: str, content: dict[str, Any]) -> bytes:
    return _encode(_NOTES, json.dumps([kind, content]).encode())


def encode_declaration(channel: int, table: str, dtype: np.dtype[np.void]) -> bytes:
    return encode_note("table", {"channel": channel, "name": table, "columns": dtype.descr})


def encode_rows(channel: int, rows: Rows) -> bytes:
    step = _MAX_PAYLOAD_BYTES // rows.itemsize
    return b"".join(
        _encode(channel, rows[start : start + step].tobytes())
        for start in range(0, len(rows), step)
    )


def _encode(channel: int, payload: bytes) -> bytes:
    body = _BODY.pack(len(payload), channel) + payload
    return _CHECK.pack(_MARK, zlib.crc32(body)) + body


def read_journal(path: Path, size_bytes: int | None = None) -> Iterator[Note | TableRows | Damage]:
    """Yield every whole record, stepping over damage. A table first appears with no rows.

    With `size_bytes`, the journal is read as it was when it had that size.
    """
    tables: dict[int, TableRows] = {}
    for record in _read_records(path, path.stat().st_size if size_bytes is None else size_bytes):
        if isinstance(record, Damage):
            yield record
            continue
        offset_bytes, channel, payload = record
        try:
            if channel != _NOTES:
                table, empty = tables[channel]
                yield TableRows(table, np.frombuffer(payload, empty.dtype))
                continue
            kind, content = json.loads(payload)
            if kind != "table":
                yield Note(kind, dict(content))
            elif is_table_name(content["name"]):
                empty = np.empty(0, _declared_dtype(content["columns"]))
                tables[content["channel"]] = TableRows(content["name"], empty)
                yield tables[content["channel"]]
        except (KeyError, TypeError, ValueError):
            yield Damage(offset_bytes, _CHECK.size + _BODY.size + len(payload), at_end=False)


def _declared_dtype(columns: list[list[Any]]) -> np.dtype[np.void]:
    dtype = np.dtype([(name, kind, *map(tuple, shape)) for name, kind, *shape in columns])
    check_plain(dtype)
    return dtype


def _read_records(path: Path, size_bytes: int) -> Iterator[tuple[int, int, bytes] | Damage]:
    with path.open("rb") as file:
        start = file.read(len(SIGNATURE))
        if len(start) < len(SIGNATURE):
            return
        # A journal of which nothing reached the disk is all zeros after a power cut.
        if not SIGNATURE.startswith(start.rstrip(b"\0")):
            raise TodyError(f"{path} is not a Tody journal. Check the path.")
        offset = whole_until = len(SIGNATURE)
        while offset < size_bytes:
            file.seek(offset)
            head = file.read(_CHECK.size + _BODY.size)
            if len(head) == _CHECK.size + _BODY.size and head.startswith(_MARK):
                length, channel = _BODY.unpack_from(head, _CHECK.size)
                fits = length <= _MAX_PAYLOAD_BYTES and offset + len(head) + length <= size_bytes
                payload = file.read(length) if fits else b""
                crc = zlib.crc32(payload, zlib.crc32(head[_CHECK.size :]))
                if fits and crc == _CHECK.unpack_from(head)[1]:
                    if offset > whole_until:
                        yield Damage(whole_until, offset - whole_until, at_end=False)
                    yield offset, channel, payload
                    offset = whole_until = offset + len(head) + length
                    continue
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                offset = content.find(_MARK, offset + 1)
            if offset < 0:
                break
        if size_bytes > whole_until:
            yield Damage(whole_until, size_bytes - whole_until, at_end=True)
