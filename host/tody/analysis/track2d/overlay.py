"""Draws tracks onto a copy of the movie."""

import math
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import cv2
import numpy as np

from tody.formats.movies.files import Movie, create_movie
from tody.formats.pixels import Image
from tody.tracking import ObjectState

# Okabe and Ito's colours, which colour-blind people can tell apart.
_COLOURS = (
    (230, 159, 0),
    (86, 180, 233),
    (0, 158, 115),
    (240, 228, 66),
    (204, 121, 167),
    (213, 94, 0),
    (0, 114, 178),
)
_TRAIL_FRAMES = 30


class Overlay:
    """Each animal gets its ellipse, a line towards its front, its id and a short trail."""

    def __init__(self, path: Path, movie: Movie, frame_rate_hz: float) -> None:
        self._writer = create_movie(
            path, movie.width, movie.height, "RGB8", frame_rate_hz=frame_rate_hz
        )
        self._rate_hz = frame_rate_hz
        self._line_px = 1 + max(movie.width, movie.height) // 1000
        self._trails: dict[str, deque[tuple[int, int]]] = {}
        self._frames = 0
        self._white = 0

    def draw(self, image: Image, states: Mapping[str, ObjectState]) -> None:
        if image.dtype == np.uint16:
            # Data of 10 or 12 bits would be nearly black in the upper byte.
            self._white = max(self._white, 2 ** int(image.max()).bit_length(), 256)
            image = cv2.convertScaleAbs(image, alpha=256 / self._white)
        canvas = image.copy() if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
        self._trails = {
            name: self._trails.get(name, deque(maxlen=_TRAIL_FRAMES))
            for name, state in states.items()
            if state.found
        }
        for name, trail in self._trails.items():
            self._draw_animal(canvas, states[name], trail)
        lost = [name for name, state in states.items() if not state.found]
        caption = f"frame {self._frames}" + (f"  lost: {' '.join(lost)}" if lost else "")
        self._write(canvas, caption, (6, 18 * self._line_px), (255, 255, 255))
        self._writer.write(canvas, self._frames / self._rate_hz)
        self._frames += 1

    def _draw_animal(
        self, canvas: Image, state: ObjectState, trail: deque[tuple[int, int]]
    ) -> None:
        colour = _COLOURS[int(state.name) % len(_COLOURS)]
        style = (colour, self._line_px, cv2.LINE_AA)
        centre = (round(state.x_px), round(state.y_px))
        trail.append(centre)
        cv2.polylines(canvas, [np.array(trail, np.int32)], False, *style)
        ratio = max(1 - state.eccentricity**2, 1e-4) ** 0.25
        radius_px = math.sqrt(state.area_px / math.pi)
        radii = (round(radius_px / ratio) + 2, round(radius_px * ratio) + 2)
        cv2.ellipse(canvas, centre, radii, math.degrees(state.orientation_rad), 0, 360, *style)
        if not math.isnan(state.heading_rad):
            front = (
                round(state.x_px + 1.4 * radii[0] * math.cos(state.heading_rad)),
                round(state.y_px + 1.4 * radii[0] * math.sin(state.heading_rad)),
            )
            cv2.arrowedLine(canvas, centre, front, *style, tipLength=0.2)
        self._write(canvas, state.name, (centre[0] + radii[1], centre[1] - radii[0]), colour)

    def _write(
        self, canvas: Image, text: str, place: tuple[int, int], colour: tuple[int, int, int]
    ) -> None:
        for shift, ink in ((1, (0, 0, 0)), (0, colour)):
            corner = (place[0] + shift, place[1] + shift)
            cv2.putText(
                canvas,
                text,
                corner,
                cv2.FONT_HERSHEY_SIMPLEX,
                self._line_px / 2,
                ink,
                1,
                cv2.LINE_AA,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._writer.close()
