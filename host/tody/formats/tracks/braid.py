"""Reads Braid's .braidz files and .braid folders."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tody.errors import TodyError
from tody.formats.csv_table import read_numbers, read_records
from tody.formats.paths import naming
from tody.formats.sorting import Rows
from tody.formats.tracks.braid_archive import BraidArchive
from tody.formats.tracks.experiment import LINK, PIXEL_VALUES, STATE, LogEntry, recast
from tody.formats.tracks.frame_times import fit_frame_clock
from tody.formats.tracks.legacy_tables import TRACK_NEEDS, LegacyFile, as_tracks, check_times

if TYPE_CHECKING:
    from tody.geometry import Calibration

NUMBERS = {
    "data2d_distorted": (
        *("camn", "frame", "timestamp", "cam_received_timestamp", "device_timestamp", "block_id"),
        *("x", "y", "area", "slope", "eccentricity", "frame_pt_idx", *PIXEL_VALUES),
    ),
    "kalman_estimates": ("obj_id", "frame", "timestamp", *STATE),
    "data_association": ("obj_id", "frame", "cam_num", "pt_idx"),
    "trigger_clock_info": ("start_timestamp", "framecount", "tcnt", "stop_timestamp"),
}
LOG_COLUMNS = ("mainbrain_timestamp", "cam_id", "host_timestamp", "message")

_MAX_IMAGE_PIXELS = 1 << 26


class BraidFile(LegacyFile):
    format = "Braid"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with self._open as stack:
            self._archive = BraidArchive(path)
            stack.callback(self._archive.close)
            if not any(map(self._archive.table_member, ("data2d_distorted", "kalman_estimates"))):
                raise TodyError(
                    f"{path} has neither data2d_distorted nor kalman_estimates, so it is not a "
                    "Braid recording. Check that it is the right file."
                )
            self._set_cameras(
                (int(value) if (value := _number(camn)).is_integer() else -1, name.strip())
                for camn, name in self._records("cam_info", "camn", "cam_id")
            )
            self.has_detections = next(self._stored("data2d_distorted"), None) is not None
            # Braid writes an empty table of tracks when it has no calibration.
            self.has_tracks = not self.has_detections or any(
                map(len, self._stored("kalman_estimates"))
            )
            self._open = stack.pop_all()

    def calibration(self) -> "Calibration | None":
        if "calibration.xml" not in self._archive:
            return None
        from tody.formats.calibrations.flydra_xml import calibration_from_xml
        from tody.formats.calibrations.parts import MAX_BYTES

        with naming(self.path):
            return calibration_from_xml(self._archive.text("calibration.xml", MAX_BYTES))

    def stored_tracks(self) -> Iterator[Rows]:
        clock = fit_frame_clock(self.clock_readings())
        for rows in self._table("kalman_estimates", *TRACK_NEEDS):
            timed = "timestamp" in (rows.dtype.names or ())
            tracks = as_tracks(rows, time_s=rows["timestamp"] if timed else np.nan)
            # Braid leaves the time empty until it has a clock model of its own.
            untimed = ~np.isfinite(tracks["time_s"])
            tracks["time_s"][untimed] = clock(tracks["frame"][untimed]) if clock else np.nan
            yield tracks

    def links(self) -> Iterator[Rows]:
        for rows in self._table("data_association", *NUMBERS["data_association"]):
            yield recast(rows, LINK, camn=rows["cam_num"], index=rows["pt_idx"])

    def text_log(self) -> Iterator[LogEntry]:
        for time_s, sender, sender_time_s, message in self._records("textlog", *LOG_COLUMNS):
            yield LogEntry(_number(time_s), sender.strip(), _number(sender_time_s), message)

    def image(self, camera: str) -> NDArray[np.uint8] | None:
        spellings = (camera, camera.replace("-", "_"), camera.replace("_", "-"))
        names = (f"images/{spelling}.png" for spelling in spellings)
        if not (name := next((name for name in names if name in self._archive), None)):
            return None
        from PIL import Image

        try:
            with Image.open(io.BytesIO(self._archive.read(name)), formats=["PNG"]) as picture:
                if picture.width * picture.height > _MAX_IMAGE_PIXELS:
                    raise ValueError("it is too large")
                return np.asarray(picture.convert("L" if picture.mode == "L" else "RGB"))
        except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
            self.warn(
                f"{name} in {self.path} is damaged or has over {_MAX_IMAGE_PIXELS:,} pixels, "
                "and was left out.",
                damage=True,
            )
            return None

    def _stored(self, table: str) -> Iterator[Rows]:
        where = f"{table} in {self.path}"
        for rows in read_numbers(self._lines(table), NUMBERS[table], where):
            if {"frame", "timestamp"} <= set(rows.dtype.names or ()):
                check_times(self, rows["frame"], rows["timestamp"], where)
            if len(rows) or not rows.dtype.names:
                yield rows

    def _records(self, table: str, *needed: str) -> Iterator[list[str]]:
        return read_records(self._lines(table), needed, f"{table} in {self.path}")

    def _lines(self, table: str) -> Iterator[str]:
        if not (name := self._archive.table_member(table)):
            return iter(())
        message = f"{name} in {self.path} was cut short, as by a crash. It is read up to there."
        return self._archive.lines(name, lambda: self.warn(message, damage=True))


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
