"""Finds the back end of a camera: one of Tody's own, or one that another package installs."""

import difflib
from importlib.metadata import EntryPoint, entry_points
from typing import NamedTuple

from tody.cameras.camera import Camera, FoundCamera
from tody.cameras.genicam import GenICamera
from tody.cameras.settings import CameraSettings
from tody.errors import TodyError

ENTRY_POINT_GROUP = "tody.cameras"
_HARDWARE = {
    "aravis": "tody.cameras.aravis:AravisCamera",
    "pylon": "tody.cameras.pylon:PylonCamera",
    "opencv": "tody.cameras.opencv:OpenCvCamera",
}
_OTHER_NAMES = {"basler": "pylon", "gige": "aravis", "usb3": "aravis", "webcam": "opencv"}
_MOVIE = EntryPoint("movie", "tody.cameras.movie:MovieCamera", ENTRY_POINT_GROUP)


class BackendReport(NamedTuple):
    """What one back end found."""

    backend: str
    cameras: list[FoundCamera]
    problem: str | None = None
    """Why it could not look, and what to install or mend."""


def open_camera(settings: CameraSettings) -> Camera:
    """Open and set up a camera. A synthetic one comes from tody.simulation.camera instead."""
    if settings.backend == "synthetic":
        raise TodyError("A synthetic camera is opened by tody.simulation.camera.SyntheticCamera.")
    camera: Camera = _load(settings.backend)(settings)  # type: ignore[call-arg]
    return camera


def check_backend(name: str) -> None:
    """Raise TodyError if it is unknown or its SDK is missing. No camera is looked for."""
    if name != "synthetic" and issubclass(backend := _load(name), GenICamera):
        backend.load_sdk()


def list_cameras(backends: list[str] | None = None) -> list[BackendReport]:
    """Ask these back ends, or all, what is plugged in. Aravis and pylon search the network."""
    reports = []
    for name in _installed() if backends is None else backends:
        try:
            reports.append(BackendReport(name, _load(name).find()))
        except Exception as error:  # One broken back end must not hide the others.
            reports.append(BackendReport(name, [], str(error) or repr(error)))
    return reports


def _installed() -> dict[str, EntryPoint]:
    points = {name: EntryPoint(name, value, ENTRY_POINT_GROUP) for name, value in _HARDWARE.items()}
    for point in entry_points(group=ENTRY_POINT_GROUP):
        points.setdefault(point.name.lower(), point)
    return points


def _load(name: str) -> type[Camera]:
    points = _installed() | {"movie": _MOVIE}
    if name not in points:
        names = [*points, "synthetic"]
        close = difflib.get_close_matches(name, [*names, *_OTHER_NAMES], n=1)
        meant = close and _OTHER_NAMES.get(close[0], close[0])
        advice = f"Did you mean {meant!r}?" if meant else f"Use one of: {', '.join(names)}."
        raise TodyError(f"There is no camera backend {name!r}. {advice}")
    try:
        backend = points[name].load()
    except Exception as error:
        raise TodyError(
            f"The camera backend {name!r} cannot be loaded: {error}. Install its package again."
        ) from error
    if not (isinstance(backend, type) and issubclass(backend, Camera)):
        raise TodyError(
            f"The camera backend {name!r} ({points[name].value}) is not a subclass of "
            "tody.plugins.Camera. Tell its author."
        )
    return backend
