import random

import numpy as np
import pytest

from tody.cameras.camera import Frame
from tody.cameras.events import MissedPulses, PulseFrame
from tody.cameras.free_running import FreeRunningTimer
from tody.cameras.timing import CameraTiming, ClockReading

MS = 1_000_000
IMAGE = np.zeros((1, 1), np.uint8)


def film(*, stamps, latch=False, stall_ms=0):
    """Errors and bounds for 30 fps with 20 to 40 ms of latency, and a reader that stalls once."""
    rng = random.Random(1)
    timer = FreeRunningTimer(CameraTiming(5 * MS, 20 * MS), 100 * MS, started_host_ns=0)
    errors_ms, bounds_ms, read_ns = [], [], 0
    for index in range(300):
        exposure_ns = (index + 1) * 33 * MS
        stamp_ns = round(exposure_ns * 1.0001) + 10**12
        if latch and index % 6 == 0:
            timer.note_clock(ClockReading(exposure_ns - 100_000, stamp_ns, exposure_ns + 200_000))
        came_ns = exposure_ns + rng.randrange(20 * MS, 40 * MS)
        read_ns += MS + (stall_ms * MS if index == 100 else 0)
        waited, read_ns = read_ns < came_ns, max(read_ns, came_ns)
        counters = {"camera_frame_id": index, "camera_timestamp_ns": stamp_ns if stamps else None}
        frame = Frame(IMAGE, "MONO8", read_ns, **counters)
        (event,) = timer.add(frame, waited)
        errors_ms.append(abs(event.exposure_host_ns - exposure_ns) / MS)
        bounds_ms.append(event.bound_ns / MS)
    return np.array(errors_ms), np.array(bounds_ms)


@pytest.mark.parametrize("stall_ms", [0, 2000])
@pytest.mark.parametrize(("stamps", "latch"), [(False, False), (True, False), (True, True)])
def test_the_bound_covers_the_truth_even_after_a_long_stall(stamps, latch, stall_ms):
    errors_ms, bounds_ms = film(stamps=stamps, latch=latch, stall_ms=stall_ms)
    assert (errors_ms <= bounds_ms).all()
    assert np.median(bounds_ms) < (6 if latch else 100)


def test_timestamps_take_the_jitter_out():
    plain, stamped, latched = (
        np.median(film(stamps=stamps, latch=latch)[0])
        for stamps, latch in ((False, False), (True, False), (True, True))
    )
    assert latched < 0.1 < stamped < 2 < 8 < plain


def test_gaps_in_the_ids_are_counted_and_a_reset_is_not():
    timer = FreeRunningTimer(CameraTiming(), 100 * MS, started_host_ns=0)
    events = []
    for index, frame_id in enumerate([65_533, 65_535, 1, 4, 4, 6, 1, 2]):
        events += timer.add(
            Frame(IMAGE, "MONO8", index * MS, camera_frame_id=frame_id), waited=True
        )
    assert [e.pulse for e in events if isinstance(e, PulseFrame)] == [0, 2, 3, 6, 7, 8, 9, 10]
    assert [e[:2] for e in events if isinstance(e, MissedPulses)] == [(1, 1), (4, 2)]
