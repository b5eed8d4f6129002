"""`tody view`, and the recordings in a folder."""

import shutil
import signal
import subprocess
import sys
import tracemalloc
from contextlib import closing, contextmanager
from urllib.parse import quote

import numpy as np
import pytest

from tests.waiting import wait_until
from tests.web.station import RIG, change, client, running
from tests.web.test_api import decoded
from tody import Recording, TodyError
from tody.formats.movies.files import create_movie
from tody.web import serve_playback
from tody.web.track_table import TrackTable

TRACKS = "frame,id,x_px,y_px\n0,a,1.5,2\n1,a,3.5,4\n1,b,NaN,NaN\n2,a,5.5,6\n"


@contextmanager
def viewing(path, tracks=None):
    with serve_playback(path, tracks) as address, client(f"{address}api/recordings/") as api:
        api.names = api.get(f"{address}api/recordings").json()["recordings"]
        yield api


@pytest.fixture
def movie(tmp_path):
    path = tmp_path / "grün #1.fmf"
    with create_movie(path, 32, 24, "MONO8") as writer:
        for index in range(3):
            writer.write(np.full((24, 32), 50 * index, np.uint8), 1e9 + index / 4)
    return path


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Every second frame of a region, with a zone drawn and the laser switched on halfway."""
    movie = "movie = { every_nth = 2, region = [20, 10, 200, 100] }\n[objects"
    with running(tmp_path_factory.mktemp("rig"), RIG.replace("[objects", movie)) as station:
        folder = station.daemon.start_recording("one", arm=True)
        wait_until(lambda: (view := station.daemon.view("top")) and view.pulse > 3)
        change(station, "zones", "nest", to={"circle": [10, 20, 5]}).raise_for_status()
        station.daemon.set_output("laser", True)
        later = station.daemon.status().time_s + 0.3
        wait_until(lambda: station.daemon.view("top").time_s > later)
        station.daemon.stop_recording()
    return folder


def test_a_recording_plays_with_its_tracks_zones_and_outputs(recorded):
    with Recording(recorded) as recording, viewing(recorded) as api:
        track, edge_s = recording.track(), recording.table("output_edges")["time_s"][0]
        reel = api.get("one").json()["cameras"]["top"]
        assert reel == {"frames": len(track), "frame_rate_hz": pytest.approx(30), "triggered": True}
        scenes = [api.get(f"one/cameras/top/frames/{n}").json() for n in range(len(track))]
        picture = decoded(api.get("one/cameras/top/frames/4/picture").content)
        assert np.abs(picture.astype(int) - recording.frame(4)).mean() < 4
        assert api.get(f"one/cameras/top/frames/{len(track)}").status_code == 404
        assert api.get("one/cameras/top/frames/3/picture").status_code == 409

    assert track["found"].any()
    for scene, row in zip(scenes, track, strict=True):
        assert scene["time_s"] == pytest.approx(row["time_s"])
        assert [mark["x_px"] for mark in scene["objects"]] == [row["x_px"]] * row["found"]
        assert bool(scene["missing_reason"]) == row["pulse"] % 2
    on = [scene["pulse"] for scene in scenes if scene["outputs_on"] == ["laser"]]
    assert on[:3] == [int(edge_s * 30) + step for step in range(3)]
    assert (list(scenes[2]["zones"]), list(scenes[-1]["zones"])) == ([], ["nest"])
    assert scenes[0]["region"] == [20, 10, 200, 100]


def test_a_recording_that_is_made_anew_under_its_name_is_played_anew(recorded, tmp_path):
    shutil.copytree(recorded, tmp_path / "trial")
    with viewing(tmp_path) as api:
        api.get("trial").raise_for_status()
        (tmp_path / "trial" / "data.h5").unlink()
        (tmp_path / "trial" / "data.h5").write_text("another")
        assert api.get("trial").status_code == 409


def test_long_tracks_in_any_order_are_not_held_in_memory(tmp_path):
    frames = 15_000
    with (tmp_path / "long.csv").open("w") as file:
        file.write("frame,id,x_px,y_px,notes\n")
        for name in "ab":
            file.writelines(f"{n},{name},{n}.5,1,{'x' * 900}\n" for n in range(frames))
    tracemalloc.start()
    try:
        with closing(TrackTable(tmp_path / "long.csv")) as table:
            peak_bytes, marks = tracemalloc.get_traced_memory()[1], table.marks(frames - 1)
    finally:
        tracemalloc.stop()
    assert peak_bytes < (tmp_path / "long.csv").stat().st_size / 2
    assert [(mark.name, mark.x_px) for mark in marks] == [("a", 14999.5), ("b", 14999.5)]
    assert marks[1].trail == [(n + 0.5, 1) for n in range(frames - 61, frames)]


def test_links_out_of_the_folder_are_not_followed(recorded, tmp_path):
    (tmp_path / "linked").symlink_to(recorded)
    for name, file in (("movie", "top.fmf"), ("tables", "data.h5")):
        shutil.copytree(recorded, tmp_path / name)
        (tmp_path / name / file).unlink()
        (tmp_path / name / file).symlink_to(recorded / file)
    with viewing(tmp_path) as api:
        assert sorted(api.names) == ["movie", "tables"]
        assert api.get("linked").status_code == 404
        for name in api.names:
            assert "link" in api.get(f"{name}/cameras/top/frames/0/picture").json()["detail"]


@pytest.mark.parametrize(
    "saved",
    [
        TRACKS.encode(),
        TRACKS.replace("frame", "Frame").replace("\n", "\r\n").encode("utf-8-sig"),
        TRACKS.replace(",", ";").replace(".", ",").replace("NaN", "").encode("utf-16"),
    ],
)
def test_a_movie_plays_with_the_tracks_beside_it(movie, saved):
    movie.with_suffix(".csv").write_bytes(saved)
    with viewing(movie) as api:
        assert api.names == [movie.name]
        frame = "gr%C3%BCn%20%231.fmf/cameras/movie/frames/1"
        scene = api.get(frame).json()
        assert decoded(api.get(f"{frame}/picture").content).mean() == pytest.approx(50, abs=1)
    assert scene["time_s"] == 0.25
    assert [(m["name"], m["trail"]) for m in scene["objects"]] == [("a", [[1.5, 2], [3.5, 4]])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column id"),
        ("id,b\n1,2\n", "no column frame"),
        (f"{TRACKS}3,a\n", "Line 6"),
        (f"{TRACKS}3,a,left,1\n", "'left' in place of a number"),
    ],
)
def test_wrong_tracks_are_named(movie, tmp_path, text, message):
    (tmp_path / "tracks.csv").write_text(text)
    with pytest.raises(TodyError, match=message), viewing(movie, tmp_path / "tracks.csv"):
        pass


def test_the_command_prints_its_address_and_has_no_rig(movie, tody):
    assert "nothing.mp4" in tody("view", "nothing.mp4", status=1).stderr
    assert "needs a token" in tody("view", movie, "--host", "0.0.0.0", status=1).stderr
    (tracks := movie.with_name("other name.csv")).write_text(TRACKS)
    options = ["--tracks", tracks, "--host", "localhost", "--port", "0", "--token", "a" * 16]
    command = [sys.executable, "-m", "tody", "view", movie, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address, query = process.stdout.readline().strip().split("?")
            with client(address) as api:
                assert api.get("/").status_code == 401
                assert "<title>Tody" in api.get(f"/?{query}").text
                frame = f"/api/recordings/{quote(movie.name)}/cameras/movie/frames/2"
                assert api.get(frame).json()["objects"][0]["x_px"] == 5.5
                assert api.post("/api/arm").status_code == 404
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
