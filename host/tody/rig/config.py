"""Reads a rig file, and checks all of it before anything is opened or armed."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tody.cameras.backends import check_backend
from tody.control.references import resolve
from tody.errors import TodyError, blaming
from tody.formats.paths import check_input
from tody.formats.text import read_text
from tody.rig.config_checks import check_tables_fit
from tody.rig.config_mistakes import explain, parse_toml
from tody.rig.outlets.settings import import_pylsl
from tody.rig.settings import FORMAT_VERSION, RigSettings
from tody.rig.space.config import cameras_in_3d, objects_in_3d
from tody.tracking.settings import ObjectSettings


@dataclass(frozen=True)
class RigConfig:
    """A valid rig: the text as typed, and what it means."""

    text: str
    folder: Path
    settings: RigSettings
    object_cameras: dict[str, str]

    def objects_of(self, camera: str) -> dict[str, ObjectSettings]:
        objects = self.settings.objects.items()
        return {name: each for name, each in objects if self.object_cameras[name] == camera}

    def detects(self, camera: str) -> bool:
        settings = self.settings.cameras[camera]
        if settings.detect is not None:
            return settings.detect
        asked = "detector" in settings.model_fields_set or settings.crop_px
        return bool(asked or self.objects_of(camera) or camera in cameras_in_3d(self.settings))


def load_rig(path: Path) -> RigConfig:
    text = read_text(path)
    try:
        return parse_rig(text, path.absolute().parent)
    except TodyError as error:
        raise TodyError(f"{path}: {error}") from error


def parse_rig(text: str, folder: Path) -> RigConfig:
    """Relative paths in the text start from `folder`."""
    tables = parse_toml(text)
    version = tables.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise TodyError(
            f"its format_version is {version}, and this Tody reads up to {FORMAT_VERSION}. "
            "Upgrade Tody."
        )
    try:
        settings = RigSettings.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        raise TodyError(explain(error.errors(), tables)) from None
    object_cameras = {
        name: resolve(each.camera, settings.cameras, "camera", f"objects.{name}.camera")
        for name, each in settings.objects.items()
    }
    object_cameras |= objects_in_3d(settings)
    check_tables_fit(settings, object_cameras)
    return RigConfig(text, folder, settings, object_cameras)


def check_needs_are_met(config: RigConfig) -> None:
    """The files, back ends and libraries that this computer needs. A node has its own."""
    cameras = config.settings.cameras
    remote = {name for name, camera in cameras.items() if camera.node}
    for name in cameras.keys() - remote:
        with blaming(f"cameras.{name}"):
            check_backend(cameras[name].backend)
    if config.settings.outlets.lsl:
        import_pylsl()
    unread: Any = {"recording": True, "cluster": True, "cameras": remote}
    for path in paths_in(config.settings.model_dump(exclude=unread)):
        with blaming("the rig file"):
            check_input(path)


def paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from paths_in(each)
