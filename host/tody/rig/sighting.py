"""What the daemon needs of a camera, wherever that camera is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from tody.cameras.camera import CameraInfo, Frame
from tody.control import CameraView
from tody.formats.pixels import Image
from tody.recording.recorder import Recorder
from tody.rig.settings import RigCameraSettings
from tody.rig.timebase import PulseTrain, Timebase
from tody.vision import Detection

BackgroundAction = Literal["take", "clear", "freeze", "unfreeze"]
DetectorImage = Literal["background", "threshold"]


class Sighting(NamedTuple):
    """What one camera saw at one pulse. Its first four fields begin each of its recorded rows."""

    pulse: int
    device_ticks: int
    exposure_bound_ns: int
    certain: bool
    camera: str
    exposure_host_ns: int
    arrival_host_ns: int
    detections: Sequence[Detection]
    superseded: bool = False
    """A free-running camera has a newer frame already, so control skips this one."""
    frame: Frame | None = None
    """None if the image is on another computer."""


@dataclass(frozen=True)
class RunContext:
    """What all parts of one run share."""

    timebase: Timebase
    recorder: Recorder
    warn: Callable[[str], None]
    first_pulse: int = 0
    """Above 0 for a camera that joins a run which is under way."""


@dataclass
class FrameCounts:
    frames: int = 0
    missing: int = 0
    uncertain: int = 0
    unstored: int = 0
    connected: bool = True


class CameraRun(Protocol):
    """One camera during one run. The methods are called in the order in which they stand."""

    fault: str | None
    """Why it cannot go on. This ends the run."""

    def counts(self) -> FrameCounts: ...

    def discard(self) -> None:
        """In place of all that follows, if the run never begins."""

    def start(self, train: PulseTrain | None) -> None: ...

    def trigger(self, host_ns: int) -> None:
        """Any thread: a pulse, for a camera with no trigger wire."""

    def start_movie(self, time_s: float) -> None:
        """Any thread, without waiting: a rule has started the recording."""

    def finish(self) -> None:
        """The last pulse is made, and the train knows their number. This does not wait."""

    def join(self) -> None:
        """Wait for the last sighting."""

    def close(self) -> None:
        """Give the recorder whatever it still lacks."""


class CameraSource(Protocol):
    """One camera for as long as the rig is open."""

    name: str
    info: CameraInfo
    view: CameraView

    def prime(self) -> None: ...

    def describe(self) -> dict[str, object]: ...

    def prepare(self, context: RunContext, on_sighting: Callable[[Sighting], None]) -> CameraRun:
        """Try the movie and arm the camera, or raise TodyError."""

    def latest_frame(self) -> tuple[int, Frame] | None:
        """The newest frame, with its pulse."""

    def detector_image(self, kind: DetectorImage) -> Image | None: ...

    def background(self, action: BackgroundAction) -> None: ...

    def adjust(self, settings: RigCameraSettings) -> None:
        """Apply a new exposure, gain or detector table while running."""

    def close(self) -> None: ...
