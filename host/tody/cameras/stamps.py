"""What a camera's timestamps say about the pulses of its frames. No I/O."""

from tody.cameras.evidence import PERIOD_ERROR, UNLIMITED, Candidate, PulseGrid
from tody.cameras.timing import CameraTiming, ClockReading


class StampChecker:
    """Narrows candidates by the camera's timestamps, for as long as they fit the pulses."""

    _MISFITS_TO_LOSE_TRUST = 3
    _FITS_TO_REGAIN_TRUST = 16
    _MAX_STALE_FRAMES = 32
    # The quickest clock to wrap, of 32 bits at 125 MHz, does so after 34 s.
    _MAX_LOST_TIME_NS = 10_000_000_000

    def __init__(self, grid: PulseGrid, timing: CameraTiming) -> None:
        self._grid = grid
        self._timing = timing
        # Cameras start the exposure within a line time of the trigger, some tens of microseconds.
        self._jitter_ns = grid.period_ns // 8
        self._reference: tuple[int, Candidate] | None = None
        self._misfits = self._fits_owed = self._stale_frames = 0
        self._exposures_ns = (timing.exposure_ns, timing.exposure_ns)
        self._settled_pulse = 0
        self._reading = timing.known_stamp
        self.proven = False
        """Whether any timestamp has yet been borne out by the next."""

    def note_clock(self, reading: ClockReading) -> None:
        if delay_ns := self._timing.stamp_delay_ns:
            self._reading = reading.earlier(delay_ns[1], delay_ns[0])

    def change_exposure(self, exposure_ns: int, settled_pulse: int) -> None:
        """A camera that stamps the end of the exposure now stamps earlier or later."""
        shortest_ns, longest_ns = self._exposures_ns
        self._exposures_ns = min(shortest_ns, exposure_ns), max(longest_ns, exposure_ns)
        self._settled_pulse = settled_pulse

    @property
    def in_use(self) -> bool:
        return self._reference is not None

    @property
    def distrusted(self) -> bool:
        return self._fits_owed > 0

    def expect(self, previous: Candidate) -> range | None:
        """The timestamps that would show the next frame to be one period after `previous`."""
        if self._reference is None or self._reference[1] is not previous or self._fits_owed:
            return None
        stamp_ns = self._reference[0] + self._grid.period_ns
        return range(stamp_ns - self._jitter_ns, stamp_ns + self._jitter_ns)

    def add_expected(self, candidate: Candidate, stamp_ns: int) -> None:
        self.proven |= self.in_use
        self._reference = (stamp_ns, candidate)

    def notice_wrap(self, stamp_ns: int, arrival_host_ns: int) -> None:
        """A clock that went back, or lost much time since the last frame, has begun anew."""
        if self._reference is not None:
            elapsed_ns = stamp_ns - self._reference[0]
            lost_ns = arrival_host_ns - self._reference[1].frame.arrival_host_ns - elapsed_ns
            if elapsed_ns < 0 or lost_ns > self._MAX_LOST_TIME_NS:
                self._reference = self._reading = None

    def is_stale(self, stamp_ns: int, first_free_pulse: int) -> bool:
        """Whether a first frame was stamped before any pulse that could still have exposed it."""
        if self._reference is not None or (span := self._by_reading(stamp_ns, 0)) is None:
            return False
        stale = span[1] < first_free_pulse
        self._stale_frames += stale
        if self._stale_frames > self._MAX_STALE_FRAMES:  # More likely, the clock has wrapped.
            self._reading, self._stale_frames = None, 0
        return stale

    def fits_clock(self, candidate: Candidate) -> bool | None:
        """Whether a fresh reading of the camera's clock bears out a frame, if it can tell."""
        stamp_ns = candidate.frame.camera_timestamp_ns
        if stamp_ns is None or not (self._timing.use_timestamps and self._timing.stamp_delay_ns):
            return None
        if self._reading and self._reading.camera_ns < stamp_ns:  # It has wrapped since.
            return None
        first, last = self._by_reading(stamp_ns, candidate.last) or (0, UNLIMITED)
        if last < candidate.first or candidate.last < first:
            return False
        return True if first == last else None

    def begin_afresh(self) -> None:
        """Count the next frame's periods from no earlier frame."""
        self._reference = None

    def is_between_pulses(self, stamp_ns: int) -> bool:
        steps = self._steps(stamp_ns)
        return steps is not None and steps[0] > steps[1] and self.proven and not self._fits_owed

    def narrow(self, candidate: Candidate, stamp_ns: int, previous: Candidate) -> bool:
        """Return False if a timestamp that was trusted contradicts the other evidence."""
        first, last = candidate.first, candidate.last
        steps, reference = self._steps(stamp_ns), self._reference
        if steps and reference:
            first = max(first, reference[1].first + steps[0])
            last = min(last, reference[1].last + steps[1])
        span = self._by_reading(stamp_ns, last) if first < last or not steps else None
        if span:
            first, last = max(first, span[0]), min(last, span[1])
        if first > last or (steps and steps[0] > steps[1]):
            return self._take_misfit(candidate, stamp_ns)
        self._reference, self._misfits = (stamp_ns, candidate), 0
        if self._fits_owed:
            self._fits_owed -= 1
        elif steps or span:
            self.proven |= steps is not None
            candidate.first, candidate.last = first, last
            if steps and reference and reference[1] is previous:
                candidate.min_step, candidate.max_step = steps
        return True

    def _take_misfit(self, candidate: Candidate, stamp_ns: int) -> bool:
        """One misfit is blamed on the frame, several in a row on the clock."""
        already_distrusted = self.distrusted
        self._misfits += 1
        if already_distrusted or self._misfits >= self._MISFITS_TO_LOSE_TRUST:
            self._fits_owed = self._FITS_TO_REGAIN_TRUST
            self._reference, self._reading = (stamp_ns, candidate), None
        return already_distrusted

    def _steps(self, stamp_ns: int) -> tuple[int, int] | None:
        """The fewest and most periods since the last stamped frame."""
        if self._reference is None:
            return None
        elapsed_ns, period_ns = stamp_ns - self._reference[0], self._grid.period_ns
        slack_ns = self._jitter_ns + int(abs(elapsed_ns) * PERIOD_ERROR)
        if self._reference[1].first < self._settled_pulse:
            slack_ns += self._exposures_ns[1] - self._exposures_ns[0]
        return max(1, -((slack_ns - elapsed_ns) // period_ns)), (elapsed_ns + slack_ns) // period_ns

    def _by_reading(self, stamp_ns: int, guess: int) -> tuple[int, int] | None:
        if self._reading is None:
            return None
        earliest_ns, latest_ns = self._reading.host_span_ns(stamp_ns)
        earliest_ns -= self._exposures_ns[1] - self._timing.exposure_ns
        latest_ns += self._timing.exposure_ns - self._exposures_ns[0]
        last = self._grid.last_possible(latest_ns + self._jitter_ns // 2, guess)
        return self._grid.first_possible(earliest_ns - self._jitter_ns // 2, last), last
