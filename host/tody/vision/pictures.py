"""Reads the pictures that detector settings name: masks and backgrounds."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import PIL.Image
import PIL.ImageOps

from tody.errors import TodyError
from tody.vision.detector import Image

_LARGEST_BYTES = 1 << 29
# Pillow knows many more, and runs other programs for some.
_FORMATS = ("PNG", "TIFF", "JPEG", "BMP", "GIF", "WEBP", "PPM")


class Picture(NamedTuple):
    gray: Image
    """Of 8 or 16 bits."""
    opacity: Image | None
    """From 0 to 255, or None if all of it is opaque."""


def read_picture(path: Path, width: int, height: int) -> Picture:
    """Read a picture as viewers show it. Unless it has the frames' size, it is never decoded."""
    try:
        if not path.is_file():
            raise TodyError(f"{path} does not exist, or is not a file. Check the path.")
        if path.stat().st_size > _LARGEST_BYTES:
            raise TodyError(f"{path} is larger than {_LARGEST_BYTES >> 20} MiB. Save it as PNG.")
        file = path.open("rb")
    except OSError as error:
        raise TodyError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        with file, warnings.catch_warnings(action="ignore"):
            picture: PIL.Image.Image = PIL.Image.open(file, formats=_FORMATS)
            if sorted(picture.size) == sorted((width, height)):
                picture = PIL.ImageOps.exif_transpose(picture)
            if picture.size != (width, height):
                raise TodyError(
                    f"{path} is {picture.width}x{picture.height} pixels, but the frames are "
                    f"{width}x{height}. Make it from one of the frames."
                )
            return _decoded(picture)
    except PIL.Image.DecompressionBombError:
        raise TodyError(f"{path} is larger than any frame. Make it from one of them.") from None
    except TodyError:
        raise
    except Exception as error:  # What a damaged file raises differs from format to format.
        raise TodyError(
            f"{path} is damaged, or not a picture of 8 or 16 bits. Save it as PNG."
        ) from error


def _decoded(picture: PIL.Image.Image) -> Picture:
    if picture.mode[0] in "IF":
        levels = np.asarray(picture)
        # Nothing tells whether real numbers run to 1, 255 or 65,535.
        if picture.mode == "F" or levels.min() < 0 or levels.max() >= 1 << 16:
            raise ValueError("too deep")
        return Picture(levels.astype(np.uint16), None)
    opacity = np.array(picture.convert("RGBA").getchannel("A"))
    # Paint programs add an opaque alpha channel to black-and-white pictures.
    return Picture(np.array(picture.convert("L")), opacity if opacity.min() < 255 else None)
