"""Pictures, traces and poses as they reach quick and slow readers."""

import asyncio
import gc
import json
import time

import numpy as np
import pytest

from tests.waiting import wait_until
from tests.web.station import RIG, running
from tody import Recording
from tody.formats.calibrations.files import calibration_from_xml
from tody.rig.outlets.poses import PoseFrame
from tody.rig.run import Run
from tody.tracking.space.tracker import ESTIMATE
from tody.web.braid import BraidEvents
from tody.web.fanout import Fanout, Reader
from tody.web.pictures import MAX_RATE_HZ
from tody.web.routes_streams import pose_message

BRAID_COLUMNS = "obj_id frame x y z xvel yvel zvel P00 P01 P02 P11 P12 P22 P33 P44 P55"


def next_picture(socket):
    socket.send("next")
    return json.loads(socket.recv())["pulse"], socket.recv()


def braid_body(chunk):
    event, data, *end = chunk.decode().split("\n")
    assert (event, data[:6], end) == ("event: braid", "data: ", ["", ""])
    body = json.loads(data[6:])
    assert list(body) == ["v", "msg", "latency", "synced_frame", "trigger_timestamp"]
    assert (body["v"], len(body["msg"])) == (3, 1)
    return body


def test_pictures_are_encoded_once_and_only_for_viewers(station):
    def encoded():
        return station.api.get("/api/load").json()["pictures_encoded"]

    station.bench.wait_for_pulses(5)
    assert encoded() == 0
    began_s, path = time.monotonic(), "/api/cameras/top/live"
    with station.socket(path) as one, station.socket(path) as two, station.socket(path) as stalled:
        next_picture(stalled)
        for _ in range(15):
            for socket in (one, two):
                socket.send("next")
            for socket in (one, two):
                newest = json.loads(socket.recv())["pulse"]
                assert socket.recv().startswith(b"\xff\xd8")
        assert encoded() <= 1 + (time.monotonic() - began_s) * MAX_RATE_HZ
        assert next_picture(stalled)[0] >= newest
        resting = encoded()
        station.bench.wait_for_pulses(5)
        assert encoded() == resting
    wait_until(lambda: station.api.get("/api/load").json()["streams"] == 0)


def test_traces_hold_the_true_edges_and_samples(station):
    folder = station.daemon.start_recording(arm=True)
    outputs, inputs, bins = [], [], []
    with station.socket("/api/live") as socket:
        assert json.loads(socket.recv())["status"]["state"] == "recording"
        station.daemon.pulse("laser", 0.002)
        station.bench.board.set_input(0, True)
        while len(outputs) < 2 or not inputs or len(bins) < 30:
            traces = json.loads(socket.recv())["traces"]
            outputs += traces["outputs"].get("laser", [])
            inputs += traces["inputs"].get("lick", [])
            bins += traces["analog"].get("0", [])
    station.daemon.stop_recording()
    with Recording(folder) as recording:
        analog, about = recording.table("analog"), recording.description
    for pin, edges in (("out0", outputs), ("in0", inputs)):
        true_s = (station.bench.true_ticks(pin) - about["origin_ticks"]) / about["tick_hz"]
        assert [time_s for time_s, _ in edges] == pytest.approx(true_s, abs=1e-4)
    assert [on for _, on in outputs + inputs] == [True, False, True]
    starts = np.searchsorted(analog["time_s"], [time_s - 1e-5 for time_s, *_ in bins])
    for (_, low, high), start, end in zip(bins, starts, starts[1:], strict=False):
        assert (low, high) == (analog["ch0"][start:end].min(), analog["ch0"][start:end].max())


def test_braid_s_stream_and_the_poses_equal_the_recording(tmp_path, rig_3d):
    with running(tmp_path, rig_3d) as station:
        folder = station.daemon.start_recording()
        wait_until(lambda: station.api.get("/api/cameras/cam2/scene").json().get("reprojections"))
        with station.socket("/api/poses") as socket:
            pose = json.loads(socket.recv())
        with station.api.stream("GET", "/events") as answer:
            assert answer.headers["content-type"] == "text/event-stream"
            chunks = answer.iter_raw()
            first, *bodies = (braid_body(next(chunks)) for _ in range(6))
        station.daemon.stop_recording()
        played = station.api.get(
            f"/api/recordings/{folder.name}/cameras/cam2/frames/{pose['pulse']}"
        ).json()

    assert calibration_from_xml(first["msg"]["CalibrationFlydraXml"]).names[0] == "cam1"
    assert [*bodies[0]["msg"], *bodies[-1]["msg"]] == ["Birth", "Update"]
    with Recording(folder) as recording:
        tracks = recording.table("tracks3d")
        unix_s = recording.unix_s(tracks["host_ns"])
    for body in bodies:
        (row,) = body["msg"].values()
        assert " ".join(row) == BRAID_COLUMNS
        (at,) = np.flatnonzero(
            (tracks["pulse"] == row["frame"]) & (tracks["obj_id"] == row["obj_id"])
        )
        assert body["synced_frame"] == row["frame"]
        assert [row[key] for key in list(row)[2:]] == pytest.approx(
            tracks[list(row)[2:]][at].item()
        )
        assert body["trigger_timestamp"] == pytest.approx(unix_s[at], abs=0.02)
        assert body["latency"] > 0
    assert pose["estimates"][0]["z"] == pytest.approx(
        tracks["z"][tracks["pulse"] == pose["pulse"]][0]
    )
    seen, expected = played["detections"][0], played["reprojections"][0]
    assert (expected["x_px"], expected["y_px"]) == pytest.approx(
        (seen["x_px"], seen["y_px"]), abs=5
    )


