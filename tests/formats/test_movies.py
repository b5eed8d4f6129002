"""What every format promises: after a crash, on a full disk, and with damaged files."""

import os
import resource
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.formats.footage import foreign_video, noise, number_of, numbered, read, times, write
from tests.sample_data import ROOT
from tody.errors import TodyError
from tody.formats.movies.files import create_movie, open_movie

crash_safe_formats = pytest.mark.parametrize(
    ("name", "codec"),
    [("a.fmf", None), ("a.fmf.gz", None), ("a.ufmf", None), ("a.mkv", "ffv1"), ("a.mkv", "h264")],
)

RECORD_FOR_EVER = """
import itertools, sys
from tests.formats.footage import START_S, numbered
from tody.formats.movies.files import create_movie
writer = create_movie(sys.argv[1], 128, 48, "MONO8", codec=sys.argv[2] or None)
for index, image in enumerate(itertools.cycle(numbered(256))):
    writer.write(image, START_S + index / 200)
    print(writer.frames_written, flush=True)
"""


@contextmanager
def disk_with_room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def whole_frames_in(path):
    """Count the frames of numbered footage, checking the picture and the time of each."""
    images, times_s = read(path)
    assert [number_of(image) for image in images] == [i % 256 for i in range(len(images))]
    np.testing.assert_equal(times_s, times(len(images)))
    return len(images)


@crash_safe_formats
def test_kill_9_keeps_every_frame_that_was_counted(tmp_path, name, codec):
    command = [sys.executable, "-c", RECORD_FOR_EVER, tmp_path / name, codec or ""]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as recorder:
        try:
            counted = next(count for count in map(int, recorder.stdout) if count >= 130)
        finally:
            recorder.kill()
        counted = max([counted, *map(int, recorder.stdout)])
    assert counted <= whole_frames_in(tmp_path / name) <= counted + 1
    with open_movie(tmp_path / name) as movie:
        assert movie.damage
        assert [number_of(movie[index].image) for index in (120, 60, 0)] == [120, 60, 0]


@crash_safe_formats
@pytest.mark.parametrize("missing", [0.7, 0.31, 0.0001])
def test_a_full_disk_raises_and_keeps_the_frames_counted(tmp_path, name, codec, missing):
    size = write(tmp_path / f"whole_{name}", numbered(100), codec=codec).stat().st_size
    writer = create_movie(tmp_path / name, 128, 48, "MONO8", codec=codec)
    with disk_with_room_for(int(size * (1 - missing))), pytest.raises(TodyError) as error, writer:
        for image, time_s in zip(numbered(100), times(100), strict=True):
            writer.write(image, time_s)
    assert f"after {writer.frames_written} frames" in str(error.value)
    assert whole_frames_in(writer.path) == writer.frames_written > 10
    with pytest.raises(TodyError, match="closed"):
        writer.write(numbered(1)[0], 0.0)


@crash_safe_formats
def test_a_disk_that_is_already_full_fails_at_once(tmp_path, name, codec):
    write(tmp_path / f"warm_{name}", numbered(1), codec=codec)
    with disk_with_room_for(5), pytest.raises(TodyError, match="Cannot start"):
        create_movie(tmp_path / name, 128, 48, "MONO8", codec=codec)
    assert not (tmp_path / name).exists()


