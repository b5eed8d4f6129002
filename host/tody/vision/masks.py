"""Turns mask settings into an image."""

import cv2
import numpy as np

from tody.errors import TodyError
from tody.vision.detector import Image
from tody.vision.pictures import read_picture
from tody.vision.settings import MaskSettings, MaskShape


def searched_pixels(mask: MaskSettings, width: int, height: int) -> Image:
    """Return 1 where the detector searches, and 0 elsewhere."""
    searched = np.full((height, width), 0 if mask.only else 1, np.uint8)
    for shape in mask.only:
        _fill(searched, shape, 1)
    for shape in mask.ignore:
        _fill(searched, shape, 0)
    if mask.image:
        gray, opacity = read_picture(mask.image, width, height)
        searched &= gray > gray.max() // 2 if opacity is None else opacity == 0
    if not searched.any():
        raise TodyError(
            f"The mask leaves nothing of the {width}x{height} image to search. Shapes are in "
            "pixels; in a picture, the transparent or else the white pixels are searched."
        )
    return searched


def _fill(canvas: Image, shape: MaskShape, value: int) -> None:
    y, x = np.ogrid[: canvas.shape[0], : canvas.shape[1]]
    if shape.rectangle:
        (x0, x1), (y0, y1) = sorted(shape.rectangle[::2]), sorted(shape.rectangle[1::2])
        canvas[(x0 <= x) & (x <= x1) & (y0 <= y) & (y <= y1)] = value
    elif shape.circle:
        centre_x, centre_y, radius = shape.circle
        canvas[(x - centre_x) ** 2 + (y - centre_y) ** 2 <= radius**2] = value
    else:
        cv2.fillPoly(canvas, [np.rint(np.array(shape.polygon)).astype(np.int32)], (value,))
