"""MultiCamSelfCal directories: the wand points that go in, and the cameras that come out."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tody.errors import TodyError
from tody.formats.calibrations.parts import (
    MAX_BYTES,
    camera_without_lens,
    image_size,
    in_metres,
    number,
    numbers,
)
from tody.formats.calibrations.rad import rad_text, read_rad
from tody.formats.paths import folded, naming
from tody.formats.text import read_text
from tody.geometry import Calibration, CameraModel, Floats, Lens

MAX_POINTS_BYTES = 128 << 20
MAX_LINES = 10_000

_METRES_PER_UNIT = {"m": 1.0, "meter": 1.0, "cm": 0.01, "centimeter": 0.01}
_METRES_PER_UNIT |= {"mm": 0.001, "millimeter": 0.001}


class WandPoints(NamedTuple):
    sizes: dict[str, tuple[int, int]]
    pixels: Floats
    """Raw, by frame and camera; NaN where the light was not seen."""


class McscDirectory:
    """File names may be in any letter case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._files = {folded(file.name): file for file in sorted(path.iterdir())}

    def __contains__(self, name: str) -> bool:
        return folded(name) in self._files

    @property
    def recognised(self) -> bool:
        return "Res.dat" in self or "camera_order.txt" in self

    @property
    def finished(self) -> bool:
        return any(name.endswith(".pmat.cal") for name in self._files)

    def sizes(self) -> dict[str, tuple[int, int]]:
        """Each camera's width and height, in the directory's order."""
        lines = read_text(self._file("camera_order.txt")).splitlines()
        names = [name for line in lines if (name := line.strip()) and not name.startswith("#")]
        if not names or len(set(names)) < len(names):
            raise TodyError("camera_order.txt must name each camera once. Correct it.")
        rows = self._matrix("Res.dat", len(names), 2)
        return {name: image_size(row, "Res.dat") for name, row in zip(names, rows, strict=True)}

    def lenses(self) -> dict[str, Lens]:
        """Those that have a file. kc5 is left out, as it was when the cameras were fitted."""
        basename = self._basename()
        files = {name: f"{basename}{i}.rad" for i, name in enumerate(self.sizes(), 1)}
        return {
            name: read_rad(self._file(file))._replace(k3=0.0)
            for name, file in files.items()
            if file in self
        }

    def calibration(self) -> Calibration:
        """Only the Pmat.cal files count, since the other results can be left unaligned."""
        if not self.finished:
            raise TodyError("It has no camera1.Pmat.cal yet. Make one with `tody calibrate rig`.")
        sizes, lenses = self.sizes(), self.lenses()
        if 0 < len(lenses) < len(sizes) or (not lenses and any(".rad" in n for n in self._files)):
            missing = ", ".join(name for name in sizes if name not in lenses)
            raise TodyError(
                f"It has .rad files, but no {self._basename()}N.rad for {missing}. Add them."
            )
        cameras = []
        for i, (name, size) in enumerate(sizes.items(), 1):
            matrix = in_metres(self._matrix(f"camera{i}.Pmat.cal", 3, 4), self._metres_per_unit())
            cameras.append(
                CameraModel(name, *size, matrix, lenses[name])
                if lenses
                else camera_without_lens(name, *size, matrix)
            )
        if "minimum_eccentricity.txt" not in self:
            return Calibration(cameras)
        return Calibration(
            cameras, None, float(self._matrix("minimum_eccentricity.txt", 1, 1)[0, 0])
        )

    def target_centres(self) -> dict[str, Floats]:
        """Where the cameras are meant to be after alignment, in metres; empty if not given."""
        if "original_cam_centers.dat" not in self:
            return {}
        names = list(self.sizes())
        centres = self._matrix("original_cam_centers.dat", len(names), 3)
        return dict(zip(names, centres * self._metres_per_unit(), strict=True))

    def wand_points(self) -> WandPoints:
        sizes = self.sizes()
        points = _read_matrix(self._file("points.dat"), MAX_POINTS_BYTES)
        if len(points) != 3 * len(sizes):
            raise TodyError(
                f"points.dat has {len(points)} rows, but {len(sizes)} cameras need three each. "
                "Use the files of one run."
            )
        pixels = points.reshape(len(sizes), 3, -1)[:, :2].transpose(2, 0, 1).copy()
        if "IdMat.dat" in self:
            seen = self._matrix("IdMat.dat", len(sizes), len(pixels), MAX_POINTS_BYTES)
            pixels[seen.T == 0] = np.nan
        pixels[~np.isfinite(pixels).all(axis=-1)] = np.nan
        return WandPoints(sizes, pixels)

    def _basename(self) -> str:
        if "multicamselfcal.cfg" not in self:
            return "basename"
        settings = read_text(self._file("multicamselfcal.cfg"))
        found = re.search(r"(?im)^[ \t]*basename[ \t]*[:=](.*)", settings)
        return (found and re.split(r"\s[#;]", found[1])[0].strip().strip("\"'")) or "basename"

    def _file(self, name: str) -> Path:
        if name not in self:
            raise TodyError(f"{self.path} has no {name}. Give a whole MultiCamSelfCal directory.")
        return exact if (exact := self.path / name).exists() else self._files[folded(name)]

    def _matrix(self, name: str, rows: int, columns: int, max_bytes: int = MAX_BYTES) -> Floats:
        matrix = _read_matrix(self._file(name), max_bytes)
        return numbers(matrix if len(matrix) == rows else (), (rows, columns), name)

    def _metres_per_unit(self) -> float:
        if "calibration_units.txt" not in self:
            return 1.0
        unit = read_text(self._file("calibration_units.txt")).strip()
        if scale := _METRES_PER_UNIT.get(unit.lower().replace("metre", "meter").rstrip("s") or "m"):
            return scale
        raise TodyError(f"calibration_units.txt says {unit[:40]!r}. Use meters or millimeters.")


