"""`tody track` on the public movies, with no option but the number of animals."""

import numpy as np
import pytest

from tests.analysis import published_tracks as published
from tody.analysis.track2d.batch import track_movies
from tody.analysis.track2d.options import TrackOptions
from tody.formats.movies.files import create_movie, open_movie


@pytest.fixture
def track(tmp_path):
    def run(movie, **options):
        (result,) = track_movies([movie], TrackOptions(**options), tmp_path / "out.csv", force=True)
        return published.read_table(tmp_path / "out.csv"), result

    return run


def test_the_mouse_is_within_5_px_of_the_published_track(track, data):
    table, result = track(data / "video/mouse_video.mp4", animals=1)
    assert np.mean(published.mouse_errors_px(table, data) <= 5) >= 0.99
    assert result.choices["polarity"] == "darker"
    assert not result.warnings


def test_both_flies_keep_their_place_axis_and_identity(track, data):
    table, _ = track(data / "video/clip.mp4", animals=2)
    errors_px, errors_deg = published.fly_errors(table, data)
    assert errors_px.max() <= 20
    assert np.nanmedian(errors_deg) <= 4


@pytest.mark.parametrize("options", [{"animals": 2}, {"markers": ["Green", "red"]}])
def test_both_markers_are_followed_and_not_the_hand(track, data, options):
    tracks = published.axis_tracks(track(data / "video/Axis.avi", **options)[0])
    assert published.axis_errors_px(tracks).max() < 8
    assert np.isfinite(tracks[published.AXIS_FULL_FRAMES]).all()
    assert np.isnan(tracks[published.AXIS_EMPTY_FRAMES]).all()
    assert np.nanmax(abs(np.diff(tracks, axis=0))) < 30


def test_a_still_inverted_excerpt_has_its_flies_and_the_floor_beside_them_none(
    track, data, tmp_path
):
    with (
        open_movie(data / "video/clip.mp4") as movie,
        create_movie(tmp_path / "flies.fmf", 400, 200, "MONO8") as flies,
        create_movie(tmp_path / "floor.fmf", 700, 400, "MONO8") as floor,
    ):
        for _, (image, time_s) in zip(range(100), movie.gray_frames(), strict=False):
            flies.write(255 - image[350:550, 150:550], time_s)
            floor.write(image[600:1000, :700], time_s)
    table, _ = track(tmp_path / "flies.fmf", animals=2)
    labels = published.read_table(data / "video/clip.2node.csv")
    for number in (0, 1):
        ours = table[table["id"] == number]
        places = (ours["x_px"] + 150) + 1j * (ours["y_px"] + 350)
        flies = (labels[labels["track"] == fly][:100] for fly in (0, 1))
        worst = [abs(fly["thorax_x"] + 1j * fly["thorax_y"] - places).max() for fly in flies]
        assert min(worst) < 20
    assert not track(tmp_path / "floor.fmf", animals=2)[0]["found"].any()