@crash_safe_formats
def test_a_file_cut_anywhere_gives_its_whole_frames(tmp_path, name, codec):
    content = write(tmp_path / name, numbered(60), codec=codec).read_bytes()
    counts = []
    for size in np.linspace(len(content) // 3, len(content) - 1, 12, dtype=int):
        (tmp_path / name).write_bytes(content[:size])
        counts.append(whole_frames_in(tmp_path / name))
        with open_movie(tmp_path / name) as movie:
            assert movie.damage or len(movie) == 60
    assert counts == sorted(counts) and counts[0] > 0 and counts[-1] >= 59


@crash_safe_formats
def test_nothing_is_overwritten_and_a_wrong_image_spoils_nothing(tmp_path, name, codec):
    with create_movie(tmp_path / name, 128, 48, "MONO8", codec=codec) as writer:
        for wrong in (noise(1)[0], numbered(1)[0].astype(np.uint16)):
            with pytest.raises(TodyError, match="takes MONO8 images"):
                writer.write(wrong, 0.0)
        for image, time_s in zip(numbered(3), times(3), strict=True):
            view = np.pad(image, 2)[2:-2, 2:-2] if time_s > times(1) else image
            view.flags.writeable = False
            writer.write(view, time_s)
        writer.flush()
    with pytest.raises(TodyError, match="exists already"):
        create_movie(tmp_path / name, 128, 48, "MONO8", codec=codec)
    assert whole_frames_in(tmp_path / name) == writer.frames_written == 3


@crash_safe_formats
def test_a_movie_of_no_frames_opens(tmp_path, name, codec):
    create_movie(tmp_path / name, 128, 48, "RGB8", codec=codec).close()
    with open_movie(tmp_path / name) as movie:
        assert movie.pixel_format == "RGB8"
        assert (list(movie), movie.sample(3), movie.frame_rate_hz) == ([], [], None)


@crash_safe_formats
def test_frames_are_the_receivers_to_change(tmp_path, name, codec):
    with open_movie(write(tmp_path / name, numbered(20), codec=codec)) as movie:
        for index, frame in enumerate(movie):
            assert number_of(frame.image) == index and frame.image.flags.c_contiguous
            frame.image[:] = 255
        assert number_of(movie[-1].image) == 19
        with pytest.raises(IndexError):
            movie[20]


@pytest.mark.parametrize(
    ("name", "size", "pixel_format", "options", "message"),
    [
        ("a.avi", (8, 8), "MONO8", {}, "End it in"),
        ("missing/a.fmf", (8, 8), "MONO8", {}, "Cannot create"),
        ("a.fmf", (0, 8), "MONO8", {}, "limits"),
        ("a.fmf", (7, 8), "YUV422", {}, "multiple of 2"),
        ("a.fmf", (8, 8), "RGB8", {"fmf_version": 1}, "only MONO8"),
        ("a.fmf", (8, 8), "MONO8", {"codec": "h264"}, "Use a .mkv"),
        ("a.ufmf", (8, 8), "MONO16", {}, "cannot hold MONO16"),
        ("a.ufmf", (8, 8), "MONO8", {"tolerance": -1}, "0 to 255"),
        ("a.mkv", (8, 8), "MONO32f", {}, "cannot hold MONO32f"),
        ("a.mkv", (8, 8), "MONO16", {"codec": "h264"}, "8 bits"),
        ("a.mkv", (8, 8), "MONO8", {"codec": "vp9"}, "unknown"),
        ("a.mkv", (8, 8), "MONO8", {"frame_rate_hz": 0}, "above 0"),
        ("a.mkv", (60_000, 2), "MONO8", {"codec": "h264"}, "encoder refuses"),
    ],
)
def test_what_cannot_work_fails_at_once(tmp_path, name, size, pixel_format, options, message):
    with pytest.raises(TodyError, match=message):
        create_movie(tmp_path / name, *size, pixel_format, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.fmf", "a.ufmf"])
def test_memory_does_not_grow_with_the_frames(tmp_path, name):
    image, frames = noise(1, width=8, height=8)[0], 40_000
    writer = create_movie(tmp_path / name, 8, 8, "MONO8")
    tracemalloc.start()
    try:
        for index in range(frames):
            writer.write(image, index)
        with open_movie(writer.path) as unclosed:
            assert unclosed[-1].time_s == frames - 1
        writer.close()
        with open_movie(writer.path) as closed:
            assert (closed[-1].time_s, closed.damage) == (frames - 1, None)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 8 * frames  # Less than one number for each.


def test_a_video_whose_index_is_kept_on_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("tody.formats.binary._SPOOL_MEMORY_BYTES", 64)
    assert whole_frames_in(write(tmp_path / "a.mkv", numbered(60))) == 60
    images, times_s = read(foreign_video(tmp_path / "b.mp4", "libx264"))
    assert [number_of(image) for image in images] == list(range(60))
    np.testing.assert_allclose(times_s, np.arange(60) / 25)


@pytest.mark.parametrize("name", ["a.fmf", "a.ufmf"])
def test_a_file_of_over_4_gib(tmp_path, name):
    """A hole stands for the middle of the night, and takes no room on the disk."""
    skipped = 2**32 // (128 * 48) + 1 if name == "a.fmf" else 0
    with create_movie(tmp_path / name, 128, 48, "MONO8") as writer:
        for index, (image, time_s) in enumerate(zip(numbered(6), times(6), strict=True)):
            if index == 3:
                writer._file.cut(writer._file.size + (skipped * (8 + image.size) or 2**32))
                writer.frames_written += skipped
            writer.write(image, time_s)
    assert writer.path.stat().st_size > 2**32
    with open_movie(writer.path) as movie:
        assert (len(movie), movie.damage) == (skipped + 6, None)
        assert (number_of(movie[-1].image), movie[-1].time_s) == (5, times(6)[5])


@pytest.mark.parametrize("suffix", [".FMF", ".Fmf.GZ", ".UFMF", ".MKV", ".MP4"])
@pytest.mark.parametrize("stem", ["http:a b", "é%03d 100%", "pipe:1 #?*[x]", "latin \udce9"])
def test_a_name_is_neither_an_address_nor_a_pattern(tmp_path, monkeypatch, stem, suffix):
    monkeypatch.chdir(tmp_path)
    Path(stem).mkdir()
    for path in (stem + suffix, f"{stem}/{stem}{suffix}"):
        assert [number_of(image) for image in read(write(path, numbered(3)))[0]] == [0, 1, 2]


def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "a.mp4")
    with pytest.raises(TodyError, match="is a pipe"):
        open_movie(tmp_path / "a.mp4")
