"""Takes tracks through smoothing and the body axis, a bounded stretch at a time."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from tody.analysis.body_axis import Gates, fuse_axes, point_forward, slope_planes
from tody.analysis.matching import calibration_for_views, matched_tracks, triangulated
from tody.analysis.smoothing import smooth_track
from tody.analysis.sources import Sources
from tody.errors import TodyError
from tody.formats.sorting import (
    Follower,
    Rows,
    by_frame,
    by_object_and_frame,
    in_order,
    join,
    positions,
    starts_of,
)
from tody.formats.tracks.experiment import (
    AXIS,
    LINK,
    OBSERVATION,
    POSITION,
    TRIANGULATED,
    VELOCITY,
    is_triangulated,
    recast,
    stacked,
    widened,
)
from tody.tracking.space.settings import DEFAULT_MODEL, Model, model_named

# A longer track is cut into stretches that overlap by far more than a smoother remembers.
_MARGIN_ROWS = 2000
_STRETCH_ROWS = 16000
_PLANES = "planes"


class Refinement(NamedTuple):
    smooth: bool = False
    model: str | None = None
    gates: Gates | None = None
    """Given if the body axis is wanted."""
    measure_slopes: bool = False


def refined_tracks(
    sources: Sources, wanted: Refinement, progress: Callable[[Rows], object] = len
) -> Iterator[Rows]:
    """The chosen rows by object and frame. Of a repeated frame only the last row is kept."""
    rate_hz, model = sources.needed_rate_hz(), _model(sources, wanted.model)
    tracks = _with_planes(sources, wanted) if wanted.gates else sources.tracks()
    tracks = _with_observations(sources, tracks, wanted)

    def of_chosen_objects() -> Iterator[Rows]:
        for rows in tracks:
            progress(rows)
            yield rows[sources.objects.holds(rows["obj_id"])]

    for track, keep in _stretches(in_order(of_chosen_objects(), by_object_and_frame)):
        if not sources.frames.holds(track["frame"][keep]).any():
            continue
        with np.errstate(all="ignore"):
            if wanted.smooth:
                _smooth(sources, track, model, rate_hz)
            if wanted.gates:
                track = _with_axes(track, wanted.gates, rate_hz)
        yield sources.chosen(track[keep])


def _model(sources: Sources, name: str | None) -> Model:
    if name:
        return model_named(name)
    try:
        return model_named(sources.main.dynamic_model or DEFAULT_MODEL)
    except TodyError:
        sources.warn(f"The file's dynamic model is unknown, so {DEFAULT_MODEL!r} was used.")
        return model_named(DEFAULT_MODEL)


def _smooth(sources: Sources, track: Rows, model: Model, rate_hz: float) -> None:
    if np.isfinite(track["ml_x"]).any():
        smooth_track(track, model, rate_hz)
        return
    sources.warn(
        "Tracks with no triangulated point were smoothed from the filter's positions, which lag. "
        "The recording (--detections) and its calibration would give such points."
    )
    for name in POSITION:
        track[f"ml_{name}"] = track[name]
    smooth_track(track, model, rate_hz)
    track[list(TRIANGULATED)] = np.nan


def _with_observations(
    sources: Sources, tracks: Iterator[Rows], wanted: Refinement
) -> Iterator[Rows]:
    """From the rows themselves, else from Flydra's table, else triangulated from detections."""
    main = sources.main
    first = next(main.stored_tracks(), None)
    if first is None or is_triangulated(first):
        return tracks
    if next(main.observations(), None) is not None:
        return _with_stored_observations(sources, tracks)
    if wanted.gates:
        return tracks
    if sources.can_match:
        return (triangulated(sources, *pair) for pair in matched_tracks(sources))
    return (widened(rows, *TRIANGULATED, "cameras") for rows in tracks)


