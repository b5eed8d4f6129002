"""One camera's thread: frame, detections, decision, and only then the recording."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from tody.cameras.camera import Frame
from tody.cameras.events import CameraEvent, MissedPulses, PulseFrame, Verdict
from tody.cameras.stream import CameraStream
from tody.errors import TodyError
from tody.formats.pixels import Image, to_gray, to_rgb
from tody.recording import schema
from tody.recording.movie_recorder import FrameSource, MovieRecorder
from tody.recording.recorder import Table, as_bytes
from tody.rig.settings import RigCameraSettings
from tody.rig.sighting import FrameCounts, RunContext, Sighting
from tody.rig.timebase import PulseTrain
from tody.vision import Detector, crop_around

_READ_TIMEOUT_S = 0.05
_TASK_TIMEOUT_S = 10.0
_HUNG_AFTER_S = 20.0
_MAX_TASKS = 16
# Unlit frames closer together than this are one spell, with one warning.
_UNLIT_APART_S = 60.0

Result = TypeVar("Result")


def image_for(detector: Detector, frame: Frame) -> Image:
    if detector.wants_colour:
        return to_rgb(frame.image, frame.pixel_format)
    if frame.pixel_format == "MONO8":
        return frame.image
    return to_gray(frame.image, frame.pixel_format)


class Pipeline:
    """The CameraRun of a camera on this computer."""

    def __init__(
        self,
        stream: CameraStream,
        detector: Detector | None,
        settings: RigCameraSettings,
        rate_hz: float,
        context: RunContext,
        on_sighting: Callable[[Sighting], None],
    ) -> None:
        self.fault: str | None = None
        self.latest: tuple[int, Frame] | None = None
        self._stream, self._detector, self._crop_px = stream, detector, settings.crop_px
        self._context, self._on_sighting = context, on_sighting
        self._counts = FrameCounts()
        self._train: PulseTrain | None = None
        self._finishing = False
        self._unlit_frames, self._unlit_s = detector.unlit_frames if detector else 0, -math.inf
        self._tasks: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._thread = threading.Thread(target=self._run, name=stream.name, daemon=True)
        info, recorder, group = stream.info, context.recorder, f"cameras/{stream.name}"
        self._exposed_by_pulse = info.triggered and not info.software_trigger
        self._frames = recorder.table(f"{group}/frames", schema.FRAMES)
        self._verdicts = recorder.table(f"{group}/verdicts", schema.VERDICTS)
        self._detections = recorder.table(f"{group}/detections", schema.DETECTIONS)
        self._crops: Table | None = None
        self._movie: MovieRecorder | None = None
        if settings.movie.format != "none" and recorder.stores:
            source = FrameSource(stream.name, info.width, info.height, info.pixel_format, rate_hz)
            self._movie = MovieRecorder(source, settings.movie, recorder, context.warn)

    def counts(self) -> FrameCounts:
        unstored = self._movie.lost if self._movie else 0
        return replace(self._counts, unstored=unstored, connected=self._stream.connected)

    def discard(self) -> None:
        if self._movie:
            self._movie.discard()

    def start(self, train: PulseTrain | None) -> None:
        self._train = train if self._stream.info.triggered else None
        self._thread.start()

    def trigger(self, host_ns: int) -> None:
        self._stream.trigger(host_ns)

    def start_movie(self, time_s: float) -> None:
        if self._movie:
            self._movie.start_at(time_s)

    def between_frames(self, task: Callable[[], Result]) -> Result:
        """Run a task on the camera's thread, which alone may change the camera or detector."""
        future: Future[Result] = Future()
        if self._thread.is_alive() and len(self._tasks) < _MAX_TASKS:
            self._tasks.append((task, future))
            give_up_s = time.monotonic() + _TASK_TIMEOUT_S
            while self._thread.is_alive() and time.monotonic() < give_up_s:
                if wait([future], _READ_TIMEOUT_S).done:
                    break
            if not future.cancel():
                return future.result()
        raise TodyError(f"Camera {self._stream.name} is busy, or between two runs. Try again.")

    def finish(self) -> None:
        self._finishing = True

    def join(self) -> None:
        frames = -1
        while self._thread.is_alive() and self._counts.frames > frames:
            frames = self._counts.frames
            self._thread.join(_HUNG_AFTER_S)
        if self._thread.is_alive():
            self.fault = f"Camera {self._stream.name} stopped answering. Unplug it and try again."

    def close(self) -> None:
        if self.fault and self._train and self._train.pulses:
            fated = self._counts.frames + self._counts.missing
            self._verdict(fated, self._train.pulses, schema.Verdict.NO_FRAME, self.fault)
        if self._movie:
            self._movie.close()

    def _run(self) -> None:
        stream = self._stream
        try:
            stream.start(self._train)
            while not self._finishing:
                self._take(stream.read(_READ_TIMEOUT_S))
                while self._tasks:
                    _fulfil(*self._tasks.popleft())
            self._take(stream.finish())
        except Exception as error:  # The run must end safe and sealed, whatever went wrong.
            cause = str(error) if isinstance(error, TodyError) else f"{error!r}. Please report it."
            self.fault = f"Camera {stream.name} failed: {cause}"
        if stream.stray_frames:
            reason = "frames that no pulse exposed"
            self._context.recorder.loss(f"camera {stream.name}", stream.stray_frames, reason)
            stream.stray_frames = 0

    def _take(self, events: list[CameraEvent]) -> None:
        for event in events:
            if isinstance(event, PulseFrame):
                self._process(event)
            elif isinstance(event, MissedPulses):
                first, count, reason = event
                self._counts.missing += count
                self._verdict(first, first + count, schema.Verdict.NO_FRAME, reason)
            elif isinstance(event, Verdict):
                first, count, certain, why = event
                verdict = schema.Verdict.CONFIRMED if certain else schema.Verdict.DOUBTED
                self._verdict(first, first + count, verdict, why)
                change = -count if certain else count
                self._counts.uncertain = max(0, self._counts.uncertain + change)
            else:
                self._context.warn(event.message)

    def _process(self, matched: PulseFrame) -> None:
        frame, pulse, certain, doubt, exposure_host_ns, bound_ns, newest = matched
        timebase, detector, train = self._context.timebase, self._detector, self._train
        ticks = train.schedule.ticks_of(pulse) if train else timebase.ticks_at(exposure_host_ns)
        stamp = (pulse, ticks, 0 if certain and self._exposed_by_pulse else bound_ns, certain)
        image = image_for(detector, frame) if detector else frame.image
        detections = detector.detect(image) if detector else ()
        # A triggered frame's age is known, so the controller can judge it. A free one's is not.
        superseded = not (newest or train)
        times = (exposure_host_ns, frame.arrival_host_ns)
        self._on_sighting(
            Sighting(*stamp, self._stream.name, *times, detections, superseded, frame)
        )

        # The commands have gone out. Nothing from here on adds to the loop's latency.
        self.latest = pulse, frame
        counters = (frame.camera_frame_id, frame.camera_timestamp_ns)
        self._frames.add((*stamp, frame.arrival_host_ns, *map(schema.known, counters)))
        self._counts.frames += 1
        if not certain:
            self._counts.uncertain += 1
            self._verdict(pulse, pulse + 1, schema.Verdict.GUESSED, doubt)
        for detection in detections:
            self._detections.add(stamp + detection)
            if self._crop_px:
                self._add_crop(stamp, *crop_around(image, detection, self._crop_px))
        if self._movie:
            unix_s = (exposure_host_ns + timebase.unix_minus_host_ns) / 1e9
            self._movie.submit(pulse, frame.image, timebase.time_s(ticks), unix_s)
        if detector:
            detector.maintain(image)
            if detector.unlit_frames != self._unlit_frames:
                self._note_unlit(pulse, detector.unlit_frames)

    def _note_unlit(self, pulse: int, unlit_frames: int) -> None:
        now_s = time.monotonic()
        if now_s - self._unlit_s > _UNLIT_APART_S:
            self._context.warn(
                f"From frame {pulse}, camera {self._stream.name} is too dark or too bright beside "
                "its background, and finds nothing. Check the light, or clear the background."
            )
        self._unlit_frames, self._unlit_s = unlit_frames, now_s

    def _add_crop(self, stamp: tuple[int, ...], crop: Image, x0_px: int, y0_px: int) -> None:
        if self._crops is None:
            columns = schema.crop_columns(crop.shape, np.dtype(crop.dtype))
            self._crops = self._context.recorder.table(
                f"cameras/{self._stream.name}/crops", columns
            )
        self._crops.add((*stamp, x0_px, y0_px, crop))

    def _verdict(self, first: int, end: int, verdict: schema.Verdict, reason: str) -> None:
        if end > first:
            self._verdicts.add((first, end - first, verdict, as_bytes(reason)))


def _fulfil(task: Callable[[], Result], future: Future[Result]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)
