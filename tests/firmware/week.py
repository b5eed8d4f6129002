"""Days of device time on the virtual board, with every pin held against the Device's reports.

The firmware lives through every millisecond. The host cannot, at that price: it pays visits, and
between them it is frozen and what the board sends is lost. Counters that take billions of pulses or
scans to wrap are wound forward in the firmware's memory, to just short of the place.
"""

import binascii
import ctypes
import subprocess
from bisect import bisect_right
from collections import Counter
from fractions import Fraction

import numpy as np

from tests.clock.memory import count_objects
from tests.firmware.rig import CYCLES_PER_TICK, TICK_HZ, ticks
from tests.firmware.stepped import SteppedBoard
from tody.device import (
    ActionFailed,
    AfterFrame,
    AnalogBlock,
    At,
    DacChange,
    Device,
    InputEdge,
    LinkLost,
    Loss,
    OutputEdge,
    TriggerProgress,
    WentSafe,
)
from tody.simulation.board import Wave
from tody.simulation.board_chip import PINS

WRAP = 2**32
HEARTBEAT_TIMEOUT_S = 1000
# A visit begins this long before the moment that its actions straddle.
LEAD_S = 0.5
WIDTH_TICKS = ticks(0.01)
SYNC_UNIT_TICKS = ticks(0.002)
SYNC_EDGES = 98
WAVE = Wave(512, 500, 1801)
EDGE = np.dtype([("cycle", "u8"), ("device_cycle", "i8"), ("pin", "i4"), ("value", "i4")])
# Places in the firmware's variables: name, offset and type.
COUNTERS = {
    "pulses": [("progress", 0, ctypes.c_uint32), ("next_pulse", 0, ctypes.c_uint32)],
    "scans": [("next_scan", 0, ctypes.c_uint32)],
    "outputs": [("streams", 0, ctypes.c_uint16), ("streams", 4, ctypes.c_uint32)],
    "inputs": [("streams", 12, ctypes.c_uint16), ("streams", 16, ctypes.c_uint32)],
}


class CoastingBoard(SteppedBoard):
    """Gathers edges in bulk, and can run without its USB link."""

    def __init__(self, **options):
        super().__init__(rate_error_ppm=5000, drift_ppm=50, **options)
        self.model._run_chip = self._run_chip
        self._raw_edges = bytearray()
        self._chip = chip = self.model.chip
        listing = subprocess.check_output(["nm", chip._library_path], text=True).splitlines()
        places = {line.split()[2]: int(line.split()[0], 16) for line in listing if line[0] != " "}
        known = ctypes.addressof(ctypes.c_uint32.in_dll(chip._library, "native_baud"))
        self._addresses = {name: known + at - places["native_baud"] for name, at in places.items()}

    def _run_chip(self, until_cycle):
        chip, library = self._chip, self._chip._library
        while chip.cycle < until_cycle:
            chip.cycle = library.bench_run(ctypes.c_uint64(until_cycle))
            count = library.bench_take_edges(chip._edges, ctypes.c_size_t(len(chip._edges)))
            self._raw_edges += ctypes.string_at(chip._edges, count * EDGE.itemsize)

    @property
    def device_ticks(self):
        return self._chip.device_cycle() // CYCLES_PER_TICK

    def take_edges(self):
        raw, self._raw_edges = self._raw_edges, bytearray()
        return np.frombuffer(raw, EDGE)

    def coast(self, duration_ticks):
        model = self.model
        model._run(model.host_ns_at(self._chip.cycle + duration_ticks * CYCLES_PER_TICK))
        model.next_poll_ns = model.now_ns
        self._chip.read()

    def wind(self, counter, amount):
        for name, offset, kind in COUNTERS[counter]:
            kind.from_address(self._addresses[name] + offset).value += amount


