"""The tables of the rig file that name the board's outputs, inputs and DACs."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tody.control.settings.values import Channel, Positive, given_keys
from tody.settings import Name, Settings


class OutputSettings(Settings):
    """A digital output of the board."""

    channel: Channel
    """Its number on the board, from 0."""
    safe_level: bool = False
    """The level at which it is off. `true` makes it active low."""
    max_on_s: Positive | None = None
    """The board switches it off after this long, whatever the computer says."""


class InputSettings(Settings):
    """A digital input of the board. Its edges are recorded."""

    channel: Channel
    """Its number on the board, from 0."""
    active_level: bool = True
    """The level at which rules take it to be on. `false` suits a switch to ground."""
    pull_up: bool = False
    """Turn on the chip's pull-up resistor, which a switch to ground needs."""


Signal = Literal["x", "y", "z", "speed", "acceleration", "heading", "orientation"]


class DacSettings(Settings):
    """An analog output of the board, following one signal of an object or driven by a plugin."""

    channel: Channel
    """Its number on the board, from 0."""
    object: Name | None = None
    """Whose signal it is. Needed when the rig has several objects."""
    signal: Signal | None = None
    """What it follows. Leave it out for a DAC that a plugin drives."""
    range: tuple[float, float] | None = None
    """The values, in the object's units or degrees, at the bottom and top of the DAC's scale."""
    safe_value: Annotated[int, Field(ge=0, le=65535)] = 0
    """The value, in counts, while the signal is unknown and whenever outputs are made safe."""

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if self.signal is None and given_keys(self, "object", "range"):
            raise ValueError('needs a signal, such as "x"')
        if self.signal == "z" and self.range is None:
            raise ValueError("z needs a range in metres, such as [0, 0.3]")
        if self.signal in ("speed", "acceleration") and self.range is None:
            raise ValueError(f"{self.signal} needs a range, such as [0, 500]")
        if self.range and self.range[0] == self.range[1]:
            raise ValueError("range needs two different values")
        return self
