"""Finds a plugin's class, checks what it declares, and says where in its code something broke."""

import re
import sys
import threading
import traceback
from collections.abc import Iterable
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from pydantic import ValidationError

from tody.control.plugins.api import Plugin
from tody.control.settings import PluginSettings
from tody.errors import TodyError
from tody.formats.text import read_text
from tody.settings import Settings, nearest

ENTRY_POINT_GROUP = "tody.plugins"
# The recording adds these to each row.
RESERVED_COLUMNS = ("pulse", "device_ticks", "exposure_bound_ns", "certain", "time_s", "host_ns")
MAX_ROW_BYTES = 65_000
# HDF5 keeps the layout of a table in 64 kB.
MAX_COLUMNS = 500


def load_class(name: str, settings: PluginSettings) -> type[Plugin]:
    """Run the plugin's module and return its class."""
    if settings.file is None:
        found = _from_entry_point(name, str(settings.entry_point))
    else:
        found = _from_module(name, _run_file(name, settings.file), settings)
    if not _is_plugin(found):
        raise TodyError(f"plugins.{name}: {found!r} is not a class with process_frame(). Add one.")
    # A plain class gets the defaults for what it leaves out.
    return type(found.__name__, (found, Plugin), {})


def _is_plugin(candidate: object) -> bool:
    method = getattr(candidate, "process_frame", None)
    return isinstance(candidate, type) and callable(method) and method is not Plugin.process_frame


def _from_entry_point(name: str, wanted: str) -> Any:
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if wanted not in installed.names:
        hint = f"Did you mean '{nearest(wanted, installed.names)}'?" if installed else "Install it."
        raise TodyError(f"plugins.{name}.entry_point: no plugin '{wanted}' is installed. {hint}")
    try:
        return installed[wanted].load()
    except (Exception, SystemExit) as error:
        raise TodyError(f"plugins.{name}: cannot load it: {describe(error, '')}") from error


def _run_file(name: str, path: Path) -> ModuleType:
    source = read_text(path)
    module = ModuleType(f"tody_plugin_{name}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # Last on the path: it can import the files beside it, and they hide no installed package.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise TodyError(f"plugins.{name}: cannot load it: {describe(error, str(path))}") from error
    return module


def _from_module(name: str, module: ModuleType, settings: PluginSettings) -> Any:
    classes = {key: value for key, value in vars(module).items() if _is_plugin(value)}
    if not classes:
        raise TodyError(f"plugins.{name}: {settings.file} has no class with process_frame().")
    if settings.class_name in classes:
        return classes[settings.class_name]
    own = {each for each in classes.values() if each.__module__ == module.__name__}
    if settings.class_name is None and len(own) == 1:
        return own.pop()
    raise TodyError(
        f"plugins.{name}.class_name: name one of the plugins in {settings.file}: "
        f"{', '.join(classes)}."
    )


def checked_parameters(
    name: str, plugin: type[Plugin], values: dict[str, Any], folder: Path
) -> Settings:
    declared: Any = plugin.Parameters
    if not (isinstance(declared, type) and issubclass(declared, Settings)):
        raise TodyError(f"plugins.{name}: its Parameters must derive from tody.plugins.Parameters.")
    where = f"plugins.{name}.parameters"
    try:
        return declared.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        raise TodyError(f"{where}: {_first_complaint(error)}.") from error
    except Exception as error:
        raise TodyError(f"{where}: {describe(error, source_file(plugin))}") from error


def row_dtype(name: str, plugin: type[Plugin]) -> np.dtype[np.void] | None:
    """The type of a row of the plugin's table, or None if it declares none."""
    if not plugin.columns:
        return None
    advice = "Write columns = {'name': float, 'other': (int, 16)}."
    try:
        dtype: np.dtype[np.void] = np.dtype(list(plugin.columns.items()))
    except (AttributeError, TypeError, ValueError) as error:
        raise TodyError(f"plugins.{name}: its columns are not understood. {advice}") from error
    if len(plugin.columns) > MAX_COLUMNS:
        raise TodyError(f"plugins.{name}: it has over {MAX_COLUMNS} columns. Use arrays. {advice}")
    for column in plugin.columns:
        if column in RESERVED_COLUMNS or not re.fullmatch(r"[A-Za-z]\w{0,31}", column, re.ASCII):
            raise TodyError(
                f"plugins.{name}: rename column '{column}'. Use up to 32 letters, digits and _, "
                f"and none of {', '.join(RESERVED_COLUMNS)}."
            )
        if dtype[column].base.kind not in "biuf" or not dtype[column].itemsize:
            raise TodyError(f"plugins.{name}: column '{column}' must hold numbers. {advice}")
    if dtype.itemsize > MAX_ROW_BYTES:
        raise TodyError(f"plugins.{name}: a row exceeds {MAX_ROW_BYTES:,} bytes. Record less.")
    return dtype


def source_file(plugin: type[Plugin]) -> str:
    code = getattr(plugin.process_frame, "__code__", None)
    return code.co_filename if code else ""


def locate(stack: Iterable[traceback.FrameSummary], file: str) -> str:
    """Name the innermost line of the plugin's own file, or else the innermost that is not ours."""
    ours = (str(Path(__file__).parent), threading.__file__)
    calls = [call for call in stack if not call.filename.startswith(ours)]
    calls = [call for call in calls if call.filename == file] or calls
    return f"{calls[-1].filename}, line {calls[-1].lineno}" if calls else file


def describe(error: BaseException, file: str) -> str:
    """One line: what was raised, and where."""
    where = locate(traceback.extract_tb(error.__traceback__), file)
    if isinstance(error, SyntaxError) and error.filename:
        what, where = f"SyntaxError: {error.msg}", f"{error.filename}, line {error.lineno}"
    elif isinstance(error, ValidationError):
        what = _first_complaint(error)
    else:
        what = traceback.format_exception_only(error)[0]
    return f"{' '.join(what.split()):.300} ({where})"


def _first_complaint(error: ValidationError) -> str:
    first = error.errors()[0]
    key, message = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
    return f"{key}: {message}" if key else message
