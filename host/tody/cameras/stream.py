"""Reads one camera through a train of pulses, and reports each frame, loss and doubt."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, Self

import numpy as np

from tody.cameras.alerts import Alerts
from tody.cameras.arming import preview
from tody.cameras.camera import Camera, CameraInfo, CameraLostError, Frame
from tody.cameras.connection import Connection
from tody.cameras.events import CameraEvent, Finding, PulseFrame, PulseTimes, StrayFrame
from tody.cameras.free_running import FreeRunningTimer
from tody.cameras.matcher import PulseMatcher
from tody.cameras.settings import CameraSettings
from tody.errors import TodyError

_RECONNECT_EVERY_NS = 250_000_000
_READ_CLOCK_EVERY_NS = 200_000_000
_SILENCE_NS = 2_000_000_000
# A backlog is handed over in parts, so that the thread can still be told to stop.
_MAX_BATCH_FRAMES = 64
_MAX_FRAMES_IN_CAMERA = 1000
_Matcher = PulseMatcher | FreeRunningTimer


class HostClock(Protocol):
    """The `time` module, or simulated time."""

    def monotonic_ns(self) -> int: ...

    def sleep(self, seconds: float, /) -> None: ...


class CameraStream:
    """One camera's frames, each with its pulse. It has no thread of its own.

    The order of calls is arm(), start(), read() again and again, and finish(). After any of them
    arm() begins afresh. Any thread may call trigger().
    """

    def __init__(
        self,
        name: str,
        open_camera: Callable[[], Camera],
        settings: CameraSettings | None = None,
        *,
        clock: HostClock = time,
    ) -> None:
        self.name = name
        self._now_ns, self._sleep = clock.monotonic_ns, clock.sleep
        self._link = Connection(name, open_camera, settings or CameraSettings(), self._now_ns)
        self._alerts = Alerts(name)
        self._first_pulse = self._heard_host_ns = self._retry_host_ns = 0
        self._times: PulseTimes | None = None
        self._matcher: _Matcher | None = None
        self._complaint = ""
        self._last_frame: Frame | None = None
        self._unbooked: PulseFrame | None = None
        self._behind = False
        self.stray_frames = 0
        """Frames that were left out because no pulse exposed them."""

    @property
    def camera(self) -> Camera:
        return self._link.camera

    @property
    def info(self) -> CameraInfo:
        return self._link.camera.info

    @property
    def connected(self) -> bool:
        return self._link.connected

    def preview(self, count: int) -> list[Frame]:
        """Before arming, get up to `count` frames without any pulse."""
        return preview(self.camera, count)

    def trigger(self, host_ns: int) -> None:
        """Tell a camera that has no trigger wire of a pulse."""
        self._link.camera.trigger(host_ns)

    def arm(self, period_ns: int | None = None, first_pulse: int = 0) -> None:
        """Make the camera ready for the first pulse. A free-running one needs no period.

        With `first_pulse`, it joins a train whose earlier pulses are past and not its concern.
        A camera that is lost and not yet back joins when it is.
        """
        link = self._link
        self._first_pulse, self._retry_host_ns, self._complaint = first_pulse, 0, ""
        self._matcher = self._unbooked = self._last_frame = None
        link.stop()
        if not self.info.triggered:
            return
        if period_ns is None:
            raise TodyError(
                f'Camera {self.name} waits for pulses, but there is no board. Set trigger = "free".'
            )
        link.begin_train(period_ns)
        # One that was unplugged and put back since the last train shows that only when it is used.
        for _ in range(0 if first_pulse else 2):
            if not link.connected:
                with suppress(TodyError):
                    link.reopen()
            if not link.connected:
                return
            try:
                link.start_empty()
                return
            except CameraLostError:
                link.close()

    def adjust(self, settings: CameraSettings) -> None:
        """Between reads, apply a changed exposure_s and gain_db. A TodyError changes nothing."""
        self._book()
        self._link.adjust(settings, self._note_exposure)

    def start(self, pulse_times: PulseTimes | None = None) -> None:
        """Begin to match frames with these pulses. A free-running camera starts now."""
        link, triggered = self._link, self.info.triggered
        self._alerts.begin(triggered=triggered)
        self._heard_host_ns = self._now_ns()
        matcher: _Matcher
        if not triggered:
            max_latency_ns = round(link.settings.max_latency_s * 1e9)
            matcher = FreeRunningTimer(link.timing, max_latency_ns, 0, self._first_pulse)
        elif pulse_times is None or not link.period_ns:
            raise ValueError("a triggered camera needs arm(), and then the times of the pulses")
        else:
            self._times = pulse_times
            matcher = PulseMatcher(pulse_times, link.timing, self._first_pulse)
            if pulse_times.pulses != 0:
                self._heard_host_ns = max(self._heard_host_ns, pulse_times.time_of(0).host_ns)
        self._matcher = matcher
        if link.connected and (self._first_pulse or not triggered):
            try:
                self._join(matcher)
            except CameraLostError:
                link.close()
        elif link.connected:
            if link.exposure_ns != link.timing.exposure_ns:
                self._note_exposure()
            if link.first_reading:
                matcher.note_clock(link.first_reading)
        if not link.connected:
            matcher.lose_camera()

    def read(self, timeout_s: float) -> list[CameraEvent]:
        """Wait for a frame, and return whatever has become known, in the order of the pulses."""
        matcher = self._matcher
        if matcher is None:
            raise ValueError("read() needs start() first")
        if not self._link.connected:
            return self._reconnect(matcher, timeout_s)
        self._book()
        if warnings := self._alerts.due(self._now_ns()):
            return [*warnings]
        return self._read_camera(matcher, timeout_s)

    def finish(self, timeout_s: float = 1.0) -> list[CameraEvent]:
        """After the last pulse: take the frames on their way, and give every pulse its fate.

        It waits `timeout_s`, beyond the usual latency, for a frame that does not come.
        """
        matcher = self._matcher
        if matcher is None:
            return []
        events = self._drain(matcher, timeout_s)
        if isinstance(matcher, PulseMatcher):
            self._behind = False
            events += self._report(matcher.finish())
            self._link.learnt_latency_ns = matcher.latency_ns
        self._matcher = None
        self._link.stop()
        return events + self._alerts.flush()

    def close(self) -> None:
        self._link.close()
        self._matcher = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _note_exposure(self) -> None:
        if self._matcher:
            self._matcher.change_exposure(self._link.exposure_ns, self._now_ns())

    def _join(self, matcher: _Matcher) -> None:
        """Start the camera while the frames are already being counted."""
        link, self._last_frame = self._link, None
        link.start()
        matcher.regain_camera(link.timing, link.started_host_ns)
        if link.first_reading:
            matcher.note_clock(link.first_reading)

    def _read_camera(self, matcher: _Matcher, timeout_s: float) -> list[CameraEvent]:
        found: list[Finding] = []
        camera, self._behind = self._link.camera, False
        try:
            self._refresh_clock(matcher)
            frame = camera.grab(0)
            waited = frame is None and timeout_s > 0
            if waited:
                # After a wait the processor's caches are cold, and each call costs ten times as
                # much. So the usual outcome is worked out before, and booked at the next read.
                expected = None if camera.info.software_trigger else matcher.expect()
                frame = camera.grab(timeout_s)
                if frame and expected:
                    frame_id, earliest_ns, latest_ns, stamps_ns, fate = expected
                    if (
                        earliest_ns <= frame.arrival_host_ns < latest_ns
                        and frame.camera_frame_id == frame_id
                        and (not stamps_ns or (frame.camera_timestamp_ns or 0) in stamps_ns)
                        and frame.complete
                    ):
                        self._unbooked = matched = PulseFrame(frame, *fate)
                        return [matched]
            if frame:
                self._take_frames(matcher, frame, waited, found)
                return self._report(found)
        except CameraLostError as error:
            self._link.close()
            self._complaint = ""
            found += matcher.lose_camera()
            text = f"is disconnected: {error} Check its cable; it rejoins when it is back."
            return [*self._report(found), self._alerts.say(text)]
        now_ns = self._now_ns()
        if isinstance(matcher, PulseMatcher):
            found += matcher.poll(now_ns)
        return self._report(found) + self._notice_silence(now_ns)

    def _refresh_clock(self, matcher: _Matcher) -> None:
        link = self._link
        due = matcher.unsure and self._now_ns() - link.clock_read_host_ns > _READ_CLOCK_EVERY_NS
        if due and (reading := link.read_clock()):
            matcher.note_clock(reading)

    def _book(self) -> None:
        """Tell the matcher of a frame that came as it expected."""
        matched, self._unbooked = self._unbooked, None
        if matched and isinstance(self._matcher, PulseMatcher):
            self._matcher.add_expected(matched)
            self._last_frame, self._heard_host_ns = matched.frame, matched.frame.arrival_host_ns
            self._alerts.note(matched)

    def _take_frames(
        self, matcher: _Matcher, frame: Frame, waited: bool, found: list[Finding]
    ) -> None:
        """Match this frame, and those that wait behind it."""
        for _ in range(_MAX_BATCH_FRAMES):
            self._match(matcher, frame, waited, found)
            if (following := self.camera.grab(0)) is None:
                return
            frame, waited = following, False
        self._match(matcher, frame, False, found)
        self._behind = True

    def _match(self, matcher: _Matcher, frame: Frame, waited: bool, found: list[Finding]) -> None:
        if self._last_frame is None:
            self._link.check_frame(frame)
        if self._is_repeat(frame):
            found.append(StrayFrame("the same frame came twice"))
        else:
            found += matcher.add(frame, waited)
        self._last_frame, self._heard_host_ns = frame, frame.arrival_host_ns

    def _is_repeat(self, frame: Frame) -> bool:
        last = self._last_frame
        return (
            last is not None
            and frame.camera_frame_id == last.camera_frame_id
            and frame.camera_frame_id is not None
            and frame.camera_timestamp_ns == last.camera_timestamp_ns
            and (frame.camera_timestamp_ns is not None or np.array_equal(frame.image, last.image))
        )

    def _report(self, found: list[Finding]) -> list[CameraEvent]:
        events: list[CameraEvent] = []
        # From the back, so that the newest frame is the first to be met.
        superseded = self._behind
        for finding in reversed(found):
            if isinstance(finding, StrayFrame):
                self.stray_frames += 1
                continue
            if isinstance(finding, PulseFrame):
                if self.info.software_trigger:
                    finding = self._allow_for_software_trigger(finding)
                if superseded:
                    finding = finding._replace(newest=False)
                superseded = True
            events.append(finding)
        events.reverse()
        for finding in found:
            self._alerts.note(finding)
        return events + self._alerts.due(self._now_ns())

    def _allow_for_software_trigger(self, matched: PulseFrame) -> PulseFrame:
        latency_ns = matched.frame.arrival_host_ns - matched.exposure_host_ns
        return matched._replace(bound_ns=max(matched.bound_ns, latency_ns))

    def _notice_silence(self, now_ns: int) -> list[CameraEvent]:
        period_ns = self._link.period_ns or 1e9 / (self.info.frame_rate_hz or 1)
        silent_ns = now_ns - self._heard_host_ns
        if silent_ns < _SILENCE_NS + 2 * period_ns:
            return []
        times = self._times
        if times and times.pulses is not None:
            last = times.pulses - 1
            if last < 0 or times.time_of(last).host_ns < self._heard_host_ns + _SILENCE_NS:
                return []
        self._heard_host_ns = now_ns + 30 * _SILENCE_NS
        wire = "the trigger wire, trigger_line and " if self.info.triggered else ""
        text = f"has sent no frame for {silent_ns / 1e9:.0f} s. Check {wire}its cable."
        return [self._alerts.say(text)]

    def _reconnect(self, matcher: _Matcher, timeout_s: float) -> list[CameraEvent]:
        wait_s = (self._retry_host_ns - self._now_ns()) / 1e9
        if wait_s > 0:
            self._sleep(min(wait_s, timeout_s))
            return []
        try:
            self._link.reopen()
            self._join(matcher)
        except TodyError as error:
            self._link.close()
            self._retry_host_ns = self._now_ns() + _RECONNECT_EVERY_NS
            news, self._complaint = str(error) != self._complaint, str(error)
            return [self._alerts.say(f"is not back yet: {error}")] if news else []
        self._heard_host_ns = self._now_ns()
        return [self._alerts.say("is connected again.")]

    def _drain(self, matcher: _Matcher, timeout_s: float) -> list[CameraEvent]:
        events: list[CameraEvent] = []
        self._book()
        # A camera may leave a train that goes on, as when its node is stopped.
        leaving = self._times is not None and self._times.pulses is None
        leave_host_ns = self._now_ns() + round(timeout_s * 1e9)
        # The count ends it even if something goes on triggering the camera.
        for _ in range(self._link.settings.buffer_frames + _MAX_FRAMES_IN_CAMERA):
            if not self.connected or (leaving and self._now_ns() > leave_host_ns):
                break
            last_frame, patience_s = self._last_frame, 0.0
            if isinstance(matcher, PulseMatcher):
                patience_s = matcher.patience_ns(round(timeout_s * 1e9)) / 1e9
            events += self._read_camera(matcher, patience_s)
            self._book()
            if self._last_frame is last_frame or not (self.info.triggered or self._behind):
                break
        return events
