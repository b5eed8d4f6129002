"""What another site, or a careless script, must not be able to do."""

import http.client
import json

import pytest
from websockets.exceptions import ConnectionClosedError

from tests.web.station import change, running
from tody import TodyError
from tody.web import prepare, serve
from tody.web.guard import MAX_BODY_BYTES, MAX_BODY_DEPTH

TOKEN = "correct-horse-battery"
SOCKETS = ["/api/safe", "/api/live", "/api/poses", "/api/cameras/top/live"]
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    with running(tmp_path_factory.mktemp("rig")) as opened:
        yield opened


def status_of(port, path, headers=None, method="GET", body=None):
    """Sends the path exactly as it is given, which other clients do not."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    try:
        connection.request(method, path, body, headers or {})
        return connection.getresponse().status
    finally:
        connection.close()


def every_answer(port, headers):
    """Of the page, the API, the event stream and each WebSocket."""
    plain = [status_of(port, path, headers) for path in ("/", "/api/status", "/events")]
    return plain + [status_of(port, path, headers | UPGRADE) for path in SOCKETS]


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost", "LocalHost", "[::1]"])
def test_its_own_page_is_served_under_any_loopback_name(station, name):
    host = f"{name}:{station.port}"
    headers = {"Host": host, "Origin": f"http://{host}"}
    assert every_answer(station.port, headers) == [200] * 3 + [101] * 4


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "other.example:PORT", "Origin": "http://other.example:PORT"},
        {"Host": "127.0.0.1.other.example:PORT"},
        {"Host": "other.example@127.0.0.1:PORT"},
        {"Host": "0.0.0.0:PORT"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://127.0.0.1:PORT.other.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
    ids=str,
)
def test_another_site_gets_nothing(station, headers):
    headers = {key: value.replace("PORT", str(station.port)) for key, value in headers.items()}
    assert every_answer(station.port, headers) == [403] * 7
    assert status_of(station.port, "/api/arm", headers, "POST") == 403
    assert not station.daemon.status().board.armed


def test_a_token_guards_everything(station):
    with serve(station.daemon, port=0, token=TOKEN) as address:
        port = int(address.split(":")[2].partition("/")[0])
        assert address.endswith(f"/?token={TOKEN}")
        for wrong in ({}, {"Authorization": f"Bearer {TOKEN[:-1]}"}, {"Authorization": "Bearer é"}):
            assert every_answer(port, wrong) == [401] * 3 + [403] * 4
        right = {"Authorization": f"Bearer {TOKEN}"}
        assert every_answer(port, right) == [200] * 3 + [101] * 4
        assert status_of(port, f"/events?token={TOKEN}") == 200
        assert every_answer(port, right | {"Origin": "http://other.example"}) == [403] * 7


@pytest.mark.parametrize(
    ("host", "token", "message"),
    [
        ("0.0.0.0", None, "needs a token"),
        ("::", None, "needs a token"),
        ("", None, "Give an IP address"),
        ("0.0.0.0", "", "16 to 256"),
        ("127.0.0.1", "short", "16 to 256"),
    ],
)
def test_an_open_address_needs_a_real_token(host, token, message):
    with pytest.raises(TodyError, match=message):
        prepare(host, token)


@pytest.mark.parametrize(
    "path",
    [
        "/static/../app.py",
        "/static/..%2fapp.py",
        "/static/%2e%2e/guard.py",
        "/static/main.js%00",
        "/api/recordings/..",
        "/api/recordings/.",
        "/api/recordings/%2e%2e%2frig.toml",
    ],
)
def test_no_path_leads_to_a_file(station, path):
    assert status_of(station.port, path) == 404


@pytest.mark.parametrize("name", ["../out", "/out", "a/b", "..", ".hidden", "a\0", "", "link"])
def test_a_recording_stays_in_its_folder(station, tmp_path, name):
    recordings = station.folder / "recordings"
    recordings.mkdir(exist_ok=True)
    (recordings / "link").unlink(missing_ok=True)
    (recordings / "link").symlink_to(tmp_path)
    answer = station.api.post("/api/recording/start", json={"name": name, "arm": True})
    status = station.daemon.status()
    assert (answer.status_code, status.state, status.board.armed) == (409, "preview", False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("plugins", "mine"), {"file": "mine.py"}),
        (("Plugins", "mine", "entry_point"), "mine"),
        (("cameras", "top", "backend"), "mine"),
        (("cameras", "top"), {"backend": "movie", "path": "mine.fmf"}),
        (("cameras", "top", "detector"), {"mask": {"image": "../mask.png"}}),
        (("cameras", "top", "detector", "background_image"), "../empty.png"),
        (("recording", "folder"), ".."),
        (("board", "port"), "mine"),
        (("outlets", "osc"), {"port": 0}),
    ],
    ids=str,
)
def test_no_change_names_code_a_file_or_an_address(station, path, value):
    answer = change(station, *path, to=value)
    assert answer.status_code == 409
    assert "only in the rig file itself" in answer.json()["detail"]
    assert not station.daemon.status().unsaved


def test_requests_have_size_limits(station):
    port, path = station.port, "/api/recording/notes"
    assert status_of(port, path, {"Content-Length": str(1 << 40)}, "POST") == 413
    assert status_of(port, path, method="POST", body=iter([b" " * (MAX_BODY_BYTES + 1)])) == 413
    assert status_of(port, "/api/status", {"Cookie": "a" * 40_000}) in (400, 431)
    with station.socket("/api/safe") as socket, pytest.raises(ConnectionClosedError, match="1009"):
        socket.send("a" * 2000)
        socket.recv()


def test_requests_have_a_limit_on_nesting_that_ignores_text(station):
    def refusal(depth, text):
        body = "[" * depth + json.dumps(text) + "]" * depth
        return station.api.post("/api/recording/notes", content=body).json()["detail"]

    assert "nested" in refusal(MAX_BODY_DEPTH + 1, "]]]")
    assert "nested" not in refusal(MAX_BODY_DEPTH, '\\"[[{{')


@pytest.mark.parametrize(
    "value",
    [
        "[" * 50_000,
        "[" * 500 + "]" * 500,
        "NaN",
        "1e999",
        '"\\ud800"',
        '{"\\ud800": 1}',
        "9" * 5000,
    ],
    ids=lambda value: value[:8],
)
def test_strange_json_is_refused_in_words(station, value):
    for method, path, body in (
        ("PATCH", "/api/rig", '{"changes": [{"path": ["zones", "a"], "value": VALUE}]}'),
        ("POST", "/api/outputs/laser/pulse", '{"width_s": VALUE}'),
        ("POST", "/api/recording/notes", '{"text": VALUE}'),
    ):
        content, headers = body.replace("VALUE", value), {"Content-Type": "application/json"}
        answer = station.api.request(method, path, content=content, headers=headers)
        assert answer.status_code in (400, 409, 422)
        assert isinstance(answer.json()["detail"], str)


def test_streams_are_limited_but_safety_is_not(station, monkeypatch):
    monkeypatch.setattr("tody.web.live.MAX_STREAMS", 0)
    assert station.api.get("/events").status_code == 503
    with station.socket("/api/live") as socket, pytest.raises(ConnectionClosedError, match="open"):
        socket.recv()
    with station.socket("/api/safe") as socket:
        socket.send("now")
        assert json.loads(socket.recv()) == {"confirmed": True}


def test_a_socket_for_an_unknown_camera_says_why_it_closes(station):
    path = "/api/cameras/side/live"
    with station.socket(path) as socket, pytest.raises(ConnectionClosedError, match="has: top"):
        socket.send("")
        socket.recv()
