"""A board to use when there is none."""

import contextlib
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, Self

from tody.errors import TodyError
from tody.simulation.board_chip import Wave
from tody.simulation.board_model import (
    ANALOG_INPUTS,
    BoardOptions,
    PinEdge,
    check_channel,
)

__all__ = ["PinEdge", "SimulatedBoard", "Wave"]


class SimulatedBoard:
    """A board that runs in real time, in a process of its own, behind the port `port`.

    `board` is `virtual`, `uno` or `mega`, and `options` are the fields of BoardOptions.
    `on_edge` is called on a thread of its own, about a millisecond after each true edge.
    """

    def __init__(
        self,
        board: str = "virtual",
        *,
        on_edge: Callable[[PinEdge], None] | None = None,
        **options: Any,
    ) -> None:
        request = (board, BoardOptions(**options), on_edge is not None)
        ours, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C leaves it running until its user is done.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "tody.simulation.board_process", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._pipe = Connection(ours.detach())
        self._sending = threading.Lock()
        self._thread = threading.Thread(target=self._relay, args=[on_edge], daemon=True)
        try:
            self._pipe.send(request)
            answer = self._pipe.recv()
        except (EOFError, ConnectionError):
            answer = TodyError("The simulated board did not start. Install Tody again.")
        if isinstance(answer, TodyError):
            self.close()
            raise answer
        self.port: str = answer
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Unplug the board."""
        self._process.kill()
        self._process.wait()
        if self._thread.is_alive():
            self._thread.join()
        self._pipe.close()

    def set_input(self, channel: int, level: bool, delay_s: float = 0.0) -> None:
        check_channel(channel, 2)
        self._call("set_input", channel, level, delay_s)

    def set_analog(self, channel: int, wave: Wave) -> None:
        check_channel(channel, ANALOG_INPUTS)
        self._call("set_analog", channel, wave)

    def reset(self) -> None:
        """Press the reset button."""
        self._call("reset")

    def _call(self, method: str, *arguments: object) -> None:
        with self._sending:
            self._pipe.send((method, arguments))

    def _relay(self, on_edge: Callable[[PinEdge], None]) -> None:
        while True:
            edges = None
            with contextlib.suppress(EOFError, OSError):
                edges = self._pipe.recv()
            if edges is None:
                return
            for edge in edges:
                on_edge(edge)
