"""Numbers and times for the frames of a camera that keeps its own pace. No I/O."""

from tody.cameras.camera import Frame
from tody.cameras.events import Finding, MissedPulses, PulseFrame, Reason
from tody.cameras.evidence import IdCounter
from tody.cameras.timing import CAMERA_RATE_ERROR, CameraTiming, ClockReading

# A counter that leaps further than this has been reset, and has not counted lost frames.
_MAX_ID_STEP = 100_000


class FreeRunningTimer:
    """Counts frames, and gives each the best time there is, with a bound that covers the truth."""

    unsure = True
    """A fresh reading of the camera's clock always helps."""

    def __init__(
        self, timing: CameraTiming, max_latency_ns: int, started_host_ns: int, first_number: int = 0
    ) -> None:
        self._max_latency_ns = max_latency_ns
        self._next_number = first_number
        self._last_exposure_ns = 0
        self.regain_camera(timing, started_host_ns)

    def regain_camera(self, timing: CameraTiming, started_host_ns: int) -> None:
        self._timing = timing
        self._shortest_exposure_ns = self._longest_exposure_ns = timing.exposure_ns
        self._ids = IdCounter()
        self._reading: ClockReading | None = None
        self._quickest: tuple[int, int] | None = None
        self._caught_up_host_ns = started_host_ns

    def expect(self) -> None:
        """Nothing is known of the next frame."""

    def lose_camera(self) -> list[Finding]:
        """No frame is held back, and what the camera takes meanwhile is not counted."""
        return []

    def note_clock(self, reading: ClockReading) -> None:
        self._reading = reading

    def change_exposure(self, exposure_ns: int, host_ns: int) -> None:
        self._shortest_exposure_ns = min(self._shortest_exposure_ns, exposure_ns)
        self._longest_exposure_ns = max(self._longest_exposure_ns, exposure_ns)

    def add(self, frame: Frame, waited: bool) -> list[Finding]:
        """Take the next frame. `waited` says that it was not yet there when it was asked for."""
        found: list[Finding] = []
        step = self._ids.step(frame.camera_frame_id) or 1
        if 1 < step <= _MAX_ID_STEP:
            found.append(MissedPulses(self._next_number, step - 1, Reason.LOST))
            self._next_number += step - 1
        if waited:
            self._caught_up_host_ns = frame.arrival_host_ns
        if frame.complete:
            found.append(PulseFrame(frame, self._next_number, True, "", *self._time_of(frame)))
        else:
            found.append(MissedPulses(self._next_number, 1, Reason.INCOMPLETE))
        self._next_number += 1
        return found

    def _time_of(self, frame: Frame) -> tuple[int, int]:
        exposure_ns, stamp_ns = self._shortest_exposure_ns, frame.camera_timestamp_ns
        prompt_ns = self._prompt_arrival_ns(frame)
        # A frame that lay in a buffer came at some time since the buffer was last empty.
        earliest_ns = min(self._caught_up_host_ns, prompt_ns) - self._max_latency_ns
        latest_ns = frame.arrival_host_ns - exposure_ns
        likely_ns = prompt_ns - max(exposure_ns, self._timing.latency_ns or 0)
        if stamp_ns is not None and self._reading is not None:
            from_ns, until_ns = self._reading.host_span_ns(stamp_ns)
            if from_ns <= frame.arrival_host_ns and earliest_ns <= until_ns:
                # Most cameras stamp the start of the exposure, and some its end.
                earliest_ns, latest_ns = from_ns - self._longest_exposure_ns, until_ns
                likely_ns = (from_ns + until_ns) // 2
        likely_ns = self._last_exposure_ns = max(likely_ns, self._last_exposure_ns + 1)
        return likely_ns, max(likely_ns - earliest_ns, latest_ns - likely_ns)

    def _prompt_arrival_ns(self, frame: Frame) -> int:
        """When the frame would have come, had it been as quick as the quickest of late."""
        stamp_ns, prompt_ns = frame.camera_timestamp_ns, frame.arrival_host_ns
        if stamp_ns is None:
            return prompt_ns
        if self._quickest is not None:
            elapsed_ns = stamp_ns - self._quickest[0]
            expected_ns = self._quickest[1] + int(elapsed_ns * (1 + CAMERA_RATE_ERROR))
            if elapsed_ns > 0 and expected_ns > self._caught_up_host_ns - self._max_latency_ns:
                prompt_ns = min(prompt_ns, expected_ns)
        self._quickest = (stamp_ns, prompt_ns)
        return prompt_ns
