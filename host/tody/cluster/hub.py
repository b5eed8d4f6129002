"""The daemon's side of a rig with nodes."""

import re
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import zenoh
from zenoh.handlers import Callback

from tody.cluster import completion, messages
from tody.cluster.certificates import DAEMON_FOLDER
from tody.cluster.link import Link
from tody.cluster.messages import CameraReport, ClockAnswer, Orders, RunOrder
from tody.cluster.orders import write_order
from tody.cluster.remote import RemoteCamera, order_camera
from tody.cluster.session import NoAnswerError, answering, open_session
from tody.errors import TodyError
from tody.recording.recorder import host_and_unix_ns
from tody.recording.seal import Progress, seal
from tody.rig.cluster_settings import is_loopback, split_address
from tody.rig.config import RigConfig
from tody.rig.rig import Parts, Rig
from tody.rig.sighting import FrameCounts, RunContext
from tody.rig.timebase import Clock, HostClock

_POLL_S = 0.05
_RETRY_S = 1.0
_ADJUSTABLE = {"exposure_s", "gain_db", "detector"}


class _ServedClock(NamedTuple):
    name: str
    clock: Clock
    tick_hz: int


_HOST_CLOCK = HostClock()


class Hub:
    """Listens for the nodes. It must outlast the rig that is given its `parts`."""

    def __init__(self, config: RigConfig, tell: Callable[[str], None]) -> None:
        self._settings = settings = config.settings.cluster
        self._tell = tell
        self._rig: Rig | None = None
        self._served: _ServedClock | None = None
        self._cameras: dict[str, RemoteCamera] = {}
        self._known: dict[str, list[tuple[object, CameraReport]]] = {}
        """What each camera was like with its two latest settings."""
        self._context: RunContext | None = None
        self._runs: dict[str, RunOrder] = {}
        self._recording = False
        self._lacking: dict[Path, set[str]] = {}
        """The recordings that wait for nodes to come back."""
        self._sealing, self._closing = threading.Lock(), threading.Event()

        plain = is_loopback(split_address(settings.listen)[0])
        certificates = None if plain else settings.certificates / DAEMON_FOLDER
        self._open = ExitStack()
        session = self._open.enter_context(open_session(settings.listen, certificates, listen=True))
        self._links = {node: Link(session, node, self._warn) for node in nodes_of(config)}
        # Direct calls spare each sighting and clock query a hop between threads.
        hear = Callback(self._hear, indirect=False)
        session.declare_subscriber(messages.SIGHTINGS.format(node="*"), hear)
        tell_time = Callback(answering(self._tell_time), indirect=False)
        session.declare_queryable(messages.CLOCK.format(node="*", boot="*"), tell_time)
        alive = messages.ALIVE.format(node="*", boot="*", version="*")
        watching = session.liveliness().declare_subscriber(alive, self._notice, history=True)
        self._open.enter_context(watching)
        self._thread = threading.Thread(target=self._complete_later, name="collect", daemon=True)
        self._thread.start()

    def parts(self, parts: Parts | None = None) -> Parts:
        return replace(parts or Parts(), open_remote=self._open_camera, seal=self._seal)

    def collect(self, folder: Path, progress: Progress | None = None) -> bool:
        """Complete an earlier recording. Tells whether it lacked anything."""
        if not (nodes := completion.lacking_nodes(folder)):
            return seal(folder, progress)
        give_up_s = time.monotonic() + self._settings.wait_s
        for node in nodes & self._links.keys():
            with suppress(TodyError):
                self._await(self._links[node], give_up_s)
        with self._sealing:
            failures = completion.complete(folder, self._links, progress)
        if failures:
            raise TodyError(f"{folder} is still incomplete. {next(iter(failures.values()))}")
        return True

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for link in self._links.values():
            link.close()
        with suppress(zenoh.ZError):
            self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # What the rig calls

    def _open_camera(self, name: str, rig: Rig) -> RemoteCamera:
        settings = rig.config.settings.cameras[name]
        link = self._links[str(settings.node)]
        if rig is not self._rig:
            self._meet(rig)
        known = self._known.setdefault(name, [])
        form = settings.model_dump(exclude=_ADJUSTABLE), rig.config.settings.trigger
        # A rig that is opened anew, after a change, goes on without a node that is away.
        report = next((report for earlier, report in known if earlier == form), None)
        if not report:
            self._await(link, time.monotonic() + self._settings.wait_s)
        with link.changing():
            link.reports.pop(name, None)
            order_camera(link, name, write_order(name, settings, rig))
            try:
                link.send()
                known[:] = [(form, link.reports[name]), *known[:1]]
            except TodyError as error:
                if not (report and isinstance(error, NoAnswerError)):
                    link.order(lambda _: Orders())
                    raise
                link.reports[name] = report
        self._cameras[name] = RemoteCamera(name, rig, link, self._prepare)
        return self._cameras[name]

    def _meet(self, rig: Rig) -> None:
        self._rig, opening = rig, secrets.token_hex(8)
        self._serve_clock()
        for link in self._links.values():
            link.order(lambda _: Orders(rig=opening, alone_s=self._settings.alone_s))

    def _serve_clock(self) -> str:
        """A board that was lost comes back with another clock. Returns the present one's name."""
        device = self._rig.board.device if self._rig and self._rig.board else None
        clock: Clock = device.clock if device else _HOST_CLOCK
        if not (self._served and self._served.clock is clock):
            tick_hz = device.info.tick_hz if device else HostClock.tick_hz
            self._served = _ServedClock(secrets.token_hex(8), clock, tick_hz)
        return self._served.name

    def _await(self, link: Link, give_up_s: float) -> None:
        if not link.boot:
            self._tell(f"Waiting for node {link.node} at {self._settings.listen}.")
        while not (link.boot or link.refusals):
            if time.monotonic() > give_up_s:
                raise TodyError(
                    f"Node {link.node} has not connected. On its computer, run: "
                    f"tody node {link.node} --daemon {self._settings.listen}"
                )
            time.sleep(_POLL_S)
        if refusal := next(iter(link.refusals.values()), None):
            raise TodyError(refusal)

    def _prepare(self, link: Link, context: RunContext) -> None:
        recorder = context.recorder
        if context is not self._context:
            self._context, self._recording = context, recorder.stores
            self._runs = _new_runs(context, self._serve_clock(), self._links)
            completion.expect(recorder, self._runs)
        run = self._runs[link.node]
        with link.changing():
            if link.orders.run == run:
                return
            link.on_journal = partial(completion.expect_journal, recorder, link.node)
            for name, report in link.reports.items():
                link.next_pulses[name], report.counts = 0, FrameCounts()
            link.order(lambda old: old.model_copy(update={"run": run}))
            try:
                link.send()
            except TodyError as error:
                if not isinstance(error, NoAnswerError):
                    link.order(lambda old: old.model_copy(update={"run": None}))
                    raise
                context.warn(f"The run begins without a node, which joins when it can. {error}")

    def _seal(self, folder: Path, progress: Progress | None) -> None:
        with self._sealing:
            self._recording = False
            self._complete(folder, progress)
        cameras = self._rig.config.settings.cameras.values() if self._rig else ()
        if any(each.node and each.movie.format != "none" for each in cameras):
            self._tell(f"Movies of {folder} are still on the nodes. `tody check` says where.")

    def _complete(self, folder: Path, progress: Progress | None) -> bool:
        failures = completion.complete(folder, self._links, progress)
        away = {node for node, error in failures.items() if isinstance(error, NoAnswerError)}
        if away:
            self._lacking[folder] = away
        for error in failures.values():
            self._warn(f"{folder} is incomplete. {error}")
        return not failures

    def _complete_later(self) -> None:
        """Sealing is heavy work, so it waits while a recording runs."""
        while not self._closing.wait(_RETRY_S):
            with self._sealing:
                for folder, nodes in list(self._lacking.items()):
                    if self._recording or not any(self._links[each].boot for each in nodes):
                        continue
                    del self._lacking[folder]
                    try:
                        if self._complete(folder, None):
                            self._warn(f"{folder} is now complete.")
                    except (TodyError, OSError) as error:
                        self._warn(f"{folder} cannot be completed: {error}")

    # What Zenoh calls

    def _hear(self, sample: zenoh.Sample) -> None:
        seen = messages.unpack_seen(sample.payload.to_bytes())
        if (camera := self._cameras.get(seen.camera)) and camera.run:
            camera.run.take(seen)

    def _tell_time(self, key: str, payload: bytes) -> str:
        host_ns, unix_ns = host_and_unix_ns()
        node, boot = key.split("/")[2:]
        link = self._links.get(node)
        if link and (refusal := link.refusals.get(boot)):
            raise TodyError(refusal)
        if not (link and link.orders.rig and self._served):
            return ""
        name, clock, tick_hz = self._served
        ticks, bound_ticks = clock.to_device(host_ns)
        within_s = self._settings.clocks_within_s
        return ClockAnswer(
            clock=name,
            host_ns=host_ns,
            unix_ns=unix_ns,
            clocks_within_ns=round(within_s * 1e9) if within_s else None,
            tick_hz=tick_hz,
            device_ticks=ticks,
            bound_ticks=bound_ticks,
        ).model_dump_json()

    def _notice(self, sample: zenoh.Sample) -> None:
        node, boot, version = str(sample.key_expr).split("/")[2:]
        came = sample.kind == zenoh.SampleKind.PUT
        if link := self._links.get(node):
            link.notice(boot, version if came else None)
        elif came:
            self._warn(f"Node {node} stays idle: the rig's nodes are {', '.join(self._links)}.")

    def _warn(self, message: str) -> None:
        (self._context.warn if self._context else self._tell)(message)


def _new_runs(context: RunContext, clock: str, nodes: Iterable[str]) -> dict[str, RunOrder]:
    recorder, number = context.recorder, secrets.randbits(32)
    stem = recorder.folder.name if recorder.stores else "preview"
    return {
        node: RunOrder(
            name=re.sub(r"[^A-Za-z0-9_-]|^-", "_", f"{stem[:64]}-{number:08x}-{node}"),
            number=number,
            clock=clock,
            stores=recorder.stores,
            unix_minus_host_ns=context.timebase.unix_minus_host_ns,
        )
        for node in nodes
    }


def nodes_of(config: RigConfig) -> list[str]:
    if nodes := sorted({each.node for each in config.settings.cameras.values() if each.node}):
        return nodes
    raise TodyError('No camera of this rig file names a node. Add node = "NAME" to one.')
