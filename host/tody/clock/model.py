"""The live clock model."""

from tody.clock.history import History
from tody.clock.records import DEFAULT_LIMITS, ClockLimits, ClockQuery, DeviceTime, HostTime
from tody.clock.stretch import Mapping
from tody.errors import TodyError


class ClockModel:
    """Converts between device and host time, with a bound.

    One thread asks the device and calls `add`. Any thread may convert, without waiting.
    """

    def __init__(self, tick_hz: float, *, limits: ClockLimits = DEFAULT_LIMITS) -> None:
        self._history = History(tick_hz, limits, bounded=True)
        self._mappings: tuple[Mapping, ...] = ()
        self._latest_host_ns = 0
        self._ready = False

    def add(self, query: ClockQuery) -> None:
        """Take in the newest query."""
        if type(query.device_ticks) is not int:
            query = ClockQuery(*map(int, query))  # numpy's integers would wrap.
        self._history.add(query)
        self._latest_host_ns = query.received_host_ns
        self._mappings = self._history.mappings()
        self._ready = self._history.ready

    def to_host(self, device_ticks: int) -> HostTime:
        """The host's time when a tick began, or will begin."""
        device_ticks = int(device_ticks)
        for mapping in reversed(self._known()):
            if device_ticks >= mapping.first_ticks:
                break
        return mapping.to_host(device_ticks)

    def to_device(self, host_ns: int) -> DeviceTime:
        """The device's time at a time of the host, past or future."""
        host_ns = int(host_ns)
        for mapping in reversed(self._known()):
            if host_ns >= mapping.first_host_ns:
                break
        return mapping.to_device(host_ns)

    @property
    def ready(self) -> bool:
        """Whether enough queries agree. Bounds hold from the first one, but are wide."""
        return self._ready

    @property
    def rate_error_ppm(self) -> float:
        """How much faster than nominal the device's clock runs, by the host's."""
        return (1 / (1 + self._known()[-1].path[-1].rate) - 1) * 1e6

    @property
    def bound_ns(self) -> int:
        """The bound at the latest reply."""
        mapping = self._known()[-1]
        return mapping.to_host(mapping.to_device(self._latest_host_ns).device_ticks).bound_ns

    @property
    def rejected(self) -> int:
        """How many queries contradicted themselves or those before them."""
        return self._history.rejected

    @property
    def breaks(self) -> int:
        """How often a clock jumped or left its limits, so that the model began afresh."""
        return self._history.breaks

    def _known(self) -> tuple[Mapping, ...]:
        if mappings := self._mappings:
            return mappings
        raise TodyError("The device's clock has not been read yet. Wait until the model is ready.")
