"""Writes HDF5 files that flydra_analysis reads as those of flydra_kalmanize."""

import re
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np

from tody.errors import TodyError
from tody.formats.hdf5 import PatientFile, create_hdf5
from tody.formats.sorting import Follower, Rows, by_object_and_frame, join, starts_of
from tody.formats.tracks.experiment import (
    AXIS,
    LINE,
    LINK,
    OBSERVATION,
    POSITION,
    STATE,
    blank,
    columns,
    is_triangulated,
    recast,
    stacked,
)
from tody.formats.tracks.flydra import CAPTURE_TIMES_NOTE
from tody.formats.tracks.legacy_tables import stored_2d
from tody.formats.tracks.track_writer import LegacyWriter, Origin

# The release whose layout this is. Readers choose their rules by it.
_FLYDRA_VERSION = "0.7.21"
_USUAL_MODEL = "EKF mamarama, units: mm"
_FLYDRA_MODEL = re.compile(
    r"(EKF )?((mamarama|hbird), units: mm|hydra, units: m|fishbowl40)|fixed_vel_model\([ -~]*\)"
)
_PLUECKER_ENTRIES = ((0, 1), (0, 2), (0, 3), (1, 2), (3, 1), (2, 3))
_LONGEST_FILLED_GAP = 1000
_CHUNK_BYTES = 1 << 17
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_LONGEST_MESSAGE_BYTES = 1 << 14

_OF_OBJECT = [("obj_id", "<u4"), ("frame", "<i8")]
_ESTIMATE = [*_OF_OBJECT, ("timestamp", "<f8"), *columns("<f4", *STATE)]
_ML_ESTIMATE = np.dtype(
    [*_OF_OBJECT, *columns("<f4", *POSITION), ("obs_2d_idx", "<u8"), *columns("<f4", *LINE)]
)
_DETECTION = np.dtype(
    [
        ("camn", "<u2"),
        ("frame", "<i8"),
        *columns("<f8", "timestamp", "cam_received_timestamp"),
        *columns("<f4", "x", "y", "area", "slope", "eccentricity"),
        *columns("u1", "frame_pt_idx", "cur_val"),
        *columns("<f4", "mean_val", "sumsqf_val"),
    ]
)
_CAMERA = np.dtype([("cam_id", "S256"), ("camn", "<u2"), ("hostname", "S2048")])


