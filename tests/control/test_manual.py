"""The examples of docs/closed-loop.md and docs/plugins.md do what the pages say."""

import re
import tomllib
from itertools import product

from tests.control.loop import VIEW, Loop, state
from tests.control.plugins.host import Host
from tests.sample_data import ROOT
from tody.control import CameraView, Controller, Pulse, StartRecording
from tody.rig.config import parse_rig


def examples(page):
    return re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def test_the_examples_together_are_one_working_rig():
    text = "\n".join(examples("closed-loop.md"))
    config = parse_rig(text, ROOT)
    loop = Loop("", config.object_cameras, tables="")
    loop.controller = Controller(config.settings, config.object_cameras, {"top": VIEW})
    frames = [loop.see(state("mouse", 300), state("partner", 330)) for _ in range(30)]
    pulses = [c for frame in frames for c in frame.commands if isinstance(c, Pulse)]
    assert [(each.output, each.count) for each in pulses] == [("valve", 1), ("laser", None)]
    assert [type(each) for each in loop.input(False)] == [Pulse, StartRecording]


def test_the_ranges_that_reproduce_spotters_default_frame():
    page = (ROOT / "docs" / "closed-loop.md").read_text("utf-8")
    x_range, y_range = re.search(r"`(range.*?)` for x and `(range.*?)` for y", page).groups()
    text = 'dacs.x = {{ channel = 0, signal = "x"{} }}\ndacs.y = {{ channel = 1, signal = "y"{} }}'
    ranged = Loop(text.format(f", {x_range}", f", {y_range}"))
    spotter = Loop(text.format("", ""), view=CameraView(639, 359, 0.02))
    for x, y in product(range(0, 640, 71), range(0, 360, 31)):
        assert ranged.frame(x, y_px=y) == spotter.frame(x, y_px=y)


def test_the_plugin_example():
    (text,) = examples("plugins.md")
    table = tomllib.loads(text)["plugins"]["left_side"]
    keys = text.split("[plugins.left_side]")[1]
    path = ROOT / "docs" / "examples" / "plugins" / table["file"]
    with Host(keys.replace(table["file"], str(path)).replace("animal", "mouse")) as host:
        assert [len(host.process(x_px)) for x_px in (250, 150)] == [0, 1]
