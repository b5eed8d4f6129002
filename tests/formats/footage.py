"""Frames with known content, and short ways to write and read them."""

import av
import numpy as np

from tody.formats.movies.files import create_movie, open_movie
from tody.formats.pixels import pixel_layout

START_S = 1_700_000_000.123456


def times(count, rate_hz=200):
    return START_S + np.arange(count) / rate_hz


def noise(count, pixel_format="MONO8", width=36, height=22):
    layout = pixel_layout(pixel_format)
    shape = (count, *layout.shape(width, height))
    top = 65536 if layout.dtype.itemsize == 2 else 256
    return np.random.default_rng(1).integers(0, top, shape).astype(layout.dtype)


def numbered(count):
    """Gray frames whose number, as eight stripes, survives lossy coding."""
    bits = np.arange(count)[:, None] >> np.arange(8) & 1
    return (30 + 190 * bits).astype(np.uint8)[:, None, :].repeat(48, axis=1).repeat(16, axis=2)


def arena(count=900):
    """One animal never moves, one leaves early, one settles late, and the light drifts."""
    rng = np.random.default_rng(2)
    images = rng.normal(100, 2, (count, 120, 160)) + np.linspace(0, 40, count)[:, None, None]
    for index, image in enumerate(images):
        image[10:20, 10:26] = 20
        image[50:60, 10 + min(max(index - 20, 0), 120) :][:, :16] = 230
        image[90:100, min(index // 4, 130) :][:, :16] = 30
    return images.round().astype(np.uint8)


def number_of(image):
    return sum(int(image[24, 16 * bit + 8].mean() > 128) << bit for bit in range(8))


def write(path, images, times_s=None, pixel_format="MONO8", **options):
    height, width = images[0].shape[:2]
    width *= 4 if pixel_format == "YUV411" else 1
    times_s = times(len(images)) if times_s is None else times_s
    with create_movie(path, width, height, pixel_format, **options) as writer:
        for image, time_s in zip(images, times_s, strict=True):
            writer.write(image, time_s)
    return path


def foreign_video(path, codec, options=None, pix_fmt="yuv420p", frames=60):
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, 25, options=options)
        stream.width, stream.height, stream.pix_fmt, stream.gop_size = 128, 48, pix_fmt, 12
        for image in numbered(frames):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "gray")))
        container.mux(stream.encode())
    return path


def read(path):
    with open_movie(path) as movie:
        frames = list(movie)
    return np.array([frame.image for frame in frames]), np.array([frame.time_s for frame in frames])


def largest_error(images, truth):
    assert images.shape == truth.shape
    return np.abs(images.astype(np.int32) - truth).max()
