"""Calibrations for `tody info` and `tody convert`."""

from pathlib import Path
from typing import TYPE_CHECKING

from tody.analysis.converting.conversion import Conversion, Converted
from tody.analysis.experiments import is_tody_recording, open_experiment
from tody.errors import TodyError
from tody.formats.paths import naming

if TYPE_CHECKING:
    from tody.geometry import Calibration

_TEXT_SUFFIXES = (".xml", ".json", ".yaml", ".yml", ".rad")


def matches(path: Path) -> bool:
    if path.is_dir():
        return any(file.name.lower() in ("camera_order.txt", "res.dat") for file in path.iterdir())
    return path.suffix.lower() in _TEXT_SUFFIXES


def wanted_as(target: Path) -> bool:
    """Whether this name asks for the calibration alone out of a Flydra or Braid file."""
    return target.suffix.lower() in (".xml", ".json", ".mcsc", ".rad")


def read_calibration(path: Path | str) -> "Calibration":
    """Read Flydra's or Braid's XML, pymvg's JSON, ROS's YAML, a MultiCamSelfCal directory, or the
    calibration inside a recording or a file of Flydra or Braid. Raises TodyError if it cannot."""
    # The geometry kernels are slow to import, and most files do not need them.
    from tody.formats.calibrations import files as calibrations

    if not is_tody_recording(path := Path(path)):
        return calibrations.read_calibration(path)
    with open_experiment(path) as recording:
        if calibration := recording.calibration():
            return calibration
    raise TodyError(f"{path} was recorded without a calibration. Give a calibration file.")


def describe(path: Path) -> dict[str, object]:
    from tody.formats.calibrations.files import read_lenses
    from tody.formats.calibrations.mcsc import McscDirectory

    if not path.is_dir() and path.suffix.lower() == ".rad":
        return {
            "kind": "lens",
            "cameras": [path.stem],
            **read_lenses(path)[path.stem].lens._asdict(),
        }
    if path.is_dir() and not (directory := McscDirectory(path)).finished:
        with naming(path):
            sizes, pixels = directory.wand_points()
        return {"kind": "wand points", "cameras": list(sizes), "frames": len(pixels)}
    calibration = read_calibration(path)
    cameras = calibration.cameras.values()
    return {
        "cameras": calibration.names,
        "sizes_px": [f"{camera.width}x{camera.height}" for camera in cameras],
        "centres_m": [(camera.centre.round(4) + 0.0).tolist() for camera in cameras],
        "distorted": [c.name for c in cameras if c.lens.coefficients.any()] or None,
        "mirrored": [camera.name for camera in cameras if camera.mirrored] or None,
        "water_index": calibration.water_index,
        "minimum_eccentricity": calibration.minimum_eccentricity,
    }


def convert(conversion: Conversion) -> Converted:
    from tody.formats.calibrations.files import write_calibration

    calibration = read_calibration(conversion.source)
    warnings = write_calibration(conversion.target, calibration)
    count = len(calibration.cameras)
    return Converted(f"the calibration of {count} camera{'s' * (count != 1)}", warnings)
