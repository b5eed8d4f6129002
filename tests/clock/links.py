"""A simulated board behind a USB serial bridge, whose true times are known.

A request passes through the host's scheduler, the next USB frame, the serial wire and the board's
main loop. The reply passes through the wire, the bridge's timer, a USB frame and the scheduler
again. Both directions share one frame clock, so their delays are not independent, and the way
back is slower than the way out by an amount that the model is not told. The latencies of host and
board are plausible guesses, not measurements.
"""

import math
import random
from dataclasses import dataclass

import numpy as np

from tody.clock import ClockQuery
from tody.clock.cadence import PacedClock

US, MS, S = 10**3, 10**6, 10**9
TICK_HZ = 2_000_000
BYTE_NS = 10 * US  # 1 Mbaud
REQUEST_BYTES, REPLY_BYTES = 9, 16
# 19,200 analog samples a second, 32 to a block.
BLOCK_BYTES, BLOCK_PERIOD_NS = 74, 1_666_667
BRIDGE_PACKET_BYTES = 62


@dataclass(frozen=True)
class Link:
    bridge_timer_ms: int = 0
    stall_chance: float = 0.0
    """Of a 50 ms stall, in each direction."""
    rate_error_ppm: float = 50.0
    drift_ppm_per_k: float = 0.3
    requests_wait_for_frame: bool = True
    board_holds: bool = True
    streaming: bool = False
    busy_chance: float = 0.05
    """That the host's thread waits about a millisecond for a core, in each direction."""


RESONATOR = {"rate_error_ppm": 5000.0, "drift_ppm_per_k": 30.0}
LINKS = {
    "1 ms polling": Link(),
    "4 ms bridge": Link(bridge_timer_ms=4),
    "16 ms bridge": Link(bridge_timer_ms=16),
    "1 ms, 50 ms stalls": Link(stall_chance=0.01),
    "1 ms, resonator": Link(**RESONATOR),
    "16 ms, stalls, resonator": Link(bridge_timer_ms=16, stall_chance=0.01, **RESONATOR),
}


class Oscillator:
    """A clock that warms by 5 K after power-up, under a thermostat and in a draught."""

    def __init__(self, link, rng):
        self._rate = rng.choice((-1, 1)) * link.rate_error_ppm * 1e-6
        self._per_k = rng.choice((-1, 1)) * link.drift_ppm_per_k * 1e-6
        self._swings = [
            (kelvin, math.tau / (period_s * rng.uniform(0.8, 1.2)), rng.uniform(0, math.tau))
            for kelvin, period_s in ((1.0, 600), (0.1, 130), (0.03, 40))
        ]

    def ticks_at(self, true_ns):
        """Ticks since power-up, with their fraction."""
        time_s = true_ns / S
        kelvin_s = 5 * 300 * math.expm1(-time_s / 300)
        for kelvin, speed, phase in self._swings:
            kelvin_s += kelvin / speed * (math.sin(speed * time_s + phase) - math.sin(phase))
        return (time_s * (1 + self._rate) + self._per_k * kelvin_s) * TICK_HZ


