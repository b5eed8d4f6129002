"""Writes Matroska that survives a crash, lossless (FFV1) or small (H.264), and MP4 for sharing."""

import math
import os
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, Colorspace

from tody.errors import TodyError
from tody.formats.binary import OutputFile
from tody.formats.movies.base import MovieWriter
from tody.formats.movies.video_notes import PIXEL_FORMAT_TAG, START_TIME_TAG, attach_note
from tody.formats.pixels import Image, PixelLayout, to_rgb

_KEYFRAME_INTERVAL = 50  # The most frames decoded to reach any one.
_PLAYBACK_RATE_HZ = 30  # For frames that come with neither a rate nor times.
_ENCODERS = {
    "ffv1": ("ffv1", {}),
    # Without look-ahead each frame leaves the encoder at once, and in order.
    "h264": ("libx264", {"preset": "veryfast", "tune": "zerolatency", "crf": "18"}),
}


class _Sink:
    """The file as FFmpeg sees it. An error is kept for the writer: it cannot cross C code."""

    def __init__(self, file: OutputFile) -> None:
        self.error: OSError | None = None
        self._file = file
        self._position = 0

    def write(self, data: bytes) -> int:
        if self.error is None:
            try:
                self._file.patch(self._position, data)
            except OSError as error:
                self.error = error
        self._position += len(data)
        return len(data)

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        self._position = position + (0, self._position, self._file.size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position


class _VideoWriter(MovieWriter):
    _container_format: str
    _container_options: dict[str, str]
    _ticks_per_s: int
    _max_step_s: float

    def __init__(
        self,
        path: Path,
        width: int,
        height: int,
        pixel_format: str,
        *,
        codec: str,
        frame_rate_hz: float | None,
    ) -> None:
        super().__init__(path, width, height, pixel_format)
        if codec not in _ENCODERS:
            raise TodyError(f"The codec {codec!r} is unknown. Use ffv1 (lossless) or h264.")
        rate_hz = _PLAYBACK_RATE_HZ if frame_rate_hz is None else frame_rate_hz
        if not 0 < rate_hz < math.inf:
            raise TodyError(f"The frame rate must be above 0, not {rate_hz}.")
        rate_hz = min(max(rate_hz, 1 / self._max_step_s, 1e-4), self._ticks_per_s)
        self._period_ticks = self._ticks_per_s / rate_hz
        self._time_base = Fraction(1, self._ticks_per_s)
        self._pts = -1
        self._origin_s = math.nan
        self._frames_encoded = 0
        self._lossless = codec == "ffv1"
        self.fidelity = "lossless" if self._lossless else "lossy H.264"
        self._stored_as = (_ffv1_format if self._lossless else _h264_format)(self._layout)
        if self._stored_as == "yuv420p" and (width % 2 or height % 2):
            self._stored_as = "yuv444p"
        self._file = OutputFile(path)
        self._sink = _Sink(self._file)
        self._open(codec, Fraction(rate_hz).limit_denominator(10_000))

    def _open(self, codec: str, rate_hz: Fraction) -> None:
        encoder, options = _ENCODERS[codec]
        sink: Any = self._sink
        self._container = av.open(
            sink, "w", self._container_format, container_options=self._container_options
        )
        read_back_as = self._layout.name if self._lossless or self._is_gray() else "RGB8"
        if read_back_as != self._layout.name:
            self.fidelity += f", as {read_back_as}"
        self._container.metadata[PIXEL_FORMAT_TAG] = f"{codec} {read_back_as}"
        try:
            stream = self._container.add_stream(encoder, rate_hz, options=options)
            assert isinstance(stream, av.VideoStream)
            self._stream, context = stream, stream.codec_context
            context.width, context.height = self.width, self.height
            context.pix_fmt = self._stored_as
            context.time_base = stream.time_base = self._time_base
            context.gop_size = _KEYFRAME_INTERVAL
            if self._stored_as.startswith("yuv"):
                context.colorspace = 6  # BT.601; players guess from the size when it is unstated.
                context.color_range = ColorRange.JPEG if self._is_gray() else ColorRange.MPEG
            context.open()
        except (av.FFmpegError, ValueError) as error:
            raise self._file.abandon(
                f"the {codec} encoder refuses {self.width}x{self.height} {self._layout.name}"
            ) from error

    def _is_gray(self) -> bool:
        return self._layout.channels == 1 and not self._layout.mosaic

    def _encode(self, image: Image, time_s: float) -> "av.Packet[Any]":
        frame = self._video_frame(image)
        frame.pts, frame.time_base = self._next_pts(time_s), self._time_base
        (packet,) = self._stream.encode(frame)
        packet.duration = round(self._period_ticks)
        self._frames_encoded += 1
        return packet

    def _video_frame(self, image: Image) -> av.VideoFrame:
        if self._stored_as.startswith("gray"):
            return av.VideoFrame.from_numpy_buffer(image, self._stored_as)
        frame = av.VideoFrame(self.width, self.height, self._stored_as)
        planes = [
            np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)
            for plane in frame.planes
        ]
        sources: list[Any]
        if self._stored_as == "bgr0":
            colours = cv2.cvtColor(image, cv2.COLOR_RGB2BGRA)
            planes[0][:, : 4 * self.width] = colours.reshape(self.height, -1)
            return frame
        if self._stored_as == "yuv422p":
            sources = [image[..., 1], image[:, ::2, 0], image[:, 1::2, 0]]
        elif self._is_gray():
            sources = [image, 128, 128]
        else:
            rgb = av.VideoFrame.from_ndarray(to_rgb(image, self._layout.name), "rgb24")
            return rgb.reformat(
                format=self._stored_as,
                dst_colorspace=Colorspace.ITU601,
                dst_color_range=ColorRange.MPEG,
            )
        for rows, plane, source in zip(planes, frame.planes, sources, strict=True):
            rows[:, : plane.width] = source
        return frame

    def _next_pts(self, time_s: float) -> int:
        """Players need times that rise from 0. Where the real ones do not, step by one period."""
        ticks = (time_s - self._origin_s) * self._ticks_per_s
        if -1 < ticks - self._pts < self._max_step_s * self._ticks_per_s:
            self._pts = max(round(ticks), self._pts + 1)
        else:
            self._pts = self._pts + round(self._period_ticks) if self._frames_encoded else 0
            self._origin_s = time_s - self._pts / self._ticks_per_s
        return self._pts

    def _mux(self, packet: "av.Packet[Any] | None") -> None:
        """Add a packet, or end the file. On a failure, take back what was partly written."""
        size = self._file.size
        if packet is None:
            self._container.close()
        else:
            self._container.mux_one(packet)
        if self._sink.error:
            self._file.cut(size)
            raise self._sink.error


