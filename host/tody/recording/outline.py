"""A first reading of a journal: all that must be known before its rows can be given times."""

from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from tody.protocol.schedule import PulseSchedule
from tody.recording import schema
from tody.recording.journal import Damage, Note, read_journal
from tody.recording.schema import Rows, Verdict

_QUERY_BATCH_BYTES = 1 << 19


class Outline:
    def __init__(
        self, journal: Path, take_queries: Callable[[Rows], None] = lambda rows: None
    ) -> None:
        """`take_queries` gets the clock queries, in batches."""
        self.size_bytes = journal.stat().st_size
        self.description: dict[str, Any] = {}
        self.configurations: list[dict[str, Any]] = []
        self.damage: list[Damage] = []
        self.fated_pulses: dict[str, int] = defaultdict(int)
        """For each camera, one more than the last pulse of which anything is known."""
        self.later_verdicts: dict[str, list[tuple[int, int, bool]]] = defaultdict(list)
        """For each camera, in order: first pulse, end, and whether these frames are certain."""
        self._reported_pulses = 0
        self._seen_pulses: dict[str, int] = defaultdict(int)
        queries = bytearray()
        for record in read_journal(journal, self.size_bytes):
            if isinstance(record, Damage):
                self.damage.append(record)
            elif isinstance(record, Note):
                self._take_note(record)
                schema.check_version(self.description.get("format_version", 0), journal)
            elif record.table == "clock_queries":
                queries += record.rows.tobytes()
                if not len(record.rows) or len(queries) >= _QUERY_BATCH_BYTES:
                    take_queries(np.frombuffer(queries, schema.CLOCK_QUERIES))
                    queries = bytearray()
            elif len(record.rows):
                self._take_rows(record.table, record.rows)
        if queries:
            take_queries(np.frombuffer(queries, schema.CLOCK_QUERIES))

    @property
    def damaged_bytes(self) -> int:
        """Not counting the end, at which every crash leaves some."""
        return sum(each.length_bytes for each in self.damage if not each.at_end)

    @property
    def pulses(self) -> int:
        """The board's own final count or, without one, the pulses known to have been made."""
        trigger = self.description.get("trigger") or {}
        if trigger.get("pulses") is not None:
            return int(trigger["pulses"])
        cameras = self.description.get("cameras", {})
        seen = [count for name, count in self._seen_pulses.items() if is_triggered(cameras, name)]
        return max([self._reported_pulses, *seen]) if trigger else 0

    def _take_note(self, note: Note) -> None:
        if note.kind == "description":
            _merge(self.description, note.content)
        elif note.kind == "configuration":
            self.configurations.append(note.content)

    def _take_rows(self, table: str, rows: Rows) -> None:
        match table.split("/"):
            case ["trigger_reports"]:
                self._reported_pulses = max(self._reported_pulses, int(rows["pulses"].max()))
            case ["cameras", camera, "frames" | "stored"]:
                end = int(rows["pulse"].max()) + 1
                self._seen_pulses[camera] = max(self._seen_pulses[camera], end)
                self._reach(camera, end)
            case ["cameras", camera, "verdicts"]:
                self._reach(camera, (rows["first_pulse"] + rows["count"]).max())
                self.later_verdicts[camera] += [
                    (first, first + count, verdict == Verdict.CONFIRMED)
                    for first, count, verdict, _ in rows.tolist()
                    if verdict in (Verdict.CONFIRMED, Verdict.DOUBTED)
                ]

    def _reach(self, camera: str, pulses: int) -> None:
        self.fated_pulses[camera] = max(self.fated_pulses[camera], int(pulses))


def is_triggered(cameras: dict[str, Any], name: str) -> bool:
    return bool(cameras.get(name, {}).get("triggered"))


def schedule_of(description: dict[str, Any]) -> PulseSchedule | None:
    if "start_ticks" not in (trigger := description.get("trigger") or {}):
        return None
    return PulseSchedule(trigger["start_ticks"], Fraction(*trigger["period_ticks"]), None)


def _merge(into: dict[str, Any], facts: dict[str, Any]) -> None:
    for key, value in facts.items():
        if isinstance(value, dict) and isinstance(into.get(key), dict):
            _merge(into[key], value)
        else:
            into[key] = value
