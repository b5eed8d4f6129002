"""The Aravis back end against Aravis's GigE Vision emulator, over UDP on loopback."""

import time
from dataclasses import astuple
from functools import partial

import numpy as np
import pytest

from tests.cameras.emulated.isolation import require_own_network
from tests.cameras.pulser import Pulser, of_type, open_handles, read_until
from tests.cameras.world import Ledger
from tody.cameras.arming import preview
from tody.cameras.backends import list_cameras, open_camera
from tody.cameras.events import CameraWarning, MissedPulses, PulseFrame
from tody.cameras.settings import CameraSettings
from tody.cameras.stream import CameraStream
from tody.errors import TodyError
from tody.formats.pixels import to_gray, to_rgb

require_own_network()

# The emulator's registers.
WIDTH, HEIGHT, GAIN, EXPOSURE_US, OFFSET_X, OFFSET_Y = 0x100, 0x104, 0x110, 0x120, 0x130, 0x134
TRIGGER_MODE, TRIGGER_SOURCE, TRIGGER = 0x300, 0x304, 0x30C
TICK_RATE_HZ = 0x940
LINE0, SOFTWARE = 0, 1


class Emulator:
    def __init__(self):
        import gi

        gi.require_version("Aravis", "0.8")
        from gi.repository import Aravis

        self.sdk = Aravis
        self.plug_in()

    def plug_in(self):
        self.server = self.sdk.GvFakeCamera.new("lo", "GV01")
        # It looks for a trigger only this often.
        self.server.get_fake_camera().set_trigger_frequency(1000)

    def unplug(self):
        self.server = None

    def __getitem__(self, address):
        return self.server.get_fake_camera().read_register(address)[1]

    def __setitem__(self, address, value):
        self.server.get_fake_camera().write_register(address, value)


@pytest.fixture
def emulator():
    emulator = Emulator()
    yield emulator
    emulator.unplug()


def settings(**keys):
    usual = {
        "trigger_line": "line0",
        "region": {"width": 320, "height": 240},
        "exposure_s": 0.01,
    }
    return CameraSettings(backend="aravis", **usual | keys)


def open_stream(**keys):
    return CameraStream("top", partial(open_camera, settings(**keys)), settings(**keys))


def test_every_back_end_is_listed(emulator):
    reports = {report.backend: report for report in list_cameras()}
    assert reports["aravis"].cameras == [("GV01", "Fake")]
    assert len(reports["pylon"].cameras) == 2
    assert all(report.problem is None for report in reports.values())


def test_settings_reach_the_registers(emulator):
    region = {"x": 16, "y": 8, "width": 100, "height": 50}
    wanted = settings(serial="GV01", region=region, exposure_s=0.002, features={"GainRaw": 3})
    with open_camera(wanted) as camera:
        assert [emulator[r] for r in (OFFSET_X, OFFSET_Y, WIDTH, HEIGHT)] == [16, 8, 100, 50]
        assert (emulator[EXPOSURE_US], emulator[GAIN]) == (2000, 3)
        assert (emulator[TRIGGER_MODE], emulator[TRIGGER_SOURCE]) == (1, LINE0)
        assert astuple(camera.info)[:7] == (100, 50, "MONO8", "Fake", "GV01", True, 0.002)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"serial": "7"}, r"with serial 7 .* GV01 \(Fake\)"),
        ({"trigger_line": "Line4"}, "Change trigger_line; it has: Line0, Software"),
        ({"trigger_edge": "falling"}, "Change trigger_edge"),
        ({"pixel_format": "YUV422"}, "one of: MONO8, RAW8:RGGB"),
        ({"region": {"x": 2000, "width": 64, "height": 64}}, "outside the 2048x2048 sensor"),
        ({"exposure_s": 50}, "refuses ExposureTimeAbs .* Change exposure_s"),
        ({"gain_db": 3}, "no feature Gain, which gain_db needs"),
        ({"features": {"GainRaw": "high"}}, "refuses GainRaw"),
    ],
)
def test_what_the_camera_cannot_do_is_refused(emulator, keys, message):
    with pytest.raises(TodyError, match=message):
        open_camera(settings(**keys))


def test_a_camera_in_use_is_refused_until_it_is_closed(emulator):
    with open_camera(settings()), pytest.raises(TodyError, match="in use"):
        open_camera(settings())
    with open_camera(settings()) as camera:
        assert len(preview(camera, 2)) == 2


def ramp(frame, steps):
    y, x = np.indices(frame.image.shape[:2])
    return (x + y + frame.camera_frame_id) % steps


def test_pixel_formats_show_the_emulators_diagonal_ramp(emulator):
    frames = {}
    for pixel_format in ("MONO8", "MONO16", "RGB8", "RAW8:RGGB", "RAW8:GRBG"):
        with open_camera(settings(pixel_format=pixel_format)) as camera:
            (frames[pixel_format],) = preview(camera, 1)
        assert frames[pixel_format].pixel_format == pixel_format
        assert frames[pixel_format].image.flags.writeable
    np.testing.assert_array_equal(frames["MONO8"].image, ramp(frames["MONO8"], 255))
    deep = to_gray(frames["MONO16"].image, "MONO16")
    np.testing.assert_allclose(deep[:1, :8] / 256, ramp(frames["MONO16"], 256)[:1, :8], atol=1)
    # In colour the ramp runs through a palette, which the RGB frame gives. The emulator's mosaics
    # have red and blue exchanged, so only green is compared here; pylon's has all three right.
    palette = np.zeros((255, 3))
    palette[ramp(frames["RGB8"], 255)] = frames["RGB8"].image
    for name, green in (("RAW8:RGGB", np.s_[::2, 1::2]), ("RAW8:GRBG", np.s_[::2, ::2])):
        expected = palette[ramp(frames[name], 255), 1]
        np.testing.assert_array_equal(
            to_rgb(frames[name].image, name)[green][1:, 1:-1, 1], expected[green][1:, 1:-1]
        )


