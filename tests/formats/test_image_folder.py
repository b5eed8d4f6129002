import cv2
import numpy as np
import PIL.Image
import pytest

from tests.formats.footage import noise, read
from tody.errors import TodyError
from tody.formats.movies.files import open_movie


@pytest.mark.parametrize("pixel_format", ["MONO8", "MONO16", "RGB8"])
def test_images_come_in_natural_order(tmp_path, pixel_format):
    images = noise(4, pixel_format)
    for name, image in zip(["é1.png", "É2.PNG", "é09.tif", "é10.png"], images, strict=True):
        cv2.imwrite(str(tmp_path / name), image[..., ::-1] if image.ndim == 3 else image)
    (tmp_path / "._é1.png").write_text("left by macOS")
    (tmp_path / "notes.txt").write_text("not a frame")
    np.testing.assert_equal(read(tmp_path), (images, [np.nan] * 4))
    with open_movie(tmp_path) as movie:
        assert (movie.pixel_format, movie.frame_rate_hz) == (pixel_format, None)


def test_an_image_that_does_not_belong_is_named(tmp_path):
    with pytest.raises(TodyError, match="holds no images"):
        open_movie(tmp_path)
    cv2.imwrite(str(tmp_path / "1.png"), noise(1)[0])
    cv2.imwrite(str(tmp_path / "2.png"), noise(1, width=8)[0])
    (tmp_path / "3.png").write_text("not an image")
    with open_movie(tmp_path) as movie:
        for index in (1, 2):
            with pytest.raises(TodyError, match=f"{index + 1}.png"):
                movie[index]


@pytest.mark.parametrize(
    ("name", "options"), [("a.png", {}), ("a.tif", {"compression": "tiff_adobe_deflate"})]
)
def test_a_picture_that_expands_hugely_is_refused_unread(tmp_path, monkeypatch, name, options):
    PIL.Image.new("1", (6000, 6000)).save(tmp_path / name, **options)
    monkeypatch.delattr(cv2, "imdecode")
    with pytest.raises(TodyError, match="claims 6000x6000 pixels"):
        open_movie(tmp_path)


def test_a_webp_header_that_claims_the_largest_size(tmp_path):
    content = bytearray(cv2.imencode(".webp", noise(1, "RGB8")[0])[1])
    content[21:25] = b"\xff\xff\xff\x0f"
    (tmp_path / "a.webp").write_bytes(content)
    with pytest.raises(TodyError, match=r"a\.webp"):
        open_movie(tmp_path)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_deep_colour_becomes_float(tmp_path, name):
    scale, dtype = (65535, np.uint16) if name == "a.png" else (1, np.float32)
    cv2.imwrite(str(tmp_path / name), np.full((4, 6, 3), (0, 0.2 * scale, scale), dtype))
    np.testing.assert_allclose(read(tmp_path)[0], np.full((1, 4, 6, 3), (1, 0.2, 0)), atol=0.01)


def test_signed_colour_and_too_many_images_are_refused(tmp_path, monkeypatch):
    for name in ("1.tif", "2.tif"):
        cv2.imwrite(str(tmp_path / name), np.zeros((4, 6, 3), np.int16))
    with pytest.raises(TodyError, match="not an image of a known kind"):
        open_movie(tmp_path)
    monkeypatch.setattr("tody.formats.movies.image_folder._MAX_IMAGES", 1)
    with pytest.raises(TodyError, match="over 1 images"):
        open_movie(tmp_path)


def test_a_tiff_stack_is_not_taken_for_one_frame(tmp_path):
    cv2.imwritemulti(str(tmp_path / "stack.tif"), list(noise(3)))
    with pytest.raises(TodyError, match="stack of images"):
        open_movie(tmp_path)
