"""The /calibration group of a Flydra HDF5 file, through h5py, which unpickles nothing."""

import h5py
import numpy as np

from tody.errors import TodyError
from tody.formats.calibrations.parts import (
    MAX_BYTES,
    camera_without_lens,
    for_flydra,
    image_size,
    in_metres,
    numbers,
)
from tody.formats.hdf5 import find_dataset, find_node, read_array
from tody.formats.tracks.experiment import MAX_CAMERAS
from tody.geometry import AIR_INDEX, Calibration, CameraModel, Floats, lens_from_arrays

_INFO = np.dtype(
    [("cal_source", "S80"), ("cal_source_type", "S20"), ("minimum_eccentricity", "f4")]
)
_LENS_KINDS = ("linear", "nonlinear")
_PLANE = ("plane_dist_from_origin", "plane_normal_x", "plane_normal_y", "plane_normal_z")
_SURFACE = np.dtype([("n1", "f8"), ("n2", "f8"), ("name", "S20"), *((n, "f8") for n in _PLANE)])


def calibration_from_h5(file: h5py.File) -> Calibration | None:
    """None if the file has no calibration. Call it within `hdf5.reading`."""
    if not (names := find_node(file, "calibration/pmat")) or not len(names):
        return None
    if not isinstance(names, h5py.Group) or len(names) > MAX_CAMERAS:
        raise ValueError(f"it must list 1 to {MAX_CAMERAS:,} cameras")
    eccentricity = 1.4
    if len(info := _read(file, "additional_info")):
        # The shortest decimal of a float32 gives 1.4 back, not 1.39999998.
        eccentricity = float(str(info["minimum_eccentricity"][0]))
    return Calibration([_camera(file, name) for name in names], _water_index(file), eccentricity)


def calibration_to_h5(file: h5py.File, calibration: Calibration) -> list[str]:
    """Add the group as Flydra reads it, and return warnings of what it cannot hold."""
    calibration, warnings = for_flydra(calibration)
    arrays: dict[str, np.ndarray] = {}
    for name, camera in calibration.cameras.items():
        if "/" in name or name == ".":
            raise TodyError(f"HDF5 cannot name a camera {name!r}. Rename the camera.")
        arrays[f"pmat/{name}"] = camera.matrix
        arrays[f"resolution/{name}"] = np.array([camera.width, camera.height], np.int64)
        arrays[f"intrinsic_linear/{name}"] = camera.lens.intrinsics
        arrays[f"intrinsic_nonlinear/{name}"] = camera.lens.coefficients[:4]
    info = (b"tody", b"xml file", calibration.minimum_eccentricity)
    arrays["additional_info"] = np.array([info], _INFO)
    if calibration.water_index is not None:
        surface = (AIR_INDEX, calibration.water_index, b"water1", 0, 0, 0, 1)
        arrays["refractive_interfaces"] = np.array([surface], _SURFACE)
    for path, values in arrays.items():
        # For its checksum: HDF5's own is also right for a block of zeros.
        file.create_dataset(f"calibration/{path}", data=values, compression="gzip")
    return warnings


def _read(file: h5py.File, path: str) -> np.ndarray:
    """Empty if it is absent."""
    if (dataset := find_dataset(file, f"calibration/{path}")) is None:
        return np.empty(0)
    if dataset.nbytes > MAX_BYTES:
        raise ValueError(f"/calibration/{path} is over {MAX_BYTES:,} bytes")
    return read_array(dataset)


def _camera(file: h5py.File, name: str) -> CameraModel:
    def array(kind: str, *shape: int) -> Floats:
        return numbers(_read(file, f"{kind}/{name}"), shape, f"/calibration/{kind}/{name}")

    size = image_size(array("resolution", 2), f"The resolution of {name}")
    matrix = array("pmat", 3, 4)
    if find_node(file, "calibration/scale_factor2meters"):
        matrix = in_metres(matrix, array("scale_factor2meters", 1)[0])
    if not any(find_node(file, f"calibration/intrinsic_{kind}/{name}") for kind in _LENS_KINDS):
        return camera_without_lens(name, *size, matrix)
    lens = lens_from_arrays(array("intrinsic_linear", 3, 3), array("intrinsic_nonlinear", -1)[:8])
    return CameraModel(name, *size, matrix, lens)


def _water_index(file: h5py.File) -> float | None:
    surfaces = _read(file, "refractive_interfaces")
    if not len(surfaces):
        return None
    if len(surfaces) > 1 or [surfaces[column][0] for column in _PLANE] != [0, 0, 0, 1]:
        raise TodyError("Only one water surface, at z = 0, is supported. Align the world to it.")
    return float(surfaces["n2"][0])
