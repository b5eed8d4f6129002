"""The checks and measurements that come before the first pulse."""

import time
from collections.abc import Callable

from tody.cameras.camera import Camera, CameraInfo, Frame, Snapshot
from tody.cameras.timing import agreed_latency_ns
from tody.cameras.virtual import VirtualCamera
from tody.errors import TodyError

# Two rounds at the least, which shows a clock that begins anew whenever the camera is started.
_SNAPSHOT_ROUNDS = (2, 2, 4, 4, 4, 4)
_PREVIEW_LIMIT_S = 3.0
_QUIET_S = 0.03
_TIME_LIMIT_NS = 2_000_000_000
_MAX_STALE_FRAMES = 32


def check_rate(name: str, info: CameraInfo, period_ns: int) -> None:
    if not period_ns:
        return
    period_s = period_ns / 1e9
    if info.exposure_s >= period_s:
        raise TodyError(
            f"Camera {name} exposes for {info.exposure_s * 1e3:g} ms, but a pulse comes "
            f"every {period_s * 1e3:g} ms. Shorten exposure_s or lower the rate."
        )
    if info.max_rate_hz is not None and info.max_rate_hz * period_s < 0.999:
        raise TodyError(
            f"Camera {name} can take {info.max_rate_hz:.4g} frames a second as it is set, "
            f"not {1 / period_s:.4g}. Shorten exposure_s, or lower the rate or the region."
        )


def preview(camera: Camera, count: int) -> list[Frame]:
    """Get up to `count` frames from a stopped camera, without any pulse from the board."""
    if isinstance(camera, VirtualCamera):
        return camera.preview(count)
    frames: list[Frame] = []
    give_up_s = time.monotonic() + _PREVIEW_LIMIT_S
    if camera.info.triggered:
        while shots := camera.snapshots(count - len(frames)):
            frames += [frame for frame, _ in shots if frame.complete]
            if len(frames) == count or time.monotonic() > give_up_s:
                break
        return frames
    camera.start()
    while len(frames) < count and (left_s := give_up_s - time.monotonic()) > 0:
        frame = camera.grab(left_s)
        if frame is not None and frame.complete:
            frames.append(frame)
    camera.stop()
    return frames


def take_snapshots(camera: Camera, period_ns: int, now_ns: Callable[[], int]) -> list[Snapshot]:
    """Trigger by software until the frames agree on the latency, within limits."""
    shots: list[Snapshot] = []
    give_up_ns = now_ns() + _TIME_LIMIT_NS
    for count in _SNAPSHOT_ROUNDS:
        shots += camera.snapshots(count)
        agreed = agreed_latency_ns(shots, period_ns) is not None
        if not shots or agreed or (len(shots) > count and now_ns() > give_up_ns):
            break
    return shots


def discard_stale_frames(
    name: str, camera: Camera, latency_ns: int, now_ns: Callable[[], int]
) -> None:
    """Take frames from a started camera until it is quiet."""
    stale, give_up_ns = 0, now_ns() + _TIME_LIMIT_NS
    while camera.grab(_QUIET_S + latency_ns / 1e9) is not None:
        stale += 1
        if stale > _MAX_STALE_FRAMES and now_ns() > give_up_ns:
            raise TodyError(
                f"Camera {name} sends frames although there are no pulses. Check that "
                "nothing else triggers it, and that trigger_line is the wired input."
            )
