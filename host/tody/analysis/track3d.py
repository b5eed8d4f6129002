"""Tracks the 2D detections of a file in 3D, a chunk at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from tody.analysis.converting.conversion import drafted
from tody.analysis.experiments import create_track_writer, open_experiment
from tody.errors import TodyError
from tody.formats.sorting import Rows, join, positions
from tody.formats.tracks.experiment import LINK, Experiment, recast
from tody.formats.tracks.frame_times import times_of_frames
from tody.geometry import Calibration, name_key
from tody.tracking.space.settings import ModelSettings, flydra_name
from tody.tracking.space.state import MAX_TRACKS, TRACK, Integers
from tody.tracking.space.tracker import ESTIMATE, Tracker3D, estimates_of

_COLUMNS = np.dtype([*ESTIMATE.descr[:2], ("time_s", "f8"), *ESTIMATE.descr[2:]])
# Work for each frame grows with the square of this, and no scene of animals comes near it.
MAX_DETECTIONS_A_FRAME = 4096


@dataclass(frozen=True)
class Track3DOptions:
    calibration: Path | None = None
    model: Mapping[str, Any] = field(default_factory=dict)
    """Keys of ModelSettings."""
    exclude_cameras: tuple[str, ...] = ()
    min_area_px: float | None = None
    start: int | None = None
    stop: int | None = None
    frame_rate_hz: float | None = None
    ignore_times: bool = False
    accept_misfit: bool = False


class Track3DResult(NamedTuple):
    cameras: list[str]
    frame_rate_hz: float
    model: str
    objects: int
    rows: int
    detections: int
    detections_used: int
    miss_px: dict[str, float]
    calibration_fits: bool | None
    """None if nothing was tracked by which to tell."""
    warnings: list[str]


def track_file(
    path: Path,
    out: Path,
    options: Track3DOptions,
    *,
    force: bool = False,
    progress: Callable[[float, float | None], None] = lambda done, total: None,
) -> Track3DResult:
    inputs = [path, *filter(None, [options.calibration])]
    with open_experiment(path) as source, drafted(out, force=force, sources=inputs) as draft:
        job = _Job(source, options)
        with create_track_writer(
            draft,
            source,
            calibration=job.calibration,
            frame_rate_hz=job.frame_rate_hz,
            dynamic_model=flydra_name(job.settings.model),
            notes=[f"tracked with the model {job.settings.model}: {job.tracker.model}"],
        ) as writer:
            writer.add_tracks(np.empty(0, _COLUMNS))
            for detections, estimates, links in job.run(progress):
                writer.add_detections(detections)
                writer.add_tracks(estimates)
                writer.add_links(links)
            result = job.conclude()
        return result._replace(warnings=[*source.warnings, *result.warnings, *writer.warnings])


class _Job:
    def __init__(self, source: Experiment, options: Track3DOptions) -> None:
        if not source.has_detections:
            raise TodyError(f"{source.path} holds no 2D detections. Give the original recording.")
        self._source, self._options = source, options
        self._warnings: list[str] = []
        self.calibration = self._choose_cameras()
        self.settings = _model_settings(source, options.model)
        rate_hz = options.frame_rate_hz or source.frame_rate_hz
        if not rate_hz:
            raise TodyError(f"{source.path} does not tell its frame rate. Give --frame-rate.")
        self.frame_rate_hz = rate_hz
        self.tracker = Tracker3D(self.calibration, self.settings.resolved(), rate_hz)
        names = self.calibration.names
        self._numbers = np.array(
            [names.index(c.name) if c.name in names else -1 for c in source.cameras]
        )
        self._held = _HeldBack()
        self._times = np.empty(0, np.int64), np.empty(0)
        self._detections = self._used = self._out_of_time = self._flooded = 0

    def _choose_cameras(self) -> Calibration:
        source, options = self._source, self._options
        if options.calibration:
            from tody.formats.calibrations.files import read_calibration

            calibration: Calibration | None = read_calibration(options.calibration)
        else:
            calibration = source.calibration()
        if calibration is None:
            raise TodyError(f"{source.path} holds no calibration. Give one with --calibration.")
        cameras = {name_key(camera.name): camera for camera in source.cameras}
        listed = ", ".join(source.camera_names)
        for name in options.exclude_cameras:
            if name_key(name) not in map(name_key, source.camera_names):
                raise TodyError(f"{source.path} has no camera {name!r} to exclude, only {listed}.")
            cameras.pop(name_key(name), None)
        known = [camera for camera in cameras.values() if camera.name in calibration]
        if len(known) < 2:
            raise TodyError(
                f"3D tracking needs two calibrated cameras. The data has {listed}, and the "
                f"calibration has {', '.join(calibration.names)}. Use the calibration of this rig."
            )
        if unknown := [camera.name for camera in cameras.values() if camera not in known]:
            self._warnings.append(
                f"Left out, since the calibration lacks them: {', '.join(unknown)}."
            )
        for name, width, height in known:
            model = calibration.camera(name)
            if width and (width, height) != (model.width, model.height):
                self._warnings.append(
                    f"Camera {name} has images of {width} x {height}, but was calibrated at "
                    f"{model.width} x {model.height}. Check its region and binning."
                )
        return calibration.select(camera.name for camera in known)

    def run(
        self, progress: Callable[[float, float | None], None]
    ) -> Iterator[tuple[Rows, Rows, Rows]]:
        """Yield the detections as they come, and the estimates and links that are final."""
        source, start, stop = self._source, self._options.start, self._options.stop
        nothing = None
        for chunk in source.detections():
            first = 0 if start is None else np.searchsorted(chunk["frame"], start)
            end = len(chunk) if stop is None else np.searchsorted(chunk["frame"], stop, "right")
            if len(rows := chunk[first:end]):
                self._track(rows)
                yield rows, *self._release(self.tracker.tracks["obj_id"])
                nothing = rows[:0]
            if source.frame_span:
                low, high = source.frame_span
                progress(float(chunk["frame"][-1] - low), high - low)
            if end < len(chunk):
                break
        if nothing is None:
            span = (
                " Its frames are {} to {}.".format(*source.frame_span) if source.frame_span else ""
            )
            raise TodyError(f"{source.path} has no frames to track.{span}")
        yield nothing, *self._release(np.empty(0, np.int64))

    def _track(self, rows: Rows) -> None:
        frames, time_s = times_of_frames(rows)
        place = np.searchsorted(frames, rows["frame"])
        usable = np.isfinite(rows["x_px"] + rows["y_px"]) & (self._numbers[rows["camera"]] >= 0)
        if self._options.min_area_px is not None:
            usable &= ~(rows["area_px"] < self._options.min_area_px)
        self._detections += int(usable.sum())
        if not self._options.ignore_times:
            apart = usable & (abs(rows["time_s"] - time_s[place]) > 0.5 / self.frame_rate_hz)
            self._out_of_time += int(apart.sum())
            usable &= ~apart
        flooded = np.bincount(place, usable, len(frames)) > MAX_DETECTIONS_A_FRAME
        self._flooded += int(flooded.sum())
        rows = rows.compress(usable & ~flooded[place])
        pixels = np.column_stack([rows["x_px"], rows["y_px"]])
        cameras = self._numbers[rows["camera"]]
        tracks, obj_ids = self.tracker.advance(int(frames[-1]), rows["frame"], cameras, pixels)
        self._held.add(tracks, recast(rows, LINK, obj_id=obj_ids).compress(obj_ids >= 0))
        timed = np.isfinite(time_s)
        self._times = np.r_[self._times[0], frames[timed]], np.r_[self._times[1], time_s[timed]]

    def _release(self, alive: Integers) -> tuple[Rows, Rows]:
        tracks, links = self._held.release(alive)
        frames, time_s = self._times
        # The trigger is regular, so a frame that no camera delivered lies between its neighbours.
        known = (
            np.interp(tracks["frame"], frames, time_s, np.nan, np.nan) if len(frames) else np.nan
        )
        first = max(0, int(np.searchsorted(frames, self._held.first_frame, "right")) - 1)
        self._times = frames[first:], time_s[first:]
        self._used += len(links)
        return recast(estimates_of(tracks), _COLUMNS, time_s=known), links

    def conclude(self) -> Track3DResult:
        fit, warnings = self.tracker.fit, self._warnings
        if self._out_of_time:
            warnings.append(
                f"{self._out_of_time} of {self._detections} detections were left out: their time "
                "is more than half a period from that of their frame. If only the cameras' clocks "
                "differ, add --ignore-times."
            )
        if fit.misfit and not self._options.accept_misfit:
            raise TodyError(
                f"The calibration does not fit the data: {fit.misfit}.\nUse the calibration made "
                "for this recording, or add --exclude-camera NAME or --accept-misfit."
            )
        if fit.misfit or fit.doubt:
            verdict = "does not" if fit.misfit else "may not"
            warnings.append(f"The calibration {verdict} fit the data: {fit.misfit or fit.doubt}.")
        if self._flooded:
            warnings.append(
                f"{self._flooded} frames with more than {MAX_DETECTIONS_A_FRAME} detections were "
                "left out. Raise --min-area."
            )
        if self.tracker.crowded_out:
            warnings.append(f"Some tracks began late or never: at most {MAX_TRACKS} run at a time.")
        if not self._held.rows:
            warnings.append("No track was found: two cameras never agreed on a point for long.")
        return Track3DResult(
            self.calibration.names,
            self.frame_rate_hz,
            self.settings.model,
            self._held.objects,
            self._held.rows,
            self._detections,
            self._used,
            {name: round(each, 2) for name, each in fit.miss_px.items()},
            not fit.misfit if fit.misfit or self._held.rows else None,
            warnings,
        )


def _model_settings(source: Experiment, given: Mapping[str, Any]) -> ModelSettings:
    """A recording is tracked as it was live, unless another model is named."""
    recording = getattr(source, "recording", None)
    live = (recording.description.get("tracking3d") or {}) if recording else {}
    kept = {key: live[key] for key in ModelSettings.model_fields if key in live}
    try:
        return ModelSettings.model_validate(dict(given) if "model" in given else {**kept, **given})
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        raise TodyError(f"{first['loc'][0]}: {message}" if first["loc"] else message) from None


class _HeldBack:
    """Keeps rows until it is known that their track is confirmed, and is seen again after them."""

    def __init__(self) -> None:
        self.objects = self.rows = 0
        self._tracks: Rows = np.empty(0, TRACK)
        self._links: Rows = np.empty(0, LINK)

    @property
    def first_frame(self) -> float:
        return float(self._tracks["frame"][0]) if len(self._tracks) else np.inf

    def add(self, tracks: Rows, links: Rows) -> None:
        self._tracks = join([self._tracks, tracks], TRACK)
        self._links = join([self._links, links], LINK)

    def release(self, alive: Integers) -> tuple[Rows, Rows]:
        """The TRACK rows and the links of the frames about which all is known."""
        tracks, links = self._tracks, self._links
        ids, frames = tracks["obj_id"], tracks["frame"]
        latest = positions(ids, ids)
        confirmed = tracks["confirmed"][latest] > 0
        good = confirmed & (frames <= tracks["seen_frame"][latest])
        open_ = ~good & np.isin(ids, alive)
        horizon = frames[open_].min() if open_.any() else np.inf
        self._tracks = tracks.compress((good | open_) & (frames >= horizon))
        final = tracks.compress(good & (frames < horizon))
        wanted = np.isin(links["obj_id"], ids[good | open_])
        self._links = links.compress(wanted & (links["frame"] >= horizon))
        self.objects += int((final["frame"] == final["first_frame"]).sum())
        self.rows += len(final)
        return final, links.compress(wanted & (links["frame"] < horizon))
