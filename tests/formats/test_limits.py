"""Input beyond a limit of docs/limits.md. The tests of each format have the other limits."""

import io
import zipfile
from contextlib import ExitStack

import h5py
import numpy as np
import pytest
from PIL import Image

from tests.analysis.commands import facts, run
from tody.calibration.sightings import Sightings
from tody.errors import TodyError
from tody.formats.calibrations import mcsc
from tody.formats.calibrations.files import read_calibration, read_lenses
from tody.formats.calibrations.landmarks import read_landmarks
from tody.formats.spotter import read_template
from tody.formats.tracks import mat
from tody.formats.tracks.braid import BraidFile

CAMERA = (
    "<single_camera_calibration><cam_id>a</cam_id><resolution>{} 480</resolution>"
    "<calibration_matrix>1 0 0 0; 0 1 0 0; 0 0 1 1</calibration_matrix></single_camera_calibration>"
)
TABLE = {"data2d_distorted.csv": "camn,frame,x,y\n0,1,2,3\n", "cam_info.csv": "camn,cam_id\n0,a\n"}


def info(path):
    return facts("info", path)


@pytest.mark.parametrize(
    ("name", "read", "start", "part", "count", "message"),
    [
        ("a.xml", read_calibration, CAMERA.format(65_536), "", 0, "65,535 pixels a side"),
        ("a.xml", read_calibration, CAMERA.format(9).replace("1 ", "1e300 "), "", 0, "below 1e"),
        ("a.json", read_calibration, "[]", " ", 1 << 20, "larger than 1,048,576"),
        ("a.mat", info, "MATLAB 5.0", "", 0, "only writes"),
        ("a.rad", read_lenses, "#", " ", 1 << 16, "larger than 65,536"),
        ("a.ini", read_template, "#", "\n", 200_000, "larger than 200,000"),
        ("a.ini", read_template, "[FEATURES]\n[[a]]\n[[[b]]]", "", 0, "line 3: .* not understood"),
        ("a.ini", read_template, "[FEATURES]\nk = ", '"a", ', 40, None),
        ("a.ini", read_template, "[FEATURES]\nk = ", "a , ", 40, None),
        ("a.csv", read_landmarks, "x,y,z\n", "1,2,3\n", 10_000, "over 10,000 lines"),
        ("a.csv", read_landmarks, "x,y,z\n1,2,1e300", "", 0, "for a coordinate"),
        ("a.csv", info, "obj_id,frame,x,y,z", ",a", 996, "over 1000 columns"),
        ("a.csv", info, "obj_id,frame,x,y,z\n", "1", (1 << 20) + 1, "a line of over"),
        ("a.csv", info, "id,x_px\n", "a", 131_073, "Line 2 .* field limit"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_text_files(tmp_path, name, read, start, part, count, message):
    # One stray quote at the end of a list would keep ConfigObj busy for days.
    (tmp_path / name).write_text(start + part * count + ("\n" if message else '"'))
    with pytest.raises(TodyError, match=message or "line 2: .* not understood"):
        read(tmp_path / name)


def test_wand_points(tmp_path, monkeypatch):
    files = {"camera_order.txt": "a", "Res.dat": "640 480", "points.dat": "0\n" * 10_001}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(TodyError, match="over 10,000 lines"):
        info(tmp_path)
    monkeypatch.setattr(mcsc, "MAX_POINTS_BYTES", 20_000)
    with pytest.raises(TodyError, match="larger than 20,000"):
        info(tmp_path)
    with pytest.raises(TodyError, match="up to 64 cameras"):
        Sightings.gather({str(n): (640, 480) for n in range(65)}, [])


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (TABLE | members).items():
            archive.writestr(name, content)
    return path


def test_members_of_a_braid_file(tmp_path):
    cameras = "camn,cam_id\n" + "".join(f"{n},c{n}\n" for n in range(1025))
    for members, message in (
        (dict.fromkeys(map(str, range(9_999)), ""), "over 10,000"),
        ({"calibration.xml": " " * (1 << 20) + "<a/>"}, "over 1,048,576 bytes"),
        ({"cam_info.csv": cameras}, "over 1024 cameras"),
    ):
        with pytest.raises(TodyError, match=message):
            info(zipped(tmp_path / "a.braidz", members))
    Image.new("1", (8193, 8192)).save(picture := io.BytesIO(), "PNG")
    with BraidFile(zipped(tmp_path / "a.braidz", {"images/a.png": picture.getvalue()})) as file:
        assert file.image("a") is None and "67,108,864 pixels" in file.damage[0]


def _elsewhere(file, name):
    file["calibration/away"] = h5py.ExternalLink("other.h5", "/")
    file[name] = h5py.SoftLink("/calibration/away/table")


@pytest.mark.parametrize("name", ["data2d_distorted", "calibration/pmat/a"])
@pytest.mark.parametrize(
    ("create", "message"),
    [
        (_elsewhere, "is a link"),
        (lambda f, n: f.create_dataset(n, (12,), "f8", external=[("raw", 0, 96)]), "other files"),
        (lambda f, n: f.create_virtual_dataset(n, h5py.VirtualLayout((12,), "f8")), "other files"),
        (lambda f, n: f.create_dataset(n, (1 << 25,), "f8", chunks=(1 << 25,)), "chunks of over"),
        (lambda f, n: f.create_dataset(n, (1 << 40,), "f8", chunks=(9,)), "times the size"),
    ],
    ids=["link", "external", "virtual", "chunk", "size"],
)
def test_hdf5_datasets(tmp_path, name, create, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if "/" in name:
            file["calibration/resolution/a"] = [640, 480]
        create(file, name)
    with pytest.raises(TodyError, match=message):
        info(tmp_path / "a.h5")


def test_what_the_written_formats_cannot_hold(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text(f"obj_id,frame,x,y,z\n{2**32},1,0,0,0\n")
    crowded = {"data2d_distorted.csv": "camn,frame,x,y,frame_pt_idx\n0,1,2,3,256\n"}
    for source in (tmp_path / "a.csv", zipped(tmp_path / "a.braidz", crowded)):
        for name in ("b.h5", "b.braidz"):
            with pytest.raises(TodyError, match="holds at most"):
                run("convert", source, tmp_path / name)
    monkeypatch.setattr(mat, "MAX_VARIABLE_BYTES", 80)
    with ExitStack() as stack:
        with pytest.raises(TodyError, match="holds 2 GB"):
            mat.MatFile(stack).append({"x": np.zeros(11)})
        with pytest.raises(TodyError, match="at most 512"):
            mat.MatFile(stack).append({f"x{n}": np.zeros(1) for n in range(513)})
