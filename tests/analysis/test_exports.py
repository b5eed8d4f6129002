"""`tody info`, `tody convert` and `tody check` on recordings and on Flydra's files."""

import csv
import shutil
from datetime import UTC, datetime

import h5py
import numpy as np
import pynwb
import pytest
import scipy.io
from PIL import Image

from tests.analysis import recordings
from tests.analysis.commands import facts, run
from tests.analysis.flight import Flight, read_csv, vectors
from tests.analysis.recordings import FLIGHT, FORMULA, PULSES, UNCERTAIN_PULSE, unix_s_of
from tody.analysis.checks.recording import check
from tody.analysis.converting import nwb_export
from tody.analysis.experiments import open_experiment
from tody.errors import TodyError
from tody.recording.recorder import Recorder

RECORDING = "flydra/sample_datafile-v0.4.28.2d.h5"
OFFLINE = "flydra/sample_datafile.kalmanized-0.7.24.h5"


@pytest.fixture(scope="module")
def in_2d(tmp_path_factory):
    return recordings.record(tmp_path_factory.mktemp("in_2d") / "rec", in_3d=False)


@pytest.fixture(scope="module")
def in_3d(tmp_path_factory):
    return recordings.record(tmp_path_factory.mktemp("in_3d") / "rec", in_3d=True)


def records_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_info_on_recordings(in_2d, in_3d):
    flat, space = facts("info", in_2d), facts("info", in_3d / "data.h5")
    assert (flat["pulses"], flat["objects"], flat["rows"]) == (PULSES, 1, PULSES)
    assert (space["objects"], space["rows"], space["frame_rate_hz"]) == (1, PULSES - 2, 100)
    assert space["cameras"] == ["cam1", "cam2", "cam3"] and "tracks3d" in space["tables"]


def test_a_recordings_detections_leave_out_uncertain_frames_and_mark_empty_ones(in_2d):
    with open_experiment(in_2d) as source:
        rows = np.concatenate(list(source.detections()))
        assert source.warnings == ["1 frames were left out, because their pulse is uncertain."]
    assert set(range(PULSES)) - set(rows["frame"][rows["camera"] == 1]) == {40, 50}
    assert len(rows) == 3 * PULSES - 2 and not rows["index"].any()
    assert np.array_equal(np.isnan(rows["x_px"]), rows["frame"] < 2)
    np.testing.assert_allclose(rows["elongation"][6:], 4, rtol=1e-5)


def test_2d_tracks_to_csv_and_mat(in_2d, tmp_path):
    result = run("convert", in_2d, tmp_path / "a.csv", "--frames", "30-49", "--objects", "fly")
    rows = records_of(tmp_path / "a.csv")
    assert "1 rows may belong to another pulse" in result.stderr
    assert [(r["frame"], r["id"]) for r in rows] == [(str(n), "fly") for n in range(30, 50)]
    assert float(rows[0]["time_s"]) == 0.3
    run("convert", in_2d, tmp_path / "a.mat")
    x_px = scipy.io.loadmat(tmp_path / "a.mat")["x_px"][0]
    np.testing.assert_allclose(x_px, FLIGHT.image_of("cam1")[0][:, 0, 0], atol=0.3)


def test_any_table_and_the_log_stay_text(in_2d, tmp_path):
    for table in ("log", "textlog"):
        run("convert", in_2d, tmp_path / f"{table}.csv", "--table", table)
        assert records_of(tmp_path / f"{table}.csv")[0]["message"] == "'" + FORMULA
        run("convert", in_2d, tmp_path / f"{table}.mat", "--table", table)
        assert scipy.io.loadmat(tmp_path / f"{table}.mat")["message"][0, 0][0] == FORMULA
    with pytest.raises(TodyError, match="the nearest is analog"):
        run("convert", in_2d, tmp_path / "a.csv", "--table", "analogue")


