"""A rig with nodes: true pulses, the network's latency, and the daemon's cost.

Three nodes are processes in network namespaces on this computer, joined by veth pairs, with mutual
TLS. Their clocks are seconds apart and drift by up to 150 ppm. All rigs track two animals in 3D at
100 fps, with synthetic cameras that replay stored frames and store no movies. Nodes and daemon
share this computer's cores, and a real network adds its wire time.

Pulses: eleven cameras are exposed by the virtual board's true trigger pin, and note the truth.
Then a node is cut off for longer than the tests can afford.

Latency: from the true arrival of a pulse's last frame to the published pose. The same cameras are
run in the daemon and on a node, in turns. One camera, tracked in 2D, shows the hop alone. With
three, the node's other work competes with the daemon for the cores, as it would not on its own
computer.

Cost: the processor time of the daemon's process, Zenoh and the journal included, in mid-run. It
also holds the relay of the trigger pin, and the quick clock queries of the first half minute.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.cluster.network import DAEMON, ISOLATE, Network, truth_of
from tests.cluster.wired_node import SkewedClock, WiredCamera, scene_of
from tests.rig import one_run
from tody.cluster import Hub
from tody.formats.calibrations.files import write_calibration
from tody.recording.reader import Recording
from tody.rig.config import parse_rig
from tody.rig.rig import Parts, Rig
from tody.rig.run import Listeners
from tody.simulation.board import SimulatedBoard
from tody.simulation.scene3d import camera_ring

NODES, RATE_HZ = ("a", "b", "c"), 100


class Bench:
    def __init__(self, folder, network):
        self.folder, self._network, self._local, self._runs = folder, network, [], 0
        self._board = network.enter_context(SimulatedBoard(on_edge=self._on_edge))

    def record(self, places, size, pulses, on_pose):
        """`places` has each camera's node, or None. `on_pose` is given each pulse's number."""
        write_calibration(self.folder / "ring.xml", camera_ring(max(2, len(places)), *size))
        (self.folder / "ring.xml").replace(self.folder / "rig.xml")
        text = f"""board = {{ port = "{self._board.port}", heartbeat_timeout_s = 10 }}
        trigger.rate_hz = {RATE_HZ}
        {"objects.animal = {}" if len(places) == 1 else 'tracking3d.calibration = "rig.xml"'}
        cluster = {{ listen = "{DAEMON}", wait_s = 100 }}"""
        for number, node in enumerate(places, start=1):
            keys = 'scene = { animals = 2, stored_frames = 100 }, movie.format = "none"'
            text += f"\ncameras.cam{number} = {{ {keys}" + f', node = "{node}"' * bool(node) + " }"
        config, openers, self._local = parse_rig(text, self.folder), {}, []
        for name, each in config.settings.cameras.items():
            if not each.node:
                scene, truth = scene_of(self.folder, name, each), self.folder / f"{name}.truth"
                self._local.append(WiredCamera(each, scene, SkewedClock(0, 0), truth))
                openers[name] = self._local[-1].open
        self._runs += 1
        out, parts = self.folder / f"run{self._runs}", Parts(camera_openers=openers)
        listeners = Listeners(lambda _: None, poses=[lambda poses: on_pose(poses.pulse)])
        if len(places) == 1:
            listeners.objects.append(lambda sighting, _: on_pose(sighting.pulse))
        if any(places):
            with (
                Hub(config, lambda _: None) as hub,
                Rig(config, hub.parts(parts), listeners) as rig,
            ):
                one_run.record(rig, out, pulses=pulses)
        else:
            with Rig(config, parts, listeners) as rig:
                one_run.record(rig, out, pulses=pulses)
        return Recording(out)

    def frames_and_truth(self, recording):
        for camera in recording.cameras:
            rows, truth = recording.table(f"cameras/{camera}/frames"), truth_of(self.folder, camera)
            yield rows, *np.array([truth[each] for each in rows["camera_timestamp_ns"]]).T

    def _on_edge(self, edge):
        self._network.on_edge(edge)
        if edge.pin == "trigger" and edge.value:
            for camera in self._local:
                camera.on_wire(self._network.pulses - 1, edge.host_ns)


def spread(cameras):
    return [NODES[number % len(NODES)] for number in range(cameras)]


def true_pulses(bench, pulses=1500):
    with bench.record(spread(11), (320, 240), pulses, lambda _: None) as recording:
        cameras = list(bench.frames_and_truth(recording))
        whole = (recording.table("pulses3d")["cameras"] == 11).sum()
    rows, true_pulse, true_arrival_ns = map(np.concatenate, zip(*cameras, strict=True))
    right = ((rows["pulse"] == true_pulse) & (rows["certain"] == 1)).sum()
    error_ns = abs(rows["arrival_host_ns"] - true_arrival_ns)
    print(
        f"11 cameras of 320x240 on 3 nodes: {right} of {11 * pulses} frames certain and on their "
        f"true pulse (target: all), {(rows['pulse'] != true_pulse).sum()} on another; {whole} of "
        f"{pulses} pulses tracked live with all cameras. Arrival times: median error "
        f"{np.median(error_ns) / 1e3:.0f} us, median bound "
        f"{np.median(rows['arrival_bound_ns']) / 1e3:.0f} us, "
        f"{(error_ns > rows['arrival_bound_ns']).sum()} outside their bound"
    )


def long_partition(bench, node, cut=3000, pulses=3800):
    def disturb(pulse):
        if pulse in (200, 200 + cut):
            node.lose_packets(100 if pulse == 200 else 0)

    with bench.record([node.name, None], (160, 120), pulses, disturb) as recording:
        rows, true_pulse, _ = next(bench.frames_and_truth(recording))
    right = ((rows["pulse"] == true_pulse) & (rows["certain"] == 1)).sum()
    print(
        f"A node cut off for {cut / RATE_HZ:g} s: {right} of {pulses} frames recorded, certain and "
        f"on their true pulse; largest bound {rows['arrival_bound_ns'].max() / 1e6:.1f} ms"
    )


def latency(bench, cameras, pulses=300):
    latencies_ms = {None: [], "a": []}
    for node in [None, "a"] * 3:
        done_ns = {}

        def note(pulse, done_ns=done_ns):
            done_ns[pulse] = time.monotonic_ns()

        with bench.record([node] * cameras, (640, 480), pulses, note) as recording:
            arrived_ns = np.zeros(pulses, np.int64)
            for _, true_pulse, true_arrival_ns in bench.frames_and_truth(recording):
                np.maximum.at(arrived_ns, true_pulse, true_arrival_ns)
        latencies_ms[node] += [(ns - arrived_ns[pulse]) / 1e6 for pulse, ns in done_ns.items()]
    local, remote = (np.percentile(each, [50, 99]) for each in latencies_ms.values())
    print(
        f"Last frame to pose, {cameras} of 640x480: median {local[0]:.2f} ms on one computer and "
        f"{remote[0]:.2f} ms through a node, which adds {remote[0] - local[0]:.2f} ms "
        f"(target 0.5); p99 {local[1]:.2f} and {remote[1]:.2f} ms"
    )


def cost(bench, cameras, pulses=700):
    readings = []

    def read(pulse):
        readings.append((pulse, time.process_time()))

    with bench.record(spread(cameras), (160, 120), pulses, read) as recording:
        live = recording.description["tracking3d"]["frames"].values()
        heard = sum(each["used"] + each["late"] for each in live) / (cameras * pulses)
    (first, before_s), (last, after_s) = readings[len(readings) // 5], readings[-20]
    pulse_s = (after_s - before_s) / (last - first)
    print(
        f"Daemon with {cameras} cameras: {pulse_s * RATE_HZ:.0%} of a core, {pulse_s * 1e3:.2f} ms "
        f"a pulse, {pulse_s / cameras / heard * 1e6:.0f} us a frame; {heard:.1%} came live"
    )
    return pulse_s / heard


def main():
    with tempfile.TemporaryDirectory() as scratch, Network(Path(scratch), NODES) as network:
        bench = Bench(Path(scratch), network)
        for computer in network.computers.values():
            computer.start(wired=[f"cam{number}" for number in range(1, 33)], quiet=True)
        latency(bench, 1)
        latency(bench, 3)
        true_pulses(bench)
        long_partition(bench, network.computers["a"])
        counts = [4, 11, 32]
        each_s, fixed_s = np.polyfit(counts, [cost(bench, count) for count in counts], 1)
    print(
        f"That is {fixed_s * 1e3:.2f} ms a pulse and {each_s * 1e6:.0f} us a camera: half a core "
        f"at {(0.5 / RATE_HZ - fixed_s) / each_s:.0f} cameras of {RATE_HZ} fps"
    )


if __name__ == "__main__":
    if sys.argv[1:] != ["isolated"]:
        os.execvp(ISOLATE[0], [*ISOLATE, sys.executable, "-m", __spec__.name, "isolated"])
    main()
