"""The doctor on a made-up USB bus. The command itself runs without a network: it finds cameras."""

import grp
import json
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.device.usb_world import CH340, FTDI, MODEM, UNO, UNO_R4, Bystander, serial_monitor
from tests.firmware.stepped import SteppedBoard
from tody.device import usb_checks
from tody.device.doctor import examine, measure_link
from tody.simulation.board import SimulatedBoard


def said(check, path=None):
    """The verdicts and messages of one check."""
    findings, reports = examine(path)
    findings += [finding for report in reports for finding in report.findings]
    return [
        f"{finding.verdict}: {finding.message}" for finding in findings if finding.check == check
    ]


def doctor(*arguments, status=0, as_root=True, **environment):
    isolate = ["unshare", "--user", "--net", *["--map-root-user"] * as_root]
    command = [*isolate, sys.executable, "-m", "tody", "doctor", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert result.returncode == status and "Traceback" not in result.stderr, result
    return result.stdout


@pytest.mark.parametrize(
    ("driver", "advice"),
    [(None, "sudo modprobe ch341"), ("usbfs", "brltty"), ("ch341", "container")],
)
def test_a_board_without_a_port_is_explained(world, driver, advice):
    world.plug(MODEM)
    interface = world.sysfs / f"bus/usb/devices/{world.plug(CH340)}:1.0"
    interface.mkdir(parents=True)
    if driver:
        (interface / "driver").symlink_to(f"../../drivers/{driver}")
    [finding] = said("driver")
    assert finding.startswith("problem: The CH340") and advice in finding


def test_boards_with_ports_have_no_driver_problem_and_other_arduinos_are_named(world):
    world.plug(UNO, "/dev/absent-acm")
    world.plug(CH340, "/dev/absent-usb")
    other = world.bystander(UNO_R4)
    assert said("driver") == []
    assert "2341:0069" in said("model")[0]
    assert not other.was_spoken_to()


def test_without_libusb_the_rest_is_still_checked(world):
    world.has_libusb = False
    world.board()
    findings, [report] = examine()
    assert [(f.verdict, f.check) for f in findings] == [("unchecked", "driver")]
    assert "libusb-1.0-0" in findings[0].message
    assert report.info.board == "virtual" and report.times.median_ms > 0


@pytest.mark.parametrize(
    ("control", "timer_ms", "verdict"),
    [("auto", 16, "warning"), ("on", 1, "ok"), (0, 0, "unchecked")],
)
def test_autosuspend_and_the_latency_timer(world, control, timer_ms, verdict):
    location = world.plug(FTDI, "/dev/absent-usb")
    if control:
        world.write(f"bus/usb/devices/{location}/power/control", control)
        world.write("bus/usb-serial/devices/absent-usb/latency_timer", timer_ms)
    for [finding] in said("autosuspend"), said("latency_timer"):
        assert finding.startswith(verdict)
        assert ("--udev-rule" in finding) == (verdict == "warning")


def test_a_busy_port_is_named_and_not_touched(world):
    busy = world.bystander(UNO)
    with serial_monitor(busy.port) as other:
        [finding] = said("busy")
    assert finding.startswith("problem") and f"process {other.pid}" in finding
    assert not busy.was_spoken_to()


def test_foreign_firmware_is_told_to_flash(world):
    os.write(world.bystander(UNO).master, b"Temperature: 21.5\r\n")
    [finding] = said("firmware")
    assert finding.startswith("problem") and "tody flash" in finding


def test_no_board_and_no_port(world, tmp_path):
    assert "cable that carries data" in said("port")[0]
    assert "no such serial port" in said("port", str(tmp_path))[0]


@pytest.mark.parametrize(
    ("group_id", "members", "advice"),
    [(20, [], "usermod -aG dialout "), (20, "all", "You have joined"), (0, [], "--udev-rule")],
)
def test_the_advice_on_permission_fits_the_case(monkeypatch, group_id, members, advice):
    user = usb_checks.pwd.getpwuid(os.getuid()).pw_name
    group = SimpleNamespace(gr_name="dialout", gr_mem=[user] if members else [])
    with monkeypatch.context() as patch:
        patch.setattr(grp, "getgrgid", lambda _: group)
        patch.setattr(os, "getgroups", list)
        patch.setattr(Path, "stat", lambda _: SimpleNamespace(st_gid=group_id))
        given = usb_checks.permission_advice("/dev/absent-acm")
    assert advice in given


@pytest.mark.parametrize(("bridge_timer_s", "least_ms", "most_ms"), [(0, 1, 2.1), (0.016, 6, 18)])
def test_the_round_trip_and_the_rate_are_those_of_the_link(bridge_timer_s, least_ms, most_ms):
    board = SteppedBoard(rate_error_ppm=4000, bridge_timer_s=bridge_timer_s)
    times = measure_link(board, 2_000_000)
    assert least_ms <= times.median_ms <= times.worst_ms <= most_ms
    assert abs(times.rate_error_ppm - 4000) <= times.rate_bound_ppm < 1000 * most_ms
    assert times.unanswered == 0


def test_a_noisy_link_is_a_problem(world):
    world.board(byte_error_rate=0.005, seed=1)
    assert "--slow" in said("link")[0]


def test_the_command_prints_the_udev_rule_and_nothing_else(tody):
    rule = Path(usb_checks.__file__).with_name("60-tody.rules").read_text()
    assert tody("doctor", "--udev-rule").stdout == rule


def test_the_command_reports_a_board_and_cameras_as_json():
    with SimulatedBoard() as board:
        report = json.loads(doctor("--json", "--port", board.port, PYLON_CAMEMU="1"))
    [port] = report["ports"]
    assert report["ok"] and port["port"] == board.port and port["board"]["board"] == "virtual"
    assert port["link"]["median_ms"] > 0
    assert {"backend": "pylon", "serial": "0815-0000", "model": "Emulation"} in report["cameras"]


def test_the_command_explains_a_forbidden_port_and_missing_tools(tmp_path):
    (tmp_path / "unshare").symlink_to(shutil.which("unshare"))
    with closing(Bystander()) as forbidden:
        Path(forbidden.port).chmod(0)
        arguments = ("--no-cameras", "--port", forbidden.port)
        text = doctor(*arguments, status=1, as_root=False, PATH=str(tmp_path))
    assert "problem   You may not open it." in text
    assert "apt install gcc-avr avr-libc avrdude" in text
