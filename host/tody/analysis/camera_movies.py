"""Finds the image from which a camera's detections came."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from tody.analysis.recorded_experiment import RecordedExperiment
from tody.analysis.sources import Sources
from tody.errors import TodyError
from tody.formats.movies.files import Movie, open_movie
from tody.formats.pixels import Image, to_gray
from tody.geometry import name_key
from tody.recording.schema import UNKNOWN

_SAME_TIME_S = 5e-6


class CameraMovie:
    """A movie whose times are Unix times: of capture, or of arrival as in Flydra's UFMF."""

    corner_px = (0, 0)
    """Where the movie's top left pixel lies on the sensor."""

    def __init__(self, movie: Movie, sources: Sources) -> None:
        self.movie, self._sources = movie, sources
        self._by_arrival = False

    def image_of(self, detection: np.void) -> Image | None:
        """In grey, or None if the movie lacks this frame."""
        index = self._index_at(detection["received_unix_s"], _SAME_TIME_S)
        self._by_arrival |= index is not None
        if not self._by_arrival:
            unix_s = self._sources.views.unix_s(np.array([detection["time_s"]]))[0]
            index = self._index_at(unix_s, 0.45 / self._sources.needed_rate_hz())
        return None if index is None else to_gray(self.movie[index].image, self.movie.pixel_format)

    def _index_at(self, unix_s: float, tolerance_s: float) -> int | None:
        if math.isnan(unix_s):
            return None
        frames = range(len(self.movie))
        index = bisect_left(frames, unix_s - tolerance_s, key=self.movie.time_s)
        found = index in frames and self.movie.time_s(index) <= unix_s + tolerance_s
        return index if found else None


class _RecordedMovie(CameraMovie):
    """The ledger says where each pulse's frame is."""

    def __init__(self, movie: Movie, sources: Sources, camera: str) -> None:
        super().__init__(movie, sources)
        assert isinstance(sources.views, RecordedExperiment)
        self._recording, self._camera = sources.views.recording, camera
        left, top, *_ = self._recording.description["cameras"][camera]["movie"]["region"]
        self.corner_px = left, top

    def image_of(self, detection: np.void) -> Image | None:
        pulse = int(detection["frame"])
        fate = self._recording.table(f"cameras/{self._camera}/ledger", pulse, pulse + 1)
        if not len(fate) or fate["movie_frame"][0] == UNKNOWN:
            return None
        return to_gray(self._recording.frame(pulse, self._camera), self.movie.pixel_format)


@contextmanager
def open_camera_movies(sources: Sources) -> Iterator[dict[str, CameraMovie]]:
    """By camera: the movies that the user gave, else a recording's own."""
    views, movies = sources.views, dict[str, CameraMovie]()
    with ExitStack() as stack:
        for text in sources.movies:
            camera, path = _camera_and_path(text, views.camera_names)
            if camera in movies:
                raise TodyError(f"Two movies were given for camera {camera}. Give one.")
            movies[camera] = CameraMovie(stack.enter_context(open_movie(path)), sources)
        if not movies and isinstance(views, RecordedExperiment):
            for camera in views.camera_names:
                if stored := views.first_stored(camera):
                    movie = stack.enter_context(open_movie(stored[0]))
                    movies[camera] = _RecordedMovie(movie, sources, camera)
        yield movies


def _camera_and_path(text: str, cameras: list[str]) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    for camera in cameras:
        if path and name_key(camera) == name_key(name):
            return camera, Path(path)
    named = [camera for camera in cameras if name_key(camera) in name_key(Path(text).name)]
    if not named:
        raise TodyError(
            f"The name of {text} holds none of the cameras {', '.join(cameras)}. "
            "Write --movie CAMERA=FILE."
        )
    return max(named, key=len), Path(text)
