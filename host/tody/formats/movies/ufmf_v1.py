"""Reads UFMF version 1: square patches, no index, and backgrounds in an optional side file."""

from pathlib import Path

import numpy as np

from tody.errors import TodyError
from tody.formats.binary import InputFile, Spool
from tody.formats.movies.base import Movie, MovieFrame, checked_layout
from tody.formats.movies.fmf import FmfMovie
from tody.formats.movies.ufmf import background_index, truncate_to_bytes
from tody.formats.movies.ufmf_chunks import BadChunkError, paste
from tody.formats.paths import as_saved
from tody.formats.pixels import Image

V1_START = (1).to_bytes(4, "little")
_SNAPSHOT_BYTES = 1 << 24
_MAX_SNAPSHOTS = 64


class UfmfV1Movie(Movie):
    """Without a side file the first image holds the animals, so patches are painted on top of
    those of all earlier frames, which wipes out where the animals were. Motmot does the same.
    """

    format = "UFMF v1"
    pixel_format = "MONO8"

    def __init__(self, path: Path, file: InputFile) -> None:
        self.path = path
        self._file = file
        radius, self.width, self.height = file.unpack("<4xI8xII")
        self._patch_side = 2 * radius
        frame_bytes = checked_layout(self.width, self.height, "MONO8").frame_bytes(
            self.width, self.height
        )
        self._first_image = file.read_array((self.height, self.width), "u1")
        self._means = self._open_means()
        self._positions = Spool("q")
        try:
            while (position := file.position) < file.size:
                self._read_frame(canvas=None)
                self._positions.append(position)
        except (BadChunkError, EOFError):
            self._damage = f"cut short or unreadable after {len(self)} frames"
        # Canvases from before some frames, so that a jump back need not repaint from the start.
        self._snapshots = {0: self._first_image}
        snapshots = min(_MAX_SNAPSHOTS, max(1, _SNAPSHOT_BYTES // frame_bytes))
        self._snapshot_step = 1 + len(self) // snapshots
        self._canvas, self._frames_painted = self._first_image.copy(), 0

    def _open_means(self) -> FmfMovie | None:
        path = as_saved(self.path.with_name(f"{self.path.stem}_mean.fmf"))
        if not path.is_file():
            return None
        file = InputFile(path)
        try:
            means = FmfMovie(path, file)
            if len(means) and means[0].image.shape != self._first_image.shape:
                raise TodyError("It has another size.")
        except (TodyError, EOFError) as error:
            file.close()
            raise TodyError(f"Its side file {path.name} is unusable; move it. {error}") from error
        self._mean_times_s = np.array([means.time_s(index) for index in range(len(means))])
        return means

    def _read_frame(self, canvas: Image | None) -> None:
        for _ in range(self._file.unpack("<8xI")[0]):
            x, y = self._file.unpack("<II")
            if x >= self.width or y >= self.height:
                raise BadChunkError
            width = min(self._patch_side, self.width - x)
            height = min(self._patch_side, self.height - y)
            if canvas is None:
                self._file.skip(width * height)
            else:
                paste(self._file, canvas, x, y, width, height)

    def __len__(self) -> int:
        return len(self._positions)

    def _read_time_s(self, index: int) -> float:
        self._file.position = self._positions[index]
        return float(self._file.unpack("<d")[0])

    def _read(self, index: int) -> MovieFrame:
        time_s = self._read_time_s(index)
        if self._means is None:
            return MovieFrame(self._paint_through(index), time_s)
        mean = background_index(self._mean_times_s, time_s)
        canvas = truncate_to_bytes(self._first_image if mean is None else self._means[mean].image)
        self._file.position = self._positions[index]
        self._read_frame(canvas)
        return MovieFrame(canvas, time_s)

    def _paint_through(self, index: int) -> Image:
        start = max(frame for frame in self._snapshots if frame <= index)
        if not start <= self._frames_painted <= index:
            self._canvas, self._frames_painted = self._snapshots[start].copy(), start
        self._file.position = self._positions[self._frames_painted]
        while self._frames_painted <= index:
            self._read_frame(self._canvas)
            self._frames_painted += 1
            if self._frames_painted % self._snapshot_step == 0:
                self._snapshots[self._frames_painted] = self._canvas.copy()
        return self._canvas.copy()

    def close(self) -> None:
        if self._means is not None:
            self._means.close()
        self._positions.close()
        self._file.close()
