"""A computer that runs cameras for a daemon elsewhere."""

import os
import re
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import zenoh

from tody.cameras.camera import Camera, CameraInfo, is_same_camera
from tody.cluster import messages
from tody.cluster.messages import CameraOrder, CameraReport, ClockAnswer, Orders, Report, Sync
from tody.cluster.node_clocks import NodeClocks
from tody.cluster.node_folder import holdings, read_piece
from tody.cluster.node_run import NodeRun
from tody.cluster.orders import flight_opener, read_order
from tody.cluster.session import LEASE_S, NoAnswerError, answering, ask, explain, open_session
from tody.errors import TodyError
from tody.recording.recorder import host_and_unix_ns
from tody.rig.camera import LocalCamera
from tody.rig.settings import RigCameraSettings
from tody.rig.sighting import FrameCounts
from tody.settings import NAME_PATTERN

_TICK_S = 0.05
_CLOCK_TIMEOUT_S = 0.5
_CLOCK_READY_S = 20.0
_WARNINGS_KEPT = 100

Openers = Mapping[str, Callable[[RigCameraSettings], Callable[[], Camera]]]


class Node:
    """It has no rig file, and does as the daemon's orders say for as long as `serve` runs."""

    def __init__(
        self, name: str, folder: Path, tell: Callable[[str], None], openers: Openers | None = None
    ) -> None:
        """`openers` make cameras that take the place of their back ends."""
        if not re.fullmatch(NAME_PATTERN, name):
            raise TodyError(
                f"{name!r} cannot be a name. Give the `node` of the rig file's cameras."
            )
        self._folder, self._tell, self._openers = folder.resolve(), tell, openers or {}
        self._names = {"node": name, "boot": secrets.token_hex(8)}
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._orders = Orders()
        self._cameras: dict[str, LocalCamera] = {}
        self._camera_orders: dict[str, CameraOrder] = {}
        self._run: NodeRun | None = None
        self._clocks: NodeClocks | None = None
        self._heard_s, self._said = time.monotonic(), ""
        self._warnings: deque[str] = deque(maxlen=_WARNINGS_KEPT)

    def serve(self, address: str, certificates: Path | None, stop: threading.Event) -> None:
        """Return when `stop` is set. Raises TodyError if the daemon refuses this node."""
        self._stop = stop
        watcher = threading.Thread(target=self._watch, name="watch", daemon=True)
        watcher.start()
        try:
            # After a long partition Zenoh can reconnect a session without declaring its token and
            # queryables again. So each loss of the daemon is followed by a new session. Each leaks
            # a little, so there is no new one for as long as nobody was reached.
            while not stop.is_set():
                session = open_session(address, certificates, listen=False)
                with suppress(zenoh.ZError), session:
                    if not self._said:
                        self._make_folder()
                        self._say(f"Looking for the daemon at {address}.")
                    with self._declare(session):
                        self._keep_time(session, address)
        finally:
            stop.set()
            watcher.join()

    def _make_folder(self) -> None:
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
        if not (self._folder.is_dir() and os.access(self._folder, os.W_OK | os.X_OK)):
            raise TodyError(f"Cannot record in {self._folder}. Give a writable folder as --folder.")

    def _declare(self, session: zenoh.Session) -> zenoh.LivelinessToken:
        self._publisher = session.declare_publisher(
            messages.SIGHTINGS.format(**self._names),
            congestion_control=zenoh.CongestionControl.DROP,
            priority=zenoh.Priority.REAL_TIME,
            express=True,
        )
        # Each has a thread of its own, so that a picture never waits for a slow order.
        for what, handle in (("do/*", self._do), ("look", self._look)):
            key = messages.ASK.format(**self._names, what=what)
            session.declare_queryable(key, answering(handle))
        alive = messages.ALIVE.format(**self._names, version=messages.VERSION)
        return session.liveliness().declare_token(alive)

    def _keep_time(self, session: zenoh.Session, address: str) -> None:
        """Ask for the time again and again, until the daemon has been silent for a lease."""
        key, pause_s = messages.CLOCK.format(**self._names), 0.0
        welcome_s = answered_s = time.monotonic()
        met = linked = False
        while not self._stop.wait(pause_s):
            pause_s, reply = 4 * _TICK_S, None
            try:
                sent_ns = time.monotonic_ns()
                reply = ask(session, key, "", _CLOCK_TIMEOUT_S, urgent=True)
                received_ns = time.monotonic_ns()
            except NoAnswerError:
                pass
            except TodyError:
                # The daemon may still take this node's earlier self for alive.
                if (answered_s := time.monotonic()) - welcome_s > 1.5 * LEASE_S:
                    raise
                continue
            welcome_s = now_s = time.monotonic()
            linked = linked or reply is not None or bool(session.info.peers_zid())
            if now_s - answered_s > LEASE_S and (met or reply is None):
                self._say(
                    f"No daemon answers at {address}. If one runs, check the cable, the firewall "
                    "and the certificates. The node keeps trying."
                )
                if linked:
                    return
            if reply is not None:
                met, answered_s, self._heard_s = True, now_s, now_s
                self._say(f"Connected to the daemon at {address}.")
            if reply:
                answer = ClockAnswer.model_validate_json(reply)
                pause_s = self._add_query(sent_ns, answer, received_ns)

    def _say(self, state: str) -> None:
        if state != self._said:
            self._said = state
            self._tell(state)

    def _add_query(self, sent_ns: int, answer: ClockAnswer, received_ns: int) -> float:
        if not (self._clocks and self._clocks.name == answer.clock):
            self._clocks = NodeClocks(answer.clock, answer.tick_hz)
        clocks, (host_ns, unix_ns) = self._clocks, host_and_unix_ns()
        differed = clocks.wall_clocks_differ
        clocks.add(sent_ns, answer, received_ns, unix_ns - host_ns)
        if clocks.wall_clocks_differ and not differed:
            self._warn(
                "Its wall clock is further from the daemon's than cluster.clocks_within_s, which "
                "is no longer used. Check PTP or chrony."
            )
        return clocks.board.next_query_delay_s()

    def _watch(self) -> None:
        while not self._stop.wait(_TICK_S):
            with self._lock:
                try:
                    self._tick()
                except Exception as error:  # This thread must live to close the cameras.
                    self._warn(explain(error))
        with self._lock:
            self._close_cameras()

    def _tick(self) -> None:
        if self._run and not self._run.over:
            self._run.tick()
        if self._cameras and time.monotonic() - self._heard_s > self._orders.alone_s:
            self._tell("The daemon stays silent, so the cameras are closed.")
            self._close_cameras()

    def _do(self, key: str, payload: bytes) -> bytes | str:
        what = key.rpartition("/")[2]
        if what == "read":
            return read_piece(self._folder, messages.Read.model_validate_json(payload))
        with self._lock:
            if self._stop.is_set():
                raise NoAnswerError("Nobody would close what it began now.")
            self._heard_s = time.monotonic()
            if what == "sync":
                self._obey(Sync.model_validate_json(payload))
                return self._report().model_dump_json()
            if what == "background":
                background = messages.Background.model_validate_json(payload)
                self._camera(background.camera).background(background.action)
                return b""
            end = messages.End.model_validate_json(payload)
            if self._run and self._run.order.name == end.run:
                self._run.end(end.pulses)
        return holdings(self._folder, end).model_dump_json()

    def _look(self, key: str, payload: bytes) -> bytes:
        look = messages.Look.model_validate_json(payload)
        camera = self._camera(look.camera)
        if not (latest := camera.latest_frame()):
            return b""
        pulse, frame = latest
        image = camera.detector_image(look.kind) if look.kind else frame.image
        return b"" if image is None else messages.pack_picture(pulse, frame.pixel_format, image)

    def _camera(self, name: str) -> LocalCamera:
        if not (camera := self._cameras.get(name)):
            raise TodyError(f"Camera {name} is not open yet. Try again in a moment.")
        return camera

    def _obey(self, sync: Sync) -> None:
        before, orders = self._orders, sync.orders or self._orders
        self._orders = orders
        if orders.rig != before.rig:
            self._close_cameras()
        if self._run and not (orders.run and orders.run.name == self._run.order.name):
            self._end_run()
        for name, order in orders.cameras.items():
            if order != self._camera_orders.get(name):
                self._set_up(name, order, sync.known.get(name))
        if orders.run and not (self._run or orders.run.finished):
            setting = (self._cameras, self._ready_clocks(orders.run.clock), self._folder)
            self._run = NodeRun(orders.run, sync.next_pulses, *setting, self._publish, self._warn)
            if orders.run.stores:
                self._tell(f"Recording in {self._folder / orders.run.name}.")
        if self._run and orders.run:
            self._run.follow(orders.run)

    def _set_up(self, name: str, order: CameraOrder, known: CameraInfo | None) -> None:
        config = read_order(name, order, self._folder)
        settings, opener = config.settings.cameras[name], None
        if name in self._cameras:
            self._cameras[name].adjust(settings)
        else:
            if name in self._openers:
                opener = self._openers[name](settings)
            elif order.flight:
                opener = flight_opener(name, order.flight, settings)
            camera = LocalCamera(name, config, opener)
            try:
                if known and not is_same_camera(known, camera.info):
                    raise TodyError(
                        f"The camera found as {name} is not the same as before. Set serial, "
                        "region and pixel_format."
                    )
                camera.prime()
            except BaseException:
                camera.close()
                raise
            self._cameras[name] = camera
        self._camera_orders[name] = order

    def _ready_clocks(self, name: str) -> NodeClocks:
        give_up_s = time.monotonic() + _CLOCK_READY_S
        while not ((clocks := self._clocks) and clocks.name == name and clocks.ready):
            if time.monotonic() > give_up_s:
                raise TodyError("It cannot read the daemon's clock. Check the network.")
            if self._stop.wait(_TICK_S):
                raise NoAnswerError("It is ending.")
        return clocks

    def _report(self) -> Report:
        run, cameras = self._run, {}
        for name, camera in self._cameras.items():
            counts = FrameCounts()
            if run:
                counts = run.runs[name].counts()
                counts = replace(counts, connected=counts.connected and not run.runs[name].fault)
            cameras[name] = CameraReport(
                info=camera.info, view=camera.view, description=camera.describe(), counts=counts
            )
        warnings = [self._warnings.popleft() for _ in range(len(self._warnings))]
        return Report(cameras=cameras, journal=run and run.journal_name, warnings=warnings)

    def _publish(self, sighting: bytes) -> None:
        with suppress(zenoh.ZError):  # It is in the journal in any case.
            self._publisher.put(sighting)

    def _warn(self, message: str) -> None:
        self._warnings.append(message)
        self._tell(f"warning: {message}")

    def _end_run(self) -> None:
        run, self._run = self._run, None
        if run:
            run.end(None)

    def _close_cameras(self) -> None:
        self._end_run()
        self._camera_orders.clear()
        while self._cameras:
            self._cameras.popitem()[1].close()
