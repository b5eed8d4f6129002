"""One camera: a 3x4 matrix, kept as it was stored, and a lens."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from tody.errors import TodyError
from tody.geometry import kernels
from tody.geometry.kernels import Floats
from tody.geometry.lens import Lens, lens_row

MAX_SIDE_PX = 65_535
# Products of larger numbers overflow.
_LARGEST = 1e30


@dataclass(frozen=True, eq=False)
class CameraModel:
    """One camera of a Calibration, which projects and triangulates with it."""

    name: str
    """As its file spells it."""
    width: int
    """Of the images that it was calibrated for, in pixels."""
    height: int
    """Likewise."""
    matrix: Floats
    """3x4, from metres to ideal pixels. It may have any scale, sign, skew or mirror."""
    lens: Lens
    """From ideal pixels to raw ones. Its intrinsics need not be those inside the matrix."""
    _facing: int = field(default=1, repr=False)
    """The sign of the matrix's third row in front of the camera. Calibration works it out."""

    def __post_init__(self) -> None:
        matrix = np.array(self.matrix, float)
        matrix.flags.writeable = False
        object.__setattr__(self, "matrix", matrix)
        if fault := self._fault():
            raise TodyError(f"Camera {self.name!r} {fault}. Correct its calibration.")

    def _fault(self) -> str:
        if not self.name.strip() or not self.name.isprintable():
            return "needs a name of printable characters"
        if not (0 < self.width <= MAX_SIDE_PX and 0 < self.height <= MAX_SIDE_PX):
            return f"needs 1 to {MAX_SIDE_PX:,} pixels a side, not {self.width:g} x {self.height:g}"
        if self.matrix.shape != (3, 4) or not (abs(self.matrix) < _LARGEST).all():
            return f"needs a matrix of 3 x 4 numbers below {_LARGEST:g}"
        if (
            abs(self.matrix[:, :3]).max() < 1 / _LARGEST
            or np.linalg.matrix_rank(self.matrix[:, :3]) < 3
        ):
            return "has a singular matrix, which puts it nowhere"
        if not (np.abs(self.lens) < _LARGEST).all() or min(map(abs, self.lens[:2])) < 1 / _LARGEST:
            return f"needs a lens with numbers below {_LARGEST:g} and focal lengths other than 0"
        return ""

    @property
    def centre(self) -> Floats:
        """Where the camera is, in metres."""
        return np.asarray(np.linalg.solve(self.matrix[:, :3], -self.matrix[:, 3]), float)

    @property
    def mirrored(self) -> bool:
        """Whether the world's axes are left-handed as this camera sees them."""
        return bool(self._facing * np.linalg.slogdet(self.matrix[:, :3]).sign < 0)


def decompose(camera: CameraModel) -> tuple[Floats, Floats]:
    """The intrinsics inside the matrix, with a positive diagonal, and the orientation.

    The orientation turns world axes into camera axes. It is a reflection if `mirrored`.
    """
    flipped_orientation, flipped_intrinsics = np.linalg.qr(camera.matrix[::-1, :3].T)
    intrinsics, orientation = flipped_intrinsics.T[::-1, ::-1], flipped_orientation.T[::-1]
    signs = np.sign(np.diag(intrinsics))
    return intrinsics * signs / abs(intrinsics[2, 2]), camera._facing * orientation * signs[:, None]


def camera_row(camera: CameraModel) -> Floats:
    """Its row of the kernels' table, without water."""
    matrix = camera._facing * camera.matrix / np.linalg.norm(camera.matrix[2, :3])
    row = lens_row(camera.lens)
    row[: kernels.LENS] = [*matrix.ravel(), *np.linalg.inv(matrix[:, :3]).ravel(), *camera.centre]
    row[kernels.WIDTH], row[kernels.HEIGHT] = camera.width, camera.height
    return row


def look_at(
    name: str, width: int, height: int, lens: Lens, *, centre: ArrayLike, target: ArrayLike
) -> CameraModel:
    """A camera at `centre` that faces `target`, with z (y, if it looks along z) up in its image."""
    position = np.asarray(centre, float)
    forward = np.asarray(target, float) - position
    right = np.cross(forward, (0, 0, 1) if forward[:2].any() else (0, 1, 0))
    axes = np.array([right, np.cross(forward, right), forward])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    matrix = lens.intrinsics @ np.column_stack([axes, -axes @ position])
    return CameraModel(name, width, height, matrix, lens)
