"""Refusals, and other things that need no faults of the network. These nodes are threads."""

import re
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from tests.cluster.network import DAEMON, require_isolation, shell
from tests.rig import one_run
from tests.tracking.space.truth import score
from tests.waiting import wait_until
from tody.analysis.checks.recording import check
from tody.analysis.track3d import Track3DOptions, track_file
from tody.cluster import Hub, Node, make_certificates, messages
from tody.cluster.session import open_session
from tody.errors import TodyError
from tody.formats.calibrations.files import write_calibration
from tody.recording.reader import Recording
from tody.rig.config import parse_rig
from tody.rig.rig import Rig
from tody.rig.run import Listeners
from tody.simulation.camera import SyntheticCamera
from tody.simulation.scene3d import camera_ring

RIG = """
board.kind = "none"
[cameras.top]
node = "east"
trigger = "free"
"""
SMALL = "scene = { width = 64, height = 48 }\n"


class Lab(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.told = folder, []
        self._pool = self.enter_context(ThreadPoolExecutor())

    def node(self, name="east", address="127.0.0.1", certificates=None, stop=None, openers=None):
        node = Node(name, self.folder / "node", self.told.append, openers)
        stop = stop or threading.Event()
        self.callback(stop.set)
        return self._pool.submit(node.serve, address, certificates, stop)

    def hub(self, text):
        self.config = parse_rig(text, self.folder)
        self._hub = self.enter_context(Hub(self.config, self.told.append))
        return self._hub

    def rig(self, *object_listeners):
        listeners = Listeners(self.told.append, objects=list(object_listeners))
        self.opened = self.enter_context(Rig(self.config, self._hub.parts(), listeners))
        return self.opened

    def collect(self, folder):
        return self._hub.collect(folder)

    def wait_to_hear(self, words):
        wait_until(lambda: words in str(self.told))


@pytest.fixture
def lab(tmp_path):
    require_isolation()
    shell(f"ip address replace {DAEMON}/32 dev lo")
    with Lab(tmp_path) as opened:
        yield opened


def test_a_second_node_of_one_name_is_turned_away_and_an_unknown_one_stays_idle(lab):
    lab.hub(RIG + SMALL)
    first = lab.node()
    lab.wait_to_hear("Connected")
    second, stranger = lab.node(), lab.node("west")
    lab.wait_to_hear("Two computers call themselves node east")
    with pytest.raises(TodyError, match="Two computers"):
        lab.rig()
    assert "Two computers" in str(second.exception())
    lab.wait_to_hear("Node west stays idle: the rig's nodes are east")
    assert first.running() and stranger.running()


def test_another_version_is_refused(lab):
    lab.hub(RIG + SMALL)
    session = lab.enter_context(open_session("127.0.0.1", None, listen=False))
    alive = messages.ALIVE.format(node="east", boot="1", version="0.0.9")
    with session.liveliness().declare_token(alive), pytest.raises(TodyError) as refusal:
        lab.rig()
    assert f"runs Tody 0.0.9, and the daemon {messages.VERSION}" in str(refusal.value)


def test_beyond_loopback_only_the_rig_s_own_certificates_will_do(lab):
    text = f'cluster = {{ listen = "{DAEMON}", wait_s = 0.5 }}' + RIG + SMALL
    with pytest.raises(TodyError, match="tody certificates"):
        lab.hub(text)
    assert "beyond loopback" in str(lab.node(address=DAEMON).exception())

    daemon, own = make_certificates(lab.folder / "certificates", DAEMON, ["east"], force=False)
    _, foreign = make_certificates(lab.folder / "other", DAEMON, ["east"], force=False)
    shutil.copy(daemon / "authority.pem", foreign)  # So that it is the daemon that must refuse.
    lab.hub(text)
    lab.node(address=DAEMON, certificates=foreign)
    lab.wait_to_hear("No daemon answers")
    with pytest.raises(TodyError, match="Node east has not connected"):
        lab.rig()
    lab.node(address=DAEMON, certificates=own)
    lab.wait_to_hear("Connected")
    assert lab.rig().cameras["top"].info.width == 64
    with pytest.raises(TodyError, match="Cannot use the address"):
        lab.hub(text)


def test_a_node_s_refusal_reaches_the_user_and_leaves_nothing_behind(lab):
    lab.hub(RIG + SMALL + "movie.region = [0, 0, 100, 100]")
    lab.node()
    with pytest.raises(TodyError, match=r"Node east: cameras\.top\.movie\.region reaches beyond"):
        one_run.record(lab.rig(), lab.folder / "rec", duration_s=1)
    assert [each.name for each in lab.folder.rglob("*")] == ["node"]


def test_a_recording_stays_incomplete_until_its_node_has_the_journal(lab):
    hub, folder, stop = lab.hub(RIG + SMALL), lab.folder / "rec", threading.Event()
    node = lab.node(stop=stop)
    rig = lab.rig(lambda sighting, _: sighting.pulse > 10 and stop.set())
    run = rig.prepare(folder)
    run.run(None, None, node.done)
    (journal,) = lab.folder.glob("node/rec-*/journal-*")
    journal.rename(lab.folder / "aside")
    lab.node()
    with pytest.raises(TodyError, match="Start it with the same --folder"):
        hub.collect(folder)
    report = check(folder)
    assert report.sealed and not report.ok and report.cameras["top"].recorded > 10

    (lab.folder / "aside").rename(journal)
    assert hub.collect(folder) and check(folder).ok and not hub.collect(folder)
    with Recording(folder) as recording:
        assert (recording.table("cameras/top/frames")["exposure_bound_ns"] > 0).all()


def record_until(lab, folder, condition):
    run = lab.rig().prepare(folder)
    run.run(None, None, lambda: condition(run.cameras["top"].counts().frames))
    lab.collect(folder)
    return run.cameras["top"].counts().frames


def pulses_of(folder, camera="top"):
    with Recording(folder) as recording:
        return recording.table(f"cameras/{camera}/frames")["pulse"].tolist()


def test_two_nodes_may_share_a_folder(lab):
    lab.hub(RIG + SMALL + '[cameras.side]\nnode = "west"\ntrigger = "free"\n' + SMALL)
    lab.node(), lab.node("west")
    record_until(lab, lab.folder / "rec", lambda frames: frames > 5)
    assert check(lab.folder / "rec").errors == []
    for camera in ("top", "side"):
        assert (np.diff(pulses_of(lab.folder / "rec", camera)) > 0).all()


def test_a_node_s_full_disk_is_named_and_loses_no_row(lab, monkeypatch):
    monkeypatch.setattr("tody.cluster.merge._PIECE_ROWS", 4)
    disk, folder = lab.folder / "node", lab.folder / "rec"
    disk.mkdir()
    shell(f"mount -t tmpfs -o size=10m tmpfs '{disk}'")
    lab.hub(RIG + SMALL + "frame_rate_hz = 100\n")
    lab.node()

    def fill_the_disk(frames):
        if frames > 10 and not (disk / "ballast").exists():
            shell(f"cat /dev/zero > '{disk}/ballast' || true")
        return "Cannot write the journal" in str(lab.told) and frames > 100

    heard = record_until(lab, folder, fill_the_disk)
    report, pulses = check(folder), pulses_of(folder)
    assert report.errors == [] and "disk is full" in str(lab.told)
    assert len(pulses) >= heard and (np.diff(pulses) > 0).all()
    assert report.cameras["top"].recorded + report.cameras["top"].missing == pulses[-1] + 1
    (movie,) = disk.glob("rec-*/top.fmf")
    shutil.copy(movie, folder)
    assert check(folder).errors == []

    # The daemon asks again four times a second, and warns whenever the answer is another.
    refusals = set()
    for _ in range(2):
        with pytest.raises(TodyError, match="Node east: Cannot write the journal") as refusal:
            lab.opened.prepare(lab.folder / "next")
        refusals.add(re.search(r"journal-\S+", str(refusal.value))[0])
    assert len(refusals) == 1


def test_a_node_whose_folder_is_deleted_says_so_and_keeps_its_tables(lab):
    lab.hub(RIG + SMALL + 'movie.format = "none"')
    lab.node()

    def delete_the_folder(frames):
        for folder in lab.folder.glob("node/rec-*") if frames > 5 else ():
            shutil.rmtree(folder)
        return "was deleted or moved" in str(lab.told)

    heard = record_until(lab, lab.folder / "rec", delete_the_folder)
    assert check(lab.folder / "rec").ok and len(pulses_of(lab.folder / "rec")) >= heard


def test_a_node_waits_for_its_daemon_with_one_session_since_each_leaks(lab, monkeypatch):
    sessions = []

    def counted(*arguments, **options):
        sessions.append(arguments)
        return open_session(*arguments, **options)

    monkeypatch.setattr("tody.cluster.node.open_session", counted)
    monkeypatch.setattr("tody.cluster.node.LEASE_S", 0.0)
    lab.node()
    lab.wait_to_hear("No daemon answers")
    time.sleep(1)
    assert len(sessions) == 1
    monkeypatch.undo()
    lab.hub(RIG + SMALL)
    lab.wait_to_hear("Connected")


def test_a_restarted_node_with_another_camera_does_not_rejoin(lab):
    def another(settings):
        camera = SyntheticCamera(settings)
        camera.info = replace(camera.info, serial="other")
        return camera.open

    lab.hub(RIG + SMALL)
    node = lab.node(stop=(stop := threading.Event()))
    lab.rig()
    stop.set()
    node.result()
    lab.node(openers={"top": another})
    lab.wait_to_hear("Node east: The camera found as top is not the same as before")


def test_a_local_and_a_remote_camera_film_one_flight_and_start_their_movies_together(lab):
    write_calibration(lab.folder / "rig.xml", camera_ring(2, 240, 180))
    lab.hub("""
        board = { kind = "virtual", heartbeat_timeout_s = 30 }
        control.max_frame_age_s = 30
        trigger.rate_hz = 25
        tracking3d.calibration = "rig.xml"
        inputs.door.channel = 0
        rules.film = { when.input_turns_on = "door", then.start_recording = true }
        cameras.cam1.movie.start = "on_rule"
        cameras.cam2 = { node = "east", movie.start = "on_rule" }""")
    stop, folder = threading.Event(), lab.folder / "rec"

    def direct(sighting, _):
        if sighting.camera == "cam2" and sighting.pulse == 20:
            rig.board.simulated.set_input(0, True)
        elif sighting.camera == "cam2" and sighting.pulse > 60:
            stop.set()

    lab.node()
    rig = lab.rig(direct)
    assert one_run.record(rig, folder, stop=stop) is None
    report = check(folder)
    assert report.ok and [each.recorded for each in report.cameras.values()] == [report.pulses] * 2
    with Recording(folder) as recording:
        near, far = (recording.ledger(name)["movie_frame"].tolist() for name in recording.cameras)
    assert near == far and near.index(0) > 20
    track_file(folder, lab.folder / "tracks.csv", Track3DOptions())
    tracks = np.genfromtxt(lab.folder / "tracks.csv", delimiter=",", names=True, dtype=None)
    result = score(tracks, rig.space.scene().truth(np.arange(report.pulses) / 25))
    assert result.covered > 0.8 and result.median_error_m < 0.003
