"""Takes rows from any thread without waiting, and appends them to the journal."""

import os
import threading
import time
from collections import deque
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from tody.errors import TodyError
from tody.recording import journal, schema
from tody.recording.folder import claim_folder, is_in_place, rescue_journal, sync_to_disk
from tody.recording.schema import Rows

_WRITE_INTERVAL_S = 0.1
_SYNC_INTERVAL_S = 0.5
_UTC_INTERVAL_S = 1.0
# Minutes of the fastest rig, so that only a disk that has stopped for good loses rows.
_QUEUE_ROWS = 200_000
_QUEUE_BYTES = 64 << 20


class Table:
    """The queue of one table's rows. When it is full, new rows are counted and dropped."""

    def __init__(self, name: str, dtype: np.dtype[np.void], rows_per_block: int) -> None:
        self.name = name
        self.dtype = dtype
        self._queue: deque[tuple[Any, ...] | Rows] = deque()
        self._capacity = max(1, min(_QUEUE_ROWS, _QUEUE_BYTES // dtype.itemsize // rows_per_block))
        self._dropped = 0
        self._dropped_lock = threading.Lock()

    def add(self, rows: tuple[Any, ...] | Rows) -> None:
        """Queue one row, or an array of them. Text is given as bytes, or as ASCII."""
        if len(self._queue) < self._capacity:
            self._queue.append(rows)
        else:
            with self._dropped_lock:
                self._dropped += 1 if isinstance(rows, tuple) else len(rows)

    def take(self) -> list[Rows]:
        items = [self._queue.popleft() for _ in range(len(self._queue))]
        single = [item for item in items if isinstance(item, tuple)]
        blocks = [item for item in items if not isinstance(item, tuple)]
        return [*blocks, self._packed(single)] if single else blocks

    def _packed(self, rows: list[tuple[Any, ...]]) -> Rows:
        """A value that does not fit its column costs its own row, and no other."""
        try:
            return np.array(rows, self.dtype)
        except (OverflowError, TypeError, ValueError):
            if len(rows) > 1:
                return np.concatenate([self._packed([row]) for row in rows])
            with self._dropped_lock:
                self._dropped += 1
            return np.empty(0, self.dtype)

    def take_dropped(self) -> int:
        with self._dropped_lock:
            dropped, self._dropped = self._dropped, 0
        return dropped


class Recorder:
    """Owns a new recording's folder and journal. `seal` turns the journal into data.h5."""

    stores = True

    def __init__(self, folder: Path, description: dict[str, Any]) -> None:
        self.folder = folder
        self.bytes_written = 0
        self.syncs = 0
        """How often all that was written has reached the disk."""
        self.failure: str | None = None
        """Why the journal cannot be written just now. Rows wait in their queues meanwhile."""
        self.vanished = False
        """The folder was deleted or moved. Closing then rescues the tables to a new `folder`."""
        self._made_folder = not folder.exists()
        self._file = claim_folder(folder)
        self._tables: list[Table] = []
        self._declaring = threading.Lock()
        self._last_note = b""
        self._notes = deque([journal.SIGNATURE])
        self._unwritten = b""
        self._closing = threading.Event()
        self.describe(format_version=schema.FORMAT_VERSION, **description)
        self._utc = self.table("utc", schema.UTC)
        self._losses = self.table("losses", schema.LOSSES)
        self._log = self.table("log", schema.LOG)
        self._thread = threading.Thread(target=self._run, name="journal", daemon=True)
        self._note_utc()
        self._write(sync=True)
        if self.failure:
            self.discard()
            raise TodyError(f"{self.failure} Free some space or choose another folder.")
        sync_to_disk(folder)
        self._thread.start()

    def table(self, name: str, dtype: np.dtype[np.void], *, rows_per_block: int = 1) -> Table:
        table = Table(name, dtype, rows_per_block)
        with self._declaring:
            self._notes.append(journal.encode_declaration(len(self._tables) + 1, name, dtype))
            self._tables.append(table)
        return table

    def describe(self, **facts: Any) -> None:
        """Add to the recording's description. Tables within it are merged with earlier ones.

        `ending` says that nothing is missing, so it waits until all rows are on the disk.
        """
        if "ending" in facts:
            self._last_note = journal.encode_note("description", {"ending": facts.pop("ending")})
        self._notes.append(journal.encode_note("description", facts))

    def configuration(self, what: str, text: str) -> None:
        """Keep the configuration, or a change of it, with its time."""
        content = {"host_ns": time.monotonic_ns(), "what": what, "text": text}
        self._notes.append(journal.encode_note("configuration", content))

    def loss(self, stream: str, count: int, reason: str) -> None:
        self._losses.add((time.monotonic_ns(), as_bytes(stream), count, as_bytes(reason)))

    def log(self, level: str, message: str) -> None:
        self._log.add((time.monotonic_ns(), level, as_bytes(message)))

    def close(self) -> None:
        """Write what is queued and release the journal. `failure` tells if that did not work."""
        self._closing.set()
        if self._thread.ident is not None:
            self._thread.join()
        with closing(self._file), suppress(OSError):
            if self.vanished and not self._file.closed:
                self._file.write(journal.encode_note("description", {"recovered": True}))
                self.folder = rescue_journal(self._file, self.folder)

    def discard(self) -> None:
        """Remove a recording that never began."""
        self.close()
        (self.folder / schema.JOURNAL_FILE).unlink(missing_ok=True)
        if self._made_folder:
            with suppress(OSError):
                self.folder.rmdir()

    def _run(self) -> None:
        synced_s = utc_s = time.monotonic()
        while not self._closing.wait(_WRITE_INTERVAL_S):
            now_s = time.monotonic()
            if now_s - utc_s >= _UTC_INTERVAL_S:
                utc_s = now_s
                self._note_utc()
            sync = now_s - synced_s >= _SYNC_INTERVAL_S
            synced_s = now_s if sync else synced_s
            self._write(sync)
        self._note_utc()
        # The first round may only finish an earlier write, and the second may find losses.
        for _ in range(3):
            self._write(sync=True)
        if not self.failure:
            self._notes.append(self._last_note)
            self._write(sync=True)

    def _note_utc(self) -> None:
        self._utc.add(host_and_unix_ns())

    def _write(self, sync: bool) -> None:
        if not self._unwritten:
            self._unwritten = self._encode_queued()
        try:
            while self._unwritten:
                count = self._file.write(self._unwritten) or 0
                self._unwritten = self._unwritten[count:]
                self.bytes_written += count
            if sync:
                os.fsync(self._file.fileno())
                self.vanished = not is_in_place(self._file, self.folder)
                self.syncs, self.failure = self.syncs + 1, None
        except OSError as error:
            if not self.failure:
                self.log("warning", f"The journal could not be written: {error.strerror}.")
            self.failure = f"Cannot write the journal in {self.folder}: {error.strerror}."

    def _encode_queued(self) -> bytes:
        # Rows are taken before notes, so that a table's declaration is never behind its rows.
        rows = []
        for channel, table in enumerate(self._tables[:], start=1):
            rows += [journal.encode_rows(channel, block) for block in table.take()]
            if dropped := table.take_dropped():
                self.loss(table.name, dropped, "the journal fell behind, or could not hold them")
        notes = [self._notes.popleft() for _ in range(len(self._notes))]
        return b"".join(notes + rows)


class NullRecorder(Recorder):
    """For a preview: takes everything and keeps nothing."""

    stores = False

    def __init__(self) -> None:
        self.bytes_written, self.syncs, self.failure, self.vanished = 0, 0, None, False
        self._notes = deque(maxlen=0)
        self._losses, self._log = self.table("losses", schema.LOSSES), self.table("log", schema.LOG)

    def table(self, name: str, dtype: np.dtype[np.void], *, rows_per_block: int = 1) -> Table:
        return _NullTable(name, dtype, rows_per_block)

    def close(self) -> None:
        pass

    def discard(self) -> None:
        pass


class _NullTable(Table):
    def add(self, rows: tuple[Any, ...] | Rows) -> None:
        pass


def as_bytes(text: str) -> bytes:
    return text.encode(errors="replace")


def host_and_unix_ns() -> tuple[int, int]:
    """The monotonic and the wall clock at one moment: the tightest of a few tries."""
    tries = [(time.monotonic_ns(), time.time_ns(), time.monotonic_ns()) for _ in range(3)]
    before_ns, unix_ns, after_ns = min(tries, key=lambda each: each[2] - each[0])
    return (before_ns + after_ns) // 2, unix_ns
