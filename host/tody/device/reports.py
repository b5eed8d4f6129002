"""Turns what the board reports into events, and counts what went missing on the way."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tody.device.records import (
    ActionFailed,
    AnalogBlock,
    DacChange,
    Event,
    InputEdge,
    LinkCounters,
    Loss,
    OutputEdge,
    TriggerProgress,
    WentSafe,
)
from tody.protocol import messages as wire
from tody.protocol.codec import unwrap
from tody.protocol.samples import unpack_samples

LOSS_REASON = "corrupted on the link, or dropped from a full buffer"
CAUSES = {cause.value: cause.name.lower() for cause in wire.Cause}


def meaning_of(result: int) -> str:
    return wire.RESULT_MEANINGS.get(result, f"reason {result}")


@dataclass(frozen=True)
class AnalogLayout:
    channels: tuple[int, ...]
    period_ticks: int
    block_scans: int

    @cached_property
    def columns(self) -> list[int]:
        """Each channel's place in a scan, which the board takes in rising order."""
        return [sorted(self.channels).index(channel) for channel in self.channels]


class Reports:
    def __init__(self, counters: LinkCounters, emit: Callable[[Event], None]) -> None:
        self._counters = counters
        self._emit = emit
        self._expected = {"outputs": 0, "inputs": 0, "analog": 0}
        self._analog: AnalogLayout | None = None
        self.status: wire.Status | None = None
        self.status_is_fresh = False
        self.progress = TriggerProgress(0, None, running=False)
        self.latest_action_id = 0

    def take(self, message: wire.Message) -> None:
        if isinstance(message, wire.AnalogData):
            self._take_block(message)
        elif isinstance(message, wire.Status):
            self._take_status(message)
        elif isinstance(message, wire.InputEvent):
            self._count("inputs", message.number, 1)
            self._emit(
                InputEdge(message.channel, message.level, message.device_ticks, message.exact)
            )
        elif isinstance(message, wire.OutputEvent | wire.DacEvent | wire.DropEvent):
            self._count("outputs", message.number, 1)
            self._take_output(message)

    def accepted(self, command: wire.Message, ack: wire.Ack) -> None:
        """Note an answer at its place among the reports."""
        if isinstance(command, wire.Safe | wire.StopTrigger):
            self.status_is_fresh = False
        elif isinstance(command, wire.StopAnalog) and self._analog is not None:
            self._count("analog", ack.value, 0)
            self._analog = None

    def action_id_of(self, low_bits: int) -> int:
        return self.latest_action_id - (self.latest_action_id - low_bits) % (1 << 32)

    def expect_analog(self, layout: AnalogLayout | None) -> None:
        self._expected["analog"] = 0
        self._analog = layout

    @property
    def sampling(self) -> bool:
        return self._analog is not None

    def _count(self, stream: str, low_bits: int, items: int) -> int:
        """Report any gap before this number, and return the whole number."""
        expected = self._expected[stream]
        number = unwrap(low_bits, expected)
        self._expected[stream] = max(expected, number + items)
        if number > expected:
            if stream == "analog":
                self._counters.lost_scans += number - expected
            else:
                self._counters.lost_events += number - expected
            self._emit(Loss(stream, number - expected, LOSS_REASON))
        return number

    def _take_output(self, event: wire.OutputEvent | wire.DacEvent | wire.DropEvent) -> None:
        action_id = self.action_id_of(event.action)
        if isinstance(event, wire.DropEvent):
            self._emit(ActionFailed(action_id, meaning_of(event.reason)))
            return
        cause = CAUSES.get(event.cause, "unknown")
        common = (event.device_ticks, action_id if event.action else None, cause, event.late)
        if isinstance(event, wire.OutputEvent):
            self._emit(OutputEdge(event.channel, event.level, *common, event.changed))
            return
        for channel, value in enumerate((event.value0, event.value1)):
            if event.channels >> channel & 1:
                self._emit(DacChange(channel, value, *common))

    def _take_block(self, block: wire.AnalogData) -> None:
        layout = self._analog
        values = unpack_samples(block.samples)
        if layout is None or len(values) != layout.block_scans * len(layout.channels):
            return
        scans = layout.block_scans
        first_scan = self._count("analog", block.first_scan, scans)
        samples = values.reshape(scans, -1).take(layout.columns, 1)
        ticks = block.device_ticks + layout.period_ticks * np.arange(scans, dtype=np.int64)
        self._emit(AnalogBlock(first_scan, ticks, layout.channels, samples))

    def _take_status(self, status: wire.Status) -> None:
        earlier = self.status or status
        self._counters.board_corrupt_frames = status.corrupt_frames
        self._count("outputs", status.output_events, 0)
        self._count("inputs", status.input_events, 0)
        if status.disarmings != earlier.disarmings:
            self._emit(WentSafe(CAUSES.get(status.disarm_cause, "unknown"), status.disarm_ticks))
        is_new_train = status.train != earlier.train
        if is_new_train or self.progress.running:
            pulses = status.pulses if is_new_train else unwrap(status.pulses, self.progress.pulses)
            self.progress = TriggerProgress(
                pulses,
                status.last_pulse_ticks if pulses else None,
                running=status.trigger == wire.TriggerState.RUNNING,
                failed=status.trigger == wire.TriggerState.FAILED,
                stretched=status.stretched_pulses,
            )
            self._emit(self.progress)
        self.status = status
        self.status_is_fresh = True
