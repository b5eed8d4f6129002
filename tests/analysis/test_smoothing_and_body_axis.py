"""Simulated flights go through `tody track3d` and `tody convert`, and are held against truth."""

import h5py
import numpy as np
import pytest

from tests.analysis.commands import run
from tests.analysis.flight import Flight, read_csv, unit, vectors
from tody.analysis import refine
from tody.analysis.body_axis import point_forward
from tody.analysis.smoothing import smooth_track
from tody.errors import TodyError
from tody.formats import sorting
from tody.formats.tracks.experiment import TRACK
from tody.simulation.scene3d import camera_ring
from tody.tracking.space.settings import Model


def tracked(flight, rows, folder, name="tracks.h5"):
    run("track3d", flight.save(folder / "2d.h5", rows), "--out", folder / name)
    return folder / name


def converted(path, *options):
    run("convert", path, path.with_name("out.csv"), "--force", *options)
    return read_csv(path.with_name("out.csv"))


def rms_error(flight, table, truth="points", pattern="{}"):
    errors = vectors(table, pattern) - getattr(flight, truth)[flight.truth_of(table)]
    return np.sqrt(np.mean(errors**2))


def angles_deg(flight, table):
    cosines = (vectors(table, "dir_{}") * flight.axes[flight.truth_of(table)]).sum(axis=1)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


@pytest.mark.parametrize("name", ["tracks.h5", "tracks.braidz", "tracks.csv"])
def test_smoothing_beats_the_filter_and_knows_its_error(name, tmp_path):
    flight = Flight(400)
    path = tracked(flight, flight.detections(noise_px=1.0), tmp_path, name)
    plain, smooth = converted(path), converted(path, "--smooth")
    assert np.array_equal(
        plain[["obj_id", "frame", "time_s"]], smooth[["obj_id", "frame", "time_s"]]
    )
    assert rms_error(flight, smooth) < 0.7 * rms_error(flight, plain)
    speed_errors = [rms_error(flight, each, "velocities", "{}vel") for each in (plain, smooth)]
    assert speed_errors[1] < 0.6 * speed_errors[0]
    claimed = np.sqrt(np.mean([smooth["P00"], smooth["P11"], smooth["P22"]]))
    assert 0.6 < rms_error(flight, smooth) / claimed < 1.3


def test_the_smoother_finds_the_least_squares_path_of_its_model():
    random, frames = np.random.default_rng(0), np.array([3, 4, 5, 8, 9, 10, 11, 15, 16])
    layout = TRACK.descr + [(name, "f8") for name in ("ml_x", "ml_y", "ml_z", "cameras")]
    track = np.zeros(len(frames), layout)
    track["frame"], track["ml_x"] = frames, random.normal(0, 0.01, len(frames))
    track["ml_x"][4] = np.nan
    smooth_track(track, Model(acceleration_noise=2.0, point_variance=1e-5), 50)

    seen = np.isfinite(track["ml_x"])
    normal = np.diag(np.c_[seen / 1e-5, np.zeros(len(frames))].ravel())
    for n, dt in enumerate(np.diff(frames) / 50):
        change = np.zeros((2, len(normal)))
        change[:, 2 * n : 2 * n + 4] = [[-1, -dt, 1, 0], [0, -1, 0, 1]]
        noise = 2.0 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        normal += change.T @ np.linalg.solve(noise, change)
    covariance = np.linalg.inv(normal)
    best = covariance[:, ::2] @ np.nan_to_num(track["ml_x"]) / 1e-5
    np.testing.assert_allclose(track["x"], best[::2], atol=1e-5)
    np.testing.assert_allclose(track["xvel"], best[1::2], atol=1e-3)
    np.testing.assert_allclose(track["P33"], covariance.diagonal()[1::2], rtol=1e-3)


def test_one_camera_still_guides_the_smoother(tmp_path):
    flight = Flight(300, animals=1)
    rows = flight.detections()
    rows["x"][1:, 130:170] = np.nan
    smooth = converted(tracked(flight, rows, tmp_path), "--smooth")
    alone = smooth[smooth["cameras"] == 1]
    assert len(alone) == 40
    seen, true = (
        flight.calibration.project("cam1", points)
        for points in (vectors(alone), flight.points[flight.truth_of(alone)])
    )
    assert np.linalg.norm(seen - true, axis=1).max() < 1.0


def test_a_wild_point_hardly_moves_the_track(tmp_path):
    flight = Flight(200, animals=1)
    path = tracked(flight, flight.detections(), tmp_path)
    with h5py.File(path, "r+") as file:
        row = file["ML_estimates"][100]
        row["x"] += 0.02
        file["ML_estimates"][100] = row
    smooth = converted(path, "--smooth")
    assert abs(vectors(smooth) - flight.points[flight.truth_of(smooth)]).max() < 0.0015


def test_a_long_track_comes_out_of_its_stretches_without_seams(tmp_path, monkeypatch):
    flight = Flight(900)
    path = tracked(flight, flight.detections(), tmp_path)
    options = ("--smooth", "--model", "mamarama", "--body-axis")
    whole = converted(path, *options)
    for module, name, value in (
        (refine, "_MARGIN_ROWS", 100),
        (refine, "_STRETCH_ROWS", 300),
        (sorting, "_RUN_ROWS", 64),
        (sorting, "_MARK_ROWS", 8),
    ):
        monkeypatch.setattr(module, name, value)
    pieces = converted(path, *options)
    for column in whole.dtype.names:
        np.testing.assert_allclose(pieces[column], whole[column], atol=1e-7, err_msg=column)


