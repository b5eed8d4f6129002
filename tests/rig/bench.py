"""A simulated board wired to synthetic cameras. The daemon sees a serial port and nothing more."""

import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.rig import one_run
from tests.waiting import wait_until
from tody.rig.config import parse_rig
from tody.rig.rig import Parts, Rig
from tody.rig.run import Listeners
from tody.simulation.board import SimulatedBoard
from tody.simulation.camera import SyntheticCamera

# Generous, so that a busy test machine trips no safeguard.
_PATIENT = """
[board]
port = "{port}"
heartbeat_timeout_s = {heartbeat_timeout_s}
[control]
max_frame_age_s = 30
"""
SMALL_CAMERA = "scene = { width = 160, height = 120 }\n"
LASER_ALWAYS_ON = f"""
[trigger]
rate_hz = 50
[analog]
channels = [0]
rate_hz = 200
[cameras.top]
{SMALL_CAMERA}
[inputs.door]
channel = 0
[outputs.laser]
channel = 2
[rules.light]
when = {{ input_off = "door" }}
then = {{ hold = "laser" }}
"""


class Bench:
    def __init__(self, folder, board="virtual", **options):
        self.folder, self.edges, self.warnings, self.cameras = folder, [], [], {}
        self._stack = ExitStack()
        # A link, as in /dev/serial/by-id: a freed pseudo-terminal's name goes to another test.
        self.port = Path(self._stack.enter_context(TemporaryDirectory())) / "board"
        self.plug(board, **options)

    def plug(self, board="virtual", **options):
        self.board = self._stack.enter_context(
            SimulatedBoard(board, on_edge=self._on_edge, **options)
        )
        self._marker, self.plugged_host_ns = False, time.monotonic_ns()
        self.port.symlink_to(self.board.port)

    def unplug(self):
        self.port.unlink()
        self.board.close()

    def rig_text(self, text, heartbeat_timeout_s=30):
        return text + _PATIENT.format(port=self.port, heartbeat_timeout_s=heartbeat_timeout_s)

    def open(self, text, *, scene=None, faults=None):
        config = parse_rig(self.rig_text(text), self.folder)
        parts = self.wired_cameras(config, scene, faults)
        self.rig = Rig(config, parts, Listeners(self.warnings.append))
        return self._stack.enter_context(self.rig)

    def wired_cameras(self, config, scene=None, faults=None):
        for name, settings in config.settings.cameras.items():
            camera = SyntheticCamera(settings, scene, (faults or {}).get(name), marked=True)
            camera.info = replace(camera.info, wired=True)
            self.cameras[name] = camera
        return Parts(camera_openers={name: camera.open for name, camera in self.cameras.items()})

    @contextmanager
    def recording(self, name="rec"):
        """Record until the block ends or the run does. `fault` then holds the result."""
        stop = threading.Event()

        def record():
            self.fault = one_run.record(self.rig, self.folder / name, stop=stop)

        self.fault = "the run raised"
        thread = threading.Thread(target=record)
        thread.start()
        try:
            yield thread
        finally:
            stop.set()
            thread.join()

    def true_edges(self, pin, value=None):
        return [e for e in self.edges if e.pin == pin and value in (None, e.value)]

    def true_ticks(self, pin, value=None):
        return np.array([edge.device_ticks for edge in self.true_edges(pin, value)])

    def wait_for_pulses(self, more):
        wanted = len(self.true_edges("trigger", 1)) + more
        wait_until(lambda: len(self.true_edges("trigger", 1)) >= wanted)

    def wait_for_pins(self):
        """The pins are reported in order, so all that came before this edge has been seen."""
        seen = len(self.true_edges("in1"))
        self._marker = not self._marker
        self.board.set_input(1, self._marker)
        wait_until(lambda: len(self.true_edges("in1")) > seen)

    def close(self):
        self._stack.close()

    def _on_edge(self, edge):
        self.edges.append(edge)
        if edge.pin == "trigger" and edge.value:
            for camera in list(self.cameras.values()):
                camera.trigger(edge.host_ns)
