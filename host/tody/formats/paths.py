"""Paths of input files, whose names may have come from Windows or macOS."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tody.errors import TodyError


def folded(name: str) -> str:
    """What names share that differ only in letter case, or in how their accents are stored."""
    return unicodedata.normalize("NFC", name).casefold()


def as_saved(path: Path) -> Path:
    """The path itself, unless it is missing and Windows or macOS would take one other for it."""
    try:
        if path.exists() or not path.name:
            return path
        folder = as_saved(path.parent)
        alike = [each for each in folder.iterdir() if folded(each.name) == folded(path.name)]
    except (OSError, RecursionError):
        return path
    return alike[0] if len(alike) == 1 else path


def check_input(path: Path) -> None:
    """Refuse all but a file or a folder. Opening a pipe or a device could wait for ever."""
    try:
        if path.is_file() or path.is_dir():
            return
    except OSError as error:
        raise TodyError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if path.exists():
        raise TodyError(f"{path} is a pipe or a device, not a file. Save its content to a file.")
    if (other := as_saved(path)) != path:
        raise TodyError(
            f"{path} does not exist. {other} differs only in letter case, or in how its accents "
            "are stored: complete the name with Tab, or rename it."
        )
    raise TodyError(f"{path} does not exist. Check the path.")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Name the file in errors that do not do so yet."""
    try:
        yield
    except TodyError as error:
        # A folder may be called `camera`, which is also a word.
        end = "" if path.suffix or len(path.parts) > 1 else "[/:]"
        if str(error).startswith(str(path)) or re.search(re.escape(str(path)) + end, str(error)):
            raise
        raise TodyError(f"{path}: {error}") from error
