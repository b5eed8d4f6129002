"""A camera that plays a movie file or a folder of images, again and again."""

import time
from collections.abc import Iterator

from tody.cameras.camera import CameraInfo, Frame
from tody.cameras.settings import CameraSettings
from tody.cameras.virtual import VirtualCamera
from tody.errors import TodyError
from tody.formats.movies.base import MovieFrame
from tody.formats.movies.files import open_movie
from tody.formats.pixels import Image, pixel_layout, to_rgb


class MovieCamera(VirtualCamera):
    """Answers trigger i with frame i of the movie."""

    def __init__(self, settings: CameraSettings) -> None:
        assert settings.path is not None
        self._movie = movie = open_movie(settings.path)
        try:
            self._length = len(movie)
            if not self._length:
                raise TodyError(f"{settings.path} has no frames. Choose another movie.")
            wanted = pixel_layout(settings.pixel_format or movie.pixel_format).name
            gray = "MONO16" if pixel_layout(movie.pixel_format).dtype.itemsize == 2 else "MONO8"
            choices = dict.fromkeys((movie.pixel_format, gray, "RGB8"))
            if wanted not in choices:
                raise TodyError(
                    f"{settings.path} cannot be played as {wanted}. "
                    f"Set pixel_format to {' or '.join(choices)}."
                )
            whole = CameraInfo(
                movie.width,
                movie.height,
                wanted,
                model="movie",
                serial=settings.path.name,
                triggered=settings.triggered,
                frame_rate_hz=movie.frame_rate_hz,
            )
            super().__init__(settings, whole)
        except BaseException:
            movie.close()
            raise
        self._gray = wanted == gray
        self._frames: Iterator[MovieFrame] = iter(())
        self._position = self._length

    def preview(self, count: int) -> list[Frame]:
        self._position = self._length
        images = [self._convert(image) for image, _ in self._movie.sample(count, gray=self._gray)]
        return [Frame(self._crop(i), self.info.pixel_format, time.monotonic_ns()) for i in images]

    def close(self) -> None:
        super().close()
        self._movie.close()

    def _draw(self, picture: int) -> Image:
        index = picture % self._length
        if index < self._position:
            self._frames = self._movie.gray_frames() if self._gray else iter(self._movie)
            self._position = 0
        for image, _ in self._frames:
            self._position += 1
            if self._position > index:
                return self._convert(image)
        raise TodyError(f"{self._movie.path} ends before frame {index}. Use an undamaged copy.")

    def _convert(self, image: Image) -> Image:
        as_stored = self._gray or self.info.pixel_format == self._movie.pixel_format
        return image if as_stored else to_rgb(image, self._movie.pixel_format)
