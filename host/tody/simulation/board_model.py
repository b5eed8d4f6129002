"""A board with its imperfect clock and USB link, as a function of the host's time."""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tody.errors import TodyError
from tody.simulation.board_chip import CYCLES_PER_S, CYCLES_PER_TICK, PINS, Chip, VirtualChip, Wave

BOARDS = ("virtual", "uno", "mega")
ANALOG_INPUTS = 8
# A bridge sends a full packet without waiting for its timer.
BRIDGE_PACKET_BYTES = 62
DRIFT_PERIOD_S = 600.0


class PinEdge(NamedTuple):
    """What a pin really did."""

    pin: str
    """`trigger`, `sync`, `out0` to `out3`, `dac0`, `dac1`, `in0` or `in1`."""
    value: int
    device_ticks: int
    host_ns: int
    device_cycles: int = 0
    """The same time in cycles of the processor, eight to a tick."""


@dataclass(frozen=True)
class BoardOptions:
    rate_error_ppm: float = 0.0
    """How much too fast the board's clock runs."""
    drift_ppm: float = 0.0
    """The rate swings by this much either way, once in ten minutes."""
    baud: int = 1_000_000
    usb_poll_s: float = 0.001
    """Bytes cross the USB only at multiples of this."""
    bridge_timer_s: float = 0.0
    """How long the USB bridge holds back less than a packet."""
    byte_error_rate: float = 0.0
    """The share of bytes, in each direction, that are changed, dropped or followed by another."""
    seed: int | None = None
    name: str = ""
    """The name stored on a virtual board when it is switched on."""
    start_ticks: int = 0
    """Device time at power-on, for reaching a wrap without waiting."""
    pull_ups: tuple[str, ...] = ()
    """Outputs with a resistor that pulls them high while they float. The rest are pulled low."""
    wires: Mapping[str, int] = field(default_factory=dict)
    """From an output to a digital input, or from a DAC to an analog input: {"out0": 0}."""
    bootloader: bool = False
    """An emulated chip holds only its bootloader, and is reset when its port is opened."""

    def __post_init__(self) -> None:
        limits = {
            "rate_error_ppm": (-50_000, 50_000),
            "drift_ppm": (-10_000, 10_000),
            "baud": (9600, 2_000_000),
            "usb_poll_s": (0.0001, 1),
            "bridge_timer_s": (0, 1),
            "byte_error_rate": (0, 1),
            "start_ticks": (0, 2**46),
        }
        for name, (least, most) in limits.items():
            if not least <= getattr(self, name) <= most:
                raise TodyError(f"The simulated board's {name} must be from {least} to {most}.")
        for pin in (*self.pull_ups, *self.wires):
            if pin not in PINS[:-2]:
                raise TodyError(f"There is no output {pin!r}. Choose from {', '.join(PINS[:-2])}.")
        for pin, channel in self.wires.items():
            check_channel(channel, ANALOG_INPUTS if pin.startswith("dac") else 2)


def check_channel(channel: int, count: int) -> None:
    if channel not in range(count):
        raise TodyError(f"There is no input {channel}. Choose from 0 to {count - 1}.")


def default_wave(channel: int) -> Wave:
    """What an analog input carries until it is set: a sine of 1 Hz on input 0, 2 Hz on 1, ..."""
    return Wave(mean=512, amplitude=400, frequency_hz=channel + 1)


def _make_chip(board: str, options: BoardOptions, chance: random.Random) -> Chip:
    if board not in BOARDS:
        raise TodyError(f"There is no board {board!r}. Choose from {', '.join(BOARDS)}.")
    if board == "virtual":
        if options.bootloader:
            raise TodyError("The virtual board has no bootloader. Choose the uno or the mega.")
        return VirtualChip(options.baud, chance.getrandbits(31), options.start_ticks, options.name)
    if options.name or options.start_ticks >= 2**32:
        raise TodyError("Only the virtual board can start with a name, or beyond 2**32 ticks.")
    from tody.simulation.board_emulator import EmulatedChip

    return EmulatedChip(board, options.baud, options.start_ticks, options.bootloader)


