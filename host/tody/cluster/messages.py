"""What a daemon and a node say to each other: JSON, and packed numbers for frames.

Only equal versions talk, so all of this may change, but for what lets them refuse each other:
the keys ALIVE and CLOCK, and the form of a refusal.
"""

import io
import struct
from importlib.metadata import version
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, NonNegativeInt, PositiveInt, StringConstraints

from tody.cameras.camera import CameraInfo
from tody.control import CameraView
from tody.formats.pixels import Image
from tody.recording import schema
from tody.rig.sighting import BackgroundAction, DetectorImage, FrameCounts
from tody.settings import Name
from tody.vision import Detection

VERSION = version("tody")

ALIVE = "tody/alive/{node}/{boot}/{version}"
"""A node's liveliness token. `boot` is new for each start of `tody node`."""
CLOCK = "tody/clock/{node}/{boot}"
SIGHTINGS = "tody/sightings/{node}"
ASK = "tody/ask/{node}/{boot}/{what}"

FRAMES = np.dtype([*schema.FRAMES.descr, ("arrival_bound_ns", "<i8")])
"""The table of a remote camera's frames. Their arrival was read on another clock."""

FolderName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_-]{0,127}$")]


class Flight(BaseModel):
    """What a synthetic camera of a 3D rig films."""

    calibration_xml: str
    animals: int
    seed: int


class CameraOrder(BaseModel):
    tables: dict[str, Any]
    """A rig file's tables with only this camera, its objects and the trigger."""
    flight: Flight | None = None


class Train(BaseModel):
    start_ticks: int
    period_ticks: tuple[PositiveInt, PositiveInt]
    pulses: int | None


class RunOrder(BaseModel):
    name: FolderName
    """Its folder on this node. It differs between nodes, which may share a disk."""
    number: int
    """Marks this run's sightings."""
    clock: str
    """The clock whose ticks it counts."""
    stores: bool
    unix_minus_host_ns: int
    origin_ticks: int | None = None
    """None until the run has begun."""
    train: Train | None = None
    movie_start_s: float | None = None
    finished: bool = False


class Orders(BaseModel):
    """All that a node should be doing. A node that missed some, or restarted, needs only these."""

    rig: str = ""
    """New each time that the rig is opened, and its cameras must be opened anew."""
    alone_s: float = 0.0
    cameras: dict[Name, CameraOrder] = {}
    run: RunOrder | None = None


class Sync(BaseModel):
    orders: Orders | None
    """None if they have not changed."""
    known: dict[Name, CameraInfo] = {}
    """What the cameras were so far. A restarted node must find the same ones."""
    next_pulses: dict[Name, int] = {}
    """For each camera, one more than the last that the daemon has heard of."""


class CameraReport(BaseModel):
    info: CameraInfo
    view: CameraView
    description: dict[str, Any]
    counts: FrameCounts


class Report(BaseModel):
    cameras: dict[Name, CameraReport]
    journal: FolderName | None
    warnings: list[str]


class ClockAnswer(BaseModel):
    """The daemon's clocks at one moment."""

    clock: str
    """New each time that the board is opened, since its ticks may then begin again."""
    host_ns: int
    unix_ns: int
    clocks_within_ns: int | None
    tick_hz: PositiveInt
    device_ticks: int
    bound_ticks: int


class Look(BaseModel):
    camera: Name
    kind: DetectorImage | None


class Background(BaseModel):
    camera: Name
    action: BackgroundAction


class End(BaseModel):
    """End this run if it still goes on, and say what there is of it."""

    run: FolderName
    pulses: int | None
    crashed: bool


class Holdings(BaseModel):
    folder: str
    journal_bytes: dict[FolderName, int]
    movie_frames: dict[str, int]
    """After a crash of either computer, what each movie file really holds."""


class Read(BaseModel):
    run: FolderName
    journal: FolderName
    offset_bytes: NonNegativeInt


class Seen(NamedTuple):
    """A sighting on its way. Its times are on the board's and the daemon's clocks."""

    run: int
    camera: str
    superseded: bool
    frame: tuple[int, ...]
    """A row of FRAMES."""
    detections: list[Detection]


_SEEN = struct.Struct("<Q33p?qqq?qqqq")
_DETECTION = struct.Struct("<5d33p")
_PICTURE = struct.Struct("<q32p")


def pack_seen(seen: Seen) -> bytes:
    head = _SEEN.pack(seen.run, seen.camera.encode(), seen.superseded, *seen.frame)
    return head + b"".join(_DETECTION.pack(*d[:5], d.marker.encode()) for d in seen.detections)


def unpack_seen(data: bytes) -> Seen:
    head = _SEEN.unpack_from(data)
    rows = _DETECTION.iter_unpack(data[_SEEN.size :])
    detections = [Detection._make((*row[:5], row[5].decode())) for row in rows]
    return Seen(head[0], head[1].decode(), head[2], head[3:], detections)


def pack_picture(pulse: int, pixel_format: str, image: Image) -> bytes:
    file = io.BytesIO()
    file.write(_PICTURE.pack(pulse, pixel_format.encode()))
    np.save(file, image, allow_pickle=False)
    return file.getvalue()


def unpack_picture(data: bytes) -> tuple[int, str, Image]:
    file = io.BytesIO(data)
    pulse, pixel_format = _PICTURE.unpack(file.read(_PICTURE.size))
    return pulse, pixel_format.decode(), np.load(file, allow_pickle=False)
