import struct

import av
import cv2
import numpy as np
import pytest

from tests.formats.footage import (
    foreign_video,
    largest_error,
    noise,
    number_of,
    numbered,
    read,
    times,
    write,
)
from tody.errors import TodyError
from tody.formats.movies.files import create_movie, open_movie
from tody.formats.pixels import to_gray


@pytest.mark.parametrize(
    "video",
    [
        ("a.mp4", "libx264"),
        ("a.mp4", "libx264", {"x264-params": "open-gop=1"}),
        ("a.mp4", "libx264", {"flags": "+ildct"}),
        ("a.mp4", "libx264", {}, "yuv420p10le"),
        ("a.avi", "libx264"),
        ("a.avi", "mpeg4", {"bf": "2"}),
        ("a.avi", "mjpeg", {}, "yuvj420p"),
        ("a.avi", "rawvideo", {}, "gray"),
        ("a.avi", "rawvideo", {}, "bgr24"),
        ("a.ts", "libx264"),
        ("a.mpg", "mpeg2video", {"bf": "2"}),
        ("a.h264", "libx264"),
        ("a.webm", "libvpx"),
    ],
    ids=str,
)
def test_frame_numbers_are_exact_in_any_order(tmp_path, video):
    path = foreign_video(tmp_path / video[0], *video[1:])
    with open_movie(path.rename(tmp_path / f"http:%d é {path.name}")) as movie:
        assert (len(movie), movie.frame_rate_hz, movie.damage) == (60, 25, None)
        assert [number_of(frame.image) for frame in movie] == list(range(60))
        for index in np.random.default_rng(0).permutation(60)[:25]:
            image, time_s = movie[index]
            assert (number_of(image), time_s) == (index, pytest.approx(index / 25))
        for (gray, _), truth in zip(movie.gray_frames(), numbered(60), strict=True):
            assert np.abs(gray.astype(int) - truth).mean() < 3
        numbers = [number_of(frame.image) for frame in movie.sample(2)]
        assert numbers[0] == 0 and numbers[1] > 40


@pytest.mark.parametrize("name", ["a.mkv", "a.avi"])
def test_a_cut_among_reordered_frames_shifts_no_frame(tmp_path, name):
    path = foreign_video(tmp_path / name, "mpeg4", {"bf": "2"})
    content = path.read_bytes()
    with av.open(path) as container:
        positions = [packet.pos for packet in container.demux() if packet.size]
    for position in positions[40:46]:
        path.write_bytes(content[: position + 3])
        with open_movie(path) as movie:
            assert movie.damage and len(movie) >= 37
            assert [number_of(frame.image) for frame in movie] == list(range(len(movie)))


@pytest.mark.parametrize("size", [(36, 22), (2, 1), (34, 35)])
@pytest.mark.parametrize(
    "pixel_format", ["MONO8", "MONO16", "RAW8:GRBG", "RAW16:RGGB", "RGB8", "YUV422"]
)
def test_ffv1_is_lossless(tmp_path, pixel_format, size):
    images = noise(55, pixel_format, *size)
    path = write(tmp_path / "a.mkv", images, pixel_format=pixel_format)
    np.testing.assert_equal(read(path), (images, times(55)))
    with open_movie(path) as movie:
        assert (movie.pixel_format, movie.damage) == (pixel_format, None)
        assert movie.frame_rate_hz == pytest.approx(200, rel=1e-4)


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4"])
@pytest.mark.parametrize("size", [(32, 32), (33, 31), (1280, 720)])
def test_h264_keeps_brightness_and_colour(tmp_path, name, size):
    for pixel_format, value in [("MONO8", [3]), ("MONO8", [250]), ("RGB8", [200, 100, 20])]:
        images = np.full((2, size[1], size[0], len(value)), value, np.uint8).squeeze()
        path = write(tmp_path / f"{value}{name}", images, None, pixel_format, codec="H.264")
        assert largest_error(read(path)[0], images) <= 3
        with open_movie(path) as movie:
            assert movie.pixel_format == pixel_format
            gray = to_gray(images[0], pixel_format)
            assert largest_error(next(movie.gray_frames()).image, gray) <= 2


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "ffv1"), ("a.mkv", "h264"), ("a.mp4", None)])
def test_opencv_plays_what_is_written_at_its_pace(tmp_path, name, codec):
    path = write(tmp_path / name, numbered(60), times(60, 50), codec=codec, frame_rate_hz=50)
    capture = cv2.VideoCapture(str(path))
    for index in range(60):
        assert number_of(capture.read()[1]) == index
        assert capture.get(cv2.CAP_PROP_POS_MSEC) == pytest.approx(20 * index, abs=0.01)
    assert not capture.read()[0]


