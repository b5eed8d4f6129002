"""A board, a camera and a busy computer in simulated time, with the truth about every frame.

It shares no code with the cameras of the product. Times in a Case are in periods or milliseconds.
"""

import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tody.cameras.camera import Camera, CameraInfo, CameraLostError, Frame
from tody.cameras.events import CameraWarning, MissedPulses, PulseFrame, Verdict
from tody.cameras.settings import CameraSettings
from tody.cameras.stream import CameraStream
from tody.clock import HostTime

MS = 1_000_000
NO_PULSE = -1


@dataclass(frozen=True)
class Case:
    seed: int = 0
    rate_hz: float = 100
    pulses: int = 400
    total_known: bool = True
    """False for a train that runs until it is stopped."""
    board_ppm: float = 3000
    clock_bound_ms: float = 0.1

    exposure: float = 0.2
    transfer: float = 0.2
    """The link carries one frame at a time."""
    pipeline: float = 0.0
    """A further delay that does not hold up other frames."""
    crowding: Callable[[int], float] = lambda pulse: 0.0
    """As much again for the frame of a pulse, as when cameras share a link or a processor."""
    frame_work: float = 0.0
    """What each frame of the train costs the reading thread."""
    camera_buffers: int = 1000
    host_buffers: int = 200

    first_id: int | None = 1
    ids_count_overflow: bool = True
    timestamps: bool = True
    latch: bool = True
    snapshots: bool = True
    stamp_at: float = 0.0
    camera_ppm: float = 80
    stamp_tick_ns: int = 1
    clock_restarts: bool = False
    """Whenever the camera is started."""
    stated_latency: float | None = None

    ignored: frozenset[int] = frozenset()
    lost: frozenset[int] = frozenset()
    incomplete: frozenset[int] = frozenset()
    repeated_id: frozenset[int] = frozenset()
    sent_twice: frozenset[int] = frozenset()
    noise_after: frozenset[int] = frozenset()
    """A glitch on the wire takes a frame `noise_at` after these pulses."""
    noise_at: float = 0.5
    link_stalls_ms: dict[int, float] = field(default_factory=dict)
    clock_jumps_ms: dict[int, float] = field(default_factory=dict)
    unplugged: tuple[int, int] | None = None
    new_exposure: tuple[int, float] | None = None
    """The user changes the exposure at about this pulse."""
    stale: int = 0
    late_stale: int = 0
    """Stale frames that come out only when the first pulse does."""
    thread_stalls_per_s: float = 0.0
    thread_stall_ms: float = 60


class Sent(NamedTuple):
    arrival_ns: int
    pulse: int
    exposure_ns: int
    count: int
    complete: bool = True
    stamp_at: float = 0.0


