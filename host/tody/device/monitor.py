"""Shows the messages between a board and Tody, or between a board and any other client."""

import os
import re
import tty
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from tody.device.device import Device
from tody.device.handshake import describe, greet
from tody.device.records import DeviceError
from tody.device.transport import Passthrough, Transport, went_away
from tody.protocol import Decoder
from tody.protocol import messages as wire
from tody.protocol.samples import unpack_samples

POLL_S = 0.001
MAX_WAITING = 10_000


class Traffic(NamedTuple):
    host_ns: int
    sender: str
    sequence: int
    message: wire.Message


# Messages, and lines of text about anything else.
Items = Generator[Traffic | str, None, None]

# The fields that hold an enumeration, by their names.
ENUMERATIONS: dict[str, type[IntEnum]] = {
    "board": wire.BoardKind,
    "cause": wire.Cause,
    "disarm_cause": wire.Cause,
    "reason": wire.Result,
    "reset_cause": wire.ResetCause,
    "result": wire.Result,
    "timing": wire.Timing,
    "trigger": wire.TriggerState,
}


def _name_of(kind: type[wire.Message]) -> str:
    """The message's name in the specification."""
    return re.sub(r"(?<=.)([A-Z])", r"_\1", kind.__name__).lower()


_COMMAND_NAMES = {layout[0]: _name_of(kind) for kind, layout in wire.LAYOUTS.items()}


def format_traffic(traffic: Traffic, start_ns: int) -> str:
    """One line: seconds, direction, sequence number, message and fields."""
    message = traffic.message
    fields = (f"{name}={_format_field(name, value)}" for name, value in message._asdict().items())
    head = f"{(traffic.host_ns - start_ns) / 1e9:10.4f} {traffic.sender:5} {traffic.sequence:3}"
    return " ".join([head, _name_of(type(message)), *fields])


def _format_field(name: str, value: int | bytes) -> str:
    if isinstance(value, bytes):
        if name == "samples":
            return ",".join(map(str, unpack_samples(value)))
        return repr(value.rstrip(b"\0").decode(errors="replace"))
    if name == "command":
        return _COMMAND_NAMES.get(value, hex(value))
    names = {member.value: member.name.lower() for member in ENUMERATIONS.get(name, ())}
    return names.get(value, str(int(value)))


class _Tap(Passthrough):
    """Decodes what passes in both directions, and keeps it until it is taken."""

    def __init__(self, board: Transport) -> None:
        super().__init__(board)
        self._decoders = {"host": Decoder(), "board": Decoder()}
        self._seen: deque[Traffic | str] = deque()
        self._dropped = self._dropped_and_told = 0

    def read(self, timeout_s: float) -> bytes:
        data = super().read(timeout_s)
        self._note("board", data)
        return data

    def write(self, data: bytes) -> None:
        self._note("host", data)
        super().write(data)

    def take(self) -> Items:
        yield from [self._seen.popleft() for _ in range(len(self._seen))]
        if dropped := self._dropped - self._dropped_and_told:
            self._dropped_and_told += dropped
            yield f"{dropped} line(s) came too fast to print"

    def _note(self, sender: str, data: bytes) -> None:
        decoder = self._decoders[sender]
        decoder.corrupt_frames = decoder.unknown_messages = 0
        items: list[Traffic | str] = [
            Traffic(self.now_ns(), sender, *packet) for packet in decoder.feed(data)
        ]
        if count := decoder.corrupt_frames:
            items.append(f"{count} frame(s) from the {sender}: bad COBS, CRC or length")
        if count := decoder.unknown_messages:
            items.append(f"{count} frame(s) from the {sender}: unknown type")
        if len(self._seen) < MAX_WAITING:
            self._seen += items
        else:
            self._dropped += len(items)


def watch_idle(board: Transport, name: str | None, duration_s: float) -> Items:
    """The traffic of a session that watches the inputs and drives nothing."""
    tap = _Tap(board)
    with Device(tap, name=name, on_event=lambda event: None) as device:
        for channel in range(device.info.digital_inputs):
            device.watch_input(channel)
        end_ns = board.now_ns() + duration_s * 1e9
        yield from tap.take()
        while board.now_ns() < end_ns:
            device.sleep(10 * POLL_S)
            yield from tap.take()


def watch_client(board: Transport, name: str | None, duration_s: float) -> Items:
    """The path of a port for another program to use, and then that program's traffic."""
    info = describe(*greet(board))  # waits out the reset, and finds the board's speed
    if name not in (None, info.name):
        raise DeviceError(f"The board on {board.name} is not {name!r}. Choose another port.")
    master, slave = os.openpty()
    try:
        tty.setraw(slave)
        os.set_blocking(master, False)
        yield os.ttyname(slave)
        yield from _relay(_Tap(board), master, board.now_ns() + duration_s * 1e9)
    except OSError:
        raise went_away(board.name) from None
    finally:
        os.close(master)
        os.close(slave)


def _relay(tap: _Tap, client: int, end_ns: float) -> Items:
    while tap.now_ns() < end_ns:
        with suppress(BlockingIOError):
            tap.write(os.read(client, 4096))
        if data := tap.read(POLL_S):
            # A client that does not read loses bytes, as with a real port.
            with suppress(BlockingIOError):
                os.write(client, data)
        yield from tap.take()
