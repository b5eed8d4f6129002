"""The latency of live 3D tracking, and its speed in a crowd.

Latency: a virtual board triggers five synthetic 640x480 cameras at 100 fps, which film two animals.
The figure is the recording's own `processing_s`, from the arrival of a pulse's last frame to the
published pose, so it includes detection. The cameras draw their images in the same process. Their
frames come all at once, as from links of their own, and then 1 ms apart, as over a shared one.
It needs an idle machine. The same work on one thread, without the cameras, shows on any machine
how much of it is computation.

Crowd: simulated detections of 20 animals in a 0.4 m box by 11 cameras, with 0.3 px of noise, 5%
missed, one false one an image and animals within 6 px merged, go one pulse at a time through the
gatherer, the tracker, the names, a 3D rule and the journal.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from tests.rig import one_run
from tests.tracking.space.truth import score
from tody.formats.calibrations.files import write_calibration
from tody.recording.reader import Recording
from tody.rig.config import parse_rig
from tody.rig.rig import Rig
from tody.rig.run import Listeners
from tody.rig.sighting import Sighting
from tody.simulation.scene3d import Scene3D, camera_ring
from tody.vision import Detection


def rig_config(folder, cameras, animals, stagger_s=0.0):
    calibration = f"ring{cameras}.xml"
    if not (folder / calibration).exists():
        write_calibration(folder / calibration, camera_ring(cameras))
    names = [f"animal{n}" for n in range(animals)]
    text = "".join(
        f"cameras.cam{n + 1} = {{ scene.animals = {animals}, transfer_s = {n * stagger_s} }}\n"
        for n in range(cameras)
    )
    text += f"""board.kind = "virtual"
    trigger.rate_hz = 100
    tracking3d = {{ calibration = "{calibration}", objects = {names} }}
    zones.middle.sphere = [0, 0, 0.15, 0.1]
    outputs.light.channel = 0
    rules.light = {{ when = {{ object = {names}, inside = "middle" }}, then.hold = "light" }}"""
    return parse_rig(text, folder)


def latency(folder, stagger_s, pulses=1000):
    poses, out = [], folder / f"latency{stagger_s}"
    listeners = Listeners(print, poses=[poses.append])
    with Rig(rig_config(folder, 5, 2, stagger_s), listeners=listeners) as rig:
        one_run.record(rig, out, pulses=pulses)
        truth = rig.space.scene().truth(np.arange(pulses) / 100)
    with Recording(out) as recording:
        rows = recording.table("pulses3d")
    median_ms, p99_ms = np.percentile(rows["processing_s"], [50, 99]) * 1000
    result = score(np.concatenate([each.estimates for each in poses]), truth)
    print(
        f"5 cameras, frames {stagger_s * 1000:g} ms apart: last frame to pose, median "
        f"{median_ms:.2f} ms (target 1), p99 {p99_ms:.2f} ms; {(rows['cameras'] == 5).sum()} of "
        f"{pulses} pulses with all cameras; median error {result.median_error_m * 1000:.2f} mm"
    )


def computation(folder, pulses=1000):
    poses, starts_ns = [], []
    with Rig(rig_config(folder, 5, 2), listeners=Listeners(print, poses=[poses.append])) as rig:
        run = rig.prepare(folder / "computation")
        views = {name: rig.space.scene().view(name) for name in rig.cameras}
        for pulse in range(pulses):
            images = {name: view.render(pulse / 100) for name, view in views.items()}
            stamp, times_ns = (pulse, pulse * run.timebase.tick_hz // 100, 0, True), []
            for name, image in images.items():
                times_ns.append(now_ns := time.monotonic_ns())
                found = rig.cameras[name].detector.detect(image)
                run.space.add(Sighting(*stamp, name, now_ns, now_ns, found))
            starts_ns.append((times_ns[0], times_ns[-1]))
        run.recorder.discard()
    assert len(poses[-1].estimates) == 2
    published_ns = np.array([each.published_host_ns for each in poses])
    all_ms, last_ms = np.median(published_ns[:, None] - starts_ns, axis=0) / 1e6
    print(
        f"5 cameras, on one thread: to the pose from the last image, median {last_ms:.2f} ms; "
        f"from the first, {all_ms:.2f} ms"
    )


def crowd(folder, pulses=6000):
    scene = Scene3D(camera_ring(11), 20)
    found = scene.detect(pulses, 100, missed=0.05, clutter=1, merge_px=6)
    images = np.split(
        found.pixels, np.searchsorted(found.frame * 11 + found.camera, np.arange(1, pulses * 11))
    )
    poses, times_ms, cpu_s = [], [], 0.0
    with Rig(rig_config(folder, 11, 20), listeners=Listeners(print, poses=[poses.append])) as rig:
        run = rig.prepare(folder / "crowd")
        for pulse in range(pulses):
            own = zip(scene.calibration.names, images[11 * pulse :][:11], strict=True)
            seen = {name: [Detection(x, y, 9, 0, 0) for x, y in at.tolist()] for name, at in own}
            ticks, start_ns = pulse * run.timebase.tick_hz // 100, time.monotonic_ns()
            cpu_s -= time.thread_time()
            for name, detections in seen.items():
                run.space.add(Sighting(pulse, ticks, 0, True, name, start_ns, start_ns, detections))
            cpu_s += time.thread_time()
            times_ms.append((time.monotonic_ns() - start_ns) / 1e6)
        run.recorder.discard()
    truth = scene.truth(np.arange(pulses) / 100)
    result = score(np.concatenate([each.estimates for each in poses]), truth)
    print(
        f"11 cameras, 20 animals, {pulses / 100:g} s: mean {np.mean(times_ms):.2f} ms a pulse "
        f"(target 10), median {np.median(times_ms):.2f}, p99 {np.percentile(times_ms, 99):.2f}; "
        f"{cpu_s / pulses * 1000:.2f} ms of CPU time; "
        f"{result.tracks} tracks, {result.swaps} identity swaps, {result.restarts} restarts, "
        f"{result.covered:.1%} covered, median error {result.median_error_m * 1000:.2f} mm"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        latency(Path(scratch), 0.0)
        latency(Path(scratch), 0.001)
        computation(Path(scratch))
        crowd(Path(scratch))
