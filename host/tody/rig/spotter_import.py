"""Turns a Spotter template into a rig file that makes the same decisions."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from math import sqrt
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit
from tomlkit.items import InlineTable, Table

from tody.analysis.converting.conversion import Conversion, Converted
from tody.analysis.converting.file_kinds import FileKind
from tody.errors import TodyError
from tody.formats.spotter import ANY_PIN, Feature, Shape, Template, read_template

# What every board has.
DIGITAL_OUTPUTS = 4
DACS = 2

CAMERA = "camera"
_SIGNALS: dict[str, dict[str, Any]] = {
    "x position": {"signal": "x"},
    "y position": {"signal": "y"},
    # One count for each pixel per second, as in Spotter, above the counts that mean "lost".
    "speed": {"signal": "speed", "range": [0, 3839]},
    "direction": {"signal": "heading", "range": [-180, 180]},
}


class _Wish(NamedTuple):
    """Something that wants a pin: a signal of an object, or an object in a region."""

    text: str
    pin: int | None
    object: str
    what: str


def import_template(template: Template) -> tuple[str, list[str]]:
    """Return the rig file's text, and a sentence on each thing that was left out or changed."""
    importer = _Importer(template)
    document = tomlkit.document()
    header = template.header
    about = " ".join(filter(None, (header.name, header.date, header.description)))
    for line in (f"Imported from a Spotter template. {about}", *importer.notes):
        document.add(tomlkit.comment(_one_line(line)))
    document.add(tomlkit.nl())
    document.update(importer.tables)
    return tomlkit.dumps(document), [_one_line(note) for note in importer.notes]


