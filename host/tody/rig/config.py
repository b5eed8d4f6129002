"""Reads a rig file, and checks all of it before anything is opened or armed."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from tody.control.references import check_references, resolve
from tody.errors import TodyError, blaming
from tody.formats.paths import check_input
from tody.formats.text import read_text
from tody.rig.settings import FORMAT_VERSION, RigCameraSettings, RigSettings
from tody.rig.space_config import cameras_in_3d, objects_in_3d
from tody.settings import NAME_PATTERN
from tody.tracking.settings import ObjectSettings
from tody.vision.settings import MarkersSettings

_ERRORS_NAMED = 2
_MAX_KEY_PARTS = 32
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{_MAX_KEY_PARTS}}}", re.MULTILINE)
_NAME_ADVICE = "A name is a letter and up to 31 letters, digits, _ and -, with no accents."
_PLAIN_MESSAGES = {
    "bool_parsing": "should be true or false",
    "bool_type": "should be true or false",
    "missing": "is missing",
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "tuple_type": "should be a list, in square brackets",
    "list_type": "should be a list, in square brackets",
    "path_type": "should be a path, in quotes",
}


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
    tables = _parse_toml(text)
    version = tables.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise TodyError(
            f"its format_version is {version}, and this Tody reads up to {FORMAT_VERSION}. "
            "Upgrade Tody."
        )
    try:
        settings = RigSettings.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        raise TodyError(_explain(error.errors(), tables)) from None
    object_cameras = {
        name: resolve(each.camera, settings.cameras, "camera", f"objects.{name}.camera")
        for name, each in settings.objects.items()
    }
    object_cameras |= objects_in_3d(settings)
    config = RigConfig(text, folder, settings, object_cameras)
    _check_board_is_there(settings)
    units = {name: each.units_per_px for name, each in settings.objects.items()}
    check_references(settings, object_cameras, settings.cameras, units)
    _check_reflexes(settings)
    _check_nodes(settings)
    for name, camera in settings.cameras.items():
        _check_camera(name, camera, config)
        _check_markers(name, camera, config)
    return config


def check_files_exist(config: RigConfig) -> None:
    """Those that this computer reads. A node has its own."""
    cameras = config.settings.cameras
    remote = {name for name, camera in cameras.items() if camera.node}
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


def _parse_toml(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a key's parts.
    if _LONG_KEY.search(text):
        raise TodyError(f"a key has more than {_MAX_KEY_PARTS} parts. Is it a rig file?")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise TodyError("its brackets are nested too deeply. Is it a rig file?") from None
    except tomllib.TOMLDecodeError as error:
        raise TodyError(f"{error}. {_toml_advice(str(error), text)}") from None
    except ValueError:
        raise TodyError("a number has thousands of digits. Is it a rig file?") from None


def _toml_advice(error: str, text: str) -> str:
    number = error.partition("at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1] if number.isdigit() else ""
    value = line.partition("=")[2].strip()
    if any(quote in line for quote in "\u201c\u201d\u2018\u2019\u201e"):
        return 'Use straight quotes ("), not curly ones.'
    if "\u00a0" in line:
        return "The line holds a no-break space; type it again."
    if not line.partition("=")[0].isascii():
        return _NAME_ADVICE
    if "\\" in value:
        return "Put a path with backslashes in single quotes."
    if value.replace(",", "").isdigit():
        return "Write numbers with a decimal point and no commas."
    if "twice" in error or "overwrite" in error:
        return "Give each table and key only once."
    return "Write `key = value`, with text in quotes and true or false in lower case."


def _explain(errors: list[ErrorDetails], tables: dict[str, Any]) -> str:
    # A list that lost its only item to an error is also reported as too short.
    causes = [each for each in errors if each["type"] != "too_short"] or errors
    lines = [_explain_one(each, tables) for each in causes[:_ERRORS_NAMED]]
    more = len(causes) - len(lines)
    return "\n".join(lines) + (f" There are {more} more." if more else "")


def _explain_one(error: ErrorDetails, tables: dict[str, Any]) -> str:
    where = _key_path(error["loc"], tables)
    context = error.get("ctx", {})
    if error["type"] == "unknown_key":
        return f"unknown key {where}{'.' * bool(where)}{context['key']}; {context['advice']}."
    if context.get("pattern") == NAME_PATTERN:
        return f"{where}: {error['input']!r} cannot be a name. {_NAME_ADVICE}"
    if plain := _PLAIN_MESSAGES.get(error["type"]):
        return f"{where} {plain}."
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    given = "" if isinstance(error["input"], dict | list) else f" (it is {error['input']!r:.60})"
    return f"{where}: {message}{given}."


def _key_path(location: tuple[int | str, ...], tables: Any) -> str:
    """The keys as typed, without the steps that only validation adds."""
    path = ""
    for index, step in enumerate(location):
        keys = {str(key).lower(): key for key in tables} if isinstance(tables, dict) else {}
        if isinstance(step, int) and isinstance(tables, list):
            path += f"[{step}]"
            tables = tables[step] if step < len(tables) else None
        elif str(step).lower() in keys and location[index - 1] != "detector":
            path += f".{step}"
            tables = tables.get(step, tables[keys[str(step).lower()]])
        elif isinstance(step, str) and index == len(location) - 1 and step != "[key]":
            path += "" if location[index - 1] == "detector" else f".{step}"
    return path.lstrip(".")


def _check_board_is_there(settings: RigSettings) -> None:
    if settings.board.kind == "none":
        for table in ("trigger", "analog", "sync", "outputs", "inputs", "dacs", "reflexes"):
            if getattr(settings, table):
                raise TodyError(f"[{table}] needs a board. Remove it, or change board.kind.")
    if settings.sync and not settings.trigger:
        raise TodyError("[sync] sends the numbers of trigger pulses. Add [trigger].")
    if not (settings.cameras or settings.trigger or settings.analog or settings.inputs):
        raise TodyError("there is nothing to record. `tody init` writes a rig file to start from.")
    if len({name.lower() for name in settings.cameras}) < len(settings.cameras):
        raise TodyError("two camera names differ only in letter case. Rename one.")


def _check_reflexes(settings: RigSettings) -> None:
    inputs_used = set()
    for name, reflex in settings.reflexes.items():
        where = f"reflexes.{name}"
        resolve(reflex.input, settings.inputs, "input", f"{where}.input")
        output = resolve(reflex.pulse, settings.outputs, "output", f"{where}.pulse")
        if reflex.input in inputs_used:
            raise TodyError(f"{where}: the input {reflex.input} has a reflex already. Keep one.")
        inputs_used.add(reflex.input)
        max_on_s = settings.outputs[output].max_on_s
        if max_on_s and reflex.width_s > max_on_s:
            raise TodyError(f"{where}.width_s exceeds outputs.{output}.max_on_s. Change either.")
        by_rules = any(a.output == output for rule in settings.rules.values() for a in rule.then)
        if by_rules or any(output in plugin.outputs for plugin in settings.plugins.values()):
            raise TodyError(
                f"{where}: a rule or plugin drives {output} too, and could cancel the reflex. "
                "Give the reflex an output of its own."
            )


def _check_nodes(settings: RigSettings) -> None:
    for name, plugin in settings.plugins.items():
        camera = resolve(plugin.camera, settings.cameras, "camera", f"plugins.{name}.camera")
        if node := settings.cameras[camera].node:
            raise TodyError(
                f"plugins.{name} needs the images of camera {camera}, which stay on node {node}. "
                "Plug that camera into the computer with the board."
            )


def _check_camera(name: str, camera: RigCameraSettings, config: RigConfig) -> None:
    settings, where = config.settings, f"cameras.{name}"
    if camera.triggered and not settings.trigger:
        remedy = "" if settings.board.kind == "none" else "Add [trigger] with a rate_hz, or s"
        raise TodyError(
            f'{where} waits for pulses, and there are none. {remedy or "S"}et trigger = "free".'
        )
    if (
        camera.triggered
        and settings.trigger
        and (camera.exposure_s or 0) * settings.trigger.rate_hz > 1
    ):
        raise TodyError(
            f"{where}.exposure_s is longer than the time between pulses, "
            f"{1 / settings.trigger.rate_hz:g} s. It is in seconds: 2 ms is 0.002."
        )
    if camera.detect is False and (config.objects_of(name) or camera.crop_px):
        raise TodyError(f"{where}.detect is false, but objects or crops need it. Remove the key.")
    started = any(a.start_recording for rule in settings.rules.values() for a in rule.then)
    if camera.movie.start == "on_rule" and not started:
        raise TodyError(
            f"{where}.movie would never start. Add a rule with then = {{ start_recording = true }}."
        )
    if camera.movie.pre_trigger_s and camera.movie.start != "on_rule":
        raise TodyError(f'{where}.movie.pre_trigger_s needs start = "on_rule".')


def _check_markers(name: str, camera: RigCameraSettings, config: RigConfig) -> None:
    markers = camera.detector.markers if isinstance(camera.detector, MarkersSettings) else {}
    for object_name, each in config.objects_of(name).items():
        where = f"objects.{object_name}.markers"
        if bool(each.markers) != bool(markers):
            remedy = "Name its markers." if markers else "Add the markers there, or remove the key."
            raise TodyError(f"{where} does not suit cameras.{name}.detector. {remedy}")
        for marker in each.markers:
            resolve(marker, markers, "marker", where)
