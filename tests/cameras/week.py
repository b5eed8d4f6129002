"""A week of one camera in simulated time. Frames are made, judged and forgotten one by one."""

import gc
import math
import random
import sys
from dataclasses import dataclass, field

import numpy as np

from tody.cameras.camera import Camera, CameraInfo, Frame
from tody.cameras.events import MissedPulses, PulseFrame, Verdict
from tody.cameras.stream import CameraStream
from tody.clock import HostTime

DAY_NS = 86_400 * 10**9
IDS = {
    "gige": lambda count: count % 65_535 + 1,
    "16 bits": lambda count: count % 2**16,
    "32 bits": lambda count: count % 2**32,
    "none": lambda count: None,
}
STAMP_WRAP_NS = 2**32 * 1000  # Microseconds in 32 bits last 72 minutes.


def drifted(elapsed_ns, ppm, daily_ppm):
    """A clock that is off in rate, and more or less so as the room warms and cools."""
    swing_ns = DAY_NS / math.tau * math.sin(math.tau * elapsed_ns / DAY_NS)
    return elapsed_ns + round((elapsed_ns * ppm + swing_ns * daily_ppm) / 1e6)


class Week(Camera):
    """The camera, the pulse times and the host's clock in one.

    With `stretch`, only that many pulses in each day have frames, around a wrap of the timestamps
    and of the ids. One trigger in 997 is ignored, and one frame in 1,499 is lost.
    """

    def __init__(self, rate_hz, ids, *, stamps, latch=False, stretch=None, triggered=True):
        self.random = random.Random(0)
        self.ids, self.stamps, self.latch, self.stretch = IDS[ids], stamps, latch, stretch
        self.period_ns = round(1e9 / rate_hz)
        self.pulses = 7 * DAY_NS // self.period_ns
        self.info = CameraInfo(
            2, 1, "MONO32f", model="m", serial="1", triggered=triggered, exposure_s=0.001
        )
        self.now_ns, self.first_ns = 0, 10**9
        self.frames, self.coming = self.film(), None

    def monotonic_ns(self):
        return self.now_ns

    def sleep(self, seconds):
        self.now_ns += round(seconds * 1e9)

    def true_ns(self, pulse):
        return self.first_ns + drifted(pulse * self.period_ns, 3000, 300)

    def time_of(self, pulse):
        return HostTime(self.true_ns(pulse) + round(1e5 * math.sin(self.now_ns / 3e8)), 100_000)

    def stamp(self, host_ns):
        return drifted(host_ns, -80, 20) % STAMP_WRAP_NS if self.stamps else None

    def stretches(self):
        if not self.stretch:
            yield range(self.pulses)
            return
        yield range(self.stretch)
        for day in range(1, 8):
            pulse = day * DAY_NS // self.period_ns - STAMP_WRAP_NS // self.period_ns * 2
            for _ in range(3):
                left_ns = -drifted(self.true_ns(pulse), -80, 20) % STAMP_WRAP_NS
                pulse += int(0.99 * left_ns / self.period_ns)
            yield range(pulse - self.stretch // 2, pulse + self.stretch // 2)

    def film(self):
        count = 0
        for pulses in self.stretches():
            wrap = 65_535 if self.ids is IDS["gige"] else 2**32
            count += (-count - min(len(pulses) // 3, 1000)) % wrap
            for pulse in pulses:
                count += pulse % 997 != 500
                if pulse % 997 != 500 and pulse % 1499 != 700:
                    exposure_ns = self.true_ns(pulse) + self.random.randrange(20_000)
                    latency_ns = 2_000_000 + round(self.random.expovariate(1 / 80_000))
                    yield exposure_ns + latency_ns, pulse, exposure_ns, self.ids(count)

    def frame(self, pulse, exposure_ns, frame_id):
        counters = {"camera_frame_id": frame_id, "camera_timestamp_ns": self.stamp(exposure_ns)}
        return Frame(np.array([[pulse, exposure_ns]]), "MONO32f", self.now_ns, **counters)

    def snapshots(self, count):
        shots = []
        for _ in range(count):
            asked_ns, self.now_ns = self.now_ns, self.now_ns + 2_100_000
            shots.append((self.frame(-1, asked_ns + 100_000, None), asked_ns))
        return shots

    def read_clock_ns(self):
        self.now_ns += 200_000
        return self.stamp(self.now_ns - 100_000) if self.latch else None

    def grab(self, timeout_s):
        self.coming = self.coming or next(self.frames, None)
        if self.coming is None or self.coming[0] > self.now_ns + timeout_s * 1e9:
            self.sleep(timeout_s)
            return None
        (arrival_ns, *exposure), self.coming = self.coming, None
        self.now_ns = max(self.now_ns, arrival_ns)
        return self.frame(*exposure)

    def start(self):
        pass

    stop = close = start


@dataclass
class Tally:
    pulses: int = 0
    frames: int = 0
    flagged: int = 0
    silently_wrong: set[int] = field(default_factory=set)
    outside_bound: int = 0
    blocks_by_day: list[int] = field(default_factory=list)
    """How many objects Python held at the end of each day."""

    def note(self, events, triggered):
        for event in events:
            if isinstance(event, PulseFrame):
                assert event.pulse == self.pulses
                true_pulse, true_ns = event.frame.image[0].tolist()
                self.pulses += 1
                self.frames += 1
                self.flagged += not event.certain
                if triggered and event.certain and event.pulse != true_pulse:
                    self.silently_wrong.add(event.pulse)
                error_ns = abs(event.exposure_host_ns - true_ns)
                self.outside_bound += error_ns > event.bound_ns + 20_000
            elif isinstance(event, MissedPulses):
                assert event.first_pulse == self.pulses
                self.pulses += event.count
            elif isinstance(event, Verdict) and not event.certain:
                flagged = range(event.first_pulse, event.first_pulse + event.count)
                self.flagged += event.count
                self.silently_wrong = {p for p in self.silently_wrong if p not in flagged}


def live_through(week: Week) -> Tally:
    tally, triggered = Tally(), week.info.triggered
    stream = CameraStream("top", lambda: week, clock=week)
    stream.arm(week.period_ns)
    stream.start(week)
    for day in range(1, 8):
        end_ns = week.true_ns(week.pulses * day // 7)
        while week.now_ns < end_ns:
            tally.note(stream.read(600), triggered)
        gc.collect()
        tally.blocks_by_day.append(sys.getallocatedblocks())
    tally.note(stream.finish(), triggered)
    return tally
