"""The [rules.NAME] table of the rig file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tody.control.settings.values import NotNegative, OneOrMore, Positive, given_keys
from tody.settings import Name, Settings


class ConditionSettings(Settings):
    """The `when` of a rule. Everything that it names must be true at once."""

    object: Annotated[tuple[Name, ...], OneOrMore] = ()
    """Who it is about; a list means any of them. Needed when the rig has several objects."""
    inside: Name | None = None
    """True while the object is in this zone."""
    outside: Name | None = None
    """True while the object is seen outside this zone."""
    enters: Name | None = None
    """True for the frame in which the object is first seen in this zone, or crosses its line."""
    leaves: Name | None = None
    """True for the frame in which the object is first seen outside this zone again."""
    speed_above: NotNegative | None = None
    """True while the object is faster than this, in its units per second."""
    speed_below: Positive | None = None
    """True while the object is slower than this, in its units per second."""
    speed_hysteresis: NotNegative = 0.0
    """How far back past its limit the speed must go to end the condition."""
    heading_deg: tuple[float, float] | None = None
    """True while the heading is in `[from, to]`, clockwise in the image: 0 is right, 90 down.
    In 3D, 0 is +x and 90 is +y."""
    heading_hysteresis_deg: NotNegative = 0.0
    """How far outside its range the heading must turn to end the condition."""
    distance_to: Name | None = None
    """The other object of `distance_above` and `distance_below`."""
    distance_above: NotNegative | None = None
    """True while the two objects are further apart than this, in their units."""
    distance_below: Positive | None = None
    """True while the two objects are closer than this, in their units."""
    distance_hysteresis: NotNegative = 0.0
    """How far back past its limit the distance must go to end the condition."""
    input_on: Name | None = None
    """True while this digital input is on."""
    input_off: Name | None = None
    """True while this digital input is off."""
    input_turns_on: Name | None = None
    """True at the moment when this digital input turns on."""
    input_turns_off: Name | None = None
    """True at the moment when this digital input turns off."""
    dwell_s: NotNegative = 0.0
    """How long the rest of this table must have been true without a break."""

    @property
    def zones(self) -> dict[str, str]:
        """The zone that each key names."""
        return self._values("inside", "outside", "enters", "leaves")

    @property
    def inputs(self) -> dict[str, str]:
        """The input that each key names."""
        return self._values("input_on", "input_off", "input_turns_on", "input_turns_off")

    @property
    def moments(self) -> dict[str, str]:
        """The keys that are true for one moment only, with the zone or input that they name."""
        return self._values("enters", "leaves", "input_turns_on", "input_turns_off")

    @property
    def is_about_an_object(self) -> bool:
        motion = given_keys(self, "speed_above", "speed_below", "heading_deg", "distance_to")
        return bool(self.zones or motion)

    def _values(self, *keys: str) -> dict[str, str]:
        return {key: getattr(self, key) for key in given_keys(self, *keys)}

    @model_validator(mode="after")
    def _can_be_true(self) -> Self:
        for key, needs in (
            ("distance_above", ["distance_to"]),
            ("distance_below", ["distance_to"]),
            ("distance_to", ["distance_below", "distance_above"]),
            ("distance_hysteresis", ["distance_to"]),
            ("speed_hysteresis", ["speed_above", "speed_below"]),
            ("heading_hysteresis_deg", ["heading_deg"]),
        ):
            if given_keys(self, key) and not given_keys(self, *needs):
                raise ValueError(f"{key} needs {' or '.join(needs)}")
        if not self.is_about_an_object and (self.object or not self.inputs):
            raise ValueError("needs a test such as inside, enters, speed_above or input_on")
        if self.dwell_s and self.moments:
            raise ValueError(
                f"{next(iter(self.moments))} lasts one moment, so it cannot have a dwell_s; "
                "use inside, outside, input_on or input_off"
            )
        for quantity, above, below, hysteresis in (
            ("speed", self.speed_above, self.speed_below, self.speed_hysteresis),
            ("distance", self.distance_above, self.distance_below, self.distance_hysteresis),
        ):
            if above is not None and below is not None and above >= below:
                raise ValueError(f"{quantity}_above must be less than {quantity}_below")
            if above is not None and hysteresis > above:
                raise ValueError(
                    f"{quantity}_hysteresis exceeds {quantity}_above, so it would never end"
                )
        if self.heading_deg:
            span_deg = (self.heading_deg[1] - self.heading_deg[0]) % 360
            if not span_deg or span_deg + 2 * self.heading_hysteresis_deg >= 360:
                raise ValueError("heading_deg, with its hysteresis, must be a part of the circle")
        return self


class ActionSettings(Settings):
    """The `then` of a rule: one of `hold`, `pulse` and `start_recording`."""

    hold: Name | None = None
    """Keep this output on while the rule is true; with `width_s` and `rate_hz`, keep it pulsing."""
    pulse: Name | None = None
    """Give this output a pulse, or a train of `count` pulses, when the rule becomes true."""
    start_recording: bool = False
    """Start the movies that have `start = "on_rule"`, when the rule becomes true."""
    width_s: Positive | None = None
    """The length of each pulse."""
    rate_hz: Positive | None = None
    """Pulses per second in a train."""
    count: Annotated[int, Field(ge=1, le=65535)] = 1
    """The number of pulses."""
    delay_s: NotNegative | None = None
    """Act this long after the exposure or input edge, timed by the board. Without it: at once."""

    @property
    def output(self) -> str | None:
        return self.hold or self.pulse

    @property
    def period_s(self) -> float | None:
        return 1 / self.rate_hz if self.rate_hz else None

    @model_validator(mode="after")
    def _is_one_action(self) -> Self:
        if len(given_keys(self, "hold", "pulse", "start_recording")) != 1:
            raise ValueError(
                "needs one of hold, pulse and start_recording; for several, write a list of tables"
            )
        if self.start_recording and (
            extra := given_keys(self, "width_s", "rate_hz", "count", "delay_s")
        ):
            raise ValueError(f"start_recording takes no {extra[0]}")
        if self.pulse and self.width_s is None:
            raise ValueError("pulse needs width_s, its length in seconds")
        if self.pulse and (self.count > 1) != (self.rate_hz is not None):
            raise ValueError("a train needs both rate_hz and a count above 1")
        if self.hold and self.count > 1:
            raise ValueError("hold lasts as long as the rule is true; for a count, use pulse")
        if self.hold and (self.width_s is None) != (self.rate_hz is None):
            raise ValueError("a held train needs both width_s and rate_hz; for one, use pulse")
        if self.width_s and self.period_s and self.width_s >= self.period_s:
            raise ValueError(f"width_s must be less than the train's period, {self.period_s:g} s")
        return self


class RuleSettings(Settings):
    """When something is true, do something."""

    when: Annotated[tuple[ConditionSettings, ...], Field(min_length=1), OneOrMore]
    """A table of conditions, or a list of tables that must all be true."""
    then: Annotated[tuple[ActionSettings, ...], Field(min_length=1), OneOrMore]
    """An action, or a list of actions."""
    refractory_s: NotNegative = 0.0
    """The least time from one pulse's cause to the next, or from a hold's end to the next hold."""
    repeat: bool = False
    """Pulse again every `refractory_s` for as long as the rule stays true."""

    @model_validator(mode="after")
    def _actions_suit_conditions(self) -> Self:
        moments = [key for condition in self.when for key in condition.moments]
        if moments and any(action.hold for action in self.then):
            raise ValueError(
                f"{moments[0]} lasts one moment, so it cannot hold an output; "
                "use a pulse, or inside, outside, input_on or input_off"
            )
        if self.repeat and (moments or not self.refractory_s):
            raise ValueError("repeat needs a refractory_s and conditions that last, such as inside")
        outputs = [action.output for action in self.then]
        if len(set(outputs)) < len(outputs):
            raise ValueError("has two actions on one output; use a train, or two outputs")
        return self
