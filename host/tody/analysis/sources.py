"""Gathers what an analysis needs, which a Flydra lab keeps in up to three files."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tody.analysis.experiments import open_experiment
from tody.analysis.selection import Ranges
from tody.errors import TodyError
from tody.formats.sorting import Rows
from tody.formats.tracks.experiment import Experiment
from tody.formats.tracks.frame_times import with_capture_times

if TYPE_CHECKING:
    from tody.geometry import Calibration


@dataclass
class Sources:
    main: Experiment
    views: Experiment
    """Has the 2D detections, cameras and times. Often it is `main`."""
    objects: Ranges
    frames: Ranges
    movies: Sequence[str] = ()
    calibration_path: Path | None = None

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self.main.warnings + self.views.warnings))

    def warn(self, message: str) -> None:
        self.main.warn(message)

    @cached_property
    def calibration(self) -> "Calibration | None":
        if not self.calibration_path:
            return self.main.calibration() or self.views.calibration()
        from tody.formats.calibrations.files import read_calibration

        return read_calibration(self.calibration_path)

    @property
    def frame_rate_hz(self) -> float | None:
        return self.main.frame_rate_hz or self.views.frame_rate_hz

    @property
    def can_match(self) -> bool:
        """Whether tracks can be reprojected onto detections."""
        if not (self.main.has_tracks and self.views.has_detections and self.calibration):
            return False
        return any(name in self.calibration for name in self.views.camera_names)

    def needed_rate_hz(self) -> float:
        if not (rate_hz := self.frame_rate_hz):
            raise TodyError(f"{self.main.path} does not tell its frame rate. Give --frame-rate.")
        return rate_hz

    def need_detections(self) -> None:
        if not self.views.has_detections:
            raise TodyError(
                f"{self.views.path} holds no 2D detections. "
                "Give the original recording with --detections."
            )

    def need_tracks(self) -> None:
        if not self.main.has_tracks:
            raise TodyError(
                f"{self.main.path} holds no 3D tracks. `tody track3d` makes them from two cameras "
                "or more, and `tody plot cameras` draws 2D tracks."
            )

    def tracks(self) -> Iterator[Rows]:
        """Every object's rows, in frame order."""
        tracks = self.main.tracks()
        if self.views is not self.main and self.views.has_capture_times:
            rate_hz = self.frame_rate_hz
            clock = (lambda frames: frames / rate_hz) if rate_hz else None
            return with_capture_times(_untimed(tracks), self.views.detections(), clock)
        if self.main.has_tracks and (caveat := self.main.time_caveat):
            remedy = " Give the original recording with --detections." * (
                not self.views.has_detections
            )
            self.warn(f"{self.main.path} {caveat}.{remedy}")
        return tracks

    def detections(self) -> Iterator[Rows]:
        """Those of the chosen frames."""
        for rows in self.views.detections():
            if rows["frame"][0] > self.frames.last:
                return
            if len(rows := self.chosen(rows)):
                yield rows

    def chosen(self, rows: Rows) -> Rows:
        wanted = self.frames.holds(rows["frame"])
        if "obj_id" in (rows.dtype.names or ()):
            wanted &= self.objects.holds(rows["obj_id"])
        return rows if wanted.all() else rows[wanted]

    def nothing_chosen(self) -> TodyError:
        if self.objects.text is None and self.frames.text is None:
            return TodyError(f"{self.main.path} has no such rows. `tody info` says what it holds.")
        return TodyError(
            f"{self.main.path} has no rows of these objects and frames. "
            "`tody info` says which it has."
        )


@contextmanager
def open_sources(
    path: Path,
    *,
    detections: Path | None = None,
    calibration: Path | None = None,
    objects: str | None = None,
    frames: str | None = None,
    movies: Sequence[str] = (),
    frame_rate_hz: float | None = None,
) -> Iterator[Sources]:
    chosen = Ranges(objects, "--objects"), Ranges(frames, "--frames")
    if frame_rate_hz is not None and not 1e-3 <= frame_rate_hz <= 1e6:
        raise TodyError(f"--frame-rate cannot be {frame_rate_hz}. Give frames a second.")
    with ExitStack() as stack:
        main = stack.enter_context(open_experiment(path))
        views = stack.enter_context(open_experiment(detections)) if detections else main
        if frame_rate_hz:
            main.frame_rate_hz = frame_rate_hz
        sources = Sources(main, views, *chosen, movies, calibration)
        if detections:
            sources.need_detections()
        yield sources


def _untimed(tracks: Iterator[Rows]) -> Iterator[Rows]:
    for rows in tracks:
        rows["time_s"] = np.nan
        yield rows
