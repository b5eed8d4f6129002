"""Flydra's own files in, and Tody's files out to flydra_analysis."""

import pickle
import resource
import shutil
import subprocess
import sys
import tracemalloc
from itertools import pairwise

import h5py
import numpy as np
import pytest
import tables

from tests.analysis.commands import facts, run
from tests.analysis.flight import ROW_2D, START_S, Flight, read_csv, vectors
from tests.peers.running import run_peer
from tody.errors import TodyError
from tody.formats.tracks.flydra import FlydraFile

RECORDING = "flydra/sample_datafile-v0.4.28.2d.h5"
OFFLINE = "flydra/sample_datafile.kalmanized-0.7.24.h5"


def whole(chunks):
    return np.concatenate(list(chunks))


def table_of(path, name):
    with h5py.File(path) as file:
        return file[name][:]


@pytest.mark.parametrize(
    ("name", "objects", "rows"),
    [
        ("sample_datafile.kalmanized-0.7.24.h5", 22, 8699),
        ("sample_datafile-v0.4.28.3d.h5", 31, 9673),
        ("kalmanized.h5", 53, 9088),
        ("sample_kalman_trajectories.h5", 2, 303),
    ],
)
def test_every_layout_is_read_and_survives_every_format(data, tmp_path, name, objects, rows):
    run("convert", data / "flydra" / name, tmp_path / "direct.csv")
    direct, path = read_csv(tmp_path / "direct.csv"), data / "flydra" / name
    for target in ("a.braidz", "b.H5", "c.csv"):
        assert [facts("info", path)[key] for key in ("objects", "rows")] == [objects, rows]
        run("convert", path, path := tmp_path / target)
    again = read_csv(path)
    for column in ("obj_id", "frame", "x", "y", "z", "zvel", "P01", "P55"):
        np.testing.assert_allclose(again[column], direct[column], rtol=1e-7)


def test_lzo_tables_agree_with_the_uncompressed_one_beside_them(data):
    with FlydraFile(data / "flydra/kalmanized.h5") as file:
        tracks, observed = whole(file.stored_tracks()), whole(file.observations())
        links = whole(file.links())
    lists = table_of(data / "flydra/kalmanized.h5", "kalman_observations_2d_idxs")
    assert np.array_equal(np.c_[links["camn"], links["index"]].ravel(), np.concatenate(lists))
    assert np.array_equal(np.isfinite(observed["x"]), [len(each) >= 4 for each in lists])
    first = np.unique(tracks["obj_id"], return_index=True)[1]
    born = np.unique(observed["obj_id"], return_index=True)[1]
    assert np.array_equal(vectors(tracks[first]), vectors(observed[born]))


def test_detections_come_in_frame_order_with_nothing_lost(data):
    stored = table_of(data / RECORDING, "data2d_distorted")
    with FlydraFile(data / RECORDING) as file:
        chunks = list(file.detections())
        assert file.cameras[0] == ("cam1_0", 656, 491) and file.frame_rate_hz == 100
    assert all(a["frame"][-1] < b["frame"][0] for a, b in pairwise(chunks))
    rows = whole(chunks)
    assert (np.diff(rows["frame"]) >= 0).all()
    assert set(rows["camera"][rows["camn"] == 23]) == {0}
    rows, stored = (
        np.sort(rows, order=["frame", "camn", "index"]),
        stored[np.lexsort((stored["frame_pt_idx"], stored["camn"], stored["frame"]))],
    )
    np.testing.assert_array_equal(rows["x_px"], stored["x"])
    np.testing.assert_array_equal(rows["time_s"], stored["timestamp"])


def test_times_are_those_of_capture_and_never_of_computation(data, tmp_path):
    stored = table_of(data / RECORDING, "data2d_distorted")
    captured = dict(zip(stored["frame"].tolist(), stored["timestamp"].tolist(), strict=True))

    def errors_s(*options):
        result = run("convert", data / OFFLINE, tmp_path / "o.csv", "--force", *options)
        table = read_csv(tmp_path / "o.csv")
        return abs(table["time_s"] - [captured[frame] for frame in table["frame"]]), result.stderr

    exact_s, warning = errors_s("--detections", data / RECORDING)
    assert exact_s.max() < 3e-4 and not warning
    by_clock_s, warning = errors_s()
    assert by_clock_s.max() < 0.035 and "a few frames off" in warning
    result = run("convert", data / "flydra/sample_kalman_trajectories.h5", tmp_path / "old.csv")
    assert "no capture times" in result.stderr
    assert np.isnan(read_csv(tmp_path / "old.csv")["time_s"]).all()


def test_a_live_file_times_its_tracks_by_the_2d_rows_even_before_they_begin(data, tmp_path):
    live = shutil.copyfile(data / "flydra/sample_datafile-v0.4.28.3d.h5", tmp_path / "live.h5")
    with h5py.File(live, "r+") as file:
        file["data2d_distorted"] = stored = table_of(data / RECORDING, "data2d_distorted")
    with FlydraFile(live) as file:
        rows = whole(file.tracks())
    line = np.polyfit(stored["frame"].astype(float), stored["timestamp"] - 1226032574, 1)
    assert rows["frame"].min() < stored["frame"].min()
    assert abs(np.polyval(line, rows["frame"]) + 1226032574 - rows["time_s"]).max() < 5e-4


