"""The 3D tracker against simulated flights."""

from dataclasses import replace

import numpy as np
import pytest

from tests.tracking.space.truth import RATE_HZ, score, track, xyz
from tody.errors import TodyError
from tody.geometry import with_cameras
from tody.simulation.scene3d import Detections, Scene3D, camera_ring
from tody.tracking.space.settings import MODELS, Model, ModelSettings, flydra_name, model_named
from tody.tracking.space.tracker import Tracker3D

RING = camera_ring(5)
FRAMES = 300
TIMES_S = np.arange(FRAMES) / RATE_HZ


def flight(animals=1, calibration=RING, **faults):
    scene = Scene3D(calibration, animals, seed=1)
    return scene.detect(FRAMES, RATE_HZ, **faults), scene.truth(TIMES_S)


def only(detections, wanted):
    return Detections(*(column[wanted] for column in detections))


def sightings_of(truth, calibration=RING):
    """Exact detections of positions (frames, animals, 3), of which NaN are not there."""
    pixels = np.stack([calibration.project(name, truth) for name in calibration.names], axis=1)
    frame, camera, animal = np.nonzero(np.isfinite(pixels[..., 0]))
    return Detections(frame, camera, pixels[frame, camera, animal], animal)


@pytest.mark.parametrize(
    ("cameras", "animals", "water_index"),
    [(2, 2, None), (5, 8, None), (11, 20, None), (4, 4, 1.333)],
)
def test_each_animal_gets_one_accurate_track(cameras, animals, water_index):
    calibration = camera_ring(cameras, water_index=water_index)
    detections, truth = flight(animals, calibration, missed=0.05, clutter=1, merge_px=6)
    result = score(track(calibration, detections), truth)
    assert (result.tracks, result.swaps) == (animals, 0)
    # Two cameras cannot outvote a false detection that takes the place of a missed one.
    assert result.false_rows <= (5 if cameras == 2 else 0)
    assert result.covered > 0.97
    assert result.median_error_m < 0.0006


def test_water_matters():
    detections, truth = flight(1, camera_ring(4, water_index=1.333))
    dry = with_cameras(RING, camera_ring(4, water_index=1.333).cameras.values())
    assert score(track(dry, detections), truth).median_error_m > 0.01


def test_the_filter_is_the_textbook_one():
    """Against dense matrices, with Jacobians by differences."""
    detections, _ = flight()
    model, step_s = Model(min_sightings=1), 1 / RATE_HZ
    rows = track(RING, detections, model)

    def images(point):
        return np.concatenate([RING.project(name, point) for name in RING.names])

    move = np.kron([[1, step_s], [0, 1]], np.eye(3))
    noise = np.kron([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]], np.eye(3))
    state = np.r_[xyz(rows)[0], 0, 0, 0]
    covariance = np.diag(np.repeat([model.first_position_variance, 1.0], 3))
    for frame in range(60):
        if frame:
            state = move @ state
            covariance = move @ covariance @ move.T + model.acceleration_noise * noise
        at = state[:3]
        slopes = np.array([images(at + 1e-6 * e) - images(at - 1e-6 * e) for e in np.eye(3)]) / 2e-6
        h = np.c_[slopes.T, np.zeros((10, 3))]
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + np.eye(10))
        state = state + gain @ (detections.pixels[detections.frame == frame].ravel() - images(at))
        covariance = covariance - gain @ h @ covariance
    row = rows[rows["frame"] == 59][0]
    assert [row[n] for n in ("x", "y", "z")] == pytest.approx(state[:3], abs=1e-5)
    assert [row[n] for n in ("xvel", "yvel", "zvel")] == pytest.approx(state[3:], abs=1e-3)
    for name in ("P00", "P11", "P22", "P33", "P55"):
        assert row[name] == pytest.approx(covariance[int(name[1]), int(name[2])], rel=0.01)


def test_one_camera_carries_a_track_through_a_gap():
    detections, truth = flight()
    in_gap = (detections.frame >= 100) & (detections.frame < 140)
    rows = track(RING, only(detections, ~in_gap | (detections.camera == 0)))
    gap = rows[(rows["frame"] >= 100) & (rows["frame"] < 140)]
    assert set(rows["obj_id"]) == {0}
    assert (gap["cameras"] == 1).all() and np.isnan(gap["ml_x"]).all()
    misses_px = RING.project("cam1", xyz(gap)) - RING.project("cam1", truth[100:140, 0])
    assert abs(misses_px).max() < 1.5
    spread_m = np.sqrt(gap["P00"] + gap["P11"] + gap["P22"])
    assert (np.linalg.norm(xyz(gap) - truth[100:140, 0], axis=1) < 3 * spread_m).all()


