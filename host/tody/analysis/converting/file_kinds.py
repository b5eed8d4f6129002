"""Which kind of file a path is, for `tody info` and `tody convert`. A new kind is one entry."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from tody.analysis.converting import (
    calibration_files,
    experiment_files,
    exports,
    flytrax_files,
    movie_files,
    recording_files,
)
from tody.analysis.converting.conversion import Conversion, Converted, drafted, refuse_options
from tody.analysis.experiments import is_tody_recording
from tody.errors import TodyError
from tody.formats.arena import is_arena_file
from tody.formats.paths import check_input


class FileKind(NamedTuple):
    name: str
    matches: Callable[[Path], bool]
    describe: Callable[[Path], dict[str, object]]
    convert: Callable[[Conversion], Converted]
    options: tuple[str, ...] = ()
    """The fields of Conversion that apply to this kind."""


def _named(*suffixes: str) -> Callable[[Path], bool]:
    return lambda path: path.name.lower().endswith(suffixes)


def _is_calibration(path: Path) -> bool:
    return calibration_files.matches(path) or experiment_files.holds_only_a_calibration(path)


_NOT_READ = {
    ".toml": "is a rig file. Check it with `tody run --check`.",
    ".mat": "is for MATLAB, and Tody only writes such files. Give the file that it came from.",
    ".nwb": "is NWB, and Tody only writes such files. Give the recording that it came from.",
}
# The first match wins. Video has too many extensions to list, so movies take what is left.
_KINDS = (
    FileKind("FlyTrax track", _named(".trx"), flytrax_files.describe, flytrax_files.convert),
    FileKind(
        "recording",
        is_tody_recording,
        recording_files.describe,
        recording_files.convert,
        exports.OPTIONS,
    ),
    FileKind(
        "3D track file",
        experiment_files.matches,
        experiment_files.describe,
        experiment_files.convert,
        exports.OPTIONS,
    ),
    FileKind(
        "Flydra arena",
        is_arena_file,
        experiment_files.describe_arena,
        experiment_files.convert_arena,
    ),
    FileKind("calibration", _is_calibration, calibration_files.describe, calibration_files.convert),
    FileKind(
        "movie", lambda path: True, movie_files.describe, movie_files.convert, movie_files.OPTIONS
    ),
)


def _kind_of(path: Path, more_kinds: Sequence[FileKind]) -> FileKind:
    check_input(path)
    if (advice := _NOT_READ.get(path.suffix.lower())) and path.is_file():
        raise TodyError(f"{path} {advice}")
    return next(kind for kind in (*more_kinds, *_KINDS) if kind.matches(path))


def describe(path: Path, *, more_kinds: Sequence[FileKind] = ()) -> dict[str, object]:
    """Facts about a file, as values that JSON can hold; None where one is unknown.

    `more_kinds` are tried first. They are for packages that this one may not import.
    """
    kind = _kind_of(path, more_kinds)
    return {"kind": kind.name, **kind.describe(path)}


def convert(
    conversion: Conversion, *, force: bool = False, more_kinds: Sequence[FileKind] = ()
) -> Converted:
    """The target appears only once it is complete, so a failure changes nothing."""
    source, target = conversion.source, conversion.target
    kind = _kind_of(source, more_kinds)
    refuse_options(conversion, kind.options, f"a {kind.name}")
    inputs = [path for path in (source, conversion.detections, conversion.calibration) if path]
    with drafted(target, force=force, sources=inputs) as draft:
        return kind.convert(conversion._replace(target=draft))