@pytest.mark.parametrize("name", ["a.h5", "a.braidz"])
def test_a_recording_goes_to_flydra_and_braid_in_unix_time(in_3d, tmp_path, name):
    run("convert", in_3d, tmp_path / name)
    with open_experiment(tmp_path / name) as written:
        (tracks,), (detections,) = written.tracks(), written.detections()
        links = np.concatenate(list(written.links()))
        assert written.image("cam1").max() == 110 and written.calibration().names[2] == "cam3"
    np.testing.assert_allclose(vectors(tracks), FLIGHT.points[2:, 0], atol=1e-7)
    for rows in (tracks, detections):
        assert abs(rows["time_s"] - unix_s_of(rows["frame"])).max() < 2e-5
    assert len(links) == 3 * (PULSES - 2) - 2 and set(links["obj_id"]) == {7}


def test_nwb_is_valid_and_holds_the_recording(in_3d, tmp_path):
    run("convert", in_3d, tmp_path / "a.nwb")
    assert pynwb.validate(path=str(tmp_path / "a.nwb")) == []
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        file = io.read()
        zero = datetime.fromtimestamp(unix_s_of(0), UTC)
        assert abs((file.timestamps_reference_time - zero).total_seconds()) < 2e-5
        fly, pulses = file.processing["behavior"]["Position"]["fly"], np.arange(PULSES)
        certain = pulses != UNCERTAIN_PULSE
        np.testing.assert_allclose(fly.timestamps[:], pulses[certain] / 100)
        np.testing.assert_allclose(
            fly.data[:], FLIGHT.image_of("cam1")[0][certain, 0] / 2, atol=0.2
        )
        assert fly.unit == "millimeters"
        analog, laser = file.acquisition["analog_3"], file.stimulus["output_laser"]
        assert analog.timestamps[analog.data[:].argmax()] == pytest.approx(0.61705)
        assert (laser.timestamps[:].tolist(), laser.data[:].tolist()) == ([0.2, 0.3], [1, 0])
        movie = file.acquisition["movie_cam1"]
        assert (tmp_path / movie.external_file[0]).samefile(in_3d / "cam1.fmf")
        np.testing.assert_allclose(movie.timestamps[:], pulses[10:] / 100)
        tables = file.processing["tody"]
        assert tables["log"].to_dataframe()["message"].tolist() == [FORMULA]
        tracks = tables["tracks3d"].to_dataframe()
        np.testing.assert_allclose(vectors(tracks), FLIGHT.points[2:, 0], atol=1e-7)


def test_nwb_without_pynwb_names_the_extra(in_2d, tmp_path, monkeypatch):
    monkeypatch.setattr(nwb_export, "find_spec", lambda name: None)
    with pytest.raises(TodyError, match="pip install pynwb"):
        run("convert", in_2d, tmp_path / "a.nwb")


def test_a_choice_of_objects_and_frames(data, tmp_path):
    choice = ("--objects", "14, 18-19", "--frames", "7500-8200")
    run("convert", data / OFFLINE, tmp_path / "a.h5", "--detections", data / RECORDING, *choice)
    with h5py.File(data / OFFLINE) as before, h5py.File(tmp_path / "a.h5") as after:
        for table in ("kalman_estimates", "ML_estimates"):
            rows = np.sort(before[table][:], order=["obj_id", "frame"])
            rows = rows[np.isin(rows["obj_id"], [14, 18, 19]) & (abs(rows["frame"] - 7850) <= 350)]
            np.testing.assert_array_equal(vectors(after[table][:]), vectors(rows))
        lists = before["ML_estimates_2d_idxs"][:][rows["obs_2d_idx"]]
        assert [*map(list, after["ML_estimates_2d_idxs"][:])] == [*map(list, lists)]
        assert set(after["data2d_distorted"]["frame"]) == set(range(7500, 8201))


