"""CSV and MATLAB files."""

import csv
import io

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from tests.analysis.commands import facts, run
from tests.analysis.flight import read_csv
from tody.analysis.converting.exports import write_table
from tody.errors import TodyError
from tody.formats.csv_table import CsvWriter, read_numbers
from tody.formats.tracks.track_csv import TrackTable

CLEAN = "obj_id,frame,time_s,x,y,z\n1,10,0.5,0.25,-1.5,3e-2\n1,11,,0.5,2.5,\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").upper().encode("utf-16"),
        CLEAN.replace("\n", "\r").rstrip().encode(),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;;;;\n").encode(),
        ("Flies of Monday\n\n" + CLEAN.replace(",", "\t")).encode("utf-16-le"),
        CLEAN.replace(",", " , ").replace("-1", "\N{MINUS SIGN}1").encode(),
        b'"","z","y","x","time_s","frame","obj_id"\n"a,\xe9","3e-2",-1.5,.25,.5,10,1\n"b",NA,2.5,.5,NA,11,1\n',
    ],
    ids=["BOM", "UTF-16", "Mac", "German Excel", "title and tabs", "typeset", "R"],
)
def test_tracks_read_alike_however_they_were_saved(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    (rows,) = TrackTable(tmp_path / "a.csv").tracks()
    expected = [(1, 10, 0.5, 0.25, -1.5, 0.03), (1, 11, np.nan, 0.5, 2.5, np.nan)]
    np.testing.assert_array_equal([row[:6] for row in rows.tolist()], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no column obj_id"),
        (CLEAN + "1,12,0.6,far,0,0\n", "Line 4"),
        (CLEAN + "1,12,0,6,0,25,1,5,0,1\n", "Line 4"),
        (CLEAN + "1.5,12,0.6,0,0,0\n", "impossible obj_id"),
        (CLEAN.replace("time_s", "X"), "column x twice"),
    ],
)
def test_a_bad_table_is_refused_and_leaves_nothing(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(TodyError, match=message):
        run("convert", tmp_path / "a.csv", tmp_path / "b.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_info_knows_the_tables_of_tody_track(tmp_path):
    (tmp_path / "a.csv").write_text("frame,time_s,id,x_px,y_px\n0,0,red,1,2\n0,0,b,,\n1,1,b,3,4\n")
    assert [facts("info", tmp_path / "a.csv")[key] for key in ("objects", "rows")] == [2, 3]


@given(st.lists(st.tuples(st.integers(0, 2**53), st.floats(), st.floats(width=32)), min_size=1))
def test_numbers_survive_a_csv_file(values):
    rows, file = np.array(values, [("n", "i8"), ("time_s", "f8"), ("x", "f4")]), io.StringIO()
    CsvWriter(file).write(rows)
    _, read = read_numbers([file.getvalue()], rows.dtype.names, "test")
    for name in rows.dtype.names:
        np.testing.assert_array_equal(read[name].astype(rows[name].dtype), rows[name])


@given(st.text(st.sampled_from('=+-@\t\r\n ",;a1é'), max_size=8))
def test_text_is_kept_and_is_never_a_formula(text):
    file = io.StringIO()
    CsvWriter(file).write(np.array([(-1.5, text)], [("x", "f8"), ("note", "O")]))
    _, (number, cell) = csv.reader(io.StringIO(file.getvalue(), newline=""))
    assert number == "-1.5" and cell in (text, "'" + text)
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))


def test_scipy_reads_every_kind_of_column(tmp_path):
    layout = [("host_ns", "i8"), ("found", "u1"), ("note", "U9"), ("pair", "f4", 2)]
    rows = np.array([(2**60 + 1, 1, "café µ", (1, np.nan)), (-1, 0, "", (3, 4))], layout)
    write_table(tmp_path / "a.mat", [rows, rows[:0], rows[:1]])
    read = scipy.io.loadmat(tmp_path / "a.mat")
    assert read["host_ns"].tolist() == [[2**60 + 1, -1, 2**60 + 1]]
    assert read["found"].dtype == float and read["found"].tolist() == [[1, 0, 1]]
    assert ["".join(cell) for cell in read["note"][0]] == ["café µ", "", "café µ"]
    np.testing.assert_array_equal(read["pair_1"], [[np.nan, 4, np.nan]])


def test_the_mat_file_is_flydras_data2smoothed(data, tmp_path):
    for name in ("a.mat", "a.csv"):
        run("convert", data / "flydra/sample_datafile-v0.4.28.3d.h5", tmp_path / name, "--smooth")
    ours, table = scipy.io.loadmat(tmp_path / "a.mat"), read_csv(tmp_path / "a.csv")
    flydras = scipy.io.loadmat(data / "flydra/data2smoothed.mat")
    for name in (name for name in flydras if not name.startswith("__")):
        assert ours[name].dtype == flydras[name].dtype and len(ours[name]) == 1
    assert ours["obj_ids"].tolist() == [list(range(31))]
    first = np.unique(table["obj_id"], return_index=True)[1]
    assert np.array_equal(ours["timestamps"][0], table["time_s"][first])

    def x_by_row(read):
        keys = zip(read["kalman_obj_id"][0], read["kalman_frame"][0], strict=True)
        return dict(zip(keys, read["kalman_x"][0], strict=True))

    ours, flydras = x_by_row(ours), x_by_row(flydras)
    gaps_m = [abs(ours[key] - flydras[key]) for key in ours.keys() & flydras.keys()]
    assert len(gaps_m) > 5000 and np.median(gaps_m) < 1e-4
