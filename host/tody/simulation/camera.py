"""A camera that films a drawn scene, with the delays and the faults of a real one."""

import time
from collections import deque
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import cv2
import numpy as np

from tody.cameras.backends import open_camera
from tody.cameras.camera import Camera, CameraInfo, CameraLostError, Frame, Snapshot, buffer_count
from tody.cameras.settings import CameraSettings, Region
from tody.cameras.virtual import Exposure, VirtualCamera
from tody.errors import TodyError
from tody.formats.pixels import Image, pixel_layout
from tody.simulation.scene import Scene, demo_scene

LED = Region(x=8, y=8, width=12, height=12)
"""Where the LED is in the image: black when off and white when on."""
_MARK_BYTES = 4
_LAST_FRAME_ID = 65_535


@dataclass(frozen=True)
class CameraFaults:
    """What goes wrong, by pulse, and what the camera cannot do."""

    ignored: Container[int] = ()
    """Pulses that expose nothing and leave no gap in the ids."""
    lost: Container[int] = ()
    """Pulses whose frame never arrives, which leaves a gap in the ids."""
    incomplete: Container[int] = ()
    repeated_id: Container[int] = ()
    """Pulses whose frame has the id of the one before."""
    sent_twice: Container[int] = ()
    stalls_s: Mapping[int, float] = field(default_factory=dict)
    """How late a pulse's frame comes. Those behind it follow in a burst."""
    stale_frames: int = 0
    """Frames of an earlier run that come out when the camera starts."""
    first_id: int | None = 1
    """Ids wrap from 65535 to 1. None gives frames no id."""
    timestamps: bool = True
    clock_readable: bool = True
    clock_error_ppm: float = 0.0
    takes_snapshots: bool = True


