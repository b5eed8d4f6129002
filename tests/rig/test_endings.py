"""However a run ends, the laser is off and the recording opens."""

import errno
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import httpx
import pytest

from tests.rig import one_run
from tests.rig.bench import LASER_ALWAYS_ON
from tests.waiting import wait_until
from tody import Recording
from tody.analysis.checks.recording import check
from tody.recording import recorder
from tody.rig import pipeline, run
from tody.rig.config import parse_rig
from tody.rig.daemon import Daemon


def laser_is_on(bench):
    return bool((edges := bench.true_edges("out2")) and edges[-1].value)


@contextmanager
def daemon(bench, heartbeat_timeout_s=30):
    (bench.folder / "rig.toml").write_text(bench.rig_text(LASER_ALWAYS_ON, heartbeat_timeout_s))
    command = [sys.executable, "-m", "tody", "run", "rig.toml", "--out", "rec"]
    with subprocess.Popen(
        command, cwd=bench.folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            wait_until(lambda: laser_is_on(bench) or process.poll() is not None)
            assert process.poll() is None, process.stderr.read()
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_sets_outputs_safe_and_seals(bench, number):
    with daemon(bench) as process:
        bench.wait_for_pulses(20)
        process.send_signal(number)
        wait_until(lambda: not laser_is_on(bench))
        summary, errors = process.communicate()
    assert (process.returncode, "Traceback" in errors) == (0, False), summary + errors
    bench.wait_for_pins()
    report = check(bench.folder / "rec")
    assert (report.sealed, report.ending, report.errors) == (True, "stopped", [])
    assert report.cameras["top"].recorded == len(bench.true_edges("trigger", 1))
    with Recording(bench.folder / "rec") as recording:
        edges = recording.table("output_edges")
    assert edges[["level", "cause"]].tolist() == [(1, "command"), (0, "safe")]
    assert edges["device_ticks"].tolist() == bench.true_ticks("out2").tolist()


def test_after_a_kill_the_board_goes_safe_and_recover_seals(bench, tody):
    def frames_in_journal():
        with Recording(bench.folder / "rec") as recording:
            return int(recording.ledger()["recorded"].sum())

    with daemon(bench, heartbeat_timeout_s=2) as process:
        wait_until(lambda: frames_in_journal() >= 20)
        assert "still being written" in tody("recover", "rec", status=1).stderr
        process.kill()
    wait_until(lambda: not laser_is_on(bench))
    assert "tody recover" in check(bench.folder / "rec").errors[0]
    tody("recover", "rec")
    report = check(bench.folder / "rec")
    assert report.errors == []
    assert report.cameras["top"].recorded >= 20
    assert any("recovered after a crash" in each for each in report.warnings)


def test_a_daemon_that_was_frozen_goes_on_recording_and_rearms_nothing(bench):
    with daemon(bench, heartbeat_timeout_s=1.5) as process:
        bench.wait_for_pulses(5)
        process.send_signal(signal.SIGSTOP)
        wait_until(lambda: not laser_is_on(bench))
        process.send_signal(signal.SIGCONT)
        wait_until(lambda: "outputs safe" in process.stderr.readline())
        for level in (True, False):
            bench.board.set_input(0, level)
            bench.wait_for_pulses(10)
        process.terminate()
        process.communicate()
    assert process.returncode == 1
    bench.wait_for_pins()
    assert len(bench.true_edges("out2")) == 2
    report = check(bench.folder / "rec")
    assert report.cameras["top"].recorded == len(bench.true_edges("trigger", 1))
    assert report.actions["not sent: the board had gone safe"] == 1


@pytest.mark.parametrize(("mishap", "cause"), [("reset", "was reset"), ("close", "unplugged")])
def test_a_lost_board_ends_the_run_with_its_recording_sealed(bench, mishap, cause):
    bench.open(LASER_ALWAYS_ON)
    with bench.recording() as thread:
        bench.wait_for_pulses(20)
        getattr(bench.board, mishap)()
        thread.join()
    assert cause in bench.fault
    report = check(bench.folder / "rec")
    assert (report.sealed, report.ending, report.errors) == (True, "fault", [])
    assert 20 <= report.cameras["top"].recorded <= report.pulses
    assert report.pulses == pytest.approx(len(bench.true_edges("trigger", 1)), abs=5)


def test_a_fault_in_the_frame_path_ends_the_run_safe(bench):
    rig = bench.open(LASER_ALWAYS_ON + "[objects.mouse]\n")
    with bench.recording() as thread:
        bench.wait_for_pulses(10)
        rig.cameras["top"].detector.detect = lambda image: 1 / 0
        thread.join()
    bench.wait_for_pins()
    assert "ZeroDivisionError" in bench.fault
    assert [edge.value for edge in bench.true_edges("out2")] == [1, 0]
    report = check(bench.folder / "rec")
    assert report.errors == []
    assert "Camera top failed" in next(iter(report.cameras["top"].missing_by_reason))


def test_a_camera_that_hangs_at_the_end_does_not_keep_the_laser_on(bench, monkeypatch):
    monkeypatch.setattr(pipeline, "_HUNG_AFTER_S", 3)
    bench.open(LASER_ALWAYS_ON.replace("[analog]", "pulses = 20\n[analog]"))
    released = threading.Event()
    with bench.recording() as thread:
        bench.wait_for_pulses(1)
        bench.cameras["top"].stop = released.wait
        wait_until(lambda: bench.true_edges("out2", 0))
        thread.join()
    released.set()
    assert "stopped answering" in bench.fault
    assert check(bench.folder / "rec").sealed


def test_a_stop_during_the_preparation_arms_nothing(bench):
    stop = threading.Event()
    stop.set()
    with Daemon(parse_rig(bench.rig_text(LASER_ALWAYS_ON), bench.folder)) as opened:
        opened.serve(stop, bench.folder / "rec")
    bench.wait_for_pins()
    assert not bench.true_edges("out2") and not (bench.folder / "rec").exists()


def test_a_board_that_falls_silent_is_credited_with_no_pulse_that_it_did_not_make(bench):
    bench.open(LASER_ALWAYS_ON)
    with bench.recording() as thread:
        bench.wait_for_pulses(10)
        bench.board._process.send_signal(signal.SIGSTOP)
        thread.join()
    report = check(bench.folder / "rec")
    assert 10 <= report.pulses <= len(bench.true_edges("trigger", 1)) + 1
    assert any("may have made pulses" in each for each in report.warnings)


def test_a_journal_that_cannot_reach_the_disk_ends_the_run(bench, monkeypatch):
    def fail(file):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(run, "_JOURNAL_FAILING_S", 1)
    bench.open(LASER_ALWAYS_ON + "[cameras.top.movie]\nformat = 'none'\n")
    with bench.recording() as thread:
        wait_until(lambda: laser_is_on(bench))
        monkeypatch.setattr(recorder, "os", SimpleNamespace(fsync=fail))
        thread.join()
    bench.wait_for_pins()
    assert "Input/output error" in bench.fault
    assert not laser_is_on(bench)


def test_a_duration_is_filled_however_slow_the_pulses(bench):
    rig = bench.open(LASER_ALWAYS_ON.replace("rate_hz = 50", "rate_hz = 0.8"))
    one_run.record(rig, bench.folder / "rec", duration_s=1.8)
    with Recording(bench.folder / "rec") as recording:
        assert recording.table("pulses")["time_s"] == pytest.approx([0, 1.25])
        assert recording.table("analog")["time_s"][-1] > 1.75


def test_a_preview_asks_for_its_token_arms_nothing_and_ends_with_its_terminal(bench):
    (bench.folder / "rig.toml").write_text(bench.rig_text(LASER_ALWAYS_ON))
    token = "a-long-enough-token-for-a-test"
    arguments = ["run", "rig.toml", "--preview", "--port", "0", "--token", token]
    command = ["env", "--default-signal=HUP", sys.executable, "-m", "tody", *arguments]
    with subprocess.Popen(command, cwd=bench.folder, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = next(line for line in process.stderr if "http://" in line)
            address = re.search(r"http://127\.0\.0\.1:\d+", line)[0] + "/api/status"
            bench.wait_for_pulses(10)
            assert httpx.get(address, trust_env=False).status_code == 401
            headers = {"Authorization": f"Bearer {token}"}
            status = httpx.get(address, headers=headers, trust_env=False, timeout=60).json()
            process.send_signal(signal.SIGHUP)
            process.communicate()
        finally:
            process.kill()
    assert (process.returncode, status["state"]) == (0, "preview")
    bench.wait_for_pins()
    assert not bench.true_edges("out2")
    assert [path.name for path in bench.folder.iterdir()] == ["rig.toml"]
