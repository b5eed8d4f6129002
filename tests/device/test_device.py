"""The host's side: arguments, failures, threads and the real serial path."""

import math
import os
import queue
import subprocess
import sys
import threading
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from tests.firmware.rig import Rig
from tests.firmware.stepped import SteppedBoard
from tody.device import (
    ActionFailed,
    AfterFrame,
    At,
    DacChange,
    Device,
    DeviceError,
    InputEdge,
    LinkLost,
    Loss,
    OutputEdge,
)
from tody.device.event_queue import EventQueue
from tody.device.handshake import greet
from tody.protocol import Decoder, encode
from tody.protocol import messages as wire
from tody.simulation.board import SimulatedBoard

# For real time on a machine that may be overloaded.
PATIENT = {"heartbeat_timeout_s": 30, "action_lifetime_s": 30}


def take(source, kind):
    while not isinstance(item := source.get(timeout=60), kind):
        pass
    return item


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda d: d.set_output(4, True), "from 0 to 3, not 4"),
        (lambda d: d.set_output(0.5, True), "whole number"),
        (lambda d: d.set_output(0, "off"), "True or False, not 'off'"),
        (lambda d: d.configure_output(0, safe_level="low"), "True or False"),
        (lambda d: d.start_trigger(10, active_high="no"), "True or False"),
        (lambda d: d.pulse(0, 0.1, when=AfterFrame(2**32)), "pulse's number"),
        (lambda d: list(d.events(math.nan)), "not nan"),
        (lambda d: d.set_dac({0: 4096}), "from 0 to 4095"),
        (lambda d: d.set_dac({}), "no such channel"),
        (lambda d: d.pulse(0, math.nan), "not nan"),
        (lambda d: d.pulse(0, 1e-5), "from 0.0001 to 1000"),
        (lambda d: d.pulse(0, 0.1, count=2), "needs a period"),
        (lambda d: d.pulse(0, 0.1, count=2, period_s=0.1), "the least is 0.1001 s"),
        (lambda d: d.pulse(0, 0.1, when=5), "must be None, At"),
        (lambda d: d.pulse(0, 0.1, when=At(-1)), "time in ticks"),
        (lambda d: d.pulse(0, 0.1, when=AfterFrame(0)), "does not make that pulse"),
        (lambda d: d.configure_output(0, max_on_s=0), "longest on-time"),
        (lambda d: d.start_trigger(0), "trigger rate"),
        (lambda d: d.start_trigger(10, pulses=0), "number of pulses"),
        (lambda d: d.start_analog([0, 0], 10), "only once"),
        (lambda d: d.start_analog([0, 1], 10_001), "to 10000"),
        (lambda d: d.set_sync(0.1), "the least is 0.16 s"),
        (lambda d: d.set_name("é" * 17), "up to 32 bytes"),
        (lambda d: d.set_name("armed"), "must be stopped first"),
    ],
)
def test_bad_requests_are_explained_and_do_nothing(call, complaint):
    rig = Rig()
    rig.device.arm()
    with pytest.raises(DeviceError, match=complaint):
        call(rig.device)
    rig.device.set_output(np.int64(1), True)
    assert [edge.pin for edge in rig.board.edges] == ["out1"]


def test_the_firmware_has_the_package_s_version():
    assert Rig().device.info.firmware_version == version("tody")


def test_another_major_version_is_refused_with_advice():
    class NewerBoard(SteppedBoard):
        def read(self, timeout_s):
            packets = Decoder().feed(super().read(timeout_s))
            hellos = [message for _, message in packets if isinstance(message, wire.Hello)]
            return b"".join(encode(hello._replace(protocol_major=2)) for hello in hellos)

    with pytest.raises(DeviceError, match=r"speaks protocol 2.*tody flash"):
        Device(NewerBoard())


def test_a_silent_port_and_a_wrong_name_are_explained():
    with pytest.raises(DeviceError, match=r"No Tody board answers.*tody flash"):
        Device(SteppedBoard(byte_error_rate=1))
    with pytest.raises(DeviceError, match="is named '', not 'maze'"):
        Device(SteppedBoard(), name="maze")


def test_the_handshake_waits_for_a_board_only_as_long_as_it_must():
    class BootingBoard(SteppedBoard):
        def read(self, timeout_s):
            self.model.byte_error_rate = self.now_ns() < 1.7e9
            return super().read(timeout_s)

    board = BootingBoard()
    greet(board)
    assert 1.7e9 < board.now_ns() < 1.85e9


def test_a_board_that_falls_silent_is_given_up():
    rig = Rig()
    rig.device.arm()
    rig.device.set_output(0, True)
    rig.model.byte_error_rate = 1
    with pytest.raises(DeviceError, match="stopped answering"):
        rig.device.safe()
    later = rig.device.pulse(0, 0.1, wait=False)
    rig.device.close()

    assert rig.levels("out0") == [1, 0]
    assert [type(event) for event in rig.events[-2:]] == [LinkLost, ActionFailed]
    assert rig.events[-1].action_id == later


