"""Zones in an image or in space, and one object's comings and goings in one of them."""

from collections.abc import Sequence
from itertools import pairwise
from math import dist, hypot
from operator import attrgetter
from typing import Any, Protocol

from tody.control.settings.zones import Point, ShapeSettings, ZoneSettings


class _Area(Protocol):
    def contains(self, x: float, y: float) -> bool: ...

    def distance(self, x: float, y: float) -> float:
        """From a point outside."""


class _Rectangle:
    def __init__(self, corner: Point, opposite: Point) -> None:
        self._left, self._right = sorted((corner[0], opposite[0]))
        self._top, self._bottom = sorted((corner[1], opposite[1]))

    def contains(self, x: float, y: float) -> bool:
        return self._left < x < self._right and self._top < y < self._bottom

    def distance(self, x: float, y: float) -> float:
        return hypot(
            max(self._left - x, 0, x - self._right), max(self._top - y, 0, y - self._bottom)
        )


class _Circle:
    def __init__(self, centre: Point, radius: float) -> None:
        self._x, self._y = centre
        self._radius = radius

    def contains(self, x: float, y: float) -> bool:
        return hypot(x - self._x, y - self._y) <= self._radius

    def distance(self, x: float, y: float) -> float:
        return hypot(x - self._x, y - self._y) - self._radius


class _Line:
    def __init__(self, points: Sequence[Point]) -> None:
        self._segments = [(a, b) for a, b in pairwise(points) if a != b]

    def distance(self, x: float, y: float) -> float:
        return min(_distance_to_segment(x, y, a, b) for a, b in self._segments)

    def is_crossed(self, start: Point, end: Point) -> bool:
        # A point exactly on the line belongs to one side, so that a step onto it and a step
        # off it are one crossing.
        return any(
            (_side(a, b, start) > 0) != (_side(a, b, end) > 0)
            and _side(start, end, a) * _side(start, end, b) <= 0
            for a, b in self._segments
        )


class _Polygon(_Line):
    def __init__(self, corners: Sequence[Point]) -> None:
        super().__init__([*corners, corners[0]])

    def contains(self, x: float, y: float) -> bool:
        inside = False
        for (ax, ay), (bx, by) in self._segments:
            if (ay > y) != (by > y) and x < ax + (y - ay) * (bx - ax) / (by - ay):
                inside = not inside
        return inside


def _side(a: Point, b: Point, point: Point) -> float:
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


def _distance_to_segment(x: float, y: float, a: Point, b: Point) -> float:
    length = hypot(b[0] - a[0], b[1] - a[1])
    unit_x, unit_y = (b[0] - a[0]) / length, (b[1] - a[1]) / length
    along = min(max((x - a[0]) * unit_x + (y - a[1]) * unit_y, 0), length)
    return hypot(x - a[0] - along * unit_x, y - a[1] - along * unit_y)


