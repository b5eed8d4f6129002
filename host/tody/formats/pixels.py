"""Pixel formats, named as in FMF files, and their conversion to gray and to RGB."""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from tody.errors import TodyError

Image = NDArray[Any]

# OpenCV names a mosaic after its second row; these aliases spell out the top-left block.
_DEMOSAIC = {
    "RGGB": (cv2.COLOR_BayerRGGB2GRAY, cv2.COLOR_BayerRGGB2RGB),
    "BGGR": (cv2.COLOR_BayerBGGR2GRAY, cv2.COLOR_BayerBGGR2RGB),
    "GRBG": (cv2.COLOR_BayerGRBG2GRAY, cv2.COLOR_BayerGRBG2RGB),
    "GBRG": (cv2.COLOR_BayerGBRG2GRAY, cv2.COLOR_BayerGBRG2RGB),
}


class PixelLayout(NamedTuple):
    """How a pixel format lies in memory."""

    name: str
    dtype: np.dtype[Any]
    bits_per_pixel: int
    channels: int = 1
    mosaic: str | None = None
    """The colours of the top-left 2x2 block in reading order, for Bayer data."""
    width_step: int = 1
    """How many pixels share their colour samples."""

    def shape(self, width: int, height: int) -> tuple[int, ...]:
        if self.name == "YUV411":
            return (height, width // 4, 6)
        return (height, width) if self.channels == 1 else (height, width, self.channels)

    def frame_bytes(self, width: int, height: int) -> int:
        return math.prod(self.shape(width, height)) * self.dtype.itemsize


def _all_layouts() -> dict[str, PixelLayout]:
    u8, u16, f32 = np.dtype("u1"), np.dtype("<u2"), np.dtype("<f4")
    layouts = [
        PixelLayout("RGB8", u8, 24, channels=3),
        PixelLayout("RGB32f", f32, 96, channels=3),
        PixelLayout("ARGB8", u8, 32, channels=4),
        PixelLayout("YUV422", u8, 16, channels=2, width_step=2),
        PixelLayout("YUV411", u8, 12, channels=6, width_step=4),
    ]
    for depth, dtype in (("8", u8), ("16", u16), ("32f", f32)):
        for name in (f"MONO{depth}", f"RAW{depth}"):
            layouts.append(PixelLayout(name, dtype, dtype.itemsize * 8))
            for pattern in _DEMOSAIC:
                # Motmot, which wrote the MONO names, means red at the top left by BGGR.
                mosaic = "RGGB" if name.startswith("MONO") and pattern == "BGGR" else pattern
                layouts.append(
                    PixelLayout(f"{name}:{pattern}", dtype, dtype.itemsize * 8, mosaic=mosaic)
                )
    by_name = {layout.name.upper(): layout for layout in layouts}
    return by_name | {"RGB24": by_name["RGB8"]}


_LAYOUTS = _all_layouts()


def pixel_layout(pixel_format: str) -> PixelLayout:
    """Look up a pixel format by its name, in any letter case."""
    try:
        return _LAYOUTS[pixel_format.upper()]
    except KeyError:
        raise TodyError(
            f"The pixel format {pixel_format!r} is unknown. Use MONO8, MONO16, MONO32f, RGB8, "
            "RGB32f, ARGB8, YUV422, YUV411, RAW8, or a Bayer mosaic such as RAW8:RGGB."
        ) from None


def to_gray(image: Image, pixel_format: str) -> Image:
    """Return brightness as 2-D uint8, or uint16 for 16-bit data. Integer gray is not copied."""
    layout = pixel_layout(pixel_format)
    image = _to_integers(image, layout)
    if layout.mosaic:
        return cv2.cvtColor(image, _DEMOSAIC[layout.mosaic][0])
    if layout.channels == 1:
        return image
    if layout.name == "YUV422":
        return stretch_luma(cv2.extractChannel(image, 1))
    return cv2.cvtColor(to_rgb(image, pixel_format), cv2.COLOR_RGB2GRAY)


def to_rgb(image: Image, pixel_format: str) -> Image:
    """Return (height, width, 3) uint8. 16-bit data gives its upper 8 bits. RGB8 is not copied."""
    layout = pixel_layout(pixel_format)
    image = _to_integers(image, layout)
    if image.dtype.itemsize == 2:
        image = (image >> 8).astype(np.uint8)
    if layout.mosaic:
        return cv2.cvtColor(image, _DEMOSAIC[layout.mosaic][1])
    if layout.channels == 1:
        return cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
    if layout.name == "ARGB8":
        return np.ascontiguousarray(image[..., 1:])
    if layout.name == "YUV411":
        # U Y0 Y1 V Y2 Y3 becomes U Y0 V Y1 U Y2 V Y3.
        image = image[..., [0, 1, 3, 2, 0, 4, 3, 5]].reshape(len(image), -1, 2)
    if layout.name.startswith("YUV"):
        return cv2.cvtColor(image, cv2.COLOR_YUV2RGB_UYVY)
    return image


def stretch_luma(luma: Image) -> Image:
    """Map video's 16 to 235 onto 0 to 255, so that it agrees with gray made from RGB."""
    gain = 255 / 219
    return cv2.addWeighted(luma, gain, luma, 0, -16 * gain)


def _to_integers(image: Image, layout: PixelLayout) -> Image:
    samples = () if layout.channels == 1 else (layout.channels,)
    if image.dtype.char not in "BHfd" or image.ndim < 2 or image.shape[2:] != samples:
        raise TodyError(
            f"An image of {image.dtype} and shape {image.shape} is not {layout.name}. "
            "Give the pixel format of its movie or its frame."
        )
    if image.dtype.kind != "f":
        return image
    # One fixed scale for all frames: Motmot's float gray spans 0 to 255, its float colour 0 to 1.
    scale = 255 if layout.channels == 3 else 1
    with np.errstate(invalid="ignore"):
        bounded = np.clip(np.nan_to_num(image), 0, 255 / scale)
    result: Image = np.rint(bounded * scale).astype(np.uint8)
    return result
