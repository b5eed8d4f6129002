"""Cameras that cannot work are refused, with the reason."""

from dataclasses import replace

import numpy as np
import pytest

from tests.cameras.world import Case, connect, run_train
from tody.errors import TodyError


def test_an_exposure_as_long_as_the_period_is_refused():
    world, stream = connect(Case(exposure=1.2))
    with pytest.raises(TodyError, match=r"side exposes for 12 ms, but a pulse comes every 10 ms"):
        stream.arm(world.period_ns)


def test_a_rate_beyond_the_camera_is_refused():
    world, stream = connect(Case())
    world.info = replace(world.info, max_rate_hz=90)
    with pytest.raises(TodyError, match="can take 90 frames a second as it is set, not 100"):
        stream.arm(world.period_ns)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"arrival_host_ns": 1_750_000_000 * 10**9}, "not from time.monotonic_ns"),
        ({"arrival_host_ns": 1000}, "not from time.monotonic_ns"),
        ({"image": np.zeros((2, 1))}, r"shape \(2, 1\), not \(1, 2\)"),
    ],
)
def test_a_back_ends_wrong_clock_or_shape_is_refused(slip, message):
    world, stream = connect(Case(snapshots=False))
    world.frame = lambda sent, make=world.frame: replace(make(sent), **slip)
    with pytest.raises(TodyError, match=message):
        run_train(world, stream)


def test_a_camera_that_runs_without_pulses_is_refused():
    world, stream = connect(Case(stale=5000))
    with pytest.raises(TodyError, match="sends frames although there are no pulses"):
        stream.arm(world.period_ns)
