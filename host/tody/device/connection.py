"""One session with a board: the thread that reads, retries and keeps the heartbeat."""

import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from tody.device.handshake import describe, greet
from tody.device.outbox import ACTIONS, Command, Outbox
from tody.device.records import ActionFailed, DeviceError, Event, LinkCounters, LinkLost
from tody.device.reports import Reports, meaning_of
from tody.device.timekeeper import Timekeeper
from tody.device.transport import Transport
from tody.protocol import Decoder, Packet, encode
from tody.protocol import messages as wire

# The longest that a lost command waits to be noticed.
STEP_S = 0.01
SILENCE_S = 3.0
START_S = 10.0
MAX_ATTEMPTS = 30
WAS_RESET = "it was reset"


class Connection:
    def __init__(
        self,
        transport: Transport,
        on_event: Callable[[Event], None],
        heartbeat_timeout_s: float,
    ) -> None:
        self.transport = transport
        self._on_event = on_event
        self._heartbeat_timeout_s = heartbeat_timeout_s
        hello, self.limits = greet(transport)
        self.info = describe(hello, self.limits)
        self.counters = LinkCounters()
        self.reports = Reports(self.counters, self._on_event)
        self.lost: str | None = None
        self._timekeeper = Timekeeper(
            hello, heartbeat_timeout_s, None if transport.real_time else 0
        )
        self.clock = self._timekeeper.clock
        self.tick_offset = 0
        """Device time less host time, in ticks: a quick and rough stand-in for the clock model."""
        self._decoder = Decoder()
        self._outbox = Outbox(self.limits.receive_bytes, self._send)
        self._sending = threading.RLock()
        # Not a Condition, whose lock Ctrl-C can leave held or released by mistake.
        self._waiters: set[SimpleQueue[None]] = set()
        self._undelivered: deque[Event] = deque()
        self._silence_ns = 0
        self._in_session = False
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="tody-device", daemon=True)

    def start(self) -> None:
        """Open the session, and wait until the board is idle and its clock is known."""
        # The timeout must hold on a board whose clock is 1% slow.
        timeout_ticks = round(0.99 * self._heartbeat_timeout_s * self.info.tick_hz)
        opening = self.submit(wire.OpenSession(1 + secrets.randbelow(2**32 - 1), timeout_ticks))
        if self.transport.real_time:
            self._thread.start()
        self.answer_to(opening, "to open a session")

        def is_ready() -> bool:
            status = self.reports.status
            idle = status is not None and status.trigger != wire.TriggerState.RUNNING
            return idle and self.clock.ready

        if not self.wait(is_ready, START_S):
            raise DeviceError(
                f"The clock of the board on {self.transport.name} cannot be followed. "
                "Try another cable or USB port."
            )

    def close(self) -> None:
        self._closing = True
        if self._thread.is_alive() and not self._on_reader_thread():
            self._thread.join()
        with self._sending:
            self.lost = self.lost or "the Device is closed"
            self.transport.close()
        self._announce()

    def _on_reader_thread(self) -> bool:
        return threading.current_thread() is self._thread

    def submit(self, message: wire.Message, wait: bool = True) -> Command:
        """Send a command without blocking. `wait` says that the caller will wait for its answer."""
        if wait and self._on_reader_thread():
            raise DeviceError("on_event cannot wait for the board. Pass wait=False.")
        with self._sending:
            try:
                # The closed loop waits for this write, so the bookkeeping comes after it.
                if goes_at_once := self._outbox.is_clear and not self.lost:
                    self._send(message, self._outbox.next_sequence)
                now_ns = self.transport.now_ns()
                command = Command(message, wait, sent_ns=now_ns, attempts=int(goes_at_once))
                if self.lost:
                    self._fail(command, f"not sent: {self.lost}")
                else:
                    for unsent, reason in self._outbox.add(command, now_ns):
                        self._fail(unsent, reason)
            except BaseException:
                # After Ctrl-C here the board may have used this number, and would take the next
                # command, perhaps an "off", for a repeat. Only `safe` can pass over a number.
                self._outbox.skip_sequence()
                self._outbox.add(Command(wire.Safe(), awaited=False), self.transport.now_ns())
                raise
        return command

    def answer_to(self, command: Command, what: str) -> int:
        """Wait for the command's result. `what` completes "The board refused"."""
        self.wait(lambda: command.settled)
        assert command.answer is not None
        if command.answer.result != wire.Result.OK:
            raise DeviceError(f"The board refused {what}: {self._explain(command.answer)}.")
        return command.answer.value

    def wait(self, is_done: Callable[[], bool], timeout_s: float = float("inf")) -> bool:
        """Wait for something that the board's messages bring about. False if time runs out."""
        deadline_ns = self.transport.now_ns() + timeout_s * 1e9
        news: SimpleQueue[None] = SimpleQueue()
        try:
            self._waiters.add(news)
            while not is_done():
                if self.lost:
                    raise DeviceError(
                        f"Lost the board on {self.transport.name}: {self.lost}. "
                        "Connect to it again."
                    )
                left_s = (deadline_ns - self.transport.now_ns()) / 1e9
                if left_s <= 0:
                    return False
                if self.transport.real_time:
                    with suppress(Empty):
                        news.get(timeout=min(left_s, 1.0))
                else:
                    self._step(min(left_s, STEP_S))
            return True
        finally:
            self._waiters.discard(news)

    def _explain(self, ack: wire.Ack) -> str:
        seconds = ack.value / self.info.tick_hz
        remedies = {
            wire.Result.TOO_SHORT: f"the least is {seconds:g} s",
            wire.Result.TOO_LONG: f"the most is {seconds:g} s",
            wire.Result.TOO_SOON: f"it must be at least {seconds:g} s ahead",
            wire.Result.OVERLOAD: f"the limit now is {int(100 / (seconds or 1)) / 100:g} Hz",
            wire.Result.QUEUE_FULL: f"the limit is {ack.value}",
            wire.Result.NOT_ARMED: "call arm() first",
            wire.Result.UNKNOWN_MESSAGE: "update it with `tody flash`",
        }
        remedy = next(
            (f"; {text}" for result, text in remedies.items() if result == ack.result), ""
        )
        return meaning_of(ack.result) + remedy

    def _run(self) -> None:
        while not self._closing:
            self._step(STEP_S)

    def _step(self, timeout_s: float) -> None:
        if self.lost:
            time.sleep(timeout_s)
        else:
            try:
                self._exchange(timeout_s)
            except OSError:
                with self._sending:
                    # While the old port is open, Linux gives the returning board another name.
                    self.transport.close()
                    self._lose("it was unplugged")
            except Exception as error:
                logging.getLogger(__name__).exception("Error while handling the board's events")
                self._lose(f"its events could not be handled ({error!r})")
        self._announce()

    def _announce(self) -> None:
        while self._undelivered:
            try:
                self._on_event(self._undelivered.popleft())
            except Exception:
                logging.getLogger(__name__).exception("Error in on_event")
        for news in self._waiters.copy():
            if news.empty():
                news.put(None)

    def _exchange(self, timeout_s: float) -> None:
        began_ns = self.transport.now_ns()
        until_query_s = (self._timekeeper.due_ns - began_ns) / 1e9
        data = self.transport.read(max(0.0, min(timeout_s, until_query_s)))
        received_ns = self.transport.now_ns()
        # Time for which this process was frozen says nothing about the board.
        self._silence_ns += min(received_ns - began_ns, 50_000_000)
        for packet in self._decoder.feed(data):
            if not self.lost:
                self._take(packet, received_ns)
        with self._sending:
            self._outbox.repeat_overdue(received_ns)
            if received_ns >= self._timekeeper.due_ns and not self.lost:
                self._send(self._timekeeper.ask(self.transport.now_ns()), 0)
        self.counters.corrupt_frames = self._decoder.corrupt_frames
        self.counters.unknown_messages = self._decoder.unknown_messages
        self.counters.retries = self._outbox.retries
        if self._silence_ns > SILENCE_S * 1e9 or self._outbox.attempts > MAX_ATTEMPTS:
            self._lose("it stopped answering")

    def _take(self, packet: Packet, received_ns: int) -> None:
        message = packet.message
        if (
            isinstance(message, wire.Hello | wire.ClockReply)
            and message.boot_id != self.info.boot_id
        ):
            self._lose(WAS_RESET)
        elif isinstance(message, wire.ClockReply):
            if query := self._timekeeper.take(message, received_ns):
                self._silence_ns = 0
                now_ticks = self.clock.to_device(received_ns).device_ticks
                self.tick_offset = now_ticks - received_ns * self.info.tick_hz // 10**9
                self._on_event(query)
        elif isinstance(message, wire.Ack):
            self._take_ack(packet.sequence, message, received_ns)
        elif self._in_session:
            self.reports.take(message)

    def _take_ack(self, sequence: int, ack: wire.Ack, received_ns: int) -> None:
        if ack.result == wire.Result.NO_SESSION:
            self._lose(WAS_RESET)
            return
        with self._sending:
            command = self._outbox.acknowledge(sequence, ack, received_ns)
        if command is None:
            return
        self._in_session = True
        if ack.result == wire.Result.OK:
            self.reports.accepted(command.message, ack)
        else:
            self._fail(command, self._explain(ack))
        command.settled = True

    def _send(self, message: wire.Message, sequence: int) -> None:
        try:
            self.transport.write(encode(message, sequence))
        except OSError:
            return  # The reader finds the wire broken too, and says so.

    def _fail(self, command: Command, reason: str) -> None:
        if isinstance(command.message, ACTIONS) and not command.awaited:
            action_id = self.reports.action_id_of(command.message.action)
            self._undelivered.append(ActionFailed(action_id, reason))

    def _lose(self, reason: str) -> None:
        """A board that does not hear this `safe` goes safe by itself, as no heartbeat follows."""
        with self._sending:
            if self.lost:
                return
            self._send(wire.Safe(), self._outbox.next_sequence)
            self._undelivered.append(LinkLost(reason))
            self.lost = reason
            for command in self._outbox.abandon():
                self._fail(command, f"not confirmed: {reason}")
