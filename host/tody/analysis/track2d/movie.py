"""Tracks one movie with the live detectors and trackers, and writes what they found."""

import csv
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from tody.analysis.track2d.options import TrackOptions, primed_detector
from tody.analysis.track2d.overlay import Overlay
from tody.errors import TodyError
from tody.formats.movies.files import Movie, MovieWriter, create_movie, open_movie
from tody.formats.pixels import Image, pixel_layout, to_rgb
from tody.tracking import CrowdTracker, ObjectState, ObjectTracker
from tody.tracking.settings import ObjectSettings
from tody.vision import Detection, Detector, crop_around

_COLUMNS = (
    *("frame", "time_s", "id", "x_px", "y_px", "orientation_rad", "found", "heading_rad"),
    *("speed_px_per_s", "acceleration_px_per_s2", "area_px", "eccentricity", "marker"),
)
_CROP_COLUMNS = ("crop", "crop_x0_px", "crop_y0_px")
# Stands in for the clock of a movie that has none. Speeds are then left out.
_NOMINAL_RATE_HZ = 30.0


class TrackJob(NamedTuple):
    """A movie, and the files to make from it."""

    movie: Path
    table: Path
    overlay: Path | None = None
    crops: Path | None = None


class TrackResult(NamedTuple):
    movie: str
    frames: int
    animals: int | None
    """None if their number varies, so that each newcomer has a new id."""
    found: dict[str, int]
    """For each id, the number of frames in which it was found."""
    choices: dict[str, Any]
    warnings: list[str]


class _TrackedFrame(NamedTuple):
    image: Image
    time_s: float
    states: dict[str, ObjectState]


def track_movie(
    job: TrackJob, options: TrackOptions, report: Callable[[float], None]
) -> TrackResult:
    """`report` is given the share of the movie that is done."""
    with ExitStack() as stack:
        movie = stack.enter_context(open_movie(job.movie))
        if not len(movie):
            raise TodyError(f"{job.movie} has no frames, so there is nothing to track.")
        detector, animals = primed_detector(movie, options)
        markers = list(detector.choices.get("markers", ()))
        rate_hz = options.frame_rate_hz or movie.frame_rate_hz
        table = csv.writer(
            stack.enter_context(job.table.open("x", newline="", encoding="utf-8")),
            lineterminator="\n",
        )
        table.writerow(_COLUMNS + (_CROP_COLUMNS if job.crops else ()))
        overlay = crops = None
        if job.overlay:
            overlay = stack.enter_context(Overlay(job.overlay, movie, rate_hz or _NOMINAL_RATE_HZ))
        if job.crops:
            crops = stack.enter_context(_create_crops(job.crops, movie, detector, options.crop_px))

        found: Counter[str] = Counter(dict.fromkeys(map(str, range(animals or 0)), 0))
        untimed, crop_numbers = 0, itertools.count()
        for index, frame in enumerate(_tracked_frames(movie, detector, animals, options)):
            untimed += math.isnan(frame.time_s)
            for name, state in frame.states.items():
                found[name] += state.found
                row = _row(index, frame.time_s, state, markers[int(name)] if markers else "")
                if crops and state.found:
                    row += [next(crop_numbers), *_saved_crop(crops, frame, state)]
                elif crops:
                    row += ["NaN"] * len(_CROP_COLUMNS)
                table.writerow(row)
            if overlay:
                overlay.draw(frame.image, frame.states)
            report((index + 1) / len(movie))

        warnings = _warnings(movie, detector, found, animals, untimed)
        return TrackResult(
            str(job.movie), len(movie), animals, dict(found), detector.choices, warnings
        )