def _with_stored_observations(sources: Sources, tracks: Iterable[Rows]) -> Iterator[Rows]:
    observations = Follower(in_order(sources.main.observations(), by_frame), by_frame, OBSERVATION)
    links = Follower(in_order(sources.main.links(), by_frame), by_frame, LINK)
    for rows in tracks:
        rows, keys = widened(rows, *TRIANGULATED, "cameras"), by_object_and_frame(rows)
        observed = observations.matching(rows["frame"])
        places = positions(keys, by_object_and_frame(observed))
        rows[list(TRIANGULATED)] = np.nan
        for name in POSITION:
            rows[f"ml_{name}"][places >= 0] = observed[name][places[places >= 0]]
        used = np.unique(links.matching(rows["frame"])[["obj_id", "frame", "camn"]])
        linked = by_object_and_frame(used)
        counts = np.searchsorted(linked, keys, "right") - np.searchsorted(linked, keys)
        rows["cameras"] = np.where((counts == 0) & (places >= 0), np.nan, counts)
        yield rows


def _with_planes(sources: Sources, wanted: Refinement) -> Iterator[Rows]:
    assert wanted.gates
    calibration, cameras = calibration_for_views(sources), sources.views.camera_names
    with ExitStack() as stack:
        meters = {}
        if wanted.measure_slopes:
            from tody.analysis.camera_movies import open_camera_movies
            from tody.analysis.slopes import SlopeMeter

            movies = stack.enter_context(open_camera_movies(sources))
            meters = {name: SlopeMeter(movie) for name, movie in movies.items()}
            if not meters:
                raise TodyError("There is no movie to measure slopes in. Give --movie.")
        for tracks, sightings in matched_tracks(sources):
            chosen = sources.objects.holds(tracks["obj_id"])
            tracks, sightings = tracks[chosen], sightings[chosen]
            shown = sources.frames.holds(tracks["frame"])
            for name, meter in meters.items():
                own = sightings[shown, cameras.index(name)]
                meter.measure(tracks["obj_id"][shown], own)
                sightings[shown, cameras.index(name)] = own
            points = stacked(tracks, POSITION)
            with np.errstate(all="ignore"):
                planes = slope_planes(calibration, cameras, points, sightings, wanted.gates)
            tracks = triangulated(sources, tracks, sightings)
            layout = np.dtype([*tracks.dtype.descr, (_PLANES, "f4", planes.shape[1:])])
            yield recast(tracks, layout, planes=planes)
    for name, meter in meters.items():
        if meter.measured < meter.asked:
            sources.warn(
                f"Camera {name}: {meter.asked - meter.measured} of {meter.asked} slopes stay as "
                "recorded, since the movie has no frame of that time, or no body there."
            )


def _with_axes(track: Rows, gates: Gates, rate_hz: float) -> Rows:
    time_s = (track["frame"] - track["frame"][0]) / rate_hz
    axes, quality = fuse_axes(time_s, track[_PLANES].astype(float), gates)
    velocities = stacked(track, VELOCITY)
    if np.isnan(velocities).all() and len(track) > 1:
        velocities = np.gradient(stacked(track, POSITION), time_s, axis=0)
    axes = point_forward(time_s, axes, quality, velocities)
    plain = np.dtype([column for column in track.dtype.descr if column[0] != _PLANES])
    track = widened(recast(track, plain), *AXIS, "dir_quality")
    for name, values in zip((*AXIS, "dir_quality"), (*axes.T, quality), strict=True):
        track[name] = values
    return track


def _stretches(chunks: Iterable[Rows]) -> Iterator[tuple[Rows, slice]]:
    """Rows of one object, to change at will, and which of them are not just context."""
    pending, done = None, 0
    for rows in chunks:
        last_of_frame = np.r_[starts_of(by_object_and_frame(rows))[1:], len(rows)] - 1
        rows = rows[last_of_frame]
        rows = rows if pending is None else join([pending, rows], rows.dtype)
        *complete, pending = np.split(rows, starts_of(rows["obj_id"])[1:])
        for track in complete:
            yield track.copy(), slice(done, None)
            done = 0
        if len(pending) > _STRETCH_ROWS:
            yield pending.copy(), slice(done, -_MARGIN_ROWS)
            pending, done = pending[-2 * _MARGIN_ROWS :], _MARGIN_ROWS
    if pending is not None:
        yield pending.copy(), slice(done, None)
