"""What listens beyond loopback, on a fixed port, or broadcasts. It runs in its own namespace."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from tests.waiting import wait_until
from tests.web.station import RIG, change, client, running
from tody import Recording
from tody.web import serve

TOKEN = "correct-horse-battery"
ADDRESS = "192.0.2.1"

assert str(Path("/proc/self/ns/net").readlink()) != os.environ["OUTER_NETWORK"]


def test_beyond_loopback_the_token_and_the_host_count(tmp_path):
    subprocess.run(["ip", "address", "add", ADDRESS, "dev", "lo"], check=True)
    with running(tmp_path, host="0.0.0.0", token=TOKEN) as station:
        with client(f"http://{ADDRESS}:{station.port}") as api:
            assert api.post("/api/arm").status_code == 401
            api.get("/", params={"token": TOKEN}).raise_for_status()
            api.post("/api/arm").raise_for_status()
            api.get("/api", headers={"Host": socket.gethostname()}).raise_for_status()
            assert api.get("/api", headers={"Host": "other.example"}).status_code == 403

        with serve(station.daemon) as first, serve(station.daemon) as second:
            assert first == "http://127.0.0.1:8397/" != second
            with pytest.raises(ConnectionRefusedError):
                socket.create_connection((ADDRESS, 8397))


def test_the_demo_prints_its_address_and_ends_despite_a_viewer(tmp_path):
    command = [sys.executable, "-m", "tody", "demo", "--duration", "600"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as demo:
        try:
            assert any("http://127.0.0.1:8397/" in line for line in demo.stderr)
            with client("http://127.0.0.1:8397") as api, api.stream("GET", "/events") as events:
                chunks = events.iter_raw()
                assert b"Birth" in next(chunks)
                demo.terminate()
                assert "Traceback" not in demo.stderr.read()
        finally:
            demo.terminate()
    assert demo.returncode == 0


def test_lsl_stamps_poses_and_edges_with_their_true_times(tmp_path):
    import pylsl

    with running(tmp_path, RIG + "[outlets.lsl]\nname = 'rig1'\n") as station:
        folder = station.daemon.start_recording(arm=True)
        wait_until(lambda: (view := station.daemon.view("top")) and view.pulse > 5)
        poses, edges = (
            pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0])
            for name in ("rig1-object-mouse", "rig1-edges")
        )
        edges.open_stream(60)
        station.daemon.pulse("laser", 0.01)
        marks = [edges.pull_sample(60) for _ in range(2)]
        (pulse, x, y, *_), pose_s = poses.pull_sample(60)
        assert poses.info().get_channel_labels() == ["pulse", "x", "y", "heading", "speed"]
        station.bench.wait_for_pins()
        for inlet in (poses, edges):
            inlet.close_stream()

        def unit_of_x():
            found = pylsl.resolve_byprop("name", "rig1-object-mouse", timeout=60)[0]
            with suppress(pylsl.util.TimeoutError, pylsl.util.LostError):
                return pylsl.StreamInlet(found, recover=False).info(5).get_channel_units()[1]

        station.daemon.stop_recording()
        in_cm = {"unit": "cm", "units_per_px": 0.1}
        change(station, "objects", "mouse", to=in_cm).raise_for_status()
        wait_until(lambda: unit_of_x() == "cm")

    offset_s = pylsl.local_clock() - time.monotonic()
    true_s = [edge.host_ns / 1e9 + offset_s for edge in station.bench.true_edges("out0")]
    assert [text for (text,), _ in marks] == ["laser on", "laser off"]
    assert [stamp_s for _, stamp_s in marks] == pytest.approx(true_s, abs=0.01)
    with Recording(folder) as recording:
        row = recording.track()[int(pulse)]
    assert (x, y) == pytest.approx((row["x"], row["y"]), nan_ok=True)
    assert pose_s == pytest.approx(row["host_ns"] / 1e9 + offset_s, abs=0.01)
