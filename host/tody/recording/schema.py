"""The names, tables and columns of a recording. docs/recording.md explains each of them."""

import re
import zlib
from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tody.errors import TodyError

FORMAT_VERSION = 1
DATA_FILE = "data.h5"
JOURNAL_FILE = "journal.tody"
KEPT_JOURNAL_FILE = "journal.tody.incomplete"
"""Stays beside data.h5 for as long as that lacks the rows of a node."""

Rows = NDArray[np.void]

UNKNOWN = -1
"""In an integer column: there is no such value. Float columns use NaN."""
NO_BOUND_NS = 10**18
"""The bound of a time that later evidence put in doubt."""

CUT_SHORT = "the recording was cut short"
ROWS_LOST = "the rows about it were lost"


class Verdict(IntEnum):
    """What became known about a run of pulses of one camera, apart from their frames."""

    NO_FRAME = 0
    DOUBTED = 1
    CONFIRMED = 2
    NOT_STORED = 3
    GUESSED = 4
    """The frame was uncertain when it came. DOUBTED and CONFIRMED are later evidence."""


def _columns(**types: Any) -> np.dtype[np.void]:
    return np.dtype(list(types.items()))


_NAME, _CAUSE, _REASON = "S32", "S96", "S160"

# What every row that comes from a frame begins with.
OF_FRAME = {"pulse": "<i8", "device_ticks": "<i8", "exposure_bound_ns": "<i8", "certain": "u1"}

CLOCK_QUERIES = _columns(
    sent_host_ns="<i8",
    device_ticks="<i8",
    received_host_ns="<i8",
    request_wire_ns="<i8",
    reply_wire_ns="<i8",
)
UTC = _columns(host_ns="<i8", unix_ns="<i8")
TRIGGER_REPORTS = _columns(pulses="<i8", last_pulse_ticks="<i8", running="u1", stretched="<i8")
PULSES = _columns(pulse="<i8", device_ticks="<i8")
FRAMES = _columns(
    **OF_FRAME,
    arrival_host_ns="<i8",
    camera_frame_id="<i8",
    camera_timestamp_ns="<i8",
)
VERDICTS = _columns(first_pulse="<i8", count="<i8", verdict="u1", reason=_REASON)
STORED = _columns(pulse="<i8", movie_part="<i4", movie_frame="<i8", unix_s="<f8", crc32="<i8")
DETECTIONS = _columns(
    **OF_FRAME,
    x_px="<f4",
    y_px="<f4",
    area_px="<f4",
    orientation_rad="<f4",
    eccentricity="<f4",
    marker=_NAME,
)
OBJECT = _columns(
    **OF_FRAME,
    found="u1",
    x="<f4",
    y="<f4",
    x_px="<f4",
    y_px="<f4",
    heading_rad="<f4",
    orientation_rad="<f4",
    speed="<f4",
    acceleration="<f4",
    velocity_x="<f4",
    velocity_y="<f4",
    predicted_s="<f4",
)
ZONE_EVENTS = _columns(**OF_FRAME, source=_NAME, zone=_NAME, object=_NAME, entered="u1")
ACTIONS = _columns(
    **OF_FRAME,
    source=_NAME,
    cause=_CAUSE,
    kind="S16",
    output=_NAME,
    delay_s="<f8",
    action_id="<i8",
    written_host_ns="<i8",
    processing_s="<f8",
    edge_ticks="<i8",
    latency_s="<f8",
    outcome=_REASON,
)
_OF_CHANGE = {"action_id": "<i8", "cause": _NAME, "late": "u1"}
OUTPUT_EDGES = _columns(device_ticks="<i8", channel="u1", level="u1", **_OF_CHANGE)
DAC_CHANGES = _columns(device_ticks="<i8", channel="u1", value="<u2", **_OF_CHANGE)
INPUT_EDGES = _columns(device_ticks="<i8", channel="u1", level="u1", exact="u1")
LOSSES = _columns(host_ns="<i8", stream=_CAUSE, count="<i8", reason=_REASON)
LOG = _columns(host_ns="<i8", level="S8", message="S1024")


def check_version(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise TodyError(
            f"{path} is of recording format {version}, and this Tody reads up to "
            f"{FORMAT_VERSION}. Upgrade Tody."
        )


def known(value: int | None) -> int:
    return value if value is not None and 0 <= value < 2**63 else UNKNOWN


def ledger_columns(reason_bytes: int) -> np.dtype[np.void]:
    flags = dict.fromkeys(("recorded", "received", "certain"), "u1")
    place = {"movie_part": "<i4", "movie_frame": "<i8"}
    return _columns(pulse="<i8", **flags, **place, reason=f"S{reason_bytes}")


def analog_columns(channels: Sequence[int]) -> np.dtype[np.void]:
    return _columns(scan="<i8", device_ticks="<i8", **{f"ch{n}": "<u2" for n in channels})


def crop_columns(shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.dtype[np.void]:
    return _columns(**OF_FRAME, x0_px="<i4", y0_px="<i4", image=(dtype, shape))


def plugin_columns(own: np.dtype[np.void]) -> np.dtype[np.void]:
    # HDF5 has no truth values that every reader understands, and a table has one byte order.
    fields = {
        name: ("u1", own[name].shape) if own[name].base.kind == "b" else own[name]
        for name in own.names or ()
    }
    return _columns(**OF_FRAME, **fields).newbyteorder("<")


def movie_file_name(camera: str, movie_format: str, part: int) -> str:
    suffix = movie_format if movie_format in ("fmf", "ufmf") else "mkv"
    return f"{camera}.{part:04d}.{suffix}" if part else f"{camera}.{suffix}"


def is_table_name(name: str) -> bool:
    return re.fullmatch(r"[A-Za-z][\w-]*(/[A-Za-z][\w-]*){0,2}", name) is not None


def check_plain(dtype: np.dtype[np.void]) -> None:
    """A table has nothing in it but numbers and bytes."""
    kinds = {dtype[name].base.kind for name in dtype.names or ()}
    if not (dtype.itemsize and kinds and kinds <= set("iufS")):
        raise ValueError("it is no plain table")


def columns_crc32(dtype: np.dtype[np.void]) -> int:
    """Where a table's checksum starts, before the bytes of its rows."""
    fields = (dtype.fields or {}).items()
    return zlib.crc32(" ".join(f"{name}:{f[0].base.str}@{f[1]}" for name, f in fields).encode())
