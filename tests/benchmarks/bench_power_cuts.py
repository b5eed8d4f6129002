"""What `tody recover`, `tody check` and the reader make of a real run's damaged files.

A wrong value, or any error but a TodyError, stops it. Give a number of places for each kind of
damage, and words to choose among the files.
"""

import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.recording.damage import (
    FORMATS,
    PAGE_BYTES,
    Victim,
    cut,
    flip_a_bit,
    zero_a_page,
    zero_to_the_end,
)


def trials(victim, count):
    def among(size_bytes):
        return random.Random(size_bytes).sample(range(size_bytes), count)

    start, end = next(record[:2] for record in victim.records if record[2] == "cameras/fmf/stored")
    every_byte = [*range(40), *range(start, min(end, start + 50))]
    for harm in (cut, zero_to_the_end):
        yield "journal", harm, victim.power_cut, every_byte + among(len(victim.journal))
    pages = range(0, len(victim.journal), PAGE_BYTES)
    yield "journal", zero_a_page, victim.damaged_journal, pages
    notes = [start + 20 for start, _, table, _ in victim.records if not table]
    yield "journal", flip_a_bit, victim.damaged_journal, notes + among(len(victim.journal))
    for camera in FORMATS:

        def torn(harm, at, camera=camera):
            return "right" if victim.torn_movie(camera, harm, at) else "no frame left"

        for harm in (cut, zero_to_the_end):
            yield f"{camera} movie", harm, torn, among(len(victim.open_movies[camera][1]))
    for harm in (cut, zero_to_the_end, zero_a_page):
        yield "data.h5", harm, victim.damaged_data, among(len(victim.data))
    bits = random.Random(0).sample(range(len(victim.data)), 20 * count)
    yield "data.h5", flip_a_bit, victim.damaged_data, bits


def main(count="100", *words):
    with tempfile.TemporaryDirectory() as scratch:
        for name, harm, trial, places in trials(Victim(Path(scratch)), int(count)):
            if words and not any(word in name for word in words):
                continue
            outcomes, slowest_s = Counter(), 0.0
            for at in places:
                start_s = time.process_time()
                outcomes[trial(harm, at)] += 1
                slowest_s = max(slowest_s, time.process_time() - start_s)
            counts = ", ".join(f"{n} {outcome}" for outcome, n in outcomes.most_common())
            print(f"{name}, {harm.__name__}: {counts}; at most {slowest_s:.1f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
