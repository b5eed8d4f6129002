"""The real firmware image, on a chip emulated by libsimavr."""

import ctypes
import os
import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

from tody.device.firmware import build_firmware, compile_once, to_hex
from tody.errors import TodyError
from tody.simulation.board_chip import Chip

PACKAGES = "gcc gcc-avr avr-libc libsimavr-dev libelf-dev arduino-core-avr"
REMEDY = f"On Debian or Ubuntu: `sudo apt install {PACKAGES}`."
BOOTLOADER_FOLDER = Path("/usr/share/arduino/hardware/arduino/avr/bootloaders")
# Debian's image of the Uno's own bootloader is too large for the chip. This is the older Nano's.
BOOTLOADERS = {
    "uno": "atmega/ATmegaBOOT_168_atmega328.hex",
    "mega": "stk500v2/stk500boot_v2_mega2560.hex",
}


class ChipReadings(NamedTuple):
    """The worst that the emulator has seen since the last reset."""

    receive_wait_cycles: int
    """The longest that a received byte waited to be read."""
    receive_overruns: int
    free_ram_bytes: int
    """What lay between the variables and the deepest stack."""


def _build_harness(board: str) -> Path:
    command = [*shlex.split(os.environ.get("CC", "cc")), "-std=gnu11", "-O2", "-shared", "-fPIC"]
    command += [f"-DEMULATE_{board.upper()}", "-Ifirmware/bench", "-Ifirmware/boards/avr"]
    return compile_once(command, ["bench", "emulator"], "emulator.so", REMEDY, ["-lsimavr", "-lm"])


def _address_of(symbol: str, image: Path) -> int:
    listing = subprocess.run(["avr-nm", image], capture_output=True, text=True, check=True).stdout
    return next(int(line[:8], 16) & 0xFFFF for line in listing.splitlines() if symbol in line)


class EmulatedChip(Chip):
    def __init__(self, board: str, baud: int, start_ticks: int, bootloader: bool) -> None:
        image = build_firmware(board, baud, REMEDY)
        flash = BOOTLOADER_FOLDER / BOOTLOADERS[board] if bootloader else to_hex(image)
        if not flash.exists():
            raise TodyError(f"{flash} is missing. {REMEDY}")
        super().__init__(_build_harness(board))
        clock_address = _address_of("tick_base", image) if start_ticks else 0
        self._library.emulator_baud.restype = ctypes.c_double
        if self._library.emulator_start(bytes(flash), clock_address, start_ticks >> 16):
            raise TodyError(f"simavr cannot run {flash}. {REMEDY}")

    def is_in_bootloader(self) -> bool:
        return bool(self._library.emulator_is_in_bootloader())

    def baud(self) -> float:
        return float(self._library.emulator_baud())

    def reset(self) -> None:
        self._library.emulator_reset()

    def hang(self) -> None:
        """Trap the main loop, as a fault in the firmware would."""
        self._library.emulator_hang()

    def readings(self) -> ChipReadings:
        numbers = (ctypes.c_uint32 * len(ChipReadings._fields))()
        self._library.emulator_readings(numbers)
        return ChipReadings(*numbers)

    def dac_values(self) -> dict[str, tuple[int, ...]]:
        """What each of the two possible sets of DAC chips puts out."""
        values = (ctypes.c_int * 4).in_dll(self._library, "emulator_dac_values")
        return {"mcp4921": tuple(values[:2]), "mcp4822": tuple(values[2:])}

    def close(self) -> None:
        self._library.emulator_stop()
        super().close()
