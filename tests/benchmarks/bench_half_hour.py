"""`tody run` for 30 minutes of real time, with its memory and latency in each sixth of the run.

The starter rig films 640x480 at 100 fps, and its movie rolls over every sixth. The virtual board
runs 3,000 ppm fast with drift, and its ticks pass 2**32 early on. A client asks for the status
each second, and follows the pose stream. Afterwards every pulse is held against the board's pin.
Give a number of seconds for a shorter run.
"""

import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
import numpy as np
import tomlkit
from websockets import ConnectionClosed
from websockets.sync.client import connect

from tests.benchmarks.process import usage
from tests.rig.bench import Bench
from tody import Recording
from tody.analysis.checks.recording import check
from tody.rig.demo import starter_text

RATE_HZ, PARTS = 100, 6
BOARD = {"rate_error_ppm": 3000, "drift_ppm": 50, "start_ticks": 2**32 - 2**27}


def rig_text(port, duration_s):
    rig = tomlkit.parse(starter_text())
    rig["board"].update(kind="real", port=str(port))
    rig["trigger"]["rate_hz"] = RATE_HZ
    rig["cameras"]["top"]["scene"] = {"stored_frames": 400}
    rig["cameras"]["top"]["movie"]["roll_over_s"] = duration_s / PARTS
    return tomlkit.dumps(rig)


def follow_poses(address):
    url = f"{address.replace('http', 'ws')}/api/poses"
    with suppress(ConnectionClosed), connect(url, proxy=None) as poses:
        for _ in poses:
            pass


def run(bench, duration_s):
    """The daemon's usage, with the time of each reading."""
    (bench.folder / "rig.toml").write_text(rig_text(bench.port, duration_s))
    arguments = ["run", "rig.toml", "--out", "rec", "--port", "0", "--duration", str(duration_s)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    readings = []
    with subprocess.Popen(
        [sys.executable, "-m", "tody", *arguments], cwd=bench.folder, **pipes
    ) as daemon:
        line = next(line for line in daemon.stderr if "http://" in line)
        address = re.search(r"http://[\d.:]+", line)[0]
        threading.Thread(target=follow_poses, args=[address], daemon=True).start()
        threading.Thread(target=sys.stderr.writelines, args=[daemon.stderr], daemon=True).start()
        with httpx.Client(trust_env=False, timeout=60) as client:
            while (time_s := client.get(f"{address}/api/status").json()["time_s"]) < duration_s - 3:
                readings.append((time_s, *usage(daemon.pid)))
                time.sleep(1)
        daemon.wait()
    return np.array(readings)


def main(duration_s=1800):
    with tempfile.TemporaryDirectory() as scratch, closing(Bench(Path(scratch), **BOARD)) as bench:
        readings = run(bench, duration_s)
        report = check(bench.folder / "rec")
        with Recording(bench.folder / "rec") as recording:
            actions, pulses = recording.table("actions"), recording.table("pulses")
        movies = len(list(bench.folder.glob("rec/*.ufmf")))
    print("minutes | memory MB | threads | files | cores | frame to command, median and p99 ms")
    for first_s in np.arange(PARTS) * duration_s / PARTS:
        end_s = first_s + duration_s / PARTS
        times_s, memory_mb, cpu_s, threads, files = readings[
            (readings[:, 0] > first_s) & (readings[:, 0] <= end_s)
        ].T
        during = actions[(actions["time_s"] > first_s) & (actions["time_s"] <= end_s)]
        median, p99 = np.nanpercentile(during["processing_s"] * 1e3, [50, 99])
        print(
            f"{first_s / 60:g}-{end_s / 60:g} | {memory_mb[-1]:.1f} | {threads[-1]:.0f} | "
            f"{files[-1]:.0f} | {np.ptp(cpu_s) / np.ptp(times_s):.2f} | {median:.3f}, {p99:.3f}"
        )
    true = bench.true_edges("trigger", 1)
    error_ns = abs(pulses["host_ns"] - [edge.host_ns for edge in true])
    print(f"{report.cameras['top']} of {len(true)} pulses in {movies} movies; {report.analog}")
    print(f"wrong ticks: {np.sum(pulses['device_ticks'] != bench.true_ticks('trigger', 1))}")
    print(f"host times outside their bound: {np.sum(error_ns > pulses['bound_ns'])}")
    print(f"their error: p99 {np.percentile(error_ns, 99) / 1e3:.0f} us")
    print("check:", "ok" if report.ok else report.errors, report.warnings)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
