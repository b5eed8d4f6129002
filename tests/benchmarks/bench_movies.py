"""FMF beside Motmot's FlyMovieFormat, and what a frame costs in each format.

FMF: each program writes 2,000 frames of 640x480 MONO8 to the temporary folder and reads them back
from the page cache, every frame into an array of its own. They take turns, and the figure is the
median over the rounds of the ratio within a round. Motmot is timed inside its own process.

Formats: CPU time, all threads, for 640x480 frames with a textured floor, noise of 2 gray levels
and three moving animals.
"""

import statistics
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from tests.peers.running import run_peer
from tody.formats.movies.files import create_movie, open_movie

FRAMES = 2000
ROUNDS = 11
RIG_FRAMES_PER_S = 4 * 200


def time_tody(path):
    image = np.random.default_rng(0).integers(0, 256, (480, 640), np.uint8)
    start = time.perf_counter()
    with create_movie(path, 640, 480, "MONO8") as writer:
        for index in range(FRAMES):
            writer.write(image, float(index))
    written = time.perf_counter()
    with open_movie(path) as movie:
        for _ in movie:
            pass
    return written - start, time.perf_counter() - written


def time_motmot(path):
    return tuple(map(float, run_peer("motmot_movies.py", "time", path, FRAMES).split()))


def compare_fmf(folder):
    path = folder / "speed.fmf"
    seconds = {time_tody: [], time_motmot: []}
    for turn in range(ROUNDS):
        for program in list(seconds)[:: 1 if turn % 2 else -1]:
            seconds[program].append(program(path))
            path.unlink()
    ours, theirs = map(np.transpose, seconds.values())
    for task, target, our_s, their_s in zip(("write", "read"), (1, 2), ours, theirs, strict=True):
        ratio = statistics.median(their_s / our_s)
        print(
            f"FMF {task}: Tody {FRAMES / np.median(our_s):,.0f} frames/s, "
            f"Motmot {FRAMES / np.median(their_s):,.0f}: {ratio:.2f} times "
            f"(target {target}: {'met' if ratio >= target else 'MISSED'})"
        )


def footage(count):
    rng = np.random.default_rng(0)
    floor = cv2.GaussianBlur(rng.normal(150, 100, (480, 640)), (0, 0), 3)
    for index in range(count):
        image = rng.normal(floor, 2).round().astype(np.uint8)
        for y in (100, 240, 380):
            cv2.ellipse(image, (y + index, y), (14, 6), 3 * index, 0, 360, 30, cv2.FILLED)
        yield image


def compare_formats(folder):
    images = list(footage(200))
    for name, codec in [
        ("a.fmf", None),
        ("a.fmf.gz", None),
        ("a.ufmf", None),
        ("ffv1.mkv", "ffv1"),
        ("h264.mkv", "h264"),
    ]:
        with create_movie(folder / name, 640, 480, "MONO8", codec=codec) as writer:
            start = time.process_time()
            for index, image in enumerate(images):
                writer.write(image, index / 200)
        written = time.process_time()
        with open_movie(writer.path) as movie:
            frames = sum(1 for _ in movie)
        write_s, read_s = (written - start) / frames, (time.process_time() - written) / frames
        print(
            f"{name:9} write {write_s * 1e6:6.0f} us, read {read_s * 1e6:5.0f} us, "
            f"{writer.path.stat().st_size / frames / 1000:5.1f} kB a frame; "
            f"4 cameras at 200 fps take {write_s * RIG_FRAMES_PER_S:.2f} cores"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        compare_fmf(Path(scratch))
        compare_formats(Path(scratch))
