"""Turns losses and doubts into a few warnings: which camera, which frames, and what to do."""

from dataclasses import dataclass

from tody.cameras.events import (
    CameraWarning,
    Finding,
    MissedPulses,
    PulseFrame,
    Reason,
    StrayFrame,
    Verdict,
)

# The first fault of a kind is told at once; those that follow are gathered for this long.
_GATHER_NS = 5_000_000_000
_LINK_ADVICE = "Check the cable and the network card or hub, or lower the rate or the region."
_ADVICE = {
    Reason.NOT_READY: "Check the trigger wire, and that the pulse is wide enough for the camera.",
    Reason.IGNORED: "Shorten the exposure, lower the rate, or give the computer less to do.",
    Reason.LOST: _LINK_ADVICE,
    Reason.INCOMPLETE: _LINK_ADVICE,
    Reason.UNPLUGGED: "Check its cable and its power.",
    Reason.NO_FRAME: "Check the trigger wire and the cable, or lower the rate.",
}
_DOUBT_ADVICE = (
    "They are flagged in the recording. Turn on the camera's timestamps, or set latency_s to "
    "what `tody latency` measures."
)
_STRAY_ADVICE = "Check the trigger wire for noise, and that only the board triggers the camera."


@dataclass(slots=True)
class _Tally:
    first: int
    last: int
    count: int = 0


class Alerts:
    """The warnings of one camera."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._unit = "pulse"
        self._last_pulse = 0
        self._untold: dict[tuple[str, str], _Tally] = {}
        self._quiet_until_ns: dict[tuple[str, str], int] = {}

    def begin(self, *, triggered: bool) -> None:
        self._unit = "pulse" if triggered else "frame"
        self._last_pulse = 0
        self._untold.clear()
        self._quiet_until_ns.clear()

    def say(self, text: str) -> CameraWarning:
        return CameraWarning(f"Camera {self._name} {text}")

    def due(self, host_ns: int) -> list[CameraWarning]:
        due = [kind for kind in self._untold if host_ns >= self._quiet_until_ns.get(kind, host_ns)]
        for kind in due:
            self._quiet_until_ns[kind] = host_ns + _GATHER_NS
        return [self._tell(kind) for kind in due]

    def flush(self) -> list[CameraWarning]:
        return [self._tell(kind) for kind in list(self._untold)]

    def note(self, finding: Finding) -> None:
        match finding:
            case PulseFrame(pulse=pulse, certain=certain):
                self._last_pulse = pulse
                if not certain:
                    self._tally("is unsure of the pulse of {}", _DOUBT_ADVICE, pulse, 1)
            case MissedPulses(first, count, reason):
                self._tally(f"is missing {{}}: {reason}", _ADVICE[reason], first, count)
            case Verdict(first, count, False, reason):
                self._tally(f"is no longer sure of {{}}: {reason}", _STRAY_ADVICE, first, count)
            case Verdict(first, count, True, reason):
                self._tally(f"is now sure of {{}}: {reason}", "Nothing need be done.", first, count)
            case StrayFrame(reason=reason):
                self._tally(f"left out {{}}: {reason}", _STRAY_ADVICE, self._last_pulse, 1)

    def _tell(self, kind: tuple[str, str]) -> CameraWarning:
        what, advice = kind
        return self.say(f"{what.format(self._name_frames(self._untold.pop(kind)))}. {advice}")

    def _tally(self, what: str, advice: str, first: int, count: int) -> None:
        tally = self._untold.setdefault((what, advice), _Tally(first, first))
        tally.first, tally.last = min(tally.first, first), max(tally.last, first + count - 1)
        tally.count += count

    def _name_frames(self, tally: _Tally) -> str:
        frames = "1 frame" if tally.count == 1 else f"{tally.count} frames"
        if tally.first == tally.last:
            return f"{frames} at {self._unit} {tally.first}"
        return f"{frames} in {self._unit}s {tally.first} to {tally.last}"
