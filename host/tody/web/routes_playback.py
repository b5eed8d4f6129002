"""The API for playing recordings and movies."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Path, Response

from tody.web.library import Library
from tody.web.playback import Contents, Playback
from tody.web.scene import Model, PlayedScene
from tody.web.workers import Worker

JPEG: dict[int | str, dict[str, Any]] = {200: {"content": {"image/jpeg": {}}}}
_FRAME_PATH = "/{name}/cameras/{camera}/frames/{frame}"
Frame = Annotated[int, Path(ge=0, description="The pulse, or a movie's frame, from 0.")]


class Shelf(Model):
    recordings: list[str]
    """The newest first."""


def playback_routes(library: Library, worker: Worker, check_idle: Callable[[], None]) -> APIRouter:
    """`check_idle` raises while there is no time to spare for reading files."""
    routes = APIRouter(prefix="/api/recordings", tags=["playback"])

    def opened(name: str) -> Playback:
        check_idle()
        return library.open(name)

    def holding(name: str, camera: str, frame: int) -> Playback:
        playback = opened(name)
        reel = playback.contents.cameras.get(camera)
        if reel is None or frame >= reel.frames:
            raise HTTPException(404, "The recording has no such camera or frame.")
        return playback

    @routes.get("")
    async def list_recordings() -> Shelf:
        """The names of what can be played."""
        return Shelf(recordings=await worker.do(library.names))

    @routes.get("/{name}")
    async def get_recording(name: str) -> Contents:
        """Its cameras, with their numbers of frames."""
        return (await worker.do(opened, name)).contents

    @routes.get(_FRAME_PATH)
    async def get_played_scene(name: str, camera: str, frame: Frame) -> PlayedScene:
        """The tracks, zones and outputs of one frame."""
        return await worker.do(lambda: holding(name, camera, frame).scene(camera, frame))

    @routes.get(f"{_FRAME_PATH}/picture", response_class=Response, responses=JPEG)
    async def get_played_picture(name: str, camera: str, frame: Frame) -> Response:
        """One frame as a JPEG, at most 1280 pixels a side."""
        jpeg = await worker.do(lambda: holding(name, camera, frame).jpeg(camera, frame))
        return Response(jpeg, media_type="image/jpeg")

    return routes