def _tracked_frames(
    movie: Movie, detector: Detector, animals: int | None, options: TrackOptions
) -> Iterator[_TrackedFrame]:
    markers = [[name] for name in detector.choices.get("markers", ())] or [[]] * (animals or 0)
    objects = {str(i): ObjectSettings(markers=names) for i, names in enumerate(markers)}
    size = movie.width, movie.height
    tracker = ObjectTracker(objects, *size) if objects else CrowdTracker(*size)
    usual_rate_hz = options.frame_rate_hz or movie.frame_rate_hz
    clock_s, last_s = 0.0, math.nan
    for index, (image, time_s) in enumerate(
        movie if detector.wants_colour else movie.gray_frames()
    ):
        if detector.wants_colour:
            image = to_rgb(image, movie.pixel_format)
        if options.frame_rate_hz:
            time_s = index / options.frame_rate_hz
        elif not math.isfinite(time_s) or (not usual_rate_hz and len(movie) > 1):
            time_s = math.nan
        # Stored times may be missing or run backward. The trackers get a clock that never does.
        is_timed = time_s > last_s
        clock_s += time_s - last_s if is_timed else 1 / (usual_rate_hz or _NOMINAL_RATE_HZ)
        last_s = time_s
        states = tracker.update(detector.detect(image), clock_s)
        detector.maintain(image)
        if not is_timed:
            unknown = {"speed": math.nan, "acceleration": math.nan}
            states = {name: state._replace(**unknown) for name, state in states.items()}  # type: ignore[arg-type]
        yield _TrackedFrame(image, time_s, states)


def _row(index: int, time_s: float, state: ObjectState, marker: str) -> list[object]:
    def text(value: float, digits: int) -> str:
        # R, MATLAB, pandas and spreadsheets all read this spelling.
        return "NaN" if math.isnan(value) else f"{value:.{digits}f}"

    return [
        *(index, text(time_s, 6), state.name, text(state.x_px, 3), text(state.y_px, 3)),
        *(text(state.orientation_rad, 4), int(state.found), text(state.heading_rad, 4)),
        *(text(state.speed, 2), text(state.acceleration, 1), text(state.area_px, 1)),
        *(text(state.eccentricity, 4), marker),
    ]


def _create_crops(path: Path, movie: Movie, detector: Detector, size_px: int) -> MovieWriter:
    is_deep = pixel_layout(movie.pixel_format).dtype == "uint16"
    pixel_format = "RGB8" if detector.wants_colour else "MONO16" if is_deep else "MONO8"
    return create_movie(path, min(size_px, movie.width), min(size_px, movie.height), pixel_format)


def _saved_crop(crops: MovieWriter, frame: _TrackedFrame, state: ObjectState) -> tuple[int, int]:
    """Write the crop, and return its corner."""
    place = Detection(state.x_px, state.y_px, 0, 0, 0)
    crop, x0, y0 = crop_around(frame.image, place, max(crops.width, crops.height))
    crops.write(crop, frame.time_s)
    return x0, y0


def _warnings(
    movie: Movie, detector: Detector, found: Counter[str], animals: int | None, untimed: int
) -> list[str]:
    choices = detector.choices
    warnings = [f"the file is damaged: {movie.damage}."] if movie.damage else []
    if detector.unlit_frames:
        warnings.append(
            f"{detector.unlit_frames} frames are far darker or brighter than the rest, and were "
            "not searched. Track that part of the movie by itself."
        )
    if not found.total():
        warnings.append("nothing was found. If there are animals, try --animals or --threshold.")
    elif animals and (rare := [name for name, count in found.items() if count < len(movie) / 2]):
        warnings.append(
            f"id {', '.join(rare)} is lost in most frames. Check --animals and an --overlay."
        )
    if assumed := choices.get("assumed_animals"):
        warnings.append(
            f"{assumed} of the animals never moved, and may be something else that stands out. "
            "Look at an --overlay."
        )
    if lookalikes := choices.get("still_lookalikes"):
        warnings.append(
            f"of the things that stand out, {lookalikes} never moved and got no track. "
            "Count any still animals in --animals."
        )
    if untimed:
        warnings.append(f"{untimed} frames have no time, and so no speed. Give --frame-rate.")
    return warnings
