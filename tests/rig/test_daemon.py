"""An operator's session, held against the board's true pins."""

import json
import threading

import pytest

from tests.rig.bench import SMALL_CAMERA
from tests.waiting import wait_until
from tody import Recording, TodyError
from tody.analysis.checks.recording import check
from tody.rig.config import load_rig
from tody.rig.daemon import Daemon

RIG = f"""
[trigger]
rate_hz = 40  # a comment
[cameras.top]
{SMALL_CAMERA}
[objects.mouse]
[outputs.laser]
channel = 0
[plugins.level]
file = "level.py"
timeout_s = 60
"""
PLUGIN = """
from tody.plugins import Parameters, Plugin

class Level(Plugin):
    class Parameters(Parameters):
        level: int = 1
    columns = {"level": int}

    def process_frame(self, frame):
        frame.record(level=self.parameters.level)
"""
LASER_EVERYWHERE = {
    ("zones", "all"): {"rectangle": {"x": [-1, 161], "y": [-1, 121]}},
    ("rules", "light"): {"when": {"inside": "all"}, "then": {"hold": "laser"}},
}


@pytest.fixture
def daemon(bench):
    path = bench.folder / "rig.toml"
    path.write_text(bench.rig_text(RIG))
    (bench.folder / "level.py").write_text(PLUGIN)
    stop = threading.Event()
    with Daemon(load_rig(path), path) as opened:
        thread = threading.Thread(target=opened.serve, args=[stop])
        thread.start()
        try:
            wait_until(lambda: opened.view("top"))
            yield opened
        finally:
            stop.set()
            thread.join()


def laser(bench):
    bench.wait_for_pins()
    return [edge.value for edge in bench.true_edges("out0")]


def test_nothing_arms_unasked(bench, daemon):
    daemon.change(LASER_EVERYWHERE)
    with pytest.raises(TodyError, match="Arm them first"):
        daemon.set_output("laser", True)
    bench.wait_for_pulses(5)
    assert laser(bench) == []

    daemon.arm()
    wait_until(lambda: daemon.status().board.outputs_on["laser"])
    daemon.make_safe()
    assert laser(bench) == [1, 0]
    daemon.start_recording("disarmed")
    bench.wait_for_pulses(5)
    assert laser(bench) == [1, 0]

    daemon.arm()
    wait_until(lambda: laser(bench) == [1, 0, 1])
    daemon.stop_recording()
    bench.wait_for_pulses(5)
    assert laser(bench) == [1, 0, 1, 0]
    assert (daemon.status().state, daemon.status().board.armed) == ("preview", False)


def test_changes_notes_and_manual_pulses_are_recorded_and_saved(bench, daemon):
    folder = daemon.start_recording("día 1", arm=True)
    daemon.pulse("laser", 0.01)
    wait_until(lambda: daemon.status().plugins["level"].processed)
    edits = {
        ("plugins", "level", "parameters", "level"): 7,
        ("cameras", "top", "exposure_s"): 0.003,
    }
    daemon.change(edits | {("cameras", "top", "detector", "threshold"): 40})
    processed = daemon.status().plugins["level"].processed
    daemon.background("top", "freeze")
    daemon.add_note("<b>awake</b>")
    with pytest.raises(TodyError, match="Stop the recording first"):
        daemon.change({("trigger", "rate_hz"): 20})
    with pytest.raises(TodyError, match="exposure_s"):
        daemon.change({**LASER_EVERYWHERE, ("cameras", "top", "exposure_s"): 0.5})
    wait_until(lambda: daemon.status().plugins["level"].processed > processed + 2)
    assert daemon.status().recording.bytes_written > 160 * 120
    assert daemon.status().cameras["top"].detector["threshold"] == 40
    daemon.stop_recording()
    daemon.save()

    assert check(folder).errors == []
    with Recording(folder) as recording:
        changes, log = recording.table("configuration"), recording.table("log")
        levels = recording.table("plugins/level")["level"]
        (action,) = recording.table("actions")
    assert (levels[0], levels[-1]) == (1, 7)
    assert changes["what"].tolist() == ["rig file", "settings", "change", "rig file", "background"]
    assert json.loads(changes["text"][2])["cameras.top.exposure_s"] == 0.003
    assert changes["text"][3] == daemon.rig_path.read_text()
    assert "# a comment" in changes["text"][3]
    assert "rules" not in changes["text"][3]
    assert log["message"][log["level"] == "note"].tolist() == ["<b>awake</b>"]
    assert (action["cause"], action["edge_ticks"]) == ("manual", bench.true_ticks("out0", 1)[0])


def test_a_change_that_restarts_the_preview_is_undone_if_it_cannot_work(bench, daemon):
    with pytest.raises(TodyError, match=r"outputs\.extra"):
        daemon.change({("outputs", "extra"): {"channel": 9}})
    wait_until(lambda: daemon.status().state == "preview")
    assert not daemon.status().unsaved
    daemon.change({("trigger", "rate_hz"): 20})
    bench.wait_for_pulses(3)
    last, now = bench.true_edges("trigger", 1)[-2:]
    assert (now.host_ns - last.host_ns) / 1e9 == pytest.approx(0.05)
    with pytest.raises(TodyError, match="up to 64 letters"):
        daemon.start_recording("../outside")
