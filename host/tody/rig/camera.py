"""A camera on this computer, with its detector."""

from collections.abc import Callable
from dataclasses import asdict
from typing import TypeVar

from tody.cameras.camera import Camera, Frame
from tody.cameras.stream import CameraStream
from tody.control import CameraView
from tody.errors import TodyError, blaming
from tody.formats.pixels import Image
from tody.rig.config import RigConfig
from tody.rig.pipeline import Pipeline, image_for
from tody.rig.settings import RigCameraSettings
from tody.rig.sighting import BackgroundAction, DetectorImage, RunContext, Sighting
from tody.simulation.camera import camera_opener
from tody.vision import Detector, make_detector
from tody.vision.background import BackgroundDetector

_PREVIEW_FRAMES = 40
# For sizing buffers and time constants when a free-running camera does not tell its rate.
_ASSUMED_RATE_HZ = 30.0

Result = TypeVar("Result")


class LocalCamera:
    def __init__(
        self, name: str, config: RigConfig, opener: Callable[[], Camera] | None = None
    ) -> None:
        self.name = name
        self.detector: Detector | None = None
        self._settings = settings = config.settings.cameras[name]
        self._detects = config.detects(name)
        self._animals = sum(not each.markers for each in config.objects_of(name).values())
        self._pipeline: Pipeline | None = None
        with blaming(f"cameras.{name}"):
            self._stream = CameraStream(name, opener or camera_opener(settings), settings)
        self.info = info = self._stream.info
        trigger = config.settings.trigger
        own_rate_hz = info.frame_rate_hz or _ASSUMED_RATE_HZ
        self._rate_hz = trigger.rate_hz if trigger and info.triggered else own_rate_hz
        self.view = CameraView(info.width, info.height, 1 / self._rate_hz)

    def prime(self) -> None:
        """Compile the detector and let it see the scene, which must be done before arming."""
        if not self._detects:
            return
        with blaming(f"cameras.{self.name}.detector"):
            self.detector = detector = make_detector(
                self._settings.detector,
                self.info.width,
                self.info.height,
                animals=self._animals or None,
                frame_rate_hz=self._rate_hz,
            )
            frames = self._stream.preview(_PREVIEW_FRAMES)
            detector.prime([image_for(detector, frame) for frame in frames])

    def describe(self) -> dict[str, object]:
        return {
            **asdict(self.info),
            "backend": self._settings.backend,
            "detector": self.detector.choices if self.detector else None,
        }

    def prepare(self, context: RunContext, on_sighting: Callable[[Sighting], None]) -> Pipeline:
        period_ns = round(1e9 / self._rate_hz) if self.info.triggered else None
        self._stream.arm(period_ns, context.first_pulse)
        if self.detector and self.detector.choices.get("assumed_animals"):
            context.warn(
                f"Camera {self.name}: something that has not moved yet was taken for an animal. If "
                "the arena is empty, take the background, or set find_still_animals = false."
            )
        with blaming(f"cameras.{self.name}"):
            self._pipeline = Pipeline(
                self._stream, self.detector, self._settings, self._rate_hz, context, on_sighting
            )
        return self._pipeline

    def latest_frame(self) -> tuple[int, Frame] | None:
        return self._pipeline.latest if self._pipeline else None

    def detector_image(self, kind: DetectorImage) -> Image | None:
        detector, latest = self.detector, self.latest_frame()
        if detector is None or latest is None:
            return None
        # These only read the detector, so they need not hold up the camera's thread.
        if kind == "background":
            return detector.background
        return detector.foreground(image_for(detector, latest[1]))

    def background(self, action: BackgroundAction) -> None:
        detector, latest = self.detector, self.latest_frame()
        if not isinstance(detector, BackgroundDetector):
            raise TodyError(f"Camera {self.name} has no detector that keeps a background.")
        if action == "clear":
            self._between_frames(detector.clear_background)
        elif action != "take":
            self._between_frames(lambda: detector.freeze_background(action == "freeze"))
        elif latest is None:
            raise TodyError(f"Camera {self.name} has no frame yet. Check its trigger.")
        else:
            self._between_frames(lambda: detector.take_background(image_for(detector, latest[1])))

    def adjust(self, settings: RigCameraSettings) -> None:
        def apply(new: RigCameraSettings, old: RigCameraSettings) -> None:
            if (new.exposure_s, new.gain_db) != (old.exposure_s, old.gain_db):
                self._stream.adjust(new)
            if self.detector and new.detector != old.detector:
                self.detector.reconfigure(new.detector)

        def apply_or_undo() -> None:
            try:
                apply(settings, self._settings)
            except TodyError:
                apply(self._settings, settings)
                raise

        with blaming(f"cameras.{self.name}"):
            self._between_frames(apply_or_undo)
        self._settings, self.info = settings, self._stream.info

    def close(self) -> None:
        self._stream.close()

    def _between_frames(self, task: Callable[[], Result]) -> Result:
        return self._pipeline.between_frames(task) if self._pipeline else task()
