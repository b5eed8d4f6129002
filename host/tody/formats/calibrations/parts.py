"""What the calibration formats share: numbers as people write them, limits, simpler lenses."""

import re
from dataclasses import replace

import numpy as np

from tody.errors import TodyError
from tody.geometry import (
    Calibration,
    CameraModel,
    Floats,
    Lens,
    decompose,
    lens_from_arrays,
    with_cameras,
)

MAX_BYTES = 1 << 20
MAX_DEPTH = 16

_NUMPY_SCALAR = re.compile(r"(?:np|numpy)\.float\d+\((.*)\)")


def number(text: str, what: str) -> float:
    """Also reads a decimal comma, a typeset minus and what Flydra writes under NumPy 2."""
    word = text.strip()
    if wrapped := _NUMPY_SCALAR.fullmatch(word):
        word = wrapped[1]
    try:
        return float(word.replace("\N{MINUS SIGN}", "-").replace(",", ".").replace("_", "?"))
    except ValueError:
        raise TodyError(f"{what} has {word[:40]!r} where a number belongs. Correct it.") from None


def numbers(values: object, shape: tuple[int, ...], what: str) -> Floats:
    """An array of finite numbers from text or from nested lists."""
    if isinstance(values, str):
        values = [number(word.rstrip(","), what) for word in values.replace(";", " ").split()]
    try:
        array = np.array(values, float)
        # Rows of the wrong length must not be dealt out anew.
        array = array.reshape(shape) if array.squeeze().ndim < 2 else array
        if array.ndim > 1 and array.shape != shape:
            raise ValueError
    except (ValueError, TypeError, OverflowError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        count = " x ".join(map(str, shape)) if min(shape) > 0 else "a list of"
        raise TodyError(f"{what} must be {count} finite numbers. Correct it.")
    return array


def image_size(values: object, what: str) -> tuple[int, int]:
    width, height = numbers(values, (2,), what)
    if width % 1 or height % 1:
        raise TodyError(f"{what} must be whole numbers of pixels. Correct it.")
    return int(width), int(height)


def in_metres(matrix: Floats, metres_per_unit: float) -> Floats:
    if not 0 < metres_per_unit < np.inf:
        raise TodyError(f"The scale factor cannot be {metres_per_unit}. Millimetres have 0.001.")
    return matrix * [1, 1, 1, metres_per_unit]


def camera_without_lens(name: str, width: int, height: int, matrix: Floats) -> CameraModel:
    """No distortion. The lens gets the matrix's own intrinsics, for formats that need some."""
    camera = CameraModel(name, width, height, matrix, Lens(1, 1, 0, 0))
    return replace(camera, lens=lens_from_arrays(decompose(camera)[0])._replace(skew=0.0))


def for_flydra(calibration: Calibration) -> tuple[Calibration, list[str]]:
    """The nearest calibration that Flydra and Braid can load, and what is lost in it."""
    cameras, warnings = [], []
    for camera in calibration.cameras.values():
        lens, error_px = four_term_lens(camera.lens, camera.width, camera.height)
        cameras.append(replace(camera, lens=lens))
        if error_px:
            warnings.append(
                f"Flydra's lens model has no k3 to k6 and no skew, so {camera.name} got the "
                f"nearest lens without them, up to {error_px:.2g} px off."
            )
    return with_cameras(calibration, cameras), warnings


def four_term_lens(lens: Lens, width: int, height: int) -> tuple[Lens, float]:
    """The nearest lens with only k1, k2, p1 and p2, and its largest error in the image, in px.

    Merely dropping k3 can cost tens of pixels, since the other terms were fitted along with it.
    """
    if not any(lens[8:]) or not lens.coefficients.any():
        return Lens(*lens[:8]), 0.0
    raw = np.mgrid[0 : width - 1 : 33j, 0 : height - 1 : 33j].reshape(2, -1).T
    ideal = lens.undistort(raw)
    reached = np.isfinite(ideal[:, 0])
    raw, ideal = raw[reached], ideal[reached]
    focal = np.array([lens.fx, lens.fy])
    x, y = ((ideal - [lens.cx, lens.cy]) / focal).T
    r2 = x * x + y * y
    terms = [
        [x * r2, x * r2 * r2, 2 * x * y, r2 + 2 * x * x],
        [y * r2, y * r2 * r2, r2 + 2 * y * y, 2 * x * y],
    ]
    design = np.transpose(terms, (2, 0, 1)) * focal[:, None]
    fitted = np.linalg.lstsq(design.reshape(-1, 4), (raw - ideal).ravel())[0]
    error_px = np.linalg.norm(ideal + design @ fitted - raw, axis=1).max(initial=0)
    return Lens(*lens[:4], *fitted.tolist()), float(error_px)


def checked_lens(lens: Lens) -> Lens:
    if not np.isfinite(lens).all() or lens.fx * lens.fy == 0:
        raise TodyError("A lens needs finite numbers and focal lengths other than 0. Correct it.")
    return lens
