"""Seeded power cuts and bad disks. bench_power_cuts.py does the same at many more places."""

import io
import random
import re
import struct

import h5py
import pytest

from tests.recording.damage import FORMATS, Victim, cut, flip_a_bit, zero_a_page, zero_to_the_end
from tody import Recording
from tody.analysis.checks.recording import check
from tody.recording.seal import seal


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    return Victim(tmp_path_factory.mktemp("victim"))


@pytest.mark.parametrize("harm", [cut, zero_to_the_end])
def test_a_journal_recovers_to_its_last_whole_record_and_passes_the_check(victim, harm):
    starts = [start for start, *_ in victim.records]
    places = [0, 5, starts[1] - 1, starts[1], starts[-2] + 20, starts[-1], len(victim.journal)]
    for at in places + random.Random(harm.__name__).sample(range(len(victim.journal)), 3):
        assert victim.power_cut(harm, at) == "right"


@pytest.mark.parametrize("camera", FORMATS)
def test_a_torn_movie_keeps_its_whole_frames_and_no_other(victim, camera):
    size = len(victim.open_movies[camera][1])
    assert victim.torn_movie(camera, cut, size - 1) >= victim.FRAMES - 2
    assert victim.torn_movie(camera, zero_to_the_end, size - 100) >= victim.FRAMES - 3
    assert 0 < victim.torn_movie(camera, zero_to_the_end, size // 2) < victim.frames


def test_a_page_missing_from_the_last_second_of_a_lossless_movie(victim):
    for camera in ("fmf", "ffv1"):
        size = len(victim.open_movies[camera][1])
        assert 0 < victim.torn_movie(camera, zero_a_page, size // 2) < victim.frames


@pytest.mark.parametrize("camera", ["ffv1", "h264"])
def test_a_frame_that_lost_its_time_costs_no_earlier_frame(victim, camera):
    marks = [mark.start() for mark in re.finditer(b"tody", victim.open_movies[camera][1])]
    assert victim.torn_movie(camera, lambda c, at: c[:at] + bytes(9) + c[at + 9 :], marks[20]) == 20


def test_a_movie_that_is_elsewhere_during_recovery_is_not_written_off(victim, tmp_path):
    (tmp_path / "journal.tody").write_bytes(victim.journal[:-1])
    seal(tmp_path)
    assert any("fmf.fmf" in error for error in check(tmp_path).errors)
    name, content = victim.open_movies["fmf"]
    (tmp_path / name).write_bytes(content)
    with Recording(tmp_path) as recording:
        pulse = int(recording.table("cameras/fmf/stored")["pulse"][0])
        assert recording.frame(pulse, "fmf").shape == (48, 64)


def test_damage_within_a_journal_is_named_or_refused(victim):
    assert victim.damaged_journal(zero_a_page, 0) == "refused"
    assert victim.damaged_journal(zero_a_page, len(victim.journal) // 2) == "named"
    for note in (b'"origin_ticks"', b'"period_ticks": [', b'"format": "fmf"', b'"clock_queries"'):
        assert victim.damaged_journal(flip_a_bit, victim.journal.index(note)) == "named"


def test_a_damaged_data_file_reads_right_or_not_at_all(victim):
    layout, time = victim.data.index(b"time_s"), victim.data.index(b"unix_minus_host_ns") + 25
    assert victim.damaged_data(flip_a_bit, layout) == "named"
    assert victim.damaged_data(flip_a_bit, time) == "refused"
    assert victim.damaged_data(cut, len(victim.data) - 1) == "refused"
    with h5py.File(io.BytesIO(victim.data)) as file:
        chunk = file["analog"].id.get_chunk_info(0)
    # HDF5's index gives a chunk's size 24 bytes before its address, and crashes on a size of 0.
    size = victim.data.index(struct.pack("<II16xQ", chunk.size, 0, chunk.byte_offset))
    assert victim.damaged_data(lambda c, at: c[:at] + bytes(4) + c[at + 4 :], size) == "named"
    for at in random.Random(0).sample(range(len(victim.data)), 12):
        victim.damaged_data(zero_a_page if at % 4 == 0 else flip_a_bit, at)
