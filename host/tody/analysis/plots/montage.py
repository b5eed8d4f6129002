"""The cameras' movies side by side, with detections and tracks drawn on them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import cv2
import numpy as np

from tody.analysis.camera_movies import CameraMovie, open_camera_movies
from tody.analysis.matching import reproject
from tody.analysis.plots.drawing import colour_of
from tody.analysis.sources import Sources
from tody.errors import TodyError
from tody.formats.movies.files import create_movie
from tody.formats.pixels import Image
from tody.formats.sorting import Follower, Rows, by_frame, starts_of
from tody.formats.tracks.experiment import AXIS, PIXEL, POSITION, TRACK, Floats, recast, stacked

SUFFIXES = (".mp4", ".mkv", ".png")

_WIDTH_PX, _TILE_WIDTH_PX, _BAR_PX = 1920, 640, 30
_TRAIL_FRAMES = 30
_RING_PX, _AXIS_PX = 13, 34
_PLAYING_HZ = 30.0
_WHITE, _YELLOW = (255, 255, 255), (255, 214, 0)
_SHOWN = np.dtype(TRACK.descr + [(name, "f8") for name in AXIS])


class _Tile:
    """One camera's part of the picture."""

    def __init__(
        self, sources: Sources, name: str, movie: CameraMovie | None, width_px: int
    ) -> None:
        self.name, self._movie, self._calibration = name, movie, sources.calibration
        views = sources.views
        self.number = views.camera_names.index(name)
        _, width, height = views.cameras[self.number]
        if movie and not (width and height):
            width, height = movie.movie.width, movie.movie.height
        if not (width and height):
            raise TodyError(f"The size of camera {name} is unknown. Give its movie with --movie.")
        self._sensor = (height, width)
        self._scale = width_px / max(width, height)
        self.size_px = (max(1, round(width * self._scale)), max(1, round(height * self._scale)))
        self._still = None if movie else views.image(name)
        self._objects = {
            each: Follower(views.object_pixels(each), by_frame, PIXEL)
            for each in views.objects_2d(name)
        }
        self.frames_shown = 0

    def draw(self, frame: int, detections: Rows, recent: Rows) -> Image:
        image, note = self._image(detections)
        for row in detections[np.isfinite(detections["x_px"])]:
            if centre := self._at(np.array([row["x_px"], row["y_px"]])):
                cv2.circle(image, centre, _RING_PX, (0, 0, 0), 3, cv2.LINE_AA)
                cv2.circle(image, centre, _RING_PX, _YELLOW, 1, cv2.LINE_AA)
        for obj_id in np.unique(recent["obj_id"][recent["frame"] == frame]).tolist():
            self._draw_track(image, obj_id, recent[recent["obj_id"] == obj_id])
        for number, (name, rows) in enumerate(self._objects.items()):
            for row in rows.matching(np.array([frame])):
                self._mark(image, np.array([row["x_px"], row["y_px"]]), name, number)
        _write(image, self.name + note, (8, 20), _WHITE)
        return image

    def _image(self, detections: Rows) -> tuple[Image, str]:
        source, note = self._still, " (still image)" if self._still is not None else " (no movie)"
        left = top = 0
        if self._movie:
            source = self._movie.image_of(detections[0]) if len(detections) else None
            note, (left, top) = " (no frame)" * (source is None), self._movie.corner_px
            self.frames_shown += source is not None
        sensor = np.full((*self._sensor, 3), 40, np.uint8)
        if source is not None:
            source = (source >> 8 * (source.itemsize - 1)).astype(np.uint8)
            place = sensor[top : top + len(source), left : left + source.shape[1]]
            place[:] = np.atleast_3d(source)[: len(place), : place.shape[1]]
        return cv2.resize(sensor, self.size_px, interpolation=cv2.INTER_AREA), note

    def _draw_track(self, image: Image, obj_id: int, rows: Rows) -> None:
        if not self._calibration:
            return
        pixels = reproject(self._calibration, self.name, rows)
        if not (centre := self._at(pixels[-1])):
            return
        trail = np.array([point for point in map(self._at, pixels) if point], np.int32)
        cv2.polylines(image, [trail], False, _colour(obj_id), 1, cv2.LINE_AA)
        # The axis keeps its foreshortening: it is as long as it looks beside one across the view.
        axis, position = stacked(rows[-1:], AXIS)[0], stacked(rows[-1:], POSITION)[0]
        steps = self._calibration.project(self.name, position + 1e-4 * np.r_[[axis], np.eye(3)])
        steps -= pixels[-1]
        head = steps[0] / (np.linalg.norm(steps[1:]) / math.sqrt(2)) * _AXIS_PX / self._scale
        if tip := self._at(pixels[-1] + head):
            cv2.arrowedLine(image, centre, tip, _colour(obj_id), 2, cv2.LINE_AA, tipLength=0.25)
        self._mark(image, pixels[-1], str(obj_id), obj_id)

    def _mark(self, image: Image, pixel: Floats, label: str, number: int) -> None:
        if centre := self._at(pixel):
            cv2.circle(image, centre, 2, _colour(number), -1, cv2.LINE_AA)
            _write(image, label, (centre[0] + 15, centre[1] - 13), _colour(number))

    def _at(self, pixel: Floats) -> tuple[int, int] | None:
        x, y = (pixel + 0.5) * self._scale - 0.5
        return (round(x), round(y)) if abs(x) + abs(y) < 1e6 else None


