"""The camera model as numba kernels, which other kernels can call.

`cameras` is the table that `camera_table()` returns and `camera` one of its row numbers.
A raw pixel is where the sensor saw something; an ideal pixel is the same without lens distortion.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from tody.compiling import compiled

Floats = NDArray[np.float64]

AIR_INDEX = 1.0003

# Columns of the table. The matrix is scaled so that its third row gives depth in metres, and
# INVERSE inverts its left 3x3. LENS has the fields of Lens. WATER is relative to air, or 0.
MATRIX, INVERSE, CENTRE, LENS, REACH, WIDTH, HEIGHT, WATER, COLUMNS = (
    0, 12, 21, 24, 37, 38, 39, 40, 41
)  # fmt: skip

_kernel = compiled(error_model="numpy", no_cfunc_wrapper=True)
# Python never calls these, and a way in from it takes longer to compile than they do.
_inner = njit(error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True)


@_inner  # type: ignore[untyped-decorator]
def _bend(
    cameras: Floats, camera: int, x: float, y: float
) -> tuple[float, float, float, float, float]:
    """Distort normalised coordinates. Also gives the symmetric Jacobian: xx, xy, yy."""
    k1, k2 = cameras[camera, LENS + 4], cameras[camera, LENS + 5]
    p1, p2 = cameras[camera, LENS + 6], cameras[camera, LENS + 7]
    k3, k4 = cameras[camera, LENS + 8], cameras[camera, LENS + 9]
    k5, k6 = cameras[camera, LENS + 10], cameras[camera, LENS + 11]
    r2 = x * x + y * y
    below = 1 / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) * below
    slope = (k1 + r2 * (2 * k2 + 3 * k3 * r2) - gain * (k4 + r2 * (2 * k5 + 3 * k6 * r2))) * below
    return (
        x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
        y * gain + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y,
        gain + 2 * x * x * slope + 2 * p1 * y + 6 * p2 * x,
        2 * (x * y * slope + p1 * x + p2 * y),
        gain + 2 * y * y * slope + 6 * p1 * y + 2 * p2 * x,
    )


@_inner  # type: ignore[untyped-decorator]
def _normalised(cameras: Floats, camera: int, u: float, v: float) -> tuple[float, float]:
    y = (v - cameras[camera, LENS + 3]) / cameras[camera, LENS + 1]
    x = (u - cameras[camera, LENS + 2]) / cameras[camera, LENS]
    return x - cameras[camera, LENS + 12] * y, y


@_inner  # type: ignore[untyped-decorator]
def _pixel(cameras: Floats, camera: int, x: float, y: float) -> tuple[float, float]:
    return (
        cameras[camera, LENS] * (x + cameras[camera, LENS + 12] * y) + cameras[camera, LENS + 2],
        cameras[camera, LENS + 1] * y + cameras[camera, LENS + 3],
    )


@_kernel
def distort(cameras: Floats, camera: int, u: float, v: float) -> tuple[float, float]:
    """Ideal pixel to raw. NaN so far out that the polynomial would fold back into the image."""
    x, y = _normalised(cameras, camera, u, v)
    if not x * x + y * y <= cameras[camera, REACH]:
        return math.nan, math.nan
    bent = _bend(cameras, camera, x, y)
    raw_u, raw_v = _pixel(cameras, camera, bent[0], bent[1])
    return raw_u, raw_v


@_kernel
def undistort(cameras: Floats, camera: int, u: float, v: float) -> tuple[float, float]:
    """Raw pixel to ideal, by Newton's method. NaN where the lens model sends no ray."""
    goal_x, goal_y = _normalised(cameras, camera, u, v)
    x, y = 0.0, 0.0
    step_x, step_y = goal_x, goal_y
    miss = math.inf
    for _ in range(60):
        next_x, next_y = x + step_x, y + step_y
        bent_x, bent_y, xx, xy, yy = _bend(cameras, camera, next_x, next_y)
        off_x, off_y = goal_x - bent_x, goal_y - bent_y
        next_miss = off_x * off_x + off_y * off_y
        if next_miss < miss and next_x * next_x + next_y * next_y <= cameras[camera, REACH]:
            x, y, miss = next_x, next_y, next_miss
            if miss < 1e-24:
                ideal_u, ideal_v = _pixel(cameras, camera, x, y)
                return ideal_u, ideal_v
            determinant = xx * yy - xy * xy
            step_x = (yy * off_x - xy * off_y) / determinant
            step_y = (xx * off_y - xy * off_x) / determinant
        else:
            step_x, step_y = step_x / 2, step_y / 2
    return math.nan, math.nan


