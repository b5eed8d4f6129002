"""The self-test on simulated boards, rightly and wrongly wired."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.firmware.stepped import SteppedBoard
from tody.device.selftest import run_selftest
from tody.protocol import Decoder, encode
from tody.protocol import messages as wire
from tody.simulation.board import SimulatedBoard

ALL_WIRES = {"out0": 0, "trigger": 1, "dac0": 0, "dac1": 1}


def verdicts(board, **options):
    return {outcome.check: outcome.passed for outcome in run_selftest(board, **options)}


def failures(board):
    found = verdicts(board, trigger=True, dacs=True)
    return [check for check, passed in found.items() if not passed]


@pytest.mark.parametrize("kind", ["virtual", "uno", "mega"])
def test_a_fully_wired_board_passes_and_is_left_safe(kind):
    board = SteppedBoard(kind, wires=ALL_WIRES)
    found = verdicts(board, trigger=True, dacs=True)
    assert len(found) == 8 and all(found.values()), found
    assert not any({edge.pin: edge.value for edge in board.edges}.values())


def test_only_the_pins_that_were_warned_of_are_driven():
    board = SteppedBoard(wires=ALL_WIRES)
    assert all(verdicts(board).values())
    assert {edge.pin for edge in board.edges} == {"out0", "in0"}


@pytest.mark.parametrize(
    ("wires", "failed"),
    [
        ({}, ["loop-back"]),
        ({"out1": 0}, ["loop-back"]),
        ({"out0": 0}, ["trigger", "DAC 0", "DAC 1"]),
        (ALL_WIRES | {"dac0": 1, "dac1": 0}, ["DAC 0", "DAC 1"]),
    ],
)
def test_wrong_wires_fail_their_own_checks(wires, failed):
    assert failures(SteppedBoard(wires=wires)) == failed


@pytest.mark.parametrize(
    ("kind", "field", "error_ticks", "failed"),
    [
        (wire.PulseOutput, "when", 24, "scheduled edges"),
        (wire.StartTrigger, "period_ticks", 20, "trigger"),
        (wire.OpenSession, "heartbeat_timeout_ticks", 40_000, "failsafe"),
        (wire.ConfigureOutput, "max_on_ticks", 24, "longest on-time"),
    ],
)
def test_a_board_that_keeps_bad_time_fails(kind, field, error_ticks, failed):
    class Faulty(SteppedBoard):
        def write(self, data):
            for sequence, message in Decoder().feed(data):
                if isinstance(message, kind) and getattr(message, field):
                    message = message._replace(**{field: getattr(message, field) + error_ticks})
                super().write(encode(message, sequence))

    assert failures(Faulty(wires=ALL_WIRES)) == [failed]


def test_a_noisy_link_fails():
    assert "link" in failures(SteppedBoard(wires=ALL_WIRES, byte_error_rate=0.001))


@pytest.mark.parametrize("answer", ["", "n\n"])
def test_the_command_warns_and_drives_nothing_without_consent(answer):
    edges = []
    with SimulatedBoard(on_edge=edges.append) as board:
        command = [sys.executable, "-m", "tody", "device", "selftest", "--port", board.port]
        result = subprocess.run(command, input=answer, capture_output=True, text=True)
    assert result.returncode == 1 and edges == []
    assert "Disconnect lasers" in result.stderr and "--yes" in result.stderr
    pin_map = (Path(__file__).parents[2] / "hardware/pins.md").read_text()
    out0, in0 = re.findall(r"`(?:out0|in0)` \| (\S+) \| (\S+)", pin_map)
    assert f"Nano: {out0[0]} to {in0[0]}; Mega: {out0[1]} to {in0[1]}" in result.stderr


def test_the_command_with_and_without_the_wire(tody):
    with SimulatedBoard(wires=ALL_WIRES) as board:
        flags = ("--yes", "--json", "--trigger", "--dacs")
        result = tody("device", "selftest", *flags, "--port", board.port)
    report = json.loads(result.stdout)
    assert report["ok"] and {"trigger", "DAC 0", "DAC 1"} < {c["check"] for c in report["checks"]}
    assert "out0, the trigger, both DACs" in result.stderr
    with SimulatedBoard() as board:
        result = tody("device", "selftest", "--yes", "--port", board.port, status=1)
    assert result.stdout.startswith("FAILED loop-back") and "Disconnect lasers" in result.stderr
