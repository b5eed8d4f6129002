"""The board is reset, unplugged and plugged back, or replaced, while the daemon records."""

import json
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from tests.rig.bench import LASER_ALWAYS_ON
from tests.waiting import wait_until
from tody import Device, Recording, TodyError
from tody.analysis.checks.recording import check
from tody.rig import outage
from tody.rig.config import parse_rig
from tody.rig.daemon import Daemon


@contextmanager
def serving(bench, folder="rec", board_keys="", stop=None, **options):
    """`bench.fault` holds the result afterwards."""
    text = bench.rig_text(LASER_ALWAYS_ON).replace("[board]\n", f"[board]\n{board_keys}\n")
    stop, config = stop or threading.Event(), parse_rig(text, bench.folder)
    with Daemon(config, None, bench.wired_cameras(config), bench.warnings.append) as daemon:

        def serve():
            bench.fault = daemon.serve(stop, folder and bench.folder / folder, **options)

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            bench.wait_for_pulses(10)
            yield daemon, thread
        finally:
            stop.set()
            thread.join()


def wait_for_run(bench, daemon, number):
    wait_until(lambda: daemon.status().run == number)
    bench.wait_for_pulses(10)


def assert_true_times(bench, folder):
    """Each frame's host time is within its bound of a true pulse, and frames follow pulses."""
    assert check(folder).errors == []
    true_ns = np.array([edge.host_ns for edge in bench.true_edges("trigger", 1)])
    with Recording(folder) as recording:
        frames = recording.table("cameras/top/frames")
    first = np.abs(true_ns - frames["host_ns"][0]).argmin() - frames["pulse"][0]
    assert len(frames) >= 5
    assert (
        np.abs(true_ns[first + frames["pulse"]] - frames["host_ns"]) <= frames["bound_ns"]
    ).all()
    return true_ns[first + frames["pulse"]]


def test_after_a_reset_and_an_unplugging_the_recording_goes_on_disarmed(bench):
    with serving(bench) as (daemon, _):
        wait_until(lambda: bench.true_edges("out2", 1))
        bench.board.reset()
        wait_for_run(bench, daemon, 2)
        bench.unplug()
        wait_until(lambda: "not plugged in" in (daemon.status().waiting or ""))
        status = daemon.status()
        assert (status.state, status.resumes_recording) == ("waiting", True)
        for request in (daemon.arm, lambda: daemon.start_recording(arm=True)):
            with pytest.raises(TodyError, match="waiting for it"):
                request()
        bench.plug()
        wait_for_run(bench, daemon, 3)
        bench.wait_for_pins()
        assert len(bench.true_edges("out2", 1)) == 1
        daemon.arm()
        wait_until(lambda: len(bench.true_edges("out2", 1)) == 2)
    assert "went on in" in bench.fault and "rec-part3" in bench.fault
    names = ["rec", "rec-part2", "rec-part3"]
    times_ns = [assert_true_times(bench, bench.folder / name) for name in names]
    for number in (1, 2):
        with Recording(bench.folder / names[number]) as recording:
            continues = recording.description["continues"]
        true_gap_s = (times_ns[number][0] - times_ns[number - 1][-1]) / 1e9
        assert continues["recording"] == names[number - 1]
        assert continues["gap_s"] == pytest.approx(true_gap_s, abs=0.3, rel=0.3)


def test_another_board_is_not_taken_for_the_lost_one(bench):
    with serving(bench) as (daemon, _):
        bench.unplug()
        wait_until(lambda: daemon.status().state == "waiting")
        pulses = len(bench.true_edges("trigger", 1))
        bench.plug(name="next door")
        wait_until(lambda: "Another board" in (daemon.status().waiting or ""))
        assert "'next door'" in daemon.status().waiting
        bench.wait_for_pins()
        assert len(bench.true_edges("trigger", 1)) == pulses
        with Device(bench.port):
            pass
        bench.unplug()
        bench.plug()
        wait_for_run(bench, daemon, 2)
    assert_true_times(bench, bench.folder / "rec-part2")


def test_a_longer_wait_is_used_for_sealing(bench, monkeypatch):
    monkeypatch.setattr(outage, "_GLITCH_S", 0.5)
    with serving(bench) as (daemon, _):
        bench.unplug()
        wait_until((bench.folder / "rec/data.h5").exists)
        assert daemon.status().state == "waiting"


def test_stopping_during_the_wait_leads_to_a_preview(bench):
    with serving(bench) as (daemon, _):
        bench.unplug()
        wait_until(lambda: daemon.status().state == "waiting")
        daemon.stop_recording()
        assert check(bench.folder / "rec").sealed
        bench.plug()
        wait_for_run(bench, daemon, 2)
        assert daemon.status().state == "preview"
    assert "unplugged" in bench.fault
    assert [path.name for path in bench.folder.glob("rec*")] == ["rec"]


def test_an_armed_preview_comes_back_disarmed(bench):
    with serving(bench, None) as (daemon, _):
        daemon.arm()
        wait_until(lambda: bench.true_edges("out2", 1))
        bench.board.reset()
        wait_for_run(bench, daemon, 2)
        assert not daemon.status().board.armed
    bench.wait_for_pins()
    assert len(bench.true_edges("out2", 1)) == 1
    assert bench.fault is None


@pytest.mark.parametrize(
    ("board_keys", "options"), [("wait_s = 0", {}), ("wait_s = 1", {}), ("", {"duration_s": 5})]
)
def test_the_wait_ends_with_its_limit_or_with_the_duration(bench, board_keys, options):
    with serving(bench, board_keys=board_keys, **options) as (_, thread):
        bench.unplug()
        thread.join()
    assert "unplugged" in bench.fault and "cable and power" in bench.fault
    assert check(bench.folder / "rec").sealed


def test_the_command_lists_all_parts_and_reports_the_gap(bench):
    (bench.folder / "rig.toml").write_text(bench.rig_text(LASER_ALWAYS_ON))
    command = [sys.executable, "-m", "tody", "run", "rig.toml", "--out", "rec", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [*command, "--no-web", "--duration", "3600"], cwd=bench.folder, **pipes
    ) as process:
        try:
            bench.wait_for_pulses(10)
            bench.board.reset()
            assert any("went on in rec-part2" in line for line in process.stderr)
            bench.wait_for_pulses(10)
            process.terminate()
            summary, errors = process.communicate()
        finally:
            process.kill()
    assert (process.returncode, json.loads(summary)["recordings"]) == (1, ["rec", "rec-part2"])
    assert "After a gap of" in errors


def test_a_board_that_fails_again_and_again_is_left_alone_for_longer(bench):
    with serving(bench) as (daemon, _):
        for run in (2, 3, 4, 5):
            bench.board.reset()
            wait_for_run(bench, daemon, run)
    with Recording(bench.folder / "rec-part5") as recording:
        assert recording.description["continues"]["gap_s"] > 2
