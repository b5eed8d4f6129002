"""From object states and input edges to commands. No I/O, no threads and no clock of its own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING, NamedTuple

from tody.control.commands import Decisions, SetDacs, ZoneEvent
from tody.control.conditions import Condition, Scene
from tody.control.dacs import DacSignal
from tody.control.outputs import Moment, Output
from tody.control.references import check_references, resolve, subjects
from tody.control.rules import Rule
from tody.control.settings import ClosedLoopSettings, RuleSettings, ZoneSettings
from tody.control.zones import Presence, Zone, Zone3D
from tody.errors import TodyError
from tody.settings import SPACE

if TYPE_CHECKING:
    from tody.control.conditions import State

TOO_OLD = "too old"
UNCERTAIN = "uncertain frame"
SILENT = "no frames"


class CameraView(NamedTuple):
    """What the closed loop needs to know of a camera."""

    width_px: int
    height_px: int
    frame_period_s: float


@dataclass
class _Camera:
    """Everything that hangs on one camera's frames."""

    name: str
    objects: list[str] = field(default_factory=list)
    # After this long, the next frame would be too old even if it came now.
    silence_s: float = 0.0
    silent_at_s: float = inf
    presences: list[tuple[str, str, Presence]] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    dacs: list[DacSignal] = field(default_factory=list)
    dac_values: dict[int, int] = field(default_factory=dict)


