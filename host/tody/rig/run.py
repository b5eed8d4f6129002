"""One run of an open rig, from a new recording to outputs safe and the journal closed."""

import gc
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tody.control import Controller
from tody.device import Event
from tody.recording.recorder import NullRecorder, Recorder
from tody.rig.board import RigBoard
from tody.rig.board_run import BoardRun
from tody.rig.closed_loop import ClosedLoop
from tody.rig.config import RigConfig
from tody.rig.follower import Follower, ObjectListener
from tody.rig.plugin_host import Plugins
from tody.rig.sighting import CameraRun, CameraSource, RunContext, Sighting
from tody.rig.space.live import PoseListener, Space
from tody.rig.space.setup import SpaceSetup
from tody.rig.timebase import HostClock, Timebase

_TICK_S = 0.02
# Stimuli that cannot be recorded are worse than none, so the run ends if the journal stays stuck.
_JOURNAL_FAILING_S = 10.0
_JOURNAL_SLOW_S = 10.0
_JOURNAL_STALLED_S = 60.0
# How long a complete run stays armed for the frames that are still on their way.
_LAST_FRAMES_S = 2.0
# Python's 5 ms would let any other thread hold up a frame for that long.
_THREAD_SWITCH_S = 0.0002


@dataclass
class Listeners:
    """Who is told what happens. All but `warning` are on the frame path, and must be quick."""

    warning: Callable[[str], None]
    board: list[Callable[[Event], None]] = field(default_factory=list)
    objects: list[ObjectListener] = field(default_factory=list)
    poses: list[PoseListener] = field(default_factory=list)


