"""The /calibration group of a Flydra HDF5 file, through h5py, which unpickles nothing."""

import h5py
import numpy as np

from tody.errors import TodyError
from tody.formats.calibration_parts import (
    MAX_BYTES,
    camera_without_lens,
    for_flydra,
    image_size,
    in_metres,
    numbers,
)
from tody.geometry import (
    AIR_INDEX,
    Calibration,
    CameraModel,
    Floats,
    lens_from_arrays,
)

_INFO = np.dtype(
    [("cal_source", "S80"), ("cal_source_type", "S20"), ("minimum_eccentricity", "f4")]
)
_PLANE = ("plane_dist_from_origin", "plane_normal_x", "plane_normal_y", "plane_normal_z")
_SURFACE = np.dtype([("n1", "f8"), ("n2", "f8"), ("name", "S20"), *((n, "f8") for n in _PLANE)])


def calibration_from_h5(file: h5py.File) -> Calibration | None:
    """None if the file has no calibration."""
    try:
        if not len(file.get("calibration/pmat", ())):
            return None
        group = file["calibration"]
        eccentricity = 1.4
        if "additional_info" in group and len(info := _read(group, "additional_info")):
            # The shortest decimal of a float32 gives 1.4 back, not 1.39999998.
            eccentricity = float(str(info["minimum_eccentricity"][0]))
        cameras = [_camera(group, name) for name in group["pmat"]]
        return Calibration(cameras, _water_index(group), eccentricity)
    except (KeyError, ValueError, IndexError, TypeError, OSError, RuntimeError) as error:
        raise TodyError(
            f"The calibration inside the file is damaged ({error}). Use a calibration file instead."
        ) from error


def calibration_to_h5(file: h5py.File, calibration: Calibration) -> list[str]:
    """Add the group as Flydra reads it, and return warnings of what it cannot hold."""
    calibration, warnings = for_flydra(calibration)
    group = file.create_group("calibration")
    for name, camera in calibration.cameras.items():
        if "/" in name or name == ".":
            raise TodyError(f"HDF5 cannot name a camera {name!r}. Rename the camera.")
        group[f"pmat/{name}"] = camera.matrix
        group[f"resolution/{name}"] = np.array([camera.width, camera.height], np.int64)
        group[f"intrinsic_linear/{name}"] = camera.lens.intrinsics
        group[f"intrinsic_nonlinear/{name}"] = camera.lens.coefficients[:4]
    info = (b"tody", b"xml file", calibration.minimum_eccentricity)
    group["additional_info"] = np.array([info], _INFO)
    if calibration.water_index is not None:
        surface = (AIR_INDEX, calibration.water_index, b"water1", 0, 0, 0, 1)
        group["refractive_interfaces"] = np.array([surface], _SURFACE)
    return warnings


def _read(group: h5py.Group, path: str) -> np.ndarray:
    node = group.get(path)
    if not isinstance(node, h5py.Dataset) or node.nbytes > MAX_BYTES:
        raise ValueError(f"/calibration/{path} is missing or too large")
    return np.asarray(node[()])


def _camera(group: h5py.Group, name: str) -> CameraModel:
    def array(kind: str, *shape: int) -> Floats:
        return numbers(_read(group, f"{kind}/{name}"), shape, f"/calibration/{kind}/{name}")

    size = image_size(array("resolution", 2), f"The resolution of {name}")
    matrix = array("pmat", 3, 4)
    if f"scale_factor2meters/{name}" in group:
        matrix = in_metres(matrix, array("scale_factor2meters", 1)[0])
    if f"intrinsic_nonlinear/{name}" not in group:
        return camera_without_lens(name, *size, matrix)
    lens = lens_from_arrays(array("intrinsic_linear", 3, 3), array("intrinsic_nonlinear", -1)[:8])
    return CameraModel(name, *size, matrix, lens)


def _water_index(group: h5py.Group) -> float | None:
    if "refractive_interfaces" not in group:
        return None
    surfaces = _read(group, "refractive_interfaces")
    if not len(surfaces):
        return None
    if len(surfaces) > 1 or [surfaces[column][0] for column in _PLANE] != [0, 0, 0, 1]:
        raise TodyError("Only one water surface, at z = 0, is supported. Align the world to it.")
    return float(surfaces["n2"][0])
