"""One recording, held against the board's true pins and the scene's true animal."""

from math import cos, sin, tau

import h5py
import numpy as np
import pytest

from tests.rig import one_run
from tests.rig.bench import Bench
from tody import Recording
from tody.analysis.checks.recording import check
from tody.formats.movies.files import open_movie
from tody.simulation.board import Wave
from tody.simulation.camera import marked_pulse
from tody.simulation.scene import Animal, Scene

RATE_HZ, PULSES = 29.97, 90
RIG = f"""
[trigger]
rate_hz = {RATE_HZ}
[analog]
channels = [2, 0]
rate_hz = 500
[sync]
interval_s = 0.5
[cameras.top]
crop_px = 24
detector.mask.ignore = [{{ rectangle = [0, 0, 8, 2] }}]
[objects.mouse]
[zones.right]
rectangle = {{ x = [80, 160], y = [0, 120] }}
[outputs.led]
channel = 0
[outputs.laser]
channel = 1
[rules.flash]
when = {{ enters = "right" }}
then = {{ pulse = "led", width_s = 0.01 }}
[rules.timed]
when = {{ leaves = "right" }}
then = {{ pulse = "laser", width_s = 0.01, delay_s = 0.7 }}
[dacs.x]
channel = 0
signal = "x"
[dacs.y]
channel = 1
signal = "y"
"""


def circling(time_s):
    turn = tau * time_s / 1.57 + 3.0
    return 80 + 45 * cos(turn), 60 + 35 * sin(turn)


TRUE_PX = np.array([circling(pulse / RATE_HZ) for pulse in range(PULSES)])


# The virtual board has been on for a week, and a 32-bit count of its ticks soon wraps once more.
BOARDS = {"virtual": {"start_ticks": 282 * 2**32 - 2**23}, "uno": {}}


@pytest.fixture(scope="module", params=BOARDS)
def run(request, tmp_path_factory):
    board = request.param
    bench = Bench(tmp_path_factory.mktemp("rig"), board, rate_error_ppm=4000, **BOARDS[board])
    try:
        bench.board.set_analog(0, Wave(mean=300, amplitude=0, frequency_hz=1))
        bench.board.set_analog(2, Wave(mean=700, amplitude=0, frequency_hz=1))
        rig = bench.open(RIG, scene=Scene(160, 120, [Animal(circling, 16, 7)]))
        bench.edges.clear()
        assert one_run.record(rig, bench.folder / "rec", pulses=PULSES) is None
        bench.wait_for_pins()
    finally:
        bench.close()
    with Recording(bench.folder / "rec") as recording:
        yield bench, recording


def test_it_checks_clean(run):
    bench, recording = run
    report = check(recording.folder)
    assert report.errors == []
    assert (report.pulses, report.cameras["top"].recorded) == (PULSES, PULSES)
    assert bench.true_edges("sync")
    looks_real = recording.description["board"]["board"] == "uno"
    assert any("drawn animal" in each for each in bench.warnings) == looks_real


def test_each_pulse_has_its_true_time_on_both_clocks(run):
    bench, recording = run
    pulses, true = recording.table("pulses"), bench.true_edges("trigger", 1)
    assert pulses["device_ticks"].tolist() == [edge.device_ticks for edge in true]
    assert (abs(pulses["host_ns"] - [edge.host_ns for edge in true]) <= pulses["bound_ns"]).all()
    assert pulses["bound_ns"].max() < 0.5e9 / RATE_HZ
    assert pulses["time_s"] == pytest.approx(np.arange(PULSES) / RATE_HZ, abs=1e-6)


def test_each_stored_frame_is_the_one_that_its_pulse_exposed(run):
    _, recording = run
    assert [marked_pulse(recording.frame(pulse)) for pulse in range(PULSES)] == list(range(PULSES))
    with open_movie(recording.movie_path()) as movie:
        times_s = [frame.time_s for frame in movie]
    assert times_s == pytest.approx(
        recording.unix_s(recording.table("pulses")["host_ns"]), abs=0.02
    )


def test_the_track_is_the_animals(run):
    _, recording = run
    track = recording.track()
    assert np.hypot(track["x_px"] - TRUE_PX[:, 0], track["y_px"] - TRUE_PX[:, 1]).max() < 0.5
    crops = recording.table("cameras/top/crops")
    for crop in crops[::10]:
        x0, y0 = crop["x0_px"], crop["y0_px"]
        whole = recording.frame(int(crop["pulse"]))
        assert np.array_equal(crop["image"], whole[y0 : y0 + 24, x0 : x0 + 24])
    assert len(crops) == PULSES


def test_entering_the_zone_makes_an_edge_that_is_recorded_with_its_cause(run):
    bench, recording = run
    entries = np.flatnonzero(np.diff((TRUE_PX[:, 0] > 80).astype(int)) == 1) + 1
    actions = recording.table("actions")
    flashes = actions[actions["output"] == "led"]
    assert flashes["pulse"].tolist() == entries.tolist()
    assert len(entries) == 2
    assert all("flash" in cause for cause in flashes["cause"])
    assert abs(flashes["edge_ticks"] - bench.true_ticks("out0", 1)).max() <= 4
    true_latency_ticks = bench.true_ticks("out0", 1) - bench.true_ticks("trigger", 1)[entries]
    tick_hz = recording.description["tick_hz"]
    assert flashes["latency_s"] == pytest.approx(true_latency_ticks / tick_hz, abs=3e-6)
    edges = recording.table("output_edges")
    assert abs(edges[edges["channel"] == 0]["device_ticks"] - bench.true_ticks("out0")).max() <= 4


def test_a_delay_counts_from_the_exposure_and_one_that_the_end_cuts_off_is_named(run):
    bench, recording = run
    actions = recording.table("actions")
    first, second = actions[actions["output"] == "laser"]
    (edge_ticks,) = bench.true_ticks("out1", 1)
    delay_ticks = edge_ticks - bench.true_ticks("trigger", 1)[first["pulse"]]
    assert delay_ticks / recording.description["tick_hz"] == pytest.approx(0.7, abs=10e-6)
    assert first["outcome"] == "done"
    assert "made safe" in second["outcome"]


def test_the_dacs_follow_the_animal_and_end_safe(run):
    bench, recording = run
    actions = recording.table("actions")
    moves = actions[(actions["kind"] == "dac") & (actions["outcome"] == "done")]
    assert len(moves) > PULSES // 2
    gain = 3839 / 160
    wanted = {"dac0": TRUE_PX[:, 0], "dac1": 120 - TRUE_PX[:, 1] + 20}
    for pin, position_px in wanted.items():
        values = np.array([edge.value for edge in bench.true_edges(pin)])
        held = values[np.searchsorted(bench.true_ticks(pin), moves["edge_ticks"] + 20) - 1]
        assert abs(held - (256 + gain * position_px[moves["pulse"]])).max() < 0.6 * gain
        assert values[-1] == 0


def test_analog_input_covers_the_run_in_plain_hdf5(run):
    _, recording = run
    with h5py.File(recording.folder / "data.h5") as file:
        analog = file["analog"][:]
    assert abs(analog["ch0"].astype(int) - 300).max() <= 1
    assert abs(analog["ch2"].astype(int) - 700).max() <= 1
    assert np.diff(analog["time_s"]) == pytest.approx(1 / 500)
    assert analog["time_s"][0] < 0
    assert analog["time_s"][-1] > (PULSES - 2) / RATE_HZ
