"""Compiles the firmware that ships with the package, and keeps the result for next time."""

import configparser
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tody.device.transport import BAUD, SLOW_BAUD
from tody.errors import TodyError

CHIPS = {"uno": "atmega328p", "nano": "atmega328p", "mega": "atmega2560"}
AVR_REMEDY = "On Debian or Ubuntu: `sudo apt install gcc-avr avr-libc`."


def sources_folder() -> Path:
    """Where platformio.ini and firmware/ are: in the package, or else in the checkout."""
    here = Path(__file__).resolve().parent
    return here / "sources" if (here / "sources").is_dir() else here.parents[2]


def build_firmware(board: str, baud: int = BAUD, remedy: str = AVR_REMEDY) -> Path:
    """The ELF image for `uno`, `nano` or `mega`, built with the flags of platformio.ini."""
    if board not in CHIPS:
        raise TodyError(f"There is no firmware for {board!r}. Choose from {', '.join(CHIPS)}.")
    if baud not in (BAUD, SLOW_BAUD):
        raise TodyError(f"The firmware runs at {BAUD} or {SLOW_BAUD} baud, not {baud}.")
    project = configparser.ConfigParser(interpolation=None)
    project.read(sources_folder() / "platformio.ini", encoding="utf-8")
    command = ["avr-gcc", f"-mmcu={CHIPS[board]}", f"-DBAUD={baud}UL"]
    # A newer compiler's warnings must not keep a user from flashing.
    command += [*shlex.split(project["env"]["build_flags"]), "-Wno-error"]
    return compile_once(command, ["core", "boards/avr"], "firmware.elf", remedy)


def to_hex(image: Path) -> Path:
    """The same image as Intel hex, for avrdude."""
    target = image.with_suffix(".hex")
    if not target.exists():
        _make(target, ["avr-objcopy", "-O", "ihex", "-R", ".eeprom", str(image)], AVR_REMEDY)
    return target


def compile_once(
    command: Sequence[str], folders: Sequence[str], name: str, remedy: str, link: Sequence[str] = ()
) -> Path:
    """Compile the C files of these folders of firmware/, unless that has been done before."""
    firmware = sources_folder() / "firmware"
    sources = [
        f"firmware/{folder}/{path.name}"
        for folder in folders
        for path in sorted((firmware / folder).glob("*.c"))
    ]
    whole_command = [*command, *sources, *link, "-o"]
    digest = hashlib.sha256(repr(whole_command).encode())
    for path in sorted(firmware.rglob("*.[ch]")):
        digest.update(path.read_bytes())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    target = cache / "tody/firmware" / digest.hexdigest()[:16] / name
    if not os.access(target, os.R_OK):
        _make(target, whole_command, remedy)
    return target


def _make(target: Path, command: Sequence[str], remedy: str) -> None:
    """Run a command whose last argument is its output, which appears whole or not at all."""
    if shutil.which(command[0]) is None:
        raise TodyError(f"{command[0]} is needed, and was not found. {remedy}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        drafts = tempfile.TemporaryDirectory(dir=target.parent)
    except OSError as error:
        raise TodyError(
            f"Cannot build the firmware in {target.parent}: {error.strerror}. "
            "Set XDG_CACHE_HOME to a folder that you may write to."
        ) from None
    with drafts as folder:
        draft = Path(folder, target.name)
        result = subprocess.run(
            [*command, draft], cwd=sources_folder(), capture_output=True, text=True, check=False
        )
        if result.returncode:
            lines = result.stderr.splitlines() or ["no message"]
            cause = next((line for line in lines if "error" in line), lines[-1])
            raise TodyError(f"{command[0]} failed: {cause}\nPart of it may be missing. {remedy}")
        draft.replace(target)
