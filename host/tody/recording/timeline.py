"""Adds the same three time columns to every table that has device ticks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tody.clock import OfflineFit, fit_offline
from tody.errors import TodyError
from tody.recording import schema
from tody.recording.outline import Outline
from tody.recording.schema import Rows
from tody.settings import SPACE

_TIME_COLUMNS = [("time_s", "<f8"), ("host_ns", "<i8"), ("bound_ns", "<i8")]


class Timeline:
    """`facts` says how well the two clocks agreed, for the recording's description."""

    def __init__(self, outline: Outline, clock_queries: Any) -> None:
        """The queries are a table, which is read in slices, or None."""
        self._outline = outline
        description = outline.description
        self._tick_hz = description.get("tick_hz", 10**9)
        # A run that was killed before it had an origin has no pulses either.
        self._origin_ticks = description.get("origin_ticks", np.nan if outline.damaged_bytes else 0)
        self._verdicts: dict[str, NDArray[np.int64]] = {}
        self._has_board = bool(description.get("board"))
        self._fit: OfflineFit | None = None
        self.facts: dict[str, object] = {}
        if self._has_board:
            self._fit_clock(clock_queries or np.empty(0, schema.CLOCK_QUERIES))

    def _fit_clock(self, queries: Any) -> None:
        try:
            self._fit = fit_offline(queries, self._tick_hz)
        except TodyError as error:
            self.facts = {"fault": str(error)}
            return
        self.facts = {"rejected_queries": self._fit.rejected, "breaks": self._fit.breaks}
        ticks = [queries[row]["device_ticks"] for row in (0, -1)]
        host_span_s = float(np.ptp(self._fit.to_host(ticks)[0])) / 1e9
        if host_span_s > 0:
            ratio = float(np.ptp(ticks)) / self._tick_hz / host_span_s
            self.facts["rate_error_ppm"] = (ratio - 1) * 1e6

    def stamped(self, table: str, rows: Rows) -> Rows:
        names = rows.dtype.names or ()
        if "device_ticks" not in names:
            return rows
        result = np.empty(len(rows), rows.dtype.descr + _TIME_COLUMNS)
        result[list(names)] = rows
        ticks = rows["device_ticks"]
        result["time_s"] = (ticks - self._origin_ticks) / self._tick_hz
        if self._fit:
            result["host_ns"], result["bound_ns"] = self._fit.to_host(ticks)
        elif self._has_board:
            result["host_ns"], result["bound_ns"] = schema.UNKNOWN, schema.NO_BOUND_NS
        else:
            result["host_ns"], result["bound_ns"] = ticks, 0
        if "exposure_bound_ns" in names and len(rows):
            self._apply_later_verdicts(table, result)
            result["bound_ns"] += result["exposure_bound_ns"]
        return result

    def _apply_later_verdicts(self, table: str, rows: Rows) -> None:
        group, name, *_ = *table.split("/"), ""
        everywhere = np.ones(len(rows), bool)
        if table in ("actions", "zone_events"):
            for source in np.unique(rows["source"]).tolist():
                self._judge(rows, rows["source"] == source, source.decode())
        elif table in ("tracks3d", "pulses3d"):
            self._judge(rows, everywhere, SPACE)
        elif group == "cameras":
            self._judge(rows, everywhere, name)
        else:
            facts = self._outline.description.get(group, {}).get(name, {})
            self._judge(rows, everywhere, facts.get("camera"))

    def _judge(self, rows: Rows, chosen: NDArray[np.bool_], camera: str) -> None:
        facts = self._outline.description.get("cameras", {}).get(camera, {})
        by_software, verdicts = facts.get("software_trigger"), self._verdicts_of(camera)
        pulses = rows["pulse"]
        near = (verdicts[:, 0] <= pulses.max()) & (verdicts[:, 1] > pulses.min())
        for first, end, certain in verdicts[near].tolist():
            changed = chosen & (pulses >= first) & (pulses < end) & (rows["certain"] != certain)
            rows["certain"][changed] = certain
            if not certain:
                rows["exposure_bound_ns"][changed] = schema.NO_BOUND_NS
            elif not by_software:
                rows["exposure_bound_ns"][changed] = 0

    def _verdicts_of(self, camera: str) -> NDArray[np.int64]:
        if camera not in self._verdicts:
            later = self._outline.later_verdicts
            verdicts = later.get(camera, [])
            if camera == SPACE:
                # Live 3D used only frames that seemed certain, so any camera's doubt spoils it.
                cameras = self._outline.description.get("tracking3d", {}).get("cameras", later)
                verdicts = [each for name in cameras for each in later.get(name, ()) if not each[2]]
            self._verdicts[camera] = np.array(verdicts, np.int64).reshape(-1, 3)
        return self._verdicts[camera]
