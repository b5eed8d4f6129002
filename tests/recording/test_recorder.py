import errno
import fcntl
import pickle
import shutil
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import tables

from tests.waiting import wait_until
from tody import Recording, TodyError
from tody.recording import folder, journal, ledger, recorder, schema
from tody.recording import seal as sealing
from tody.recording.recorder import Recorder
from tody.recording.seal import seal

NUMBERS = np.dtype([("number", "<i8")])


def test_rows_notes_and_text_come_back_from_the_journal_and_from_the_sealed_file(tmp_path):
    writer = Recorder(tmp_path / "rec", {"site": {"room": 1}})
    table = writer.table("things", NUMBERS)
    table.add((1,))
    writer.describe(site={"rig": "B"}, ending="complete")
    writer.configuration("rig file", "# Größe = 3 µm\n")
    writer.log("note", "=1+1 é")
    writer.close()
    for sealed in (False, True):
        with Recording(tmp_path / "rec") as recording:
            assert recording.sealed == sealed
            assert recording.description["site"] == {"room": 1, "rig": "B"}
            assert recording.table("things")["number"].tolist() == [1]
            assert recording.table("configuration")["text"].tolist() == ["# Größe = 3 µm\n"]
            assert recording.table("log")["message"].tolist() == ["=1+1 é"]
        assert seal(tmp_path / "rec") != sealed
    assert [path.name for path in (tmp_path / "rec").iterdir()] == ["data.h5"]
    with tables.open_file(tmp_path / "rec/data.h5") as file:
        assert file.root.things[:]["number"].tolist() == [1]


def test_a_folder_in_use_is_neither_overwritten_nor_sealed(tmp_path):
    first = Recorder(tmp_path, {})
    with pytest.raises(TodyError, match="never overwritten"):
        Recorder(tmp_path, {})
    with pytest.raises(TodyError, match="still being written"):
        seal(tmp_path)
    first.close()


def test_a_look_at_the_lock_does_not_keep_the_daemon_from_sealing(tmp_path, monkeypatch):
    Recorder(tmp_path, {"ending": "complete"}).close()
    with (tmp_path / "journal.tody").open() as onlooker:
        fcntl.flock(onlooker, fcntl.LOCK_SH)
        assert not folder.is_being_written(tmp_path)
        monkeypatch.setattr(folder, "time", SimpleNamespace(sleep=lambda _: onlooker.close()))
        assert seal(tmp_path) and onlooker.closed


class FullDisk:
    """Takes a few bytes, as a filling disk does, and then nothing until there is room."""

    def __init__(self, file):
        self.file, self.room = file, 7

    def write(self, data):
        if not self.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        count = self.file.write(data[: self.room])
        self.room -= count
        return count

    def __getattr__(self, name):
        return getattr(self.file, name)


def test_rows_wait_out_a_full_disk_and_those_that_do_not_fit_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_QUEUE_ROWS", 100)
    writer = Recorder(tmp_path, {"ending": "complete"})
    writer._file = disk = FullDisk(writer._file)
    table = writer.table("things", NUMBERS)
    wait_until(lambda: writer.failure)
    for number in range(130):
        table.add((number,))
    disk.room = 10**9
    writer.close()
    assert writer.failure is None
    with Recording(tmp_path) as recording:
        assert recording.table("things")["number"].tolist() == list(range(100))
        assert recording.table("losses")[["stream", "count"]].tolist() == [("things", 30)]
        assert recording.description["damaged_journal_bytes"] == 0


