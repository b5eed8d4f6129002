"""What each figure shows is read back from its artists or its pixels, and held against truth."""

import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from tests.analysis import recordings
from tests.analysis.commands import run
from tests.analysis.recordings import FLIGHT, PULSES
from tody.analysis.plots import drawing, timing
from tody.errors import TodyError
from tody.formats.movies.files import open_movie


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return recordings.record(tmp_path_factory.mktemp("plots") / "$\\bad{name$", in_3d=True)


@pytest.fixture
def plot(tmp_path, monkeypatch):
    """Draws a figure into a file, and returns its panels."""
    figures, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options, dpi=40)

    def draw(*arguments):
        run("plot", *arguments, "--out", tmp_path / "a.png", "--force")
        assert np.ptp(Image.open(tmp_path / "a.png")) > 100
        return figures[-1].axes

    monkeypatch.setattr(Figure, "savefig", keep)
    return draw


def lines_of(axes):
    return [path.vertices for path in axes.collections[-1].get_paths()]


def test_reprojections_lie_on_the_detections(recording, plot):
    (axes,) = plot("cameras", recording, "--camera", "cam3")
    true = FLIGHT.image_of("cam3")[0][2:, 0]
    np.testing.assert_allclose(axes.lines[0].get_xydata(), true, atol=0.3)
    np.testing.assert_allclose(lines_of(axes)[0], true, atol=1e-3)
    assert axes.yaxis_inverted()


def test_time_series(recording, plot):
    panels = plot("series2d", recording, "--frames", "10-19", "--camera", "cam1")
    expected = np.c_[FLIGHT.time_s, FLIGHT.image_of("cam1")[0][:, 0, 1]][10:20]
    for line in (panels[1].lines[0].get_xydata(), *lines_of(panels[1])):
        np.testing.assert_allclose(line, expected, atol=0.3)
    *_, height, speed = plot("series3d", recording, "--smooth")
    np.testing.assert_allclose(lines_of(height)[0][:, 1], FLIGHT.points[2:, 0, 2], atol=1e-3)
    true = np.linalg.norm(FLIGHT.velocities[2:, 0], axis=1)
    np.testing.assert_allclose(lines_of(speed)[0][:, 1], true, atol=0.05)


def test_tracks_in_the_arena(data, plot):
    tracks, arena = data / "flydra/kalmanized.h5", data / "arena/sample_stim_cubic_arena.xml"
    _, above, front, _ = plot("tracks", tracks, "--arena", arena, "--objects", "0-9")
    walls = np.concatenate([path.vertices for path in front.collections[0].get_paths()])
    assert np.ptp(walls, axis=0).tolist() == [1, 0.3]
    assert (front.get_ylabel(), above.get_ylabel()) == ("z (m)", "y (m)")


def test_clock_latency_and_analog(recording, plot, monkeypatch):
    drift, brackets, _ = plot("clock", recording)
    assert drift.lines[0].get_ydata()[-1] == pytest.approx(-4 * 1.19, abs=0.02)
    latest, earliest = (line.get_ydata() for line in brackets.lines)
    assert (earliest < 0).all() and (latest > 0).all() and np.allclose(latest - earliest, 18)
    assert "cam2, exposure to arrival: median 2.50" in plot("latency", recording)[2].get_title(
        "left"
    )

    monkeypatch.setattr(timing, "_BINS", 20)
    analog, laser = plot("analog", recording)
    points = analog.lines[0].get_xydata()
    assert len(points) < 100 and [0.617, 900] in points.tolist()
    assert laser.lines[0].get_xydata()[:3].tolist() == [[0, 0], [0.2, 1], [0.3, 0]]
    analog, _ = plot("analog", recording, "--frames", "60-69")
    assert analog.get_xlim() == pytest.approx((0.6, 0.7), abs=1e-3)


