"""A second look at certain frames, for those that are unlike the camera's others. No I/O."""

import math
from dataclasses import dataclass

from tody.cameras.events import PulseFrame, Verdict
from tody.cameras.rhythm import Rhythm
from tody.cameras.timing import CameraTiming

# By then the least latency and the jitter of the timestamps are well known.
_FRAMES_TO_LEARN = 100
# More than a sensor's line time, within which an exposure follows its trigger.
_MIN_STAMP_OFFSET_NS = 100_000
_MIN_EARLINESS_NS = 1_000_000
# A backlog comes in a burst. Frames that come late one by one for this long may be misnumbered.
_LASTING_NS = 250_000_000
# A backlog that takes longer to grow by half a period never seems to begin at a stroke.
_LEVEL_FRAMES = 32


@dataclass(slots=True)
class LateSpell:
    """Frames in a row that came most of a period later than usual, or more."""

    first_pulse: int
    last_pulse: int
    began_host_ns: int
    level_ns: int | None
    """If it began at a stroke: the latency of its first frame, with a margin."""
    level_pulse: int = -1
    """The last frame that was within that."""

    @property
    def like_a_jump(self) -> bool:
        """A crowded link is late from the start, and a backlog grows. A jump keeps its level."""
        level_frames = self.level_pulse - self.first_pulse
        return level_frames > min(_LEVEL_FRAMES, (self.last_pulse - self.first_pulse) // 2)


class Audit:
    def __init__(self, period_ns: int, rhythm: Rhythm, timing: CameraTiming) -> None:
        self._period_ns, self._rhythm = period_ns, rhythm
        self.late_spell: LateSpell | None = None
        """The most recent."""
        self.stays_late = False
        """Whether that spell has lasted long, and goes on."""
        self.meet_camera(timing)

    def meet_camera(self, timing: CameraTiming) -> None:
        self._timing = timing
        self._pulse = self._early_pulse = -_FRAMES_TO_LEARN
        self._stamps_ns: tuple[int, ...] = ()
        self._tick_ns, self._jitter_ns = 0, 0.0
        self._typical_ns = 0
        self.relearn(0)

    def relearn(self, settled_pulse: int) -> None:
        """The latency may change until that pulse."""
        self._frames, self._settled_pulse = 0, settled_pulse

    def forget_spell(self) -> None:
        """The latency is explained, so the next frame is not suddenly late."""
        self.late_spell, self.stays_late = None, False
        self._settled_pulse = max(self._settled_pulse, self._pulse + 1)

    def check(self, matched: PulseFrame) -> Verdict | None:
        """Learn from a certain frame. The verdict is on it, or on the one before."""
        frame, pulse, usual_ns = matched.frame, matched.pulse, self._rhythm.latency_ns
        latency_ns = frame.arrival_host_ns - matched.exposure_host_ns
        late_ns = 0 if usual_ns is None else latency_ns - usual_ns
        self._follow_spell(matched, latency_ns, late_ns > 0.75 * self._period_ns)
        verdict = None
        if frame.camera_timestamp_ns is not None and self._timing.use_timestamps:
            verdict = self._check_stamp(matched, frame.camera_timestamp_ns)
        elif self._is_early(-late_ns - matched.bound_ns):
            verdict = Verdict(pulse, 1, False, "it came sooner after its pulse than a frame can")
            alone, self._early_pulse = pulse - self._early_pulse > _FRAMES_TO_LEARN, pulse
            if alone:  # Only if more come as early has the latency changed.
                latency_ns -= late_ns
        self._rhythm.measure(pulse, latency_ns)
        self._pulse = pulse
        self._frames += 1
        return verdict

    def _follow_spell(self, matched: PulseFrame, latency_ns: int, late: bool) -> None:
        spell, pulse, arrival_ns = self.late_spell, matched.pulse, matched.frame.arrival_host_ns
        typical_ns = latency_ns if self._pulse < self._settled_pulse else self._typical_ns
        # It rises slowly, so that stalls hardly move it.
        self._typical_ns = typical_ns + min((latency_ns - typical_ns) // 8, self._period_ns // 64)
        if not late:
            self.stays_late = False
        elif spell and spell.last_pulse == self._pulse:
            spell.last_pulse = pulse
            self.stays_late = arrival_ns - spell.began_host_ns > _LASTING_NS
            if spell.level_ns is not None and latency_ns < spell.level_ns:
                spell.level_pulse = pulse
        else:
            margin_ns = self._period_ns // 2
            level_ns = latency_ns + margin_ns if latency_ns > typical_ns + margin_ns else None
            self.late_spell, self.stays_late = LateSpell(pulse, pulse, arrival_ns, level_ns), False

    def _is_early(self, early_ns: int) -> bool:
        """A busy computer only ever adds to the latency, so the least so far is a firm floor."""
        known = self._frames >= _FRAMES_TO_LEARN and self._timing.exposure_delays
        return known and early_ns > max(_MIN_EARLINESS_NS, self._period_ns // 16)

    def _check_stamp(self, matched: PulseFrame, stamp_ns: int) -> Verdict | None:
        """One timestamp out of line, between others that keep the beat, is no fault of a clock."""
        earlier = self._stamps_ns[-3:] if matched.pulse == self._pulse + 1 else ()
        self._stamps_ns = stamps_ns = (*earlier, stamp_ns)
        if len(stamps_ns) < 4:
            return None
        first_ns, before_ns, judged_ns, _ = stamps_ns
        self._tick_ns = math.gcd(self._tick_ns, stamp_ns - judged_ns)
        offset_ns = abs(2 * judged_ns - before_ns - stamp_ns) // 2
        limit_ns = max(_MIN_STAMP_OFFSET_NS, 8 * self._jitter_ns, matched.bound_ns)
        self._jitter_ns += (offset_ns - self._jitter_ns) / 32
        if offset_ns <= limit_ns + self._tick_ns or self._frames < _FRAMES_TO_LEARN:
            return None
        if abs(stamp_ns - before_ns - 2 * (before_ns - first_ns)) > offset_ns // 2:
            return None
        return Verdict(matched.pulse - 1, 1, False, "its exposure did not begin with its pulse")
