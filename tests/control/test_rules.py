"""Each condition and action, on paths whose outcome is plain from the rule's text."""

from math import nan

import pytest

from tests.control.loop import IN, LOST, OUT, Loop, state
from tody.control import Pulse, SetLevel, StartRecording, Suppressed, ZoneEvent

PULSE = 'then = { pulse = "led", width_s = 0.001 }'
HOLD = 'then = { hold = "led" }'
PAIR = {"mouse": "top", "rat": "top"}


def rule(when, then=HOLD, more="", objects=None):
    return Loop(f"[rules.r]\nwhen = {when}\n{then}\n{more}", objects)


def held(commands_by_frame):
    """The output's level after each frame, as text."""
    trace, on = "", False
    for commands in commands_by_frame:
        for command in commands:
            assert command.level != on
            on = command.level
        trace += "#" if on else "."
    return trace


@pytest.mark.parametrize(("key", "expected"), [("inside", ".##.#..."), ("outside", "#....#.#")])
def test_a_lost_animal_is_neither_inside_nor_outside(key, expected):
    loop = rule(f'{{ {key} = "nest" }}')
    assert held(map(loop.frame, [OUT, IN, IN, LOST, IN, OUT, LOST, OUT])) == expected


@pytest.mark.parametrize(
    ("key", "frames"), [("enters", [1, 8]), ("inside", [1, 8]), ("leaves", [6])]
)
def test_losing_the_animal_earns_no_second_pulse(key, frames):
    loop = rule(f'{{ {key} = "nest" }}', PULSE)
    assert loop.acting_frames([OUT, IN, IN, LOST, IN, LOST, OUT, OUT, IN]) == frames


def test_zone_events_need_no_rule():
    loop = Loop("")
    found = [loop.see(state("mouse", x)).zone_events for x in (OUT, IN, OUT)]
    assert found == [[], [ZoneEvent("nest", "mouse", True)], [ZoneEvent("nest", "mouse", False)]]


def test_dwell_needs_an_unbroken_stay_and_rewards_it_once():
    loop = rule('{ inside = "nest", dwell_s = 0.06 }', PULSE)
    path = [IN] * 3 + [LOST] + [IN] * 5 + [LOST] + [IN] * 5 + [OUT] + [IN] * 4
    assert loop.acting_frames(path) == [7, 19]


@pytest.mark.parametrize(
    ("when", "speeds", "expected"),
    [
        ("speed_above = 10", [9, 11, 9, 11, nan], ".#.#."),
        ("speed_above = 10, speed_hysteresis = 2", [9, 11, 9, 7, 9], ".##.."),
        ("speed_below = 10, speed_hysteresis = 2", [11, 9, 11, 13, 11, nan], ".##..."),
        ("speed_above = 0, speed_below = 10", [0, 5, 15], ".#."),
    ],
)
def test_speed(when, speeds, expected):
    loop = rule(f"{{ {when} }}")
    assert held(loop.frame(IN, speed=speed) for speed in speeds) == expected


@pytest.mark.parametrize("limits", ["[150, -150]", "[150, 210]", "[-210, -150]"])
def test_heading_wraps(limits):
    loop = rule(f"{{ heading_deg = {limits}, heading_hysteresis_deg = 10 }}")
    headings = [0, 145, 155, -179, -145, -135, -145, 180, nan]
    assert held(loop.frame(IN, heading_deg=each) for each in headings) == "..###..#."


def test_distance_is_in_object_units_and_needs_both_animals():
    when = '{ object = "mouse", distance_to = "rat", distance_below = 5, distance_hysteresis = 2 }'
    loop = rule(when, objects=PAIR)
    mouse = state("mouse", 0, 0)
    rats = [state("rat", 500)._replace(x=0.6 * d, y=0.8 * d) for d in (6, 4, 6, 8, 4)]
    rats.append(state("rat", LOST))
    assert held(loop.see(mouse, rat).commands for rat in rats) == ".##.#."


def test_a_list_of_objects_means_any_and_a_list_of_tables_means_all():
    paths = [(OUT, OUT), (IN, OUT), (IN, IN), (LOST, IN), (LOST, OUT)]
    for when, expected in [
        ('{ object = ["mouse", "rat"], inside = "nest" }', ".###."),
        ('[{ object = "mouse", inside = "nest" }, { object = "rat", inside = "nest" }]', "..#.."),
    ]:
        loop = rule(when, objects=PAIR)
        frames = (loop.see(state("mouse", a), state("rat", b)).commands for a, b in paths)
        assert held(frames) == expected


def test_an_absent_animal_does_not_block_the_others():
    loop = rule('{ object = ["mouse", "rat"], inside = "nest" }', PULSE, objects=PAIR)
    assert loop.acting_frames([IN, OUT, IN]) == [0, 2]


def test_entering_fast_counts_only_at_the_entry():
    loop = rule('{ enters = "nest", speed_above = 10 }', PULSE)
    path = [(IN, 5), (IN, 20), (OUT, 20), (IN, 20)]
    assert [bool(loop.frame(x, speed=speed)) for x, speed in path] == [False, False, False, True]


