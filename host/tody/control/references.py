"""Checks that the closed loop's tables agree with each other and with the rest of the rig."""

from collections.abc import Collection, Mapping

from tody.control.settings import (
    ActionSettings,
    ClosedLoopSettings,
    ConditionSettings,
    DacSettings,
)
from tody.errors import TodyError
from tody.settings import SPACE, nearest


def resolve(name: str | None, known: Collection[str], kind: str, where: str) -> str:
    """Return the name if it is known, or the only one there is if it was left out."""
    if name is not None and name in known:
        return name
    if not known:
        raise TodyError(f"{where}: the rig has no {kind}s. Add [{kind}s.{name or 'NAME'}].")
    if name is None:
        if len(known) == 1:
            return next(iter(known))
        raise TodyError(f"{where}: the rig has several {kind}s. Name one of {', '.join(known)}.")
    lowered = {each.lower(): each for each in known}
    guess = lowered[nearest(name, lowered)]
    raise TodyError(f"{where}: there is no {kind} '{name}'. Did you mean '{guess}'?")


def subjects(condition: ConditionSettings, objects: Collection[str], where: str) -> list[str]:
    """The objects that a condition is about."""
    if not condition.is_about_an_object:
        return []
    names = condition.object or (None,)
    return [resolve(name, objects, "object", f"{where}.object") for name in names]


def check_references(
    settings: ClosedLoopSettings,
    object_cameras: Mapping[str, str],
    cameras: Collection[str],
    object_units: Mapping[str, float] | None = None,
) -> None:
    """Raise TodyError for the first name that leads nowhere, or setting that cannot work.

    `object_units` holds each 2D object's units per pixel. The camera of a 3D object is SPACE.
    """
    zone_cameras = {
        name: SPACE
        if zone.is_3d
        else resolve(zone.camera, cameras, "camera", f"zones.{name}.camera")
        for name, zone in settings.zones.items()
    }
    for name, camera in zone_cameras.items():
        if camera == SPACE and SPACE not in object_cameras.values():
            raise TodyError(
                f"zones.{name} is a 3D zone, and the rig has no 3D objects. "
                'Name some in [tracking3d], as in objects = ["fly"].'
            )
    for name, rule in settings.rules.items():
        where = f"rules.{name}.when"
        moment_sources = set()
        for condition in rule.when:
            moment_sources |= _check_condition(
                condition, settings, object_cameras, zone_cameras, where
            )
            if object_units and condition.distance_to:
                pair = (*subjects(condition, object_cameras, where), condition.distance_to)
                if len({object_units.get(each) for each in pair}) > 1:
                    raise TodyError(
                        f"{where}.distance_to: give {' and '.join(pair)} the same units_per_px."
                    )
        if len(moment_sources) > 1:
            raise TodyError(
                f"{where}: moments of {' and '.join(sorted(moment_sources))} never coincide. "
                "Keep one, and use inside, outside, input_on or input_off for the rest."
            )
    for name, dac in settings.dacs.items():
        if dac.signal:
            subject = resolve(dac.object, object_cameras, "object", f"dacs.{name}.object")
            _check_signal(dac, subject, object_cameras[subject] == SPACE, f"dacs.{name}")
    _check_channels(settings)
    _check_plugins(settings, cameras, _check_actions(settings))


def _check_signal(dac: DacSettings, subject: str, is_3d: bool, where: str) -> None:
    if dac.signal == ("orientation" if is_3d else "z"):
        raise TodyError(
            f"{where}.signal: '{subject}' is a {'3D' if is_3d else '2D'} object, and has no "
            f"{dac.signal}. Choose another signal."
        )
    if is_3d and dac.signal in ("x", "y") and dac.range is None:
        raise TodyError(f"{where}: a 3D position needs a range in metres, such as [-0.2, 0.2].")


def _seen_by(camera: str) -> str:
    return "in 3D" if camera == SPACE else f"by camera '{camera}'"


