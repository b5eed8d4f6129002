"""3D tracks as one CSV table."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tody.formats.csv_table import CsvWriter, lines_of, read_numbers
from tody.formats.sorting import Rows
from tody.formats.tracks.experiment import TRACK, Experiment, Floats
from tody.formats.tracks.legacy_tables import (
    EARLIEST_UNIX_S,
    KEPT_COLUMNS,
    TRACK_NEEDS,
    as_tracks,
    check_columns,
    check_times,
)
from tody.formats.tracks.track_writer import Origin, TrackWriter


class TrackTable(Experiment):
    """Also reads Braid's kalman_estimates.csv by itself."""

    format = "CSV"
    has_tracks = True

    def stored_tracks(self) -> Iterator[Rows]:
        where = str(self.path)
        chunks = read_numbers(
            lines_of(self.path), (*(TRACK.names or ()), "timestamp", *KEPT_COLUMNS), where
        )
        check_columns(next(chunks, np.empty(0, [])), TRACK_NEEDS, where)
        for rows in chunks:
            check_columns(rows, TRACK_NEEDS, where)
            names = rows.dtype.names or ()
            of_braid = "timestamp" in names and "time_s" not in names
            tracks = as_tracks(rows, time_s=rows["timestamp"]) if of_braid else as_tracks(rows)
            check_times(self, tracks["frame"], tracks["time_s"], where)
            yield tracks

    def unix_s(self, time_s: Floats) -> Floats:
        return np.where(time_s > EARLIEST_UNIX_S, time_s, np.nan)


class TrackCsvWriter(TrackWriter):
    def __init__(self, path: Path, origin: Origin) -> None:
        super().__init__(path, origin)
        file = self._open.enter_context(path.open("x", encoding="utf-8", newline=""))
        self._table = CsvWriter(file, float_format="%.9g")

    def add_tracks(self, rows: Rows) -> None:
        self._table.write(rows)

    def _finish(self) -> None:
        self._table.write(np.empty(0, TRACK))