def test_a_braid_client_sees_whole_lives_whatever_it_misses():
    events = BraidEvents()

    def kinds(run, pulse, ids):
        estimates = np.zeros(len(ids), ESTIMATE)
        estimates["obj_id"] = ids
        frame = PoseFrame(run, None, pulse, 0.0, time.monotonic_ns(), True, {}, estimates)
        messages = [braid_body(chunk)["msg"].popitem() for chunk in events.of(frame, None)]
        return [(kind, what if kind == "Death" else what["obj_id"]) for kind, what in messages]

    assert kinds(1, 10, [1, 2]) == [("Birth", 1), ("Birth", 2)]
    assert kinds(1, 500, [2, 7]) == [("Death", 1), ("Update", 2), ("Birth", 7)]
    assert kinds(2, 900, [2]) == [("Death", 2), ("Death", 7), ("Birth", 2)]


def test_a_flat_rig_streams_its_objects_too(station):
    with station.api.stream("GET", "/events") as answer:
        birth = braid_body(next(answer.iter_raw()))["msg"]["Birth"]
    assert " ".join(birth) == BRAID_COLUMNS
    assert (0 < birth["x"] < 320, birth["z"]) == (True, 0)


def test_poses_and_traces_follow_the_board_through_a_reset(station, monkeypatch):
    """Even if the daemon is slow to notice that a run has begun."""
    supervise = Run._supervise

    def late(*arguments):
        station.bench.wait_for_pulses(5)
        return supervise(*arguments)

    monkeypatch.setattr(Run, "_supervise", late)
    poses, bins = [], {}
    with station.socket("/api/poses") as socket, station.socket("/api/live") as live:
        station.bench.board.reset()
        while len(poses) < 10:
            if (pose := json.loads(socket.recv()))["run"] == 2:
                poses.append(pose)
        while len(bins.get(2, ())) < 10:
            traces = json.loads(live.recv())["traces"]
            bins.setdefault(traces["run"], []).extend(traces["analog"].get("0", ()))
        station.bench.wait_for_pulses(1)
        now_s = wait_until(lambda: station.daemon.status().time_s)
    true_s = np.array([edge.host_ns for edge in station.bench.true_edges("trigger", 1)]) / 1e9
    for pose in poses:
        assert pose["time_s"] == pytest.approx(pose["pulse"] / 30, abs=1e-4)
        assert np.abs(true_s - pose["exposure_host_s"]).min() < 0.01
    assert all(-5 < time_s < now_s + 1 for time_s, *_ in bins[2])


def test_no_number_outgrows_javascript_on_a_computer_that_has_run_for_a_year():
    year_ns = 365 * 86400 * 10**9 + 1000
    message = json.loads(pose_message(PoseFrame(1, "top", 5, 0.1, year_ns, True, {}, None), 0))
    assert all(abs(value) < 2**53 for value in message.values() if isinstance(value, int))
    assert message["exposure_host_s"] == pytest.approx(year_ns / 1e9, rel=0, abs=1e-8)


def test_clients_that_come_and_go_leave_nothing_behind(tmp_path):
    """Without objects no pose is ever sent, so nothing but listening can show that they left."""

    def come_and_go(times):
        for _ in range(times):
            for path in ("/api/safe", "/api/live", "/api/poses", "/api/cameras/top/live"):
                with station.socket(path, close_timeout=0):
                    pass
            with station.api.stream("GET", "/events") as answer:
                answer.raise_for_status()
        wait_until(lambda: station.api.get("/api/load").json()["streams"] == 0)

    def leftovers():
        gc.collect()
        kinds = (asyncio.Task, asyncio.Transport, Reader, BraidEvents)
        return sum(issubclass(type(each), kinds) for each in gc.get_objects())

    with running(tmp_path, RIG.replace("[objects.mouse]", "")) as station:
        come_and_go(40)
        wait_until(lambda: leftovers() < 10)


def test_a_slow_reader_loses_the_oldest_and_it_is_counted():
    async def read():
        fanout = Fanout(4)
        fanout.offer("nobody reads yet")
        with fanout.reading() as quick, fanout.reading() as slow:
            for number in range(10):
                fanout.offer(number)
                assert await quick.get() == number
            assert (await slow.get(), slow.lost, quick.lost) == (6, 6, 0)
            for number in range(10, 20):
                fanout.offer(number)
            assert (await quick.get(), quick.lost, slow.lost, fanout.lost) == (16, 6, 15, 21)

    asyncio.run(read())
