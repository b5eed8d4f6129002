import gzip
import struct

import numpy as np
import pytest

from tests.formats.footage import noise, read, times, write
from tody.errors import TodyError
from tody.formats.movies.files import open_movie


def header(coding, bits, rows, columns, chunk_bytes, frames=0):
    fields = (3, len(coding), coding, bits, rows, columns, chunk_bytes, frames)
    return struct.pack(f"<II{len(coding)}sIIIQQ", *fields)


@pytest.mark.parametrize(
    ("coding", "bits"),
    [
        *((name, 8) for name in ("MONO8", "RAW8", "MONO8:BGGR", "RAW8:GRBG")),
        *((name, 16) for name in ("MONO16", "RAW16", "YUV422")),
        *((name, 32) for name in ("MONO32f", "RAW32f", "MONO32f:RGGB", "ARGB8")),
        ("RGB8", 24),
        ("RGB32f", 96),
        ("YUV411", 12),
    ],
)
def test_every_coding_is_written_as_specified_and_read_back(tmp_path, coding, bits):
    images = noise(3, coding)
    expected = header(coding.encode(), bits, 22, 36, 8 + 22 * 36 * bits // 8, 3) + b"".join(
        struct.pack("<d", time_s) + image.tobytes()
        for image, time_s in zip(images, times(3), strict=True)
    )
    plain = write(tmp_path / "a.fmf", images, pixel_format=coding)
    packed = write(tmp_path / "a.FMF.GZ", images, pixel_format=coding)
    assert plain.read_bytes() == gzip.decompress(packed.read_bytes()) == expected
    for path in (plain, packed):
        np.testing.assert_equal(read(path), (images, times(3)))


def test_old_colour_files_count_columns_in_bytes(tmp_path):
    path = tmp_path / "old.fmf"
    path.write_bytes(header(b"yuv422", 16, 230, 640, 147208, 1) + bytes(147208))
    with open_movie(path) as movie:
        assert (movie.width, movie.height, movie.pixel_format) == (320, 230, "YUV422")
        assert movie[0].image.shape == (230, 320, 2)


@pytest.mark.parametrize(
    ("claimed", "chunks", "frames", "damage"),
    [
        (3, 3, 3, ""),
        (0, 3, 3, "never closed"),
        (0, 2.5, 2, "middle of frame 2"),
        (2**63, 3, 3, "holds 3 of"),
        (2, 3, 2, "1 more frames"),
    ],
)
def test_the_frame_count_is_capped_by_the_file(tmp_path, claimed, chunks, frames, damage):
    path = tmp_path / "a.fmf"
    path.write_bytes(header(b"MONO8", 8, 2, 2, 12, claimed) + bytes(int(12 * chunks)))
    with open_movie(path) as movie:
        assert len(list(movie)) == frames
        assert damage in movie.damage if damage else movie.damage is None


def test_zeros_that_a_power_cut_left_are_no_frames(tmp_path):
    content = bytearray(write(tmp_path / "a.fmf", noise(10)).read_bytes())
    content[33:41] = bytes(8)  # The count of frames, as before closing.
    content[4096:] = bytes(len(content) - 4096)
    (tmp_path / "a.fmf").write_bytes(content)
    np.testing.assert_equal(read(tmp_path / "a.fmf"), (noise(10)[:5], times(5)))


@pytest.mark.parametrize("pack", [False, True])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (header(b"MONO8", 8, 2**31, 2**31, 2**62 + 8), "outside the limits"),
        (header(b"MONO8", 8, 60_000, 60_000, 60_000**2 + 8), "outside the limits"),
        (header(b"MONO8", 8, 0, 0, 8), "outside the limits"),
        (header(b"MONO8", 8, 4, 4, 2**60), "do not fit"),
        (header(b"MONO8", 16, 4, 4, 24), "do not fit"),
        (header(b"MONO9", 8, 4, 4, 24), "unknown"),
        (struct.pack("<II", 3, 2**32 - 1), "header is damaged"),
        (struct.pack("<I", 2) + bytes(100), "version 1 or 3"),
        (header(b"MONO8", 8, 4, 4, 24)[:20], "ends within its header"),
    ],
)
def test_absurd_headers_are_refused(tmp_path, content, message, pack):
    path = tmp_path / ("a.fmf.gz" if pack else "a.fmf")
    path.write_bytes(gzip.compress(content) if pack else content)
    with pytest.raises(TodyError, match=message):
        open_movie(path)


def test_a_gzip_bomb_is_refused_without_unpacking_it(tmp_path):
    path = tmp_path / "bomb.fmf.gz"
    zeros = gzip.compress(bytes(1 << 24))
    path.write_bytes(gzip.compress(header(b"MONO8", 8, 2, 2, 12)) + zeros * 1000)  # 16 GiB
    with pytest.raises(TodyError, match="gzip bomb"):
        open_movie(path)


def test_gzip_from_other_tools_has_random_access(tmp_path, monkeypatch):
    monkeypatch.setattr("tody.formats.gzip_file._MAX_CHECKPOINTS", 4)
    images = noise(120, width=320, height=240)
    plain = write(tmp_path / "a.fmf", images).read_bytes()
    path = tmp_path / "a.fmf.gz"
    halves = (plain[:5_000_001], plain[5_000_001:])
    path.write_bytes(b"".join(gzip.compress(half, 0) for half in halves) + bytes(512))
    with open_movie(path) as movie:
        assert (len(movie), movie.damage) == (120, None)
        for index in np.random.default_rng(0).permutation(120):
            np.testing.assert_equal(movie[index], (images[index], times(120)[index]))


def test_a_wrong_gzip_checksum_is_reported(tmp_path):
    path = write(tmp_path / "a.fmf.gz", noise(40, width=320, height=240))
    content = bytearray(path.read_bytes())
    content[-6] ^= 1
    path.write_bytes(content)
    with open_movie(path) as movie:
        assert "corrupt" in movie.damage


def test_the_frame_rate_ignores_gaps_and_is_unknown_without_times(tmp_path):
    for name, times_s, rate_hz in [
        ("gaps", np.delete(times(12, 50), [3, 4, 8]), pytest.approx(50, rel=1e-4)),
        ("zero", np.zeros(9), None),
        ("nan", np.full(9, np.nan), None),
    ]:
        with open_movie(write(tmp_path / f"{name}.fmf", noise(9), times_s)) as movie:
            assert movie.frame_rate_hz == rate_hz
