"""Reads a recording, sealed or not."""

import operator
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tody.errors import TodyError
from tody.formats.movies.files import Movie, open_movie
from tody.formats.pixels import Image
from tody.formats.sorting import starts_of
from tody.recording import schema
from tody.recording.data_reader import DataReader
from tody.recording.folder import find_folder
from tody.recording.schema import Rows
from tody.recording.seal import write_data_file
from tody.settings import nearest


class Recording:
    """A recording's tables, as numpy structured arrays, and its frames.

    `path` is its folder. One that is still running, or that crashed, is read as far as its
    journal went when it was opened. Use it from one thread, in a `with` block or with `close`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder: Path = find_folder(Path(path))
        """The recording's folder."""
        self._movies: dict[str, tuple[int, Movie]] = {}
        with ExitStack() as stack:
            sealed = self.folder / schema.DATA_FILE
            data = sealed if sealed.is_file() else self._seal_a_copy(stack)
            self.sealed: bool = data == sealed
            """False while the rig runs, and after a crash until `tody recover`."""
            self._data = stack.enter_context(closing(DataReader(data)))
            self.description: dict[str, Any] = self._data.description
            """The board, the trigger, the cameras and how the run ended."""
            self._open = stack.pop_all()

    @property
    def tables(self) -> list[str]:
        """The names that `table` and `chunks` take."""
        return list(self._data.row_counts)

    @property
    def cameras(self) -> list[str]:
        """The names that `ledger`, `frame` and `movie_path` take."""
        return list(self.description.get("cameras", ()))

    @property
    def objects(self) -> list[str]:
        """The names that `track` takes."""
        return list(self.description.get("objects", ()))

    def table(self, name: str, start: int | None = None, stop: int | None = None) -> Rows:
        """A table, or its rows `start:stop`, counted as in a slice. Text columns are `str`."""
        start, stop, _ = slice(start, stop).indices(self._row_count(name))
        return _with_text_decoded(self._data.read(name, start, stop))

    def chunks(self, name: str) -> Iterator[Rows]:
        """A table in pieces of a few megabytes, for recordings that do not fit in memory."""
        self._row_count(name)
        return map(_with_text_decoded, self._data.pieces(name))

    def track(self, name: str | None = None) -> Rows:
        """An object's state in each frame. The name may be left out if there is one object."""
        return self.table(f"objects/{self._choose(name, self.objects, 'object')}")

    def ledger(self, camera: str | None = None) -> Rows:
        """The fate of each pulse. Row n is pulse n."""
        return self.table(f"cameras/{self._choose(camera, self.cameras, 'camera')}/ledger")

    def frame(self, pulse: int, camera: str | None = None) -> Image:
        """The image stored for a pulse. The ledger says whether its pulse is `certain`."""
        camera, pulse = self._choose(camera, self.cameras, "camera"), operator.index(pulse)
        fates = self.table(f"cameras/{camera}/ledger", pulse, pulse + 1)
        if fates["pulse"].tolist() != [pulse]:
            raise TodyError(f"{self.folder} has no pulse {pulse}. Pulses count from 0.")
        fate = fates[0]
        if fate["movie_frame"] == schema.UNKNOWN:
            why = "the movie's settings left it out" if fate["recorded"] else fate["reason"]
            raise TodyError(f"Camera {camera} has no stored frame for pulse {pulse}: {why}.")
        movie = self._movie(camera, int(fate["movie_part"]))
        if fate["movie_frame"] >= len(movie):
            raise TodyError(f"{movie.path} ends before pulse {pulse}. Restore it from a copy.")
        return movie[int(fate["movie_frame"])].image

    def movie_path(self, camera: str | None = None, *, part: int = 0) -> Path:
        """The file of a camera's movie. `part` is as in the ledger's column `movie_part`."""
        camera = self._choose(camera, self.cameras, "camera")
        movie = self.description["cameras"][camera].get("movie") or {}
        if "format" not in movie:
            raise TodyError(f"No movie was stored for camera {camera}.")
        return self.folder / Path(schema.movie_file_name(camera, movie["format"], part)).name

    def unix_s(self, host_ns: ArrayLike) -> NDArray[np.float64]:
        """Host times as Unix seconds, by the wall clock as it stood when the recording began.

        An unknown time, which is -1, becomes NaN.
        """
        host_ns = np.asarray(host_ns, np.int64)
        unix_s = (host_ns + self.description.get("unix_minus_host_ns", np.nan)) / 1e9
        return np.where(host_ns == schema.UNKNOWN, np.nan, unix_s)

    def close(self) -> None:
        """Release the files. Arrays that were read stay usable."""
        for _, movie in self._movies.values():
            movie.close()
        self._movies.clear()
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Recording({str(self.folder)!r})"

    def _seal_a_copy(self, stack: ExitStack) -> Path:
        try:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="tody-"))
            write_data_file(self.folder / schema.JOURNAL_FILE, Path(scratch, schema.DATA_FILE))
            return Path(scratch, schema.DATA_FILE)
        except OSError as error:
            if (self.folder / schema.DATA_FILE).is_file():  # Its daemon has just sealed it.
                return self.folder / schema.DATA_FILE
            raise TodyError(
                f"Cannot read the journal of {self.folder} into a temporary file: "
                f"{error.strerror}. Check its permissions, or set TMPDIR to a folder with room."
            ) from error

    def _row_count(self, name: str) -> int:
        if name not in self._data.row_counts:
            raise TodyError(
                f"{self.folder} has no table {name}; the nearest is {nearest(name, self.tables)}."
            )
        return self._data.row_counts[name]

    def _movie(self, camera: str, part: int) -> Movie:
        if camera in self._movies and self._movies[camera][0] != part:
            self._movies.pop(camera)[1].close()
        if camera not in self._movies:
            if place := movie_elsewhere(self, camera, part):
                raise TodyError(f"The movie of camera {camera} is {place}. Copy it here.")
            self._movies[camera] = part, open_movie(self.movie_path(camera, part=part))
        return self._movies[camera][1]

    def _choose(self, name: str | None, names: list[str], kind: str) -> str:
        if name is None and len(names) == 1:
            return names[0]
        if not names:
            raise TodyError(f"{self.folder} has no {kind}. `tody info` says what it holds.")
        if name is None or name not in names:
            raise TodyError(f"Name one of the {kind}s of {self.folder}: {', '.join(names)}.")
        return name


def chunks_if_any(recording: Recording, table: str) -> Iterator[Rows]:
    return recording.chunks(table) if table in recording.tables else iter(())


def movie_elsewhere(recording: Recording, camera: str, part: int) -> str | None:
    """Where a movie is that a node stored, unless it has been copied into the recording."""
    facts = recording.description["cameras"][camera]
    if recording.movie_path(camera, part=part).exists() or not facts.get("node"):
        return None
    return f"on node {facts['node']}, in {facts['movie'].get('folder')}"


def _with_text_decoded(rows: Rows) -> Rows:
    columns = {name: rows[name] for name in rows.dtype.names or ()}
    if not (texts := [name for name, column in columns.items() if column.dtype.kind == "S"]):
        return rows
    for name in texts:
        # Few values occur, mostly in long runs. Decoding only those keeps a long ledger quick.
        starts = starts_of(rows[name])
        values, index = np.unique(rows[name][starts], return_inverse=True)
        decoded = np.array([value.decode(errors="replace") for value in values] or [""])
        columns[name] = decoded[index].repeat(np.diff(starts, append=len(rows)))
    result = np.empty(len(rows), [(name, c.dtype, c.shape[1:]) for name, c in columns.items()])
    for name, column in columns.items():
        result[name] = column
    return result
