"""A running rig, as its operator sees it. Any thread may call any method."""

import itertools
import json
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

from tody.control.plugins import Drawing
from tody.errors import TodyError
from tody.formats.pixels import Image
from tody.recording.folder import check_unused, new_folder
from tody.recording.seal import Progress
from tody.rig import editing
from tody.rig.board import check_rule_times
from tody.rig.config import RigConfig
from tody.rig.herald import Herald
from tody.rig.manual import ManualOutputs
from tody.rig.plan import Plan, planned_pulses
from tody.rig.rig import Parts
from tody.rig.run import Listeners
from tody.rig.sequence import Caller, Running, RunSequence
from tody.rig.sighting import BackgroundAction, CameraSource, DetectorImage
from tody.rig.space.live import Space
from tody.rig.space.setup import SpaceSetup
from tody.rig.status import LoggedWarning, Status
from tody.rig.timebase import Timebase
from tody.tracking import ObjectState
from tody.vision import Detection

MAX_NOTE_BYTES = 1000
_WARNINGS_KEPT = 50


class LiveView(NamedTuple):
    image: Image
    pixel_format: str
    pulse: int
    time_s: float
    detections: Sequence[Detection]
    objects: dict[str, ObjectState]
    drawings: dict[str, Drawing]


class Daemon:
    """Opening it opens the rig and arms nothing. `serve` runs it."""

    def __init__(
        self,
        config: RigConfig,
        rig_path: Path | None = None,
        parts: Parts | None = None,
        on_warning: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.rig_path = rig_path
        self._saved_text = config.text
        self._warnings: deque[LoggedWarning] = deque(maxlen=_WARNINGS_KEPT)
        self._warning_numbers = itertools.count()
        self._changing = threading.Lock()
        self._reading = threading.Lock()
        listeners = Listeners(self._warn)
        self.board_listeners = listeners.board
        self.object_listeners = listeners.objects
        self.pose_listeners = listeners.poses
        self._herald = Herald(on_warning)
        try:
            self._runs = RunSequence(config, parts or Parts(), listeners)
        except BaseException:
            self._herald.close()
            raise

    @property
    def config(self) -> RigConfig:
        return self._runs.rig.config

    @property
    def space_setup(self) -> SpaceSetup | None:
        """The calibration of a rig that tracks in 3D."""
        return self._runs.rig.space

    @property
    def newest_run(self) -> tuple[int, Timebase] | None:
        """The number and the times of the run that listeners are hearing from."""
        return self._runs.newest

    @property
    def space(self) -> Space | None:
        running = self._runs.running
        return running.run.space if running else None

    def serve(
        self,
        stop: threading.Event,
        folder: Path | None = None,
        *,
        duration_s: float | None = None,
        pulses: int | None = None,
        progress: Progress | None = None,
        on_begun: Callable[[Path | None], None] = lambda folder: None,
        on_sealed: Callable[[Path], None] = lambda folder: None,
    ) -> str | None:
        """Arm and record in `folder` or, with none, preview disarmed. Returns what went wrong.

        It returns when `stop` is set, when the rig fails, or when this first run ends by itself.
        A lost board is waited for.
        """
        if folder or duration_s or pulses:
            pulses = planned_pulses(self.config, duration_s, pulses)
        self._runs.interlock.may_arm = folder is not None
        first = Plan(folder, pulses, duration_s, last=True)
        return self._runs.serve(first, Caller(stop, progress, on_begun, on_sealed))

    def close(self) -> None:
        self._runs.close()
        self._herald.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # Looking

    def status(self) -> Status:
        with self._reading:
            running, outage = self._runs.running, self._runs.outage
            return Status.model_validate(
                {
                    "state": self._runs.state,
                    "run": self._runs.runs,
                    "unsaved": self.config.text != self._saved_text,
                    "warnings": list(self._warnings.copy()),
                    "waiting": outage and outage.reason,
                    "resumes_recording": bool(outage and outage.recording),
                    **(running.monitor.read() if running else {}),
                }
            )

    def view(self, camera: str) -> LiveView | None:
        source, running = self._camera(camera), self._runs.running
        if not (running and (latest := running.run.followers[camera].latest)):
            return None
        sighting, objects = latest
        if not (frame := sighting.frame or (source.latest_frame() or (0, None))[1]):
            return None
        drawings = {each.name: each.drawing for each in running.run.followers[camera].plugins}
        time_s = running.run.timebase.time_s(sighting.device_ticks)
        picture = frame.image, frame.pixel_format
        return LiveView(*picture, sighting.pulse, time_s, sighting.detections, objects, drawings)

    def detector_image(self, camera: str, kind: DetectorImage) -> Image | None:
        return self._camera(camera).detector_image(kind)

    def plugin_parameters(self) -> dict[str, dict[str, Any]]:
        running = self._runs.running
        return {
            each.name: {
                "schema": each.parameters.model_json_schema(),
                "values": each.parameters.model_dump(mode="json"),
            }
            for each in (running.run.plugins.runners[:] if running else ())
        }

    # Recording

    def start_recording(
        self, name: str | None = None, duration_s: float | None = None, *, arm: bool = False
    ) -> Path:
        """The outputs are armed if `arm` says so, or if they were in the preview."""
        if name is not None and not re.fullmatch(r"\w[\w .-]{0,63}", name):
            raise TodyError("Name it with up to 64 letters, digits, spaces, dots, _ and -.")
        arm_asked_host_ns = time.monotonic_ns() if arm else None
        with self._changing:
            self._runs.await_start()
            if self._runs.state == "recording":
                raise TodyError("A recording is running already. Stop it first.")
            parent = self.config.settings.recording.folder
            folder = parent / name if name else new_folder(parent)
            if folder.is_symlink():
                raise TodyError(f"{folder} is a link. Choose another name.")
            check_unused(folder)
            pulses = planned_pulses(self.config, duration_s, None)
            plan = Plan(folder, pulses, duration_s, arm_asked_host_ns=arm_asked_host_ns)
            self._runs.switch_to(plan)
        return folder

    def stop_recording(self) -> None:
        """Returns once the recording is sealed. The preview that follows is disarmed."""
        with self._changing:
            self._runs.await_start()
            if not self._runs.drop_waiting_recording():
                self._recording()
                self._runs.switch_to(Plan())
            self._runs.await_sealing()

    def add_note(self, text: str) -> None:
        if not text.strip() or "\0" in text or len(text.encode(errors="replace")) > MAX_NOTE_BYTES:
            raise TodyError(f"A note is text of up to {MAX_NOTE_BYTES} bytes. Split a longer one.")
        self._recording().run.recorder.log("note", text)

    def warn(self, message: str) -> None:
        """Tell the operator, and the recording if there is one."""
        running = self._runs.running
        (running.run.warn if running else self._warn)(message)

    # Outputs

    def make_safe(self) -> None:
        """Returns once the board has confirmed it. Nothing re-arms until `arm` is called."""
        self._runs.interlock.make_safe()
        if (board := self._runs.rig.board) and board.lost:
            raise TodyError(
                f"The board cannot confirm it: {board.lost}. It goes safe by itself; if in doubt, "
                "cut the power to what it drives."
            )

    def arm(self) -> None:
        self._manual().arm()

    def set_output(self, name: str, on: bool) -> None:
        self._manual().set_output(name, on)

    def pulse(self, name: str, width_s: float) -> None:
        self._manual().pulse(name, width_s)

    def set_dac(self, name: str, value: int) -> None:
        self._manual().set_dac(name, value)

    # Changing

    def change(self, edits: editing.Edits) -> None:
        """Apply all the edits or none, and record them."""
        with self._changing:
            running = self._running()
            changed = editing.edited(self.config, edits)
            if not editing.needs_restart(self.config, changed):
                self._apply_live(running, changed)
                what = json.dumps({".".join(path): value for path, value in edits.items()})
                running.run.recorder.configuration("change", what)
                running.run.recorder.configuration("rig file", changed.text)
            elif running.run.folder:
                raise TodyError("That cannot change during a recording. Stop the recording first.")
            else:
                self._check_plugin_parameters(running, changed)
                self._runs.switch_to(Plan(config=changed))

    def background(self, camera: str, action: BackgroundAction) -> None:
        recorder = self._running().run.recorder
        self._camera(camera).background(action)
        recorder.configuration("background", json.dumps({"camera": camera, "action": action}))

    def save(self) -> None:
        if self.rig_path is None:
            raise TodyError("The demo has no rig file. Write one with `tody init`, and run that.")
        with self._changing:
            editing.save(self.rig_path, self._saved_text, self.config.text)
            self._saved_text = self.config.text

    def _apply_live(self, running: Running, changed: RigConfig) -> None:
        rig, run, _ = running
        old, new = rig.config.settings, changed.settings
        if rig.board:
            check_rule_times(new, rig.board.device.info)
        parameters = self._check_plugin_parameters(running, changed)
        with ExitStack() as undo:
            for name, camera in rig.cameras.items():
                if new.cameras[name] != old.cameras[name]:
                    camera.adjust(new.cameras[name])
                    undo.callback(partial(camera.adjust, old.cameras[name]))
            run.loop.reconfigure(new, changed.object_cameras)
            undo.pop_all()
        for runner in run.plugins.runners:
            runner.reconfigure(new, parameters[runner.name])
        rig.config = changed

    def _check_plugin_parameters(self, running: Running, changed: RigConfig) -> dict[str, Any]:
        checked = {}
        for runner in running.run.plugins.runners:
            values = changed.settings.plugins[runner.name].parameters
            checked[runner.name] = runner.check_parameters(values)
            editing.check_no_new_files(runner.parameters, checked[runner.name])
        return checked

    def _running(self) -> Running:
        running, outage = self._runs.running, self._runs.outage
        if outage:
            raise TodyError(outage.reason)
        if running is None or running.run.ending:
            raise TodyError("The rig is between two runs. Try again in a moment.")
        return running

    def _recording(self) -> Running:
        if not (running := self._running()).run.folder:
            raise TodyError("No recording is running. Start one first.")
        return running

    def _manual(self) -> ManualOutputs:
        return ManualOutputs(self._running().run, self.config.settings)

    def _camera(self, name: str) -> CameraSource:
        if name not in (cameras := self._runs.rig.cameras):
            raise TodyError(f"There is no such camera. The rig has: {', '.join(cameras)}.")
        return cameras[name]

    def _warn(self, message: str) -> None:
        number = next(self._warning_numbers)
        self._warnings.append(LoggedWarning(number=number, unix_s=time.time(), message=message))
        self._herald.tell(message)
