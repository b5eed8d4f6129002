"""A camera's settings on their way from the daemon's rig file to a node."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tody.cameras.camera import Camera
from tody.cluster.messages import CameraOrder, Flight
from tody.errors import TodyError
from tody.formats.calibrations.files import calibration_from_xml
from tody.rig.config import RigConfig
from tody.rig.rig import Rig
from tody.rig.settings import RigCameraSettings, RigSettings
from tody.simulation.camera import SyntheticCamera
from tody.simulation.scene3d import Scene3D

_STREAM = re.compile(r"(rtsps?|rtmps?|https?|udp|tcp|rtp|srt)://", re.IGNORECASE)
_VIDEO_DEVICE = re.compile(r"/dev/(video\d+|v4l/by-(id|path)/[^/]+)")


def write_order(name: str, camera: RigCameraSettings, rig: Rig) -> CameraOrder:
    """Paths that start from the rig file's folder will start from the node's."""
    config, flight = rig.config, None

    def relative(path: Path) -> str:
        return str(path.relative_to(config.folder) if path.is_relative_to(config.folder) else path)

    def table(settings: BaseModel) -> Any:
        return _with_paths(settings.model_dump(), relative)

    tables = {
        "cameras": {name: table(camera) | {"detect": config.detects(name)}},
        "objects": {key: table(each) for key, each in config.objects_of(name).items()},
        "trigger": config.settings.trigger and table(config.settings.trigger),
    }
    if rig.space and camera.backend == "synthetic" and name in rig.space.calibration.names:
        filming = (config.settings.cameras[each] for each in rig.space.calibration.names)
        scene = next(each.scene for each in filming if each.backend == "synthetic")
        xml = rig.space.calibration_xml
        flight = Flight(calibration_xml=xml, animals=scene.animals, seed=scene.seed)
    return CameraOrder(tables=tables, flight=flight)


def read_order(name: str, order: CameraOrder, folder: Path) -> RigConfig:
    """The rig of this one camera. It may name no file outside the node's folder."""

    def check(path: Path) -> None:
        # Links are not followed: only the node's owner can have made one.
        plain = Path(os.path.normpath(path))
        if not (plain.is_relative_to(folder) or _VIDEO_DEVICE.fullmatch(str(plain))):
            raise TodyError(
                f"cameras.{name} names {plain}, and a node reads only within its own folder, "
                f"{folder}. Copy it there, and give a relative path."
            )

    settings = RigSettings.model_validate(order.tables, context={"folder": folder})
    camera = settings.cameras[name]
    _with_paths(camera.model_dump(), check)
    if camera.url and not _STREAM.match(camera.url):
        raise TodyError(f"cameras.{name}.url must be a network stream, such as rtsp://, on a node.")
    return RigConfig("", folder, settings, dict.fromkeys(settings.objects, name))


def flight_opener(name: str, flight: Flight, settings: RigCameraSettings) -> Callable[[], Camera]:
    scene = Scene3D(calibration_from_xml(flight.calibration_xml), flight.animals, flight.seed)
    return SyntheticCamera(settings, scene.view(name)).open


def _with_paths(value: Any, convert: Callable[[Path], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _with_paths(each, convert) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_with_paths(each, convert) for each in value]
    return convert(value) if isinstance(value, Path) else value
