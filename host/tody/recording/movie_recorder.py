"""Stores one camera's frames on a thread of its own, and names each frame that it could not."""

import math
import shutil
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from tody.errors import TodyError
from tody.formats.movies.files import MovieWriter, create_movie
from tody.formats.pixels import Image, pixel_layout
from tody.recording import schema
from tody.recording.folder import sync_to_disk
from tody.recording.recorder import Recorder, as_bytes
from tody.recording.settings import MovieSettings

_SYNC_INTERVAL_S = 1.0
_RETRY_INTERVAL_S = 5.0
# The rule that starts the movie may see its frame this much later than this camera does.
_PRE_TRIGGER_SLACK_S = 0.5
# Movies stop short of a full disk, so that the journal can go on and be sealed.
_RESERVE_BYTES = 8 << 20


class FrameSource(NamedTuple):
    camera: str
    width: int
    height: int
    pixel_format: str
    frame_rate_hz: float


class _Waiting(NamedTuple):
    pulse: int
    image: Image
    time_s: float
    unix_s: float


class MovieRecorder:
    """The camera's thread calls `submit`, which never waits, and then `close`."""

    def __init__(
        self,
        source: FrameSource,
        settings: MovieSettings,
        recorder: Recorder,
        warn: Callable[[str], None],
    ) -> None:
        self._source, self._settings, self._recorder, self._warn = source, settings, recorder, warn
        self._region = _checked_region(source, settings)
        self._capacity = _checked_capacity(source, settings, self._region)
        self._queue: SimpleQueue[_Waiting | None] = SimpleQueue()
        self._early: deque[_Waiting] = deque(maxlen=self._capacity)
        self._start_s = -math.inf if settings.start == "at_once" else math.inf
        self._started = False
        self._unconfirmed: deque[tuple[int, int, int, float, int]] = deque()
        self._part = self._frames_in_part = 0
        while self._path().exists():  # A restarted node finds its earlier parts.
            self._part += 1
        self._part_ends_s = math.nan
        self._synced_s = self._retry_s = self._warned_s = -math.inf
        self._failure = ""
        self.lost = 0
        self._writer: MovieWriter | None = self._create_writer()
        self._stored = recorder.table(f"cameras/{source.camera}/stored", schema.STORED)
        self._unstored = recorder.table(f"cameras/{source.camera}/unstored", schema.VERDICTS)
        self._describe(format=settings.format, region=self._region, every_nth=settings.every_nth)
        self._thread = threading.Thread(target=self._run, name="movie", daemon=True)
        self._thread.start()

    def start_at(self, time_s: float) -> None:
        """From any thread: store the frames from `pre_trigger_s` before this time onward."""
        self._start_s = min(self._start_s, time_s - self._settings.pre_trigger_s)

    def submit(self, pulse: int, image: Image, time_s: float, unix_s: float) -> None:
        if pulse % self._settings.every_nth:
            return
        if self._settings.region:
            x, y, width, height = self._region
            image = image[y : y + height, x : x + width].copy()
        self._early.append(_Waiting(pulse, image, time_s, unix_s))
        self._release_early()
        oldest_s = time_s - self._settings.pre_trigger_s - _PRE_TRIGGER_SLACK_S
        while self._early and self._early[0].time_s < oldest_s:
            self._early.popleft()

    def close(self) -> None:
        """Store what still waits, and close the movie."""
        self._release_early()
        self._queue.put(None)
        self._thread.join()

    def discard(self) -> None:
        """Remove a movie that never began."""
        self.close()
        self._path().unlink(missing_ok=True)

    def _path(self) -> Path:
        name = schema.movie_file_name(self._source.camera, self._settings.format, self._part)
        return self._recorder.folder / name

    def _release_early(self) -> None:
        # The margin keeps the frame exactly `pre_trigger_s` before the event, despite rounding.
        start_s = self._start_s - 1e-6
        while self._early and start_s < math.inf:
            frame = self._early.popleft()
            if not self._started:
                if frame.time_s < start_s:
                    continue
                self._started = True
                self._describe(first_pulse=frame.pulse)
            if self._queue.qsize() < self._capacity:
                self._queue.put(frame)
            else:
                self._lose(frame.pulse, "the movie writer fell behind")
                self._warn_now_and_then(
                    f"the movie writer fell behind at frame {frame.pulse}. Use a faster disk or "
                    "format, a region, every_nth, or more buffer_mb."
                )

    def _run(self) -> None:
        while (frame := self._queue.get()) is not None:
            try:
                self._store(frame)
            except Exception as error:  # Whatever it was, the frames that follow need a fate.
                self._fail(frame.pulse, error)
        try:
            self._close_part()
        except TodyError as error:
            self._fail(None, error)

    def _store(self, frame: _Waiting) -> None:
        now_s = time.monotonic()
        if frame.time_s >= self._part_ends_s:
            self._close_part()
        if self._writer is None and now_s < self._retry_s:
            self._lose(frame.pulse, self._failure)
            return
        reserve_bytes = _RESERVE_BYTES + 2 * (self._recorder.bytes_written + frame.image.nbytes)
        if shutil.disk_usage(self._recorder.folder).free < reserve_bytes:
            raise TodyError("The disk is full. Free some space, and the movie goes on.")
        if self._writer is None:
            self._part += 1
            self._writer = self._create_writer()
        if self._settings.roll_over_s and not self._frames_in_part:
            self._part_ends_s = frame.time_s + self._settings.roll_over_s - 1e-6
        image = np.ascontiguousarray(frame.image)
        lossless = self._settings.format in ("fmf", "ffv1")
        crc = zlib.crc32(image.data) if lossless else schema.UNKNOWN
        self._unconfirmed.append((frame.pulse, self._part, self._frames_in_part, frame.unix_s, crc))
        self._frames_in_part += 1
        self._writer.write(image, frame.unix_s)
        self._confirm(self._writer)
        if now_s - self._synced_s >= _SYNC_INTERVAL_S:
            self._synced_s = now_s
            self._writer.flush()

    def _confirm(self, writer: MovieWriter) -> None:
        """An encoder may hold frames back. Only those that are in the file count as stored."""
        while self._unconfirmed and self._unconfirmed[0][2] < writer.frames_written:
            self._stored.add(self._unconfirmed.popleft())

    def _close_part(self) -> None:
        writer, self._writer = self._writer, None
        self._frames_in_part, self._part_ends_s = 0, math.nan
        if writer:
            try:
                writer.close()
                sync_to_disk(writer.path)
            finally:
                self._confirm(writer)

    def _fail(self, pulse: int | None, error: Exception) -> None:
        cause = str(error).replace(f"{self._recorder.folder}/", "")
        self._failure = f"the movie writer failed: {cause}"
        self._retry_s = time.monotonic() + _RETRY_INTERVAL_S
        in_hand = [row[0] for row in self._unconfirmed]
        try:
            self._close_part()
        except Exception as second_error:
            self._recorder.log("warning", str(second_error))
        lost = [row[0] for row in self._unconfirmed]
        if pulse is not None and pulse not in in_hand:
            lost.append(pulse)
        self._unconfirmed.clear()
        for each in lost:
            self._lose(each, self._failure)
        since = f" from frame {lost[0]}" if lost else ""
        self._warn_now_and_then(f"the movie is not being stored{since}. {cause}")

    def _lose(self, pulse: int, reason: str) -> None:
        self.lost += 1
        self._unstored.add((pulse, 1, schema.Verdict.NOT_STORED, as_bytes(reason)))

    def _warn_now_and_then(self, text: str) -> None:
        if time.monotonic() - self._warned_s >= 60:
            self._warned_s = time.monotonic()
            self._warn(f"Camera {self._source.camera}: {text}")

    def _create_writer(self) -> MovieWriter:
        source, kind = self._source, self._settings.format
        writer = create_movie(
            self._path(),
            *self._region[2:],
            source.pixel_format,
            frame_rate_hz=source.frame_rate_hz / self._settings.every_nth,
            codec=kind if kind in ("ffv1", "h264") else None,
        )
        sync_to_disk(self._recorder.folder)
        return writer

    def _describe(self, **facts: object) -> None:
        self._recorder.describe(cameras={self._source.camera: {"movie": facts}})


