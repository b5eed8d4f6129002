"""Camera models, refraction and triangulation, in metres and pixels. No I/O."""

from tody.geometry.calibration import Calibration, camera_table, name_key, with_cameras
from tody.geometry.camera import CameraModel, decompose, look_at
from tody.geometry.kernels import AIR_INDEX, Floats
from tody.geometry.lens import Lens, lens_from_arrays, lens_row, reaches_corners

__all__ = [
    "AIR_INDEX",
    "Calibration",
    "CameraModel",
    "Floats",
    "Lens",
    "camera_table",
    "decompose",
    "lens_from_arrays",
    "lens_row",
    "look_at",
    "name_key",
    "reaches_corners",
    "with_cameras",
]