def _check_condition(
    condition: ConditionSettings,
    settings: ClosedLoopSettings,
    object_cameras: Mapping[str, str],
    zone_cameras: Mapping[str, str],
    where: str,
) -> set[str]:
    """Return the cameras and inputs whose moments the condition waits for."""
    for key, name in condition.inputs.items():
        resolve(name, settings.inputs, "input", f"{where}.{key}")
    for subject in subjects(condition, object_cameras, where):
        camera = object_cameras[subject]
        for key, zone in condition.zones.items():
            if zone_cameras[resolve(zone, zone_cameras, "zone", f"{where}.{key}")] != camera:
                home = zone_cameras[zone]
                raise TodyError(
                    f"{where}.{key}: '{subject}' is seen {_seen_by(camera)}, but zone '{zone}' "
                    f"lies in {'3D' if home == SPACE else f'camera {home!r}'}. "
                    f"Use a {'3D zone' if camera == SPACE else 'zone of the same camera'}."
                )
        if other := condition.distance_to:
            resolve(other, object_cameras, "object", f"{where}.distance_to")
            if other == subject or object_cameras[other] != camera:
                raise TodyError(
                    f"{where}.distance_to: name another object than '{subject}' that is also "
                    f"seen {_seen_by(camera)}."
                )
    return {
        f"camera '{zone_cameras[name]}'" if key in condition.zones else f"input '{name}'"
        for key, name in condition.moments.items()
    }


def _check_actions(settings: ClosedLoopSettings) -> dict[str, str]:
    """Return, for each output that rules drive, one of those rules."""
    drivers: dict[str, str] = {}
    holds: dict[str, tuple[str, ActionSettings]] = {}
    for name, rule in settings.rules.items():
        where = f"rules.{name}.then"
        for action in rule.then:
            if action.output is None:
                continue
            output = resolve(action.output, settings.outputs, "output", where)
            drivers[output] = f"rules.{name}"
            max_on_s = settings.outputs[output].max_on_s
            if action.width_s and max_on_s and action.width_s > max_on_s:
                raise TodyError(
                    f"{where}.width_s: the board would cut this pulse short at "
                    f"outputs.{output}.max_on_s, {max_on_s:g} s. Change one of them."
                )
            if action.hold:
                first_name, first = holds.setdefault(output, (name, action))
                if first != action:
                    raise TodyError(
                        f"{where}: rules.{first_name} also holds '{output}'. "
                        "Give both the same delay_s, width_s and rate_hz."
                    )
    return drivers


def _check_channels(settings: ClosedLoopSettings) -> None:
    for table in ("outputs", "inputs", "dacs"):
        owners: dict[int, str] = {}
        for name, entry in getattr(settings, table).items():
            if (owner := owners.setdefault(entry.channel, name)) != name:
                raise TodyError(
                    f"{table}.{name}.channel: {table}.{owner} has channel {entry.channel} too. "
                    "Give each its own."
                )


def _check_plugins(
    settings: ClosedLoopSettings, cameras: Collection[str], output_drivers: dict[str, str]
) -> None:
    dac_drivers = {name: f"dacs.{name}.signal" for name, dac in settings.dacs.items() if dac.signal}
    for name, plugin in settings.plugins.items():
        where = f"plugins.{name}"
        resolve(plugin.camera, cameras, "camera", f"{where}.camera")
        for kind, granted, known, drivers in (
            ("output", plugin.outputs, settings.outputs.keys(), output_drivers),
            ("dac", plugin.dacs, settings.dacs.keys(), dac_drivers),
        ):
            for target in granted:
                resolve(target, known, kind, f"{where}.{kind}s")
                if (driver := drivers.setdefault(target, where)) != where:
                    raise TodyError(
                        f"{where}.{kind}s: '{target}' is already driven by {driver}. "
                        f"Give the plugin its own {kind}."
                    )
