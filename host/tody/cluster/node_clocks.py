"""A node's clock, related to the board's and to the daemon's."""

import math

from tody.clock import ClockModel, ClockQuery
from tody.clock.cadence import PacedClock
from tody.clock.records import DEFAULT_LIMITS
from tody.cluster.messages import ClockAnswer

# How much longer a span can be on one clock than on another.
_STRETCH = 1 / (1 - DEFAULT_LIMITS.rate_error_ppm / 1e6)


class NodeClocks:
    """Two clock models, fed by the same queries. They hold for one opening of the board."""

    def __init__(self, name: str, tick_hz: int) -> None:
        self.name, self.tick_hz = name, tick_hz
        self.board = PacedClock(tick_hz)
        """Its host is this node."""
        self._daemon = ClockModel(10**9)
        self.to_daemon = self._daemon.to_host
        """From this node's monotonic clock to the daemon's."""
        self.wall_clocks_differ = False
        """They have been further apart than the rig file says, and are no longer relied on."""

    @property
    def ready(self) -> bool:
        return self.board.ready and self._daemon.ready

    def add(self, sent_ns: int, answer: ClockAnswer, received_ns: int, wall_ns: int) -> None:
        """The daemon read its clocks between two times. `wall_ns` is our Unix time less our own."""
        from_ns, until_ns = sent_ns, received_ns
        if answer.clocks_within_ns and not self.wall_clocks_differ:
            moment_ns = answer.unix_ns - wall_ns
            from_ns = max(from_ns, moment_ns - answer.clocks_within_ns)
            until_ns = min(until_ns, moment_ns + answer.clocks_within_ns)
            if from_ns > until_ns:
                self.wall_clocks_differ = True
                from_ns, until_ns = sent_ns, received_ns
        # The daemon knows the board's time only within a bound, which widens the bracket.
        doubt_ns = math.ceil(answer.bound_ticks * 1e9 / self.tick_hz * _STRETCH)
        self.board.add(
            ClockQuery(from_ns - doubt_ns, answer.device_ticks, until_ns + doubt_ns, 0, 0)
        )
        # Seen from the daemon, our clock read `from_ns` at most one bracket before its own reading.
        width_ns = math.ceil((until_ns - from_ns) * _STRETCH)
        self._daemon.add(ClockQuery(answer.host_ns - width_ns, from_ns, answer.host_ns, 0, 0))
