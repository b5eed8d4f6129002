"""Passes live data to the outlets of the rig file, on a thread that the loop never waits for."""

import queue
import threading
from contextlib import ExitStack
from typing import NamedTuple, Self

from tody.device import Event, InputEdge, OutputEdge
from tody.rig.daemon import Daemon
from tody.rig.outlets.lsl import LslOutlet
from tody.rig.outlets.osc import OscOutlet
from tody.rig.outlets.poses import PoseFrame, listen_to_poses
from tody.rig.settings import RigSettings

_QUEUE_LENGTH = 1024


class _Edge(NamedTuple):
    name: str
    on: bool
    host_ns: int


Item = PoseFrame | _Edge


class Outlets:
    """Open it before the first run. `lost` counts the frames and edges that did not go out."""

    def __init__(self, daemon: Daemon) -> None:
        self.lost = 0
        self._daemon, self._settings = daemon, daemon.config.settings
        self._queue: queue.Queue[Item | None] = queue.Queue(_QUEUE_LENGTH)
        self._counting = threading.Lock()
        self._cause, self._told = "", False
        osc, lsl = self._settings.outlets.osc, self._settings.outlets.lsl
        self._open = ExitStack()
        self._lsl = LslOutlet(lsl.name, self._settings) if lsl else None
        self._outlets = [each for each in (self._lsl, osc and OscOutlet(osc)) if each]
        for outlet in self._outlets:
            self._open.callback(outlet.close)
        if self._outlets:
            thread = threading.Thread(target=self._pass_on, name="outlets", daemon=True)
            thread.start()
            self._open.callback(thread.join)
            self._open.callback(self._queue.put, None)
            listen_to_poses(daemon, self._offer)
        if lsl:
            daemon.board_listeners.append(self._offer_edge)

    def close(self) -> None:
        self._open.close()
        if self.lost:
            self._daemon.warn(f"In all, {self.lost} frames or edges did not reach the outlets.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _offer_edge(self, event: Event) -> None:
        """It is named and timed now: when it is sent, the board may have another clock."""
        if type(event) is InputEdge or (type(event) is OutputEdge and event.changed):
            named, newest = name_edge(self._daemon.config.settings, event), self._daemon.newest_run
            if named and newest:
                self._offer(_Edge(*named, newest[1].clock.to_host(event.device_ticks).host_ns))

    def _offer(self, item: Item) -> None:
        try:
            self._queue.put_nowait(item)
        except queue.Full:
            self._lose("they were too slow")

    def _pass_on(self) -> None:
        while (item := self._queue.get()) is not None:
            try:
                self._send(item)
            except Exception as error:  # Whatever an outlet does, the experiment goes on.
                self._lose(str(error))
            if self.lost and not self._told:
                self._told = True
                self._daemon.warn(f"The outlets are losing data: {self._cause}. Check [outlets].")

    def _send(self, item: Item) -> None:
        settings = self._daemon.config.settings
        if self._lsl and settings is not self._settings:
            self._lsl.follow(settings)
        self._settings = settings
        if isinstance(item, PoseFrame):
            # Neither protocol could say that a frame's time is in doubt.
            for outlet in self._outlets if item.certain else ():
                outlet.send_poses(item)
        elif self._lsl:
            self._lsl.send_edge(*item)

    def _lose(self, cause: str) -> None:
        with self._counting:
            self.lost += 1
            self._cause = cause


def name_edge(settings: RigSettings, edge: InputEdge | OutputEdge) -> tuple[str, bool] | None:
    """The line's name in the rig file, and whether it turned on."""
    if isinstance(edge, InputEdge):
        lines = [(name, each.channel, each.active_level) for name, each in settings.inputs.items()]
    else:
        lines = [(name, e.channel, not e.safe_level) for name, e in settings.outputs.items()]
    return next(((name, edge.level == on) for name, at, on in lines if at == edge.channel), None)
