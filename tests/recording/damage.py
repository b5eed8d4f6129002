"""Does to a real run's files what power cuts and bad disks do, and judges what Tody makes of them.

Each trial returns its outcome, and fails on a wrong value or on any error but a TodyError.
"""

import json
import shutil
import struct
import threading
from collections import Counter
from contextlib import contextmanager

import numpy as np

from tests.rig import one_run
from tests.waiting import wait_until
from tody import Recording, TodyError, open_movie
from tody.analysis.checks.recording import check
from tody.analysis.converting.recording_files import describe
from tody.recording.schema import movie_file_name
from tody.recording.seal import seal
from tody.rig.config import parse_rig
from tody.rig.rig import Parts, Rig

FORMATS = ("fmf", "ufmf", "ffv1", "h264")
PAGE_BYTES = 4096
JOURNAL = "journal.tody"
RIG = """
board = { kind = "virtual", heartbeat_timeout_s = 30 }
trigger.rate_hz = 25
analog = { channels = [0], rate_hz = 200 }
objects.animal.camera = "fmf"
""" + "".join(
    f"cameras.{name} = {{ scene = {{ width = 64, height = 48 }}, movie.format = '{name}' }}\n"
    for name in FORMATS
)
_FITTED = ("host_ns", "bound_ns")


def cut(content, at):
    return content[:at]


def zero_to_the_end(content, at):
    return content[:at].ljust(len(content), b"\0")


def zero_a_page(content, at):
    start = at - at % PAGE_BYTES
    page = content[start : start + PAGE_BYTES]
    return content[:start] + bytes(len(page)) + content[start + PAGE_BYTES :]


def flip_a_bit(content, at):
    return content[:at] + bytes([content[at] ^ 1 << at % 8]) + content[at + 1 :]


