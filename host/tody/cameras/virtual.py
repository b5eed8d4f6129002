"""What cameras that exist only in software share: they are told of each pulse, and answer it."""

import threading
import time
from abc import abstractmethod
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from tody.cameras.camera import Camera, CameraInfo, Frame, Snapshot, buffer_count
from tody.cameras.settings import CameraSettings, Region
from tody.errors import TodyError
from tody.formats.pixels import Image, pixel_layout

_DEFAULT_RATE_HZ = 30.0
# All cameras of a rig deliver at once. Making the next picture waits until their frames are dealt
# with, so that it does not take the interpreter from them.
_MAX_REST_NS = 3_000_000


class Exposure(NamedTuple):
    """A frame on its way to the host."""

    picture: int
    host_ns: int
    due_host_ns: int
    frame_id: int | None
    timestamp_ns: int | None
    complete: bool = True


class VirtualCamera(Camera):
    """Answers trigger i with picture i. It has no thread: grab() makes pictures while it waits."""

    def __init__(self, settings: CameraSettings, info: CameraInfo) -> None:
        region = checked_region(settings.region, info)
        rate_hz = settings.frame_rate_hz or info.frame_rate_hz
        self.info = replace(
            info,
            width=region.width,
            height=region.height,
            exposure_s=settings.exposure_s or 0.0,
            frame_rate_hz=rate_hz if settings.triggered else rate_hz or _DEFAULT_RATE_HZ,
            wired=False,
        )
        self._window = (
            slice(region.y, region.y + region.height),
            slice(region.x, region.x + region.width),
        )
        self._cropped = (region.width, region.height) != (info.width, info.height)
        self._period_ns = round(1e9 / (rate_hz or _DEFAULT_RATE_HZ))
        self._latency_ns = round((self.info.exposure_s + settings.transfer_s) * 1e9)
        self._buffers = buffer_count(self.info, settings.buffer_frames)
        self._changed = threading.Condition(threading.Lock())
        self._on_the_way: deque[Exposure] = deque()
        self._running = False
        self._triggers = self._frames_taken = 0
        self._own_trigger_host_ns = self._rest_until_host_ns = 0
        self._ready: tuple[int, Image] | None = None

    @abstractmethod
    def _draw(self, picture: int) -> Image:
        """A new, whole picture. The numbers mostly come in order."""

    @abstractmethod
    def preview(self, count: int) -> list[Frame]:
        """Up to `count` pictures from moments that are far apart."""

    def adjust(self, *, exposure_s: float | None = None, gain_db: float | None = None) -> None:
        if gain_db is not None:
            raise TodyError(f"A {self.info.model} camera has no gain. Remove gain_db.")
        if exposure_s is not None:
            self._latency_ns += round((exposure_s - self.info.exposure_s) * 1e9)
            self.info = replace(self.info, exposure_s=exposure_s)

    def begin_train(self, period_ns: int) -> None:
        """Be told that the next trigger is pulse 0."""
        with self._changed:
            self._period_ns, self._triggers, self._ready = period_ns, 0, None

    def start(self) -> None:
        self._prepare(self._triggers)
        with self._changed:
            self._running = True
            self._own_trigger_host_ns = time.monotonic_ns()

    def stop(self) -> None:
        with self._changed:
            self._running = False
            self._on_the_way.clear()

    def close(self) -> None:
        self.stop()

    def trigger(self, host_ns: int) -> None:
        if self.info.triggered:
            with self._changed:
                self._take_trigger(host_ns)
                self._changed.notify()

    def read_clock_ns(self) -> int | None:
        return self._stamp(time.monotonic_ns())

    def snapshots(self, count: int) -> list[Snapshot]:
        image, pixel_format, shots = self._crop(self._draw(0)), self.info.pixel_format, []
        for _ in range(count):
            asked_ns = time.monotonic_ns()
            time.sleep(self._latency_ns / 1e9)
            stamp_ns, now_ns = self._stamp(asked_ns), time.monotonic_ns()
            frame = Frame(image.copy(), pixel_format, now_ns, camera_timestamp_ns=stamp_ns)
            shots.append((frame, asked_ns))
        return shots

    def grab(self, timeout_s: float) -> Frame | None:
        give_up_ns = time.monotonic_ns() + int(timeout_s * 1e9)
        while True:
            with self._changed:
                now_ns = time.monotonic_ns()
                picture, due_ns = self._next_due(now_ns, give_up_ns)
                if self._on_the_way and due_ns <= now_ns:
                    exposure = self._on_the_way.popleft()
                    break
                if now_ns >= give_up_ns:
                    return None
                ready = self._ready is not None and self._ready[0] == picture
                if ready or now_ns < self._rest_until_host_ns:
                    wake_ns = give_up_ns if ready else self._rest_until_host_ns
                    self._changed.wait((min(due_ns, wake_ns, give_up_ns) - now_ns) / 1e9)
                    continue
            self._prepare(picture)
        return self._deliver(exposure)

    def _next_due(self, now_ns: int, give_up_ns: int) -> tuple[int, int]:
        """The next picture, and when to look for it. The lock is held."""
        if self._running and not self.info.triggered:
            while self._own_trigger_host_ns <= now_ns:
                self._take_trigger(self._own_trigger_host_ns)
                self._own_trigger_host_ns += self._period_ns
            give_up_ns = self._own_trigger_host_ns
        if self._on_the_way:
            return self._on_the_way[0].picture, self._on_the_way[0].due_host_ns
        return self._triggers, give_up_ns

    def _take_trigger(self, host_ns: int) -> None:
        if self._running:
            self._expose(self._triggers, host_ns)
        self._triggers += 1

    def _expose(self, picture: int, host_ns: int) -> None:
        """Send a frame on its way. The lock is held."""
        self._frames_taken += 1
        due_ns, stamp_ns = host_ns + self._latency_ns, self._stamp(host_ns)
        self._send(Exposure(picture, host_ns, due_ns, self._frames_taken, stamp_ns))

    def _send(self, exposure: Exposure) -> None:
        if len(self._on_the_way) < self._buffers:
            self._on_the_way.append(exposure)

    def _stamp(self, host_ns: int) -> int | None:
        return host_ns

    def _prepare(self, picture: int) -> Image:
        if self._ready is None or self._ready[0] != picture:
            self._ready = (picture, self._crop(self._draw(picture)))
        return self._ready[1]

    def _crop(self, image: Image) -> Image:
        return image[self._window].copy() if self._cropped else image

    def _develop(self, exposure: Exposure) -> Image:
        image, self._ready = self._prepare(exposure.picture), None
        return image

    def _deliver(self, exposure: Exposure) -> Frame:
        image = self._develop(exposure)
        rest_ns = min(self._period_ns * 2 // 5, _MAX_REST_NS)
        self._rest_until_host_ns = time.monotonic_ns() + rest_ns
        return Frame(
            image,
            self.info.pixel_format,
            time.monotonic_ns(),
            camera_frame_id=exposure.frame_id,
            camera_timestamp_ns=exposure.timestamp_ns,
            complete=exposure.complete,
        )


def checked_region(region: Region | None, info: CameraInfo) -> Region:
    """The region to cut from whole pictures, if it fits them and keeps their pixel format."""
    if region is None:
        return Region.model_construct(x=0, y=0, width=info.width, height=info.height)
    if region.x + region.width > info.width or region.y + region.height > info.height:
        raise TodyError(
            f"The region reaches outside the {info.width}x{info.height} picture. Make it smaller."
        )
    layout = pixel_layout(info.pixel_format)
    step_x, step_y = (2, 2) if layout.mosaic else (layout.width_step, 1)
    if region.x % step_x or region.width % step_x or region.y % step_y or layout.name == "YUV411":
        raise TodyError(
            f"This region would mix up the colours of {layout.name}. "
            'Use even numbers, or set pixel_format = "RGB8".'
        )
    return region
