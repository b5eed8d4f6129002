"""Examines the boards and their USB links. Boards that are in use are left alone."""

import os
import statistics
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from tody.clock import ClockQuery
from tody.device import usb_checks
from tody.device.discovery import require_free
from tody.device.flashing import missing_tools_advice
from tody.device.handshake import describe, greet
from tody.device.ports import Port, describe_port, usb_ports
from tody.device.records import BoardInfo, DeviceError
from tody.device.transport import SerialTransport, Transport, went_away
from tody.device.usb_checks import Finding
from tody.protocol import Decoder, encode
from tody.protocol import messages as wire

QUERIES = 50
# Spreads the queries over a second, and over the phases of USB frames and bridge timers.
PAUSE_NS = 20_300_000
REPLY_NS = 1_000_000_000
MOST_UNANSWERED = 3
# USB takes up to a frame of 1 ms each way, and an Uno's bridge holds replies for up to 4 ms more.
SLOW_ROUND_TRIP_MS = 8
# Twice the tolerance of a ceramic resonator.
WORST_RATE_ERROR = 0.01


class LinkTimes(NamedTuple):
    median_ms: float
    worst_ms: float
    unanswered: int
    rate_error_ppm: float
    rate_bound_ppm: float


class PortReport(NamedTuple):
    port: Port
    findings: list[Finding]
    info: BoardInfo | None = None
    times: LinkTimes | None = None


def examine(path: str | None = None) -> tuple[list[Finding], list[PortReport]]:
    """Findings about the computer, and a report on this port or else on each likely one."""
    ports = usb_ports()
    findings = list(usb_checks.check_drivers(ports))
    if advice := missing_tools_advice():
        findings.append(Finding("warning", "tools", "flashing", advice.replace("\n", " ")))
    if path is not None:
        return findings, [_examine_port(describe_port(path))]
    for port in ports:
        if port.kind is None:
            message = "Its USB id is not a board's, so it was not opened. To try it, use --port."
            findings.append(Finding("unchecked", "port", port.path, message))
    likely = [port for port in ports if port.kind]
    if not likely:
        message = (
            "No board found. Plug one in with a cable that carries data, not only power, "
            "or start one with `tody simulate` and name it with --port."
        )
        findings.append(Finding("warning", "port", "USB", message))
    with ThreadPoolExecutor() as pool:
        return findings, list(pool.map(_examine_port, likely))


def _examine_port(port: Port) -> PortReport:
    report = _talk_to(port)
    report.findings.extend(usb_checks.check_autosuspend(port))
    report.findings.extend(usb_checks.check_latency_timer(port))
    return report


def _talk_to(port: Port) -> PortReport:
    path = port.path

    def problem(check: str, message: object) -> PortReport:
        return PortReport(port, [Finding("problem", check, path, str(message))])

    if not Path(path).is_char_device():
        return problem("port", "There is no such serial port. Leave out --port to list the boards.")
    if not os.access(path, os.R_OK | os.W_OK):
        return problem("permission", f"You may not open it. {usb_checks.permission_advice(path)}")
    try:
        require_free(path)
        transport = SerialTransport(path)
    except DeviceError as error:
        return problem("busy" if "is using it" in str(error) else "port", error)
    with closing(transport):
        try:
            info = describe(*greet(transport))
            times = measure_link(transport, info.tick_hz)
        except DeviceError as error:
            if not Path(path).exists():
                return problem("port", error)
            return problem("firmware", f"{error} That replaces any other firmware that it has.")
        except OSError:
            return problem("port", went_away(path))
    return PortReport(port, [*_judge_board(path, info), *_judge_link(path, times)], info, times)


def _judge_board(path: str, info: BoardInfo) -> Iterator[Finding]:
    name = f"named {info.name!r}" if info.name else "unnamed"
    message = f"Tody {info.firmware_version} on a board of kind {info.board}, {name}"
    yield Finding("ok", "firmware", path, f"{message}, at {info.baud:,} baud.")
    remedies = {
        "brown_out": "its supply voltage fell. Take loads off its 5 V pin, or use a powered hub.",
        "watchdog": "its firmware hung. Run `tody flash`, and report it if it happens again.",
    }
    if info.reset_cause in remedies:
        message = f"It last restarted because {remedies[info.reset_cause]}"
        yield Finding("warning", "reset", path, message)


def _judge_link(path: str, times: LinkTimes | None) -> Iterator[Finding]:
    if times is None or times.unanswered:
        message = "Queries went unanswered. Try a shorter cable, or `tody flash --slow`."
        yield Finding("problem", "link", path, message)
    if times is None:
        return
    message = f"Round trip: median {times.median_ms:.1f} ms, worst {times.worst_ms:.1f} ms."
    if times.median_ms > SLOW_ROUND_TRIP_MS:
        message += " That is slow: use a socket of the computer itself, and let it idle."
        yield Finding("warning", "round_trip", path, message)
    else:
        yield Finding("ok", "round_trip", path, message)
    error, bound = times.rate_error_ppm / 1e6, times.rate_bound_ppm / 1e6
    message = f"Its clock differs from the computer's by {error:+.2%}, give or take {bound:.2%}."
    if abs(error) - bound > WORST_RATE_ERROR:
        yield Finding("problem", "clock", path, f"{message} Use a board that runs at 16 MHz.")
    else:
        yield Finding("ok", "clock", path, message)


def measure_link(transport: Transport, tick_hz: int) -> LinkTimes | None:
    """Time clock queries, which change nothing on the board. None if too few are answered."""
    queries: list[ClockQuery] = []
    unanswered = 0
    for token in range(QUERIES):
        if query := _query(transport, token):
            queries.append(query)
        elif (unanswered := unanswered + 1) > MOST_UNANSWERED:
            return None
        end_ns = transport.now_ns() + PAUSE_NS
        while (left_ns := end_ns - transport.now_ns()) > 0:
            transport.read(left_ns / 1e9)
    first, last = min(queries[:5], key=_round_trip_ns), min(queries[-5:], key=_round_trip_ns)
    device_ns = (last.device_ticks - first.device_ticks) * 1e9 / tick_hz
    least_rate = device_ns / (last.received_host_ns - first.sent_host_ns)
    most_rate = device_ns / (last.sent_host_ns - first.received_host_ns)
    round_trips_ms = [_round_trip_ns(query) / 1e6 for query in queries]
    return LinkTimes(
        median_ms=statistics.median(round_trips_ms),
        worst_ms=max(round_trips_ms),
        unanswered=unanswered,
        rate_error_ppm=((least_rate + most_rate) / 2 - 1) * 1e6,
        rate_bound_ppm=(most_rate - least_rate) / 2 * 1e6,
    )


def _round_trip_ns(query: ClockQuery) -> int:
    return query.received_host_ns - query.sent_host_ns


def _query(transport: Transport, token: int) -> ClockQuery | None:
    decoder = Decoder()
    request = encode(wire.ClockQuery(token, 0))
    sent_ns = transport.now_ns()
    transport.write(request)
    while (left_ns := sent_ns + REPLY_NS - transport.now_ns()) > 0:
        for _, reply in decoder.feed(transport.read(left_ns / 1e9)):
            if isinstance(reply, wire.ClockReply) and reply.token == token:
                return ClockQuery(sent_ns, reply.device_ticks, transport.now_ns(), 0, 0)
    return None