class Controller:
    """Decides. Call it from one thread at a time, and send its commands in order."""

    def __init__(
        self,
        settings: ClosedLoopSettings,
        object_cameras: Mapping[str, str],
        cameras: Mapping[str, CameraView],
        *,
        dac_max: int = 4095,
    ) -> None:
        self._views, self._dac_max = dict(cameras), dac_max
        self._settings = ClosedLoopSettings()
        self._object_cameras: dict[str, str] = {}
        self._scene = Scene()
        self._cameras = {name: _Camera(name) for name in (*cameras, SPACE)}
        self._faults: dict[str, str] = {}
        self._outputs: dict[str, Output] = {}
        self._rules: dict[str, Rule] = {}
        self._configure(settings, object_cameras, running=False)

    def reconfigure(
        self, settings: ClosedLoopSettings, object_cameras: Mapping[str, str]
    ) -> Decisions:
        """Change the settings between two frames. A TodyError changes nothing.

        What is unchanged goes on as it was. A changed rule releases what it held and starts afresh.
        """
        return self._configure(settings, object_cameras, running=True)

    def on_frame(
        self,
        camera: str,
        states: Mapping[str, State],
        device_time_s: float,
        age_s: float,
        certain: bool,
    ) -> Decisions:
        """Decide on a frame that was exposed at `device_time_s`, `age_s` ago.

        For the 3D objects of a pulse, the camera is SPACE.
        """
        decisions = Decisions([], [], [])
        source = self._cameras[camera]
        fault = UNCERTAIN if not certain else "" if age_s <= self._max_age_s else TOO_OLD
        moment = Moment(device_time_s, age_s)
        if device_time_s > source.silent_at_s:
            self._see(source, {}, moment, SILENT, decisions)
        # Late frames have released everything already; while they keep coming, zones follow them.
        source.silent_at_s = device_time_s + source.silence_s + (age_s if fault else 0.0)
        self._notice_silence(device_time_s + age_s, age_s, decisions)
        self._see(source, states, moment, fault, decisions)
        if not fault:
            self._decide(self._input_rules, moment, "", decisions)
        return decisions

    def on_input(
        self,
        name: str,
        level: bool,
        device_time_s: float,
        age_s: float = 0.0,
        *,
        initial: bool = False,
    ) -> Decisions:
        """Decide on an edge of a digital input or, if `initial`, on the level it was found at."""
        decisions = Decisions([], [], [])
        self._notice_silence(device_time_s + age_s, age_s, decisions)
        self._scene.inputs[name] = level == self._settings.inputs[name].active_level
        self._scene.changed_input = None if initial else name
        rules = [rule for rule in self._rules.values() if name in rule.inputs]
        late = "" if age_s <= self._max_age_s else TOO_OLD
        self._decide(rules, Moment(device_time_s, age_s), late, decisions)
        self._scene.changed_input = None
        return decisions

    def on_idle(self, device_time_s: float) -> Decisions:
        """Let time pass: release what silent cameras hold. It may be called at any time."""
        decisions = Decisions([], [], [])
        self._notice_silence(device_time_s, 0.0, decisions)
        self._decide(self._input_rules, Moment(device_time_s, 0.0), "", decisions)
        return decisions

    def release_all(self, cause: str) -> Decisions:
        """Make safe all that rules and signals drive. The next frame takes hold afresh."""
        decisions = Decisions([], [], [])
        for name, output in self._outputs.items():
            if name in self._driven:
                decisions.commands.append(output.make_safe(cause))
        for rule in self._rules.values():
            for action in rule.actions:
                action.forget_outputs()
        for camera in self._cameras.values():
            _set_dacs(camera, {}, cause, decisions)
        return decisions

    def _see(
        self,
        camera: _Camera,
        states: Mapping[str, State],
        moment: Moment,
        fault: str,
        decisions: Decisions,
    ) -> None:
        scene = self._scene
        if fault:
            self._faults[camera.name] = fault
        else:
            self._faults.pop(camera.name, None)
        for name in camera.objects:
            state = states.get(name)
            if state is not None and state.found:
                scene.objects[name] = state
            else:
                scene.objects.pop(name, None)
        for name, zone, presence in camera.presences:
            state = scene.objects.get(name)
            presence.update(None if state is None else presence.zone.locate(state))
            if presence.entered:
                decisions.zone_events.append(ZoneEvent(zone, name, True))
            if presence.left:
                decisions.zone_events.append(ZoneEvent(zone, name, False))
        scene.camera = camera.name
        self._decide(camera.rules, moment, fault, decisions)
        scene.camera = None
        if fault:
            _set_dacs(camera, {}, f"signals: {fault}", decisions)
        else:
            _set_dacs(camera, scene.objects, "signals", decisions)

    def _decide(
        self, rules: Iterable[Rule], moment: Moment, late: str, decisions: Decisions
    ) -> None:
        for rule in rules:
            rule.decide(moment, late, self._faults, decisions)

    def _notice_silence(self, now_s: float, age_s: float, decisions: Decisions) -> None:
        for camera in self._cameras.values():
            if now_s > camera.silent_at_s:
                camera.silent_at_s = inf
                self._see(camera, {}, Moment(now_s - age_s, age_s), SILENT, decisions)

    def _configure(
        self, settings: ClosedLoopSettings, object_cameras: Mapping[str, str], *, running: bool
    ) -> Decisions:
        # All that can fail comes first.
        check_references(settings, object_cameras, self._views)
        zones = {name: _zone(name, zone, self._views) for name, zone in settings.zones.items()}
        signals = _signals(settings, object_cameras, self._views, self._dac_max)

        decisions = Decisions([], [], [])
        self._drop_changed(settings, object_cameras, decisions)
        self._max_age_s = settings.control.max_frame_age_s
        periods_s = {name: view.frame_period_s for name, view in self._views.items()}
        for name, camera in self._cameras.items():
            camera.objects = [each for each, home in object_cameras.items() if home == name]
            period_s = periods_s.get(name, max(periods_s.values(), default=0.0))
            camera.silence_s = self._max_age_s + period_s
            camera.presences, camera.rules = [], []
            if camera.silent_at_s == inf and (camera.objects or name != SPACE):
                self._faults[name] = SILENT
        for name, (camera_name, zone) in zones.items():
            moved = running and self._settings.zones.get(name) != settings.zones[name]
            self._add_zone(name, zone, self._cameras[camera_name], moved)
        self._set_signals(signals, object_cameras, decisions)
        for name, output in settings.outputs.items():
            self._outputs.setdefault(name, Output(name, output))
        self._rules = {
            name: self._rules.get(name) or self._make_rule(name, rule, object_cameras)
            for name, rule in settings.rules.items()
        }
        for rule in self._rules.values():
            for name in rule.cameras:
                self._cameras[name].rules.append(rule)
        self._input_rules = [rule for rule in self._rules.values() if not rule.cameras]
        self._driven = {a.output for rule in settings.rules.values() for a in rule.then}
        self._settings, self._object_cameras = settings, dict(object_cameras)
        return decisions

    def _drop_changed(
        self, new: ClosedLoopSettings, object_cameras: Mapping[str, str], decisions: Decisions
    ) -> None:
        old, scene = self._settings, self._scene
        outputs = {name for name, each in old.outputs.items() if new.outputs.get(name) != each}
        objects = {name for name, _ in self._object_cameras.items() - object_cameras.items()}
        for name, rule in old.rules.items():
            about = {s for when in rule.when for s in subjects(when, self._object_cameras, name)}
            drives = {action.output for action in rule.then}
            if new.rules.get(name) != rule or about & objects or drives & outputs:
                for action in self._rules.pop(name).actions:
                    action.abandon(decisions)
        for name in sorted(outputs):
            output = self._outputs.pop(name)
            if name in self._driven:
                decisions.commands.append(output.make_safe(f"output {name}: changed"))
        for name in objects:
            scene.objects.pop(name, None)
        for name, zone in list(scene.presences):
            if name in objects or zone not in new.zones:
                del scene.presences[name, zone]
        for name, was in old.inputs.items():
            now = new.inputs.get(name)
            if now is None or now.channel != was.channel:
                scene.inputs.pop(name, None)
            elif name in scene.inputs:
                scene.inputs[name] ^= now.active_level != was.active_level

    def _add_zone(self, zone_name: str, zone: Zone | Zone3D, camera: _Camera, moved: bool) -> None:
        for name in camera.objects:
            presence = self._scene.presences.setdefault((name, zone_name), Presence(zone))
            if moved:
                state = self._scene.objects.get(name)
                presence.move(zone, state and zone.locate(state))
            camera.presences.append((name, zone_name, presence))

    def _set_signals(
        self, signals: list[DacSignal], object_cameras: Mapping[str, str], decisions: Decisions
    ) -> None:
        """A DAC that still follows a signal keeps its value until the next frame."""
        values: dict[int, int] = {}
        released: dict[int, int] = {}
        for camera in self._cameras.values():
            values |= camera.dac_values
            released |= {dac.channel: dac.safe_value for dac in camera.dacs}
        for dac in signals:
            released.pop(dac.channel, None)
        for name, camera in self._cameras.items():
            camera.dacs = [dac for dac in signals if object_cameras[dac.subject] == name]
            camera.dac_values = {
                d.channel: values.get(d.channel, d.safe_value) for d in camera.dacs
            }
        if released:
            decisions.commands.append(SetDacs(released, "signals: changed"))

    def _make_rule(
        self, name: str, settings: RuleSettings, object_cameras: Mapping[str, str]
    ) -> Rule:
        conditions = [
            [
                Condition(table, self._scene, subject, object_cameras[subject])
                for subject in subjects(table, object_cameras, name)
            ]
            or [Condition(table, self._scene)]
            for table in settings.when
        ]
        return Rule(name, settings, conditions, self._outputs)