class World(Camera):
    """The camera, the pulse times and the host's clock in one."""

    def __init__(self, case: Case):
        self.case = case
        self.random = random.Random(case.seed)
        self.now_ns = 10**12
        self.period_ns = round(1e9 / case.rate_hz)
        exposure_s = case.exposure / case.rate_hz
        self.info = CameraInfo(
            2, 1, "MONO32f", model="model", serial="1", triggered=True, exposure_s=exposure_s
        )
        self.first_ns = self.count = self.overflowed = 0
        self.coming, self.waiting = deque(), deque()
        self.outage_ns = (0, 0)
        self.clock_zero_ns = self.random.randrange(10**12)
        self.stall_ns = self.now_ns
        self.pulses = None

    def monotonic_ns(self):
        return self.now_ns

    def sleep(self, seconds):
        self.now_ns += round(seconds * 1e9) + 1

    def work(self, duration_ns):
        """Spend time on the reading thread, which may be held up."""
        self.now_ns += duration_ns
        if self.case.thread_stalls_per_s and self.now_ns > self.stall_ns:
            self.now_ns += round(self.random.uniform(0, self.case.thread_stall_ms) * MS)
            gap_s = self.random.expovariate(self.case.thread_stalls_per_s)
            self.stall_ns = self.now_ns + round(gap_s * 1e9)

    def true_ns(self, pulse):
        nominal_ns = pulse * self.period_ns
        warming = 1e-6 * nominal_ns / 1e9
        return self.first_ns + round(nominal_ns * (1 + self.case.board_ppm / 1e6 + warming))

    def time_of(self, pulse):
        bound_ns = round(self.case.clock_bound_ms * MS)
        wander = np.sin(self.case.seed + self.now_ns / 3e8)
        return HostTime(self.true_ns(pulse) + int(bound_ns * wander), bound_ns)

    def periods(self, count):
        return round(count * self.period_ns)

    def latency_ns(self):
        case = self.case
        return self.periods(case.exposure + case.transfer + case.pipeline)

    def stamp(self, host_ns):
        if not self.case.timestamps:
            return None
        jumps = self.case.clock_jumps_ms.items() if self.first_ns else ()
        jumped_ms = sum(ms for pulse, ms in jumps if host_ns >= self.true_ns(pulse))
        elapsed_ns = (host_ns - self.clock_zero_ns) * (1 + self.case.camera_ppm / 1e6)
        tick_ns = self.case.stamp_tick_ns
        return round((elapsed_ns + jumped_ms * MS) / tick_ns) * tick_ns

    def frame(self, sent):
        first_id = self.case.first_id
        frame_id = None if first_id is None else (first_id + sent.count - 1) % 65535 + 1
        image = np.array([[sent.pulse, sent.exposure_ns]])
        stamp_ns = self.stamp(sent.exposure_ns + self.periods(sent.stamp_at))
        counters = {"camera_frame_id": frame_id, "camera_timestamp_ns": stamp_ns}
        return Frame(image, "MONO32f", self.now_ns, **counters, complete=sent.complete)

    def open(self):
        if self.outage_ns[0] <= self.now_ns < self.outage_ns[1]:
            raise CameraLostError("No camera.")
        if self.now_ns >= self.outage_ns[1] > 0:
            self.outage_ns, self.count = (0, 0), 0
            self.clock_zero_ns = self.now_ns
        return self

    def close(self):
        self.stop()

    def stop(self):
        self.coming.clear()
        self.waiting.clear()

    def restart_clock(self):
        if self.case.clock_restarts:
            self.clock_zero_ns = self.now_ns

    def snapshots(self, count):
        self.restart_clock()
        shots = []
        for _ in range(count if self.case.snapshots else 0):
            asked_ns = self.now_ns
            exposure_ns = asked_ns + self.random.randrange(50_000, 150_000)
            self.work(exposure_ns - asked_ns + self.latency_ns())
            sent = Sent(0, NO_PULSE, exposure_ns, 0, True, self.case.stamp_at)
            shots.append((self.frame(sent), asked_ns))
        return shots

    def read_clock_ns(self):
        self.work(100_000)
        camera_ns = self.stamp(self.now_ns) if self.case.latch else None
        self.work(100_000)
        return camera_ns

    def start(self):
        self.restart_clock()
        if self.first_ns:
            self.film()
            return
        for age in range(self.case.stale, 0, -1):
            self.count += 1
            arrival_ns = self.now_ns + (self.case.stale - age) * MS
            self.coming.append(Sent(arrival_ns, NO_PULSE, self.old_ns(age), self.count))

    def old_ns(self, age):
        return self.now_ns - 5 * 10**9 - age * self.period_ns

    def begin_pulses(self):
        case = self.case
        self.first_ns = self.now_ns + 20 * MS
        self.pulses = case.pulses if case.total_known else None
        if case.unplugged:
            self.outage_ns = tuple(self.true_ns(p) + self.periods(0.5) for p in case.unplugged)
        for age in range(case.late_stale, 0, -1):
            self.count += 1
            arrival_ns = self.first_ns + self.latency_ns() - age * 10_000
            self.coming.append(Sent(arrival_ns, NO_PULSE, self.old_ns(age), self.count))
        self.film()

    def film(self):
        """Work out when each frame from now on reaches the host."""
        case, in_camera, link_free_ns = self.case, deque(), 0
        self.counts = [(0, self.count)]
        for pulse in range(case.pulses):
            triggers = [(pulse, self.true_ns(pulse))]
            if pulse in case.noise_after:
                triggers.append((NO_PULSE, self.true_ns(pulse + case.noise_at)))
            for number, trigger_ns in triggers:
                while in_camera and in_camera[0] <= trigger_ns:
                    in_camera.popleft()
                busy = len(in_camera) >= case.camera_buffers
                if trigger_ns < self.now_ns or number in case.ignored or busy:
                    continue
                self.count += number not in case.repeated_id
                exposure_ns = trigger_ns + self.random.randrange(20_000)
                link_free_ns = max(link_free_ns, exposure_ns + self.periods(case.exposure))
                link_free_ns += self.periods(case.transfer)
                link_free_ns += round(case.link_stalls_ms.get(number, 0) * MS)
                in_camera.append(link_free_ns)
                arrival_ns = link_free_ns + self.periods(case.pipeline + case.crowding(pulse))
                complete = number not in case.incomplete
                copies = 0 if number in case.lost else 2 if number in case.sent_twice else 1
                sent = Sent(arrival_ns, number, exposure_ns, self.count, complete, case.stamp_at)
                self.coming += [sent] * copies
                self.counts.append((trigger_ns, self.count))

    def adjust(self, *, exposure_s=None, gain_db=None):
        case, exposure = self.case, exposure_s * self.case.rate_hz
        self.case = replace(case, exposure=exposure, stamp_at=case.stamp_at and exposure)
        self.info = replace(self.info, exposure_s=exposure_s)
        if self.coming:
            taken = [each for each in self.counts if each[0] < self.now_ns]
            self.count = taken[-1][1]
            self.coming = deque(s for s in self.coming if s.exposure_ns < taken[-1][0] + 20_000)
            self.film()

    def grab(self, timeout_s):
        self.work(5_000)
        if timeout_s and not self.receive():
            wake_ns = self.now_ns + round(timeout_s * 1e9)
            if self.coming:
                wake_ns = min(wake_ns, self.coming[0].arrival_ns)
            self.work(wake_ns - self.now_ns + round(self.random.expovariate(1 / 80_000)))
        if self.receive():
            frame = self.frame(self.waiting.popleft())
            self.now_ns += self.periods(self.case.frame_work)
            return frame
        if 0 < self.outage_ns[0] <= self.now_ns:
            raise CameraLostError("No answer.")
        return None

    def receive(self):
        until_ns = min(self.now_ns, self.outage_ns[0] or self.now_ns)
        while self.coming and self.coming[0].arrival_ns <= until_ns:
            sent = self.coming.popleft()
            if len(self.waiting) < self.case.host_buffers:
                self.waiting.append(sent._replace(count=sent.count - self.overflowed))
            elif not self.case.ids_count_overflow:
                self.overflowed += 1
        return bool(self.waiting)


