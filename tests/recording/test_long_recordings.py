import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

from tests.analysis.commands import run
from tests.recording.long_run import TICK_HZ, UNIX_MINUS_HOST_NS, LongRun, true_host_ns
from tody import Recording
from tody.analysis.checks.recording import check
from tody.analysis.recorded_experiment import RecordedExperiment
from tody.recording import data_reader, ledger, outline
from tody.recording import seal as sealing
from tody.recording.seal import seal

DAY_S = 86_400


def test_seven_days_keep_their_times(tmp_path):
    week = LongRun(
        7 * DAY_S,
        frame_rate_hz=Fraction(3, 23),
        scan_rate_hz=20_000,
        every_nth_scan=1_000_000,
        query_rate_hz=Fraction(1, 20),
        every_nth_stored=1000,
        record_s=600,
        wall_steps=((DAY_S, -3600), (5 * DAY_S, 7200)),
    )
    seal(week.record(tmp_path))
    report = check(tmp_path)
    assert report.errors == []
    assert (report.pulses, report.cameras["top"].missing) == (week.pulses, 7)
    assert any("wall clock moved by 3600.000 s" in warning for warning in report.warnings)

    with Recording(tmp_path) as recording:
        pulses, scans = recording.table("pulses"), recording.table("analog")
        assert pulses["pulse"][-1] > 2**16 and scans["scan"][-1] > 2**33
        numbers = np.arange(week.pulses)
        assert (pulses["device_ticks"] == week.ticks_of(numbers, week.frame_rate_hz)).all()
        assert pulses["time_s"] == pytest.approx(numbers * 23 / 3, rel=0, abs=1 / TICK_HZ)
        assert scans["time_s"] == pytest.approx(scans["scan"] / 20_000, rel=0, abs=1e-9)
        for name in ("pulses", "analog", "objects/animal", "actions", "output_edges"):
            rows = recording.table(name)
            true_ns = true_host_ns(rows["device_ticks"])
            assert (abs(rows["host_ns"] - true_ns) <= rows["bound_ns"]).all(), name
            assert rows["bound_ns"].max() < 5e6, name

        true_unix_s = (true_host_ns(pulses["device_ticks"]) + UNIX_MINUS_HOST_NS) / 1e9
        exported_s = RecordedExperiment(recording).unix_s(pulses["time_s"])
        for unix_s in (recording.unix_s(pulses["host_ns"]), exported_s):
            assert (abs(unix_s - true_unix_s) <= pulses["bound_ns"] / 1e9 + 1e-6).all()


def test_memory_does_not_follow_the_length(tmp_path, monkeypatch):
    """The pieces are made small, so that a short recording has many of them."""
    monkeypatch.setattr(data_reader, "_PIECE_BYTES", 1 << 16)
    monkeypatch.setattr(outline, "_QUERY_BATCH_BYTES", 1 << 10)
    monkeypatch.setattr(sealing, "_BATCH_BYTES", 1 << 15)
    for module in (sealing, ledger):
        monkeypatch.setattr(module, "WINDOW", 1000)

    def peaks(name, duration_s):
        slow = {"query_rate_hz": Fraction(1), "every_nth_stored": 100}
        folder = LongRun(duration_s, record_s=2, **slow).record(tmp_path / name)
        for command in (["recover"], ["info"], ["check"], ["convert", tmp_path / f"{name}.csv"]):
            tracemalloc.start()
            run(command[0], folder, *command[1:])
            peak_bytes = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield peak_bytes

    list(peaks("imports", 2))
    for usual, long in zip(peaks("usual", 24), peaks("long", 240), strict=True):
        # One table of the long one, such as its frames, takes over 1.7 MB.
        assert long < usual + 500_000
