"""Scripts drive the rig through the API, and the board's true pins show the result."""

import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.waiting import wait_until
from tests.web.station import RIG, SIZE, change
from tody import Recording, TodyError
from tody.rig.config import parse_rig
from tody.web import serve
from tody.web.colours import colour_at
from tody.web.encoding import Encoder
from tody.web.workers import MAX_WAITING

MANUAL = (Path(__file__).parents[2] / "docs" / "api.md").read_text()


def decoded(jpeg):
    return cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_UNCHANGED)


def test_outputs_by_hand(station):
    api = station.api
    assert "Arm them first" in api.put("/api/outputs/laser", json={"on": True}).json()["detail"]
    api.post("/api/arm").raise_for_status()
    assert api.put("/api/outputs/laser", json={"on": "false"}).status_code == 422
    misspelt = api.put("/api/outputs/lazer", json={"on": True})
    assert misspelt.status_code == 404 and "laser" in misspelt.json()["detail"]

    api.post("/api/outputs/laser/pulse", json={"width_s": 0.02}).raise_for_status()
    wait_until(lambda: station.true_levels() == [1, 0])
    assert np.diff(station.bench.true_ticks("out0")) / 2e6 == pytest.approx(0.02, rel=0.01)
    api.put("/api/dacs/level", json={"value": 1234}).raise_for_status()
    api.put("/api/outputs/laser", json={"on": True}).raise_for_status()
    wait_until(lambda: api.get("/api/status").json()["board"]["outputs_on"]["laser"])
    api.post("/api/safe").raise_for_status()
    assert station.true_levels() == [1, 0, 1, 0]
    assert station.true_levels("dac0")[-2:] == [1234, 0]


def test_safe_overtakes_all_that_waits(station, monkeypatch):
    api, daemon = station.api, station.daemon
    api.post("/api/arm")
    api.put("/api/outputs/laser", json={"on": True})
    wait_until(lambda: station.true_levels() == [1])
    release, stuck = threading.Event(), set()

    def slowed(name, call):
        def slow(*arguments):
            stuck.add(name)
            release.wait()
            return call(*arguments)

        return slow

    for name in ("arm", "save", "status", "view"):
        monkeypatch.setattr(daemon, name, slowed(name, getattr(daemon, name)))
    with ThreadPoolExecutor(100) as pool:
        try:
            arms = [pool.submit(api.post, "/api/arm") for _ in range(MAX_WAITING + 1)]
            for path in ("/api/status", "/api/cameras/top/picture"):
                pool.submit(api.get, path)
            saves = [pool.submit(api.post, "/api/rig/save") for _ in range(MAX_WAITING + 1)]
            for requests in (arms, saves):
                wait_until(lambda requests=requests: any(each.done() for each in requests))
            wait_until(lambda: len(stuck) == 4)
            api.post("/api/safe").raise_for_status()
            assert station.true_levels() == [1, 0]
        finally:
            release.set()
    # One was under way and is undone, one found the queue full, and the others are dropped.
    codes = sorted(each.result().status_code for each in arms)
    assert codes == [204, *[409] * (MAX_WAITING - 1), 503]
    assert not daemon.status().board.armed


def test_safe_is_not_confirmed_without_the_board(station, monkeypatch):
    def fail():
        raise TodyError("The board does not answer.")

    monkeypatch.setattr(station.daemon, "make_safe", fail)
    assert station.api.post("/api/safe").status_code == 409
    with station.socket("/api/safe") as socket:
        socket.send("")
        assert json.loads(socket.recv())["confirmed"] is False


def test_while_the_board_is_lost_every_command_is_refused_with_the_reason(station):
    api = station.api
    station.bench.unplug()
    wait_until(lambda: "not plugged in" in (api.get("/api/status").json()["waiting"] or ""))
    for answer in (
        api.post("/api/arm"),
        api.put("/api/outputs/laser", json={"on": True}),
        api.post("/api/outputs/laser/pulse", json={"width_s": 1}),
        api.put("/api/dacs/level", json={"value": 1}),
        api.post("/api/recording/start", json={"arm": True}),
        api.post("/api/recording/notes", json={"text": "a"}),
        change(station, "zones", "nest", to={"circle": [10, 20, 5]}),
        api.get("/api/cameras/top/picture"),
    ):
        assert answer.status_code == 409 and "waiting for it" in answer.json()["detail"]
    assert "cannot confirm" in api.post("/api/safe").json()["detail"]

    station.bench.plug()
    wait_until(lambda: api.get("/api/cameras/top/picture").is_success)
    status = api.get("/api/status").json()
    assert (status["state"], status["run"], status["board"]["armed"]) == ("preview", 2, False)