class SyntheticCamera(VirtualCamera):
    """Shows the scene as it is at scene_time_s(). The object outlives close() and unplug().

    With `marked`, each image begins with the true number of its pulse: see marked_pulse().
    """

    def __init__(
        self,
        settings: CameraSettings,
        scene: Scene | None = None,
        faults: CameraFaults | None = None,
        *,
        marked: bool = False,
    ) -> None:
        wanted = settings.scene
        self.scene = scene or demo_scene(wanted.width, wanted.height, wanted.animals, wanted.seed)
        self.faults = faults or CameraFaults()
        self._marked = marked
        self._plugged_in = True
        self._lost = False
        self._clock_zero_host_ns = time.monotonic_ns()
        self._led_switches: deque[tuple[int, bool]] = deque(maxlen=1024)
        self._led_on: bool | None = None
        deep = self.scene.render(0).dtype == np.uint16
        layout = pixel_layout(settings.pixel_format or ("MONO16" if deep else "MONO8"))
        if layout.dtype.kind != "u" or layout.channels > 3 or self.scene.width % layout.width_step:
            raise TodyError(
                f"The synthetic camera cannot give {layout.name} at a width of {self.scene.width}. "
                "Use MONO8, MONO16, RGB8, a Bayer mosaic, or YUV422 at an even width."
            )
        self._layout = layout
        picture = (self.scene.width, self.scene.height, layout.name)
        whole = CameraInfo(*picture, model="synthetic", serial="0", triggered=settings.triggered)
        super().__init__(settings, whole)
        self._stored_count = wanted.stored_frames and buffer_count(whole, wanted.stored_frames)
        self._stored: list[Image] = []

    def open(self) -> Self:
        """The function that CameraStream opens and reopens this camera with."""
        if not self._plugged_in:
            raise CameraLostError("The synthetic camera is unplugged.")
        self._lost = False
        return self

    def unplug(self) -> None:
        """Lose the frames on their way. Any thread may call it."""
        with self._changed:
            self._plugged_in, self._lost, self._running = False, True, False
            self._on_the_way.clear()
            self._changed.notify()

    def replug(self) -> None:
        """Come back as after a power cut, with ids and clock starting afresh."""
        with self._changed:
            self._frames_taken, self._clock_zero_host_ns = 0, time.monotonic_ns()
            self._plugged_in = True

    def set_led(self, on: bool, host_ns: int) -> None:
        """Switch the LED for exposures that end from then on. The first call makes it appear."""
        self._led_switches.append((host_ns, on))

    def scene_time_s(self, pulse: int) -> float:
        """The moment of the scene that a pulse's frame shows."""
        return self._step_of(pulse) * self._period_ns / 1e9

    def begin_train(self, period_ns: int) -> None:
        super().begin_train(period_ns)
        self._stored = []

    def start(self) -> None:
        self._check_plugged_in()
        if self._stored_count and not self._stored:
            self._stored = [self._draw(step) for step in range(self._stored_count)]
        self._prepare(self._triggers)
        with self._changed:
            for age in range(self.faults.stale_frames, 0, -1):
                self._expose(-age, time.monotonic_ns() - age * self._period_ns - self._latency_ns)
        super().start()

    def snapshots(self, count: int) -> list[Snapshot]:
        return super().snapshots(count) if self.faults.takes_snapshots else []

    def preview(self, count: int) -> list[Frame]:
        """Moments of the scene far enough apart to show the floor under every animal."""
        images = (self._crop(self._film(0.7 * index)) for index in range(count))
        return [Frame(image, self.info.pixel_format, time.monotonic_ns()) for image in images]

    def read_clock_ns(self) -> int | None:
        return super().read_clock_ns() if self.faults.clock_readable else None

    def _check_plugged_in(self) -> None:
        if self._lost:
            raise CameraLostError("It was unplugged.")

    def _next_due(self, now_ns: int, give_up_ns: int) -> tuple[int, int]:
        self._check_plugged_in()
        return super()._next_due(now_ns, give_up_ns)

    def _expose(self, picture: int, host_ns: int) -> None:
        faults = self.faults
        if picture in faults.ignored:
            return
        self._frames_taken += picture not in faults.repeated_id
        if picture in faults.lost:
            return
        frame_id = None
        if faults.first_id is not None:
            frame_id = (faults.first_id + self._frames_taken - 2) % _LAST_FRAME_ID + 1
        due_ns = host_ns + self._latency_ns + round(faults.stalls_s.get(picture, 0) * 1e9)
        complete = picture not in faults.incomplete
        for _ in range(2 if picture in faults.sent_twice else 1):
            self._send(Exposure(picture, host_ns, due_ns, frame_id, self._stamp(host_ns), complete))

    def _stamp(self, host_ns: int) -> int | None:
        if not self.faults.timestamps:
            return None
        return round((host_ns - self._clock_zero_host_ns) * (1 + self.faults.clock_error_ppm / 1e6))

    def _draw(self, picture: int) -> Image:
        if self._stored:
            return self._stored[self._step_of(picture)].copy()
        return self._film(self.scene_time_s(picture))

    def _step_of(self, pulse: int) -> int:
        if self._stored_count is None:
            return pulse
        last = self._stored_count - 1
        return last - abs(pulse % (2 * last) - last)

    def _film(self, time_s: float) -> Image:
        gray, layout = self.scene.render(time_s), self._layout
        if gray.dtype != layout.dtype:
            widen = gray.dtype == np.uint8
            gray = gray * np.uint16(257) if widen else (gray >> 8).astype(np.uint8)
        if layout.channels == 1:  # A gray scene looks the same through every colour of a mosaic.
            return gray
        rgb = cv2.cvtColor(gray, cv2.COLOR_GRAY2RGB)
        return rgb if layout.channels == 3 else cv2.cvtColor(rgb, cv2.COLOR_RGB2YUV_UYVY)

    def _develop(self, exposure: Exposure) -> Image:
        image, switches = super()._develop(exposure), self._led_switches
        while switches and switches[0][0] <= exposure.host_ns + self.info.exposure_s * 1e9:
            self._led_on = switches.popleft()[1]
        if self._led_on is not None or switches:
            lamp = image[LED.y : LED.y + LED.height, LED.x : LED.x + LED.width]
            lamp[:] = np.iinfo(image.dtype).max if self._led_on else 0
            if self._layout.name == "YUV422":
                lamp[..., 0] = 128
        if self._marked:
            mark = exposure.picture.to_bytes(_MARK_BYTES, "little", signed=True)
            image.reshape(-1)[:_MARK_BYTES] = list(mark)
        return image


def marked_pulse(image: Image) -> int:
    """The pulse that truly exposed an image of a marked camera; negative for a stale frame."""
    return int.from_bytes(bytes(image.reshape(-1)[:_MARK_BYTES].tolist()), "little", signed=True)


def camera_opener(settings: CameraSettings) -> Callable[[], Camera]:
    """What CameraStream needs to open a camera of any back end, the synthetic one included."""
    if settings.backend == "synthetic":
        return SyntheticCamera(settings).open
    return partial(open_camera, settings)
