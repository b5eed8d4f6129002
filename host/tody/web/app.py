"""Puts the page and the API together, for a daemon or for playback alone."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from tody.errors import TodyError
from tody.recording.folder import is_recording
from tody.recording.schema import DATA_FILE, JOURNAL_FILE
from tody.web.library import Library, recordings_in
from tody.web.playback import Playback
from tody.web.playback_movie import MoviePlayback
from tody.web.playback_recording import RecordingPlayback
from tody.web.routes_playback import playback_routes
from tody.web.scene import Model
from tody.web.workers import Worker

if TYPE_CHECKING:
    from tody.rig.daemon import Daemon

API_VERSION = 1
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class About(Model):
    api_version: int
    """It stays the same for as long as requests and keys are only added."""
    tody_version: str
    serves: Literal["rig", "playback"]


class Refusal(Model):
    detail: str
    """The cause and the remedy."""


@contextmanager
def rig_app(daemon: "Daemon") -> Iterator[FastAPI]:
    from tody.web.live import Live
    from tody.web.routes_control import control_routes
    from tody.web.routes_rig import rig_routes
    from tody.web.routes_streams import stream_routes

    def check_idle() -> None:
        # HDF5 is read with the GIL held, which would hold up the closed loop.
        if daemon.status().state in ("recording", "sealing"):
            raise TodyError("Nothing is played during a recording. Stop it, or use `tody view`.")

    library = Library(lambda: recordings_in(daemon.config.settings.recording.folder))
    with _app("rig", library, check_idle) as app, closing(Live(daemon)) as live:
        for routes in (control_routes, rig_routes, stream_routes):
            app.include_router(routes(live))
        yield app


@contextmanager
def playback_app(path: Path, tracks: Path | None) -> Iterator[FastAPI]:
    opener: Callable[[], Playback] = partial(MoviePlayback, path, tracks)
    if path.name in (DATA_FILE, JOURNAL_FILE) and path.is_file():
        path = path.parent
    is_shelf = not is_recording(path) and bool(recordings_in(path))
    if tracks and (is_shelf or is_recording(path)):
        raise TodyError("A recording holds its own tracks. Leave out --tracks.")
    if is_recording(path):
        opener = partial(RecordingPlayback, path)
    name = "".join(each if each.isprintable() else "_" for each in path.resolve().name)
    library = Library(lambda: recordings_in(path) if is_shelf else {name: opener})
    with _app("playback", library, lambda: None) as app:
        if not is_shelf:
            library.open(name)
        yield app


@contextmanager
def _app(
    serves: Literal["rig", "playback"], library: Library, check_idle: Callable[[], None]
) -> Iterator[FastAPI]:
    about = About(api_version=API_VERSION, tody_version=version("tody"), serves=serves)
    app = FastAPI(
        title="Tody",
        version=str(API_VERSION),
        description="Tody's manual describes the WebSockets, which OpenAPI cannot.",
        # FastAPI's own pages load their code from the internet.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        responses={"4XX": {"model": Refusal}},
    )
    # Only these names are served, so no request can spell a path.
    files = {
        path.name: (path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in Path(__file__).with_name("static").iterdir()
        if path.suffix in _MEDIA_TYPES
    }

    @app.get("/static/{name}", include_in_schema=False)
    async def get_file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404, "The page has no such file.")
        return Response(files[name][0], media_type=files[name][1])

    @app.get("/", include_in_schema=False)
    async def get_page() -> Response:
        return await get_file("index.html")

    @app.get("/api", tags=["status"])
    async def get_about() -> About:
        """The versions, and whether there is a rig."""
        return about

    @app.exception_handler(TodyError)
    async def refuse(_: Request, error: TodyError) -> Response:
        return _refusal(409, str(error))

    @app.exception_handler(OSError)
    async def refuse_for_a_file(_: Request, error: OSError) -> Response:
        return _refusal(409, f"{error}. Check the path, permissions and space.")

    @app.exception_handler(RequestValidationError)
    async def refuse_malformed(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return _refusal(422, f"{'.'.join(map(str, first['loc'][:6])):.200}: {first['msg']}.")

    with closing(library), closing(Worker("playback")) as worker:
        app.include_router(playback_routes(library, worker, check_idle))
        yield app


def _refusal(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status)
