"""What a camera's stream needs to know of the pulses, and what it reports."""

from enum import StrEnum
from typing import NamedTuple, Protocol

from tody.cameras.camera import Frame
from tody.clock import HostTime


class PulseTimes(Protocol):
    """One pulse train on the host's clock."""

    @property
    def period_ns(self) -> int:
        """The nominal period, right to within 1%."""

    @property
    def pulses(self) -> int | None:
        """How many pulses there are in all, once that is known."""

    def time_of(self, pulse: int) -> HostTime: ...


class Reason(StrEnum):
    """Why a pulse has no frame, as far as is known."""

    NOT_READY = "the camera was not ready"
    IGNORED = "the trigger was ignored, or the buffers were full"
    LOST = "the frame was lost on the way"
    INCOMPLETE = "the frame was incomplete"
    UNPLUGGED = "the camera was disconnected"
    NO_FRAME = "no frame arrived"


class PulseFrame(NamedTuple):
    """The fate of a pulse that has a frame. The number never changes afterwards."""

    frame: Frame
    pulse: int
    certain: bool
    doubt: str
    """Why `pulse` is only the best guess; empty if it is certain."""
    exposure_host_ns: int
    """The start of the exposure."""
    bound_ns: int
    """It covers every pulse that an uncertain frame may belong to."""
    newest: bool = True
    """False if a later frame is already in memory, so that control should skip this one."""


class MissedPulses(NamedTuple):
    """The fate of pulses that have no frame."""

    first_pulse: int
    count: int  # type: ignore[assignment]
    reason: Reason


class Verdict(NamedTuple):
    """Later evidence: set `certain` thus for the frames already given to these pulses."""

    first_pulse: int
    count: int  # type: ignore[assignment]
    certain: bool
    reason: str


class StrayFrame(NamedTuple):
    """A frame that no pulse exposed, and that is therefore left out."""

    reason: str


class CameraWarning(NamedTuple):
    """Which camera, which frames, and what to do."""

    message: str


Finding = PulseFrame | MissedPulses | Verdict | StrayFrame
CameraEvent = PulseFrame | MissedPulses | Verdict | CameraWarning
