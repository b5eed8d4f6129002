"""A pulse train in real time, for cameras that need no board."""

import threading
import time
from pathlib import Path

from tody.clock import HostTime


class Pulser:
    """Calls `fire(pulse, host_ns)` at each pulse, from a thread of its own."""

    def __init__(self, rate_hz, pulses, bound_ns=20_000):
        self.period_ns, self.pulses = round(1e9 / rate_hz), pulses
        self.first_ns, self.bound_ns = None, bound_ns

    def time_of(self, pulse):
        return HostTime(self.first_ns + pulse * self.period_ns, self.bound_ns)

    def run(self, streams, fire=None, *, lead_s=0.01, drain_s=2.0):
        """Arm the streams, read each on its own thread, and return the events of each."""
        for stream in streams:
            stream.arm(self.period_ns)
        self.first_ns = time.monotonic_ns() + round(lead_s * 1e9)
        ended, events = threading.Event(), [[] for _ in streams]

        def read(stream, into):
            stream.start(self)
            while not ended.is_set():
                into += stream.read(0.02)
            into += stream.finish(drain_s)

        readers = [
            threading.Thread(target=read, args=pair) for pair in zip(streams, events, strict=True)
        ]
        for reader in readers:
            reader.start()
        try:
            for pulse in range(self.pulses):
                host_ns = self.time_of(pulse).host_ns
                time.sleep(max(0, host_ns - time.monotonic_ns()) / 1e9)
                if fire:
                    fire(pulse, host_ns)
                for stream in streams:
                    stream.trigger(host_ns)
        finally:
            ended.set()
            for reader in readers:
                reader.join()
        return events


def break_off(stream, *, finish):
    """End a train as a lost board does, with frames that nobody has read."""
    train = Pulser(100, None)
    stream.arm(train.period_ns)
    train.first_ns = time.monotonic_ns()
    stream.start(train)
    for pulse in range(5):
        stream.trigger(train.time_of(pulse).host_ns)
    time.sleep(0.03)
    if finish:
        stream.finish(0)


def open_handles():
    """How many files and threads this process has, those of libraries included."""
    return sum(len(list(Path("/proc/self", kind).iterdir())) for kind in ("fd", "task"))


def read_until(stream, wanted, timeout_s=60):
    """Collect a stream's events until `wanted(events)` holds."""
    events, give_up_s = [], time.monotonic() + timeout_s
    while not wanted(events):
        assert time.monotonic() < give_up_s, events[-5:]
        events += stream.read(0.05)
    return events


def of_type(kind, events):
    return [event for event in events if isinstance(event, kind)]
