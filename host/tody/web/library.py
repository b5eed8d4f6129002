"""The recordings that may be played: those directly in one folder, and nothing they link to."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from fastapi import HTTPException

from tody.errors import TodyError
from tody.recording.folder import is_recording
from tody.recording.schema import DATA_FILE
from tody.web.playback import Playback
from tody.web.playback_recording import RecordingPlayback

_MAX_LISTED = 1000


class Library:
    """Keeps one playback open. Use it from one thread."""

    def __init__(self, find: Callable[[], dict[str, Callable[[], Playback]]]) -> None:
        """`find` gives the names, each with the way to open it. A name is never used as a path."""
        self._find = find
        self._open: tuple[str, Playback] | None = None

    def names(self) -> list[str]:
        return list(self._find())[:_MAX_LISTED]

    def open(self, name: str) -> Playback:
        if self._open is None or self._open[0] != name or self._open[1].is_outdated:
            if not (opener := self._find().get(name)):
                raise HTTPException(404, "There is no recording of that name.")
            playback = opener()
            self.close()
            self._open = name, playback
        return self._open[1]

    def close(self) -> None:
        if self._open:
            self._open[1].close()
            self._open = None


def recordings_in(folder: Path) -> dict[str, Callable[[], Playback]]:
    """The newest first."""
    try:
        found = [each for each in folder.iterdir() if _is_listed(each)]
        found.sort(key=lambda each: each.stat().st_mtime, reverse=True)
    except OSError:
        return {}
    return {each.name: partial(_open_confined, each) for each in found}


def _is_listed(path: Path) -> bool:
    try:
        return not path.is_symlink() and path.name.isprintable() and is_recording(path)
    except OSError:  # Such as lost+found, which only root may enter.
        return False


def _open_confined(folder: Path) -> Playback:
    if any(each.is_symlink() for each in folder.iterdir()):
        raise TodyError(f"{folder.name} holds a link, which is not followed. Use `tody view`.")
    # Reading a journal means sealing a copy of it, which is too much work beside a running rig.
    if not (folder / DATA_FILE).is_file():
        raise TodyError(f"{folder.name} is not sealed. Use `tody view` or `tody recover` on it.")
    return RecordingPlayback(folder)
