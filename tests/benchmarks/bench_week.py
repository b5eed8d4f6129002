"""Seven days of device time, in simulation. Any wrong time or count fails an assertion.

`python -m tests.benchmarks.bench_week [PART...]` runs these parts, by default all:

week      The firmware's core lives through every millisecond, armed, with the trigger, the sync
          line and sampling running. Every edge of every pin is checked. The host is awake for
          0.75 s three times in each wrap of the 32-bit time, once across it, and frozen otherwise.
counters  The highest rates, on the eighth day, with the host awake. Pulse, scan, event, action and
          query numbers are wound to each multiple of 2**30 that 20,000 scans/s reach in a week.
clock     The clock model takes every query of a week at its own pace, over a modelled USB link.
"""

import sys

import numpy as np

from tests.clock.links import LINKS, S, connect, conversions
from tests.clock.memory import count_objects
from tests.firmware.rig import ticks
from tests.firmware.week import WRAP, LongRun

DAY_S = 86_400
DAYS = range(1, 8)


def print_counts(counts):
    print("\n".join(f"  {name:<20}{count:>16,}" for name, count in sorted(counts.items())))


def week():
    run = LongRun(119.88, scans_per_s=10, sync_interval_s=10)
    for day in DAYS:
        run.live_until(ticks(day * DAY_S))
        print(f"  day {day}: the Device holds {run.objects_held():,} objects", flush=True)
    wraps = run.board.device_ticks // WRAP
    print_counts({**run.finish(), "32-bit wraps": wraps})


def counters():
    start_ticks = 282 * WRAP - ticks(3)
    run = LongRun(4999.7, scans_per_s=20_000, sync_interval_s=0.35, start_ticks=start_ticks)
    for quarter in range(1, 13):
        run.wind_to(quarter * WRAP // 4)
    print_counts(run.finish())


def clock():
    bench, model = connect(LINKS["1 ms, resonator"], 0, 60)
    queries = 0
    for day in DAYS:
        columns = []
        while bench.now_ns < day * DAY_S * S:
            for _ in range(100):
                model.add(bench.query(model.next_query_hold_ns()))
                bench.now_ns += model.next_query_delay_s() * S
            queries += len(bench.queries)
            bench.queries.clear()
            columns.append(conversions(model, [bench.truth(bench.now_ns)])[2:])
        error_us, bound_us = np.hstack(columns) / 1000
        assert (error_us <= bound_us).all() and model.rejected == 0
        print(
            f"  day {day}: {queries:,} queries, {count_objects(model):,} objects; of "
            f"{len(error_us):,} times, p99 error {np.percentile(error_us, 99):.0f} us, "
            f"p99 bound {np.percentile(bound_us, 99):.0f} us",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (week, counters, clock)}
    for name in sys.argv[1:] or parts:
        print(name)
        parts[name]()
