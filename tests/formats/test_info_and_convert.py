import csv
import json
import math
import re
import shlex
import struct

import cv2
import numpy as np
import pytest

from tests.formats.footage import largest_error, noise, number_of, numbered, read, times, write
from tests.sample_data import ROOT
from tody.analysis.converting import file_kinds
from tody.analysis.converting.conversion import Conversion
from tody.errors import TodyError
from tody.formats.movies.files import open_movie


def convert(source, target, *, force=False, **options):
    conversion = Conversion(source, target, lambda done, total: None, **options)
    return file_kinds.convert(conversion, force=force)


def write_trx(path, version, records):
    background = noise(1)[0].tobytes()
    values = np.array(records, "<f8")[:, : 5 + version]
    path.write_bytes(struct.pack("<3i", version, 22, 36) + background + values.tobytes())
    return path


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("video/mouse_video.mp4", (10_000, 640, 480, "RGB8")),
        ("video/clip.mp4", (1500, 1024, 1024, "RGB8")),
        ("video/Axis.avi", (462, 640, 480, "RGB8")),
        ("fmf/checkerboard_distorted.fmf", (4, 752, 240, "MONO8")),
        ("fmf/test_bayer_mono8_bggr.fmf", (2, 640, 480, "MONO8:BGGR")),
        *((f"ufmf/flies_v{version}.ufmf", (30, 384, 320, "MONO8")) for version in (1, 2, 3)),
        ("checkerboard", (4, 1280, 720, "RGB8")),
    ],
)
def test_the_samples_are_described(data, name, expected):
    facts = file_kinds.describe(data / name)
    assert tuple(facts[key] for key in ("frames", "width", "height", "pixel_format")) == expected
    assert facts["damage"] is None
    with open_movie(data / name) as movie:
        assert movie[-1].image.shape[:2] == (expected[2], expected[1])


def test_info_prints_json_even_without_times(tody, tmp_path):
    path = write(tmp_path / "a.fmf", noise(3), [np.nan, 1.0, np.inf])
    path.write_bytes(path.read_bytes()[:-1])
    facts = json.loads(tody("info", "a.fmf", "--json").stdout)
    assert (facts["frames"], facts["first_time_s"], facts["last_time_s"]) == (2, None, 1.0)
    assert "cut short: it holds 2 of 3 frames" in tody("info", "a.fmf").stdout
    assert "does not exist" in tody("info", "b.fmf", status=1).stderr


def test_a_chain_of_conversions_returns_the_same_bytes(tmp_path):
    times_s = [*times(17), np.nan, 3.0, 3.0]
    source = original = write(tmp_path / "a.fmf", noise(20), times_s, fmf_version=1)
    for name, options in [
        ("b.mkv", {}),
        ("c.fmf.gz", {}),
        ("d.ufmf", {"tolerance": 0}),
        ("e.fmf", {"fmf_version": 1}),
    ]:
        warnings = " ".join(convert(source, tmp_path / name, **options).warnings)
        assert "1 frames have no time" in warnings and "goes back at 2 frames" in warnings
        source = tmp_path / name
    assert source.read_bytes() == original.read_bytes()
    assert "times of 3 frames" in convert(source, tmp_path / "f.mp4").warnings[-1]


def test_the_mosaic_and_the_times_can_be_given(tmp_path):
    source = write(tmp_path / "a.fmf", np.tile(np.uint8([[20, 100], [100, 200]]), (2, 4, 4)))
    convert(source, tmp_path / "b.fmf", bayer="bggr", pixel_format="rgb8", frame_rate_hz=4)
    images, times_s = read(tmp_path / "b.fmf")
    assert (images == [200, 100, 20]).all() and times_s.tolist() == [0, 0.25]


def test_flags_and_odd_names_on_the_command_line(tody, tmp_path):
    source, target = write(tmp_path / "http:é %03d.FMF", numbered(4)).name, "pipe:1 100%d.MKV"
    (tmp_path / target).write_text("old")
    flags = ["--codec", "h264", "--pixel-format", "RGB8", "--frame-rate", "4", "--force"]
    assert (
        "RGB8, converted from MONO8, then lossy" in tody("convert", source, target, *flags).stdout
    )
    images, times_s = read(tmp_path / target)
    assert ([number_of(i) for i in images], list(times_s * 4)) == ([0, 1, 2, 3], [0, 1, 2, 3])
    assert "as RGB8" in convert(tmp_path / source, tmp_path / "b.mp4", bayer="RGGB").summary
    with pytest.raises(TodyError, match="--frame-rate must be"):
        convert(tmp_path / source, tmp_path / "c.mp4", frame_rate_hz=1e-320)


