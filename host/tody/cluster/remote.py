"""A camera on a node, as the daemon sees it."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from tody.cameras.camera import Frame
from tody.cluster import messages
from tody.cluster.link import Link
from tody.cluster.messages import CameraOrder, Orders, Seen, Train
from tody.cluster.orders import write_order
from tody.errors import TodyError
from tody.formats.pixels import Image
from tody.recording import schema
from tody.rig.rig import Rig
from tody.rig.settings import RigCameraSettings
from tody.rig.sighting import BackgroundAction, DetectorImage, FrameCounts, RunContext, Sighting
from tody.rig.timebase import PulseTrain

_LOOK_TIMEOUT_S = 1.0
# The outputs are still armed while a complete run waits for its last sightings.
_LAST_SIGHTING_S = 0.25


class RemoteCamera:
    """The CameraSource of a camera that its node has opened."""

    def __init__(
        self, name: str, rig: Rig, link: Link, prepare_node: Callable[[Link, RunContext], None]
    ) -> None:
        self.name = name
        self.run: RemoteRun | None = None
        self.info, self.view = link.reports[name].info, link.reports[name].view
        self._rig, self._link, self._prepare_node = rig, link, prepare_node

    def prime(self) -> None:
        """The node did so on opening it."""

    def describe(self) -> dict[str, object]:
        return {**self._link.reports[self.name].description, "node": self._link.node}

    def prepare(self, context: RunContext, on_sighting: Callable[[Sighting], None]) -> "RemoteRun":
        self._prepare_node(self._link, context)
        self.run = RemoteRun(self.name, self._link, context, on_sighting)
        return self.run

    def latest_frame(self) -> tuple[int, Frame] | None:
        if not (picture := self._look(None)):
            return None
        pulse, pixel_format, image = picture
        return pulse, Frame(image, pixel_format, time.monotonic_ns())

    def detector_image(self, kind: DetectorImage) -> Image | None:
        return picture[2] if (picture := self._look(kind)) else None

    def background(self, action: BackgroundAction) -> None:
        self._link.ask("do/background", messages.Background(camera=self.name, action=action))

    def adjust(self, settings: RigCameraSettings) -> None:
        link = self._link
        with link.changing():
            before = link.orders.cameras[self.name]
            order_camera(link, self.name, write_order(self.name, settings, self._rig))
            try:
                link.send()
            except TodyError:
                order_camera(link, self.name, before)
                raise
        self.info = link.reports[self.name].info

    def close(self) -> None:
        """A rig closes all its cameras together."""
        self._link.order(lambda _: Orders())

    def _look(self, kind: DetectorImage | None) -> tuple[int, str, Image] | None:
        look = messages.Look(camera=self.name, kind=kind)
        with suppress(TodyError):
            if self._link.in_step and (data := self._link.ask("look", look, _LOOK_TIMEOUT_S)):
                return messages.unpack_picture(data)
        return None


def order_camera(link: Link, name: str, order: CameraOrder) -> None:
    link.order(lambda old: old.model_copy(update={"cameras": old.cameras | {name: order}}))


class RemoteRun:
    """The CameraRun of a camera on a node. Nothing here waits for that node's answer.

    What arrives is journalled here too, so that it outlasts even the loss of the node's disk.
    """

    def __init__(
        self, name: str, link: Link, context: RunContext, on_sighting: Callable[[Sighting], None]
    ) -> None:
        assert link.orders.run
        self.fault: str | None = None
        self._name, self._link, self._number = name, link, link.orders.run.number
        self._timebase, self._on_sighting = context.timebase, on_sighting
        self._frames = context.recorder.table(f"cameras/{name}/frames", messages.FRAMES)
        self._detections = context.recorder.table(f"cameras/{name}/detections", schema.DETECTIONS)
        self._taking, self._open = threading.Lock(), True
        self._train: PulseTrain | None = None
        self._triggered = link.reports[name].info.triggered
        self._heard = 0
        self._give_up_s = 0.0

    def take(self, seen: Seen) -> None:
        """From the network's thread."""
        row, link, name = seen.frame, self._link, self._name
        pulse, ticks, bound_ns, certain, arrival_ns = row[:5]
        with self._taking:
            total = self._total()
            stale = seen.run != self._number or pulse < link.next_pulses[name]
            if stale or not self._open or (total is not None and pulse >= total):
                return
            link.next_pulses[name] = pulse + 1
            self._heard += 1
            stamp = (pulse, ticks, bound_ns, bool(certain))
            times = (self._timebase.clock.to_host(ticks).host_ns, arrival_ns)
            try:
                self._on_sighting(Sighting(*stamp, name, *times, seen.detections, seen.superseded))
            except Exception as error:  # The run must end safe and sealed, whatever went wrong.
                self.fault = f"Camera {name} failed: {error!r}. Please report it."
            self._frames.add(row)
            for detection in seen.detections:
                self._detections.add(stamp + detection)

    def counts(self) -> FrameCounts:
        counts = self._link.reports[self._name].counts
        # The node's own count begins again when it restarts, and is unknown while it is cut off.
        frames = max(self._heard, counts.frames if self._link.in_step else 0)
        missing = max(counts.missing, self._link.next_pulses[self._name] - frames)
        connected = counts.connected and self._link.in_step
        return replace(counts, frames=self._heard, missing=missing, connected=connected)

    def discard(self) -> None:
        self.close()
        self._link.order(lambda old: old.model_copy(update={"run": None}))

    def start(self, train: PulseTrain | None) -> None:
        self._train = train
        self._amend(origin_ticks=self._timebase.origin_ticks, train=train and _described(train))

    def trigger(self, host_ns: int) -> None:
        """The node follows the schedule by its own clock."""

    def start_movie(self, time_s: float) -> None:
        if (run := self._link.orders.run) and run.movie_start_s is None:
            self._amend(movie_start_s=time_s)

    def finish(self) -> None:
        self._give_up_s = time.monotonic() + _LAST_SIGHTING_S
        self._amend(finished=True, train=self._train and _described(self._train))

    def join(self) -> None:
        total = self._total() or 0
        while self._link.next_pulses[self._name] < total and time.monotonic() < self._give_up_s:
            time.sleep(0.005)
        self.close()

    def close(self) -> None:
        with self._taking:
            self._open = False

    def _total(self) -> int | None:
        return self._train.pulses if self._train and self._triggered else None

    def _amend(self, **facts: Any) -> None:
        def amended(old: Orders) -> Orders:
            return old.model_copy(update={"run": old.run and old.run.model_copy(update=facts)})

        self._link.order(amended)


def _described(train: PulseTrain) -> Train:
    start_ticks, period = train.schedule.start_ticks, train.schedule.period_ticks
    return Train(
        start_ticks=start_ticks, period_ticks=period.as_integer_ratio(), pulses=train.pulses
    )
