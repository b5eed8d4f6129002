"""The interface that every back end implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Self

from tody.errors import TodyError
from tody.formats.pixels import Image, pixel_layout

_MAX_BUFFER_BYTES = 512 << 20


class CameraLostError(TodyError):
    """The camera was unplugged, or stopped answering."""


@dataclass(slots=True, eq=False)
class Frame:
    """One picture from a camera."""

    image: Image
    """The pixels, which are the receiver's to keep: never a buffer that is used again."""
    pixel_format: str
    """The same as in the camera's `info`."""
    arrival_host_ns: int
    """`time.monotonic_ns()` once the frame was in memory."""
    _: KW_ONLY
    camera_frame_id: int | None = None
    """The camera's count of the frames that it took. It may start anywhere, and wrap."""
    camera_timestamp_ns: int | None = None
    """The start or the end of the exposure, on the camera's own clock."""
    complete: bool = True
    """False if part of it was lost on the way. The image then means nothing."""


@dataclass(frozen=True, slots=True)
class CameraInfo:
    """A camera as it is set up."""

    width: int
    """Of every frame, in pixels."""
    height: int
    """Of every frame, in pixels."""
    pixel_format: str
    """Of every frame, such as `MONO8`."""
    _: KW_ONLY
    model: str
    """The maker's name for it."""
    serial: str
    """It tells this camera from others when it is opened again."""
    triggered: bool
    """True if the board's pulses expose the frames; False if the camera keeps its own pace."""
    exposure_s: float = 0.0
    """Zero if it is not known."""
    frame_rate_hz: float | None = None
    """The camera's own pace, or the rate at which a movie was filmed."""
    max_rate_hz: float | None = None
    """The fastest triggers that the camera says it can follow."""
    wired: bool = True
    """False if the camera has no trigger wire, and must be told of each pulse by trigger()."""
    software_trigger: bool = False
    """True if the exposure begins some time after trigger() is called, not at the pulse."""

    def __post_init__(self) -> None:
        if self.software_trigger:
            object.__setattr__(self, "wired", False)


class FoundCamera(NamedTuple):
    """A camera that is plugged in."""

    serial: str
    """What `serial` must be in the rig file to open it."""
    model: str
    """The maker's name for it."""


Snapshot = tuple[Frame, int]
"""A frame that was asked for by software, and the host's time just before that."""


class Camera(ABC):
    """A source of frames. One thread uses it, but any thread may call trigger().

    A back end's constructor takes the camera's table of the rig file, whose keys are attributes,
    and raises TodyError if it cannot honour them. Once open, any method raises CameraLostError if
    the camera is gone.
    """

    info: CameraInfo
    """The constructor sets it."""

    @classmethod
    def find(cls) -> list[FoundCamera]:
        """The cameras that are plugged in. Raises TodyError that says what to install."""
        return []

    @abstractmethod
    def start(self) -> None:
        """Begin to take frames, keeping none from before."""

    @abstractmethod
    def grab(self, timeout_s: float) -> Frame | None:
        """The oldest frame that waits, or else the next to come within the timeout."""

    @abstractmethod
    def stop(self) -> None:
        """Take no more frames until start(). It may be called while stopped."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the camera. It never raises, and may be called twice."""

    def snapshots(self, count: int) -> list[tuple[Frame, int]]:
        """While stopped, take frames one at a time by software trigger, if the camera can.

        Each comes with `time.monotonic_ns()` from just before its trigger.
        """
        return []

    def read_clock_ns(self) -> int | None:
        """The present time on the clock that stamps the frames, if the camera can tell it."""
        return None

    def adjust(self, *, exposure_s: float | None = None, gain_db: float | None = None) -> None:
        """Change those that are not None, even while running, and bring `info` up to date."""
        raise TodyError(
            f"A {self.info.model} camera cannot be adjusted while it is open. "
            "Change the rig file and start again."
        )

    def trigger(self, host_ns: int) -> None:  # noqa: B027
        """Be told of a pulse at this `time.monotonic_ns()`. A wired camera ignores it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def is_same_camera(one: CameraInfo, other: CameraInfo) -> bool:
    """Whether one recording can hold the frames of both."""
    keys = ("width", "height", "pixel_format", "serial", "triggered")
    return all(getattr(one, key) == getattr(other, key) for key in keys)


def buffer_count(info: CameraInfo, wanted: int) -> int:
    """How many frames to set memory aside for."""
    frame_bytes = pixel_layout(info.pixel_format).frame_bytes(info.width, info.height)
    return max(2, min(wanted, _MAX_BUFFER_BYTES // frame_bytes))


def choose_camera(found: Sequence[FoundCamera], serial: str | None, backend: str) -> int:
    """The index of the camera with this serial number, or of the only one."""
    serials = [camera.serial for camera in found]
    if serial in serials:
        return serials.index(serial)
    if serial is None and len(found) == 1:
        return 0
    listing = ", ".join(f"{camera.serial} ({camera.model})" for camera in found)
    if serial is None and found:
        raise TodyError(f"There are several {backend} cameras. Set serial to one of: {listing}.")
    which = "" if serial is None else f" with serial {serial}"
    advice = f"Set serial to one of: {listing}." if found else "Check its cable and its power."
    raise TodyError(f"No {backend} camera{which} is connected. {advice}")
