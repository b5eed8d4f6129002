"""What the readers and the writers of all movie formats have in common."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from tody.errors import TodyError
from tody.formats.binary import OutputFile
from tody.formats.paths import check_input
from tody.formats.pixels import Image, PixelLayout, pixel_layout, to_gray

MAX_SIDE_PX = 65_535  # UFMF stores sizes in 16 bits.
MAX_FRAME_BYTES = 1 << 29  # Twice a frame of a 127-megapixel sensor at 16 bits.
NEVER_CLOSED = "never closed, so its end may be missing"
_RATE_SAMPLE_FRAMES = 101


class MovieFrame(NamedTuple):
    """An image, which is the receiver's to keep, and its time as stored: NaN if it has none."""

    image: Image
    """The pixels, in the movie's pixel format unless gray was asked for."""
    time_s: float
    """In seconds: a Unix time, or from a start of the movie's own."""


def checked_layout(width: int, height: int, pixel_format: str) -> PixelLayout:
    """Refuse a size that no camera has, before any memory is set aside for it."""
    layout = pixel_layout(pixel_format)
    sides_fit = 0 < width <= MAX_SIDE_PX and 0 < height <= MAX_SIDE_PX
    if not sides_fit or layout.frame_bytes(width, height) > MAX_FRAME_BYTES:
        raise TodyError(
            f"Frames of {width}x{height} pixels are outside the limits: 1 to {MAX_SIDE_PX} "
            f"pixels a side, and {MAX_FRAME_BYTES >> 20} MiB a frame."
        )
    if width % layout.width_step:
        raise TodyError(
            f"{layout.name} needs a width that is a multiple of {layout.width_step}, not {width}."
        )
    return layout


@contextmanager
def opening(path: Path) -> Iterator[None]:
    """Turn what goes wrong in a header into one message that names the file."""
    check_input(path)
    try:
        yield
    except TodyError as error:
        if str(error).startswith(f"Cannot read {path}"):
            raise
        raise TodyError(f"Cannot open {path}. {error}") from error
    except EOFError:
        raise TodyError(f"{path} ends within its header. Use an undamaged copy.") from None
    except OSError as error:
        raise TodyError(f"Cannot open {path}: {error.strerror}. Check the path.") from error


