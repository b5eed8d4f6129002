"""Webcams and video streams, through OpenCV. They keep their own pace."""

import math
import os
import re
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2

from tody.cameras.camera import (
    Camera,
    CameraInfo,
    CameraLostError,
    FoundCamera,
    Frame,
    buffer_count,
    choose_camera,
)
from tody.cameras.settings import CameraSettings
from tody.cameras.virtual import checked_region
from tody.errors import TodyError
from tody.formats.paths import check_input
from tody.formats.pixels import Image

VIDEO_DEVICES = Path("/sys/class/video4linux")
_CONVERSIONS = {"MONO8": cv2.COLOR_BGR2GRAY, "RGB8": cv2.COLOR_BGR2RGB}
_NETWORK_TIMEOUT_MS = 5000
_V4L2_MANUAL_EXPOSURE = 1
_V4L2_EXPOSURE_UNIT_S = 1e-4


def _discover() -> dict[int, FoundCamera]:
    """Linux's webcams by number, found without switching any of them on."""
    found: dict[int, FoundCamera] = {}
    for folder in sorted(VIDEO_DEVICES.glob("video*")):
        with suppress(OSError, ValueError):
            if int((folder / "index").read_text()):  # A webcam's further nodes carry no pictures.
                continue
            number = int(folder.name.removeprefix("video"))
            serial_file = (folder / "device").resolve().parent / "serial"
            serial = serial_file.read_text().strip() if serial_file.exists() else ""
            # Cheap webcams often share one serial number.
            if not serial or any(camera.serial == serial for camera in found.values()):
                serial = str(number)
            found[number] = FoundCamera(serial, (folder / "name").read_text().strip())
    return found


def _locate(settings: CameraSettings) -> tuple[Any, FoundCamera]:
    if settings.url is not None:
        without_secrets = re.sub(r"(?<=//)[^/]*@|\?.*", "", settings.url)
        return settings.url, FoundCamera(without_secrets, "stream")
    if settings.path is not None:
        # OpenCV would take other names for addresses, patterns of images or GStreamer pipelines.
        if not settings.path.is_char_device():
            check_input(settings.path)
        scheme = b"file:" if settings.path.is_file() else b""
        source = scheme + os.fsencode(settings.path.absolute())
        return source, FoundCamera(str(settings.path), "video")
    webcams, serial = _discover(), settings.serial
    by_number = serial is not None and serial.isdecimal() and len(serial) <= 2
    if by_number and all(camera.serial != serial for camera in webcams.values()):
        return int(str(serial)), FoundCamera(str(serial), "webcam")
    return list(webcams.items())[choose_camera(list(webcams.values()), serial, "opencv")]