class LongRun:
    """Fails an assertion at the first difference. `counts` says how much was compared."""

    def __init__(self, trigger_hz, scans_per_s, sync_interval_s, **options):
        self.board = CoastingBoard(**options)
        self.board.model.set_analog(0, WAVE)
        self.counts = Counter()
        self._events = []
        self.device = device = Device(
            self.board, on_event=self._events.append, heartbeat_timeout_s=HEARTBEAT_TIMEOUT_S
        )
        self._reflex = device.set_reflex(0, 3, WIDTH_TICKS / TICK_HZ)
        self._stream = device.start_analog([0], scans_per_s)
        device.set_sync(sync_interval_s, unit_s=SYNC_UNIT_TICKS / TICK_HZ)
        self._schedule = device.start_trigger(trigger_hz)
        self._ideal_period = TICK_HZ / Fraction(str(trigger_hz))
        self._sync_every = -(-ticks(sync_interval_s) // int(self._schedule.period_ticks))
        device.arm()
        self._asked = {}  # the action that is to make each edge to come
        self._made = {}  # and each edge that was made since the last check
        self._sync_ticks = np.zeros(0, np.int64)
        # For each winding: the first number after it, and all that had been added by then.
        self._wound = {counter: [(0, 0)] for counter in COUNTERS}

    def live_until(self, end_ticks):
        """Pay three visits for each wrap of the 32-bit time, one of them across it."""
        while self.board.device_ticks < end_ticks:
            moment = (3 * self.board.device_ticks // WRAP + 1) * WRAP // 3
            self._coast_to(moment - ticks(LEAD_S))
            self._visit(moment, far_s=600 * (self.counts["visits"] % 2))

    def wind_to(self, number):
        """Wind every counter to just short of this number, and pay a visit in which all pass it."""
        due = {
            "pulses": self._schedule.pulses_before(self.board.device_ticks + ticks(LEAD_S)),
            "scans": self._scans_by(self.board.device_ticks + ticks(LEAD_S)),
            "outputs": self.counts["output edges"] + 4,
            "inputs": self.counts["input edges"] + 1,
        }
        for counter, history in self._wound.items():
            added = number - due[counter]
            self.board.wind(counter, added - history[-1][1])
            history.append((number - 2**20, added))
        self.device._link.reports.latest_action_id = number - 3
        self.device._link._timekeeper._token = (number - 3) % WRAP
        # A reflex's id is good for 2**32 further actions.
        self._reflex = self.device.set_reflex(0, 3, WIDTH_TICKS / TICK_HZ)
        self._visit(self.board.device_ticks + ticks(LEAD_S), far_s=0)

    def finish(self):
        """Let the heartbeat lapse with an output on, stop, and see that the totals agree."""
        device, counts = self.device, self.counts
        self._coast_to(max((edge[2] + 1 for edge in self._asked), default=0))
        device.sleep(0.2)
        self._check()
        assert not self._asked
        pulses = device.stop_trigger()
        device.stop_analog()
        scans = self._scans_by(self.board.device_ticks)
        device.sleep(0.2)
        self._check()

        added = {counter: history[-1][1] for counter, history in self._wound.items()}
        assert pulses - added["pulses"] == counts["pulses"]
        assert 0 <= -(-counts["pulses"] // self._sync_every) - counts["sync codes"] <= 1
        assert 0 <= scans + added["scans"] - counts["scans told"] - counts["analog lost"] < 100
        for stream, edges in (("outputs", "output edges"), ("inputs", "input edges")):
            assert (
                counts[f"{edges} told"] + counts[f"{stream} lost"] == counts[edges] + added[stream]
            )
        assert device.link_counters.lost_scans == counts["analog lost"]
        assert device.clock.rejected == device.clock.breaks == 0

        device.set_output(0, True)
        self.board.coast(ticks(HEARTBEAT_TIMEOUT_S))
        edges = self.board.take_edges()
        on, off = edges["device_cycle"][edges["pin"] == 0] / CYCLES_PER_TICK / TICK_HZ
        assert 0.98 * HEARTBEAT_TIMEOUT_S < off - on < HEARTBEAT_TIMEOUT_S
        return counts

    def objects_held(self):
        return count_objects(self.device, but=self.board)

    def _scans_by(self, device_ticks):
        return (device_ticks - self._stream.start_ticks) // self._stream.period_ticks + 1

    def _unwound(self, counter, number):
        history = self._wound[counter]
        return number - history[bisect_right(history, (number, np.inf)) - 1][1]

    def _coast_to(self, end_ticks):
        while (left := end_ticks - self.board.device_ticks) > 0:
            self.board.coast(min(left + 1, ticks(20)))
            self._check_pins()

    def _ask(self, action, pin, start, length, value=1):
        self._asked[pin, value, start] = self._asked[pin, 0, start + length] = action

    def _visit(self, moment, far_s):
        """Everything is asked for before the moment, and ends after it or `far_s` later."""
        device, far = self.device, ticks(far_s)
        device.sleep(0.3)
        start = moment - WIDTH_TICKS // 2
        width_s = WIDTH_TICKS / TICK_HZ
        self._ask(device.pulse(0, width_s, when=At(start + far)), "out0", start + far, WIDTH_TICKS)

        frame = self._schedule.pulses_before(moment + far) + 1
        after = AfterFrame(frame + self._wound["pulses"][-1][1], 0.001)
        frame_ticks = self._schedule.ticks_of(frame) + ticks(0.001)
        self._ask(device.pulse(1, width_s, when=after), "out1", frame_ticks, WIDTH_TICKS)

        device.configure_output(2, max_on_s=width_s + far_s)
        self._ask(device.set_output(2, True, when=At(start)), "out2", start, WIDTH_TICKS + far)

        for value, at in ((1234, start), (0, moment + far)):
            self._asked["dac0", value, at] = device.set_dac({0: value}, when=At(at))

        for level, at in ((True, start), (False, moment + 7)):
            cycle = self.board.model.chip.cycle + (at - self.board.device_ticks) * CYCLES_PER_TICK
            cycle += CYCLES_PER_TICK // 2 - self.board.model.chip.device_cycle() % CYCLES_PER_TICK
            delay_ns = self.board.model.host_ns_at(cycle) - self.board.now_ns()
            self.board.model.set_input(0, level, delay_ns / 1e9)
            self._asked["in0", level, at] = None
        self._ask(self._reflex, "out3", start, WIDTH_TICKS)

        assert self.board.device_ticks < start
        device.sleep((moment - self.board.device_ticks) / TICK_HZ + 0.25)
        self._check()
        self.counts["visits"] += 1

    def _check(self):
        self._check_pins()
        for event in self._events:
            self._check_event(event)
        self._events.clear()
        self._made.clear()

    def _check_pins(self):
        edges = self.board.take_edges()
        edge_ticks = edges["device_cycle"] // CYCLES_PER_TICK
        is_trigger, is_sync = (edges["pin"] == PINS.index(pin) for pin in ("trigger", "sync"))
        self._check_pulses(edge_ticks[is_trigger & (edges["value"] == 1)])
        self._check_sync(edge_ticks[is_sync])
        for cycle, device_cycle, pin, value in edges[~is_trigger & ~is_sync].tolist():
            edge = PINS[pin], value, device_cycle // CYCLES_PER_TICK
            assert edge in self._asked, f"nobody asked for {edge}"
            self._made[edge] = self._asked.pop(edge), self.board.model.host_ns_at(cycle)
            self.counts["input edges" if PINS[pin] == "in0" else "output edges"] += 1

    def _check_pulses(self, rises):
        first = self.counts["pulses"]
        self.counts["pulses"] = end = first + len(rises)
        assert np.array_equal(rises, self._schedule.ticks_of_many(np.arange(first, end)))
        if len(rises):
            assert (
                abs(int(rises[-1]) - self._schedule.start_ticks - (end - 1) * self._ideal_period)
                < 1
            )

    def _check_sync(self, new_ticks):
        edge_ticks = np.concatenate([self._sync_ticks, new_ticks])
        whole = len(edge_ticks) - len(edge_ticks) % SYNC_EDGES
        self._sync_ticks = edge_ticks[whole:]
        for code in edge_ticks[:whole].reshape(-1, SYNC_EDGES):
            bits = np.diff(code[::2]) == 3 * SYNC_UNIT_TICKS
            spelt = np.packbits(bits, bitorder="little").tobytes()
            assert binascii.crc_hqx(spelt[:4], 0xFFFF) == int.from_bytes(spelt[4:], "little")
            pulse = self.counts["sync codes"] * self._sync_every
            assert code[0] == self._schedule.ticks_of(pulse)
            # A code may have been made ready before the last winding.
            numbers = [(pulse + added) % WRAP for _, added in self._wound["pulses"][-2:]]
            assert int.from_bytes(spelt[:4], "little") in numbers
            self.counts["sync codes"] += 1

    def _check_event(self, event):
        assert not isinstance(event, ActionFailed | WentSafe | LinkLost), event
        if isinstance(event, Loss):
            self.counts[f"{event.stream} lost"] += event.count
        elif isinstance(event, TriggerProgress) and event.pulses:
            last = self._unwound("pulses", event.pulses) - 1
            assert event.last_pulse_ticks == self._schedule.ticks_of(last) and not event.failed
        elif isinstance(event, AnalogBlock):
            first = self._unwound("scans", event.first_scan)
            scans = first + np.arange(len(event.samples))
            due = self._stream.start_ticks + scans * self._stream.period_ticks
            assert np.array_equal(event.device_ticks, due)
            phase = due * WAVE.frequency_hz % TICK_HZ / TICK_HZ
            truth = WAVE.mean + WAVE.amplitude * np.sin(2 * np.pi * phase)
            assert np.abs(event.samples[:, 0] - truth).max() < 0.51
            self.counts["scans told"] += len(scans)
        elif isinstance(event, OutputEdge | DacChange | InputEdge):
            pin = {OutputEdge: "out", DacChange: "dac", InputEdge: "in"}[type(event)]
            action, true_ns = self._made.pop((f"{pin}{event.channel}", *event[1:3]))
            assert getattr(event, "action_id", None) == action
            host_ns, bound_ns = self.device.clock.to_host(event.device_ticks)
            assert abs(host_ns - true_ns) <= bound_ns
            for name, ns in (
                ("worst error ns", abs(host_ns - true_ns)),
                ("worst bound ns", bound_ns),
            ):
                self.counts[name] = max(self.counts[name], ns)
            self.counts["input edges told" if pin == "in" else "output edges told"] += 1