@pytest.mark.parametrize("water_index", [None, 1.333])
def test_the_body_axis_points_at_the_head(water_index, tmp_path):
    flight = Flight(400, calibration=camera_ring(5, water_index=water_index))
    table = converted(tracked(flight, flight.detections(), tmp_path), "--body-axis")
    errors = angles_deg(flight, table)
    assert len(errors) > 790 and np.median(errors) < 2.5 and errors.max() < 15


def test_the_gates_keep_bad_slopes_out(tmp_path):
    flight = Flight(400, animals=1)
    rows = flight.detections()
    wild = flight.random.random(rows.shape) < 0.15
    rows["slope"][wild] = np.tan(flight.random.uniform(0, np.pi, wild.sum()))
    rows["slope"][0] = np.tan(np.arctan(rows["slope"][0]) + np.radians(14))
    rows["area"][0] = 5
    path = tracked(flight, rows, tmp_path)
    open_gates, by_angle, by_both = (
        angles_deg(flight, converted(path, "--body-axis", *options))
        for options in (["--max-angle", 90], [], ["--min-area", 10])
    )
    assert np.nanpercentile(by_angle, 90) < 0.6 * np.nanpercentile(open_gates, 90)
    assert np.nanmedian(by_both) < min(3, 0.7 * np.nanmedian(by_angle))


def test_quality_follows_the_error_and_one_view_gives_no_axis(tmp_path):
    flight = Flight(400, animals=1)
    rows = flight.detections(slope_noise_deg=3)
    rows["eccentricity"][2:, 150:300] = 1.2
    rows["eccentricity"][1:, 300:] = -np.inf
    table = converted(tracked(flight, rows, tmp_path), "--body-axis")
    blind = table["frame"] >= 1300
    assert np.isnan(table["dir_x"][blind]).all() and not table["dir_quality"][blind].any()
    errors, quality = angles_deg(flight, table), table["dir_quality"]
    assert np.nanmean(errors[quality > 0.9]) < 0.6 * np.nanmean(errors[quality < 0.8])


def test_the_head_stays_put_while_the_animal_backs_up_or_hovers():
    time_s = np.arange(600) / 100
    axes = unit(np.c_[np.cos(time_s), np.sin(time_s), np.full(600, 0.3)])
    speeds = np.r_[np.full(250, 0.3), np.full(60, -0.3), np.zeros(290)]
    scrambled = axes * np.random.default_rng(0).choice([-1, 1], (600, 1))
    scrambled[400:500] = np.nan
    found = point_forward(time_s, scrambled, np.ones(600), axes * speeds[:, None])
    axes[400:500] = np.nan
    np.testing.assert_allclose(found, axes)


def test_slopes_from_ufmf_leave_the_wings_out(tmp_path):
    flight = Flight(90, animals=1, calibration=camera_ring(3))
    rows, movies = flight.detections(), []
    for number, name in enumerate(flight.calibration.names):
        movies += ["--movie", tmp_path / f"small_20260101_{name}.ufmf"]
        rows["slope"][number, :, 0] = flight.film(movies[-1], name)
    path = tracked(flight, rows, tmp_path)
    with_wings = angles_deg(flight, converted(path, "--body-axis", "--max-angle", 90))
    without = angles_deg(flight, converted(path, "--body-axis", *movies))
    assert np.median(with_wings) > 10
    assert np.median(without) < 2.5 and np.percentile(without, 95) < 6

    with pytest.raises(TodyError, match="CAMERA=FILE"):
        converted(path, "--body-axis", "--movie", "other.ufmf")
    with pytest.raises(TodyError, match="Give --movie"):
        converted(path, "--body-axis", "--measure-slopes")


def test_on_real_flies_the_axis_is_flydras_and_points_along_the_flight(data, tmp_path):
    tracks = data / "flydra/sample_datafile.kalmanized-0.7.24.h5"
    recording = data / "flydra/sample_datafile-v0.4.28.2d.h5"
    run("convert", tracks, tmp_path / "o.h5", "--body-axis", "--detections", recording)

    def axes(path):
        with h5py.File(path) as file:
            rows = np.sort(file["ML_estimates"][:], order=["obj_id", "frame"])
        return unit(np.c_[-rows["hz_line2"], rows["hz_line4"], -rows["hz_line5"]])

    cosines = abs((axes(tracks) * axes(tmp_path / "o.h5")).sum(axis=1))
    assert np.isfinite(cosines).sum() > 4000
    assert np.nanmedian(cosines) > np.cos(np.radians(5))
    with h5py.File(tmp_path / "o.h5") as file:
        rows = file["kalman_estimates"][:]
    rows = rows[(rows["dir_quality"] > 0.8) & (np.hypot(rows["xvel"], rows["yvel"]) > 0.1)]
    assert np.mean((vectors(rows, "dir_{}") * vectors(rows, "{}vel")).sum(axis=1) > 0) > 0.75
