"""Reads UFMF: a background, and for each frame the patches that differ from it."""

from array import array
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from tody.errors import TodyError
from tody.formats.binary import InputFile, Spool
from tody.formats.movies.base import NEVER_CLOSED, Movie, MovieFrame, checked_layout
from tody.formats.movies.ufmf_chunks import (
    MAGIC,
    BadChunkError,
    ChunkReader,
    IndexedPositions,
    Keyframe,
    read_index,
)
from tody.formats.pixels import Image, pixel_layout

_HEADERS = {2: "<IHH", 3: "<QHH", 4: "<QHHB"}
_TRIAL_CHUNKS = 16
_WHITE = 255
# Without a background, nothing in the file bears out the size that its header claims.
_MAX_WHITE_BYTES = 1 << 24


def background_index(times_s: Image, time_s: float) -> int | None:
    """Which background applies: the last that is not later than the frame."""
    earlier = np.flatnonzero(times_s <= time_s)
    return int(earlier[-1]) if len(earlier) else None


def truncate_to_bytes(values: Image) -> Image:
    with np.errstate(invalid="ignore"):
        result: Image = np.clip(np.nan_to_num(values), 0, 255).astype(np.uint8)
    return result


class UfmfMovie(Movie):
    """Versions 2 to 4. A file without a usable index is scanned, and never changed."""

    def __init__(self, path: Path, file: InputFile) -> None:
        self.path = path
        self._file = file
        magic, version = file.unpack("<4sI")
        if magic != MAGIC or version not in _HEADERS:
            raise TodyError("It is not a UFMF file of version 1 to 4. Check the file and its name.")
        self.format = f"UFMF v{version}"
        index_position, max_width, max_height, *fixed = file.unpack(_HEADERS[version])
        layout = pixel_layout(file.read(file.read(1)[0]).decode("latin-1"))
        if layout.dtype != np.uint8 or layout.bits_per_pixel % 8:
            raise TodyError(f"Its pixel format is {layout.name}, which UFMF does not define.")
        self.pixel_format = layout.name
        self._start = file.position
        patch_size = (max_width, max_height) if any(fixed) else None
        channels = layout.channels
        dialects = dict.fromkeys([(1, 1), (channels, channels), (channels, 1)])
        self._chunks = max(
            (ChunkReader(file, version, patch_size, *dialect) for dialect in dialects),
            key=self._readable_chunks,
        )
        self._positions: IndexedPositions | Spool
        try:
            self._use_index(index_position)
        except (BadChunkError, EOFError):
            self._scan(was_closed=index_position != 0)

        sized = self._first_image
        row_bytes = sized.row_values if sized else max_width * self._chunks.column_bytes
        self.width, self.height = row_bytes // channels, sized.rows if sized else max_height
        try:
            checked_layout(self.width, self.height, self.pixel_format)
            unbacked = not sized and len(self) and row_bytes * self.height > _MAX_WHITE_BYTES
            if unbacked or row_bytes % channels:
                raise TodyError("Its background is missing or damaged. Use an undamaged copy.")
        except TodyError:
            self.close()
            raise
        self._shape = layout.shape(self.width, self.height)
        self._canvas_shape = (self.height, self.width * channels)
        self._background: tuple[int | None, Image] | None = None

    def _readable_chunks(self, chunks: ChunkReader) -> int:
        """Colour files do not say how they count widths; only the right way keeps in step."""
        self._file.position = self._start
        count = 0
        with suppress(BadChunkError, EOFError):
            for _ in islice(chunks.walk(), _TRIAL_CHUNKS):
                count += 1
        return count

    def _forget_keyframes(self) -> None:
        self._first_image: Keyframe | None = None
        self._mean_times_s, self._mean_positions = array("d"), array("q")

    def _note_keyframe(self, keyframe: Keyframe) -> None:
        chunks = self._chunks
        gray_only = keyframe.dtype.kind == "f" and chunks.float_column_values < chunks.column_bytes
        if gray_only or keyframe.name not in (b"frame0", b"mean"):
            return
        first = self._first_image = self._first_image or keyframe
        if (keyframe.rows, keyframe.row_values) != (first.rows, first.row_values):
            raise BadChunkError
        if keyframe.name == b"mean":
            if self._mean_positions and keyframe.position <= self._mean_positions[-1]:
                raise BadChunkError
            self._mean_times_s.append(keyframe.time_s)
            self._mean_positions.append(keyframe.position)

    def _use_index(self, index_position: int) -> None:
        self._forget_keyframes()
        if index_position < self._start:
            raise BadChunkError
        self._file.position = index_position
        match read_index(self._file):
            case {b"frame": frames, b"keyframe": dict() as keyframes}:
                self._positions = IndexedPositions(self._file, frames)
            case _:
                raise BadChunkError
        for name in (b"frame0", b"mean"):
            positions = IndexedPositions(self._file, keyframes.get(name, {}))
            for index in range(len(positions)):
                self._file.position = positions[index]
                self._note_keyframe(self._chunks.keyframe())
        if len(self):
            if self._first_image is None:
                raise BadChunkError
            self._file.position = self._positions[len(self) - 1]
            self._chunks.frame_header()

    def _scan(self, *, was_closed: bool) -> None:
        self._forget_keyframes()
        self._positions = Spool("q")
        self._file.position = self._start
        self._damage = "its index is unusable, so it was scanned" if was_closed else NEVER_CLOSED
        try:
            for chunk in self._chunks.walk():
                if isinstance(chunk, Keyframe):
                    self._note_keyframe(chunk)
                else:
                    self._positions.append(chunk)
        except EOFError:
            self._damage = f"cut short after {len(self)} frames"
        except BadChunkError:
            self._damage = f"unreadable after {len(self)} frames"

    def __len__(self) -> int:
        return len(self._positions)

    def _read_time_s(self, index: int) -> float:
        positions = self._positions
        try:
            self._file.position = positions[index]
            time_s = self._chunks.frame_header()[0]
            if isinstance(positions, IndexedPositions) and not positions.has_time(index, time_s):
                self._damage = self._damage or f"frame {index} and the index differ on its time"
        except (BadChunkError, EOFError):
            raise self._unreadable(index, "the index points to no frame") from None
        return time_s

    def _read(self, index: int) -> MovieFrame:
        try:
            canvas = self._background_at(self._read_time_s(index)).copy()
            self._file.position = self._positions[index]
            time_s, count = self._chunks.frame_header()
            self._chunks.paste_patches(count, canvas)
        except (BadChunkError, EOFError):
            raise self._unreadable(index, "its patches are damaged") from None
        return MovieFrame(canvas.reshape(self._shape), time_s)

    def _background_at(self, time_s: float) -> Image:
        mean = background_index(np.asarray(self._mean_times_s), time_s)
        if self._background is None or self._background[0] != mean:
            keyframe = self._first_image
            if mean is not None:
                self._file.position = self._mean_positions[mean]
                keyframe = self._chunks.keyframe()
            if keyframe is None:
                image = np.full(self._canvas_shape, _WHITE, np.uint8)
            else:
                self._file.position = keyframe.values_position
                image = truncate_to_bytes(self._file.read_array(self._canvas_shape, keyframe.dtype))
            self._background = (mean, image)
        return self._background[1]

    def close(self) -> None:
        if isinstance(self._positions, Spool):
            self._positions.close()
        self._file.close()
