import json
import math
import re
import shlex
import tomllib
import tracemalloc
from pathlib import Path

import cv2
import numpy as np
import pytest
from pydantic import TypeAdapter
from typer.testing import CliRunner

from tests.analysis.published_tracks import read_table
from tests.vision.scenes import ABSENT, HEIGHT, WIDTH, along, arena, sitter, walker
from tody.cli.main import build_app
from tody.errors import TodyError
from tody.formats.movies.files import create_movie, open_movie
from tody.simulation.scene import Animal, Scene, wander
from tody.tracking.settings import ObjectSettings
from tody.vision.settings import DetectorSettings

MANUAL = Path(__file__).parents[2] / "docs/tracking.md"
SCENE = arena(walker(0))
FRAMES = 40


def film(path, scene=SCENE, pixel_format="MONO8", stamp=lambda time_s: time_s):
    with create_movie(path, WIDTH, HEIGHT, pixel_format) as movie:
        for index in range(FRAMES):
            movie.write(scene.render(index / 10), stamp(index / 10))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    film(tmp_path / "a.fmf")
    return tmp_path


def track(arguments, status=0):
    result = CliRunner().invoke(
        build_app(), ["track", *shlex.split(arguments)], catch_exceptions=False
    )
    assert result.exit_code == status, result.output
    return result