def plot_montage(
    sources: Sources,
    out: Path,
    cameras: Sequence[str] = (),
    progress: Callable[[float, float | None], None] = lambda done, total: None,
) -> None:
    """A movie that plays 30 frames a second or, as .png, the first of the chosen frames."""
    if out.suffix.lower() not in SUFFIXES:
        raise TodyError(f"A montage cannot be {out.name}. Use {', '.join(SUFFIXES)}.")
    sources.need_detections()
    if not (names := sources.views.choose_cameras(cameras)):
        raise sources.nothing_chosen()
    across = math.ceil(math.sqrt(len(names)))
    with ExitStack() as stack:
        movies = stack.enter_context(open_camera_movies(sources))
        width_px = max(32, min(_TILE_WIDTH_PX, _WIDTH_PX // across))
        tiles = [_Tile(sources, name, movies.get(name), width_px) for name in names]
        pictures = _pictures(sources, tiles, across, progress)
        if (first := next(pictures, None)) is None:
            raise sources.nothing_chosen()
        if out.suffix.lower() == ".png":
            out.write_bytes(cv2.imencode(".png", first[..., ::-1])[1].tobytes())
        else:
            size_px = first.shape[1], first.shape[0]
            writer = create_movie(out, *size_px, "RGB8", frame_rate_hz=_PLAYING_HZ, codec="h264")
            with writer:
                for count, picture in enumerate(chain([first], pictures)):
                    writer.write(picture, count / _PLAYING_HZ)
    for tile in tiles:
        if tile.name in movies and not tile.frames_shown:
            sources.warn(f"The movie of camera {tile.name} has no frame at the times shown.")


def _pictures(
    sources: Sources,
    tiles: list[_Tile],
    across: int,
    progress: Callable[[float, float | None], None],
) -> Iterator[Image]:
    width, height = (max(tile.size_px[n] for tile in tiles) + 2 & ~1 for n in (0, 1))
    shape = (math.ceil(len(tiles) / across) * height + _BAR_PX, across * width, 3)
    shown = (
        recast(rows[sources.objects.holds(rows["obj_id"])], _SHOWN) for rows in sources.tracks()
    )
    tracks, recent = Follower(shown, by_frame, _SHOWN), np.empty(0, _SHOWN)
    for chunk in sources.detections():
        first, last = sources.views.frame_span or (0, 0)
        first, last = max(first, int(sources.frames.first)), int(min(last, sources.frames.last))
        for rows in np.split(chunk, starts_of(chunk["frame"])[1:]):
            frame = int(rows["frame"][0])
            progress(frame - first, last - first)
            trail = np.arange(frame - _TRAIL_FRAMES, frame + 1)
            recent = np.r_[recent[recent["frame"] >= trail[0]], tracks.matching(trail)]
            picture = np.zeros(shape, np.uint8)
            for place, tile in enumerate(tiles):
                image = tile.draw(frame, rows[rows["camera"] == tile.number], recent)
                top, left = place // across * height, place % across * width
                picture[top : top + len(image), left : left + image.shape[1]] = image
            time = f"   {rows['time_s'][0]:.3f} s" * math.isfinite(rows["time_s"][0])
            key = "   ring: detection   dot: tracked object   line: its path   arrow: its body axis"
            _write(picture, f"frame {frame}{time}{key}", (8, len(picture) - 10), _WHITE)
            yield picture


def _colour(number: int) -> tuple[int, ...]:
    """The figures' colours at full brightness, to show on footage."""
    colour = colour_of(number)
    return tuple(round(255 * part / max(colour)) for part in colour)


def _write(image: Image, text: str, at: tuple[int, int], colour: tuple[int, ...]) -> None:
    (width, height), below = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.5, 1)
    top, left = max(0, at[1] - height - 2), max(0, at[0] - 2)
    image[top : max(0, at[1] + below), left : max(0, at[0] + width + 2)] //= 3
    cv2.putText(image, text, at, cv2.FONT_HERSHEY_SIMPLEX, 0.5, colour, 1, cv2.LINE_AA)
