"""The body axis in 3D, from the slopes of the animal's images.

Each slope puts the axis in one plane through the camera. The axis is where the planes meet.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tody.formats.sorting import Rows
from tody.formats.tracks.experiment import Floats
from tody.geometry import Calibration

_STEP_M = 1e-4
_NEIGHBOURS_S = 0.015
"""Frames this near in time vote on which cameras are right."""
_SLOPE_ERROR_RAD = math.radians(3)
_HALF_QUALITY_RAD = math.radians(10)
_ROUNDS = 6

# The choice of the head end adds up evidence, in seconds of motion straight ahead.
_CLEAR_SPEED_M_S = 0.02
_UPWARD_WEIGHT = 0.25
_REVERSAL_COST_S = 2.0
_MEMORY_S = 0.1


class Gates(NamedTuple):
    min_area_px: float = 0.0
    max_angle_deg: float = 20.0
    """A camera whose plane misses the axis by more than this is left out."""


def slope_planes(
    calibration: Calibration, cameras: Sequence[str], points: Floats, sightings: Rows, gates: Gates
) -> Floats:
    """The normals (rows, cameras, 3). Their lengths are weights, 0 for a blob that fails a gate."""
    planes = np.zeros((*sightings.shape, 3))
    for number, name in enumerate(cameras):
        if name not in calibration:
            continue
        blobs = sightings[:, number]
        usable = (
            np.isfinite(blobs["orientation_rad"])
            & (blobs["elongation"] >= max(1.0, calibration.minimum_eccentricity))
            & ~(blobs["area_px"] < gates.min_area_px)
        )
        blobs = blobs[usable]
        # Differences of the projection take the lens and the water surface into account.
        steps = points[usable, None] + _STEP_M * np.array([np.eye(3), -np.eye(3)])[:, None]
        ahead, behind = calibration.project(name, steps)
        across = np.c_[-np.sin(blobs["orientation_rad"]), np.cos(blobs["orientation_rad"])]
        normals = np.einsum("nik,nk->ni", ahead - behind, across)
        # The rounder a blob, the less its slope says.
        weights = (1 - 1 / blobs["elongation"]) / np.linalg.norm(normals, axis=1)
        planes[usable, number] = np.nan_to_num(normals * weights[:, None], posinf=0, neginf=0)
    return planes


def fuse_axes(time_s: Floats, planes: Floats, gates: Gates) -> tuple[Floats, Floats]:
    """One track's axes, of arbitrary sign, and their quality. NaN and 0 without two good views."""
    lengths = np.linalg.norm(planes, axis=2)
    normals, weights = planes / np.maximum(lengths, 1e-12)[..., None], lengths**2
    gate = math.sin(math.radians(gates.max_angle_deg))

    def misses(axes: Floats) -> Floats:
        return np.asarray(abs(np.einsum("nci,ni->nc", normals, axes)))

    trust = np.ones_like(weights)
    for scale in np.geomspace(max(gate, 0.5), gate / 3, _ROUNDS):
        guess = np.linalg.eigh(_with_neighbours(time_s, _scatter(normals, weights * trust)))[1]
        trust = 1 / (1 + (misses(guess[..., 0]) / scale) ** 2) ** 2
    accepted = (weights > 0) & (misses(guess[..., 0]) <= gate)
    axes = np.linalg.eigh(_scatter(normals, weights * accepted))[1][..., 0]

    views = accepted.sum(axis=1)
    squares = (misses(axes) ** 2 * accepted).sum(axis=1)
    slope_variance = (squares + _SLOPE_ERROR_RAD**2) / np.maximum(views - 1, 1)
    # The middle eigenvalue is small when the planes nearly coincide.
    crossing = np.linalg.eigvalsh(_scatter(normals, 1.0 * accepted))[:, 1].clip(0)
    quality = crossing / (crossing + slope_variance / _HALF_QUALITY_RAD**2)
    axes[views < 2], quality[views < 2] = np.nan, 0
    return axes, quality


def point_forward(time_s: Floats, axes: Floats, quality: Floats, velocities: Floats) -> Floats:
    """Choose the head end: along the motion, else upward, and with no sudden reversal."""
    known = np.flatnonzero(np.isfinite(axes).all(axis=1))
    if not len(known):
        return axes
    axis, velocity = axes[known], np.nan_to_num(velocities[known], posinf=0, neginf=0)
    period_s = np.diff(time_s).min(initial=1.0)
    speed = np.linalg.norm(velocity, axis=1)
    forward = np.einsum("ni,ni->n", axis, velocity) / (speed + _CLEAR_SPEED_M_S)
    evidence = (forward + _UPWARD_WEIGHT * axis[:, 2]) * quality[known] * period_s
    # A poor axis, or a long gap, may hide a real turn.
    bond = np.einsum("ni,ni->n", axis[1:], axis[:-1]) ** 3 * _REVERSAL_COST_S / 2
    bond *= np.minimum(quality[known][1:], quality[known][:-1])
    bond *= np.exp((period_s - np.diff(time_s[known])) / _MEMORY_S)
    result = axes.copy()
    result[known] *= _best_signs(evidence, bond)[:, None]
    return result


def _best_signs(evidence: Floats, bonds: Floats) -> NDArray[np.float64]:
    """Maximise the sums of sign * evidence and of sign * next sign * bond (Viterbi)."""
    leads = evidence.tolist()
    for n, bond in enumerate(bonds.tolist()):
        leads[n + 1] += math.copysign(min(abs(leads[n]), abs(bond)), leads[n] * bond)
    signs = [math.copysign(1, leads[-1])]
    for lead, bond in zip(leads[-2::-1], bonds[::-1].tolist(), strict=True):
        signs.append(math.copysign(1, lead + bond * signs[-1]))
    return np.array(signs[::-1])


def _scatter(normals: Floats, weights: Floats) -> Floats:
    return np.asarray((normals * weights[..., None]).transpose(0, 2, 1) @ normals)


def _with_neighbours(time_s: Floats, values: Floats) -> Floats:
    total = values.copy()
    for shift in range(1, min(len(values), 16)):
        apart_s = time_s[shift:] - time_s[:-shift]
        weights = np.exp(-((apart_s / _NEIGHBOURS_S) ** 2) / 2)[:, None, None]
        if weights.max() < 0.01:
            break
        total[shift:] += weights * values[:-shift]
        total[:-shift] += weights * values[shift:]
    return total
