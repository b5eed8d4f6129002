import pytest

from tests.cameras.week import Week, live_through

KINDS = {
    "clock": {"ids": "gige", "stamps": True, "latch": True},
    "timestamps": {"ids": "16 bits", "stamps": True},
    "ids": {"ids": "32 bits", "stamps": False},
    "nothing": {"ids": "none", "stamps": False},
    "free": {"ids": "gige", "stamps": True, "latch": True, "triggered": False},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pace", [{"rate_hz": 0.02}, {"rate_hz": 200, "stretch": 1500}], ids=str)
def test_wraps_and_drift_give_no_wrong_pulse_and_no_growth(kind, pace):
    week = Week(**pace, **KINDS[kind])
    tally = live_through(week)
    assert (tally.silently_wrong, tally.outside_bound) == (set(), 0)
    assert tally.frames > 11_900
    assert tally.pulses == week.pulses or kind == "free"
    assert tally.flagged <= (0 if week.stamps else 0.03 * tally.frames)
    assert tally.blocks_by_day[5] - tally.blocks_by_day[0] < 500