@pytest.mark.parametrize(("hidden", "tracks"), [(30, 1), (80, 2)])
def test_a_hidden_animal_keeps_its_track_for_a_while(hidden, tracks):
    detections, _ = flight()
    rows = track(
        RING, only(detections, (detections.frame < 100) | (detections.frame >= 100 + hidden))
    )
    assert len(set(rows["obj_id"])) == tracks
    assert (rows["cameras"] == 0).sum() == min(hidden, 51)


def test_a_false_detection_in_the_gate_does_not_pull():
    detections, truth = flight(noise_px=0)
    detections.pixels[(detections.camera == 2) & (detections.frame > 50)] += 10
    rows = track(RING, detections)
    assert (rows["cameras"][rows["frame"] > 50] == 4).all()
    assert score(rows, truth).median_error_m < 0.0003


def test_a_split_blob_makes_no_second_track():
    _, truth = flight()
    rows = track(RING, sightings_of(np.concatenate([truth, truth + 0.005], axis=1)))
    assert set(rows["obj_id"]) == {0}


def test_two_tracks_do_not_share_the_animal_that_is_left():
    _, truth = flight()
    closing = np.linspace(0.1, -0.1, FRAMES)[:, None, None]
    pair = np.concatenate([truth, truth + np.where(closing > 0, closing, np.nan)], axis=1)
    detections = sightings_of(pair)
    detections.pixels[:] += np.random.default_rng(0).normal(0, 0.5, detections.pixels.shape)
    rows = track(RING, detections)
    assert len(set(rows["obj_id"])) == 2
    assert (rows["frame"] == FRAMES - 1).sum() == 1
    assert np.bincount(rows["frame"][rows["cameras"] > 0])[160:].max() == 1


def test_an_animal_that_outruns_the_gate_is_followed_from_its_birth():
    truth = np.array([-0.3, 0, 0.15]) + TIMES_S[:18, None, None] * [3.3, 0, 0]
    rows = track(RING, sightings_of(truth), Model(gate_px=5))
    assert set(rows["obj_id"]) == {0}
    assert rows["xvel"][-1] == pytest.approx(3.3, rel=0.01)


def test_heavy_clutter_makes_next_to_no_tracks():
    detections, truth = flight(clutter=20)
    result = score(track(RING, detections), truth)
    assert result.tracks <= 2 and result.covered > 0.98


def test_an_animal_is_found_behind_more_specks_than_are_tried_in_a_frame():
    pair = camera_ring(2)
    own, truth = flight(1, pair)
    frame, speck = np.divmod(np.arange(FRAMES * 50), 50)
    specks = frame, 0 * frame, np.c_[10.0 * speck, 0 * speck], -1 + 0 * frame
    both = Detections(*map(np.concatenate, zip(specks, own, strict=True)))
    assert score(track(pair, only(both, both.frame.argsort(kind="stable"))), truth).covered > 0.95


def test_min_cameras_is_needed_to_start():
    detections, _ = flight()
    few = only(detections, (detections.camera < 2) | (detections.frame >= 100))
    assert track(RING, few, Model(min_cameras=3))["frame"][0] == 102


def test_frame_by_frame_equals_all_at_once():
    detections, _ = flight(4, missed=0.3, clutter=1)
    detections = only(detections, detections.frame % 50 < 45)
    tracker, live = Tracker3D(RING, Model(), RATE_HZ), []
    for frame in range(FRAMES):
        tracker.advance(frame, *only(detections, detections.frame == frame)[:3])
        live.append(tracker.estimates)
    assert (
        np.concatenate(live).tobytes() == track(RING, detections, last_frame=FRAMES - 1).tobytes()
    )


@pytest.mark.parametrize("first_pulse", [2**31 - 100, 2**32 - 100, 2**53])
def test_large_pulse_numbers_change_nothing(first_pulse):
    detections, _ = flight(4, missed=0.3, clutter=1)
    late = track(RING, detections._replace(frame=detections.frame + first_pulse))
    late["frame"] -= first_pulse
    assert late.tobytes() == track(RING, detections).tobytes()