class Victim:
    """A run with a camera for each movie format, and all that it really recorded."""

    FRAMES = 30
    """Each open movie holds at least so many."""

    def __init__(self, folder):
        self._folder, run = folder, folder / "run"
        movies = {name: run / movie_file_name(name, name, 0) for name in FORMATS}
        rig = Rig(parse_rig(RIG, folder), Parts(seal=lambda *_: None))
        with rig, _recording(rig, run):
            wait_until(lambda: min(map(_frames_in, movies.values())) >= self.FRAMES)
            self.open_movies = {name: (p.name, p.read_bytes()) for name, p in movies.items()}
            """Each camera's file as it stood while it was being written."""
        self.journal = (run / JOURNAL).read_bytes()
        seal(run)
        self.data = (run / "data.h5").read_bytes()
        self._movies = list(movies.values())
        with Recording(run) as recording:
            self._description, self.frames = recording.description, recording.description["pulses"]
            self._tables = {name: recording.table(name) for name in recording.tables}
            self._images = {
                (camera, pulse): recording.frame(pulse, camera)
                for camera in FORMATS
                for pulse in _in_movie(recording, camera)
            }
        self.records = list(_list_records(self.journal))

    def power_cut(self, harm, at):
        """The journal must recover to its last whole record, and pass the check."""
        content = harm(self.journal, at)
        folder = self._copy({JOURNAL: content})
        seal(folder)
        assert check(folder).errors == []
        expected = Counter()
        for start, end, table, rows in self.records:
            if content[start:end] != self.journal[start:end]:
                break
            expected[table] += rows
        with Recording(folder) as recording:
            assert recording.description["recovered"] == (content != self.journal)
            for table in {table for *_, table, _ in self.records} - {None}:
                assert recording.description["rows"].get(table, 0) == expected[table], table
            self._compare(recording)
        return "right"

    def torn_movie(self, camera, harm, at):
        """Returns how many frames the ledger still lists, all of which must be right."""
        name, content = self.open_movies[camera]
        folder = self._copy({JOURNAL: self.journal[:-1], name: harm(content, at)})
        seal(folder)
        report = check(folder)
        assert report.errors == []
        assert report.cameras[camera].recorded == report.cameras[camera].in_movie
        with Recording(folder) as recording:
            self._compare(recording, [camera])
        return report.cameras[camera].in_movie

    def damaged_journal(self, harm, at):
        content = harm(self.journal, at)
        folder = self._copy({JOURNAL: content})
        try:
            seal(folder)
        except TodyError:
            assert [path.read_bytes() for path in folder.glob("[dj]*")] == [content]
            return "refused"
        report = check(folder)
        json.dumps([report.as_json(), describe(folder)], allow_nan=False)
        with Recording(folder) as recording:
            self._compare(recording)
            if content == self.journal:
                return "right"
            if not recording.description["recovered"] or report.errors:
                assert any("were damaged" in error for error in report.errors)
                assert (folder / f"{JOURNAL}.damaged").read_bytes() == content
        return "named"

    def damaged_data(self, harm, at):
        folder, unreadable = self._copy({"data.h5": harm(self.data, at)}), 0
        try:
            recording = Recording(folder)
        except TodyError:
            return "refused"
        with recording:
            assert recording.description == self._description
            for name, rows in self._tables.items():
                try:
                    found = recording.table(name)
                    assert (found.dtype, found.tobytes()) == (rows.dtype, rows.tobytes()), name
                except TodyError:
                    unreadable += 1
        if unreadable:
            assert any("is damaged" in error for error in check(folder).errors)
        return "named" if unreadable else "right"

    def _copy(self, files):
        folder = self._folder / "trial"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        for movie in self._movies:
            if movie.name not in files:
                (folder / movie.name).hardlink_to(movie)
        return folder

    def _compare(self, recording, cameras=("fmf",)):
        """Each row must be one of the run's, and each listed image its pulse's own."""
        for name in recording.tables:
            rows, truth = recording.table(name), self._tables[name]
            if name.endswith("/ledger") or not len(rows):
                continue
            fitted = "bound_ns" in rows.dtype.names
            own = [n for n in rows.dtype.names if not (fitted and n in (*_FITTED, "time_s"))]
            places = {repr(row): place for place, row in enumerate(truth[own].tolist())}
            truth = truth[[places[repr(row)] for row in rows[own].tolist()]]
            if fitted:
                if recording.description["pulses"]:
                    assert (np.isnan(rows["time_s"]) | (rows["time_s"] == truth["time_s"])).all()
                apart_ns = abs(rows["host_ns"] - truth["host_ns"])
                assert (apart_ns <= rows["bound_ns"] + truth["bound_ns"]).all(), name
        for camera in set(cameras) & set(recording.cameras):
            for pulse in _in_movie(recording, camera):
                try:
                    image = recording.frame(pulse, camera)
                except TodyError:
                    assert recording.description["damaged_journal_bytes"]
                else:
                    assert np.array_equal(image, self._images[camera, pulse]), (camera, pulse)


@contextmanager
def _recording(rig, folder):
    stop = threading.Event()
    thread = threading.Thread(target=one_run.record, args=[rig, folder], kwargs={"stop": stop})
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _frames_in(path):
    try:
        with open_movie(path) as movie:
            return len(movie)
    except TodyError:
        return 0


def _in_movie(recording, camera):
    return np.flatnonzero(recording.ledger(camera)["movie_frame"] >= 0).tolist()


def _list_records(journal):
    """The start, end, table and rows of each record, read without the product's code."""
    start, tables = journal.index(b"\n") + 1, {0: (None, 1)}
    while start < len(journal):
        length, channel = struct.unpack_from("<IH", journal, start + 8)
        end = start + 14 + length
        if not channel and (note := json.loads(journal[start + 14 : end]))[0] == "table":
            row_bytes = np.dtype(list(map(tuple, note[1]["columns"]))).itemsize
            tables[note[1]["channel"]] = note[1]["name"], row_bytes
        yield start, end, tables[channel][0], length // tables[channel][1]
        start = end
