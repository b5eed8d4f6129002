"""What matching frames with pulses costs, how often it flags a frame, and what simulation costs.

Cost: four synthetic 640x480 cameras follow one 200 Hz train in real time, each on its own thread.
The time from a frame's arrival to the return of read() is on the closed loop's path. CPU time is
that of the whole process, with nothing tracked or recorded.

Flags: ten minutes at 200 Hz in simulated time, on a computer whose reading thread stalls for up to
60 ms about once a second. The faulty camera ignores a trigger, loses a frame, spoils one and stalls
for 100 ms once in every 10 s, and is unplugged once.

A week: every frame of seven days at 2 Hz in simulated time, with ids and timestamps that wrap and
clocks that drift with the time of day.
"""

import time

import numpy as np

from tests.cameras.pulser import Pulser
from tests.cameras.test_a_week import KINDS
from tests.cameras.week import Week, live_through
from tests.cameras.world import Case, run
from tody.cameras.events import PulseFrame
from tody.cameras.settings import CameraSettings
from tody.cameras.stream import CameraStream
from tody.simulation.camera import camera_opener

RATE_HZ = 200


class TimedStream(CameraStream):
    """Keeps the time that each frame took to come out, and not the frame."""

    def __init__(self, settings):
        super().__init__("bench", camera_opener(settings), settings)
        self.delays_us = []

    def read(self, timeout_s):
        events = super().read(timeout_s)
        now_ns = time.monotonic_ns()
        frames = [event.frame for event in events if isinstance(event, PulseFrame)]
        self.delays_us += [(now_ns - frame.arrival_host_ns) / 1e3 for frame in frames]
        return []


def measure_cost(stored_frames, seconds=10):
    settings = CameraSettings(transfer_s=0.001, scene={"stored_frames": stored_frames})
    streams = [TimedStream(settings) for _ in range(4)]
    began_s = time.process_time()
    Pulser(RATE_HZ, seconds * RATE_HZ).run(streams)
    cores = (time.process_time() - began_s) / seconds
    delays_us = np.concatenate([stream.delays_us for stream in streams])
    print(
        f"arrival to read(): median {np.median(delays_us):.0f} us, "
        f"p99 {np.percentile(delays_us, 99):.0f} us (of the loop's 300 and 1,000 us)"
    )
    print(f"four synthetic cameras, {'stored' if stored_frames else 'drawn'}: {cores:.2f} cores")


def measure_flags(pulses=600 * RATE_HZ):
    def every_10_s(first):
        return range(first, pulses, 10 * RATE_HZ)

    faults = {
        "ignored": frozenset(every_10_s(0)),
        "lost": frozenset(every_10_s(500)),
        "incomplete": frozenset(every_10_s(1000)),
        "link_stalls_ms": dict.fromkeys(every_10_s(1500), 100),
        "unplugged": (pulses // 2, pulses // 2 + 400),
    }
    kinds = {
        "timestamps and clock": {},
        "timestamps": {"latch": False},
        "ids only": {"timestamps": False},
        "neither": {"timestamps": False, "first_id": None},
    }
    for name, kind in kinds.items():
        for health, keys in (("healthy", {}), ("faulty", faults)):
            ledger = run(
                Case(rate_hz=RATE_HZ, pulses=pulses, thread_stalls_per_s=1, **kind, **keys)
            )
            print(
                f"{name}, {health}: {len(ledger.flagged)} of {len(ledger.frames):,} flagged, "
                f"{len(ledger.silently_wrong)} silently wrong (target 0)"
            )


def measure_a_week():
    for name, kind in KINDS.items():
        tally = live_through(Week(2, **kind))
        print(
            f"a week, {name}: {tally.flagged} of {tally.frames:,} flagged, "
            f"{len(tally.silently_wrong)} silently wrong (target 0), "
            f"{tally.blocks_by_day[5] - tally.blocks_by_day[0]} more objects after 5 days"
        )


if __name__ == "__main__":
    measure_cost(stored_frames=None)
    measure_cost(stored_frames=200)
    measure_flags()
    measure_a_week()
