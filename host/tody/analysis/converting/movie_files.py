"""Describes movies and converts them from one format to another."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from tody.analysis.converting.conversion import Conversion, Converted
from tody.errors import TodyError
from tody.formats.movies.files import Movie, MovieFrame, MovieWriter, create_movie, open_movie
from tody.formats.pixels import pixel_layout, to_gray, to_rgb

OPTIONS = ("codec", "pixel_format", "bayer", "frame_rate_hz", "fmf_version", "tolerance")
_UNIX_TIMES_S = (6e8, 5e9)  # 1989 to 2128. Other times count from a start of their own.


def describe(path: Path) -> dict[str, object]:
    with open_movie(path) as movie:
        ends_s = (movie.time_s(0), movie.time_s(-1)) if len(movie) else (math.nan, math.nan)
        return {
            "format": movie.format,
            "frames": len(movie),
            "width": movie.width or None,
            "height": movie.height or None,
            "pixel_format": movie.pixel_format,
            "bayer_pattern": pixel_layout(movie.pixel_format).mosaic,
            "frame_rate_hz": movie.frame_rate_hz,
            **describe_times(*ends_s),
            "damage": movie.damage,
        }


def describe_times(first_s: float, last_s: float) -> dict[str, object]:
    is_unix = _UNIX_TIMES_S[0] < first_s < _UNIX_TIMES_S[1]
    return {
        "first_time_s": first_s if math.isfinite(first_s) else None,
        "last_time_s": last_s if math.isfinite(last_s) else None,
        "duration_s": round(last_s - first_s, 6) if 0 <= last_s - first_s < math.inf else None,
        "start_utc": datetime.fromtimestamp(first_s, UTC).isoformat() if is_unix else None,
    }


def convert(job: Conversion) -> Converted:
    if job.frame_rate_hz is not None and not 1e-6 <= job.frame_rate_hz <= 1e7:
        raise TodyError(f"--frame-rate must be 1e-6 to 1e7 Hz, not {job.frame_rate_hz}.")
    with open_movie(job.source) as movie:
        if not len(movie):
            raise TodyError(f"{job.source} holds no frames, so there is nothing to convert.")
        source_format = _source_format(movie, job.bayer)
        target_format = pixel_layout(job.pixel_format or source_format).name
        if target_format not in (source_format, "MONO8", "RGB8"):
            raise TodyError(
                f"Cannot convert {source_format} to {target_format}. Use MONO8 or RGB8."
            )
        with create_movie(
            job.target,
            movie.width,
            movie.height,
            target_format,
            frame_rate_hz=job.frame_rate_hz or movie.frame_rate_hz,
            codec=job.codec,
            fmf_version=job.fmf_version,
            tolerance=job.tolerance,
        ) as writer:
            warnings = _copy(_frames(movie, source_format, target_format), len(movie), writer, job)
        if movie.damage:
            warnings.append(f"{job.source}: {movie.damage}. Its whole frames were converted.")
    summary = f"{writer.frames_written} frames of {movie.width}x{movie.height} {target_format}"
    fidelity = writer.fidelity
    if target_format != source_format:
        fidelity = f"converted from {source_format}, then {fidelity}"
    return Converted(f"{summary}, {fidelity}", warnings)


def _source_format(movie: Movie, bayer: str | None) -> str:
    if bayer is None:
        return movie.pixel_format
    layout = pixel_layout(movie.pixel_format)
    if layout.channels != 1:
        raise TodyError(f"{movie.path} is {layout.name}, not a mosaic. Leave out --bayer.")
    if bayer.upper() not in ("RGGB", "BGGR", "GRBG", "GBRG"):
        raise TodyError(f"--bayer takes RGGB, BGGR, GRBG or GBRG, not {bayer}.")
    return f"{layout.name.partition(':')[0].replace('MONO', 'RAW')}:{bayer.upper()}"


def _frames(movie: Movie, source_format: str, target_format: str) -> Iterator[MovieFrame]:
    if target_format == source_format:
        yield from movie
    elif target_format == "RGB8":
        yield from (MovieFrame(to_rgb(image, source_format), time_s) for image, time_s in movie)
    elif source_format == "RGB8":
        yield from movie.gray_frames()
    else:
        for image, time_s in movie:
            gray = to_gray(image, source_format)
            yield MovieFrame((gray >> 8 * (gray.itemsize - 1)).astype(np.uint8), time_s)


def _copy(
    frames: Iterator[MovieFrame], count: int, writer: MovieWriter, job: Conversion
) -> list[str]:
    timeless = not_rising = 0
    previous_s = -math.inf
    for index, (image, time_s) in enumerate(frames):
        if job.frame_rate_hz is not None:
            time_s = index / job.frame_rate_hz
        writer.write(image, time_s)
        if math.isfinite(time_s):
            not_rising += time_s <= previous_s
            previous_s = time_s
        else:
            timeless += 1
        job.report_progress(index + 1, count)
    warnings = []
    if timeless:
        warnings.append(f"{timeless} frames have no time. --frame-rate gives evenly spaced ones.")
    if not_rising:
        warnings.append(f"The time stands still or goes back at {not_rising} frames.")
    if writer.times_changed:
        warnings.append(
            f"{job.target.name} cannot hold the times of {writer.times_changed} frames, and has "
            "others in their place. A .mkv file keeps every time."
        )
    return warnings
