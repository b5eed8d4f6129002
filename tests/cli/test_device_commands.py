import json
import queue
import signal
import subprocess
import sys

import pytest

from tody.simulation.board import SimulatedBoard

TODY = [sys.executable, "-m", "tody"]


@pytest.fixture
def simulation():
    command = [*TODY, "simulate", "--edges", "--loop-back"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        process.port = process.stdout.readline().strip()
        yield process
        process.terminate()
    assert process.returncode == 0


def next_edges(simulation, count):
    return [" ".join(simulation.stdout.readline().split()[1:]) for _ in range(count)]


def test_the_board_is_driven_from_the_shell(tody, simulation):
    def device(*arguments, status=0):
        return tody("device", *arguments, "--port", simulation.port, status=status)

    device("name", "left arena")
    info = json.loads(device("info", "--json", "--name", "left arena").stdout)
    assert (info["name"], info["board"]) == ("left arena", "virtual")

    assert device("trigger", 200, "--pulses", 3).stdout == "3 pulses at 200 Hz\n"
    assert next_edges(simulation, 6) == ["trigger 1", "trigger 0"] * 3

    printed = device("pulse", 0, 0.01).stdout.splitlines()
    rise_s, fall_s = (float(line.split()[0]) for line in printed)
    assert fall_s - rise_s == pytest.approx(0.01, abs=2e-6)
    assert next_edges(simulation, 4) == ["out0 1", "in0 1", "out0 0", "in0 0"]

    assert "DAC 1 0 (safe)" in device("dac", 1, 3000, "--duration", 0).stdout
    assert next_edges(simulation, 2) == ["dac1 3000", "dac1 0"]
    assert "input 0 is low" in device("inputs", "--duration", 0).stdout
    assert "from 0 to 3, not 9" in device("output", 9, status=1).stderr


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
def test_a_held_output_goes_safe_on_a_signal(simulation, signal_number):
    command = [*TODY, "device", "output", "1", "--port", simulation.port]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert "output 1 high" in process.stdout.readline()
        process.send_signal(signal_number)
        assert "output 1 low (safe)" in process.stdout.read()
    assert process.returncode == 0


def test_analog_samples_are_printed_as_csv_for_exactly_the_duration(tody, simulation):
    options = ("--rate", 1000, "--duration", 0.0025, "--port", simulation.port)
    lines = tody("device", "analog", 2, 0, *options).stdout.splitlines()
    heading, first, second, _ = (line.split(",") for line in lines)
    assert heading == ["device_time_s", "analog2", "analog0"]
    assert float(second[0]) - float(first[0]) == pytest.approx(0.001)


def test_active_low_outputs_rest_high_and_the_board_times_them(tody):
    edges = queue.Queue()
    with SimulatedBoard(on_edge=edges.put, pull_ups=("out1",)) as board:

        def lows_ms(pin, count, *arguments):
            """When the pin fell and rose again, from its first fall."""
            tody("device", *arguments, "--active-low", "--port", board.port)
            found = []
            while len(found) < 2 * count:
                edge = edges.get(timeout=60)
                if edge.pin == pin and (found or not edge.value):
                    found.append(edge.device_ticks)
            return [(edge_ticks - found[0]) / 2000 for edge_ticks in found]

        assert lows_ms("out1", 1, "output", 1, "--duration", 0.05) == [0, 50]
        train = ("pulse", 1, 0.01, "--count", 2, "--period", 0.03)
        assert lows_ms("out1", 2, *train) == [0, 10, 30, 40]
        frames = ("trigger", 100, "--pulses", 2, "--width", 0.002)
        assert lows_ms("trigger", 2, *frames) == [0, 2, 10, 12]


def test_open_inputs_read_high_with_their_pull_ups(tody, simulation):
    printed = tody("device", "inputs", "--pull-up", "--duration", 0, "--port", simulation.port)
    assert printed.stdout == "input 0 is low\ninput 1 is high\n"  # input 0 is wired to output 0


def test_a_trigger_runs_for_a_duration_with_its_sync_code(tody, simulation):
    tody("device", "trigger", 10, "--sync", 1, "--duration", 0.3, "--port", simulation.port)
    assert sorted(next_edges(simulation, 2)) == ["sync 1", "trigger 1"]
    assert "outputs are safe" in tody("device", "safe", "--port", simulation.port).stdout


def test_a_serial_number_chooses_among_boards():
    script = (
        "import runpy, sys\n"
        "from serial.tools import list_ports, list_ports_common as common\n"
        "ports = [common.ListPortInfo(sys.argv.pop(1), True) for _ in 'AB']\n"
        "for p, s in zip(ports, 'AB'): p.vid, p.pid, p.serial_number = 0x2341, 0x43, s\n"
        "list_ports.comports = lambda: ports\n"
        "runpy.run_module('tody', run_name='__main__')"
    )
    with SimulatedBoard(name="left") as left, SimulatedBoard(name="right") as right:

        def run(*arguments):
            command = [sys.executable, "-c", script, left.port, right.port, *arguments]
            return subprocess.run(command, capture_output=True, text=True)

        assert (
            json.loads(run("device", "info", "--json", "--serial", "b").stdout)["name"] == "right"
        )
        assert "No board has the USB serial number 'C'" in run("flash", "--serial", "C").stderr


@pytest.mark.parametrize(
    ("arguments", "fault", "complaint"),
    [
        (["output", "0"], "close", "it was unplugged"),
        (["analog", "0"], "reset", "it was reset"),
        (["monitor", "--relay"], "close", "went away"),
    ],
)
def test_a_command_that_loses_its_board_says_so_and_fails(arguments, fault, complaint):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with (
        SimulatedBoard() as board,
        subprocess.Popen([*TODY, "device", *arguments, "--port", board.port], **pipes) as process,
    ):
        process.stdout.readline()
        getattr(board, fault)()
        [line] = process.communicate()[1].splitlines()
    assert process.returncode == 1 and complaint in line


def test_a_simulated_board_has_the_faults_that_it_is_given(tody):
    faults = ["--rate-error-ppm", "40000", "--drift-ppm", "10", "--bridge-timer-ms", "16", "--slow"]
    with subprocess.Popen([*TODY, "simulate", *faults], stdout=subprocess.PIPE) as process:
        try:
            port = process.stdout.readline().decode().strip()
            told = tody("doctor", "--port", port, "--no-cameras", "--json", status=1).stdout
        finally:
            process.terminate()
    [report] = json.loads(told)["ports"]
    link = report["link"]
    assert report["board"]["baud"] == 115_200 and link["median_ms"] > 5
    assert abs(link["rate_error_ppm"] - 40_000) <= link["rate_bound_ppm"] + 10
    assert tody("simulate", "--duration", 0).stdout.startswith("/dev/")


def test_bad_options_for_a_simulated_board(tody):
    assert "no bootloader" in tody("simulate", "--bootloader", status=1).stderr
    assert "byte_error_rate" in tody("simulate", "--byte-error-rate", 2, status=1).stderr
