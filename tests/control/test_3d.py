"""Zones, conditions and signals of 3D objects."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.control.loop import VIEW, settings_from
from tody.control import Controller, Pulse, SetDacs, SetLevel, ZoneEvent
from tody.control.settings import ZoneSettings
from tody.control.zones import Zone3D
from tody.errors import TodyError
from tody.settings import SPACE
from tody.tracking.space.objects import ObjectState3D

OBJECTS = {"fly": SPACE, "mate": SPACE, "mouse": "top"}
BALL = "zones.ball = { sphere = [0, 0, 0.2, 0.1], hysteresis_m = 0.02 }\noutputs.led.channel = 0\n"


class Flight:
    def __init__(self, text, objects=OBJECTS):
        self.controller = Controller(settings_from(text), objects, {"top": VIEW, "side": VIEW})
        self.time_s = 0.0

    def see(self, **positions):
        self.time_s += 0.01
        states = {name: ObjectState3D(name, True, 0, *at) for name, at in positions.items()}
        return self.controller.on_frame(SPACE, states, self.time_s, 0.002, True)


@pytest.mark.parametrize(
    ("shape", "volume"),
    [
        ({"box": {"x": [0.5, -0.5], "y": [0, 0.8], "z": [-1, 0.5]}}, 1.2),
        ({"sphere": [0.1, 0, -0.2, 0.7]}, 4 / 3 * np.pi * 0.7**3),
        ({"cylinder": {"x": 0, "y": 0.2, "z": [-0.5, 1], "radius": 0.6}}, np.pi * 0.36 * 1.5),
        ({"cylinder": {"x": [0, 1], "y": 0, "z": 0, "radius": 0.9}}, np.pi * 0.81),
        ({"shapes": [{"sphere": [x, x, 0, 0.5]} for x in (-0.5, 0.5)]}, np.pi / 3),
    ],
)
def test_solids_have_their_volume(shape, volume):
    zone = Zone3D(ZoneSettings.model_validate(shape))
    points = np.random.default_rng(0).uniform(-1, 1, (20_000, 3)).tolist()
    assert 8 * np.mean([zone.contains(each) for each in points]) == pytest.approx(volume, rel=0.05)


def test_height_alone_enters_and_leaves_a_zone_with_hysteresis():
    flight = Flight(
        BALL + 'rules.r = { when = { object = "fly", inside = "ball" }, then.hold = "led" }'
    )
    frames = [flight.see(fly=(0, 0, z)) for z in (0.31, 0.29, 0.31, 0.33, 0.31)]
    assert [[command.level for command in each.commands] for each in frames] == [
        [], [True], [], [False], []
    ]  # fmt: skip
    assert frames[1].zone_events == [ZoneEvent("ball", "fly", True)]


def test_a_hold_ends_when_3d_tracking_falls_silent():
    flight = Flight(
        BALL + 'rules.r = { when = { object = "fly", inside = "ball" }, then.hold = "led" }'
    )
    flight.see(fly=(0, 0, 0.2))
    assert flight.controller.on_idle(1.0).commands == [
        SetLevel("led", 0, False, "rule r: no frames")
    ]


def test_distance_counts_height():
    when = 'object = "fly", distance_to = "mate", distance_below = 0.05'
    flight = Flight(
        BALL + f'rules.r = {{ when = {{ {when} }}, then = {{ pulse = "led", width_s = 0.01 }} }}'
    )
    assert not flight.see(fly=(0, 0, 0), mate=(0.03, 0, 0.041)).commands
    assert [type(c) for c in flight.see(fly=(0, 0, 0), mate=(0.03, 0, 0.039)).commands] == [Pulse]


def test_z_goes_to_a_dac():
    flight = Flight('dacs.z = { channel = 1, object = "fly", signal = "z", range = [0.1, 0.3] }')
    assert flight.see(fly=(9, 9, 0.3)).commands == [SetDacs({1: 4095}, "signals")]
    assert flight.see(fly=(9, 9, 0.1)).commands == [SetDacs({1: 256}, "signals")]
    assert flight.see().commands == [SetDacs({1: 0}, "signals")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zones.a = { sphere = [0, 0, 0, 1], circle = [1, 1, 5] }", "mixes 2D and 3D"),
        ("zones.a = { sphere = [0, 0, 0, 1], hysteresis_px = 2 }", "takes no hysteresis_px"),
        ("zones.a = { circle = [9, 9, 5], hysteresis_m = 2 }", "use hysteresis_px"),
        ("zones.a.sphere = [0, 0, 150, 50]", "less than or equal to 100"),
        ("zones.a.cylinder = { x = 0, y = 0, z = 0, radius = 1 }", "two different ends"),
        ("zones.a.box = { x = [0, 1], y = [0, 1], z = [1, 1] }", "no volume"),
        ('dacs.a = { channel = 0, object = "fly", signal = "x" }', "range in metres"),
        ('dacs.a = { channel = 0, object = "fly", signal = "orientation" }', "no orientation"),
        ('dacs.a = { channel = 0, object = "mouse", signal = "z", range = [0, 1] }', "has no z"),
        (
            BALL + 'rules.r = { when = { object = "mouse", inside = "ball" }, then.hold = "led" }',
            "lies in 3D",
        ),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises((TodyError, ValidationError), match=message):
        Flight(text)


def test_a_3d_zone_needs_3d_objects():
    with pytest.raises(TodyError, match=r"\[tracking3d\]"):
        Flight(BALL, {"mouse": "top"})
