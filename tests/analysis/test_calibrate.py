"""`tody calibrate` as users run it, on the samples and on synthetic rigs."""

import json
import re
import shlex
import shutil

import numpy as np
import pytest
from matplotlib.image import imread

from tests.analysis.commands import facts, run
from tests.calibration.rigs import errors, opencv_pixels, random_rig
from tests.calibration.wand_sample import FOLDER, TARGET_PX, mean_error_px, unsolved_copy
from tests.sample_data import ROOT
from tody import read_calibration
from tody.errors import TodyError
from tody.formats.calibrations.files import read_lenses, write_calibration
from tody.formats.calibrations.flydra_xml import calibration_to_xml
from tody.formats.calibrations.mcsc import write_wand_points
from tody.formats.calibrations.rad import rad_text
from tody.geometry import camera_table
from tody.recording import schema
from tody.recording.recorder import Recorder
from tody.recording.seal import seal

FLIES = "flydra/sample_datafile-v0.4.28.2d.h5"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calibrate(*arguments):
    return json.loads(run("calibrate", *arguments, "--json").stdout)


def write_table(path, titles, rows):
    path.write_text("\n".join([titles, *(",".join(map(str, row)) for row in rows)]))


def test_the_manual(data, tmp_path):
    page = (ROOT / "docs/calibration.md").read_text("utf-8")
    unsolved_copy(data, tmp_path / "wand")
    shutil.copy(data / "fmf/checkerboard_distorted.fmf", "board.fmf")
    shutil.copy(data / FLIES, "flies.h5")
    for file in (data / "calibration/braid_alignment").iterdir():
        shutil.copy(file, file.name.rpartition("-")[2])
    printed = ""
    for kind, name, text in re.findall(r"```(\w+) ?(\S*)\n(.*?)```", page, re.DOTALL):
        if kind == "sh":
            printed = "".join(run(*shlex.split(line)[1:]).stdout for line in text.splitlines())
        elif kind == "text":
            assert re.sub(r"\d", "0", text) in re.sub(r"\d", "0", printed)
        elif kind == "csv":
            (tmp_path / name).write_text(text)
        else:
            exec(text, {})

    lens = read_lenses(tmp_path / "top.rad")["top"].lens
    assert lens == read_calibration("top.xml").camera("top").lens
    assert lens.k1 < -0.3 and lens.fx / lens.fy == pytest.approx(2, rel=0.02)
    assert imread("top.png").std() > 0.1
    assert mean_error_px(data, read_calibration("rig.xml")) <= TARGET_PX
    theirs = np.loadtxt(data / FOLDER / "Cst.dat")
    assert abs(np.array(facts("info", "aligned.json")["centres_m"]) - theirs).max() < 0.01
    old, new = read_calibration("flies.xml"), read_calibration("refined.xml")
    middle = np.array([0.7, 0.1, 0.15])
    pixels = {name: old.project(name, middle) for name in old.names}
    assert np.linalg.norm(new.triangulate(pixels) - middle) < 0.002


def test_the_score_gives_multicamselfcals_own_figure(data):
    theirs = read_calibration(data / FOLDER)
    assert mean_error_px(data, theirs) == pytest.approx(TARGET_PX, abs=5e-4)


def test_a_recording_with_known_lenses_and_centres(tmp_path):
    rig = random_rig(3, seed=0, frames=300)
    cameras = {
        name: {"width": width, "height": height, "triggered": True, "software_trigger": False}
        for name, (width, height) in rig.sightings.sizes.items()
    }
    trigger = {"start_ticks": 0, "period_ticks": [10_000, 1], "pulses": 300}
    clock = {"unix_minus_host_ns": 0, "tick_hz": 10**6, "origin_ticks": 0, "trigger": trigger}
    recorder = Recorder(tmp_path / "wand", {**clock, "cameras": cameras, "ending": "complete"})
    (tmp_path / "lenses").mkdir()
    for index, name in enumerate(cameras):
        rows = np.zeros(300, schema.DETECTIONS)
        rows["pulse"], rows["certain"] = np.arange(300), 1
        rows["x_px"], rows["y_px"] = rig.sightings.pixels[:, index, 0].T
        recorder.table(f"cameras/{name}/detections", rows.dtype).add(rows[rows["x_px"] > 0])
        (tmp_path / f"lenses/{name}.rad").write_text(rad_text(rig.lenses[name]))
    recorder.configuration("calibration", calibration_to_xml(rig.truth))
    recorder.close()
    seal(tmp_path / "wand")
    centres = [(name, *camera.centre) for name, camera in rig.truth.cameras.items()]
    write_table(tmp_path / "centres.csv", "name,x,y,z", centres[::-1])

    options = "--lenses", "lenses", "--centres", "centres.csv"
    result = calibrate("rig", "wand", *options, "--out", "rig.xml")
    assert [camera["lens"] for camera in result["cameras"].values()] == ["given"] * 3
    assert errors(rig.truth, read_calibration("rig.xml"), aligned=True).points_mm < 3

    assert read_calibration("wand").camera("cam0").lens == rig.lenses["cam0"]
    result = calibrate("rig", "wand", "--lenses", "wand", "--out", "again.xml")
    assert [camera["lens"] for camera in result["cameras"].values()] == ["given"] * 3


