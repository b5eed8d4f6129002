"""`tody calibrate rig`: from a file of sightings to a calibration file."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tody.analysis.calibrating.align import Targets, align_to, read_centres
from tody.analysis.converting.calibration_files import read_calibration
from tody.analysis.converting.conversion import drafted
from tody.analysis.experiments import is_tody_recording, open_experiment
from tody.calibration.alignment import Alignment
from tody.calibration.rig import RigFit, fit_rig, refine_rig
from tody.calibration.sightings import Detections, Sightings
from tody.errors import TodyError
from tody.formats.calibrations.files import (
    KnownLens,
    checked_suffix,
    lenses_of,
    read_lenses,
    write_calibration,
)
from tody.formats.calibrations.mcsc import McscDirectory, write_wand_points
from tody.formats.paths import naming
from tody.geometry import Lens, name_key

Size = tuple[int, int]

_UNALIGNED = (
    "The world's origin, axes and scale are arbitrary: its unit is not the metre. "
    "Set them with `tody calibrate align`."
)


class RigRequest(NamedTuple):
    """The arguments and options of the command."""

    source: Path
    out: Path
    lenses: Sequence[Path] = ()
    fit_lenses: bool = False
    centres: Path | None = None
    refine: Path | None = None
    without: Sequence[str] = ()
    size: Size | None = None
    force: bool = False


class RigResult(NamedTuple):
    fit: RigFit
    alignment: Alignment | None
    warnings: list[str]


class BadCamerasError(Exception):
    """Nothing is written, but the verdicts are worth showing."""

    def __init__(self, fit: RigFit, names: list[str], *, refined: bool) -> None:
        super().__init__(
            f"Nothing is written, because the fit is bad for {', '.join(names)}. "
            "Mend the cause and record again, or leave a camera out with --without."
            + "\nIf the calibration is far off, start afresh without --refine."
            * refined
        )
        self.result = RigResult(fit, None, [])


class _Input(NamedTuple):
    sightings: Sightings
    lenses: Mapping[str, Lens]
    centres: Targets | None
    warnings: list[str]


def calibrate_rig(request: RigRequest) -> RigResult:
    if request.fit_lenses and (request.lenses or request.refine):
        raise TodyError("--fit-lenses goes with neither --lenses nor --refine. Leave one out.")
    checked_suffix(request.out)
    with drafted(request.out, force=request.force, sources=[request.source]) as draft:
        start = read_calibration(request.refine) if request.refine else None
        centres = read_centres(request.centres) if request.centres else None
        given = {name: lens for path in request.lenses for name, lens in _lenses(path).items()}
        sizes = {name: known.size for name, known in given.items()}
        if start:
            sizes |= {name_key(n): (c.width, c.height) for n, c in start.cameras.items()}
        if request.source.is_dir() and McscDirectory(request.source).recognised:
            sightings, own_lenses, own_centres, warnings = _read_directory(request)
        else:
            sightings, own_lenses, own_centres, warnings = _read_experiment(request, sizes)
        _check_sizes(sightings.sizes, sizes)
        lenses = _matched(given, sightings.sizes)

        if start:
            fit = refine_rig(sightings, start, lenses)
        else:
            lenses = {} if request.fit_lenses else {**own_lenses, **lenses}
            if lenses and (unknown := [name for name in sightings.sizes if name not in lenses]):
                warnings.append(f"No lens was given for {', '.join(unknown)}, so it is fitted.")
            fit = fit_rig(sightings, lenses)
        if bad := [name for name, camera in fit.cameras.items() if camera.verdict == "bad"]:
            raise BadCamerasError(fit, bad, refined=bool(start))

        alignment = align_to(fit.calibration, centres) if centres else None
        if own_centres and not (centres or start):
            try:
                alignment = align_to(fit.calibration, own_centres)
            except TodyError as error:
                warnings.append(f"original_cam_centers.dat is not used. {error}")
        warnings += alignment.warnings if alignment else [] if start else [_UNALIGNED]
        warnings += write_calibration(draft, (alignment or fit).calibration)
        if draft.is_dir():
            write_wand_points(draft, fit.pixels)
    return RigResult(fit, alignment, warnings)


def _lenses(path: Path) -> dict[str, KnownLens]:
    lenses = lenses_of(read_calibration(path)) if is_tody_recording(path) else read_lenses(path)
    if not lenses:
        raise TodyError(f"{path} holds no lenses. Give .rad, .xml, .json or .yaml files.")
    return {name_key(name): lens for name, lens in lenses.items()}


def _matched(given: Mapping[str, KnownLens], names: Collection[str]) -> dict[str, Lens]:
    lenses = {name: given[name_key(name)].lens for name in names if name_key(name) in given}
    if given and not lenses:
        raise TodyError(
            f"The lenses are for {', '.join(given)}, not for {', '.join(names)}. "
            "Name each .rad file after its camera."
        )
    return lenses


def _read_directory(request: RigRequest) -> _Input:
    directory = McscDirectory(request.source)
    with naming(request.source):
        sizes, pixels = directory.wand_points()
        centres, lenses = directory.target_centres(), directory.lenses()
    frame, camera = np.nonzero(np.isfinite(pixels[..., 0]))
    found = Detections(frame, camera, pixels[frame, camera], np.zeros(len(frame)))
    sightings = Sightings.gather(sizes, [found]).of_cameras(_kept(sizes, request.without))
    names = list(sightings.sizes)
    targets = Targets(names, np.array([centres[name] for name in names])) if centres else None
    return _Input(sightings, lenses, targets, [])


def _read_experiment(request: RigRequest, known_sizes: Mapping[str, Size | None]) -> _Input:
    with open_experiment(request.source) as source:
        if not source.has_detections:
            raise TodyError(f"{source.path} holds no 2D detections. Give the original recording.")
        kept = _kept(source.camera_names, request.without)
        sizes: dict[str, Size] = {}
        for index, (name, width, height) in enumerate(source.cameras):
            size = (width, height) if width and height else known_sizes.get(name_key(name))
            if not (size := size or request.size) and index in kept:
                raise TodyError(f"{source.path} does not give {name}'s image size. Add --size.")
            sizes[name] = size or (0, 0)
        parts = (
            Detections(r["frame"], r["camera"], np.c_[r["x_px"], r["y_px"]], r["area_px"])
            for r in source.stored_detections()
        )
        sightings = Sightings.gather(sizes, parts).of_cameras(kept)
        if request.size:
            _check_given_size(sightings, request.size)
        return _Input(sightings, {}, None, source.warnings)


def _check_given_size(sightings: Sightings, given: Size) -> None:
    for (name, size), pixels in zip(
        sightings.sizes.items(), sightings.pixels.swapaxes(0, 1), strict=True
    ):
        if size == given and len(outside := pixels[(pixels > given).any(axis=-1)]):
            raise TodyError(
                "{} saw something at {:.0f}, {:.0f}, which is outside {}x{}. Give the width and "
                "the height, in that order, as --size.".format(name, *outside[0], *given)
            )


def _kept(names: Iterable[str], without: Sequence[str]) -> list[int]:
    names = list(names)
    for name in without:
        if name_key(name) not in map(name_key, names):
            raise TodyError(f"There is no camera {name!r} to leave out, only {', '.join(names)}.")
    return [i for i, name in enumerate(names) if name_key(name) not in map(name_key, without)]


def _check_sizes(recorded: Mapping[str, Size], measured: Mapping[str, Size | None]) -> None:
    for name, (width, height) in recorded.items():
        if (size := measured.get(name_key(name))) and size != (width, height):
            raise TodyError(
                f"{name} recorded {width}x{height} pixels, but its lens is for "
                f"{size[0]}x{size[1]}. Measure it with the region and binning now in use."
            )
