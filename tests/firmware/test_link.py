"""The rules of the protocol, with bytes sent by hand, and under a bad link."""

import random

import pytest

from tests.firmware.noise import endure
from tests.firmware.rig import Rig
from tests.firmware.stepped import SteppedBoard
from tody.device import ActionFailed, OutputEdge
from tody.protocol import Decoder, encode
from tody.protocol import messages as wire
from tody.protocol.codec import frame
from tody.protocol.messages import Result


class Client:
    def __init__(self, kind):
        self.board = SteppedBoard(kind)
        self.board.run(0.02)
        self.decoder = Decoder()

    def ask(self, *frames):
        """The sequence number and result of each answer."""
        self.board.write(b"".join(frames))
        self.board.run(0.01)
        packets = self.decoder.feed(self.board.read(0))
        return [(number, m.result) for number, m in packets if isinstance(m, wire.Ack)]

    def levels(self):
        return [edge.value for edge in self.board.edges if edge.pin == "out0"]


@pytest.fixture
def client(kind):
    client = Client(kind)
    opening = encode(wire.OpenSession(7, 20_000_000), 253)
    assert client.ask(opening, encode(wire.Arm(), 254)) == [(253, Result.OK), (254, Result.OK)]
    return client


def level(sequence, value):
    return encode(wire.SetOutput(1, wire.Timing.NOW, 0, 0, 0, 0, value), sequence)


def pulse(sequence):
    return encode(wire.PulseOutput(1, wire.Timing.NOW, 0, 0, 0, 0, 2000, 0, 1), sequence)


def test_commands_need_a_session_except_safe(kind):
    answers = Client(kind).ask(encode(wire.Arm(), 0), encode(wire.Safe(), 9))
    assert answers == [(0, Result.NO_SESSION), (9, Result.OK)]


def test_a_repeated_command_acts_once(client):
    assert client.ask(pulse(255)) == client.ask(pulse(255)) == [(255, Result.OK)]
    assert client.ask(encode(wire.OpenSession(7, 20_000_000), 253)) == [(253, Result.OK)]
    assert client.ask(pulse(255), pulse(0)) == [(255, Result.OK), (0, Result.OK)]
    assert client.levels() == [1, 0, 1, 0]


def test_a_lost_on_does_not_overtake_a_later_off(client):
    assert client.ask(level(0, False)) == [(0, Result.OUT_OF_ORDER)]
    client.ask(level(255, True), level(0, False))
    client.ask(level(255, True))
    assert client.levels() == [1, 0]


def test_safe_passes_lost_commands_which_then_never_act(client):
    client.ask(level(255, True))
    assert client.ask(encode(wire.Safe(), 2)) == [(2, Result.OK)]
    late = client.ask(encode(wire.Arm(), 0), level(1, True))
    assert late == [(0, Result.OVERTAKEN), (1, Result.OVERTAKEN)]
    assert client.levels() == [1, 0]

    client.ask(encode(wire.Arm(), 3), level(4, True), encode(wire.Safe(), 2))
    assert client.levels() == [1, 0, 1]


def test_a_lost_safe_behind_a_second_one_does_not_rewind_the_sequence(client):
    client.ask(encode(wire.Safe(), 0), encode(wire.Arm(), 1), pulse(2))
    repeats = client.ask(encode(wire.Safe(), 255), encode(wire.Arm(), 1), pulse(2), pulse(3))
    assert repeats == [(number, Result.OK) for number in (255, 1, 2, 3)]
    assert client.levels() == [1, 0, 1, 0]


def test_unknown_and_misshapen_messages_are_refused_without_harm(client):
    answers = client.ask(
        frame(0x7F, 255, bytes(range(100))), frame(0x22, 0, b"short"), frame(0x0F, 77, b"")
    )
    assert answers == [
        (255, Result.UNKNOWN_MESSAGE),
        (0, Result.BAD_LENGTH),
        (77, Result.UNKNOWN_MESSAGE),
    ]
    assert client.ask(encode(wire.ConfigureOutput(4, False, 0), 1)) == [(1, Result.BAD_CHANNEL)]
    assert client.ask(level(2, True)) == [(2, Result.OK)]
    assert client.levels() == [1]


def test_the_board_recovers_at_the_next_frame_after_any_damage(client):
    chance = random.Random(1)
    on = level(0, True)
    damages = [on[:cut] for cut in (2, 9, len(on) - 2)]
    damages += [on[:9] + on[10:], on[:9] + b"\x55" + on[9:], on[:9] + b"\0" + on[9:]]
    damages += [chance.randbytes(length) for length in (1, 40, 300)] + [b"\xff" * 600]
    for sequence, damage in enumerate(damages, start=255):
        assert client.ask(damage, level(sequence, False)) == [(sequence % 256, Result.OK)]
    assert client.levels() == []


def test_a_command_held_up_on_the_way_does_not_act_unless_it_is_an_off(kind):
    rig = Rig(kind, heartbeat_timeout_s=5)
    rig.device.arm()
    rig.device.set_output(1, True)
    rig.model.byte_error_rate = 1
    stale = rig.device.set_output(0, True, wait=False)
    rig.device.set_output(1, False, wait=False)
    rig.device.sleep(0.55)
    rig.model.byte_error_rate = 0
    rig.device.sleep(0.3)

    assert (rig.levels("out0"), rig.levels("out1")) == ([], [1, 0])
    assert [(f.action_id, "too late" in f.reason) for f in rig.reported(ActionFailed)] == [
        (stale, True)
    ]


def test_with_bytes_spoiled_commands_act_once_times_are_true_and_losses_add_up(kind):
    counts = endure(kind, 0.001, 1000) if kind == "virtual" else endure(kind, 0.005, 50)
    troubles = ("retries", "corrupt_frames", "board_corrupt_frames", "lost_events", "lost_scans")
    assert all(counts[name] > 0 for name in troubles)


def test_the_loss_of_the_last_events_is_counted_too(armed):
    armed.device.pulse(0, 0.01, count=3, period_s=0.02)
    armed.device.sleep(0.005)
    armed.model.byte_error_rate = 1
    armed.device.sleep(0.06)
    armed.model.byte_error_rate = 0
    armed.device.sleep(0.11)
    assert (len(armed.reported(OutputEdge)), armed.lost("outputs")) == (1, 5)


def test_true_edges_lie_within_the_clock_s_bound(kind):
    rig = Rig(kind, rate_error_ppm=5000, drift_ppm=200, bridge_timer_s=0.004)
    rig.device.start_analog([0], 10_000)
    rig.device.start_trigger(50)
    rig.device.sleep(0.5)

    for edge in rig.edges("trigger"):
        estimate = rig.device.clock.to_host(edge.device_ticks)
        assert abs(estimate.host_ns - edge.host_ns) <= estimate.bound_ns < 3_000_000
    assert rig.device.clock.rejected == 0
