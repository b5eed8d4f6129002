"""The start of bench_week, and each counter taken across its wrap."""

from tests.firmware.rig import Rig, ticks
from tests.firmware.week import WRAP, LongRun
from tody.device import TriggerProgress, WentSafe

# Three seconds before a wrap.
EIGHTH_DAY_TICKS = 282 * WRAP - ticks(3)


def test_everything_runs_through_two_wraps_of_the_32_bit_time():
    run = LongRun(119.88, scans_per_s=10, sync_interval_s=10)
    run.live_until(2 * WRAP)
    counts = run.finish()
    assert (counts["visits"], counts["output edges"], counts["input edges told"]) == (6, 60, 12)
    assert counts["pulses"] > 119 * 2 * WRAP / ticks(1) and counts["outputs lost"] > 0


def test_counters_pass_their_32_bits_at_the_highest_rates_and_memory_stays_flat():
    run = LongRun(4999.7, scans_per_s=20_000, sync_interval_s=0.35, start_ticks=EIGHTH_DAY_TICKS)
    held = []
    for quarter in range(1, 10):
        run.wind_to(quarter * WRAP // 4)
        held.append(run.objects_held())
    counts = run.finish()
    assert counts["output edges told"] == 90 and counts["scans told"] > 100_000
    assert held[-1] < held[2] + 100


def test_the_8_bit_counts_of_trains_and_disarmings_wrap_unnoticed():
    rig = Rig()
    for _ in range(300):
        rig.device.arm()
        rig.device.start_trigger(1000, pulses=2)
        rig.device.sleep(0.015)
        rig.device.safe()
    assert len(rig.reported(WentSafe)) == 300
    assert len(rig.reported(TriggerProgress, pulses=2, running=False)) == 300