def _checked_region(source: FrameSource, settings: MovieSettings) -> tuple[int, int, int, int]:
    x, y, width, height = region = settings.region or (0, 0, source.width, source.height)
    where = f"cameras.{source.camera}.movie.region"
    if x + width > source.width or y + height > source.height:
        raise TodyError(
            f"{where} reaches beyond the {source.width}x{source.height} picture. "
            "Give [x, y, width, height] within it."
        )
    layout = pixel_layout(source.pixel_format)
    x_step, y_step = (2, 2) if layout.mosaic else (layout.width_step, 1)
    if x % x_step or width % layout.width_step or y % y_step:
        raise TodyError(f"{where} would split the colours of {layout.name}. Use even numbers.")
    return region


def _checked_capacity(
    source: FrameSource, settings: MovieSettings, region: tuple[int, int, int, int]
) -> int:
    frame_bytes = pixel_layout(source.pixel_format).frame_bytes(*region[2:])
    capacity = max(2, (settings.buffer_mb << 20) // frame_bytes)
    early_s = settings.pre_trigger_s + _PRE_TRIGGER_SLACK_S
    # When the movie starts, the early frames all join the queue, and new ones keep coming.
    needed = math.ceil(1.5 * early_s * source.frame_rate_hz / settings.every_nth)
    if settings.pre_trigger_s and needed > capacity:
        raise TodyError(
            f"cameras.{source.camera}.movie.pre_trigger_s does not fit the buffer. "
            f"Shorten it, or set buffer_mb = {math.ceil(needed * frame_bytes / 2**20)}."
        )
    return capacity
