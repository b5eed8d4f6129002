import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tests.calibration.rigs import random_cameras
from tody.calibration.alignment import align
from tody.errors import TodyError
from tody.geometry import camera_table

TRUTH = random_cameras(4, np.random.default_rng(0))
POINTS = np.random.default_rng(1).uniform(-0.3, 0.3, (6, 3))


def aligned(measured, *, true=None, flip=1, **options):
    """From a world that is turned, moved, scaled and, with flip=-1, mirrored."""
    transform = np.eye(4)
    transform[:3] = np.c_[7 * flip * Rotation.from_rotvec([1, 2, 0.5]).as_matrix(), [3, -2, 9]]
    found = (measured if true is None else true) @ transform[:3, :3].T + transform[:3, 3]
    names = list("abcdef"[: len(found)])
    return align(TRUTH.transformed(transform), names, found, measured, **options)


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("points", [POINTS, POINTS[:3], POINTS * [1, 1, 0]])
def test_the_true_world_comes_back_even_from_points_in_a_plane(points, flip):
    result = aligned(points, flip=flip)
    assert_allclose(camera_table(result.calibration), camera_table(TRUTH), atol=1e-8)
    assert (result.scale, result.mirrors, result.warnings) == (pytest.approx(1 / 7), flip < 0, [])


def test_left_handed_measurements_are_followed_with_a_warning():
    result = aligned(POINTS * [1, -1, 1], true=POINTS)
    assert result.mirrors and "left-handed" in result.warnings[0]
    with pytest.raises(TodyError, match="shape"):
        aligned(POINTS * [1, -1, 1], true=POINTS, mirror=False)


def test_a_mismeasured_point_is_named():
    measured = POINTS.copy()
    measured[4, 0] += 0.05
    assert aligned(measured, true=POINTS).warnings[0].startswith("e stays")


@pytest.mark.parametrize(
    ("points", "message"), [(POINTS[:2], "three points"), (POINTS * [1, 0, 0], "on a line")]
)
def test_points_that_leave_the_world_open_are_refused(points, message):
    with pytest.raises(TodyError, match=message):
        aligned(points)
