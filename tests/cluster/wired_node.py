"""A node whose clock drifts, and whose synthetic cameras hang on the board's true trigger pin."""

import json
import sys
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from tests.cluster.network import DAEMON, EDGE
from tody.cluster import Node
from tody.formats.calibrations.files import read_calibration
from tody.simulation.camera import SyntheticCamera
from tody.simulation.scene3d import Scene3D


class SkewedClock:
    """The time namespace gives the offset. This adds the drift, and knows the truth."""

    def __init__(self, offset_s, drift_ppm):
        self._offset_ns, self._rate = offset_s * 10**9, 1 + drift_ppm / 1e6
        if drift_ppm:
            steady_ns = time.monotonic_ns
            time.monotonic_ns = lambda: int(steady_ns() * self._rate)
            time.monotonic = lambda: time.monotonic_ns() / 1e9

    def from_true(self, true_ns):
        return int((true_ns + self._offset_ns) * self._rate)

    def to_true(self, own_ns):
        return round(own_ns / self._rate) - self._offset_ns


class WiredCamera(SyntheticCamera):
    def __init__(self, settings, scene, clock, truth):
        super().__init__(settings, scene)
        self.info = replace(self.info, wired=True)
        self._clock, self._truth = clock, truth.open("a", buffering=1)

    def on_wire(self, pulse, true_ns):
        self._triggers = pulse
        self.trigger(self._clock.from_true(true_ns))

    def _deliver(self, exposure):
        frame = super()._deliver(exposure)
        arrival_ns = self._clock.to_true(frame.arrival_host_ns)
        self._truth.write(f"{frame.camera_timestamp_ns} {exposure.picture} {arrival_ns}\n")
        return frame


def scene_of(folder, name, settings):
    if not (folder / "rig.xml").exists():
        return None
    return Scene3D(read_calibration(folder / "rig.xml"), settings.scene.animals).view(name)


def main(node, folder, offset_s, drift_ppm, names):
    folder, clock, cameras = Path(folder), SkewedClock(offset_s, drift_ppm), {}

    def opener(name, settings):
        scene, truth = scene_of(folder, name, settings), folder / f"{name}.truth"
        cameras[name] = WiredCamera(settings, scene, clock, truth)
        return cameras[name].open

    def follow_wire():
        with (folder / f"{node}.wire").open("rb") as wire:
            while edge := wire.read(EDGE.size):
                for camera in list(cameras.values()):
                    camera.on_wire(*EDGE.unpack(edge))

    threading.Thread(target=follow_wire, daemon=True).start()
    openers = {name: partial(opener, name) for name in names}
    certificates = folder / "certificates" / f"node-{node}"
    tell = partial(print, f"[{node}]", file=sys.stderr)
    Node(node, folder / node, tell, openers).serve(DAEMON, certificates, threading.Event())


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
