"""Asks the board for its time. The queries are also the heartbeat."""

import secrets

from tody.clock import ClockQuery
from tody.clock.cadence import PacedClock
from tody.protocol import messages as wire
from tody.protocol.codec import frame_bytes

REPLY_PATIENCE_S = 0.1
# A wire time must never be overstated, and a board's clock and baud rate may be a little fast.
WIRE_MARGIN = 0.96
BITS_PER_BYTE = 10


class Timekeeper:
    def __init__(self, hello: wire.Hello, heartbeat_timeout_s: float, seed: int | None) -> None:
        self.clock = PacedClock(hello.tick_hz, seed=seed)
        self.due_ns = 0
        self._byte_ns = WIRE_MARGIN * BITS_PER_BYTE * 1e9 / hello.baud
        # Several heartbeats in a row can be lost before the board goes safe.
        self._longest_pause_s = heartbeat_timeout_s / 5
        # Random, so that a reply to an earlier client is not taken for ours.
        self._token = secrets.randbits(32) if seed is None else seed
        self._unanswered: dict[int, tuple[int, int]] = {}

    def ask(self, now_ns: int) -> wire.ClockQuery:
        """The query to send now."""
        self._token = (self._token + 1) % (1 << 32)
        hold_us = self.clock.next_query_hold_ns() // 1000
        self._unanswered[self._token] = (now_ns, hold_us)
        self._unanswered.pop((self._token - 64) % (1 << 32), None)
        self._pause(now_ns, REPLY_PATIENCE_S)
        return wire.ClockQuery(self._token, hold_us)

    def take(self, reply: wire.ClockReply, received_ns: int) -> ClockQuery | None:
        if reply.token not in self._unanswered:
            return None
        sent_ns, hold_us = self._unanswered.pop(reply.token)
        # The last byte counts as received before its end, so it is left out.
        request_ns = (frame_bytes(wire.ClockQuery) - 1) * self._byte_ns + hold_us * 990
        reply_ns = (frame_bytes(wire.ClockReply) - 1 + reply.bytes_ahead) * self._byte_ns
        query = ClockQuery(sent_ns, reply.device_ticks, received_ns, int(request_ns), int(reply_ns))
        self.clock.add(query)
        self._pause(received_ns, self.clock.next_query_delay_s())
        return query

    def _pause(self, now_ns: int, pause_s: float) -> None:
        self.due_ns = now_ns + int(1e9 * min(pause_s, self._longest_pause_s))
