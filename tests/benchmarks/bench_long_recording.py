"""CPU time and peak memory of each command, on a usual recording and on one ten times as long.

The usual one is an hour at 100 fps, with a track, analog inputs, actions and a small movie. The
time of the same command on a recording of ten seconds, which is its start-up, is taken off.
Give a number of minutes for a shorter one, and words to choose among the commands.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

_RECORD = "from tests.recording.long_run import *; import sys, pathlib; LongRun({}).record({})"
_OPEN = "import tody; r = tody.Recording('rec'); r.frame(0); r.table('objects/animal', -100)"
COMMANDS = {
    "open, unsealed": ["-c", _OPEN],
    "recover": ["-m", "tody", "recover", "rec"],
    "open, sealed": ["-c", _OPEN],
    **{name: ["-m", "tody", name, "rec"] for name in ("info", "check")},
    **{
        f"convert {suffix}": ["-m", "tody", "convert", "rec", f"out{suffix}"]
        for suffix in (".csv", ".mat", ".h5", ".braidz", ".nwb")
    },
    **{
        f"plot {figure}": ["-m", "tody", "plot", figure, "rec", "--out", "out.png"]
        for figure in ("cameras", "series2d", "clock", "latency", "analog")
    },
}


def measure(arguments, folder):
    """CPU seconds and peak megabytes of a new Python process."""
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, arguments
    for output in folder.glob("out.*"):
        output.unlink()
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(minutes="60", *words):
    with tempfile.TemporaryDirectory() as scratch:
        folders = []
        for duration_s in (10, int(minutes) * 60, int(minutes) * 600):
            folders.append(Path(scratch, str(duration_s)))
            # In a process of its own, because a child's peak memory starts from its parent's.
            code = _RECORD.format(duration_s, f"pathlib.Path({str(folders[-1] / 'rec')!r})")
            subprocess.run([sys.executable, "-c", code], check=True)
        print(f"{minutes} minutes, and ten times that (targets: time x10, memory x1)")
        for name, arguments in COMMANDS.items():
            if words and name != "recover" and not any(word in name for word in words):
                continue
            (start_s, _), *results = (measure(arguments, folder) for folder in folders)
            (usual_s, usual_mb), (long_s, long_mb) = results
            usual_s, long_s = usual_s - start_s, long_s - start_s
            ratio = f"x{long_s / usual_s:.1f}" if usual_s > 0.3 else "too quick to compare"
            print(
                f"{name:16} {usual_mb:4.0f} MB, {long_mb:4.0f} MB (x{long_mb / usual_mb:.2f});"
                f" {usual_s:5.1f} s, {long_s:5.1f} s ({ratio})",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