def test_the_ledger_is_right_across_its_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "WINDOW", 16)
    monkeypatch.setattr(sealing, "WINDOW", 16)
    trigger = {"start_ticks": 500, "period_ticks": [100, 3], "pulses": 100}
    facts = {"trigger": trigger, "cameras": {"top": {"triggered": True}}, "ending": "complete"}
    writer = Recorder(tmp_path, facts)
    frames = writer.table("cameras/top/frames", schema.FRAMES)
    verdicts = writer.table("cameras/top/verdicts", schema.VERDICTS)
    for pulse in [*range(10), *range(50, 99)]:
        frames.add((pulse, 500 + pulse * 100 // 3, 0, pulse < 90, 0, 0, 0))
    verdicts.add((10, 40, schema.Verdict.NO_FRAME, "unplugged"))
    verdicts.add((60, 10, schema.Verdict.DOUBTED, "a frame too many"))
    verdicts.add((90, 5, schema.Verdict.CONFIRMED, "the count agrees"))
    writer.close()
    with Recording(tmp_path) as recording:
        fates, pulses = recording.ledger(), recording.table("pulses")
        frames = recording.table("cameras/top/frames")
    assert pulses["device_ticks"].tolist() == [500 + n * 100 // 3 for n in range(100)]
    assert np.flatnonzero(fates["recorded"] == 0).tolist() == [*range(10, 50), 99]
    assert set(fates["reason"][10:50]) == {"unplugged"}
    assert fates["reason"][99] == schema.ROWS_LOST
    assert frames["pulse"][frames["certain"] == 0].tolist() == [*range(60, 70), *range(95, 99)]
    assert (frames["bound_ns"][(frames["pulse"] // 10) == 6] >= schema.NO_BOUND_NS).all()


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_reading_never_unpickles_and_a_later_format_is_refused(tmp_path):
    Recorder(tmp_path / "rec", {"ending": "complete"}).close()
    seal(tmp_path / "rec")
    with h5py.File(tmp_path / "rec/data.h5", "r+") as file:
        for node in (file, file["log"]):
            node.attrs["note"] = np.bytes_(pickle.dumps(Touch(tmp_path / "unpickled"), protocol=0))
    with Recording(tmp_path / "rec") as recording:
        assert not len(recording.table("log"))
    assert not (tmp_path / "unpickled").exists()

    with h5py.File(tmp_path / "rec/data.h5", "r+") as file:
        file.attrs["format_version"] = 2
        del file["description"]
    with pytest.raises(TodyError, match=r"format 2, and this Tody reads up to 1. Upgrade Tody"):
        Recording(tmp_path / "rec")


def test_a_journal_of_a_later_format_is_refused_and_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(schema, "FORMAT_VERSION", 2)
        writer = Recorder(tmp_path, {})
        writer.table("cameras/top/frames", NUMBERS).add((1,))
        writer.close()
    for read in (Recording, seal):
        with pytest.raises(TodyError, match="Upgrade Tody"):
            read(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["journal.tody"]


def test_a_value_that_fits_no_column_costs_only_its_own_row(tmp_path):
    writer = Recorder(tmp_path, {"ending": "complete"})
    table = writer.table("things", NUMBERS)
    for number in (1, 2**64, 3):
        table.add((number,))
    writer.close()
    with Recording(tmp_path) as recording:
        assert recording.table("things")["number"].tolist() == [1, 3]
        assert recording.table("losses")[["stream", "count"]].tolist() == [("things", 1)]


def test_a_later_doubt_reaches_every_row_that_rests_on_that_cameras_frame(tmp_path):
    writer = Recorder(tmp_path, {"tracking3d": {"cameras": ["a"]}, "ending": "complete"})
    events = writer.table("zone_events", schema.ZONE_EVENTS)
    tracks = writer.table("tracks3d", np.dtype(list(schema.OF_FRAME.items())))
    for pulse in (1, 2):
        tracks.add((pulse, 0, 0, True))
        for source in ("a", "b", "3D"):
            events.add((pulse, 0, 0, True, source, "nest", "mouse", True))
    writer.table("cameras/a/verdicts", schema.VERDICTS).add((2, 1, schema.Verdict.DOUBTED, ""))
    writer.close()
    with Recording(tmp_path) as recording:
        assert recording.table("tracks3d")["certain"].tolist() == [1, 0]
        assert recording.table("zone_events")["certain"].tolist() == [1, 1, 1, 0, 1, 0]


def test_tables_that_two_cameras_declare_at_once_keep_their_own_rows(tmp_path, monkeypatch):
    writer, declare = Recorder(tmp_path, {}), journal.encode_declaration
    monkeypatch.setattr(journal, "encode_declaration", lambda *a: time.sleep(0.05) or declare(*a))
    threads = [
        threading.Thread(target=lambda n=n: writer.table(f"crops{n}", NUMBERS).add((n,)))
        for n in range(2)
    ]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    writer.close()
    with Recording(tmp_path) as recording:
        assert [recording.table(f"crops{n}").tolist() for n in range(2)] == [[(0,)], [(1,)]]


def test_a_growing_journal_is_read_as_it_stood_at_one_moment(tmp_path, monkeypatch):
    writer, timeline = Recorder(tmp_path, {"cameras": {"top": {}}}), sealing.Timeline
    frames = writer.table("cameras/top/frames", schema.FRAMES)

    def film(pulse):
        syncs = writer.syncs
        frames.add((pulse, 0, 0, True, 0, 0, 0))
        wait_until(lambda: writer.syncs > syncs + 1)

    film(0)
    monkeypatch.setattr(sealing, "Timeline", lambda *a: film(1) or timeline(*a))
    with Recording(tmp_path) as recording:
        assert len(recording.table("cameras/top/frames")) == len(recording.ledger()) == 1
    writer.close()


def test_a_journal_copied_during_the_run_does_not_replace_the_sealed_whole(tmp_path):
    writer = Recorder(tmp_path / "rec", {"ending": "complete"})
    shutil.copytree(tmp_path / "rec", tmp_path / "backup")
    writer.table("things", NUMBERS).add((1,))
    writer.close()
    whole_journal = (tmp_path / "rec/journal.tody").read_bytes()
    seal(tmp_path / "rec")
    shutil.copytree(tmp_path / "rec", tmp_path / "backup", dirs_exist_ok=True)
    with pytest.raises(TodyError, match="move that journal away"):
        seal(tmp_path / "backup")
    assert (tmp_path / "backup/data.h5").read_bytes() == (tmp_path / "rec/data.h5").read_bytes()

    (tmp_path / "backup/journal.tody").write_bytes(whole_journal)
    assert seal(tmp_path / "backup")
    assert [path.name for path in (tmp_path / "backup").iterdir()] == ["data.h5"]


def test_the_checksums_hold_for_any_bytes_such_as_odd_nans_and_padding(tmp_path):
    own = np.dtype([("a", "i1"), ("b", "f2"), ("c", ">f4"), ("d", np.longdouble, 2)], align=True)
    dtype = np.dtype([*schema.plugin_columns(own).descr[-4:], ("text", "S5")])
    rows = np.frombuffer(np.random.default_rng(0).bytes(2000 * dtype.itemsize), dtype)
    writer = Recorder(tmp_path, {"ending": "complete"})
    writer.table("things", dtype).add(rows)
    writer.close()
    seal(tmp_path)
    with Recording(tmp_path) as recording:
        assert recording.table("things")["c"].tobytes() == rows["c"].tobytes()


def test_every_kind_of_column_that_a_plugin_may_have_is_sealed(tmp_path):
    kinds = ["?", "i1", ">u8", "f2", ">f4", np.longdouble, ("i4", 1), ("?", (2, 3))]
    own = np.dtype([(f"c{n}", kind) for n, kind in enumerate(kinds)])
    writer = Recorder(tmp_path, {"ending": "complete"})
    writer.table("plugins/odd", schema.plugin_columns(own)).add((0, 0, 0, True, *[1] * len(kinds)))
    writer.log("warning", "a\0b" + "é" * 600)
    writer.close()
    seal(tmp_path)
    with Recording(tmp_path) as recording:
        assert all((recording.table("plugins/odd")[name] == 1).all() for name in own.names)
        assert recording.table("log")["message"][0].startswith("a\0b" + "é" * 500)
