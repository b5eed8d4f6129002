"""A daemon with its server, on a simulated board whose true pins the test can see."""

import threading
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

import httpx
from websockets.sync.client import connect

from tests.rig.bench import Bench
from tests.waiting import wait_until
from tody.rig.config import load_rig
from tody.rig.daemon import Daemon
from tody.rig.outlets.sender import Outlets
from tody.web import serve

SIZE = 320, 240
RIG = """
[trigger]
rate_hz = 30  # keep this comment
[cameras.top]
scene = { width = 320, height = 240 }
[objects.mouse]
[outputs.laser]
channel = 0
[inputs.lick]
channel = 0
[dacs.level]
channel = 0
[analog]
channels = [0]
rate_hz = 200
"""
RIG_3D = """
[trigger]
rate_hz = 20
[cameras]
cam1 = { scene = { animals = 1 }, movie = { format = "none" } }
cam2 = { movie = { format = "none" } }
cam3 = { movie = { format = "none" } }
[tracking3d]
calibration = "calibration.xml"
objects = ["fly"]
deadline_s = 1
"""


@contextmanager
def running(folder, text=RIG, **listening):
    """`api` is an HTTP client, and `socket(path)` opens a WebSocket."""
    with ExitStack() as stack:
        bench = stack.enter_context(closing(Bench(folder)))
        path = folder / "rig.toml"
        path.write_text(bench.rig_text(text))
        daemon = stack.enter_context(Daemon(load_rig(path), path))
        outlets = stack.enter_context(Outlets(daemon))
        address = stack.enter_context(serve(daemon, **{"port": 0, **listening}))
        stop = threading.Event()
        thread = threading.Thread(target=daemon.serve, args=[stop])
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        wait_until(lambda: all(map(daemon.view, daemon.config.settings.cameras)))
        root = f"http://127.0.0.1:{httpx.URL(address).port}"

        def true_levels(pin="out0"):
            bench.wait_for_pins()
            return [edge.value for edge in bench.true_edges(pin)]

        yield SimpleNamespace(
            folder=folder,
            bench=bench,
            daemon=daemon,
            outlets=outlets,
            address=address,
            port=httpx.URL(address).port,
            api=stack.enter_context(client(root)),
            socket=lambda path, **options: connect(f"ws{root[4:]}{path}", proxy=None, **options),
            true_levels=true_levels,
        )


def client(address):
    return httpx.Client(base_url=address, timeout=120, trust_env=False, verify=False)


def change(station, *path, to):
    return station.api.patch("/api/rig", json={"changes": [{"path": path, "value": to}]})