class _Importer:
    def __init__(self, template: Template) -> None:
        self.notes = list(template.warnings)
        self.tables: dict[str, Table] = {}
        self._template = template
        # For each kind of thing, the new name of each label that was imported.
        self._markers: dict[str, str] = {}
        self._objects: dict[str, str] = {}
        self._zones: dict[str, str] = {}
        self._add_camera()
        self._add_objects()
        self._add_zones()
        self._add_outputs()
        self._add_dacs()

    def _add(self, section: str, label: str, keys: dict[str, Any], comment: str = "") -> str:
        """Add [section.NAME], and return the name."""
        tables = self.tables.setdefault(section, tomlkit.table(is_super_table=True))
        name = self._name(label, tables)
        tables[name] = _table(keys, comment)
        return name

    def _name(self, label: str, taken: Iterable[str]) -> str:
        name = _new_name(label, taken)
        if not label.isascii():
            self.notes.append(f"{label} is now {name}, since a rig file's names are plain ASCII.")
        return name

    def _kept(self, labels: Iterable[str], kept: Collection[str], owner: str) -> list[str]:
        labels = list(dict.fromkeys(labels))
        for label in labels:
            if label not in kept:
                self.notes.append(f"{owner} names {label}, which is missing or was left out.")
        return [label for label in labels if label in kept]

    def _add_camera(self) -> None:
        markers = tomlkit.table(is_super_table=True)
        for label, feature in self._template.features.items():
            try:
                keys = _marker(feature)
            except ValueError as reason:
                self.notes.append(f"Feature {label} was left out: {reason}.")
                continue
            self._markers[label] = self._name(label, markers)
            markers[self._markers[label]] = _table(keys)
        if not markers:
            raise TodyError("The template has no usable LED under [FEATURES]. Add one.")
        header = self._template.header
        if header.absolute_positions:
            width_px, height_px = header.resolution or (640, 480)
            self.notes.append(
                f"The zones are in pixels of a {width_px} by {height_px} image: "
                "check that the camera gives that size."
            )
        self._add(
            "cameras",
            CAMERA,
            {"backend": "opencv", "detector": _table({"kind": "markers", "markers": markers})},
            "A webcam, as in Spotter. With several, add the serial that `tody doctor` lists.",
        )

    def _add_objects(self) -> None:
        for label, each in self._template.objects.items():
            features = self._kept(each.features, self._markers, f"Object {label}")
            if not (features and each.track):
                reason = "it has no features" if each.track else "its track is false"
                self.notes.append(f"Object {label} was left out: {reason}.")
                continue
            keys: dict[str, Any] = {"markers": [self._markers[name] for name in features]}
            if len(features) > 1:
                keys["heading_offset_deg"] = -90
            self._objects[label] = self._add("objects", label, keys)

    def _add_zones(self) -> None:
        shapes = {}
        for label, shape in self._template.shapes.items():
            if keys := _shape(shape):
                shapes[label] = keys
                if shape.type == "line":
                    self.notes.append(f"Shape {label} is a line, which now counts when crossed.")
            else:
                self.notes.append(f"Shape {label} was left out: this {shape.type} has no area.")
        units = {} if self._template.header.absolute_positions else {"units": "fraction"}
        for label, region in self._template.regions.items():
            parts = [shapes[name] for name in self._kept(region.shapes, shapes, f"Region {label}")]
            if not parts:
                self.notes.append(f"Region {label} was left out: it has no shapes.")
                continue
            several = tomlkit.array().multiline(True)
            several.extend(_inline(part) for part in parts)
            keys = parts[0] if len(parts) == 1 else {"shapes": several}
            self._zones[label] = self._add("zones", label, units | keys)

    def _add_outputs(self) -> None:
        wishes = []
        for label, region in self._template.regions.items():
            if region.digital_out and label in self._zones:
                kept = self._kept(region.digital_collision, self._objects, f"Region {label}")
                wishes += [
                    _Wish(f"{name} in {label}", region.pin_for(index), name, label)
                    for index, name in enumerate(region.digital_collision)
                    if name in kept
                ]
        for channel, sharers in self._deal_pins(wishes, "digital", DIGITAL_OUTPUTS).items():
            output = self._add("outputs", sharers[0].what, {"channel": channel})
            if len(sharers) > 1:
                either = " or ".join(wish.text for wish in sharers)
                self.notes.append(f"Digital pin {channel} is shared: it is high for {either}.")
            for wish in sharers:
                when = {"object": self._objects[wish.object], "inside": self._zones[wish.what]}
                keys = {"when": _inline(when), "then": _inline({"hold": output})}
                self._add("rules", wish.text, keys)

    def _add_dacs(self) -> None:
        wishes = []
        for label, each in self._template.objects.items():
            if not (each.analog_out and label in self._objects):
                continue
            for index, typed in enumerate(each.analog_signal):
                signal = " ".join(typed.lower().split())
                if signal in _SIGNALS:
                    wishes.append(_Wish(f"{signal} of {label}", each.pin_for(index), label, signal))
                else:
                    self.notes.append(
                        f"Signal {typed} of {label} was left out: "
                        f"Spotter's are {', '.join(_SIGNALS)}."
                    )
        for channel, (wish, *losers) in self._deal_pins(wishes, "analog", DACS).items():
            keys = {"channel": channel, "object": self._objects[wish.object], **_SIGNALS[wish.what]}
            self._add("dacs", f"{wish.object} {keys['signal']}", keys)
            for loser in losers:
                self.notes.append(
                    f"No output for {loser.text}: analog pin {channel} carries {wish.text}."
                )

    def _deal_pins(self, wishes: Sequence[_Wish], kind: str, pins: int) -> dict[int, list[_Wish]]:
        """Serve those that name a pin first, and then those that take any."""
        dealt: dict[int, list[_Wish]] = {}
        for wish in sorted(wishes, key=lambda wish: wish.pin == ANY_PIN):
            pin = min(set(range(pins + 1)) - set(dealt)) if wish.pin == ANY_PIN else wish.pin
            if pin is None:
                self.notes.append(f"No output for {wish.text}: it has no pin_pref.")
            elif pin < pins:
                dealt.setdefault(pin, []).append(wish)
            else:
                wanted = f"a free {kind} pin" if wish.pin == ANY_PIN else f"{kind} pin {pin}"
                self.notes.append(
                    f"No output for {wish.text}: it wants {wanted}, "
                    f"and the board has only {pins}, numbered from 0."
                )
        return dict(sorted(dealt.items()))


