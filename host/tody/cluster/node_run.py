"""One run of a node's cameras: the same pipelines as on one computer, on the daemon's pulses."""

import secrets
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from fractions import Fraction
from functools import partial
from pathlib import Path

from tody.cluster.messages import RunOrder, Seen, Train, pack_seen
from tody.cluster.node_clocks import NodeClocks
from tody.cluster.node_folder import NodeRecorder, frame_for_daemon, journals_of
from tody.protocol import PulseSchedule
from tody.recording.outline import Outline
from tody.recording.recorder import NullRecorder, Recorder
from tody.recording.schema import JOURNAL_FILE, known
from tody.rig.camera import LocalCamera
from tody.rig.run import tuned_for_latency
from tody.rig.sighting import CameraRun, RunContext, Sighting
from tody.rig.timebase import PulseTrain, Timebase
from tody.rig.unwired import ScheduleRelay

# Tells this start's journals from those of another, even if the node had another folder then.
_START_MARK = secrets.token_hex(3)


class NodeRun:
    """Making it arms the cameras. A failure leaves nothing behind. One thread at a time."""

    def __init__(
        self,
        order: RunOrder,
        next_pulses: Mapping[str, int],
        cameras: Mapping[str, LocalCamera],
        clocks: NodeClocks,
        folder: Path,
        publish: Callable[[bytes], None],
        warn: Callable[[str], None],
    ) -> None:
        self.order, self.journal_name, self.over = order, None, False
        self.runs: dict[str, CameraRun] = {}
        self._cameras, self._clocks, self._publish, self._warn = cameras, clocks, publish, warn
        self._timebases = {name: Timebase(clocks.board, clocks.tick_hz) for name in cameras}
        self._wired: PulseTrain | None = None
        self._relayed: tuple[PulseTrain, ScheduleRelay] | None = None
        self._begun, self._told = False, set[str]()
        self._first_pulse = max(1, self._pulses_past(order.train)) if order.train else 0
        run_folder = folder / order.name
        earlier = journals_of(run_folder)
        with ExitStack() as undo:
            undo.enter_context(tuned_for_latency())
            self._journal: Recorder = NullRecorder()
            self._recorder = self._journal
            if order.stores:
                self.journal_name = f"journal-{len(earlier) + 1:04d}-{_START_MARK}"
                undo.callback(_remove_if_empty, run_folder)
                self._journal = Recorder(run_folder / self.journal_name, {})
                undo.callback(self._close_journal, run_folder / self.journal_name)
                self._recorder = NodeRecorder(run_folder, self._journal, clocks)
            for name, camera in cameras.items():
                first = self._first_pulse
                if not camera.info.triggered:
                    own = (Outline(each).fated_pulses[name] for each in earlier)
                    first = max([next_pulses.get(name, 0), *own])
                timebase = self._timebases[name]
                context = RunContext(timebase, self._recorder, self.warn, first)
                self.runs[name] = camera.prepare(context, partial(self._send, timebase))
                undo.callback(self._close_camera, self.runs[name])
            self._open = undo.pop_all()

    def follow(self, order: RunOrder) -> None:
        self.order = order
        if order.origin_ticks is not None and not (self._begun or self.over):
            self._begin(order.origin_ticks, order.train)
        if order.movie_start_s is not None:
            for run in self.runs.values():
                run.start_movie(order.movie_start_s)
        if order.finished:
            self.end(order.train.pulses if order.train else None)

    def tick(self) -> None:
        self._tell_troubles()
        # Unasked, so that a node which is cut off does not take the next run's pulses for these.
        if (train := self.order.train) and self._pulses_past(train) == train.pulses:
            self.end(train.pulses)

    def end(self, pulses: int | None) -> None:
        """`pulses` is the number in the whole train, if that is over and known."""
        if self.over:
            return
        self.over = True
        with self._open:
            if self._wired:
                self._wired.pulses = pulses
            if self._relayed:
                # The word to stop comes late, so there may be frames of pulses that never were.
                # They are left out of the recording, and must not cast doubt on the others.
                train, relay = self._relayed
                train.pulses = max(relay.pause(), pulses or 0)
                relay.catch_up(train.pulses)
            for run in self.runs.values():
                run.finish()
            for run in self.runs.values() if self._begun else ():
                run.join()
            self._tell_troubles()

    def warn(self, message: str) -> None:
        self._recorder.log("warning", message)
        self._warn(message)

    def _tell_troubles(self) -> None:
        troubles = [self._journal.failure, *(run.fault for run in self.runs.values())]
        if self._journal.vanished:
            troubles.append(f"{self._recorder.folder} was deleted or moved, with its movies.")
        for trouble in troubles:
            if trouble and trouble not in self._told:
                self._told.add(trouble)
                self.warn(trouble)

    def _begin(self, origin_ticks: int, train: Train | None) -> None:
        self._begun, relayed = True, None
        for timebase in self._timebases.values():
            timebase.origin_ticks = origin_ticks
        unwired = [n for n, c in self._cameras.items() if c.info.triggered and not c.info.wired]
        if train:
            timebase = Timebase(self._clocks.board, self._clocks.tick_hz)
            self._wired, relayed = (PulseTrain(_schedule(train), timebase) for _ in range(2))
        for name in unwired:
            # A simulated camera counts pulses to choose its picture. It is not yet exposing.
            for _ in range(0 if self._cameras[name].info.software_trigger else self._first_pulse):
                self.runs[name].trigger(0)
        for name, run in self.runs.items():
            run.start(relayed if name in unwired else self._wired)
        if unwired and relayed:
            triggers = [self.runs[name].trigger for name in unwired]
            self._relayed = relayed, ScheduleRelay(triggers, relayed, self._first_pulse)

    def _pulses_past(self, train: Train) -> int:
        ticks, bound_ticks = self._clocks.board.to_device(time.monotonic_ns())
        return _schedule(train).pulses_before(ticks - bound_ticks)

    def _send(self, timebase: Timebase, sighting: Sighting) -> None:
        frame, arrival_ns = sighting.frame, sighting.arrival_host_ns
        assert frame
        counters = known(frame.camera_frame_id), known(frame.camera_timestamp_ns)
        row = frame_for_daemon((*sighting[:4], arrival_ns, *counters), self._clocks)
        order, found = self.order, list(sighting.detections)
        self._publish(
            pack_seen(Seen(order.number, sighting.camera, sighting.superseded, row, found))
        )
        # So that the movie's times are the daemon's, whatever this computer takes the date to be.
        timebase.unix_minus_host_ns = order.unix_minus_host_ns + row[4] - arrival_ns

    def _close_camera(self, run: CameraRun) -> None:
        run.close() if self._begun else run.discard()

    def _close_journal(self, place: Path) -> None:
        if not self._begun:
            self._journal.discard()
            return
        self._journal.describe(ending="complete")
        self._journal.close()
        if self._journal.vanished and self._journal.folder != place:
            # It was rescued to somewhere else, where the daemon would not find it.
            with suppress(OSError):
                place.mkdir(parents=True, exist_ok=True)
                shutil.move(self._journal.folder / JOURNAL_FILE, place)
                self._journal.folder.rmdir()


def _schedule(train: Train) -> PulseSchedule:
    return PulseSchedule(train.start_ticks, Fraction(*train.period_ticks), train.pulses)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