def test_the_log_the_images_and_the_detections_of_flydra(data, tmp_path):
    for name in ("log.txt", "view.png"):
        run("convert", data / RECORDING, tmp_path / name)
    lines = (tmp_path / "log.txt").read_text().splitlines()
    assert lines[2] == "2008-11-07T07:53:04.395+00:00  <mainbrain>: EXTTRIG3" and len(lines) == 7
    with h5py.File(data / RECORDING) as file:
        for name, image in file["images"].items():
            assert np.array_equal(Image.open(tmp_path / f"view-{name}.png"), image)
    with pytest.raises(TodyError, match="exists already"):
        run("convert", data / RECORDING, tmp_path / "view.png")
    run("convert", data / RECORDING, tmp_path / "2d.csv", "--frames", "4949")
    assert records_of(tmp_path / "2d.csv")[0]["camera"] == "cam1_0"
    assert read_csv(tmp_path / "2d.csv")["x_px"][0] == pytest.approx(585.5401)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv --objects 99", "no rows of these objects"),
        ("a.csv --frames 9-3", "--frames cannot be '9-3'"),
        ("a.csv --body-axis", "--detections"),
        ("a.csv --max-angle 5", "--max-angle does not apply"),
        ("a.csv --smooth --model mamamama", "Did you mean"),
        ("a.txt --smooth", "--smooth does not apply"),
        ("a.png", "no camera image"),
        ("a.fmf", "Use .csv"),
    ],
)
def test_refusals_leave_nothing_behind(data, tmp_path, arguments, message):
    name, *options = arguments.split()
    with pytest.raises(TodyError, match=message):
        run("convert", data / OFFLINE, tmp_path / name, *options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.h5", "a.braidz", "a.csv", "a.csv --table detections"])
def test_a_recording_without_detections_is_not_exported_as_empty(tmp_path, name):
    Recorder(tmp_path / "rec", {"cameras": {"top": {}}, "ending": "complete"}).close()
    name, *options = name.split()
    with pytest.raises(TodyError, match=r"holds no (2D detections|tracks)"):
        run("convert", tmp_path / "rec", tmp_path / name, *options)
    assert [path.name for path in tmp_path.iterdir()] == ["rec"]


def test_not_even_force_replaces_a_recordings_data(in_2d, tmp_path):
    folder = shutil.copytree(in_2d, tmp_path / "rec")
    with pytest.raises(TodyError, match="the input itself"):
        run("convert", folder, folder / "data.h5", "--force")


def test_check_gives_the_spread_between_cameras(data, in_2d):
    arrival = check(in_2d, read_movies=False).timestamp_spread_s["arrival"]
    assert arrival["median"] == pytest.approx(0.001, rel=0.01)
    with h5py.File(data / RECORDING) as file:
        rows = file["data2d_distorted"][:]
    times = np.zeros((5052, 5))
    times[rows["frame"] - 4949, rows["camn"] - 20] = rows["timestamp"]
    report = facts("check", data / RECORDING)
    spread = report["timestamp_spread_s"]["capture"]
    assert spread["max"] == pytest.approx(np.ptp(times, axis=1).max(), rel=0.002)
    assert report["pulses"] == report["cameras"]["cam3_0"]["recorded"] == 5052


def test_check_finds_a_slipped_camera_and_dropped_frames_in_a_flydra_file(tmp_path):
    flight = Flight(100, animals=1)
    rows = flight.detections()
    assert facts("check", flight.save(tmp_path / "good.h5", rows))["warnings"] == []
    rows["timestamp"][2, 60:] += 0.01
    rows["frame"][4, 10] = rows["frame"][4, 11]
    report = facts("check", flight.save(tmp_path / "bad.h5", rows), status=1)
    assert report["cameras"]["cam5"]["missing"] == 1
    assert "1 frame (1011) that one camera has twice" in report["errors"][0]
    assert "(1011, 1060-1099) whose cameras' timestamps" in report["errors"][1]
