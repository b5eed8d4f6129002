"""A controller made from rig-file text, and driven frame by frame in simulated time."""

import tomllib
from collections import Counter
from math import radians

from tody.control import CameraView, ClosedLoopSettings, Controller, MakeSafe, Pulse
from tody.tracking import ObjectState

PERIOD_S = 0.02
VIEW = CameraView(640, 480, PERIOD_S)

TABLES = """
zones.nest = { camera = "top", rectangle = { x = [100, 200], y = [0, 480] } }
outputs.led = { channel = 0 }
outputs.valve = { channel = 1, max_on_s = 2 }
outputs.shutter = { channel = 2, safe_level = true }
inputs.lever = { channel = 0 }
"""
IN, OUT, LOST = 150, 300, None


def settings_from(text):
    return ClosedLoopSettings.model_validate(tomllib.loads(text))


def state(name, x_px, y_px=240, *, heading_deg=0, **others):
    if x_px is None:
        return ObjectState(name, False)
    return ObjectState(name, True, x_px, y_px, x_px, y_px, radians(heading_deg), **others)


class Loop:
    def __init__(self, text, objects=None, *, tables=TABLES, view=VIEW, **options):
        objects = objects or {"mouse": "top"}
        cameras = dict.fromkeys(objects.values(), view)
        self.controller = Controller(settings_from(tables + text), objects, cameras, **options)
        # A week into the run, when times have the fewest digits to spare.
        self.time_s = 604_800.0
        self.suppressed = Counter()

    def see(self, *states, camera="top", age_s=0.005, certain=True, step_s=PERIOD_S):
        self.time_s += step_s
        states = {each.name: each for each in states}
        decisions = self.controller.on_frame(camera, states, self.time_s, age_s, certain)
        self.suppressed.update((each.cause, each.reason) for each in decisions.suppressed)
        return decisions

    def frame(self, x_px, *, age_s=0.005, certain=True, **motion):
        """Return the commands for one frame of the mouse."""
        return self.see(state("mouse", x_px, **motion), age_s=age_s, certain=certain).commands

    def acting_frames(self, path):
        return [index for index, x_px in enumerate(path) if self.frame(x_px)]

    def input(self, level, age_s=0.0, **options):
        edge_s = self.time_s - age_s
        return self.controller.on_input("lever", level, edge_s, age_s, **options).commands

    def idle(self, wait_s):
        self.time_s += wait_s
        return self.controller.on_idle(self.time_s).commands


class Pin:
    """A board's output: it makes each edge at its time, and at once if that has passed."""

    def __init__(self):
        self.edges = []

    def obey(self, commands, cause_s, now_s):
        for command in commands:
            if isinstance(command, MakeSafe):
                self.edges = [edge for edge in self.edges if edge[0] <= now_s] + [(now_s, False)]
                continue
            start_s = max(now_s, cause_s + (command.delay_s or 0))
            self.edges.append((start_s, isinstance(command, Pulse) or command.level))
            if isinstance(command, Pulse) and command.count:
                self.edges.append((start_s + command.width_s, False))

    def ends_on(self):
        return sorted(self.edges, key=lambda edge: edge[0])[-1][1] if self.edges else False
