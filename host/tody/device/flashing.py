"""Puts the firmware on a board, through its bootloader."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import serial

from tody.device.discovery import candidate_ports, probe, require_free
from tody.device.firmware import CHIPS, build_firmware, to_hex
from tody.device.ports import Port
from tody.device.records import BoardInfo, DeviceError
from tody.device.transport import BAUD, SLOW_BAUD, SerialTransport

# Long enough for the board's reset capacitor to charge again.
RESET_S = 0.1
# A bootloader blinks for up to half a second before it listens, and then waits for about one.
LISTEN_S = 1.5
AVRDUDE_TIMEOUT_S = 120
WRITE_ATTEMPTS = 3

TOOLS = ("avr-gcc", "avr-objcopy", "avrdude")


class Bootloader(NamedTuple):
    description: str
    board: str
    programmer: str
    baud: int
    greeting: bytes
    answer: bytes


_GET_SYNC = (b"0 ", b"\x14\x10")  # STK500 version 1
_SIGN_ON = (bytes.fromhex("1b 01 0001 0e 01 14"), b"AVRISP")  # version 2
BOOTLOADERS = (
    Bootloader("an Uno or Nano", "uno", "arduino", 115_200, *_GET_SYNC),
    Bootloader("a Nano with the old bootloader", "uno", "arduino", 57_600, *_GET_SYNC),
    Bootloader("a Mega 2560", "mega", "wiring", 115_200, *_SIGN_ON),
)


def flash(
    port: str | None = None,
    board: str | None = None,
    *,
    serial_number: str | None = None,
    slow: bool = False,
    report: Callable[[str], None] = lambda step: None,
) -> BoardInfo:
    """Build the firmware, write it, and return what the board then says of itself.

    `board` is `uno`, `nano` or `mega`. Without it, the bootloader that answers tells which it is.
    """
    if board not in (None, *CHIPS):
        raise DeviceError(f"There is no firmware for {board!r}. Choose from {', '.join(CHIPS)}.")
    if advice := missing_tools_advice():
        raise DeviceError(advice)
    target = _only_port(port, serial_number)
    report(f"Looking for a bootloader on {target}")
    bootloader = _find_bootloader(target, board)
    report(f"Building the firmware for {bootloader.description}")
    baud = SLOW_BAUD if slow else BAUD
    image = to_hex(build_firmware(bootloader.board, baud))
    report("Writing it and reading it back")
    _write(target.path, bootloader, image)
    try:
        info = probe(target.path)
    except DeviceError:
        remedy = "Try another cable" if slow else "Its USB bridge may need `tody flash --slow`"
        raise DeviceError(
            f"The firmware was written, but the board on {target.path} does not answer. {remedy}."
        ) from None
    if (info.board, info.baud) != (bootloader.board, baud):
        raise DeviceError(
            f"The board on {target.path} still runs other firmware ({info.board}, {info.baud} "
            "baud). Plug it in again and repeat `tody flash`."
        )
    return info


def missing_tools_advice() -> str | None:
    missing = [tool for tool in TOOLS if shutil.which(tool) is None]
    if not missing:
        return None
    return (
        f"Flashing needs {', '.join(missing)}, which this computer lacks.\n"
        "On Debian or Ubuntu: `sudo apt install gcc-avr avr-libc avrdude`."
    )


def _only_port(port: str | None, serial_number: str | None) -> Port:
    ports = candidate_ports(port, serial_number)
    if len(ports) > 1:
        raise DeviceError(
            "More than one port could be meant, so nothing was flashed. Choose one with --port.\n"
            f"{'; '.join(map(str, ports))}."
        )
    return ports[0]


def _require_openable(path: str) -> None:
    """avrdude heeds no lock, and would reset a board in the middle of an experiment."""
    require_free(path)
    SerialTransport(path).close()


def _find_bootloader(port: Port, board: str | None) -> Bootloader:
    """avrdude takes most of a minute to give up on a wrong bootloader, so they are tried here."""
    _require_openable(port.path)
    possible = [b for b in BOOTLOADERS if board is None or CHIPS[b.board] == CHIPS[board]]
    likeliest = port.kind.board if port.kind else None
    possible.sort(key=lambda bootloader: bootloader.board != likeliest)
    # Twice, because a byte that arrives as the chip starts can send a bootloader away.
    for bootloader in 2 * possible:
        try:
            if _answers(port.path, bootloader):
                return bootloader
        except OSError:
            raise DeviceError(f"Lost {port.path}. Check its cable, and try again.") from None
    whose = "" if board is None else f"{board.capitalize()} "
    remedy = "Check the port" if board is None else "Check the port, or leave out --board"
    raise DeviceError(
        f"No {whose}bootloader answers on {port.path}, so nothing was flashed. {remedy}, "
        "and take any wire off D0, D1 and RESET."
    )


def _answers(path: str, bootloader: Bootloader) -> bool:
    time.sleep(RESET_S)
    with serial.Serial(path, bootloader.baud, timeout=0.1, exclusive=True) as wire:
        with suppress(OSError):  # a pseudo-terminal has no DTR line
            wire.dtr = False
            time.sleep(RESET_S)
            wire.dtr = True
        heard = b""
        deadline_s = time.monotonic() + LISTEN_S
        while time.monotonic() < deadline_s:
            heard += wire.read(256)
            if bootloader.answer in heard:
                return True
            wire.write(bootloader.greeting)
    return False


def _write(path: str, bootloader: Bootloader, image: Path) -> None:
    # On a busy computer, avrdude can miss the moment at which the bootloader listens.
    for _ in range(WRITE_ATTEMPTS):
        _require_openable(path)
        if (cause := _run_avrdude(path, bootloader, image)) is None:
            return
    raise DeviceError(
        f"Flashing {path} failed: {cause}\nThe bootloader is unharmed. Check the cable, and that "
        f"the board's chip is the {CHIPS[bootloader.board]}. Then try again."
    )


def _run_avrdude(path: str, bootloader: Bootloader, image: Path) -> str | None:
    """Returns what went wrong, if anything."""
    # -D: a bootloader erases each page as it writes it, and the Mega's refuses to erase the chip.
    command = ["avrdude", "-q", "-q", "-D", "-p", CHIPS[bootloader.board]]
    command += ["-c", bootloader.programmer, "-b", str(bootloader.baud)]
    command += ["-P", os.path.realpath(path), "-U", f"flash:w:{image.name}:i"]
    try:
        result = subprocess.run(
            command,
            cwd=image.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=AVRDUDE_TIMEOUT_S,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return "avrdude did not finish"
    if result.returncode == 0:
        return None
    # It complains of a port without modem lines, and carries on.
    lines = (line for line in result.stderr.splitlines() if line and "ioctl" not in line)
    return next(lines, "avrdude gave no reason")
