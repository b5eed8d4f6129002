"""Compressed video, read through FFmpeg's libraries."""

import math
import re
from array import array
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from tody.errors import TodyError
from tody.formats.binary import Spool
from tody.formats.movies.base import (
    MAX_FRAME_BYTES,
    NEVER_CLOSED,
    Movie,
    MovieFrame,
    checked_layout,
)
from tody.formats.movies.video_limits import check_frame_count, check_mp4_tables
from tody.formats.movies.video_notes import PIXEL_FORMAT_TAG, START_TIME_TAG, Note, read_note
from tody.formats.pixels import Image, pixel_layout, stretch_luma

# Playlists would make FFmpeg open other files and addresses, and it draws text files as video.
_CONTAINERS = (
    "apng,asf,avi,cine,dhav,dv,flv,gif,h264,hevc,ivf,m4v,matroska,mjpeg,mov,mpeg,mpegts,"
    "mpegvideo,mxf,nut,ogg,ser,yuv4mpegpipe"
)
_OPTIONS = {
    "format_whitelist": _CONTAINERS,
    "protocol_whitelist": "file",
    "max_pixels": str(MAX_FRAME_BYTES // 3),
}
_WITH_LUMA_PLANE = {f"yuv{j}{chroma}p" for j in ("", "j") for chroma in (411, 420, 422, 440, 444)}
_ADVICE = "Movies are FMF, UFMF, video such as MKV, AVI or a closed MP4, or folders of images."
_UNCODED_MPEG4_BYTES = 8
_FRAMELESS_BYTES = 4096
_NO_PTS = -(2**63)
# The tag's name, then the ID and the one-byte length of its text.
_MATROSKA_PIXEL_FORMAT = re.compile(PIXEL_FORMAT_TAG.encode() + rb"\x44\x87(.)", re.DOTALL)
_MATROSKA_CLUSTER = b"\x1f\x43\xb6\x75"


def open_video(path: Path) -> Movie:
    check_mp4_tables(path)
    try:
        return VideoMovie(path)
    except TodyError:
        # FFmpeg refuses Matroska that ends before its first frame.
        with path.open("rb") as file:
            head = file.read(_FRAMELESS_BYTES)
        tag = _MATROSKA_PIXEL_FORMAT.search(head)
        if not tag or len(head) == _FRAMELESS_BYTES or _MATROSKA_CLUSTER in head:
            raise
        text = head[tag.end() :][: tag[1][0] & 0x7F].decode("latin-1")
        return _FramelessMovie(path, pixel_layout(text.partition(" ")[2]).name)


class _FramelessMovie(Movie):
    format = "Matroska"
    width = height = 0

    def __init__(self, path: Path, pixel_format: str) -> None:
        self.path = path
        self.pixel_format = pixel_format

    def __len__(self) -> int:
        return 0

    def _read(self, index: int) -> MovieFrame:
        raise IndexError(index)

    def _read_time_s(self, index: int) -> float:
        raise IndexError(index)

    def close(self) -> None:
        """No file stays open."""


class VideoMovie(Movie):
    """Opening lists the packets, without decoding them, so that frame numbers are exact."""

    _pts: Image

    def __init__(self, path: Path) -> None:
        self.path = path
        self._reformatter = VideoReformatter()
        self._longest_ticks = 0
        self._open()
        try:
            self._describe()
            check_frame_count(self._stream.frames)
            self._exact_times_s: Image = np.empty(0)
            self._pts_are_reliable = self._list_packets()
            if not self._pts_are_reliable:
                self._list_frames_by_decoding()
            self._check_end()
            # Where frames are stored out of order, a cut spares some that follow a lost one.
            if self._damage and (reordered := self._stream.codec_context.reorder_depth):
                self._pts = self._pts[:-reordered]
        except BaseException:
            self.close()
            raise
        self._frames: Iterator[av.VideoFrame] = iter(())
        self._next_index = math.inf

    def _open(self) -> None:
        try:
            self._container = av.open(
                f"file:{self.path.resolve()}", options=_OPTIONS, metadata_errors="replace"
            )
        except av.FFmpegError:
            raise TodyError(f"It is damaged, or not of a kind that Tody reads. {_ADVICE}") from None
        stream = self._container.streams.best("video")
        if not isinstance(stream, av.VideoStream) or stream.codec_context is None:
            self.close()
            raise TodyError(f"It holds no video that can be decoded. {_ADVICE}")
        self._stream = stream
        stream.thread_type = "AUTO"
        stream.codec_context.options = {"max_pixels": _OPTIONS["max_pixels"]}

    def _describe(self) -> None:
        codec, tags = self._stream.codec_context, self._container.metadata
        self.format = f"{self._container.format.long_name}, {codec.codec.canonical_name}"
        self.width, self.height = codec.width, codec.height
        stored = codec.format
        self.pixel_format = "RGB8"
        if stored is not None and stored.name.startswith(("gray", "mono", "ya")):
            self.pixel_format = "MONO16" if stored.components[0].bits > 8 else "MONO8"
        # Other programs copy tags while they re-encode, so the tag must fit the data.
        with suppress(KeyError, TodyError):
            tagged = pixel_layout(tags[PIXEL_FORMAT_TAG].removeprefix(f"{codec.name} "))
            fits = tagged.channels == 1 and tagged.dtype == pixel_layout(self.pixel_format).dtype
            if fits or (tagged.name, codec.pix_fmt) == ("YUV422", "yuv422p"):
                self.pixel_format = tagged.name
        self._layout = checked_layout(self.width, self.height, self.pixel_format)
        self._start_time_s = 0.0
        with suppress(KeyError, ValueError):
            self._start_time_s = float(tags[START_TIME_TAG])
        self._tick_s = float(self._stream.time_base or math.nan)

    def _packets(self) -> Iterator["av.Packet[Any]"]:
        """The whole packets from the next keyframe on."""
        started = False
        try:
            for packet in self._container.demux(self._stream):
                if packet.is_corrupt:
                    self._damage = "a frame is cut short or corrupt, and is left out"
                elif packet.size and (started := started or packet.is_keyframe):
                    self._longest_ticks = max(self._longest_ticks, packet.duration or 0)
                    yield packet
        except (av.FFmpegError, IndexError):  # PyAV's IndexError: a stream that appears midway.
            self._damage = "the end of the file is unreadable"

    def _list_packets(self) -> bool:
        """Return whether each packet is one frame with a presentation time of its own."""
        codec = self._stream.codec_context
        interlaced_h264 = codec.name == "h264" and codec.field_order > 1
        container = self._container.format.name
        reordered_avi = container == "avi" and codec.has_b_frames
        # MPEG-PS leaves most times to be guessed, and VP8 has invisible frames.
        if interlaced_h264 or reordered_avi or container == "mpeg" or codec.name == "vp8":
            return False
        with closing(Spool("q")) as pts, closing(Spool("d")) as times_s:
            key_pts, last_pts, rising = array("q"), _NO_PTS, True
            for packet in self._packets():
                uncoded = codec.name == "mpeg4" and packet.size <= _UNCODED_MPEG4_BYTES
                if packet.pts is None or uncoded:
                    return False
                if packet.is_keyframe:
                    key_pts.append(packet.pts)
                if packet.pts < key_pts[0] or packet.is_discard:
                    continue
                note = read_note(packet)
                if note or times_s:
                    self._check_note(note, len(pts))
                    times_s.append(note.time_s if note else math.nan)
                rising, last_pts = rising and packet.pts > last_pts, packet.pts
                pts.append(packet.pts)
                check_frame_count(len(pts))
            self._pts, self._key_pts = pts.as_array(), np.asarray(key_pts)
            if len(times_s) == len(pts) and rising:
                self._exact_times_s = times_s.as_array()
            elif times_s or (pts and self._should_have_notes()):
                self._damage = "exact times are lost, so all are given from the start"
        if rising:
            return True
        self._pts.sort()
        return _rises(self._key_pts) and _rises(self._pts)

    def _should_have_notes(self) -> bool:
        tags = self._container.metadata
        is_matroska = "matroska" in self._container.format.name
        return is_matroska and PIXEL_FORMAT_TAG in tags and START_TIME_TAG not in tags

    def _check_note(self, note: Note | None, index: int) -> None:
        if note is None or not note.intact:
            self._damage = self._damage or f"frame {index} is corrupt, and later ones may be"
        elif note.frame_number != index:
            self._damage = self._damage or f"frames are missing before frame {index}"

    def _list_frames_by_decoding(self) -> None:
        self._rewind()
        with closing(Spool("q")) as pts:
            for frame in self._frames:
                pts.append(_NO_PTS if frame.pts is None else frame.pts)
                check_frame_count(len(pts))
            self._pts = pts.as_array()
        self._pts.sort()
        if _NO_PTS in self._pts[:1] or not _rises(self._pts):
            self._tick_s = 1 / float(self._stream.guessed_rate or math.nan)
            self._pts = np.arange(len(self._pts))
        self._key_pts = self._pts[:0]

    def _check_end(self) -> None:
        container, stream = self._container, self._stream
        if self._damage:
            return
        tag = container.metadata.get(PIXEL_FORMAT_TAG, "")
        if len(self._exact_times_s) and tag != f"{stream.codec_context.name} {self.pixel_format}":
            self._damage = (
                f"the name of its pixel format is lost, so it reads as {self.pixel_format}"
            )
        elif container.duration is None and tag:
            self._damage = NEVER_CLOSED
        elif "avi" in container.format.name and len(self):
            if stream.frames > self._pts[-1] + 1:  # AVI counts dropped frames too.
                self._damage = f"cut short: it holds {len(self)} of {stream.frames} frames"
        elif container.duration and len(container.streams) == 1:
            claimed_s, held_s = container.duration / av.time_base, 0.0
            if len(self):
                last_frame_s = (self._longest_ticks + 1.5) * self._tick_s
                if not len(self._exact_times_s):  # Other writers end a movie less exactly.
                    longest_s = self._longest_ticks * self._tick_s
                    last_frame_s = 1.5 * max(longest_s, 1 / float(stream.average_rate or 1))
                held_s = int(self._pts[-1]) * self._tick_s + last_frame_s
            if held_s < claimed_s:
                self._damage = f"cut short: it should last {claimed_s:g} s"

    def __len__(self) -> int:
        return len(self._pts)

    @property
    def frame_rate_hz(self) -> float | None:
        stated_hz = self._stream.guessed_rate or self._stream.average_rate
        if PIXEL_FORMAT_TAG in self._container.metadata or not stated_hz:
            return super().frame_rate_hz
        return float(stated_hz)

    def _read_time_s(self, index: int) -> float:
        if len(self._exact_times_s):
            return float(self._exact_times_s[index])
        return self._start_time_s + (int(self._pts[index]) - int(self._pts[0])) * self._tick_s

    def _read(self, index: int) -> MovieFrame:
        frame = self._decode(index)
        if self.pixel_format == "YUV422":
            image = np.empty((self.height, self.width, 2), np.uint8)
            image[..., 1], image[:, ::2, 0], image[:, 1::2, 0] = map(_plane_view, frame.planes)
        elif self._layout.channels == 3:
            image = self._convert(frame, "rgb24")
        else:
            image = self._convert(frame, "gray" if self._layout.bits_per_pixel == 8 else "gray16le")
        return MovieFrame(image, self._read_time_s(index))

    def _read_gray(self, index: int) -> MovieFrame:
        if self.pixel_format != "RGB8" or self._stream.pix_fmt not in _WITH_LUMA_PLANE:
            return super()._read_gray(index)
        return MovieFrame(self._convert(self._decode(index), "gray"), self._read_time_s(index))

    def _convert(self, frame: av.VideoFrame, target: str) -> Image:
        if target == "gray" and frame.format.name in _WITH_LUMA_PLANE:
            luma = _plane_view(frame.planes[0])
            full_range = frame.color_range == ColorRange.JPEG or "yuvj" in frame.format.name
            return luma.copy() if full_range else stretch_luma(luma)
        converted = self._reformatter.reformat(frame, format=target)
        # The decoder still needs its own frames as references.
        return np.array(converted.to_ndarray(), order="C", copy=converted is frame or None)

    def _sample_indices(self, count: int) -> list[int]:
        """Prefer keyframes, which decode at once, where they are dense enough."""
        indices = super()._sample_indices(count)
        if len(self._key_pts) < 2 * count:
            return indices
        keys = np.searchsorted(self._pts, self._key_pts)
        nearest = keys[np.maximum(np.searchsorted(keys, indices, side="right") - 1, 0)]
        return nearest.tolist() if len(set(nearest)) == count else indices

    def _decode(self, index: int) -> av.VideoFrame:
        pts = int(self._pts[index])
        if index != self._next_index:
            key = int(np.searchsorted(self._key_pts, pts, side="right")) - 1
            if index < self._next_index or (
                key >= 0 and self._key_pts[key] > self._pts[int(self._next_index)]
            ):
                self._seek(key)
        position, self._next_index = self._next_index, math.inf
        for frame in self._frames:
            if self._pts_are_reliable:
                if frame.pts is None or frame.pts < pts:
                    continue
                if frame.pts > pts:
                    break
            elif (position := position + 1) <= index:
                continue
            if (frame.width, frame.height) != (self.width, self.height):
                raise self._unreadable(index, "the size of the picture changes")
            if frame.is_corrupt:
                self._damage = self._damage or f"frame {index} is corrupt"
            self._next_index = index + 1
            return frame
        raise self._unreadable(index, "it cannot be decoded")

    def _seek(self, key: int) -> None:
        # Some containers seek by decoding time or by guesswork, and land too late.
        for earlier in range(key, max(key - 3, 0), -1):
            with suppress(av.FFmpegError):
                self._container.seek(int(self._key_pts[earlier]), stream=self._stream)
                packets = self._packets()
                first = next(packets, None)
                if first is not None and first.pts is not None and first.pts <= self._key_pts[key]:
                    self._frames = self._decoded(chain([first], packets))
                    return
        self._rewind()

    def _rewind(self) -> None:
        self.close()
        self._open()
        self._frames = self._decoded(self._packets())
        self._next_index = 0

    def _decoded(self, packets: Iterator["av.Packet[Any]"]) -> Iterator[av.VideoFrame]:
        for packet in chain(packets, [None]):
            try:
                yield from self._stream.decode(packet)
            except av.FFmpegError:
                self._damage = "some frames cannot be decoded"

    def close(self) -> None:
        self._frames = iter(())
        self._next_index = math.inf
        self._container.close()


def _rises(values: Image) -> bool:
    return bool((values[1:] > values[:-1]).all())


def _plane_view(plane: av.video.plane.VideoPlane) -> Image:
    rows = np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)
    return rows[:, : plane.width]
