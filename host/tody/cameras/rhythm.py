"""What a camera's usual latency says about the pulses of its frames. No I/O."""

from collections import deque

from tody.cameras.evidence import UNLIMITED, Candidate, PulseGrid, SteadyRun
from tody.cameras.timing import CameraTiming, punctual_ns


class Rhythm:
    """Tells a lost trigger from a late frame: a stall ends, but a loss shifts all later frames."""

    # A stalled frame or two may come at the usual moment of a later period by chance.
    _BEYOND_CHANCE = 3
    _SETTLE_NS = 250_000_000
    _SETTLE_FRAMES = 4
    _FRAMES_TO_MEASURE = 16

    def __init__(self, grid: PulseGrid, timing: CameraTiming) -> None:
        self._grid = grid
        self._runs: deque[SteadyRun] = deque(maxlen=8)
        self._frames_to_measure = self._FRAMES_TO_MEASURE
        self._quickest_ns = UNLIMITED
        self._settled_pulse = 0
        self.disputed = False
        """Set once a frame has come far sooner than the usual latency allows."""
        self.meet_camera(timing)

    @property
    def latency_ns(self) -> int | None:
        """The usual latency, once it is well known."""
        return None if self._frames_to_measure > 0 or self.disputed else self._quickest_ns

    def meet_camera(self, timing: CameraTiming) -> None:
        self._exposure_ns, self._exposure_delays = timing.exposure_ns, timing.exposure_delays
        self.interrupt()
        if timing.latency_ns is not None:
            self.measure(self._settled_pulse, timing.latency_ns, self._FRAMES_TO_MEASURE)

    def change_exposure(self, exposure_ns: int, settled_pulse: int) -> None:
        self._quickest_ns += exposure_ns - self._exposure_ns
        self._exposure_ns, self._settled_pulse = exposure_ns, settled_pulse
        self.interrupt()

    def measure(self, pulse: int, latency_ns: int, frames: int = 1) -> None:
        """Take in the latency of the quickest of some frames whose pulses are certain."""
        if pulse >= self._settled_pulse:
            self._frames_to_measure -= frames
            self._quickest_ns = min(self._quickest_ns, latency_ns)

    def least_latency_ns(self, pulse: int) -> int | None:
        """How soon a frame can come at best, if that says more than the exposure does."""
        period_ns = self._grid.period_ns
        exposure_ns = self._exposure_ns if self._exposure_delays else 0
        if self._frames_to_measure > 0 or self._quickest_ns < exposure_ns + period_ns * 0.75:
            return None
        return self._quickest_ns - period_ns // 2 if pulse >= self._settled_pulse else None

    def interrupt(self) -> None:
        self._runs.clear()

    def follow(self, candidate: Candidate, waited: bool) -> tuple[int, int] | None:
        """Once the camera has settled: a position, and the pulses lost unnoticed before it."""
        runs, period_ns = self._runs, self._grid.period_ns
        lost = candidate.last - candidate.position
        while runs and runs[-1].lost > lost:
            runs.pop()
        # A frame that lay in a buffer says nothing of when it came.
        if (
            not waited
            or candidate.suspect
            or self.disputed
            or candidate.first < self._settled_pulse
        ):
            return None
        arrival_ns = candidate.frame.arrival_host_ns
        late_ns = arrival_ns - self._grid.time_of(candidate.last).host_ns - self._quickest_ns
        if abs(late_ns) > punctual_ns(period_ns):
            return None
        if not runs or runs[-1].lost < lost:
            runs.append(SteadyRun(lost, arrival_ns, candidate.position))
        run = candidate.run = runs[-1]
        run.frames += 1
        # Where a transfer fills most of the period, a whole backlog may look punctual for a while.
        slow_link = self._quickest_ns - self._exposure_ns > period_ns * 0.6
        if run.frames == self._BEYOND_CHANCE and not slow_link:
            run.sure_position = candidate.position
        if run.frames < self._SETTLE_FRAMES or arrival_ns - run.began_host_ns < self._SETTLE_NS:
            return None
        runs.pop()
        if 2 * run.frames <= candidate.position - run.first_position:  # Too few were punctual.
            return None
        run.sure_position = min(run.sure_position, candidate.position)
        return run.sure_position, lost
