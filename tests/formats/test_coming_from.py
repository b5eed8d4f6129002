"""The commands of docs/coming-from.md, on the old programs' own files."""

import re
import shlex
import shutil
import struct

import numpy as np
import pytest
import scipy.io

from tests.analysis.commands import facts, run
from tests.analysis.flight import read_csv
from tests.sample_data import ROOT


def test_the_page(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(data / "ufmf/flies_v3.ufmf", "flies.ufmf")
    shutil.copy(data / "flydra/sample_datafile-v0.4.28.2d.h5", "flies.h5")
    shutil.copy(ROOT / "tests/rig/t_maze.ini", "template.ini")
    (tmp_path / "calibration_folder").symlink_to(data / "mcsc/flydra_sample_calibration")
    trx = struct.pack("<3i4x7d", 2, 2, 2, 10.5, 20.5, 1, 0, 0, 1.2e9, 30)
    (tmp_path / "fly.trx").write_bytes(trx)

    page = (ROOT / "docs/coming-from.md").read_text("utf-8")
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines():
        run(*shlex.split(line)[1:])

    old, new = (facts("info", name) for name in ("flies.ufmf", "flies.mkv"))
    assert (new["frames"], new["last_time_s"]) == (30, old["last_time_s"])
    assert len(read_csv("flies.csv")) == 2 * 30
    assert read_csv("fly.csv")["orientation_rad"] == pytest.approx(np.pi / 4)
    assert len(facts("info", "rig.xml")["cameras"]) == 5
    assert scipy.io.loadmat("tracks.mat")["kalman_x"].size > 8000
    assert facts("info", "flies.braidz")["detections"] == facts("info", "flies.h5")["detections"]
