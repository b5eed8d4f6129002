"""The calibration XML of Flydra and Braid."""

import io
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, tostring

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from tody.errors import TodyError
from tody.formats.calibrations.parts import (
    MAX_BYTES,
    MAX_DEPTH,
    camera_without_lens,
    checked_lens,
    image_size,
    in_metres,
    number,
    numbers,
)
from tody.geometry import Calibration, CameraModel, Lens

ROOT_TAG, CAMERA_TAG = "multi_camera_reconstructor", "single_camera_calibration"
WATER_INDEX = 1.333

# In the order of Lens's fields.
_LENS_TAGS = ("fc1", "fc2", "cc1", "cc2", "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "alpha_c")
_OPTIONAL_TAGS = ("k3", "k4", "k5", "k6")


def calibration_from_xml(text: str) -> Calibration:
    """The calibration may also be one camera alone, or lie inside an arena or stimulus file."""
    document = parse_xml(text)
    root = next(document.iter(ROOT_TAG), document)
    cameras = [_camera(element) for element in root.iter(CAMERA_TAG)]
    if not cameras:
        raise TodyError(f"There is no <{CAMERA_TAG}> in it. Give a Flydra or Braid calibration.")
    water = _text(root, "water")
    return Calibration(
        cameras,
        None if water is None else number(water, "<water>") if water else WATER_INDEX,
        number(_text(root, "minimum_eccentricity") or "1.4", "<minimum_eccentricity>"),
    )


def calibration_to_xml(calibration: Calibration) -> str:
    """Loses nothing. For Flydra and Braid, pass the calibration through `for_flydra` first."""
    root = Element(ROOT_TAG)
    for camera in calibration.cameras.values():
        element = SubElement(root, CAMERA_TAG)
        SubElement(element, "cam_id").text = camera.name
        rows = (" ".join(map(repr, row)) for row in camera.matrix.tolist())
        SubElement(element, "calibration_matrix").text = "; ".join(rows)
        SubElement(element, "resolution").text = f"{camera.width} {camera.height}"
        lens = SubElement(element, "non_linear_parameters")
        for tag, value in zip(_LENS_TAGS, camera.lens, strict=True):
            if value or tag not in _OPTIONAL_TAGS:
                SubElement(lens, tag).text = repr(float(value))
    SubElement(root, "minimum_eccentricity").text = repr(float(calibration.minimum_eccentricity))
    if calibration.water_index is not None:
        SubElement(root, "water").text = repr(float(calibration.water_index))
    indent(root)
    text: bytes = tostring(root, encoding="us-ascii")
    return text.decode() + "\n"


def parse_xml(text: str) -> Element:
    """The document, with tags and attributes in lower case and without namespaces."""
    if len(text) > MAX_BYTES:
        raise TodyError(f"The XML is longer than {MAX_BYTES:,} bytes. Is it the right file?")
    depth = 0
    try:
        for event, element in iterparse(
            io.StringIO(text.lstrip("\ufeff \t\r\n")), ("start", "end")
        ):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise TodyError(
                    f"The XML is nested more than {MAX_DEPTH} deep. Is it the right file?"
                )
            if event == "end":
                element.tag = element.tag.rpartition("}")[2].lower()
                element.attrib = {key.lower(): value for key, value in element.attrib.items()}
    except ParseError as error:
        raise TodyError(f"The XML is damaged ({error}). Correct it there.") from error
    except DefusedXmlException as error:
        raise TodyError("The XML declares entities, which are not read. Remove them.") from error
    root: Element = element
    return root


def _text(parent: Element, tag: str) -> str | None:
    found = parent.findall(tag)
    if len(found) > 1:
        raise TodyError(f"<{parent.tag}> has <{tag}> {len(found)} times. Keep one.")
    return (found[0].text or "").strip() if found else None


def _required(parent: Element, tag: str, camera: str) -> str:
    if text := _text(parent, tag):
        return text
    raise TodyError(f"<{tag}> is missing or empty for {camera}. Add it.")


def _camera(element: Element) -> CameraModel:
    name = _required(element, "cam_id", "a camera")
    size = image_size(_required(element, "resolution", name), f"<resolution> of {name}")
    matrix = in_metres(
        numbers(
            _required(element, "calibration_matrix", name),
            (3, 4),
            f"<calibration_matrix> of {name}",
        ),
        number(_text(element, "scale_factor") or "1", f"<scale_factor> of {name}"),
    )
    parameters = element.find("non_linear_parameters")
    if parameters is None or not len(parameters):
        return camera_without_lens(name, *size, matrix)

    def value(tag: str, default: float | None) -> float:
        if default is not None and not _text(parameters, tag):
            return default
        return number(_required(parameters, tag, name), f"<{tag}> of {name}")

    lens = Lens(*(value(tag, None if i < 8 else 0.0) for i, tag in enumerate(_LENS_TAGS)))
    # fc1p to cc2p are the intrinsics of the undistorted side. Any gap moves into the matrix.
    ideal = Lens._make([*(value(_LENS_TAGS[i] + "p", lens[i]) for i in range(4)), *lens[4:]])
    if ideal != lens:
        matrix = lens.intrinsics @ np.linalg.solve(checked_lens(ideal).intrinsics, matrix)
    return CameraModel(name, *size, matrix, lens)
