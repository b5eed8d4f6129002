"""Files of writers that are not at hand are built here, byte by byte, from their description."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.formats.footage import arena, largest_error, noise, read, times, write
from tody.errors import TodyError
from tody.formats.movies.files import open_movie


def keyframe(name, image, time_s):
    letter = b"B" if image.dtype == np.uint8 else b"f"
    sizes = struct.pack("<HHd", image.shape[1], image.shape[0], time_s)
    return bytes([0, len(name)]) + name + letter + sizes + image.tobytes()


def frame(time_s, patches, version=4):
    chunk = struct.pack("<BdI" if version == 4 else "<BdH", 1, time_s, len(patches))
    for x, y, pixels in patches:
        chunk += struct.pack("<4H", x, y, pixels.shape[1], pixels.shape[0]) + pixels.tobytes()
    return chunk


def encoded(value):
    if isinstance(value, dict):
        entries = (struct.pack("<H", len(k)) + k.encode() + encoded(v) for k, v in value.items())
        return b"d" + bytes([len(value)]) + b"".join(entries)
    letter = b"d" if value.dtype.kind == "f" else b"l"
    return b"a" + letter + struct.pack("<I", value.nbytes) + value.tobytes()


def build(path, chunks, *, version=4, coding=b"MONO8", fixed=None, loc="<i8", kind=b"\2"):
    sizes = struct.pack("<HH", *(fixed or (5, 5))) + (bytes([bool(fixed)]) if version == 4 else b"")
    rest = sizes + bytes([len(coding)]) + coding
    positions = 16 + len(rest) + np.cumsum([0, *map(len, chunks)])

    def table(start):
        found = [index for index, chunk in enumerate(chunks) if chunk.startswith(start)]
        time_at = 1 if start == b"\1" else len(start) + 5
        times_s = b"".join(chunks[index][time_at:][:8] for index in found)
        return {"loc": positions[found].astype(loc), "timestamp": np.frombuffer(times_s)}

    keyframes = {"frame0": table(b"\0\6frame0"), "mean": table(b"\0\4mean")}
    index = encoded({"frame": table(b"\1"), "keyframe": keyframes})
    start = b"ufmf" + struct.pack("<IQ", version, positions[-1] + len(kind))
    path.write_bytes(start + rest + b"".join(chunks) + kind + index)
    return path


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize(
    "dialect", [{}, {"loc": "<i4"}, {"coding": b"mono8", "kind": b""}], ids=["c++", "32", "matlab"]
)
def test_version_4(tmp_path, dialect, closed):
    first, second, patch = noise(3)
    chunks = [
        keyframe(b"mean", first + np.float32(0.9), 5.0),
        frame(1.0, []),  # Before any mean.
        frame(6.0, [(3, 2, patch[:4, :6]), (5, 3, patch[10:12, :2])]),
        keyframe(b"mean", second, 7.0),
        frame(7.0, [(34, 20, patch[:5, :5])]),
    ]
    expected = np.array([first, first, second])
    expected[1, 2:6, 3:9] = patch[:4, :6]
    expected[1, 3:5, 5:7] = patch[10:12, :2]
    expected[2, 20:, 34:] = patch[:2, :2]
    path = build(tmp_path / "a.ufmf", chunks, **dialect)
    if not closed:
        content = path.read_bytes()
        path.write_bytes(content[:8] + bytes(8) + content[16:])  # No position of the index.
    np.testing.assert_equal(read(path), (expected, [1.0, 6.0, 7.0]))
    with open_movie(path) as movie:
        assert movie.damage == (None if closed else "never closed, so its end may be missing")


@pytest.mark.parametrize(
    ("coding", "size"), [("MONO8", (1, 1)), ("MONO8", (3, 2)), ("RGB24", (3, 2))]
)
def test_fixed_size_patches(tmp_path, coding, size):
    background, truth = noise(2, coding)
    xs, ys = np.array([[0, 7, 30], [4, 9, 18]], "<u2")
    expected = background.copy()
    patches = []
    for x, y in zip(xs, ys, strict=True):
        where = np.s_[y : y + size[1], x : x + size[0]]
        expected[where] = truth[where]
        patches.append(np.atleast_3d(truth[where]))
    pixels = np.transpose(patches, (3, 1, 2, 0)).tobytes()
    chunk = struct.pack("<BdI", 1, 2.0, 3) + xs.tobytes() + ys.tobytes() + pixels
    chunks = [keyframe(b"mean", background, 0.0), chunk]
    path = build(tmp_path / "a.ufmf", chunks, coding=coding.encode(), fixed=size)
    np.testing.assert_equal(read(path)[0], [expected])


def test_braids_colour_movies_count_pixels_and_have_a_gray_mean(tmp_path):
    first, truth = noise(2, "YUV422")
    chunks = [
        keyframe(b"frame0", first, 0.0),
        keyframe(b"mean", first[..., 1].astype("f4"), 0.0),
        frame(1.0, [(4, 2, truth[2:8, 4:12])], version=3),
    ]
    first[2:8, 4:12] = truth[2:8, 4:12]
    path = build(tmp_path / "a.ufmf", chunks, version=3, coding=b"YUV422")
    np.testing.assert_equal(read(path)[0], [first])


@pytest.mark.parametrize(
    "content",
    [
        struct.pack("<IIdII", 1, 10, 0, 2**31, 2**31),
        struct.pack("<IIdII", 1, 10, 0, 20_000, 20_000),
        b"ufmf" + struct.pack("<IQHHB", 3, 0, 65_535, 65_535, 5) + b"MONO8" + frame(0, [], 3),
        b"ufmf" + struct.pack("<IQHHB", 3, 0, 20_000, 20_000, 5) + b"MONO8" + frame(0, [], 3),
        b"ufmf" + struct.pack("<IQHHB", 5, 0, 8, 8, 5) + b"MONO8",
    ],
)
def test_absurd_headers_are_refused(tmp_path, content):
    (tmp_path / "a.ufmf").write_bytes(content)
    with pytest.raises(TodyError, match=r"limits|version|background|within its header"):
        open_movie(tmp_path / "a.ufmf")


def test_a_changed_time_is_found_by_the_index(tmp_path):
    path = write(tmp_path / "a.ufmf", noise(5))
    path.write_bytes(path.read_bytes().replace(times(5)[3].tobytes(), times(9)[8].tobytes(), 1))
    with open_movie(path) as movie:
        list(movie)
        assert movie.damage == "frame 3 and the index differ on its time"


def test_still_and_departed_animals_are_reproduced_in_a_small_file(tmp_path):
    images = arena()
    path = write(tmp_path / "a.ufmf", images)
    rebuilt, times_s = read(path)
    np.testing.assert_equal(times_s, times(len(images)))
    assert largest_error(rebuilt, images) <= 12
    assert (rebuilt[:, 10:20, 10:26] == 20).all()
    # A background that did not follow the light would store two thirds of the frames whole.
    assert path.stat().st_size < images.nbytes / 5


@given(
    width=st.integers(1, 70),
    height=st.integers(1, 30),
    tolerance=st.sampled_from([0, 3, 12, 60]),
    pixel_format=st.sampled_from(["MONO8", "RAW8:RGGB", "RGB8"]),
    odd_times=st.dictionaries(
        st.integers(0, 59), st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 7.0, 16.0, 40.0])
    ),
    seed=st.integers(0, 1000),
)
def test_the_error_is_bounded_whatever_the_images_and_times(
    tmp_path_factory, width, height, tolerance, pixel_format, odd_times, seed
):
    rng = np.random.default_rng(seed)
    base = noise(1, pixel_format, width, height) // 2
    drift = np.arange(60).reshape(-1, *[1] * (base.ndim - 1)) * tolerance / 30
    images = (base + drift).astype(np.uint8)
    images[rng.random(images.shape) < 0.002] = 255
    times_s = [odd_times.get(index, float(index)) for index in range(60)]
    path = tmp_path_factory.mktemp("ufmf") / "a.ufmf"
    rebuilt, read_times_s = read(write(path, images, times_s, pixel_format, tolerance=tolerance))
    assert largest_error(rebuilt, images) <= tolerance
    np.testing.assert_equal(read_times_s, times_s)


def test_more_patches_than_the_format_counts(tmp_path):
    images = np.zeros((2, 3000, 4000), np.uint8)
    images[1, ::8, ::16] = 200
    np.testing.assert_equal(read(write(tmp_path / "a.ufmf", images))[0], images)
