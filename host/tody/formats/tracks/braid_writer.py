"""Writes .braidz files."""

import csv
import gzip
import io
import json
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

import numpy as np

from tody.formats.csv_table import CsvWriter
from tody.formats.sorting import Rows, by_frame
from tody.formats.tracks.braid import LOG_COLUMNS, NUMBERS
from tody.formats.tracks.experiment import AXIS, recast
from tody.formats.tracks.legacy_tables import LATEST_UNIX_S, stored_2d
from tody.formats.tracks.track_writer import LegacyWriter, Origin

_FIRST_LINE = b"BRAIDZ file. A ZIP archive of tables, written by Tody.\n"
_README = "# Braid data\n\nTody wrote these tables in the format of Braid, schema 3.\n"
_WHOLE = {"camn", "frame", "frame_pt_idx", "cur_val", "obj_id", "cam_num", "pt_idx"}
_CAMERA_COUNTERS = ("device_timestamp", "block_id")
# Braid's readers need this row in the log. These are its defaults, and the log says so.
_TRACKING_DEFAULTS = {
    "motion_noise_scale": 0.1,
    "initial_position_std_meters": 0.1,
    "initial_vel_std_meters_per_sec": 1.0,
    "ekf_observation_covariance_pixels": 1.0,
    "accept_observation_min_likelihood": 1e-8,
    "max_position_std_meters": 0.01212,
    "hypothesis_test_params": {
        "minimum_number_of_cameras": 2,
        "hypothesis_test_max_acceptable_error": 5.0,
        "minimum_pixel_abs_zscore": 0.0,
    },
    "num_observations_to_visibility": 3,
}


def _layout(table: str) -> np.dtype[np.void]:
    return np.dtype([(name, "i8" if name in _WHOLE else "f8") for name in NUMBERS[table]])


class BraidWriter(LegacyWriter):
    def __init__(self, path: Path, origin: Origin) -> None:
        super().__init__(path, origin)
        file = self._open.enter_context(path.open("xb"))
        file.write(_FIRST_LINE)
        self._zip = self._open.enter_context(zipfile.ZipFile(file, "w"))
        self._zip.writestr("README.md", _README)
        self._tracks, self._links = self._sorter(by_frame), self._sorter(by_frame)
        # A ZIP archive takes one member at a time. The longest goes straight in.
        self._member_2d = self._open.enter_context(ExitStack())
        self._detections = self._member_2d.enter_context(self._table("data2d_distorted"))

    def add_tracks(self, rows: Rows) -> None:
        self._check_fits(rows, "obj_id", 2**32 - 1)
        if AXIS[0] in (rows.dtype.names or ()) and not self.warnings:
            self.warnings.append("Braid has no place for the body axis. Write .h5, .mat or .csv.")
        self._tracks.add(recast(rows, _layout("kalman_estimates"), timestamp=self._unix_s(rows)))

    def add_detections(self, rows: Rows) -> None:
        self._check_fits(rows, "index", 255)
        self._unix_s(rows)
        self._detections.write(stored_2d(rows, _layout("data2d_distorted"), self.origin.source))

    def add_links(self, rows: Rows) -> None:
        layout = _layout("data_association")
        self._links.add(recast(rows, layout, cam_num=rows["camn"], pt_idx=rows["index"]))

    def _finish(self) -> None:
        self._member_2d.close()
        source, calibration = self.origin.source, self.origin.calibration
        for name, sorter in (("kalman_estimates", self._tracks), ("data_association", self._links)):
            with self._table(name) as table:
                for rows in sorter.drain():
                    table.write(rows)
        with self._member("trigger_clock_info.csv.gz") as file:
            CsvWriter(file).write(self._clock_rows())
        self._write_records("cam_info.csv.gz", ("camn", "cam_id"), source.camera_of_camn.items())
        parameters = json.dumps({"tracking_params": _TRACKING_DEFAULTS, "git_revision": "tody"})
        note = "the tracking_params above are Braid's defaults, not those of these tracks"
        log = self._log("MainBrain", "2.0.0, git_revision tody", parameters, note)
        # Braid would take a copied row of parameters, or a copied header, for this file's own.
        kept = (row for n, row in enumerate(log) if n < 2 or not _is_header(row.message))
        self._write_records("textlog.csv", LOG_COLUMNS, kept)
        self._write_metadata()
        if calibration:
            from tody.formats.calibrations.files import calibration_to_xml, for_flydra

            calibration, warnings = for_flydra(calibration)
            self.warnings += warnings
            self._zip.writestr("calibration.xml", calibration_to_xml(calibration))
        for name in source.camera_names:
            if (image := source.image(name)) is not None and not set(name) & set("/\\"):
                from PIL import Image

                with self._zip.open(f"images/{name}.png", "w") as member:
                    Image.fromarray(image).save(member, "PNG", compress_level=1)

    def _write_metadata(self) -> None:
        start_s = min(self._times_s.values(), default=-1)
        started = (
            datetime.fromtimestamp(start_s, UTC).isoformat()
            if 0 < start_s < LATEST_UNIX_S
            else None
        )
        self._zip.writestr(
            "braid_metadata.yml",
            f"schema: 3\ngit_revision: tody\noriginal_recording_time: {json.dumps(started)}\n"
            "save_empty_data2d: true\nsaving_program_name: tody\n",
        )

    def _write_records(
        self, name: str, header: Iterable[str], rows: Iterable[Iterable[object]]
    ) -> None:
        with self._member(name) as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(header)
            table.writerows(rows)

    @contextmanager
    def _table(self, name: str) -> Iterator[CsvWriter]:
        with self._member(f"{name}.csv.gz") as file:
            table = CsvWriter(file, unknown="NaN", float_format="%.9g", optional=_CAMERA_COUNTERS)
            table.write(np.empty(0, _layout(name)))
            yield table

    @contextmanager
    def _member(self, name: str) -> Iterator[IO[str]]:
        with ExitStack() as stack:
            file = stack.enter_context(self._zip.open(name, "w", force_zip64=True))
            if name.endswith(".gz"):
                packed = stack.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
                yield stack.enter_context(io.TextIOWrapper(packed, "utf-8", "replace", ""))
            else:
                yield stack.enter_context(io.TextIOWrapper(file, "utf-8", "replace", ""))


def _is_header(message: str) -> bool:
    return message.startswith("MainBrain running at") or '"tracking_params"' in message