class Run:
    """With no folder it is a preview, which stores nothing."""

    def __init__(
        self,
        config: RigConfig,
        board: RigBoard | None,
        cameras: Sequence[CameraSource],
        folder: Path | None,
        listeners: Listeners,
        space: SpaceSetup | None = None,
    ) -> None:
        """Get everything ready, with no pulse and no output. A failure leaves nothing behind."""
        settings = config.settings
        self.folder = folder
        self.ending: str | None = None
        self.fault: str | None = None
        """What ended the run early or disarmed the board, if anything did."""
        self.board: BoardRun | None = None
        self.followers: dict[str, Follower] = {}
        self.cameras: dict[str, CameraRun] = {}
        self._sources, self._listeners = cameras, listeners
        self._syncs_seen = self._ticks_unsynced = 0
        device = board.device if board else None
        views = {camera.name: camera.view for camera in cameras}
        dac_max = device.info.dac_max if device else 0
        controller = Controller(settings, config.object_cameras, views, dac_max=dac_max)
        self.timebase = timebase = (
            Timebase(device.clock, device.info.tick_hz)
            if device
            else Timebase(HostClock(), HostClock.tick_hz)
        )
        with ExitStack() as undo:
            description = _describe(config, board, cameras, timebase)
            self.recorder = recorder = Recorder(folder, description) if folder else NullRecorder()
            undo.callback(recorder.discard)
            recorder.configuration("rig file", config.text)
            recorder.configuration("settings", settings.model_dump_json())
            context = RunContext(timebase, recorder, self.warn)
            self.loop = loop = ClosedLoop(settings, controller, device, self._start_movies, context)
            self.plugins = Plugins(config, views, dac_max, loop, context)
            undo.callback(self.plugins.close)
            self.plugins.start()
            self.space = Space(space, loop, listeners.poses, context) if space else None
            for camera in cameras:
                objects, runners = config.objects_of(camera.name), self.plugins.runners
                follower = Follower(camera, objects, loop, runners, listeners.objects, context)
                self.followers[camera.name] = follower
                self.cameras[camera.name] = camera.prepare(context, self._take)
                undo.callback(self.cameras[camera.name].discard)
            if board:
                _warn_of_drawn_cameras(config, board, self.warn)
                self.board = BoardRun(board, settings, loop, listeners.board, context)
                undo.callback(self.board.close)
            self._undo = undo.pop_all()

    @property
    def lost_its_board(self) -> bool:
        """Whether that, and nothing worse, ended the run."""
        board = self.board
        return bool(board and board.lost and self.ending == "fault" and self.fault == board.fault)

    def _take(self, sighting: Sighting) -> None:
        if self.space:
            self.space.add(sighting)
        self.followers[sighting.camera].take(sighting)

    def warn(self, message: str) -> None:
        self.recorder.log("warning", message)
        self._listeners.warning(message)

    def discard(self) -> None:
        """In place of `run`."""
        self.folder, self.ending = None, "stopped"
        self._undo.close()

    def time_s(self) -> float:
        return self.timebase.time_s(self.timebase.ticks_at(time.monotonic_ns()))

    def run(
        self, pulses: int | None, duration_s: float | None, should_stop: Callable[[], bool]
    ) -> None:
        """Run until the pulses or the time are over, it is told to stop, or something fails.

        `should_stop` is asked fifty times a second, from the moment at which the run has begun.
        """
        with tuned_for_latency():
            with self._undo:
                self._begin(pulses)
                self._undo.pop_all()
            ending = "fault"
            try:
                ending = self._supervise(pulses, duration_s, should_stop)
            except KeyboardInterrupt:
                ending = "stopped"
            finally:
                self.ending = ending
                self._end(should_stop)

    def _begin(self, pulses: int | None) -> None:
        if self.board:
            self._undo.callback(self.board.stop_trigger)
            unwired = [c.name for c in self._sources if c.info.triggered and not c.info.wired]
            self.board.start(pulses, [self.cameras[name].trigger for name in unwired])
        else:
            self.timebase.origin_ticks = time.monotonic_ns()
            self.recorder.describe(origin_ticks=self.timebase.origin_ticks)
            self.loop.resume()
        if self.space:
            self.space.start()
            self._undo.callback(self.space.close)
        for camera in self.cameras.values():
            camera.start(self.board.train if self.board else None)

    def _supervise(
        self, pulses: int | None, duration_s: float | None, should_stop: Callable[[], bool]
    ) -> str:
        while not should_stop():
            self.loop.tick()
            if self.board:
                self.board.tick()
            if fault := self._find_fault():
                self.fault = fault
                return "fault"
            progress = self.board.progress if self.board else None
            pulses_made = not pulses or (progress and not progress.running)
            if (pulses or duration_s) and pulses_made and self.time_s() >= (duration_s or 0):
                return "complete"
            time.sleep(_TICK_S)
        return "stopped"

    def _find_fault(self) -> str | None:
        if self.recorder.vanished:
            return f"{self.folder} was deleted, moved or unmounted during the recording."
        if fault := self._watch_journal():
            return fault
        faults = [each.fault for each in (self.board, self.space) if each]
        return next(filter(None, faults + [each.fault for each in self.cameras.values()]), None)

    def _watch_journal(self) -> str | None:
        """Counts ticks, not seconds, so that a daemon that was frozen does not blame the disk."""
        recorder = self.recorder
        if recorder.syncs != self._syncs_seen or not recorder.stores:
            self._syncs_seen, self._ticks_unsynced = recorder.syncs, 0
            return None
        self._ticks_unsynced += 1
        if self._ticks_unsynced == round(_JOURNAL_SLOW_S / _TICK_S):
            self.warn(f"Nothing has reached the disk for {_JOURNAL_SLOW_S:g} s. Check the disk.")
        patience_s = _JOURNAL_FAILING_S if recorder.failure else _JOURNAL_STALLED_S
        if self._ticks_unsynced * _TICK_S <= patience_s:
            return None
        cause = recorder.failure or f"The disk of {self.folder} stalled for {patience_s:g} s."
        return f"{cause} Make room, or record on another disk."

    def _end(self, should_stop: Callable[[], bool]) -> None:
        """A complete run acts on its last frames. Any other end makes the outputs safe first."""
        with ExitStack() as steps:
            steps.callback(self._close_recording)
            steps.callback(self.plugins.close)
            steps.callback(self._make_safe)
            if self.space:
                steps.callback(self.space.close)
            if self.ending != "complete":
                self._make_safe()
            if self.board:
                self.board.stop_trigger()
            for camera in self.cameras.values():
                camera.finish()
            self.recorder.describe(duration_s=max(0.0, self.time_s()))
            draining = threading.Thread(target=self._join_cameras, name="draining", daemon=True)
            draining.start()
            for _ in range(round(_LAST_FRAMES_S / _TICK_S)):
                draining.join(_TICK_S)
                if not draining.is_alive() or should_stop():
                    break
                self.loop.tick()
            if draining.is_alive():
                self._make_safe()
                draining.join()

    def _join_cameras(self) -> None:
        for camera in self.cameras.values():
            camera.join()

    def _make_safe(self) -> None:
        self.loop.halt("the run was ending")
        if self.board:
            self.board.end_arming()

    def _close_recording(self) -> None:
        if self.board:
            self.board.close()
        self.loop.actions.close()
        for camera in self.cameras.values():
            camera.close()
        disarmed = self.board.went_safe if self.board else None
        self.fault = self.fault or self._find_fault() or disarmed
        cameras = {camera.name: camera.describe() for camera in self._sources}
        self.recorder.describe(ending=self.ending, fault=self.fault, cameras=cameras)
        self.recorder.close()
        self.fault = self.fault or self.recorder.failure
        if self.recorder.vanished:
            gone, self.folder = self.folder, self.recorder.folder
            saved = "Look for it" if self.folder == gone else f"Its tables are in {self.folder}"
            self.fault = f"{gone} was deleted, moved or unmounted during the recording. {saved}."

    def _start_movies(self, time_s: float) -> None:
        for camera in self.cameras.values():
            camera.start_movie(time_s)


def _warn_of_drawn_cameras(config: RigConfig, board: RigBoard, warn: Callable[[str], None]) -> None:
    if not board.simulated and board.device.info.board != "virtual":
        for name, camera in config.settings.cameras.items():
            if camera.backend == "synthetic":
                warn(f"Camera {name} shows a drawn animal. For a real one, set its backend.")


def _describe(
    config: RigConfig, board: RigBoard | None, cameras: Sequence[CameraSource], timebase: Timebase
) -> dict[str, Any]:
    settings = config.settings
    description = {
        "tody_version": version("tody"),
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        "unix_minus_host_ns": timebase.unix_minus_host_ns,
        "tick_hz": timebase.tick_hz,
        "board": board and {**board.device.info._asdict(), "simulated": bool(board.simulated)},
        "cameras": {camera.name: camera.describe() for camera in cameras},
        "objects": {
            name: {"camera": config.object_cameras[name], "unit": each.unit}
            for name, each in settings.objects.items()
        },
    }
    for table in ("outputs", "inputs", "dacs"):
        lines = getattr(settings, table).items()
        description[table] = {name: {"channel": each.channel} for name, each in lines}
    return description


@contextmanager
def tuned_for_latency() -> Iterator[None]:
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(_THREAD_SWITCH_S)
    # A full collection walks everything that was imported, which takes tens of milliseconds.
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)
