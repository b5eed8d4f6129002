"""The example plugins of the manual."""

import shutil
import subprocess

import cv2
import numpy as np
import pytest

from tests.control.plugins.host import Host
from tests.sample_data import ROOT

EXAMPLES = ROOT / "docs" / "examples" / "plugins"


def test_template():
    keys = "outputs = 'led'\nparameters.object = 'mouse'"
    with Host(f"file = '{EXAMPLES}/template.py'\n{keys}") as host:
        levels = [[each.level for each in host.process(x_px)] for x_px in (400, 100, 90, None)]
    assert levels == [[], [True], [], [False]]
    assert [row["is_left"] for _, row in host.rows] == [False, True, True, False]


@pytest.mark.parametrize(("dtype", "pixel_format"), [(np.uint8, "MONO8"), (np.uint16, "MONO16")])
def test_histogram(dtype, pixel_format):
    levels = np.iinfo(dtype).max + 1
    image = np.random.default_rng(0).integers(0, levels, (48, 64), dtype)
    with Host(f"file = '{EXAMPLES}/histogram.py'\nparameters.stride_px = 1") as host:
        host.process(image=image, pixel_format=pixel_format)
        (line,) = host.runner.drawing.lines
    truth = cv2.calcHist([image], [0], None, [64], [0, levels]).ravel()
    assert host.rows[0][1]["counts"].tolist() == truth.tolist()
    assert line[:, 1].argmin() == truth.argmax()


def test_calling_c(tmp_path):
    for name in ("motion.c", "motion.py"):
        shutil.copy(EXAMPLES / name, tmp_path)
    build = (EXAMPLES / "motion.c").read_text().split("Build with: ")[1].split(" */")[0]
    subprocess.run([*build.split(), "-Wall", "-Wextra", "-Werror"], cwd=tmp_path, check=True)
    before, after = np.random.default_rng(0).integers(0, 256, (2, 48, 64), np.uint8)
    with Host(f"file = '{tmp_path}/motion.py'") as host:
        host.process(image=before)
        host.process(image=after)
    ((pulse, row),) = host.rows
    assert (pulse, row["changed_px"]) == (1, np.sum(cv2.absdiff(before, after) > 20))
