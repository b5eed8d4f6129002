"""Each fault of tests/rig/faults.py at ten seeded moments. Give a number for fewer or more.

A trial passes if the outputs end safe and nothing re-arms, every recording passes `tody check`,
every pulse has its true ticks and a host time within its bound, every stored image is that of its
pulse, every missing frame has a reason, and no output acts more often than it was told to.
"""

import sys
import tempfile
from collections import Counter

from tests.rig.faults import FAULTS, suffer


def main(trials=10):
    for fault in FAULTS:
        counts, failures = Counter(), 0
        for seed in range(trials):
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    counts += suffer(scratch, fault, seed)["counts"]
                except AssertionError as error:
                    failures += 1
                    print(error, file=sys.stderr)
        print(
            f"{fault}: {trials - failures} of {trials} pass (target: all)", dict(counts), flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
