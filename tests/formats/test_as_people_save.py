"""Every kind of typed file, saved in each way, reads like the clean one or names the cause."""

import os
import re
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from tests.analysis.commands import facts, run
from tests.sample_data import ROOT
from tody.errors import TodyError
from tody.formats.arena import read_arena
from tody.formats.calibrations.files import read_calibration, read_lenses
from tody.formats.calibrations.flydra_xml import calibration_to_xml
from tody.formats.calibrations.landmarks import read_landmarks
from tody.formats.spotter import read_template
from tody.formats.text import read_text
from tody.formats.tracks.braid import BraidFile
from tody.formats.tracks.track_csv import TrackTable

NAME = "Süd"
TRACKS = "obj_id,frame,time_s,x,y,z\n1,10,1226032574.51,0.25,-1.5,3\n1,11,1226032574.52,0.5,2.5,3\n"
MARKS = f"name,x_mm,y_mm,z_mm\n{NAME},377.5,-241,1540\nb,440,190.25,555\n"


def decomposed(text):
    return unicodedata.normalize("NFD", text)


def calibration(path):
    return calibration_to_xml(read_calibration(path))


def landmarks(path):
    names, positions, _ = read_landmarks(path)
    return names, positions.tolist()


def braid(path):
    with BraidFile(path) as file:
        rows = np.concatenate(list(file.detections()))
        return file.cameras, list(file.text_log()), rows.tobytes(), calibration(path), file.warnings


READERS = {
    "calibration/sample_calibration_water.xml": calibration,
    "calibration/pymvg_synthetic.json": calibration,
    "calibration/ros_Basler_22149788.yaml": calibration,
    "mcsc/flydra_sample_calibration": calibration,
    "mcsc/mcsc_output_20130726/basename1.rad": lambda path: list(read_lenses(path).values()),
    "arena/sample_bowl.xml": lambda path: np.concatenate(read_arena(path)[0].lines).tolist(),
    "braid/20180330_113743.short": braid,
    "t_maze.ini": read_template,
    "marks.csv": landmarks,
    "tracks.csv": lambda path: [rows.tobytes() for rows in TrackTable(path).tracks()],
}


def clean_texts(data, sample):
    """By path, with an accent in a camera's name."""
    own = {"marks.csv": MARKS, "tracks.csv": TRACKS}
    source = ROOT / "tests/rig" / sample if sample.endswith(".ini") else data / sample
    if sample in own:
        return {Path(sample): own[sample]}
    return {
        file.relative_to(source.parent): re.sub("Basler|theta|cam1", NAME, file.read_text("utf-8"))
        for file in (source.iterdir() if source.is_dir() else [source])
        if "points4cal" not in file.name
    }


def by_german_excel(text):
    rows = re.split('("[^"]*")', text)
    rows[::2] = [re.sub(r"(\d)\.(\d)", r"\1,\2", row.replace(",", ";")) for row in rows[::2]]
    return "sep=;\n" + "".join(rows)


@pytest.mark.parametrize("sample", READERS)
def test_every_kind_saved_in_every_way(data, tmp_path, sample):
    texts = clean_texts(data, sample)

    def read(folder, encoding, newline="\n", rename=str, table=str):
        for name, text in texts.items():
            path = tmp_path / folder / rename(str(name))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(table(text) if name.suffix == ".csv" else text, encoding, None, newline)
        return READERS[sample](tmp_path / folder / rename(Path(sample).name))

    clean = read("clean", "utf-8")
    assert read("Notepad", "utf-8-sig", "\r\n") == clean
    assert read("PowerShell", "utf-16", "\r\n") == clean
    assert read("unmarked", "utf-16-le") == read("big end", "utf-16-be") == clean
    assert read(decomposed("Zoë's old Mac"), "utf-8", "\r") == clean
    assert read("DOS", "cp1252", "\r\n", rename=str.upper) == clean
    assert read("Excel für Windows", "cp1252", "\r\n", table=by_german_excel) == clean


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Камера"),
        ("cp1253", "κάμερα"),
        ("cp1250", "Łódź"),
        ("cp1254", "kuş"),
        ("gbk", "cam左"),
        ("big5", "相機"),
        ("cp932", "カメラ"),
        ("cp949", "카메라"),
        ("mac-roman", "Süd"),
    ],
)
def test_other_code_pages_are_refused_unless_declared(tmp_path, encoding, name):
    (path := tmp_path / "a.xml").write_text(f"<a>\r\n{name}</a>", encoding)
    with pytest.raises(TodyError, match=r"line 2.*UTF-8"):
        read_text(path)
    path.write_text(f'<?xml version="1.0" encoding="{encoding}"?><a>{name}</a>', encoding)
    assert name in read_text(path)


