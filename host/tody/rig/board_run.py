"""The board's part of one run: arming, the trigger and sampling, and their orderly end."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from tody.device import (
    ActionFailed,
    DacChange,
    DeviceError,
    Event,
    InputEdge,
    Loss,
    OutputEdge,
    TriggerProgress,
    WentSafe,
)
from tody.errors import TodyError, blaming
from tody.rig.board import RigBoard
from tody.rig.board_log import BoardLog
from tody.rig.closed_loop import ClosedLoop
from tody.rig.settings import RigSettings
from tody.rig.sighting import RunContext
from tody.rig.timebase import PulseTrain
from tody.rig.unwired import EdgeRelay, ScheduleRelay, Trigger

# Time for the set-up that follows, so that all of it is done before the first pulse.
_LEAD_S = 0.25
_DISARMED = "the outputs were not armed"


class BoardRun:
    def __init__(
        self,
        board: RigBoard,
        settings: RigSettings,
        loop: ClosedLoop,
        listeners: Sequence[Callable[[Event], None]],
        context: RunContext,
    ) -> None:
        self._board, self._device, self._settings = board, board.device, settings
        self._timebase, self._recorder = context.timebase, context.recorder
        self._loop, self._listeners, self._warn = loop, listeners, context.warn
        self._log = BoardLog(self._recorder, settings.analog.channels if settings.analog else ())
        self._edge_relay: EdgeRelay | None = None
        self._relay: ScheduleRelay | None = None
        self._input_edges_lost = self._over = False
        self.armed = False
        self.pins: dict[tuple[str, int], int] = {}
        """The latest reported level or value of each `in`, `out` and `dac` channel."""
        self.train: PulseTrain | None = None
        self.progress: TriggerProgress | None = None
        self.went_safe: str | None = None
        """Set when the board has gone safe by itself. The run goes on without outputs."""
        board.listen(self._take)

    @property
    def lost(self) -> bool:
        return self._board.lost is not None

    @property
    def fault(self) -> str | None:
        """Why the run cannot go on."""
        if self.lost:
            return self._board.loss
        if self.progress and self.progress.failed:
            return "The board could not make a trigger pulse on time. Lower the rates."
        return None

    def start(self, pulses: int | None, unwired: Sequence[Trigger]) -> None:
        """All that the board may refuse comes before arming, and arming before the first pulse."""
        device, settings, timebase = self._device, self._settings, self._timebase
        self._set_up_inputs()
        if settings.analog:
            with blaming("analog"):
                stream = device.start_analog(settings.analog.channels, settings.analog.rate_hz)
            self._recorder.describe(analog=stream._asdict())
        if settings.sync:
            with blaming("sync"):
                device.set_sync(settings.sync.interval_s, unit_s=settings.sync.unit_s)
        timebase.origin_ticks = device.now_ticks()
        if settings.trigger:
            self._start_trigger(pulses, unwired)
        self._recorder.describe(origin_ticks=timebase.origin_ticks)
        self._loop.halt(_DISARMED)
        self._board.interlock.disarm = self._disarm
        self.arm(asked=False)
        self._loop.follow_inputs()
        levels = self._read_inputs()
        self._recorder.describe(inputs={name: {"first_level": levels[name]} for name in levels})
        if self._recorder.stores and not self.armed and (settings.outputs or settings.dacs):
            self._warn("The outputs are safe, and no rule can drive them until they are armed.")

    def arm(self, *, asked: bool) -> None:
        """Arm if the operator has just asked for it, or did so before and has not taken it back."""
        interlock = self._board.interlock
        with interlock.lock:
            if self._over:
                raise TodyError("The run is ending. Arm the next one.")
            interlock.may_arm |= asked
            if interlock.may_arm and not self.armed:
                self._device.arm()
                self.armed = True
                self._recorder.log("safety", "armed")
                self._loop.resume()

    def tick(self) -> None:
        # If the lost edge was an "off", a rule would hold its output on for good.
        if self._input_edges_lost or self._loop.inputs_in_doubt:
            self._input_edges_lost = False
            with suppress(TodyError), self._loop.reading_inputs():
                self._read_inputs()

    def end_arming(self) -> None:
        # A board that cannot be reached goes safe by itself.
        with self._board.interlock.lock, suppress(DeviceError):
            self._over, self._board.interlock.disarm = True, None
            self._device.safe()
            self.armed = False

    def stop_trigger(self) -> None:
        """End the train, and tell it how many pulses it had."""
        pulses = None
        if self._relay:
            self._relay.pause()
        with suppress(DeviceError):
            pulses = self._device.stop_trigger()
        if self.train:
            known = self.progress.pulses if self.progress else 0
            self.train.pulses = pulses
            if pulses is None:
                # The last report is up to a tenth of a second old; the cameras may know better.
                now_ticks = self._timebase.ticks_at(time.monotonic_ns())
                self.train.pulses = max(known, self.train.schedule.pulses_before(now_ticks))
            elif self._relay:
                self._relay.catch_up(pulses)
            self._recorder.describe(trigger={"pulses": pulses})

    def close(self) -> None:
        self.end_arming()
        with suppress(DeviceError):
            self._device.stop_analog()
        if self._edge_relay:
            self._board.true_edge_listeners.remove(self._edge_relay)
        self._board.listen(None)
        self._recorder.describe(link=vars(self._device.link_counters))

    def _disarm(self) -> None:
        self._loop.halt(_DISARMED)
        self._device.safe()
        self.armed = False
        self._recorder.log("safety", "made safe on request")

    def _set_up_inputs(self) -> None:
        settings = self._settings
        for name, reflex in settings.reflexes.items():
            line, output = settings.inputs[reflex.input], settings.outputs[reflex.pulse]
            rising = line.active_level == (reflex.when == "turns_on")
            with blaming(f"reflexes.{name}"):
                action_id = self._device.set_reflex(
                    line.channel,
                    output.channel,
                    reflex.width_s,
                    rising=rising,
                    pull_up=line.pull_up,
                )
            self._recorder.describe(reflexes={name: {"action_id": action_id}})
        # Now, so that a wrong channel is refused before the first pulse.
        for name, line in settings.inputs.items():
            with blaming(f"inputs.{name}"):
                self._device.watch_input(line.channel, pull_up=line.pull_up)

    def _read_inputs(self) -> dict[str, bool]:
        levels = {}
        for name, line in self._settings.inputs.items():
            edges = self._loop.input_edges[name]
            levels[name] = self._device.watch_input(line.channel, pull_up=line.pull_up)
            self._loop.found_input(name, levels[name], edges)
            self.pins["in", line.channel] = levels[name]
        return levels

    def _start_trigger(self, pulses: int | None, unwired: Sequence[Trigger]) -> None:
        trigger, timebase = self._settings.trigger, self._timebase
        assert trigger
        if self._board.simulated and unwired:
            self._edge_relay = EdgeRelay(unwired, trigger.active_high)
            self._board.true_edge_listeners.append(self._edge_relay)
        with blaming("trigger"):
            schedule = self._device.start_trigger(
                trigger.rate_hz,
                pulses=pulses,
                width_s=trigger.width_s,
                active_high=trigger.active_high,
                at_ticks=self._device.now_ticks() + round(_LEAD_S * timebase.tick_hz),
            )
        timebase.origin_ticks = schedule.start_ticks
        self.train = PulseTrain(schedule, timebase)
        self._recorder.describe(
            trigger={
                "start_ticks": schedule.start_ticks,
                "period_ticks": schedule.period_ticks.as_integer_ratio(),
                "rate_hz": trigger.rate_hz,
            }
        )
        if unwired and not self._board.simulated:
            self._relay = ScheduleRelay(unwired, self.train)

    def _take(self, event: Event) -> None:
        if isinstance(event, InputEdge):
            self._loop.on_input(event)
            self.pins["in", event.channel] = event.level
        elif isinstance(event, Loss):
            self._input_edges_lost |= event.stream == "inputs"
        elif isinstance(event, OutputEdge | DacChange | ActionFailed):
            self._loop.actions.answered(event)
            if not isinstance(event, ActionFailed):
                self.pins["out" if type(event) is OutputEdge else "dac", event.channel] = event[1]
        elif isinstance(event, TriggerProgress):
            self.progress = event
        elif isinstance(event, WentSafe) and event.reason != "safe":
            self.armed = self._board.interlock.may_arm = False
            self._loop.halt("the board had gone safe")
            self.went_safe = (
                f"At {self._timebase.time_s(event.device_ticks):.3f} s the board stopped hearing "
                "this computer and set its outputs safe. They stay safe until they are armed again."
            )
            self._warn(self.went_safe)
        self._log.take(event)
        for listener in self._listeners:
            listener(event)
