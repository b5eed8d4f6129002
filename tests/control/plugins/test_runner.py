"""Plugins that work, raise, overrun and hang."""

import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest

from tests.control.loop import settings_from
from tests.control.plugins.host import GRANTS, Host, wait_until
from tests.sample_data import ROOT
from tody.control import MakeSafe, Pulse, SetDacs, SetLevel, StartRecording
from tody.control.plugins import runner
from tody.errors import TodyError

HEAD = """import sys, threading
from tody.plugins import Drawing
reached, gate, closed = threading.Event(), threading.Event(), threading.Event()
class Mine:
    columns = {"n": int}
    def close(self): closed.set()
    def process_frame(self, frame):
"""
FIRST_LINE = HEAD.count("\n") + 1
SWITCH_ON = 'frame.set_output("led", True); frame.set_dac("tone", 1000)\n'
ALL_SAFE = [
    MakeSafe("led", 0, "plugin p: failed"),
    MakeSafe("shutter", 2, "plugin p: failed"),
    SetDacs({1: 0}, "plugin p: failed"),
]


@pytest.fixture
def plugin(tmp_path):
    def make(body, keys=GRANTS, methods=""):
        path = tmp_path / "mine.py"
        path.write_text(f"{HEAD}{textwrap.indent(body, ' ' * 8)}\n    {methods}")
        host = Host(f"file = '{path}'\n{keys}")
        host.module = sys.modules["tody_plugin_p"]
        return host

    return make


def test_it_drives_outputs_records_and_draws(plugin):
    body = """frame.set_output("shutter", frame.pulse < 2)
frame.pulse_output("led", 0.01, count=2, rate_hz=10, delay_s=0.02)
frame.set_dac("tone", frame.objects["mouse"].x_px)
if frame.pulse == 0: frame.start_recording()
frame.record(n=frame.image.shape[1])
return Drawing(points=[(1, 2), (float("nan"), 0)], lines=[[(0, 0), (5, 5)]])"""
    with plugin(body) as host:
        assert host.process(99.6) == [
            SetLevel("shutter", 2, False, "plugin p"),
            Pulse("led", 0, 0.01, 2, 0.1, "plugin p", 0.02),
            SetDacs({1: 100}, "plugin p"),
            StartRecording("plugin p"),
        ]
        assert host.process(None) == [SetDacs({1: 0}, "plugin p")]
        assert host.process(None) == [SetLevel("shutter", 2, True, "plugin p: ended")]
        assert host.runner.drawing.points.tolist() == [[1, 2]]
        assert host.runner.drawing.lines[0].tolist() == [[0, 0], [5, 5]]
    assert [(pulse, row["n"]) for pulse, row in host.rows] == [(0, 64), (1, 64), (2, 64)]
    assert host.suppressed == {("plugin p", "output busy"): 2}
    assert host.commands[-1] == MakeSafe("shutter", 2, "plugin p: closed")
    assert host.module.closed.is_set() and not host.faults


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ('frame.objects["rat"]', "no object rat, only: mouse"),
        ("sys.exit(3)", "SystemExit: 3"),
        ("raise KeyboardInterrupt", "KeyboardInterrupt"),
        ("frame.image[0, 0] = 1", "read-only"),
        ('frame.set_output("valve", True)', "not in plugins.p.outputs"),
        ('frame.pulse_output("shutter", -1)', "width_s: Input should be greater than 0"),
        ('frame.set_output("shutter", "off")', "True or False"),
        ('frame.set_dac("tone", 5000)', "0 to 4095"),
        ("frame.record(m=1)", "declared columns: n"),
        ("frame.record(n=1.5)", "does not fit"),
        ('frame.record(n=float("nan"))', "does not fit"),
        ('frame.record(n="7")', "holds int64"),
        ('while True: frame.set_dac("tone", 1000)', "more than 64 requests"),
    ],
)
def test_one_that_raises_is_reported_and_made_safe(plugin, tmp_path, line, message):
    with plugin(SWITCH_ON + line) as host:
        assert host.process()[2:] == ALL_SAFE
        host.submit()
    (fault,) = host.faults
    assert message in fault and f"{tmp_path / 'mine.py'}, line {FIRST_LINE + 1}" in fault
    assert (len(host.commands), host.runner.processed, host.runner.skipped) == (5, 0, 2)
    assert host.module.closed.is_set()