def test_16_bits_become_their_upper_8(tmp_path):
    images = noise(2, "MONO16")
    source = write(tmp_path / "a.fmf", images, pixel_format="MONO16")
    convert(source, tmp_path / "b.fmf", pixel_format="MONO8")
    assert largest_error(read(tmp_path / "b.fmf")[0], images // 256) == 0


def test_a_failed_conversion_changes_nothing(tmp_path):
    folder = tmp_path / "images"
    folder.mkdir()
    cv2.imwrite(str(folder / "1.png"), noise(1)[0])
    (folder / "2.png").write_text("not an image")
    source, target = write(tmp_path / "a.fmf", noise(2)), tmp_path / "old.mkv"
    target.write_text("precious")
    for arguments, options, message in [
        ((source, target), {}, "add --force"),
        ((folder, target), {"force": True}, "2.png"),
        ((source, source), {"force": True}, "the input itself"),
        ((source, tmp_path / "no" / "b.mkv"), {}, "Create it first"),
        ((source, tmp_path / "b.txt"), {}, "End it in"),
        ((source, tmp_path / "b.mkv"), {"pixel_format": "YUV422"}, "Use MONO8 or RGB8"),
    ]:
        with pytest.raises(TodyError, match=message):
            convert(*arguments, **options)
    assert sorted(tmp_path.iterdir()) == [source, folder, target]
    assert target.read_text() == "precious"
    convert(source, target, force=True)
    np.testing.assert_equal(read(target)[0], noise(2))


@pytest.mark.parametrize("version", [1, 2])
def test_flytrax_tracks(tmp_path, version):
    records = [[10.5, 4.25, -1, 2, 1, 100.0, 33], [*[np.nan] * 5, 100.5, np.nan], [0] * 7]
    path = write_trx(tmp_path / "fly.TRX", version, records)
    path.write_bytes(path.read_bytes()[:-3])
    crops = write(tmp_path / "fly.FMF", noise(2), fmf_version=1)
    facts = file_kinds.describe(path)
    assert (facts["rows"], facts["rows_with_position"], facts["crops"]) == (2, 1, str(crops))
    assert "middle of record 2" in convert(path, tmp_path / "fly.csv").warnings[0]
    found, lost = csv.DictReader((tmp_path / "fly.csv").read_text().splitlines())
    assert {name: float(value) for name, value in found.items() if value} == {
        "frame": 0,
        "time_s": 100,
        "id": 0,
        "x_px": 10.5,
        "y_px": 4.25,
        "orientation_rad": pytest.approx(-math.pi / 4),
        "crop_x_px": 2,
        "crop_y_px": 1,
        **({"area_px": 33} if version == 2 else {}),
    }
    assert (lost["time_s"], lost["x_px"]) == ("100.5", "")
    with pytest.raises(TodyError, match="--frame-rate does not apply"):
        convert(path, tmp_path / "b.csv", frame_rate_hz=5)


@pytest.mark.parametrize(
    "content",
    [b"", b"MATLAB 5.0 MAT-file", struct.pack("<3i", 2, -4, 4), struct.pack("<3i", 2, 9999, 9999)],
)
def test_other_files_named_trx_are_refused(tmp_path, content):
    (tmp_path / "a.trx").write_bytes(content)
    with pytest.raises(TodyError, match=r"a\.trx"):
        file_kinds.describe(tmp_path / "a.trx")


def test_the_examples_of_the_manual_run(tody, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "movies.md").read_text()
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, {})
    write_trx(tmp_path / "fly.trx", 2, [[0] * 7])
    commands = re.findall(r"^tody (.*)", page, re.MULTILINE)
    for command in commands:
        arguments = shlex.split(command, comments=True)
        output = tody(*arguments).stdout
        assert (tmp_path / arguments[2]).exists() if "convert" in arguments else output in page
    assert len(commands) >= 4