def test_flydras_clock_and_latency(data, plot):
    path = data / "flydra/sample_datafile-v0.4.28.2d.h5"
    readings, fit = plot("clock", path)[0].lines
    assert np.median(abs(readings.get_ydata() - fit.get_ydata())) < 0.2
    assert len(plot("latency", path, "--frames", "-5000")[0].lines[0].get_xdata()) == 52
    with pytest.raises(TodyError, match="no analog inputs"):
        plot("analog", path)


def test_the_montage_shows_each_pulses_own_frame_with_its_marks(recording, tmp_path):
    run("plot", "montage", recording, "--out", tmp_path / "a.png", "--frames", "60-")
    tile = np.asarray(Image.open(tmp_path / "a.png"))[:480, :640].astype(int)
    assert np.median(tile) == 160
    ring = (tile[..., 0] > 200) & (tile[..., 1] > 170) & (tile[..., 2] < 60)
    true = (FLIGHT.image_of("cam1")[0][60, 0] + 0.5) * 4 - 0.5
    rows, columns = ring.nonzero()
    assert abs(np.median(np.hypot(columns - true[0], rows - true[1])) - 13) < 1.5

    run(
        "plot",
        "montage",
        recording,
        "--out",
        tmp_path / "a.mp4",
        "--frames",
        "8-11",
        "--camera",
        "cam1",
    )
    with open_movie(tmp_path / "a.mp4") as movie:
        levels = [np.median(frame.image) for frame in movie]
    np.testing.assert_allclose(levels, [40, 40, 110, 111], atol=3)


@pytest.fixture(scope="module")
def tracks_alone(recording):
    run("convert", recording, recording.parent / "tracks.csv")
    run("convert", recording, recording.parent / "cameras.xml")
    return recording.parent / "tracks.csv"


def test_a_file_of_tracks_is_drawn_with_its_recording(recording, tracks_alone, plot, tmp_path):
    choice = ("--objects", "7", "--frames", "60-69")
    more = ("--detections", recording, "--calibration", recording.parent / "cameras.xml")
    (axes,) = plot("cameras", tracks_alone, *choice, *more, "--camera", "cam3")
    np.testing.assert_allclose(lines_of(axes)[0], FLIGHT.image_of("cam3")[0][60:70, 0], atol=1e-3)
    x, *_ = plot("series3d", tracks_alone, *choice, "--detections", recording)
    true = np.c_[FLIGHT.time_s, FLIGHT.points[:, 0, 0]][60:70]
    np.testing.assert_allclose(lines_of(x)[0], true, atol=1e-5)
    _, above, *_ = plot("tracks", recording, "--frames", "60-69", "--smooth")
    path = above.collections[1].get_paths()[0].vertices
    np.testing.assert_allclose(path, FLIGHT.points[60:70, 0, :2], atol=1e-3)

    movie = ("--movie", f"cam3={recording / 'cam1.fmf'}", "--camera", "cam3")
    run("plot", "montage", tracks_alone, *choice, *more, *movie, "--out", tmp_path / "b.png")
    assert np.median(np.asarray(Image.open(tmp_path / "b.png"))[:480]) == 160


def test_not_even_force_draws_over_a_recordings_movie(recording, tmp_path):
    folder = shutil.copytree(recording, tmp_path / "rec")
    (folder / "cam2.mkv").write_bytes(b"a night's work")
    with pytest.raises(TodyError, match="the input itself"):
        run("plot", "montage", folder, "--out", folder / "cam2.mkv", "--force")


def test_long_tables_are_thinned_evenly_and_the_title_says_so(recording, plot, monkeypatch):
    monkeypatch.setattr(drawing, "MAX_POINTS", PULSES // 3)
    axes = plot("series3d", recording)[0]
    np.testing.assert_allclose(lines_of(axes)[0][:, 0], FLIGHT.time_s[4::4])
    assert "one frame in 4" in axes.figure.get_suptitle()


def test_as_a_user_runs_it(recording, tody, tmp_path):
    tody("plot", "tracks", recording, "--out", "a.SVG")
    assert "<svg" in (tmp_path / "a.SVG").read_text()
    assert "--force" in tody("plot", "tracks", recording, "--out", "a.SVG", status=1).stderr
