"""A daemon as its operator sees it, while its node is killed, restarted and cut off."""

import shutil
import signal
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.cluster.network import DAEMON, Network, truth_of
from tests.waiting import wait_until
from tests.web.browser import chromium, open_page
from tody.analysis.checks.recording import check
from tody.cluster import Hub
from tody.cluster.merge import NODE_DOWN
from tody.errors import TodyError
from tody.recording.outline import Outline
from tody.recording.reader import Recording
from tody.rig.config import parse_rig
from tody.rig.daemon import Daemon
from tody.simulation.board import SimulatedBoard
from tody.web import serve

RIG = """
board = {{ port = "{port}", heartbeat_timeout_s = 30 }}
cluster = {{ listen = "{listen}", wait_s = 200 }}
control.max_frame_age_s = 2
trigger.rate_hz = 25
objects.mouse.camera = "far"
zones.all = {{ camera = "far", rectangle = [-10, -10, 200, 200] }}
outputs.laser.channel = 0
rules.on = {{ when = {{ object = "mouse", inside = "all" }}, then.hold = "laser" }}
[cameras]
near = {{ scene = {{ width = 64, height = 48 }} }}
far = {{ node = "far", scene = {{ width = 160, height = 120 }} }}
free = {{ node = "far", trigger = "free", scene = {{ width = 64, height = 48 }} }}
"""
MEDIAN_BRIGHTNESS = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const reds = data.filter((_, at) => at % 4 == 0 && data[at + 3] == 255).sort();
    return reds[reds.length >> 1];
}"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder, warnings, stop = tmp_path_factory.mktemp("rig"), [], threading.Event()
    with Network(folder, ["far"]) as network:
        node = network.computers["far"]
        node.start(wired=["far"])
        board = network.enter_context(SimulatedBoard(on_edge=network.on_edge))
        config = parse_rig(RIG.format(port=board.port, listen=DAEMON), folder)
        hub = network.enter_context(Hub(config, print))
        daemon = network.enter_context(Daemon(config, None, hub.parts(), warnings.append))
        thread = threading.Thread(target=daemon.serve, args=[stop])
        thread.start()
        network.callback(thread.join)
        network.callback(stop.set)
        yield SimpleNamespace(
            daemon=daemon, board=board, node=node, network=network, warnings=warnings
        )


def far(rig):
    return wait_until(lambda: rig.daemon.status().cameras.get("far"))


def wait_for_frames(rig, more=20):
    wanted = far(rig).frames + more
    wait_until(lambda: far(rig).connected and far(rig).frames >= wanted)


def laser_is_on(rig):
    return [False, *(edge.value for edge in rig.network.edges if edge.pin == "out0")][-1]


def test_a_remote_camera_is_seen_and_controlled_like_a_local_one(rig):
    daemon = rig.daemon
    wait_for_frames(rig)
    assert far(rig).node == "far" and daemon.status().cameras["near"].node is None
    view = wait_until(lambda: daemon.view("far"))
    assert view.image.shape == (120, 160) and len(view.detections) == 1
    assert wait_until(lambda: [daemon.detector_image("far", "threshold")])[0].shape == (120, 160)
    daemon.background("far", "freeze")
    with pytest.raises(TodyError, match="Node far: Camera free has no detector"):
        daemon.background("free", "take")

    daemon.change({("cameras", "far", "detector", "threshold"): 31})
    assert far(rig).detector["threshold"] == 31
    with pytest.raises(TodyError, match=r"Node far: .*Shorten exposure_s"):
        daemon.change({("cameras", "far", "exposure_s"): 0.04})
    run = daemon.status().run
    daemon.change({("cameras", "far", "crop_px"): 8})  # This opens the whole rig anew.
    wait_for_frames(rig)
    assert daemon.status().run == run + 1 and far(rig).detector["threshold"] == 31


def test_the_page_shows_and_tunes_a_remote_camera(rig):
    with serve(rig.daemon, port=0) as address, chromium() as browser:
        page = open_page(browser, address)
        tile = page.locator("figure", has=page.get_by_label("Camera far"))
        expect(page.locator("#health")).to_contain_text("Camera far on far")
        expect(tile).to_contain_text("far · frame")
        tile.locator("canvas").focus()
        page.get_by_role("button", name="Camera", exact=True).click()
        page.get_by_label("Threshold", exact=True).fill("33")
        page.keyboard.press("Enter")
        wait_until(lambda: page.wait_for_timeout(10) or far(rig).detector["threshold"] == 33)
        page.get_by_role("button", name="Freeze").click()
        expect(page.get_by_text("Frozen at")).to_be_visible()
        assert tile.locator("canvas").evaluate(MEDIAN_BRIGHTNESS) > 30
        page.get_by_label("View", exact=True).select_option("Threshold")
        wait_until(lambda: tile.locator("canvas").evaluate(MEDIAN_BRIGHTNESS) < 30)
        expect(tile.locator(".notice")).to_be_empty()
        assert page.errors == []


