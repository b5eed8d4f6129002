"""`tody device monitor`, alone and between a client and its board."""

import os
import subprocess
import sys

from tests.firmware.stepped import SteppedBoard
from tody.device import Device
from tody.device.monitor import Traffic, format_traffic, watch_idle
from tody.protocol import messages as wire
from tody.simulation.board import SimulatedBoard


def test_fields_are_shown_by_the_names_of_the_specification():
    def line(message):
        return format_traffic(Traffic(1_500_000_000, "board", 7, message), 0).strip()

    assert (
        line(wire.Ack(0x23, 11, 0))
        == "1.5000 board   7 ack command=pulse_output result=not_armed value=0"
    )
    assert line(wire.Ack(0x7F, 200, 0)).endswith("command=0x7f result=200 value=0")
    assert line(wire.SetName(b"a\x1b[2J\0\0")).endswith(r"set_name name='a\x1b[2J'")
    assert line(wire.AnalogData(0, 5, bytes([255, 1, 0b0111]))).endswith("samples=1023,5")


def test_an_idle_board_shows_its_inputs_and_drives_nothing():
    board = SteppedBoard()
    board.model.set_input(1, True, delay_s=1.5)
    messages = [item.message for item in watch_idle(board, None, 2)]
    [event] = [message for message in messages if isinstance(message, wire.InputEvent)]
    assert [(e.pin, e.device_ticks) for e in board.edges] == [("in1", event.device_ticks)]


def test_the_command_prints_both_directions(tody):
    with SimulatedBoard() as board:
        arguments = ("device", "monitor", "--port", board.port, "--duration", 0)
        everything, quiet = tody(*arguments).stdout, tody(*arguments, "--quiet").stdout
    assert "host    0 open_session" in quiet and "board   0 ack command=open_session" in quiet
    assert "clock_reply" in everything and "clock_" not in quiet


def test_a_relay_shows_another_client_and_its_mistakes():
    with SimulatedBoard() as board:
        command = [sys.executable, "-m", "tody", "device", "monitor", "--relay", "--quiet"]
        with subprocess.Popen([*command, "--port", board.port], stdout=subprocess.PIPE) as monitor:
            try:
                port = monitor.stdout.readline().decode().strip()
                with os.fdopen(os.open(port, os.O_WRONLY | os.O_NOCTTY), "wb") as client:
                    client.write(b"\0\x05junk\0")
                with Device(port) as device:
                    device.set_name("relayed")
            finally:
                monitor.terminate()
            shown = monitor.stdout.read().decode()
    assert monitor.returncode == 0
    assert "1 frame(s) from the host: bad COBS, CRC or length" in shown
    assert "set_name name='relayed'" in shown and "ack command=set_name result=ok" in shown
