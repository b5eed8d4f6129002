"""What the user may say about how to track, and the detector that follows for a movie."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
from pydantic import TypeAdapter, ValidationError

from tody.errors import TodyError
from tody.formats.movies.files import Movie
from tody.formats.pixels import Image, pixel_layout, to_gray, to_rgb
from tody.vision import Detector, make_detector
from tody.vision.marker_colours import NAMED_HUES, find_marker_colours, named_marker
from tody.vision.masks import searched_pixels
from tody.vision.settings import DetectorSettings, MarkerSettings, MaskSettings

_MOST_SAMPLES, _FEWEST_SAMPLES = 32, 12
_SAMPLE_PIXELS = 100_000_000

# For each key of the detector's table: its flag, and the detectors that have it.
_FLAGS = {
    "polarity": ("--polarity", ("background", "extremes")),
    "threshold": ("--threshold", ("background", "extremes")),
    "min_area_px": ("--min-area", ("background", "markers")),
    "max_area_px": ("--max-area", ("background", "markers")),
    "smoothing_px": ("--smoothing", ("background",)),
    "background_image": ("--background", ("background",)),
    "frozen": ("--freeze", ("background",)),
    "markers": ("--marker", ("markers",)),
}


@dataclass(frozen=True)
class TrackOptions:
    """Whatever is left out is chosen from the movie."""

    animals: int | None = None
    detector: str | None = None
    polarity: str | None = None
    threshold: float | None = None
    min_area_px: float | None = None
    max_area_px: float | None = None
    smoothing_px: int | None = None
    background_image: Path | None = None
    frozen: bool | None = None
    markers: Sequence[str] | None = None
    """Colour names, or NAME=HUES[,SATURATIONS[,VALUES]] with each range as LOW-HIGH."""
    mask_image: Path | None = None
    only: Sequence[str] = ()
    """Shapes, as numbers with commas: three for a circle, four for a rectangle, or a polygon."""
    ignore: Sequence[str] = ()
    frame_rate_hz: float | None = None
    crop_px: int = 64


def primed_detector(movie: Movie, options: TrackOptions) -> tuple[Detector, int | None]:
    """Return the detector, and the number of animals if that is given or evident."""
    try:
        return _primed_detector(movie, options)
    except ValidationError as error:
        first = error.errors()[0]
        keys = [key for key in first["loc"] if isinstance(key, str)]
        flags = [_FLAGS[key][0] for key in keys if key in _FLAGS]
        flags += [f"--{key} {keys[-1]}" for key in keys if key in ("only", "ignore")]
        what = flags[-1] if flags else keys[-1] if keys else "options"
        reason = first["msg"].removeprefix("Value error, ")
        raise TodyError(f"Bad {what}: {reason}. See tody track --help.") from None


def _primed_detector(movie: Movie, options: TrackOptions) -> tuple[Detector, int | None]:
    given = {key: value for key in _FLAGS if (value := getattr(options, key)) is not None}
    kinds = _kinds_allowed(options.detector, given)
    mask = MaskSettings.model_validate(
        {
            "image": options.mask_image,
            "only": [_shape(text) for text in options.only],
            "ignore": [_shape(text) for text in options.ignore],
        }
    )
    searched = searched_pixels(mask, movie.width, movie.height)
    count = min(max(_SAMPLE_PIXELS // searched.size, _FEWEST_SAMPLES), _MOST_SAMPLES)
    samples = [frame.image for frame in movie.sample(count)]

    def primed(table: dict[str, Any], animals: int | None, images: list[Image]) -> Detector:
        detector = make_detector(
            TypeAdapter(DetectorSettings).validate_python({**table, "mask": mask}),
            movie.width,
            movie.height,
            animals=animals,
            frame_rate_hz=options.frame_rate_hz or movie.frame_rate_hz,
        )
        detector.prime(images)
        return detector

    if "markers" in kinds:
        markers = _markers(movie, samples[::2], searched, options, is_sure=len(kinds) == 1)
        if markers:
            areas = {key: given[key] for key in ("min_area_px", "max_area_px") if key in given}
            tables = {name: one.model_dump() | areas for name, one in markers.items()}
            return primed({"markers": tables}, None, []), len(markers)

    samples = _as_gray(movie, samples)
    table = {"kind": kinds[0], **given}
    detector = primed(table, options.animals, samples)
    if kinds[0] == "extremes":
        return detector, options.animals or 1
    if not options.animals and (seen := detector.choices.get("animals_seen")):
        return primed(table | {"find_still_animals": False}, seen, samples), seen
    return detector, options.animals


def _kinds_allowed(wanted: str | None, given: dict[str, Any]) -> list[str]:
    kinds = ["background", "extremes", "markers"]
    if wanted:
        if wanted.lower() not in kinds:
            raise TodyError(f"There is no detector {wanted!r}. Use one of {', '.join(kinds)}.")
        kinds = [wanted.lower()]
    for key in sorted(given, key=lambda key: key != "markers"):
        flag, owners = _FLAGS[key]
        if not set(kinds) & set(owners):
            raise TodyError(f"{flag} does not apply to the {kinds[0]} detector. Leave it out.")
        kinds = [kind for kind in kinds if kind in owners]
    return kinds


def _markers(
    movie: Movie, samples: list[Image], searched: Image, options: TrackOptions, *, is_sure: bool
) -> dict[str, MarkerSettings]:
    """The markers to follow. Unless asked for, they must be as many as the animals, or several."""
    layout = pixel_layout(movie.pixel_format)
    has_colour = layout.channels > 1 or layout.mosaic
    if is_sure and not has_colour:
        raise TodyError(f"{movie.path} has no colour, so it has no markers. Use another detector.")
    images = [to_rgb(image, movie.pixel_format) for image in samples if has_colour]
    if options.markers:
        markers = dict(_marker(text, images, searched) for text in options.markers)
        if len(markers) < len(options.markers) or options.animals not in (None, len(markers)):
            raise TodyError("Give each --marker its own name, and leave out --animals.")
        return markers
    markers = find_marker_colours(images, searched)
    if len(markers) == options.animals or (not options.animals and len(markers) > 1 - is_sure):
        return markers
    if is_sure:
        raise TodyError(
            f"The vivid, moving spots in {movie.path} are: {', '.join(markers) or 'none'}. "
            "Name each marker's colour, as in --marker red."
        )
    return {}


def _marker(text: str, images: list[Image], searched: Image) -> tuple[str, MarkerSettings]:
    if text.lower() in NAMED_HUES:
        return text.lower(), named_marker(text.lower(), images, searched)
    name, _, ranges = text.replace(" ", "").partition("=")
    if not re.fullmatch(r"\d{1,3}-\d{1,3}(,\d{1,3}-\d{1,3}){0,2}", ranges):
        raise TodyError(
            f"Cannot read --marker {text}. Give one of {', '.join(NAMED_HUES)}, or a name and "
            "ranges of hue, saturation and value, as in left=170-10,150-255,60-255."
        )
    limits = [part.split("-") for part in ranges.split(",")]
    table = dict(zip(("hue", "saturation", "value"), limits, strict=False))
    return name, MarkerSettings.model_validate(table)


def _shape(text: str) -> dict[str, Any]:
    numbers = text.split(",")
    if len(numbers) in (3, 4):
        return {"circle" if len(numbers) == 3 else "rectangle": numbers}
    if len(numbers) < 6 or len(numbers) % 2:
        raise TodyError(
            f"Cannot read the shape {text}. Give X,Y,RADIUS or X0,Y0,X1,Y1 or a polygon's corners."
        )
    return {"polygon": list(zip(numbers[::2], numbers[1::2], strict=True))}


def _as_gray(movie: Movie, samples: list[Image]) -> list[Image]:
    """Gray made from colour spares a second decoding, if it agrees with the movie's own gray."""
    grays = [to_gray(image, movie.pixel_format) for image in samples]
    if not grays or cv2.absdiff(grays[0], next(movie.gray_frames()).image).max() <= 3:
        return grays
    return [frame.image for frame in movie.sample(len(samples), gray=True)]
