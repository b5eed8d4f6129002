"""Calibration files against Flydra, pymvg, OpenCV and the samples' own points."""

import json
import re
import shutil
import zipfile
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.peers.running import run_peer
from tody.errors import TodyError
from tody.formats.calibrations.files import (
    calibration_from_xml,
    calibration_to_xml,
    read_calibration,
    read_lenses,
    write_calibration,
)
from tody.formats.calibrations.landmarks import read_landmarks
from tody.formats.calibrations.mcsc import McscDirectory
from tody.geometry import Calibration, Lens, camera_table, lens_from_arrays, look_at

WATER = "calibration/sample_calibration_water.xml"
BRAID = "calibration/braid_cal-2018-11-13-good.xml"
ROS = "calibration/ros_Basler_22149788.yaml"
WAND = "mcsc/mcsc_output_20130726"
SAMPLES = [
    WATER,
    BRAID,
    WAND,
    "calibration/sample_calibration.xml",
    "calibration/pymvg_skew_pixels.json",
    "calibration/pymvg_synthetic.json",
    "flydra/sample_kalman_trajectories.h5",
    "flydra/sample_datafile-v0.4.28.2d.h5",
    "mcsc/flydra_sample_calibration",
]
NEAR_ORIGIN = np.random.default_rng(0).uniform(-0.08, 0.08, (12, 3))


def projections(calibration, points):
    return {name: calibration.project(name, points).tolist() for name in calibration.names}


def assert_same_pixels(found, expected, atol):
    assert found.keys() == expected.keys()
    for name, pixels in expected.items():
        assert_allclose(found[name], pixels, atol=atol, equal_nan=False)


def by_peer(path, points):
    return json.loads(run_peer("flydra_calibration.py", path, json.dumps(points.tolist())))


def one_camera(lens):
    return Calibration([look_at("a", 640, 480, lens, centre=(1, 0, 1), target=(0, 0, 0))])


@pytest.mark.parametrize("sample", [WATER, "calibration/pymvg_synthetic.json"])
def test_samples_project_as_in_their_own_programs(data, sample):
    found = projections(read_calibration(data / sample), NEAR_ORIGIN)
    assert_same_pixels(found, by_peer(data / sample, NEAR_ORIGIN), 1e-3)


@pytest.mark.parametrize(
    ("sample", "name"),
    [(WATER, "a.xml"), (WATER, "a.h5"), (BRAID, "a.mcsc"), (BRAID, "a.json"), (WAND, "a.json")],
)
def test_flydra_and_pymvg_read_what_is_written(data, tmp_path, sample, name):
    calibration = read_calibration(data / sample)
    assert write_calibration(tmp_path / name, calibration) == []
    expected = projections(calibration, NEAR_ORIGIN)
    assert_same_pixels(by_peer(tmp_path / name, NEAR_ORIGIN), expected, 1e-3)


@pytest.mark.parametrize("sample", SAMPLES)
def test_every_sample_survives_every_format(data, tmp_path, sample):
    original = read_calibration(data / sample)
    for name in ("a.xml", "a.JSON", "a.h5", "a"):
        warnings = write_calibration(tmp_path / name, original)
        copy = read_calibration(tmp_path / name)
        assert bool(warnings) == (copy.water_index != original.water_index)
        for camera in original.cameras.values():
            pixels = np.mgrid[50 : camera.width - 50 : 4j, 50 : camera.height - 50 : 4j].T
            ideal = np.insert(camera.lens.undistort(pixels), 2, 1, axis=-1)
            points = camera.centre + ideal @ np.linalg.inv(camera.matrix[:, :3]).T
            assert_allclose(
                Calibration(copy.cameras).project(camera.name, points), pixels, atol=1e-5
            )
            assert copy.camera(camera.name).mirrored == camera.mirrored


def test_a_converted_flydra_camera_has_its_two_sets_of_intrinsics(data):
    path = data / "calibration/pymvg_skew_pixels.json"
    for entry in json.loads(path.read_text())["camera_system"]:
        camera = read_calibration(path).camera(entry["name"])
        matrix = np.array(entry["P"])[:, :3] @ np.c_[entry["Q"], entry["translation"]]
        assert_allclose(camera.matrix, matrix, rtol=1e-6)
        assert camera.lens == lens_from_arrays(entry["K"], entry["D"])