def test_a_backlog_is_bounded_and_safe_jumps_it():
    rig = Rig()
    rig.device.arm()
    actions = {rig.device.set_dac({0: value}, wait=False) for value in range(1, 1001)}
    rig.device.safe()

    done = {change.action_id for change in rig.reported(DacChange, cause="command")}
    failed = rig.reported(ActionFailed)
    assert len(done) <= wire.COMMAND_WINDOW
    assert sorted([*done, *(failure.action_id for failure in failed)]) == sorted(actions)
    assert sum("faster than the link" in failure.reason for failure in failed) > 700
    assert rig.levels("dac0")[-1] == 0


def test_action_ids_do_not_wrap():
    rig = Rig()
    rig.device.arm()
    rig.device._link.reports.latest_action_id = 2**32 - 2
    actions = [rig.device.set_dac({0: value}) for value in (1, 2, 3)]
    rig.device.sleep(0.01)
    assert [change.action_id for change in rig.reported(DacChange)] == actions
    assert actions == sorted(actions)


def test_a_failing_event_handler_leaves_the_outputs_safe():
    def on_event(event):
        if isinstance(event, OutputEdge):
            raise KeyError("mine")

    board = SteppedBoard()
    device = Device(board, on_event=on_event)
    device.arm()
    with pytest.raises(DeviceError, match="KeyError"):
        device.set_output(0, True)
        device.sleep(0.1)
    board.run(0.005)
    assert [edge.value for edge in board.edges] == [1, 0]


def test_events_that_nobody_takes_are_counted():
    events = EventQueue(capacity=2)
    for number in range(5):
        events.put(InputEdge(0, True, number))
    loss, *kept = (events.take() for _ in range(3))
    assert (type(loss), loss.count, [edge.device_ticks for edge in kept]) == (Loss, 3, [3, 4])


@pytest.mark.parametrize("kind", ["virtual", "uno"])
def test_real_time_through_a_serial_port_from_several_threads(kind):
    edges, events = [], queue.Queue()
    with SimulatedBoard(kind, on_edge=edges.append, rate_error_ppm=-3000) as board:
        device = Device(board.port, on_event=events.put, **PATIENT)
        with pytest.raises(DeviceError, match="another program is using it"):
            Device(board.port)
        device.arm()

        def toggle(channel):
            for number in range(20):
                device.set_output(channel, number % 2 == 0, wait=number % 3 == 1)

        threads = [threading.Thread(target=toggle, args=[channel]) for channel in range(4)]
        for thread in threads:
            thread.start()
        told = [take(events, OutputEdge) for _ in range(80)]
        device.watch_input(0)
        board.set_input(0, True)
        assert take(events, InputEdge).level
        device.safe()
    assert take(events, LinkLost).reason == "it was unplugged"
    device.close()

    assert len({edge.action_id for edge in told}) == 80
    assert [edge.value for edge in edges if edge.pin == "out2"] == [1, 0] * 10
    for edge in edges:
        estimate = device.clock.to_host(edge.device_ticks)
        assert abs(estimate.host_ns - edge.host_ns) <= estimate.bound_ns


def test_outputs_go_safe_after_the_host_is_killed():
    script = (
        "import sys; from tody.device import Device\n"
        "d = Device(sys.argv[1], heartbeat_timeout_s=2, action_lifetime_s=30)\n"
        "d.arm(); d.set_output(0, True); d.sleep(300)"
    )
    edges = queue.Queue()
    with SimulatedBoard(on_edge=edges.put) as board:
        host = subprocess.Popen([sys.executable, "-c", script, board.port])
        try:
            assert edges.get(timeout=60).value == 1
        finally:
            host.kill()
            host.wait()
        assert edges.get(timeout=60).value == 0
        Device(board.port).close()


def test_an_unplugged_board_s_port_is_released_and_another_board_is_not_taken_for_it(tmp_path):
    def is_held(port):
        files = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
        return port in [file.removesuffix(" (deleted)") for file in files]

    def plug(name):
        board = SimulatedBoard(name=name)
        socket.unlink(missing_ok=True)
        socket.symlink_to(board.port)
        return board

    socket, events = tmp_path / "usb-socket", queue.Queue()
    with plug("left") as board, Device(socket, on_event=events.put, **PATIENT) as device:
        device.arm()
        assert is_held(board.port)
        board.close()
        assert take(events, LinkLost).reason == "it was unplugged" and not is_held(board.port)
        with pytest.raises(DeviceError, match=r"unplugged\. Connect to it again"):
            device.set_output(0, True)
    with plug("right"), pytest.raises(DeviceError, match="is named 'right', not 'left'"):
        Device(socket, name="left")
    with (
        plug("left"),
        Device(socket, name="left", **PATIENT) as device,
        pytest.raises(DeviceError, match="not armed"),
    ):
        device.set_output(0, True)


