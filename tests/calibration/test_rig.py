"""Rigs fitted to synthetic sightings, against their true geometry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.calibration.rigs import errors, film, random_cameras, random_rig, waved
from tody.calibration import sightings as sightings_module
from tody.calibration.rig import fit_rig, refine_rig
from tody.calibration.sightings import Detections, Sightings
from tody.errors import TodyError
from tody.geometry import Calibration, with_cameras


def verdicts(fit):
    return [camera.verdict for camera in fit.cameras.values()]


def knocked(truth, degrees):
    """The first camera has turned since it was calibrated."""
    first, *others = truth.cameras.values()
    turn = Rotation.from_euler("xz", [degrees, degrees], degrees=True).as_matrix()
    intrinsics = first.lens.intrinsics
    matrix = intrinsics @ turn @ np.linalg.solve(intrinsics, first.matrix)
    return with_cameras(truth, [replace(first, matrix=matrix), *others])


@pytest.mark.parametrize(
    ("cameras", "focal"), [(3, (0.7, 1.6)), (4, (0.5, 0.7)), (5, (2, 5)), (11, (0.7, 1.6))]
)
def test_true_geometry_with_unknown_lenses(cameras, focal):
    rig = random_rig(cameras, seed=cameras, focal=focal)
    fit = fit_rig(rig.sightings, {})
    found = errors(rig.truth, fit.calibration)
    assert found.points_mm < 0.5 and found.focal < 0.01
    assert verdicts(fit) == ["good"] * cameras
    assert not any(camera.mirrored for camera in fit.calibration.cameras.values())


def test_two_cameras_need_their_lenses_and_keep_them():
    rig = random_rig(2, seed=1)
    with pytest.raises(TodyError, match="Two cameras cannot"):
        fit_rig(rig.sightings, {})
    fit = fit_rig(rig.sightings, rig.lenses)
    assert errors(rig.truth, fit.calibration).points_mm < 0.3
    assert {name: c.lens for name, c in fit.calibration.cameras.items()} == rig.lenses


def test_a_fifth_of_outliers_and_a_third_missing():
    rig = random_rig(4, seed=2, outliers=0.2, missing=0.33, noise_px=0.5)
    fit = fit_rig(rig.sightings, {"cam1": rig.lenses["cam1"]})
    assert errors(rig.truth, fit.calibration).points_mm < 0.6
    assert [camera.lens for camera in fit.cameras.values()] == ["fitted", "given", *["fitted"] * 2]


@pytest.mark.parametrize("cameras", [3, 4])
def test_a_reflection_in_the_floor_as_bright_as_the_light(cameras):
    random = np.random.default_rng(cameras)
    truth, light = random_cameras(cameras, random), waved(600, random)
    rig = film(truth, np.stack([light, light * [1, 1, -1] - [0, 0, 0.6]], axis=1), random)
    assert errors(truth, fit_rig(rig.sightings, {}).calibration).points_mm < 0.5


def test_a_camera_that_looks_through_a_mirror_is_found_and_named():
    rig = random_rig(4, seed=3)
    rig.sightings.pixels[:, 1, :, 0] = 2 * rig.lenses["cam1"].cx - rig.sightings.pixels[:, 1, :, 0]
    fit = fit_rig(rig.sightings, {})
    assert [c.mirrored for c in fit.calibration.cameras.values()] == [False, True, False, False]
    assert "mirror" in fit.cameras["cam1"].advice and fit.mean_error_px < 0.25


def test_a_wrong_focal_length_is_overruled_and_named():
    rig = random_rig(4, seed=4)
    right = rig.lenses["cam2"]
    wrong = right._replace(fx=1.3 * right.fx, fy=1.3 * right.fy, k1=1.69 * right.k1)
    fit = fit_rig(rig.sightings, rig.lenses | {"cam2": wrong._replace(k2=1.69**2 * right.k2)})
    assert errors(rig.truth, fit.calibration).focal < 0.01
    assert verdicts(fit) == ["good", "good", "weak", "good"]


def test_a_camera_that_slipped_by_a_frame_is_bad():
    rig = random_rig(5, seed=5)
    rig.sightings.pixels[:, 3] = np.roll(rig.sightings.pixels[:, 3], 1, axis=0)
    assert [v == "bad" for v in verdicts(fit_rig(rig.sightings, {}))] == [0, 0, 0, 1, 0]


def test_parallel_cameras_cannot_find_their_focal_lengths():
    random = np.random.default_rng(6)
    rig = film(random_cameras(3, random, parallel=True), waved(600, random), random)
    assert verdicts(fit_rig(rig.sightings, {})) == ["bad"] * 3
    assert errors(rig.truth, fit_rig(rig.sightings, rig.lenses).calibration).points_mm < 1


@pytest.mark.parametrize("outliers", [0, 0.2])
@pytest.mark.parametrize(
    ("squash", "message"), [([1, 1, 0], "in a plane"), ([1, 0, 0], "on a line")]
)
def test_a_light_that_fills_no_volume_is_refused(squash, message, outliers):
    random = np.random.default_rng(7)
    rig = film(random_cameras(3, random), waved(400, random) * squash, random, outliers=outliers)
    with pytest.raises(TodyError, match=message):
        fit_rig(rig.sightings, {})


def test_a_light_that_stands_still_is_too_few_points():
    random = np.random.default_rng(7)
    rig = film(random_cameras(3, random), np.zeros((400, 3)), random, outliers=0)
    with pytest.raises(TodyError, match="Too few points"):
        fit_rig(rig.sightings, {})


@pytest.mark.parametrize(
    ("early", "late", "message"),
    [
        ([0, 1], [2, 3], "cam0, cam1 do not overlap with those of cam2, cam3"),
        ([0, 1, 2], [2, 3], "how far cam3 is from cam0, cam1, cam2"),
        ([0, 1, 2], [3], r"Too few points.* cam3 \(0\)"),
    ],
)
def test_cameras_that_do_not_overlap_are_refused(early, late, message):
    sightings = random_rig(4, seed=8).sightings
    sightings.pixels[:300, np.setdiff1d(range(4), early)] = np.nan
    sightings.pixels[300:, np.setdiff1d(range(4), late)] = np.nan
    with pytest.raises(TodyError, match=message):
        fit_rig(sightings, {})


@pytest.mark.parametrize("degrees", [0.5, 6])
def test_animals_put_a_knocked_camera_right_in_the_same_world(degrees):
    random = np.random.default_rng(9)
    truth = random_cameras(4, random)
    rig = film(truth, np.stack([waved(400, random) for _ in range(4)], axis=1), random)
    assert errors(truth, knocked(truth, degrees), aligned=True).points_mm > 1
    fit = refine_rig(rig.sightings, knocked(truth, degrees), {})
    assert errors(truth, fit.calibration, aligned=True).points_mm < 0.2


def test_fish_refine_cameras_through_the_water():
    random = np.random.default_rng(10)
    truth = Calibration(random_cameras(4, random).cameras, 1.333)
    fish = waved(500, random) * [0.7, 0.7, 0.3] - [0, 0, 0.1]
    pixels = np.stack([truth.project(name, fish) for name in truth.names], axis=1)
    sizes = {name: (camera.width, camera.height) for name, camera in truth.cameras.items()}
    seen = Sightings(sizes, (pixels + random.normal(0, 0.2, pixels.shape))[:, :, None])
    refined = refine_rig(seen, knocked(truth, 1), {}).calibration
    found = refined.triangulate(dict(zip(truth.names, pixels.transpose(1, 0, 2), strict=True)))
    assert refined.water_index == 1.333
    assert np.linalg.norm(found - fish, axis=1).mean() < 5e-4


def test_gathering_drops_a_lamp_and_thins_a_long_recording(monkeypatch):
    monkeypatch.setattr(sightings_module, "MAX_FRAMES", 100)

    def parts():
        for frames in np.arange(4000)[::-1].reshape(8, -1):
            for camera in (0, 1):
                cameras, ones = np.full(len(frames), camera), np.ones(len(frames))
                yield Detections(frames, cameras, np.c_[frames, cameras], ones)
                yield Detections(frames, cameras, np.c_[ones, ones] * 77, 9 * ones)

    pixels = Sightings.gather({"a": (4000, 99), "b": (4000, 99)}, parts()).pixels
    assert pixels.shape[1:] == (2, 1, 2) and 50 <= len(pixels) <= 100
    assert (pixels[:, 0, 0, 0] == pixels[:, 1, 0, 0]).all() and np.ptp(pixels[..., 0]) > 3800
