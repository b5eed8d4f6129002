"""Flydra's arena XML, as lines to draw. Lengths are metres."""

import re
from pathlib import Path, PureWindowsPath
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from tody.errors import TodyError
from tody.formats.paths import as_saved, folded, naming
from tody.formats.text import read_text
from tody.formats.tracks.experiment import Floats

MAX_SHAPES = 1000

_TURN = np.linspace(0, 2 * np.pi, 97)


class Shape(NamedTuple):
    kind: str
    lines: list[Floats]


def is_arena_file(path: Path) -> bool:
    if path.suffix.lower() != ".xml" or not path.is_file():
        return False
    return bool(re.search(r"<(\w+:)?(stimxml|stimulus_fanout_xml)\b", read_text(path), re.I))


def read_arena(path: Path, recording: Path | None = None) -> list[Shape]:
    """A fan-out file lists an arena file for each recording, and needs to know which is meant."""
    from tody.formats.calibrations.flydra_xml import parse_xml

    with naming(path):
        root = parse_xml(read_text(path))
        if root.tag == "stimulus_fanout_xml":
            path = as_saved(path.parent / _arena_of(root, recording).replace("\\", "/"))
    with naming(path):
        root = parse_xml(read_text(path))
        if root.tag != "stimxml":
            raise TodyError(f"Its root is <{root.tag}>, not <stimxml>. Give an arena file.")
        elements = [element for element in root if element.tag in _SHAPES]
        if len(elements) > MAX_SHAPES:
            raise TodyError(f"It has over {MAX_SHAPES} shapes, the limit.")
        return [Shape(element.tag, _SHAPES[element.tag](element)) for element in elements]


def _arena_of(fanout: Element, recording: Path | None) -> str:
    def stem(name: str) -> str:
        return folded(PureWindowsPath(name).name.partition(".")[0])

    if recording is None:
        raise TodyError("It lists the arenas of recordings. Give it to `tody plot tracks --arena`.")
    for episode in fanout.iter("single_episode"):
        names = [each.get("name", "") for each in episode.iter("kh5_file")]
        arena = episode.find("stimxml_file")
        if arena is not None and stem(recording.name) in map(stem, names):
            return arena.get("name", "")
    raise TodyError(f"It has no episode for {recording.name}. Give the arena's own file.")


def _values(parent: Element, tag: str, *shape: int) -> Floats:
    from tody.formats.calibrations.parts import numbers

    texts = [element.text or "" for element in parent.iter(tag)]
    if not texts:
        raise TodyError(f"<{parent.tag}> has no <{tag}>. Add it.")
    # Commas part the numbers of a vector, unless spaces alone part three numbers already.
    if shape[-1] == 3:
        texts = [text if len(text.split()) == 3 else text.replace(",", " ") for text in texts]
    values = numbers(" ".join(texts), shape, f"<{tag}> of <{parent.tag}>")
    if abs(values).max() > 1e6 or (shape == (1,) and values[0] < 0):
        raise TodyError(f"<{tag}> of <{parent.tag}> is negative or huge. Give metres.")
    return values


def _circle(centre: Floats, axis: Floats, radius: float) -> Floats:
    if not axis.any():
        raise TodyError("A cylinder's axis has no direction. Correct it.")
    first = np.cross(axis / abs(axis).max(), np.eye(3)[abs(axis).argmin()])
    second = np.cross(axis / abs(axis).max(), first)
    plane = np.array([first / np.linalg.norm(first), second / np.linalg.norm(second)])
    return np.asarray(centre + radius * np.c_[np.cos(_TURN), np.sin(_TURN)] @ plane)


def _tube(start: Floats, end: Floats, axis: Floats, diameter: float) -> list[Floats]:
    rims = [_circle(centre, axis, diameter / 2) for centre in (start, end)]
    return [*rims, *np.stack(rims, axis=1)[:-1:24]]


def _cylinder(element: Element) -> list[Floats]:
    origin, axis = _values(element, "origin", 3), _values(element, "axis", 3)
    along = axis / (np.linalg.norm(axis) or 1) * _values(element, "height", 1)
    return _tube(origin, origin + along, axis, _values(element, "diameter", 1)[0])


def _post(element: Element) -> list[Floats]:
    start, end = _values(element, "vert", 2, 3)
    return _tube(start, end, end - start, _values(element, "diameter", 1)[0])


def _box(element: Element) -> list[Floats]:
    faces = _values(element, "vert", 2, 4, 3)
    return [*faces[:, [0, 1, 2, 3, 0]], *faces.transpose(1, 0, 2)]


def _sphere(element: Element) -> list[Floats]:
    origin, radius = _values(element, "origin", 3), _values(element, "radius", 1)[0]
    return [_circle(origin, axis, radius) for axis in np.eye(3)]


_SHAPES = {
    "cylindrical_arena": _cylinder,
    "cubic_arena": _box,
    "sphere_arena": _sphere,
    "cylindrical_post": _post,
}
