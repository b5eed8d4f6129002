"""Poses as OSC, on loopback."""

import socket
import struct
import threading

import pytest

from tests.waiting import wait_until
from tests.web.station import RIG, running
from tody import Recording


@pytest.fixture
def receiver():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(120)
        yield udp


def osc_table(receiver):
    return f"[outlets.osc]\nhost = 'localhost'\nport = {receiver.getsockname()[1]}\n"


def receive(receiver, head, layout):
    """The values of the next message with this address and type tags, by the OSC specification."""
    while not (datagram := receiver.recv(1024)).startswith(head):
        pass
    return struct.unpack(layout, datagram[len(head) :])


def drain(receiver):
    receiver.setblocking(False)
    with pytest.raises(BlockingIOError):
        while receiver.recv(1024):
            pass
    receiver.settimeout(120)


def test_osc_carries_what_is_recorded(tmp_path, receiver):
    with running(tmp_path, RIG + osc_table(receiver)) as station:
        folder = station.daemon.start_recording()
        wait_until(lambda: (view := station.daemon.view("top")) and view.pulse > 5)
        drain(receiver)
        head = b"/tody/object/mouse\0\0,idffff\0"
        messages = [receive(receiver, head, ">idffff") for _ in range(5)]
    with Recording(folder) as recording:
        rows = recording.track()[["pulse", "time_s", "x", "y", "heading_rad", "speed"]]
    for message in messages:
        assert message == pytest.approx(rows[message[0]].item(), nan_ok=True)


def test_osc_in_3d(tmp_path, receiver, rig_3d):
    with running(tmp_path, rig_3d + osc_table(receiver)):
        pose = receive(receiver, b"/tody/pose\0\0,idiffffff\0\0", ">idiffffff")
        fly = receive(receiver, b"/tody/object/fly\0\0\0\0,idfffff\0\0\0\0", ">idfffff")
    assert fly[0] == pose[0] + 1
    assert fly[2:5] == pytest.approx(pose[3:6], abs=0.05)


def test_a_stuck_outlet_loses_counted_frames_and_stalls_nothing(tmp_path, receiver, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("tody.rig.outlets.sender._QUEUE_LENGTH", 2)
    monkeypatch.setattr("tody.rig.outlets.sender.OscOutlet.send_poses", lambda *_: release.wait())
    with running(tmp_path, RIG + osc_table(receiver)) as station:
        wait_until(lambda: station.outlets.lost > 5)
        release.set()
        wait_until(lambda: "too slow" in str(station.daemon.status().warnings))
