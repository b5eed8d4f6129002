"""A rig's rows, made in simulated time and written through the real Recorder."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tests.waiting import wait_until
from tody.formats.movies.files import create_movie
from tody.recording import schema
from tody.recording.recorder import Recorder

TICK_HZ = 16_000_000
ORIGIN_TICKS = 2**32 - TICK_HZ
UNIX_MINUS_HOST_NS = 1_700_000_000 * 10**9
SIDE_PX = 8
LOST_EVERY = 10_007
"""One pulse in so many gets no frame, and the frame after it is uncertain for a while."""

_BOOT_HOST_NS = 40 * 86_400 * 10**9
_STEP_S = 6000


def true_host_ns(ticks):
    """A resonator that is 0.4% slow, and follows the day's warmth and an air conditioner."""
    board_s = np.asarray(ticks) / TICK_HZ
    wander_s = sum(
        ppm * 1e-6 * period_s / (2 * np.pi) * np.sin(2 * np.pi * board_s / period_s)
        for ppm, period_s in ((100, 86_400), (20, 1200))
    )
    return _BOOT_HOST_NS + np.rint((board_s * 1.004 + wander_s) * 1e9).astype(np.int64)


class _Recorder(Recorder):
    def _note_utc(self):
        """This computer's clocks are not the simulated ones."""


