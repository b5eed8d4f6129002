"""Long CSV tables, read and written in chunks."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tody.errors import TodyError
from tody.formats.paths import check_input
from tody.formats.sorting import Rows
from tody.formats.text import decode_pieces, with_code_page

MAX_LINE_CHARACTERS = 1 << 20

_NOTHING = r' {0,40}+(?:""|#?N/?A|n/a)? {0,40}+'
_EMPTY_CELL = re.compile(rf"(?<![^,\n]){_NOTHING}(?=,)|(?<=,){_NOTHING}(?=\n)")
_STEP_BYTES = 1 << 20
_MAX_TITLE_LINES = 10
_MAX_COLUMNS = 1000
_ROWS_A_WRITE = 1 << 12


class CsvWriter:
    """Writes the header with the first rows. Times keep every digit.

    NaN is written as `unknown`, but in the `optional` columns as nothing.
    """

    def __init__(
        self,
        file: IO[str],
        *,
        unknown: str = "",
        optional: Sequence[str] = (),
        float_format: str = "%r",
    ) -> None:
        self._file, self._float_format = file, float_format
        self._unknown, self._optional = unknown, optional
        self._started = False

    def write(self, rows: Rows) -> None:
        columns = flat_columns(rows)
        if not self._started:
            self._file.write(",".join(map(text_cell, columns)) + "\n")
            self._started = True
        for start in range(0, len(rows), _ROWS_A_WRITE):
            part = slice(start, start + _ROWS_A_WRITE)
            pairs = [self._cells(name, column[part]) for name, column in columns.items()]
            line = ",".join(form for form, _ in pairs) + "\n"
            cells = zip(*(cells for _, cells in pairs), strict=True)
            self._file.write("".join([line % row for row in cells]))

    def _cells(self, name: str, column: NDArray[Any]) -> tuple[str, list[Any]]:
        values = column.tolist()
        if column.dtype.kind in "iub":
            return "%d", values
        if column.dtype.kind != "f":
            return "%s", list(map(text_cell, values))
        is_time = name.endswith(("_s", "timestamp"))
        form = "%.9g" if column.itemsize < 8 else "%r" if is_time else self._float_format
        if np.isnan(column).any():
            unknown = "" if name in self._optional else self._unknown
            return "%s", [form % value if value == value else unknown for value in values]
        return form, values


def flat_columns(rows: Rows) -> dict[str, NDArray[Any]]:
    """A column of arrays becomes one column for each element: name_0, name_1, ..."""
    return {
        "_".join(map(str, (name, *index))): rows[name][(slice(None), *index)]
        for name in rows.dtype.names or ()
        for index in np.ndindex(rows.dtype[name].shape)
    }


def text_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from taking the text for a formula."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def lines_of(path: Path) -> Iterator[str]:
    """A file's text in blocks of whole lines, for `read_numbers` and `read_records`."""
    check_input(path)
    with path.open("rb") as file:
        yield from whole_lines(decode_pieces(iter(partial(file.read, _STEP_BYTES), b"")), str(path))


def whole_lines(pieces: Iterable[str], where: str) -> Iterator[str]:
    """Blocks that end with a line. Only the very last may lack its line end."""
    rest = ""
    for piece in pieces:
        text = rest + piece
        block, end, rest = text.rpartition("\n")
        if max(text.find("\n"), len(rest)) > MAX_LINE_CHARACTERS:
            raise TodyError(
                f"{where} has a line of over {MAX_LINE_CHARACTERS:,} characters. Is it a table?"
            )
        if end:
            yield block + end
    if rest.strip("\x1a\0 \t"):
        yield rest


