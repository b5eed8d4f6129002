"""Lens distortion, with intrinsics of its own that need not be those inside the camera matrix."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tody.geometry import kernels
from tody.geometry.kernels import Floats


class Lens(NamedTuple):
    """OpenCV's lens model, which takes ideal pixels to raw ones.

    `fx` and `fy` are the focal lengths and `cx` and `cy` the centre, in pixels. `k1` to `k6` are
    the radial terms, `p1` and `p2` the tangential ones, and `skew` is K12 / fx.
    """

    fx: float
    fy: float
    cx: float
    cy: float
    k1: float = 0.0
    k2: float = 0.0
    p1: float = 0.0
    p2: float = 0.0
    k3: float = 0.0
    k4: float = 0.0
    k5: float = 0.0
    k6: float = 0.0
    skew: float = 0.0

    @property
    def intrinsics(self) -> Floats:
        """The 3x3 camera matrix of OpenCV."""
        return np.array([[self.fx, self.skew * self.fx, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    @property
    def coefficients(self) -> Floats:
        """The eight distortion terms, in OpenCV's order."""
        return np.array(self[4:12], float)

    def distort(self, pixels: ArrayLike) -> Floats:
        """Ideal pixels (..., 2) to raw ones. NaN beyond where the polynomial folds back."""
        return self._apply(pixels, inverse=False)

    def undistort(self, pixels: ArrayLike) -> Floats:
        """Raw pixels (..., 2) to ideal ones. NaN where the model sends no ray."""
        return self._apply(pixels, inverse=True)

    def _apply(self, pixels: ArrayLike, *, inverse: bool) -> Floats:
        rows = as_rows(pixels, 2)
        result = kernels.lens_many(lens_row(self)[None], 0, rows, inverse=inverse)
        return result.reshape(np.shape(pixels))


def lens_from_arrays(intrinsics: ArrayLike, coefficients: ArrayLike = ()) -> Lens:
    """From a 3x3 matrix and up to eight coefficients."""
    (fx, shear, cx), (_, fy, cy), _ = np.asarray(intrinsics, float).tolist()
    lens = Lens(fx, fy, cx, cy, *np.asarray(coefficients, float).ravel().tolist())
    return lens._replace(skew=shear / fx if fx else 0.0)


def reaches_corners(lens: Lens, width: int, height: int) -> bool:
    """Whether the model has a ray for the very corners of an image."""
    corners = [(u, v) for u in (0, width - 1) for v in (0, height - 1)]
    return bool(np.isfinite(lens.undistort(corners)).all())


def lens_row(lens: Lens) -> Floats:
    """A row of the kernels' table with only the lens filled in."""
    row = np.zeros(kernels.COLUMNS)
    row[kernels.LENS : kernels.REACH] = lens
    row[kernels.REACH] = _reach(lens)
    return row


def as_rows(values: ArrayLike, columns: int) -> Floats:
    """A fresh 2-D copy, so that each kernel is compiled for one type of array only."""
    array = np.array(values, np.float64, order="C")
    if array.shape[-1:] != (columns,):
        raise ValueError(f"expected {columns} numbers in the last axis, not shape {array.shape}")
    return array.reshape(-1, columns)


@lru_cache(maxsize=256)
def _reach(lens: Lens) -> float:
    """The squared normalised radius up to which a ray further out also lands further out."""
    # The radius lands at r above(r2) / below(r2). The polynomials begin with their highest power.
    above, below = (
        np.array([lens.k3, lens.k2, lens.k1, 1]),
        np.array([lens.k6, lens.k5, lens.k4, 1]),
    )
    slope = np.convolve(above * [7, 5, 3, 1], below) - np.convolve(above, below * [6, 4, 2, 0])
    roots = np.concatenate([np.roots(part * (abs(part) > 1e-30)) for part in (slope, below)])
    return min((float(r.real) for r in roots if r.real > 0 and r.imag == 0), default=math.inf)
