"""The daemon's link to one node: keeps it to its orders, and hears how it fares."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import zenoh
from pydantic import BaseModel

from tody.cluster import messages
from tody.cluster.messages import CameraReport, Orders, Report, Sync
from tody.cluster.session import NoAnswerError, ask, read_json
from tody.errors import TodyError

_SYNC_INTERVAL_S = 0.25
# Compiling a detector or closing a movie is slow. A node that is gone ends the wait within a lease.
_PATIENCE_S = 300.0


class Link:
    """Only `send`, `ask` and `changing` wait for the node. No frame or output waits for them."""

    def __init__(self, session: zenoh.Session, node: str, warn: Callable[[str], None]) -> None:
        self.node, self.warn = node, warn
        self.orders = Orders()
        """Replaced whole, and never changed in place."""
        self.reports: dict[str, CameraReport] = {}
        """The latest of each camera."""
        self.next_pulses: dict[str, int] = {}
        self.on_journal: Callable[[str], None] = lambda name: None
        self.boot: str | None = None
        """The `tody node` that is listened to, while it is alive."""
        self.in_step = False
        """Whether it is alive and has carried out its orders."""
        self.refusals: dict[str, str] = {}
        """Why each other living `tody node` of this name is turned away."""
        self._session, self._alive = session, dict[str, str]()
        self._asking, self._ordering = threading.RLock(), threading.Lock()
        self._obeyed: tuple[str | None, Orders] | None = None
        self._trouble = self._journal = ""
        self._wake, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._keep_in_step, name=node, daemon=True)
        self._thread.start()

    def notice(self, boot: str, version: str | None) -> None:
        """A node of this name has come or, with no version, gone."""
        self._alive = {b: v for b, v in (self._alive | {boot: version}).items() if v}
        fitting = [each for each, theirs in self._alive.items() if theirs == messages.VERSION]
        chosen = next(iter(fitting), None)
        self.refusals = {
            each: f"Two computers call themselves node {self.node}, and would both run its "
            "cameras. Give each its own name."
            if each in fitting
            else f"Node {self.node} runs Tody {theirs}, and the daemon {messages.VERSION}. "
            "Install the same version on both."
            for each, theirs in self._alive.items()
            if each != chosen
        }
        if boot in self.refusals:
            self.warn(self.refusals[boot])
        if chosen != self.boot:
            self.boot, self.in_step = chosen, False
            self._wake.set()

    def order(self, change: Callable[[Orders], Orders]) -> None:
        """Change the orders, from any thread and without waiting."""
        with self._ordering:
            self.orders = change(self.orders)
        self._wake.set()

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Within this block, only the caller sends orders, and so hears if they are refused."""
        with self._asking:
            yield

    def send(self) -> None:
        """Have the orders carried out, or raise TodyError."""
        with self._asking:
            boot, orders, obeyed, self._obeyed = self.boot, self.orders, self._obeyed, None
            news = None if obeyed == (boot, orders) else orders
            known = {name: each.info for name, each in self.reports.items() if news}
            sync = Sync(orders=news, known=known, next_pulses=dict(self.next_pulses))
            try:
                report = read_json(Report, self._ask(boot, "do/sync", sync, _PATIENCE_S))
            except TodyError:
                self.in_step = False
                raise
            self._obeyed, self.in_step = (boot, orders), boot == self.boot
            self.reports |= report.cameras
            if report.journal and report.journal != self._journal:
                self._journal = report.journal
                self.on_journal(report.journal)
        for message in report.warnings:
            self.warn(f"Node {self.node}: {message}")

    def ask(self, what: str, question: BaseModel, timeout_s: float = _PATIENCE_S) -> bytes:
        return self._ask(self.boot, what, question, timeout_s)

    def close(self) -> None:
        """Let the node close its cameras, but do not wait long for that."""
        self._closing = True
        self.order(lambda _: Orders())
        self._thread.join(timeout=5)

    def _ask(self, boot: str | None, what: str, question: BaseModel, timeout_s: float) -> bytes:
        if boot is None:
            raise NoAnswerError(
                f"Node {self.node} is not connected. Check its cable, and that `tody node` runs."
            )
        key = messages.ASK.format(node=self.node, boot=boot, what=what)
        try:
            return ask(self._session, key, question.model_dump_json(), timeout_s)
        except TodyError as error:
            raise type(error)(f"Node {self.node}: {error}") from None

    def _keep_in_step(self) -> None:
        while not self._closing:
            self._wake.wait(_SYNC_INTERVAL_S)
            self._wake.clear()
            trouble = ""
            try:
                self.send()
            except NoAnswerError:
                trouble = (
                    f"Node {self.node} has stopped or is cut off. The others go on, and it "
                    "rejoins when it is back."
                )
            except TodyError as error:
                trouble = str(error)
            if self.orders.cameras and self.reports and trouble != self._trouble:
                self._trouble = trouble
                self.warn(trouble or f"Node {self.node} is back.")
        with suppress(TodyError):
            self.send()
