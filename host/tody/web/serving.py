"""Runs the server on a thread of its own. FastAPI is imported only when it is needed."""

import importlib
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tody.errors import TodyError
from tody.web.access import Access

if TYPE_CHECKING:
    from starlette.types import ASGIApp

    from tody.rig.daemon import Daemon

_MAX_MESSAGE_BYTES = 1024
_CLOSING_S = 2.0


def prepare(host: str = "127.0.0.1", token: str | None = None) -> None:
    """Refuse a wrong host or token now, and load the server's code while the rig opens."""
    Access(host, token)
    threading.Thread(target=importlib.import_module, args=["fastapi"], name="web import").start()


@contextmanager
def serve(
    daemon: "Daemon", host: str = "127.0.0.1", port: int | None = None, token: str | None = None
) -> Iterator[str]:
    """Serve a daemon, and yield the page's address. Enter it before the first run begins."""
    from tody.web.app import rig_app

    access = Access(host, token)
    with rig_app(daemon) as app, _running(app, access, port) as address:
        yield address


@contextmanager
def serve_playback(
    path: Path,
    tracks: Path | None = None,
    host: str = "127.0.0.1",
    port: int | None = 0,
    token: str | None = None,
) -> Iterator[str]:
    """Serve a movie, a recording or a folder of recordings, and yield the page's address."""
    from tody.web.app import playback_app

    access = Access(host, token)
    with playback_app(path, tracks) as app, _running(app, access, port) as address:
        yield address


def _is_worth_printing(record: logging.LogRecord) -> bool:
    """asyncio complains of each message that was still on its way to a client that has left."""
    return record.msg != "socket.send() raised exception."


@contextmanager
def _running(app: "ASGIApp", access: Access, port: int | None) -> Iterator[str]:
    import uvicorn

    from tody.web.guard import Guard

    logging.getLogger("asyncio").addFilter(_is_worth_printing)
    with access.listen(port) as listener:
        port = listener.getsockname()[1]
        config = uvicorn.Config(
            Guard(app, access, port),
            http="h11",
            loop="asyncio",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            ws_max_size=_MAX_MESSAGE_BYTES,
            ws_per_message_deflate=False,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=[[listener]], name="web", daemon=True)
        thread.start()
        while not server.started:
            if not thread.is_alive():
                raise TodyError("The web server did not start. Run without it, and report this.")
            time.sleep(0.005)

        def hang_up() -> None:
            # Streams never end by themselves, and a stalled viewer would hold up a polite close.
            for each in server.servers:
                each.close()
            for connection in list(server.server_state.connections):
                connection.transport.abort()
            server.should_exit = True

        try:
            yield access.address(port)
        finally:
            if thread.is_alive():
                server.servers[0].get_loop().call_soon_threadsafe(hang_up)
            thread.join(_CLOSING_S)