def test_frames_get_their_pulses_on_the_trigger_line(emulator):
    fired = [0, 1, 3, 4]

    def pulse_the_line(pulse, host_ns):
        # The emulator has no pin, so the test fires it through its registers.
        assert pulse or emulator[TRIGGER_SOURCE] == LINE0
        if pulse in fired:
            emulator[TRIGGER_SOURCE], emulator[TRIGGER] = SOFTWARE, 1

    with open_stream(region={"width": 32, "height": 32}, exposure_s=1e-5) as stream:
        # Slow, since the emulator takes up to 0.1 s to notice its first trigger.
        (events,) = Pulser(0.5, 5, bound_ns=250_000_000).run([stream], pulse_the_line, drain_s=5)
    ledger = Ledger(events)
    # On a busy computer the emulator may pause so long within a frame that it is given up.
    incomplete = [pulse for pulse, reason in ledger.missed.items() if "incomplete" in reason]
    truth = dict(zip(sorted([*ledger.frames, *incomplete]), fired, strict=True))
    certain = [pulse for pulse in ledger.frames if ledger.certain[pulse]]
    assert certain
    assert [truth[pulse] for pulse in certain] == certain


def test_ids_wrap_without_a_gap_when_running_free(emulator):
    with open_stream(trigger="free", frame_rate_hz=250, buffer_frames=5000) as stream:
        stream.arm()
        stream.start()
        events = read_until(stream, lambda events: len(of_type(PulseFrame, events)) > 200)
    frames = of_type(PulseFrame, events)
    assert frames[0].frame.camera_frame_id > 65400 > frames[-1].frame.camera_frame_id
    assert len({(f.frame.camera_frame_id - f.pulse) % 65535 for f in frames}) == 1


def test_the_computers_time_does_not_pass_for_a_cameras_timestamp(emulator):
    with open_camera(settings()) as camera:
        assert preview(camera, 1)[0].camera_timestamp_ns
    emulator[TICK_RATE_HZ] = 0
    with open_camera(settings()) as camera:
        assert preview(camera, 1)[0].camera_timestamp_ns is None


def test_no_frame_of_an_earlier_run_reaches_the_next(emulator):
    handles = []
    with open_stream(trigger="free", frame_rate_hz=200) as stream:
        for run in range(8):
            stream.arm()
            # The emulator stamps frames with the wall clock.
            stopped_unix_ns = time.time_ns()
            stream.start()
            first, *_ = of_type(PulseFrame, read_until(stream, partial(of_type, PulseFrame)))
            assert first.frame.camera_timestamp_ns > stopped_unix_ns
            time.sleep(0.03)
            if run % 2:
                stream.finish()
            handles.append(open_handles())
    assert handles[-1] - handles[1] < 4


def test_a_triggered_camera_that_was_replugged_between_trains_is_armed(emulator):
    with open_stream() as stream:
        stream.arm(100_000_000)
        emulator.unplug()
        emulator.plug_in()
        stream.arm(100_000_000)
        assert stream.connected
        assert (emulator[TRIGGER_MODE], emulator[TRIGGER_SOURCE]) == (1, LINE0)
        assert (emulator[WIDTH], emulator[EXPOSURE_US]) == (320, 10_000)


def test_lost_packets_never_pass_as_a_frame(emulator):
    emulator.server.set_property("gvsp-lost-ratio", 0.01)
    with open_stream(trigger="free", frame_rate_hz=100) as stream:
        stream.arm()
        stream.start()
        events = read_until(stream, lambda events: len(of_type(PulseFrame, events)) > 20)
    assert any("incomplete" in missed.reason for missed in of_type(MissedPulses, events))
    for event in of_type(PulseFrame, events):
        np.testing.assert_array_equal(event.frame.image, ramp(event.frame, 255))


def test_an_unplugged_camera_comes_back_with_its_settings(emulator):
    def told(text):
        return lambda events: any(text in w.message for w in of_type(CameraWarning, events))

    with open_stream(trigger="free", frame_rate_hz=50) as stream:
        stream.arm()
        stream.start()
        before = of_type(PulseFrame, read_until(stream, partial(of_type, PulseFrame)))
        stream.adjust(settings(trigger="free", exposure_s=0.004))
        emulator.unplug()
        read_until(stream, told("Camera top is disconnected"))
        emulator.plug_in()
        replugged_ns = time.monotonic_ns()
        read_until(stream, told("connected again"))
        after = of_type(PulseFrame, read_until(stream, partial(of_type, PulseFrame)))
    assert after[0].pulse > before[-1].pulse
    assert after[0].exposure_host_ns + after[0].bound_ns > replugged_ns
    assert after[0].frame.image.shape == (240, 320)
    assert emulator[EXPOSURE_US] == 4000
