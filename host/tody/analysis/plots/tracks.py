"""Figures of detections and of tracks."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from tody.analysis.converting.exports import iso_time
from tody.analysis.matching import reproject
from tody.analysis.plots.drawing import (
    GREY,
    MAX_NAMED_OBJECTS,
    add_legend,
    colour_of,
    dot,
    each_object,
    every,
    figure,
    thinned,
)
from tody.analysis.refine import Refinement, refined_tracks
from tody.analysis.sources import Sources
from tody.errors import TodyError
from tody.formats.arena import read_arena
from tody.formats.sorting import Rows
from tody.formats.tracks.experiment import POSITION, VELOCITY, Floats, stacked

_MAX_CAMERAS = 24
_ARENA_MARGIN = 0.15
_SIDES = (("From above", 0, 1), ("From the front", 0, 2), ("From the side", 1, 2))


class _Path(NamedTuple):
    """An object as one camera saw it."""

    number: int
    rows: Rows
    pixels: Floats


class _Views:
    """What the figures of the cameras show."""

    def __init__(self, sources: Sources, cameras: Sequence[str]) -> None:
        self._sources = sources
        self.cameras = sources.views.choose_cameras(cameras)
        sources.need_detections()
        if not 0 < len(self.cameras) <= _MAX_CAMERAS:
            raise TodyError(f"A figure holds 1 to {_MAX_CAMERAS} cameras. Choose with --camera.")
        found = (rows[np.isfinite(rows["x_px"])] for rows in sources.detections())
        detections, self.stride = thinned(found)
        if detections is None:
            raise sources.nothing_chosen()
        self.all_detections = detections
        self._tracks = None
        if sources.main.has_tracks and sources.calibration:
            first, last = sources.views.frame_span or (0, 0)
            filmed = (r[(r["frame"] >= first) & (r["frame"] <= last)] for r in sources.tracks())
            self._tracks = thinned(map(sources.chosen, filmed))[0]
        elif sources.main.has_tracks:
            sources.warn("The tracks are not shown, for want of a calibration (--calibration).")
        if sources.objects.text and self._tracks is None:
            raise sources.nothing_chosen()

    def detections(self, camera: str) -> Rows:
        number = self._sources.views.camera_names.index(camera)
        rows: Rows = self.all_detections[self.all_detections["camera"] == number]
        return rows

    def paths(self, camera: str) -> Iterator[_Path]:
        if self._tracks is not None and (calibration := self._sources.calibration):
            for obj_id, rows in each_object(self._tracks):
                yield _Path(obj_id, rows, reproject(calibration, camera, rows))
        for number, (_, rows) in enumerate(self._objects_2d(camera)):
            yield _Path(number, rows, stacked(rows, ("x_px", "y_px")))

    def legend(self) -> tuple[Any, ...]:
        obj_ids = [] if self._tracks is None else np.unique(self._tracks["obj_id"]).tolist()
        named = [
            Line2D([], [], lw=2, color=colour_of(number), label=f"{name} ({camera})")
            for camera in self.cameras
            for number, (name, _) in enumerate(self._objects_2d(camera))
        ]
        return obj_ids, dot("detection", GREY), *named

    def title(self, what: str) -> str:
        shown = " and reprojected 3D tracks" * (self._tracks is not None)
        name = self._sources.main.path.resolve().name
        return f"{name}: detections{shown} {what}{every(self.stride)}"

    def _objects_2d(self, camera: str) -> Iterator[tuple[str, Rows]]:
        views = self._sources.views
        for name in views.objects_2d(camera):
            rows = thinned(map(self._sources.chosen, views.object_pixels(name)))[0]
            if rows is not None:
                yield name, rows


def plot_cameras(sources: Sources, out: Path, cameras: Sequence[str] = ()) -> None:
    views = _Views(sources, cameras)
    across = math.ceil(math.sqrt(len(views.cameras)))
    down, side_in = math.ceil(len(views.cameras) / across), max(4.6, 9 / across)
    sizes = {camera.name: camera for camera in sources.views.cameras}
    title = views.title("in each camera")
    with figure(out, title, across * side_in + 1.5, down * side_in * 0.8 + 0.5) as drawing:
        for place, camera in enumerate(views.cameras, 1):
            axes = drawing.add_subplot(down, across, place)
            if (image := sources.views.image(camera)) is not None:
                # Paled, so that the marks stand out on dark and bright arenas alike.
                axes.imshow(image, cmap="gray", vmin=0, vmax=255, alpha=0.3)
            rows = views.detections(camera)
            axes.plot(rows["x_px"], rows["y_px"], ".", ms=3.5, mew=0, color="0.3", rasterized=True)
            _add_lines(axes, [(path.number, path.pixels) for path in views.paths(camera)], 0.8)
            width = sizes[camera].width or rows["x_px"].max(initial=1) + 1
            height = sizes[camera].height or rows["y_px"].max(initial=1) + 1
            axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), aspect="equal")
            axes.set(title=camera, xlabel="x (px)", ylabel="y (px)")
        add_legend(drawing, *views.legend())


def plot_series_2d(sources: Sources, out: Path, cameras: Sequence[str] = ()) -> None:
    views = _Views(sources, cameras)
    count = len(views.cameras)
    label, time_of = _time_axis(sources, views.all_detections)
    with figure(out, views.title("over time"), 14, max(4.5, 1.7 * count + 1)) as drawing:
        grid = drawing.subplots(count, 2, sharex=True, squeeze=False)
        for camera, pair in zip(views.cameras, grid, strict=True):
            rows, paths = views.detections(camera), list(views.paths(camera))
            for side, (axes, name) in enumerate(zip(pair, "xy", strict=True)):
                axes.plot(
                    time_of(rows), rows[f"{name}_px"], ".", ms=4, mew=0, color=GREY, rasterized=True
                )
                lines = [(p.number, np.c_[time_of(p.rows), p.pixels[:, side]]) for p in paths]
                _add_lines(axes, lines, 0.9)
                axes.set(title=camera, ylabel=f"{name} (px)")
        for axes in grid[-1]:
            axes.set_xlabel(label)
        add_legend(drawing, *views.legend())


def plot_series_3d(sources: Sources, out: Path, smooth: bool = False) -> None:
    tracks, title = _chosen_tracks(sources, smooth)
    label, time_of = _time_axis(sources, tracks)
    objects = list(each_object(tracks))
    with figure(out, f"{title} over time", 12, 8) as drawing:
        panels = drawing.subplots(4, 1, sharex=True)
        for axes, name in zip(panels, POSITION, strict=False):
            _add_lines(axes, [(n, np.c_[time_of(rows), rows[name]]) for n, rows in objects])
            axes.set_ylabel(f"{name} (m)")
        _add_numbers(panels[0], [(n, np.c_[time_of(rows), rows["x"]]) for n, rows in objects])
        speeds = [(n, np.c_[time_of(rows), _speeds(rows)]) for n, rows in objects]
        _add_lines(panels[3], speeds)
        panels[3].set(ylabel="speed (m/s)", xlabel=label, ylim=(0, None))
        add_legend(drawing, [n for n, _ in objects])


def plot_tracks(
    sources: Sources, out: Path, arena: Path | None = None, smooth: bool = False
) -> None:
    walls = (
        [line for s in read_arena(arena, sources.main.path) for line in s.lines] if arena else []
    )
    tracks, title = _chosen_tracks(sources, smooth)
    paths = [(n, stacked(rows, POSITION)) for n, rows in each_object(tracks)]
    starts, colours = np.array([path[0] for _, path in paths]), [colour_of(n) for n, _ in paths]
    points = np.concatenate([stacked(tracks, POSITION), *walls])
    if not len(points := points[np.isfinite(points).all(axis=1)]):
        raise sources.nothing_chosen()
    if walls:  # One stray track must not shrink the arena to a speck.
        low, high = np.concatenate(walls).min(axis=0), np.concatenate(walls).max(axis=0)
        reach = _ARENA_MARGIN * (high - low).max()
        near = ((points >= low - reach) & (points <= high + reach)).all(axis=1)
        if near.sum() - sum(map(len, walls)) > len(tracks) / 2 and not near.all():
            title += f" ({(~near).sum()} points far outside the arena are cut off)"
            points = points[near]
    spans = np.maximum(np.ptp(points, axis=0), 0.15 * np.ptp(points, axis=0).max() + 1e-3) * 1.08
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    limits = np.c_[middle - spans / 2, middle + spans / 2]
    with figure(out, title, 13, 9) as drawing:
        space: Any = drawing.add_subplot(2, 2, 2, projection="3d")
        for colour, lines in ((GREY, walls), *((colour_of(n), [path]) for n, path in paths[:2000])):
            for line in lines:
                inside = ((line >= limits[:, 0]) & (line <= limits[:, 1])).all(axis=1)
                space.plot(*np.where(inside[:, None], line, np.nan).T, color=colour, lw=0.9)
        space.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
        space.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
        space.set_box_aspect(spans, zoom=0.95)
        space.locator_params(nbins=4)
        space.xaxis.labelpad = 14
        for place, (name, right, up) in zip((1, 3, 4), _SIDES, strict=True):
            axes = drawing.add_subplot(2, 2, place)
            axes.add_collection(LineCollection([w[:, [right, up]] for w in walls], colors=GREY))
            _add_lines(axes, [(n, path[:, [right, up]]) for n, path in paths])
            _add_numbers(axes, [(n, path[:, [right, up]]) for n, path in paths] * (place == 1))
            axes.scatter(starts[:, right], starts[:, up], 12, colours, zorder=3)
            axes.set(xlim=limits[right], ylim=limits[up], aspect="equal", title=name)
            axes.set(xlabel=f"{POSITION[right]} (m)", ylabel=f"{POSITION[up]} (m)")
        outline = [Line2D([], [], color=GREY, label="arena")] * bool(walls)
        add_legend(drawing, [n for n, _ in paths], *outline, dot("start of a track", "0.2"))


def _chosen_tracks(sources: Sources, smooth: bool) -> tuple[Rows, str]:
    sources.need_tracks()
    chunks = refined_tracks(sources, Refinement(smooth=True)) if smooth else sources.tracks()
    tracks, stride = thinned(map(sources.chosen, chunks))
    if tracks is None:
        raise sources.nothing_chosen()
    name = sources.main.path.resolve().name
    return tracks, f"{name}: {'smoothed ' * smooth}3D tracks{every(stride)}"


def _speeds(track: Rows) -> Floats:
    velocities = stacked(track, VELOCITY)
    if np.isnan(velocities).all() and len(track) > 1:
        with np.errstate(all="ignore"):
            velocities = np.gradient(stacked(track, POSITION), track["time_s"], axis=0)
    return np.asarray(np.linalg.norm(velocities, axis=1))


def _time_axis(sources: Sources, rows: Rows) -> tuple[str, Callable[[Rows], Floats]]:
    if not np.isfinite(rows["time_s"]).all():
        return "frame", lambda rows: rows["frame"].astype(float)
    first = rows[rows["time_s"].argmin()]
    start = iso_time(first["time_s"])
    if not start or first["time_s"] != sources.views.unix_s(np.array([first["time_s"]]))[0]:
        return "time (s)", lambda rows: rows["time_s"]
    label = f"time (s) since frame {first['frame']}, {start[:19].replace('T', ' ')} UTC"
    return label, lambda rows: rows["time_s"] - first["time_s"]


def _add_lines(axes: Axes, lines: list[tuple[int, Floats]], width: float = 1.1) -> None:
    colours = [colour_of(number) for number, _ in lines]
    paths = [points for _, points in lines]
    axes.add_collection(LineCollection(paths, colors=colours, linewidths=width, zorder=2.5))
    axes.autoscale_view()


def _add_numbers(axes: Axes, lines: list[tuple[int, Floats]]) -> None:
    for number, points in lines if len(lines) <= 2 * MAX_NAMED_OBJECTS else ():
        style: dict[str, Any] = {"color": colour_of(number), "fontsize": "small", "ha": "right"}
        axes.annotate(str(number), tuple(points[0]), (-3, 3), textcoords="offset points", **style)
