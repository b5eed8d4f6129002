"""Old, uncertain and missing frames, several cameras, and that nothing is ever left on."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.control.loop import IN, LOST, OUT, Loop, Pin, state
from tody.control import CameraView, MakeSafe, SetDacs, SetLevel
from tody.errors import TodyError

HOLD = '[rules.r]\nwhen.inside = "nest"\nthen.hold = "led"\n'
ON = SetLevel("led", 0, True, "rule r")
BAD_FRAMES = [({"age_s": 0.11}, "too old"), ({"certain": False}, "uncertain frame")]
TWO_CAMERAS = {"mouse": "top", "rat": "side"}


def off(reason):
    return SetLevel("led", 0, False, f"rule r: {reason}")


def pulse_when(when):
    return Loop(f'[rules.r]\nwhen = {{ {when} }}\nthen = {{ pulse = "led", width_s = 0.001 }}')


@pytest.mark.parametrize(("bad", "reason"), BAD_FRAMES)
def test_a_bad_frame_switches_nothing_on_and_releases(bad, reason):
    loop = Loop(HOLD)
    assert loop.frame(IN, **bad) + loop.frame(IN, **bad) == []
    assert loop.suppressed == {("rule r", reason): 1}
    assert loop.frame(IN) == [ON]
    assert loop.frame(IN, **bad) == [off(reason)]


@pytest.mark.parametrize(("bad", "reason"), BAD_FRAMES)
def test_an_entry_in_a_bad_frame_is_recorded_but_never_acted_on(bad, reason):
    loop = pulse_when('enters = "nest"')
    decisions = loop.see(state("mouse", IN), **bad)
    assert (len(decisions.zone_events), decisions.suppressed[0].reason) == (1, reason)
    assert decisions.commands + loop.frame(IN) == []


def test_a_lasting_condition_acts_on_the_next_good_frame_only_once():
    loop = pulse_when('inside = "nest"')
    acted = [bool(loop.frame(IN, age_s=age_s)) for age_s in (0.2, 0.01, 0.2, 0.01)]
    assert acted == [False, True, False, False]


def test_a_silent_camera_releases_levels_and_dacs():
    loop = Loop(HOLD + '[dacs.x]\nchannel = 1\nsignal = "x"')
    loop.frame(IN)
    assert loop.idle(0.11) == []
    assert loop.idle(0.02) == [off("no frames"), SetDacs({1: 0}, "signals: no frames")]
    assert loop.idle(1) == []
    assert loop.frame(IN)[0] == ON


def test_a_slow_camera_is_not_silent_between_its_frames():
    loop = Loop(HOLD, view=CameraView(640, 480, 2.0))
    loop.frame(IN)
    assert (loop.idle(2.05), loop.idle(0.1)) == ([], [off("no frames")])


def test_a_gap_in_the_frames_breaks_a_dwell():
    loop = pulse_when('inside = "nest", dwell_s = 1')
    loop.frame(IN)
    assert loop.see(state("mouse", IN), step_s=5).commands == []
    assert loop.acting_frames([IN] * 60) == [49]


def test_a_frame_from_before_a_dwell_ended_does_not_break_its_hold():
    loop = Loop('rules.r = { when = { input_on = "lever", dwell_s = 1 }, then.hold = "led" }')
    loop.input(True)
    assert loop.idle(1.005) == [ON]
    assert loop.see(state("mouse", IN), step_s=-0.01, age_s=0.011).commands == []


def test_an_edge_that_comes_late_does_not_shorten_a_dwell():
    loop = pulse_when('inside = "nest", input_on = "lever", dwell_s = 1')
    loop.frame(IN)
    loop.input(True, age_s=0.9)
    assert loop.acting_frames([IN] * 60) == [49]


def test_a_hold_that_an_old_frame_ends_rests_for_its_whole_refractory_time():
    loop = Loop(HOLD + "refractory_s = 1")
    loop.frame(IN)
    assert loop.frame(IN, age_s=2) == [off("too old")]
    loop.time_s += 2
    assert loop.acting_frames([IN] * 60) == [49]


def test_a_fault_cancels_a_delayed_level_that_has_not_begun():
    loop = Loop(HOLD + "then.delay_s = 5")
    loop.frame(IN)
    assert loop.idle(1) == [MakeSafe("led", 0, "rule r: no frames")]


def test_a_condition_across_cameras_ends_when_either_falls_silent():
    loop = Loop(
        """[rules.r]
        when = [{ object = "mouse", inside = "nest" }, { object = "rat", speed_below = 1 }]
        then.hold = "led" """,
        TWO_CAMERAS,
    )
    assert loop.frame(IN) == []
    assert loop.see(state("rat", 5, speed=0), camera="side", step_s=0).commands == [ON]
    assert [each for _ in range(20) for each in loop.frame(IN)] == [off("no frames")]


def test_an_entry_is_not_replayed_by_another_camera():
    loop = Loop(
        """[rules.r]
        when = [{ object = "mouse", enters = "nest" }, { object = "rat", speed_below = 1 }]
        then = { pulse = "led", width_s = 0.001 }""",
        TWO_CAMERAS,
    )
    rat = state("rat", 5, speed=0)
    loop.see(rat, camera="side")
    assert len(loop.frame(IN)) == 1
    assert loop.see(rat, camera="side").commands == []


def test_after_release_all_the_next_frame_takes_hold_again():
    loop = Loop(HOLD)
    loop.frame(IN)
    assert loop.controller.release_all("stop").commands == [MakeSafe("led", 0, "stop")]
    assert loop.frame(IN) == [ON]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("circle = [0.5, 0.5, 0.2]", 'units = "fraction"'),
        ('rectangle = [100, 100, 200, 200], units = "fraction"', "outside the image"),
        ("circle = [700, 240, 59]", "outside the image"),
    ],
)
def test_a_zone_that_cannot_be_entered_is_refused(keys, message):
    Loop("zones.at_the_edge.circle = [700, 240, 61]")
    with pytest.raises(TodyError, match=message):
        Loop(f"zones.z = {{ {keys} }}")


def test_an_off_never_overtakes_its_delayed_on():
    loop = Loop(HOLD + 'when.input_on = "lever"\nthen.delay_s = 0.05')
    loop.frame(IN)
    (on,) = loop.controller.on_input("lever", True, loop.time_s + 0.03).commands
    (release,) = loop.frame(OUT)
    assert on.level and not release.level
    assert 0.02 + release.delay_s > 0.03 + on.delay_s


steps = st.tuples(
    st.sampled_from(["top", "side", "lever", "idle"]),
    st.sampled_from([IN, IN, OUT, LOST]),
    st.sampled_from([0.001, 0.001, 0.04, 0.09, 0.3]),
    st.sampled_from([True, True, True, False]),
    st.sampled_from([0.001, 0.02, 0.2]),
)


@settings(max_examples=300)
@given(
    st.sampled_from(["", ", delay_s = 0.05", ", delay_s = 3", ", width_s = 0.1, rate_hz = 2"]),
    st.lists(steps, min_size=5, max_size=40),
)
def test_in_any_order_of_events_nothing_is_left_on_or_started_by_a_bad_frame(how, events):
    loop = Loop(
        f"""zones.far = {{ camera = "side", rectangle = [100, 0, 200, 480] }}
        [rules.both]
        when = [{{ object = "mouse", inside = "nest" }}, {{ object = "rat", inside = "far" }}]
        then = {{ hold = "led"{how} }}
        [rules.lever]
        when = {{ object = "rat", outside = "far", input_on = "lever" }}
        then = {{ hold = "led"{how} }}
        [rules.blip]
        when = {{ object = "mouse", leaves = "nest" }}
        then = {{ pulse = "led", width_s = 0.01, delay_s = 0.03 }}""",
        TWO_CAMERAS,
    )
    controller, pin, now_s = loop.controller, Pin(), 0.0
    for source, x_px, age_s, certain, wait_s in events:
        now_s += wait_s
        if source == "idle":
            age_s, certain, decisions = 0, False, controller.on_idle(now_s)
        elif source == "lever":
            certain, decisions = True, controller.on_input(source, x_px == IN, now_s - age_s, age_s)
        else:
            states = {name: state(name, x_px) for name in TWO_CAMERAS}
            decisions = controller.on_frame(source, states, now_s - age_s, age_s, certain)
        if age_s > 0.1 or not certain:
            assert all(isinstance(c, MakeSafe) or c[2] is False for c in decisions.commands)
        pin.obey(decisions.commands, now_s - age_s, now_s)
    pin.obey(controller.on_idle(now_s + 0.2).commands, now_s + 0.2, now_s + 0.2)
    assert not pin.ends_on()