def test_a_directory_in_millimetres_fits_its_own_points(data):
    folder = data / "mcsc/flydra_sample_calibration"
    calibration = read_calibration(folder)
    for number, name in enumerate(calibration.names, 1):
        rows = np.loadtxt(folder / f"cam{number}.points4cal.dat")
        misses = calibration.project(name, rows[:, :3] / 1000) - rows[:, 4:6]
        assert np.hypot(*misses.T).mean() < 1


def test_only_the_aligned_results_of_a_directory_are_used(data):
    centres = [camera.centre for camera in read_calibration(data / WAND).cameras.values()]
    assert_allclose(centres, np.loadtxt(data / WAND / "Cst.dat"), atol=1e-9)
    assert np.isfinite(McscDirectory(data / WAND).wand_points().pixels[..., 0]).sum() == 1599


def test_old_hdf5_files_are_scaled_as_flydra_scales_them(data):
    old = read_calibration(data / "flydra/sample_datafile-v0.4.28.2d.h5")
    new = read_calibration(data / "flydra/sample_datafile.kalmanized-0.7.24.h5")
    assert_allclose(camera_table(old), camera_table(new))


def test_braids_negated_matrices_face_the_arena(data):
    calibration = read_calibration(data / BRAID)
    assert all(calibration.sees(name, [0, 0, 0]) for name in calibration.names)


def test_a_rectified_ros_camera_is_opencvs(data, tmp_path):
    document = yaml.safe_load((data / ROS).read_text())
    rectification = cv2.Rodrigues(np.array([0.02, -0.03, 0.01]))[0]
    projection = np.array([[650.0, 0, 600, 0], [0, 650, 500, 0], [0, 0, 1, 0]])
    document["rectification_matrix"]["data"] = rectification.ravel().tolist()
    document["projection_matrix"]["data"] = projection.ravel().tolist()
    (tmp_path / "a.yml").write_text(yaml.safe_dump(document))
    lens = [np.array(document[key]["data"]) for key in ("camera_matrix", "distortion_coefficients")]
    maps = cv2.initUndistortRectifyMap(
        lens[0].reshape(3, 3), lens[1], rectification, projection, (1280, 1024), cv2.CV_32FC2
    )
    point = np.linalg.solve(projection[:, :3], [200, 900, 1])
    found = read_calibration(tmp_path / "a.yml").project("Basler_22149788", point)
    assert_allclose(found, maps[0][900, 200], atol=1e-3)


def test_the_calibration_inside_braid_files(data, tmp_path):
    folder = data / "braid/20180330_113743.short"
    with (tmp_path / "a.braidz").open("wb") as file:
        file.write(b"BRAIDZ file. This is a standard ZIP file.\n")
        with zipfile.ZipFile(file, "a") as archive:
            archive.write(folder / "calibration.xml", "calibration.xml")
    for path in (folder, tmp_path / "a.braidz"):
        assert read_calibration(path).camera("Basler_22448739").centre == pytest.approx(
            (0, 0, -0.1)
        )


def test_separate_intrinsics_of_the_undistorted_side():
    plain = one_camera(Lens(500, 500, 320, 240, -0.2))
    halved = replace(plain.camera("a"), matrix=np.diag([0.5, 0.5, 1]) @ plain.camera("a").matrix)
    extra = "<fc1p>250</fc1p><fc2p>250</fc2p><cc1p>160</cc1p><cc2p>120</cc2p><k1>"
    read = calibration_from_xml(calibration_to_xml(Calibration([halved])).replace("<k1>", extra))
    assert_allclose(read.project("a", NEAR_ORIGIN), plain.project("a", NEAR_ORIGIN))


def test_k3_is_refitted_for_flydra_and_the_warning_is_true(tmp_path):
    lens = Lens(500, 500, 320, 240, -0.35, 0.2, 1e-3, 0, -0.06)
    (warning,) = write_calibration(tmp_path / "a.xml", one_camera(lens))
    assert "k3" in warning and "k3" not in (tmp_path / "a.xml").read_text()
    raw = np.mgrid[0:639:33j, 0:479:33j].T
    written = read_calibration(tmp_path / "a.xml").camera("a").lens
    worst_px, dropped_px = (
        np.linalg.norm(each.distort(lens.undistort(raw)) - raw, axis=-1).max()
        for each in (written, lens._replace(k3=0))
    )
    assert float(re.search(r"up to (\S+) px", warning)[1]) == pytest.approx(worst_px, rel=0.06)
    assert worst_px < dropped_px / 5
    assert write_calibration(tmp_path / "a.json", one_camera(lens)) == []
    assert read_calibration(tmp_path / "a.json").camera("a").lens == lens


