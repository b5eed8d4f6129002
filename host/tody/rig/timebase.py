"""The rig's one clock: the board's or, with no board, the computer's."""

from typing import Protocol

from tody.clock import DeviceTime, HostTime
from tody.protocol import PulseSchedule
from tody.recording.recorder import host_and_unix_ns


class Clock(Protocol):
    def to_host(self, device_ticks: int) -> HostTime: ...

    def to_device(self, host_ns: int) -> DeviceTime: ...


class HostClock:
    """Stands in for a board's clock: a tick is a nanosecond of the monotonic clock."""

    tick_hz = 10**9

    def to_host(self, device_ticks: int) -> HostTime:
        return HostTime(device_ticks, 0)

    def to_device(self, host_ns: int) -> DeviceTime:
        return DeviceTime(host_ns, 0)


class Timebase:
    """One run's times. `time_s` counts the clock's seconds from `origin_ticks`."""

    def __init__(self, clock: Clock, tick_hz: int) -> None:
        self.clock = clock
        self.tick_hz = tick_hz
        self.origin_ticks = 0
        host_ns, unix_ns = host_and_unix_ns()
        # Fixed for the run, so that a step of the wall clock cannot reach the movies.
        self.unix_minus_host_ns = unix_ns - host_ns

    @property
    def origin_host_ns(self) -> int:
        return self.clock.to_host(self.origin_ticks).host_ns

    def time_s(self, device_ticks: int) -> float:
        return (device_ticks - self.origin_ticks) / self.tick_hz

    def ticks_at(self, host_ns: int) -> int:
        return self.clock.to_device(host_ns).device_ticks


class PulseTrain:
    """The board's pulses on the host's clock, as the cameras need them."""

    def __init__(self, schedule: PulseSchedule, timebase: Timebase) -> None:
        self.schedule = schedule
        self.pulses = schedule.pulses
        self.period_ns = round(schedule.period_ticks * 10**9 / timebase.tick_hz)
        self._to_host = timebase.clock.to_host

    def time_of(self, pulse: int) -> HostTime:
        return self._to_host(self.schedule.ticks_of(pulse))
