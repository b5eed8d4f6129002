"""The [cameras.NAME.detector] table of the rig file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from tody.settings import Name, RigPath, Settings

Coordinate = Annotated[float, Field(ge=-100_000, le=100_000)]
Hue = Annotated[int, Field(ge=0, le=179)]
Level = Annotated[int, Field(ge=0, le=255)]


class MaskShape(Settings):
    """One shape of a mask, in pixels. Give exactly one key."""

    rectangle: tuple[Coordinate, Coordinate, Coordinate, Coordinate] | None = None
    """Two opposite corners: [x0, y0, x1, y1]."""
    circle: tuple[Coordinate, Coordinate, Annotated[Coordinate, Field(gt=0)]] | None = None
    """Centre and radius: [x, y, radius]."""
    polygon: Annotated[list[tuple[Coordinate, Coordinate]], Field(min_length=3)] | None = None
    """Three or more corners: [[x, y], ...]."""

    @model_validator(mode="after")
    def _is_one_shape(self) -> Self:
        if [self.rectangle, self.circle, self.polygon].count(None) != 2:
            raise ValueError("give exactly one of rectangle, circle and polygon")
        return self


class MaskSettings(Settings):
    """The part of the image that is searched. Without any key, all of it."""

    image: RigPath | None = None
    """A picture of the frame's size. Transparent pixels are searched, as in Flydra's masks; in a
    picture without transparency, the white ones."""
    only: list[MaskShape] = Field(default_factory=list)
    """Search only inside these shapes."""
    ignore: list[MaskShape] = Field(default_factory=list)
    """Never search inside these shapes."""


class _DetectorSettings(Settings):
    mask: MaskSettings = MaskSettings()
    """The part of the image that is searched."""


class _AreaLimits(Settings):
    min_area_px: float | None = Field(default=None, gt=0)
    """Smaller blobs are ignored. Chosen automatically if left out."""
    max_area_px: float | None = Field(default=None, gt=0)
    """Larger blobs are ignored. Chosen automatically if left out."""

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.min_area_px and self.max_area_px and self.min_area_px > self.max_area_px:
            raise ValueError("min_area_px is larger than max_area_px")
        return self


class BackgroundSettings(_DetectorSettings, _AreaLimits):
    """Finds what differs from a running mean and variance of the empty arena."""

    kind: Literal["background"] = "background"
    """Which detector this is."""
    polarity: Literal["auto", "darker", "brighter", "either"] = "auto"
    """How animals differ from the background."""
    threshold: float | None = Field(default=None, gt=0, le=65535)
    """The least difference from the background, in grey levels. Chosen automatically if left
    out."""
    noise_sigmas: float = Field(default=3.5, ge=0, le=100)
    """The difference must also exceed this many of the pixel's own standard deviations."""
    smoothing_px: int | None = Field(default=None, ge=1, le=31)
    """Average over squares of this odd width first, for noisy cameras. 1 is none. Chosen
    automatically if left out."""
    adapt_s: float = Field(default=10.0, gt=0)
    """The time constant with which the background follows the scene."""
    background_image: RigPath | None = None
    """A picture of the empty arena to start from, in place of the automatic background."""
    frozen: bool = False
    """Start with the background frozen."""
    find_still_animals: bool = True
    """When too few animals move at the start, take blobs that clearly stand out for the missing
    ones. Turn this off if the arena starts empty and holds something that looks like an animal."""

    @field_validator("smoothing_px")
    @classmethod
    def _has_a_middle(cls, width_px: int | None) -> int | None:
        if width_px and width_px % 2 == 0:
            raise ValueError("must be odd, or every position would shift by half a pixel")
        return width_px


class ExtremesSettings(_DetectorSettings):
    """Finds the darkest or brightest points, with no background."""

    kind: Literal["extremes"] = "extremes"
    """Which detector this is."""
    polarity: Literal["darker", "brighter"] = "brighter"
    """Whether the darkest or the brightest points are wanted."""
    points: int | None = Field(default=None, ge=1, le=1000)
    """How many points. If left out, one for each object of this camera."""
    radius_px: int = Field(default=20, ge=1, le=1000)
    """The largest radius of a point."""
    threshold: float | None = Field(default=None, ge=0, le=65535)
    """The least difference between a point and its surroundings, in grey levels. Chosen from the
    camera's noise if left out."""


class MarkerSettings(_AreaLimits):
    """One coloured marker. Ranges are inclusive, in OpenCV's 8-bit HSV."""

    hue: tuple[Hue, Hue]
    """From 0 to 179: red 0, green 60, blue 120. A range such as [170, 10] wraps through red."""
    saturation: tuple[Level, Level] = (120, 255)
    """From 0 (grey) to 255 (pure colour)."""
    value: tuple[Level, Level] = (60, 255)
    """From 0 (black) to 255 (full brightness)."""
    fixed: bool = False
    """The marker stays where it is first seen, like a signal LED: while it is dark, it is not
    searched for elsewhere."""

    @model_validator(mode="after")
    def _ranges_are_in_order(self) -> Self:
        for key, (low, high) in (("saturation", self.saturation), ("value", self.value)):
            if low > high:
                raise ValueError(f"{key} must be [low, high]")
        return self


class MarkersSettings(_DetectorSettings):
    """Finds coloured markers or LEDs."""

    kind: Literal["markers"] = "markers"
    """Which detector this is."""
    markers: dict[Name, MarkerSettings] = Field(min_length=1, max_length=64)
    """The markers, by name."""
    window_px: int = Field(default=25, ge=1, le=10_000)
    """How far beyond its last outline a marker is searched for. The distance doubles with every
    frame in which the marker is lost."""


def _kind_of(table: Any) -> str | None:
    if isinstance(table, dict):
        return str(table.get("kind", "markers" if "markers" in table else "background")).lower()
    return getattr(table, "kind", None)


DetectorSettings = Annotated[
    Annotated[BackgroundSettings, Tag("background")]
    | Annotated[ExtremesSettings, Tag("extremes")]
    | Annotated[MarkersSettings, Tag("markers")],
    Discriminator(
        _kind_of,
        custom_error_type="detector_kind",
        custom_error_message='should be a table of kind "background", "extremes" or "markers"',
    ),
]
