"""Commands on their way to the board: numbered, sent in order, and repeated until answered."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from tody.protocol import messages as wire
from tody.protocol.codec import frame_bytes, type_of

MIN_PATIENCE_NS = 10_000_000
MAX_PATIENCE_NS = 200_000_000
MAX_BACKLOG = 256
FLOODED = "not sent: actions came faster than the link can carry them"

ACTIONS = (wire.SetOutput, wire.PulseOutput, wire.SetDac)
STOPPED_BY_SAFE = (*ACTIONS, wire.Arm)
LONGEST_COMMAND_BYTES = frame_bytes(wire.PulseOutput)
# One place is kept for `safe`.
ORDINARY_WINDOW = wire.COMMAND_WINDOW - 1


@dataclass(slots=True, eq=False)
class Command:
    message: wire.Message
    awaited: bool
    """Its caller waits for the answer, so a refusal needs no event."""
    sequence: int = 0
    sent_ns: int = 0
    attempts: int = 0
    answer: wire.Ack | None = None
    settled: bool = False
    """The answer has come, and the events that follow from it have been given out."""


def _lasting_effect(message: wire.Message) -> tuple[object, ...] | None:
    """The same for commands of which the later makes the earlier needless. None for the rest."""
    if isinstance(message, wire.SetOutput) and message.timing == wire.Timing.NOW:
        return wire.SetOutput, message.channel, message.level
    return None if isinstance(message, ACTIONS) else (type(message), *message)


def _is_still_wanted(command: Command) -> bool:
    overtaken = command.answer is not None and command.answer.result == wire.Result.OVERTAKEN
    return overtaken and not isinstance(command.message, STOPPED_BY_SAFE)


class Outbox:
    """Not safe for threads by itself: its owner holds a lock."""

    def __init__(self, receive_bytes: int, send: Callable[[wire.Message, int], None]) -> None:
        self._send = send
        # What is in flight fits the board's buffer, with room left for a query and a `safe`.
        self._capacity = receive_bytes - frame_bytes(wire.ClockQuery) - frame_bytes(wire.Safe)
        self.next_sequence = 0
        self.is_clear = True
        """Any command would go out at once. The owner may send it first, and add it afterwards."""
        self._in_flight: deque[Command] = deque()
        self._backlog: deque[Command] = deque()
        self._passed: deque[Command] = deque()
        """Overtaken by `safe` and still wanted. They take new numbers, ahead of the backlog."""
        self._round_trip_ns = 20_000_000
        self._hurried_for: Command | None = None
        self.retries = 0

    @property
    def attempts(self) -> int:
        """How often the oldest unanswered command has been sent."""
        return self._in_flight[0].attempts if self._in_flight else 0

    def add(self, command: Command, now_ns: int) -> list[tuple[Command, str]]:
        """Send it as soon as there is room. Returns the commands that never will be, and why."""
        unsent = []
        if len(self._backlog) >= MAX_BACKLOG and not command.awaited:
            unsent = [(other, FLOODED) for other in self._shed(command)]
        if isinstance(command.message, wire.Safe):
            for other in [c for c in self._backlog if isinstance(c.message, STOPPED_BY_SAFE)]:
                other.answer = wire.Ack(type_of(other.message), wire.Result.OVERTAKEN, 0)
                other.settled = True
                unsent.append((other, wire.RESULT_MEANINGS[wire.Result.OVERTAKEN]))
                self._backlog.remove(other)
            self._backlog.appendleft(command)
        elif (command, FLOODED) not in unsent:
            self._backlog.append(command)
        self._fill(now_ns)
        return unsent

    def skip_sequence(self) -> None:
        self.next_sequence = (self.next_sequence + 1) % 256

    def acknowledge(self, sequence: int, ack: wire.Ack, now_ns: int) -> Command | None:
        """Returns the command that this answer settles, if any."""
        command = next((c for c in self._in_flight if c.sequence == sequence), None)
        if command is None or command.answer is not None or ack.command != type_of(command.message):
            return None
        if ack.result == wire.Result.OUT_OF_ORDER:
            # Every command behind a lost one says so: one round of repeats answers them all.
            if self._hurried_for is not self._in_flight[0]:
                self._hurried_for = self._in_flight[0]
                self._repeat(now_ns)
            return None
        if command.attempts == 1:
            self._round_trip_ns += (now_ns - command.sent_ns - self._round_trip_ns) // 8
        command.answer = ack
        is_settled = not _is_still_wanted(command)
        while self._in_flight and self._in_flight[0].answer is not None:
            if _is_still_wanted(oldest := self._in_flight.popleft()):
                oldest.answer, oldest.attempts = None, 0
                self._passed.append(oldest)
        self._fill(now_ns)
        return command if is_settled else None

    def repeat_overdue(self, now_ns: int) -> None:
        if self._in_flight:
            oldest = self._in_flight[0]
            patience_ns = max(MIN_PATIENCE_NS, 3 * self._round_trip_ns) * oldest.attempts
            if now_ns - oldest.sent_ns > min(patience_ns, MAX_PATIENCE_NS):
                self._repeat(now_ns)

    def abandon(self) -> list[Command]:
        """Give up on every unanswered command, and return them."""
        commands = [c for c in (*self._in_flight, *self._backlog) if c.answer is None]
        self._in_flight.clear()
        self._passed.clear()
        self._backlog.clear()
        return commands

    def _shed(self, command: Command) -> list[Command]:
        """What goes in a flood: the newcomer or, if that may be an "off", the last one like it."""
        effect = _lasting_effect(command.message)
        if effect is None:
            return [command]
        for other in reversed(self._backlog):
            if not other.awaited and _lasting_effect(other.message) == effect:
                self._backlog.remove(other)
                return [other]
        return []

    def _fill(self, now_ns: int) -> None:
        # Counted afresh, because Ctrl-C in this method could leave a running total wrong.
        room, overtaking = self._capacity, False
        for command in self._in_flight:
            if command.answer is None:
                room -= frame_bytes(type(command.message))
            if isinstance(command.message, wire.Safe) and command is not self._in_flight[0]:
                overtaking = True
        while self._backlog or self._passed:
            urgent = bool(self._backlog) and isinstance(self._backlog[0].message, wire.Safe)
            queue = self._backlog if urgent else self._passed or self._backlog
            command = queue[0]
            size = frame_bytes(type(command.message))
            if self._span() >= (wire.COMMAND_WINDOW if urgent else ORDINARY_WINDOW):
                break
            # Until it is known what a `safe` has passed, later commands could act before those.
            if not urgent and (size > room or overtaking):
                break
            overtaking |= urgent and bool(self._in_flight)
            room -= size
            command.sequence = self.next_sequence
            self.skip_sequence()
            self._in_flight.append(queue.popleft())
            if not command.attempts:
                self._transmit(command, now_ns)
        has_room = room >= LONGEST_COMMAND_BYTES and self._span() < ORDINARY_WINDOW
        self.is_clear = has_room and not (self._backlog or self._passed or overtaking)

    def _span(self) -> int:
        """The numbers in use, with any that were skipped. The board remembers only so many."""
        return (self.next_sequence - self._in_flight[0].sequence) % 256 if self._in_flight else 0

    def _repeat(self, now_ns: int) -> None:
        for command in self._in_flight:
            if command.answer is None:
                self.retries += 1
                self._transmit(command, now_ns)

    def _transmit(self, command: Command, now_ns: int) -> None:
        command.attempts += 1
        command.sent_ns = now_ns
        self._send(command.message, command.sequence)
