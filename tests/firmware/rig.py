"""A Device on a board in simulated time, with the true edges of its pins beside its reports."""

import numpy as np

from tests.firmware.stepped import SteppedBoard
from tody.device import AnalogBlock, Device, Loss
from tody.simulation.board import Wave

BOARDS = ["virtual", "uno", "mega"]
EMULATED = ["uno", "mega"]
TICK_HZ = 2_000_000
CYCLES_PER_TICK = 8
CYCLES_PER_US = 16


def ticks(seconds):
    return round(seconds * TICK_HZ)


class Rig:
    def __init__(self, kind="virtual", *, heartbeat_timeout_s=1.0, board=None, **options):
        self.board = board or SteppedBoard(kind, **options)
        self.model = self.board.model
        self.events = []
        self.device = Device(
            self.board, on_event=self.events.append, heartbeat_timeout_s=heartbeat_timeout_s
        )

    def reported(self, kind, **fields):
        return [
            event
            for event in self.events
            if isinstance(event, kind) and all(getattr(event, k) == v for k, v in fields.items())
        ]

    def edges(self, pin, value=None):
        return [e for e in self.board.edges if e.pin == pin and value in (None, e.value)]

    def levels(self, pin):
        return [edge.value for edge in self.edges(pin)]

    def cycles(self, pin, value=None):
        return np.array([edge.device_cycles for edge in self.edges(pin, value)], dtype=np.int64)

    def seconds(self, pin, value=None):
        return self.cycles(pin, value) / (CYCLES_PER_TICK * TICK_HZ)

    def lost(self, stream):
        return sum(loss.count for loss in self.reported(Loss, stream=stream))

    def sample(self, channels, rate_hz):
        """Start sampling steep waves, on which a microsecond's error shows as several counts."""
        self.waves = [Wave(512, 500, 1801 + 97 * channel) for channel in channels]
        for channel, wave in zip(channels, self.waves, strict=True):
            self.model.set_analog(channel, wave)
        self.stream = self.device.start_analog(channels, rate_hz)
        return self.stream

    def sample_errors(self):
        """Each sample less the value of its wave at the time reported for it."""
        blocks = self.reported(AnalogBlock)
        scan_ticks = np.concatenate([block.device_ticks for block in blocks])
        seconds = (scan_ticks[:, None] + self.stream.offsets_ticks) / TICK_HZ
        mean, amplitude, frequency_hz = np.array(self.waves).T
        truth = mean + amplitude * np.sin(2 * np.pi * frequency_hz * seconds)
        return np.concatenate([block.samples for block in blocks]) - truth
