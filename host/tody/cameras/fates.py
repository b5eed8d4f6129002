"""Gives every pulse its one fate, in order, and later changes the flags of frames. No I/O."""

from dataclasses import dataclass

from tody.cameras.audit import Audit
from tody.cameras.events import Finding, MissedPulses, PulseFrame, Reason, StrayFrame, Verdict
from tody.cameras.evidence import PERIOD_ERROR, UNLIMITED, Candidate, PulseGrid
from tody.cameras.rhythm import Rhythm


@dataclass(slots=True)
class _Unconfirmed:
    """Frames given out on the earliest pulses that they can have, with no slack between them.

    If the next frame proves to be on its earliest pulse too, then all of them were right.
    """

    first_pulse: int
    last_pulse: int
    quickest_ns: int = UNLIMITED
    frames: int = 0


class Fates:
    def __init__(self, grid: PulseGrid, rhythm: Rhythm, audit: Audit, first_pulse: int) -> None:
        self._grid, self._rhythm, self._audit = grid, rhythm, audit
        self._unconfirmed: _Unconfirmed | None = None
        self._last_confirmed: _Unconfirmed | None = None
        self._found: list[Finding] = []
        self.next_pulse = first_pulse
        self.gap_reason: Reason | None = Reason.NOT_READY
        """Why the pulses before the next frame have none, if that is known."""
        self.likely_from = 0
        """The first pulse that came after the camera was last started."""

    @property
    def pending(self) -> bool:
        """Whether there is more to report with the next frame than that frame."""
        return bool(self.gap_reason or self._unconfirmed or self._found)

    def take(self) -> list[Finding]:
        found, self._found = self._found, []
        return found

    def leave_out(self, reason: str = "more frames came than pulses") -> None:
        self._found.append(StrayFrame(reason))

    def give_out(self, candidate: Candidate) -> None:
        frame, first, last = candidate.frame, candidate.first, candidate.last
        certain = first == last and not candidate.suspect
        pulse = max(first, self.next_pulse) if certain else self._guess(candidate)
        if pulse > last:
            self._unconfirmed = None
            self.leave_out()
            return
        host_ns, bound_ns = self._grid.time_of(pulse)
        if self._unconfirmed or not certain:
            self._follow_doubt(candidate, pulse, frame.arrival_host_ns - host_ns)
        if pulse > self.next_pulse:
            self.miss_until(pulse, self._reason_for_gap(candidate, pulse - self.next_pulse))
        self.gap_reason = None
        if not frame.complete:
            self.miss_until(pulse + 1, Reason.INCOMPLETE)
            return
        if certain:
            self._found.append(matched := PulseFrame(frame, pulse, True, "", host_ns, bound_ns))
            self.book_certain(matched)
            return
        self.next_pulse = pulse + 1
        doubt = f"it may belong to any pulse from {max(first, 0)} to {last}"
        if candidate.suspect:
            doubt = "its timing fits no pulse"
        periods = max(pulse - first, last - pulse, candidate.suspect)
        bound_ns += int(periods * self._grid.period_ns * (1 + PERIOD_ERROR))
        self._found.append(PulseFrame(frame, pulse, False, doubt, host_ns, bound_ns))

    def book_certain(self, matched: PulseFrame) -> None:
        self.next_pulse = matched.pulse + 1
        if verdict := self._audit.check(matched):
            self._found.append(verdict)

    def miss_until(self, pulse: int, reason: Reason) -> None:
        if pulse > self.next_pulse:
            self._found.append(MissedPulses(self.next_pulse, pulse - self.next_pulse, reason))
            self.next_pulse = pulse

    def confirm(self) -> None:
        """The newest frame has proved to be on its earliest pulse."""
        if run := self._unconfirmed:
            count = run.last_pulse + 1 - run.first_pulse
            self._found.append(Verdict(run.first_pulse, count, True, "the count of frames adds up"))
            self._rhythm.measure(run.first_pulse, run.quickest_ns, run.frames)
            self._unconfirmed, self._last_confirmed = None, run

    def doubt_from(self, first: int, reason: str) -> None:
        """Flag the frames from this pulse on, and the earlier ones that stand or fall with them."""
        for run in (self._last_confirmed, self._audit.late_spell):
            if run and run.last_pulse >= first:
                first = min(first, run.first_pulse)
        first = max(first, 0)
        if first < self.next_pulse:
            self._found.append(Verdict(first, self.next_pulse - first, False, reason))
        self._unconfirmed = None

    def _guess(self, candidate: Candidate) -> int:
        # Too high a guess would take a later frame's pulse, so the earliest is the default.
        likely = candidate.last if candidate.on_time else min(candidate.last, self.likely_from)
        return max(candidate.first, likely, self.next_pulse)

    def _follow_doubt(self, candidate: Candidate, pulse: int, latency_ns: int) -> None:
        run = self._unconfirmed
        if pulse != candidate.first or candidate.suspect:
            self._unconfirmed = None
            return
        if run and run.last_pulse + candidate.min_step != pulse:
            run = self._unconfirmed = None
        if pulse == candidate.last:
            self.confirm()
            return
        run = self._unconfirmed = run or _Unconfirmed(pulse, pulse)
        run.last_pulse = pulse
        run.quickest_ns = min(run.quickest_ns, latency_ns)
        run.frames += 1

    def _reason_for_gap(self, candidate: Candidate, count: int) -> Reason:
        if self.gap_reason:
            return self.gap_reason
        if candidate.id_step is None:
            return Reason.NO_FRAME
        return Reason.LOST if candidate.id_step > count else Reason.IGNORED
