"""What the cameras saw, thinned to what a fit needs."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tody.errors import TodyError
from tody.geometry import Floats

MAX_CAMERAS = 64
MAX_CANDIDATES = 8
MAX_FRAMES = 50_000
# Detections within one such square count as the same place.
_CELL_PX = 4


class Detections(NamedTuple):
    """Any number of detections, in any order. `camera` indexes the list of cameras."""

    frame: NDArray[np.int64]
    camera: NDArray[np.int64]
    pixel: Floats
    area: Floats


class Sightings(NamedTuple):
    sizes: Mapping[str, tuple[int, int]]
    """Each camera's width and height, in the order of the second axis of `pixels`."""
    pixels: Floats
    """Raw, by frame, camera and candidate, the largest first; NaN where there is none."""

    @classmethod
    def gather(
        cls, sizes: Mapping[str, tuple[int, int]], parts: Iterable[Detections]
    ) -> "Sightings":
        """Keeps every 2nd, 4th, ... frame of a long recording, so that memory stays bounded."""
        if len(sizes) > MAX_CAMERAS:
            raise TodyError(f"Tody calibrates up to {MAX_CAMERAS} cameras, not {len(sizes)}.")
        kept: list[Floats] = [np.empty((0, 5))]
        stride, limit = 1, 4 * MAX_FRAMES * len(sizes)
        for part in parts:
            rows = np.column_stack([part.frame, part.camera, part.pixel, np.nan_to_num(part.area)])
            kept.append(rows[np.isfinite(rows).all(axis=1) & (rows[:, 0] % stride == 0)])
            while sum(map(len, kept)) > limit and stride < 1 << 40:
                stride *= 2
                kept = [rows[rows[:, 0] % stride == 0] for rows in kept]
        rows = np.concatenate(kept)
        frame = np.unique(rows[:, 0], return_inverse=True)[1]
        stride = frame.max(initial=0) // MAX_FRAMES + 1
        rows, frame = rows[frame % stride == 0], frame[frame % stride == 0] // stride
        view = frame * len(sizes) + rows[:, 1].astype(int)
        order = np.lexsort((-rows[:, 4], view))
        order = order[~_standing(rows[order, 1:4], frame.max(initial=0) + 1)]
        view, found = view[order], rows[order, 2:4]
        rank = np.arange(len(view)) - np.searchsorted(view, view)
        depth = min(rank.max(initial=0) + 1, MAX_CANDIDATES)
        pixels = np.full(((frame.max(initial=0) + 1) * len(sizes), depth, 2), np.nan)
        pixels[view[rank < depth], rank[rank < depth]] = found[rank < depth]
        return cls(sizes, pixels.reshape(-1, len(sizes), depth, 2))

    @property
    def seen(self) -> NDArray[np.bool_]:
        """By frame and camera."""
        return np.isfinite(self.pixels[:, :, 0, 0])

    def of_cameras(self, indices: list[int]) -> "Sightings":
        sizes = list(self.sizes.items())
        return Sightings(dict(sizes[i] for i in indices), self.pixels[:, indices])

    def thinned(self, per_camera: int) -> "Sightings":
        """Frames that two cameras saw: all, or for each camera so many, spread over its image."""
        usable = self.seen & (self.seen.sum(axis=1, keepdims=True) >= 2)
        chosen = np.zeros(len(usable), bool)
        for camera in np.argsort(usable.sum(axis=0)):
            frames = np.flatnonzero(usable[:, camera] & ~chosen)
            wanted = per_camera - np.count_nonzero(usable[chosen, camera])
            if 0 < wanted < len(frames):
                # A light that rests gives many frames and no news: take new places first.
                frames = np.random.default_rng(0).permutation(frames)
                repeat = np.ones(len(frames), bool)
                repeat[first_in_each_place(self.pixels[frames, camera, 0])] = False
                frames = frames[np.argsort(repeat, kind="stable")]
            chosen[frames[: max(wanted, 0)]] = True
        return self._replace(pixels=self.pixels[chosen])


def first_in_each_place(pixels: Floats) -> NDArray[np.intp]:
    return np.unique(pixels // _CELL_PX, axis=0, return_index=True)[1]


def _standing(rows: Floats, frames: int) -> NDArray[np.bool_]:
    """Which rows of camera, x and y are a lamp, a glint or a hot pixel that never moves."""
    cells = np.clip(rows[:, 1:] // _CELL_PX, 0, (1 << 16) - 1)
    _, cell, counts = np.unique(
        rows[:, 0] * 2**32 + cells @ [2**16, 1], return_inverse=True, return_counts=True
    )
    return np.asarray(counts[cell] > max(20, frames / 10))
