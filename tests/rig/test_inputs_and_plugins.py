import time

import pytest

from tests.rig.bench import SMALL_CAMERA
from tests.waiting import wait_until
from tody import Recording
from tody.analysis.checks.recording import check
from tody.device import InputEdge
from tody.rig.config import parse_rig
from tody.rig.rig import Rig
from tody.rig.run import Listeners
from tody.simulation.camera import marked_pulse

LICK = f"""
[trigger]
rate_hz = 50
[cameras.top]
{SMALL_CAMERA}
movie = {{ start = "on_rule", pre_trigger_s = 0.2 }}
[inputs.lick]
channel = 0
[outputs.valve]
channel = 0
[reflexes.water]
input = "lick"
pulse = "valve"
width_s = 0.02
[rules.film]
when = {{ input_turns_on = "lick" }}
then = {{ start_recording = true }}
"""

FAILING_PLUGIN = """
from tody.plugins import Plugin

class Failing(Plugin):
    columns = {"first_byte": int, "odd": bool}

    def process_frame(self, frame):
        frame.set_output("laser", True)
        frame.record(first_byte=int(frame.image[0, 0]), odd=frame.pulse % 2 == 1)
        if frame.pulse >= 15:
            raise KeyError("a slip")
"""


def test_an_input_starts_a_reflex_and_a_movie_with_the_frames_before_it(bench):
    bench.open(LICK)
    with bench.recording():
        bench.wait_for_pulses(30)
        bench.board.set_input(0, True)
        wait_until(lambda: bench.true_edges("out0", 0))
        bench.wait_for_pulses(10)
    (lick_ticks,) = bench.true_ticks("in0")
    with Recording(bench.folder / "rec") as recording:
        tick_hz = recording.description["tick_hz"]
        assert recording.table("input_edges")["device_ticks"] == pytest.approx([lick_ticks], abs=2)
        edges = recording.table("output_edges")
        assert edges["cause"].tolist() == ["reflex", "reflex"]
        assert edges["device_ticks"].tolist() == bench.true_ticks("out0").tolist()
        ledger = recording.ledger()
        stored = ledger["pulse"][ledger["movie_frame"] >= 0].tolist()
        first = int((bench.true_ticks("trigger", 1) < lick_ticks - 0.2 * tick_hz).sum())
        assert stored == list(range(first, len(ledger)))
        assert marked_pulse(recording.frame(first)) == first
    assert check(bench.folder / "rec").errors == []


def test_a_plugin_that_raises_loses_its_output_while_the_rig_goes_on(bench):
    (bench.folder / "failing.py").write_text(FAILING_PLUGIN)
    bench.open(f"""
    trigger.rate_hz = 50
    outputs.laser.channel = 3
    plugins.slip = {{ file = "failing.py", outputs = "laser", timeout_s = 60 }}
    [cameras.top]
    {SMALL_CAMERA}""")
    with bench.recording():
        wait_until(lambda: bench.true_edges("out3", 0))
        bench.wait_for_pulses(20)
    assert bench.fault is None
    assert [edge.value for edge in bench.true_edges("out3")] == [1, 0]
    assert any("slip" in each and "line 11" in each for each in bench.warnings)
    with Recording(bench.folder / "rec") as recording:
        rows, pulses = recording.table("plugins/slip"), recording.table("pulses")
        assert recording.ledger()["recorded"].all()
    assert len(rows)
    assert rows["first_byte"].tolist() == rows["pulse"].tolist()
    assert rows["odd"].tolist() == (rows["pulse"] % 2).tolist()
    assert rows["device_ticks"].tolist() == pulses["device_ticks"][rows["pulse"]].tolist()


def test_after_a_stall_an_input_acts_only_if_it_is_still_on(bench):
    text = f"""
    trigger.rate_hz = 50
    inputs = {{ door.channel = 0, stall.channel = 1 }}
    outputs.laser.channel = 2
    rules.light = {{ when.input_on = "door", then.hold = "laser" }}
    [cameras.top]
    {SMALL_CAMERA}"""
    config = parse_rig(bench.rig_text(text).replace("age_s = 30", "age_s = 0.2"), bench.folder)
    door_levels, heard = [True, False], []

    def stall_the_reader(event):
        if type(event) is InputEdge:
            while event.channel == 1 and door_levels:
                bench.board.set_input(0, door_levels.pop(0))
                time.sleep(0.25)
            time.sleep(0.1)
            heard.append(event)

    listeners = Listeners(bench.warnings.append, board=[stall_the_reader])
    with Rig(config, bench.wired_cameras(config), listeners) as bench.rig, bench.recording():
        bench.wait_for_pulses(5)
        bench.wait_for_pins()
        wait_until(lambda: len(heard) == 3)
        bench.wait_for_pulses(5)
        assert not bench.true_edges("out2")
        door_levels.append(True)
        bench.wait_for_pins()
        wait_until(lambda: bench.true_edges("out2", 1))