class BoardModel:
    """It is switched on at time 0. Its owner moves time forward with `advance`."""

    def __init__(
        self, board: str, options: BoardOptions, on_edge: Callable[[PinEdge], None]
    ) -> None:
        self.options = options
        self.byte_error_rate = options.byte_error_rate
        self._on_edge = on_edge
        self._chance = random.Random(options.seed)
        self.chip = _make_chip(board, options, self._chance)
        self._start_ns = self.now_ns = self.next_poll_ns = self._flush_ns = 0
        self._poll_ns = round(options.usb_poll_s * 1e9)
        self._to_board = bytearray()
        self._in_bridge = bytearray()
        self._to_host = bytearray()
        self._input_changes: list[tuple[int, int, int, bool]] = []
        self._order = itertools.count()
        self._waves = {channel: default_wave(channel) for channel in range(ANALOG_INPUTS)}
        self._input_levels: dict[int, bool] = {}
        self._levels = dict.fromkeys(PINS, 0) | dict.fromkeys(options.pull_ups, 1)
        self._wire_up()

    def skip(self, duration_ns: int) -> None:
        """Let the host's time pass while the board's stands still."""
        self._start_ns += duration_ns
        self.now_ns += duration_ns
        self.next_poll_ns += duration_ns
        self._flush_ns += duration_ns

    def _wire_up(self) -> None:
        for channel, wave in self._waves.items():
            self.chip.set_analog(channel, wave)
        for channel, level in self._input_levels.items():
            self.chip.set_input(channel, level)
        for pin in self.options.pull_ups:
            self.chip.pull_up(pin)
        for pin, channel in self.options.wires.items():
            self.chip.connect(pin, channel)

    def cycle_at(self, host_ns: float) -> float:
        elapsed_s = (host_ns - self._start_ns) / 1e9
        turn = math.tau / DRIFT_PERIOD_S
        drift_s = self.options.drift_ppm * 1e-6 * (1 - math.cos(turn * elapsed_s)) / turn
        return CYCLES_PER_S * (elapsed_s * (1 + self.options.rate_error_ppm * 1e-6) + drift_s)

    def host_ns_at(self, cycle: int) -> int:
        offset_ns = 0.0
        while abs(error_ns := (cycle - self.cycle_at(self.now_ns + offset_ns)) * 62.5) > 20:
            offset_ns += error_ns
        return self.now_ns + round(offset_ns + error_ns)

    def write(self, data: bytes) -> None:
        self._to_board += data

    def read(self) -> bytes:
        data = bytes(self._to_host)
        self._to_host.clear()
        return data

    def set_input(self, channel: int, level: bool, delay_s: float = 0.0) -> None:
        cycle = round(self.cycle_at(self.now_ns + delay_s * 1e9))
        heapq.heappush(self._input_changes, (cycle, next(self._order), channel, level))

    def set_analog(self, channel: int, wave: Wave) -> None:
        self._waves[channel] = wave
        self.chip.set_analog(channel, wave)

    def reset(self) -> None:
        """Press the reset button."""
        cycle, device_cycle = self.chip.cycle, self.chip.device_cycle()
        self.chip.reset()
        self._wire_up()
        for pin in PINS[:-2]:
            self._note_edge(pin, int(pin in self.options.pull_ups), cycle, device_cycle)

    def advance(self, until_ns: int) -> None:
        while self.next_poll_ns <= until_ns:
            self._run(self.next_poll_ns)
            self._cross_usb()
            self.next_poll_ns += self._poll_ns
        if until_ns > self.now_ns:
            self._run(until_ns)

    def _run(self, until_ns: int) -> None:
        self.now_ns = until_ns
        end_cycle = int(self.cycle_at(until_ns))
        while self._input_changes and self._input_changes[0][0] <= end_cycle:
            cycle, _, channel, level = heapq.heappop(self._input_changes)
            self._run_chip(cycle)
            self._input_levels[channel] = level
            self.chip.set_input(channel, level)
        self._run_chip(end_cycle)

    def _run_chip(self, until_cycle: int) -> None:
        for edge in self.chip.run(until_cycle):
            self._note_edge(*edge)

    def _note_edge(self, pin: str, value: int, cycle: int, device_cycle: int) -> None:
        if value != self._levels[pin]:
            self._levels[pin] = value
            ticks = device_cycle // CYCLES_PER_TICK
            self._on_edge(PinEdge(pin, value, ticks, self.host_ns_at(cycle), device_cycle))

    def _cross_usb(self) -> None:
        if self._to_board:
            self.chip.write(self._spoil(bytes(self._to_board)))
            self._to_board.clear()
        self._in_bridge += self._spoil(self.chip.read())
        count = len(self._in_bridge)
        if self.now_ns < self._flush_ns:
            count -= count % BRIDGE_PACKET_BYTES
        if count or self.now_ns >= self._flush_ns:
            self._flush_ns = self.now_ns + round(self.options.bridge_timer_s * 1e9)
        self._to_host += self._in_bridge[:count]
        del self._in_bridge[:count]

    def _spoil(self, data: bytes) -> bytes:
        if not self.byte_error_rate:
            return data
        spoiled = bytearray()
        for byte in data:
            if self._chance.random() < self.byte_error_rate:
                other = self._chance.randrange(1, 256)
                spoiled += bytes(self._chance.choice([[byte ^ other], [], [byte, other - 1]]))
            else:
                spoiled.append(byte)
        return bytes(spoiled)
