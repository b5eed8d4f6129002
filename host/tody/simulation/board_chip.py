"""A board's chip on the bench of firmware/bench: the virtual board, or an emulated AVR."""

import _ctypes
import ctypes
import importlib.util
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tody.errors import TodyError

CYCLES_PER_S = 16_000_000
CYCLES_PER_TICK = 8
STORAGE_BYTES = 64
PINS = ("out0", "out1", "out2", "out3", "sync", "trigger", "dac0", "dac1", "in0", "in1")


class Wave(NamedTuple):
    """A sine on an analog input, in ADC counts. Its phase is 0 at device time 0."""

    mean: float
    amplitude: float = 0.0
    frequency_hz: float = 1.0


class _Edge(ctypes.Structure):
    _fields_ = (
        ("cycle", ctypes.c_uint64),
        ("device_cycle", ctypes.c_int64),
        ("probe", ctypes.c_int32),
        ("value", ctypes.c_int32),
    )


class Chip(ABC):
    """What the two kinds of chip have in common."""

    def __init__(self, library_path: Path) -> None:
        self._library_path = library_path
        self._bytes = ctypes.create_string_buffer(65536)
        self._edges = (_Edge * 4096)()
        self.cycle = 0
        self._load()

    def _load(self) -> None:
        # The C code keeps its state in globals, so each chip needs a copy of its own.
        with tempfile.TemporaryDirectory() as folder:
            self._library = ctypes.CDLL(shutil.copy(self._library_path, folder))
        self._library.bench_run.restype = ctypes.c_uint64
        self._library.bench_is_driven.restype = ctypes.c_bool

    def run(self, until_cycle: int) -> Iterator[tuple[str, int, int, int]]:
        """Yield each edge on the way: pin, value, cycle, and cycle of the board's own clock."""
        while True:
            self.cycle = self._library.bench_run(ctypes.c_uint64(max(until_cycle, 0)))
            count = self._library.bench_take_edges(self._edges, ctypes.c_size_t(len(self._edges)))
            for edge in self._edges[:count]:
                yield PINS[edge.probe], edge.value, edge.cycle, edge.device_cycle
            if self.cycle >= until_cycle:
                return

    def write(self, data: bytes) -> None:
        self._library.bench_write(data, ctypes.c_size_t(len(data)))

    def read(self) -> bytes:
        count = self._library.bench_read(self._bytes, ctypes.c_size_t(len(self._bytes)))
        return ctypes.string_at(self._bytes, count)

    def set_input(self, channel: int, level: bool) -> None:
        self._library.bench_set_input(channel, int(level))

    def set_analog(self, channel: int, wave: Wave) -> None:
        numbers = (wave.mean, wave.amplitude, CYCLES_PER_S / wave.frequency_hz)
        self._library.bench_set_analog(channel, *map(ctypes.c_double, numbers))

    def connect(self, pin: str, channel: int) -> None:
        self._library.bench_connect(PINS.index(pin), channel)

    def pull_up(self, pin: str) -> None:
        self._library.bench_pull_up(PINS.index(pin))

    def is_driven(self, pin: str) -> bool:
        return bool(self._library.bench_is_driven(PINS.index(pin)))

    def device_cycle(self) -> int:
        return self.cycle - ctypes.c_int64.in_dll(self._library, "bench_clock_origin").value

    def is_in_bootloader(self) -> bool:
        return False

    @abstractmethod
    def baud(self) -> float:
        """The speed to which the serial line is set."""

    @abstractmethod
    def reset(self) -> None:
        """Press the reset button. The bench's wires and signals must be set up again."""

    def close(self) -> None:
        _ctypes.dlclose(self._library._handle)
        del self._library


class VirtualChip(Chip):
    """The firmware's core, compiled for this computer."""

    def __init__(self, baud: int, boot_id: int, start_ticks: int, name: str) -> None:
        spec = importlib.util.find_spec("tody.simulation._virtual_board")
        if spec is None or spec.origin is None:
            raise TodyError(
                "The virtual board was not built. Install Tody again, with a C compiler."
            )
        super().__init__(Path(spec.origin))
        self._baud = baud
        self._boot_id = boot_id
        self._storage().value = name.encode()
        self._start(start_ticks)

    def _storage(self) -> ctypes.Array[ctypes.c_char]:
        return (ctypes.c_char * STORAGE_BYTES).in_dll(self._library, "native_storage")

    def _start(self, start_ticks: int) -> None:
        times = map(ctypes.c_uint64, (self.cycle, start_ticks))
        self._library.native_start(*times, *map(ctypes.c_uint32, (self._baud, self._boot_id)))

    def baud(self) -> float:
        return self._baud

    def reset(self) -> None:
        stored = self._storage().raw
        self.close()
        self._load()
        self._storage().raw = stored
        self._boot_id += 1
        self._start(0)
