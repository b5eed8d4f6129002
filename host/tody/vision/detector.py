"""What every detector takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from tody.errors import TodyError
from tody.vision.settings import DetectorSettings

Image = NDArray[Any]
_Kind = TypeVar("_Kind")


class Detection(NamedTuple):
    """One blob. (0, 0) is the centre of the top left pixel, and y grows downward."""

    x_px: float
    """Its centre, from the left."""
    y_px: float
    """Its centre, from the top."""
    area_px: float
    """Its size in pixels."""
    orientation_rad: float
    """The long axis, from +x towards +y, between -pi/2 and pi/2."""
    eccentricity: float
    """Of the ellipse with the same moments: 0 for a disc, near 1 for a line."""
    marker: str = ""
    """The marker's name, if a detector of markers found it."""


class Detector(ABC):
    """Turns the frames of one camera into detections.

    One thread at a time may use it. Only `foreground` and `background` are safe from others.
    """

    wants_colour = False
    """Whether images are RGB. Otherwise they are 2-D, uint8 or uint16."""
    unlit_frames = 0
    """How many frames were too dark or too bright, beside the background, to be searched."""

    def __init__(self, width: int, height: int) -> None:
        self._shape = (height, width, 3) if self.wants_colour else (height, width)

    @abstractmethod
    def prime(self, images: Sequence[Image]) -> None:
        """Compile the kernels and make the automatic choices from sample frames, if any."""

    @abstractmethod
    def detect(self, image: Image) -> list[Detection]:
        """Find the animals or markers, the most convincing first."""

    def maintain(self, image: Image) -> None:  # noqa: B027
        """Do the upkeep for the frame last given to `detect`, once nothing waits for it."""

    @abstractmethod
    def reconfigure(self, settings: DetectorSettings) -> None:
        """Use other settings of the same kind from the next frame on. An error changes nothing."""

    @abstractmethod
    def foreground(self, image: Image) -> Image:
        """For display: 255 where a pixel passes the threshold or a colour range, and else 0.

        Like `background`, it is called from other threads, and must change nothing.
        """

    @property
    def background(self) -> Image | None:
        """A copy of the background, if the detector has one."""
        return None

    @property
    @abstractmethod
    def choices(self) -> dict[str, Any]:
        """The values in use, whether given or chosen, ready for JSON."""

    def _checked(self, image: Image) -> Image:
        """The kernels do not check their indices, so no other size may reach them."""
        if image.shape != self._shape:
            raise TodyError(
                f"The detector expects images of shape {self._shape} and got {image.shape}. "
                "Check the camera's region and pixel format."
            )
        # Numba would compile anew for an array that is read-only or has gaps.
        return image if image.flags.carray else image.copy()

    @staticmethod
    def _of_kind(settings: DetectorSettings, kind: type[_Kind]) -> _Kind:
        if not isinstance(settings, kind):
            raise TodyError(
                f"A running detector cannot become one of kind {settings.kind}. Restart."
            )
        return settings


def crop_around(image: Image, detection: Detection, size_px: int) -> tuple[Image, int, int]:
    """Return a copy of the square around a detection, and its corner (x0, y0).

    At the border the square moves inward, so that every crop has the same size.
    """
    height, width = image.shape[:2]
    x0 = max(0, min(round(detection.x_px - (size_px - 1) / 2), width - size_px))
    y0 = max(0, min(round(detection.y_px - (size_px - 1) / 2), height - size_px))
    return image[y0 : y0 + size_px, x0 : x0 + size_px].copy(), x0, y0