def read_numbers(blocks: Iterable[str], wanted: Sequence[str], where: str) -> Iterator[Rows]:
    """The wanted columns that the table has, as floats. The first chunk is empty.

    Where semicolons or tabs part the cells, as spreadsheets save them, a comma is a decimal mark.
    """
    if not (table := _find_header(blocks, wanted)):
        return
    headings, delimiter, line, blocks = table
    if len(headings) > _MAX_COLUMNS:
        raise TodyError(f"{where} has over {_MAX_COLUMNS} columns. Is it the right file?")
    if twice := [name for name in wanted if headings.count(name.lower()) > 1]:
        raise TodyError(f"{where} has the column {twice[0]} twice. Keep one.")
    places = {name: headings.index(name.lower()) for name in wanted if name.lower() in headings}
    yield np.empty(0, [(name, "f8") for name in places])
    for block in blocks:
        if delimiter != ",":
            block = block.replace(",", ".").replace(delimiter, ",")
        if places and block.strip(", \n"):
            yield _parse(block, places, len(headings), where, line)
        line += block.count("\n")


def read_records(blocks: Iterable[str], needed: Sequence[str], where: str) -> Iterator[list[str]]:
    """These cells of each row, as text."""
    if not (table := _find_header((with_code_page(block, where) for block in blocks), needed)):
        return
    headings, delimiter, first_line, blocks = table
    if missing := [name for name in needed if name not in headings]:
        raise TodyError(f"{where} has no column {', '.join(missing)}. Check that it is complete.")
    places = [headings.index(name) for name in needed]
    lines = (line for block in blocks for line in io.StringIO(block))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in filter(any, reader):
            yield [row[place] for place in places]
    except (csv.Error, IndexError) as error:
        line = first_line + reader.line_num - 1
        fault = error if isinstance(error, csv.Error) else f"it needs {', '.join(needed)}"
        raise TodyError(f"Line {line} of {where} cannot be read ({fault}). Correct it.") from error


def _find_header(
    blocks: Iterable[str], wanted: Sequence[str]
) -> tuple[list[str], str, int, Iterator[str]] | None:
    """The headings in lower case, the delimiter, and the rows with the number of their first line.

    A title above the headings is passed over.
    """
    blocks = iter(blocks)
    lines = next(blocks, "").lstrip("\ufeff").split("\n", _MAX_TITLE_LINES + 1)
    candidates = []
    for number, line in enumerate(lines[: _MAX_TITLE_LINES + 1]):
        delimiter = max(",;\t", key=line.count)
        headings = [
            cell.strip('" \xa0').lower().replace(" ", "_") for cell in line.split(delimiter)
        ]
        if any(headings):
            known = sum(name.lower() in headings for name in wanted)
            candidates.append((-known, number, headings, delimiter))
    if not candidates:
        return None
    _, number, headings, delimiter = min(candidates)
    return headings, delimiter, number + 2, chain(["\n".join(lines[number + 1 :])], blocks)


def _parse(text: str, places: dict[str, int], width: int, where: str, line: int) -> Rows:
    # Every cell is read, so that a row with too many, as from decimal commas, is noticed.
    names = {place: name for name, place in places.items()}
    every = [(names[n], "f8") if n in names else (f" {n}", "U1") for n in range(width)]

    def load(lines: str) -> Rows | None:
        try:
            rows = np.loadtxt(io.StringIO(lines), every, None, ",", ndmin=1, quotechar='"')
        except ValueError:
            return None
        return np.asarray(rows[list(places)].astype([(name, "f8") for name in places]))

    def tidied(lines: str) -> str:
        lines = re.sub(r"(?m)^[, ]*\n", "", lines.replace("\N{MINUS SIGN}", "-") + "\n")
        lines = re.sub(r'"(-?\d+),(\d[\deE+-]*)"', r"\1.\2", lines)
        lines = re.sub(rf"(?m)^((?:[^,\n]*,){{{width - 1}}}[^,\n]*),+$", r"\1", lines)
        return _EMPTY_CELL.sub("nan", lines)

    quick = text.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n")
    if (rows := load(quick)) is not None or (rows := load(tidied(text))) is not None:
        return rows
    for number, each in enumerate(text.split("\n"), line):
        if each.strip(", ") and load(tidied(each)) is None:
            raise TodyError(
                f"Line {number} of {where} needs {width} cells, with plain numbers for "
                f"{', '.join(list(places)[:6])} and so on, and is {each[:80]!r}. Correct it."
            )
    raise TodyError(f"{where} has an unclosed quotation mark from line {line} on. Correct it.")
