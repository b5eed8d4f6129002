"""FlyTrax's `.trx` files: a background image, then one animal's position in each saved frame."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from tody.errors import TodyError
from tody.formats.binary import InputFile
from tody.formats.movies.base import checked_layout, opening
from tody.formats.paths import as_saved
from tody.formats.pixels import Image

COLUMNS = ("time_s", "x_px", "y_px", "orientation_rad", "area_px", "crop_x_px", "crop_y_px")
"""NaN where the animal was not found. The orientation runs from +x towards +y."""
_RECORD_VALUES = {1: 6, 2: 7}
_CHUNK_RECORDS = 4096


class FlyTraxTrack:
    def __init__(self, path: Path) -> None:
        self._path = path
        with opening(path), closing(InputFile(path)) as file:
            self.version, self.height, self.width = file.unpack("<3i")
            if self.version not in _RECORD_VALUES:
                # Ctrax and JAABA give the same extension to MATLAB files.
                raise TodyError(
                    "It is not a FlyTrax file of version 1 or 2. Check where it is from."
                )
            checked_layout(self.width, self.height, "MONO8")
            file.skip(self.width * self.height)
        self._start, self._values = file.position, _RECORD_VALUES[self.version]
        self.records, leftover = divmod(file.size - self._start, 8 * self._values)
        self.damage = f"cut short in the middle of record {self.records}" if leftover else None
        crops_path = as_saved(path.with_suffix(".fmf"))
        self.crops_path = crops_path if crops_path.is_file() else None
        """The movie with one crop for each record, whose corner is (crop_x_px, crop_y_px)."""

    def chunks(self) -> Iterator[Image]:
        """The records, some at a time, as rows of COLUMNS."""
        with opening(self._path), closing(InputFile(self._path)) as file:
            file.position = self._start
            for first in range(0, self.records, _CHUNK_RECORDS):
                count = min(_CHUNK_RECORDS, self.records - first)
                stored = file.read_array((count, self._values), "<f8").T
                x_px, y_px, slope, crop_x_px, crop_y_px, time_s = stored[:6]
                area_px = stored[6] if self.version == 2 else np.full(count, np.nan)
                with np.errstate(invalid="ignore"):
                    angle_rad = np.arctan(slope)
                yield np.c_[time_s, x_px, y_px, angle_rad, area_px, crop_x_px, crop_y_px]