def test_a_file_without_image_sizes_needs_them_given(tmp_path):
    rig = random_rig(3, seed=0, frames=300)
    pixels = rig.sightings.pixels[:, :, 0]
    ((width, height),) = set(rig.sightings.sizes.values())
    (wand := tmp_path / "wand.braid").mkdir()
    write_table(wand / "cam_info.csv", "camn,cam_id", enumerate(rig.truth.names))
    rows = [(camn, frame, *pixels[frame, camn]) for frame, camn in np.ndindex(300, 3)]
    write_table(wand / "data2d_distorted.csv", "camn,frame,x,y", rows)
    command = "calibrate", "rig", wand, "--out", "rig.xml"

    with pytest.raises(TodyError, match="Add --size"):
        run(*command)
    assert "640x480" in run(*command, "--size", "640", status=2).stderr
    with pytest.raises(TodyError, match=f"outside {height}x{width}"):
        run(*command, "--size", f"{height}x{width}")
    result = calibrate(*command[1:], "--size", f"{width} X {height}")
    assert result["files"] == ["rig.xml"] and result["mean_error_px"] < 0.5
    assert facts("info", "rig.xml")["sizes_px"] == [f"{width}x{height}"] * 3


def test_a_lens_takes_a_name_and_replaces_files_only_by_force(data, tmp_path):
    (tmp_path / "côté.xml").write_text("mine")
    options = "--name", "side view", "--images", 3, "--force"
    result = calibrate(
        "lens", data / "fmf/checkerboard_distorted.fmf", "--out", "côté.json", *options
    )
    assert result["images"] == 3 and result["files"][:2] == ["côté.json", "côté.rad"]
    assert read_calibration("côté.xml").names == ["side view"]


def test_a_flat_layout_is_mirrored_as_told(tmp_path):
    write_calibration(source := "rig.xml", truth := random_rig(3, seed=2).truth)
    cameras = list(truth.cameras.values())
    write_table(tmp_path / "c.csv", "name,x,y,z", [(c.name, *c.centre) for c in cameras])
    for flag, mirrored in (("--mirror", True), ("--no-mirror", False)):
        calibrate("align", source, "--centers", "c.csv", flag, "--out", "a.xml", "--force")
        assert read_calibration("a.xml").camera(cameras[0].name).mirrored == mirrored


def test_a_bad_camera_is_shown_and_can_be_left_out(tody, tmp_path):
    rig = random_rig(4, seed=1, frames=300)
    pixels = rig.sightings.pixels[:, :, 0]
    pixels[:, 2] = np.roll(pixels[:, 2], 50, axis=0)
    write_calibration(tmp_path / "wand", rig.truth)
    write_wand_points(tmp_path / "wand", pixels)

    failed = tody("calibrate", "rig", "wand", "--out", "rig.xml", "--json", status=1)
    assert json.loads(failed.stdout)["cameras"]["cam2"]["verdict"] == "bad"
    assert "--without" in failed.stderr and [path.name for path in tmp_path.iterdir()] == ["wand"]

    result = calibrate("rig", "wand", "--without", "cam2", "--fit-lenses", "--out", "rig.mcsc")
    assert "arbitrary" in result["warnings"][0]
    assert facts("info", "rig.mcsc")["cameras"] == ["cam0", "cam1", "cam3"]
    assert calibrate("rig", "rig.mcsc", "--out", "again.xml")["mean_error_px"] < 0.2


def test_landmarks_clicked_in_the_images_set_the_world_and_the_water(tmp_path):
    truth = random_rig(3, seed=2).truth
    write_calibration("rig.xml", truth.transformed(np.diag([-3, 3, 3, 1]) + np.eye(4, k=3)))
    marks = {"a": (0, 0, 0), "b": (0.1, 0, 0), "c": (0, 0.1, 0), "d": (-0.1, -0.1, 0)}
    write_table(tmp_path / "marks.csv", "name,x,y,z", [(n, *point) for n, point in marks.items()])
    clicks = [
        (mark, name, *opencv_pixels(camera, np.array([marks[mark]], float))[0])
        for mark in "dbca"
        for name, camera in truth.cameras.items()
    ]
    write_table(tmp_path / "seen.csv", "name,camera,x_px,y_px", clicks)
    options = "--landmarks", "marks.csv", "--seen", "seen.csv", "--water", 1.333
    assert calibrate("align", "rig.xml", *options, "--out", "tank.xml")["mirrors"]
    tank = read_calibration("tank.xml")
    assert tank.water_index == 1.333
    np.testing.assert_allclose(camera_table(tank)[:, :24], camera_table(truth)[:, :24], atol=1e-6)
    assert "water" in run("convert", "tank.xml", "tank.json").stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("rig wand --out taken.xml", "exists already"),
        ("rig wand --out a.txt", "End it in .xml"),
        ("rig wand --out a.xml --without top", "no camera 'top'"),
        ("rig wand --out a.xml --lenses DATA/calibration/sample_calibration.xml", "lenses are for"),
        ("rig wand --out a.xml --lenses cropped.yaml", "its lens is for 1280x1024"),
        ("rig DATA/flydra/kalmanized.h5 --out a.xml", "no 2D detections"),
        ("rig DATA/braid/20180330_113743.short --out a.xml", "two cameras or more"),
        ("lens DATA/fmf/test_mono8.fmf --out a.rad", "found in 0"),
        ("lens DATA/checkerboard --out taken.rad", "taken.xml exists already"),
        ("align wand --out a.xml", "no camera1.Pmat.cal"),
        ("align DATA/calibration/sample_calibration.xml --out a.xml", "Say what to align to"),
    ],
)
def test_mistakes_are_named_and_change_nothing(data, tmp_path, command, message):
    unsolved_copy(data, tmp_path / "wand")
    (tmp_path / "taken.xml").write_text("mine")
    ros = (data / "calibration/ros_Basler_22149788.yaml").read_text()
    (tmp_path / "cropped.yaml").write_text(ros.replace("_22149788", "-21275576"))
    with pytest.raises(TodyError, match=message):
        run("calibrate", *(word.replace("DATA", str(data)) for word in command.split()))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cropped.yaml", "taken.xml", "wand"]
    assert (tmp_path / "taken.xml").read_text() == "mine"