@pytest.mark.parametrize("codec", ["ffv1", "h264"])
def test_matroska_keeps_times_that_players_cannot_use(tmp_path, codec):
    times_s = [np.nan, 5.0, 5.0, 4.0, 1e300, -np.inf, *times(20, 5000), np.nan, 0.0]
    path = write(tmp_path / "a.mkv", numbered(len(times_s)), times_s, codec=codec)
    images, read_times_s = read(path)
    np.testing.assert_equal(read_times_s, times_s)
    assert [number_of(image) for image in images] == list(range(len(times_s)))


def test_mp4_keeps_rising_times_and_counts_the_others(tmp_path):
    times_s = np.delete(times(30, 333), [4, 5, 17])
    np.testing.assert_allclose(
        read(write(tmp_path / "a.mp4", numbered(27), times_s))[1], times_s, rtol=0, atol=1e-6
    )
    with create_movie(tmp_path / "b.mp4", 128, 48, "MONO8") as writer:
        for image, time_s in zip(numbered(4), [1.0, 2.0, np.nan, 0.5], strict=True):
            writer.write(image, time_s)
    assert (writer.times_changed, len(read(writer.path)[0])) == (2, 4)


def test_frames_lost_from_the_middle_of_matroska_are_reported(tmp_path):
    path = write(tmp_path / "a.mkv", noise(120))
    content = bytearray(path.read_bytes())
    content[30_000:34_000] = bytes(4000)
    path.write_bytes(content)
    with open_movie(path) as movie:
        assert "frames are missing" in movie.damage


@pytest.mark.parametrize("codec", ["ffv1", "h264"])
def test_a_flipped_bit_in_a_time_or_a_lossless_picture_is_reported(tmp_path, codec):
    path = write(tmp_path / "a.mkv", noise(6), codec=codec)
    content = path.read_bytes()
    time_position = content.index(times(6)[3].tobytes())
    for position in [time_position + 4] + [time_position - 100] * (codec == "ffv1"):
        flipped = bytearray(content)
        flipped[position] ^= 16
        path.write_bytes(flipped)
        with open_movie(path) as movie:
            assert "frame 3 is corrupt" in movie.damage


def test_matroska_that_lost_its_last_frame_or_all_exact_times_says_so(tmp_path):
    path = write(tmp_path / "a.mkv", noise(6))
    content = path.read_bytes()
    for mangled, damage in [
        (content[:-500], "cut short"),
        (content.replace(b"tody", b"none"), "exact times"),
    ]:
        path.write_bytes(mangled)
        with open_movie(path) as movie:
            assert damage in movie.damage


@pytest.mark.parametrize("rate_hz", [None, 0.3, 29.97, 333, 5000])
@pytest.mark.parametrize("codec", ["ffv1", "h264"])
def test_sound_matroska_has_no_damage_at_any_rate(tmp_path, codec, rate_hz):
    path = write(
        tmp_path / "a.mkv", numbered(7), times(7, rate_hz or 7), codec=codec, frame_rate_hz=rate_hz
    )
    with open_movie(path) as movie:
        assert movie.damage is None


def test_a_transport_stream_that_lost_any_one_of_its_first_packets(tmp_path):
    path = foreign_video(tmp_path / "a.ts", "libx264")
    content, damaged = path.read_bytes(), 0
    for start in range(3 * 188, 14 * 188, 188):
        path.write_bytes(content[:start] + content[start + 188 :])
        with open_movie(path) as movie:
            damaged += bool(movie.damage)
            assert len(movie) > 40
    assert damaged


def test_mp4_that_is_nested_too_deeply_is_refused(tmp_path):
    nest = b"".join(struct.pack(">I4s", 8 * depth, b"moov") for depth in range(9, 0, -1))
    (tmp_path / "a.mp4").write_bytes(write(tmp_path / "b.mp4", numbered(6)).read_bytes() + nest)
    with pytest.raises(TodyError, match="over 6 deep"):
        open_movie(tmp_path / "a.mp4")


def test_mp4_that_claims_millions_of_frames_is_refused_unread(tmp_path):
    content = bytearray(write(tmp_path / "a.mp4", numbered(6)).read_bytes())
    struct.pack_into(">II", content, content.index(b"stsz") + 8, 1, 40_000_000)
    (tmp_path / "a.mp4").write_bytes(content)
    with pytest.raises(TodyError, match="claims 40,000,000 frames"):
        open_movie(tmp_path / "a.mp4")


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.h264"])
def test_the_limit_on_frames(tmp_path, monkeypatch, name):
    monkeypatch.setattr("tody.formats.movies.video_limits.MAX_VIDEO_FRAMES", 59)
    with pytest.raises(TodyError, match="over 59 frames"):
        open_movie(foreign_video(tmp_path / name, "libx264"))


def test_a_playlist_cannot_make_it_read_another_file(tmp_path):
    foreign_video(tmp_path / "other.avi", "mpeg4")
    (tmp_path / "a.avi").write_text("ffconcat version 1.0\nfile other.avi\n")
    with pytest.raises(TodyError, match="not of a kind"):
        open_movie(tmp_path / "a.avi")
