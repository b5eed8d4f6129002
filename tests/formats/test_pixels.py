import numpy as np
import pytest

from tests.formats.footage import largest_error, noise, read
from tody.errors import TodyError
from tody.formats.pixels import pixel_layout, to_gray, to_rgb

ORANGE = {"R": 200, "G": 100, "B": 20}
ORANGE_GRAY = 0.299 * 200 + 0.587 * 100 + 0.114 * 20


@pytest.mark.parametrize(
    ("name", "pattern", "scale"),
    [
        *((f"RAW8:{pattern}", pattern, 1) for pattern in ("RGGB", "BGGR", "GRBG", "GBRG")),
        ("MONO8:BGGR", "RGGB", 1),
        ("MONO8:GRBG", "GRBG", 1),
        ("RAW16:GBRG", "GBRG", 256),
        ("RAW32f:BGGR", "BGGR", 1),
    ],
)
def test_a_mosaic_gives_the_colour_it_was_made_from(name, pattern, scale):
    block = np.reshape([ORANGE[colour] * scale for colour in pattern], (2, 2))
    mosaic = np.tile(block, (4, 5)).astype(pixel_layout(name).dtype)
    assert (to_rgb(mosaic, name) == [200, 100, 20]).all()
    assert np.allclose(to_gray(mosaic, name) / scale, ORANGE_GRAY, atol=1)


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("RGB8", [200, 100, 20]),
        ("ARGB8", [255, 200, 100, 20]),
        ("RGB32f", [200 / 255, 100 / 255, 20 / 255]),
        ("YUV422", [78, 120, 178, 120]),
        ("YUV411", [78, 120, 120, 178, 120, 120]),
    ],
)
def test_each_colour_format_gives_the_same_orange(name, group):
    layout = pixel_layout(name)
    image = np.resize(np.array(group, layout.dtype), layout.shape(8, 4))
    assert largest_error(to_rgb(image, name), np.full((4, 8, 3), [200, 100, 20])) <= 2
    assert largest_error(to_gray(image, name), np.full((4, 8), ORANGE_GRAY)) <= 1


def test_yuv422_matches_the_reference_decoding(data):
    yuv, rgb = (read(data / "fmf" / f"test_{name}.fmf")[0][0] for name in ("yuv422", "rgb8"))
    assert np.abs(to_rgb(yuv, "YUV422").astype(int) - rgb).mean() < 1


@pytest.mark.parametrize("name", ["MONO8", "MONO16", "raw8"])
def test_gray_images_are_not_copied(name):
    image = noise(1, name)[0]
    assert to_gray(image, name) is image


def test_floats_out_of_range_saturate():
    image = np.array([[-5, 12.4, 300, np.nan, np.inf]], np.float32)
    assert to_gray(image, "MONO32f").tolist() == [[0, 12, 255, 0, 255]]


@pytest.mark.parametrize("convert", [to_gray, to_rgb])
def test_an_image_of_another_format_is_refused(convert):
    for image, name in [
        (noise(1, "RGB8")[0], "MONO8"),
        (noise(1)[0], "RGB8"),
        (noise(1)[0].astype(int), "MONO8"),
    ]:
        with pytest.raises(TodyError, match=f"is not {name}"):
            convert(image, name)


def test_an_unknown_format_names_the_known_ones():
    with pytest.raises(TodyError, match=r"'BGR8' is unknown.*RGB8"):
        pixel_layout("BGR8")
