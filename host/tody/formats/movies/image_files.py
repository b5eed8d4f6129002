"""One still image. Its header is read first, since a small file can claim a huge picture."""

import io
import struct
import warnings
from contextlib import suppress

import cv2
import numpy as np
from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin, PpmImagePlugin, WebPImagePlugin
from PIL import TiffImagePlugin as Tiff
from PIL.Image import DecompressionBombError

from tody.errors import TodyError
from tody.formats.movies.base import checked_layout
from tody.formats.pixels import Image

_MAX_PIXELS = 1 << 27
# Deflate reaches 1,032 to 1 on nothing but one repeated byte. Pictures stay far below this.
_BOMB_PIXELS_A_BYTE = 900
_BOMB_PIXELS = 1 << 24
_HEADER_READERS = (
    PngImagePlugin.PngImageFile,
    JpegImagePlugin.JpegImageFile,
    BmpImagePlugin.BmpImageFile,
    PpmImagePlugin.PpmImageFile,
    WebPImagePlugin.WebPImageFile,
)
_BAD_HEADER = (
    SyntaxError,
    OSError,
    ValueError,
    LookupError,
    TypeError,
    OverflowError,
    struct.error,
    DecompressionBombError,
)
_PIXEL_FORMATS = {
    ("uint8", ()): "MONO8",
    ("uint16", ()): "MONO16",
    ("float32", ()): "MONO32f",
    ("uint8", (3,)): "RGB8",
    ("uint16", (3,)): "RGB32f",
    ("float32", (3,)): "RGB32f",
}
_UNKNOWN = "It is damaged, or not an image of a known kind. Remove it, or use an undamaged copy."


def decode_image(content: bytes) -> tuple[Image, str]:
    """The picture as stored, and its pixel format."""
    width, height = _claimed_size(content)
    if width * height > min(_MAX_PIXELS, max(_BOMB_PIXELS, _BOMB_PIXELS_A_BYTE * len(content))):
        raise TodyError(
            f"It claims {width}x{height} pixels in {len(content):,} bytes, which is outside the "
            "limits. Use a smaller picture."
        )
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR | cv2.IMREAD_IGNORE_ORIENTATION
    log_level = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        image = cv2.imdecode(np.frombuffer(content, np.uint8), flags)
    except cv2.error:
        image = None
    finally:
        cv2.utils.logging.setLogLevel(log_level)
    if image is None or (image.dtype.name, image.shape[2:]) not in _PIXEL_FORMATS:
        raise TodyError(_UNKNOWN)
    pixel_format = _PIXEL_FORMATS[image.dtype.name, image.shape[2:]]
    checked_layout(image.shape[1], image.shape[0], pixel_format)
    if image.ndim == 3:
        image = cv2.cvtColor(image, cv2.COLOR_BGR2RGB)
        if image.dtype == np.uint16:
            image = image / np.float32(65535)
    return image, pixel_format


def _claimed_size(content: bytes) -> tuple[int, int]:
    with warnings.catch_warnings(action="ignore"):  # Pillow warns of odd metadata.
        with suppress(*_BAD_HEADER):
            if content.startswith(tuple(Tiff.PREFIXES)):
                return _tiff_size(content)
        for reader in _HEADER_READERS:
            with suppress(*_BAD_HEADER):
                return reader(io.BytesIO(content)).size
    raise TodyError(_UNKNOWN)


def _tiff_size(content: bytes) -> tuple[int, int]:
    """From the tags alone, since Pillow knows no float colour. A tile is unpacked whole."""
    is_big_tiff = content[2] == 43
    tags, file = (
        Tiff.ImageFileDirectory_v2(content[: 16 if is_big_tiff else 8]),
        io.BytesIO(content),
    )
    file.seek(tags.next)
    tags.load(file)
    if tags.next:
        raise TodyError("It is a stack of images. Save it as an image sequence.")
    return (
        max(int(tags[Tiff.IMAGEWIDTH]), int(tags.get(Tiff.TILEWIDTH, 0))),
        max(int(tags[Tiff.IMAGELENGTH]), int(tags.get(Tiff.TILELENGTH, 0))),
    )