@given(st.text(min_size=1).filter(lambda name: name.isprintable() and name == name.strip()))
def test_any_name_survives_xml(name):
    camera = replace(one_camera(Lens(500, 500, 320, 240)).camera("a"), name=name)
    assert calibration_from_xml(calibration_to_xml(Calibration([camera]))).names == [name]


def test_rad_files_are_parsed_and_never_run(data, tmp_path):
    text = (data / WAND / "basename1.rad").read_text()
    text = re.sub(r"= (\S+)", r"= np.float64(\1);", text) + 'comments = "a; K11 = 3"\nkc5 = 0,5\n'
    (tmp_path / "top.RAD").write_text(text + "raise SystemExit\n", "utf-16")
    lens = read_lenses(tmp_path)["top"].lens
    assert (lens.fx, lens.cy, lens.k1, lens.k3) == (422.202325, 210.309616, -0.280971, 0.5)


def test_a_directory_as_windows_saves_it(data, tmp_path):
    for file in (data / WAND).iterdir():
        (tmp_path / file.name.upper()).write_text(file.read_text(), "utf-8-sig", newline="\r\n")
    assert_allclose(
        camera_table(read_calibration(tmp_path)), camera_table(read_calibration(data / WAND))
    )


@pytest.mark.parametrize("missing", ["basename2.rad", "camera3.Pmat.cal", "Res.dat"])
def test_a_directory_that_lacks_a_file_is_refused(data, tmp_path, missing):
    shutil.copytree(data / WAND, tmp_path / "a", ignore=lambda *_: [missing])
    with pytest.raises(TodyError, match=missing[-4:]):
        read_calibration(tmp_path / "a")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xml", "", "damaged"),
        ("a.xml", "<stimxml/>", "no <single_camera_calibration>"),
        ("a.xml", "<a>" * 100, "nested more than 16"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        pytest.param("a.xml", " " * 2**21, "larger than", id="long XML"),
        pytest.param("a.json", "[" * 100_000, "nested more than 16", id="deep JSON"),
        ("a.json", "[" * 17 + "]" * 17, "nested more than 16"),
        ("a.json", '{"camera_system": [3]}', "name is missing"),
        ("a.yaml", "[" * 100, "nested more than 16"),
        ("a.yaml", "a: &b [1]\nc: *b", "alias"),
        ("a.yaml", "distortion_model: equidistant", "not supported"),
        pytest.param("a.yaml", " " * 2**17, "larger than", id="long YAML"),
        ("a.h5", "text", "signature not found"),
        ("a.braidz", "text", "damaged"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(TodyError, match=message) as error:
        read_calibration(tmp_path / name)
    assert name in str(error.value)


@pytest.mark.parametrize("sample", [WATER, ROS, "calibration/pymvg_synthetic.json"])
@given(
    at=st.floats(0, 1), cut=st.integers(0, 30), junk=st.sampled_from(["", "0", "nan", "[", "e999"])
)
def test_damage_gives_a_calibration_or_a_clear_error(data, tmp_path_factory, sample, at, cut, junk):
    text = (data / sample).read_text()
    index = int(at * len(text))
    path = tmp_path_factory.getbasetemp() / (data / sample).name
    path.write_text(text[:index] + junk + text[index + cut :])
    try:
        assert np.isfinite(camera_table(read_calibration(path))[:, :24]).all()
    except TodyError as error:
        assert path.name in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z\nleft,0.5,-1.25,2\n",
        "Measured on Monday;;;\n\nName;X (mm);Y (mm);Z (mm)\nleft;500;-1250,0;2000\n;;;\n",
        'z,y,x,camera,note\n2,"-1,25","0,5",left,by the door\n',
        "left\t0,5\t\N{MINUS SIGN}1,25\t2\n",
        "# metres\nleft   0.5  -1.25 2 \n",
    ],
)
def test_landmarks_as_people_save_them(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-16")
    names, positions, _ = read_landmarks(tmp_path / "a.csv")
    assert (names, positions.tolist()) == (["left"], [[0.5, -1.25, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n0,5,1,2,3,0\n", "Line 2 has more cells"),
        ("x,y,z\n1,2,3\n1,2\n", "Line 3"),
        ("x_in,y_in,z_in\n1,2,3\n", "unit"),
        ("name,x,y,z\na,1,2,3\na,1,2,4\n", "two rows"),
        ("0,5,1,2\n", "titles"),
        ("x,y\n1,2\n", "x, y and z"),
    ],
)
def test_unclear_landmarks_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(TodyError, match=message):
        read_landmarks(tmp_path / "a.csv")