class MatroskaWriter(_VideoWriter):
    """Each frame is a cluster of its own, which FFmpeg writes when the next frame arrives."""

    _container_format = "matroska"
    _container_options = {"flush_packets": "1", "cluster_size_limit": "0"}  # noqa: RUF012
    _ticks_per_s = 1000  # Fixed by FFmpeg.
    _max_step_s = 1e6

    def _open(self, codec: str, rate_hz: Fraction) -> None:
        super()._open(codec, rate_hz)
        self._container.start_encoding()
        if self._sink.error:
            self._container.close()
            raise self._file.abandon(self._sink.error.strerror)

    def _write(self, image: Image, time_s: float) -> None:
        packet = self._encode(image, time_s)
        attach_note(packet, self._frames_encoded - 1, time_s)
        self._mux(packet)
        self.frames_written = self._frames_encoded - 1

    def _finish(self) -> None:
        self._mux(None)
        self.frames_written = self._frames_encoded


class Mp4Writer(_VideoWriter):
    """Readable only once it is closed. Holds rising times, to a microsecond."""

    _container_format = "mp4"
    _container_options = {"movflags": "use_metadata_tags"}  # noqa: RUF012
    _ticks_per_s = 1_000_000
    _max_step_s = 2000  # MP4 counts the ticks of a frame in 31 bits.
    _start_time_s = 0.0

    def _write(self, image: Image, time_s: float) -> None:
        if not self._frames_encoded and math.isfinite(time_s):
            self._start_time_s = time_s
            self._container.metadata[START_TIME_TAG] = repr(time_s)
        self._mux(self._encode(image, time_s))
        stored_s = self._start_time_s + self._pts / self._ticks_per_s
        self.times_changed += not abs(stored_s - time_s) <= 1 / self._ticks_per_s

    def _finish(self) -> None:
        self._mux(None)
        self.frames_written = self._frames_encoded


def _ffv1_format(layout: PixelLayout) -> str:
    if layout.channels == 1 and layout.dtype.kind == "u":
        return "gray" if layout.bits_per_pixel == 8 else "gray16le"
    if layout.name in ("RGB8", "YUV422"):
        return "bgr0" if layout.name == "RGB8" else "yuv422p"
    raise TodyError(f"FFV1 cannot hold {layout.name}. Use FMF, or the pixel format MONO8 or RGB8.")


def _h264_format(layout: PixelLayout) -> str:
    if layout.dtype.itemsize > 1:
        raise TodyError(
            f"H.264 holds 8 bits a colour, too few for {layout.name}. "
            "Use FFV1 or FMF, or the pixel format MONO8 or RGB8."
        )
    return "yuv420p"
