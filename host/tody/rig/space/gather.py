"""Gathers the sightings of each pulse from the cameras' threads."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tody.rig.sighting import Sighting

# A camera that has missed this many deadlines in a row is not waited for until it meets one.
_PATIENCE = 3
_DEADLINES_KEPT = 1024


@dataclass
class CameraCounts:
    """What became of one camera's frames in live 3D tracking. All of them are recorded anyway."""

    used: int = 0
    late: int = 0
    uncertain: int = 0


class Gatherer:
    """Calls `publish` for one pulse at a time, in their order, with sightings in camera order.

    The thread that completes a pulse publishes it. Somebody must call `expire` for the others.
    """

    def __init__(
        self,
        cameras: Sequence[str],
        deadline_s: float,
        publish: Callable[[list[Sighting]], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.counts = {name: CameraCounts() for name in cameras}
        self._deadline_s, self._publish, self._clock = deadline_s, publish, clock
        self._lock = threading.Lock()
        self._waiting: dict[int, dict[str, Sighting]] = {}
        self._due_s: OrderedDict[int, float] = OrderedDict()
        self._published = -1
        # A camera's sightings come in order, so it has no more for the pulses up to its latest.
        self._latest = dict.fromkeys(cameras, -1)
        self._deadlines_missed = dict.fromkeys(cameras, 0)

    def add(self, sighting: Sighting) -> None:
        camera, pulse = sighting.camera, sighting.pulse
        with self._lock:
            now_s = self._clock()
            self._latest[camera] = pulse
            if not sighting.certain:
                self.counts[camera].uncertain += 1
            elif pulse <= self._published:
                self.counts[camera].late += 1
            else:
                self._waiting.setdefault(pulse, {})[camera] = sighting
                self._due_s.setdefault(pulse, now_s + self._deadline_s)
            if now_s <= self._due_s.get(pulse, -1):
                self._deadlines_missed[camera] = 0
            self._publish_ready(now_s)

    def expire(self) -> float:
        """Publish what is overdue. Returns how long it is until anything else can be."""
        with self._lock:
            self._publish_ready(self._clock())
            now_s = self._clock()
            return min(
                (self._due_s[each] - now_s for each in self._waiting), default=self._deadline_s
            )

    def finish(self) -> None:
        """No more sightings will come."""
        with self._lock:
            self._publish_ready(float("inf"))

    def _publish_ready(self, now_s: float) -> None:
        while self._waiting:
            pulse = min(self._waiting)
            absent = [name for name, latest in self._latest.items() if latest < pulse]
            awaited = any(self._deadlines_missed[name] < _PATIENCE for name in absent)
            # One camera alone fixes no point, so then even an unreliable one is worth the wait.
            awaited |= bool(absent) and len(self._waiting[pulse]) < 2
            if awaited and all(now_s < self._due_s[each] for each in self._waiting):
                break
            sightings = self._waiting.pop(pulse)
            self._published = pulse
            self._publish([sightings[name] for name in self.counts if name in sightings])
            for name in absent:
                self._deadlines_missed[name] += 1
            for name in sightings:
                self.counts[name].used += 1
        while len(self._due_s) > _DEADLINES_KEPT and next(iter(self._due_s)) <= self._published:
            self._due_s.popitem(last=False)
