"""`tody flash` with the real avrdude, through Arduino's bootloaders on emulated chips."""

import os
import re
import shutil
import subprocess
import sys
import threading
import zipfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.device.usb_world import CH340, MEGA, UNO, serial_monitor
from tody.device import Device, DeviceError, flashing
from tody.device.discovery import probe
from tody.device.flashing import flash
from tody.device.usb_checks import udev_rule
from tody.simulation import board_emulator
from tody.simulation.board import SimulatedBoard
from tody.simulation.board_model import BoardOptions
from tody.simulation.board_process import Terminal

ROOT = Path(__file__).parents[2]
BUILD_FILES = [
    "pyproject.toml",
    "setup.py",
    "MANIFEST.in",
    "platformio.ini",
    "README.md",
    "LICENSE",
]


@contextmanager
def uno_with_optiboot(monkeypatch, folder):
    """Debian's image of Optiboot overruns its 512 bytes, so it is built 512 bytes lower.

    It does not blink: without a DTR line, the reset comes only with the first byte.
    """
    source = board_emulator.BOOTLOADER_FOLDER / "optiboot/optiboot.c"
    flags = "-mmcu=atmega328p -Os -DF_CPU=16000000L -DBAUD_RATE=115200 -DLED_START_FLASHES=0"
    flags += " -nostartfiles -Wl,--section-start=.text=0x7c00,--section-start=.version=0x7ffe"
    subprocess.run(["avr-gcc", *flags.split(), source, "-o", "boot.elf"], cwd=folder, check=True)
    convert = "avr-objcopy -j .text -O ihex boot.elf boot.hex"
    subprocess.run(convert.split(), cwd=folder, check=True)
    monkeypatch.setitem(board_emulator.BOOTLOADERS, "uno", folder / "boot.hex")
    done = threading.Event()

    def run():
        while not done.is_set():
            terminal.step()

    with closing(Terminal("uno", BoardOptions(bootloader=True))) as terminal:
        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield terminal.port
        finally:
            done.set()
            thread.join()


def installed_wheel(folder):
    source, target = folder / "source", folder / "site"
    unbuilt = shutil.ignore_patterns("*.so", "*.egg-info", "__pycache__")
    for name in ("host", "firmware"):
        shutil.copytree(ROOT / name, source / name, ignore=unbuilt)
    for name in BUILD_FILES:
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    shutil.rmtree(source)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(target)
    return target


def test_the_only_uno_is_found_and_flashed_twice_through_optiboot(world, monkeypatch, tmp_path):
    steps = []
    with uno_with_optiboot(monkeypatch, tmp_path) as port:
        world.plug(UNO, port)
        info = flash(report=steps.append)
        assert (info.board, info.baud) == ("uno", 1_000_000)
        with Device() as device:
            device.set_name("kept")
        again = flash(board="nano")
    assert again.name == "kept" and again.boot_id != info.boot_id
    assert "Building the firmware for an Uno or Nano" in steps


def test_a_nano_falls_back_on_its_old_bootloader_and_takes_the_slow_link(tody):
    with SimulatedBoard("uno", bootloader=True) as board:
        result = tody("flash", "--board", "Nano", "--port", board.port, "--slow")
        assert probe(board.port).baud == 115_200
    assert "old bootloader" in result.stdout and "115,200 baud" in result.stdout


def test_a_mega_is_recognised_and_flashed_from_an_installed_wheel(tody, monkeypatch, tmp_path):
    site = installed_wheel(tmp_path)
    assert (site / "tody/device/60-tody.rules").read_text() == udev_rule()
    # The wheel's copy gets a version of its own, which shows whose sources reach the chip.
    identity = site / "tody/device/sources/firmware/core/identity.c"
    identity.write_text(re.sub(r"FIRMWARE_PATCH \d+", "FIRMWARE_PATCH 77", identity.read_text()))
    with SimulatedBoard("mega", bootloader=True) as board:
        monkeypatch.setenv("PYTHONPATH", str(site))
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        tody("flash", "--port", board.port)
        info = probe(board.port)
    assert info.board == "mega" and info.firmware_version.endswith(".77")


def test_the_wrong_board_is_not_written_to(monkeypatch):
    monkeypatch.setattr(flashing, "LISTEN_S", 0.5)
    with (
        SimulatedBoard("uno", bootloader=True) as board,
        pytest.raises(DeviceError, match=r"No Mega bootloader.*leave out --board"),
    ):
        flash(board.port, "mega")


@pytest.mark.parametrize("board", [None, "mega"])
def test_no_port_is_guessed_among_several(world, board):
    mega, clone = world.bystander(MEGA), world.bystander(CH340)
    with serial_monitor(clone.port), pytest.raises(DeviceError, match="--port") as refusal:
        flash(board=board)
    assert mega.port in str(refusal.value) and clone.port in str(refusal.value)
    assert not mega.was_spoken_to() and not clone.was_spoken_to()


def test_a_board_that_a_daemon_holds_is_not_reset(tody):
    with SimulatedBoard() as board, Device(board.port, heartbeat_timeout_s=60) as daemon:
        daemon.arm()
        result = tody("flash", "--port", board.port, status=1)
        daemon.set_output(0, True)
        assert daemon.link_counters.board_corrupt_frames == 0
    assert f"process {os.getpid()}" in result.stderr


def test_a_missing_tool_is_named_before_the_board_is_touched(world, monkeypatch, tmp_path):
    for tool in ("avr-gcc", "avr-objcopy"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    monkeypatch.setenv("PATH", str(tmp_path))
    uno = world.bystander(UNO)
    with pytest.raises(DeviceError, match=r"needs avrdude, .*\n.*`sudo apt install "):
        flash()
    assert not uno.was_spoken_to()


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ("echo 'avrdude: verification error' >&2; exit 1", "failed: avrdude: verification error"),
        ("exit 0", "still runs other firmware"),
        ('[ -e "$0.tried" ] || ! touch "$0.tried"', "still runs other firmware"),
    ],
)
def test_success_is_not_taken_on_trust(world, monkeypatch, tmp_path, script, complaint):
    (tmp_path / "avrdude").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "avrdude").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(flashing, "_answers", lambda path, bootloader: True)
    world.board()
    with pytest.raises(DeviceError, match=complaint):
        flash()


def test_bad_arguments(tody, tmp_path):
    assert "uno, nano, mega" in tody("flash", "--board", "due", status=1).stderr
    assert "no such port" in tody("flash", "--port", tmp_path / "absent", status=1).stderr
