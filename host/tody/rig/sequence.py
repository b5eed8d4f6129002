"""Runs one run after another on an open rig: previews, and the recordings between them."""

import gc
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tody.errors import TodyError
from tody.recording.folder import is_recording
from tody.recording.seal import Progress
from tody.rig.board import Interlock
from tody.rig.config import RigConfig
from tody.rig.outage import Outage
from tody.rig.plan import Plan
from tody.rig.rig import Parts, Rig
from tody.rig.run import Listeners, Run
from tody.rig.status import Monitor, State
from tody.rig.timebase import Timebase

_POLL_S = 0.01
_ENDING = "The daemon is ending."


class Running(NamedTuple):
    rig: Rig
    run: Run
    monitor: Monitor


class Caller(NamedTuple):
    """How whoever runs the sequence stops it and hears from it."""

    stop: threading.Event
    progress: Progress | None
    on_begun: Callable[[Path | None], None]
    on_sealed: Callable[[Path], None]


class RunSequence:
    """`serve` does the work on its caller's thread. Other threads ask for the next run."""

    def __init__(self, config: RigConfig, parts: Parts, listeners: Listeners) -> None:
        self.interlock = Interlock()
        self.state: State = "starting"
        self.runs = 0
        self.running: Running | None = None
        self.newest: tuple[int, Timebase] | None = None
        """Unlike `running`, it is set before a run's first event, and outlasts the run."""
        self.outage: Outage | None = None
        self._last_outage: Outage | None = None
        self._unsealed: deque[Path] = deque()
        self._fault: str | None = None
        """What spoiled the latest recording that was spoiled."""
        self._seal_failures: list[str] = []
        self._rig_is_open = True
        self._parts, self._listeners = parts, listeners
        self._next: Plan | None = None
        self._asking = threading.Lock()
        self.rig = Rig(config, parts, listeners, self.interlock)

    def switch_to(self, plan: Plan) -> None:
        """End the present run, and wait until this one has begun. One thread at a time."""
        with self._asking:
            if self.state == "ended":
                raise TodyError(_ENDING)
            if self.outage:
                raise TodyError(self.outage.reason)
            self._next = plan
        plan.begun.result()

    def await_start(self) -> None:
        """Until a run has begun or failed, nobody can tell what a request would end."""
        while self.state == "starting":
            time.sleep(_POLL_S)

    def await_sealing(self) -> None:
        while self._unsealed and self.state != "ended":
            time.sleep(_POLL_S)

    def drop_waiting_recording(self) -> bool:
        """Whether there was one that would have gone on when the board is back."""
        with self._asking:
            if self.state == "waiting" and self.outage and self.outage.recording:
                self.outage.recording = None
                return True
            return False

    def serve(self, plan: Plan, caller: Caller) -> str | None:
        """Return when told to stop or when the rig fails, with what went wrong on the way."""
        try:
            fault = self._run_all(plan, caller)
        except TodyError as error:
            if not self.runs:
                raise
            fault = str(error)
        finally:
            self._end()
            self._seal(caller)
        return "\n".join(filter(None, [fault or self._fault, *self._seal_failures])) or None

    def close(self) -> None:
        self._end()
        self.rig.close()

    def _run_all(self, plan: Plan, caller: Caller) -> str | None:
        try:
            while True:
                if outage := self.outage:
                    if not outage.wait(caller.stop, lambda: self._seal(caller)):
                        return outage.fault
                    with self._asking:
                        self.state, plan = "starting", outage.next_plan()
                try:
                    run = self._run(plan, caller)
                except TodyError as error:
                    plan = self._after_refusal(plan, error)
                    continue
                if run.folder and run.fault:
                    self._fault = f"{run.folder}: {run.fault}"
                if run.lost_its_board and not caller.stop.is_set():
                    self._begin_outage(plan, run.timebase.origin_host_ns)
                    continue
                if run.folder:
                    self.state = "sealing"
                    if not self._seal(caller):
                        return run.fault
                ended_itself = plan.last and run.ending != "stopped"
                if caller.stop.is_set() or ended_itself or run.ending == "fault":
                    return run.fault
                with self._asking:
                    self.state, plan, self._next = "starting", self._next or Plan(), None
        finally:
            _turn_away(plan, _ENDING)

    def _end(self) -> None:
        with self._asking:
            self.state, self.running, self.outage = "ended", None, None
        _turn_away(self._next, _ENDING)

    def _after_refusal(self, plan: Plan, error: TodyError) -> Plan:
        """What follows a run that could not begin."""
        if plan.begun.done() or not self.runs:
            raise error
        self.interlock.may_arm = False
        if not self._rig_is_open:
            _turn_away(plan, str(error))
            raise error
        if self.outage:
            self.state = "waiting"
            self.outage.put_off(error)
        elif self.rig.board and self.rig.board.lost:
            self._begin_outage(Plan(), 0)
        elif plan.only_stops:
            raise error
        if plan.only_stops:
            plan.begun.set_result(None)
        _turn_away(plan, str(error))
        return Plan()

    def _begin_outage(self, plan: Plan, began_host_ns: int) -> None:
        warn = self._listeners.warning
        outage = self._last_outage = Outage(self.rig, plan, began_host_ns, self._last_outage, warn)
        with self._asking:
            self.state, self.running, self.outage = "waiting", None, outage
            asked, self._next = self._next, None
        if asked and asked.only_stops:
            outage.recording = None
            asked.begun.set_result(None)
        _turn_away(asked, outage.reason)
        if self.rig.config.settings.board.wait_s != 0:
            warn(outage.reason)

    def _end_outage(self, run: Run, plan: Plan) -> None:
        self.outage = None
        if not (earlier := plan.continues):
            run.warn("The board is back. Its outputs stay safe until they are armed.")
            return
        gap_s = (run.timebase.origin_host_ns - earlier.last_heard_host_ns) / 1e9
        run.recorder.describe(continues={"recording": earlier.folder.name, "gap_s": gap_s})
        self._fault = (
            f"The board was lost during {earlier.folder}. After a gap of {gap_s:.1f} s the "
            f"recording went on in {plan.folder}, with the outputs safe."
        )
        run.warn(self._fault)

    def _run(self, plan: Plan, caller: Caller) -> Run:
        self.state, self.running = "starting", None
        before = self.rig.config
        if self.outage:
            self.interlock.may_arm = False
        if plan.arm_asked_host_ns:
            self.interlock.allow_arming(plan.arm_asked_host_ns)
        if not plan.folder:
            self._seal(caller)
        if self.runs:
            # A run freezes all that it finds, so that earlier ones would never be freed.
            gc.collect()
        try:
            if plan.config:
                self._reopen(plan.config)
            run = self.rig.prepare(plan.folder)
            self.newest = self.runs + 1, run.timebase
            if caller.stop.is_set():
                run.discard()
            else:
                self._carry_out(run, plan, caller)
        except TodyError:
            if plan.config and not plan.begun.done():
                self._reopen(before)
            raise
        return run

    def _carry_out(self, run: Run, plan: Plan, caller: Caller) -> None:
        total_s = plan.total_s(self.rig.config)

        def should_stop() -> bool:
            if not plan.begun.done():
                if self.outage:
                    self._end_outage(run, plan)
                self.runs += 1
                self.running = Running(self.rig, run, Monitor(self.rig, run))
                self.state = "recording" if plan.folder else "preview"
                plan.begun.set_result(None)
                caller.on_begun(plan.folder)
            if caller.progress:
                caller.progress(max(0.0, run.time_s()), total_s)
            return caller.stop.is_set() or self._next is not None

        try:
            run.run(plan.pulses, plan.duration_s, should_stop)
        finally:
            if run.folder and plan.begun.done():
                # Stimuli after the recording would go unrecorded, so they must be asked for.
                self.interlock.may_arm = False
                self._unsealed.append(run.folder)

    def _seal(self, caller: Caller) -> bool:
        """Whether all could be sealed. One that cannot keeps no other from it."""
        failures = len(self._seal_failures)
        while self._unsealed:
            folder = self._unsealed[0]
            try:
                if not is_recording(folder):
                    raise TodyError(
                        f"{folder} was moved or deleted before it was sealed. "
                        "If it was moved, run `tody recover` on it."
                    )
                self.rig.seal(folder, caller.progress)
                caller.on_sealed(folder)
            except (TodyError, OSError) as error:
                self._seal_failures.append(str(error))
                if self.state != "ended":
                    self._listeners.warning(str(error))
            finally:
                self._unsealed.popleft()
        return failures == len(self._seal_failures)

    def _reopen(self, config: RigConfig) -> None:
        self.interlock.may_arm = self._rig_is_open = False
        self.rig.close()
        self.rig = Rig(config, self._parts, self._listeners, self.interlock)
        self._rig_is_open = True


def _turn_away(plan: Plan | None, reason: str) -> None:
    if plan and not plan.begun.done():
        plan.begun.set_exception(TodyError(reason))
