"""Turns a journal into data.h5. The journal is removed only once the file is safe on the disk."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from tody.errors import TodyError
from tody.recording import schema
from tody.recording.data_reader import DataReader
from tody.recording.data_writer import DataWriter, writing_data
from tody.recording.folder import sync_to_disk, try_lock
from tody.recording.journal import TableRows, read_journal
from tody.recording.ledger import WINDOW, build_ledger
from tody.recording.outline import Outline, is_triggered, schedule_of
from tody.recording.schema import Rows
from tody.recording.stored_frames import count_intact_frames
from tody.recording.timeline import Timeline

Progress = Callable[[float, float | None], None]

_BATCH_BYTES = 1 << 19


def seal(folder: Path, progress: Progress | None = None) -> bool:
    """Seal the recording, and tell whether there was anything to do. A crash here loses nothing."""
    journal, data = folder / schema.JOURNAL_FILE, folder / schema.DATA_FILE
    if not journal.exists():
        return False
    with io.FileIO(journal) as held:
        if not try_lock(held):
            raise TodyError(f"{folder} is still being written. Wait for it, or stop its daemon.")
        if not journal.exists():
            return False
        draft = folder / f"{schema.DATA_FILE}.part"
        try:
            description = write_data_file(journal, draft, progress)
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            _read_back(draft)
            _keep_what_holds_more(data, description["rows"])
            draft.replace(data)
        except OSError as error:
            raise TodyError(
                f"Cannot seal {folder}: {error.strerror or 'it cannot be written to'}. Nothing is "
                "lost: make room, or copy the folder to another disk, and run `tody recover` on it."
            ) from error
        finally:
            with suppress(OSError):
                draft.unlink()
        sync_to_disk(folder)
        if description.get("incomplete"):
            journal.replace(folder / schema.KEPT_JOURNAL_FILE)
        elif description["damaged_journal_bytes"]:
            journal.replace(folder / f"{schema.JOURNAL_FILE}.damaged")
        else:
            journal.unlink()
    return True


def _read_back(path: Path) -> None:
    """HDF5 can meet a full disk while closing, and not say so."""
    try:
        with closing(DataReader(path)) as data:
            for name in data.row_counts:
                for _ in data.pieces(name):
                    pass
    except TodyError as error:
        raise OSError(None, "the disk did not keep the data") from error


def _keep_what_holds_more(data: Path, row_counts: dict[str, int]) -> None:
    """A folder that was copied during its run, and again after it, has both files."""
    try:
        with closing(DataReader(data)) as sealed:
            has_more = any(rows > row_counts.get(n, 0) for n, rows in sealed.row_counts.items())
    except TodyError:
        return
    if has_more and not sealed.description.get("incomplete"):
        raise TodyError(
            f"{data} holds more than the {schema.JOURNAL_FILE} beside it, which must be an "
            "earlier copy. The recording is sealed already: move that journal away."
        )


def write_data_file(
    journal: Path, target: Path, progress: Progress | None = None
) -> dict[str, Any]:
    """Write the journal's content to `target`, and return its description."""
    with writing_data(target) as data:
        outline = Outline(journal, lambda rows: data.append("clock_queries", rows))
        description = outline.description
        if "format_version" not in description and outline.damaged_bytes:
            raise TodyError(
                f"The beginning of {journal} is damaged, and without it the rest has no meaning. "
                "Restore it from a copy."
            )
        timeline = Timeline(outline, data.tables.get("clock_queries"))
        description |= {
            "format_version": schema.FORMAT_VERSION,
            "pulses": outline.pulses,
            "clock": timeline.facts,
            "recovered": description.get("recovered", "ending" not in description),
            "ending": description.get("ending", "cut short"),
            "damaged_journal_bytes": outline.damaged_bytes
            + description.get("damaged_journal_bytes", 0),
        }
        for name, rows in _journal_rows(journal, outline, progress):
            data.append(name, timeline.stamped(name, rows))
        for rows in _pulses(outline):
            data.append("pulses", timeline.stamped("pulses", rows))
        for camera in filter(schema.is_table_name, description.get("cameras", ())):
            for rows in _ledger(camera, outline, data, journal.parent):
                data.append(f"cameras/{camera}/ledger", rows)
        data.append("configuration", _configuration(outline.configurations))
        data.finish(description)
    return description


def _journal_rows(
    journal: Path, outline: Outline, progress: Progress | None
) -> Iterator[TableRows]:
    """In batches, and only as far as the outline goes: the journal may still be growing."""
    batches: dict[str, tuple[np.dtype[np.void], bytearray]] = {}
    done = 0
    for record in read_journal(journal, outline.size_bytes):
        if not isinstance(record, TableRows) or record.table == "clock_queries":
            continue
        name, rows = record
        if name not in batches:
            batches[name] = rows.dtype, bytearray()
        batch = batches[name][1]
        batch += rows.tobytes()
        if len(batch) >= _BATCH_BYTES:
            yield TableRows(name, np.frombuffer(batch, batches.pop(name)[0]))
            done += len(batch)
            if progress:
                progress(done, outline.size_bytes)
    for name, (dtype, batch) in batches.items():
        yield TableRows(name, np.frombuffer(batch, dtype))


def _pulses(outline: Outline) -> Iterator[Rows]:
    yield np.empty(0, schema.PULSES)
    if schedule := schedule_of(outline.description):
        for first in range(0, outline.pulses, WINDOW):
            rows = np.empty(min(WINDOW, outline.pulses - first), schema.PULSES)
            rows["pulse"] = np.arange(first, first + len(rows))
            rows["device_ticks"] = schedule.ticks_of_many(rows["pulse"])
            yield rows


def _ledger(camera: str, outline: Outline, data: DataWriter, folder: Path) -> Iterator[Rows]:
    cameras, crashed = outline.description["cameras"], outline.description["recovered"]
    movie = cameras[camera].get("movie") or {}
    stored, last_part = data.tables.get(f"cameras/{camera}/stored", ()), None
    # Earlier parts were closed and on the disk. A node has looked at its own movies.
    if crashed and len(stored) and "format" in movie and not cameras[camera].get("node"):
        rows = stored[-WINDOW:]
        part = int(rows["movie_part"][-1])
        name = schema.movie_file_name(camera, movie["format"], part)
        # After a crash the movie may only have been moved. Tables that were rescued have none.
        if outline.description["ending"] != "cut short" or os.access(folder / name, os.R_OK):
            last_part = part, count_intact_frames(folder / name, rows[rows["movie_part"] == part])
            movie["frames_found"] = {name: last_part[1]}
    return build_ledger(
        lambda name: data.tables.get(f"cameras/{camera}/{name}"),
        outline.pulses if is_triggered(cameras, camera) else outline.fated_pulses[camera],
        movie,
        schema.CUT_SHORT if crashed else schema.ROWS_LOST,
        last_part,
    )


def _configuration(notes: Iterable[dict[str, Any]]) -> Rows:
    rows = [(each["host_ns"], each["what"].encode(), each["text"].encode()) for each in notes]
    longest = max((len(text) for *_, text in rows), default=0) + 1
    return np.array(rows, [("host_ns", "<i8"), ("what", "S96"), ("text", f"S{longest}")])
