"""Writes one journal from the daemon's and the nodes', as if all cameras had been local."""

import os
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from tody.cluster.messages import Holdings
from tody.recording import journal, schema
from tody.recording.journal import Note, TableRows, read_journal
from tody.recording.outline import Outline
from tody.recording.recorder import as_bytes
from tody.recording.schema import Rows

NODE_DOWN = "its node was not recording"
# The tables that the daemon also filled, with whatever reached it live.
_LIVE_TABLES = ("frames", "detections")
_NO_LIMIT = 2**62
_PIECE_ROWS = 1 << 14


class Fetched(NamedTuple):
    holdings: Holdings
    journals: list[Path]
    """In the order in which they were written."""


def merge(
    own: Path, outline: Outline, nodes: Mapping[str, Fetched], facts: dict[str, Any], scratch: Path
) -> Path:
    """The new journal, in `scratch`. A node's rows take the place of those that it sent live."""
    merged = scratch / "merged"
    with merged.open("wb") as file:
        _Merger(file, outline, nodes).write(own, facts, scratch)
        file.flush()
        os.fsync(file.fileno())
    return merged


class _Merger:
    def __init__(self, file: BinaryIO, outline: Outline, nodes: Mapping[str, Fetched]) -> None:
        self._file, self._outline, self._nodes = file, outline, nodes
        self._channels: dict[str, int] = {}
        cameras = outline.description["cameras"].items()
        self._cameras = {name: each for name, each in cameras if each.get("node") in nodes}
        self._movies: dict[str, dict[str, Any]] = defaultdict(dict)
        self._fated = {name: outline.fated_pulses[name] for name in self._cameras}
        self._damaged_bytes = outline.description.get("damaged_journal_bytes", 0)
        self._damaged_bytes += outline.damaged_bytes
        self._journalled: dict[str, bytearray] = defaultdict(bytearray)
        """For each live table, a byte for each pulse: whether the node's journal has rows of it."""
        self._logged: set[bytes] = set()

    def write(self, own: Path, facts: dict[str, Any], scratch: Path) -> None:
        self._file.write(journal.SIGNATURE)
        self._survey()
        spare = self._copy_own(own, scratch)
        for name, camera in self._cameras.items():
            # It comes first, so that every reason which the node gave takes its place.
            count = self._outline.pulses if camera["triggered"] else self._fated[name]
            verdict = (0, count, schema.Verdict.NOT_STORED, as_bytes(NODE_DOWN))
            self._put(f"cameras/{name}/verdicts", np.array([verdict], schema.VERDICTS))
        for node, (table, rows) in self._node_rows():
            rows = self._kept(node, table, rows)
            if len(rows) and table in spare:
                before = bisect_left(spare[table]["pulse"], rows["pulse"][-1])
                self._put_interleaved(table, rows, spare[table][:before])
                spare[table] = spare[table][before:]
            else:
                self._put(table, rows)
        for table, rows in spare.items():
            self._put_interleaved(table, rows[:0], rows)
        facts = facts | {
            "cameras": {name: {"movie": movie} for name, movie in self._movies.items()},
            "damaged_journal_bytes": self._damaged_bytes,
        }
        if self._outline.description.get("trigger"):
            facts["trigger"] = {"pulses": self._outline.pulses}
        self._file.write(journal.encode_note("description", facts))

    def _survey(self) -> None:
        for holdings, journals in self._nodes.values():
            for outline in map(Outline, journals):
                self._damaged_bytes += outline.damaged_bytes
                for name in self._cameras.keys() & outline.fated_pulses.keys():
                    self._fated[name] = max(self._fated[name], outline.fated_pulses[name])
                for name, camera in outline.description.get("cameras", {}).items():
                    found = {
                        file: frames
                        for file, frames in holdings.movie_frames.items()
                        if file.startswith(f"{name}.")
                    }
                    place = {"folder": holdings.folder, "frames_found": found}
                    # What the first journal says stands, above all the movie's first pulse.
                    self._movies[name] = camera["movie"] | self._movies[name] | place
        for _, (table, rows) in self._node_rows():
            if len(rows) and self._is_live(table):
                marks = self._journalled[table]
                marks += bytes(max(0, int(rows["pulse"].max()) + 1 - len(marks)))
                np.frombuffer(marks, np.uint8)[rows["pulse"]] = 1

    def _copy_own(self, own: Path, scratch: Path) -> dict[str, Rows]:
        """Returns the live rows that no node has, because it died or its disk was full.

        These may be a whole night's, so they stay on the disk.
        """
        spare: dict[str, tuple[Path, np.dtype[np.void]]] = {}
        for record in read_journal(own):
            if isinstance(record, Note):
                self._file.write(journal.encode_note(*record))
            elif isinstance(record, TableRows):
                table, rows = record
                if table == "log":
                    self._logged.update(rows["message"].tolist())
                if len(rows) and self._is_live(table):
                    marks = np.frombuffer(self._journalled[table] or b"\0", np.uint8)
                    pulses = rows["pulse"]
                    had = (pulses < len(marks)) & (marks.take(pulses, mode="clip") == 1)
                    if len(rows := self._kept("", table, rows[~had])):
                        path = scratch / f"spare-{table.replace('/', '.')}"
                        with path.open("ab" if table in spare else "wb") as file:
                            file.write(rows.tobytes())
                        spare[table] = path, rows.dtype
                else:
                    self._put(table, rows)
        return {table: np.memmap(path, dtype, "r") for table, (path, dtype) in spare.items()}

    def _node_rows(self) -> Iterator[tuple[str, TableRows]]:
        for node, fetched in self._nodes.items():
            for path in fetched.journals:
                for record in read_journal(path):
                    # The node's own wall clock is of no concern.
                    if isinstance(record, TableRows) and record.table != "utc":
                        yield node, record

    def _kept(self, node: str, table: str, rows: Rows) -> Rows:
        match table.split("/"):
            case ["log"]:
                rows = np.array(rows)
                rows["message"] = [as_bytes(f"Node {node}: ") + each for each in rows["message"]]
                return rows.compress([each not in self._logged for each in rows["message"]])
            case ["cameras", name, "stored"]:
                movie = self._movies[name]
                held = np.ones(len(rows), bool)
                for part in np.unique(rows["movie_part"]).tolist():
                    file = schema.movie_file_name(name, movie["format"], part)
                    frames = movie["frames_found"].get(file, _NO_LIMIT)
                    held &= (rows["movie_part"] != part) | (rows["movie_frame"] < frames)
                return rows[held]
            case ["cameras", name, _] if self._cameras[name]["triggered"]:
                # A node that was cut off knew nothing of the end of the train.
                column = "pulse" if "pulse" in (rows.dtype.names or ()) else "first_pulse"
                rows = rows[rows[column] < self._outline.pulses]
        return rows

    def _is_live(self, table: str) -> bool:
        group, name, leaf, *_ = *table.split("/"), "", ""
        return group == "cameras" and name in self._cameras and leaf in _LIVE_TABLES

    def _put_interleaved(self, table: str, rows: Rows, spare: Rows) -> None:
        """Both are in the order of their pulses."""
        for start in range(0, len(spare), _PIECE_ROWS):
            piece = spare[start : start + _PIECE_ROWS]
            earlier = np.searchsorted(rows["pulse"], piece["pulse"][-1])
            mixed, rows = np.concatenate([rows[:earlier], piece]), rows[earlier:]
            self._put(table, mixed[np.argsort(mixed["pulse"], kind="stable")])
        self._put(table, rows)

    def _put(self, table: str, rows: Rows) -> None:
        if table not in self._channels:
            self._channels[table] = len(self._channels) + 1
            self._file.write(journal.encode_declaration(self._channels[table], table, rows.dtype))
        self._file.write(journal.encode_rows(self._channels[table], rows))
