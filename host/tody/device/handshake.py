"""The first words with a board, which may still be in its bootloader."""

import itertools
from collections.abc import Iterator

from tody.device.records import BoardInfo, DeviceError
from tody.device.transport import BAUD, SLOW_BAUD, Transport, went_away
from tody.protocol import Decoder, encode
from tody.protocol import messages as wire

TIMEOUT_S = 6.0
ATTEMPT_NS = 100_000_000

# A Mega's bootloader stays for as long as bytes keep coming, unless it is told to leave. This is
# the STK500v2 command for that. Tody's firmware sees one corrupt frame.
LEAVE_BOOTLOADER = bytes.fromhex("1b 01 0003 0e 11 01 01 06")


def greet(transport: Transport) -> tuple[wire.Hello, wire.Limits]:
    """Ask until the board answers, at either speed. Changes nothing on the board."""
    try:
        return _ask_until(transport, transport.now_ns() + TIMEOUT_S * 1e9)
    except OSError:
        raise went_away(transport.name) from None


def _ask_until(transport: Transport, deadline_ns: float) -> tuple[wire.Hello, wire.Limits]:
    decoder = Decoder()
    bauds = itertools.cycle([BAUD, BAUD, BAUD, SLOW_BAUD])
    hello = None
    while transport.now_ns() < deadline_ns:
        if hello is None:
            transport.set_baud(baud := next(bauds))
            if baud == SLOW_BAUD:
                transport.write(LEAVE_BOOTLOADER)
        transport.write(encode(wire.HelloQuery()) + encode(wire.LimitsQuery()))
        for message in _listen(transport, decoder):
            if isinstance(message, wire.Hello):
                hello = _compatible(message, transport.name)
            elif isinstance(message, wire.Limits) and hello is not None:
                return hello, message
    raise DeviceError(
        f"No Tody board answers on {transport.name}. "
        "Check the port, or put the firmware on the board with `tody flash`."
    )


def _listen(transport: Transport, decoder: Decoder) -> Iterator[wire.Message]:
    end_ns = transport.now_ns() + ATTEMPT_NS
    while (left_ns := end_ns - transport.now_ns()) > 0:
        for packet in decoder.feed(transport.read(left_ns / 1e9)):
            yield packet.message


def _compatible(hello: wire.Hello, port: str) -> wire.Hello:
    if hello.protocol_major != wire.PROTOCOL_MAJOR:
        raise DeviceError(
            f"The board on {port} speaks protocol {hello.protocol_major}, and this Tody speaks "
            f"{wire.PROTOCOL_MAJOR}. Put the matching firmware on it with `tody flash`."
        )
    return hello


def describe(hello: wire.Hello, limits: wire.Limits) -> BoardInfo:
    boards = {kind.value: kind.name.lower() for kind in wire.BoardKind}
    causes = {cause.value: cause.name.lower() for cause in wire.ResetCause}
    return BoardInfo(
        name=hello.name.rstrip(b"\0").decode(errors="replace"),
        board=boards.get(hello.board, "unknown"),
        firmware_version=f"{hello.firmware_major}.{hello.firmware_minor}.{hello.firmware_patch}",
        protocol_version=f"{hello.protocol_major}.{hello.protocol_minor}",
        boot_id=hello.boot_id,
        reset_cause=causes.get(hello.reset_cause, "unknown"),
        tick_hz=hello.tick_hz,
        baud=hello.baud,
        digital_outputs=hello.digital_outputs,
        digital_inputs=hello.digital_inputs,
        dac_channels=hello.dac_channels,
        dac_max=hello.dac_max,
        analog_inputs=hello.analog_inputs,
        analog_max=hello.analog_max,
        max_trigger_hz=hello.tick_hz / limits.min_trigger_period_ticks,
        max_samples_per_s=hello.tick_hz / limits.analog_spacing_ticks,
        min_width_s=limits.min_width_ticks / hello.tick_hz,
        max_span_s=limits.max_span_ticks / hello.tick_hz,
        waiting_actions=limits.waiting_actions,
    )
