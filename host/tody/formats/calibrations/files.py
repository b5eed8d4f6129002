"""Calibrations and lenses in every format, told apart by the path."""

from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from tody.errors import TodyError
from tody.formats.calibrations.flydra_h5 import calibration_from_h5, calibration_to_h5
from tody.formats.calibrations.flydra_xml import calibration_from_xml, calibration_to_xml
from tody.formats.calibrations.mcsc import McscDirectory, write_mcsc
from tody.formats.calibrations.parts import MAX_BYTES, for_flydra
from tody.formats.calibrations.rad import rad_text, read_rad
from tody.formats.hdf5 import PatientFile, create_hdf5, open_hdf5, reading
from tody.formats.paths import check_input, naming
from tody.formats.text import read_text
from tody.formats.tracks.braid_archive import BraidArchive
from tody.geometry import Calibration, Lens

__all__ = [
    "KnownLens",
    "calibration_from_xml",
    "calibration_to_h5",
    "calibration_to_xml",
    "for_flydra",
    "lenses_of",
    "read_calibration",
    "read_lenses",
    "write_calibration",
]

TEXT_SUFFIXES = (".xml", ".json", ".yaml", ".yml", ".rad")
DIRECTORY_SUFFIXES = ("", ".mcsc")
_BRAID_MEMBER = "calibration.xml"


class KnownLens(NamedTuple):
    lens: Lens
    size: tuple[int, int] | None = None
    """Of the images that it was measured on, if the file says."""


def read_calibration(path: Path | str) -> Calibration:
    """Flydra XML, pymvg JSON, ROS YAML, a MultiCamSelfCal directory, or a Flydra or Braid file."""
    path = Path(path)
    check_input(path)
    suffix = path.suffix.lower()
    with naming(path):
        if path.is_dir():
            directory = McscDirectory(path)
            return directory.calibration() if directory.recognised else _from_braid(path)
        if suffix in (".h5", ".hdf5", ".kh5"):
            return _from_h5(path)
        if suffix == ".braidz":
            return _from_braid(path)
        if suffix == ".rad":
            raise TodyError("A .rad file has a lens but no camera. Use it as --lenses of a rig.")
        if suffix not in (".json", ".yaml", ".yml"):
            return calibration_from_xml(read_text(path, max_bytes=MAX_BYTES))
        from tody.formats.calibrations import pymvg

        if suffix == ".json":
            return pymvg.calibration_from_pymvg(read_text(path, max_bytes=MAX_BYTES))
        text = read_text(path, max_bytes=pymvg.MAX_YAML_BYTES)
        return Calibration([pymvg.camera_from_ros(text, path.stem)])


def read_lenses(path: Path) -> dict[str, KnownLens]:
    """By camera name, from any calibration, a .rad named after its camera, or a folder of these."""
    if not path.is_dir() and path.suffix.lower() == ".rad":
        return {path.stem: KnownLens(read_rad(path))}
    if path.is_dir() and (directory := McscDirectory(path)).recognised:
        with naming(path):
            sizes = directory.sizes()
            return {name: KnownLens(lens, sizes[name]) for name, lens in directory.lenses().items()}
    if path.is_dir():
        return _lenses_in_folder(path)
    return lenses_of(read_calibration(path))


def lenses_of(calibration: Calibration) -> dict[str, KnownLens]:
    return {name: KnownLens(c.lens, (c.width, c.height)) for name, c in calibration.cameras.items()}


def write_calibration(path: Path | str, calibration: Calibration) -> list[str]:
    """Write a new file or directory, and return warnings of what its format cannot hold."""
    path = Path(path)
    suffix = checked_suffix(path)
    if suffix == ".h5":
        with PatientFile(path) as raw, create_hdf5(raw) as file:
            return calibration_to_h5(file, calibration)
    if suffix == ".json":
        text, warnings = _as_pymvg(calibration)
    else:
        calibration, warnings = for_flydra(calibration)
        text = _as_rad(calibration) if suffix == ".rad" else calibration_to_xml(calibration)
    if calibration.water_index is not None and suffix != ".xml":
        warnings.append(
            "This format has no place for water, so points below z = 0 will come out wrong. "
            "Write .xml to keep it."
        )
    if suffix in DIRECTORY_SUFFIXES:
        write_mcsc(path, calibration)
    else:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    return warnings


def checked_suffix(path: Path) -> str:
    """The extension in lower case, if a calibration can be written under it."""
    suffix = path.suffix.lower()
    if suffix not in (".xml", ".json", ".h5", ".rad", *DIRECTORY_SUFFIXES):
        raise TodyError(
            f"Cannot write a calibration named {path.name}. End it in .xml (Flydra, Braid), "
            ".json (pymvg), .h5, .mcsc (a MultiCamSelfCal directory) or .rad (one lens)."
        )
    return suffix


def _as_pymvg(calibration: Calibration) -> tuple[str, list[str]]:
    from tody.formats.calibrations.pymvg import calibration_to_pymvg

    warnings = [
        f"pymvg has no place for the skew of {name}'s lens, which is left out."
        for name, camera in calibration.cameras.items()
        if camera.lens.skew and camera.lens.coefficients.any()
    ]
    if calibration.minimum_eccentricity != 1.4:
        warnings.append("pymvg has no place for the minimum eccentricity, which becomes 1.4.")
    return calibration_to_pymvg(calibration), warnings


def _as_rad(calibration: Calibration) -> str:
    camera, *others = calibration.cameras.values()
    if others:
        raise TodyError("A .rad file holds one lens. Write .mcsc to get one for each camera.")
    return rad_text(camera.lens)


def _lenses_in_folder(folder: Path) -> dict[str, KnownLens]:
    lenses: dict[str, KnownLens] = {}
    for file in sorted(folder.iterdir()):
        if file.suffix.lower() in TEXT_SUFFIXES and not file.name.startswith("."):
            for name, known in read_lenses(file).items():
                earlier = lenses.setdefault(name, known)
                if earlier.lens != known.lens:
                    raise TodyError(f"{folder} has two different lenses for {name}. Keep one.")
                lenses[name] = earlier if earlier.size else known
    return lenses


def _from_h5(path: Path) -> Calibration:
    with reading(path, "the calibration"), open_hdf5(path) as file:
        calibration = calibration_from_h5(file)
    if calibration is None:
        raise _no_calibration()
    return calibration


def _from_braid(path: Path) -> Calibration:
    with closing(BraidArchive(path)) as archive:
        if _BRAID_MEMBER not in archive:
            raise _no_calibration()
        return calibration_from_xml(archive.text(_BRAID_MEMBER, MAX_BYTES))


def _no_calibration() -> TodyError:
    return TodyError("It holds no calibration. Give a calibration file.")
