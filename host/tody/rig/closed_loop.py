"""Carries the controller's and the plugins' decisions to the board, in order."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from tody.control import (
    Command,
    Controller,
    Decisions,
    MakeSafe,
    Pulse,
    SetDacs,
    SetLevel,
    StartRecording,
)
from tody.device import At, Device, DeviceError, InputEdge
from tody.errors import TodyError
from tody.protocol.messages import RESULT_MEANINGS, Result
from tody.recording import schema
from tody.rig.action_log import ActionLog, Origin
from tody.rig.settings import RigSettings
from tody.rig.sighting import RunContext
from tody.tracking import ObjectState
from tody.tracking.space.objects import ObjectState3D

# An action that ends so was withdrawn by our own request for safety.
_WITHDRAWN = (RESULT_MEANINGS[Result.CANCELLED], RESULT_MEANINGS[Result.OVERTAKEN])


class ClosedLoop:
    """Any thread may call it. One lock covers deciding and sending, because order matters."""

    def __init__(
        self,
        settings: RigSettings,
        controller: Controller,
        device: Device | None,
        start_movies: Callable[[float], None],
        context: RunContext,
    ) -> None:
        timebase, recorder, warn = context.timebase, context.recorder, context.warn
        self._controller, self._device, self._timebase = controller, device, timebase
        self._start_movies, self._warn = start_movies, warn
        self._inputs = {each.channel: name for name, each in settings.inputs.items()}
        self._safe_levels = {name: each.safe_level for name, each in settings.outputs.items()}
        self._safe_values = {each.channel: each.safe_value for each in settings.dacs.values()}
        self._dacs_wanted = dict(self._safe_values)
        self._zone_events = recorder.table("zone_events", schema.ZONE_EVENTS)
        self._lock = threading.Lock()
        self._follows_inputs = False
        self.input_edges = dict.fromkeys(settings.inputs, 0)
        self._late_edges = self._late_edges_read = 0
        self._follow(settings)
        self._halted: str | None = "the run had not begun"
        self._failures_told: set[tuple[str, str]] = set()
        self.actions = ActionLog(recorder, timebase.tick_hz, self._safe_levels, self._on_failed)

    def resume(self) -> None:
        """Start to act, on a board whose outputs are all safe. Rules take hold afresh."""
        with self._lock:
            self._controller.release_all("arming")
            self._halted = None

    def reconfigure(self, settings: RigSettings, object_cameras: Mapping[str, str]) -> None:
        with self._lock:
            self._apply(self._controller.reconfigure(settings, object_cameras), self._now())
            self._follow(settings)

    def send_by_hand(self, command: SetLevel | Pulse | SetDacs) -> None:
        with self._lock:
            if not self._halted:
                self._send(command, self._now())
            elif not self._is_release(command):
                raise TodyError("The outputs are safe. Arm them first.")

    def follow_inputs(self) -> None:
        """Call once the run's times have their origin."""
        self._follows_inputs = True

    @property
    def inputs_in_doubt(self) -> bool:
        """A late edge may have its opposite close behind it, so nothing starts meanwhile."""
        return self._late_edges != self._late_edges_read

    @contextmanager
    def reading_inputs(self) -> Iterator[None]:
        """The board's answer comes after all earlier edges, and so ends the doubt about them."""
        late_edges = self._late_edges
        yield
        self._late_edges_read = late_edges

    def found_input(self, name: str, level: bool, edges_before: int) -> None:
        """Take a level that was read, unless an edge has come since `input_edges` was read."""
        with self._lock:
            if self.input_edges[name] == edges_before:
                origin = self._now()._replace(source=name)
                time_s = self._timebase.time_s(origin.device_ticks)
                self._apply(self._controller.on_input(name, level, time_s, initial=True), origin)

    def halt(self, reason: str) -> None:
        """Send nothing more. What would have been done is still recorded."""
        with self._lock:
            self._halted = reason

    def on_frame(
        self,
        origin: Origin,
        states: Mapping[str, ObjectState | ObjectState3D],
        age_s: float,
        certain: bool,
    ) -> None:
        time_s = self._timebase.time_s(origin.device_ticks)
        with self._lock:
            if self.inputs_in_doubt:
                age_s = max(age_s, math.nextafter(self._max_age_s, math.inf))
            decisions = self._controller.on_frame(origin.source, states, time_s, age_s, certain)
            self._apply(decisions, origin)

    def on_input(self, edge: InputEdge) -> None:
        if not self._follows_inputs:
            return
        name, timebase = self._inputs[edge.channel], self._timebase
        age_s = (timebase.ticks_at(time.monotonic_ns()) - edge.device_ticks) / timebase.tick_hz
        time_s = timebase.time_s(edge.device_ticks)
        with self._lock:
            self.input_edges[name] += 1
            self._late_edges += age_s > self._max_age_s and name in self._inputs_of_rules
            decisions = self._controller.on_input(name, edge.level, time_s, max(0.0, age_s))
            self._apply(decisions, Origin(edge.device_ticks, name))

    def apply(self, decisions: Decisions, origin: Origin) -> None:
        with self._lock:
            self._apply(decisions, origin)

    def tick(self) -> None:
        """Let time pass for the rules, and record the actions that the board has answered."""
        now_ticks = self._timebase.ticks_at(time.monotonic_ns())
        with self._lock:
            if not self.inputs_in_doubt:
                decisions = self._controller.on_idle(self._timebase.time_s(now_ticks))
                self._apply(decisions, Origin(now_ticks))
            # Counted under the lock, when no action is between being sent and being reported.
            answers = self.actions.count_answers()
        self.actions.settle(answers, now_ticks)

    def _follow(self, settings: RigSettings) -> None:
        self._max_age_s = settings.control.max_frame_age_s
        tables = [table for rule in settings.rules.values() for table in rule.when]
        self._inputs_of_rules = {name for table in tables for name in table.inputs.values()}

    def _apply(self, decisions: Decisions, origin: Origin) -> None:
        for command in decisions.commands:
            if isinstance(command, StartRecording):
                self._start_movies(self._timebase.time_s(origin.device_ticks))
                self.actions.note(command, origin, "done")
            elif self._halted:
                if not self._is_release(command):
                    self.actions.note(command, origin, f"not sent: {self._halted}")
            else:
                try:
                    self._send(command, origin)
                except DeviceError as error:
                    self.actions.note(command, origin, f"not sent: {error}")
                    self._tell(command, str(error))
        for zone, name, entered in decisions.zone_events:
            self._zone_events.add((*origin.columns(), zone, name, entered))
        for action in decisions.suppressed:
            self.actions.suppressed(action, origin)

    def _send(self, command: SetLevel | Pulse | SetDacs | MakeSafe, origin: Origin) -> None:
        device = self._device
        assert device, "a rig with no board has no outputs"
        if isinstance(command, MakeSafe):
            device.make_safe([command.channel], wait=False)
            self.actions.note(command, origin, "sent")
            return
        when = None
        if command.delay_s is not None:
            when = At(origin.device_ticks + round(command.delay_s * self._timebase.tick_hz))
        if isinstance(command, SetDacs):
            self._dacs_wanted |= command.values
            action_id = device.set_dac(command.values, when=when, wait=False)
        elif isinstance(command, SetLevel):
            action_id = device.set_output(command.channel, command.level, when=when, wait=False)
        else:
            _, channel, width_s, count, period_s, *_ = command
            action_id = device.pulse(
                channel, width_s, count=count, period_s=period_s, when=when, wait=False
            )
        self.actions.sent(action_id, command, origin, time.monotonic_ns())

    def _now(self) -> Origin:
        return Origin(self._timebase.ticks_at(time.monotonic_ns()))

    def _is_release(self, command: Command) -> bool:
        if isinstance(command, SetLevel):
            return command.level == self._safe_levels[command.output]
        return isinstance(command, MakeSafe)

    def _on_failed(self, command: Command, reason: str) -> None:
        """Only changes are sent, so an "off" that failed would leave its output on for good."""
        if self._halted or reason in _WITHDRAWN:
            return
        self._tell(command, reason)
        if isinstance(command, SetLevel) and self._is_release(command):
            safe = MakeSafe(command.output, command.channel, f"{command.cause} failed")
            self.apply(Decisions([safe], [], []), self._now())
        elif isinstance(command, SetDacs) and self._device:
            with self._lock:
                wanted, safe_values = self._dacs_wanted, self._safe_values
                if dacs := [each for each in command.values if wanted[each] == safe_values[each]]:
                    self._device.make_safe(dacs=dacs, wait=False)

    def _tell(self, command: Command, reason: str) -> None:
        kind = command.cause, reason[:24]
        if kind not in self._failures_told:
            self._failures_told.add(kind)
            who = "A change of a DAC" if isinstance(command, SetDacs) else "An action"
            self._warn(f"{who} ({command.cause}) failed: {reason}. See the table actions.")
