"""Keeps one camera open and set up, through every train and every time that it is lost."""

from collections.abc import Callable
from dataclasses import replace

from tody.cameras.arming import check_rate, discard_stale_frames, take_snapshots
from tody.cameras.camera import Camera, CameraLostError, Frame, is_same_camera
from tody.cameras.settings import CameraSettings
from tody.cameras.timing import CameraTiming, ClockReading, measure_timing
from tody.cameras.virtual import VirtualCamera
from tody.errors import TodyError
from tody.formats.pixels import pixel_layout

_SLOW_TRANSFER_NS = 200_000_000


class Connection:
    def __init__(
        self,
        name: str,
        open_camera: Callable[[], Camera],
        settings: CameraSettings,
        now_ns: Callable[[], int],
    ) -> None:
        self._name, self._open_camera, self._now_ns = name, open_camera, now_ns
        self._adjusted = False
        self.settings = settings
        self.period_ns = self.started_host_ns = self.clock_read_host_ns = 0
        self.timing = CameraTiming()
        self.learnt_latency_ns: int | None = None
        """From an earlier train with the same exposure."""
        self.first_reading: ClockReading | None = None
        """Of the camera's clock, just after it was started."""
        self.camera = open_camera()
        self.connected = True

    def close(self) -> None:
        self.camera.close()
        self.connected = False

    def stop(self) -> None:
        if self.connected:
            try:
                self.camera.stop()
            except CameraLostError:
                self.close()

    def reopen(self) -> None:
        """Open the same camera again, set as it was. After a TodyError it is still closed."""
        old, camera = self.camera.info, self._open_camera()
        try:
            new = camera.info
            if not is_same_camera(old, new):
                raise TodyError(
                    f"The camera found as {self._name} is not the same as before: serial "
                    f"{new.serial}, {new.width}x{new.height} {new.pixel_format}. "
                    "Set serial, region and pixel_format."
                )
            if self._adjusted:
                camera.adjust(exposure_s=self.settings.exposure_s, gain_db=self.settings.gain_db)
            # A power cut takes away an exposure that another program had set.
            if old.triggered and old.exposure_s and camera.info.exposure_s != old.exposure_s:
                camera.adjust(exposure_s=old.exposure_s)
        except BaseException:
            camera.close()
            raise
        self.camera, self.connected = camera, True

    def begin_train(self, period_ns: int) -> None:
        check_rate(self._name, self.camera.info, period_ns)
        self.period_ns = period_ns
        self.timing = CameraTiming(self.exposure_ns)
        if isinstance(self.camera, VirtualCamera):
            self.camera.begin_train(period_ns)

    @property
    def exposure_ns(self) -> int:
        return round(self.camera.info.exposure_s * 1e9)

    def start(self) -> None:
        """Measure the camera without any pulse, then let it take frames."""
        info, timing = self.camera.info, CameraTiming(self.exposure_ns)
        if info.triggered:
            shots = take_snapshots(self.camera, self.period_ns, self._now_ns)
            timing = measure_timing(shots, self.read_clock(), self.exposure_ns, self.period_ns)
        if info.software_trigger:  # Its timestamps tell when the request came, not the pulse.
            timing = timing._replace(use_timestamps=False, exposure_delays=False)
        if timing.latency_ns is None:
            stated_s = self.settings.latency_s
            stated_ns = None if stated_s is None or self._adjusted else round(stated_s * 1e9)
            timing = timing._replace(latency_ns=self.learnt_latency_ns or stated_ns)
        self.timing, self.started_host_ns = timing, self._now_ns()
        self.camera.start()
        self.first_reading = self.read_clock()

    def start_empty(self) -> None:
        """Start, and see that no frame of an earlier train is still on its way."""
        self.start()
        latency_ns = self.timing.latency_ns or self.exposure_ns + _SLOW_TRANSFER_NS
        discard_stale_frames(self._name, self.camera, latency_ns, self._now_ns)

    def check_frame(self, frame: Frame) -> None:
        """Catch the slips of a new back end that would spoil a recording unnoticed."""
        info = self.camera.info
        shape = pixel_layout(info.pixel_format).shape(info.width, info.height)
        if frame.complete and frame.image.shape != shape:
            slip = f"has the shape {frame.image.shape}, not {shape}"
        elif self.started_host_ns - 10**9 <= frame.arrival_host_ns <= self._now_ns():
            return
        else:
            slip = "has an arrival_host_ns that is not from time.monotonic_ns()"
        raise TodyError(f"The first frame of {self._name} {slip}. Tell the back end's author.")

    def read_clock(self) -> ClockReading | None:
        before_ns = self.clock_read_host_ns = self._now_ns()
        camera_ns = self.camera.read_clock_ns()
        return None if camera_ns is None else ClockReading(before_ns, camera_ns, self._now_ns())

    def adjust(self, settings: CameraSettings, on_exposure: Callable[[], None]) -> None:
        """Apply a changed exposure_s and gain_db. A TodyError changes nothing."""
        before, camera = self.settings, self.camera
        exposure_s = settings.exposure_s if settings.exposure_s != before.exposure_s else None
        gain_db = settings.gain_db if settings.gain_db != before.gain_db else None
        if exposure_s is None and gain_db is None:
            return
        if not self.connected:
            raise TodyError(f"Camera {self._name} is disconnected. Adjust it when it is back.")

        def set_exposure(exposure_s: float) -> None:
            camera.adjust(exposure_s=exposure_s)
            self.learnt_latency_ns = None
            on_exposure()

        old = camera.info
        try:
            if exposure_s is not None:
                asked = replace(old, exposure_s=exposure_s, max_rate_hz=None)
                check_rate(self._name, asked, self.period_ns)
                set_exposure(exposure_s)
                check_rate(self._name, camera.info, self.period_ns)
            if gain_db is not None:
                camera.adjust(gain_db=gain_db)
        except TodyError:
            if camera.info.exposure_s != old.exposure_s:
                set_exposure(old.exposure_s)
            raise
        self.settings, self._adjusted = settings, True
