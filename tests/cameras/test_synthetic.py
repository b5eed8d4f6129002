"""Synthetic cameras in real time, on threads, as a rig runs them."""

import time

import numpy as np
import pytest

from tests.cameras.pulser import Pulser, of_type, read_until
from tests.cameras.world import Ledger
from tody.cameras.events import PulseFrame
from tody.cameras.settings import CameraSettings
from tody.cameras.stream import CameraStream
from tody.errors import TodyError
from tody.formats.pixels import to_gray
from tody.simulation.camera import LED, CameraFaults, SyntheticCamera, camera_opener, marked_pulse

SMALL = {"width": 96, "height": 64}


def open_stream(faults=None, **keys):
    settings = CameraSettings(scene=SMALL, **keys)
    return CameraStream("top", SyntheticCamera(settings, None, faults, marked=True).open, settings)


def judge(events):
    return Ledger(events, lambda frame: marked_pulse(frame.image))


def test_cameras_with_different_faults_share_one_train():
    faults = [
        CameraFaults(),
        CameraFaults(ignored={0, 1, 2, 50}, stale_frames=3, first_id=65_500, clock_error_ppm=150),
        CameraFaults(lost={10}, incomplete={20}, stalls_s={30: 0.1}, sent_twice={5}),
        CameraFaults(repeated_id={7}, timestamps=False, stalls_s={40: 0.05}),
    ]
    streams = [open_stream(each, transfer_s=0.012) for each in faults]
    ledgers = [judge(events) for events in Pulser(100, 80).run(streams, drain_s=10)]
    assert [list(ledger.missed) for ledger in ledgers] == [[], [0, 1, 2, 50], [10, 20], []]
    assert all(ledger.pulses == 80 and not ledger.silently_wrong for ledger in ledgers)
    assert all(not ledger.flagged for ledger in ledgers[:3])
    latencies_ns = [
        e.frame.arrival_host_ns - e.exposure_host_ns for e in ledgers[0].frames.values()
    ]
    assert min(latencies_ns) >= 12_000_000


def test_one_camera_is_unplugged_and_back_while_the_other_goes_on():
    steady, shaky = open_stream(), open_stream()
    camera = shaky.camera

    def wait_until(connected):
        while shaky.connected != connected:
            time.sleep(0.005)

    def pull_and_push_the_plug(pulse, host_ns):
        if pulse == 10:
            camera.unplug()
            wait_until(connected=False)
        elif pulse == 20:
            camera.replug()
        elif pulse == 50:
            wait_until(connected=True)

    first, second = map(judge, Pulser(50, 60).run([steady, shaky], pull_and_push_the_plug))
    assert (first.missed, first.flagged, first.misnumbered) == ({}, [], [])
    assert set(range(10, 20)) <= set(second.missed) <= set(range(50))
    assert second.silently_wrong == []


@pytest.mark.parametrize("pixel_format", ["MONO8", "mono16", "RGB8", "YUV422", "RAW8:RGGB"])
def test_a_pulse_shows_the_scene_at_its_time_in_every_train(pixel_format):
    region = {"x": 10, "y": 4, "width": 80, "height": 50}
    settings = CameraSettings(scene=SMALL, pixel_format=pixel_format, region=region)
    with CameraStream("top", camera_opener(settings), settings) as stream:
        for _ in range(2):
            (events,) = Pulser(200, 30).run([stream])
            frame = events[-1].frame
            gray = to_gray(frame.image, frame.pixel_format)
            expected = stream.camera.scene.render(29 / 200)[4:54, 10:90]
            assert np.abs(gray / 257 ** (gray.itemsize - 1) - expected).mean() < 2.5


def test_stored_frames_play_forwards_and_backwards():
    settings = CameraSettings(scene=SMALL | {"stored_frames": 3})
    with CameraStream("top", camera_opener(settings), settings) as stream:
        (events,) = Pulser(100, 7).run([stream])
    for event, time_s in zip(events, [0, 0.01, 0.02, 0.01, 0, 0.01, 0.02], strict=True):
        assert stream.camera.scene_time_s(event.pulse) == time_s
        np.testing.assert_array_equal(event.frame.image, stream.camera.scene.render(time_s))


def test_the_led_shows_in_exposures_that_end_after_it_is_switched():
    stream = open_stream(exposure_s=0.002)

    def switch(pulse, host_ns):
        if pulse == 0:
            stream.camera.set_led(True, host_ns + 31_000_000)
            stream.camera.set_led(False, host_ns + 53_000_000)

    (events,) = Pulser(100, 8).run([stream], switch)
    assert [e.frame.image[LED.y + 1, LED.x + 1] for e in events] == [0, 0, 0, 255, 255, 255, 0, 0]


def test_frames_beyond_the_buffers_are_lost_and_counted():
    camera = SyntheticCamera(CameraSettings(scene=SMALL, buffer_frames=3))
    camera.start()
    for _ in range(5):
        camera.trigger(time.monotonic_ns())
    ids = [camera.grab(0).camera_frame_id for _ in range(3)]
    assert camera.grab(0) is None
    camera.trigger(time.monotonic_ns())
    assert [*ids, camera.grab(0).camera_frame_id] == [1, 2, 3, 6]


def test_without_a_board_control_gets_the_newest_frame_and_the_recording_gets_all():
    with open_stream(trigger="free", frame_rate_hz=500, buffer_frames=10_000) as stream:
        stream.arm()
        stream.start()
        time.sleep(0.2)
        behind = stream.read(0)
        events = behind + read_until(stream, lambda events: any(e.newest for e in events))
    assert not any(event.newest for event in behind)
    assert [event.newest for event in events].index(True) == len(events) - 1
    assert [marked_pulse(e.frame.image) for e in events] == list(range(len(events)))
    assert [e.pulse for e in of_type(PulseFrame, events)] == list(range(len(events)))


def test_a_triggered_camera_needs_a_board():
    with pytest.raises(TodyError, match='Set trigger = "free"'):
        open_stream().arm()
