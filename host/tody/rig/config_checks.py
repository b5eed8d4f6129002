"""Checks that the tables of a rig file, each valid by itself, fit together."""

from collections.abc import Mapping

from tody.control.references import check_references, resolve
from tody.errors import TodyError
from tody.rig.settings import RigCameraSettings, RigSettings
from tody.tracking.settings import ObjectSettings
from tody.vision.settings import MarkersSettings

Objects = Mapping[str, ObjectSettings]


def check_tables_fit(settings: RigSettings, object_cameras: Mapping[str, str]) -> None:
    _check_board_is_there(settings)
    units = {name: each.units_per_px for name, each in settings.objects.items()}
    check_references(settings, object_cameras, settings.cameras, units)
    _check_reflexes(settings)
    _check_nodes(settings)
    for name, camera in settings.cameras.items():
        objects = {n: each for n, each in settings.objects.items() if object_cameras[n] == name}
        _check_camera(name, settings, objects)
        _check_markers(name, camera, objects)


def _check_board_is_there(settings: RigSettings) -> None:
    if settings.board.kind == "none":
        for table in ("trigger", "analog", "sync", "outputs", "inputs", "dacs", "reflexes"):
            if getattr(settings, table):
                raise TodyError(f"[{table}] needs a board. Remove it, or change board.kind.")
    if settings.sync and not settings.trigger:
        raise TodyError("[sync] sends the numbers of trigger pulses. Add [trigger].")
    if not (settings.cameras or settings.trigger or settings.analog or settings.inputs):
        raise TodyError("there is nothing to record. `tody init` writes a rig file to start from.")
    if len({name.lower() for name in settings.cameras}) < len(settings.cameras):
        raise TodyError("two camera names differ only in letter case. Rename one.")


def _check_reflexes(settings: RigSettings) -> None:
    inputs_used = set()
    for name, reflex in settings.reflexes.items():
        where = f"reflexes.{name}"
        resolve(reflex.input, settings.inputs, "input", f"{where}.input")
        output = resolve(reflex.pulse, settings.outputs, "output", f"{where}.pulse")
        if reflex.input in inputs_used:
            raise TodyError(f"{where}: the input {reflex.input} has a reflex already. Keep one.")
        inputs_used.add(reflex.input)
        max_on_s = settings.outputs[output].max_on_s
        if max_on_s and reflex.width_s > max_on_s:
            raise TodyError(f"{where}.width_s exceeds outputs.{output}.max_on_s. Change either.")
        by_rules = any(a.output == output for rule in settings.rules.values() for a in rule.then)
        if by_rules or any(output in plugin.outputs for plugin in settings.plugins.values()):
            raise TodyError(
                f"{where}: a rule or plugin drives {output} too, and could cancel the reflex. "
                "Give the reflex an output of its own."
            )


def _check_nodes(settings: RigSettings) -> None:
    for name, plugin in settings.plugins.items():
        camera = resolve(plugin.camera, settings.cameras, "camera", f"plugins.{name}.camera")
        if node := settings.cameras[camera].node:
            raise TodyError(
                f"plugins.{name} needs the images of camera {camera}, which stay on node {node}. "
                "Plug that camera into the computer with the board."
            )


def _check_camera(name: str, settings: RigSettings, objects: Objects) -> None:
    camera, where = settings.cameras[name], f"cameras.{name}"
    if camera.triggered and not settings.trigger:
        remedy = "" if settings.board.kind == "none" else "Add [trigger] with a rate_hz, or s"
        raise TodyError(
            f'{where} waits for pulses, and there are none. {remedy or "S"}et trigger = "free".'
        )
    if (
        camera.triggered
        and settings.trigger
        and (camera.exposure_s or 0) * settings.trigger.rate_hz > 1
    ):
        raise TodyError(
            f"{where}.exposure_s is longer than the time between pulses, "
            f"{1 / settings.trigger.rate_hz:g} s. It is in seconds: 2 ms is 0.002."
        )
    if camera.detect is False and (objects or camera.crop_px):
        raise TodyError(f"{where}.detect is false, but objects or crops need it. Remove the key.")
    started = any(a.start_recording for rule in settings.rules.values() for a in rule.then)
    # A plugin may start it too.
    if camera.movie.start == "on_rule" and not (started or settings.plugins):
        raise TodyError(
            f"{where}.movie would never start. Add a rule with then = {{ start_recording = true }}."
        )
    if camera.movie.pre_trigger_s and camera.movie.start != "on_rule":
        raise TodyError(f'{where}.movie.pre_trigger_s needs start = "on_rule".')


def _check_markers(name: str, camera: RigCameraSettings, objects: Objects) -> None:
    markers = camera.detector.markers if isinstance(camera.detector, MarkersSettings) else {}
    for object_name, each in objects.items():
        where = f"objects.{object_name}.markers"
        if bool(each.markers) != bool(markers):
            remedy = "Name its markers." if markers else "Add the markers there, or remove the key."
            raise TodyError(f"{where} does not suit cameras.{name}.detector. {remedy}")
        for marker in each.markers:
            resolve(marker, markers, "marker", where)
