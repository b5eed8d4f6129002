import av
import cv2
import numpy as np
import pytest

from tests.cameras.pulser import Pulser
from tody.cameras.backends import open_camera
from tody.cameras.settings import CameraSettings
from tody.cameras.stream import CameraStream
from tody.errors import TodyError
from tody.formats.movies.files import create_movie


def play(path, pulses, **keys):
    settings = CameraSettings(backend="movie", path=path, **keys)
    with CameraStream("top", lambda: open_camera(settings), settings) as stream:
        assert stream.preview(3)
        (events,) = Pulser(500, pulses).run([stream], drain_s=30)
    assert [(event.pulse, event.certain) for event in events] == [(p, True) for p in range(pulses)]
    return [event.frame for event in events]


def write(path, pixel_format, images):
    with create_movie(path, 8, 6, pixel_format) as writer:
        for image in images:
            writer.write(image)
    return path


@pytest.mark.parametrize(
    ("pixel_format", "shape", "dtype"),
    [
        ("MONO8", (6, 8), np.uint8),
        ("MONO16", (6, 8), np.uint16),
        ("RAW8:GRBG", (6, 8), np.uint8),
        ("YUV422", (6, 8, 2), np.uint8),
        ("RGB8", (6, 8, 3), np.uint8),
    ],
)
def test_frame_i_answers_pulse_i_and_the_movie_loops(tmp_path, pixel_format, shape, dtype):
    images = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (4, *shape), dtype)
    path = write(tmp_path / "in.fmf", pixel_format, images)
    for pulse, frame in enumerate(play(path, 10, region={"x": 2, "width": 4, "height": 4})):
        assert frame.pixel_format == pixel_format
        assert frame.image.flags.c_contiguous
        assert frame.image.flags.writeable
        np.testing.assert_array_equal(frame.image, images[pulse % 4, :4, 2:6])


def test_a_folder_of_images_plays_as_gray_or_colour(tmp_path):
    for index in range(3):
        cv2.imwrite(str(tmp_path / f"{index}.png"), np.full((6, 8, 3), (0, 100 * index, 0), "u1"))
    assert [f.image[0, 0, 1] for f in play(tmp_path, 4)] == [0, 100, 200, 0]
    assert [f.image[0, 0] for f in play(tmp_path, 3, pixel_format="mono8")] == [0, 59, 117]


def test_compressed_video_agrees_with_its_decoder(data):
    path = data / "video" / "Axis.avi"
    with av.open(path) as video:
        for frame, decoded in zip(play(path, 12), video.decode(video=0), strict=False):
            assert np.abs(frame.image.astype(int) - decoded.to_ndarray(format="rgb24")).mean() < 1


@pytest.mark.parametrize(
    ("frames", "keys", "message"),
    [
        (0, {}, "has no frames"),
        (1, {"pixel_format": "YUV422"}, "Set pixel_format to RAW8:RGGB or MONO8 or RGB8"),
        (1, {"region": {"x": 4, "width": 6, "height": 2}}, "outside the 8x6 picture"),
        (1, {"region": {"x": 1, "width": 6, "height": 2}}, "would mix up the colours"),
    ],
)
def test_what_a_movie_cannot_do_is_refused(tmp_path, frames, keys, message):
    path = write(tmp_path / "in.fmf", "RAW8:RGGB", np.zeros((frames, 6, 8), np.uint8))
    with pytest.raises(TodyError, match=message):
        open_camera(CameraSettings(backend="movie", path=path, **keys))
