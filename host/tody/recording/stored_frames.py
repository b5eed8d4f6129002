"""Holds a movie's frames against the rows that say what was put into it."""

import os
import zlib
from pathlib import Path

import numpy as np

from tody.errors import TodyError
from tody.formats.movies.files import Movie, open_movie
from tody.recording.schema import UNKNOWN, Rows

# Doubles hold today's Unix time to a quarter of a microsecond.
_TIME_TOLERANCE_S = 2e-6
# Well over the second after which frames are on the disk for certain.
_UNSYNCED_S = 3.0


def frame_fault(movie: Movie, index: int, unix_s: float, crc32: int) -> str | None:
    """What is wrong, to go between the movie's name and the frames."""
    if index >= len(movie):
        return "lacks"
    try:
        image, time_s = movie[index]
    except TodyError:
        return "cannot be read at"
    if not abs(time_s - unix_s) <= _TIME_TOLERANCE_S:
        return "has the wrong time on"
    if crc32 != UNKNOWN and zlib.crc32(np.ascontiguousarray(image).data) != crc32:
        return "has changed pixels in"
    return None


def count_intact_frames(path: Path, stored: Rows) -> int:
    """How many frames can be trusted in the movie that was open at a crash, given its last rows.

    After a power cut a file can have its whole length, with zeros where its last frames were.
    """
    try:
        with open_movie(path) as movie:
            count = len(movie)
            # With no checksum of the pixels, zeros that begin within the last frame go unseen.
            if count and movie.damage and stored["crc32"][-1] == UNKNOWN and _ends_in_zero(path):
                count -= 1
            while len(stored := stored[stored["movie_frame"] < count]):
                last = stored[stored["unix_s"] >= stored["unix_s"][-1] - _UNSYNCED_S]
                facts = last[["movie_frame", "unix_s", "crc32"]].tolist()
                faulty = next((each[0] for each in facts if frame_fault(movie, *each)), None)
                if faulty is None:
                    break
                count = faulty
            return count
    except TodyError:
        return 0


def _ends_in_zero(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() == b"\0"