class FlydraWriter(LegacyWriter):
    def __init__(self, path: Path, origin: Origin) -> None:
        super().__init__(path, origin)
        self._raw = self._open.enter_context(PatientFile(path))
        self._file = self._open.enter_context(create_hdf5(self._raw))
        self._estimates = self._sorter(by_object_and_frame)
        self._observations = self._sorter(by_object_and_frame)
        self._links = self._sorter(by_object_and_frame)
        self._given_observations = False

    def add_tracks(self, rows: Rows) -> None:
        self._check_fits(rows, "obj_id", 2**32 - 1)
        axis = [name for name in (*AXIS, "dir_quality") if name in (rows.dtype.names or ())]
        layout = np.dtype(_ESTIMATE + columns("<f4", *axis))
        self._estimates.add(recast(rows, layout, timestamp=self._unix_s(rows)))
        if is_triangulated(rows) and not self._given_observations:
            self._observations.add(_observations_of(rows[rows["cameras"] != 0]))

    def add_detections(self, rows: Rows) -> None:
        self._check_fits(rows, "index", 255)
        self._unix_s(rows)
        self._append("data2d_distorted", stored_2d(rows, _DETECTION, self.origin.source))

    def add_links(self, rows: Rows) -> None:
        self._links.add(recast(rows, LINK))

    def add_observations(self, rows: Rows) -> None:
        self._given_observations = True
        self._observations.add(rows)

    def _finish(self) -> None:
        self._write_estimates()
        if "kalman_estimates" in self._file or self.origin.dynamic_model or not len(self._file):
            self._append("kalman_estimates", np.empty(0, _ESTIMATE))
            self._write_model()
            self._write_observations()
        self._append("trigger_clock_info", self._clock_rows())
        self._write_cameras()
        self._write_log()

    def _write_estimates(self) -> None:
        """flydra_analysis refuses a track with a gap, so short gaps get rows of NaN."""
        previous, added = None, 0
        for rows in self._estimates.drain():
            linked = rows if previous is None else join([previous, rows], rows.dtype)
            missing = np.diff(linked["frame"]) - 1
            missing[(np.diff(linked["obj_id"]) != 0) | (missing > _LONGEST_FILLED_GAP)] = 0
            done = len(linked) - len(rows)
            for last in np.flatnonzero(missing > 0).tolist():
                filler = blank(missing[last], rows.dtype)
                filler["obj_id"] = linked["obj_id"][last]
                filler["frame"] = linked["frame"][last] + 1 + np.arange(len(filler))
                self._append(
                    "kalman_estimates", join([linked[done : last + 1], filler], rows.dtype)
                )
                done, added = last + 1, added + len(filler)
            self._append("kalman_estimates", linked[done:])
            previous = rows[-1:]
        if added:
            self.warnings.append(f"{added} rows of NaN stand for the frames that tracks lack.")

    def _write_model(self) -> None:
        """flydra_analysis smooths with the model named here, so it must be one that it knows."""
        attributes, model = self._file["kalman_estimates"].attrs, self.origin.dynamic_model or ""
        known = _FLYDRA_MODEL.fullmatch(model)
        attributes["dynamic_model_name"] = np.bytes_(model if known else _USUAL_MODEL)
        if not known:
            attributes["tody_model"] = np.bytes_((model or "tody").encode())

    def _write_observations(self) -> None:
        lists = self._file.create_dataset(
            "ML_estimates_2d_idxs", (0,), h5py.vlen_dtype("<u2"), maxshape=(None,), chunks=(4096,)
        )
        lists.attrs["CLASS"] = np.bytes_("VLARRAY")
        self._append("ML_estimates", np.empty(0, _ML_ESTIMATE))
        follower = Follower(self._links.drain(), by_object_and_frame, LINK)
        for rows in self._observations.drain():
            keys = by_object_and_frame(rows)
            links = follower.matching(keys)
            pairs = np.column_stack([links["camn"], links["index"]]).astype("<u2").ravel()
            starts, ends = (
                2 * np.searchsorted(by_object_and_frame(links), keys, side) for side in _SIDES
            )
            # A frame that the source repeats has its detections listed once, with its last row.
            repeated = np.ones(len(keys), bool)
            repeated[np.r_[starts_of(keys)[1:], len(keys)] - 1] = False
            starts[repeated] = ends[repeated]
            entries = np.empty(len(rows), lists.dtype)
            for row, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
                entries[row] = pairs[start:end]
            first = len(lists)
            lists.resize((first + len(rows),))
            lists.write_direct(entries, dest_sel=np.s_[first:])
            numbers = np.arange(first, len(lists))
            self._append("ML_estimates", recast(rows, _ML_ESTIMATE, obs_2d_idx=numbers))

    def _write_cameras(self) -> None:
        from tody.formats.calibrations.flydra_h5 import calibration_to_h5

        source, calibration = self.origin.source, self.origin.calibration
        if calibration:
            # Flydra matches names to the letter.
            spelled = [name for name in source.camera_names if name in calibration]
            if len(spelled) == len(calibration.names):
                calibration = calibration.select(spelled)
            self.warnings += calibration_to_h5(self._file, calibration)
        if source.camera_of_camn:
            cameras = [(name.encode(), camn, b"") for camn, name in source.camera_of_camn.items()]
            self._append("cam_info", np.array(cameras, _CAMERA))
        for name in source.camera_names if "data2d_distorted" in self._file else ():
            if (image := source.image(name)) is not None:
                if "/" in name:
                    raise TodyError(f"HDF5 cannot name a camera {name!r}. Write .braidz.")
                self._file.create_dataset(
                    f"images/{name}", data=image, compression="gzip", compression_opts=1
                )

    def _write_log(self) -> None:
        origin = self.origin
        notes = [f"original file: {origin.source.path.name}"]
        notes += [f"dynamic model: {origin.dynamic_model}"] * bool(origin.dynamic_model)
        notes += [CAPTURE_TIMES_NOTE] * bool(self._times_s)

        def entries() -> Any:
            return self._log("kalmanize", _FLYDRA_VERSION, *notes)

        longest = max(255, *(len(entry.message.encode(errors="replace")) for entry in entries()))
        if longest > _LONGEST_MESSAGE_BYTES:
            longest = _LONGEST_MESSAGE_BYTES
            self.warnings.append(f"Messages of the text log were cut to {longest:,} bytes.")
        layout = [
            ("mainbrain_timestamp", "<f8"),
            ("cam_id", "S255"),
            ("host_timestamp", "<f8"),
            ("message", f"S{longest}"),
        ]
        for unix_s, sender, sender_unix_s, message in entries():
            row = (unix_s, sender.encode(), sender_unix_s, message.encode(errors="replace"))
            self._append("textlog", np.array([row], layout))

    def _append(self, name: str, rows: Rows) -> None:
        self._raw.check()
        if name not in self._file:
            chunk_rows = max(1, _CHUNK_BYTES // rows.itemsize)
            self._file.create_dataset(
                name, (0,), rows.dtype, maxshape=(None,), chunks=(chunk_rows,), fletcher32=True
            )
        if len(rows):
            table = self._file[name]
            table.resize((len(table) + len(rows),))
            table[-len(rows) :] = rows


def _observations_of(tracks: Rows) -> Rows:
    rows = recast(tracks, OBSERVATION, **{name: tracks[f"ml_{name}"] for name in POSITION})
    if set(AXIS) <= set(tracks.dtype.names or ()):
        start = np.c_[stacked(tracks, POSITION), np.ones(len(tracks))]
        end = start + np.c_[stacked(tracks, AXIS), np.zeros(len(tracks))]
        for name, (i, j) in zip(LINE, _PLUECKER_ENTRIES, strict=True):
            rows[name] = start[:, i] * end[:, j] - end[:, i] * start[:, j]
    return rows
