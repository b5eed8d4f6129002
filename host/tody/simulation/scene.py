"""Drawn arenas whose animals' true positions are known."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

Route = Callable[[float], tuple[float, float]]
"""An animal's position in pixels, at a time in seconds."""

# Animals are drawn this many times too large and then shrunk, which places them to a small
# fraction of a pixel.
_OVERSAMPLING = 4
_FRACTION_BITS = 4
_NOISE_OFFSETS = 4096


class TruePose(NamedTuple):
    x_px: float
    y_px: float
    heading_rad: float


@dataclass(frozen=True)
class Animal:
    """An ellipse that faces along its route. Gray levels run from 0 to 255."""

    route: Route
    length_px: float = 36.0
    width_px: float = 16.0
    level: float = 35.0
    legs: bool = False
    tail: bool = False
    heading_rad: float | None = None
    """A fixed heading, for an animal that stands still or walks sideways."""

    def pose(self, time_s: float) -> TruePose:
        x, y = self.route(time_s)
        heading = self.heading_rad
        if heading is None:
            (x0, y0), (x1, y1) = self.route(time_s - 1e-3), self.route(time_s + 1e-3)
            heading = math.atan2(y1 - y0, x1 - x0)
        return TruePose(x, y, heading)


class Scene:
    """An unevenly lit floor with animals on it. The same time always gives the same image.

    `floor` is a gray level, or a function of time that returns the whole floor. `lighting` scales
    the brightness over time. `noise` is a standard deviation in 8-bit gray levels. With more than
    8 `bits`, images are uint16.
    """

    def __init__(
        self,
        width: int,
        height: int,
        animals: Sequence[Animal],
        *,
        floor: float | Callable[[float], NDArray[Any]] = 180.0,
        lighting: Callable[[float], float] | None = None,
        noise: float = 2.0,
        bits: int = 8,
        seed: int = 0,
    ) -> None:
        self.width, self.height, self.animals = width, height, tuple(animals)
        self._lighting = lighting
        self._bits = bits
        self._dtype = np.uint8 if bits == 8 else np.uint16
        self._scale = 2 ** (bits - 8)
        self._floor: Callable[[float], NDArray[Any]]
        if callable(floor):
            self._floor = lambda time_s: self._quantised(floor(time_s) * self._scale)
        else:
            y, x = np.ogrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j]
            lit = self._quantised(floor * self._scale * (1 - 0.08 * (x * x + y * y)))
            self._floor = lambda time_s: lit.copy()
        # Each frame takes its noise from another offset of one long strip, which costs no time.
        strip = np.random.default_rng(seed).normal(size=width * height + _NOISE_OFFSETS)
        strip *= noise * self._scale
        self._noise = self._quantised(strip), self._quantised(-strip)

    def truth(self, time_s: float) -> list[TruePose]:
        """The centre and heading of each animal's body."""
        return [animal.pose(time_s) for animal in self.animals]

    def render(self, time_s: float) -> NDArray[Any]:
        image = self._floor(time_s)
        for animal in self.animals:
            self._draw(image, animal, time_s)
        if self._lighting:
            image = self._quantised(image * np.float32(self._lighting(time_s)))
        start = hash((round(time_s * 1e6),)) % _NOISE_OFFSETS
        up, down = (part[start : start + image.size].reshape(image.shape) for part in self._noise)
        cv2.subtract(cv2.add(image, up, image), down, image)
        return image if self._bits in (8, 16) else np.minimum(image, 2**self._bits - 1)

    def _quantised(self, levels: NDArray[Any]) -> NDArray[Any]:
        rounded: NDArray[Any] = np.clip(levels + 0.5, 0, 2**self._bits - 1).astype(self._dtype)
        return rounded

    def _draw(self, image: NDArray[Any], animal: Animal, time_s: float) -> None:
        x, y, heading = animal.pose(time_s)
        if math.isnan(x + heading):
            return
        parts = [complex(x, y) + part * np.exp(1j * heading) for part in _outlines(animal, time_s)]
        points = np.concatenate(parts)
        x0, y0 = max(int(points.real.min()) - 1, 0), max(int(points.imag.min()) - 1, 0)
        patch = image[
            y0 : max(int(points.imag.max()) + 3, 0), x0 : max(int(points.real.max()) + 3, 0)
        ]
        if not patch.size:
            return
        fine = np.zeros((patch.shape[0] * _OVERSAMPLING, patch.shape[1] * _OVERSAMPLING), np.uint8)
        for part in parts:
            corners = (part - complex(x0 - 0.5, y0 - 0.5)) * _OVERSAMPLING - complex(0.5, 0.5)
            fixed = np.rint(corners.view(float).reshape(-1, 2) * 2**_FRACTION_BITS).astype(np.int32)
            cv2.fillConvexPoly(fine, fixed, (255,), cv2.LINE_8, _FRACTION_BITS)
        cover = cv2.resize(fine, patch.shape[::-1], interpolation=cv2.INTER_AREA) / np.float32(255)
        patch[:] = patch + cover * (np.float32(animal.level * self._scale) - patch) + 0.5


_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32)


def _outlines(animal: Animal, time_s: float) -> list[NDArray[np.complex128]]:
    """Convex polygons around the origin, with the head towards +x."""
    length, width = animal.length_px, animal.width_px
    limbs = []
    if animal.tail:
        limbs.append((-0.45 * length, -length * np.exp(0.7j * math.sin(3 * time_s + 1))))
    if animal.legs:
        for leg in range(6):
            angle = (0.8 + 0.7 * (leg // 2) + 0.3 * math.sin(20 * time_s + 2 * leg)) * (-1) ** leg
            limbs.append((0.15 * length, 1.4 * width * np.exp(1j * angle)))
    parts = [_CIRCLE.real * length / 2 + 1j * _CIRCLE.imag * width / 2]
    for root, reach in limbs:
        side = 1j * reach / abs(reach) * width / 16
        parts.append(root + np.array([side, reach + side, reach - side, -side]))
    return parts


def wander(width: int, height: int, seed: int, *, lap_s: float = 6.0) -> Route:
    """A smooth route that passes through the middle and all sides of the arena in a few laps."""
    random = np.random.default_rng(seed)
    x_phase, y_phase = random.uniform(0, math.tau, 2).tolist()
    x_rate = math.tau / lap_s * random.uniform(0.9, 1.1)
    y_rate = x_rate * random.uniform(1.3, 1.45)

    def route(time_s: float) -> tuple[float, float]:
        return (
            width * (0.5 + 0.38 * math.sin(x_rate * time_s + x_phase)),
            height * (0.5 + 0.36 * math.sin(y_rate * time_s + y_phase)),
        )

    return route


def demo_scene(width: int = 640, height: int = 480, animals: int = 1, seed: int = 0) -> Scene:
    """Dark animals with tails, wandering over a bright floor."""
    length_px = max(min(width, height) / 13, 8)
    return Scene(
        width,
        height,
        [
            Animal(
                wander(width, height, 1000 * seed + index), length_px, length_px / 2.3, tail=True
            )
            for index in range(animals)
        ],
        seed=seed,
    )
