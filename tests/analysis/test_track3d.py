"""`tody track3d` on a real Flydra recording."""

import json
import shutil

import h5py
import numpy as np
import pytest

from tests.tracking.space.truth import share_explained, xyz
from tody.analysis.experiments import open_experiment
from tody.analysis.track3d import Track3DOptions, track_file
from tody.errors import TodyError
from tody.formats.calibrations.files import read_calibration, write_calibration
from tody.formats.tracks.experiment import Experiment


@pytest.fixture(scope="module")
def sample(data):
    return data / "flydra" / "sample_datafile-v0.4.28.2d.h5"


@pytest.fixture(scope="module")
def plain(sample, tmp_path_factory):
    return tracked(sample, tmp_path_factory.mktemp("plain"))[0]


def tracked(path, folder, **options):
    result = track_file(path, folder / "out.csv", Track3DOptions(**options), force=True)
    return np.genfromtxt(folder / "out.csv", delimiter=",", names=True, dtype=None), result


def altered(sample, folder, change):
    with h5py.File(shutil.copyfile(sample, folder / "altered.h5"), "r+") as file:
        rows = change(file["data2d_distorted"][:])
        del file["data2d_distorted"]
        file["data2d_distorted"] = rows
    return folder / "altered.h5"


def test_it_explains_more_detections_than_flydra_with_fewer_tracks_and_rows(sample, plain):
    with h5py.File(sample.with_name("sample_datafile.kalmanized-0.7.24.h5")) as file:
        flydra = file["kalman_estimates"][:]
    assert share_explained(sample, flydra) == pytest.approx(0.874, abs=0.0005)
    assert share_explained(sample, plain) >= 0.874
    assert len(set(plain["obj_id"])) <= 22 and len(plain) <= 9500
    same_frame = [plain[plain["frame"] == row["frame"]] for row in flydra[::10]]
    apart_m = [
        np.linalg.norm(xyz(ours) - point, axis=1).min(initial=1)
        for ours, point in zip(same_frame, xyz(flydra[::10]), strict=True)
    ]
    assert np.median(apart_m) < 0.001


def test_tracks_have_no_gap_end_on_a_sighting_and_carry_capture_times(sample, plain):
    assert (np.diff(plain["frame"]) >= 0).all()
    for obj_id in set(plain["obj_id"]):
        rows = plain[plain["obj_id"] == obj_id]
        assert (np.diff(rows["frame"]) == 1).all()
        assert rows["cameras"][0] >= 2 and rows["cameras"][-1] >= 1
    with h5py.File(sample) as file:
        captured = dict(file["data2d_distorted"].fields(["frame", "timestamp"])[:].tolist())
    assert plain["time_s"] == pytest.approx([captured[f] for f in plain["frame"]], rel=0, abs=1e-3)


