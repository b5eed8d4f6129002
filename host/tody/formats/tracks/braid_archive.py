"""The members of a .braidz file or a .braid folder, unpacked within limits."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from tody.errors import TodyError
from tody.formats.csv_table import whole_lines
from tody.formats.paths import as_saved, check_input, folded
from tody.formats.text import decode_pieces, decode_text

# Tables of numbers shrink 3 to 30 times.
MAX_EXPANSION = 200
FREE_BYTES = 1 << 24
MAX_MEMBER_BYTES = 1 << 26
"""For what is read whole, such as an image."""
MAX_MEMBERS = 10_000

_STEP_BYTES = 1 << 20
_TABLES = ("data2d_distorted", "kalman_estimates")
_FAULTS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    OverflowError,
    zipfile.BadZipFile,
    zlib.error,
)


def is_braid_folder(path: Path) -> bool:
    return path.is_dir() and any(
        as_saved(path / f"{table}.csv{gz}").is_file() for table in _TABLES for gz in ("", ".gz")
    )


class BraidArchive:
    def __init__(self, path: Path) -> None:
        check_input(path)
        self.path = path
        self._zip: zipfile.ZipFile | None = None
        if path.is_dir():
            files = [*path.glob("*"), *as_saved(path / "images").glob("*")]
            names = [file.relative_to(path).as_posix() for file in files if file.is_file()]
        else:
            with self._reading("the list of members"):
                self._zip = zipfile.ZipFile(path)
                names = _checked_names(self._zip)
        # Someone who zips the folder gets its name in front of every member.
        tables = [name for name in names if name.rpartition("/")[2].lower().startswith(_TABLES)]
        top = min(tables, key=len, default="").rpartition("/")[0]
        self._members = {
            folded(name.removeprefix(f"{top}/")): name for name in names if name.startswith(top)
        }

    def __contains__(self, name: str) -> bool:
        return folded(name) in self._members

    def table_member(self, table: str) -> str | None:
        return next((name for name in (f"{table}.csv", f"{table}.csv.gz") if name in self), None)

    def read(self, name: str, max_bytes: int = MAX_MEMBER_BYTES) -> bytes:
        with self._reading(name), self._open(name) as (file, _):
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise TodyError(f"{name} in {self.path} is over {max_bytes:,} bytes, the limit for it.")
        return data

    def text(self, name: str, max_bytes: int) -> str:
        return decode_text(self.read(name, max_bytes), f"{name} in {self.path}")

    def lines(self, name: str, on_cut: Callable[[], None]) -> Iterator[str]:
        """Blocks of whole lines. What a crash cut short is read as far as it goes."""
        cut: list[bool] = []
        commas = None
        for block in whole_lines(
            decode_pieces(self._unpacked(name, cut)), f"{name} in {self.path}"
        ):
            commas = block.partition("\n")[0].count(",") if commas is None else commas
            if block.endswith("\n") or not (cut or block.count(",") < commas):
                yield block
            else:
                cut.append(True)
        if cut:
            on_cut()

    def close(self) -> None:
        if self._zip:
            self._zip.close()

    def _unpacked(self, name: str, cut: list[bool]) -> Iterator[bytes]:
        with self._reading(name), self._open(name) as (packed, packed_bytes):
            file = gzip.GzipFile(fileobj=packed) if name.endswith(".gz") else packed
            assert isinstance(file, io.BufferedIOBase)
            left_bytes = FREE_BYTES + MAX_EXPANSION * packed_bytes
            data = bytearray()
            try:
                while piece := file.read1(_STEP_BYTES):
                    data += piece
                    left_bytes -= len(piece)
                    if left_bytes < 0 or self._is_bomb(file, packed):
                        raise TodyError(
                            f"{name} in {self.path} unpacks to over {MAX_EXPANSION} times its "
                            "size, as a ZIP bomb does. If it is real data, unpack it yourself."
                        )
                    if len(data) >= _STEP_BYTES:
                        yield bytes(data)
                        data.clear()
            except EOFError:
                cut.append(True)
            yield bytes(data)

    @staticmethod
    def _is_bomb(file: io.BufferedIOBase, packed: IO[bytes]) -> bool:
        return file.tell() > FREE_BYTES + MAX_EXPANSION * packed.tell()

    @contextmanager
    def _open(self, name: str) -> Iterator[tuple[IO[bytes], int]]:
        """The member, and its size on the disk."""
        name = self._members[folded(name)]
        if not self._zip:
            with (self.path / name).open("rb") as file:
                yield file, (self.path / name).stat().st_size
            return
        entry = self._zip.getinfo(name)
        packed_bytes = min(entry.compress_size, self.path.stat().st_size)
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is neither stored nor deflated")
        if entry.file_size > FREE_BYTES + MAX_EXPANSION * packed_bytes:
            raise ValueError(f"it unpacks to over {MAX_EXPANSION} times its size")
        with self._zip.open(entry) as member:
            yield member, packed_bytes

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except _FAULTS as error:
            raise TodyError(
                f"Cannot read {what} of {self.path} ({error}). It is damaged or incomplete; use "
                "another copy, or the .braid folder."
            ) from error


def _checked_names(archive: zipfile.ZipFile) -> list[str]:
    """The list has no checksum, and a table that damage has renamed or hidden would seem absent."""
    try:
        if len(entries := archive.infolist()) > MAX_MEMBERS:
            raise ValueError(f"it has over {MAX_MEMBERS:,}")
        for entry in entries:
            if b"PK\1\2" in entry.comment + entry.extra:
                raise ValueError("one entry runs into the next")
            archive.open(entry).close()  # This compares the name with that beside the data.
            # An empty member passes its checksum, so the next header has to follow at once.
            if not entry.compress_size and archive.fp and archive.fp.read(2) != b"PK":
                raise ValueError(f"{entry.filename} is wrongly listed as empty")
    except _FAULTS:
        archive.close()
        raise
    return [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