class Movie(ABC):
    """A sequence of frames that are read from disk when asked for. Use it from one thread.

    `len(movie)`, `movie[index]` and iteration work as on a list of (image, time_s), without slices.
    """

    path: Path
    """The file or the folder."""
    format: str
    """In words, such as "FMF v3"."""
    width: int
    """In pixels. A movie without frames may have 0."""
    height: int
    """In pixels. A movie without frames may have 0."""
    pixel_format: str
    """Such as "MONO8": what to_gray() and to_rgb() need to know."""
    _damage: str | None = None

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _read(self, index: int) -> MovieFrame: ...

    @abstractmethod
    def _read_time_s(self, index: int) -> float: ...

    @abstractmethod
    def close(self) -> None:
        """Let go of the file. `with` does so too."""

    @property
    def damage(self) -> str | None:
        """What is wrong with the file, such as a cut end, or None. Reading may find more."""
        return self._damage

    @property
    def frame_rate_hz(self) -> float | None:
        """The usual rate of the first frames, or None if their times give none."""
        times_s = [self._read_time_s(i) for i in range(min(len(self), _RATE_SAMPLE_FRAMES))]
        with np.errstate(all="ignore"):
            steps_s = np.diff(times_s)
        # Nothing films faster than 10 MHz or slower than once a week.
        steps_s = np.sort(steps_s[(steps_s > 1e-7) & (steps_s < 1e6)])
        if not len(steps_s):
            return None
        # Gaps are left out; the mean of the rest is finer than the rounding of any one time.
        usual_s = steps_s[steps_s < 1.6 * steps_s[(len(steps_s) - 1) // 2]]
        return float(f"{1 / usual_s.mean():.6g}")

    def time_s(self, index: int) -> float:
        """The time of a frame, without reading its pixels."""
        return self._read_time_s(self._checked_index(index))

    def __getitem__(self, index: int) -> MovieFrame:
        return self._read(self._checked_index(index))

    def __iter__(self) -> Iterator[MovieFrame]:
        return map(self._read, range(len(self)))

    def gray_frames(self) -> Iterator[MovieFrame]:
        """Every frame as 2-D brightness, by the fastest way that the format has."""
        return map(self._read_gray, range(len(self)))

    def sample(self, count: int, *, gray: bool = False) -> list[MovieFrame]:
        """Up to `count` frames spread over the movie; with `gray`, as gray_frames() has them."""
        read = self._read_gray if gray else self._read
        return [read(index) for index in self._sample_indices(min(count, len(self)))]

    def _sample_indices(self, count: int) -> list[int]:
        return [round(index) for index in np.linspace(0, len(self) - 1, count)]

    def _read_gray(self, index: int) -> MovieFrame:
        image, time_s = self._read(index)
        return MovieFrame(to_gray(image, self.pixel_format), time_s)

    def _unreadable(self, index: int, reason: str) -> TodyError:
        return TodyError(
            f"Cannot read frame {index} of {self.path}: {reason}. Use an undamaged copy."
        )

    def _checked_index(self, index: int) -> int:
        index, frames = operator.index(index), len(self)
        if not -frames <= index < frames:
            raise IndexError(f"{self.path} has {frames} frames, so there is no frame {index}")
        return index % frames

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class MovieWriter(ABC):
    """Writes frames to a new file. Use it from one thread.

    When the disk fails, the call raises TodyError and the writer takes no more frames. The file
    then holds `frames_written` whole frames, and close() does not raise again.
    """

    fidelity = "lossless"
    """In words, how closely the file keeps the pixels."""
    _file: OutputFile

    def __init__(self, path: Path, width: int, height: int, pixel_format: str) -> None:
        self._layout = checked_layout(width, height, pixel_format)
        self._shape = self._layout.shape(width, height)
        self.path = path
        """The new file."""
        self.width = width
        """In pixels."""
        self.height = height
        """In pixels."""
        self.frames_written = 0
        """Frames that are whole in the file, and would outlive this process."""
        self.times_changed = 0
        """Frames whose time the format could not hold."""
        self._closed = False

    @abstractmethod
    def _write(self, image: Image, time_s: float) -> None: ...

    @abstractmethod
    def _finish(self) -> None:
        """Write what the format puts last. Also called after a failure, to save what it can."""

    def write(self, image: Image, time_s: float = math.nan) -> None:
        """Add a frame. The image is not used after the call returns."""
        if self._closed:
            raise TodyError(f"{self.path} is closed and takes no more frames.")
        if image.shape != self._shape or image.dtype != self._layout.dtype:
            raise TodyError(
                f"{self.path} takes {self._layout.name} images of shape {self._shape}, "
                f"not {image.dtype} of shape {image.shape}."
            )
        try:
            self._write(np.ascontiguousarray(image), float(time_s))
        except OSError as error:
            raise self._failure(error) from error

    def flush(self) -> None:
        """Wait until the disk has the frames written so far, so that they outlast a power cut."""
        if not self._closed:
            try:
                self._file.sync()
            except OSError as error:
                raise self._failure(error) from error

    def close(self) -> None:
        """Complete the file. `with` does so too."""
        if self._closed:
            return
        try:
            self._shut()
        except OSError as error:
            raise self._failure(error) from error

    def _shut(self) -> None:
        self._closed = True
        try:
            self._finish()
        finally:
            self._file.close()

    def _failure(self, error: OSError) -> TodyError:
        if not self._closed:
            with suppress(OSError):
                self._shut()
        return TodyError(
            f"Cannot write {self.path} after {self.frames_written} frames: "
            f"{error.strerror or error}. Free some space or use another disk."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
