"""Live pictures: encoded once for all viewers, at a capped rate, and only while somebody looks."""

import time
from functools import partial
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np

from tody.control.plugins import Drawing
from tody.rig.daemon import Daemon, LiveView
from tody.web.encoding import Encoder
from tody.web.scene import MAX_MARKS, Blob, Mark, Scene, Sketch, reprojected
from tody.web.workers import Shared, Worker

View = Literal["camera", "background", "threshold"]

MAX_RATE_HZ = 20.0
# The detector's views are made on the camera's own thread.
_DETECTOR_RATE_HZ = 5.0
_MAX_TOTAL_RATE_HZ = 50.0
_WATCHED_S = 2.0
# Writing points as JSON holds the GIL.
_MAX_DRAWN_POINTS = 1000


class Picture(NamedTuple):
    frame: tuple[int, int]
    """Its run and pulse, by which a new one is known."""
    scene_json: str
    jpeg: bytes | None


class Pictures:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._worker = Worker("pictures")
        self._feeds: dict[tuple[str, View], Shared[Picture | None]] = {}
        self._encoders: dict[tuple[str, View], Encoder] = {}
        self._latest: dict[tuple[str, View], Picture] = {}
        self.encoded = 0
        if setup := daemon.space_setup:
            # Compiles the projection now, and not beside a running loop.
            setup.calibration.project(setup.calibration.names[0], np.zeros((1, 3)))

    async def next(self, camera: str, view: View) -> Picture | None:
        """The newest frame of one of the rig's cameras, if it has given any."""
        key = camera, view
        if key not in self._feeds:
            self._encoders[key] = Encoder()
            self._feeds[key] = Shared(
                lambda: self._worker.do(self._make, *key), partial(self._period_s, view)
            )
        return await self._feeds[key].next()

    def close(self) -> None:
        self._worker.close()

    def _period_s(self, view: View) -> float:
        since_s = time.monotonic() - _WATCHED_S
        watched = sum(feed.made_s > since_s for feed in self._feeds.values())
        rate_hz = MAX_RATE_HZ if view == "camera" else _DETECTOR_RATE_HZ
        return max(1 / rate_hz, watched / _MAX_TOTAL_RATE_HZ)

    def _make(self, camera: str, view: View) -> Picture | None:
        newest = self._daemon.newest_run
        if newest is None or (live := self._daemon.view(camera)) is None:
            return None
        key, frame = (camera, view), (newest[0], live.pulse)
        if key not in self._latest or self._latest[key].frame != frame:
            jpeg = None
            if view == "camera":
                jpeg = self._encoders[key].jpeg(live.image, live.pixel_format)
            elif (image := self._daemon.detector_image(camera, view)) is not None:
                jpeg = self._encoders[key].jpeg(image, "MONO8" if image.ndim == 2 else "RGB8")
            self.encoded += 1
            self._latest[key] = Picture(frame, self._scene(camera, live).model_dump_json(), jpeg)
        return self._latest[key]

    def _scene(self, camera: str, live: LiveView) -> Scene:
        height, width = live.image.shape[:2]
        found = (each for each in live.objects.values() if each.found)
        return Scene(
            pulse=live.pulse,
            time_s=live.time_s,
            width=width * 4 if live.pixel_format == "YUV411" else width,
            height=height,
            detections=[Blob(**each._asdict()) for each in live.detections[:MAX_MARKS]],
            objects=[
                Mark(name=each.name, x_px=each.x_px, y_px=each.y_px, heading_rad=each.heading_rad)
                for each in islice(found, MAX_MARKS)
            ],
            reprojections=self._reprojections(camera),
            drawings=[_sketch(each) for each in live.drawings.values() if each],
        )

    def _reprojections(self, camera: str) -> list[Mark]:
        setup, space = self._daemon.space_setup, self._daemon.space
        if not (setup and space and (poses := space.latest) and camera in setup.calibration):
            return []
        return reprojected(setup.calibration, camera, poses.estimates)


def _sketch(drawing: Drawing) -> Sketch:
    """A drawing with too many points is thinned."""
    parts = [drawing.points, *drawing.lines[: _MAX_DRAWN_POINTS // 2]]
    arrays = [np.reshape(part, (-1, 2)) for part in parts]
    step = 1 + sum(map(len, arrays)) // (_MAX_DRAWN_POINTS + 1)
    points, *lines = arrays
    thinned: list[Any] = [[*line[:-1:step].tolist(), line[-1].tolist()] for line in lines]
    return Sketch(points=points[::step].tolist(), lines=thinned)
