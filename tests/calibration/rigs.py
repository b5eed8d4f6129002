"""Synthetic rigs with known truth. OpenCV, not Tody, makes their pixels."""

from typing import NamedTuple

import cv2
import numpy as np

from tody.calibration.sightings import Sightings
from tody.geometry import Calibration, Lens, decompose, look_at


class Rig(NamedTuple):
    truth: Calibration
    points: np.ndarray
    sightings: Sightings

    @property
    def lenses(self):
        return {name: camera.lens for name, camera in self.truth.cameras.items()}


def random_cameras(count, random, *, focal=(0.7, 1.6), parallel=False):
    """Around and above a cube of 0.6 m. Each has a lens of its own."""
    cameras = []
    for index in range(count):
        width, height = [(640, 480), (1280, 1024)][random.integers(2)]
        widths = random.uniform(*focal)
        k1 = random.uniform(-0.35, 0)
        lens = Lens(
            widths * width,
            widths * width,
            *(np.array([width, height]) / 2 + random.normal(0, 0.015 * width, 2)),
            k1,
            k1**2 * random.uniform(0.6, 1.4),
            *random.normal(0, 5e-4, 2),
        )
        turn = 2 * np.pi * (index + random.uniform(-0.25, 0.25)) / count
        rise = random.uniform(0.2, 1.1)
        centre = np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
        centre *= 0.25 + widths * random.uniform(0.6, 0.9)
        target = random.normal(0, 0.06, 3)
        if parallel:
            centre = centre * [0.3, 0.3, 0] + [0, 0, 1.2]
            target = centre * [1, 1, 0]
        cameras.append(look_at(f"cam{index}", width, height, lens, centre=centre, target=target))
    return Calibration(cameras)


def waved(frames, random):
    """A smooth path through the cube."""
    time = np.linspace(0, 1, frames)[:, None]
    return 0.3 * np.sin(2 * np.pi * time * random.uniform(5, 23, 3) + random.uniform(0, 6, 3))


def opencv_pixels(camera, points):
    """By point; NaN out of view."""
    pose = np.linalg.solve(camera.lens.intrinsics, camera.matrix)
    local = points @ pose[:, :3].T + pose[:, 3]
    lens = camera.lens.intrinsics, camera.lens.coefficients
    pixels = cv2.projectPoints(local, np.zeros(3), np.zeros(3), *lens)[0][:, 0]
    inside = ((pixels >= 0) & (pixels < [camera.width, camera.height])).all(axis=1)
    pixels[~inside | (local[:, 2] < np.hypot(*local[:, :2].T) / 1.3)] = np.nan
    return pixels


def film(truth, points, random, *, noise_px=0.2, missing=0.15, outliers=0.03):
    """`points` is by frame, or by frame and animal. Outliers replace the true sighting."""
    paths = points.reshape(len(points), -1, 3)
    views = []
    for camera in truth.cameras.values():
        pixels = opencv_pixels(camera, paths.reshape(-1, 3))
        pixels += random.normal(0, noise_px, pixels.shape)
        wrong = random.random(len(pixels)) < outliers
        pixels[wrong] = random.random((wrong.sum(), 2)) * [camera.width, camera.height]
        pixels[random.random(len(pixels)) < missing] = np.nan
        views.append(pixels.reshape(len(paths), -1, 2))
    pixels = np.stack(views, axis=1)
    order = np.argsort(np.isnan(pixels[..., 0]) + random.random(pixels.shape[:3]) / 2, axis=2)
    sizes = {name: (camera.width, camera.height) for name, camera in truth.cameras.items()}
    return Rig(truth, points, Sightings(sizes, np.take_along_axis(pixels, order[..., None], 2)))


def random_rig(cameras, seed, *, frames=600, focal=(0.7, 1.6), **faults):
    random = np.random.default_rng(seed)
    return film(
        random_cameras(cameras, random, focal=focal), waved(frames, random), random, **faults
    )


class Errors(NamedTuple):
    points_mm: float
    """Root mean square, over fresh points in the cube."""
    centres_mm: float
    """The worst camera's."""
    focal: float
    """The worst camera's, as a share."""


def errors(truth, fitted, *, aligned=False):
    """Against truth. Unless `aligned`, after the best rotation, translation and scale."""
    points = np.random.default_rng(0).uniform(-0.25, 0.25, (500, 3))
    found = fitted.triangulate({n: opencv_pixels(c, points) for n, c in truth.cameras.items()})
    points, found = points[np.isfinite(found[:, 0])], found[np.isfinite(found[:, 0])]
    assert len(points) > 300
    centres = np.array([fitted.camera(name).centre for name in truth.names])
    if not aligned:
        motion, scale = cv2.estimateAffine3D(found, points, force_rotation=True)
        found, centres = (
            scale * each @ motion[:, :3].T + motion[:, 3] for each in (found, centres)
        )
    cameras = truth.cameras.values()
    return Errors(
        1e3 * np.sqrt(((found - points) ** 2).sum(axis=1).mean()),
        1e3 * np.linalg.norm(centres - [camera.centre for camera in cameras], axis=1).max(),
        max(abs(decompose(fitted.camera(c.name))[0][0, 0] / c.lens.fx - 1) for c in cameras),
    )
