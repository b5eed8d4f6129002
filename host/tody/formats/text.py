"""Text files as people save them: byte-order marks, UTF-16, Windows code pages, CRLF."""

import codecs
import io
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path

from tody.errors import TodyError
from tody.formats.paths import check_input

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# As XML and Python files declare it.
_DECLARED = re.compile(
    rb"""coding *[=:] *["']?((?:windows|cp|iso|latin|koi|gb|big5|shift|euc|mac)[-\w]*)""", re.I
)
# Any bytes make some Windows-1252, but those of another code page seldom make Western words.
_CAPITAL = "À-ÏÑ-ÖØ-ÜŠŽŒ"
_LETTER = _CAPITAL + "ß-ïñ-öø-üšžœ"
_PUNCTUATION = "\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026\xab\xbb\xb4¿¡"
_SIGN = "•·°±\xd7÷µ²³½€£§©®™ºª"
_NOT_WESTERN = re.compile(
    rf"[^\0-\x7f{_LETTER}{_PUNCTUATION}{_SIGN}]"
    rf"|[{_LETTER}]{{3}}|(?<![A-Za-z])[{_LETTER}]{{2}}(?![A-Za-z])|[a-z][{_CAPITAL}]"
    rf"|[{_LETTER}][{_SIGN}]|[{_SIGN}][{_LETTER}]|[²³£][A-Za-z]|[a-z][¿¡]|[{_SIGN}¿¡\xb4][²³½£§©®ºª¿¡\xb4]"
)


def read_text(path: Path, *, max_bytes: int = 1 << 20) -> str:
    """Return the file's text with LF line ends."""
    check_input(path)
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise TodyError(f"Cannot read {path}: {error.strerror}. Give a readable file.") from error
    if len(data) > max_bytes:
        raise TodyError(
            f"{path} is larger than {max_bytes:,} bytes, the limit for this kind of file. "
            "Check that it is the right file."
        )
    return decode_text(data, str(path))


def decode_text(data: bytes, where: str) -> str:
    """Unmarked text is UTF-8, or else in the encoding that it declares, or else Windows-1252."""
    encoding = unicode_encoding(data)
    try:
        text: str | None = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = _in_code_page(data, error.start, where) if encoding == "utf-8" else None
    if text is None or "\0" in text:
        raise TodyError(f"{where} is not text in a known encoding. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def decode_pieces(pieces: Iterable[bytes]) -> Iterator[str]:
    """For text of any length. Bytes that are not UTF-8 are kept for `with_code_page`."""
    pieces = iter(pieces)
    encoding = unicode_encoding(first := next(pieces, b""))
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    yield from map(decoder.decode, chain([first], pieces))
    yield decoder.decode(b"", True)


def with_code_page(lines: str, where: str) -> str:
    try:
        lines.encode()
    except UnicodeEncodeError:
        return decode_text(lines.encode(errors="surrogateescape"), where)
    return lines


def unicode_encoding(start: bytes) -> str:
    """The form of Unicode that text with this start has, if it has any."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero half of each ASCII character.
    even, odd = start[0:4096:2], start[1:4096:2]
    if odd.count(0) - even.count(0) > len(odd) // 4:
        return "utf-16-le"
    if even.count(0) - odd.count(0) > len(odd) // 4:
        return "utf-16-be"
    return "utf-8"


def _in_code_page(data: bytes, first_fault: int, where: str) -> str | None:
    if b"\0" in data:
        return None
    if declared := _DECLARED.search(data[:200]):
        with suppress(LookupError, UnicodeDecodeError):
            return data.decode(declared[1].decode())
    if _is_mostly_utf8(data):
        line = len(data[: first_fault + 1].splitlines())
        raise TodyError(
            f"{where} is UTF-8 but for a stray byte in line {line}, or is in an old code page. "
            "Type that line again, or save it as UTF-8."
        )
    text = data.decode("cp1252", "replace")
    if foreign := _NOT_WESTERN.search(text):
        line = len(data[: foreign.end()].splitlines())
        raise TodyError(
            f"{where} is in an old code page, and line {line} does not read as Western European. "
            "Save it as UTF-8."
        )
    _say_code_page_is_guessed(where)
    return text


@lru_cache(maxsize=64)
def _say_code_page_is_guessed(where: str) -> None:
    """Once a file. Central European text passes for Western, with other accents."""
    logging.getLogger("tody").warning(
        "%s is not UTF-8, and is read as Windows-1252. "
        "If its accents come out wrong, save it as UTF-8.",
        where,
    )


def _is_mostly_utf8(data: bytes) -> bool:
    """Read as Windows-1252, such a file would have all its accents garbled."""
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - stray >= stray
