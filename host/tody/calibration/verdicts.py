"""How far each camera of a fitted rig can be trusted."""

from typing import Literal, NamedTuple

import cv2
import numpy as np

from tody.calibration.bundle import Bundle, uncertainty
from tody.calibration.estimates import FOCAL, mirrored, table
from tody.calibration.matching import Indices
from tody.calibration.refusals import MIN_PLACES
from tody.calibration.sightings import Sightings, first_in_each_place
from tody.geometry import Floats, Lens, kernels, reaches_corners


class CameraVerdict(NamedTuple):
    verdict: Literal["good", "weak", "bad"]
    advice: str
    sightings: int
    """Those that the fit used."""
    places: int
    """How many of them are a few pixels apart."""
    agreement: float
    """Of the frames that it and another camera saw, the share in which it was used."""
    mean_error_px: float | None
    coverage: float
    """The share of the image that the sightings span."""
    lens: Literal["given", "fitted"]
    focal_px: float
    focal_uncertainty: float
    """One standard deviation, as a share of the focal length."""


def judge(
    sightings: Sightings, bundle: Bundle, frames: Indices, *, animals: bool
) -> dict[str, CameraVerdict]:
    errors_px, deviations = bundle.errors_px(), uncertainty(bundle)
    used = np.isfinite(errors_px)
    best_px = min(column[np.isfinite(column)].mean() for column in errors_px.T[used.any(axis=0)])
    lenses = table(bundle.cameras)[:, kernels.LENS : kernels.REACH]
    verdicts = {}
    for index, (name, size) in enumerate(sightings.sizes.items()):
        camera, mine = bundle.cameras[index], used[:, index]
        measures = CameraVerdict(
            "good",
            "",
            sightings=int(mine.sum()),
            places=len(first_in_each_place(bundle.pixels[mine, index])),
            agreement=len(set(frames[mine])) / int(sightings.seen[:, index].sum()),
            mean_error_px=float(errors_px[mine, index].mean()) if mine.any() else None,
            coverage=coverage(bundle.pixels[mine, index], size),
            lens="given" if camera["lens_known"] else "fitted",
            focal_px=float(np.exp(camera["value"][FOCAL])),
            focal_uncertainty=float(deviations[index, FOCAL]),
        )
        drift = abs(camera["value"][FOCAL] - camera["prior"][FOCAL]) * camera["lens_known"]
        verdicts[name] = _graded(measures, max(size), best_px, drift, animals)
        remark = ""
        if not reaches_corners(Lens(*lenses[index].tolist()), *size):
            remark = "its lens model misses the image's corners, where detections will be lost"
        if mirrored(bundle.cameras)[index] and not animals:
            remark = "it sees a mirror image; unless it should, cover what reflects the light"
        if remark and verdicts[name].verdict != "bad":
            verdicts[name] = measures._replace(verdict="weak", advice=remark)
    return verdicts


def coverage(pixels: Floats, size: tuple[int, int]) -> float:
    if len(pixels) < 3:
        return 0.0
    return cv2.contourArea(cv2.convexHull(pixels.astype(np.float32))) / (size[0] * size[1])


def _graded(
    camera: CameraVerdict, width: int, best_px: float, focal_drift: float, animals: bool
) -> CameraVerdict:
    # Trackers expect about a pixel of error, and more on sensors of many pixels.
    usual_px = max(1.0, width / 1500)
    error_px = camera.mean_error_px or 0.0
    # Cameras often see different animals, but never different lights.
    agreement = camera.agreement * (2 if animals else 1)
    disagrees = "it often disagrees with the others; check its trigger, and look for reflections"
    inexact = "its error is large; check its focus, lens and trigger, and that it is mounted firmly"
    few = "it saw the light in few places; wave it further and for longer"
    wrong_lens = "its focal length is not the given one; check that the calibration is its own"
    open_lens = "its focal length is uncertain; fill more of its view, or give --lenses"
    if camera.lens == "given":
        open_lens = wrong_lens
    for failed, advice in (
        (agreement < 0.5, disagrees),
        (camera.places < MIN_PLACES, few),
        (error_px > 2.5 * usual_px, inexact),
        (camera.focal_uncertainty > 0.025, open_lens),
    ):
        if failed:
            return camera._replace(verdict="bad", advice=advice)
    for failed, advice in (
        (agreement < 0.75, disagrees),
        (error_px > usual_px or error_px > max(3 * best_px, usual_px / 2), inexact),
        (camera.focal_uncertainty > 0.012, open_lens),
        (focal_drift > 0.05, wrong_lens),
        (camera.places < 3 * MIN_PLACES, few),
        (
            camera.coverage < (0.1 if camera.lens == "given" else 0.25),
            "the points span little of its image; trust it only there",
        ),
    ):
        if failed:
            return camera._replace(verdict="weak", advice=advice)
    return camera
