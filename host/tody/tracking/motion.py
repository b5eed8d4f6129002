"""Velocity, acceleration and heading of one object, from its positions in device time."""

from math import atan2, cos, exp, hypot, isnan, nan, pi, radians, remainder, sin, sqrt, tau
from typing import NamedTuple

from tody.tracking.settings import ObjectSettings

# Across a longer gap, the change of position says little about the present velocity.
_LONGEST_GAP_S = 0.5


class ObjectState(NamedTuple):
    """One object in one frame. What is not known is NaN, and while it is lost, everything is.

    Angles run from +x towards +y, which is clockwise in the image.
    """

    name: str
    """Its name in the rig file."""
    found: bool
    """Whether it was seen in this frame."""
    x: float = nan
    """From the left, in its units."""
    y: float = nan
    """From the top, in its units."""
    x_px: float = nan
    """From the left, in pixels."""
    y_px: float = nan
    """From the top, in pixels."""
    heading_rad: float = nan
    """Where its front points, between -pi and pi."""
    orientation_rad: float = nan
    """Its long axis, between -pi/2 and pi/2."""
    speed: float = nan
    """In its units per second."""
    acceleration: float = nan
    """The rate of change of speed: negative when it slows down."""
    velocity_x: float = nan
    """To the right, in its units per second."""
    velocity_y: float = nan
    """Downward, in its units per second."""
    area_px: float = nan
    """Its size in pixels."""
    eccentricity: float = nan
    """0 for a disc, near 1 for a line."""
    predicted_s: float = 0.0
    """How far the position was moved ahead of the exposure."""


class Motion:
    """Filters the successive sightings of one object. Positions are in pixels."""

    def __init__(self, name: str, settings: ObjectSettings) -> None:
        self.lost = ObjectState(name, False)
        self.x_px = self.y_px = self.area_px = self.seen_s = nan
        self._name = name
        self._scale = settings.units_per_px
        self._smoothing_s = settings.smoothing_s
        self._predict = settings.predict
        self._heading_offset_rad = radians(settings.heading_offset_deg)
        self._vx = self._vy = self._speed = self._acceleration = self._interval_s = nan
        self._heading_rad = nan
        self._forward_px = 0.0
        self._knows_front = False
        self._is_marked = bool(settings.markers)
        self.was_found = False

    def expected_px(self, time_s: float) -> tuple[float, float]:
        """Where it should be at `time_s`. A lost object coasts briefly and is then held."""
        if isnan(self._vx):
            return self.x_px, self.y_px
        ahead_s = min(time_s - self.seen_s, 3 * self._interval_s)
        return self.x_px + self._vx * ahead_s, self.y_px + self._vy * ahead_s

    def miss(self) -> ObjectState:
        self.was_found = False
        return self.lost

    def see(
        self,
        blob: tuple[float, ...],
        time_s: float,
        latency_s: float,
        heading_rad: float | None = None,
    ) -> ObjectState:
        """Take a sighting whose first five values are those of a Detection."""
        x, y, area, orientation, eccentricity = blob[:5]
        interval_s = time_s - self.seen_s
        if interval_s > 0 and (self.was_found or interval_s <= _LONGEST_GAP_S):
            self._follow((x - self.x_px) / interval_s, (y - self.y_px) / interval_s, interval_s)
        elif interval_s != 0:
            self._vx = self._vy = self._speed = self._acceleration = self._heading_rad = nan
        if heading_rad is None:
            heading_rad = self._front(x - self.x_px, y - self.y_px, area, orientation, eccentricity)
        self.x_px, self.y_px, self.area_px, self.seen_s = x, y, area, time_s
        self.was_found = True

        ahead_s = 0.0
        if self._predict and not isnan(self._vx):
            ahead_s = latency_s
            x += self._vx * ahead_s
            y += self._vy * ahead_s
        scale = self._scale
        return ObjectState(
            self._name,
            True,
            x * scale,
            y * scale,
            x,
            y,
            remainder(heading_rad + self._heading_offset_rad, tau),
            orientation,
            self._speed * scale,
            self._acceleration * scale,
            self._vx * scale,
            self._vy * scale,
            area,
            eccentricity,
            ahead_s,
        )

    def _follow(self, vx: float, vy: float, interval_s: float) -> None:
        self._interval_s = interval_s
        if isnan(self._vx):
            self._vx, self._vy, self._speed = vx, vy, hypot(vx, vy)
            return
        gain = 1 - exp(-interval_s / self._smoothing_s) if self._smoothing_s else 1.0
        self._vx += gain * (vx - self._vx)
        self._vy += gain * (vy - self._vy)
        speed = hypot(self._vx, self._vy)
        acceleration = (speed - self._speed) / interval_s
        self._speed = speed
        if isnan(self._acceleration):
            self._acceleration = acceleration
        else:
            self._acceleration += gain * (acceleration - self._acceleration)

    def _front(self, dx: float, dy: float, area: float, axis: float, eccentricity: float) -> float:
        """Choose the end of the long axis towards which the animal has lately travelled."""
        size_px = sqrt(area)
        # Below this the sides differ by less than 15%, and the axis is mostly noise.
        if self._is_marked or not eccentricity > 0.5:
            if self._speed > size_px:
                self._heading_rad, self._knows_front = atan2(self._vy, self._vx), True
            return self._heading_rad if self._knows_front else nan
        if isnan(self._heading_rad):
            self._heading_rad, self._forward_px, self._knows_front = axis, 0.0, False
            return nan
        heading = axis if cos(axis - self._heading_rad) >= 0 else axis + pi
        forward_px = self._forward_px + dx * cos(heading) + dy * sin(heading)
        if forward_px < -size_px / 4:
            heading, forward_px = heading + pi, -forward_px
        # The cap lets an animal back up by about its own length before it counts as turned round.
        self._heading_rad, self._forward_px = heading, min(forward_px, size_px)
        self._knows_front |= forward_px > size_px / 4
        return heading if self._knows_front else nan
