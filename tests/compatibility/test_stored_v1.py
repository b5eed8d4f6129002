"""Files of format version 1 read as they always did. See stored_v1/README.md."""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.analysis.commands import facts, run
from tody import Recording

STORED = Path(__file__).with_name("stored_v1")
# The pulses, analog scans and DAC changes, and the board's ticks at pulse 0.
WRITTEN_DOWN = {"sealed": (12, 71, 13, 2052711), "killed": (10, 62, 10, 1878555)}
FIRST_X_PX = 18.75351
FMF_HEADER_BYTES = 41
FMF_FRAME = np.dtype([("unix_s", "<f8"), ("image", "u1", (32, 40))])


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def same(rows, raw):
    """Whether the reader's rows are those that h5py gives."""
    assert rows.dtype.names == raw.dtype.names
    for name in raw.dtype.names:
        is_text = raw.dtype[name].kind == "S"
        expected = [text.decode() for text in raw[name]] if is_text else raw[name]
        np.testing.assert_array_equal(rows[name], expected, name)


def test_the_sealed_one_reads_whole_as_h5py_reads_it(stored):
    with Recording(stored / "sealed") as recording, h5py.File(stored / "sealed/data.h5") as file:
        names = []
        file.visititems(lambda n, node: names.append(n) if getattr(node, "shape", ()) else None)
        assert sorted(recording.tables) == sorted(names)
        for name in names:
            same(recording.table(name), file[name][:])
        assert recording.description == json.loads(file["description"][()])


@pytest.mark.parametrize(("name", "recover"), [("sealed", 0), ("killed", 0), ("killed", 1)])
def test_the_values_are_as_written_down(stored, name, recover):
    folder, (pulses, scans, dac_changes, origin_ticks) = stored / name, WRITTEN_DOWN[name]
    if recover:
        assert "never sealed" in run("check", folder, status=1).stdout
        run("recover", folder)
    frames = np.fromfile(folder / "top.fmf", FMF_FRAME, offset=FMF_HEADER_BYTES)
    with Recording(folder) as recording:
        assert recording.description["format_version"] == 1
        assert recording.table("configuration")["text"][0] == (stored / "rig.toml").read_text()
        track = recording.track("animal")
        assert track["device_ticks"].tolist() == [origin_ticks + 200_000 * n for n in range(pulses)]
        assert track["time_s"] == pytest.approx(np.arange(pulses) / 10)
        assert (track["x_px"][0], track["x"][0]) == pytest.approx((FIRST_X_PX, FIRST_X_PX / 2))
        # The movie's times are those of the live clock model.
        unix_s = frames["unix_s"][:pulses]
        assert recording.unix_s(track["host_ns"]) == pytest.approx(unix_s, rel=0, abs=2e-3)
        for pulse in range(pulses):
            assert np.array_equal(recording.frame(pulse), frames["image"][pulse])
        events = recording.table("zone_events")[["pulse", "zone", "object", "entered"]]
        assert events.tolist() == [(0, "arena", "animal", 1)]
        (reward,) = (actions := recording.table("actions"))[actions["output"] == "reward"]
        edges = recording.table("output_edges")
        assert (edges["device_ticks"] - reward["edge_ticks"]).tolist() == [0, 100_000]
        assert len(recording.table("dac_changes")) == dac_changes
        assert recording.table("analog")["scan"].tolist() == list(range(scans))
    if recording.sealed:
        report = facts("check", folder)
        assert report["pulses"] == report["cameras"]["top"]["recorded"] == pulses
        assert report["cameras"]["top"]["missing"] == 0


def test_it_is_exported(stored, tmp_path):
    assert facts("info", stored / "sealed")["cameras"] == ["top"]
    run("convert", stored / "sealed", tmp_path / "track.csv")
    run("convert", stored / "sealed", tmp_path / "flydra.h5")
    with h5py.File(stored / "sealed/data.h5") as file, h5py.File(tmp_path / "flydra.h5") as flydra:
        track, detections = file["objects/animal"][:], file["cameras/top/detections"][:]
        assert flydra["data2d_distorted"]["x"].tolist() == detections["x_px"].tolist()
    with (tmp_path / "track.csv").open() as file:
        rows = list(csv.DictReader(file))
    for column in ("time_s", "x", "y_px", "host_ns"):
        assert [float(row[column]) for row in rows] == pytest.approx(track[column], rel=1e-6)


def test_the_rig_file_runs_and_records_all_that_it_did(stored, tody, tmp_path):
    tody("run", stored / "rig.toml", "--no-web", "--frames", 3, "--out", "new")
    with Recording(tmp_path / "new") as new, Recording(stored / "sealed") as old:
        assert new.track()["x"] == pytest.approx(old.track()["x"][:3], abs=1)
        assert new.table("output_edges")["level"].tolist() == [1, 0]
        assert set(new.description) >= set(old.description)
        for name in old.tables:
            columns, promised = new.table(name).dtype, old.table(name).dtype
            numbers = [each for each in promised.names if promised[each].kind != "U"]
            assert set(columns.names) >= set(promised.names), name
            assert [columns[each] for each in numbers] == [promised[each] for each in numbers]
