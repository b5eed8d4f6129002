"""Reads Spotter's templates: ConfigObj files of LEDs, objects, shapes and regions."""

import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from configobj import ConfigObj, ConfigObjError, DuplicateError
from pydantic import BeforeValidator, Field, ValidationError

from tody.errors import TodyError
from tody.formats.text import read_text
from tody.settings import Settings, nearest

ANY_PIN = -1
_MAX_BYTES = 200_000
# ConfigObj's patterns take time quadratic in the length of a line, or worse.
_MAX_LINE = 1000
# ConfigObj takes time exponential in the length of a list that it cannot read.
_ITEM = r"""(?:"[^"]*+"|'[^']*+'|[^'",#\s][^,#]*+)"""
_SOUND_LIST = re.compile(
    rf"\s*+(?:{_ITEM}\s*+,\s*+)*+{_ITEM}?\s*+(?:#.*)?|\s*+(?:,\s*+#|'{{3}}|\"{{3}}).*"
)
_MAX_LABELS = {"features": 64, "objects": 64, "shapes": 1000, "regions": 256}
_SECTIONS = ("template", "features", "objects", "shapes", "regions", "serial")
_NOT_UNDERSTOOD = "is not understood. Write [SECTION], [[label]], key = value or # comment"
_NOT_A_PAIR = ("tuple_type", "too_long", "missing")


def _as_list(value: Any) -> Any:
    """Spotter wants a comma after a lone item, which people leave out, and saves None as text."""
    if isinstance(value, str):
        return [] if value in ("", "None") else [value]
    return value


def _as_text(value: Any) -> Any:
    return ", ".join(value) if isinstance(value, list) else value


_Labels = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
_Pins = Annotated[tuple[Annotated[int, Field(ge=ANY_PIN)], ...], BeforeValidator(_as_list)]
_Text = Annotated[str, BeforeValidator(_as_text)]
_Count = Annotated[int, Field(ge=0)]
_Coordinate = Annotated[float, Field(ge=-100_000, le=100_000)]


class Header(Settings):
    name: _Text = ""
    date: _Text = ""
    description: _Text = ""
    resolution: tuple[_Count, _Count] | None = None
    absolute_positions: bool = False


class Feature(Settings):
    """A coloured LED. Ranges are inclusive, in 8-bit HSV; an upper area of 0 is no limit."""

    type: str = "LED"
    range_hue: tuple[_Count, _Count] = (0, 60)
    range_sat: tuple[_Count, _Count] = (145, 253)
    range_val: tuple[_Count, _Count] = (80, 253)
    range_area: tuple[_Count, _Count] = (20, 0)
    fixed_pos: bool = False
    trace: bool = False


class _Wired(Settings):
    pin_pref: _Pins = ()
    pin_pref_strict: bool = True

    def pin_for(self, index: int) -> int | None:
        """The pin wanted by the index-th signal or object: a number, ANY_PIN, or None for none."""
        if index < len(self.pin_pref):
            return self.pin_pref[index]
        return None if self.pin_pref_strict else ANY_PIN


class Object(_Wired):
    features: _Labels = ()
    analog_out: bool = False
    analog_signal: _Labels = ()
    track: bool = True
    trace: bool = False


class Shape(Settings):
    """Opposite corners of a rectangle, or the centre of a circle and a point on it."""

    type: Literal["rectangle", "circle", "line", "polygon"] = "rectangle"
    p1: tuple[_Coordinate, _Coordinate] = (0, 0)
    p2: tuple[_Coordinate, _Coordinate] = (150, 150)


class Region(_Wired):
    shapes: _Labels = ()
    digital_out: bool = False
    digital_collision: _Labels = ()
    color: _Labels = ()


class Serial(Settings):
    auto: bool = True
    last_port: _Text = "COM3"


class Template(NamedTuple):
    header: Header
    features: dict[str, Feature]
    objects: dict[str, Object]
    shapes: dict[str, Shape]
    regions: dict[str, Region]
    serial: Serial
    warnings: list[str]


_Table = TypeVar("_Table", bound=Settings)


def read_template(path: Path) -> Template:
    """Read a template. What Spotter itself would pass over is named in the warnings."""
    sections = _read_sections(path)
    warnings = [
        f"[{name.upper()}] is not a part of a template and was ignored. "
        f"Did you mean [{nearest(name, _SECTIONS).upper()}]?"
        for name in sections
        if name not in _SECTIONS
    ]

    def table(kind: type[_Table], values: Any, where: str) -> _Table:
        if not isinstance(values, dict):
            raise TodyError(f"{path}: {where} is a key. Put it under a [[label]] line.")
        known = {}
        for key, value in values.items():
            if key.lower() in kind.model_fields:
                known[key] = value
            else:
                guess = nearest(key, kind.model_fields)
                warnings.append(f"{where}: the key {key} was ignored. Did you mean {guess}?")
        try:
            return kind.model_validate(known)
        except ValidationError as error:
            first = error.errors()[0]
            key = str(first["loc"][0]) if first["loc"] else "a key"
            advice = "Write two numbers" if first["type"] in _NOT_A_PAIR else first["msg"]
            raise TodyError(
                f"{path}: {where}, {key}: cannot use {first['input']!r:.60}. {advice}."
            ) from error

    def labelled(kind: type[_Table], section: str) -> dict[str, _Table]:
        entries = sections.get(section, {})
        if len(entries) > (most := _MAX_LABELS[section]):
            raise TodyError(f"{path} has more than {most} {section}. Remove some.")
        return {
            label: table(kind, values, f"[{section.upper()}] {label}")
            for label, values in entries.items()
        }

    return Template(
        table(Header, sections.get("template", {}), "[TEMPLATE]"),
        labelled(Feature, "features"),
        labelled(Object, "objects"),
        labelled(Shape, "shapes"),
        labelled(Region, "regions"),
        table(Serial, sections.get("serial", {}), "[SERIAL]"),
        warnings,
    )


def _read_sections(path: Path) -> dict[str, Any]:
    text = read_text(path, max_bytes=_MAX_BYTES)
    lines = [line.strip() for line in unicodedata.normalize("NFC", text).split("\n")]
    for number, line in enumerate(lines, 1):
        if len(line) > _MAX_LINE:
            raise TodyError(f"{path}, line {number}: over {_MAX_LINE} characters. Shorten it.")
        value = "" if line.startswith(("#", "[")) else line.partition("=")[2]
        if re.match(r"(\[\s*){3}", line) or (
            value.count(",") > 1 and not _SOUND_LIST.fullmatch(value)
        ):
            raise TodyError(f"{path}, line {number}: {line!r:.60} {_NOT_UNDERSTOOD}.")
    try:
        parsed = ConfigObj(lines, interpolation=False, raise_errors=True)
    except ConfigObjError as error:
        advice = (
            "is given twice. Rename or remove one"
            if isinstance(error, DuplicateError)
            else _NOT_UNDERSTOOD
        )
        raise TodyError(
            f"{path}, line {error.line_number}: {error.line!r:.60} {advice}."
        ) from error
    sections = {name.lower(): parsed[name] for name in parsed.sections}
    if len(sections) < len(parsed.sections):
        raise TodyError(f"{path} has a section twice, in different letter case. Join the two.")
    if "features" not in sections:
        raise TodyError(f"{path} has no [FEATURES] section. Check that it is a Spotter template.")
    return sections
