"""Gives each frame of a triggered camera its pulse, or says that it cannot be sure. No I/O.

Each frame has a range of pulses that may have exposed it, and every piece of evidence narrows the
range. Frames keep their order, so what is learnt of one narrows its neighbours too. A frame is
certain when one pulse is left. Until then it is held back, but only for a moment.
"""

from typing import NamedTuple

import numpy as np

from tody.cameras.audit import Audit
from tody.cameras.camera import Frame
from tody.cameras.events import Finding, PulseFrame, PulseTimes, Reason
from tody.cameras.evidence import PERIOD_ERROR, UNLIMITED, Candidate, IdCounter, PulseGrid
from tody.cameras.fates import Fates
from tody.cameras.rhythm import Rhythm
from tody.cameras.stamps import StampChecker
from tody.cameras.timing import CameraTiming, ClockReading

# Long enough for a camera to settle twice after a lost trigger.
_HOLD_NS = 600_000_000
_MAX_HELD_FRAMES = 2000
_FRAMES_TO_ADJUST = 4
# An extra frame can pass for the next pulse's only while the camera runs late. Doubt reaches back
# this far, and on to the start of a stall that had not ended by then.
_RETRACT_NS = 1_000_000_000
_NO_FRAME = Frame(np.empty((0, 0), np.uint8), "MONO8", 0)


class Expectation(NamedTuple):
    """A complete frame that fits all of this is certain."""

    frame_id: int | None
    earliest_host_ns: int
    latest_host_ns: int
    stamps_ns: range | None
    fate: tuple[int, bool, str, int, int]
    """Its PulseFrame, without the frame."""