def _signals(
    settings: ClosedLoopSettings,
    object_cameras: Mapping[str, str],
    views: Mapping[str, CameraView],
    dac_max: int,
) -> list[DacSignal]:
    signals = []
    for name, dac in settings.dacs.items():
        if dac.safe_value > dac_max:
            raise TodyError(f"dacs.{name}.safe_value: use at most {dac_max}, the DAC's top.")
        if dac.signal:
            subject = resolve(dac.object, object_cameras, "object", name)
            width_px, height_px, _ = views.get(object_cameras[subject], (0, 0, 0.0))
            signals.append(DacSignal(dac, subject, width_px, height_px, dac_max))
    return signals


def _zone(
    name: str, settings: ZoneSettings, views: Mapping[str, CameraView]
) -> tuple[str, Zone | Zone3D]:
    """The zone's camera, and the zone."""
    if settings.is_3d:
        return SPACE, Zone3D(settings)
    camera = resolve(settings.camera, views, "camera", name)
    return camera, _visible_zone(name, settings, views[camera])


def _visible_zone(name: str, settings: ZoneSettings, view: CameraView) -> Zone:
    """Refuse a zone that no animal could enter, which is what mistaken units make."""
    zone = Zone(settings, view.width_px, view.height_px)
    left, top, right, bottom = zone.bounds
    if left > view.width_px or top > view.height_px or min(right, bottom) < 0:
        raise TodyError(
            f"zones.{name} lies outside the image of {view.width_px} by {view.height_px} pixels. "
            "Check its numbers and its units."
        )
    if max(right, bottom) < 2:
        raise TodyError(f'zones.{name} is one pixel in a corner. Did you mean units = "fraction"?')
    return zone


def _set_dacs(
    camera: _Camera, objects: Mapping[str, State], cause: str, decisions: Decisions
) -> None:
    values = {dac.channel: dac.value(objects.get(dac.subject)) for dac in camera.dacs}
    if values != camera.dac_values:
        camera.dac_values = values
        decisions.commands.append(SetDacs(values, cause))
