"""Faults of the disk, the board, the link and the computer, injected into a running rig."""

import subprocess
import sys

import pytest

from tests.rig.faults import FAULTS, RIG, suffer
from tests.rig.kills import kill_and_recover
from tody.analysis.checks.recording import check

# What the user must be told, how many recordings there are, and whether frames may be missing.
EXPECTED = {
    "full_disk": ("The disk is full", 1, True),
    "deleted_folder": ("Its tables are in", 1, True),
    "stalled_disk": ("", 1, False),
    "board_reset": ("was reset", 2, True),
    "board_unplugged": ("was unplugged", 2, True),
    "board_replaced": ("Another board", 2, True),
    "corrupt_bytes": ("corrupted on the link", 1, False),
    "wall_clock_ahead": ("wall clock moved by 3600", 1, False),
    "wall_clock_back": ("wall clock moved by 3600", 1, False),
    "frozen_daemon": ("set its outputs safe", 1, False),
    "second_daemon": ("", 1, False),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_outputs_end_safe_and_no_time_is_wrong(tmp_path, fault):
    words, parts, loses_frames = EXPECTED[fault]
    result = suffer(tmp_path, fault, seed=1)
    counts = result["counts"]
    assert words in result["said"]
    assert counts["parts"] == parts
    assert loses_frames or counts["recorded"] == counts["pulses"]


def test_a_movie_that_fills_the_disk_leaves_room_for_the_tables(bench):
    (bench.folder / "rig.toml").write_text(bench.rig_text(RIG))
    (bench.folder / "disk").mkdir()
    script = (
        "mount -t tmpfs -o size=10m tmpfs disk && "
        '"$0" -m tody run rig.toml --frames 150 --out disk/rec --no-web && cp -r disk/rec .'
    )
    command = ["unshare", "-rm", "sh", "-c", script, sys.executable]
    result = subprocess.run(command, cwd=bench.folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "The disk is full" in result.stderr
    report = check(bench.folder / "rec")
    assert report.errors == []
    assert report.objects["mouse"]["frames"] == 150
    ((reason, missing),) = report.cameras["top"].missing_by_reason.items()
    assert "disk is full" in reason
    assert 0 < missing < 150


@pytest.mark.parametrize("seed", [0, 1, 4], ids=["starting", "running", "sealing"])
def test_a_killed_daemon_leaves_a_recording_that_recovers(tmp_path, seed):
    kill_and_recover(tmp_path, seed)
    assert check(tmp_path / "rec").sealed
