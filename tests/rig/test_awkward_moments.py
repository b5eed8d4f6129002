"""The board is lost, or the operator acts, just while one run gives way to the next."""

import shutil
import signal
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.rig.test_lost_board import serving, wait_for_run
from tests.waiting import wait_until
from tody import TodyError
from tody.analysis.checks.recording import check
from tody.cli.serving import stop_on_signals
from tody.rig import outage
from tody.rig.rig import Rig
from tody.rig.run import Run


@pytest.fixture
def before(monkeypatch):
    """`before(Class, "method", action)` acts once, just before the method's next call."""

    def patch(owner, name, action):
        method = getattr(owner, name)

        def once(*arguments):
            monkeypatch.setattr(owner, name, method)
            action()
            return method(*arguments)

        monkeypatch.setattr(owner, name, once)

    return patch


def unplug_and_wait(bench, daemon):
    bench.unplug()
    wait_until(lambda: daemon.status().state == "waiting")


def test_a_night_of_gaps_arms_nothing_and_names_the_parts_that_it_could_not_seal(
    bench, before, monkeypatch
):
    monkeypatch.setattr(outage, "_GLITCH_S", 0)
    monkeypatch.setattr(outage, "_SOON_S", 0)
    requests = []
    with serving(bench, duration_s=3600) as (daemon, thread), ThreadPoolExecutor() as pool:

        def ask_to_arm():
            requests.append(pool.submit(daemon.start_recording, arm=True))
            wait_until(lambda: requests[0].done() or daemon._changing.locked())

        first_run = weakref.ref(daemon._runs.running.run)
        (bench.folder / "rec/data.h5.part").mkdir()
        unplug_and_wait(bench, daemon)
        ends_host_ns = daemon._runs.outage.recording.ends_host_ns
        wait_until(lambda: "Cannot seal" in str(bench.warnings) or not thread.is_alive())
        assert thread.is_alive()

        monkeypatch.setattr(outage, "_GLITCH_S", 1000)
        before(Rig, "prepare", ask_to_arm)
        bench.plug()
        wait_for_run(bench, daemon, 2)
        assert isinstance(requests[0].exception(), TodyError)
        assert len(bench.true_edges("out2", 1)) == 1

        unplug_and_wait(bench, daemon)
        assert daemon._runs.outage.recording.ends_host_ns == ends_host_ns
        shutil.move(bench.folder / "rec-part2", bench.folder / "archived")
        bench.plug()
        wait_until(lambda: daemon.status().run == 3)
        assert first_run() is None
    assert "Cannot seal" in bench.fault and "rec-part2 was moved" in bench.fault
    assert check(bench.folder / "rec-part3").sealed


def test_safe_overtakes_an_armed_start_and_a_stop_outlasts_the_loss(bench, before):
    requests = []
    with serving(bench, None) as (daemon, _), ThreadPoolExecutor() as pool:

        def stop_and_lose():
            requests.append(pool.submit(daemon.stop_recording))
            wait_until(lambda: daemon._runs._next)
            bench.board.reset()
            wait_until(lambda: not daemon.status().board.connected)

        before(Run, "_end", daemon.make_safe)
        daemon.start_recording(arm=True)
        bench.wait_for_pulses(5)
        before(Run, "_find_fault", stop_and_lose)
        wait_until(lambda: daemon.status().run == 3)
        wait_until(lambda: daemon.status().state != "starting")
        assert (requests[0].exception(), daemon.status().state) == (None, "preview")
    assert not bench.true_edges("out2", 1)


def test_a_next_part_that_never_begins_leaves_the_first_sealed_and_the_loss_reported(
    bench, monkeypatch
):
    stop, prepare = threading.Event(), Rig.prepare

    def refuse_until_sealed(*arguments):
        if not (bench.folder / "rec/data.h5").exists():
            raise TodyError("No room.")
        stop.set()
        return prepare(*arguments)

    monkeypatch.setattr(outage, "_GLITCH_S", 0)
    with serving(bench, stop=stop) as (_, thread):
        monkeypatch.setattr(Rig, "prepare", refuse_until_sealed)
        bench.board.reset()
        wait_until(lambda: not thread.is_alive())
    assert "was reset" in bench.fault and "No room" in str(bench.warnings)
    assert [path.name for path in bench.folder.glob("rec*")] == ["rec"]


def test_the_board_is_tried_again_after_a_sealing_that_outlasts_the_wait(bench, monkeypatch):
    monkeypatch.setattr(outage, "_GLITCH_S", 0)
    with serving(bench, board_keys="wait_s = 1") as (daemon, thread):
        rig, seal = daemon._runs.rig, daemon._runs.rig.seal

        def seal_slowly(*arguments):
            rig.seal = seal
            bench.plug()
            time.sleep(1.1)
            seal(*arguments)

        rig.seal = seal_slowly
        bench.unplug()
        wait_until(lambda: daemon.status().run == 2 or not thread.is_alive())
        assert thread.is_alive()


def test_a_board_that_is_gone_when_the_rig_is_opened_anew_ends_the_daemon(bench, before):
    with serving(bench, None) as (daemon, thread):
        before(Rig, "close", lambda: (bench.unplug(), wait_until(lambda: board.lost)))
        board = daemon._runs.rig.board
        with pytest.raises(TodyError, match="no such port"):
            daemon.change({("trigger", "rate_hz"): 20})
        assert daemon.status().state != "waiting"
        thread.join()
    assert "no such port" in bench.fault


def test_a_signal_does_not_wait_for_the_thread_that_it_interrupts():
    with stop_on_signals() as stop:
        with stop._cond:
            signal.raise_signal(signal.SIGTERM)
        assert stop.wait(60)
