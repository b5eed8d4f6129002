"""Masks and backgrounds as paint programs and ImageJ save them."""

import os
import struct
import zlib

import cv2
import numpy as np
import pytest
from PIL import Image

from tody.errors import TodyError
from tody.vision.masks import searched_pixels
from tody.vision.pictures import read_picture
from tody.vision.settings import MaskSettings

WIDTH, HEIGHT = 48, 32
WANTED = np.zeros((HEIGHT, WIDTH), bool)
WANTED[:16, :16] = True
ONES = WANTED.astype(np.uint8)
WHITE, OPACITY = ONES * 255, (1 - ONES) * 255


def with_palette(indices, *greys):
    picture = Image.fromarray(indices).convert("P")
    picture.putpalette(np.repeat(greys, 3).tolist())
    return picture


def turned_by_exif():
    exif = Image.Exif()
    exif[0x0112] = 6
    return Image.fromarray(np.rot90(WHITE)), {"exif": exif}


SAVED = {
    **{f"gray.{end}": (Image.fromarray(WHITE), {}) for end in ("png", "JPG", "bmp", "gif", "pgm")},
    "one bit.png": (Image.fromarray(WANTED), {}),
    "fax.tif": (Image.fromarray(WANTED), {"compression": "group4"}),
    "white is zero.tif": (Image.fromarray(WHITE), {"tiffinfo": {262: 0}}),
    "étiquettes 0 et 1.png": (Image.fromarray(ONES), {}),
    "12 bits.png": (Image.fromarray(ONES * np.uint16(4095)), {}),
    "big endian.tif": (Image.fromarray((ONES * np.uint16(255)).astype(">u2")), {}),
    "inverting palette.png": (with_palette(1 - ONES, 255, 0), {}),
    "opaque alpha.png": (Image.fromarray(WHITE).convert("RGBA"), {}),
    "cmyk.tif": (Image.fromarray(WHITE).convert("CMYK"), {}),
    "flydra.png": (Image.fromarray(np.dstack([0 * ONES + 77] * 3 + [1 - ONES])), {}),
    "gray and alpha.png": (Image.fromarray(np.dstack([0 * ONES, OPACITY])), {}),
    "transparent colour.png": (Image.fromarray(OPACITY), {"transparency": 0}),
    "transparent index.gif": (with_palette(ONES, 255, 0), {"transparency": 1}),
    "alpha.webp": (Image.fromarray(np.dstack([WHITE] * 3 + [OPACITY])), {"lossless": True}),
    "turned.jpg": turned_by_exif(),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_a_mask_gives_the_same(tmp_path, name):
    picture, options = SAVED[name]
    picture.save(tmp_path / name, **options)
    searched = searched_pixels(MaskSettings(image=tmp_path / name), WIDTH, HEIGHT)
    assert np.array_equal(searched, ONES)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.pgm"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_background_keeps_its_levels(tmp_path, name, dtype):
    levels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (HEIGHT, WIDTH), dtype)
    cv2.imwrite(tmp_path / name, levels)
    gray = read_picture(tmp_path / name, WIDTH, HEIGHT).gray
    assert gray.dtype == dtype and np.array_equal(gray, levels)


def png_that_claims(side_px):
    header = b"IHDR" + struct.pack(">II5B", side_px, side_px, 8, 6, 0, 0, 0)
    checked = header + struct.pack(">I", zlib.crc32(header))
    return b"\x89PNG\r\n\x1a\n\0\0\0\x0d" + checked + b"\0\0\0\0IDAT"


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "not a picture"),
        (b"no picture", "not a picture"),
        (cv2.imencode(".png", WHITE)[1].tobytes()[:60], "damaged"),
        (cv2.imencode(".tif", np.float32(WHITE))[1].tobytes(), "8 or 16 bits"),
        (png_that_claims(10_000), "10000x10000 pixels"),
        (png_that_claims(100_000), "larger than any frame"),
    ],
    ids=["empty", "text", "cut", "real numbers", "large", "huge"],
)
def test_a_bad_picture_is_refused(tmp_path, content, reason):
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(TodyError, match=reason):
        read_picture(tmp_path / "a.png", WIDTH, HEIGHT)


def test_only_a_file_of_a_sensible_size_is_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with (tmp_path / "big").open("wb") as file:
        file.truncate(2**29 + 1)
    for name, reason in (("pipe", "not a file"), ("", "not a file"), ("big", "512 MiB")):
        with pytest.raises(TodyError, match=reason):
            read_picture(tmp_path / name, WIDTH, HEIGHT)
