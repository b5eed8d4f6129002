"""Each kind of damage or sync error is done to a good recording, and must be found."""

import json
import shlex
import shutil
from contextlib import closing

import h5py
import numpy as np
import pytest

from tests.analysis.commands import facts, run
from tests.rig import one_run
from tests.rig.bench import SMALL_CAMERA
from tody.analysis.checks.recording import check
from tody.recording import schema
from tody.recording.data_reader import DataReader
from tody.recording.data_writer import writing_data
from tody.recording.journal import encode_note
from tody.recording.recorder import Recorder
from tody.recording.seal import seal
from tody.rig.config import parse_rig
from tody.rig.rig import Parts, Rig

RIG = f"""
board = {{ kind = "virtual", heartbeat_timeout_s = 30 }}
trigger.rate_hz = 50
analog = {{ channels = [0], rate_hz = 200 }}
[cameras.top]
{SMALL_CAMERA}"""
FRAME_BYTES = 8 + 160 * 120


@pytest.fixture(scope="module")
def unsealed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    with Rig(parse_rig(RIG, folder), Parts(seal=lambda *_: None)) as rig:
        one_run.record(rig, folder / "rec", pulses=30)
    return folder / "rec"


@pytest.fixture
def good(unsealed, tmp_path):
    folder = shutil.copytree(unsealed, tmp_path / "rec")
    seal(folder)
    assert check(folder).errors == []
    return folder


def flip_byte(path, offset):
    content = bytearray(path.read_bytes())
    content[offset] ^= 0x10
    path.write_bytes(content)


def only_error(folder):
    (error,) = check(folder).errors
    return error


def test_the_json_has_the_promised_keys_and_damage_gives_status_1(good, tody):
    report = json.loads(tody("check", good, "--json").stdout)
    assert report["pulses"] == report["cameras"]["top"]["recorded"] == 30
    assert report["cameras"]["top"]["missing"] == 0
    (good / "top.fmf").unlink()
    assert "top.fmf" in tody("check", good, status=1).stdout
    assert "Give the folder of a recording" in tody("check", ".", status=1).stderr


def test_a_cut_movie(good):
    movie = good / "top.fmf"
    movie.write_bytes(movie.read_bytes()[: -2 * FRAME_BYTES - 1])
    assert "lacks 3 frames (27-29)" in only_error(good)


@pytest.mark.parametrize(("offset", "fault"), [(500, "changed pixels in"), (3, "wrong time on")])
def test_one_changed_bit_in_the_movie(good, offset, fault):
    flip_byte(good / "top.fmf", -5 * FRAME_BYTES + offset)
    assert f"{fault} 1 frame (25)" in only_error(good)


def test_one_changed_bit_in_a_table(good):
    with h5py.File(good / "data.h5") as file:
        offset = file["analog"].id.get_chunk_info(0).byte_offset
    flip_byte(good / "data.h5", offset + 20)
    assert "cannot read the table analog" in only_error(good)


