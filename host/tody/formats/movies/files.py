"""Opens and creates movies of every supported format, chosen by the file's name."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from tody.errors import TodyError
from tody.formats.binary import InputFile
from tody.formats.gzip_file import GzipInputFile
from tody.formats.movies.base import Movie, MovieFrame, MovieWriter, opening
from tody.formats.movies.fmf import FmfMovie, FmfWriter, GzipFmfWriter
from tody.formats.movies.ufmf import UfmfMovie
from tody.formats.movies.ufmf_v1 import V1_START, UfmfV1Movie

__all__ = ["Movie", "MovieFrame", "MovieWriter", "create_movie", "open_movie"]

WRITABLE_SUFFIXES = (".fmf", ".fmf.gz", ".ufmf", ".mkv", ".mp4")


def movie_suffix(path: Path) -> str:
    """The file's extension in lower case, with `.fmf.gz` as one."""
    return ".fmf.gz" if path.name.lower().endswith(".fmf.gz") else path.suffix.lower()


def open_movie(path: str | os.PathLike[str]) -> Movie:
    """Open FMF, gzipped FMF, UFMF, compressed video or a folder of images, or raise TodyError."""
    path = Path(path)
    with opening(path), ExitStack() as on_failure:
        if path.is_dir():
            from tody.formats.movies.image_folder import ImageFolderMovie

            return ImageFolderMovie(path)
        if not path.stat().st_size:
            raise TodyError("It is empty. Use an undamaged copy.")
        suffix = movie_suffix(path)
        if suffix not in (".fmf", ".fmf.gz", ".ufmf"):
            from tody.formats.movies.video import open_video

            return open_video(path)
        file = GzipInputFile(path) if suffix == ".fmf.gz" else InputFile(path)
        on_failure.callback(file.close)
        reader: Callable[[Path, InputFile], Movie] = FmfMovie
        if suffix == ".ufmf":
            reader = UfmfV1Movie if file.read(len(V1_START)) == V1_START else UfmfMovie
            file.position = 0
        movie = reader(path, file)
        on_failure.pop_all()
        return movie


def create_movie(
    path: str | os.PathLike[str],
    width: int,
    height: int,
    pixel_format: str,
    *,
    frame_rate_hz: float | None = None,
    codec: str | None = None,
    fmf_version: int | None = None,
    tolerance: int | None = None,
) -> MovieWriter:
    """Start a new movie, or raise TodyError and leave no file. Nothing is ever overwritten.

    `frame_rate_hz` is the pace at which video players show frames that have no time.
    `codec` is "ffv1" (the default) or "h264" for `.mkv`; `.mp4` is always H.264.
    `fmf_version` is 3 (the default) or 1.
    `tolerance` is the largest error, in gray levels, that `.ufmf` may make in any pixel.
    """
    path = Path(path)
    suffix = movie_suffix(path)
    if suffix not in WRITABLE_SUFFIXES:
        raise TodyError(
            f"Cannot write a movie named {path.name}. End it in {', '.join(WRITABLE_SUFFIXES)}."
        )
    codec = codec and codec.lower().replace(".", "")
    if codec and suffix != ".mkv" and (suffix, codec) != (".mp4", "h264"):
        raise TodyError(f"{path.name} cannot hold the codec {codec}. Use a .mkv file.")
    if fmf_version is not None and not suffix.startswith(".fmf"):
        raise TodyError(f"{path.name} is not an FMF file. Leave out the FMF version.")
    if tolerance is not None and suffix != ".ufmf":
        raise TodyError(f"{path.name} is not a UFMF file. Leave out the tolerance.")

    if suffix.startswith(".fmf"):
        fmf_writer = FmfWriter if suffix == ".fmf" else GzipFmfWriter
        version = 3 if fmf_version is None else fmf_version
        return fmf_writer(path, width, height, pixel_format, version=version)
    if suffix == ".ufmf":
        from tody.formats.movies.ufmf_writer import UfmfWriter

        return UfmfWriter(path, width, height, pixel_format, tolerance=tolerance)
    from tody.formats.movies.video_writer import MatroskaWriter, Mp4Writer

    writer, usual_codec = (MatroskaWriter, "ffv1") if suffix == ".mkv" else (Mp4Writer, "h264")
    return writer(
        path, width, height, pixel_format, codec=codec or usual_codec, frame_rate_hz=frame_rate_hz
    )