def test_a_killed_node_releases_its_holds_and_rejoins_on_the_right_pulse(rig):
    folder = rig.daemon.start_recording("killed", arm=True)
    wait_for_frames(rig)
    wait_until(lambda: laser_is_on(rig))
    rig.node.kill()
    wait_until(lambda: not laser_is_on(rig) and not far(rig).connected)
    wait_until(lambda: "far has stopped" in str(rig.warnings))
    assert rig.daemon.view("far") is None
    rig.node.start(wired=["far"])
    wait_for_frames(rig, 40)
    wait_until(lambda: laser_is_on(rig))
    rig.daemon.stop_recording()

    for movie in rig.node.folder.glob("killed-*/*.fmf"):
        shutil.copy(movie, folder)
    report = check(folder)
    assert report.ok, report.errors
    assert report.cameras["near"].missing == 0
    assert report.cameras["far"].missing_by_reason[NODE_DOWN] > 0
    with Recording(folder) as recording:
        rows, truth = recording.table("cameras/far/frames"), truth_of(rig.node.root, "far")
        assert rows["pulse"].tolist() == [truth[each][0] for each in rows["camera_timestamp_ns"]]
        assert (np.diff(rows["pulse"]) > 1).sum() == 1 and rows["pulse"][-1] == report.pulses - 1
        # Also the last frames before the kill, which the node had not yet journalled.
        live = recording.track("mouse")
        detected = recording.table("cameras/far/detections")["pulse"]
        assert set(live["pulse"][live["found"] == 1]) <= set(detected)
        for camera in ("far", "free"):
            assert set(recording.ledger(camera)["movie_part"]) >= {0, 1}
        assert recording.frame(report.pulses - 1, "far").shape == (120, 160)
        free = recording.table("cameras/free/frames")
        assert 0 < np.median(free["arrival_host_ns"] - free["host_ns"] + free["bound_ns"]) < 1e9


def test_a_recording_that_ends_in_a_partition_is_completed_when_the_link_returns(rig):
    daemon = rig.daemon
    folder = daemon.start_recording("cut", duration_s=8, arm=True)
    wait_until(lambda: laser_is_on(rig))
    rig.node.lose_packets(100)
    daemon.make_safe()
    wait_until(lambda: not laser_is_on(rig))
    wait_until(lambda: daemon.status().state == "preview")
    assert "lacks the journal of node far" in str(check(folder).errors)
    daemon.change({("outputs", "laser", "max_on_s"): 900})  # It reopens without the node.
    assert not far(rig).connected

    rig.node.lose_packets(0)
    wait_until(lambda: f"{folder} is now complete." in rig.warnings)
    report = check(folder)
    assert report.ok, report.errors
    assert (report.cameras["far"].recorded, report.pulses) == (200, 200)
    assert sorted(each.name for each in folder.iterdir()) == ["data.h5", "near.fmf"]
    wait_for_frames(rig)


@pytest.mark.parametrize("cut_off", [False, True])
def test_after_a_reset_of_the_board_no_frame_is_put_on_a_pulse_of_the_other_train(rig, cut_off):
    daemon = rig.daemon
    first = daemon.start_recording(f"reset-{cut_off}")
    second, run = first.with_name(f"{first.name}-part2"), daemon.status().run
    wait_for_frames(rig)
    rig.node.lose_packets(100 * cut_off)
    reset_ns = time.monotonic_ns()
    rig.board.reset()
    wait_until(lambda: daemon.status().run > run)
    rig.network.wait_for_pulses(20)
    rig.node.lose_packets(0)
    wait_for_frames(rig)
    daemon.stop_recording()
    wait_until(lambda: not list(first.glob("journal*")))

    truth = truth_of(rig.node.root, "far")
    true_ns = np.array([e.host_ns for e in rig.network.edges if e.pin == "trigger" and e.value])
    gaps = np.flatnonzero((np.diff(true_ns) > 200e6) & (true_ns[1:] > reset_ns))
    new_train_ns = true_ns[gaps[0] + 1]
    for folder in (first, second):
        assert check(folder).errors == []
        with Recording(folder) as recording:
            rows = recording.table("cameras/far/frames")
        pulses, arrivals_ns = np.array([truth[each] for each in rows["camera_timestamp_ns"]]).T
        assert len(rows) >= 20 and rows["pulse"].tolist() == pulses.tolist()
        assert ((arrivals_ns >= new_train_ns) == (folder == second)).all()
        assert (abs(rows["arrival_host_ns"] - arrivals_ns) <= rows["arrival_bound_ns"]).all()
    assert rows["certain"].all() and (rows["pulse"][0] > 0) == cut_off


def test_a_node_that_is_interrupted_leaves_a_running_train_with_its_journal_closed(rig):
    rig.daemon.start_recording("left")
    wait_for_frames(rig)
    rig.node.kill(signal.SIGINT)
    (journal,) = rig.node.folder.glob("left-*/journal-*/journal.tody")
    outline = Outline(journal)
    assert "ending" in outline.description and not outline.later_verdicts["far"]
    assert outline.fated_pulses["far"] >= 20
    assert b"stopped answering" not in journal.read_bytes()
