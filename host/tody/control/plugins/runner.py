"""Runs one plugin on a thread of its own, with a second thread watching it."""

import ctypes
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tody.control.commands import Decisions
from tody.control.controller import CameraView
from tody.control.plugins import loading
from tody.control.plugins.api import Drawing, Plugin, PluginInput
from tody.control.plugins.frame import PluginFrame, checked_drawing
from tody.control.plugins.grants import Grants
from tody.control.references import resolve
from tody.control.settings import ClosedLoopSettings
from tody.errors import TodyError
from tody.settings import Settings

WATCH_PERIOD_S = 0.01
# For one frame, so that a runaway loop does not flood the disk.
MAX_ROWS = 10_000
# A plugin that drives outputs wants only the newest frame; one that records wants them all.
DRIVING_BACKLOG = 1
RECORDING_BACKLOG = 16
# For the frames that still wait at the end of a run, and again for the plugin's own close().
CLOSE_TIMEOUT_S = 5.0


class PluginHost(Protocol):
    """What the rig does for a plugin. It is called from the plugin's threads."""

    def apply(self, frame: PluginInput, decisions: Decisions) -> None: ...

    def write_rows(self, plugin: str, frame: PluginInput, rows: NDArray[np.void]) -> None: ...

    def report_fault(self, plugin: str, message: str) -> None: ...