@_inner  # type: ignore[untyped-decorator]
def _pinhole(
    cameras: Floats, camera: int, x: float, y: float, z: float, jacobian: Floats
) -> tuple[float, float, float]:
    p = cameras
    depth = p[camera, 8] * x + p[camera, 9] * y + p[camera, 10] * z + p[camera, 11]
    scale = 1 / depth
    u = (p[camera, 0] * x + p[camera, 1] * y + p[camera, 2] * z + p[camera, 3]) * scale
    v = (p[camera, 4] * x + p[camera, 5] * y + p[camera, 6] * z + p[camera, 7]) * scale
    for axis in range(3):
        jacobian[0, axis] = (p[camera, axis] - u * p[camera, 8 + axis]) * scale
        jacobian[1, axis] = (p[camera, 4 + axis] - v * p[camera, 8 + axis]) * scale
    return u, v, depth


@_kernel
def project_ideal(
    cameras: Floats, camera: int, x: float, y: float, z: float, jacobian: Floats
) -> tuple[float, float, float]:
    """The ideal pixel and the depth, negative behind the camera. Fills the 2x3 `jacobian`."""
    index, height = cameras[camera, WATER], cameras[camera, CENTRE + 2]
    if index == 0 or z >= 0 or height <= 0:
        u, v, depth = _pinhole(cameras, camera, x, y, z, jacobian)
        return u, v, depth
    # The light crosses the surface at the fraction `height * w` of the horizontal way from the
    # camera. Snell's law is w (height - z / g) = 1, which is concave in w: Newton cannot overshoot.
    dx, dy = x - cameras[camera, CENTRE], y - cameras[camera, CENTRE + 1]
    n2 = index * index
    w, g, by_w = 0.0, index, 1.0
    for _ in range(50):
        g = math.sqrt(n2 + (n2 - 1) * w * w * (dx * dx + dy * dy))
        by_w = height - z * n2 / (g * g * g)
        miss = 1 - w * (height - z / g)
        w += miss / by_w
        if abs(miss) < 1e-13:
            break
    way = height * w
    u, v, depth = _pinhole(cameras, camera, x - (1 - way) * dx, y - (1 - way) * dy, 0.0, jacobian)
    way_by_offset = -height * w * w * w * z * (n2 - 1) / (g * g * g * by_w)
    for row in range(2):
        outward = jacobian[row, 0] * dx + jacobian[row, 1] * dy
        jacobian[row, 0] = way * jacobian[row, 0] + outward * way_by_offset * dx
        jacobian[row, 1] = way * jacobian[row, 1] + outward * way_by_offset * dy
        jacobian[row, 2] = outward * way / (g * by_w)
    return u, v, depth


@_kernel
def project(
    cameras: Floats, camera: int, x: float, y: float, z: float, jacobian: Floats
) -> tuple[float, float, float]:
    """As `project_ideal`, but the pixel and the Jacobian are raw. NaN where `distort` gives it."""
    u, v, depth = project_ideal(cameras, camera, x, y, z, jacobian)
    plane_x, plane_y = _normalised(cameras, camera, u, v)
    if not plane_x * plane_x + plane_y * plane_y <= cameras[camera, REACH]:
        return math.nan, math.nan, depth
    bent_x, bent_y, xx, xy, yy = _bend(cameras, camera, plane_x, plane_y)
    fx, fy, skew = cameras[camera, LENS], cameras[camera, LENS + 1], cameras[camera, LENS + 12]
    for axis in range(3):
        dy = jacobian[1, axis] / fy
        dx = jacobian[0, axis] / fx - skew * dy
        bent_dy = xy * dx + yy * dy
        jacobian[0, axis] = fx * (xx * dx + xy * dy + skew * bent_dy)
        jacobian[1, axis] = fy * bent_dy
    u, v = _pixel(cameras, camera, bent_x, bent_y)
    return u, v, depth


@_kernel
def ray(
    cameras: Floats, camera: int, u: float, v: float, submerged: bool
) -> tuple[float, float, float, float, float, float]:
    """The origin and the unit direction of the line of sight through an IDEAL pixel.

    With `submerged`, it is the part below the surface, if there is water and the line enters it.
    """
    c = cameras
    x, y, z = c[camera, CENTRE], c[camera, CENTRE + 1], c[camera, CENTRE + 2]
    dx = c[camera, INVERSE] * u + c[camera, INVERSE + 1] * v + c[camera, INVERSE + 2]
    dy = c[camera, INVERSE + 3] * u + c[camera, INVERSE + 4] * v + c[camera, INVERSE + 5]
    dz = c[camera, INVERSE + 6] * u + c[camera, INVERSE + 7] * v + c[camera, INVERSE + 8]
    scale = 1 / math.sqrt(dx * dx + dy * dy + dz * dz)
    dx, dy, dz = dx * scale, dy * scale, dz * scale
    index = c[camera, WATER]
    if submerged and index > 0 and z > 0 and dz < 0:
        x, y, z = x - dx * z / dz, y - dy * z / dz, 0.0
        dx, dy = dx / index, dy / index
        dz = -math.sqrt(1 - dx * dx - dy * dy)
    return x, y, z, dx, dy, dz


@_inner  # type: ignore[untyped-decorator]
def _accumulate(system: Floats, a: float, b: float, c: float, goal: float, weight: float) -> None:
    """Add the equation (a, b, c) . point = goal to the 3x4 normal equations."""
    terms = (a, b, c, goal)
    for row in range(3):
        for column in range(4):
            system[row, column] += weight * terms[row] * terms[column]


