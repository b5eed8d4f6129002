"""Runs a daemon from the terminal: its page, its signals and the summary at its end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import typer

from tody import web
from tody.analysis.checks.recording import check
from tody.cli.printing import note, print_json, progress_bar, warn
from tody.cli.report import print_report
from tody.errors import TodyError
from tody.recording.folder import check_unused, is_recording
from tody.rig.config import RigConfig
from tody.rig.daemon import Daemon
from tody.rig.herald import Herald
from tody.rig.outlets.sender import Outlets
from tody.rig.plan import planned_pulses
from tody.rig.rig import Parts


class Page(NamedTuple):
    host: str
    port: int | None
    token: str | None


class FirstRun(NamedTuple):
    """With no folder, it is a preview."""

    folder: Path | None
    duration_s: float | None
    pulses: int | None = None


def serve(
    config: RigConfig,
    rig_path: Path | None,
    parts: Parts,
    first: FirstRun,
    page: Page | None,
    as_json: bool,
) -> None:
    planned_pulses(config, first.duration_s, first.pulses)
    if first.folder:
        check_unused(first.folder)
    if page:
        web.prepare(page.host, page.token)
    sealed: list[Path] = []
    note("Opening the board and the cameras. After an installation this can take a minute.")
    with ExitStack() as signals, ExitStack() as stack:
        if any(camera.node for camera in config.settings.cameras.values()):
            from tody.cluster import Hub

            parts = stack.enter_context(Hub(config, note)).parts(parts)
        daemon = stack.enter_context(Daemon(config, rig_path, parts, warn))
        stack.enter_context(Outlets(daemon))
        if page:
            note(f"The rig's page: {stack.enter_context(web.serve(daemon, *page))}")
        stop = signals.enter_context(stop_on_signals())
        herald = stack.enter_context(closing(Herald(note)))

        def announce(folder: Path | None) -> None:
            doing = f"Recording in {folder}" if folder else "Previewing"
            herald.tell(f"{doing}. Ctrl-C ends it safely.")

        fault = daemon.serve(
            stop,
            first.folder,
            duration_s=first.duration_s,
            pulses=first.pulses,
            progress=stack.enter_context(progress_bar("running")),
            on_begun=announce,
            on_sealed=sealed.append,
        )
    with stop_on_signals():
        all_ok = _summarise([folder for folder in sealed if is_recording(folder)], as_json)
    if fault:
        raise TodyError(fault)
    raise typer.Exit(0 if all_ok else 1)


def _summarise(folders: list[Path], as_json: bool) -> bool:
    reports = [check(folder, read_movies=False) for folder in folders]
    if as_json:
        last = {"recording": str(folders[-1]), **reports[-1].as_json()} if reports else {}
        print_json({**last, "recordings": [str(folder) for folder in folders]})
    else:
        for folder, report in zip(folders, reports, strict=True):
            if folder != folders[0]:
                print()
            print_report(folder, report)
    return all(report.ok for report in reports)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An impatient second Ctrl-C must not interrupt the sealing, so every one means the same."""
    stop = threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Under nohup, the run outlives a logout.
        numbers.append(signal.SIGHUP)

    def handle(*_: object) -> None:
        # The interrupted thread may hold the event's lock, and would wait for itself.
        threading.Thread(target=stop.set).start()

    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
