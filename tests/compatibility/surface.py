"""Lists what users can write against: Python names, commands and rig-file keys, one to a line.

`python -m tests.compatibility.surface` prints the list.
"""

import importlib
import inspect
import re
from typing import get_args, get_origin

from typer.main import get_command

from tody.cli.main import build_app
from tody.geometry import Calibration
from tody.rig.settings import RigSettings
from tody.settings import Settings

PUBLIC_MODULES = ("tody", "tody.clock", "tody.device", "tody.plugins")
# The other classes are only handed out, so their constructors are no promise.
MADE_BY_USERS = {
    *("AfterFrame", "At", "Device", "Recording", "ClockLimits", "ClockModel", "ClockQuery"),
    *("CameraInfo", "Drawing", "FoundCamera", "Frame"),
}


def surface():
    return sorted({*python_names(), *commands(get_command(build_app())), *keys(RigSettings)})


def python_names():
    exported = set()
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in module.__all__:
            yield f"python {module.__name__}.{name}"
            exported.add(getattr(module, name))
    waiting, seen = list(exported), set(exported)
    while waiting:
        item = waiting.pop()
        members = _members(item) if inspect.isclass(item) else {}
        if inspect.isfunction(item) or (members and item.__name__ in MADE_BY_USERS):
            yield from _parameters(item.__name__, item)
        for name, member in members.items():
            yield f"python {item.__name__}.{name}"
            if inspect.isfunction(member):
                yield from _parameters(f"{item.__name__}.{name}", member)
        # What a public name hands out is public too.
        for kind in (kind for each in (item, *members.values()) for kind in _handed_out(each)):
            if kind not in seen:
                seen.add(kind)
                waiting.append(kind)


def _members(kind):
    members = {}
    for base in (base for base in reversed(kind.__mro__) if base.__module__.startswith("tody")):
        members |= dict.fromkeys(re.findall(r"\bself\.(\w+)[^=\n(]* = ", inspect.getsource(base)))
        members |= dict.fromkeys(vars(base).get("__annotations__", ())) | vars(base)
    return {name: each for name, each in members.items() if not name.startswith(("_", "model_"))}


def _parameters(owner, function):
    """A parameter that can be given by position is listed with that position."""
    given = inspect.signature(function).parameters.values()
    for place, each in enumerate(each for each in given if each.name != "self"):
        position = "" if each.kind == each.KEYWORD_ONLY else f"{place}: "
        yield f"python {owner}({position}{each.name}{'' if each.default is each.empty else '=...'})"


def _handed_out(item):
    item = item.fget if isinstance(item, property) else item
    if not (inspect.isclass(item) or inspect.isfunction(item)):
        return
    for name, hint in inspect.get_annotations(item).items():
        if name == "return" or (inspect.isclass(item) and not name.startswith("_")):
            yield from (each for each in _classes_in(hint) if each.__module__.startswith("tody"))


def _classes_in(hint):
    # Its module is slow to import, so it is named in quotes.
    hint = Calibration if hint == "Calibration" else hint
    if get_origin(hint) is None and inspect.isclass(hint):
        yield hint
    for part in get_args(hint):
        yield from _classes_in(part)


def commands(command, words="tody"):
    yield words
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{words} argument {place}" for place in range(len(arguments)))
    for option in (each for each in command.params if each not in arguments):
        yield from (f"{words} {flag}" for flag in (*option.opts, *option.secondary_opts))
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{words} {name}")


def keys(table, seen=()):
    for key, field in table.model_fields.items():
        yield key if seen else f"key {key}"
        for inner in _classes_in(field.annotation):
            if issubclass(inner, Settings) and inner not in seen:
                path = f"{key}." if seen else f"key {key}."
                yield from (path + each for each in keys(inner, (*seen, table, inner)))


if __name__ == "__main__":
    print("\n".join(surface()))
