"""The health of a running rig at a glance."""

import shutil
import statistics
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from tody.rig.rig import Rig
from tody.rig.run import Run

State = Literal["starting", "preview", "recording", "sealing", "waiting", "ended"]

_RATE_WINDOW_S = 2.0
_DISK_WINDOW_S = 10.0


class BoardStatus(BaseModel, frozen=True):
    kind: str
    name: str
    simulated: bool
    connected: bool
    armed: bool
    """As confirmed by the board."""
    went_safe: str | None
    """Set if the board disarmed by itself during this run."""
    outputs_on: dict[str, bool]
    inputs_on: dict[str, bool]
    dacs: dict[str, int]
    pulses: int
    clock_bound_s: float
    rate_error_ppm: float
    dac_max: int
    analog_max: int
    link: dict[str, int]
    """Counts of what went wrong on the link."""


class CameraStatus(BaseModel, frozen=True):
    width: int
    height: int
    pixel_format: str
    triggered: bool
    node: str | None = None
    """The computer that it is on, if that is not the daemon's."""
    connected: bool
    frame_rate_hz: float | None
    frames: int
    missing: int
    uncertain: int
    unstored: int
    """Frames that were tracked, but that the movie lacks."""
    detector: dict[str, Any] | None
    """The values that the detector uses, whether given or chosen."""


class LatencyStatus(BaseModel, frozen=True):
    """Medians over the latest actions."""

    frame_to_command_s: float | None = None
    exposure_to_edge_s: float | None = None


class RecordingStatus(BaseModel, frozen=True):
    folder: str
    bytes_written: int
    """The size of its files."""
    disk_free_bytes: int
    disk_left_s: float | None
    failure: str | None


class PluginStatus(BaseModel, frozen=True):
    camera: str
    processed: int
    skipped: int
    fault: str | None


class LoggedWarning(BaseModel, frozen=True):
    number: int
    unix_s: float
    message: str


class Status(BaseModel, frozen=True):
    state: State
    run: int
    """Counts the runs. Pulses and times begin again with each."""
    unsaved: bool
    warnings: list[LoggedWarning]
    """The latest ones."""
    waiting: str | None = None
    """Why no run can begin, while the board is lost."""
    resumes_recording: bool = False
    """Whether a recording goes on when the board is back."""
    time_s: float = 0.0
    board: BoardStatus | None = None
    cameras: dict[str, CameraStatus] = {}
    latency: LatencyStatus = LatencyStatus()
    recording: RecordingStatus | None = None
    plugins: dict[str, PluginStatus] = {}


class _Rate:
    """How fast a count has grown lately, from readings at any intervals."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._readings: deque[tuple[float, float]] = deque(maxlen=256)

    def of(self, count: float) -> float | None:
        now_s = time.monotonic()
        self._readings.append((now_s, count))
        while len(self._readings) > 2 and now_s - self._readings[1][0] >= self._window_s:
            self._readings.popleft()
        then_s, earlier = self._readings[0]
        return (count - earlier) / (now_s - then_s) if now_s - then_s > 0.2 else None


class Monitor:
    """Reads one run's health when asked, so that it costs nothing while nobody looks."""

    def __init__(self, rig: Rig, run: Run) -> None:
        self._rig, self._run = rig, run
        self._frame_rates = {name: _Rate(_RATE_WINDOW_S) for name in run.cameras}
        self._disk_rate = _Rate(_DISK_WINDOW_S)
        for rate in (*self._frame_rates.values(), self._disk_rate):
            rate.of(0)

    def read(self) -> dict[str, object]:
        run = self._run
        return {
            "time_s": max(0.0, run.time_s()),
            "board": self._board(),
            "cameras": {name: self._camera(name) for name in run.cameras},
            "latency": LatencyStatus(
                frame_to_command_s=_median(run.loop.actions.recent_processing_s.copy()),
                exposure_to_edge_s=_median(run.loop.actions.recent_latency_s.copy()),
            ),
            "recording": self._recording(run.folder) if run.folder else None,
            "plugins": {
                each.name: PluginStatus.model_validate(each, from_attributes=True)
                for each in run.plugins.runners[:]
            },
        }

    def _board(self) -> BoardStatus | None:
        board, run = self._rig.board, self._run.board
        if not (board and run):
            return None
        device, pins, settings = board.device, run.pins, self._rig.config.settings
        return BoardStatus(
            kind=device.info.board,
            name=device.info.name,
            simulated=bool(board.simulated),
            connected=not board.lost,
            armed=run.armed,
            went_safe=run.went_safe,
            outputs_on={
                name: pins.get(("out", each.channel), each.safe_level) != each.safe_level
                for name, each in settings.outputs.items()
            },
            inputs_on={
                name: pins.get(("in", each.channel)) == each.active_level
                for name, each in settings.inputs.items()
            },
            dacs={
                name: pins.get(("dac", each.channel), each.safe_value)
                for name, each in settings.dacs.items()
            },
            pulses=run.progress.pulses if run.progress else 0,
            clock_bound_s=device.clock.bound_ns / 1e9,
            rate_error_ppm=device.clock.rate_error_ppm,
            dac_max=device.info.dac_max,
            analog_max=device.info.analog_max,
            link=asdict(device.link_counters)
            | {"clock_breaks": device.clock.breaks, "rejected_queries": device.clock.rejected},
        )

    def _camera(self, name: str) -> CameraStatus:
        counts, facts = self._run.cameras[name].counts(), self._rig.cameras[name].describe()
        rate_hz = self._frame_rates[name].of(counts.frames)
        return CameraStatus.model_validate(facts | asdict(counts) | {"frame_rate_hz": rate_hz})

    def _recording(self, folder: Path) -> RecordingStatus:
        written = free = 0
        with suppress(OSError):
            free = shutil.disk_usage(folder).free
            written = sum(path.stat().st_size for path in folder.iterdir())
        rate = self._disk_rate.of(written)
        return RecordingStatus(
            folder=str(folder),
            bytes_written=written,
            disk_free_bytes=free,
            disk_left_s=free / rate if rate and rate > 0 else None,
            failure=self._run.recorder.failure,
        )


def _median(values: Iterable[float]) -> float | None:
    return statistics.median(known) if (known := list(values)) else None
