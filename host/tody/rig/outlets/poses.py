"""The poses of each frame, in one shape for all who pass them on."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from tody.recording.schema import Rows
from tody.rig.daemon import Daemon
from tody.rig.sighting import Sighting
from tody.rig.space.live import Poses
from tody.tracking import ObjectState
from tody.tracking.space.objects import ObjectState3D


class PoseFrame(NamedTuple):
    """One camera's objects or, with no camera, the animals that are tracked in 3D."""

    run: int
    """As the status counts them. Pulses and times begin again with each."""
    camera: str | None
    pulse: int
    time_s: float
    exposure_host_ns: int
    certain: bool
    objects: Mapping[str, ObjectState | ObjectState3D]
    estimates: Rows | None
    """A row for each animal in 3D, with Braid's column names."""


def measures(state: ObjectState | ObjectState3D) -> tuple[float, ...]:
    """x, y, in 3D also z, then heading and speed."""
    place = (state.x, state.y, state.z) if isinstance(state, ObjectState3D) else (state.x, state.y)
    return *place, state.heading_rad, state.speed


def listen_to_poses(daemon: Daemon, listener: Callable[[PoseFrame], None]) -> None:
    """The listener is called on the frame path, so it must not wait."""

    def on_objects(seen: Sighting, objects: Mapping[str, ObjectState]) -> None:
        if objects and (newest := daemon.newest_run):
            run, timebase = newest
            when = seen.pulse, timebase.time_s(seen.device_ticks), seen.exposure_host_ns
            listener(PoseFrame(run, seen.camera, *when, seen.certain, objects, None))

    def on_poses(poses: Poses) -> None:
        if newest := daemon.newest_run:
            when = poses.pulse, poses.time_s, poses.exposure_host_ns
            listener(PoseFrame(newest[0], None, *when, True, poses.objects, poses.estimates))

    daemon.object_listeners.append(on_objects)
    daemon.pose_listeners.append(on_poses)
