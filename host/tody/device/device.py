"""The board, as a script or the rig sees it."""

import atexit
import contextlib
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from numbers import Integral
from typing import Self

from tody.clock import ClockModel
from tody.device.connection import SILENCE_S, Connection
from tody.device.discovery import find_port
from tody.device.event_queue import EventQueue
from tody.device.records import AfterFrame, AnalogStream, At, DeviceError, Event
from tody.device.reports import AnalogLayout
from tody.device.transport import SerialTransport, Transport
from tody.protocol import PulseSchedule
from tody.protocol import messages as wire
from tody.protocol.codec import unwrap
from tody.protocol.schedule import FRACTION_BITS, period_of

When = At | AfterFrame | None

U32_MAX = 0xFFFF_FFFF
DEFAULT_TRIGGER_WIDTH_S = 0.001
ANALOG_BLOCK_S = 0.02
NOW: tuple[int, int, int] = (int(wire.Timing.NOW), 0, 0)


class Device:
    """A connection to one board. Times in seconds are seconds of the board's clock.

    Opening it stops whatever the board was doing. Closing it sets the outputs safe. If this
    process dies or freezes, the board does so itself within `heartbeat_timeout_s`.

    `on_event` is called on the reading thread and must be quick. Without it, see `events`.
    An action that cannot reach the board within `action_lifetime_s` is refused instead of being
    carried out late. Without `port`, the board is found, by `name` or `serial_number` if given.
    A Transport in place of a port's path is for Tody's own use.
    """

    def __init__(
        self,
        port: str | os.PathLike[str] | Transport | None = None,
        *,
        name: str | None = None,
        serial_number: str | None = None,
        heartbeat_timeout_s: float = 1.0,
        action_lifetime_s: float = 0.5,
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
        _check("The heartbeat timeout in seconds", heartbeat_timeout_s, 0.025, 1000)
        _check("The lifetime of an action in seconds", action_lifetime_s, 0.001, 1000)
        if port is None or isinstance(port, str | os.PathLike):
            path = None if port is None else os.fspath(port)
            port = SerialTransport(find_port(path, name, serial_number))
        self.port = port.name
        """The path of the serial port."""
        self._queue = EventQueue()
        self._numbering = threading.Lock()
        self._trigger_width_s: float | None = None
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(port.close)
            link = Connection(port, on_event or self._queue.put, heartbeat_timeout_s)
            on_failure.callback(link.close)
            if name not in (None, link.info.name):
                raise DeviceError(
                    f"The board on {self.port} is named {link.info.name!r}, not {name!r}. "
                    "Choose another port, or rename it with `tody device name`."
                )
            link.start()
            on_failure.pop_all()
        self._link = link
        self.info = link.info
        """What the board is, and what it can do."""
        self.clock: ClockModel = link.clock
        """Converts between the board's time and the computer's."""
        self.link_counters = link.counters
        """Corrupt frames, retries and losses so far."""
        self._lifetime_ticks = round(action_lifetime_s * self.info.tick_hz)
        if port.real_time:
            atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Set the outputs safe, stop the trigger and sampling, and release the port."""
        atexit.unregister(self.close)
        try:
            # A board that cannot be reached goes safe by itself.
            with contextlib.suppress(DeviceError):
                self._link.submit(wire.Safe(), wait=False)
                self._link.submit(wire.StopTrigger(), wait=False)
                self.stop_analog()
                self._await_status()
                self._link.wait(lambda: not self._link.reports.progress.running, 1.0)
        finally:
            self._link.close()

    def now_ticks(self) -> int:
        """The board's time now, by the clock model."""
        return self.clock.to_device(self._link.transport.now_ns()).device_ticks

    def events(self, duration_s: float = 0.0) -> Iterator[Event]:
        """Yield the events that have come, and those that come within this time."""
        _check("The duration in seconds", duration_s, -math.inf, math.inf)
        now_ns = self._link.transport.now_ns
        end_ns = now_ns() + duration_s * 1e9
        while (left_s := (end_ns - now_ns()) / 1e9) > 0:
            if self._link.wait(lambda: len(self._queue) > 0, left_s):
                yield self._queue.take()
        for _ in range(len(self._queue)):
            yield self._queue.take()

    def sleep(self, duration_s: float) -> None:
        """Let time pass. Raises DeviceError at once if the board is lost."""
        _check("The duration in seconds", duration_s, -math.inf, math.inf)
        self._link.wait(lambda: False, duration_s)

    def set_name(self, name: str) -> None:
        """Store a name on the board, by which it can be found."""
        if len(name.encode(errors="replace")) > wire.NAME_BYTES or not name.isprintable():
            raise DeviceError(f"A board's name is printable text of up to {wire.NAME_BYTES} bytes.")
        self._command(wire.SetName(name.encode()), "the name")
        self.info = self.info._replace(name=name)

    # Safety

    def configure_output(
        self, channel: int, *, safe_level: bool = False, max_on_s: float | None = None
    ) -> None:
        """Drive an output to its safe level. It floats until this is called or it is first used."""
        max_on = 0 if max_on_s is None else self._width_ticks("The longest on-time", max_on_s)
        level = _flag("The safe level", safe_level)
        message = wire.ConfigureOutput(self._output(channel), level, max_on)
        self._command(message, f"to set up output {channel}")

    def configure_dac(self, channel: int, *, safe_value: int = 0) -> None:
        """Set a DAC to the value that it holds whenever the board is safe."""
        message = wire.ConfigureDac(self._dac(channel), self._dac_value(safe_value))
        self._command(message, f"to set up DAC {channel}")

    def arm(self) -> None:
        """Allow outputs to leave their safe levels."""
        self._command(wire.Arm(), "to arm")

    def safe(self) -> None:
        """Set every output safe, cancel every action and disarm. The trigger and sampling go on."""
        self._command(wire.Safe(), "to go safe")
        self._await_status()

    def make_safe(
        self, outputs: Iterable[int] = (), dacs: Iterable[int] = (), *, wait: bool = True
    ) -> None:
        """Set only these safe, and remove their actions and reflexes. The board stays armed."""
        message = wire.MakeSafe(_mask(map(self._output, outputs)), _mask(map(self._dac, dacs)))
        command = self._link.submit(message, wait)
        if wait:
            self._link.answer_to(command, "to make outputs safe")

    # Actions. Each returns the id that its events carry. With wait=False it returns at once, and a
    # refusal comes as ActionFailed instead of DeviceError.

    def set_output(self, channel: int, level: bool, *, when: When = None, wait: bool = True) -> int:
        """Set a pin high or low. This ends any pulse train on it."""
        fields = (self._output(channel), _flag("The level", level))
        return self._act(wire.SetOutput, fields, when, wait)

    def pulse(
        self,
        channel: int,
        width_s: float,
        *,
        count: int | None = 1,
        period_s: float | None = None,
        when: When = None,
        wait: bool = True,
    ) -> int:
        """Leave the safe level for `width_s`, `count` times. With None, until told otherwise."""
        pulses = U32_MAX if count is None else _whole("The number of pulses", count, 1, U32_MAX)
        if pulses > 1 and period_s is None:
            raise DeviceError("A train of pulses needs a period, from one start to the next.")
        period = 0 if period_s is None else self._width_ticks("The period", period_s)
        fields = (self._output(channel), self._width_ticks("The width", width_s), period, pulses)
        return self._act(wire.PulseOutput, fields, when, wait)

    def set_dac(self, values: Mapping[int, int], *, when: When = None, wait: bool = True) -> int:
        """Set one DAC channel or both, from 0 to `info.dac_max`."""
        fields = [0, 0, 0]
        for channel, value in values.items():
            # The usual case is checked without a call, because the closed loop waits for it.
            if not (type(channel) is type(value) is int and 0 <= channel < 2 and 0 <= value < 4096):
                channel, value = self._dac(channel), self._dac_value(value)
            fields[0] |= 1 << channel
            fields[1 + channel] = value
        return self._act(wire.SetDac, fields, when, wait)

    # Inputs

    def watch_input(self, channel: int, *, pull_up: bool = False) -> bool:
        """Report the input's edges from now on. Returns its present level."""
        message = wire.WatchInput(self._input(channel), True, pull_up)
        return bool(self._command(message, f"to watch input {channel}"))

    def set_reflex(
        self,
        input_channel: int,
        output_channel: int,
        width_s: float | None,
        *,
        rising: bool = True,
        pull_up: bool = False,
    ) -> int:
        """While armed, let the board answer an input's edge with a pulse. None removes it."""
        width = 0 if width_s is None else self._width_ticks("The width", width_s)
        output = self._output(output_channel)
        level = _flag("rising", rising)
        self.watch_input(input_channel, pull_up=pull_up)
        action_id = self._next_action_id()
        message = wire.SetReflex(action_id & U32_MAX, input_channel, level, output, width)
        self._command(message, "the reflex")
        return action_id

    def start_analog(self, channels: Sequence[int], rate_hz: float) -> AnalogStream:
        """Scan these inputs at the nearest rate that is a whole number of ticks."""
        info, reports = self.info, self._link.reports
        chosen = tuple(_whole("An analog input", c, 0, info.analog_inputs - 1) for c in channels)
        if not chosen or len(set(chosen)) < len(chosen):
            raise DeviceError("Name at least one analog input, and each only once.")
        if reports.sampling:
            raise DeviceError("The board is sampling already. Call stop_analog() first.")
        most_hz = info.max_samples_per_s / len(chosen)
        _check(f"The analog rate in Hz, for {len(chosen)} input(s),", rate_hz, 1, most_hz)
        period = round(info.tick_hz / rate_hz)
        scans = max(1, min(int(ANALOG_BLOCK_S * rate_hz), wire.BLOCK_SAMPLES // len(chosen)))
        layout = AnalogLayout(chosen, period, scans)
        reports.expect_analog(layout)
        try:
            message = wire.StartAnalog(_mask(chosen), period, scans)
            start = self._command(message, f"to sample at {rate_hz:g} Hz")
        except DeviceError:
            reports.expect_analog(None)
            raise
        offsets = tuple(c * self._link.limits.analog_spacing_ticks for c in layout.columns)
        start_ticks = unwrap(start, self.now_ticks())
        return AnalogStream(chosen, info.tick_hz / period, start_ticks, period, offsets)

    def stop_analog(self) -> None:
        """Stop sampling. The stream ends with the last whole block that was sent."""
        self._command(wire.StopAnalog(), "to stop sampling")

    # The camera trigger

    def start_trigger(
        self,
        rate_hz: float | Fraction,
        *,
        pulses: int | None = None,
        width_s: float | None = None,
        active_high: bool = True,
        at_ticks: int | None = None,
    ) -> PulseSchedule:
        """Start a train, 10 ms from now unless `at_ticks` says when.

        Pulses are 1 ms wide by default, or half the period if that is less.
        """
        info = self.info
        _check("The trigger rate in Hz", rate_hz, 1 / info.max_span_s, info.max_trigger_hz)
        period = period_of(rate_hz, info.tick_hz)
        if width_s is None:
            width_s = min(DEFAULT_TRIGGER_WIDTH_S, period // 2 / info.tick_hz)
        width = self._width_ticks("The trigger's width", width_s)
        total = 0 if pulses is None else _whole("The number of pulses", pulses, 1, U32_MAX)
        start = 0 if at_ticks is None else _whole("The start in ticks", at_ticks, 1, 2**63)
        is_high = _flag("active_high", active_high)
        whole, fraction = divmod(int(period * 2**FRACTION_BITS), 2**FRACTION_BITS)
        message = wire.StartTrigger(start, whole, fraction, width, total, is_high)
        low_bits = self._command(message, f"{width_s:g} s trigger pulses at {float(rate_hz):g} Hz")
        self._trigger_width_s = width_s
        return PulseSchedule(unwrap(low_bits, start or self.now_ticks()), period, pulses)

    def stop_trigger(self) -> int:
        """Let any pulse under way finish, and return how many the train made."""
        if self._trigger_width_s is None:
            return 0
        self._command(wire.StopTrigger(), "to stop the trigger")
        self._await_status()
        reports = self._link.reports
        if not self._link.wait(
            lambda: not reports.progress.running, self._trigger_width_s + 10 * SILENCE_S
        ):
            raise DeviceError("The board did not stop its trigger. Reset it.")
        return reports.progress.pulses

    def set_sync(self, interval_s: float | None = 1.0, *, unit_s: float = 0.001) -> None:
        """Send the frame number on the sync line about this often. None ends it."""
        interval = 0 if interval_s is None else self._width_ticks("The interval", interval_s)
        message = wire.SetSync(interval, self._width_ticks("The sync code's unit", unit_s))
        self._command(message, "the sync code's interval or unit")

    def _command(self, message: wire.Message, what: str) -> int:
        return self._link.answer_to(self._link.submit(message), what)

    def _await_status(self) -> None:
        """Wait for a report of the board's state that is newer than the last safe or stop."""
        self._link.wait(lambda: self._link.reports.status_is_fresh)

    def _next_action_id(self) -> int:
        reports = self._link.reports
        with self._numbering:
            # On the wire 0 means no action.
            reports.latest_action_id += 1 + (reports.latest_action_id & U32_MAX == U32_MAX)
            return reports.latest_action_id

    def _act(
        self, kind: Callable[..., wire.Message], fields: Sequence[int], when: When, wait: bool
    ) -> int:
        if when is None:
            timing = NOW
        elif isinstance(when, At):
            timing = (wire.Timing.AT_TICKS, _whole("A time in ticks", when[0], 0, 2**63), 0)
        elif isinstance(when, AfterFrame):
            _check("The delay in seconds", when.delay_s, 0, self.info.max_span_s)
            # The board has only the low 32 bits, and would take a far pulse for a near one.
            made = self._link.reports.progress.pulses
            pulse = _whole("A pulse's number", when.pulse, 0, made + 2**30)
            timing = (wire.Timing.AFTER_PULSE, pulse, round(when.delay_s * self.info.tick_hz))
        else:
            raise DeviceError(f"`when` must be None, At(...) or AfterFrame(...), not {when!r}.")
        action_id = self._next_action_id()
        link = self._link
        now_ticks = link.transport.now_ns() * self.info.tick_hz // 10**9 + link.tick_offset
        expires = (now_ticks + self._lifetime_ticks) & U32_MAX or 1
        message = kind(action_id & U32_MAX, *timing, expires, *fields)
        command = link.submit(message, wait)
        if wait:
            link.answer_to(command, "the action")
        return action_id

    def _width_ticks(self, what: str, seconds: float) -> int:
        info = self.info
        if not info.min_width_s <= seconds <= info.max_span_s:
            _check(f"{what} in seconds", seconds, info.min_width_s, info.max_span_s)
        return round(seconds * info.tick_hz)

    def _output(self, channel: int) -> int:
        return _whole("A digital output", channel, 0, self.info.digital_outputs - 1)

    def _input(self, channel: int) -> int:
        return _whole("A digital input", channel, 0, self.info.digital_inputs - 1)

    def _dac(self, channel: int) -> int:
        return _whole("A DAC channel", channel, 0, self.info.dac_channels - 1)

    def _dac_value(self, value: int) -> int:
        return _whole("A DAC value", value, 0, self.info.dac_max)


def _check(what: str, value: float | Fraction, least: float, most: float) -> None:
    if not least <= value <= most:
        raise DeviceError(f"{what} must be from {least:g} to {most:g}, not {float(value):g}.")


def _whole(what: str, value: int, least: int, most: int) -> int:
    if not ((type(value) is int or isinstance(value, Integral)) and least <= value <= most):
        raise DeviceError(f"{what} must be a whole number from {least} to {most}, not {value}.")
    return int(value)


def _flag(what: str, value: bool) -> bool:
    """Text such as "off" is true to Python, and must not switch anything on."""
    if value not in (True, False):
        raise DeviceError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


def _mask(channels: Iterable[int]) -> int:
    return sum({1 << channel for channel in channels})
