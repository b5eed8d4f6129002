"""What the page needs of anything that it plays."""

from abc import ABC, abstractmethod

from tody.web.outlines import Outlines
from tody.web.scene import Model, PlayedScene

TRAIL_FRAMES = 60


class Reel(Model):
    """The frames of one camera."""

    frames: int
    frame_rate_hz: float | None
    triggered: bool = False
    """Its frame numbers are the board's pulses."""


class Contents(Model):
    cameras: dict[str, Reel]
    warnings: list[str]
    space: Outlines | None = None
    """Given if it was tracked in 3D."""


class Playback(ABC):
    """Use it from one thread, and only with the cameras and frames of its `contents`."""

    contents: Contents

    @property
    def is_outdated(self) -> bool:
        """Its files have been replaced since it was opened."""
        return False

    @abstractmethod
    def scene(self, camera: str, frame: int) -> PlayedScene: ...

    @abstractmethod
    def jpeg(self, camera: str, frame: int) -> bytes: ...

    @abstractmethod
    def close(self) -> None: ...
