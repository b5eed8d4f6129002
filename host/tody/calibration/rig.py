"""All cameras of a rig from a waved light, or refined from the animals that it tracks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from tody.calibration import estimates
from tody.calibration.bundle import Bundle, adjust
from tody.calibration.descent import on_one_thread
from tody.calibration.estimates import Estimates
from tody.calibration.matching import Indices, match
from tody.calibration.refusals import MIN_PLACES, check_overlap, check_volume
from tody.calibration.sightings import Sightings
from tody.calibration.start import LOOSE_TOLERANCE, first_guess, resect
from tody.calibration.verdicts import CameraVerdict, judge
from tody.errors import TodyError
from tody.geometry import AIR_INDEX, Calibration, Floats, Lens, decompose, with_cameras

_FRAMES_PER_CAMERA = 1500
# Each pair of cameras tries each pair of its detections; this bounds those trials.
_MAX_PROPOSALS = 300_000
# A sighting this many times the usual error off is taken to be something else.
_OUTLIER_FACTOR, _LEAST_TOLERANCE_PX = 8, 2.0


class RigFit(NamedTuple):
    calibration: Calibration
    cameras: dict[str, CameraVerdict]
    points: Floats
    pixels: Floats
    """The sightings that were used: raw, by point and camera, NaN where there is none."""
    mean_error_px: float


@on_one_thread()
def fit_rig(sightings: Sightings, lenses: Mapping[str, Lens]) -> RigFit:
    """From one light. The lenses of cameras that `lenses` does not name are fitted too.

    The world is centred on the points, with z roughly up and the cameras about one unit away.
    """
    known = [lenses.get(name) for name in sightings.sizes]
    check_overlap(sightings, lenses_known=None not in known)
    sightings = _affordable(sightings)
    bundle, frames = _polish(first_guess(sightings, known), sightings.pixels, animals=False)
    fit = _result(sightings, bundle, frames, animals=False)
    return _moved(fit, _upright(fit))


@on_one_thread()
def refine_rig(sightings: Sightings, start: Calibration, lenses: Mapping[str, Lens]) -> RigFit:
    """From any number of animals. The world, the water and the distortion stay those of `start`."""
    check_overlap(sightings, lenses_known=True)
    sightings = _affordable(sightings)
    start = start.select(sightings.sizes)
    rig_size = float(np.ptp([model.centre for model in start.cameras.values()], axis=0).max())
    water = (start.water_index or 0) / AIR_INDEX
    cameras = np.array(
        [
            estimates.from_model(model, lenses.get(name, model.lens), water, rig_size)
            for name, model in start.cameras.items()
        ]
    )
    bundle, frames = _polish(
        _with_strays_placed(cameras, sightings), sightings.pixels, animals=True
    )
    fit = _result(sightings, bundle, frames, animals=True)
    fit = fit._replace(calibration=with_cameras(start, fit.calibration.cameras.values()))
    return _moved(fit, _back_to(start, fit))


def _affordable(sightings: Sightings) -> Sightings:
    sightings = sightings.thinned(_FRAMES_PER_CAMERA)
    counts = np.isfinite(sightings.pixels[..., 0]).sum(axis=2)
    proposals = (counts.sum(axis=1) ** 2 - (counts**2).sum(axis=1)).sum() / 2
    if proposals <= _MAX_PROPOSALS:
        return sightings
    frames = min(_FRAMES_PER_CAMERA, len(counts)) * _MAX_PROPOSALS / proposals
    return sightings.thinned(max(int(frames), 2 * MIN_PLACES))


def _matched(
    cameras: Estimates, pixels: Floats, tolerance_px: Floats, animals: bool
) -> tuple[Bundle, Indices]:
    bundle, frames = match(cameras, pixels, tolerance_px, several=animals)
    if len(frames) < MIN_PLACES:
        raise TodyError(
            f"The cameras agree on only {len(frames)} points. Check that they share one trigger"
            + (", and that the calibration is this rig's." if animals else ".")
        )
    return bundle, frames


def _polish(cameras: Estimates, pixels: Floats, *, animals: bool) -> tuple[Bundle, Indices]:
    """Match and adjust in turn, until the tolerance has shrunk to what the noise needs."""
    tolerance_px = loose_px = LOOSE_TOLERANCE * cameras["size"].max(axis=1)
    for turn in range(8):
        bundle, frames = _matched(cameras, pixels, tolerance_px, animals)
        bundle = adjust(bundle, steps=30, enough=len(frames) / 2000)
        cameras, earlier_px = bundle.cameras, tolerance_px
        tolerance_px = np.clip(_OUTLIER_FACTOR * bundle.noise_px(), _LEAST_TOLERANCE_PX, loose_px)
        if turn and np.allclose(tolerance_px, earlier_px, rtol=0.1):
            break
    return bundle, frames


def _with_strays_placed(cameras: Estimates, sightings: Sightings) -> Estimates:
    """Find anew each camera that was knocked too far to be matched with the others."""
    pixels = sightings.pixels
    tolerance_px = LOOSE_TOLERANCE * cameras["size"].max(axis=1)
    bundle, frames = _matched(cameras, pixels, tolerance_px, animals=True)
    used = np.isfinite(bundle.pixels[..., 0])
    for stray in np.flatnonzero(used.sum(axis=0) < 0.5 * sightings.seen[frames].sum(axis=0)):
        offered = np.isfinite(pixels[frames, stray, :, 0]) & ~used[:, stray, None]
        point, candidate = np.nonzero(offered)
        points, seen = bundle.points[point], pixels[frames[point], stray, candidate]
        if (camera := resect(cameras[[stray]], points, seen)) is not None:
            fitting = Bundle(camera, points, seen[:, None]).errors_px() < tolerance_px[stray]
            if fitting.sum() > used[:, stray].sum():
                cameras[stray] = camera[0]
    return cameras


def _result(sightings: Sightings, bundle: Bundle, frames: Indices, *, animals: bool) -> RigFit:
    verdicts = judge(sightings, bundle, frames, animals=animals)
    # A stray sighting that happens to cross one other ray must not pass for volume.
    views = np.isfinite(bundle.pixels[..., 0]).sum(axis=1)
    check_volume(bundle.points[views >= min(np.median(views), 3)])
    calibration = Calibration(estimates.to_models(bundle.cameras, list(sightings.sizes)))
    mean_error_px = float(np.nanmean(bundle.errors_px()))
    return RigFit(calibration, verdicts, bundle.points, bundle.pixels, mean_error_px)


def _moved(fit: RigFit, transform: Floats) -> RigFit:
    points = fit.points @ transform[:3, :3].T + transform[:3, 3]
    return fit._replace(calibration=fit.calibration.transformed(transform), points=points)


def _upright(fit: RigFit) -> Floats:
    """Cameras tend to look down, with the tops of their images up, and not through mirrors."""
    cameras = fit.calibration.cameras.values()
    middle = np.median(fit.points, axis=0)
    up = -sum(decompose(camera)[1][1:].sum(axis=0) for camera in cameras)
    linear = Rotation.align_vectors([0, 0, 1], up)[0].as_matrix()
    if np.mean([camera.mirrored for camera in cameras]) > 0.5:
        linear[0] *= -1
    transform = np.eye(4)
    transform[:3, :3] = linear / np.mean([np.linalg.norm(c.centre - middle) for c in cameras])
    transform[:3, 3] = -transform[:3, :3] @ middle
    return transform


def _back_to(start: Calibration, fit: RigFit) -> Floats:
    """The similarity that best keeps the points where the unmoved cameras of `start` see them."""
    every = len(fit.points) // 500 + 1
    points, pixels = fit.points[::every], fit.pixels[::every]
    # A water surface fixes the height and the tilt.
    free = [2, 3, 4, 6] if start.water_index else list(range(7))

    def similarity(change: Floats) -> Floats:
        values, transform = np.zeros(7), np.eye(4)
        values[free] = change
        transform[:3, :3] = np.exp(values[6]) * Rotation.from_rotvec(values[:3]).as_matrix()
        transform[:3, 3] = values[3:6]
        return transform

    def misses(change: Floats) -> Floats:
        transform = similarity(change)
        moved = points @ transform[:3, :3].T + transform[:3, 3]
        projected = np.stack([start.project(name, moved) for name in start.names], axis=1)
        return np.nan_to_num(projected - pixels).ravel()

    change = np.zeros(len(free))
    for scale_px in (10, 1):
        change = least_squares(misses, change, loss="cauchy", f_scale=scale_px, x_scale="jac").x
    return similarity(change)
