import os
import threading
from collections import namedtuple

import numpy as np
import pytest

from tests.waiting import wait_until
from tody import Recording, TodyError
from tody.analysis.checks.recording import check
from tody.formats.movies.fmf import FmfWriter
from tody.recording import movie_recorder, schema
from tody.recording.movie_recorder import FrameSource, MovieRecorder
from tody.recording.recorder import Recorder
from tody.recording.seal import seal
from tody.recording.settings import MovieSettings


def picture(pulse):
    return np.random.default_rng(pulse).integers(0, 256, (256, 512), np.uint8)


class Camera:
    """Feeds a movie recorder at ten frames a second of simulated time."""

    def __init__(self, folder, **settings):
        self.folder, self.pulses, self.warnings = folder, 0, []
        self.recorder = Recorder(folder, {"cameras": {"top": {}}, "unix_minus_host_ns": 0})
        self.frames = self.recorder.table("cameras/top/frames", schema.FRAMES)
        source = FrameSource("top", 512, 256, "MONO8", 10)
        try:
            self.movie = MovieRecorder(
                source, MovieSettings(**settings), self.recorder, self.warnings.append
            )
        except TodyError:
            self.recorder.discard()
            raise

    def film(self, count):
        for pulse in range(self.pulses, self.pulses + count):
            self.frames.add((pulse, pulse * 10**8, 0, True, pulse * 10**8, -1, -1))
            self.movie.submit(pulse, picture(pulse), pulse / 10, 1.7e9 + pulse / 10)
        self.pulses += count

    def finish(self, mean_error=0):
        """Return the pulses in the movie, having checked that each holds its own picture."""
        self.movie.close()
        self.recorder.describe(ending="complete", cameras={"top": {"triggered": False}})
        self.recorder.close()
        seal(self.folder)
        assert check(self.folder).errors == []
        with Recording(self.folder) as recording:
            self.ledger = recording.ledger()
            stored = self.ledger["pulse"][self.ledger["movie_frame"] >= 0].tolist()
            x, y, width, height = recording.description["cameras"]["top"]["movie"]["region"]
            for pulse in stored:
                wanted = picture(pulse)[y : y + height, x : x + width]
                assert abs(recording.frame(pulse) - wanted.astype(int)).mean() <= mean_error
        return stored


@pytest.mark.parametrize(
    ("kind", "mean_error"), [("fmf", 0), ("ffv1", 0), ("ufmf", 12), ("h264", 30)]
)
def test_a_region_of_every_nth_frame_rolls_over_without_losing_one(tmp_path, kind, mean_error):
    """Any other pulse's picture would be 85 levels off."""
    camera = Camera(tmp_path, format=kind, region=(10, 20, 64, 32), every_nth=3, roll_over_s=1.2)
    camera.film(40)
    assert camera.finish(mean_error) == list(range(0, 40, 3))
    assert camera.ledger["recorded"].all()
    assert camera.ledger["movie_part"][::3].tolist() == [n // 4 for n in range(14)]


def test_each_part_is_whole_on_the_disk_before_the_next_begins(tmp_path, monkeypatch):
    synced = set()

    def fsync(descriptor):
        files = {path.stat().st_ino: path for path in sorted(tmp_path.glob("*.fmf"))}
        if path := files.get(os.fstat(descriptor).st_ino):
            synced.add((path.name, path.read_bytes(), len(files)))

    monkeypatch.setattr(os, "fsync", fsync)
    camera = Camera(tmp_path, region=(0, 0, 8, 8), roll_over_s=1)
    camera.film(15)
    camera.finish()
    for parts, name in enumerate(("top.fmf", "top.0001.fmf"), 1):
        assert (name, (tmp_path / name).read_bytes(), parts) in synced


@pytest.mark.parametrize("frames_after", [0, 10])
def test_the_seconds_before_an_event_are_stored(tmp_path, frames_after):
    camera = Camera(tmp_path, start="on_rule", pre_trigger_s=2)
    camera.film(53)
    camera.movie.start_at(5.0)
    camera.film(frames_after)
    assert camera.finish() == list(range(30, 53 + frames_after))
    assert camera.ledger["recorded"].all()


def test_a_stalled_writer_holds_nobody_up_and_its_losses_are_in_the_ledger(tmp_path, monkeypatch):
    stalled, go_on, write = threading.Event(), threading.Event(), FmfWriter.write
    monkeypatch.setattr(FmfWriter, "write", lambda *a: (stalled.set(), go_on.wait(), write(*a)))
    camera = Camera(tmp_path, buffer_mb=1)
    camera.film(1)
    stalled.wait()
    camera.film(19)
    go_on.set()
    assert camera.finish() == list(range(9))
    assert set(camera.ledger["reason"][9:]) == {"the movie writer fell behind"}
    assert camera.ledger["received"].all()
    assert len(camera.warnings) == 1


def test_the_movie_stops_short_of_a_full_disk_and_goes_on_when_there_is_room(tmp_path, monkeypatch):
    free = iter([10**9] * 5 + [10**6] * 3 + [10**9] * 99)
    usage = namedtuple("Usage", "free")
    monkeypatch.setattr(movie_recorder.shutil, "disk_usage", lambda _: usage(next(free)))
    monkeypatch.setattr(movie_recorder, "_RETRY_INTERVAL_S", 0)
    camera = Camera(tmp_path, format="ffv1")
    camera.film(12)
    wait_until(lambda: camera.warnings)
    assert camera.finish() == [0, 1, 2, 3, 4, 8, 9, 10, 11]
    assert all("disk is full" in reason for reason in camera.ledger["reason"][5:8])
    assert "from frame 5" in camera.warnings[0]


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"region": (500, 0, 64, 64)}, "beyond the 512x256"),
        ({"start": "on_rule", "pre_trigger_s": 60, "buffer_mb": 8}, "buffer_mb = 114"),
    ],
)
def test_what_cannot_work_is_refused_at_once(tmp_path, settings, advice):
    with pytest.raises(TodyError, match=advice):
        Camera(tmp_path / "rec", **settings)
    assert not (tmp_path / "rec").exists()
