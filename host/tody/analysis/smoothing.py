"""Rauch-Tung-Striebel smoothing of one 3D track, with constant velocity between frames."""

import numpy as np

from tody.formats.sorting import Rows
from tody.formats.tracks.experiment import (
    COVARIANCE,
    POSITION,
    TRIANGULATED,
    VELOCITY,
    Floats,
    stacked,
)
from tody.tracking.space.settings import Model

_USUAL_VARIANCE_M2 = 1e-7
_LEAST_VARIANCE_M2 = 1e-12
_LEAST_DIFFERENCES = 20
_MEDIAN_OF_A_SQUARE = 0.455  # Of a normal number with variance 1.
_WILD_DEVIATIONS = 2
# Wide enough to leave the start of a track to its observations: 1 m, and 10 m/s.
_FIRST_VARIANCES = (1.0, 100.0)
# There the filter repeats one guess in every frame, which is no new evidence.
_ALONG_SIGHT_WEIGHT = 0.01
_POSITION_COVARIANCE = ("P00", "P01", "P02", "P01", "P11", "P12", "P02", "P12", "P22")


def smooth_track(track: Rows, model: Model, frame_rate_hz: float) -> None:
    """Replace the states and covariances of rows whose frames ascend.

    The observations are the triangulated points. Where one camera alone saw the animal, the
    filter's position counts across that camera's line of sight, and hardly along it.
    """
    points, filtered = stacked(track, TRIANGULATED), stacked(track, POSITION)
    seen = np.asarray(np.isfinite(points).all(axis=1))
    if not seen.any():
        return
    variances = np.full(points.shape, model.point_variance)
    if not model.point_variance:
        variances = _noise_variances(track["frame"], points)
    information = seen[:, None, None] * np.eye(3) / variances[:, None]

    covariance = stacked(track, _POSITION_COVARIANCE)
    single = ~seen & (track["cameras"] == 1) & np.isfinite(np.c_[covariance, filtered]).all(axis=1)
    spreads, axes = np.linalg.eigh(covariance[single].reshape(-1, 3, 3))
    weights = [1, 1, _ALONG_SIGHT_WEIGHT] / np.maximum(spreads, np.median(variances))
    information[single] = np.einsum("nik,nk,njk->nij", axes, weights, axes)
    points[single] = filtered[single]

    points[~(seen | single)] = points[seen][0]
    dynamics = _dynamics(np.diff(track["frame"]).astype(float), model, frame_rate_hz)
    try:
        states, covariances = _smooth(points, information, *dynamics)
    except np.linalg.LinAlgError:  # Only numbers beyond all reason overflow.
        return
    for name, values in zip((*POSITION, *VELOCITY), states.T, strict=True):
        track[name] = values
    for name in COVARIANCE:
        track[name] = covariances[:, int(name[1]), int(name[2])]


def _noise_variances(frames: Floats, points: Floats) -> Floats:
    """For each point and axis: the track's usual noise, or more around a wild point.

    Fourth differences cancel smooth motion, and have 70 times the variance of white noise.
    """
    squares = np.full(points.shape, np.nan)
    squares[2:-2] = np.diff(points, 4, axis=0) ** 2 / 70
    squares[2:-2][frames[4:] - frames[:-4] != 4] = np.nan
    known = squares[np.isfinite(squares).all(axis=1)]
    usual = np.full(3, _USUAL_VARIANCE_M2)
    if len(known) >= _LEAST_DIFFERENCES:
        usual = np.maximum(np.median(known, axis=0) / _MEDIAN_OF_A_SQUARE, _LEAST_VARIANCE_M2)
    return np.asarray(np.fmax(usual, squares / _WILD_DEVIATIONS**2))


def _smooth(
    points: Floats, information: Floats, motions: Floats, noises: Floats
) -> tuple[Floats, Floats]:
    """Filter forward, then carry what came later back."""
    count = len(points)
    states, covariances = np.zeros((count, 6)), np.zeros((count, 6, 6))
    predictions, predicted = np.zeros((count, 6)), np.zeros((count, 6, 6))
    predictions[0, :3], predicted[0] = points[0], np.diag(np.repeat(_FIRST_VARIANCES, 3))
    identity = np.eye(3)
    for n in range(count):
        if n:
            motion = motions[n - 1]
            predictions[n] = motion @ states[n - 1]
            predicted[n] = motion @ covariances[n - 1] @ motion.T + noises[n - 1]
        prior, weight = predicted[n], information[n]
        gain = np.linalg.solve(identity + weight @ prior[:3, :3], weight @ prior[:3]).T
        states[n] = predictions[n] + gain @ (points[n] - predictions[n, :3])
        posterior = prior - gain @ prior[:3]
        covariances[n] = (posterior + posterior.T) / 2
    gains = np.linalg.solve(predicted[1:], motions @ covariances[:-1]).transpose(0, 2, 1)
    for n in range(count - 2, -1, -1):
        gain = gains[n]
        states[n] += gain @ (states[n + 1] - predictions[n + 1])
        covariances[n] += gain @ (covariances[n + 1] - predicted[n + 1]) @ gain.T
    return states, covariances


def _dynamics(steps: Floats, model: Model, frame_rate_hz: float) -> tuple[Floats, Floats]:
    """The motion and its noise over each of these numbers of frames."""
    dt, one = steps / frame_rate_hz, np.ones(len(steps))
    motion = np.array([[one, dt], [0 * one, one]])
    noise = model.acceleration_noise * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    noise[0, 0] += model.position_step_variance * steps
    noise[1, 1] += model.velocity_step_variance * steps
    motions, noises = (np.kron(each.transpose(2, 0, 1), np.eye(3)) for each in (motion, noise))
    return motions, noises