def test_changes_are_recorded_and_saved(station):
    api = station.api
    folder = api.post("/api/recording/start", json={"name": "Mäuse 1"}).json()["folder"]
    before = api.get("/api/rig").json()["revision"]
    change(station, "zones", "nest", to={"circle": [10, 20, 5]}).raise_for_status()
    assert "radius" in change(station, "zones", "nest", to={"circle": [1, 2, -3]}).text
    assert "Stop the recording" in change(station, "trigger", "rate_hz", to=50).text
    api.post("/api/cameras/top/background", json={"action": "freeze"}).raise_for_status()
    assert "during a recording" in api.get("/api/recordings/any").text
    api.post("/api/recording/stop").raise_for_status()
    api.post("/api/rig/save").raise_for_status()

    rig = api.get("/api/rig").json()
    assert rig["revision"] != before
    assert rig["settings"]["zones"]["nest"]["circle"]["radius"] == 5
    assert rig["text"] == (station.folder / "rig.toml").read_text()
    assert "# keep this comment" in rig["text"]
    with Recording(folder) as recording:
        whats = recording.table("configuration")["what"].tolist()
    assert (whats.count("change"), whats.count("background")) == (1, 1)


def test_the_views_of_a_camera(station):
    api = station.api
    wait_until(lambda: api.get("/api/cameras/top/scene").json()["objects"])
    views = {
        view: decoded(api.get("/api/cameras/top/picture", params={"view": view}).content)
        for view in ("camera", "background", "threshold")
    }
    assert {image.shape for image in views.values()} == {SIZE[::-1]}
    assert np.median(cv2.absdiff(views["camera"], views["background"])) < 8
    assert 0 < (views["threshold"] > 128).mean() < 0.05
    assert "top" in api.get("/api/cameras/side/picture").json()["detail"]
    assert "no colour" in api.get("/api/cameras/top/colour?x_px=5&y_px=5").text


@pytest.mark.parametrize("hue", [0, 3, 60, 120, 177])
def test_a_marker_s_colour_covers_its_halo(hue):
    hsv = np.zeros((20, 20, 3), np.uint8)
    hsv[5:15, 5:15] = hue, 220, 200
    hsv[5:15:2, 5:15, 0] = (hue - 4) % 180
    hsv[8:12, 8:12] = 0, 0, 255
    colour = colour_at(cv2.cvtColor(hsv, cv2.COLOR_HSV2RGB), 10, 10)
    assert 8 <= (hue - colour.hue[0]) % 180 <= 14
    assert (colour.hue[1] - colour.hue[0]) % 180 == 20
    assert 50 < colour.saturation[0] < 220


def test_pictures_are_bounded_and_keep_their_look():
    red = np.full((2000, 3000, 3), (200, 0, 0), np.uint8)
    image = decoded(Encoder().jpeg(red, "RGB8"))
    assert image.shape == (667, 1000, 3)
    assert image[5, 5] == pytest.approx((0, 0, 200), abs=4)
    twelve_bits = np.full((1, 4000), 3200, np.uint16)
    assert decoded(Encoder().jpeg(twelve_bits, "MONO16"))[0, 0] == pytest.approx(200, abs=2)


def test_a_port_that_is_taken_is_named(station):
    with (
        pytest.raises(TodyError, match="another program"),
        serve(station.daemon, port=station.port),
    ):
        pass


def test_the_manual_s_examples_run(station, capsys):
    for table in re.findall(r"```toml\n(.*?)```", MANUAL, re.S):
        assert any(dict(parse_rig(RIG + table, station.folder).settings.outlets).values())
    for example in re.findall(r"```python\n(.*?)```", MANUAL, re.S):
        exec(example.replace("8397", str(station.port)).replace("reward", "laser"), {})
    assert station.true_levels() == [1, 0]
    with Recording(station.folder / "recordings" / "trial-1") as recording:
        assert "lights off" in recording.table("log")["message"]
    assert "x" in json.loads(capsys.readouterr().out.splitlines()[-1])
