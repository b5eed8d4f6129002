import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats.mangling import Judge, made_specimens, mangle
from tody.formats.tracks.experiment import CLOCK_READING
from tody.formats.tracks.frame_times import fit_frame_clock, times_of_frames


@pytest.fixture(scope="module")
def judges(tmp_path_factory):
    specimens = made_specimens(tmp_path_factory.mktemp("made"))
    return [Judge(specimen, tmp_path_factory.mktemp("mangled")) for specimen in specimens]


@settings(max_examples=30)
@given(random=st.randoms(use_true_random=True))
def test_a_mangled_file_gives_frames_a_warning_or_a_clear_error(judges, random):
    for judge in judges:
        content = mangle(judge.specimen.content, random)
        outcome = judge.outcome(content)
        # A transport stream has no end to miss, and its last picture may be decoded in part.
        if judge.specimen.content.startswith(content) and judge.specimen.name != "a.ts":
            assert outcome != "changed", judge.specimen.name


@pytest.mark.filterwarnings("error")
@given(st.dictionaries(st.tuples(st.integers(0, 39), st.integers(0, 2)), st.floats(), max_size=60))
def test_odd_clock_readings_give_finite_times_or_none(odd):
    frames = np.arange(40.0) * 100
    table = np.c_[frames, 1e9 + frames / 100, 1e9 + frames / 100 + 0.001]
    for place, value in odd.items():
        table[place] = value
    clock = fit_frame_clock([table.view(CLOCK_READING).ravel()])
    assert clock is None or np.isfinite(clock(np.arange(4000))).all()


@given(st.lists(st.floats(), min_size=1, max_size=5))
def test_a_frames_time_is_the_median_of_its_finite_ones(times_s):
    rows = np.array([(7, time_s) for time_s in times_s], [("frame", "i8"), ("time_s", "f8")])
    finite = sorted(filter(np.isfinite, times_s)) or [np.nan]
    np.testing.assert_equal(times_of_frames(rows), ([7], [finite[(len(finite) - 1) // 2]]))
