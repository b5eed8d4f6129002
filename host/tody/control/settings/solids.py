"""The shapes of 3D zones in the rig file, in metres."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from tody.control.settings.values import OneOrMore
from tody.settings import Settings

# No arena is larger, so the limit catches most numbers that were meant as millimetres.
Metres = Annotated[float, Field(ge=-100, le=100, strict=True)]
Radius = Annotated[float, Field(gt=0, le=100, strict=True)]
Span = tuple[Metres, Metres]
_PlaceOrSpan = Annotated[tuple[Metres, ...], Field(min_length=1, max_length=2), OneOrMore]


class BoxSettings(Settings):
    """A box along the axes of the calibration."""

    x: Span
    """Its two ends along x."""
    y: Span
    """Its two ends along y."""
    z: Span
    """Its two ends along z."""

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if any(low == high for low, high in (self.x, self.y, self.z)):
            raise ValueError("has no volume: give each of x, y and z two different ends")
        return self


class SphereSettings(Settings):
    """A sphere."""

    x: Metres
    """The centre along x."""
    y: Metres
    """The centre along y."""
    z: Metres
    """The centre along z."""
    radius: Radius
    """The radius."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        if isinstance(value, dict) and {"center", "centre"} & set(value):
            raise ValueError("write the centre as x = 0, y = 0, z = 0.1")
        if not isinstance(value, list):
            return value
        if len(value) != 4:
            raise ValueError("write [x, y, z, radius] or { x = 0, y = 0, z = 0.1, radius = 0.05 }")
        return dict(zip(("x", "y", "z", "radius"), value, strict=True))


class CylinderSettings(Settings):
    """A cylinder. It lies along the one axis that is given as `[from, to]`."""

    x: _PlaceOrSpan
    """The centre along x, or its two ends."""
    y: _PlaceOrSpan
    """The centre along y, or its two ends."""
    z: _PlaceOrSpan
    """The centre along z, or its two ends."""
    radius: Radius
    """The radius."""

    @model_validator(mode="after")
    def _has_one_axis(self) -> Self:
        spans = [at for at in (self.x, self.y, self.z) if len(at) == 2]
        if len(spans) != 1 or spans[0][0] == spans[0][1]:
            raise ValueError("needs two different ends along one axis, such as z = [0, 0.3]")
        return self
