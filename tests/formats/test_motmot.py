"""Motmot's own code reads what Tody writes, and the other way round."""

import gzip
import shutil

import numpy as np

from tests.formats.footage import arena, largest_error, noise, read, times, write
from tests.peers.running import run_peer
from tody.formats.movies.files import open_movie


def read_by_motmot(*paths):
    run_peer("motmot_movies.py", "read", *paths)
    return [np.load(f"{path}.npz") for path in paths]


def assert_motmot_agrees(*paths):
    for path, seen in zip(paths, read_by_motmot(*paths), strict=True):
        images, times_s = read(path)
        assert len(images) and seen["images"].tobytes() == images.tobytes(), path
        np.testing.assert_equal(seen["times_s"], times_s)


def test_motmot_reads_our_fmf(tmp_path):
    codings = ["MONO8", "RAW8", "MONO8:BGGR", "RAW8:RGGB", "MONO32f", "RGB8", "RGB32f", "YUV422"]
    paths = [
        write(tmp_path / f"{index}.fmf", noise(5, coding), pixel_format=coding)
        for index, coding in enumerate(codings)
    ]
    paths.append(write(tmp_path / "v1.fmf", noise(5), fmf_version=1))
    paths.append(tmp_path / "unpacked.fmf")
    paths[-1].write_bytes(gzip.decompress(write(tmp_path / "a.fmf.gz", noise(5)).read_bytes()))
    for coding, seen in zip([*codings, "MONO8", "MONO8"], read_by_motmot(*paths), strict=True):
        assert seen["images"].tobytes() == noise(5, coding).tobytes(), coding
        assert (seen["count"], seen["times_s"].tolist()) == (5, times(5).tolist())


def test_motmot_reads_our_ufmf(tmp_path):
    images = arena(500)
    stepping_back = times(500)
    stepping_back[400:] -= 1
    paths = [
        write(tmp_path / "plain.ufmf", images),
        write(tmp_path / "back.ufmf", images, stepping_back),
        write(tmp_path / "zero.ufmf", images, np.zeros(500)),
        write(tmp_path / "bayer.ufmf", images, pixel_format="RAW8:RGGB"),
        write(tmp_path / "yuv.ufmf", images.reshape(500, 120, -1, 2), pixel_format="YUV422"),
    ]
    assert paths[0].read_bytes().count(b"\0\4meanB") > 1
    assert_motmot_agrees(*paths)
    for path in paths:
        seen = np.load(f"{path}.npz")
        assert largest_error(seen["images"], images) <= 12
        assert seen["count"] == 500


def test_we_read_what_motmot_writes(tmp_path):
    np.savez(tmp_path / "frames.npz", images=noise(9), times_s=times(9))
    run_peer("motmot_movies.py", "write", tmp_path)
    for version in (1, 3):
        np.testing.assert_equal(read(tmp_path / f"full_v{version}.fmf"), (noise(9), times(9)))
        assert len(read(tmp_path / f"empty_v{version}.fmf")[0]) == 0
    assert_motmot_agrees(*(tmp_path / f"{name}.ufmf" for name in ("v1", "side", "v2", "v3", "yuv")))


def test_we_read_the_samples_as_motmot_does(data, tmp_path):
    # Copies, because Motmot opens files for writing.
    paths = [shutil.copyfile(path, tmp_path / path.name) for path in data.glob("*fmf/*fmf")]
    assert len(paths) >= 11
    assert_motmot_agrees(*paths)


def test_version_1_ufmf_gives_the_same_frames_in_any_order(data, monkeypatch):
    monkeypatch.setattr("tody.formats.movies.ufmf_v1._SNAPSHOT_BYTES", 500_000)
    images, _ = read(data / "ufmf" / "flies_v1.ufmf")
    with open_movie(data / "ufmf" / "flies_v1.ufmf") as movie:
        for index in [*np.random.default_rng(0).permutation(30), 7, 7]:
            np.testing.assert_equal(movie[index].image, images[index])
