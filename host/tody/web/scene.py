"""What is drawn over a picture, live or played back."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from tody.geometry import Calibration
from tody.recording.schema import Rows

Point = tuple[float, float]
Line = list[tuple[float, float, float]]
MAX_MARKS = 200


class Model(BaseModel):
    """A body of the API. A number that is not known is null."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class Blob(Model):
    """One detection."""

    x_px: float
    y_px: float
    area_px: float
    orientation_rad: float | None
    eccentricity: float | None
    marker: str


class Mark(Model):
    """Where something that is followed lies in the picture."""

    name: str
    x_px: float
    y_px: float
    heading_rad: float | None = None
    trail: list[Point] | None = None
    """In playback, its positions in the frames before."""


class Sketch(Model):
    """What a plugin drew."""

    points: list[Point]
    lines: list[list[Point]]


class Scene(Model):
    """One frame, without its pixels. (0, 0) is the centre of the camera's top left pixel."""

    pulse: int
    time_s: float | None
    width: int
    """Of the camera's frame, whatever the size of the JPEG."""
    height: int
    detections: list[Blob] = []
    objects: list[Mark] = []
    reprojections: list[Mark] = []
    """Animals tracked in 3D, as this camera should see them."""
    drawings: list[Sketch] = []


class PlayedScene(Scene):
    """One frame of a recording or a movie."""

    missing_reason: str | None = None
    """Why it has no picture."""
    certain: bool = True
    """Whether the frame surely belongs to this pulse."""
    region: tuple[int, int, int, int] | None = None
    """The part of the frame that the picture shows: x, y, width and height."""
    zones: dict[str, dict[str, Any]] = {}
    """The camera's zones at that time, as in the rig file."""
    outputs_on: list[str] | None = None
    """The digital outputs that were on at some time from this pulse to the next."""
    animals: dict[int, Line] = {}
    """For each `obj_id` tracked in 3D, its positions up to this pulse, in metres."""


def reprojected(calibration: Calibration, camera: str, estimates: Rows) -> list[Mark]:
    """Where a camera should see the animals of a table with Braid's column names."""
    estimates = estimates[:MAX_MARKS]
    pixels = calibration.project(camera, np.column_stack([estimates[axis] for axis in "xyz"]))
    return [
        Mark(name=str(obj_id), x_px=x_px, y_px=y_px)
        for obj_id, (x_px, y_px) in zip(estimates["obj_id"].tolist(), pixels.tolist(), strict=True)
        if np.isfinite(x_px + y_px)
    ]
