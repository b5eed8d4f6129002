"""The `when` of a rule, as tests that answer true, false or None for "cannot tell"."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import degrees, hypot, inf, isnan, nan
from typing import TYPE_CHECKING

from tody.control.settings import ConditionSettings
from tody.control.zones import Presence

if TYPE_CHECKING:
    from tody.tracking import ObjectState
    from tody.tracking.space.objects import ObjectState3D

    State = ObjectState | ObjectState3D

Test = Callable[[], bool | None]

# Device times are sums of rounded frame periods; a wait of exactly N frames must not take N + 1.
TIME_TOLERANCE_S = 1e-6


@dataclass
class Scene:
    """The latest that is known. Lost objects, and inputs not yet read, are absent."""

    objects: dict[str, State] = field(default_factory=dict)
    presences: dict[tuple[str, str], Presence] = field(default_factory=dict)
    inputs: dict[str, bool] = field(default_factory=dict)
    # What is being decided on right now: moments are true only then.
    camera: str | None = None
    changed_input: str | None = None


def all_true(answers: Iterable[bool | None]) -> bool | None:
    answers = list(answers)
    return False if False in answers else None if None in answers else True


class Condition:
    """One `when` table, about one object or none."""

    def __init__(
        self, settings: ConditionSettings, scene: Scene, subject: str = "", camera: str = ""
    ) -> None:
        self.camera = camera
        self._dwell_s = settings.dwell_s
        self._true_since_s: float | None = None
        self._latest_s = -inf
        self._was_true = False
        self._tests = [
            *(
                _zone_test(key, scene.presences[subject, zone], scene, camera)
                for key, zone in settings.zones.items()
            ),
            *(_input_test(key, name, scene) for key, name in settings.inputs.items()),
            *_motion_tests(settings, scene, subject),
        ]

    def evaluate(self, device_time_s: float) -> bool | None:
        """None means that it was true when last known, and has not been seen to end."""
        # Cameras and inputs report out of order, but a dwell may not start early or be undone.
        self._latest_s = max(self._latest_s, device_time_s)
        answer = self._answer(self._latest_s)
        if answer is None:
            return None if self._was_true else False
        self._was_true = answer
        return answer

    def _answer(self, device_time_s: float) -> bool | None:
        # Every test runs every time, to keep its hysteresis up to date.
        answer = all_true([test() for test in self._tests])
        if not answer:
            self._true_since_s = None
            return answer
        if not self._dwell_s:
            return True
        if self._true_since_s is None:
            self._true_since_s = device_time_s
        # Not yet is not false: a dwell that restarts after a lost frame earns no second reward.
        return device_time_s - self._true_since_s >= self._dwell_s - TIME_TOLERANCE_S or None


def _zone_test(key: str, presence: Presence, scene: Scene, camera: str) -> Test:
    tests: dict[str, Test] = {
        "inside": lambda: presence.inside,
        "outside": lambda: None if presence.inside is None else not presence.inside,
        "enters": lambda: presence.entered and scene.camera == camera,
        "leaves": lambda: presence.left and scene.camera == camera,
    }
    return tests[key]


def _input_test(key: str, name: str, scene: Scene) -> Test:
    wanted = key.endswith("_on")
    if "turns" in key:
        return lambda: scene.changed_input == name and scene.inputs[name] == wanted
    return lambda: scene.inputs[name] == wanted if name in scene.inputs else None


def _motion_tests(settings: ConditionSettings, scene: Scene, subject: str) -> Iterator[Test]:
    def speed() -> float:
        state = scene.objects.get(subject)
        return nan if state is None else state.speed

    def distance() -> float:
        one, other = scene.objects.get(subject), scene.objects.get(str(settings.distance_to))
        if one is None or other is None:
            return nan
        return hypot(
            one.x - other.x, one.y - other.y, getattr(one, "z", 0) - getattr(other, "z", 0)
        )

    for measure, limits, hysteresis in (
        (speed, (settings.speed_above, settings.speed_below), settings.speed_hysteresis),
        (
            distance,
            (settings.distance_above, settings.distance_below),
            settings.distance_hysteresis,
        ),
    ):
        if limits != (None, None):
            yield _Between(measure, limits, hysteresis)

    if settings.heading_deg:
        start_deg, end_deg = settings.heading_deg
        half_span_deg = (end_deg - start_deg) % 360 / 2

        def degrees_off_centre() -> float:
            state = scene.objects.get(subject)
            if state is None:
                return nan
            return abs((degrees(state.heading_rad) - start_deg - half_span_deg + 180) % 360 - 180)

        yield _Between(degrees_off_centre, (None, half_span_deg), settings.heading_hysteresis_deg)


class _Between:
    """True between two limits and, once true, until the value is `hysteresis` beyond them."""

    def __init__(
        self, measure: Callable[[], float], limits: Sequence[float | None], hysteresis: float
    ) -> None:
        self._measure = measure
        self._low = -inf if limits[0] is None else limits[0]
        self._high = inf if limits[1] is None else limits[1]
        self._hysteresis = hysteresis
        self._met = False

    def __call__(self) -> bool | None:
        value = self._measure()
        if isnan(value):
            return None
        margin = self._hysteresis if self._met else 0.0
        self._met = bool(self._low - margin < value < self._high + margin)
        return self._met