def test_damage_within_the_journal_is_reported_and_the_journal_kept(unsealed, tmp_path):
    folder = shutil.copytree(unsealed, tmp_path / "rec")
    flip_byte(folder / "journal.tody", (folder / "journal.tody").stat().st_size // 2)
    seal(folder)
    assert any("were damaged" in error for error in check(folder).errors)
    assert (folder / "journal.tody.damaged").exists()


@pytest.mark.parametrize(
    ("table", "column", "change", "fault"),
    [
        ("cameras/top/frames", "arrival_host_ns", -(10**11), "arrived before their exposure"),
        ("cameras/top/frames", "camera_timestamp_ns", 20_000_000, "camera's own clock"),
        ("cameras/top/frames", "device_ticks", 1, "another time than their pulse"),
        ("cameras/top/frames", "pulse", -1, "repeated or out of order"),
        ("cameras/top/frames", "pulse", 1, "no pulse was made"),
        ("cameras/top/ledger", "certain", -1, "may belong to another pulse"),
        ("trigger_reports", "last_pulse_ticks", 1, "another time than the one recorded"),
        ("analog", "scan", -1, "repeated or out of order"),
    ],
)
def test_a_sync_error(good, table, column, change, fault):
    (good / "data.h5").rename(good / "right.h5")
    with closing(DataReader(good / "right.h5")) as right, writing_data(good / "data.h5") as wrong:
        for name, count in right.row_counts.items():
            rows = right.read(name, 0, count)
            if name == table:
                rows[column][-1] = int(rows[column][-1]) + change
            wrong.append(name, rows)
        wrong.finish(right.description)
    assert any(fault in error for error in check(good).errors)


def test_a_camera_that_missed_the_first_pulse_may_be_late_throughout(good):
    assert not any("begins at pulse" in each for each in check(good).warnings)
    (good / "data.h5").rename(good / "right.h5")
    with closing(DataReader(good / "right.h5")) as right, writing_data(good / "data.h5") as late:
        for name, count in right.row_counts.items():
            late.append(name, right.read(name, int(name == "cameras/top/frames"), count))
        late.finish(right.description)
    assert any("top begins at pulse 1" in each for each in check(good).warnings)


def test_a_table_that_another_program_has_changed(good):
    with h5py.File(good / "data.h5", "r+") as file:
        file["analog"]["time_s", 3] = 5.0
    assert "analog (it has changed since it was sealed)" in only_error(good)


def described(unsealed, folder, **facts):
    shutil.copytree(unsealed, folder)
    with (folder / "journal.tody").open("ab") as journal:
        journal.write(encode_note("description", facts))
    seal(folder)
    return folder


@pytest.mark.parametrize("misfit", [None, "camera top is 9.0 px off"])
def test_a_calibration_that_did_not_fit_is_a_warning(unsealed, tmp_path, misfit):
    folder = described(unsealed, tmp_path / "rec", tracking3d={"cameras": [], "misfit": misfit})
    warning = f"warning: The calibration does not fit: {misfit}. Calibrate the rig again."
    printed = [line for line in run("check", folder).stdout.splitlines() if "calibration " in line]
    assert printed == [warning] * bool(misfit)


def test_check_and_info_name_the_recording_that_this_one_continues(unsealed, tmp_path):
    continues = {"recording": "night {1}", "gap_s": 12.34}
    folder = described(unsealed, tmp_path / "rec", continues=continues)
    assert facts("check", folder)["continues"] == facts("info", folder)["continues"] == continues
    assert "It continues night {1} after a gap of 12.3 s." in run("check", folder).stdout
    assert "night {1}" in run("info", folder).stdout


def test_an_object_that_was_never_found_is_a_warning(tmp_path):
    writer = Recorder(tmp_path, {"ending": "complete"})
    for name, found in (("mouse", 1), ("partner", 0)):
        rows = np.zeros(2, schema.OBJECT)
        rows["found"][0] = found
        writer.table(f"objects/{name}", schema.OBJECT).add(rows)
    writer.close()
    seal(tmp_path)
    assert check(tmp_path).warnings == ["The object partner was never found. Check its detector."]


@pytest.mark.parametrize("arguments", [["a.csv", "--table", "analog"], ["a.txt"]])
def test_an_export_says_when_the_recording_is_not_whole(unsealed, tmp_path, arguments):
    command = [tmp_path / arguments[0], *arguments[1:], "--force"]
    assert "is not sealed" in run("convert", unsealed, *command).stderr
    damaged = described(unsealed, tmp_path / "rec", damaged_journal_bytes=9)
    assert "lacks some of its rows" in run("convert", damaged, *command).stderr


def test_the_advice_for_an_unsealed_recording_can_be_typed_as_it_stands(unsealed, tmp_path):
    folder = shutil.copytree(unsealed, tmp_path / "Zoë's mouse")
    _, *command = shlex.split(only_error(folder).partition("Run: ")[2])
    assert "Sealed" in run(*command).stdout
    assert "Already sealed" in run(*command).stdout
    assert check(folder).errors == []