def test_the_size_of_the_chunks_changes_nothing(sample, plain, tmp_path, monkeypatch):
    whole = Experiment.detections

    def in_pieces(source):
        for rows in whole(source):
            yield from np.split(rows, np.flatnonzero(np.diff(rows["frame"] // 23)) + 1)

    monkeypatch.setattr(Experiment, "detections", in_pieces)
    rows, result = tracked(sample, tmp_path)
    assert rows.tobytes() == plain.tobytes()
    assert (result.objects, result.rows) == (len(set(plain["obj_id"])), len(plain))
    assert result.detections_used == plain["cameras"].sum()


def test_a_file_without_its_empty_rows_gives_the_same_tracks(sample, plain, tmp_path):
    rows, _ = tracked(altered(sample, tmp_path, lambda rows: rows[rows["x"] >= 0]), tmp_path)
    assert (xyz(rows) == xyz(plain)).all()
    assert rows["time_s"] == pytest.approx(plain["time_s"], rel=0, abs=1e-3)


@pytest.mark.parametrize("suffix", [".h5", ".braidz"])
def test_its_own_output_can_be_read_and_tracked_again(sample, plain, tmp_path, suffix):
    out = tmp_path / f"tracks{suffix}"
    track_file(sample, out, Track3DOptions())
    with open_experiment(out) as written:
        assert sum(map(len, written.tracks())) == len(plain)
        assert sum(map(len, written.links())) == plain["cameras"].sum()
    assert xyz(tracked(out, tmp_path)[0]) == pytest.approx(xyz(plain), abs=1e-4)


def test_a_calibration_that_does_not_fit_is_refused_and_its_camera_named(
    tody, data, sample, tmp_path
):
    wrong = ("--calibration", data / "calibration" / "sample_calibration.xml")
    refusal = tody("track3d", sample, *wrong, "--out", "x.csv", status=1).stderr
    assert "calibration does not fit" in refusal and "cam3_0" in refusal
    assert not list(tmp_path.iterdir())
    accepted = tody("track3d", sample, *wrong, "--out", "x.csv", "--accept-misfit", "--json")
    assert "calibration does not fit" in accepted.stderr
    assert json.loads(accepted.stdout)["calibration_fits"] is False
    assert "exists already" in tody("track3d", sample, "--out", "x.csv", status=1).stderr


def test_the_options_of_the_command(tody, sample, tmp_path):
    options = "--set gate_px=10 --exclude-camera cam4-0 --start 8000 --stop 8500 --min-area 20"
    options += " --frame-rate 101 --ignore-times --force"
    (tmp_path / "x.csv").write_text("old")
    printed = tody("track3d", sample, "--out", "x.csv", "--model", "EKF mamarama", *options.split())
    rows = np.genfromtxt(tmp_path / "x.csv", delimiter=",", names=True)
    assert (rows["frame"].min(), rows["frame"].max(), rows["cameras"].max()) == (8000, 8500, 4)
    assert "4 cameras at 101 fps" in printed.stdout


def test_without_a_track_there_is_no_verdict_on_the_calibration(sample, tmp_path):
    result = track_file(sample, tmp_path / "x.csv", Track3DOptions(min_area_px=1e9))
    assert (result.rows, result.calibration_fits) == (0, None)


def test_cameras_are_matched_by_name(sample, plain, tmp_path):
    calibration = read_calibration(sample)
    write_calibration(tmp_path / "reversed.xml", calibration.select(calibration.names[::-1]))
    rows, _ = tracked(sample, tmp_path, calibration=tmp_path / "reversed.xml")
    assert xyz(rows) == pytest.approx(xyz(plain), abs=1e-6)
    write_calibration(tmp_path / "fewer.xml", calibration.select(calibration.names[1:]))
    assert "cam1_0" in tracked(sample, tmp_path, calibration=tmp_path / "fewer.xml")[1].warnings[0]


def test_a_camera_that_is_a_frame_out_of_time_is_left_out(sample, plain, tmp_path):
    def delay_one(rows):
        rows["timestamp"][rows["camn"] == 22] += 0.01
        return rows

    path = altered(sample, tmp_path, delay_one)
    rows, result = tracked(path, tmp_path)
    assert rows["cameras"].max() == 4 and "--ignore-times" in result.warnings[0]
    assert (xyz(tracked(path, tmp_path, ignore_times=True)[0]) == xyz(plain)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": {"model": "mammarama"}}, "Did you mean 'mamarama"),
        ({"model": {"gate": "3"}}, "gate_px"),
        ({"model": {"gate_px": "nan"}}, "gate_px"),
        ({"model": {"min_cameras": "6"}}, "needs 6"),
        ({"exclude_cameras": ("cam9",)}, "no camera 'cam9'"),
        ({"start": 10**6}, "frames are 4949 to 10000"),
    ],
)
def test_mistakes_are_named_and_leave_no_file(sample, tmp_path, options, message):
    with pytest.raises(TodyError, match=message):
        tracked(sample, tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_a_file_of_tracks_alone_is_refused(sample, tmp_path):
    with pytest.raises(TodyError, match="no 2D detections"):
        tracked(sample.with_name("kalmanized.h5"), tmp_path)
