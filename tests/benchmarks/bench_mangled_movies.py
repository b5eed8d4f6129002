"""What reading damaged movies gives, and the most time and memory that any one takes.

Small files of every format, and the sample movies, are cut, or get flipped bits, extreme numbers,
zeroed stretches and bytes added or dropped. An optional argument is the first seed.
"""

import resource
import sys
import time
from collections import Counter
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from tests.formats.mangling import Judge, Specimen, made_specimens, mangle
from tests.sample_data import DATA_FOLDER

SAMPLES = ("fmf/*.fmf", "ufmf/*.ufmf", "video/Axis.avi", "video/clip.mp4", "checkerboard/*0.jpg")


def try_mangled(judge: Judge, seeds: range) -> Counter:
    outcomes, slowest_s = Counter(), 0.0
    for seed in seeds:
        content, began_s = mangle(judge.specimen.content, Random(seed)), time.process_time()
        try:
            outcomes[judge.outcome(content)] += 1
        except Exception as error:
            outcomes["FAULT"] += 1
            print(f"  seed {seed}: {error!r}"[:200])
        slowest_s = max(slowest_s, time.process_time() - began_s)
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    print(f"{judge.specimen.name}: {dict(outcomes)}; at most {slowest_s:.2f} s and {peak_mib} MiB")
    return outcomes


def main(first_seed=0):
    paths = [path for pattern in SAMPLES for path in sorted(DATA_FOLDER.glob(pattern))]
    samples = [Specimen(path.name, path.read_bytes()) for path in paths]
    total = Counter()
    with TemporaryDirectory() as made, TemporaryDirectory() as mangled:
        for specimens, count in ((made_specimens(Path(made)), 1000), (samples, 50)):
            for specimen in specimens:
                judge = Judge(specimen, Path(mangled))
                total += try_mangled(judge, range(first_seed, first_seed + count))
    print(f"{total.total():,} files: {dict(total)}; {total['FAULT']} faults (target 0)")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
