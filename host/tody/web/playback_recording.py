"""Plays a recording. Only the rows near a frame are read, so its length does not matter."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path

from tody.control.settings import OutputSettings
from tody.errors import TodyError
from tody.formats.calibrations.files import calibration_from_xml
from tody.geometry import Calibration
from tody.recording import schema
from tody.recording.outline import is_triggered, schedule_of
from tody.recording.reader import Recording
from tody.recording.schema import Rows
from tody.rig.config import parse_rig
from tody.rig.settings import RigSettings
from tody.web.encoding import Encoder
from tody.web.outlines import Outlines, zone_outlines
from tody.web.playback import TRAIL_FRAMES, Contents, Playback, Reel
from tody.web.scene import MAX_MARKS, Blob, Mark, PlayedScene, reprojected


class RecordingPlayback(Playback):
    def __init__(self, path: Path) -> None:
        # Searches for neighbouring frames pass through nearly the same rows.
        self._cell = lru_cache(4096)(self._read_cell)
        self._rig_file = lru_cache(4)(self._read_rig_file)
        self._data_file, self._data_mark = (
            path / schema.DATA_FILE,
            _mark_of(path / schema.DATA_FILE),
        )
        with ExitStack() as on_failure:
            self._recording = recording = on_failure.enter_context(Recording(path))
            self._about = about = recording.description
            if not recording.cameras:
                raise TodyError(f"{path} has no camera, so there is nothing to play.")
            with self._understanding():
                self._row_counts: dict[str, int] = about["rows"]
                self._schedule = schedule_of(about)
                self._rig_files: list[tuple[int, int]] = []
                """The host time and the row of each version of the rig file."""
                self._calibration: Calibration | None = None
                self._read_configuration()
                self._encoders = {camera: Encoder() for camera in recording.cameras}
                warnings = [about["fault"]] if about.get("fault") else []
                if not recording.sealed:
                    warnings.append("The recording is not sealed. It plays as far as it went.")
                reels = {camera: self._reel(camera) for camera in recording.cameras}
                self.contents = Contents(cameras=reels, warnings=warnings)
                if self._calibration:
                    zones = self._rig_file(self._rig_files[-1][1]).zones
                    self.contents.space = Outlines(arena=[], zones=zone_outlines(zones))
            on_failure.pop_all()

    @property
    def is_outdated(self) -> bool:
        return _mark_of(self._data_file) != self._data_mark

    def scene(self, camera: str, frame: int) -> PlayedScene:
        with self._understanding():
            about = self._about["cameras"][camera]
            fate = self._recording.table(f"cameras/{camera}/ledger", frame, frame + 1)[0]
            seen = self._between(f"cameras/{camera}/frames", "pulse", frame, frame + 1)
            settings = self._settings_at(camera, frame)
            detections = self._between(f"cameras/{camera}/detections", "pulse", frame, frame + 1)
            scene = PlayedScene(
                pulse=frame,
                time_s=float(seen["time_s"][0]) if len(seen) else None,
                width=about["width"],
                height=about["height"],
                certain=bool(fate["certain"] or not fate["received"]),
                region=settings.cameras[camera].movie.region,
                detections=[
                    Blob(**{key: row[key].item() for key in Blob.model_fields})
                    for row in detections[:MAX_MARKS]
                ],
                objects=list(self._marks(camera, frame)),
                zones={
                    name: zone.model_dump(mode="json")
                    for name, zone in settings.zones.items()
                    if zone.camera in (None, camera) and not zone.is_3d
                },
            )
            if fate["movie_frame"] == schema.UNKNOWN:
                scene.missing_reason = str(fate["reason"]) or "the movie's settings left it out"
            ticks = int(seen["device_ticks"][0]) if len(seen) else None
            if self._schedule and self.contents.cameras[camera].triggered:
                ticks = self._schedule.ticks_of(frame)
                scene.time_s = (ticks - self._about["origin_ticks"]) / self._about["tick_hz"]
            if ticks is not None and (rate_hz := self.contents.cameras[camera].frame_rate_hz):
                end_ticks = ticks + round(self._about["tick_hz"] / rate_hz)
                scene.outputs_on = self._outputs_on(settings.outputs, ticks, end_ticks)
            if self._calibration and camera in self._calibration:
                self._add_3d(scene, self._calibration, camera)
            return scene

    def jpeg(self, camera: str, frame: int) -> bytes:
        with self._understanding():
            image = self._recording.frame(frame, camera)
            pixel_format = self._about["cameras"][camera]["pixel_format"]
        # Compressed video gives every kind of colour back as RGB.
        if image.shape[2:] == (3,) and image.dtype == "uint8":
            pixel_format = "RGB8"
        return self._encoders[camera].jpeg(image, pixel_format)

    def close(self) -> None:
        self._recording.close()

    def _read_configuration(self) -> None:
        """A script may have changed the rig file thousands of times, so its texts are not kept."""
        changes = (row for rows in self._recording.chunks("configuration") for row in rows)
        for index, change in enumerate(changes):
            if change["what"] == "rig file":
                self._rig_files.append((int(change["host_ns"]), index))
            elif change["what"] == "calibration" and not self._calibration:
                self._calibration = calibration_from_xml(str(change["text"]))

    def _read_rig_file(self, row: int) -> RigSettings:
        text = self._recording.table("configuration", row, row + 1)["text"][0]
        return parse_rig(str(text), Path()).settings

    def _reel(self, camera: str) -> Reel:
        table, rate_hz = f"cameras/{camera}/frames", None
        if (count := self._row_counts.get(table, 0)) > 1:
            first, last = (self._recording.table(table, i, i + 1)[0] for i in (0, count - 1))
            if span_s := float(last["time_s"] - first["time_s"]):
                rate_hz = int(last["pulse"] - first["pulse"]) / span_s
        frames = self._row_counts.get(f"cameras/{camera}/ledger", 0)
        triggered = is_triggered(self._about["cameras"], camera)
        return Reel(frames=frames, frame_rate_hz=rate_hz, triggered=triggered)

    def _marks(self, camera: str, frame: int) -> Iterator[Mark]:
        names = [name for name, each in self._about["objects"].items() if each["camera"] == camera]
        for name in names[:MAX_MARKS]:
            rows = self._between(f"objects/{name}", "pulse", frame - TRAIL_FRAMES, frame + 1)
            if len(rows) and rows[-1]["pulse"] == frame and rows[-1]["found"]:
                trail = rows[rows["found"] != 0][["x_px", "y_px"]].tolist()
                heading_rad = float(rows[-1]["heading_rad"])
                x_px, y_px = trail[-1]
                yield Mark(name=name, x_px=x_px, y_px=y_px, heading_rad=heading_rad, trail=trail)

    def _add_3d(self, scene: PlayedScene, calibration: Calibration, camera: str) -> None:
        rows = self._between("tracks3d", "pulse", scene.pulse - TRAIL_FRAMES, scene.pulse + 1)
        if len(rows):
            now = rows[rows["pulse"] == scene.pulse][:MAX_MARKS]
            scene.reprojections = reprojected(calibration, camera, now)
            for obj_id in now["obj_id"].tolist():
                scene.animals[obj_id] = rows[rows["obj_id"] == obj_id][["x", "y", "z"]].tolist()

    def _settings_at(self, camera: str, frame: int) -> RigSettings:
        """The settings in force at the last frame that arrived up to this one."""
        table, index = f"cameras/{camera}/frames", 0
        if len(self._rig_files) > 1 and (row := self._find(table, "pulse", frame + 1)):
            host_ns = self._recording.table(table, row - 1, row)["arrival_host_ns"][0]
            index = max(0, bisect_left(self._rig_files, (int(host_ns), 0)) - 1)
        return self._rig_file(self._rig_files[index][1])

    def _outputs_on(
        self, outputs: dict[str, OutputSettings], ticks: int, end_ticks: int
    ) -> list[str]:
        names = {each.channel: name for name, each in outputs.items()}
        on = set()
        end = self._find("output_edges", "device_ticks", end_ticks)
        # Backward in time, until each output's level at `ticks` is known.
        while names and end > 0:
            edges = self._recording.table("output_edges", max(0, end - 65536), end)
            end -= len(edges)
            for channel, name in list(names.items()):
                own = edges[edges["channel"] == channel]
                earlier = int((own["device_ticks"] <= ticks).sum())
                if (own["level"][max(0, earlier - 1) :] != outputs[name].safe_level).any():
                    on.add(name)
                if earlier:
                    del names[channel]
        return sorted(on)

    def _between(self, table: str, column: str, first: int, end: int) -> Rows:
        if not self._row_counts.get(table):
            return self._recording.table("configuration", 0, 0)
        rows = self._find(table, column, first), self._find(table, column, end)
        return self._recording.table(table, *rows)

    def _find(self, table: str, column: str, value: int) -> int:
        """The first row in which a rising column reaches the value."""
        rows = range(self._row_counts.get(table, 0))
        return bisect_left(rows, value, key=lambda row: self._cell(table, column, row))

    def _read_cell(self, table: str, column: str, row: int) -> int:
        return int(self._recording.table(table, row, row + 1)[column][0])

    @contextmanager
    def _understanding(self) -> Iterator[None]:
        try:
            yield
        except (LookupError, ValueError, TypeError, AttributeError) as error:
            raise TodyError(
                f"Cannot play {self._recording.folder} ({error!r:.80}). Try `tody check` on it."
            ) from error


def _mark_of(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
