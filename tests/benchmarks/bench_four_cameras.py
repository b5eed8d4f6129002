"""Four 640x480 cameras at 200 fps, tracked and recorded as UFMF, for ten minutes.

`tody run` drives a virtual board and four synthetic cameras, which play 400 drawn frames back and
forth. Its resident memory is read every second. `tody check` then reads every stored frame.
Give a number of seconds for a shorter run.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.process import usage

CAMERA = """
[cameras.c{n}]
scene = {{ seed = {n}, stored_frames = 400 }}
exposure_s = 0.001
movie.format = "ufmf"
[objects.animal{n}]
camera = "c{n}"
"""
RIG = 'board.kind = "virtual"\ntrigger.rate_hz = 200\n' + "".join(
    CAMERA.format(n=n) for n in range(4)
)
TODY = [sys.executable, "-m", "tody"]


def main(duration_s=600):
    with tempfile.TemporaryDirectory() as scratch:
        rig, folder = Path(scratch, "rig.toml"), Path(scratch, "rec")
        rig.write_text(RIG)
        command = [*TODY, "run", rig, "--duration", str(duration_s), "--out", folder]
        readings = []
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as daemon:
            while not (folder / "c3.ufmf").exists() and daemon.poll() is None:
                time.sleep(0.1)
            began_s = time.monotonic()
            while (elapsed_s := time.monotonic() - began_s) < duration_s and daemon.poll() is None:
                readings.append((elapsed_s, *usage(daemon.pid)[:2]))
                time.sleep(1)
        result = subprocess.run([*TODY, "check", folder, "--json"], capture_output=True)
        size_mb = sum(path.stat().st_size for path in folder.iterdir()) / 2**20
    report = json.loads(result.stdout)
    times_s, memory_mb, cpu_s = np.array(readings[len(readings) // 10 :]).T
    print(
        f"{report['pulses']} pulses, {size_mb:.0f} MB, check {'ok' if report['ok'] else 'FAILED'}"
    )
    for key in ("recorded", "missing", "uncertain"):
        print(f"{key}: {[camera[key] for camera in report['cameras'].values()]}")
    print(f"found: {[each['found'] for each in report['objects'].values()]} (target: none missing)")
    print(f"memory: {memory_mb[0]:.0f} MB after a tenth of the run, {memory_mb[-1]:.0f} at its end")
    print(f"processor: {np.ptp(cpu_s) / np.ptp(times_s):.2f} cores")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