class PluginRunner:
    """Loads a plugin, feeds it without blocking, and stops it for good at its first fault."""

    def __init__(
        self,
        name: str,
        settings: ClosedLoopSettings,
        cameras: Mapping[str, CameraView],
        host: PluginHost,
        *,
        dac_max: int = 4095,
        folder: Path = Path(),
        clock_ns: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        self._settings = own = settings.plugins[name]
        self._class = loading.load_class(name, own)
        self._file = loading.source_file(self._class)
        self.name = name
        self.camera = resolve(own.camera, cameras, "camera", f"plugins.{name}.camera")
        self._folder = folder
        self.parameters = self.check_parameters(own.parameters)
        self.row_dtype = loading.row_dtype(name, self._class)
        self.drawing = Drawing()
        self.fault: str | None = None
        self.processed = 0
        self._submitted = 0
        self._host = host
        self._clock_ns = clock_ns
        period_s = cameras[self.camera].frame_period_s
        self._grants = Grants(name, settings, period_s, dac_max, host.apply, clock_ns)
        backlog = DRIVING_BACKLOG if own.outputs or own.dacs else RECORDING_BACKLOG
        self._waiting: deque[PluginInput] = deque(maxlen=backlog)
        self._changed = threading.Condition()
        self._failing = threading.Lock()
        self._closing = False
        self._closed = threading.Event()
        self._ready = threading.Event()
        self._done = threading.Event()
        self._in_frame = False
        # What the plugin is doing, and the time by which it must be done.
        self._task: tuple[str, int] | None = None
        self._worker = threading.Thread(target=self._work, name=f"plugin {name}", daemon=True)
        self._watchdog = threading.Thread(target=self._watch, name=f"watch {name}", daemon=True)

    @property
    def skipped(self) -> int:
        """Frames that the plugin never finished and never will."""
        with self._changed:
            pending = 0 if self.fault else len(self._waiting) + self._in_frame
            return self._submitted - self.processed - pending

    def check_parameters(self, values: dict[str, Any]) -> Settings:
        return loading.checked_parameters(self.name, self._class, values, self._folder)

    def reconfigure(self, settings: ClosedLoopSettings, parameters: Settings) -> None:
        """Take what can change during a run. The plugin gets the parameters with its next frame."""
        self._grants.max_age_s = settings.control.max_frame_age_s
        self.parameters = parameters

    def start(self) -> None:
        """Run the plugin's `start`, and raise TodyError if it fails."""
        self._worker.start()
        self._watchdog.start()
        self._ready.wait()
        if self.fault:
            self._closed.set()
            raise TodyError(f"plugins.{self.name}: cannot start it: {self.fault}")

    def submit(self, frame: PluginInput) -> None:
        """Hand over a frame. If the plugin is behind, the oldest waiting one is skipped."""
        with self._changed:
            self._submitted += 1
            if not (self.fault or self._closing):
                self._waiting.append(frame)
                self._changed.notify()

    def release_all(self, cause: str) -> None:
        """Make the plugin's outputs safe. It may drive them again."""
        self._grants.make_safe(cause)

    def close(self) -> None:
        """Make its outputs safe and let it finish, but wait for no plugin that hangs."""
        self._grants.make_safe(f"plugin {self.name}: closed", revoke=True)
        with self._changed:
            self._closing = True
            self._changed.notify()
        if self._watchdog.is_alive():
            if not self._done.wait(CLOSE_TIMEOUT_S):
                with self._changed:
                    self._waiting.clear()
                if not self._done.wait(CLOSE_TIMEOUT_S):
                    self._stop_hung("did not finish at the end of the run")
            self._closed.set()
            self._watchdog.join()

    def _work(self) -> None:
        try:
            self._run_plugin()
        finally:
            self._done.set()

    def _run_plugin(self) -> None:
        plugin = None
        try:
            self._begin("start() took longer than start_timeout_s", self._settings.start_timeout_s)
            starting = self._class()
            starting.parameters = self.parameters
            starting.start()
            plugin, self._task = starting, None
            self._ready.set()
            while not self.fault and (frame := self._next_frame()):
                self._process(plugin, frame)
        except BaseException as error:
            self._fail(loading.describe(error, self._file))
        self._task = None
        try:
            if plugin is not None:
                plugin.close()
        except BaseException as error:
            self._fail(loading.describe(error, self._file))

    def _next_frame(self) -> PluginInput | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing or self.fault)
            self._in_frame = bool(self._waiting) and not self.fault
            return self._waiting.popleft() if self._in_frame else None

    def _process(self, plugin: Plugin, source: PluginInput) -> None:
        plugin.parameters = self.parameters
        self._grants.begin(source)
        rows: list[NDArray[np.void]] = []
        is_open = True

        def add_row(row: NDArray[np.void]) -> None:
            if not is_open:
                raise ValueError("record() was called on a frame after process_frame had returned")
            if len(rows) >= MAX_ROWS:
                raise ValueError(f"more than {MAX_ROWS} rows for one frame")
            rows.append(row)

        frame = PluginFrame(source, self._grants, self.row_dtype, add_row, self._check_in_time)
        self._begin(f"pulse {source.pulse} took longer than timeout_s", self._settings.timeout_s)
        returned = plugin.process_frame(frame)
        is_open = False
        self._check_in_time()
        self._task = None
        drawing = checked_drawing(returned)
        with self._failing:
            if self.fault:
                return
            if rows:
                self._host.write_rows(self.name, source, np.concatenate(rows))
            self.drawing = drawing
            with self._changed:
                self.processed += 1
                self._in_frame = False

    def _begin(self, complaint: str, limit_s: float) -> None:
        self._task = (f"{complaint}, {limit_s:g} s", self._clock_ns() + round(limit_s * 1e9))

    def _overrun(self) -> str | None:
        now_ns, task = self._clock_ns(), self._task
        return task[0] if task and now_ns > task[1] else None

    def _check_in_time(self) -> None:
        """Code that keeps the interpreter's lock keeps the watchdog from seeing its overrun."""
        if overrun := self._overrun():
            self._fail(f"{overrun} ({self._position()})")

    def _watch(self) -> None:
        while not self._closed.wait(WATCH_PERIOD_S):
            if overrun := self._overrun():
                self._stop_hung(overrun)
                return
            self._grants.expire(busy=self._in_frame)

    def _stop_hung(self, complaint: str) -> None:
        self._fail(f"{complaint} ({self._position()})")
        # Left running, an endless Python loop would slow the rig for the rest of the run. Under
        # this lock a thread with a task is in the plugin's code, and holds nothing of the rig's.
        with self._failing:
            if self._task:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(self._worker.ident or 0), ctypes.py_object(SystemExit)
                )
        self._done.set()

    def _position(self) -> str:
        running = sys._current_frames().get(self._worker.ident or 0)
        stack = traceback.extract_stack(running) if running else []
        return loading.locate(stack, self._file)

    def _fail(self, message: str) -> None:
        if self.fault:
            return
        with self._failing:
            if self.fault:
                return
            try:
                self._grants.make_safe(f"plugin {self.name}: failed", revoke=True)
            finally:
                with self._changed:
                    self.fault, self.drawing = message, Drawing()
                    self._waiting.clear()
                if self._ready.is_set():
                    self._host.report_fault(self.name, message)
                self._ready.set()
