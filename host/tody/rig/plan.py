"""What the next run is to be."""

import math
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tody.errors import TodyError
from tody.rig.config import RigConfig


class Interrupted(NamedTuple):
    """A recording that lost its board."""

    folder: Path
    first_part: Path
    part: int
    """Its place among the parts, from 1."""
    last_heard_host_ns: int
    ends_host_ns: int | None
    """When it was to end by itself."""
    last: bool


@dataclass
class Plan:
    """With no folder it is a preview."""

    folder: Path | None = None
    pulses: int | None = None
    duration_s: float | None = None
    config: RigConfig | None = None
    """Open the rig anew with this first."""
    last: bool = False
    """If it ends by itself, the daemon ends with it."""
    continues: Interrupted | None = None
    arm_asked_host_ns: int | None = None
    """When it was asked to begin armed. A later "safe" overrules that."""
    begun: Future[None] = field(default_factory=Future)

    @property
    def only_stops(self) -> bool:
        """Whoever asks for a plain preview wants the recording ended, and no more."""
        return not (self.folder or self.config)

    def total_s(self, config: RigConfig) -> float | None:
        trigger = config.settings.trigger
        return self.pulses / trigger.rate_hz if self.pulses and trigger else self.duration_s


def planned_pulses(config: RigConfig, duration_s: float | None, pulses: int | None) -> int | None:
    """A duration becomes a count, so that the board itself ends the train."""
    trigger = config.settings.trigger
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise TodyError(f"The duration must be a positive number of seconds, not {duration_s:g}.")
    if pulses is not None and duration_s is not None:
        raise TodyError("Give a duration or a number of frames, not both.")
    if trigger is None:
        if pulses is not None:
            raise TodyError("A number of frames needs a [trigger] table. Give a duration.")
        return None
    if duration_s is not None:
        pulses = max(1, math.ceil(round(min(duration_s * trigger.rate_hz, 2**32), 6)))
    if pulses is not None and pulses >= 2**32:
        raise TodyError("The board counts out at most 4,294,967,295 pulses. Give no duration.")
    return pulses or trigger.pulses