class OpenCvCamera(Camera):
    """A thread reads all the time, so that no old frames build up in the driver or the socket."""

    @classmethod
    def find(cls) -> list[FoundCamera]:
        return list(_discover().values())

    def __init__(self, settings: CameraSettings) -> None:
        pixel_format = (settings.pixel_format or "RGB8").upper()
        if pixel_format not in _CONVERSIONS:
            raise TodyError(
                f"OpenCV cannot give {pixel_format}. Set pixel_format to MONO8 or RGB8."
            )
        source, found = _locate(settings)
        is_file = settings.path is not None and settings.path.is_file()
        self._is_webcam = settings.url is None and not is_file
        cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_ERROR)
        if self._is_webcam:
            self._capture = cv2.VideoCapture(source)
        else:
            timeouts = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, _NETWORK_TIMEOUT_MS]
            timeouts += [cv2.CAP_PROP_READ_TIMEOUT_MSEC, _NETWORK_TIMEOUT_MS]
            # Each further decoding thread would hold a frame back.
            options = [*timeouts, cv2.CAP_PROP_N_THREADS, 1]
            self._capture = cv2.VideoCapture(source, cv2.CAP_FFMPEG, options)
        try:
            first_image = self._set_up(settings, found, pixel_format)
        except BaseException:
            self._capture.release()
            raise
        rate_hz = self.info.frame_rate_hz
        self._file_period_ns = round(1e9 / (rate_hz or 30)) if is_file else 0
        self._buffers = buffer_count(self.info, settings.buffer_frames)
        self._changed = threading.Condition()
        self._frames: deque[Frame] = deque()
        self._running = self._closed = self._ended = False
        self._started_host_ns = 0
        self._reader = threading.Thread(target=self._read, args=(first_image,), daemon=True)
        self._reader.start()

    def _set_up(self, settings: CameraSettings, found: FoundCamera, pixel_format: str) -> Image:
        if self._capture.isOpened():
            self._set_properties(settings, found.serial)
        readable, image = self._capture.read()
        if not readable:
            raise TodyError(
                f"OpenCV gets no picture from {found.serial}. Check that it is there, "
                "and that no other program uses it."
            )
        self._shape = image.shape
        rate_hz = settings.frame_rate_hz or self._capture.get(cv2.CAP_PROP_FPS)
        height, width = image.shape[:2]
        whole = CameraInfo(width, height, pixel_format, **found._asdict(), triggered=False)
        self._region = region = checked_region(settings.region, whole)
        self.info = replace(
            whole,
            width=region.width,
            height=region.height,
            exposure_s=settings.exposure_s or 0.0,
            frame_rate_hz=rate_hz if 0 < rate_hz < math.inf else None,
        )
        return image

    def _set_properties(self, settings: CameraSettings, serial: str) -> None:
        wanted = [("features", name, value) for name, value in settings.features.items()]
        if settings.frame_rate_hz is not None and self._is_webcam:
            wanted.append(("frame_rate_hz", "FPS", settings.frame_rate_hz))
        if settings.exposure_s is not None:
            wanted.append(("exposure_s", "AUTO_EXPOSURE", _V4L2_MANUAL_EXPOSURE))
            wanted.append(("exposure_s", "EXPOSURE", settings.exposure_s / _V4L2_EXPOSURE_UNIT_S))
        for key, name, value in wanted:
            code = getattr(cv2, f"CAP_PROP_{name.upper().removeprefix('CAP_PROP_')}", None)
            if code == cv2.CAP_PROP_FOURCC and isinstance(value, str) and len(value) == 4:
                value = cv2.VideoWriter.fourcc(*value)
            if code is None or isinstance(value, str) or not self._capture.set(code, value):
                raise TodyError(f"OpenCV cannot set {name} = {value} on {serial}. Change {key}.")

    def start(self) -> None:
        with self._changed:
            self._running, self._started_host_ns = True, time.monotonic_ns()
            self._changed.notify_all()

    def grab(self, timeout_s: float) -> Frame | None:
        with self._changed:
            self._changed.wait_for(lambda: self._frames or self._ended, timeout_s)
            if self._frames:
                return self._frames.popleft()
        if self._ended:
            raise CameraLostError(f"{self.info.serial} has ended, or changed its picture's size.")
        return None

    def stop(self) -> None:
        with self._changed:
            self._running = False
            self._frames.clear()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._reader.join(2 * _NETWORK_TIMEOUT_MS / 1000)

    def _read(self, image: Image) -> None:
        frame_id, due_ns, readable = 0, 0, True
        try:
            while readable and image.shape == self._shape and not self._closed:
                if self._file_period_ns:
                    due_ns = self._await_turn(due_ns) + self._file_period_ns
                if frame_id or self._file_period_ns:  # A live source's first image is old by now.
                    self._pass_on(image, frame_id)
                frame_id += 1
                readable, image = self._capture.read()
        finally:
            self._capture.release()
            with self._changed:
                self._ended = True
                self._changed.notify_all()

    def _await_turn(self, due_ns: int) -> int:
        """A file is played at its rate, and only while the camera runs."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed, (due_ns - time.monotonic_ns()) / 1e9)
            self._changed.wait_for(lambda: self._running or self._closed)
        return max(due_ns, time.monotonic_ns() - self._file_period_ns // 2)

    def _pass_on(self, image: Image, frame_id: int) -> None:
        arrival_ns, region = time.monotonic_ns(), self._region
        # A stream's times are often made up from a guessed rate; a driver's are measured.
        stamp_ms = self._capture.get(cv2.CAP_PROP_POS_MSEC) if self._is_webcam else 0
        stamp_ns = round(stamp_ms * 1e6) if stamp_ms > 0 else None
        part = image[region.y : region.y + region.height, region.x : region.x + region.width]
        pixels = cv2.cvtColor(part, _CONVERSIONS[self.info.pixel_format])
        frame = Frame(
            pixels,
            self.info.pixel_format,
            arrival_ns,
            camera_frame_id=frame_id,
            camera_timestamp_ns=stamp_ns,
        )
        with self._changed:
            if self._running and arrival_ns >= self._started_host_ns:
                if len(self._frames) >= self._buffers:  # The gap in the ids counts the loss.
                    self._frames.popleft()
                self._frames.append(frame)
                self._changed.notify_all()
