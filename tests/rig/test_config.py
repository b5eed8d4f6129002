import sys

import pytest

from tests.sample_data import ROOT
from tody import TodyError
from tody.rig.config import check_needs_are_met, load_rig, parse_rig
from tody.rig.demo import starter_text
from tody.rig.reference import reference

STARTER = starter_text() + "# Größe in µm\n"


@pytest.mark.parametrize(
    ("typed", "instead", "message"),
    [
        ("rate_hz = 30", "rate = 30", "unknown key trigger.rate; the nearest valid one is rate_hz"),
        ("[trigger]", "[triger]", "unknown key triger; the nearest valid one is trigger"),
        ("radius =", "raduis =", "zones.centre.circle.raduis; the nearest valid one is radius"),
        ("width_s =", "width_ms =", "entry.then.width_ms; the nearest valid one is width_s"),
        ("movie = {", "detector.treshold = 3\nmovie = {", "top.detector.treshold; the nearest"),
        ("movie = {", "detector.threshold = -3\nmovie = {", "cameras.top.detector.threshold: "),
        ('enters = "centre"', 'enters = "center"', "Did you mean 'centre'"),
        ('camera = "top"', 'camera = "tpo"', "Did you mean 'top'"),
        ("rate_hz = 30", "rate_hz = 9000", "trigger.rate_hz: should be less than or equal to 5000"),
        ("rate_hz = 30", "rate_hz = true", "should be a number"),
        ("rate_hz = 30", "rate_hz = nan", "trigger.rate_hz"),
        ("rate_hz = 30", "", "trigger.rate_hz is missing"),
        ("rate_hz = 30", "rate_hz = 29,97", "decimal point"),
        ("rate_hz = 30", "rate_hz = 30\nwidth_s = 0.04", "less than the period"),
        ('"synthetic"', "\u201csynthetic\u201d", "straight quotes"),
        ('"recordings"', '"C:\\Users\\lab"', "single quotes"),
        ("[cameras.top]", '[cameras."../top"]', "cannot be a name"),
        ("[zones.centre]", "[zones.côté]", "no accents"),
        ("max_on_s", 'safe_level = "low"\nmax_on_s', "safe_level should be true or false"),
        ("# exposure_s = 0.002", "exposure_s = 2", "longer than the time between pulses"),
        ("[trigger]\nrate_hz = 30", "", "cameras.top waits for pulses"),
        ('kind = "virtual"', 'kind = "none"', "needs a board"),
        ('kind = "virtual"', 'kind = "virtual"\nport = "COM3"', 'set kind = "real"'),
        ('format = "ufmf"', 'start = "on_rule"', "would never start"),
        ("format_version = 1", "format_version = 2\nlasers = 3", "Upgrade Tody"),
        ("format_version = 1", "x = " + "[" * 5000, "nested too deeply"),
        ("format_version = 1", "a." * 30_000 + "a = 1", "more than 32 parts"),
        ("format_version = 1", "x = { " + "'a' . " * 30_000 + "a = 1 }", "more than 32 parts"),
        ("rate_hz = 30", "rate_hz = " + "9" * 5000, "thousands of digits"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, typed, instead, message):
    assert typed in STARTER
    with pytest.raises(TodyError) as raised:
        parse_rig(STARTER.replace(typed, instead, 1), tmp_path)
    assert message in str(raised.value)
    assert str(raised.value).count("\n") <= 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_it_reads_the_same_however_it_was_saved(tmp_path, encoding):
    typed = STARTER.replace("[trigger]\nrate_hz", "[Trigger]\nRate_Hz").replace("ufmf", "UFMF")
    (tmp_path / "rig.toml").write_bytes(typed.replace("\n", "\r\n").encode(encoding))
    config = load_rig(tmp_path / "rig.toml")
    assert config.settings == parse_rig(STARTER, tmp_path).settings
    assert config.text == typed
    assert config.settings.recording.folder == tmp_path / "recordings"


def test_an_invalid_file_never_reaches_the_board(bench, tody):
    text = "[trigger]\nrate_hz = 30\n[outputs.laser]\nchannel = 0\nsafe_levle = true\n"
    (bench.folder / "rig.toml").write_text(bench.rig_text(text))
    assert "safe_level" in tody("run", "rig.toml", "--out", "rec", status=1).stderr
    bench.wait_for_pins()
    assert {edge.pin for edge in bench.edges if edge.value} == {"in1"}
    assert not (bench.folder / "rec").exists()


def test_the_manual_lists_todays_keys():
    assert (ROOT / "docs/rig-file.md").read_text() == reference(), "run `make docs`"


def test_cameras_expose_on_the_leading_edge_of_an_active_low_pulse(tmp_path):
    text = "trigger = { rate_hz = 30, active_high = false }\ncameras.direct = {}\n"
    config = parse_rig(text + "cameras.inverted.trigger_edge = 'rising'", tmp_path)
    assert [each.trigger_edge for each in config.settings.cameras.values()] == ["falling", "rising"]


def test_checking_a_file_finds_a_movie_or_a_back_end_that_is_not_there(tmp_path, tody):
    (tmp_path / "rig.toml").write_text(STARTER.replace('"synthetic"', '"movie"\npath = "a.fmf"'))
    assert "a.fmf does not exist" in tody("run", "rig.toml", "--check", status=1).stderr
    (tmp_path / "rig.toml").write_text(STARTER.replace('"synthetic"', '"basler"'))
    assert "pylon" in tody("run", "rig.toml", "--check", status=1).stderr


def test_checking_a_file_finds_that_the_library_of_an_outlet_is_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with pytest.raises(TodyError, match="needs pylsl"):
        check_needs_are_met(parse_rig(STARTER + "[outlets.lsl]", tmp_path))


def test_a_stray_byte_is_named_and_garbles_nothing(tmp_path):
    (tmp_path / "rig.toml").write_bytes(b"# one\n# \xb5\n" + STARTER.encode())
    with pytest.raises(TodyError, match="stray byte in line 2"):
        load_rig(tmp_path / "rig.toml")


def test_a_movie_may_wait_for_a_plugin(tmp_path):
    text = STARTER.replace('format = "ufmf"', 'start = "on_rule"')
    config = parse_rig(text + '[plugins.mine]\nfile = "mine.py"\n', tmp_path)
    assert config.settings.cameras["top"].movie.start == "on_rule"
