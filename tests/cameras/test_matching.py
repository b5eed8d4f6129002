"""Frames and pulses in simulated time, judged by the simulated camera's truth."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cameras.kinds import (
    KINDS,
    assert_exact,
    assert_honest,
    camera,
    each_kind,
    with_timestamps,
    without_timestamps,
)
from tests.cameras.world import MS, Case, Ledger, connect, run, run_train
from tody.cameras.events import Reason
from tody.errors import TodyError


@each_kind
@pytest.mark.parametrize("snapshots", [True, False])
def test_a_healthy_camera_on_a_busy_computer_is_certain_at_once(kind, snapshots):
    ledger = run(camera(kind, rate_hz=200, pulses=2000, thread_stalls_per_s=3, snapshots=snapshots))
    assert_exact(ledger)
    assert all(event.certain for event in ledger.frames.values())
    assert ledger.warnings == []


def test_only_the_last_frame_of_a_backlog_is_the_newest():
    ledger = run(Case(link_stalls_ms={100: 55}, transfer=0))
    assert [p for p, event in ledger.frames.items() if not event.newest] == list(range(100, 105))


@each_kind
def test_a_camera_that_is_ready_late_joins_on_the_right_pulse(kind):
    ledger = run(camera(kind, ignored=set(range(7))))
    assert_exact(ledger, range(7), may_flag=2 * (kind in ("ids", "nothing")))
    assert set(ledger.missed.values()) == {Reason.NOT_READY}


@each_kind
def test_stale_frames_are_discarded(kind):
    assert_exact(run(camera(kind, stale=5)))


@with_timestamps
def test_stale_frames_that_come_after_the_first_pulse_are_known_by_their_age(kind):
    ledger = run(camera(kind, late_stale=2, ignored={0, 1}))
    assert_exact(ledger, [0, 1])
    assert "left out 2 frames at pulse 0: left over" in ledger.warnings[0]


@without_timestamps
@pytest.mark.parametrize("pipeline", [0, 1.3])
def test_stale_frames_that_come_after_the_first_pulse_show_as_too_many(kind, pipeline):
    ledger = run(camera(kind, late_stale=3, pipeline=pipeline))
    assert ledger.silently_wrong == []
    assert any("no longer sure" in warning for warning in ledger.warnings)


@pytest.mark.parametrize("kind", ["clock", "ids"])
@pytest.mark.parametrize("first_id", [1, 4711, 65_435, 65_535])
def test_ids_may_start_anywhere_wrap_and_repeat(kind, first_id):
    faults = {"repeated_id": {3, 200, 201}, "sent_twice": {20}, "lost": {99, 100}}
    ledger = run(camera(kind, first_id=first_id, **faults))
    assert_exact(ledger, [99, 100])
    assert set(ledger.missed.values()) == {Reason.LOST}


@each_kind
def test_an_ignored_trigger_that_leaves_no_gap_in_the_ids(kind):
    ledger = run(camera(kind, ignored={150}))
    assert_exact(ledger, [150], may_flag=2 * (kind in ("ids", "nothing")))
    assert ledger.missed[150] is (Reason.NO_FRAME if kind == "nothing" else Reason.IGNORED)


@each_kind
def test_an_incomplete_frame_is_missing_and_moves_no_other(kind):
    ledger = run(camera(kind, incomplete={0, 77, 399}))
    assert_exact(ledger, [0, 77, 399])
    assert set(ledger.missed.values()) == {Reason.INCOMPLETE}


@each_kind
@pytest.mark.parametrize("stall_ms", [10, 35, 200, 1500])
@pytest.mark.parametrize("pulse", [0, 100])
def test_a_stall_followed_by_a_burst(kind, stall_ms, pulse):
    assert_exact(run(camera(kind, link_stalls_ms={pulse: stall_ms})))


@each_kind
def test_a_stall_that_overflows_the_buffers_without_a_gap_in_the_ids(kind):
    ledger = run(camera(kind, link_stalls_ms={100: 200}, camera_buffers=4))
    assert_honest(ledger)
    assert len(ledger.missed) >= 15
    assert len(ledger.flagged) <= (8 if kind in ("ids", "nothing") else 0)


@each_kind
@pytest.mark.parametrize("pipeline", [0.6, 1, 3.4])
def test_a_latency_longer_than_the_period(kind, pipeline):
    ledger = run(camera(kind, pipeline=pipeline, thread_stalls_per_s=1))
    assert_exact(ledger)
    assert all(event.certain for event in ledger.frames.values())


class TestFirstTriggerIgnoredOrLatencyOnePeriodLonger:
    """The frames of these two cameras come at the very same moments, until the last one."""

    IGNORED = camera("ids", snapshots=False, ignored={0})
    SLOW = camera("ids", snapshots=False, pipeline=1)

    def test_the_count_at_the_end_clears_the_slow_one(self):
        ledger = run(self.SLOW)
        assert_exact(ledger)
        assert not ledger.frames[0].certain

    def test_the_other_stays_flagged_as_it_may_be_slow_and_have_lost_its_last_frame(self):
        for case in (self.IGNORED, replace(self.SLOW, ignored=frozenset({399}))):
            ledger = run(case)
            assert_honest(ledger)
            assert len(ledger.flagged) == 399
            assert "set latency_s" in ledger.warnings[0]

    def test_a_stated_latency_tells_them_apart(self):
        assert_exact(run(replace(self.IGNORED, stated_latency=0.4)), [0], may_flag=2)
        assert run(replace(self.SLOW, stated_latency=1.4)).frames[0].certain

    def test_a_latency_stated_a_period_short_is_found_out(self):
        world, stream = connect(replace(self.SLOW, stated_latency=0.4))
        ledger = run_train(world, stream)
        assert len(ledger.misnumbered) > 300
        assert ledger.silently_wrong == []
        assert stream.stray_frames

    def test_a_latency_stated_a_period_long_is_found_out(self):
        assert_honest(run(camera("ids", snapshots=False, stated_latency=1.4, ignored={50})))

    def test_the_clock_of_the_camera_tells_them_apart(self):
        assert_exact(run(replace(self.IGNORED, timestamps=True)), [0])
        assert run(replace(self.SLOW, timestamps=True)).frames[0].certain


@each_kind
@pytest.mark.parametrize("pipeline", [0, 2])
def test_an_unplugged_camera_rejoins_on_the_right_pulse(kind, pipeline):
    ledger = run(camera(kind, unplugged=(100, 180), pipeline=pipeline))
    assert_honest(ledger)
    assert ledger.misnumbered == []
    assert set(range(101, 181)) <= set(ledger.missed) <= set(range(98, 240))
    assert set(ledger.missed.values()) == {Reason.UNPLUGGED}
    assert ledger.certain[399]
    assert len(ledger.flagged) <= (30 if kind in ("ids", "nothing") else 0)
    assert "Camera side is connected again." in ledger.warnings


def test_a_camera_that_never_comes_back_misses_the_rest():
    ledger = run(Case(unplugged=(100, 10_000)))
    assert_exact(ledger, range(101, 400))
    assert sum("not back yet" in warning for warning in ledger.warnings) == 1


@each_kind
def test_a_second_train_starts_afresh_and_remembers_the_latency(kind):
    world, stream = connect(camera(kind, pipeline=1, snapshots=False, stale=2))
    assert_exact(run_train(world, stream))
    world.case = replace(world.case, ignored=frozenset({0}))
    assert_exact(run_train(world, stream), [0], may_flag=30 * (kind in ("ids", "nothing")))


@each_kind
@pytest.mark.parametrize("total_known", [True, False])
@pytest.mark.parametrize("pulses", [1, 2, 50])
def test_the_last_frames_are_drained(kind, total_known, pulses):
    stall = {pulses - 1: 700}
    case = camera(kind, pulses=pulses, total_known=total_known, pipeline=4, link_stalls_ms=stall)
    assert_exact(run(case))


@pytest.mark.parametrize("rate_hz", [0.01, 1, 5000])
def test_the_slowest_and_fastest_rates(rate_hz):
    case = Case(rate_hz=rate_hz, pulses=8, clock_bound_ms=0.02, ignored=frozenset({3}))
    assert_exact(run(replace(case, board_ppm=-5000)), [3])


def test_clocks_drift_apart_during_a_long_silence():
    case = Case(pulses=6000, ignored=frozenset(range(10, 5900)), camera_ppm=-200, board_ppm=5000)
    ledger = run(replace(case, pipeline=1.5))
    assert_exact(ledger, range(10, 5900), may_flag=1)
    assert "has sent no frame for 2 s. Check the trigger wire" in ledger.warnings[0]


def test_a_loose_clock_model_gives_doubt_and_no_error():
    ledger = run(camera("ids", rate_hz=200, clock_bound_ms=8, ignored={0, 100}))
    assert_honest(ledger)
    assert ledger.flagged


@each_kind
@pytest.mark.parametrize("pipeline", [0, 2])
@pytest.mark.parametrize(("old", "new"), [(0.05, 0.95), (0.95, 0.05)])
def test_the_exposure_may_change_while_running(kind, pipeline, old, new):
    keys = {"exposure": old, "stamp_at": old, "new_exposure": (100, new), "pipeline": pipeline}
    assert_exact(run(camera(kind, ignored={300}, **keys)), [300], may_flag=30)
    assert_exact(run(camera(kind, **keys)))


def test_a_change_to_too_long_an_exposure_is_refused_and_changes_nothing():
    world, stream = connect(Case(new_exposure=(10, 1.5)))
    with pytest.raises(TodyError, match="exposes for 15 ms"):
        run_train(world, stream)
    assert world.info.exposure_s == stream.info.exposure_s == 0.002


def test_warnings_are_few_and_name_the_camera_the_frames_and_the_remedy():
    ledger = run(Case(lost=frozenset(range(10, 390, 10))))
    assert ledger.warnings == [
        f"Camera side is missing {frames}: the frame was lost on the way. Check the cable and the "
        "network card or hub, or lower the rate or the region."
        for frames in ("1 frame at pulse 10", "37 frames in pulses 20 to 380")
    ]


def test_frames_in_doubt_are_not_held_for_long():
    world, stream = connect(camera("nothing", snapshots=False, pipeline=1))
    stream.arm(world.period_ns)
    world.begin_pulses()
    stream.start(world)
    events = []
    while world.now_ns < world.first_ns + 700 * MS:
        events += stream.read(0.02)
    assert Ledger(events).pulses >= 68


@st.composite
def cases(draw, faulty):
    def one_of(*values):
        return draw(st.sampled_from(values))

    pulses, exposure = one_of(300, 60, 5), one_of(0.2, 0.02, 0.5, 0.9)
    case = camera(
        one_of(*KINDS),
        seed=draw(st.integers(0, 10**6)),
        pulses=pulses,
        total_known=one_of(True, False),
        rate_hz=one_of(100, 10, 30, 200, 500),
        board_ppm=draw(st.integers(-5000, 5000)),
        camera_ppm=draw(st.integers(-200, 200)),
        clock_bound_ms=one_of(0.05, 0.3),
        exposure=exposure,
        stamp_at=one_of(0, exposure),
        transfer=one_of(0.05, 0.2, 0.5, 0.9),
        pipeline=one_of(0, 0, 0.5, 1, 2.3),
        snapshots=one_of(True, True, False),
        stale=one_of(0, 3),
        thread_stalls_per_s=one_of(0, 1, 5),
    )
    if not faulty:
        return case
    pulse = st.integers(0, pulses - 1)
    some = st.frozensets(pulse, max_size=3)
    unplugged_at = draw(st.none() | pulse)
    return replace(
        case,
        first_id=case.first_id and one_of(1, 777, 65_500),
        ignored=draw(some) | frozenset(range(one_of(0, 0, 1, 7))),
        lost=draw(some),
        incomplete=draw(some),
        repeated_id=draw(some),
        sent_twice=draw(some) if case.first_id else frozenset(),
        link_stalls_ms=draw(st.dictionaries(pulse, st.floats(1, 300), max_size=3)),
        camera_buffers=one_of(1000, 2, 8),
        host_buffers=one_of(200, 4),
        ids_count_overflow=one_of(True, False),
        new_exposure=draw(st.none() | st.tuples(pulse, st.floats(0.02, 0.95))),
        unplugged=unplugged_at and (unplugged_at, unplugged_at + draw(st.integers(1, 100))),
    )


@settings(max_examples=150)
@given(cases(faulty=False))
def test_every_healthy_camera_ends_wholly_certain(case):
    ledger = run(case)
    assert_honest(ledger)
    assert_exact(ledger)


@settings(max_examples=700)
@given(cases(faulty=True))
def test_no_mix_of_faults_makes_a_frame_silently_wrong(case):
    assert_honest(run(case))
