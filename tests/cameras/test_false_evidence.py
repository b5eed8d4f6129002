"""Noise on the trigger wire, and cameras' clocks that mislead, in simulated time."""

from dataclasses import replace

import pytest

from tests.cameras.kinds import (
    assert_exact,
    camera,
    each_kind,
    with_timestamps,
    without_timestamps,
)
from tests.cameras.world import MS, Case, connect, run, run_train


@with_timestamps
@pytest.mark.parametrize("pipeline", [0, 1])
def test_a_glitch_on_the_wire_takes_no_pulse(kind, pipeline):
    ledger = run(camera(kind, noise_after={50, 55}, pipeline=pipeline))
    assert_exact(ledger)
    assert "Check the trigger wire for noise" in ledger.warnings[0]


@with_timestamps
@pytest.mark.parametrize("jump_ms", [-1e6, -14, 4, 20, 1e6])
def test_the_clock_of_the_camera_may_jump(kind, jump_ms):
    ledger = run(camera(kind, clock_jumps_ms={100: jump_ms}, ignored={300}))
    assert_exact(ledger, [300], may_flag=20)


@with_timestamps
@pytest.mark.parametrize("noise_at", [0.9, 0.97])
def test_a_glitch_just_before_a_pulse_is_known_by_its_timestamp(kind, noise_at):
    ledger = run(camera(kind, noise_after={199}, noise_at=noise_at, ignored={200}))
    assert ledger.misnumbered == ledger.flagged == [200]


@without_timestamps
@pytest.mark.parametrize("noise_at", [0.6, 0.85])
def test_a_glitch_that_takes_the_place_of_a_pulse_is_known_by_coming_early(kind, noise_at):
    keys = {"noise_after": {199}, "noise_at": noise_at, "ignored": {200, 300}, "transfer": 0.5}
    ledger = run(camera(kind, **keys))
    assert ledger.misnumbered == [200] and not ledger.certain[200]
    assert len(ledger.flagged) <= 3


@with_timestamps
@pytest.mark.parametrize("tick_ns", [1000, MS])
def test_coarse_timestamps_raise_no_doubt(kind, tick_ns):
    assert_exact(run(camera(kind, rate_hz=20, pulses=1500, stamp_tick_ns=tick_ns, board_ppm=110)))


@with_timestamps
@pytest.mark.parametrize("unplugged", [None, (300, 320)])
@pytest.mark.parametrize("periods", [1, 3])
def test_a_clock_that_jumps_back_over_lost_frames(kind, periods, unplugged):
    faults = {"ignored": {100, 101, 102}, "clock_jumps_ms": {103: -10 * periods}}
    ledger = run(camera(kind, unplugged=unplugged, **faults))
    assert ledger.misnumbered and ledger.silently_wrong == []
    assert min(ledger.flagged) >= 100
    if kind == "clock":
        assert len(ledger.flagged) < 60


@pytest.mark.parametrize("seed", range(5))
def test_a_clock_that_jumps_back_is_found_on_a_busy_computer(seed):
    faults = {"ignored": {200, 250}, "clock_jumps_ms": {201: -10, 251: -10}}
    stalls = {"link_stalls_ms": {0: 300}, "thread_stalls_per_s": 3}
    ledger = run(camera("timestamps", seed=seed, **faults, **stalls))
    assert ledger.misnumbered and ledger.silently_wrong == []


@with_timestamps
@pytest.mark.parametrize("lost", [0, 1, 2, 3, 100])
def test_a_clock_that_jumps_ahead_within_a_long_stall(kind, lost):
    stall = {"link_stalls_ms": {100: 3000}, "transfer": 0.001, "camera_buffers": 301 - lost}
    ledger = run(camera(kind, pulses=700, clock_jumps_ms={120: 20}, **stall))
    assert ledger.misnumbered and ledger.silently_wrong == []


@without_timestamps
def test_a_glitch_early_in_a_long_stall(kind):
    stall = {"link_stalls_ms": {100: 3000}, "transfer": 0.01}
    ledger = run(camera(kind, pulses=700, noise_after={110}, **stall))
    assert ledger.misnumbered and ledger.silently_wrong == []


@with_timestamps
def test_a_backlog_that_drains_slowly_raises_no_doubt(kind):
    assert_exact(run(camera(kind, link_stalls_ms={100: 200}, transfer=0.95)))


@with_timestamps
@pytest.mark.parametrize("end", [{"lost": {399}}, {"unplugged": (300, 10_000)}], ids=str)
@pytest.mark.parametrize(
    "slowness",
    [
        {"crowding": lambda pulse: 0.9},
        {"crowding": lambda pulse: 0.9 * (pulse != 150)},
        {"crowding": lambda pulse: 0.8, "exposure": 0.02, "new_exposure": (150, 0.6)},
        {"transfer": 1.05},
        {"frame_work": 2.5, "host_buffers": 20},
    ],
    ids=["shared link", "link free for once", "new exposure", "slow link", "slow computer"],
)
def test_frames_that_are_late_for_another_cause_than_a_jump_stay_certain(kind, end, slowness):
    ledger = run(camera(kind, **slowness | end))
    assert ledger.misnumbered == ledger.flagged == []


def test_a_clock_that_wraps_while_a_backlog_drains_puts_no_earlier_frame_in_doubt():
    stall = {"link_stalls_ms": {100: 600}, "transfer": 0.5}
    ledger = run(Case(clock_jumps_ms={180: -34_360}, **stall))
    assert ledger.misnumbered == ledger.flagged == []


@with_timestamps
@pytest.mark.parametrize("pipeline", [0, 0.35, 1, 2.1])
def test_a_clock_that_begins_anew_at_each_start(kind, pipeline):
    assert_exact(run(camera(kind, clock_restarts=True, pipeline=pipeline)))


@with_timestamps
def test_a_clock_that_wraps_between_arming_and_the_first_pulse(kind):
    ledger = run(camera(kind, clock_jumps_ms={0: -34_360}))
    assert ledger.silently_wrong == []
    assert all(ledger.certain[pulse] for pulse in range(100, 400))


@each_kind
def test_a_camera_that_is_quicker_than_its_stated_exposure(kind):
    world, stream = connect(camera(kind))
    world.info = replace(world.info, exposure_s=0.009)
    assert_exact(run_train(world, stream))


def test_timestamps_in_the_wrong_unit_are_not_used():
    assert_exact(run(Case(camera_ppm=1e6, pipeline=1)))


def test_timestamps_taken_long_after_the_exposure_are_allowed_for():
    assert_exact(run(Case(stamp_at=1.2, pipeline=1, ignored=frozenset({200}))), [200])