def test_the_guess_of_a_western_code_page_is_said_once(tmp_path, caplog):
    text = "Größe: 5 µm ± 2, à 25 °C, „Öl“, créée, ¿añadió?, 3 m²"
    (tmp_path / "a.txt").write_text(text, "cp1252")
    assert read_text(tmp_path / "a.txt") == read_text(tmp_path / "a.txt") == text
    (said,) = caplog.messages
    assert "a.txt" in said and "Windows-1252" in said


@pytest.mark.parametrize("label", ["Total", "SUMME:", "Grand total", "Mean"])
def test_a_row_of_totals_is_no_landmark(tmp_path, label):
    (tmp_path / "a.csv").write_text(f"{MARKS}{label},817.5,-50.75,2095\n", "utf-8")
    assert landmarks(tmp_path / "a.csv")[0] == [NAME, "b"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("marks.csv", MARKS.replace("1540", '"1,540"'), "'1,540', which may be thousands"),
        ("marks.csv", "x_mm;y_mm;z_mm\n377;1.540;0\n", "'1.540', which may be thousands"),
        ("marks.csv", MARKS + ",817.5,-50.75,2095\n", "Line 4 has no name"),
        ("tracks.csv", re.sub(r"74\.", "74", TRACKS), "in seconds"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, "utf-8")
    with pytest.raises(TodyError, match=message):
        READERS[name](tmp_path / name)


def test_times_that_a_spreadsheet_has_rounded_are_named(tmp_path):
    (tmp_path / "a.csv").write_text(re.sub(r"74\.5\d", "75", TRACKS))
    assert (
        "rounded to whole seconds" in run("convert", tmp_path / "a.csv", tmp_path / "a.h5").stderr
    )
    (tmp_path / "a.csv").write_text(TRACKS.replace("74.51", "74").replace("74.52", "75"))
    assert facts("info", tmp_path / "a.csv")["damage"] is None


@pytest.mark.parametrize(
    ("sample", "old", "new", "message"),
    [
        (
            "ros_Basler_22149788.yaml",
            r"(distortion_coe[\s\S]*?data:)(\s+- \S+)+",
            r"\1 [-0,3, 0,1, 0,0, 0,0]",
            "decimal points",
        ),
        (
            "pymvg_synthetic.json",
            r'(?s)"P":.*?"K"',
            '"P": [[1,0,0],[0,1,0],[3,2,1],[0,0,1]], "K"',
            "3 x 4",
        ),
    ],
)
def test_numbers_are_not_dealt_out_anew(data, tmp_path, sample, old, new, message):
    (tmp_path / sample).write_text(re.sub(old, new, (data / "calibration" / sample).read_text()))
    with pytest.raises(TodyError, match=message):
        read_calibration(tmp_path / sample)


def test_names_from_macos_and_windows_find_their_camera_and_file(data, tmp_path):
    text = (data / "calibration/sample_calibration.xml").read_text()
    stored = tmp_path / decomposed("rig é.xml")
    stored.write_text(text.replace("cam1_0", decomposed(NAME)), "utf-8")
    assert NAME in read_calibration(stored)
    with pytest.raises(TodyError, match="how its accents are stored"):
        facts("info", tmp_path / "rig é.xml")

    (tmp_path / "arenas").mkdir()
    shutil.copy(data / "arena/sample_bowl.xml", tmp_path / "arenas" / decomposed("cône.xml"))
    episode = '<kh5_file NAME="C:\\data\\DAY1.h5"/><stimxml_file Name="Arenas\\Cône.XML"/>'
    (fanout := tmp_path / "fan.xml").write_text(
        f"<stimulus_fanout_xml><single_episode>{episode}</single_episode></stimulus_fanout_xml>",
        "utf-8",
    )
    assert read_arena(fanout, Path("day1.h5"))[0].kind == "cylindrical_arena"


def test_spotter_labels_that_lose_letters_are_named_and_steer_no_terminal(tmp_path):
    (tmp_path / "a.ini").write_text("[FEATURES]\n[[Голова]]\n[[Fuß]]\n[[a\x1b[2Jb]]\n", "utf-8")
    warnings = run("convert", tmp_path / "a.ini", tmp_path / "a.toml").stderr
    assert "Голова is now n," in warnings and "Fuß is now Fuss," in warnings
    assert "a\\x1b[2Jb" in run("info", tmp_path / "a.ini").stdout


@pytest.mark.parametrize("name", ["a.xml", "a.json", "a.rad", "a.ini", "a.csv", "a.h5", "a.braidz"])
def test_a_pipe_is_refused_and_not_waited_for(data, tmp_path, name):
    os.mkfifo(pipe := tmp_path / name)
    good, out = data / "calibration/sample_calibration.xml", tmp_path / "out.xml"
    for command in (
        ("info", pipe),
        ("calibrate", "rig", pipe, "--out", out),
        ("calibrate", "rig", good, "--lenses", pipe, "--out", out),
        ("calibrate", "align", good, "--centres", pipe, "--out", out),
        ("convert", good, pipe, "--force"),
    ):
        with pytest.raises(TodyError, match=r"a device|holds no detections"):
            run(*command)
    assert pipe.is_fifo()
