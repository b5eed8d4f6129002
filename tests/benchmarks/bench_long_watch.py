"""Whether anything grows while a rig is watched: in the daemon, a node, or the page.

`tody run` records a camera on `tody node` at 100 fps, with OSC and LSL on. Chromium shows the page,
one client reads the poses, one has stalled, and another opens and drops every kind of stream.
Memory is resident memory, and for the page what is left after a collection. The argument is the
number of minutes.
"""

import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
from websockets.sync.client import connect

from tests.benchmarks.bench_viewers import stalled
from tests.cluster.network import ISOLATE
from tests.waiting import wait_until
from tests.web.browser import chromium, open_page

RIG = """
board = { kind = "virtual", heartbeat_timeout_s = 30 }
cluster.wait_s = 200
trigger.rate_hz = 100
analog = { channels = [0], rate_hz = 1000 }
cameras.top = { node = "east", scene = { width = 160, height = 120 }, movie.format = "none" }
objects.mouse = {}
dacs.x = { channel = 0, object = "mouse", signal = "x" }
outlets = { osc.port = 2323, lsl.name = "rig" }
"""
PORT, READINGS = 8397, 6
STREAMS = ("/api/poses", "/api/live", "/api/cameras/top/live", "/events")


def resident_mb(process):
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def is_recording():
    with suppress(httpx.HTTPError):
        status = httpx.get(f"http://127.0.0.1:{PORT}/api/status", trust_env=False).json()
        return status["state"] == "recording"


def read_poses(stop):
    with connect(f"ws://127.0.0.1:{PORT}/api/poses", proxy=None) as socket:
        while not stop.is_set():
            socket.recv()


def come_and_go(stop, visits):
    while not stop.wait(0.1):
        for path in STREAMS:
            stalled(PORT, path).close()
            visits.append(path)


def main(minutes):
    with TemporaryDirectory() as folder, ExitStack() as stack:
        Path(folder, "rig.toml").write_text(RIG)
        processes = {}
        for name, words in (("node", ["node", "east"]), ("daemon", ["run", "rig.toml"])):
            command = [sys.executable, "-m", "tody", *words]
            process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
            processes[name] = stack.enter_context(process)
            stack.callback(process.terminate)
        wait_until(is_recording)
        for path in STREAMS:
            stack.enter_context(stalled(PORT, path))
        page = open_page(stack.enter_context(chromium()), f"http://127.0.0.1:{PORT}/")
        tools, stop, visits = page.context.new_cdp_session(page), threading.Event(), []
        tools.send("Performance.enable")
        for client, arguments in ((read_poses, [stop]), (come_and_go, [stop, visits])):
            (thread := threading.Thread(target=client, args=arguments)).start()
            stack.callback(thread.join)
        stack.callback(stop.set)

        began_s = time.monotonic()
        for _ in range(READINGS):
            page.wait_for_timeout(minutes * 60_000 / READINGS)
            tools.send("HeapProfiler.collectGarbage")
            metrics = {
                m["name"]: m["value"] for m in tools.send("Performance.getMetrics")["metrics"]
            }
            memory = ", ".join(f"{name} {resident_mb(p):.1f} MB" for name, p in processes.items())
            print(
                f"{time.monotonic() - began_s:4.0f} s, {len(visits)} reconnections: {memory}, page "
                f"{metrics['JSHeapUsedSize'] / 1e6:.2f} MB with {metrics['Nodes']} DOM nodes",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:2] != ["isolated"]:
        again = [sys.executable, "-m", __spec__.name, "isolated", *sys.argv[1:]]
        os.execvp(ISOLATE[0], [*ISOLATE, *again])
    main(float(sys.argv[2]) if sys.argv[2:] else 4)