def test_a_board_that_is_unplugged_while_it_is_greeted_is_explained():
    class Unplugged(SteppedBoard):
        def read(self, timeout_s):
            raise OSError

    with pytest.raises(DeviceError, match="went away"):
        Device(Unplugged())


def test_a_port_that_is_none_is_explained(tmp_path):
    with pytest.raises(DeviceError, match="no such port"):
        Device(tmp_path / "missing")
    (tmp_path / "plain").touch()
    with pytest.raises(DeviceError, match="not a working serial port"):
        Device(tmp_path / "plain")


@pytest.mark.parametrize("written", [True, False])
def test_an_off_acts_after_ctrl_c_in_the_middle_of_a_command(written):
    rig = Rig()
    rig.device.arm()
    rig.device.set_output(1, True)

    def interrupted(data):
        del rig.board.write
        rig.board.write(data if written else b"")
        raise KeyboardInterrupt

    rig.board.write = interrupted
    with pytest.raises(KeyboardInterrupt):
        rig.device.set_output(0, True)
    rig.device.set_output(0, False)
    assert (rig.levels("out0"), rig.levels("out1")) == ([1, 0] * written, [1, 0])
    rig.device.arm()
    rig.device.set_output(2, True)
    assert rig.levels("out2") == [1]


def test_an_off_acts_wherever_a_real_signal_interrupts():
    script = """if True:
        import random, signal, sys
        from tody import Device
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        random.seed(0)
        with Device(sys.argv[1], heartbeat_timeout_s=30, action_lifetime_s=30) as board:
            for _ in range(150):
                board.arm()
                try:
                    signal.setitimer(signal.ITIMER_REAL, 10 ** random.uniform(-4.7, -2.5))
                    while True:
                        board.set_output(0, True, wait=False)
                        board.set_output(0, True)
                except KeyboardInterrupt:
                    board.set_output(0, False)
                assert not board.watch_input(0)
    """
    with SimulatedBoard(wires={"out0": 0}) as board:
        subprocess.run([sys.executable, "-c", script, board.port], check=True, timeout=300)


def test_a_flood_of_levels_is_bounded_and_its_last_off_acts_soon():
    rig = Rig()
    rig.device.arm()
    actions = set()
    for _ in range(1500):
        actions.add(rig.device.set_output(0, True, wait=False))
        actions.add(rig.device.set_output(0, False, wait=False))
        rig.device.make_safe([1], wait=False)
    actions.add(rig.device.set_output(0, True, wait=False))
    actions.add(last := rig.device.set_output(0, False, wait=False))
    rig.device.sleep(0.3)

    edges, failed = rig.reported(OutputEdge), rig.reported(ActionFailed)
    assert (edges[-1].action_id, rig.levels("out0")[-1]) == (last, 0)
    assert sorted(event.action_id for event in edges + failed) == sorted(actions)


def test_a_lost_command_that_safe_passes_is_sent_again_unless_it_is_an_action():
    rig = Rig()
    device = rig.device
    device.set_reflex(0, 0, 0.001)
    device.arm()
    rig.model.byte_error_rate = 1
    device.make_safe([0], wait=False)
    action = device.set_output(1, True, wait=False)
    rig.board.run(0.002)
    rig.model.byte_error_rate = 0
    device.safe()
    device.sleep(0.1)
    device.arm()
    rig.model.set_input(0, True)
    device.sleep(0.01)

    assert [edge.pin for edge in rig.board.edges] == ["in0"]
    assert [failure.action_id for failure in rig.reported(ActionFailed)] == [action]


def test_a_command_that_is_sent_again_keeps_its_place_before_later_ones():
    rig = Rig()
    device = rig.device
    rig.model.byte_error_rate = 1
    device.make_safe([0], wait=False)
    rig.board.run(0.002)
    rig.model.byte_error_rate = 0
    device.safe()
    device.arm()
    device.set_output(0, True)
    device.sleep(0.3)
    assert rig.levels("out0") == [1]


def test_ctrl_c_while_the_answers_to_many_commands_are_lost_keeps_the_board():
    rig = Rig()
    device, read = rig.device, rig.board.read
    for _ in range(wire.COMMAND_WINDOW - 1):
        device.make_safe([0], wait=False)
    outbox = device._link._outbox

    def interrupted(*_):
        del outbox.add
        raise KeyboardInterrupt

    outbox.add = interrupted
    with pytest.raises(KeyboardInterrupt):
        device.make_safe([0], wait=False)
    while read(0.01):
        pass
    device.arm()
    device.set_output(0, True)
    device.sleep(8)
    assert rig.levels("out0") == [1]


def test_a_board_that_hears_but_is_not_heard_is_told_to_go_safe():
    rig = Rig(heartbeat_timeout_s=100)
    rig.device.arm()
    rig.device.set_output(0, True)
    rig.board.read = lambda timeout_s: rig.board.run(max(timeout_s, 0.001)) or b""
    with pytest.raises(DeviceError, match="stopped answering"):
        rig.device.sleep(5)
    rig.board.run(0.01)
    assert rig.levels("out0") == [1, 0]
