"""Live 3D tracking: from each pulse's sightings to the closed loop, listeners and recording."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from tody.recording import schema
from tody.rig.action_log import Origin
from tody.rig.closed_loop import ClosedLoop
from tody.rig.sighting import RunContext, Sighting
from tody.rig.space.gather import Gatherer
from tody.rig.space.setup import SpaceSetup
from tody.settings import SPACE
from tody.tracking.space.objects import NamedTracks, ObjectState3D
from tody.tracking.space.state import MAX_TRACKS, Rows
from tody.tracking.space.tracker import ESTIMATE

# A flash that fills an image with blobs must not hold up the pulse.
MAX_DETECTIONS_A_CAMERA = 256
_SHORTEST_WAIT_S = 0.0005
_REVIEW_INTERVAL_S = 1.0

_OF_FRAME = list(schema.OF_FRAME.items())
_MEASURES = [(name, "<u1" if name == "cameras" else "<f4") for name in (ESTIMATE.names or ())[2:]]
TRACKS = np.dtype([*_OF_FRAME, ("obj_id", "<i8"), *_MEASURES])
PULSES = np.dtype([*_OF_FRAME, ("cameras", "u1"), ("tracks", "<u2"), ("processing_s", "<f4")])
OBJECT = np.dtype(
    [
        *_OF_FRAME,
        ("found", "u1"),
        ("obj_id", "<i8"),
        *((name, "<f4") for name in ObjectState3D._fields[3:]),
    ]
)


class Poses(NamedTuple):
    """All tracks at one pulse. Listeners may keep it, and must not change it."""

    pulse: int
    time_s: float
    exposure_host_ns: int
    published_host_ns: int
    estimates: Rows
    """A row of tracking.space.tracker.ESTIMATE for each track."""
    born: list[int]
    died: list[int]
    objects: dict[str, ObjectState3D]


PoseListener = Callable[[Poses], None]


class Space:
    """3D tracking during one run. `add` takes the sightings of any camera, from any thread."""

    def __init__(
        self,
        setup: SpaceSetup,
        loop: ClosedLoop,
        listeners: Sequence[PoseListener],
        context: RunContext,
    ) -> None:
        settings, recorder = setup.settings, context.recorder
        self.latest: Poses | None = None
        self.fault: str | None = None
        self._loop, self._listeners, self._context = loop, listeners, context
        self._numbers = {name: number for number, name in enumerate(setup.calibration.names)}
        self._tracker = setup.new_tracker()
        self._names = NamedTracks(settings.objects, settings.found_within_m)
        self._ids: list[int] = []
        self._gatherer = Gatherer(setup.calibration.names, setup.deadline_s, self._publish)
        self.counts = self._gatherer.counts
        self._flooded = 0
        self._told: set[str] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="3D deadline", daemon=True)
        self._tracks = recorder.table("tracks3d", TRACKS)
        self._pulses = recorder.table("pulses3d", PULSES)
        self._objects = {
            name: recorder.table(f"objects/{name}", OBJECT) for name in settings.objects
        }
        recorder.configuration("calibration", setup.calibration_xml)
        facts = settings.model_dump(mode="json", exclude_none=True)
        recorder.describe(
            tracking3d={
                **facts,
                "cameras": setup.calibration.names,
                "deadline_s": setup.deadline_s,
            },
            objects={name: {"camera": SPACE, "unit": "m"} for name in settings.objects},
        )
        for warning in setup.warnings:
            context.warn(warning)

    def start(self) -> None:
        self._thread.start()

    def add(self, sighting: Sighting) -> None:
        if sighting.camera in self._numbers:
            self._gatherer.add(sighting)

    def close(self) -> None:
        """Call once the cameras have ended. It publishes what still waits."""
        self._closing.set()
        if self._thread.ident is not None:
            self._thread.join()
        self._gatherer.finish()
        self._review()
        fit = self._tracker.fit
        frames = {name: asdict(each) for name, each in self.counts.items()}
        outcome = {"frames": frames, "miss_px": fit.miss_px, "misfit": fit.misfit}
        self._context.recorder.describe(tracking3d=outcome)

    def _watch(self) -> None:
        """Only the pulses that a camera has failed are published from here."""
        review_s = 0.0
        try:
            while not self._closing.wait(max(self._gatherer.expire(), _SHORTEST_WAIT_S)):
                if time.monotonic() > review_s:
                    review_s = time.monotonic() + _REVIEW_INTERVAL_S
                    self._review()
        except Exception as error:  # The run must end safe and sealed, whatever went wrong.
            self.fault = f"3D tracking failed: {error!r}. Please report it."

    def _publish(self, sightings: list[Sighting]) -> None:
        pulse, ticks, *_ = sightings[0]
        cameras, pixels = [], []
        for each in sightings:
            if len(each.detections) > MAX_DETECTIONS_A_CAMERA:
                self._flooded += 1
            else:
                cameras += [self._numbers[each.camera]] * len(each.detections)
                pixels += [detection[:2] for detection in each.detections]
        # Rounded as they are recorded, so that tracking the recording gives the same tracks.
        stored = np.array(pixels, np.float32)
        tracker = self._tracker
        tracker.advance(pulse, [pulse] * len(cameras), cameras, stored)
        estimates = tracker.estimates
        time_s = self._context.timebase.time_s(ticks)
        objects = self._names.update(estimates, time_s)
        exposure_ns = min(each.exposure_host_ns for each in sightings)
        arrival_ns = max(each.arrival_host_ns for each in sightings)
        bound_ns = max(each.exposure_bound_ns for each in sightings)
        if objects:
            age_s = (time.monotonic_ns() - exposure_ns) / 1e9
            origin = Origin(ticks, SPACE, pulse, arrival_ns, bound_ns)
            self._loop.on_frame(origin, objects, age_s, True)

        before, self._ids = self._ids, estimates["obj_id"].tolist()
        born, died = sorted({*self._ids} - {*before}), sorted({*before} - {*self._ids})
        now_ns = time.monotonic_ns()
        self.latest = Poses(pulse, time_s, exposure_ns, now_ns, estimates, born, died, objects)
        for listener in self._listeners:
            listener(self.latest)

        stamp = (pulse, ticks, bound_ns, True)
        self._pulses.add((*stamp, len(sightings), len(estimates), (now_ns - arrival_ns) / 1e9))
        for obj_id, _, *measures in estimates.tolist():
            self._tracks.add((*stamp, obj_id, *measures))
        for name, state in objects.items():
            self._objects[name].add((*stamp, state.found, schema.known(state.obj_id), *state[3:]))

    def _review(self) -> None:
        if misfit := self._tracker.fit.misfit:
            self._tell("fit", f"The calibration does not fit: {misfit}. Calibrate the rig again.")
        for name, counts in self.counts.items():
            # A busy computer makes any camera late now and then.
            if counts.late >= max(20, counts.used / 20):
                self._tell(
                    f"late {name}",
                    f"Camera {name} often comes too late for live 3D tracking; its detections are "
                    "still recorded. Raise tracking3d.deadline_s, or lower the frame rate.",
                )
        if self._flooded:
            self._tell(
                "flood",
                f"Live 3D tracking leaves out frames with more than {MAX_DETECTIONS_A_CAMERA} "
                "detections. Raise the detector's threshold.",
            )
        if self._tracker.crowded_out:
            self._tell("crowd", f"Live 3D tracking follows only {MAX_TRACKS} animals at a time.")

    def _tell(self, kind: str, message: str) -> None:
        if kind not in self._told:
            self._told.add(kind)
            self._context.warn(message)
