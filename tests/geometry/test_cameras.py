"""The camera model against OpenCV, Fermat's principle and differences."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from tody.errors import TodyError
from tody.geometry import (
    AIR_INDEX,
    Calibration,
    CameraModel,
    Lens,
    camera_table,
    decompose,
    kernels,
    look_at,
    reaches_corners,
)

LENS = Lens(600, 610, 330, 235, -0.3, 0.1, 1e-3, -2e-3, -0.01, 0.02, 0.01, 0.003)
POINTS = np.random.default_rng(0).uniform(-0.2, 0.2, (40, 3))


def rig(water_index=None, lens=LENS):
    centres = {"a-1": (0.8, 0, 0.6), "b": (-0.3, 0.7, 0.7), "c": (0, 0, 1)}
    cameras = [look_at(n, 640, 480, lens, centre=c, target=(0, 0, 0)) for n, c in centres.items()]
    return Calibration(cameras, water_index)


def test_projection_is_opencvs():
    turn, shift = np.array([0.3, -0.2, 1.0]), np.array([0.1, 0, 1])
    matrix = LENS.intrinsics @ np.column_stack([cv2.Rodrigues(turn)[0], shift])
    expected = cv2.projectPoints(POINTS, turn, shift, LENS.intrinsics, LENS.coefficients)[0][:, 0]
    calibration = Calibration([CameraModel("a", 640, 480, 7 * matrix, LENS)])
    assert_allclose(calibration.project("a", POINTS), expected)


@given(st.floats(-0.6, 0.3), st.floats(0, 0.1), st.floats(-0.003, 0.003), st.floats(-0.1, 0.1))
def test_undistort_inverts_distort_out_to_the_corners(k1, excess, tangential, skew):
    lens = Lens(400, 410, 320, 240, k1, k1 * k1 + excess, tangential, -tangential, skew=skew)
    raw = np.mgrid[0:640:9j, 0:480:9j].T
    assert_allclose(lens.distort(lens.undistort(raw)), raw, atol=1e-7)


def test_a_point_far_off_axis_does_not_fold_back_into_the_image():
    lens = Lens(500, 500, 320, 240, k1=-0.4)
    fold_px = 500 / np.sqrt(3 * 0.4)
    inside, outside = lens.distort([[320 + 0.99 * fold_px, 240], [320 + 1.01 * fold_px, 240]])
    assert np.isfinite(inside).all() and np.isnan(outside).all()
    assert not reaches_corners(lens, 640, 480)


def test_light_through_water_takes_the_quickest_path():
    wet, dry, camera = rig(1.333), rig(), rig().camera("b")
    for point in POINTS[POINTS[:, 2] < -0.02][:5]:

        def travel(xy, point=point):
            air, water = (np.linalg.norm([*xy, 0] - end) for end in (camera.centre, point))
            return AIR_INDEX * air + 1.333 * water

        crossing = minimize(travel, point[:2], method="Nelder-Mead", tol=1e-12).x
        assert_allclose(wet.project("b", point), dry.project("b", [*crossing, 0]), atol=1e-3)
    above = POINTS[POINTS[:, 2] >= 0]
    assert_allclose(wet.project("b", above), dry.project("b", above))


@pytest.mark.parametrize("water_index", [None, 1.333])
def test_jacobians_rays_and_triangulation_agree_with_projection(water_index):
    calibration = rig(water_index, LENS._replace(skew=0.02))
    table, jacobian = camera_table(calibration), np.empty((2, 3))
    for row, name in enumerate(calibration.names):
        for point in [*POINTS[:8], np.array([0, 0, -0.1])]:
            u, v, _ = kernels.project(table, row, *point, jacobian)
            ahead, behind = (
                calibration.project(name, point + s * np.eye(3)) for s in (1e-6, -1e-6)
            )
            assert_allclose(jacobian, (ahead - behind).T / 2e-6, atol=1e-3)
            ideal = kernels.undistort(table, row, u, v)
            origin, direction = np.reshape(
                kernels.ray(table, row, *ideal, bool(point[2] < 0)), (2, 3)
            )
            assert_allclose(np.cross(point - origin, direction), 0, atol=1e-9)
    pixels = {name: calibration.project(name, POINTS) for name in calibration.names}
    pixels["b"][:10] = pixels["c"][:1] = np.nan
    found = calibration.triangulate(pixels)
    assert np.isnan(found[0]).all()
    assert_allclose(found[1:], POINTS[1:], atol=1e-9)


def test_a_negated_matrix_and_a_mirrored_world_still_face_the_scene():
    first, *others = rig().transformed(np.diag([-1, 1, 1, 1])).cameras.values()
    calibration = Calibration([replace(first, matrix=-first.matrix), *others])
    camera = calibration.camera("a-1")
    assert (camera.matrix == -first.matrix).all()
    assert camera.mirrored and calibration.sees("a-1", [0, 0, 0])
    assert not calibration.sees("a-1", 2 * camera.centre)
    assert_allclose(decompose(camera)[1][2], -camera.centre, atol=1e-9)
    assert_allclose(decompose(camera)[0], LENS.intrinsics, atol=1e-9)


def test_cameras_that_fan_out_are_not_turned_round():
    fan = [
        look_at(str(x), 640, 480, LENS, centre=(x, 0, 1), target=(3 * x, 0, 0)) for x in (-0.1, 0.1)
    ]
    assert Calibration(fan).sees("0.1", [0, 0, 0])


def test_cameras_are_matched_by_name():
    chosen = rig().select(["c", "a_1"])
    assert chosen.names == ["c", "a_1"]
    assert_allclose(
        camera_table(chosen)[1, kernels.CENTRE : kernels.LENS], (0.8, 0, 0.6), atol=1e-12
    )
    with pytest.raises(TodyError, match="no camera 'd', only a-1, b, c"):
        rig().select(["d"])
    with pytest.raises(TodyError, match="Two cameras"):
        rig().select(["a-1", "a_1"])
