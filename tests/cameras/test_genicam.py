"""What neither emulator has: YUV, padded rows, and a clock that can be latched."""

import numpy as np
import pytest

from tody.cameras.camera import FoundCamera
from tody.cameras.genicam import GenICamera
from tody.cameras.settings import CameraSettings
from tody.cameras.wire_formats import WIRE_FORMATS
from tody.formats.pixels import to_rgb


@pytest.mark.parametrize(
    ("name", "row"),
    [
        # Two pixels of BT.601 red: Y = 81, U = 90, V = 240.
        ("YUV422Packed", [90, 81, 240, 81]),
        ("YUV422_8_UYVY", [90, 81, 240, 81]),
        ("YUV422_8", [81, 90, 81, 240]),
        ("YUV422_YUYV_Packed", [81, 90, 81, 240]),
        ("RGB8", [255, 0, 0] * 2),
        ("BGR8", [0, 0, 255] * 2),
    ],
)
@pytest.mark.parametrize("padding", [0, 3])
def test_red_arrives_as_red(name, row, padding):
    wire = WIRE_FORMATS[name]
    image = wire.unpack(bytes((row + [7] * padding) * 3), 2, 3, padding)
    assert image.flags.c_contiguous
    assert image.flags.writeable
    np.testing.assert_allclose(to_rgb(image, wire.pixel_format), [[[255, 0, 0]] * 2] * 3, atol=1)


def test_twelve_bits_fill_the_top_of_sixteen():
    image = WIRE_FORMATS["Mono12"].unpack(b"\xff\x0f\x01\x00", 2, 1)
    assert image.tolist() == [[0xFFF0, 0x0010]]


class OlderGigECamera(GenICamera):
    """Features under their older names, and a clock of 125 MHz."""

    _sdk_error = KeyError
    load_sdk = _begin = _take = _end = None

    def __init__(self, settings):
        self.features = {
            "Width": 64,
            "Height": 48,
            "PixelFormat": "Mono8",
            "TriggerMode": "Off",
            "TriggerSource": "Line1",
            "ExposureTimeAbs": 3000,
            "ResultingFrameRateAbs": 120,
            "GevTimestampControlLatch": None,
            "GevTimestampValue": 0,
            "GevTimestampTickFrequency": 125_000_000,
        }
        self._has, self._set = self.features.__contains__, self.features.__setitem__
        self._maximum = self.features.__getitem__
        super().__init__(settings, FoundCamera("1", "older"))

    _has = _set = _maximum = None

    def _get(self, feature):
        return str(self.features[feature])

    def _run(self, command):
        self.features["GevTimestampValue"] = {"GevTimestampControlLatch": 250_000_001}[command]

    def _choices(self, feature):
        return {"PixelFormat": ["Mono8"], "TriggerSource": ["Line1"]}.get(feature, [])

    def _release(self):
        pass


def test_older_feature_names_and_a_latched_clock_in_ticks():
    camera = OlderGigECamera(CameraSettings(backend="pylon", exposure_s=0.002))
    assert (camera.info.exposure_s, camera.info.max_rate_hz) == (0.002, 120)
    assert camera.read_clock_ns() == 2_000_000_008
    assert camera.snapshots(3) == []
