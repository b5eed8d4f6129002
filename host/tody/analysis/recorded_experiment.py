"""A Tody recording as a source of detections and 3D tracks. A frame's number is its pulse."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tody.formats.movies.files import open_movie
from tody.formats.pixels import to_gray
from tody.formats.sorting import Rows, by_frame, in_order, starts_of
from tody.formats.tracks.experiment import (
    DETECTION,
    PIXEL,
    Camera,
    Experiment,
    Floats,
    LogEntry,
    recast,
)
from tody.formats.tracks.legacy_tables import as_tracks
from tody.recording.outline import is_triggered, schedule_of
from tody.recording.reader import Recording, chunks_if_any
from tody.recording.schema import NO_BOUND_NS, UNKNOWN

if TYPE_CHECKING:
    from tody.geometry import Calibration

TRACKS_TABLE = "tracks3d"

_EMPTY = np.iinfo(np.int32).max
"""While sorting, the index of the row that stands for a frame, with or without detections."""


class RecordedExperiment(Experiment):
    """`time_s` is the recording's own: the board's seconds since the first pulse."""

    format = "Tody recording"
    time_source = "the board's clock"

    def __init__(self, source: Path | Recording) -> None:
        super().__init__(source if isinstance(source, Path) else source.folder)
        recording = (
            self._open.enter_context(Recording(source)) if isinstance(source, Path) else source
        )
        self.recording = recording
        for caveat in caveats(recording):
            self.warn(caveat)
        self._facts = recording.description.get("cameras", {})
        self._tracking = recording.description.get("tracking3d") or {}
        names = sorted(self._tracking.get("cameras") or recording.cameras)
        if len(names) > 1 and (free := [n for n in names if not is_triggered(self._facts, n)]):
            self.warn(f"Left out, since their frames follow no pulse: {', '.join(free)}.")
            names = [name for name in names if name not in free]
        self.camera_of_camn = dict(enumerate(names))
        self.has_detections = any(f"cameras/{n}/detections" in recording.tables for n in names)
        self.has_tracks = TRACKS_TABLE in recording.tables

    @cached_property
    def cameras(self) -> list[Camera]:
        facts = self._facts
        return [Camera(n, facts[n].get("width"), facts[n].get("height")) for n in self.camera_names]

    @cached_property
    def frame_rate_hz(self) -> float | None:
        description = self.recording.description
        schedule = schedule_of(description)
        if schedule and all(is_triggered(self._facts, name) for name in self.camera_names):
            return round(float(description["tick_hz"] / schedule.period_ticks), 9)
        return self._estimate_rate_hz()

    @cached_property
    def dynamic_model(self) -> str | None:
        from tody.tracking.space.settings import DEFAULT_MODEL, flydra_name

        name = self._tracking.get("model")
        return name if name in (None, DEFAULT_MODEL) else flydra_name(name)

    def calibration(self) -> "Calibration | None":
        from tody.formats.calibrations.flydra_xml import calibration_from_xml

        rows = self.recording.table("configuration")
        texts = rows["text"][rows["what"] == "calibration"]
        return calibration_from_xml(str(texts[-1])) if len(texts) else None

    def detections(self) -> Iterator[Rows]:
        for rows in super().detections():
            starts = starts_of(rows["frame"] * len(self.cameras) + rows["camera"])
            counts = np.diff(starts, append=len(rows))
            place = np.arange(len(rows)) - starts.repeat(counts)
            rows["received_unix_s"] = np.fmax.reduceat(rows["received_unix_s"], starts).repeat(
                counts
            )
            wanted = (rows["index"] != _EMPTY) | (place == 0)
            rows["index"] = place
            yield rows[wanted]

    def arrivals(self) -> Iterator[Rows]:
        """One DETECTION row without a position for each frame of each camera, in frame order."""
        return in_order(self._frames(), by_frame)

    def stored_detections(self) -> Iterator[Rows]:
        yield from self._frames()
        for number, name in self.camera_of_camn.items():
            for rows in chunks_if_any(self.recording, f"cameras/{name}/detections"):
                with np.errstate(divide="ignore"):
                    elongation = 1 / (1 - rows["eccentricity"].astype(float) ** 2)
                yield _of_camera(rows, number, elongation=elongation)

    def _frames(self) -> Iterator[Rows]:
        uncertain = 0
        for number, name in self.camera_of_camn.items():
            for rows in chunks_if_any(self.recording, f"cameras/{name}/frames"):
                uncertain += int((rows["certain"] == 0).sum())
                arrival_s = self.recording.unix_s(rows["arrival_host_ns"])
                yield _of_camera(rows, number, index=_EMPTY, received_unix_s=arrival_s)
        if uncertain:
            self.warn(f"{uncertain} frames were left out, because their pulse is uncertain.")

    def stored_tracks(self) -> Iterator[Rows]:
        uncertain = 0
        for rows in chunks_if_any(self.recording, TRACKS_TABLE):
            certain = rows["certain"] != 0
            uncertain += int((~certain).sum())
            yield as_tracks(rows, frame=rows["pulse"])[certain]
        if uncertain:
            self.warn(f"{uncertain} 3D rows were left out, because their pulse is uncertain.")

    def objects_2d(self, camera: str) -> list[str]:
        objects = self.recording.description.get("objects", {})
        return [name for name, facts in objects.items() if facts.get("camera") == camera]

    def object_pixels(self, name: str) -> Iterator[Rows]:
        for rows in chunks_if_any(self.recording, f"objects/{name}"):
            yield recast(rows, PIXEL, frame=rows["pulse"])[rows["certain"] != 0]

    def text_log(self) -> Iterator[LogEntry]:
        for rows in chunks_if_any(self.recording, "log"):
            for row, unix_s in zip(
                rows, self.recording.unix_s(rows["host_ns"]).tolist(), strict=True
            ):
                yield LogEntry(unix_s, str(row["level"]), unix_s, str(row["message"]))

    def image(self, camera: str) -> NDArray[np.uint8] | None:
        """The first stored frame, at its place on the sensor."""
        if not (stored := self.first_stored(camera)):
            return None
        facts = self._facts[camera]
        with open_movie(stored[0]) as movie:
            gray = to_gray(movie[stored[1]].image, movie.pixel_format)
        left, top, *_ = facts["movie"].get("region") or (0, 0)
        image = np.zeros((facts["height"], facts["width"]), np.uint8)
        image[top : top + movie.height, left : left + movie.width] = gray >> 8 * (gray.itemsize - 1)
        return image

    def first_stored(self, camera: str) -> tuple[Path, int] | None:
        """The movie and the number of the first stored frame, if that movie is still there."""
        for rows in chunks_if_any(self.recording, f"cameras/{camera}/ledger"):
            for row in rows[rows["movie_frame"] != UNKNOWN][:1]:
                path = self.recording.movie_path(camera, part=int(row["movie_part"]))
                return (path, int(row["movie_frame"])) if path.exists() else None
        return None

    def unix_s(self, time_s: Floats) -> Floats:
        """Through the clock fit, since the board's seconds can be 0.5% off."""
        knots_s, offsets_s = self._offsets
        return time_s + (np.interp(time_s, knots_s, offsets_s) if len(knots_s) else np.nan)

    @cached_property
    def _offsets(self) -> tuple[Floats, Floats]:
        recording = self.recording
        tables = ["pulses", "analog", *(f"cameras/{name}/frames" for name in recording.cameras)]
        knots = [np.empty((2, 0))]
        for table in tables[:1] if recording.description["pulses"] else tables[1:]:
            for rows in chunks_if_any(recording, table):
                rows = rows[(rows["host_ns"] != UNKNOWN) & (rows["bound_ns"] < NO_BOUND_NS)]
                rows = np.r_[rows[starts_of(rows["time_s"] // 1)], rows[-1:]]
                knots.append(np.array([rows["time_s"], recording.unix_s(rows["host_ns"])]))
        time_s, unix_s = np.concatenate(knots, axis=1)
        time_s, places = np.unique(time_s, return_index=True)
        return time_s, unix_s[places] - time_s


def caveats(recording: Recording) -> list[str]:
    """For whoever uses the rows without having run `tody check`."""
    if not recording.sealed:
        return [f"{recording.folder} is not sealed, and was read as far as it goes."]
    if recording.description["damaged_journal_bytes"] or recording.description.get("incomplete"):
        return [f"{recording.folder} lacks some of its rows. `tody check` says why."]
    return []


def _of_camera(rows: Rows, number: int, **others: object) -> Rows:
    result = recast(rows, DETECTION, frame=rows["pulse"], camera=number, camn=number, **others)
    certain: Rows = result[rows["certain"] != 0]
    return certain
