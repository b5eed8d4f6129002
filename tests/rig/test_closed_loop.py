"""What the loop does about an "off" that fails, judged by the simulated board's pins."""

from pathlib import Path

import pytest

from tests.firmware.stepped import SteppedBoard
from tody import At, Device
from tody.control import Controller, Decisions, MakeSafe, SetDacs, SetLevel
from tody.device import ActionFailed, DacChange, OutputEdge
from tody.recording.recorder import NullRecorder
from tody.rig.action_log import Origin
from tody.rig.closed_loop import ClosedLoop
from tody.rig.config import parse_rig
from tody.rig.sighting import RunContext
from tody.rig.timebase import Timebase

RIG = """
inputs.door.channel = 0
outputs.laser.channel = 0
dacs.power.channel = 0
"""


class Loop:
    def __init__(self):
        settings, self.board = parse_rig(RIG, Path()).settings, SteppedBoard()
        self.device = device = Device(self.board, heartbeat_timeout_s=60)
        context = RunContext(Timebase(device.clock, device.info.tick_hz), NullRecorder(), print)
        controller = Controller(settings, {}, {}, dac_max=device.info.dac_max)
        self.loop = ClosedLoop(settings, controller, device, print, context)
        device.arm()
        self.loop.resume()

    def send(self, *commands):
        self.loop.apply(Decisions(list(commands), [], []), Origin(self.device.now_ticks()))

    def settled(self, pin):
        for _ in range(2):
            for event in self.device.events(0.1):
                if isinstance(event, ActionFailed | DacChange | OutputEdge):
                    self.loop.actions.answered(event)
            self.loop.actions.settle(self.loop.actions.count_answers(), self.device.now_ticks())
        return [edge.value for edge in self.board.edges if edge.pin == pin][-1]

    def fill_the_boards_queue(self):
        waiting = self.device.info.waiting_actions
        for _ in range(waiting):
            self.device.set_output(
                1, False, when=At(self.device.now_ticks() + 30 * self.device.info.tick_hz)
            )


@pytest.fixture
def loop():
    made = Loop()
    yield made
    made.device.close()


def test_a_refused_off_makes_the_output_safe(loop):
    loop.send(SetLevel("laser", 0, True, "rule"))
    assert loop.settled("out0") == 1
    loop.fill_the_boards_queue()
    loop.send(SetLevel("laser", 0, False, "rule", 20))
    assert loop.settled("out0") == 0


@pytest.mark.parametrize(("later", "value"), [([], 0), ([SetDacs({0: 900}, "rule")], 900)])
def test_a_refused_return_of_a_dac_makes_it_safe_unless_it_is_wanted_again(loop, later, value):
    loop.send(SetDacs({0: 3000}, "rule"))
    assert loop.settled("dac0") == 3000
    loop.fill_the_boards_queue()
    loop.send(SetDacs({0: 0}, "rule", 20), *later)
    assert loop.settled("dac0") == value


def test_an_off_that_was_withdrawn_does_not_cancel_the_next_hold(loop):
    off = SetLevel("laser", 0, False, "rule", 20)
    loop.send(off, MakeSafe("laser", 0, "a late frame"), SetLevel("laser", 0, True, "rule"))
    assert loop.settled("out0") == 1
