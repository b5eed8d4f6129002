"""Refuses video that claims more frames than memory can index."""

from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from tody.errors import TodyError
from tody.formats.binary import InputFile

MAX_VIDEO_FRAMES = 50_000_000  # Nearly three days at 200 frames a second.
_NESTING_BOXES = {b"moov", b"trak", b"mdia", b"minf", b"stbl", b"moof", b"traf"}
_COUNT_OFFSETS = {b"stsz": 8, b"stz2": 8, b"trun": 4}
_MAX_DEPTH = 6
_MIN_FRAME_BYTES = 4


def check_frame_count(frames: int) -> None:
    if frames > MAX_VIDEO_FRAMES:
        raise TodyError(
            f"It has over {MAX_VIDEO_FRAMES:,} frames, or is damaged. Split it into shorter movies."
        )


def check_mp4_tables(path: Path) -> None:
    """FFmpeg sets about 70 bytes aside for each frame that MP4 or MOV claims, before any check."""
    is_video = True
    with closing(InputFile(path)) as file, suppress(EOFError):
        for kind in _boxes(file, file.size, 0):
            if kind == b"hdlr" and (handler := file.unpack("8x4s")[0]) in (b"vide", b"soun"):
                is_video = handler == b"vide"  # Plain sound counts each of its samples.
            elif kind in _COUNT_OFFSETS:
                (count,) = file.unpack(f">{_COUNT_OFFSETS[kind]}xI")
                if count * (_MIN_FRAME_BYTES if is_video else 1) > file.size:
                    raise TodyError(
                        f"It claims {count:,} frames in {file.size:,} bytes. Use an undamaged copy."
                    )
                check_frame_count(count if is_video else 0)


def _boxes(file: InputFile, end: int, depth: int) -> Iterator[bytes]:
    """The kind of each box, with the file's position at its content."""
    while (start := file.position) < end:
        size, kind = file.unpack(">I4s")
        size = file.unpack(">Q")[0] if size == 1 else size or end - start
        if size < 8:
            return
        if kind in _NESTING_BOXES:
            if depth == _MAX_DEPTH:
                raise TodyError(f"Its boxes are over {_MAX_DEPTH} deep. Use an undamaged copy.")
            yield from _boxes(file, min(start + size, end), depth + 1)
        else:
            yield kind
        file.position = start + size
