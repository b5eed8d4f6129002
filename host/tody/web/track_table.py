"""A CSV file of tracks, copied to a temporary database so that its length does not matter."""

import math
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from tody.errors import TodyError
from tody.formats.csv_table import lines_of, read_numbers, read_records
from tody.web.playback import TRAIL_FRAMES
from tody.web.scene import MAX_MARKS, Mark

_COLUMNS = ("id", "frame", "x_px", "y_px", "heading_rad")
_UNKNOWN = ("", "NA", "N/A", "#N/A")


class TrackTable:
    """One thread at a time may use it."""

    def __init__(self, path: Path) -> None:
        # With no name, SQLite keeps a few megabytes in memory and the rest in a deleted file.
        self._rows = rows = sqlite3.connect("", check_same_thread=False)
        with ExitStack() as on_failure:
            on_failure.callback(rows.close)
            try:
                rows.execute("CREATE TABLE marks (frame, id, x_px, y_px, heading_rad)")
                rows.executemany("INSERT INTO marks VALUES (?, ?, ?, ?, ?)", _read_rows(path))
                rows.execute("CREATE INDEX by_frame ON marks (frame, id)")
            except OSError as error:
                raise TodyError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
            except sqlite3.OperationalError as error:
                raise TodyError(
                    f"Cannot index {path}: {error}. Set TMPDIR to a folder with more room."
                ) from None
            on_failure.pop_all()
        self.last_frame: float = rows.execute("SELECT max(frame) FROM marks").fetchone()[0] or 0

    def marks(self, frame: int) -> list[Mark]:
        now = "SELECT id, x_px, y_px, heading_rad FROM marks WHERE frame = ? LIMIT ?"
        marks = {
            name: Mark(name=name, x_px=x_px, y_px=y_px, heading_rad=heading_rad)
            for name, x_px, y_px, heading_rad in self._rows.execute(now, (frame, MAX_MARKS))
        }
        before = "SELECT id, x_px, y_px FROM marks WHERE frame BETWEEN ? AND ? ORDER BY frame"
        for name, x_px, y_px in self._rows.execute(before, (frame - TRAIL_FRAMES, frame)):
            if mark := marks.get(name):
                mark.trail = [*(mark.trail or ())[-TRAIL_FRAMES:], (x_px, y_px)]
        return list(marks.values())

    def close(self) -> None:
        self._rows.close()


def _read_rows(path: Path) -> Iterator[tuple[float, str, float, float, float]]:
    """For each position that is known: frame, id, x, y and heading."""
    header = next(read_numbers(lines_of(path), _COLUMNS, str(path)), None)
    present = (header.dtype.names if header is not None else None) or ()
    if missing := [name for name in _COLUMNS[:-1] if name not in present]:
        raise TodyError(f"{path} has no column {missing[0]}. Give a table of `tody track`.")
    for name, *cells in read_records(lines_of(path), present, str(path)):
        frame, x_px, y_px, heading_rad, *_ = *(_number(cell, path) for cell in cells), math.nan
        if math.isfinite(frame + x_px + y_px):
            yield frame, name.strip(), x_px, y_px, heading_rad


def _number(cell: str, path: Path) -> float:
    try:
        return math.nan if cell.strip() in _UNKNOWN else float(cell.replace(",", "."))
    except ValueError:
        raise TodyError(f"{path} has {cell[:40]!r} in place of a number. Correct it.") from None
