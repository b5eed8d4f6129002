import inspect
import shutil

import numpy as np
import pytest

from tests.analysis.recordings import MISSING_PULSE, PULSES, record, unix_s_of
from tody import Recording, TodyError


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return record(tmp_path_factory.mktemp("reader") / "Zoë's fly", in_3d=False)


@pytest.fixture
def recording(folder):
    with Recording(str(folder)) as opened:
        yield opened


def test_the_public_names_are_those_that_were_promised(recording):
    assert [name for name in dir(recording) if name[0] != "_"] == [
        *("cameras", "chunks", "close", "description", "folder", "frame", "ledger", "movie_path"),
        *("objects", "sealed", "table", "tables", "track", "unix_s"),
    ]
    assert all(inspect.getdoc(each) for name, each in vars(Recording).items() if name[0] != "_")


@pytest.mark.parametrize(
    "rows", [(5, 8), (-3, None), (None, -118), (8, 5), (119, 999), (999, None)]
)
def test_rows_count_as_in_a_slice(recording, rows):
    assert recording.table("pulses", *rows)["pulse"].tolist() == list(range(PULSES))[slice(*rows)]


def test_an_unknown_host_time_is_no_unix_time(recording):
    host_ns = recording.table("pulses")["host_ns"][7]
    unix_s = recording.unix_s([host_ns, -1])
    assert unix_s == pytest.approx([unix_s_of(7), np.nan], rel=0, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.table("puls"), "the nearest is pulses"),
        (lambda r: r.chunks("puls"), "the nearest is pulses"),
        (lambda r: r.track("mouse"), "Name one of the objects of .*: fly"),
        (lambda r: r.ledger(), "cam1, cam2, cam3"),
        (lambda r: r.frame(-2, "cam1"), "no pulse -2"),
        (lambda r: r.frame(PULSES, "cam1"), "no pulse 120"),
        (lambda r: r.frame(3, "cam1"), "settings left it out"),
        (lambda r: r.frame(MISSING_PULSE, "cam2"), "no stored frame for pulse 50"),
        (lambda r: r.movie_path("cam2"), "No movie was stored"),
        (lambda r: (r.close(), r.table("pulses")), "is closed"),
    ],
)
def test_what_is_not_there_is_named(recording, ask, message):
    with pytest.raises(TodyError, match=message):
        ask(recording)


def test_a_frame_beyond_the_end_of_a_cut_movie(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "rec")
    (copy / "cam1.fmf").write_bytes((folder / "cam1.fmf").read_bytes()[:-1])
    with Recording(copy / "data.h5") as recording:
        assert (recording.frame(PULSES - 2, "cam1") == 100 + PULSES - 2).all()
        with pytest.raises(TodyError, match="ends before pulse 119"):
            recording.frame(PULSES - 1, "cam1")
