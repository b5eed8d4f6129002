"""Plays a movie, with the tracks that `tody track` wrote for it."""

from contextlib import ExitStack
from pathlib import Path

from tody.errors import TodyError
from tody.formats.movies.files import movie_suffix, open_movie
from tody.web.encoding import Encoder
from tody.web.playback import Contents, Playback, Reel
from tody.web.scene import PlayedScene
from tody.web.track_table import TrackTable


class MoviePlayback(Playback):
    """Without `tracks`, it takes the CSV file of the movie's name, if there is one."""

    def __init__(self, path: Path, tracks: Path | None) -> None:
        self._encoder = Encoder()
        self._tracks: TrackTable | None = None
        with ExitStack() as parts:
            self._movie = movie = parts.enter_context(open_movie(path))
            if not len(movie):
                raise TodyError(f"{path} has no frames, so there is nothing to play.")
            warnings = [f"The movie is damaged: {movie.damage}."] if movie.damage else []
            beside = path.parent / f"{path.name[: -len(movie_suffix(path)) or None]}.csv"
            if tracks or beside.is_file():
                try:
                    self._tracks = TrackTable(tracks or beside)
                    parts.callback(self._tracks.close)
                except TodyError as error:
                    if tracks:
                        raise
                    warnings.append(str(error))
            if self._tracks and self._tracks.last_frame >= len(movie):
                warnings.append("The tracks go on after the movie's end. Are they of this movie?")
            reel = Reel(frames=len(movie), frame_rate_hz=movie.frame_rate_hz)
            self.contents = Contents(cameras={"movie": reel}, warnings=warnings)
            self._open = parts.pop_all()

    def scene(self, camera: str, frame: int) -> PlayedScene:
        movie = self._movie
        return PlayedScene(
            pulse=frame,
            time_s=movie.time_s(frame) - movie.time_s(0),
            width=movie.width,
            height=movie.height,
            objects=self._tracks.marks(frame) if self._tracks else [],
        )

    def jpeg(self, camera: str, frame: int) -> bytes:
        return self._encoder.jpeg(self._movie[frame].image, self._movie.pixel_format)

    def close(self) -> None:
        self._open.close()
