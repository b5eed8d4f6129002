"""What a converter of one kind of file is given, and what it gives back."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from tody.errors import TodyError
from tody.formats.tracks.braid_archive import is_braid_folder
from tody.recording.schema import DATA_FILE


class Conversion(NamedTuple):
    """The fields with defaults are the options of `tody convert`."""

    source: Path
    target: Path
    report_progress: Callable[[float, float | None], None]
    codec: str | None = None
    pixel_format: str | None = None
    bayer: str | None = None
    frame_rate_hz: float | None = None
    fmf_version: int | None = None
    tolerance: int | None = None
    table: str | None = None
    objects: str | None = None
    frames: str | None = None
    camera: str | None = None
    detections: Path | None = None
    calibration: Path | None = None
    smooth: bool = False
    model: str | None = None
    body_axis: bool = False
    min_area_px: float | None = None
    max_angle_deg: float | None = None
    measure_slopes: bool = False
    movies: tuple[str, ...] = ()


class Converted(NamedTuple):
    summary: str
    warnings: list[str]
    files: Sequence[str] = ()
    """The names of the files, if they are others than the target's."""


def refuse_options(job: Conversion, allowed: Sequence[str], subject: str) -> None:
    for option, default in Conversion._field_defaults.items():
        if option not in allowed and getattr(job, option) != default:
            flag = re.sub(r"_(hz|px|deg)$|(?<=movie)s$", "", option).replace("_", "-")
            raise TodyError(f"--{flag} does not apply to {subject}. Leave it out.")


@contextmanager
def drafted(target: Path, *, force: bool, sources: Sequence[Path] = ()) -> Iterator[Path]:
    """A path to write to, which becomes the target if all goes well. A failure changes nothing.

    Files written beside that path end up beside the target.
    """
    if not target.parent.is_dir():
        raise TodyError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists() and (not target.is_file() or any(_is_part_of(target, s) for s in sources)):
        raise TodyError(
            f"{target} is a folder, a device or the input itself. Name another file to write."
        )
    _refuse_to_replace(target, force)
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".tody-draft-", dir=target.parent)
    except OSError as error:
        raise TodyError(
            f"Cannot write {target}: {error.strerror}. Choose another folder."
        ) from error
    with scratch as folder:
        draft = Path(folder, target.name)
        try:
            yield draft
        except TodyError as error:
            raise TodyError(str(error).replace(str(draft), str(target))) from error
        drafts = list(draft.parent.iterdir())
        for each in drafts:
            _refuse_to_replace(final := target.with_name(each.name), force)
            if os.path.lexists(final) and (each.is_dir() or final.is_dir()):
                raise TodyError(
                    f"{final} exists, and --force only puts a file over a file. Move it."
                )
        for each in drafts:
            each.replace(target.with_name(each.name))


def _is_part_of(target: Path, source: Path) -> bool:
    inputs = [source, source / DATA_FILE, *(source.iterdir() if is_braid_folder(source) else ())]
    return any(each.exists() and target.samefile(each) for each in inputs)


def _refuse_to_replace(target: Path, force: bool) -> None:
    if os.path.lexists(target) and not force:
        raise TodyError(f"{target} exists already. Choose another name, or add --force.")
