"""A rig that tracks in 3D through a partition and packet loss, against the same on one computer."""

import shutil
import threading

import numpy as np
import pytest

from tests.cluster.network import DAEMON, Network, truth_of
from tests.cluster.wired_node import scene_of
from tests.rig import one_run
from tests.waiting import wait_until
from tody.analysis.checks.recording import check
from tody.analysis.track3d import Track3DOptions, track_file
from tody.cluster import Hub
from tody.errors import TodyError
from tody.formats.calibrations.files import write_calibration
from tody.formats.movies.files import open_movie
from tody.recording.reader import Recording
from tody.rig.config import parse_rig
from tody.rig.rig import Parts, Rig
from tody.rig.run import Listeners
from tody.simulation.board import SimulatedBoard
from tody.simulation.camera import SyntheticCamera
from tody.simulation.scene3d import camera_ring

PULSES = 360
NODES = {"left": ["cam1", "cam2"], "right": ["cam3"]}
RIG = f"""
trigger.rate_hz = 40
tracking3d = {{ calibration = "rig.xml", deadline_s = 0.2 }}
cluster = {{ listen = "{DAEMON}", wait_s = 200 }}
"""


def rig_file(folder, board, nodes):
    text = RIG + board
    for node, cameras in NODES.items():
        for name in cameras:
            place = f', node = "{node}"' * nodes
            text += f"\ncameras.{name} = {{ scene.animals = 2{place} }}"
    return parse_rig(text, folder)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, warnings = tmp_path_factory.mktemp("rig"), []
    write_calibration(folder / "rig.xml", camera_ring(3, 240, 180))
    with Network(folder, NODES) as network, SimulatedBoard(on_edge=network.on_edge) as board:
        left, right = network.computers.values()
        for computer in (left, right):
            computer.start(wired=NODES[computer.name])
        config = rig_file(
            folder, f'board = {{ port = "{board.port}", heartbeat_timeout_s = 30 }}', True
        )

        def disturb():
            network.wait_for_pulses(20)
            left.lose_packets(5)
            network.wait_for_pulses(20)
            right.lose_packets(100)
            wait_until(lambda: any("right has stopped" in each for each in warnings))
            right.lose_packets(0)
            left.lose_packets(0)

        with (
            Hub(config, print) as hub,
            Rig(config, hub.parts(), Listeners(warnings.append)) as rig,
        ):
            thread = threading.Thread(target=disturb)
            thread.start()
            assert one_run.record(rig, folder / "disturbed", pulses=PULSES) is None
            thread.join()
            hub.collect(folder / "disturbed")  # On a slow machine the link returns after the end.

    config = rig_file(folder, 'board = { kind = "virtual", heartbeat_timeout_s = 30 }', False)
    openers = {
        name: SyntheticCamera(each, scene_of(folder, name, each)).open
        for name, each in config.settings.cameras.items()
    }
    with Rig(config, Parts(camera_openers=openers), Listeners(print)) as rig:
        assert one_run.record(rig, folder / "local", pulses=PULSES) is None
    return folder, network


def test_every_frame_is_on_its_true_pulse_and_its_times_are_within_their_bounds(runs):
    folder, network = runs
    true_ns = [edge.host_ns for edge in network.edges if edge.pin == "trigger" and edge.value]
    with Recording(folder / "disturbed") as recording:
        for cameras in NODES.values():
            for camera in cameras:
                rows = recording.table(f"cameras/{camera}/frames")
                truth = truth_of(folder, camera)
                pulses, arrivals_ns = np.array([truth[s] for s in rows["camera_timestamp_ns"]]).T
                assert rows["pulse"].tolist() == pulses.tolist() == list(range(PULSES))
                assert rows["certain"].all()
                assert (abs(rows["host_ns"] - true_ns) <= rows["bound_ns"]).all()
                assert (
                    abs(rows["arrival_host_ns"] - arrivals_ns) <= rows["arrival_bound_ns"]
                ).all()
                assert np.median(rows["arrival_bound_ns"]) < 10e6


def test_offline_tracks_equal_those_of_one_undisturbed_computer(runs):
    folder, _ = runs
    tracks = {}
    for name in ("disturbed", "local"):
        track_file(folder / name, folder / f"{name}.csv", Track3DOptions())
        rows = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)
        tracks[name] = rows[["obj_id", "frame", "x", "y", "z"]].tolist()
    assert len(tracks["local"]) > PULSES and tracks["disturbed"] == tracks["local"]
    with Recording(folder / "disturbed") as recording:
        live = recording.description["tracking3d"]["frames"]
        assert 0 < live["cam3"]["used"] < PULSES - 80 and live["cam1"]["used"] > PULSES / 3


def test_movies_stay_on_their_node_until_they_are_copied(runs):
    folder, _ = runs
    report = check(folder / "disturbed")
    (movie,) = folder.glob("right/disturbed-*/cam3.fmf")
    assert report.ok, report.errors
    assert f"cam3.fmf is on node right, in {movie.parent}." in str(report.warnings)
    with Recording(folder / "disturbed") as recording, pytest.raises(TodyError, match="node right"):
        recording.frame(0, "cam3")

    shutil.copy(movie, folder / "disturbed")
    report = check(folder / "disturbed")
    assert report.ok and "cam3.fmf" not in str(report.warnings)
    with Recording(folder / "disturbed") as ours, Recording(folder / "local") as local:
        assert (ours.frame(99, "cam3") == local.frame(99, "cam3")).all()
        unix_s = ours.unix_s(ours.table("pulses")["host_ns"])
    with open_movie(movie) as frames:
        assert [each.time_s for each in frames] == pytest.approx(unix_s, abs=0.02)
    (folder / "disturbed" / movie.name).write_bytes(movie.read_bytes()[:-100_000])
    assert "cam3.fmf lacks" in str(check(folder / "disturbed").errors)
