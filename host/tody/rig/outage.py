"""The time from the loss of the board until a run has begun again."""

import itertools
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path

from tody.errors import TodyError
from tody.rig.plan import Interrupted, Plan, planned_pulses
from tody.rig.rig import Rig

_POLL_S, _RETRY_S = 0.05, 0.5
# Sealing a night takes a minute, so it is put off while the board may be about to come back.
_GLITCH_S = 10.0
# A board that fails again and again must not fill the disk with tiny recordings.
_SOON_S = 60.0
_LONGEST_HOLD_OFF_S = 60.0


class Outage:
    def __init__(
        self,
        rig: Rig,
        interrupted: Plan,
        began_host_ns: int,
        earlier: "Outage | None",
        warn: Callable[[str], None],
    ) -> None:
        assert rig.board
        self._rig, self._warn, self._obstacle = rig, warn, ""
        self._loss = rig.board.loss
        self._lost_s = self._ended_s = time.monotonic()
        self._hold_off_s: float = 0.0
        if earlier and self._lost_s - earlier._ended_s < _SOON_S:
            self._hold_off_s = min(2 * earlier._hold_off_s or _RETRY_S, _LONGEST_HOLD_OFF_S)
        self._retry_s = self._lost_s + self._hold_off_s
        wait_s = rig.config.settings.board.wait_s
        self._give_up_s = self._lost_s + (math.inf if wait_s is None else wait_s)
        self._given_up = wait_s == 0
        total_s = interrupted.total_s(rig.config)
        ends_host_ns = began_host_ns + round(total_s * 1e9) if total_s else None
        self._preview_ends_host_ns = None if interrupted.folder else ends_host_ns
        self.recording: Interrupted | None = None
        """What is to go on. The operator may drop it, and a preview then follows."""
        heard_ns = rig.board.last_heard_host_ns
        if (folder := interrupted.folder) and (before := interrupted.continues):
            self.recording = before._replace(
                folder=folder, part=before.part + 1, last_heard_host_ns=heard_ns
            )
        elif folder:
            # `--out .` has no name of its own.
            folder = folder if folder.name not in ("", "..") else folder.resolve()
            self.recording = Interrupted(
                folder, folder, 1, heard_ns, ends_host_ns, interrupted.last
            )

    @property
    def reason(self) -> str:
        return f"{self._loss} Tody is waiting for it. {self._obstacle}".rstrip()

    @property
    def fault(self) -> str:
        """For when the waiting is given up."""
        return f"{self._loss}\n{self._obstacle or 'Check its cable and power.'}"

    def put_off(self, obstacle: TodyError) -> None:
        """No run can begin yet. Each new obstacle is told once."""
        self._retry_s = time.monotonic() + _RETRY_S
        if self._obstacle != str(obstacle):
            self._obstacle = str(obstacle)
            self._warn(f"Still waiting for the board. {obstacle}")

    def wait(self, stop: threading.Event, seal: Callable[[], object]) -> bool:
        """True once the board is open again, and False if the daemon should end."""
        while not (stop.is_set() or self._given_up or self._ends_the_daemon()):
            # The last try comes after the limit, which may have passed during the sealing.
            self._given_up = time.monotonic() >= self._give_up_s
            if time.monotonic() >= self._retry_s and self._regain_board():
                return not self._ends_the_daemon()
            if not self.recording or time.monotonic() - self._lost_s > _GLITCH_S:
                seal()
            stop.wait(_POLL_S)
        return False

    def next_plan(self) -> Plan:
        """The rest of the interrupted run."""
        recording = self.recording
        left_s = self._left_s()
        duration_s = None if left_s is None else max(left_s, 0.001)
        pulses = planned_pulses(self._rig.config, duration_s, None) if duration_s else None
        if not recording:
            return Plan(None, pulses, duration_s, last=duration_s is not None)
        folder = _next_part(recording)
        return Plan(folder, pulses, duration_s, last=recording.last, continues=recording)

    def _regain_board(self) -> bool:
        try:
            self._rig.regain_board()
        except TodyError as error:
            self.put_off(error)
            return False
        self._ended_s = time.monotonic()
        return True

    def _left_s(self) -> float | None:
        ends_host_ns = self.recording.ends_host_ns if self.recording else self._preview_ends_host_ns
        return None if ends_host_ns is None else (ends_host_ns - time.monotonic_ns()) / 1e9

    def _ends_the_daemon(self) -> bool:
        """A run's time goes on passing. Once it is over, what would have followed it does."""
        recording, left_s = self.recording, self._left_s()
        if left_s is None or left_s > 0:
            return False
        self.recording = None
        return recording is None or recording.last


def _next_part(recording: Interrupted) -> Path:
    """Counting goes on, so that no part gets the name of one that has been moved away."""
    first, numbers = recording.first_part, itertools.count(recording.part + 1)
    names = (first.with_name(f"{first.name}-part{number}") for number in numbers)
    return next(folder for folder in names if not folder.exists())