class Zone:
    """The union of a zone's shapes, in pixels."""

    locate = attrgetter("x_px", "y_px")

    def __init__(self, settings: ZoneSettings, width_px: int, height_px: int) -> None:
        self._hysteresis_px = settings.hysteresis_px
        self._areas: list[_Area] = []
        self._lines: list[_Line] = []
        scale = (width_px, height_px) if settings.units == "fraction" else (1, 1)
        self._extremes: list[Point] = []
        for shape in (settings, *settings.shapes):
            self._add(shape, *scale)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, top, right and bottom."""
        xs, ys = zip(*self._extremes, strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    def _add(self, shape: ShapeSettings, scale_x: float, scale_y: float) -> None:
        def scaled(*points: Point) -> list[Point]:
            pixels = [(x * scale_x, y * scale_y) for x, y in points]
            self._extremes += pixels
            return pixels

        if box := shape.rectangle:
            self._areas.append(_Rectangle(*scaled(*zip(box.x, box.y, strict=True))))
        if circle := shape.circle:
            through = circle.through or (circle.x + (circle.radius or 0), circle.y)
            centre, rim = scaled((circle.x, circle.y), through)
            radius = dist(centre, rim)
            self._areas.append(_Circle(centre, radius))
            self._extremes += [(centre[0] + r, centre[1] + r) for r in (-radius, radius)]
        if shape.polygon:
            self._areas.append(_Polygon(scaled(*shape.polygon)))
        if shape.line:
            self._lines.append(_Line(scaled(*shape.line)))

    def contains(self, point: Point) -> bool:
        return any(area.contains(*point) for area in self._areas)

    def is_near(self, point: Point) -> bool:
        """Whether a point outside is within the hysteresis."""
        if not self._hysteresis_px:
            return False
        shapes: list[_Area | _Line] = [*self._areas, *self._lines]
        return any(shape.distance(*point) < self._hysteresis_px for shape in shapes)

    def is_crossed(self, start: Point, end: Point) -> bool:
        return bool(self._lines) and any(line.is_crossed(start, end) for line in self._lines)


class _Solid:
    """Along each axis it has two ends, or else a centre around which it is round."""

    def __init__(self, axes: Sequence[Sequence[float]], radius_m: float = 0.0) -> None:
        self._ends = [(axis, min(at), max(at)) for axis, at in enumerate(axes) if len(at) == 2]
        self._centre = [(axis, at[0]) for axis, at in enumerate(axes) if len(at) == 1]
        self._radius_m = radius_m

    def distance_m(self, point: Sequence[float]) -> float:
        """0 inside and on the surface."""
        radial_m = hypot(*[point[axis] - at for axis, at in self._centre]) - self._radius_m
        beyond = [max(low - point[axis], 0, point[axis] - high) for axis, low, high in self._ends]
        return hypot(max(radial_m, 0), *beyond)


class Zone3D:
    """The union of a zone's solids, in metres."""

    locate = attrgetter("x", "y", "z")

    def __init__(self, settings: ZoneSettings) -> None:
        self._hysteresis_m = settings.hysteresis_m
        self._solids: list[_Solid] = []
        for shape in (settings, *settings.shapes):
            if box := shape.box:
                self._solids.append(_Solid((box.x, box.y, box.z)))
            if ball := shape.sphere:
                self._solids.append(_Solid(((ball.x,), (ball.y,), (ball.z,)), ball.radius))
            if tube := shape.cylinder:
                self._solids.append(_Solid((tube.x, tube.y, tube.z), tube.radius))

    def contains(self, point: Sequence[float]) -> bool:
        return any(not solid.distance_m(point) for solid in self._solids)

    def is_near(self, point: Sequence[float]) -> bool:
        return any(solid.distance_m(point) < self._hysteresis_m for solid in self._solids)

    def is_crossed(self, start: Sequence[float], end: Sequence[float]) -> bool:
        return False


class Presence:
    """Where one object stands with one zone.

    Being lost is neither leaving nor entering: an object that is found again where it vanished
    causes no event.
    """

    def __init__(self, zone: Zone | Zone3D) -> None:
        self.zone = zone
        self._previous: Any = None
        self._zone_is_new = False
        self._stays = False
        self.inside: bool | None = None
        self.entered = False
        self.left = False

    def move(self, zone: Zone | Zone3D, point: Any) -> None:
        """Change the zone under the object, which thereby neither enters nor leaves it."""
        self.zone, self._zone_is_new, self._previous, self._stays = zone, True, None, False
        self.update(point)

    def update(self, point: Any) -> None:
        """Take the next position, from the zone's `locate`, or None when the object is lost."""
        previous, self._previous = self._previous, point
        if point is None:
            self.inside = None
            self.entered = self.left = False
            return
        zone, stayed = self.zone, self._stays
        contained = zone.contains(point)
        crossed = previous is not None and zone.is_crossed(previous, point)
        self._stays = contained or ((stayed or crossed) and zone.is_near(point))
        # A clean jump over a line is inside for this frame, and both enters and leaves.
        self.inside = self._stays or crossed
        self.entered = self.inside and not stayed and not self._zone_is_new
        self._zone_is_new = False
        self.left = (stayed or crossed) and not self._stays