def test_an_input_holds_without_any_frame_and_honours_its_active_level():
    text = f'[rules.r]\nwhen = {{ input_on = "lever" }}\n{HOLD}'
    tables = "outputs.led.channel = 0\ninputs.lever = { channel = 0, active_level = false }\n"
    loop = Loop(text, tables=tables)
    steps = [loop.input(True), loop.input(False), loop.idle(9), loop.frame(IN, age_s=5)]
    assert held([*steps, loop.input(True)]) == ".###."


def test_an_unread_input_is_not_off():
    loop = rule('{ input_off = "lever" }')
    assert held([loop.frame(IN), loop.input(False, initial=True)]) == ".#"


def test_a_press_counts_only_as_it_happens_and_inside_the_zone():
    loop = rule('{ input_turns_on = "lever", inside = "nest" }', PULSE)
    loop.frame(IN)
    assert not loop.input(True, initial=True) + loop.frame(OUT)
    assert not loop.input(False) + loop.input(True) + loop.frame(IN) + loop.input(False)
    assert not loop.input(True, age_s=0.5) + loop.input(False)
    assert loop.input(True)


def test_an_input_dwells_between_edges():
    loop = rule('{ input_on = "lever", dwell_s = 1 }')
    assert held([loop.input(True), loop.idle(0.9), loop.idle(0.2), loop.input(False)]) == "..#."


def test_refractory_time_drops_pulses_and_names_them():
    loop = rule('{ inside = "nest" }', PULSE, "refractory_s = 0.08")
    assert loop.acting_frames([IN, OUT, IN, OUT, IN, OUT, IN, IN, IN, IN]) == [0, 4]
    assert loop.suppressed == {("rule r", "refractory"): 2}


def test_refractory_time_postpones_a_hold():
    loop = rule('{ inside = "nest" }', HOLD, "refractory_s = 0.06")
    assert held(map(loop.frame, [IN, IN, OUT, IN, IN, IN, IN])) == "##...##"
    assert loop.suppressed == {("rule r", "refractory"): 1}


def test_repeat():
    loop = rule('{ inside = "nest" }', PULSE, "refractory_s = 0.06\nrepeat = true")
    assert loop.acting_frames([IN] * 8 + [LOST] * 5) == [0, 3, 6]


def test_several_actions_of_one_rule():
    then = """then = [
        { pulse = "valve", width_s = 0.01, count = 5, rate_hz = 20, delay_s = 0.03 },
        { hold = "shutter" },
        { start_recording = true },
    ]"""
    loop = rule('{ inside = "nest" }', then)
    assert loop.frame(IN) == [
        Pulse("valve", 1, 0.01, 5, 0.05, "rule r", 0.03),
        SetLevel("shutter", 2, False, "rule r"),
        StartRecording("rule r"),
    ]
    assert loop.frame(LOST) == [SetLevel("shutter", 2, True, "rule r: lost")]


def test_a_held_train_runs_until_the_rule_ends():
    loop = rule('{ inside = "nest" }', 'then = { hold = "led", width_s = 0.005, rate_hz = 20 }')
    assert loop.frame(IN) == [Pulse("led", 0, 0.005, None, 0.05, "rule r")]
    assert loop.frame(IN) == []
    assert loop.frame(OUT) == [SetLevel("led", 0, False, "rule r: ended")]


def test_a_delayed_hold_keeps_its_length():
    loop = rule('{ inside = "nest" }', 'then = { hold = "led", delay_s = 0.05 }')
    assert loop.frame(IN) + loop.frame(OUT) == [
        SetLevel("led", 0, True, "rule r", 0.05),
        SetLevel("led", 0, False, "rule r: ended", 0.05),
    ]


def test_an_output_is_on_while_any_rule_holds_it():
    loop = rule('{ inside = "nest" }', HOLD, f"[rules.fast]\nwhen.speed_above = 10\n{HOLD}")
    path = [(IN, 0), (IN, 20), (OUT, 20), (IN, 0), (OUT, 20), (OUT, 0)]
    assert held(loop.frame(x, speed=speed) for x, speed in path) == "#####."


def test_a_pulse_never_cuts_into_a_hold_or_a_train():
    train = 'then = { pulse = "led", width_s = 0.01, count = 3, rate_hz = 50 }'
    loop = rule('{ enters = "nest" }', train, f"[rules.fast]\nwhen.speed_above = 10\n{HOLD}")
    assert [type(each) for each in loop.frame(IN)] == [Pulse]
    loop.frame(OUT)
    assert loop.see(state("mouse", IN, speed=20)).suppressed == [
        Suppressed("rule r", "led", "output busy"),
        Suppressed("rule fast", "led", "output busy"),
    ]
    assert loop.frame(OUT, speed=20) == [SetLevel("led", 0, True, "rule fast")]
    assert loop.frame(IN, speed=20) == []
