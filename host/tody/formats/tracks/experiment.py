"""What Flydra files, Braid files, track tables and recordings have in common."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tody.errors import TodyError
from tody.formats.paths import check_input
from tody.formats.sorting import Rows, by_frame, in_order, join

if TYPE_CHECKING:
    from tody.geometry import Calibration

Floats = NDArray[np.float64]

POSITION = ("x", "y", "z")
VELOCITY = ("xvel", "yvel", "zvel")
COVARIANCE = ("P00", "P01", "P02", "P11", "P12", "P22", "P33", "P44", "P55")
STATE = (*POSITION, *VELOCITY, *COVARIANCE)
TRIANGULATED = ("ml_x", "ml_y", "ml_z")
AXIS = ("dir_x", "dir_y", "dir_z")
LINE = tuple(f"hz_line{n}" for n in range(6))
PIXEL_VALUES = ("cur_val", "mean_val", "sumsqf_val")


def columns(kind: str, *names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names]


DETECTION = np.dtype(
    columns("i8", "frame")
    + columns("i4", "camera", "camn", "index")
    + columns("f8", "time_s", "received_unix_s", "x_px", "y_px", "area_px")
    + columns("f8", "orientation_rad", "elongation")
    + columns("f4", *PIXEL_VALUES)
)
"""`camera` counts in Experiment.cameras and `camn` is the file's own number. `elongation` is the
ratio of the second moments, which Flydra calls eccentricity. A camera that saw nothing in a frame
has one row with a NaN position."""

TRACK = np.dtype(columns("i8", "obj_id", "frame") + columns("f8", "time_s", *STATE))
PIXEL = np.dtype(columns("i8", "frame") + columns("f8", "time_s", "x_px", "y_px"))
LINK = np.dtype(columns("i8", "obj_id", "frame", "camn", "index"))
"""Which detection went into which object."""
OBSERVATION = np.dtype(columns("i8", "obj_id", "frame") + columns("f8", *POSITION, *LINE))
"""An object's plain triangulation, and its body axis in Flydra's Pluecker coordinates."""
CLOCK_READING = np.dtype(columns("f8", "frame", "start_s", "stop_s"))

FROM_RATE = "frame number / frame rate"
MAX_INTEGER = 2**53
MAX_CAMERAS = 1024


class Camera(NamedTuple):
    name: str
    width: int | None = None
    height: int | None = None


class LogEntry(NamedTuple):
    unix_s: float
    sender: str
    sender_unix_s: float
    message: str


class Experiment:
    """Tables come in chunks, so a file of any length fits in memory."""

    format = ""
    has_detections = False
    has_tracks = False
    time_source = "the file's own column"
    """Where the times of the tracks come from."""

    def __init__(self, path: Path) -> None:
        check_input(path)
        self.path = path
        self.warnings: list[str] = []
        self.damage: list[str] = []
        """Both are complete once the tables have been read. Damage is also a warning."""
        self.camera_of_camn: dict[int, str] = {}
        self.frame_span: tuple[int, int] | None = None
        """The first and last frame of the detections, once their first chunk has come."""
        self._open = ExitStack()

    @cached_property
    def cameras(self) -> list[Camera]:
        return [Camera(name, *self._size_of(name)) for name in self.camera_names]

    @property
    def camera_names(self) -> list[str]:
        return sorted(set(self.camera_of_camn.values()))

    @cached_property
    def frame_rate_hz(self) -> float | None:
        """As the log states it, else from the times of the first rows."""
        if stated := re.search(r"running at ([\d.]+(?:e\+?\d)?) fps", self._log_header):
            try:
                if 0 < (rate_hz := float(stated[1])) < 1e7:
                    return rate_hz
            except ValueError:
                pass
        return self._estimate_rate_hz()

    @cached_property
    def dynamic_model(self) -> str | None:
        return None

    @cached_property
    def log_keys(self) -> dict[str, str]:
        """The settings in the first row of the log, such as `top` and `time_tzname0`."""
        pairs = re.findall(r"[(,] *(\w+) ([^,()]+)", self._log_header.partition("fps")[2])
        return {key: value for key, value in pairs if value != "unknown"}

    @cached_property
    def has_capture_times(self) -> bool:
        tables = chain(self.stored_detections(), self.stored_tracks())
        return any(np.isfinite(rows["time_s"]).any() for rows in tables)

    @property
    def time_caveat(self) -> str | None:
        """Why the tracks' times should rather come from the original recording."""
        if self.has_capture_times:
            return None
        outcome = "counts from frame 0" if self.time_source == FROM_RATE else "is empty"
        return f"holds no capture times, so time_s {outcome}"

    def choose_cameras(self, names: Sequence[str]) -> list[str]:
        """These cameras as the file spells them, or all of them if none is named."""
        if not names:
            return self.camera_names
        from tody.geometry import name_key  # Slow to import.

        known = {name_key(name): name for name in self.camera_names}
        if unknown := [name for name in names if name_key(name) not in known]:
            only = f", only {', '.join(known.values())}" * bool(known)
            raise TodyError(f"{self.path} has no camera {unknown[0]!r}{only}.")
        return [known[name_key(name)] for name in names]

    def calibration(self) -> "Calibration | None":
        return None

    def detections(self) -> Iterator[Rows]:
        """DETECTION rows in whole frames, by frame, camera and index."""
        if not self.has_detections:
            raise TodyError(f"{self.path} holds no 2D detections. Give the original recording.")
        for rows in in_order(self._noting_span(self.stored_detections()), by_frame):
            yield rows.take(np.lexsort((rows["index"], rows["camera"], rows["frame"])))

    def tracks(self) -> Iterator[Rows]:
        """TRACK rows with capture times, in whole frames and in frame order. May add columns."""
        return in_order(self.stored_tracks(), by_frame)

    def stored_detections(self) -> Iterator[Rows]:
        """In the file's order."""
        return iter(())

    def stored_tracks(self) -> Iterator[Rows]:
        """In the file's order, and with NaN for times that are not capture times."""
        return iter(())

    def objects_2d(self, camera: str) -> list[str]:
        """The names of the objects that were tracked in this camera's image."""
        return []

    def object_pixels(self, name: str) -> Iterator[Rows]:
        """Such an object's PIXEL rows, in frame order."""
        return iter(())

    def links(self) -> Iterator[Rows]:
        return iter(())

    def observations(self) -> Iterator[Rows]:
        return iter(())

    def clock_readings(self) -> Iterator[Rows]:
        """When the trigger device was asked, and the frame count that it answered."""
        return iter(())

    def text_log(self) -> Iterator[LogEntry]:
        return iter(())

    def image(self, camera: str) -> NDArray[np.uint8] | None:
        """A sample of the camera's view, grey or RGB."""
        return None

    def unix_s(self, time_s: Floats) -> Floats:
        """This experiment's times as Unix times."""
        return time_s

    def close(self) -> None:
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def warn(self, message: str, *, damage: bool = False) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if damage:
                self.damage.append(message)

    @cached_property
    def _log_header(self) -> str:
        return next((entry.message for entry in self.text_log()), "")

    def _size_of(self, name: str) -> tuple[int, int] | tuple[None, None]:
        if (image := self.image(name)) is not None:
            return image.shape[1], image.shape[0]
        if (calibration := self._usable_calibration) and name in calibration:
            return calibration.camera(name).width, calibration.camera(name).height
        return None, None

    @cached_property
    def _usable_calibration(self) -> "Calibration | None":
        try:
            return self.calibration()
        except TodyError:  # The user may be giving another for that very reason.
            return None

    def _estimate_rate_hz(self) -> float | None:
        for chunks, column in (
            (self.stored_detections, "time_s"),
            (self.stored_detections, "received_unix_s"),
            (self.stored_tracks, "time_s"),
        ):
            if first := list(islice(chunks(), 2)):  # The first may hold very few rows.
                rows = join(first, first[0].dtype)
                if rate_hz := _rate_hz(rows["frame"], rows[column]):
                    return rate_hz
        readings = next(self.clock_readings(), None)
        return None if readings is None else _rate_hz(readings["frame"], readings["start_s"])

    def _noting_span(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        for rows in chunks:
            if len(rows):
                ends = [
                    int(rows["frame"].min()),
                    int(rows["frame"].max()),
                    *(self.frame_span or ()),
                ]
                self.frame_span = min(ends), max(ends)
            yield rows


def blank(count: int, dtype: np.dtype[np.void]) -> Rows:
    """Rows whose floats are NaN, and whose other columns are 0 or empty."""
    row = np.zeros(1, dtype)
    for name in dtype.names or ():
        if dtype[name].base.kind == "f":
            row[name] = np.nan
    return row.repeat(count)


def recast(rows: Rows, dtype: np.dtype[np.void], **others: Any) -> Rows:
    """The columns that both layouts have, and these others."""
    result = blank(len(rows), dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        for name in dtype.names or ():
            if name in others:
                result[name] = others[name]
            elif name in (rows.dtype.names or ()):
                result[name] = rows[name]
    return result


def widened(rows: Rows, *names: str) -> Rows:
    new = [name for name in names if name not in (rows.dtype.names or ())]
    return recast(rows, np.dtype(rows.dtype.descr + columns("f8", *new)))


def is_triangulated(tracks: Rows) -> bool:
    return {*TRIANGULATED, "cameras"} <= set(tracks.dtype.names or ())


def stacked(rows: Rows, names: Iterable[str]) -> Floats:
    return np.column_stack([rows[name] for name in names]).astype(float)


def _rate_hz(frames: NDArray[Any], time_s: Floats) -> float | None:
    known = np.isfinite(time_s)
    frames, first = np.unique(frames[known], return_index=True)
    time_s, half = time_s[known][first], len(frames) // 2
    if not half:
        return None
    # Long steps average the jitter out, and their median ignores a few wild times.
    step = max(1, half // 2)
    period_s = np.median((time_s[step:] - time_s[:-step]) / (frames[step:] - frames[:-step]))
    return round(float(1 / period_s), 4) if 1e-7 < period_s < 1e4 else None
