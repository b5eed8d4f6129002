"""The pylon back end against Basler's camera emulator."""

import time
from dataclasses import astuple
from functools import partial

import cv2
import numpy as np
import pytest

from tests.cameras.emulated.isolation import require_own_network
from tests.cameras.pulser import Pulser, break_off, of_type, open_handles, read_until
from tests.cameras.world import Ledger
from tody.cameras.arming import preview
from tody.cameras.backends import list_cameras, open_camera
from tody.cameras.events import PulseFrame
from tody.cameras.settings import CameraSettings
from tody.cameras.stream import CameraStream
from tody.errors import TodyError
from tody.formats.pixels import to_gray, to_rgb

require_own_network()

SERIALS = ["0815-0000", "0815-0001"]
RED, GREEN, BLUE, GRAY = (200, 30, 10), (20, 180, 40), (10, 50, 220), (120, 120, 120)


def settings(**keys):
    usual = {"serial": SERIALS[0], "region": {"width": 64, "height": 48}, "exposure_s": 0.001}
    return CameraSettings(backend="pylon", **usual | keys)


def showing(folder, images):
    """The features that make the emulator play these pictures."""
    for index, image in enumerate(images):
        cv2.imwrite(str(folder / f"{index:03}.png"), image)
    return {"TestImageSelector": "Off", "ImageFileMode": "On", "ImageFilename": str(folder)}


def open_stream(**keys):
    return CameraStream("top", partial(open_camera, settings(**keys)), settings(**keys))


def test_cameras_are_listed_and_opened_by_serial():
    (report,) = list_cameras(["pylon"])
    assert [camera.serial for camera in report.cameras] == SERIALS
    region = {"x": 8, "y": 4, "width": 100, "height": 50}
    with open_camera(settings(serial=SERIALS[1], region=region, gain_db=6)) as camera:
        assert astuple(camera.info)[:7] == (100, 50, "MONO8", "Emulation", SERIALS[1], True, 0.001)
        sdk = camera._camera
        assert (sdk.OffsetX.Value, sdk.OffsetY.Value) == (8, 4)
        assert sdk.Gain.Value == pytest.approx(6, abs=0.1)
        assert len(preview(camera, 3)) == 3
        assert (sdk.TriggerMode.Value, sdk.TriggerSource.Value) == ("On", "Line1")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"serial": None}, "several pylon cameras. Set serial to one of: 0815-0000"),
        ({"gain_db": 500}, r"refuses Gain = 500.0: [^\n]* Change gain_db\.$"),
        ({"features": {"Binnning": 2}}, "no feature Binnning"),
        ({"features": {"Gamma": "high"}}, "refuses Gamma"),
        ({"trigger_line": "Line9"}, "it has: Software, Line1, Line2"),
    ],
)
def test_what_the_camera_cannot_do_is_refused(keys, message):
    with pytest.raises(TodyError, match=message):
        open_camera(settings(**keys))


def test_an_exposure_longer_than_the_period_is_refused():
    with open_stream(exposure_s=0.02) as stream, pytest.raises(TodyError, match="exposes for 20"):
        stream.arm(10_000_000)


@pytest.mark.parametrize(
    "pixel_format",
    ["RGB8", "BGR8Packed", "RAW8:RGGB", "RAW8:BGGR", "RAW8:GRBG", "RAW8:GBRG", "BayerRG12"],
)
def test_colours_come_out_as_they_went_in(tmp_path, pixel_format):
    picture = np.array([[RED, GREEN], [BLUE, GRAY]], np.uint8).repeat(24, 0).repeat(32, 1)
    features = showing(tmp_path, [picture[..., ::-1]])
    with open_camera(settings(pixel_format=pixel_format, features=features)) as camera:
        (frame,) = preview(camera, 1)
    rgb = to_rgb(frame.image, frame.pixel_format)
    np.testing.assert_allclose(rgb[12::24, 16::32], [[RED, GREEN], [BLUE, GRAY]], atol=2)


@pytest.mark.parametrize("pixel_format", ["MONO8", "MONO16", "Mono12", "Mono10"])
def test_gray_fills_its_range(tmp_path, pixel_format):
    picture = np.tile(np.arange(0, 256, 4, dtype=np.uint8), (48, 1))
    features = showing(tmp_path, [picture])
    with open_camera(settings(pixel_format=pixel_format, features=features)) as camera:
        (frame,) = preview(camera, 1)
    gray = to_gray(frame.image, frame.pixel_format)
    assert gray.itemsize == (1 if pixel_format == "MONO8" else 2)
    np.testing.assert_allclose(gray / 256 ** (gray.itemsize - 1), picture, atol=1)


def test_two_cameras_without_timestamps_follow_one_train(tmp_path):
    features = showing(tmp_path, [np.full((48, 64), index, np.uint8) for index in range(100)])
    streams = [open_stream(serial=s, trigger="software", features=features) for s in SERIALS]

    def spoil_a_frame(pulse, host_ns):
        if pulse == 10:
            sdk = streams[1].camera._camera
            sdk.ForceFailedBufferCount.Value = 1
            sdk.ForceFailedBuffer.Execute()

    healthy, spoilt = Pulser(20, 20).run(streams, spoil_a_frame, drain_s=10)
    for stream, events in zip(streams, (healthy, spoilt), strict=True):
        stream.close()
        start = int(of_type(PulseFrame, events)[0].frame.image[0, 0])
        ledger = Ledger(events, lambda frame, start=start: int(frame.image[0, 0]) - start)
        assert all(event.frame.camera_timestamp_ns is None for event in ledger.frames.values())
        assert (ledger.pulses, ledger.flagged, ledger.misnumbered) == (20, [], [])
        missed = [] if events is healthy else ["the frame was incomplete"]
        assert list(ledger.missed.values()) == missed


def test_no_frame_of_a_train_that_broke_off_reaches_the_next():
    handles = []
    with open_stream(trigger="software") as stream:
        for train in range(8):
            break_off(stream, finish=train % 2)
            # No frame is asked for in this train, so any that comes is stale.
            pulser = Pulser(50, 3)
            stream.arm(pulser.period_ns)
            pulser.first_ns = time.monotonic_ns()
            stream.start(pulser)
            assert not of_type(PulseFrame, stream.read(0.05) + stream.finish(0))
            handles.append(open_handles())
        assert len(of_type(PulseFrame, Pulser(20, 3).run([stream], drain_s=10)[0])) == 3
    assert handles[-1] - handles[1] < 4


def test_exposure_and_gain_change_while_it_runs():
    with open_stream() as stream:
        stream.arm(10_000_000)
        stream.adjust(settings(exposure_s=0.004, gain_db=3))
        with pytest.raises(TodyError, match="refuses Gain"):
            stream.adjust(settings(exposure_s=0.005, gain_db=300))
        sdk = stream.camera._camera
        assert (sdk.ExposureTime.Value, stream.info.exposure_s) == (4000, 0.004)
        assert sdk.Gain.Value == pytest.approx(3, abs=0.1)


def test_it_runs_free_at_the_rate_asked_for():
    with open_stream(trigger="free", frame_rate_hz=80) as stream:
        assert stream.info.frame_rate_hz == pytest.approx(80, rel=0.01)
        stream.arm()
        stream.start()
        events = read_until(stream, lambda events: len(events) >= 10)
    assert [event.pulse for event in events[:10]] == list(range(10))
