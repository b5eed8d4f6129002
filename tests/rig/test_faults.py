"""Faults of the disk, the link and the computer, injected into a running rig."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from tests.rig.bench import SMALL_CAMERA, Bench
from tests.rig.kills import kill_and_recover
from tests.waiting import wait_until
from tody import Recording
from tody.analysis.check import check
from tody.formats.movies import open_movie

RIG = f"""
trigger.rate_hz = 50
analog = {{ channels = [0, 1], rate_hz = 1000 }}
outputs.laser.channel = 0
objects.mouse = {{}}
zones.all.rectangle = {{ x = [-1, 161], y = [-1, 121] }}
rules.flash = {{ when.inside = "all", then = {{ pulse = "laser", width_s = 0.001 }}, \
repeat = true, refractory_s = 0.05 }}
dacs.x = {{ channel = 0, signal = "x" }}
[cameras.top]
{SMALL_CAMERA}"""


def test_on_a_really_full_disk_the_movie_stops_and_the_tables_are_sealed(bench):
    (bench.folder / "rig.toml").write_text(bench.rig_text(RIG))
    (bench.folder / "disk").mkdir()
    script = (
        "mount -t tmpfs -o size=10m tmpfs disk && "
        '"$0" -m tody run rig.toml --frames 150 --out disk/rec --no-web && cp -r disk/rec .'
    )
    command = ["unshare", "-rm", "sh", "-c", script, sys.executable]
    result = subprocess.run(command, cwd=bench.folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "The disk is full" in result.stderr
    report = check(bench.folder / "rec")
    assert report.errors == []
    assert report.objects["mouse"]["frames"] == 150
    ((reason, missing),) = report.cameras["top"].missing_by_reason.items()
    assert "disk is full" in reason
    assert 0 < missing < 150


def test_when_the_folder_is_deleted_the_run_ends_and_its_tables_are_rescued(bench):
    bench.open(RIG)
    with bench.recording() as thread:
        bench.wait_for_pulses(20)
        shutil.rmtree(bench.folder / "rec")
        thread.join()
    bench.wait_for_pins()
    (rescued,) = bench.folder.glob("rec-rescued-*")
    assert str(rescued) in bench.fault
    report = check(rescued)
    assert report.errors == []
    pulses = len(bench.true_edges("trigger", 1))
    assert report.objects["mouse"]["frames"] == report.cameras["top"].missing == pulses
    assert bench.true_edges("out0")[-1].value == 0


def test_a_stalled_disk_does_not_hold_up_the_loop_and_loses_nothing(bench, monkeypatch):
    flowing, fsync = threading.Event(), os.fsync
    flowing.set()
    monkeypatch.setattr(os, "fsync", lambda file: (flowing.wait(), fsync(file)))
    bench.open(RIG)
    with bench.recording():
        bench.wait_for_pulses(5)
        flowing.clear()
        try:
            bench.wait_for_pulses(200)
            flashes = len(bench.true_edges("out0", 1))
            wait_until(lambda: len(bench.true_edges("out0", 1)) >= flashes + 15)
        finally:
            flowing.set()
    report = check(bench.folder / "rec")
    assert (report.errors, report.cameras["top"].missing) == ([], 0)


@pytest.mark.parametrize("seed", [1, 2])
def test_with_one_byte_in_a_thousand_corrupted_no_command_acts_twice(tmp_path, seed):
    bench = Bench(tmp_path, byte_error_rate=0.001, seed=seed)
    try:
        assert bench.open(RIG).record(tmp_path / "rec", pulses=150) is None
        bench.wait_for_pins()
    finally:
        bench.close()
    assert check(tmp_path / "rec").errors == []
    with Recording(tmp_path / "rec") as recording:
        actions, edges = recording.table("actions"), recording.table("output_edges")
        losses, scans = recording.table("losses"), recording.table("analog")["scan"]
        assert recording.description["link"]["corrupt_frames"] > 0
    flashes = actions[actions["output"] == "laser"]
    true_ticks = bench.true_ticks("out0", 1)
    confirmed = flashes["edge_ticks"][flashes["edge_ticks"] >= 0]
    assert set(confirmed) <= set(true_ticks)
    assert (
        len(confirmed)
        <= len(true_ticks)
        <= len(confirmed) + sum(flashes["outcome"] == "unconfirmed")
    )

    def lost(stream):
        return losses["count"][losses["stream"] == f"the board's {stream}"].sum()

    assert len(bench.true_edges("out0")) - len(edges) <= lost("outputs")
    assert 0 < scans[-1] + 1 - len(scans) <= lost("analog")


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_step_of_the_wall_clock_changes_no_recorded_time(bench, monkeypatch, step_s):
    bench.open(RIG)
    time_ns = time.time_ns
    with bench.recording():
        bench.wait_for_pulses(10)
        monkeypatch.setattr(time, "time_ns", lambda: time_ns() + step_s * 10**9)
        monkeypatch.setattr(time, "time", lambda: time.time_ns() / 1e9)
        bench.wait_for_pulses(10)
    with open_movie(bench.folder / "rec/top.fmf") as movie:
        assert np.diff([frame.time_s for frame in movie]) == pytest.approx(0.02, abs=0.01)
    report = check(bench.folder / "rec")
    assert report.errors == []
    assert any("wall clock moved by 3600" in each for each in report.warnings)


def test_a_second_daemon_disturbs_neither_the_board_nor_the_folder(bench, tody):
    (bench.folder / "rig.toml").write_text(bench.rig_text(RIG))
    bench.open(RIG)
    with bench.recording():
        bench.wait_for_pulses(5)
        assert "never overwritten" in tody("run", "rig.toml", "--out", "rec", status=1).stderr
        assert str(bench.port) in tody("run", "rig.toml", "--out", "other", status=1).stderr
    assert bench.fault is None
    report = json.loads(tody("check", "rec", "--json").stdout)
    assert (report["cameras"]["top"]["missing"], report["ending"]) == (0, "stopped")
    assert not (bench.folder / "other").exists()


@pytest.mark.parametrize("seed", [0, 1, 4], ids=["starting", "running", "sealing"])
def test_a_killed_daemon_leaves_a_recording_that_recovers(tmp_path, seed):
    kill_and_recover(tmp_path, seed)
    assert check(tmp_path / "rec").sealed
