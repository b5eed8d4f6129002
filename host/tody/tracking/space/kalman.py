"""The extended Kalman filter of one track, at constant velocity."""

import math
from typing import Any

import numpy as np

from tody.geometry import Floats
from tody.geometry.kernels import project
from tody.tracking.space.settings import Model
from tody.tracking.space.state import NONE, Integers, kernel

Track = Any
"""One row of an array of TRACK."""


@kernel
def start(track: Track, model: Model) -> None:
    """Put a new track at its triangulated point, with no velocity."""
    state, covariance = track["state"], track["covariance"]
    for row in range(6):
        for column in range(6):
            covariance[row, column] = 0.0
    for axis in range(3):
        state[axis], state[axis + 3] = track["point"][axis], 0.0
        covariance[axis, axis] = model.first_position_variance
        covariance[axis + 3, axis + 3] = model.first_velocity_variance


@kernel
def predict(track: Track, model: Model, period_s: float) -> None:
    state, covariance = track["state"], track["covariance"]
    for axis in range(3):
        for other in range(6):
            covariance[axis, other] += period_s * covariance[axis + 3, other]
    for axis in range(3):
        for other in range(6):
            covariance[other, axis] += period_s * covariance[other, axis + 3]
    noise = model.acceleration_noise * period_s
    for axis in range(3):
        state[axis] += period_s * state[axis + 3]
        covariance[axis, axis] += noise * period_s * period_s / 3 + model.position_step_variance
        covariance[axis, axis + 3] += noise * period_s / 2
        covariance[axis + 3, axis] += noise * period_s / 2
        covariance[axis + 3, axis + 3] += noise + model.velocity_step_variance
        # Rounding differs across the diagonal, and no later step would take the difference out.
        for other in range(axis):
            covariance[axis, other] = covariance[other, axis]


@kernel
def _observe(track: Track, a: float, b: float, c: float, value: float, variance: float) -> None:
    """Take the measurement that (a, b, c) . position is `value`."""
    state, p = track["state"], track["covariance"]
    along = (
        a * p[0, 0] + b * p[0, 1] + c * p[0, 2],
        a * p[1, 0] + b * p[1, 1] + c * p[1, 2],
        a * p[2, 0] + b * p[2, 1] + c * p[2, 2],
        a * p[3, 0] + b * p[3, 1] + c * p[3, 2],
        a * p[4, 0] + b * p[4, 1] + c * p[4, 2],
        a * p[5, 0] + b * p[5, 1] + c * p[5, 2],
    )
    weight = 1 / (a * along[0] + b * along[1] + c * along[2] + variance)
    surprise = value - (a * state[0] + b * state[1] + c * state[2])
    for row in range(6):
        state[row] += along[row] * weight * surprise
        for column in range(6):
            p[row, column] -= along[row] * along[column] * weight


@kernel
def update(
    track: Track, model: Model, cameras: Floats, picks: Integers, raw: Floats, variances: Floats
) -> None:
    """Take each camera's pixel. Their errors are independent, so one axis can follow another."""
    point, state = track["point"], track["state"]
    if model.point_variance > 0:
        _observe(track, 1.0, 0.0, 0.0, point[0], model.point_variance)
        _observe(track, 0.0, 1.0, 0.0, point[1], model.point_variance)
        _observe(track, 0.0, 0.0, 1.0, point[2], model.point_variance)
        return
    # After a gap the prediction is far off, and the triangulation a better place to linearise.
    x, y, z, jacobian = point[0], point[1], point[2], np.empty((2, 3))
    if math.isnan(x):
        x, y, z = state[0], state[1], state[2]
    for camera in range(len(cameras)):
        if picks[camera] != NONE:
            pixel = project(cameras, camera, x, y, z, jacobian)
            for axis in range(2):
                a, b, c = jacobian[axis, 0], jacobian[axis, 1], jacobian[axis, 2]
                value = raw[picks[camera], axis] - pixel[axis] + a * x + b * y + c * z
                _observe(track, a, b, c, value, variances[picks[camera]])


@kernel
def pixel_covariance(
    track: Track, jacobian: Floats, pixel_variance: float
) -> tuple[float, float, float]:
    """How far from the prediction a detection is to be expected: uu, uv and vv."""
    covariance = track["covariance"]
    uu, uv, vv = pixel_variance, 0.0, pixel_variance
    for row in range(3):
        for column in range(3):
            uu += jacobian[0, row] * covariance[row, column] * jacobian[0, column]
            uv += jacobian[0, row] * covariance[row, column] * jacobian[1, column]
            vv += jacobian[1, row] * covariance[row, column] * jacobian[1, column]
    return uu, uv, vv


@kernel
def surprise_at(track: Track, point: Floats, slack_m: float) -> tuple[float, float]:
    """The squared Mahalanobis distance of a point, and the logarithm of the determinant.

    `slack_m` is one more standard deviation along every axis.
    """
    p, state, slack = track["covariance"], track["state"], slack_m * slack_m
    x, y, z = point[0] - state[0], point[1] - state[1], point[2] - state[2]
    a, b, c, d, e, f = p[0, 0] + slack, p[0, 1], p[0, 2], p[1, 1] + slack, p[1, 2], p[2, 2] + slack
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
    determinant = a * xx + b * xy + c * xz
    form = xx * x * x + yy * y * y + zz * z * z + 2 * (xy * x * y + xz * x * z + yz * y * z)
    return form / determinant, math.log(determinant)