def test_the_simplified_export(tmp_path):
    with h5py.File(tmp_path / "a.simple_flydra.h5", "w", userblock_size=512) as file:
        layout = [("obj_id", "u4"), ("framenumber", "i8"), *((axis, "f8") for axis in "xyz")]
        rows = [(7, 50, 1, 2, 3), (7, 51, 1, 2, 4), (2, 90, 0, 0, 0)]
        file["trajectories"] = np.array(rows, layout)
        file["trajectories"].attrs["frames_per_second"] = 50.0
        layout = [("obj_id", "u4"), ("first_timestamp_secs", "u8"), ("first_timestamp_nsecs", "u8")]
        file["trajectory_start_times"] = np.array([(7, 1000, 250_000_000)], layout)
    with FlydraFile(tmp_path / "a.simple_flydra.h5") as file:
        rows = whole(file.tracks())
    np.testing.assert_allclose(rows["time_s"], [1000.25, 1000.27, np.nan])
    assert rows["z"].tolist() == [3, 4, 0]


def test_flydra_analysis_loads_and_smooths_what_tody_tracked(data, tmp_path):
    run("track3d", data / RECORDING, "--out", tmp_path / "tracks.h5")
    # A live recording can lack a frame within a track.
    run("convert", tmp_path / "tracks.h5", tmp_path / "gap.h5", "--frames", "-8000,8003-")
    run_peer("legacy_readers.py", "flydra", tmp_path / "gap.h5", tmp_path / "read.npz")
    read = np.load(tmp_path / "read.npz")
    run("convert", tmp_path / "gap.h5", tmp_path / "plain.csv")
    run("convert", tmp_path / "gap.h5", tmp_path / "smooth.csv", "--smooth", "--model", "mamarama")
    plain, smooth = read_csv(tmp_path / "plain.csv"), read_csv(tmp_path / "smooth.csv")
    assert read["fps"] == 100 and read["cameras"].tolist() == [f"cam{n}_0" for n in range(1, 6)]
    assert set(read["obj_ids"]) == set(plain["obj_id"])
    assert set(read["idxs"][::2]) == {20, 21, 22, 23, 24}
    gaps_m = []
    for obj_id in read["obj_ids"]:
        ours, theirs = plain[plain["obj_id"] == obj_id], read[f"plain{obj_id}"]
        np.testing.assert_allclose(vectors(theirs), vectors(ours), rtol=1e-6)
        assert np.nanmax(abs(read[f"times{obj_id}"] - ours["time_s"])) < 5e-4
        if len(ours) > 50:
            ours, theirs = smooth[smooth["obj_id"] == obj_id], read[f"smooth{obj_id}"]
            ours = ours[np.isin(ours["frame"], theirs["frame"])]
            gaps_m += [
                *np.linalg.norm(vectors(theirs) - vectors(ours), axis=1)[ours["cameras"] > 1]
            ]
    assert len(gaps_m) > 5000 and np.isfinite(gaps_m).all() and np.median(gaps_m) < 2e-4


def test_memory_does_not_grow_with_the_length(tmp_path):
    def peak_bytes(frames):
        rows = np.zeros((5, frames), ROW_2D)
        rows["camn"], rows["frame"] = 30 - np.arange(5)[:, None], np.arange(frames)
        rows["timestamp"] = START_S + rows["frame"] / 100
        path = Flight(1).save(tmp_path / f"{frames}.h5", rows)
        tracemalloc.start()
        run("convert", path, path.with_suffix(".copy.h5"))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(120_000) < 1.3 * peak_bytes(30_000)


@pytest.mark.parametrize("name", ["a.h5", "a.braidz"])
def test_a_full_disk_gives_one_line_and_leaves_nothing(data, tmp_path, name):
    result = subprocess.run(
        [sys.executable, "-m", "tody", "convert", data / RECORDING, tmp_path / name],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1 and result.stderr.count("\n") == 1 and "space" in result.stderr
    assert not list(tmp_path.iterdir())


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_no_attribute_is_unpickled(data, tmp_path):
    path = shutil.copyfile(data / OFFLINE, tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        trap = np.bytes_(pickle.dumps(_Trap(tmp_path / "sprung"), 0))
        file.attrs["note"] = file["kalman_estimates"].attrs["dynamic_model"] = trap
    run("convert", path, tmp_path / "b.h5")
    assert not (tmp_path / "sprung").exists()


def test_files_that_reach_outside_or_claim_too_much_are_refused(data, tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["kalman_estimates"] = h5py.ExternalLink(str(data / OFFLINE), "kalman_estimates")
    with pytest.raises(TodyError, match="link to another file"):
        facts("info", path)
    with h5py.File(path, "w") as file:
        file.create_dataset("data2d_distorted", (10**12,), ROW_2D, chunks=(100,))
    with pytest.raises(TodyError, match="times the size of the file"):
        facts("info", path)
    with tables.open_file(path, "w", filters=tables.Filters(1, "blosc")) as file:
        file.create_table("/", "data2d_distorted", np.zeros(9, ROW_2D))
    with pytest.raises(TodyError, match="ptrepack"):
        facts("info", path)
