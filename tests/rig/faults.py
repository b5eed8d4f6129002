"""Injects one fault into a running daemon at a seeded moment, and judges what was recorded.

The truth is the virtual board's pins, and the pulse number that the camera draws into each image.
Each trial has a process and a mount namespace of its own, so that it can be frozen and can fill a
real disk.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from tests.rig.bench import SMALL_CAMERA, Bench
from tests.sample_data import ROOT
from tests.waiting import wait_until
from tody import Recording, open_movie
from tody.analysis.checks.recording import check
from tody.rig.config import load_rig
from tody.rig.daemon import Daemon
from tody.simulation.camera import marked_pulse

RATE_HZ = 50
RIG = f"""
trigger.rate_hz = {RATE_HZ}
analog = {{ channels = [0, 1], rate_hz = 1000 }}
inputs.door.channel = 0
outputs.led.channel = 0
outputs.laser.channel = 2
objects.mouse = {{}}
zones.all.rectangle = {{ x = [-1, 161], y = [-1, 121] }}
rules.light = {{ when.input_off = "door", then.hold = "laser" }}
rules.flash = {{ when.inside = "all", then = {{ pulse = "led", width_s = 0.001 }}, \
repeat = true, refractory_s = 0.05 }}
dacs.x = {{ channel = 0, signal = "x" }}
[cameras.top]
{SMALL_CAMERA}
detector.mask.ignore = [{{ rectangle = [0, 0, 8, 2] }}]
"""


class Trial:
    """Each method whose name is in FAULTS injects that fault, and returns once it has passed."""

    def __init__(self, bench, daemon, serving, chance):
        self.bench, self.daemon, self.serving, self.chance = bench, daemon, serving, chance
        self.disk = bench.folder / "disk"

    def full_disk(self):
        filler = self.disk / "filler"
        with suppress(OSError), filler.open("wb", buffering=0) as file:
            while file.write(bytes(1 << 16)):
                pass
        self.bench.wait_for_pulses(2 * RATE_HZ)
        filler.unlink()
        wait_until(lambda: any(self.disk.glob("rec/top.0*.fmf")))

    def deleted_folder(self):
        shutil.rmtree(self.disk / "rec")
        self.serving.join()

    def stalled_disk(self):
        """The loop must go on meanwhile."""
        flowing, fsync = threading.Event(), os.fsync
        os.fsync = lambda file: (flowing.wait(), fsync(file))
        self.bench.wait_for_pulses(5 * RATE_HZ)
        flashes = len(self.bench.true_edges("out0", 1))
        wait_until(lambda: len(self.bench.true_edges("out0", 1)) >= flashes + 15)
        flowing.set()

    def board_reset(self):
        self.bench.board.reset()
        self._await_next_part()

    def board_unplugged(self):
        self.bench.unplug()
        time.sleep(self.chance.uniform(0, 1))
        self.bench.plug()
        self._await_next_part()

    def board_replaced(self):
        self.bench.unplug()
        self.bench.plug(name="next door")
        wait_until(lambda: "Another board" in (self.daemon.status().waiting or ""))
        self.bench.wait_for_pins()
        self.bench.unplug()
        self.bench.plug()
        self._await_next_part()

    def corrupt_bytes(self):
        """The board was made so."""
        self.bench.wait_for_pulses(3 * RATE_HZ)

    def wall_clock_ahead(self):
        self._step_wall_clock(3600)

    def wall_clock_back(self):
        self._step_wall_clock(-3600)

    def frozen_daemon(self):
        subprocess.run(["sh", "-c", "kill -STOP $PPID; sleep 2; kill -CONT $PPID"], check=True)
        wait_until(lambda: self.daemon.status().board.went_safe)

    def second_daemon(self):
        for out, refusal in (("disk/rec", "never overwritten"), ("other", "another program")):
            command = [sys.executable, "-m", "tody", "run", "rig.toml", "--out", out]
            result = subprocess.run(command, cwd=self.bench.folder, capture_output=True, text=True)
            assert result.returncode == 1 and refusal in result.stderr, result.stderr
        assert not (self.bench.folder / "other").exists()

    def _await_next_part(self):
        wait_until(lambda: self.daemon.status().run == 2)

    def _step_wall_clock(self, step_s):
        time_ns = time.time_ns
        time.time_ns = lambda: time_ns() + step_s * 10**9
        time.time = lambda: time.time_ns() / 1e9


FAULTS = [name for name in vars(Trial) if not name.startswith("_")]
DISARMING = ("board_reset", "board_unplugged", "board_replaced", "frozen_daemon")


def suffer(folder, fault, seed):
    """The trial's `counts`, and all that the recordings and the daemon `said`."""
    command = ["unshare", "-rm", sys.executable, "-m", __name__, folder, fault, str(seed)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, f"{fault}, seed {seed}: {result.stderr}"
    return json.loads(result.stdout)


def _trial(folder, fault, seed):
    chance, disk = random.Random(seed), folder / "disk"
    disk.mkdir()
    size = "100m" if fault == "full_disk" else "500m"
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", disk], check=True)
    byte_error_rate = 0.001 * (fault == "corrupt_bytes")
    rate_error_ppm = chance.uniform(-5000, 5000)
    bench = Bench(folder, seed=seed, byte_error_rate=byte_error_rate, rate_error_ppm=rate_error_ppm)
    stop, sealed, said = threading.Event(), [], []
    try:
        timeout_s = 1.5 if fault == "frozen_daemon" else 30
        (folder / "rig.toml").write_text(bench.rig_text(RIG, timeout_s))
        config = load_rig(folder / "rig.toml")
        with Daemon(config, None, bench.wired_cameras(config), said.append) as daemon:
            serving = threading.Thread(
                target=lambda: said.append(
                    daemon.serve(stop, disk / "rec", on_sealed=sealed.append)
                )
            )
            serving.start()
            try:
                bench.wait_for_pulses(chance.randrange(10, 2 * RATE_HZ))
                time.sleep(chance.uniform(0, 1 / RATE_HZ))
                getattr(Trial(bench, daemon, serving, chance), fault)()
                passed_ns = time.monotonic_ns()
                if serving.is_alive():
                    bench.wait_for_pulses(RATE_HZ)
            finally:
                stop.set()
                serving.join()
        bench.wait_for_pins()
    finally:
        bench.close()
    _judge_outputs(bench, passed_ns if fault in DISARMING else None)
    trains = _split_at_boots(bench.true_edges("trigger", 1))
    counts = Counter(parts=len(sealed))
    for part, true_pulses in zip(sealed, trains, strict=True):
        report = check(part)
        assert (report.sealed, report.errors) == (True, [])
        said += [*report.warnings, *report.cameras["top"].missing_by_reason]
        with Recording(part) as recording:
            counts += _judge_frames(recording, true_pulses, is_last=part == sealed[-1])
            if part == sealed[0]:
                counts += _judge_board_events(recording, bench)
    return {"counts": counts, "said": "\n".join(filter(None, said))}


def _split_at_boots(pulses):
    boots = [n for n in range(1, len(pulses)) if pulses[n].host_ns - pulses[n - 1].host_ns > 1e8]
    return [pulses[first:end] for first, end in zip([0, *boots], [*boots, None], strict=True)]


def _judge_outputs(bench, disarmed_host_ns):
    """A board that was unplugged has no pins left, so only a board that is there is judged."""
    assert bench.true_edges("out2", 1)
    for pin in ("out0", "out2", "dac0"):
        edges = bench.true_edges(pin)
        if disarmed_host_ns:
            assert not [edge for edge in edges if edge.value and edge.host_ns > disarmed_host_ns]
        since_plugged = [edge.value for edge in edges if edge.host_ns > bench.plugged_host_ns]
        assert not any(since_plugged[-1:]), pin


def _judge_frames(recording, true_pulses, is_last):
    pulses, ledger = recording.table("pulses"), recording.ledger()
    true = true_pulses[: len(pulses)]
    assert pulses["device_ticks"].tolist() == [edge.device_ticks for edge in true]
    assert (abs(pulses["host_ns"] - [edge.host_ns for edge in true]) <= pulses["bound_ns"]).all()
    assert len(pulses) == len(true_pulses) or not is_last
    missing = ledger[ledger["recorded"] == 0]
    assert all(missing["reason"])
    stored = np.flatnonzero(ledger["recorded"]).tolist()
    assert [marked_pulse(recording.frame(pulse)) for pulse in stored] == stored
    if stored:
        _judge_movie_times(recording, [true[pulse].host_ns for pulse in stored])
    return Counter(
        pulses=len(true_pulses),
        recorded=len(stored),
        named_missing=len(missing),
        in_named_gap=len(true_pulses) - len(pulses),
    )


def _judge_movie_times(recording, true_host_ns):
    """They come from the live clock model, and must not follow a step of the wall clock."""
    times_s = []
    for path in sorted(recording.folder.glob("*.fmf"), key=lambda path: path.suffixes[:-1]):
        with open_movie(path) as movie:
            times_s += [frame.time_s for frame in movie]
    true_s = (np.array(true_host_ns) + recording.description["unix_minus_host_ns"]) / 1e9
    assert abs(times_s - true_s).max() < 0.5 / RATE_HZ


def _judge_board_events(recording, bench):
    """No flash without its command, no edge that was not made, and no loss without a name."""
    actions, edges = recording.table("actions"), recording.table("output_edges")
    losses, scans = recording.table("losses"), recording.table("analog")["scan"]

    def lost(stream):
        return int(losses["count"][losses["stream"] == f"the board's {stream}"].sum())

    flashes = actions[(actions["output"] == "led") & (actions["action_id"] >= 0)]
    true_ticks = bench.true_ticks("out0", 1)
    confirmed = flashes["edge_ticks"][flashes["edge_ticks"] >= 0]
    assert set(confirmed) <= set(true_ticks)
    assert len(true_ticks) <= len(flashes)
    assert scans[-1] + 1 - len(scans) <= lost("analog")
    if recording.description["ending"] != "fault":
        true_edges = len(bench.true_edges("out0")) + len(bench.true_edges("out2"))
        assert true_edges - len(edges) <= lost("outputs")
    return Counter(
        commands=int((actions["action_id"] >= 0).sum()),
        named_lost_scans=lost("analog"),
        corrupt_frames=recording.description["link"]["corrupt_frames"],
    )


if __name__ == "__main__":
    print(json.dumps(_trial(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))))
