"""A recording's folder: claiming a new one, and knowing whether its journal is in use."""

import fcntl
import io
import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from tody.errors import TodyError
from tody.recording.schema import DATA_FILE, JOURNAL_FILE

# `is_being_written` holds the lock for a moment, which must not keep a daemon from sealing.
_LOCK_TRIES, _LOCK_PAUSE_S = 10, 0.02


def new_folder(parent: Path, prefix: str = "") -> Path:
    """A name that is not taken, from the date and time."""
    name = prefix + time.strftime("%Y%m%d-%H%M%S")
    folder, number = parent / name, 1
    while folder.exists():
        number += 1
        folder = parent / f"{name}-{number}"
    return folder


def check_unused(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise TodyError(f"{folder} exists already, and is never overwritten. Choose another name.")


def claim_folder(folder: Path) -> io.FileIO:
    """Make the folder and its journal. The journal stays locked until it is closed."""
    try:
        check_unused(folder)
        folder.mkdir(parents=True, exist_ok=True)
        file = io.FileIO(folder / JOURNAL_FILE, "x+")
    except OSError as error:
        raise TodyError(
            f"Cannot record in {folder}: {error.strerror}. Choose another folder."
        ) from error
    with suppress(OSError):  # Some network file systems have no locks.
        fcntl.flock(file, fcntl.LOCK_EX)
    return file


def is_in_place(journal: io.FileIO, folder: Path) -> bool:
    """Writing to a file that was deleted or moved goes on without any error."""
    try:
        return os.path.samestat(os.fstat(journal.fileno()), (folder / JOURNAL_FILE).stat())
    except OSError:
        return False


def rescue_journal(journal: io.FileIO, folder: Path) -> Path:
    """Copy an open journal that has lost its place to a new folder, and return that."""
    try:
        rescued = Path(tempfile.mkdtemp(prefix=f"{folder.name}-rescued-", dir=folder.parent))
    except OSError:
        rescued = Path(tempfile.mkdtemp(prefix=f"{folder.name}-rescued-"))
    journal.seek(0)
    with (rescued / JOURNAL_FILE).open("xb") as copy:
        shutil.copyfileobj(journal, copy)
    return rescued


def try_lock(journal: io.FileIO) -> bool:
    """Lock an open journal, unless a daemon or another recovery has it."""
    for _ in range(_LOCK_TRIES):
        # NFS refuses the second kind on a file that is open for reading, but answers the first.
        if _lock(journal, fcntl.LOCK_SH) and _lock(journal, fcntl.LOCK_EX):
            return True
        time.sleep(_LOCK_PAUSE_S)
    return False


def is_being_written(folder: Path) -> bool:
    try:
        with io.FileIO(folder / JOURNAL_FILE) as journal:
            return not _lock(journal, fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def _lock(journal: io.FileIO, kind: int) -> bool:
    try:
        fcntl.flock(journal, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # Some network file systems have no locks.
        pass
    return True


def is_recording(path: Path) -> bool:
    return (path / DATA_FILE).is_file() or (path / JOURNAL_FILE).is_file()


def find_folder(path: Path) -> Path:
    """The recording's folder, given it or its data file or journal."""
    folder = path.parent if path.name in (DATA_FILE, JOURNAL_FILE) and path.is_file() else path
    if not is_recording(folder):
        cause = f"has neither {DATA_FILE} nor {JOURNAL_FILE}" if path.exists() else "does not exist"
        raise TodyError(f"{path} {cause}. Give the folder of a recording.")
    return folder


def sync_to_disk(path: Path) -> None:
    """Make a file, or a folder's list of files, outlast a power cut, where the disk can."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
