"""The API for running an experiment: status, outputs and recording."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field, StrictBool

from tody.rig.daemon import MAX_NOTE_BYTES
from tody.rig.status import Status
from tody.web.live import Live
from tody.web.scene import Model

Seconds = Annotated[float, Field(gt=0, le=1e9, strict=True, allow_inf_nan=False)]


class Level(Model):
    on: StrictBool


class Width(Model):
    width_s: Seconds


class Value(Model):
    value: int = Field(ge=0, le=65535, strict=True)
    """In counts, up to the status's `board.dac_max`."""


class Start(Model):
    name: str | None = Field(default=None, max_length=64)
    """Of the new folder. The default is the date and time."""
    duration_s: Seconds | None = None
    arm: StrictBool = False
    """Arm the outputs too. Otherwise they stay as they are."""


class Started(Model):
    folder: str


class Note(Model):
    text: str = Field(max_length=MAX_NOTE_BYTES)


class Load(Model):
    """The server's own work."""

    streams: int
    pictures_encoded: int
    pose_frames_lost: int
    """Frames that readers of /events or /api/poses were too slow for."""


def control_routes(live: Live) -> APIRouter:
    routes = APIRouter(prefix="/api")
    daemon, switchboard = live.daemon, live.switchboard

    @routes.get("/status", tags=["status"])
    async def get_status() -> Status:
        """The rig's state and health."""
        return await live.status.next()

    @routes.get("/load", tags=["status"])
    async def get_load() -> Load:
        """What viewers cost, and what they have missed."""
        return Load(
            streams=live.streams,
            pictures_encoded=live.pictures.encoded,
            pose_frames_lost=live.poses.lost,
        )

    @routes.post("/safe", status_code=204, tags=["outputs"])
    async def make_safe() -> None:
        """Set every output safe and disarm. It answers once the board has confirmed."""
        await switchboard.make_safe()

    @routes.post("/arm", status_code=204, tags=["outputs"])
    async def arm() -> None:
        """Let rules, plugins and requests switch the outputs."""
        await switchboard.command(daemon.arm)

    @routes.put("/outputs/{name}", status_code=204, tags=["outputs"])
    async def set_output(name: str, body: Level) -> None:
        """Switch a digital output on or off."""
        live.require("outputs", name)
        await switchboard.command(lambda: daemon.set_output(name, body.on))

    @routes.post("/outputs/{name}/pulse", status_code=204, tags=["outputs"])
    async def pulse_output(name: str, body: Width) -> None:
        """Give a digital output one pulse, timed by the board."""
        live.require("outputs", name)
        await switchboard.command(lambda: daemon.pulse(name, body.width_s))

    @routes.put("/dacs/{name}", status_code=204, tags=["outputs"])
    async def set_dac(name: str, body: Value) -> None:
        """Set an analog output."""
        live.require("dacs", name)
        await switchboard.command(lambda: daemon.set_dac(name, body.value))

    @routes.post("/recording/start", tags=["recording"])
    async def start_recording(body: Start | None = None) -> Started:
        """Begin a recording in the rig's folder of recordings."""
        start = body or Start()

        def begin() -> Started:
            folder = daemon.start_recording(start.name, start.duration_s, arm=start.arm)
            return Started(folder=str(folder))

        return await (
            switchboard.command(begin, live.changes) if start.arm else live.changes.do(begin)
        )

    @routes.post("/recording/stop", status_code=204, tags=["recording"])
    async def stop_recording() -> None:
        """End the recording, and disarm. It answers once the recording is sealed."""
        await live.changes.do(daemon.stop_recording)

    @routes.post("/recording/notes", status_code=204, tags=["recording"])
    async def add_note(body: Note) -> None:
        """Add text to the recording's log, with the present time."""
        await live.looks.do(daemon.add_note, body.text)

    return routes