@pytest.mark.parametrize("returned", ["[(1, 2)]", "Drawing(points=[1, 2, 3])"])
def test_a_wrong_drawing_is_a_fault(plugin, returned):
    with plugin(f"return {returned}") as host:
        host.process()
    assert "rawing" in host.faults[0] and "mine.py" in host.faults[0]


def test_one_that_hangs_goes_safe_meanwhile_and_is_not_obeyed_afterwards(plugin):
    body = f"""{SWITCH_ON}try:
    reached.set(); gate.wait()
except BaseException:
    pass
frame.set_output("shutter", True); frame.record(n=1)"""
    with plugin(body, GRANTS + "timeout_s = 0.05") as host:
        host.submit()
        assert host.module.reached.wait(60)
        host.now_ns += 60_000_000
        wait_until(lambda: host.faults)
        assert host.commands[2:] == ALL_SAFE
        assert (
            f"timeout_s, 0.05 s ({host.module.__file__}, line {FIRST_LINE + 2})" in host.faults[0]
        )
        host.module.gate.set()
        wait_until(lambda: not host.runner._worker.is_alive())
    assert (len(host.commands), host.rows, len(host.faults)) == (5, [], 1)


def test_an_endless_loop_is_ended(plugin):
    with plugin("reached.set()\nwhile True: pass") as host:
        host.submit()
        assert host.module.reached.wait(60)
        host.now_ns += 10**9
        wait_until(lambda: not host.runner._worker.is_alive())
    assert "longer than timeout_s" in host.faults[0]


def test_an_overrun_that_the_watchdog_missed_is_still_one(plugin, monkeypatch):
    monkeypatch.setattr(runner, "WATCH_PERIOD_S", 1000)
    body = 'reached.set(); gate.wait()\nframe.set_output("led", True)'
    with plugin(body, GRANTS + "timeout_s = 0.01") as host:
        host.submit()
        assert host.module.reached.wait(60)
        host.now_ns += 20_000_000
        host.module.gate.set()
        wait_until(lambda: host.faults)
    assert {type(command) for command in host.commands} == {MakeSafe}


def test_the_program_exits_while_a_plugin_hangs(tmp_path):
    (tmp_path / "stuck.py").write_text(HEAD + "        reached.set(); gate.wait()")
    script = f"""
import sys
from tests.control.loop import settings_from
from tests.control.plugins.host import Host
with Host("file = '{tmp_path / "stuck.py"}'") as host:
    host.submit()
    sys.modules["tody_plugin_p"].reached.wait()
    host.now_ns += 10**9
print(host.faults)"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True)
    assert result.returncode == 0 and b"stuck.py, line 8" in result.stdout, result.stderr


def test_a_close_that_hangs_is_given_up(plugin, monkeypatch):
    monkeypatch.setattr(runner, "CLOSE_TIMEOUT_S", 0.05)
    with plugin("pass", methods="def close(self): gate.wait()") as host:
        host.process()
    assert "did not finish" in host.faults[0]
    host.module.gate.set()


@pytest.mark.parametrize(("keys", "seen"), [(GRANTS, [0, 99]), ("", [0, *range(84, 100)])])
def test_a_slow_plugin_skips_the_oldest_frames_and_they_are_counted(plugin, keys, seen):
    with plugin("reached.set(); gate.wait(); frame.record(n=frame.pulse)", keys) as host:
        host.submit()
        assert host.module.reached.wait(60)
        for _ in range(99):
            host.submit()
        assert host.runner.skipped == 100 - len(seen)
        host.module.gate.set()
    assert [row["n"] for _, row in host.rows] == seen
    assert (host.runner.processed, host.runner.skipped) == (len(seen), 100 - len(seen))


@pytest.mark.parametrize(
    ("bad", "reason"), [({"age_s": 0.11}, "too old"), ({"certain": False}, "uncertain frame")]
)
def test_a_bad_frame_switches_nothing_on_and_releases(plugin, bad, reason):
    with plugin(SWITCH_ON + 'if frame.pulse: frame.pulse_output("shutter", 0.1)') as host:
        host.process()
        assert host.process(**bad) == [
            SetLevel("led", 0, False, f"plugin p: {reason}"),
            SetDacs({1: 0}, f"plugin p: {reason}"),
        ]
        assert host.suppressed == {("plugin p", reason): 3}
        assert len(host.process()) == 3


def test_it_can_change_a_held_train_but_not_overtake_what_it_scheduled(plugin):
    body = """if frame.pulse == 0: frame.set_output("led", True, delay_s=5)
