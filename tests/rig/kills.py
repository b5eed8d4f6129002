"""Kills a real daemon at a seeded moment, and judges what `tody recover` makes of it."""

import random
import subprocess
import sys
import time

from tests.rig.bench import SMALL_CAMERA, Bench
from tests.waiting import wait_until
from tody import Recording
from tody.analysis.checks.recording import check
from tody.recording.seal import seal

RATE_HZ, PULSES = 50, 100
RIG = f"""
trigger.rate_hz = {RATE_HZ}
analog = {{ channels = [0], rate_hz = 1000 }}
inputs.door.channel = 0
outputs.laser.channel = 0
rules.light = {{ when.input_off = "door", then.hold = "laser" }}
[cameras.top]
{SMALL_CAMERA}"""
MOMENTS = ("starting", "running", "running", "running", "sealing")
FORMATS = ("fmf", "ffv1", "h264", "ufmf")


def kill_and_recover(folder, seed):
    """Return how many seconds of frames were lost, and whether the kill left a journal."""
    chance = random.Random(seed)
    moment, movie = MOMENTS[seed % len(MOMENTS)], FORMATS[seed % len(FORMATS)]
    bench, out = Bench(folder), folder / "rec"
    try:
        text = bench.rig_text(f"{RIG}movie.format = '{movie}'\n", heartbeat_timeout_s=2)
        (folder / "rig.toml").write_text(text)
        command = [
            "-m",
            "tody",
            "run",
            "rig.toml",
            "--no-web",
            "--out",
            out,
            "--frames",
            f"{PULSES}",
        ]
        with subprocess.Popen(
            [sys.executable, *command],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        ) as daemon:
            if moment == "starting":
                wait_until((out / "journal.tody").exists)
                time.sleep(chance.uniform(0, 0.3))
            elif moment == "running":
                bench.wait_for_pulses(chance.randrange(1, PULSES))
                time.sleep(chance.uniform(0, 1 / RATE_HZ))
            else:
                wait_until(lambda: any(out.glob("data.h5*")))
                time.sleep(chance.uniform(0, 0.03))
            daemon.kill()
            killed_ns = time.monotonic_ns()
        bench.wait_for_pins()
        wait_until(lambda: len(bench.true_edges("out0")) % 2 == 0)
    finally:
        bench.close()
    had_journal = seal(out)
    report = check(out)
    assert report.errors == [], (seed, report.errors)
    made = [edge for edge in bench.true_edges("trigger", 1) if edge.host_ns < killed_ns]
    with Recording(out) as recording:
        ticks = recording.table("pulses")["device_ticks"].tolist()
    assert ticks == bench.true_ticks("trigger", 1).tolist()[: len(ticks)], seed
    recorded = report.cameras["top"].recorded if report.cameras else 0
    return (len(made) - recorded) / RATE_HZ, had_journal
