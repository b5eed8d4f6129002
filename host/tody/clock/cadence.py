"""When to ask, so that few queries give tight brackets at both ends."""

from random import Random

from tody.clock.model import ClockModel
from tody.clock.records import ClockQuery

FIRST_PAUSE_S, STEADY_PAUSE_S = 0.005, 0.1
# The pause grows evenly over this many queries, which take about half a minute.
BURST_QUERIES = 600
USB_FRAME_NS = 1_000_000
# One query in so many is at a random time, so that no rhythm of the link can hide from all.
RANDOM_EVERY = 4
# An aimed query leaves this long before the reply is due, besides its wire time.
LEAD_S = 0.0008, 0.0018
# Slower replies were stalled: no bridge holds them so long.
LONGEST_BRIDGE_S = 0.02


class PacedClock(ClockModel):
    """A model that also chooses the pause after each reply, and the device's hold before a reading.

    A bridge passes replies on when its timer runs out, so the time between two replies is a whole
    number of its periods. A query sent just under that time after a reply is hardly held at all.
    `seed` makes the dither repeatable.
    """

    def __init__(self, tick_hz: float, *, seed: int | None = None) -> None:
        super().__init__(tick_hz)
        self._random = Random(seed)
        self._replies = 0
        self._interval_s = 0.0
        self._wire_s = LONGEST_BRIDGE_S

    def add(self, query: ClockQuery) -> None:
        if self._replies % RANDOM_EVERY == 1:
            self._interval_s = (query.received_host_ns - self._latest_host_ns) / 1e9
        self._replies += 1
        self._wire_s = min(self._wire_s, (query.request_wire_ns + query.reply_wire_ns) / 1e9)
        super().add(query)

    def next_query_delay_s(self) -> float:
        """How long to pause between the reply just added and the next request."""
        progress = min(self._history.fresh_queries / BURST_QUERIES, 1)
        mean_s = FIRST_PAUSE_S + progress * (STEADY_PAUSE_S - FIRST_PAUSE_S)
        aimed_s = self._interval_s - self._wire_s - self._random.uniform(*LEAD_S)
        if self._replies % RANDOM_EVERY != 1 and 0 < aimed_s < 2 * mean_s + LONGEST_BRIDGE_S:
            return aimed_s
        return mean_s * self._random.uniform(0.5, 1.5)

    def next_query_hold_ns(self) -> int:
        """How long the device should wait before it reads its clock: under a millisecond.

        A request arrives early in a USB frame, so a prompt reply would always wait for most of one.
        The hold belongs in the query's `request_wire_ns`.
        """
        return self._random.randrange(USB_FRAME_NS)
