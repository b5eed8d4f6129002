"""A folder of still images as a movie, in the order that people number them: 2 before 10."""

import math
import os
import re
from itertools import islice
from pathlib import Path

from tody.errors import TodyError
from tody.formats.movies.base import MAX_FRAME_BYTES, Movie, MovieFrame
from tody.formats.movies.image_files import decode_image
from tody.formats.paths import folded
from tody.formats.pixels import Image

IMAGE_SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
_MAX_IMAGES = 2_000_000


class ImageFolderMovie(Movie):
    """Images carry no time that can be trusted, so every time is NaN."""

    format = "image folder"

    def __init__(self, path: Path) -> None:
        self.path = path
        with os.scandir(path) as entries:
            # macOS leaves a hidden ._NAME.png beside each image on a foreign disk.
            shown = (entry.name for entry in entries if not entry.name.startswith("."))
            images = (name for name in shown if name.lower().endswith(IMAGE_SUFFIXES))
            self._names = list(islice(images, _MAX_IMAGES + 1))
        if not self._names:
            raise TodyError(f"It holds no images ({', '.join(IMAGE_SUFFIXES)}). Check the path.")
        if len(self) > _MAX_IMAGES:
            raise TodyError(f"It holds over {_MAX_IMAGES:,} images. Split it into several folders.")
        self._names.sort(key=_natural_key)
        image, self.pixel_format = self._load(0)
        self.height, self.width = image.shape[:2]

    def __len__(self) -> int:
        return len(self._names)

    def _load(self, index: int) -> tuple[Image, str]:
        file = self.path / self._names[index]
        try:
            if not file.is_file() or file.stat().st_size > MAX_FRAME_BYTES:
                raise TodyError(
                    f"It is not a file of up to {MAX_FRAME_BYTES >> 20} MiB. Remove it."
                )
            return decode_image(file.read_bytes())
        except TodyError as error:
            raise TodyError(f"Cannot read {file}. {error}") from error

    def _read(self, index: int) -> MovieFrame:
        image, pixel_format = self._load(index)
        if (*image.shape[:2], pixel_format) != (self.height, self.width, self.pixel_format):
            raise TodyError(
                f"{self.path / self._names[index]} differs from {self._names[0]} in size or "
                "pixel format. Keep only the frames of one movie in the folder."
            )
        return MovieFrame(image, math.nan)

    def _read_time_s(self, index: int) -> float:
        return math.nan

    def close(self) -> None:
        """No file stays open between frames."""


def _natural_key(name: str) -> str:
    """Each number is led by its length, so that text order is the order of numbers."""

    def sortable(number: re.Match[str]) -> str:
        digits = number[0].lstrip("0")
        return f"\1{len(digits):03}{digits}"

    return re.sub("[0-9]+", sortable, folded(name.rpartition(".")[0])) + "\0" + name
