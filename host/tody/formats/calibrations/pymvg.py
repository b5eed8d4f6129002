"""pymvg's JSON and ROS's camera YAML, which describe a camera by the same four matrices."""

import json
from collections.abc import Mapping

import numpy as np
import yaml

from tody.errors import TodyError
from tody.formats.calibrations.parts import MAX_DEPTH, checked_lens, image_size, numbers
from tody.geometry import Calibration, CameraModel, Floats, decompose, lens_from_arrays

# PyYAML is slow, and a camera takes under a kilobyte.
MAX_YAML_BYTES = 1 << 16


def calibration_from_pymvg(text: str) -> Calibration:
    try:
        document = json.loads(text)
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise TodyError(f"The JSON is damaged ({error}). Correct it there.") from error
    if _deeper_than(document, MAX_DEPTH):
        raise _too_deep()
    entries = _field(document, "camera_system")
    if not isinstance(entries, list):
        raise TodyError("camera_system must be a list of cameras. Give a pymvg file.")
    if (version := _field(document, "__pymvg_file_version__", "1.0")) not in ("1.0", 1):
        raise TodyError(f"Its version is {str(version)[:40]}. Save it as pymvg's version 1.0.")
    return Calibration(map(_pymvg_camera, entries))


def calibration_to_pymvg(calibration: Calibration) -> str:
    """The format has no place for water, the minimum eccentricity or a lens's skew."""
    cameras = []
    for camera in calibration.cameras.values():
        inside, orientation = decompose(camera)
        if camera.mirrored:  # Q has to be a rotation, so the mirror moves into P.
            flip = np.diag([1, -1, 1])
            inside, orientation = inside @ flip, flip @ orientation
        lens = camera.lens._replace(skew=0.0)
        fields = {
            "name": camera.name,
            "width": camera.width,
            "height": camera.height,
            "P": np.column_stack([inside, np.zeros(3)]).tolist(),
            "K": lens.intrinsics.tolist(),
            "D": lens.coefficients[: 8 if lens.coefficients[5:].any() else 5].tolist(),
            "R": np.linalg.solve(lens.intrinsics, _ideal_side(inside)).T.tolist(),
            "Q": orientation.tolist(),
            "translation": (-orientation @ camera.centre).tolist(),
        }
        lines = (f"   {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items())
        cameras.append("  {\n" + ",\n".join(lines) + "\n  }")
    listed = ",\n".join(cameras)
    return f'{{"__pymvg_file_version__": "1.0",\n "camera_system": [\n{listed}\n ]\n}}\n'


def camera_from_ros(text: str, default_name: str) -> CameraModel:
    """The file has no pose, so the world is the rectified camera's own frame."""
    document = _parse_yaml(text)
    model = str(_field(document, "distortion_model", "plumb_bob"))
    if model.lower() not in ("plumb_bob", "rational_polynomial"):
        raise TodyError(
            f"The distortion model {model[:40]!r} is not supported. Run `tody calibrate lens`."
        )

    def matrix(key: str, *shape: int) -> Floats:
        entry = _field(document, key)
        values = numbers(_field(entry, "data"), shape, key)
        # Decimal commas double the length of a list.
        stated = numbers([_field(entry, "rows", 1), _field(entry, "cols", 0)], (2,), key).prod()
        if shape == (-1,) and 0 < stated < values.size:
            raise TodyError(f"{key} has {values.size} numbers, not {stated:g}. Use decimal points.")
        return values

    size = [_field(document, "image_width"), _field(document, "image_height")]
    return _camera(
        str(_field(document, "camera_name", "")).strip() or default_name,
        image_size(size, "image_width and image_height"),
        matrix("camera_matrix", 3, 3),
        matrix("distortion_coefficients", -1),
        matrix("rectification_matrix", 3, 3),
        matrix("projection_matrix", 3, 4),
        np.eye(4),
    )


def _pymvg_camera(entry: object) -> CameraModel:
    name = str(_field(entry, "name") or "").strip()

    def matrix(key: str, *shape: int) -> Floats:
        return numbers(_field(entry, key), shape, f"{key} of {name}")

    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = matrix("Q", 3, 3), matrix("translation", 3)
    rectification = np.eye(3) if _field(entry, "R", 0) in (0, None) else matrix("R", 3, 3)
    size = image_size([_field(entry, "width"), _field(entry, "height")], f"The size of {name}")
    return _camera(
        name, size, matrix("K", 3, 3), matrix("D", -1), rectification, matrix("P", 3, 4), pose
    )


def _camera(
    name: str,
    size: tuple[int, int],
    intrinsics: Floats,
    distortion: Floats,
    rectification: Floats,
    projection: Floats,
    pose: Floats,
) -> CameraModel:
    """All that comes before the distortion is linear, so it folds into the one matrix exactly."""
    if distortion[8:].any():
        raise TodyError(f"{name} has over 8 distortion terms. Run `tody calibrate lens`.")
    lens = checked_lens(lens_from_arrays(intrinsics, distortion[:8])._replace(skew=0.0))
    plane = np.linalg.solve(_ideal_side(projection[:, :3]), projection @ pose)
    return CameraModel(name, *size, lens.intrinsics @ rectification.T @ plane, lens)


def _ideal_side(inside: Floats) -> Floats:
    return checked_lens(lens_from_arrays(inside)._replace(skew=0.0)).intrinsics


def _deeper_than(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_deeper_than(item, depth - 1) for item in items)


def _field(table: object, key: str, default: object = None) -> object:
    """Keys are matched in any letter case."""
    if isinstance(table, Mapping):
        for name, value in table.items():
            if str(name).strip().lower() == key.lower():
                return value
    if default is None:
        raise TodyError(f"{key} is missing. Give a whole pymvg or ROS calibration.")
    return default


def _parse_yaml(text: str) -> object:
    """Every scalar stays text, so that a camera named 007 keeps its name."""
    text = text.replace("%YAML:1.0", "", 1)  # OpenCV's own spelling of the directive
    depth = 0
    try:
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise _too_deep()
            if isinstance(event, yaml.AliasEvent):
                raise TodyError("The YAML has an alias (*name), which is not read. Write it out.")
        return yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" in line {mark.line + 1}" if mark else ""
        raise TodyError(f"The YAML is damaged{where}. Correct it.") from error


def _too_deep() -> TodyError:
    return TodyError(f"It is nested more than {MAX_DEPTH} deep. Is it a calibration?")