@dataclass
class LongRun:
    """By default a tracked animal at 100 fps, two analog inputs and a stimulus each second."""

    duration_s: int
    frame_rate_hz: Fraction = Fraction(100)
    scan_rate_hz: int = 500
    every_nth_scan: int = 1
    query_rate_hz: Fraction = Fraction(10)
    every_nth_stored: int = 10
    record_s: float = 0.1
    """The rows of this long share a record of the journal."""
    wall_steps: tuple[tuple[int, int], ...] = ()
    """When the wall clock is set, and by how many seconds."""

    @property
    def pulses(self):
        return int(self.duration_s * self.frame_rate_hz)

    def ticks_of(self, numbers, rate_hz):
        period = TICK_HZ / Fraction(rate_hz)
        return ORIGIN_TICKS + numbers * period.numerator // period.denominator

    def record(self, folder):
        """Leaves the journal unsealed."""
        self._random, self._tables = np.random.default_rng(0), {}
        self._recorder = _Recorder(folder, self._description())
        with create_movie(folder / "top.fmf", SIDE_PX, SIDE_PX, "MONO8") as self._movie:
            step_s = max(1, int(_STEP_S * self.record_s))
            for start_s in range(0, self.duration_s, step_s):
                self._span_s = start_s, min(start_s + step_s, self.duration_s)
                self._add_board()
                self._add_frames()
                wait_until(lambda: not any(table._queue for table in self._tables.values()))
        self._recorder.describe(trigger={"pulses": self.pulses}, ending="complete")
        self._recorder.close()
        return folder

    def _description(self):
        camera = {"width": SIDE_PX, "height": SIDE_PX, "triggered": True, "software_trigger": False}
        movie = {"format": "fmf", "every_nth": self.every_nth_stored, "first_pulse": 0}
        period = (TICK_HZ / self.frame_rate_hz).as_integer_ratio()
        return {
            "started": "2023-12-24T22:13:20+00:00",
            "unix_minus_host_ns": UNIX_MINUS_HOST_NS,
            "tick_hz": TICK_HZ,
            "origin_ticks": ORIGIN_TICKS,
            "board": {"board": "virtual", "analog_max": 1023},
            "trigger": {"start_ticks": ORIGIN_TICKS, "period_ticks": period},
            "cameras": {"top": {**camera, "movie": movie}},
            "objects": {"animal": {"camera": "top", "unit": "px"}},
            "outputs": {"laser": {"channel": 0}},
            "analog": {"channels": [0, 1], "rate_hz": self.scan_rate_hz, "offsets_ticks": [0, 208]},
        }

    def _numbers(self, rate_hz):
        return np.arange(*(int(each_s * rate_hz) for each_s in self._span_s))

    def _add(self, table, dtype, **columns):
        rows = np.zeros(len(next(iter(columns.values()))), dtype)
        for name, values in columns.items():
            rows[name] = values
        if table not in self._tables:
            self._tables[table] = self._recorder.table(table, dtype)
        records = (self._span_s[1] - self._span_s[0]) / self.record_s
        step = max(1, round(len(rows) / records))
        for start in range(0, len(rows), step):
            self._tables[table].add(rows[start : start + step])

    def _add_board(self):
        ticks = self.ticks_of(self._numbers(self.query_rate_hz), self.query_rate_hz)
        there_ns, back_ns = self._random.integers(50_000, 1_050_000, (2, len(ticks)))
        self._add(
            "clock_queries",
            schema.CLOCK_QUERIES,
            device_ticks=ticks,
            sent_host_ns=true_host_ns(ticks) - there_ns,
            received_host_ns=true_host_ns(ticks) + back_ns,
        )
        last = (ticks - ORIGIN_TICKS) // int(TICK_HZ / self.frame_rate_hz + 1)
        last_ticks = self.ticks_of(last, self.frame_rate_hz)
        reports = {"pulses": last + 1, "last_pulse_ticks": last_ticks, "running": 1}
        self._add("trigger_reports", schema.TRIGGER_REPORTS, **reports)

        host_ns = true_host_ns(ticks[::10])
        unix_ns = host_ns + UNIX_MINUS_HOST_NS
        for at_s, step_s in self.wall_steps:
            unix_ns += (ticks[::10] >= ORIGIN_TICKS + at_s * TICK_HZ) * step_s * 10**9
        self._tables["utc"] = self._recorder._utc
        self._add("utc", schema.UTC, host_ns=host_ns, unix_ns=unix_ns)

        kept_hz = Fraction(self.scan_rate_hz, self.every_nth_scan)
        scans = self._numbers(kept_hz) * self.every_nth_scan
        self._add(
            "analog",
            schema.analog_columns([0, 1]),
            scan=scans,
            device_ticks=self.ticks_of(scans, self.scan_rate_hz),
            ch0=self._random.integers(500, 520, len(scans)),
            ch1=scans % 1024,
        )

    def _add_frames(self):
        pulses = self._numbers(self.frame_rate_hz)
        lost = pulses[pulses % LOST_EVERY == LOST_EVERY - 1]
        self._add(
            "cameras/top/verdicts",
            schema.VERDICTS,
            first_pulse=np.c_[lost, lost + 1].ravel(),
            count=1,
            verdict=np.tile([schema.Verdict.NO_FRAME, schema.Verdict.CONFIRMED], len(lost)),
            reason="the camera's frame counter skipped it",
        )
        pulses = np.setdiff1d(pulses, lost)
        ticks = self.ticks_of(pulses, self.frame_rate_hz)
        certain = (pulses % LOST_EVERY != 0) | (pulses == 0)
        frame = {"pulse": pulses, "device_ticks": ticks, "certain": certain}
        arrival_ns = true_host_ns(ticks) + self._random.integers(3e6, 4e6, len(ticks))
        self._add("cameras/top/frames", schema.FRAMES, **frame, arrival_host_ns=arrival_ns)
        place = {"x_px": 4 + 3 * np.sin(pulses / 500), "y_px": 4 + 3 * np.cos(pulses / 700)}
        self._add("cameras/top/detections", schema.DETECTIONS, **frame, **place, area_px=9)
        self._add("objects/animal", schema.OBJECT, **frame, **place, found=1)

        causes = {name: column[::100] for name, column in frame.items()}
        action_ids, edge_ticks = causes["pulse"], causes["device_ticks"] + TICK_HZ // 200
        self._add(
            "actions",
            schema.ACTIONS,
            **causes,
            source="top",
            delay_s=np.nan,
            action_id=action_ids,
            processing_s=4e-4,
            edge_ticks=edge_ticks,
            latency_s=5e-3,
            outcome="done",
        )
        self._add(
            "output_edges",
            schema.OUTPUT_EDGES,
            device_ticks=np.c_[edge_ticks, edge_ticks + TICK_HZ // 10].ravel(),
            level=np.tile([1, 0], len(edge_ticks)),
            action_id=action_ids.repeat(2),
        )

        stored = pulses % self.every_nth_stored == 0
        unix_s = (true_host_ns(ticks[stored]) + UNIX_MINUS_HOST_NS) / 1e9
        places = self._movie.frames_written + np.arange(len(unix_s))
        image = np.zeros((SIDE_PX, SIDE_PX), np.uint8)
        for each_s in unix_s.tolist():
            self._movie.write(image, each_s)
        self._add(
            "cameras/top/stored",
            schema.STORED,
            pulse=pulses[stored],
            movie_frame=places,
            unix_s=unix_s,
            crc32=schema.UNKNOWN,
        )
