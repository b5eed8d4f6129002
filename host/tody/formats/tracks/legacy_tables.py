"""The tables that Flydra and Braid share, to and from Tody's rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tody.errors import TodyError
from tody.formats.sorting import Rows, positions
from tody.formats.tracks.experiment import (
    AXIS,
    CLOCK_READING,
    DETECTION,
    MAX_CAMERAS,
    MAX_INTEGER,
    POSITION,
    TRACK,
    TRIANGULATED,
    Experiment,
    Floats,
    columns,
    recast,
)

_COUNTERS = {"obj_id", "frame", "framenumber", "camn", "cam_num", "pt_idx", "frame_pt_idx"}
KEPT_COLUMNS = (
    *("xaccel", "yaccel", "zaccel", *TRIANGULATED, "cameras", "error_px"),
    *(*AXIS, "dir_quality"),
)
EARLIEST_UNIX_S = 5e7
"""A year and a half. Smaller times count from the start of a recording."""
LATEST_UNIX_S = 1e11
_DEFAULT_TOP = 255


class LegacyFile(Experiment, ABC):
    @abstractmethod
    def _stored(self, table: str) -> Iterator[Rows]:
        """Chunks of a table of numbers; none if it is absent."""

    def stored_detections(self) -> Iterator[Rows]:
        camns = np.array(list(self.camera_of_camn), np.int64)
        cameras = np.array([*map(self.camera_names.index, self.camera_of_camn.values()), -1])
        for rows in self._table("data2d_distorted", "camn", "frame", "x", "y"):
            camera = cameras[positions(rows["camn"].astype(np.int64), camns)]
            if (camera < 0).any():
                self.warn(
                    f"{self.path} has 2D rows of a camera number that cam_info does not list. "
                    "They were left out.",
                    damage=True,
                )
                rows, camera = rows[camera >= 0], camera[camera >= 0]
            yield _detections(rows, camera)

    def clock_readings(self) -> Iterator[Rows]:
        top = self.log_keys.get("top", "")
        counts_a_frame = (int(top) if top.isdecimal() and len(top) < 10 else 0) or _DEFAULT_TOP
        needed = ("framecount", "tcnt", "start_timestamp", "stop_timestamp")
        for rows in self._table("trigger_clock_info", *needed):
            yield recast(
                rows,
                CLOCK_READING,
                frame=rows["framecount"] + rows["tcnt"] / counts_a_frame,
                start_s=rows["start_timestamp"],
                stop_s=rows["stop_timestamp"],
            )

    def _table(self, table: str, *needed: str) -> Iterator[Rows]:
        for rows in self._stored(table):
            check_columns(rows, needed, f"The table {table} of {self.path}")
            yield rows

    def _set_cameras(self, pairs: Iterable[tuple[int, str]]) -> None:
        for count, (camn, name) in enumerate(pairs):
            if count >= 64 * MAX_CAMERAS or not 0 <= camn < 1 << 16:
                raise TodyError(f"The table cam_info of {self.path} is damaged. Restore a copy.")
            if self.camera_of_camn.setdefault(camn, name) != name:
                raise TodyError(f"{self.path} gives two cameras the number {camn}. Mend cam_info.")
        if len(self.camera_names) > MAX_CAMERAS:
            raise TodyError(f"{self.path} lists over {MAX_CAMERAS} cameras. Mend cam_info.")


def check_columns(rows: Rows, needed: Sequence[str], where: str) -> None:
    names = rows.dtype.names or ()
    if missing := [name for name in needed if name not in names]:
        raise TodyError(f"{where} has no column {', '.join(missing)}. Check that it is complete.")
    for name in _COUNTERS.intersection(needed):
        values = rows[name]
        if not ((values >= 0) & (values < MAX_INTEGER) & (values == np.floor(values))).all():
            raise TodyError(
                f"{where} has an impossible {name}. It must be a whole number from 0, "
                "with no mark between the thousands."
            )


def check_times(source: Experiment, frames: np.ndarray, time_s: Floats, where: str) -> None:
    """For CSV, which may have been through a spreadsheet: those save only the digits shown."""
    unix = np.isfinite(time_s) & (time_s > EARLIEST_UNIX_S)
    frames, time_s = frames[unix], time_s[unix]
    if (time_s > LATEST_UNIX_S).any():
        raise TodyError(f"{where} has the time {time_s.max():.0f}. Give times in seconds.")
    if not (time_s % 1).any() and len(np.unique(time_s)) < len(np.unique(frames)):
        source.warn(
            f"The times of {where} are rounded to whole seconds, as a spreadsheet saves them. "
            "Use the original file.",
            damage=True,
        )


def as_tracks(rows: Rows, **others: object) -> Rows:
    """TRACK's columns, and the further ones of Flydra and Tody that the file has."""
    kept = [name for name in KEPT_COLUMNS if name in (rows.dtype.names or ())]
    return recast(rows, np.dtype(TRACK.descr + columns("f8", *kept)), **others)


TRACK_NEEDS = ("obj_id", "frame", *POSITION)


def _detections(rows: Rows, camera: np.ndarray) -> Rows:
    renamed = {
        "index": "frame_pt_idx",
        "time_s": "timestamp",
        "received_unix_s": "cam_received_timestamp",
        "x_px": "x",
        "y_px": "y",
        "area_px": "area",
        "orientation_rad": "slope",
        "elongation": "eccentricity",
    }
    present = {new: rows[old] for new, old in renamed.items() if old in (rows.dtype.names or ())}
    result = recast(rows, DETECTION, camera=camera, **present)
    with np.errstate(invalid="ignore"):
        result["orientation_rad"] = np.arctan(result["orientation_rad"])
    result["x_px"][~(np.isfinite(result["x_px"]) & np.isfinite(result["y_px"]))] = np.nan
    for name in ("time_s", "received_unix_s"):
        result[name][np.isinf(result[name])] = np.nan
    return result


def stored_2d(rows: Rows, dtype: np.dtype[np.void], source: Experiment) -> Rows:
    """DETECTION rows as data2d_distorted holds them."""
    return recast(
        rows,
        dtype,
        timestamp=source.unix_s(rows["time_s"]),
        cam_received_timestamp=rows["received_unix_s"],
        x=rows["x_px"],
        y=rows["y_px"],
        area=rows["area_px"],
        slope=np.tan(rows["orientation_rad"]),
        eccentricity=rows["elongation"],
        frame_pt_idx=rows["index"],
        cur_val=np.nan_to_num(rows["cur_val"]),
    )
