"""A whole rig that tracks in 3D, against the scene that its cameras film."""

import json
import re

import numpy as np
import pytest

from tests.rig import one_run
from tests.sample_data import ROOT
from tests.tracking.space.truth import score, xyz
from tody.analysis.checks.recording import check
from tody.analysis.track3d import Track3DOptions, track_file
from tody.errors import TodyError
from tody.formats.calibrations.files import write_calibration
from tody.recording.reader import Recording
from tody.rig.config import parse_rig
from tody.rig.rig import Parts, Rig
from tody.rig.run import Listeners
from tody.simulation.camera import CameraFaults, SyntheticCamera
from tody.simulation.scene3d import Scene3D, camera_ring

RING, RATE_HZ, PULSES = camera_ring(3, 320, 240), 40, 120
# Generous, so that a busy test machine trips no safeguard.
PATIENT = """
board = { kind = "virtual", heartbeat_timeout_s = 30 }
control.max_frame_age_s = 30
"""
RIG = f"""
trigger.rate_hz = {RATE_HZ}
cameras = {{ cam1.scene.animals = 2, cam2 = {{}}, cam3 = {{}} }}
[tracking3d]
calibration = "rig.xml"
"""


@pytest.fixture
def folder(tmp_path):
    write_calibration(tmp_path / "rig.xml", RING)
    return tmp_path


def record(folder, text, faults=None, scene=None):
    config, poses, warnings = parse_rig(PATIENT + text, folder), [], []
    openers = {
        name: SyntheticCamera(config.settings.cameras[name], scene.view(name), fault).open
        for name, fault in (faults or {}).items()
    }
    listeners = Listeners(warnings.append, poses=[poses.append])
    with Rig(config, Parts(camera_openers=openers), listeners) as rig:
        assert one_run.record(rig, folder / "rec", pulses=PULSES) is None
    return poses, warnings


def tracked_again(folder):
    track_file(folder / "rec", folder / "again.csv", Track3DOptions())
    return np.genfromtxt(folder / "again.csv", delimiter=",", names=True, dtype=None)


def truth(animals=2):
    return Scene3D(RING, animals).truth(np.arange(PULSES) / RATE_HZ)


def test_live_tracks_are_true_recorded_and_found_again_offline(folder):
    poses, warnings = record(folder, RIG + "deadline_s = 1\nacceleration_noise = 0.5")
    live = np.concatenate([each.estimates for each in poses])
    result = score(live, truth())
    assert (result.tracks, result.swaps, result.false_rows) == (2, 0, 0)
    assert result.covered > 0.9 and result.median_error_m < 0.002
    assert [obj_id for each in poses for obj_id in each.born] == [0, 1]
    assert not [each for each in warnings if "calibration" in each]
    with Recording(folder / "rec") as recording:
        stored = recording.table("tracks3d")
    assert stored["pulse"].tolist() == live["frame"].tolist()
    assert stored["time_s"] == pytest.approx(live["frame"] / RATE_HZ)
    assert xyz(stored) == pytest.approx(xyz(live))
    again = tracked_again(folder)
    assert xyz(again[-len(live) :])[10:] == pytest.approx(xyz(live)[10:], abs=1e-7)


def test_a_stalled_camera_is_left_out_live_and_used_offline(folder):
    faults = {"cam3": CameraFaults(stalls_s={30: 1.5})}
    poses, warnings = record(folder, RIG + "deadline_s = 0.2", faults, Scene3D(RING, 2))
    (stalled,) = (each for each in poses if each.pulse == 30)
    assert stalled.estimates["cameras"].tolist() == [2, 2]
    with Recording(folder / "rec") as recording:
        counts = recording.description["tracking3d"]["frames"]["cam3"]
        assert len(recording.table("cameras/cam3/frames")) == sum(counts.values()) == PULSES
    assert counts["late"] >= 20
    assert any("cam3 often comes too late" in each for each in warnings)
    again = tracked_again(folder)
    assert again["cameras"][again["frame"] == 30].tolist() == [3, 3]


def test_a_camera_that_was_moved_is_reported_live_and_by_check(folder):
    moved = Scene3D(RING, 2)
    moved.calibration = RING.transformed(
        [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, -0.1], [0, 0, 0, 1]]
    )
    _, warnings = record(folder, RIG + "deadline_s = 1", {"cam2": CameraFaults()}, moved)
    assert any("does not fit: cam2 is" in each for each in warnings)
    assert any("does not fit" in each for each in check(folder / "rec").warnings)


def test_the_manuals_rig_lights_the_zone_that_the_fly_is_truly_in(folder):
    page = (ROOT / "docs" / "tracking-3d.md").read_text("utf-8")
    text = "\n".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL))
    text = text.replace("rate_hz = 100", f"rate_hz = {RATE_HZ}")
    record(folder, text.replace("deadline_s = 0.005", "deadline_s = 1"))
    x, y, z = truth(1)[:, 0].T
    inside = (np.hypot(x, y) < 0.12) & (z > 0.05) & (z < 0.25)
    with Recording(folder / "rec") as recording:
        fly, actions = recording.track("fly"), recording.table("actions")
        edges = recording.table("output_edges")
    assert abs(xyz(fly) - truth(1)[fly["pulse"], 0])[10:].max() < 0.005
    entries = np.flatnonzero(np.diff(inside.astype(int), prepend=0) > 0)
    lit = actions["pulse"][actions["cause"] == "rule light_in_plume"]
    assert len(entries) and lit == pytest.approx(entries, abs=3)
    assert edges["level"].sum() == len(entries)


def test_the_3d_demo(tody):
    report = json.loads(
        tody("demo", "--scene", "3d", "--duration", 2, "--out", "rec", "--json").stdout
    )
    assert len(report["cameras"]) == 5
    again = json.loads(tody("track3d", "rec", "--out", "tracks.h5", "--json").stdout)
    assert again["objects"] == 3 and again["calibration_fits"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cam3 = {}", 'cam3.trigger = "free"', "runs free"),
        ("cam3 = {}", "cam3.detect = false", "detect = false"),
        ("cam3 = {}", "side = {}", "no camera 'side'"),
        ("cam3 = {}", "cam3.region = { width = 100, height = 100 }", "calibrated at 320 x 240"),
        (", cam2 = {}, cam3 = {}", "", "needs 2 cameras"),
        ('"rig.xml"', '"rig.xml"\ncameras = ["cam1", "cam9"]', "no camera 'cam9'"),
        ('"rig.xml"', '"rig.xml"\nmodel = "mamma"', "no dynamic model"),
        ('"rig.xml"', '"rig.xml"\nobjects = ["a"]\n[objects.a]\ncamera = "cam1"', "Rename one"),
        ("rig.xml", "absent.xml", "absent.xml"),
    ],
)
def test_a_rig_that_cannot_track_is_refused_before_it_runs(folder, old, new, message):
    with pytest.raises(TodyError, match=message):
        Rig(parse_rig(PATIENT + RIG.replace(old, new), folder)).close()
