"""Cameras as parameters to adjust, each with a prior: one record of a structured array each."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from tody.geometry import CameraModel, Floats, Lens, decompose, kernels, lens_from_arrays, lens_row

Estimates = NDArray[np.void]

# TURN is a rotation vector applied to `orientation`. FOCAL and ASPECT are logarithms. K2 is the
# excess over k1 squared: real wide lenses lie near that, and it keeps the corners from folding
# back where no data reach.
TURN, CENTRE = slice(0, 3), slice(3, 6)
FOCAL, ASPECT, CX, CY, SKEW, K1, K2, P1, P2, PARAMETERS = range(6, 16)

_RECORD = np.dtype(
    [
        ("value", float, PARAMETERS),
        ("prior", float, PARAMETERS),
        ("spread", float, PARAMETERS),  # The prior's standard deviation; 0 holds a value fixed.
        ("orientation", float, (3, 3)),
        ("size", float, 2),
        ("lens", float, len(Lens._fields)),
        ("lens_known", bool),  # If not, the lens shares the matrix's intrinsics.
        ("water", float),
    ]
)


def unplaced(size: tuple[int, int], lens: Lens | None, focal_px: float) -> Estimates:
    """One camera at the origin. `focal_px` is a guess, used if there is no lens."""
    camera = np.zeros((), _RECORD)
    camera["orientation"], camera["size"] = np.eye(3), size
    spread = camera["spread"]
    spread[: CENTRE.stop] = 1
    if lens is None:
        lens = Lens(focal_px, focal_px, (size[0] - 1) / 2, (size[1] - 1) / 2)
        # Wide enough for ordinary lenses. Square pixels are what makes the angles come out true.
        spread[FOCAL:] = 1, 1e-4, 0.03 * max(size), 0.03 * max(size), 0, 0.5, 0.1, 1e-3, 1e-3
    else:
        camera["lens"], camera["lens_known"] = lens, True
        # About what a checkerboard leaves open. The distortion itself stays as given.
        spread[FOCAL:K1] = 0.01, 0.002, 0.01 * abs(lens.fx), 0.01 * abs(lens.fy), 0.002
    _set_intrinsics(camera, lens)
    return camera


def from_model(model: CameraModel, lens: Lens, water: float, rig_size: float) -> Estimates:
    camera = unplaced((model.width, model.height), lens, 0)
    intrinsics, orientation = decompose(model)
    _set_intrinsics(camera, lens_from_arrays(intrinsics))
    place(camera, orientation, model.centre)
    camera["spread"][CENTRE], camera["water"] = rig_size, water
    return camera


def place(camera: Estimates, orientation: Floats, centre: Floats) -> None:
    camera["orientation"] = orientation
    camera["value"][TURN] = 0
    camera["value"][CENTRE] = camera["prior"][CENTRE] = centre


def mirrored(cameras: Estimates) -> NDArray[np.bool_]:
    """Which cameras see the world the other way round than most do."""
    flipped = np.linalg.det(cameras["orientation"]) < 0
    return np.asarray(flipped != (flipped.mean() > 0.5))


def table(cameras: Estimates, *, folds: bool = True) -> Floats:
    """The table of `tody.geometry.kernels`. Leaving out where the lenses fold back saves time."""
    value, count = cameras["value"], len(cameras)
    fx, fy = np.exp(value[:, FOCAL]), np.exp(value[:, FOCAL] + value[:, ASPECT])
    intrinsics = np.zeros((count, 3, 3))
    intrinsics[:, 0] = np.column_stack([fx, fx * value[:, SKEW], value[:, CX]])
    intrinsics[:, 1, 1], intrinsics[:, 1, 2], intrinsics[:, 2, 2] = fy, value[:, CY], 1
    left = intrinsics @ Rotation.from_rotvec(value[:, TURN]).as_matrix() @ cameras["orientation"]
    matrices = np.concatenate([left, -left @ value[:, CENTRE, None]], axis=2)
    lenses = np.zeros_like(cameras["lens"])
    lenses[:, :8] = np.column_stack([fx, fy, value[:, [CX, CY]], value[:, K1:]])
    lenses[:, 5] += value[:, K1] ** 2
    lenses[cameras["lens_known"]] = cameras["lens"][cameras["lens_known"]]

    rows = np.zeros((count, kernels.COLUMNS))
    rows[:, kernels.REACH] = np.inf
    if folds and np.isfinite(matrices).all() and (fx * fy).all():
        rows[:] = [lens_row(Lens(*lens)) for lens in lenses.tolist()]
        rows[:, kernels.INVERSE : kernels.CENTRE] = np.linalg.pinv(left).reshape(count, 9)
    rows[:, kernels.MATRIX : kernels.INVERSE] = matrices.reshape(count, 12)
    rows[:, kernels.CENTRE : kernels.LENS] = value[:, CENTRE]
    rows[:, kernels.LENS : kernels.REACH] = lenses
    rows[:, kernels.WATER] = cameras["water"]
    return rows


def to_models(cameras: Estimates, names: list[str]) -> list[CameraModel]:
    return [
        CameraModel(
            name,
            width,
            height,
            row[kernels.MATRIX : kernels.INVERSE].reshape(3, 4),
            Lens(*row[kernels.LENS : kernels.REACH].tolist()),
        )
        for name, (width, height), row in zip(
            names, cameras["size"].astype(int).tolist(), table(cameras), strict=True
        )
    ]


def project(rows: Floats, camera: int, points: Floats) -> tuple[Floats, Floats]:
    """Raw pixels, NaN behind the camera, and their Jacobians."""
    result, jacobians = kernels.project_many(rows, camera, np.ascontiguousarray(points))
    result[result[:, 2] <= 0] = np.nan
    return result[:, :2], jacobians


def undistort(rows: Floats, pixels: Floats) -> Floats:
    """`pixels` has frames or points on its first axis, and cameras on its second."""
    ideal = np.empty_like(pixels)
    for camera in range(len(rows)):
        raw = np.ascontiguousarray(pixels[:, camera])
        flat = kernels.lens_many(rows, camera, raw.reshape(-1, 2), inverse=True)
        ideal[:, camera] = flat.reshape(raw.shape)
    return ideal


def _set_intrinsics(camera: Estimates, lens: Lens) -> None:
    logarithms = np.log(np.abs([lens.fx, lens.fy / lens.fx]))
    camera["value"][FOCAL:K1] = camera["prior"][FOCAL:K1] = *logarithms, lens.cx, lens.cy, lens.skew