def write_mcsc(path: Path, calibration: Calibration) -> None:
    """Write a new directory. It has no place for water, nor for lens terms past the fourth."""
    path.mkdir()
    cameras = calibration.cameras.values()
    (path / "camera_order.txt").write_text("".join(f"{c.name}\n" for c in cameras), "utf-8")
    (path / "minimum_eccentricity.txt").write_text(f"{calibration.minimum_eccentricity}\n")
    (path / "calibration_units.txt").write_text("meters\n")
    np.savetxt(path / "Res.dat", [(camera.width, camera.height) for camera in cameras], "%d")
    np.savetxt(path / "Cst.dat", [camera.centre for camera in cameras])
    for i, camera in enumerate(cameras, 1):
        np.savetxt(path / f"camera{i}.Pmat.cal", camera.matrix)
        (path / f"basename{i}.rad").write_text(rad_text(camera.lens))


def write_wand_points(path: Path, pixels: Floats) -> None:
    """Add raw pixels, by frame and camera, to a directory that `write_mcsc` made."""
    seen = np.isfinite(pixels[..., 0])
    rows = np.dstack([pixels, np.where(seen, 1, np.nan)]).transpose(1, 2, 0)
    np.savetxt(path / "points.dat", rows.reshape(-1, len(pixels)), "%.10g")
    np.savetxt(path / "IdMat.dat", seen.T, "%d")


def _read_matrix(path: Path, max_bytes: int) -> Floats:
    """Rows of numbers. Octave begins with lines of comment, and writes NA for some NaN."""
    rows: list[Floats] = []
    with naming(path):
        lines = read_text(path, max_bytes=max_bytes).rstrip().split("\n", MAX_LINES)
        if len(lines) > MAX_LINES:
            raise TodyError(f"It has over {MAX_LINES:,} lines. Each camera needs three at most.")
        for index, line in enumerate(lines, 1):
            words = line.partition("#")[0].partition("%")[0].replace(";", " ").split()
            if len(words) == 1 and words[0].count(",") > 1:
                words = words[0].split(",")
            if not words:
                continue
            try:
                rows.append(np.array(words, float))
            except ValueError:
                words = ["nan" if word == "NA" else word.rstrip(",") for word in words]
                rows.append(np.array([number(word, f"Line {index}") for word in words]))
            if len(rows[-1]) != len(rows[0]):
                raise TodyError(
                    f"Line {index} has {len(words)} numbers, not {len(rows[0])}. Use a whole copy."
                )
    return np.array(rows)
