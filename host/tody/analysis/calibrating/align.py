"""`tody calibrate align`: pairs the measured points with the calibration's own."""

from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tody.analysis.converting.calibration_files import read_calibration
from tody.analysis.converting.conversion import drafted
from tody.calibration.alignment import Alignment, align
from tody.errors import TodyError
from tody.formats.calibrations.files import checked_suffix, write_calibration
from tody.formats.calibrations.landmarks import Landmarks, read_landmarks
from tody.formats.calibrations.mcsc import McscDirectory
from tody.formats.paths import naming
from tody.geometry import Calibration, Floats

_CALIBRATION_SUFFIXES = (".xml", ".json", ".h5", ".hdf5", ".braidz")


class Targets(NamedTuple):
    names: list[str]
    measured: Floats
    found: Floats | None = None
    """Where the calibration puts them; None if they are its cameras."""


def calibrate_align(
    source: Path,
    out: Path,
    *,
    centres: Path | None,
    landmarks: Path | None,
    seen: Path | None,
    mirror: bool | None,
    water_index: float | None,
    force: bool,
) -> Alignment:
    if bool(landmarks) != bool(seen) or (centres and landmarks):
        raise TodyError("Give either --centres, or both --landmarks and --seen.")
    checked_suffix(out)
    with drafted(out, force=force, sources=[source]) as draft:
        calibration = read_calibration(source)
        if landmarks and seen:
            targets = _landmarks(calibration, landmarks, seen)
        elif centres:
            targets = read_centres(centres)
        elif source.is_dir() and (own := McscDirectory(source).target_centres()):
            targets = Targets(list(own), np.array(list(own.values())))
        else:
            raise TodyError("Say what to align to: --centres, or both --landmarks and --seen.")
        alignment = align_to(calibration, targets, mirror)
        aligned = alignment.calibration
        if water_index is not None:
            aligned = Calibration(aligned.cameras, water_index, aligned.minimum_eccentricity)
        below = [name for name, camera in aligned.cameras.items() if camera.centre[2] <= 0]
        if aligned.water_index and below:
            raise TodyError(
                f"The water is below z = 0, and so would {', '.join(below)} be. "
                "Measure z upwards from the surface."
            )
        warnings = alignment.warnings + write_calibration(draft, aligned)
    return alignment._replace(calibration=aligned, warnings=warnings)


def align_to(calibration: Calibration, targets: Targets, mirror: bool | None = None) -> Alignment:
    if targets.found is not None:
        return align(calibration, targets.names, targets.found, targets.measured, mirror=mirror)
    known = [name in calibration for name in targets.names]
    names = list(compress(targets.names, known))
    absent = ", ".join(name for name in targets.names if name not in calibration)
    note = f"The calibration has no camera {absent}, only {', '.join(calibration.names)}."
    if absent and len(names) < 3:
        raise TodyError(f"{note} Give the centres of three or more of these.")
    found = np.array([calibration.camera(name).centre for name in names])
    alignment = align(calibration, names, found, targets.measured[known], mirror=mirror)
    return alignment._replace(warnings=[note] * bool(absent) + alignment.warnings)


def read_centres(path: Path) -> Targets:
    """From a table, or from another calibration of the same cameras."""
    if path.is_dir() or path.suffix.lower() in _CALIBRATION_SUFFIXES:
        cameras = read_calibration(path).cameras
        return Targets(list(cameras), np.array([camera.centre for camera in cameras.values()]))
    table = _in_space(path)
    if table.names is None:
        raise TodyError(f"{path} does not name its cameras. Add a column `name`.")
    return Targets(table.names, table.positions)


def _in_space(path: Path) -> Landmarks:
    if (table := read_landmarks(path)).cameras:
        raise TodyError(f"{path} has pixels where measured positions belong. Give x, y and z.")
    return table


def _landmarks(calibration: Calibration, measured_path: Path, seen_path: Path) -> Targets:
    """Paired by name if both tables have names, else row by row."""
    measured, seen = _in_space(measured_path), read_landmarks(seen_path)
    if seen.cameras:
        with naming(seen_path):
            seen = _triangulated(calibration, seen)
    if measured.names and seen.names:
        if odd := set(measured.names) ^ set(seen.names):
            raise TodyError(
                f"Only one of {measured_path} and {seen_path} has {', '.join(sorted(odd))}. "
                "Give both the same landmarks."
            )
        order = [seen.names.index(name) for name in measured.names]
        return Targets(measured.names, measured.positions, seen.positions[order])
    if len(measured.positions) != len(seen.positions):
        raise TodyError(
            f"{measured_path} has {len(measured.positions)} landmarks and {seen_path} has "
            f"{len(seen.positions)}. Give both the same, in the same order."
        )
    numbers = [f"landmark {row + 1}" for row in range(len(seen.positions))]
    return Targets(measured.names or seen.names or numbers, measured.positions, seen.positions)


def _triangulated(calibration: Calibration, seen: Landmarks) -> Landmarks:
    views: dict[str, dict[str, Floats]] = {}
    for name, camera, pixel in zip(
        seen.names or (), seen.cameras or (), seen.positions, strict=False
    ):
        views.setdefault(name, {})[camera] = pixel
    points = np.array([calibration.triangulate(pixels) for pixels in views.values()])
    for name, point in zip(views, points, strict=True):
        if np.isnan(point).any():
            raise TodyError(f"{name} is not fixed by two cameras. Add its pixel in another.")
    if not views:
        raise TodyError("Its landmarks have no names. Fill in the column `name`.")
    return Landmarks(list(views), points)
