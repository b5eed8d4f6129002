"""The API for setting a rig up: its settings and its cameras."""

import json
from functools import cache
from typing import Annotated, Any

from fastapi import APIRouter, Response
from pydantic import Field, JsonValue, StringConstraints

from tody.errors import TodyError
from tody.formats.pixels import to_rgb
from tody.rig.settings import RigSettings
from tody.rig.sighting import BackgroundAction
from tody.web.colours import Colour, colour_at
from tody.web.live import Live
from tody.web.outlines import Outlines
from tody.web.pictures import Picture, View
from tody.web.routes_playback import JPEG
from tody.web.scene import Model, Scene

_NO_FRAME = "The camera has given no frame yet. Try again in a moment."
Key = Annotated[str, StringConstraints(min_length=1, max_length=64)]


class Rig(Model):
    revision: int
    file: str | None
    """The name of the rig file. The demo has none."""
    text: str
    """What saving would write."""
    given: dict[str, Any]
    """The keys that the text gives."""
    settings: dict[str, Any]
    """The same, with every default."""
    plugins: dict[str, dict[str, Any]]
    """For each plugin, the JSON `schema` of its parameters, and their `values`."""
    space: Outlines | None
    """Given if the rig tracks in 3D."""


class Change(Model):
    path: list[Key] = Field(min_length=1, max_length=8)
    """The keys that lead to it, such as `["zones", "nest"]`."""
    value: JsonValue
    """null removes the key."""


class Changes(Model):
    changes: list[Change] = Field(min_length=1, max_length=256)


class Background(Model):
    action: BackgroundAction


def rig_routes(live: Live) -> APIRouter:
    routes = APIRouter(prefix="/api")
    daemon = live.daemon

    def describe() -> Rig:
        revision, config = live.revision, daemon.config
        return Rig(
            revision=revision,
            file=daemon.rig_path and daemon.rig_path.name,
            text=config.text,
            given=config.settings.model_dump(mode="json", exclude_unset=True),
            settings=config.settings.model_dump(mode="json"),
            plugins=daemon.plugin_parameters(),
            space=live.outlines(),
        )

    def no_frame() -> TodyError:
        return TodyError(daemon.status().waiting or _NO_FRAME)

    async def picture(camera: str, view: View) -> Picture:
        live.require("cameras", camera)
        if (newest := await live.pictures.next(camera, view)) is None:
            raise await live.looks.do(no_frame)
        return newest

    def take_colour(camera: str, x_px: int, y_px: int) -> Colour:
        if (view := daemon.view(camera)) is None:
            raise no_frame()
        return colour_at(to_rgb(view.image, view.pixel_format), x_px, y_px)

    @routes.get("/rig", tags=["rig"])
    async def get_rig() -> Rig:
        """The settings in force."""
        return await live.looks.do(describe)

    @routes.get("/rig/schema", tags=["rig"], response_model=dict[str, Any])
    async def get_rig_schema() -> Response:
        """The JSON schema of a rig file."""
        return Response(await live.looks.do(_schema), media_type="application/json")

    @routes.patch("/rig", status_code=204, tags=["rig"])
    async def change_rig(body: Changes) -> None:
        """Make all of the changes or none. Files, code, addresses and devices are refused."""
        edits = {tuple(change.path): change.value for change in body.changes}
        await live.changes.do(daemon.change, edits)

    @routes.post("/rig/save", status_code=204, tags=["rig"])
    async def save_rig() -> None:
        """Write the settings to the rig file, keeping its comments."""
        await live.changes.do(daemon.save)

    @routes.get("/cameras/{camera}/scene", tags=["cameras"], response_model=Scene)
    async def get_scene(camera: str) -> Response:
        """What was found in the newest frame."""
        return Response((await picture(camera, "camera")).scene_json, media_type="application/json")

    @routes.get(
        "/cameras/{camera}/picture", tags=["cameras"], response_class=Response, responses=JPEG
    )
    async def get_picture(camera: str, view: View = "camera") -> Response:
        """The newest frame as a JPEG, at most 1280 pixels a side."""
        if (jpeg := (await picture(camera, view)).jpeg) is None:
            raise TodyError(f"This camera's detector has no {view} view.")
        return Response(jpeg, media_type="image/jpeg")

    @routes.get("/cameras/{camera}/colour", tags=["cameras"])
    async def get_colour(camera: str, x_px: int, y_px: int) -> Colour:
        """Ranges for a marker of the colour at this point of the newest frame."""
        live.require("cameras", camera)
        return await live.looks.do(take_colour, camera, x_px, y_px)

    @routes.post("/cameras/{camera}/background", status_code=204, tags=["cameras"])
    async def change_background(camera: str, body: Background) -> None:
        """Take the present frame as the background, clear it, freeze it, or let it adapt."""
        live.require("cameras", camera)
        await live.changes.do(daemon.background, camera, body.action)

    return routes


@cache
def _schema() -> str:
    return json.dumps(RigSettings.model_json_schema())
