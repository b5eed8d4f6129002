"""Runs the examples of docs/board.md."""

import functools
import re
from pathlib import Path

import numpy as np

import tody.device
from tests.analysis.test_sync_code import record, trace_of
from tests.firmware.stepped import SteppedBoard

PAGE = (Path(__file__).parents[2] / "docs/board.md").read_text(encoding="utf-8")
SCRIPT, SYNC = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_the_first_script(monkeypatch, capsys):
    bench = SteppedBoard()
    monkeypatch.setattr(tody.device, "Device", functools.partial(tody.device.Device, bench))
    exec(SCRIPT, {})

    frames = [e.device_ticks for e in bench.edges if (e.pin, e.value) == ("trigger", 1)]
    assert f"level=True, device_ticks={frames[2] + 10_000}," in capsys.readouterr().out


def test_reading_the_sync_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("sync_channel.npy", trace_of(record("virtual", 0.36)[0], 30_000, (300, 6000)))
    exec(SYNC, {})
    assert re.findall(r"frame (\d+)", capsys.readouterr().out) == ["0", "6"]
