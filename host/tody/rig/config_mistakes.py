"""Puts the mistakes in a rig file into words, each with its remedy."""

import re
import tomllib
from typing import Any

from pydantic_core import ErrorDetails

from tody.errors import TodyError
from tody.settings import NAME_PATTERN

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


def parse_toml(text: str) -> dict[str, Any]:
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


def explain(errors: list[ErrorDetails], tables: dict[str, Any]) -> str:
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