def test_one_track_is_as_good_after_100_000_frames():
    lap = 1000
    angles = np.arange(lap) * 2 * np.pi / lap
    truth = np.c_[0.1 * np.cos(angles), 0.1 * np.sin(angles), 0.15 + 0 * angles][:, None]
    frame, camera, pixels, _ = sightings_of(truth)
    pixels += np.random.default_rng(0).normal(0, 0.5, pixels.shape)
    tracker, laps = Tracker3D(RING, Model(), RATE_HZ), []
    for first in range(0, 100_000, lap):
        laps[2:] = [tracker.advance(first + lap - 1, frame + first, camera, pixels)[0]]
    _, second, last = laps
    assert set(last["obj_id"]) == {0}
    assert abs(last["state"][:, :3] - truth[:, 0]).max() < 0.002
    assert last["state"] == pytest.approx(second["state"], abs=1e-9)
    assert np.array_equal(last["covariance"], last["covariance"].transpose(0, 2, 1))
    assert np.linalg.eigvalsh(last["covariance"]).min() > 0


def test_wild_pixels_and_a_huge_jump_of_frames_do_no_harm():
    detections, truth = flight(clutter=1)
    wild = detections.animal < 0
    detections.pixels[wild] = np.resize([np.nan, np.inf, -1e30, 1e9, 0], (wild.sum(), 2))
    rows = track(RING, detections, last_frame=2**50)
    assert score(rows, truth)[:3] == (1, pytest.approx(1, abs=0.01), 0)


@pytest.mark.parametrize(
    ("frames", "cameras"), [([2, 1], [0, 0]), ([1, 1], [0, 5]), ([1, 9], [0, 0])]
)
def test_detections_out_of_order_or_of_unknown_cameras_are_refused(frames, cameras):
    with pytest.raises(ValueError, match="frame order"):
        Tracker3D(RING, Model(), RATE_HZ).advance(5, frames, cameras, [[1, 1], [2, 2]])


def fit_of(calibration, detections):
    tracker = Tracker3D(calibration, Model(), RATE_HZ)
    tracker.advance(FRAMES, *detections[:3])
    return tracker.fit


def bumped(calibration, name, shift_px):
    shift = np.array([[1, 0, 0], [0, 1, shift_px], [0, 0, 1]])
    cameras = calibration.cameras.values()
    return with_cameras(
        calibration, [replace(c, matrix=shift @ c.matrix) if c.name == name else c for c in cameras]
    )


def test_a_bumped_camera_is_named_with_its_error():
    detections, _ = flight(2)
    assert fit_of(RING, detections)[1:] == ("", "")
    fit = fit_of(bumped(RING, "cam4", 30), detections)
    assert fit.misfit.startswith("cam4 is") and fit.misfit.count("cam") == 2
    assert fit.miss_px["cam4"] == pytest.approx(30, rel=0.1)


def test_two_cameras_that_never_agree_are_a_misfit():
    pair = camera_ring(2)
    assert "agree on a point in 0%" in fit_of(bumped(pair, "cam1", 80), flight(1, pair)[0]).misfit


def test_a_camera_that_is_mostly_blocked_is_no_misfit():
    detections, _ = flight(clutter=2)
    blocked = (detections.camera == 0) & (detections.animal == 0) & (detections.frame % 10 < 7)
    assert not fit_of(RING, only(detections, ~blocked)).misfit


@pytest.mark.parametrize("name", MODELS)
def test_presets_follow_a_slow_animal(name):
    truth = Scene3D(RING, 1).truth(TIMES_S / 3)
    model = MODELS[name]._replace(max_uncertainty_m=0.25) if name[:5] == "hbird" else MODELS[name]
    result = score(track(RING, sightings_of(truth), model), truth)
    assert result.tracks == 1 and result.covered > 0.98


def test_models_are_found_as_people_type_them():
    assert model_named("ekf Mamarama") is MODELS["EKF mamarama, units: mm"]
    assert flydra_name("ekf Hydra") == "EKF hydra, units: m"
    model = model_named("fixed_vel_model(posQ=1e-4, velQ=.5,scalarR=2e-6,init_posV=3,init_velV=4)")
    assert model[:7] == (0, 1e-4, 0.5, 1, 2e-6, 3, 4)
    assert ModelSettings(model="EKF fishbowl40", gate_px=7).resolved() == MODELS[
        "EKF fishbowl40"
    ]._replace(gate_px=7)
    with pytest.raises(TodyError, match="Did you mean 'EKF fishbowl40'"):
        model_named("EKF fishbowl")
