import gzip
import shutil
import zipfile

import numpy as np
import pytest
import yaml

from tests.analysis.commands import facts, run
from tests.analysis.flight import read_csv
from tests.peers.running import run_peer
from tody.errors import TodyError
from tody.formats.tracks.braid import BraidFile

FOLDER = "braid/20180330_113743.short"
HEADER = b"camn,frame,timestamp,cam_received_timestamp,device_timestamp,block_id,x,y\n"


def zipped(path, members, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in {"cam_info.csv": "camn,cam_id\n0,a\n", **members}.items():
            archive.writestr(name, content)
    return path


def test_the_old_folder_and_a_zip_of_it(data, tmp_path):
    stored = read_csv(data / FOLDER / "data2d_distorted.csv")
    archive = shutil.make_archive(tmp_path / "a", "zip", data / "braid")
    for path in (data / FOLDER, tmp_path / archive):
        assert facts("info", path)["detections"] == len(stored)
        with BraidFile(path) as file:
            (rows,) = file.detections()
            assert file.cameras == [("Basler-22448739", 1280, 1024)]
            assert 1 / file.frame_rate_hz == pytest.approx(
                np.median(np.diff(stored["timestamp"])), 1e-3
            )
        assert np.array_equal(rows["x_px"], stored["x"])
        np.testing.assert_allclose(np.tan(rows["orientation_rad"]), stored["slope"])


def test_braids_own_parser_reads_what_tody_writes(data, tmp_path):
    tracks = data / "flydra/sample_datafile.kalmanized-0.7.24.h5"
    options = ("--detections", data / "flydra/sample_datafile-v0.4.28.2d.h5")
    for name in ("a.braidz", "a.csv"):
        run("convert", tracks, tmp_path / name, *options)
    run_peer("legacy_readers.py", "braid", tmp_path / "a.braidz", tmp_path / "read.npz")
    read = np.load(tmp_path / "read.npz")
    ours = np.sort(read_csv(tmp_path / "a.csv"), order=["frame", "obj_id"])
    assert (np.diff(read["frame"].astype(int)) >= 0).all()
    order = np.lexsort((read["obj_id"], read["frame"]))
    for column in ("obj_id", "frame", "x", "zvel"):
        np.testing.assert_array_equal(read[column][order], ours[column])
    np.testing.assert_allclose(read["timestamp"][order], ours["time_s"], rtol=0, atol=1e-6)

    assert (tmp_path / "a.braidz").read_bytes().startswith(b"BRAIDZ file.")
    with zipfile.ZipFile(tmp_path / "a.braidz") as archive:
        assert archive.namelist()[0] == "README.md"
        assert yaml.safe_load(archive.read("braid_metadata.yml"))["schema"] == 3
    with BraidFile(tmp_path / "a.braidz") as file:
        assert file.image("cam2_0").shape == (491, 656) and len(file.calibration().names) == 5
        rows = np.concatenate(list(file.detections()))
        seen = set(rows[np.isfinite(rows["x_px"])][["frame", "camn", "index"]].tolist())
        links = np.concatenate(list(file.links()))
    assert len(links) == 23190 and seen >= set(links[["frame", "camn", "index"]].tolist())


def test_empty_cells_and_empty_tables(tmp_path):
    table = HEADER + b"0,5,,9.5,,,NaN,NaN\r\n0,4,1.5,,7,,2,\r\n0,6,2.5,9.6,,,3,4"
    members = {"data2d_distorted.csv": table, "kalman_estimates.csv.gz": gzip.compress(b"")}
    with BraidFile(zipped(tmp_path / "a.braidz", members)) as file:
        (rows,) = file.detections()
        assert not list(file.tracks()) and not file.warnings
    np.testing.assert_array_equal(rows["time_s"], [1.5, np.nan, 2.5])
    np.testing.assert_array_equal(rows["x_px"], [np.nan, np.nan, 3])


@pytest.mark.parametrize("packed", [False, True])
def test_a_table_that_a_crash_cut_short_is_read_up_to_there(data, tmp_path, packed):
    (tmp_path / "cam_info.csv").write_text("camn,cam_id\n0,a\n")
    content = (data / FOLDER / "data2d_distorted.csv").read_bytes()
    content = (
        gzip.compress(content)[:9000] if packed else content[: content.index(b"0,27700,") + 50]
    )
    (tmp_path / f"data2d_distorted.csv{'.gz' * packed}").write_bytes(content)
    with BraidFile(tmp_path) as file:
        (rows,) = file.detections()
    stored = read_csv(data / FOLDER / "data2d_distorted.csv")[: len(rows)]
    assert len(rows) > 100 and np.array_equal(rows["y_px"], stored["y"])
    assert "cut short" in facts("check", tmp_path, status=1)["errors"][0]


@pytest.mark.parametrize(
    ("name", "compression"),
    [
        ("data2d_distorted.csv.gz", zipfile.ZIP_STORED),
        ("data2d_distorted.csv", zipfile.ZIP_DEFLATED),
    ],
)
def test_bombs_are_refused(tmp_path, name, compression):
    content = HEADER + b"\n" * 40_000_000
    members = {name: gzip.compress(content) if name.endswith(".gz") else content}
    with pytest.raises(TodyError, match="over 200 times"):
        facts("info", zipped(tmp_path / "a.braidz", members, compression))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (b"0,1,2,3,,,x,5\n", "Line 2 of data2d_distorted"),
        (b"0,-1,2,3,,,4,5\n", "impossible frame"),
        (b"0" * 2_200_000, "a line of over"),
    ],
    ids=["text", "frame", "endless"],
)
def test_bad_rows_are_named(tmp_path, row, message):
    with pytest.raises(TodyError, match=message):
        facts("info", zipped(tmp_path / "a.braidz", {"data2d_distorted.csv": HEADER + row}))


def test_force_never_replaces_a_table_of_the_input(data, tmp_path):
    shutil.copytree(data / FOLDER, folder := tmp_path / "a.braid")
    with pytest.raises(TodyError, match="the input itself"):
        run("convert", folder, folder / "data2d_distorted.csv", "--force")
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(TodyError, match="a file over a file"):
        run("convert", data / "calibration/sample_calibration.xml", tmp_path / "taken", "--force")
