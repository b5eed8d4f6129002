"""Reads Flydra's HDF5 files: live, offline and simplified, in the layouts from 2007 on."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tody.errors import TodyError
from tody.formats.hdf5 import (
    MAX_PIECE_BYTES,
    checked_filters,
    find_dataset,
    open_hdf5,
    read_array,
    read_chunks,
    reading,
    text_of,
)
from tody.formats.sorting import Rows, join, positions
from tody.formats.tracks.experiment import (
    FROM_RATE,
    LINK,
    OBSERVATION,
    POSITION,
    Floats,
    LogEntry,
    blank,
    recast,
)
from tody.formats.tracks.frame_times import FrameClock, fit_frame_clock, with_capture_times
from tody.formats.tracks.legacy_tables import TRACK_NEEDS, LegacyFile, as_tracks

if TYPE_CHECKING:
    from tody.geometry import Calibration

CAPTURE_TIMES_NOTE = "the timestamps of kalman_estimates are capture times"

_OLD_NAMES = {
    "ML_estimates": "kalman_observations",
    "ML_estimates_2d_idxs": "kalman_observations_2d_idxs",
}
_HEADER_ROWS = 8
_FROM_2D, _FROM_CLOCK = "the 2D rows", "the trigger device's clock"


class FlydraFile(LegacyFile):
    format = "Flydra HDF5"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with self._open as stack, reading(path, "the contents"):
            self._file = stack.enter_context(open_hdf5(path))
            self._simplified = self._find("trajectories") is not None
            self.has_detections = self._find("data2d_distorted") is not None
            self.has_tracks = self._simplified or self._find("kalman_estimates") is not None
            if not (self.has_detections or self.has_tracks):
                raise TodyError(
                    f"{path} has neither data2d_distorted nor kalman_estimates, so it is not a "
                    "Flydra recording. Check that it is the right file."
                )
            self._set_cameras(
                (int(row["camn"]), text_of(row["cam_id"]))
                for rows in self._chunks("cam_info")
                for row in rows
            )
            self._open = stack.pop_all()

    @cached_property
    def frame_rate_hz(self) -> float | None:
        if not self._simplified:
            return super().frame_rate_hz
        with reading(self.path, "the frame rate"):
            rate_hz = float(np.squeeze(self._file["trajectories"].attrs["frames_per_second"]))
        return rate_hz if 0 < rate_hz < np.inf else None

    @cached_property
    def dynamic_model(self) -> str | None:
        with reading(self.path, "the dynamic model"):
            table = self._find("kalman_estimates")
            attributes = {} if table is None else table.attrs
            name = attributes.get("tody_model") or attributes.get("dynamic_model_name")
        return text_of(name) if isinstance(name, bytes | str) else None

    @cached_property
    def time_source(self) -> str:  # type: ignore[override]
        if self._simplified or self._holds_capture_times:
            return LegacyFile.time_source
        if any(np.isfinite(rows["time_s"]).any() for rows in self.stored_detections()):
            return _FROM_2D
        return _FROM_CLOCK if self._clock else FROM_RATE if self.frame_rate_hz else "unknown"

    @cached_property
    def has_capture_times(self) -> bool:
        return self.time_source == _FROM_CLOCK or super().has_capture_times

    @property
    def time_caveat(self) -> str | None:
        # The log states `top` only for the trigger devices of Flydra before 0.5.3.
        if self.time_source == _FROM_CLOCK and "top" in self.log_keys:
            return "is timed by an old trigger device, whose count can be a few frames off"
        return super().time_caveat

    def calibration(self) -> "Calibration | None":
        from tody.formats.calibrations.flydra_h5 import calibration_from_h5

        with reading(self.path, "the calibration"):
            return calibration_from_h5(self._file)

    def tracks(self) -> Iterator[Rows]:
        if self.time_source == LegacyFile.time_source:
            return super().tracks()
        rate_hz = self.frame_rate_hz
        clock = self._clock or ((lambda frames: frames / rate_hz) if rate_hz else None)
        detections = self.detections() if self.time_source == _FROM_2D else ()
        return with_capture_times(super().tracks(), detections, clock)

    def unix_s(self, time_s: Floats) -> Floats:
        return time_s * np.nan if self.time_source == FROM_RATE else time_s

    def stored_tracks(self) -> Iterator[Rows]:
        if self._simplified:
            yield from self._simplified_tracks()
        elif self._holds_capture_times:
            for rows in self._table("kalman_estimates", *TRACK_NEEDS, "timestamp"):
                yield as_tracks(rows, time_s=rows["timestamp"])
        else:
            yield from map(as_tracks, self._table("kalman_estimates", *TRACK_NEEDS))

    def observations(self) -> Iterator[Rows]:
        return (recast(rows, OBSERVATION) for rows in self._table("ML_estimates", *TRACK_NEEDS))

    def links(self) -> Iterator[Rows]:
        with reading(self.path, "ML_estimates_2d_idxs"):
            if (lists := self._find("ML_estimates_2d_idxs")) is None:
                return
            checked_filters(lists)
            for rows in self._table("ML_estimates", "obj_id", "frame", "obs_2d_idx"):
                wanted = rows["obs_2d_idx"].astype(np.int64)
                if not len(wanted):
                    continue
                if not 0 <= wanted.min() <= wanted.max() < len(lists):
                    raise ValueError("ML_estimates names rows that it does not have")
                if np.ptp(wanted) < 16 * len(wanted):
                    found = lists[wanted.min() : wanted.max() + 1][wanted - wanted.min()]
                else:
                    found = [lists[row] for row in wanted]
                pairs = np.concatenate(list(found)).reshape(-1, 2)
                owners = rows.repeat([len(each) // 2 for each in found])
                yield recast(owners, LINK, camn=pairs[:, 0], index=pairs[:, 1])

    def text_log(self) -> Iterator[LogEntry]:
        with reading(self.path, "the text log"):
            for rows in self._chunks("textlog"):
                for row in rows:
                    yield LogEntry(
                        float(row["mainbrain_timestamp"]),
                        text_of(row["cam_id"]),
                        float(row["host_timestamp"]),
                        text_of(row["message"]),
                    )

    def image(self, camera: str) -> NDArray[np.uint8] | None:
        with reading(self.path, f"the image of {camera}"):
            dataset = self._find(f"images/{camera}") if camera.strip("./") == camera != "" else None
            if dataset is None or not dataset.size:
                return None
            if dataset.nbytes > MAX_PIECE_BYTES or dataset.shape[2:] not in ((), (3,)):
                raise ValueError(f"it has the shape {dataset.shape}")
            return np.atleast_2d(read_array(dataset)).astype(np.uint8)

    @cached_property
    def _clock(self) -> FrameClock | None:
        return fit_frame_clock(self.clock_readings())

    @cached_property
    def _holds_capture_times(self) -> bool:
        header = islice(self.text_log(), _HEADER_ROWS)
        return any(entry.message == CAPTURE_TIMES_NOTE for entry in header)

    def _find(self, name: str) -> h5py.Dataset | None:
        return find_dataset(self._file, name, _OLD_NAMES.get(name, name))

    def _chunks(self, table: str) -> Iterator[NDArray[Any]]:
        with reading(self.path, f"the table {table}"):
            if (dataset := self._find(table)) is not None:
                yield from map(self._without_holes, read_chunks(dataset))

    def _without_holes(self, rows: NDArray[Any]) -> NDArray[Any]:
        """What never reached the disk reads as zeros. No real table has two such rows."""
        if rows.dtype.hasobject:
            return rows
        filled = rows.view(np.uint8).reshape(len(rows), -1).any(axis=1)
        if len(rows) - filled.sum() < 2:
            return rows
        self.warn(
            f"{self.path} has rows of zeros, as after a crash. They were left out.", damage=True
        )
        return rows[filled]

    def _stored(self, table: str) -> Iterator[Rows]:
        for rows in self._chunks(table):
            names = rows.dtype.names or ()
            numeric = [name for name in names if rows.dtype[name].kind in "iuf"]
            yield rows[numeric] if numeric else blank(0, LINK)[["index"]]

    def _simplified_tracks(self) -> Iterator[Rows]:
        """These hold the time of each object's first row, and its rows are in order."""
        seconds, nanoseconds = "first_timestamp_secs", "first_timestamp_nsecs"
        layout = np.dtype([("obj_id", "i8"), ("frame", "f8"), ("time_s", "f8")])
        starts = join(
            (
                recast(rows, layout, time_s=rows[seconds] + rows[nanoseconds] / 1e9)
                for rows in self._table("trajectory_start_times", "obj_id", seconds, nanoseconds)
            ),
            layout,
        )
        starts = join([starts, blank(1, layout)], layout)  # The last row serves unlisted objects.
        for rows in self._table("trajectories", "obj_id", "framenumber", *POSITION):
            places = positions(rows["obj_id"].astype(np.int64), starts["obj_id"][:-1])
            np.fmin.at(starts["frame"], places, rows["framenumber"])
            since_s = (rows["framenumber"] - starts["frame"][places]) / (
                self.frame_rate_hz or np.nan
            )
            yield as_tracks(
                rows, frame=rows["framenumber"], time_s=starts["time_s"][places] + since_s
            )
