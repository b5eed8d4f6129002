"""What GenICam cameras share, whichever SDK reaches them."""

import queue
import threading
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from tody.cameras.camera import (
    Camera,
    CameraInfo,
    CameraLostError,
    FoundCamera,
    Frame,
    Snapshot,
    buffer_count,
)
from tody.cameras.settings import CameraSettings, Region
from tody.cameras.wire_formats import WIRE_FORMATS
from tody.errors import TodyError
from tody.formats.pixels import pixel_layout

Value = bool | int | float | str
_MAX_WAITING_TRIGGERS = 16
_SNAPSHOT_TIMEOUT_S = 2.0
# Each pair is the standard name and the one that older GigE cameras have.
_EXPOSURE_US = ("ExposureTime", "ExposureTimeAbs")
_RATE_HZ = ("AcquisitionFrameRate", "AcquisitionFrameRateAbs")
_RESULTING_RATE_HZ = ("ResultingFrameRate", "ResultingFrameRateAbs")
_LATCHES = {
    "TimestampLatch": "TimestampLatchValue",
    "GevTimestampControlLatch": "GevTimestampValue",
}


class GenICamera(Camera):
    """Sets a camera up through its features. A subclass supplies the calls of one SDK."""

    _sdk_error: type[Exception]

    @staticmethod
    @abstractmethod
    def load_sdk() -> tuple[Any, Any]:
        """Import it, or raise TodyError that says what to install."""

    @abstractmethod
    def _has(self, feature: str) -> bool: ...

    @abstractmethod
    def _get(self, feature: str) -> str: ...

    @abstractmethod
    def _set(self, feature: str, value: Value) -> None: ...

    @abstractmethod
    def _run(self, command: str) -> None: ...

    @abstractmethod
    def _choices(self, feature: str) -> list[str]: ...

    @abstractmethod
    def _maximum(self, feature: str) -> int: ...

    @abstractmethod
    def _begin(self, buffers: int) -> None:
        """Start acquisition into empty buffers."""

    @abstractmethod
    def _take(self, timeout_s: float) -> Frame | None: ...

    @abstractmethod
    def _end(self) -> None: ...

    @abstractmethod
    def _release(self) -> None: ...

    def _describe(self, error: Exception) -> str:
        return str(error)

    def _await_trigger_ready(self) -> None:
        """Wait until a software trigger will be taken, where the SDK can tell."""

    def __init__(self, settings: CameraSettings, found: FoundCamera) -> None:
        self._settings, self._found = settings, found
        self._source = "Software" if settings.trigger == "software" else settings.trigger_line
        self._running = False
        self._triggers: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._trigger_thread: threading.Thread | None = None
        try:
            with self._talking():
                self._set_up()
        except BaseException:
            self.close()
            raise

    def start(self) -> None:
        with self._talking():
            self._begin(buffer_count(self.info, self._settings.buffer_frames))
        self._running = True
        if self.info.software_trigger:
            # A request takes a round trip, which the caller of trigger() must not wait for.
            self._triggers = queue.SimpleQueue()
            self._trigger_thread = threading.Thread(target=self._send_triggers, daemon=True)
            self._trigger_thread.start()

    def grab(self, timeout_s: float) -> Frame | None:
        try:
            return self._take(timeout_s)
        except self._sdk_error as error:
            raise self._lost(error) from error

    def stop(self) -> None:
        running, self._running = self._running, False
        if self._trigger_thread:
            self._triggers.put(False)
            self._trigger_thread.join()
            self._trigger_thread = None
        if running:
            with self._talking():
                self._end()

    def close(self) -> None:
        with suppress(CameraLostError):
            self.stop()
        with suppress(self._sdk_error):
            self._release()

    def trigger(self, host_ns: int) -> None:
        # A trigger that is left out here shows as a missed pulse.
        if self._trigger_thread and self._triggers.qsize() < _MAX_WAITING_TRIGGERS:
            self._triggers.put(True)

    def snapshots(self, count: int) -> list[Snapshot]:
        shots = []
        with self._talking():
            if "Software" not in self._choices("TriggerSource"):
                return []
            self._set("TriggerSource", "Software")
            self._begin(buffers=4)
            self._running = True
            for _ in range(count):
                while self._take(0):  # A frame that was not asked for would spoil the timing.
                    pass
                self._await_trigger_ready()
                asked_ns = time.monotonic_ns()
                self._run("TriggerSoftware")
                if (frame := self._take(_SNAPSHOT_TIMEOUT_S + self.info.exposure_s)) is None:
                    break
                shots.append((frame, asked_ns))
            self.stop()
            self._set("TriggerSource", self._source)
        return shots

    def adjust(self, *, exposure_s: float | None = None, gain_db: float | None = None) -> None:
        with self._talking():
            self._set_exposure_and_gain(exposure_s, gain_db)
            self._read_info()

    def read_clock_ns(self) -> int | None:
        if self._latch is None:
            return None
        with self._talking():
            self._run(self._latch)
            return self._ticks_to_ns(int(self._get(_LATCHES[self._latch])))

    def _ticks_to_ns(self, ticks: int) -> int | None:
        """A camera without a clock gives zero."""
        return ticks * 1_000_000_000 // self._tick_hz if ticks else None

    def _whole_frame(
        self, data: bytes, padding: int, arrival_ns: int, frame_id: int | None, stamp_ns: int | None
    ) -> Frame:
        info = self.info
        return Frame(
            self._wire_format.unpack(data, info.width, info.height, padding),
            info.pixel_format,
            arrival_ns,
            camera_frame_id=frame_id,
            camera_timestamp_ns=stamp_ns,
        )

    def _incomplete_frame(self, arrival_host_ns: int) -> Frame:
        # Its id and timestamp may be left over from the buffer's last use.
        layout = pixel_layout(self.info.pixel_format)
        image = np.zeros(layout.shape(self.info.width, self.info.height), layout.dtype)
        return Frame(image, layout.name, arrival_host_ns, complete=False)

    def _send_triggers(self) -> None:
        while self._triggers.get() and self._running:
            with suppress(self._sdk_error):  # A lost camera is noticed by grab().
                self._await_trigger_ready()
                self._run("TriggerSoftware")

    def _lost(self, error: Exception) -> CameraLostError:
        return CameraLostError(f"Serial {self._found.serial} failed: {self._describe(error)}.")

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except self._sdk_error as error:
            raise self._lost(error) from error

    def _set_up(self) -> None:
        settings = self._settings
        self._prefer("AcquisitionMode", "Continuous")
        self._prefer("ExposureMode", "Timed")
        self._set_trigger()
        self._demand(
            "pixel_format", ("PixelFormat",), self._choose_wire_format(settings.pixel_format)
        )
        for feature, value in settings.features.items():  # Binning changes what regions there are.
            self._demand("features", (feature,), value)
        self._set_region()
        if settings.triggered:
            self._prefer("ExposureAuto", "Off")
        self._set_exposure_and_gain(settings.exposure_s, settings.gain_db)
        if not settings.triggered and settings.frame_rate_hz is not None:
            self._prefer("AcquisitionFrameRateEnable", True)
            self._demand("frame_rate_hz", _RATE_HZ, settings.frame_rate_hz)
        self._wire_format = WIRE_FORMATS[self._choose_wire_format(None)]
        self._latch = next((latch for latch in _LATCHES if self._has(latch)), None)
        self._tick_hz = round(self._number(("GevTimestampTickFrequency",)) or 1e9)
        self._read_info()

    def _set_exposure_and_gain(self, exposure_s: float | None, gain_db: float | None) -> None:
        if exposure_s is not None:
            self._prefer("ExposureAuto", "Off")
            self._demand("exposure_s", _EXPOSURE_US, round(exposure_s * 1e6, 3))
        if gain_db is not None:
            self._prefer("GainAuto", "Off")
            self._demand("gain_db", ("Gain", "GainAbs"), gain_db)

    def _read_info(self) -> None:
        settings, resulting_hz = self._settings, self._number(_RESULTING_RATE_HZ)
        self.info = CameraInfo(
            int(self._get("Width")),
            int(self._get("Height")),
            self._wire_format.pixel_format,
            model=self._found.model,
            serial=self._found.serial,
            triggered=settings.triggered,
            exposure_s=(self._number(_EXPOSURE_US) or 0) / 1e6,
            frame_rate_hz=None if settings.triggered else resulting_hz or self._number(_RATE_HZ),
            max_rate_hz=resulting_hz or None,
            software_trigger=settings.trigger == "software",
        )

    def _set_trigger(self) -> None:
        # Another program may have left the camera waiting for a trigger of another kind.
        for selector in self._choices("TriggerSelector"):
            self._prefer("TriggerSelector", selector)
            self._prefer("TriggerMode", "Off")
        if not self._settings.triggered:
            return
        self._prefer("AcquisitionFrameRateEnable", False)
        self._prefer("TriggerSelector", "FrameStart")
        self._prefer("TriggerDelay", 0.0)
        self._demand("trigger", ("TriggerMode",), "On")
        if self._source == "Software":
            self._demand("trigger", ("TriggerSource",), self._source)
            return
        self._source = self._demand("trigger_line", ("TriggerSource",), self._source)
        edge = f"{self._settings.trigger_edge.title()}Edge"
        if self._has("TriggerActivation") or edge != "RisingEdge":
            self._demand("trigger_edge", ("TriggerActivation",), edge)

    def _choose_wire_format(self, pixel_format: str | None) -> str:
        choices, present = self._choices("PixelFormat"), self._get("PixelFormat")
        usable = {name: wire.pixel_format for name, wire in WIRE_FORMATS.items() if name in choices}
        if pixel_format is None and present in usable:
            return present
        for name, usable_format in usable.items():
            if pixel_format and pixel_format.upper() in (usable_format, name.upper()):
                return name
        raise TodyError(
            f"Camera {self._found.serial} cannot give Tody the pixel format "
            f"{pixel_format or present}. Set pixel_format to one of: "
            f"{', '.join(dict.fromkeys(usable.values()))}."
        )

    def _set_region(self) -> None:
        self._prefer("OffsetX", 0)
        self._prefer("OffsetY", 0)
        width, height = self._maximum("Width"), self._maximum("Height")
        region = self._settings.region or Region.model_construct(width=width, height=height)
        if region.x + region.width > width or region.y + region.height > height:
            raise TodyError(
                f"The region reaches outside the {width}x{height} sensor of camera "
                f"{self._found.serial}. Make it smaller."
            )
        sizes = {"Width": region.width, "Height": region.height}
        offsets = {"OffsetX": region.x, "OffsetY": region.y}
        for feature, value in (sizes | offsets).items():
            if value and (taken := self._demand("region", (feature,), value)) != str(value):
                raise TodyError(
                    f"Camera {self._found.serial} made {feature} {taken}, not {value}. "
                    "Change the region to what it can do."
                )

    def _number(self, names: Sequence[str]) -> float | None:
        return next((float(self._get(name)) for name in names if self._has(name)), None)

    def _prefer(self, feature: str, value: Value) -> None:
        """Set a feature that not every camera has, or lets be changed."""
        with suppress(self._sdk_error):
            if self._has(feature):
                self._set(feature, value)

    def _demand(self, key: str, names: Sequence[str], value: Value) -> str:
        """Set the first of these features that exists, and return what it then is."""
        camera = f"Camera {self._found.serial}"
        feature = next(filter(self._has, names), None)
        if feature is None:
            raise TodyError(
                f"{camera} has no feature {names[0]}, which {key} needs. "
                "Remove it, or put the camera's own name for it under features."
            )
        if choices := self._choices(feature):
            matching = [choice for choice in choices if choice.lower() == str(value).lower()]
            if not matching:
                raise TodyError(
                    f"{camera} has no {feature} {value}. "
                    f"Change {key}; it has: {', '.join(choices)}."
                )
            value = matching[0]
        try:
            self._set(feature, value)
        except self._sdk_error as error:
            raise TodyError(
                f"{camera} refuses {feature} = {value}: {self._describe(error)}. Change {key}."
            ) from error
        return self._get(feature)
