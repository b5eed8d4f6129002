"""Tables of measured points, as people type them and spreadsheets save them."""

import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tody.errors import TodyError
from tody.formats.calibrations.parts import number
from tody.formats.paths import naming
from tody.formats.text import read_text
from tody.geometry import Floats

MAX_LINES = 10_000
MAX_COORDINATE = 1e9

_NAME_COLUMNS = ("name", "landmark", "label", "point", "id", "cam_id", "camera", "")
_METRES_PER_UNIT = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}
# The label of the row that a spreadsheet adds below a table.
_TOTAL = re.compile(
    r"((grand |sub)?totale?s?|totaal|sum|summe|summa|somme|suma|soma|gesamt|ergebnis|итого"
    r"|合计|合計|mean|average|mittelwert|moyenne) ?:?",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")
_AXIS = re.compile(r"([xyz])(?:[\s_/(\[]+(\w*)[)\]]?)?")


class Landmarks(NamedTuple):
    names: list[str] | None
    positions: Floats
    """Metres; or raw pixels, if there are `cameras`."""
    cameras: list[str] | None = None


def read_landmarks(path: Path) -> Landmarks:
    """Columns x, y, z and perhaps name; or name, camera, x_px and y_px."""
    with naming(path):
        titles, rows = _table(read_text(path))
        axes = {found[1]: (i, found[2] or "") for i, found in _axis_columns(titles)}
        in_pixels = "z" not in axes
        if len(axes) < len(_axis_columns(titles)):
            raise TodyError("It has a coordinate's column twice. Keep one.")
        if in_pixels and not {"name", "camera"} <= set(titles):
            raise TodyError("It needs the columns x, y and z, or name, camera, x_px and y_px.")
        units = {"px": 1.0, "": 1.0} if in_pixels else _METRES_PER_UNIT
        _check_marks([(line, row[index]) for line, row in rows for index, _ in axes.values()])
        columns = []
        for axis in sorted(axes):
            index, unit = axes[axis]
            if unit not in units:
                raise TodyError(f"The unit of {titles[index]!r} is unknown. Use m, cm or mm.")
            columns.append([units[unit] * _coordinate(row[index], line) for line, row in rows])

        def texts(*wanted: str) -> list[str] | None:
            index = next((titles.index(title) for title in wanted if title in titles), None)
            return None if index is None else [row[index] for _, row in rows]

        names, cameras = texts(*_NAME_COLUMNS), texts("camera") if in_pixels else None
        names = names if names and any(names) else None
        if names and not all(names):
            raise TodyError(f"Line {rows[names.index('')][0]} has no name. Name or remove it.")
        if names and len(set(zip(names, cameras or names, strict=True))) < len(names):
            raise TodyError("It has two rows of one name. Rename or remove one.")
        return Landmarks(names, np.transpose(columns), cameras)


def _axis_columns(titles: list[str]) -> list[tuple[int, re.Match[str]]]:
    return [(i, found) for i, title in enumerate(titles) if (found := _AXIS.fullmatch(title))]


def _check_marks(cells: list[tuple[int, str]]) -> None:
    """1,540 may be one and a half, or a thousand times that. The other cells tell which."""
    plain = [text for _, text in cells if not _THOUSANDS.fullmatch(text)]
    marks = set(".,") & set("".join(plain))
    has_hundreds = any(re.fullmatch(r"-?[1-9]\d\d", text) for text in plain)
    for line, text in cells:
        found = _THOUSANDS.fullmatch(text)
        # Beside 240, 1.540 is more likely to be 1540 than 377.125 is to be 377125.
        odd_one_out = has_hundreds and not marks and len(text.lstrip("-")) == len("1.540")
        if found and (marks - {found[1]} or odd_one_out):
            raise TodyError(
                f"Line {line} has {text!r}, which may be thousands. Write all numbers with one "
                "decimal mark, and with none between the thousands."
            )


def _coordinate(text: str, line: int) -> float:
    if not abs(value := number(text, f"Line {line}")) < MAX_COORDINATE:
        raise TodyError(f"Line {line} has {text!r} for a coordinate. Correct or remove it.")
    return value


def _table(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The column titles in lower case, and the rows below them with their line numbers."""
    if text.rstrip().count("\n") >= MAX_LINES:
        raise TodyError(f"It has over {MAX_LINES:,} lines. Is it a table of measured points?")
    text = text.rstrip()
    for delimiter in ";\t|, ":
        rows = _rows(text, delimiter)
        for index, (_, row) in enumerate(rows):
            titles = [title.lstrip("# ").lower() for title in row]
            if {"x", "y"} <= {found[1] for _, found in _axis_columns(titles)}:
                return titles, _body(titles, rows[index + 1 :])
    for delimiter in ";\t, ":
        rows = [(line, row) for line, row in _rows(text, delimiter) if row[0][:1] != "#"]
        first = rows[0][1] if rows else []
        # Four numbers may be three with a decimal comma, so a name has to have a letter.
        named = len(first) == 4 and any(map(str.isalpha, first[0]))
        if (named or len(first) == 3) and not first[-1].isalpha():
            titles = ["name", "x", "y", "z"][-len(first) :]
            return titles, _body(titles, rows)
    raise TodyError("It has no columns x, y and z. Put these titles in the first row.")


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    lines = (line.strip(" ") for line in text.split("\n"))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_plain(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise TodyError(f"Line {reader.line_num} is not CSV ({error}). Correct it.") from error
    return [(line, row) for line, row in rows if any(row)]


def _plain(cell: str) -> str:
    """Names that look alike in two tables have to be alike."""
    return " ".join(unicodedata.normalize("NFKC", cell).split())


def _body(titles: list[str], rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    used = max(i for i, title in enumerate(titles) if title) + 1
    body = []
    for line, row in rows:
        if (row[0].startswith("#") and not any(row[1:])) or _TOTAL.fullmatch(
            next(filter(None, row))
        ):
            continue
        if any(row[used:]):
            raise TodyError(
                f"Line {line} has more cells than there are columns. With decimal commas, "
                "separate the cells by semicolons."
            )
        body.append((line, row + [""] * (len(titles) - len(row))))
    if not body:
        raise TodyError("It has no rows below its titles. Add the points.")
    return body
