"""Everything that the server keeps for one daemon."""

import asyncio
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Literal

from fastapi import HTTPException

from tody.errors import TodyError
from tody.formats.arena import read_arena
from tody.rig.daemon import Daemon
from tody.rig.outlets.poses import PoseFrame, listen_to_poses
from tody.rig.status import Status
from tody.web.fanout import Fanout, Reader
from tody.web.outlines import Outlines, zone_outlines
from tody.web.pictures import Pictures
from tody.web.scene import MAX_MARKS, Line, Model
from tody.web.switchboard import Switchboard
from tody.web.traces import Tracer, Traces
from tody.web.workers import Shared, Worker

MAX_STREAMS = 128
POSE_QUEUE_LENGTH = 256
_UPDATE_S = 0.1
_UPDATES_KEPT = 10
_UPDATES_PER_STATUS = 3


class Update(Model):
    """A message of the WebSocket /api/live."""

    status: Status | None
    """In every third message."""
    revision: int
    """Changes whenever the rig's settings do."""
    traces: Traces
    animals: list[tuple[int, float, float, float]]
    """`obj_id`, x, y and z of those tracked in 3D."""


class Live:
    def __init__(self, daemon: Daemon) -> None:
        self.daemon = daemon
        self.switchboard = Switchboard(lambda: daemon.make_safe())
        self.pictures = Pictures(daemon)
        self.changes, self.looks = Worker("changes"), Worker("the status")
        self.status = Shared(lambda: self.looks.do(daemon.status), lambda: 0.02)
        self.poses: Fanout[PoseFrame] = Fanout(POSE_QUEUE_LENGTH)
        self.streams = 0
        self._updates: Fanout[str] = Fanout(_UPDATES_KEPT)
        self._updating: asyncio.Task[None] | None = None
        self._tracer = Tracer(daemon)
        self._arena: list[Line] = []
        if (table := daemon.config.settings.tracking3d) and table.arena:
            shapes = read_arena(table.arena)
            self._arena = [line.round(5).tolist() for shape in shapes for line in shape.lines]
        listen_to_poses(daemon, self.poses.offer)

    @property
    def revision(self) -> int:
        return zlib.crc32(self.daemon.config.text.encode())

    def outlines(self) -> Outlines | None:
        settings = self.daemon.config.settings
        zones = zone_outlines(settings.zones)
        return Outlines(arena=self._arena, zones=zones) if settings.tracking3d else None

    def require(self, table: Literal["cameras", "outputs", "dacs"], name: str) -> None:
        if name not in (names := getattr(self.daemon.config.settings, table)):
            has = ", ".join(names) or "none"
            raise HTTPException(404, f"There is no such {table[:-1]}. The rig has: {has}.")

    @contextmanager
    def stream(self) -> Iterator[None]:
        """Count a connection that stays open."""
        if self.streams >= MAX_STREAMS:
            raise HTTPException(503, f"{MAX_STREAMS} streams are open already. Close some.")
        self.streams += 1
        try:
            yield
        finally:
            self.streams -= 1

    @contextmanager
    def updates(self) -> Iterator[Reader[str]]:
        with self._updates.reading() as reader:
            if self._updating is None or self._updating.done():
                self._updating = asyncio.create_task(self._keep_updating())
            yield reader

    def close(self) -> None:
        with ExitStack() as parts:
            for part in (self.switchboard, self.pictures, self.changes, self.looks):
                parts.callback(part.close)

    async def _keep_updating(self) -> None:
        self._tracer.drain()
        self._tracer.is_wanted = True
        count = 0
        try:
            while self._updates.readers:
                with suppress(HTTPException, TodyError):  # The next update will do.
                    status = None if count % _UPDATES_PER_STATUS else await self.status.next()
                    self._updates.offer(self._update(status).model_dump_json())
                count += 1
                await asyncio.sleep(_UPDATE_S)
        finally:
            self._tracer.is_wanted = False

    def _update(self, status: Status | None) -> Update:
        space = self.daemon.space
        poses = space and space.latest
        animals = poses.estimates[["obj_id", "x", "y", "z"]][:MAX_MARKS].tolist() if poses else []
        traces = self._tracer.drain()
        return Update(status=status, revision=self.revision, traces=traces, animals=animals)