class Ledger:
    """What a recording would make of a stream's events. `truth` reads a frame's true pulse."""

    def __init__(self, events, truth=lambda frame: int(frame.image[0, 0])):
        self.frames, self.missed, self.certain, self.warnings = {}, {}, {}, []
        fates = []
        for event in events:
            match event:
                case PulseFrame():
                    fates.append(event.pulse)
                    self.frames[event.pulse], self.certain[event.pulse] = event, event.certain
                case MissedPulses(first, count, reason):
                    fates += range(first, first + count)
                    self.missed |= dict.fromkeys(range(first, first + count), reason)
                case Verdict(first, count, certain):
                    for pulse in self.frames.keys() & range(first, first + count):
                        self.certain[pulse] = certain
                case CameraWarning(message):
                    self.warnings.append(message)
        assert fates == list(range(len(fates))), "each pulse has one fate, in order"
        self.pulses = len(fates)
        self.truth = {pulse: truth(event.frame) for pulse, event in self.frames.items()}
        self.flagged = [pulse for pulse, certain in self.certain.items() if not certain]
        self.misnumbered = [pulse for pulse, true in self.truth.items() if pulse != true]
        self.silently_wrong = [pulse for pulse in self.misnumbered if self.certain[pulse]]


def connect(case: Case) -> tuple[World, CameraStream]:
    world = World(case)
    stated_s = None if case.stated_latency is None else case.stated_latency / case.rate_hz
    return world, CameraStream("side", world.open, CameraSettings(latency_s=stated_s), clock=world)


def run_train(world: World, stream: CameraStream) -> Ledger:
    world.first_ns = 0
    stream.arm(world.period_ns)
    world.begin_pulses()
    stream.start(world)
    events, change = [], world.case.new_exposure
    while world.now_ns < world.true_ns(world.case.pulses - 1):
        events += stream.read(0.02)
        world.work(200_000)
        if change and world.now_ns > world.true_ns(change[0]) and stream.connected:
            stream.adjust(CameraSettings(exposure_s=change[1] / world.case.rate_hz))
            change = None
    world.pulses = world.case.pulses
    ledger = Ledger(events + stream.finish())
    assert ledger.pulses == world.case.pulses, ledger.warnings
    return ledger


def run(case: Case) -> Ledger:
    return run_train(*connect(case))