else: frame.set_output("led", frame.pulse < 3, width_s=0.01, rate_hz=10 * frame.pulse)"""
    with plugin(body) as host:
        commands = [command for _ in range(4) for command in host.process()]
    assert [each.period_s for each in commands[1:3]] == [0.1, 0.05]
    delays_s = [each.delay_s for each in commands]
    assert delays_s == sorted(set(delays_s)) and commands[3].level is False


def test_its_levels_are_released_when_frames_stop(plugin):
    with plugin(SWITCH_ON) as host:
        host.process()
        host.now_ns += 130_000_000
        wait_until(lambda: len(host.commands) == 4)
        assert host.commands[2] == SetLevel("led", 0, False, "plugin p: no frames")
    assert not host.faults


def test_a_lost_animals_signal_switches_nothing_on(plugin):
    with plugin('frame.set_output("led", frame.objects["mouse"].x_px)') as host:
        assert [[each.level for each in host.process(x)] for x in (5, None)] == [[True], [False]]


def test_numpy_numbers_serve_as_times_and_counts(plugin):
    body = """import numpy as np
frame.pulse_output("led", np.float32(0.25), count=np.int64(2), rate_hz=np.int64(2))"""
    with plugin(body) as host:
        assert host.process() == [Pulse("led", 0, 0.25, 2, 0.5, "plugin p")]


def test_a_row_for_an_earlier_frame_is_not_lost_in_silence(plugin):
    with plugin('vars(self).setdefault("first", frame).record(n=1)') as host:
        host.process()
        host.process()
    assert len(host.rows) == 1 and "after process_frame" in host.faults[0]


def test_a_changed_age_limit_holds_for_it_too(plugin):
    with plugin(SWITCH_ON) as host:
        strict = settings_from("control.max_frame_age_s = 0.01")
        host.runner.reconfigure(strict, host.runner.parameters)
        assert host.process(age_s=0.05) == []


def test_the_rig_can_still_write_to_the_image(plugin):
    image = np.zeros((4, 4), np.uint8)
    with plugin("pass") as host:
        host.process(image=image)
    assert image.flags.writeable


def test_a_failed_start_stops_the_rig_before_it_arms(plugin):
    host = plugin("pass", methods="def start(self): open('/no/such/model')")
    with pytest.raises(TodyError, match=rf"FileNotFoundError.*mine.py, line {FIRST_LINE + 1}"):
        host.runner.start()
    host.runner.close()


def test_a_start_that_hangs_is_given_up(plugin):
    host = plugin("pass", methods="def start(self): reached.set(); gate.wait()")

    def let_time_pass():
        host.module.reached.wait()
        host.now_ns += 61 * 10**9

    threading.Thread(target=let_time_pass, daemon=True).start()
    with pytest.raises(TodyError, match="start_timeout_s"):
        host.runner.start()
    host.module.gate.set()
