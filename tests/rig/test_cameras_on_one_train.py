import numpy as np
import pytest

from tests.rig import one_run
from tests.rig.bench import SMALL_CAMERA
from tests.waiting import wait_until
from tody import Recording, TodyError
from tody.analysis.checks.recording import check
from tody.rig.config import parse_rig
from tody.rig.rig import Rig
from tody.simulation.camera import CameraFaults, marked_pulse

TWO_CAMERAS = f"[trigger]\nrate_hz = 50\n[cameras.a]\n{SMALL_CAMERA}[cameras.b]\n{SMALL_CAMERA}"


def missing_pulses(folder, camera):
    """Also holds every frame that is called certain against the pulse drawn into it."""
    with Recording(folder) as recording:
        ledger = recording.ledger(camera)
        for pulse in ledger["pulse"][ledger["certain"] == 1].tolist():
            assert marked_pulse(recording.frame(pulse, camera)) == pulse
    assert ledger["certain"].sum() > len(ledger) / 4
    return ledger["pulse"][ledger["recorded"] == 0].tolist()


def test_faults_are_named_and_a_second_recording_is_synchronised_afresh(bench):
    faults = CameraFaults(
        ignored={0, 7},
        lost={12},
        incomplete={20},
        stalls_s={25: 0.1},
        stale_frames=3,
        first_id=65520,
    )
    rig = bench.open(TWO_CAMERAS + "transfer_s = 0.03\n", faults={"a": faults})
    for count, name in enumerate(("first", "second"), start=1):
        assert one_run.record(rig, bench.folder / name, pulses=40) is None
        bench.wait_for_pins()
        assert len(bench.true_edges("trigger", 1)) == 40 * count
        assert missing_pulses(bench.folder / name, "a") == [0, 7, 12, 20]
        assert missing_pulses(bench.folder / name, "b") == []
    report = check(bench.folder / "second")
    assert (report.cameras["a"].recorded, report.cameras["a"].missing) == (36, 4)
    assert any("Camera a is missing 1 frame (20)" in each for each in report.warnings)
    assert any("Camera a" in each for each in bench.warnings)


def test_an_unplugged_camera_rejoins_on_the_right_pulse_while_the_other_goes_on(bench):
    bench.open(TWO_CAMERAS)
    with bench.recording():
        bench.wait_for_pulses(20)
        bench.cameras["a"].unplug()
        bench.wait_for_pulses(10)
        bench.cameras["a"].replug()
        wait_until(lambda: any("connected again" in each for each in bench.warnings))
        bench.wait_for_pulses(40)
    bench.wait_for_pins()
    assert check(bench.folder / "rec").pulses == len(bench.true_edges("trigger", 1))
    missing = missing_pulses(bench.folder / "rec", "a")
    assert len(missing) >= 9
    assert missing == list(range(missing[0], missing[-1] + 1))
    assert missing_pulses(bench.folder / "rec", "b") == []


@pytest.mark.parametrize(
    ("more", "advice"),
    [
        ("exposure_s = 0.02", "Shorten exposure_s"),
        ("pixel_format = 'MONO16'\nmovie.format = 'ufmf'", "UFMF"),
        ("[analog]\nchannels = [0, 1, 2]\nrate_hz = 9000", "analog: "),
    ],
)
def test_what_cannot_work_makes_no_pulse_and_leaves_no_folder(bench, more, advice):
    rig = bench.open(TWO_CAMERAS + more)
    with pytest.raises(TodyError, match=advice):
        one_run.record(rig, bench.folder / "rec", pulses=5)
    bench.wait_for_pins()
    assert not bench.true_edges("trigger")
    assert not (bench.folder / "rec").exists()


@pytest.mark.parametrize("board", ["none", "virtual"])
def test_a_free_running_camera_works_with_and_without_a_board(tmp_path, board):
    text = f"""
    board.kind = "{board}"
    board.heartbeat_timeout_s = 30
    objects.mouse = {{}}
    zones.all.rectangle = {{ x = [-1, 161], y = [-1, 121] }}
    [cameras.web]
    trigger = "free"
    frame_rate_hz = 40
    {SMALL_CAMERA}"""
    with Rig(parse_rig(text, tmp_path)) as rig:
        assert one_run.record(rig, tmp_path / "rec", duration_s=1) is None
    report = check(tmp_path / "rec")
    assert (report.errors, report.pulses) == ([], 0)
    with Recording(tmp_path / "rec") as recording:
        track, (entry,) = recording.track(), recording.table("zone_events")
    assert entry["bound_ns"] == track["bound_ns"][track["pulse"] == entry["pulse"]]
    assert len(track) == report.cameras["web"].recorded > 10
    assert (np.diff(track["time_s"]) > 0).all()
    assert (track["bound_ns"] > 0).all()


def test_a_camera_with_no_wire_follows_the_schedule_of_a_board_on_a_port(bench):
    with Rig(parse_rig(bench.rig_text(TWO_CAMERAS), bench.folder)) as bench.rig, bench.recording():
        bench.wait_for_pulses(20)
    bench.wait_for_pins()
    report = check(bench.folder / "rec")
    assert report.errors == []
    assert report.cameras["a"].recorded == len(bench.true_edges("trigger", 1))


def test_a_camera_that_goes_dark_is_named_once(bench):
    bench.open(f"trigger.rate_hz = 50\nobjects.mouse = {{}}\n[cameras.top]\n{SMALL_CAMERA}")
    scene = bench.cameras["top"].scene
    with bench.recording():
        bench.wait_for_pulses(10)
        render = scene.render
        scene.render = lambda time_s: render(time_s) // 50
        bench.wait_for_pulses(30)
    assert sum("too dark" in each for each in bench.warnings) == 1
