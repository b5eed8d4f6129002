"""The API's streams: WebSockets, and Braid's events."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress

from fastapi import APIRouter, HTTPException, WebSocket, WebSocketDisconnect
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from tody.errors import TodyError
from tody.rig.outlets.poses import PoseFrame
from tody.web.braid import BraidEvents, calibration_event, estimates_of
from tody.web.live import Live
from tody.web.pictures import View

_REFUSED = 1008
_REASON_BYTES = 120


def stream_routes(live: Live) -> APIRouter:
    routes = APIRouter()
    daemon = live.daemon

    async def converse(socket: WebSocket, talk: Callable[[asyncio.Event], Awaitable[None]]) -> None:
        """Run `talk` until the client leaves. Each message of the client sets its event."""
        asked = asyncio.Event()

        async def listen() -> None:
            while (await socket.receive())["type"] == "websocket.receive":
                asked.set()

        await socket.accept()
        tasks = asyncio.ensure_future(listen()), asyncio.ensure_future(talk(asked))
        # Starlette and uvicorn each have their own way of saying that the client has gone.
        with suppress(WebSocketDisconnect, RuntimeError, OSError):
            try:
                for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                    task.result()
            except (TodyError, HTTPException) as error:
                reason = error.detail if isinstance(error, HTTPException) else str(error)
                await socket.close(
                    _REFUSED, reason.encode()[:_REASON_BYTES].decode(errors="ignore")
                )
            finally:
                for task in tasks:
                    task.cancel()

    @routes.websocket("/api/safe")
    async def safe(socket: WebSocket) -> None:
        """A browser has six connections for requests, and may fill them. This one is apart."""

        async def talk(asked: asyncio.Event) -> None:
            while await asked.wait():
                asked.clear()
                try:
                    await live.switchboard.make_safe()
                except TodyError as error:
                    await socket.send_json({"confirmed": False, "detail": str(error)})
                else:
                    await socket.send_json({"confirmed": True})

        await converse(socket, talk)

    @routes.websocket("/api/live")
    async def updates(socket: WebSocket) -> None:
        async def talk(_: asyncio.Event) -> None:
            with live.stream(), live.updates() as reader:
                while True:
                    await socket.send_text(await reader.get())

        await converse(socket, talk)

    @routes.websocket("/api/cameras/{camera}/live")
    async def pictures(socket: WebSocket, camera: str, view: View = "camera") -> None:
        """One picture for each request, so that none can wait in any buffer and grow old."""

        async def talk(asked: asyncio.Event) -> None:
            sent = None
            live.require("cameras", camera)
            with live.stream():
                while await asked.wait():
                    picture = await live.pictures.next(camera, view)
                    if picture and picture.frame != sent:
                        asked.clear()
                        sent = picture.frame
                        await socket.send_text(picture.scene_json)
                        await socket.send_bytes(picture.jpeg or b"")

        await converse(socket, talk)

    @routes.websocket("/api/poses")
    async def poses(socket: WebSocket) -> None:
        async def talk(_: asyncio.Event) -> None:
            with live.stream(), live.poses.reading() as reader:
                while frame := await reader.get():
                    lost, reader.lost = reader.lost, 0
                    await socket.send_text(pose_message(frame, lost))

        await converse(socket, talk)

    @routes.get(
        "/events",
        tags=["poses"],
        response_class=StreamingResponse,
        responses={200: {"content": {"text/event-stream": {}}}},
    )
    async def get_braid_events() -> StreamingResponse:
        """Births, updates and deaths of tracked animals, as Braid sends them."""

        # Braid's own example client takes each HTTP chunk for exactly one event.
        async def chunks() -> AsyncIterator[bytes]:
            events = BraidEvents()
            with live.stream(), live.poses.reading() as reader:
                if setup := daemon.space_setup:
                    yield calibration_event(setup.calibration_xml)
                while frame := await reader.get():
                    for event in events.of(frame, daemon.config.settings):
                        yield event

        with live.stream():
            return StreamingResponse(chunks(), headers={"content-type": "text/event-stream"})

    return routes


def pose_message(frame: PoseFrame, lost: int) -> str:
    message = {
        "run": frame.run,
        "camera": frame.camera,
        "pulse": frame.pulse,
        "time_s": frame.time_s,
        # Nanoseconds outgrow JavaScript's whole numbers once the computer has run for 104 days.
        "exposure_host_s": frame.exposure_host_ns / 1e9,
        "certain": frame.certain,
        "objects": {name: each._asdict() for name, each in frame.objects.items()},
        "estimates": estimates_of(frame),
        "lost": lost,
    }
    return to_json(message, inf_nan_mode="null").decode()
