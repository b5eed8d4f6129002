"""One open camera serves train after train, however the last one ended."""

import time
from dataclasses import replace

import numpy as np
import pytest

from tests.cameras.kinds import assert_exact, camera, each_kind
from tests.cameras.pulser import Pulser, break_off, of_type, read_until
from tests.cameras.test_synthetic import judge, open_stream
from tests.cameras.world import MS, NO_PULSE, Case, Sent, World, connect, run_train
from tests.formats.footage import number_of, numbered, write
from tody.cameras.backends import open_camera
from tody.cameras.events import PulseFrame, Reason
from tody.cameras.settings import CameraSettings
from tody.cameras.stream import CameraStream
from tody.simulation.camera import CameraFaults


@pytest.mark.parametrize("finish", [True, False])
def test_a_synthetic_camera_keeps_no_frame_of_a_train_that_broke_off(finish):
    with open_stream(CameraFaults(timestamps=False), transfer_s=0.002) as stream:
        for _ in range(3):
            break_off(stream, finish=finish)
            ledger = judge(Pulser(100, 8).run([stream], drain_s=10)[0])
            assert (list(ledger.frames), ledger.misnumbered) == (list(range(8)), [])


def test_a_movie_plays_from_its_start_in_every_train(tmp_path):
    settings = CameraSettings(backend="movie", path=write(tmp_path / "a.mkv", numbered(20)))
    with CameraStream("top", lambda: open_camera(settings), settings) as stream:
        for finish in (True, False, True):
            break_off(stream, finish=finish)
            frames = of_type(PulseFrame, Pulser(200, 6).run([stream], drain_s=10)[0])
            assert [number_of(event.frame.image) for event in frames] == list(range(6))


@each_kind
@pytest.mark.parametrize("snapshots", [True, False])
def test_a_long_exposure_of_the_last_train_is_waited_for(kind, snapshots):
    class Slow(World):
        def start(self):
            self.coming.append(Sent(self.now_ns + 450 * MS, NO_PULSE, self.now_ns - 50 * MS, 0))

    # The stale frame would come just when that of the ignored first pulse is due.
    keys = {"rate_hz": 2, "pulses": 12, "exposure": 0.75, "transfer": 0.05, "ignored": {0}}
    world = Slow(camera(kind, snapshots=snapshots, **keys))
    ledger = run_train(world, CameraStream("top", world.open, clock=world))
    assert NO_PULSE not in ledger.truth.values()
    assert ledger.silently_wrong == []


@pytest.mark.parametrize("trigger", ["board", "free"])
@pytest.mark.parametrize("back_in_time", [True, False])
def test_a_camera_that_was_lost_between_trains_joins_when_it_is_back(trigger, back_in_time):
    with open_stream(trigger=trigger) as stream:
        break_off(stream, finish=True)
        stream.camera.unplug()
        if back_in_time:
            stream.camera.replug()
        train = Pulser(100, None)
        stream.arm(train.period_ns)
        train.first_ns = time.monotonic_ns()
        stream.start(train)
        assert stream.connected == (back_in_time and trigger == "board")
        if not back_in_time:
            assert "is not back yet" in stream.read(0)[0].message
            stream.camera.replug()
        read_until(stream, lambda events: stream.connected)
        if trigger == "board":
            stream.trigger(train.time_of(0).host_ns)
        events = read_until(stream, lambda events: of_type(PulseFrame, events))
        assert np.ptp(of_type(PulseFrame, events)[0].frame.image) > 50


@each_kind
def test_pulses_before_an_absent_camera_is_back_are_named(kind):
    world, stream = connect(camera(kind, unplugged=(300, 460)))
    run_train(world, stream)
    world.case = replace(world.case, unplugged=None)
    ledger = run_train(world, stream)
    assert ledger.silently_wrong == [] and ledger.certain[399]
    assert set(range(50)) <= set(ledger.missed) <= set(range(120))
    assert set(ledger.missed.values()) == {Reason.UNPLUGGED}


def test_an_exposure_that_a_power_cut_took_away_is_set_again():
    old, new = World(Case(exposure=0.8)), World(Case(exposure=0.1))
    cameras = iter([old, new])
    stream = CameraStream("top", lambda: next(cameras), clock=old)
    stream.close()
    stream.arm(old.period_ns)
    assert stream.camera is new and new.info.exposure_s == 0.008


def test_a_hundred_trains_leave_nothing_behind():
    world, stream = connect(Case(pulses=20, stale=2, pipeline=1.5, timestamps=False))
    for _ in range(100):
        ledger = run_train(world, stream)
        assert_exact(ledger)
        assert ledger.warnings == []
