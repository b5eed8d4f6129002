"""Accuracy and time of `tody calibrate rig`.

Real data: the command runs as a process on a copy of mcsc_output_20130726 that has only the wand
points, the .rad files and the camera centres. Its time includes starting Python, once with numba's
cache empty, as after installing, and once with it filled. The score is the mean distance in raw
pixels of ALL 1,599 sightings from their points of least squared error, computed with OpenCV.
Scored this way, MultiCamSelfCal's own result gives the target.

Synthetic rigs: five for each number of cameras, with unknown lenses (focal length, centre, four
distortion terms), 600 frames, 0.2 px of noise, 15% of sightings missing and 3% outliers.
The errors are against truth after the best similarity, for fresh points in a cube of 0.5 m.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.calibration.rigs import errors, random_rig
from tests.calibration.wand_sample import FOLDER, TARGET_PX, mean_error_px, unsolved_copy
from tests.sample_data import DATA_FOLDER
from tody.calibration.rig import fit_rig
from tody.formats.calibrations.files import read_calibration


def real_wand_points(folder):
    wand, out = unsolved_copy(DATA_FOLDER, folder / "wand"), folder / "rig.xml"
    command = [sys.executable, "-m", "tody", "calibrate", "rig", wand, "--out", out, "--force"]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "numba")}
    theirs_px = mean_error_px(DATA_FOLDER, read_calibration(DATA_FOLDER / FOLDER))
    print(f"mcsc_output_20130726 (target: at most {TARGET_PX} px, within 10 s)")
    print(f"  {'MultiCamSelfCal':<20} {theirs_px:.3f} px")
    for label, options in (
        ("first run", []),
        ("later runs", []),
        ("--fit-lenses", ["--fit-lenses"]),
    ):
        start_s, start_cpu_s = time.perf_counter(), children_cpu_s()
        subprocess.run([*command, *options], env=environment, check=True, capture_output=True)
        wall_s, cpu_s = time.perf_counter() - start_s, children_cpu_s() - start_cpu_s
        error_px = mean_error_px(DATA_FOLDER, read_calibration(out))
        print(f"  Tody, {label:<14} {error_px:.3f} px  {wall_s:.1f} s ({cpu_s:.1f} s of CPU)")


def children_cpu_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def synthetic_rigs():
    print("Synthetic rigs, the worst of five (target: the true geometry is recovered)")
    print("  cameras  points mm  centres mm  focal  not good  CPU s")
    for cameras in (3, 4, 5, 7, 9, 11):
        results, doubted = [], 0
        for seed in range(5):
            rig = random_rig(cameras, seed=100 * cameras + seed)
            start_s = time.process_time()
            fit = fit_rig(rig.sightings, {})
            results.append((time.process_time() - start_s, *errors(rig.truth, fit.calibration)))
            doubted += sum(camera.verdict != "good" for camera in fit.cameras.values())
        cpu_s, points_mm, centres_mm, focal = np.max(results, axis=0)
        print(
            f"  {cameras:7}  {points_mm:9.2f}  {centres_mm:10.1f}  {focal:5.1%}  "
            f"{doubted:8}  {cpu_s:5.1f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        real_wand_points(Path(scratch))
    synthetic_rigs()