def files(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def assert_follows(table, scene=SCENE):
    truth = np.array([scene.truth(frame / 10)[0][:2] for frame in table["frame"]])
    assert np.column_stack([table["x_px"], table["y_px"]]) == pytest.approx(truth, abs=0.5)


def test_it_says_what_it_chose_and_those_options_repeat_the_run():
    output = track("a.fmf --out x.csv").stdout
    table = read_table("x.csv")
    assert table.dtype.names[:6] == ("frame", "time_s", "id", "x_px", "y_px", "orientation_rad")
    assert table["time_s"] == pytest.approx(np.arange(FRAMES) / 10)
    assert_follows(table)
    used = re.search("used: (.*)", output)[1]
    assert "--animals 1 --polarity darker" in used
    assert used in track(f"a.fmf --out y.csv {used}").stdout
    assert_follows(read_table("y.csv"))


def test_a_lost_animal_has_rows_without_numbers(folder):
    route = SCENE.animals[0].route
    film(
        folder / "b.fmf",
        arena(Animal(lambda time_s: ABSENT if 1.05 < time_s < 1.95 else route(time_s))),
    )
    track("b.fmf --animals 1 --out x.csv")
    table = read_table("x.csv")
    assert np.flatnonzero(table["found"] == 0).tolist() == list(range(11, 20))
    assert np.array_equal(np.isnan(table["x_px"]), table["found"] == 0)


def test_passers_by_get_an_id_each(folder):
    first = Animal(along((0, -30, 60), (1, 350, 60)))
    second = Animal(along((2.5, -30, 160), (3.5, 350, 160)))
    film(folder / "b.fmf", arena(first, second))
    track("b.fmf --out x.csv")
    table = read_table("x.csv")
    assert {(row["id"], round(row["y_px"])) for row in table} == {(0, 60), (1, 160)}


def test_an_empty_arena_gives_no_rows_and_a_warning(folder):
    film(folder / "b.fmf", arena())
    assert "nothing was found" in track("b.fmf --out x.csv").stderr
    assert len(Path("x.csv").read_text().splitlines()) == 1


@pytest.mark.parametrize("stamp", [math.nan, 0.0])
def test_a_movie_without_times_has_no_speeds_until_it_is_given_a_rate(folder, stamp):
    film(folder / "b.fmf", stamp=lambda time_s: stamp)
    assert "--frame-rate" in track("b.fmf --out x.csv").stderr
    table = read_table("x.csv")
    assert_follows(table)
    assert np.isnan(table["time_s"]).all() and np.isnan(table["speed_px_per_s"]).all()
    track("b.fmf --out y.csv --frame-rate 10")
    track("a.fmf --out z.csv")
    assert Path("y.csv").read_text() == Path("z.csv").read_text()


def test_a_frozen_background_keeps_what_has_gone(folder):
    """The picture has a thing that is gone, and the animal ends up where that was."""
    cv2.imwrite("arène vide.png", arena(sitter(60, 60)).render(0))
    film(
        folder / "c.fmf", arena(Animal(along((2, 200, 180), (3, 60, 60)), 30, 13, heading_rad=0.6))
    )
    ends = {}
    for flag in ("", "--freeze"):
        track(f"c.fmf --animals 1 --background 'arène vide.png' --out x.csv --force {flag}")
        ends[flag] = read_table("x.csv")[-1]
    assert (ends[""]["x_px"], ends[""]["y_px"]) == pytest.approx((60, 60), abs=0.5)
    assert not ends["--freeze"]["found"]


@pytest.mark.parametrize(
    "options",
    ["--ignore 0,0,320,30", "--mask m.png", "--only 0,30,320,30,320,240,0,240 --smoothing 3"],
)
def test_what_is_masked_gets_no_track(folder, options):
    scene = arena(
        Animal(along((0, 40, 150), (4, 280, 100))), Animal(along((0, 40, 12), (4, 280, 12)))
    )
    film(folder / "b.fmf", scene)
    cv2.imwrite("m.png", np.uint8(255) * (np.indices((HEIGHT, WIDTH))[0] > 30))
    track(f"b.fmf --out x.csv {options}")
    assert_follows(read_table("x.csv"), scene)


def test_the_darkest_point_needs_no_background():
    track("a.fmf --out x.csv --detector extremes --polarity darker")
    assert_follows(read_table("x.csv"))


def test_frames_in_the_dark_are_counted(folder):
    film(folder / "b.fmf", arena(walker(0), lighting=lambda time_s: 0.05 if time_s > 3.05 else 1))
    assert "9 frames are far darker" in track("b.fmf --animals 1 --out x.csv").stderr


def test_a_movie_ten_times_as_long_takes_no_more_memory(folder):
    scene = Scene(64, 48, [Animal(wander(64, 48, 0, lap_s=8), 10, 5)])
    peaks = []
    for frames in (200, 200, 2000):
        with create_movie(f"{len(peaks)}.fmf", 64, 48, "MONO8") as movie:
            for index in range(frames):
                movie.write(scene.render(index / 10), index / 10)
        tracemalloc.start()
        track(f"{len(peaks)}.fmf --out x.csv --crops x.fmf --force")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert read_table("x.csv")["found"].sum() == 2000
    assert peaks[2] - peaks[1] < 50 * 1800


def test_overlay_and_crops_of_a_12_bit_movie(folder):
    scene = arena(walker(0), bits=12)
    film(folder / "b.fmf", scene, "MONO16")
    track("b.fmf --out x.csv --overlay x.mkv --crops x.fmf --crop-size 41")
    row = read_table("x.csv")[7]
    x0, y0 = row["crop_x0_px"], row["crop_y0_px"]
    with open_movie("x.fmf") as crops, open_movie("x.mkv") as overlay:
        assert np.array_equal(
            crops[row["crop"]].image, scene.render(0.7)[y0 : y0 + 41, x0 : x0 + 41]
        )
        assert len(overlay) == FRAMES
        picture = overlay[7].image
    assert (x0 + 20, y0 + 20) == pytest.approx(scene.truth(0.7)[0][:2], abs=0.6)
    assert np.median(picture) == pytest.approx(172, abs=10)
    assert np.count_nonzero(np.ptp(picture[y0 : y0 + 41, x0 : x0 + 41], axis=2) > 80) > 50


def test_many_movies_go_to_one_table_by_several_processes(tody, folder):
    other = arena(walker(5, level=240), floor=30)
    film(folder / "=b é.fmf", other)
    report = json.loads(
        tody("track", "a.fmf", "=b é.fmf", "--out", "x.csv", "--jobs", 2, "--json").stdout
    )
    assert [movie["choices"]["polarity"] for movie in report["movies"]] == ["darker", "brighter"]
    table = read_table("x.csv")
    assert table["movie"].tolist() == ["a.fmf"] * FRAMES + ["./=b é.fmf"] * FRAMES
    assert_follows(table[:FRAMES])
    assert_follows(table[FRAMES:], other)


def test_in_a_folder_a_bad_movie_does_not_stop_the_rest(folder):
    Path("bad.fmf").write_bytes(b"no movie at all, just some text")
    assert "bad.fmf" in track("bad.fmf a.fmf --out tracks", status=1).stderr
    assert files(folder) == ["a.fmf", "bad.fmf", "tracks", "tracks/a.csv"]
    assert_follows(read_table("tracks/a.csv"))


def test_for_a_recording_it_asks_for_its_movies(folder):
    (folder / "data.h5").touch()
    with pytest.raises(TodyError, match="is a recording"):
        track(". --out x.csv")


def test_nothing_is_replaced_unasked():
    Path("x.csv").write_text("mine")
    with pytest.raises(TodyError, match="--force"):
        track("a.fmf --out x.csv")
    with pytest.raises(TodyError):
        track("a.fmf --out x.csv --force --threshold -1")
    assert Path("x.csv").read_text() == "mine"
    track("a.fmf --out x.csv --force")
    assert_follows(read_table("x.csv"))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("absent.mp4 --out x.csv", "does not exist"),
        ("a.fmf --out x.h5", "end in .csv"),
        ("a.fmf --out no/x.csv", "folder no does not exist"),
        ("a.fmf --out x.csv --crops a.fmf --force", "an input"),
        ("a.fmf a.fmf --out tracks", "Several movies are named a"),
        ("a.fmf a.fmf --out x.csv --overlay x.mp4", "Name a folder"),
        ("a.fmf --out x.csv --overlay x.mp4 --polarity up", "--polarity.*darker"),
        ("a.fmf --out x.csv --threshold nan", "--threshold"),
        ("a.fmf --out x.csv --min-area 9 --max-area 3", "larger than"),
        ("a.fmf --out x.csv --detector blobs", "extremes"),
        ("a.fmf --out x.csv --marker red", "no colour"),
        ("a.fmf --out x.csv --marker red --threshold 9", "--threshold does not apply"),
        ("a.fmf --out x.csv --only 1,2", "X,Y,RADIUS"),
        ("a.fmf --out x.csv --only 1,2,x", "--only circle"),
        ("a.fmf --out x.csv --smoothing 4", "--smoothing: must be odd"),
        ("a.fmf --out /proc/x.csv", "Cannot write /proc/x.csv"),
        ("a.fmf --out x.csv --mask a.fmf", "not a picture"),
    ],
)
def test_bad_options_are_named_and_leave_no_file(folder, arguments, reason):
    with pytest.raises(TodyError, match=reason):
        track(arguments)
    assert files(folder) == ["a.fmf"]


def test_the_manuals_examples_run(folder):
    for name in ("day1.fmf", "day2.fmf"):
        film(folder / name, arena(walker(0), walker(1)))
    with create_movie("leds.mkv", WIDTH, HEIGHT, "RGB8") as movie:
        for index in range(FRAMES):
            image = np.zeros((HEIGHT, WIDTH, 3), np.uint8)
            cv2.circle(image, (20 + 5 * index, 50), 5, (255, 0, 0), -1)
            movie.write(cv2.circle(image, (20 + 5 * index, 80), 5, (0, 255, 0), -1), index / 10)

    blocks = re.findall(r"```(\w+)\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    assert {"sh", "toml"} <= {language for language, _ in blocks}
    for language, text in blocks:
        if language == "sh":
            for line in text.splitlines():
                assert "id 1 100%" in track(line.removeprefix("tody track ")).stdout
        elif language == "toml":
            rig = tomllib.loads(text)
            for camera in rig.get("cameras", {}).values():
                TypeAdapter(DetectorSettings).validate_python(camera["detector"])
            for table in rig.get("objects", {}).values():
                ObjectSettings.model_validate(table)
