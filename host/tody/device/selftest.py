"""The bench checklist: the board drives its pins, and reads them back through loop-back wires."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tody.clock import ClockQuery
from tody.device.device import Device
from tody.device.records import AnalogBlock, At, Event, InputEdge, OutputEdge
from tody.device.transport import Passthrough, Transport

HEARTBEAT_TIMEOUT_S = 1.0
# How long to wait for a report beyond the time at which it is due.
SETTLE_S = 0.3
# For a busy computer. In all it is less than the silence after which a Device gives up.
MORE_WAITS = 4
OUTPUT_TOLERANCE_US = 10
# Input 1 has no capture hardware: it is timed in an interrupt, which may have to wait.
TRIGGER_TOLERANCE_US = 100
# Of each DAC in turn. They differ, so that swapped or joined wires are noticed.
DAC_STEPS = ((1000, 3000), (2000, 1000), (3000, 2000))
# The chips' full scales lie between 2.048 V and the 5 V that is the ADC's full scale.
LEAST_DAC_GAIN = 0.35
DAC_TOLERANCE = 0.02
NO_SCAN = np.zeros((1, 2), np.uint16)


class Outcome(NamedTuple):
    check: str
    passed: bool
    detail: str


class _Muteable(Passthrough):
    """A transport that can fall silent, as a crashed computer does, and still listen."""

    muted = False

    def write(self, data: bytes) -> None:
        if not self.muted:
            super().write(data)


def run_selftest(
    transport: Transport, *, name: str | None = None, trigger: bool = False, dacs: bool = False
) -> Iterator[Outcome]:
    """Drives output 0, and the trigger and the DACs only if their wires are said to be there."""
    link = _Muteable(transport)
    with Device(link, name=name, heartbeat_timeout_s=HEARTBEAT_TIMEOUT_S) as board:
        board.configure_output(0)
        board.arm()
        wire = _loop_back(board)
        yield wire
        if not wire.passed:
            return
        yield _scheduled_edges(board)
        yield _longest_on_time(board)
        if trigger:
            yield _trigger(board)
        if dacs:
            yield from _dacs(board)
        yield _failsafe(board, link)
        counters = board.link_counters
        corrupt = counters.corrupt_frames + counters.board_corrupt_frames
        lost = counters.lost_events + counters.lost_scans
        yield Outcome("link", not corrupt + lost, f"{corrupt} corrupt frames, {lost} lost events")


def _input_edges(events: Iterable[Event], channel: int = 0) -> list[InputEdge]:
    return [event for event in events if isinstance(event, InputEdge) and event.channel == channel]


def _gather(board: Device, due_s: float, edges: int, channel: int = 0) -> list[Event]:
    """The events up to a little after they are due, and for longer if edges are still missing."""
    events = list(board.events(due_s + SETTLE_S))
    for _ in range(MORE_WAITS):
        if len(_input_edges(events, channel)) < edges:
            events += board.events(SETTLE_S)
    return events


def _compare(
    check: str, board: Device, seen: Sequence[int], expected: Sequence[int], tolerance_us: int
) -> Outcome:
    if not seen or len(seen) != len(expected):
        return Outcome(check, False, f"{len(seen)} edges came back, not {len(expected)}")
    worst_us = np.abs(np.subtract(seen, expected)).max() * 1e6 / board.info.tick_hz
    detail = f"{len(seen)} edges, off by at most {worst_us:g} µs (limit {tolerance_us})"
    return Outcome(check, bool(worst_us <= tolerance_us), detail)


def _loop_back(board: Device) -> Outcome:
    # With the pull-up, an input without its wire reads high and picks up no noise.
    board.watch_input(0, pull_up=True)
    levels = []
    for level in (True, False):
        board.set_output(0, level)
        levels.append(board.watch_input(0, pull_up=True))
    list(board.events(SETTLE_S))
    if levels == [True, False]:
        return Outcome("loop-back", True, "in0 follows out0")
    return Outcome("loop-back", False, "in0 does not follow out0: check the wire between them")


def _scheduled_edges(board: Device) -> Outcome:
    edges, lead_s, width_s = 20, 0.5, 0.005
    start_ticks = board.now_ticks() + round(lead_s * board.info.tick_hz)
    board.pulse(0, width_s, count=edges // 2, period_s=2 * width_s, when=At(start_ticks))
    events = _gather(board, lead_s + edges * width_s, edges)
    seen = [edge.device_ticks for edge in _input_edges(events)]
    asked = [start_ticks + round(edge * width_s * board.info.tick_hz) for edge in range(edges)]
    reported = [event.device_ticks for event in events if isinstance(event, OutputEdge)]
    as_asked = _compare("scheduled edges", board, seen, asked, OUTPUT_TOLERANCE_US)
    as_reported = _compare("scheduled edges", board, seen, reported, OUTPUT_TOLERANCE_US)
    return as_asked if as_reported.passed else as_reported


def _longest_on_time(board: Device) -> Outcome:
    max_on_s = 0.02
    board.configure_output(0, max_on_s=max_on_s)
    board.set_output(0, True)
    seen = [edge.device_ticks for edge in _input_edges(_gather(board, max_on_s, 2))]
    board.configure_output(0)
    on_ticks = seen[0] if seen else 0
    expected = [on_ticks, on_ticks + round(max_on_s * board.info.tick_hz)]
    return _compare("longest on-time", board, seen, expected, OUTPUT_TOLERANCE_US)


def _trigger(board: Device) -> Outcome:
    pulses, rate_hz = 20, 100
    board.watch_input(1)
    schedule = board.start_trigger(rate_hz, pulses=pulses)
    edges = _input_edges(_gather(board, pulses / rate_hz, 2 * pulses, 1), 1)
    seen = [edge.device_ticks for edge in edges if edge.level]
    expected = [schedule.ticks_of(pulse) for pulse in range(pulses)]
    return _compare("trigger", board, seen, expected, TRIGGER_TOLERANCE_US)


def _dacs(board: Device) -> Iterator[Outcome]:
    readings = []
    for values in DAC_STEPS:
        board.set_dac(dict(enumerate(values)))
        board.start_analog([0, 1], 500)
        board.sleep(0.1)
        board.stop_analog()
        blocks = [event.samples for event in board.events() if isinstance(event, AnalogBlock)]
        readings.append(np.median(np.concatenate(blocks or [NO_SCAN]), axis=0))
    board.make_safe(dacs=[0, 1])
    for channel in range(2):
        asked = np.array(DAC_STEPS)[:, channel] / board.info.dac_max
        read = np.array(readings)[:, channel] / board.info.analog_max
        gain = read.sum() / asked.sum()
        passed = gain >= LEAST_DAC_GAIN and np.abs(read - gain * asked).max() <= DAC_TOLERANCE
        steps = ", ".join(f"{a:.0%} gave {r:.0%}" for a, r in zip(asked, read, strict=True))
        yield Outcome(f"DAC {channel}", bool(passed), f"on A{channel}, of full scale: {steps}")


def _failsafe(board: Device, link: _Muteable) -> Outcome:
    board.set_output(0, True)
    link.muted = True
    try:
        events = _gather(board, HEARTBEAT_TIMEOUT_S, 2)
    finally:
        link.muted = False
    edges = _input_edges(events)
    if [edge.level for edge in edges] != [True, False]:
        return Outcome("failsafe", False, "out0 did not go off when the computer fell silent")
    queries = [event for event in events if isinstance(event, ClockQuery)]
    heard_ticks = max([edges[0].device_ticks, *(query.device_ticks for query in queries)])
    after_s = (edges[1].device_ticks - heard_ticks) / board.info.tick_hz
    detail = f"off {after_s:.3f} s after the last heartbeat (limit {HEARTBEAT_TIMEOUT_S:g})"
    return Outcome("failsafe", after_s <= HEARTBEAT_TIMEOUT_S, detail)