@_inner  # type: ignore[untyped-decorator]
def _solve(system: Floats) -> tuple[float, float, float]:
    """Solve the normal equations and clear them. NaN if they leave a direction open."""
    a, b, c, p = system[0, 0], system[0, 1], system[0, 2], system[0, 3]
    d, e, q, f, r = system[1, 1], system[1, 2], system[1, 3], system[2, 2], system[2, 3]
    for row in range(3):
        for column in range(4):
            system[row, column] = 0.0
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
    determinant, trace = a * xx + b * xy + c * xz, a + d + f
    scale = 1 / determinant if determinant > 1e-13 * trace * trace * trace else math.nan
    return (
        (xx * p + xy * q + xz * r) * scale,
        (xy * p + yy * q + yz * r) * scale,
        (xz * p + yz * q + zz * r) * scale,
    )


@_inner  # type: ignore[untyped-decorator]
def _triangulate(
    cameras: Floats, ideal: Floats, system: Floats, jacobian: Floats
) -> tuple[float, float, float]:
    x = y = z = math.nan
    for submerged in range(2):
        for camera in range(len(cameras)):
            u, v = ideal[camera, 0], ideal[camera, 1]
            if math.isfinite(u + v):
                x, y, z, dx, dy, dz = ray(cameras, camera, u, v, submerged == 1)
                # Distance from the ray: all three axes, less the part along it.
                _accumulate(system, 1.0, 0.0, 0.0, x, 1.0)
                _accumulate(system, 0.0, 1.0, 0.0, y, 1.0)
                _accumulate(system, 0.0, 0.0, 1.0, z, 1.0)
                _accumulate(system, dx, dy, dz, dx * x + dy * y + dz * z, -1.0)
        x, y, z = _solve(system)
        if not (z < 0 and cameras[0, WATER] > 0):
            break
    j = jacobian
    for _ in range(3):
        for camera in range(len(cameras)):
            if math.isfinite(ideal[camera, 0] + ideal[camera, 1]):
                u, v, _depth = project_ideal(cameras, camera, x, y, z, j)
                _accumulate(system, j[0, 0], j[0, 1], j[0, 2], ideal[camera, 0] - u, 1.0)
                _accumulate(system, j[1, 0], j[1, 1], j[1, 2], ideal[camera, 1] - v, 1.0)
        dx, dy, dz = _solve(system)
        x, y, z = x + dx, y + dy, z + dz
    return x, y, z


@_kernel
def triangulate(cameras: Floats, ideal: Floats) -> tuple[float, float, float]:
    """The point of least squared pixel error. NaN without two rays that cross.

    `ideal` has one row for each camera: its IDEAL pixel, or NaN.
    """
    x, y, z = _triangulate(cameras, ideal, np.zeros((3, 4)), np.zeros((2, 3)))
    return x, y, z


# These take C-contiguous rows. Python makes their arrays, which numba would be slow to compile.


def lens_many(cameras: Floats, camera: int, pixels: Floats, *, inverse: bool) -> Floats:
    result = np.empty_like(pixels)
    (_undistort_rows if inverse else _distort_rows)(cameras, camera, pixels, result)
    return result


def project_many(cameras: Floats, camera: int, points: Floats) -> tuple[Floats, Floats]:
    """Rows of raw pixel and depth, and their Jacobians."""
    result, jacobians = np.empty_like(points), np.empty((len(points), 2, 3))
    _project_rows(cameras, camera, points, result, jacobians)
    return result, jacobians


def triangulate_many(cameras: Floats, ideal: Floats) -> Floats:
    points = np.empty((len(ideal), 3))
    _triangulate_rows(cameras, ideal, points, np.zeros((3, 4)), np.zeros((2, 3)))
    return points


@_kernel
def _distort_rows(cameras: Floats, camera: int, pixels: Floats, out: Floats) -> None:
    for i in range(len(pixels)):
        out[i, 0], out[i, 1] = distort(cameras, camera, pixels[i, 0], pixels[i, 1])


@_kernel
def _undistort_rows(cameras: Floats, camera: int, pixels: Floats, out: Floats) -> None:
    for i in range(len(pixels)):
        out[i, 0], out[i, 1] = undistort(cameras, camera, pixels[i, 0], pixels[i, 1])


@_kernel
def _project_rows(
    cameras: Floats, camera: int, points: Floats, out: Floats, jacobians: Floats
) -> None:
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        out[i, 0], out[i, 1], out[i, 2] = project(cameras, camera, x, y, z, jacobians[i])


@_kernel
def _triangulate_rows(
    cameras: Floats, ideal: Floats, out: Floats, system: Floats, jacobian: Floats
) -> None:
    for i in range(len(ideal)):
        out[i, 0], out[i, 1], out[i, 2] = _triangulate(cameras, ideal[i], system, jacobian)
