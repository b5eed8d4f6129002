"""Opens the rig's board, real or simulated, and sets it up as the rig file says."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

from tody.clock import ClockQuery
from tody.device import BoardInfo, Device, Event, LinkLost
from tody.errors import TodyError, blaming
from tody.rig.same_board import SameBoard
from tody.rig.settings import RigSettings
from tody.simulation.board import PinEdge, SimulatedBoard

# Enough to pin down the clock before a recording's first pulse.
_QUERIES_KEPT = 512


class Interlock:
    """Whether a run may arm. It outlives runs, so that "safe" holds until arming is asked for."""

    def __init__(self) -> None:
        self.may_arm = False
        self.lock = threading.Lock()
        """Held while arming or disarming, so that neither overtakes the other."""
        self.disarm: Callable[[], None] | None = None
        """Set by the run that has the board."""
        self._made_safe_host_ns = 0

    def make_safe(self) -> None:
        with self.lock:
            self.may_arm, self._made_safe_host_ns = False, time.monotonic_ns()
            if self.disarm:
                self.disarm()

    def allow_arming(self, asked_host_ns: int) -> None:
        """Unless "safe" has been asked for since."""
        with self.lock:
            self.may_arm |= asked_host_ns > self._made_safe_host_ns


def check_rule_times(settings: RigSettings, info: BoardInfo) -> None:
    for name, rule in settings.rules.items():
        for action in rule.then:
            gap_s = action.period_s and action.width_s and action.period_s - action.width_s
            spans_s = [span for span in (action.width_s, gap_s, action.period_s) if span]
            too_long = max([*spans_s, action.delay_s or 0]) > info.max_span_s
            if too_long or any(span < info.min_width_s for span in spans_s):
                raise TodyError(
                    f"rules.{name}.then: this board's pulses, gaps and delays last from "
                    f"{info.min_width_s:g} to {info.max_span_s:g} s. Change the times."
                )


class RigBoard:
    """The board for as long as the rig is open. Its events go to whichever run is listening."""

    def __init__(
        self,
        settings: RigSettings,
        interlock: Interlock,
        simulation: Mapping[str, Any],
        port: str | None = None,
    ) -> None:
        """`simulation` holds options for a simulated board. `port` overrides the rig file's."""
        self.interlock, self._simulation = interlock, simulation
        self.true_edge_listeners: list[Callable[[PinEdge], None]] = []
        """Told what the pins of a simulated board really do."""
        self.simulated: SimulatedBoard | None = None
        self.lost: str | None = None
        self._listener: Callable[[Event], None] | None = None
        self._listening = threading.Lock()
        self._queries: deque[ClockQuery] = deque(maxlen=_QUERIES_KEPT)
        board = settings.board
        with ExitStack() as stack:
            if board.kind != "real":
                # A real rig has a resistor that holds each active-low output high.
                high = [f"out{o.channel}" for o in settings.outputs.values() if o.safe_level]
                options = {"pull_ups": tuple(high), **simulation}
                kind = board.kind.removeprefix("emulated-")
                self.simulated = SimulatedBoard(kind, on_edge=self._pass_true_edge, **options)
                stack.enter_context(self.simulated)
            self.device = stack.enter_context(
                Device(
                    self.simulated.port if self.simulated else port or board.port,
                    name=board.name,
                    serial_number=board.serial_number,
                    heartbeat_timeout_s=board.heartbeat_timeout_s,
                    on_event=self._pass_event,
                )
            )
            self._configure(settings)
            self._same = SameBoard(self.device.port, self.device.info)
            self._open = stack.pop_all()

    @property
    def loss(self) -> str:
        return f"The board was lost: {self.lost}. Its outputs go safe by themselves."

    @property
    def last_heard_host_ns(self) -> int:
        return self._queries[-1].received_host_ns

    def reopened(self, settings: RigSettings) -> "RigBoard":
        """The same board after it was lost, or an error that says why not."""
        self.close()
        port = None if self.simulated else self._same.find()
        return RigBoard(settings, self.interlock, self._simulation, port)

    def listen(self, listener: Callable[[Event], None] | None) -> None:
        """A new listener first hears the latest clock queries."""
        with self._listening:
            self._listener = listener
            if listener:
                for query in self._queries:
                    listener(query)

    def close(self) -> None:
        self._open.close()

    def _configure(self, settings: RigSettings) -> None:
        device = self.device
        for name, output in settings.outputs.items():
            with blaming(f"outputs.{name}"):
                device.configure_output(
                    output.channel, safe_level=output.safe_level, max_on_s=output.max_on_s
                )
        for name, dac in settings.dacs.items():
            with blaming(f"dacs.{name}"):
                device.configure_dac(dac.channel, safe_value=dac.safe_value)
        check_rule_times(settings, device.info)

    def _pass_event(self, event: Event) -> None:
        with self._listening:
            if type(event) is ClockQuery:
                self._queries.append(event)
            elif type(event) is LinkLost:
                self.lost = event.reason
            if self._listener:
                self._listener(event)

    def _pass_true_edge(self, edge: PinEdge) -> None:
        for listener in self.true_edge_listeners[:]:
            listener(edge)
