"""The [zones.NAME] table of the rig file, and the shapes of zones in an image."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tody.control.settings.solids import BoxSettings, CylinderSettings, SphereSettings
from tody.control.settings.values import NotNegative, Positive, given_keys
from tody.settings import Name, Settings

_FLAT_SHAPES = ("rectangle", "circle", "polygon", "line")
_SOLIDS = ("box", "sphere", "cylinder")

Coordinate = Annotated[float, Field(ge=-100_000, le=100_000, strict=True)]
Point = tuple[Coordinate, Coordinate]


class RectangleSettings(Settings):
    """An upright rectangle, without its border."""

    x: Point
    """The left and right edges."""
    y: Point
    """The top and bottom edges."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        """Accept `[x0, y0, x1, y1]`, as masks are written."""
        if not isinstance(value, list):
            return value
        if len(value) != 4:
            raise ValueError("write [x0, y0, x1, y1] or { x = [left, right], y = [top, bottom] }")
        return {"x": value[0::2], "y": value[1::2]}

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if self.x[0] == self.x[1] or self.y[0] == self.y[1]:
            raise ValueError("has no area: write x = [left, right], y = [top, bottom]")
        return self


class CircleSettings(Settings):
    """A circle, with its border."""

    x: Coordinate
    """The centre, from the left."""
    y: Coordinate
    """The centre, from the top."""
    radius: Positive | None = None
    """The radius. As a fraction, it is one of the image's width."""
    through: Point | None = None
    """In place of the radius: a point `[x, y]` on the circle."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        """Accept `[x, y, radius]`, as masks are written."""
        if isinstance(value, dict) and {"center", "centre"} & set(value):
            raise ValueError("write the centre as x = 320, y = 240")
        if not isinstance(value, list):
            return value
        if len(value) != 3:
            raise ValueError("write [x, y, radius] or { x = 320, y = 240, radius = 50 }")
        return dict(zip(("x", "y", "radius"), value, strict=True))

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if (self.radius is None) == (self.through is None) or self.through == (self.x, self.y):
            raise ValueError("needs either a radius, or a point other than its centre as through")
        return self


class ShapeSettings(Settings):
    """A part of a zone."""

    rectangle: RectangleSettings | None = None
    """A rectangle: `{ x = [left, right], y = [top, bottom] }`, or `[x0, y0, x1, y1]`."""
    circle: CircleSettings | None = None
    """A circle: `{ x = 320, y = 240, radius = 50 }`, or `[x, y, radius]`."""
    polygon: Annotated[tuple[Point, ...], Field(min_length=3, max_length=1000)] | None = None
    """The corners of a polygon, in order: `[[x, y], [x, y], [x, y]]`."""
    line: Annotated[tuple[Point, ...], Field(min_length=2, max_length=1000)] | None = None
    """A line through two or more points. To cross it between two frames is to enter the zone."""
    box: BoxSettings | None = None
    """In 3D, in metres: `{ x = [-0.1, 0.1], y = [-0.1, 0.1], z = [0, 0.3] }`."""
    sphere: SphereSettings | None = None
    """In 3D, in metres: `{ x = 0, y = 0, z = 0.1, radius = 0.05 }`, or `[x, y, z, radius]`."""
    cylinder: CylinderSettings | None = None
    """In 3D, in metres: `{ x = 0, y = 0, z = [0, 0.3], radius = 0.05 }`."""

    @model_validator(mode="after")
    def _is_a_shape(self) -> Self:
        if not given_keys(self, *_FLAT_SHAPES, *_SOLIDS) and not self._has_parts():
            raise ValueError(
                "needs a rectangle, circle, polygon or line, or a box, sphere or cylinder"
            )
        if self.polygon and len(set(self.polygon)) < 3:
            raise ValueError("a polygon needs three different corners")
        if self.line and len(set(self.line)) < 2:
            raise ValueError("a line needs two different points")
        return self

    def _has_parts(self) -> bool:
        return False


class ZoneSettings(ShapeSettings):
    """A named part of one camera's image, or of space: the union of all its shapes."""

    shapes: tuple[ShapeSettings, ...] = ()
    """Further shapes: `[{ circle = ... }, { circle = ... }]`."""
    camera: Name | None = None
    """Whose image it lies in. Needed when the rig has several cameras."""
    units: Literal["px", "fraction"] = "px"
    """Pixels from the top left corner, or fractions of the image's width and height."""
    hysteresis_px: NotNegative = 0.0
    """How far outside the zone an animal must get before it has left."""
    hysteresis_m: NotNegative = 0.0
    """The same for a 3D zone."""

    @property
    def is_3d(self) -> bool:
        return self._has(*_SOLIDS)

    def _has(self, *kinds: str) -> bool:
        return any(given_keys(shape, *kinds) for shape in (self, *self.shapes))

    def _has_parts(self) -> bool:
        return bool(self.shapes)

    @model_validator(mode="after")
    def _is_2d_or_3d(self) -> Self:
        if self.is_3d and self._has(*_FLAT_SHAPES):
            raise ValueError("mixes 2D and 3D shapes: make two zones")
        if self.is_3d and (extra := given_keys(self, "camera", "units", "hysteresis_px")):
            raise ValueError(f"a 3D zone is in metres and in no camera, so it takes no {extra[0]}")
        if self.hysteresis_m and not self.is_3d:
            raise ValueError("hysteresis_m is for 3D zones: use hysteresis_px")
        return self