def _marker(feature: Feature) -> dict[str, Any]:
    """Raise ValueError if the feature could never be found."""
    if feature.type.upper() != "LED":
        raise ValueError(f"its type is {feature.type}, and only LED is known")
    low, high = feature.range_hue
    if 179 < low <= high:
        raise ValueError("hue ends at 179")
    keys: dict[str, Any] = {"hue": [low if low <= 179 else 0, min(high, 179)]}
    for key, (low, high) in (("saturation", feature.range_sat), ("value", feature.range_val)):
        if low > min(high, 255):
            raise ValueError(f"its range of {key} is empty")
        keys[key] = [low, min(high, 255)]
    low, high = feature.range_area
    if 0 < high < low:
        raise ValueError("its range of area is empty")
    keys["min_area_px"] = _undilated(low)
    if high:
        keys["max_area_px"] = _undilated(high)
    if feature.fixed_pos:
        keys["fixed"] = True
    return keys


def _undilated(area_px: int) -> int:
    """Spotter measures the outline of a dilated blob, which is one pixel wider than the blob."""
    return max(1, round(max(0, sqrt(min(area_px, 10**9)) - 1) ** 2))


def _shape(shape: Shape) -> dict[str, Any] | None:
    (x1, y1), (x2, y2) = shape.p1, shape.p2
    if shape.type == "rectangle" and x1 != x2 and y1 != y2:
        return {"rectangle": _inline({"x": sorted((x1, x2)), "y": sorted((y1, y2))})}
    if shape.type == "circle" and shape.p1 != shape.p2:
        return {"circle": _inline({"x": x1, "y": y1, "through": [x2, y2]})}
    if shape.type == "line" and shape.p1 != shape.p2:
        return {"line": [[x1, y1], [x2, y2]]}
    return None


def _new_name(label: str, taken: Iterable[str]) -> str:
    """The label as a rig file allows it, unlike those taken even where case is ignored."""
    plain = (
        unicodedata.normalize("NFKD", label.replace("ß", "ss")).encode("ascii", "ignore").decode()
    )
    name = re.sub(r"[^\w-]+", "_", plain).strip("_")
    stem = name = (name if name[:1].isalpha() else f"n{name}")[:32]
    lowered = {each.lower() for each in taken}
    number = 1
    while name.lower() in lowered:
        number += 1
        name = f"{stem[:27]}_{number}"
    return name


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _table(keys: dict[str, Any], comment: str = "") -> Table:
    table = tomlkit.table()
    if comment:
        table.add(tomlkit.comment(comment))
    table.update(keys)
    return table


def _inline(keys: dict[str, Any]) -> InlineTable:
    table = tomlkit.inline_table()
    table.update(keys)
    return table


def _describe(path: Path) -> dict[str, object]:
    template = read_template(path)
    parts = ("features", "objects", "shapes", "regions")
    return {"name": template.header.name} | {part: list(getattr(template, part)) for part in parts}


def _convert(conversion: Conversion) -> Converted:
    if conversion.target.suffix.lower() != ".toml":
        raise TodyError("A Spotter template becomes a rig file. Name an output that ends in .toml.")
    text, notes = import_template(read_template(conversion.source))
    conversion.target.write_text(text, encoding="utf-8")
    tables = tomlkit.parse(text)
    parts = ("objects", "zones", "outputs", "dacs")
    return Converted(", ".join(f"{part} {len(tables.get(part, ()))}" for part in parts), notes)


SPOTTER_TEMPLATE = FileKind(
    "Spotter template", lambda path: path.suffix.lower() == ".ini", _describe, _convert
)
