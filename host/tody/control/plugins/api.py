"""What the author of a plugin works with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from tody.settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from tody.control.plugins.frame import PluginFrame
    from tody.tracking import ObjectState
    from tody.vision import Detection


class Parameters(Settings):
    """The base of a plugin's parameters: annotated fields, checked like the rest of the rig."""


@dataclass(frozen=True, kw_only=True)
class Drawing:
    """What to draw over the image, in pixels. A point with a NaN is left out."""

    points: ArrayLike = ()
    """Points (x, y)."""
    lines: Sequence[ArrayLike] = ()
    """Lines, each through two or more points (x, y)."""


class Plugin:
    """Your own code in the loop. Its three methods run on a thread of its own."""

    Parameters: ClassVar[type[Settings]] = Parameters
    """Declares what `parameters` in the rig file may hold."""
    columns: ClassVar[Mapping[str, Any]] = {}
    """Declares its table: for each name a number type, or (type, length) for an array."""
    parameters: Any
    """The checked values. They are there from `start` on."""

    def start(self) -> None:
        """Do what is slow, such as loading a model. The rig arms when this has returned."""

    def process_frame(self, frame: PluginFrame) -> Drawing | None:
        """Look at one frame, and act through its methods."""
        raise NotImplementedError

    def close(self) -> None:
        """Tidy up, at the end of the run or after an exception."""


class PluginInput(NamedTuple):
    """One frame, as the rig hands it over. The rig must not change the image afterwards."""

    camera: str
    image: NDArray[Any]
    pixel_format: str
    pulse: int
    device_time_s: float
    exposure_host_ns: int
    certain: bool
    detections: Sequence[Detection]
    objects: Mapping[str, ObjectState]
    exposure_bound_ns: int = 0
