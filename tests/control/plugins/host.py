"""A stand-in for the rig, with a clock that moves only when told to."""

import time
from collections import Counter

import numpy as np

from tests.control.loop import TABLES, VIEW, settings_from, state
from tody.control.plugins import PluginInput, PluginRunner

GRANTS = 'outputs = ["led", "shutter"]\ndacs = "tone"\n'


def wait_until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.002)


class Host:
    def __init__(self, keys):
        self.now_ns = 0
        self.commands, self.rows, self.faults = [], [], []
        self.suppressed = Counter()
        self.pulses = 0
        settings = settings_from(f"{TABLES}dacs.tone.channel = 1\n[plugins.p]\n{keys}")
        self.runner = PluginRunner("p", settings, {"top": VIEW}, self, clock_ns=lambda: self.now_ns)

    def __enter__(self):
        self.runner.start()
        return self

    def __exit__(self, *_):
        self.runner.close()

    def apply(self, frame, decisions):
        self.commands += decisions.commands
        self.suppressed.update((each.cause, each.reason) for each in decisions.suppressed)

    def write_rows(self, plugin, frame, rows):
        self.rows += [(frame.pulse, row) for row in rows]

    def report_fault(self, plugin, message):
        self.faults.append(message)

    def submit(self, x_px=100, *, image=None, pixel_format="MONO8", age_s=0, certain=True):
        image = np.zeros((48, 64), np.uint8) if image is None else image
        exposure_ns = self.now_ns - round(age_s * 1e9)
        times = (self.pulses, exposure_ns / 1e9, exposure_ns)
        objects = {"mouse": state("mouse", x_px)}
        self.runner.submit(PluginInput("top", image, pixel_format, *times, certain, [], objects))
        self.pulses += 1

    def process(self, *arguments, **options):
        """Hand over one frame, wait for it, and return the commands that it led to."""
        before, done = len(self.commands), self.runner.processed
        self.submit(*arguments, **options)
        wait_until(lambda: self.runner.processed > done or self.faults)
        return self.commands[before:]