class PulseMatcher:
    """Matches the frames of one camera with the pulses of one train."""

    def __init__(self, times: PulseTimes, timing: CameraTiming, first_pulse: int = 0) -> None:
        self._grid = PulseGrid(times)
        self._rhythm = Rhythm(self._grid, timing)
        self._audit = Audit(self._grid.period_ns, self._rhythm, timing)
        self._fates = Fates(self._grid, self._rhythm, self._audit, first_pulse)
        before = first_pulse - 1
        self._previous = Candidate(_NO_FRAME, before, before, position=before)
        self._held: list[Candidate] = []
        self._holding = True
        self._assumed_from = UNLIMITED
        self._assumed_losses = 0
        self._meet_camera(timing)

    def _meet_camera(self, timing: CameraTiming) -> None:
        self._timing = timing
        self._stamps = StampChecker(self._grid, timing)
        self._ids = IdCounter()
        self._least_latency_ns = self._least_for(timing.exposure_ns)
        self._new_exposure: tuple[int, int] | None = None
        self._saw_stale = False

    def _least_for(self, exposure_ns: int) -> int:
        # The margin forgives a clock model that is just outside its bound.
        margin_ns = min(self._grid.period_ns // 16, 500_000)
        return (exposure_ns if self._timing.exposure_delays else 0) - margin_ns

    @property
    def latency_ns(self) -> int | None:
        """The camera's usual time from pulse to arrival, if it is known."""
        return self._rhythm.latency_ns

    @property
    def unsure(self) -> bool:
        """Whether a fresh reading of the camera's clock might help."""
        previous = self._previous
        return self._saw_stale or previous.first < previous.last or self._audit.stays_late

    def note_clock(self, reading: ClockReading) -> None:
        self._stamps.note_clock(reading)
        self._saw_stale = False
        if self._audit.stays_late and not self._held:
            fits = self._stamps.fits_clock(self._previous)
            if fits is False:
                self._doubt_late_spell("the camera's clock jumped", proven=True)
            elif fits:
                self._audit.forget_spell()

    def change_exposure(self, exposure_ns: int, host_ns: int) -> None:
        """Frames that are on their way have the old exposure, and the next few may have either."""
        next_pulse = self._fates.next_pulse
        settled_pulse = self._grid.last_possible(host_ns, next_pulse) + _FRAMES_TO_ADJUST
        self._least_latency_ns = min(self._least_latency_ns, self._least_for(exposure_ns))
        self._new_exposure = (settled_pulse, exposure_ns)
        self._rhythm.change_exposure(exposure_ns, settled_pulse)
        self._stamps.change_exposure(exposure_ns, settled_pulse)
        self._audit.relearn(settled_pulse)

    def add(self, frame: Frame, waited: bool) -> list[Finding]:
        """Take the next frame. `waited` says that it was not yet there when it was asked for."""
        previous, arrival_ns = self._previous, frame.arrival_host_ns
        if self._new_exposure and previous.first >= self._new_exposure[0]:
            self._least_latency_ns = self._least_for(self._new_exposure[1])
            self._new_exposure = None
        last = self._grid.last_possible(arrival_ns - self._least_latency_ns, previous.last + 1)
        candidate = Candidate(frame, previous.first + 1, last)
        stamp_ns = frame.camera_timestamp_ns if self._timing.use_timestamps else None
        if stamp_ns is not None:
            self._stamps.notice_wrap(stamp_ns, arrival_ns)
        if last < 0 or (stamp_ns is not None and self._stamps.is_stale(stamp_ns, candidate.first)):
            self._saw_stale = True
            self._fates.leave_out("left over from before the first pulse")
        elif candidate.first > last:
            self._drop_surplus(frame, stamp_ns)
        else:
            self._weigh(candidate, stamp_ns)
            self._previous = candidate
            if candidate.first == candidate.last and not self._held:
                self._rhythm.interrupt()
                self._holding = True
                self._fates.give_out(candidate)
            else:
                self._hold(candidate, waited)
        return self.poll(arrival_ns)

    def expect(self) -> Expectation | None:
        """What the next frame is like if all goes on well. Give such a frame to add_expected()."""
        previous, pulse, total = self._previous, self._fates.next_pulse, self._grid.times.pulses
        in_step = previous.first == previous.last == pulse - 1 and previous.frame.complete
        unusual = self._held or self._fates.pending or self._new_exposure or self._rhythm.disputed
        if not in_step or unusual or (total is not None and pulse >= total):
            return None
        stamps_ns = None
        if self._timing.use_timestamps and self._stamps.in_use:
            stamps_ns = self._stamps.expect(previous)
            if stamps_ns is None:
                return None
        host_ns, bound_ns = self._grid.times.time_of(pulse)
        least_ns = max(self._least_latency_ns, self._rhythm.least_latency_ns(pulse) or -UNLIMITED)
        earliest_ns = host_ns - bound_ns + least_ns
        latest_ns = earliest_ns + int(self._grid.period_ns * (1 - 2 * PERIOD_ERROR))
        fate = (pulse, True, "", host_ns, bound_ns)
        return Expectation(self._ids.expect(), earliest_ns, latest_ns, stamps_ns, fate)

    def add_expected(self, matched: PulseFrame) -> None:
        frame, pulse = matched.frame, matched.pulse
        self._previous = Candidate(frame, pulse, pulse, position=self._previous.position + 1)
        self._ids.step(frame.camera_frame_id)
        if self._timing.use_timestamps and frame.camera_timestamp_ns is not None:
            self._stamps.add_expected(self._previous, frame.camera_timestamp_ns)
        self._fates.book_certain(matched)

    def poll(self, host_ns: int) -> list[Finding]:
        """Let time pass: frames that stay in doubt for too long come out flagged."""
        held = self._held
        if held and (
            not self._holding
            or host_ns - held[0].frame.arrival_host_ns > _HOLD_NS
            or len(held) >= _MAX_HELD_FRAMES
        ):
            self._release()
            self._holding = False
        return self._fates.take()

    def lose_camera(self) -> list[Finding]:
        self._release()
        self._doubt_late_spell("they came whole periods late until the camera was lost")
        self._fates.gap_reason = Reason.UNPLUGGED
        return self._fates.take()

    def regain_camera(self, timing: CameraTiming, started_host_ns: int) -> None:
        """The camera is back, with new ids and a new clock."""
        self._meet_camera(timing)
        self._rhythm.meet_camera(timing)
        self._audit.meet_camera(timing)
        self._holding = True
        self._fates.likely_from = self._grid.first_possible(started_host_ns, self._fates.next_pulse)

    def patience_ns(self, timeout_ns: int) -> int:
        """After the last pulse, how long to wait for one more frame."""
        total = self._grid.times.pulses
        if total is None or self._previous.first - self._assumed_losses < total - 1:
            return timeout_ns + (self.latency_ns or self._timing.exposure_ns)
        # Every pulse has its frame, but one too many would show that the count is wrong.
        return 0 if self._stamps.proven else min(timeout_ns, 2 * self._grid.period_ns)

    def finish(self) -> list[Finding]:
        """Give every remaining pulse its fate. The total count is the last piece of evidence."""
        total, newest, fates = self._grid.times.pulses, self._previous, self._fates
        if total is not None and newest.first >= total:
            self._retract(total)
        elif total is not None:
            newest.last = min(newest.last, total - 1)
            self._spread_backwards()
            if not self._held and newest.first == newest.last:
                fates.confirm()
        self._release()
        if total is not None and fates.next_pulse < total:
            self._doubt_late_spell("they came whole periods late, and the last pulse has no frame")
            unplugged = fates.gap_reason is Reason.UNPLUGGED
            fates.miss_until(total, Reason.UNPLUGGED if unplugged else Reason.NO_FRAME)
        return fates.take()

    def _weigh(self, candidate: Candidate, stamp_ns: int | None) -> None:
        """Narrow a new frame's range by its timestamp, the usual latency and its id."""
        previous, stamps = self._previous, self._stamps
        id_step = candidate.id_step = self._ids.step(candidate.frame.camera_frame_id)
        if stamp_ns is not None and not stamps.narrow(candidate, stamp_ns, previous):
            self._suspect(candidate)
            # The fault may as well lie with the frame before, or a jump have hidden in a stall.
            if not stamps.proven or (stamps.distrusted and self._stalled_lately()):
                self._retract(min(candidate.last, self._fates.next_pulse))
        if stamp_ns is None or candidate.first < candidate.last:
            self._weigh_latency(candidate)
        if (
            id_step is not None
            and candidate.min_step < id_step <= candidate.max_step
            and previous.first + id_step <= candidate.last
            and not candidate.suspect
        ):
            candidate.min_step = id_step
            candidate.first = max(candidate.first, previous.first + id_step)
        candidate.position = previous.position + candidate.min_step

    def _stalled_lately(self) -> bool:
        spell, reach = self._audit.late_spell, 1 + _RETRACT_NS // self._grid.period_ns
        return spell is not None and spell.last_pulse >= self._fates.next_pulse - reach

    def _weigh_latency(self, candidate: Candidate) -> None:
        least_ns = self._rhythm.least_latency_ns(candidate.first)
        if least_ns is None:
            return
        last = self._grid.last_possible(candidate.frame.arrival_host_ns - least_ns, candidate.last)
        if last < candidate.first:
            # Either the latency is wrong or the frame is one too many. Both remain possible.
            if not self._rhythm.disputed:
                self._retract(candidate.last)
            self._rhythm.disputed = True
            self._suspect(candidate)
        elif not self._rhythm.disputed:
            candidate.last = min(candidate.last, last)

    def _suspect(self, candidate: Candidate) -> None:
        candidate.suspect = True
        candidate.first = self._previous.first
        candidate.min_step, candidate.max_step = 0, UNLIMITED

    def _drop_surplus(self, frame: Frame, stamp_ns: int | None) -> None:
        """Every pulse so far has its frame, so this one or an earlier one is not from a pulse."""
        self._ids.step(frame.camera_frame_id)
        if stamp_ns is None or not self._stamps.is_between_pulses(stamp_ns):
            self._retract(self._previous.first)
        self._fates.leave_out()

    def _retract(self, pulse: int) -> None:
        """Withdraw what a contradiction at this pulse has put in doubt."""
        self._release()
        first = min(pulse - 1 - _RETRACT_NS // self._grid.period_ns, self._assumed_from)
        self._fates.doubt_from(first, "a later frame contradicted them")
        self._previous.first -= self._assumed_losses
        self._assumed_from, self._assumed_losses = UNLIMITED, 0

    def _doubt_late_spell(self, reason: str, *, proven: bool = False) -> None:
        """Timestamps that leapt back over lost frames make all later frames seem late."""
        spell = self._audit.late_spell
        if spell and self._audit.stays_late and (proven or spell.like_a_jump):
            self._fates.doubt_from(spell.first_pulse, reason)
            self._audit.forget_spell()
            self._stamps.begin_afresh()

    def _hold(self, candidate: Candidate, waited: bool) -> None:
        held = self._held
        held.append(candidate)
        if candidate.first < candidate.last and (settled := self._rhythm.follow(candidate, waited)):
            position, lost = settled
            self._assumed_from = min(self._assumed_from, self._fates.next_pulse)
            self._assumed_losses += candidate.last - candidate.first
            for earlier in held:
                if earlier.position >= position and not earlier.suspect:
                    earlier.first = max(earlier.first, earlier.position + lost)
        self._spread_backwards()
        if candidate.first == candidate.last:
            self._rhythm.interrupt()
            self._release()
            self._holding = True

    def _spread_backwards(self) -> None:
        held = self._held
        settled = self._previous.first == self._previous.last
        for index in range(len(held) - 1, 0, -1):
            earlier, later = held[index - 1], held[index]
            first = max(earlier.first, later.first - later.max_step)
            last = min(earlier.last, later.last - later.min_step)
            if first == earlier.first and last == earlier.last and not settled:
                return
            earlier.first, earlier.last = first, last

    def _release(self) -> None:
        for candidate in self._held:
            self._fates.give_out(candidate)
        self._held.clear()