class Bench:
    """Makes queries as the model asks for them, in simulated time."""

    def __init__(self, link, seed, first_ticks=0, first_host_ns=1000 * S):
        self.link, self.first_ticks, self.host_lead_ns = link, first_ticks, first_host_ns
        self._rng = rng = random.Random(seed)
        self._oscillator = Oscillator(link, rng)
        self._frame_ns = MS * (1 + rng.uniform(-50e-6, 50e-6))
        self._timer_ns = link.bridge_timer_ms * MS * (1 + rng.uniform(-1e-3, 1e-3))
        self.now_ns = rng.uniform(1, 2) * S
        self.queries = []
        self._slew_from_ns = self._slew = 0.0

    def truth(self, true_ns):
        """The last tick before a moment, and the host's time of that tick."""
        ticks = self._oscillator.ticks_at(true_ns)
        tick_ns = true_ns - ticks % 1 * S / TICK_HZ
        return self.first_ticks + math.floor(ticks), self._host_ns(tick_ns)

    def query(self, hold_ns=0):
        link, rng = self.link, self._rng
        hold_ns *= link.board_holds
        sent_ns = time_ns = self.now_ns
        time_ns += self._host_delay_ns(15 * US, 10 * US)
        if link.requests_wait_for_frame:
            time_ns = _next_multiple(time_ns, self._frame_ns)
        time_ns += rng.uniform(10, 25) * US + REQUEST_BYTES * BYTE_NS
        time_ns += hold_ns + rng.uniform(5, 45) * US
        ticks, _ = self.truth(time_ns)
        time_ns = self._leaves_bridge_ns(time_ns + rng.uniform(20, 30) * US)
        time_ns = _next_multiple(time_ns, self._frame_ns) + rng.uniform(10, 25) * US
        self.now_ns = time_ns + self._host_delay_ns(40 * US, 30 * US)
        query = ClockQuery(
            self._host_ns(sent_ns),
            ticks,
            self._host_ns(self.now_ns),
            (REQUEST_BYTES - 1) * BYTE_NS + hold_ns * 99 // 100,
            (REPLY_BYTES - 1) * BYTE_NS,
        )
        self.queries.append(query)
        return query

    def run(self, model, duration_s):
        for _ in self.follow(model, duration_s):
            pass

    def follow(self, model, duration_s):
        """Run, and yield the truth ten times a second, with only earlier replies added."""
        moment_ns, end_ns = self.now_ns, self.now_ns + duration_s * S
        while self.now_ns < end_ns:
            query = self.query(model.next_query_hold_ns())
            while moment_ns < self.now_ns:
                if model.ready:
                    yield self.truth(moment_ns)
                moment_ns += S / 10
            model.add(query)
            self.now_ns += model.next_query_delay_s() * S + self._host_delay_ns(60 * US, 30 * US)

    def recorded(self):
        return np.array(self.queries, [(name, np.int64) for name in ClockQuery._fields])

    def slew_host(self, ppm):
        """Change the rate of the host's clock from now on, as a time daemon does."""
        self._slew_from_ns, self._slew = self.now_ns, ppm * 1e-6

    def suspend_host(self, duration_s):
        """The host's monotonic clock stands still, and the board's goes on."""
        self.now_ns += duration_s * S
        self.host_lead_ns -= round(duration_s * S)

    def _host_ns(self, true_ns):
        slewed_ns = self._slew * max(true_ns - self._slew_from_ns, 0)
        return self.host_lead_ns + round(true_ns + slewed_ns)

    def _host_delay_ns(self, least_ns, jitter_ns):
        rng = self._rng
        delay_ns = least_ns + rng.gammavariate(2, jitter_ns / 2)
        if rng.random() < self.link.busy_chance:
            delay_ns += rng.expovariate(1 / MS)
        if rng.random() < self.link.stall_chance:
            delay_ns += 50 * MS
        return delay_ns

    def _leaves_bridge_ns(self, time_ns):
        """When a reply that is ready on the board is ready for the USB host."""
        if not self.link.streaming:
            time_ns += REPLY_BYTES * BYTE_NS
            return _next_multiple(time_ns, self._timer_ns) if self._timer_ns else time_ns
        block_ns = time_ns - time_ns % BLOCK_PERIOD_NS
        time_ns = max(time_ns, block_ns + BLOCK_BYTES * BYTE_NS) + REPLY_BYTES * BYTE_NS
        if not self._timer_ns:
            return time_ns
        # The next block fills the bridge's packet long before its timer runs out.
        room = self._rng.randrange(BRIDGE_PACKET_BYTES)
        return max(time_ns, block_ns + BLOCK_PERIOD_NS) + room * BYTE_NS if room else time_ns


def connect(link, seed, duration_s=0, **origins):
    """A bench and a model that has followed it for a while."""
    bench, model = Bench(link, seed, **origins), PacedClock(TICK_HZ, seed=seed)
    bench.run(model, duration_s)
    return bench, model


def conversions(model, truths):
    """Columns of true ticks, true host time, the model's error and its bound."""
    rows = [(ticks, host_ns, *model.to_host(ticks)) for ticks, host_ns in truths]
    ticks, host_ns, converted_ns, bound_ns = np.array(rows).T
    return ticks, host_ns, abs(converted_ns - host_ns), bound_ns


def _next_multiple(time_ns, period_ns):
    return math.ceil(time_ns / period_ns) * period_ns
