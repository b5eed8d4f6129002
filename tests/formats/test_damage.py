"""Damaged binary files give the right result, a warning or a TodyError."""

import h5py
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats.damage import make_files, read_everything
from tody.errors import TodyError

# Headers and indexes lie near the two ends of a file.
PLACES = st.integers(0, 4000) | st.integers(-2000, -1) | st.integers(0, 1 << 22)
CHANGES = st.lists(
    st.tuples(
        PLACES, st.binary(min_size=1, max_size=2) | st.integers(1, 600).map(bytes) | st.none()
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def files(data, tmp_path_factory):
    make_files(data, folder := tmp_path_factory.mktemp("whole"))
    paths = [*folder.iterdir(), data / "flydra/sample_kalman_trajectories.h5"]
    paths.append(data / "flydra/kalmanized.h5")
    return {path.name: (path.read_bytes(), read_everything(path)[0]) for path in paths}


def outcome(path, content):
    path.write_bytes(content)
    try:
        found, damage = read_everything(path)
    except TodyError as error:
        assert path.name in str(error) and "\n" not in str(error)
        return str(error)
    return str(damage) if damage else found


def changed(content, changes):
    """Bytes are overwritten, or with None the file is cut."""
    content = bytearray(content)
    for place, data in changes:
        place %= len(content)
        if data is None:
            del content[place + 1 :]
        else:
            content[place : place + len(data)] = data
    return content


@pytest.mark.parametrize("name", ["tracks.h5", "calibration.h5", "tracks.braidz", "joined.gz"])
@given(CHANGES)
def test_a_file_with_checksums_is_never_misread(files, tmp_path_factory, name, changes):
    content, whole = files[name]
    found = outcome(tmp_path_factory.getbasetemp() / name, changed(content, changes))
    # Cut exactly between its two streams, the gzip file is a whole one.
    assert isinstance(found, str) or found == whole or found == whole[: len(whole) // 2]


@pytest.mark.parametrize("name", ["kalmanized.h5", "sample_kalman_trajectories.h5"])
@settings(max_examples=30)
@given(CHANGES)
def test_flydras_own_files_have_no_checksums_but_gain_no_rows(
    files, tmp_path_factory, name, changes
):
    content, whole = files[name]
    found = outcome(tmp_path_factory.getbasetemp() / name, changed(content, changes))
    assert isinstance(found, str) or len(found["tables"][0]) <= len(whole["tables"][0])


def test_what_would_hang_or_crash_the_hdf5_library_is_refused(files, tmp_path):
    content = files["kalmanized.h5"][0]
    hole = changed(content, [(content.index(b"GCOL") + 200, bytes(512))])
    assert "heap at byte" in outcome(tmp_path / "a.h5", hole)
    content = files["calibration.h5"][0]
    empty_chunk = changed(content, [(content.index(b"TREE\1") + 24, bytes(4))])
    assert "impossible size" in outcome(tmp_path / "calibration.h5", empty_chunk)
    content = files["sample_kalman_trajectories.h5"][0]
    float32 = b"\x17\x08\x00\x17\x7f\x00"
    assert "unknown kind" in outcome(
        tmp_path / "a.h5", content.replace(float32, float32[:5] + b"\1")
    )


def test_rows_that_never_reached_the_disk_are_named(data, tmp_path):
    with h5py.File(data / "flydra/sample_kalman_trajectories.h5") as file:
        rows = file["kalman_estimates"][:]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("kalman_estimates", data=rows, maxshape=(None,)).resize((500,))
    found, damage = read_everything(tmp_path / "a.h5")
    whole = read_everything(data / "flydra/sample_kalman_trajectories.h5")[0]
    assert found["tables"][0] == whole["tables"][0] and "rows of zeros" in damage[0]


def test_a_table_that_damage_has_renamed_or_emptied_is_not_taken_for_absent(files, tmp_path):
    content = files["tracks.braidz"][0]
    renamed = changed(content, [(content.rindex(b"kalman_estimates"), b"x")])
    assert "list of members" in outcome(tmp_path / "a.braidz", renamed)
    emptied = changed(content, [(content.rindex(b"kalman_estimates") - 30, bytes(12))])
    assert "listed as empty" in outcome(tmp_path / "a.braidz", emptied)
