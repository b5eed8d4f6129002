"""When each pulse of a trigger train begins, by the firmware's own arithmetic."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

FRACTION_BITS = 32


def period_of(rate_hz: float | Fraction, tick_hz: int) -> Fraction:
    """The period in ticks that a board uses for this rate."""
    # The decimal that was typed, not its nearest float; and rounded up, so that a pulse that
    # should fall on a whole tick does.
    exact = tick_hz / Fraction(str(rate_hz))
    return Fraction(math.ceil(exact * (1 << FRACTION_BITS)), 1 << FRACTION_BITS)


@dataclass(frozen=True)
class PulseSchedule:
    """Pulse n, from 0, begins at `start_ticks + floor(n * period_ticks)`."""

    start_ticks: int
    period_ticks: Fraction
    """Exact, with up to 32 bits of fraction."""
    pulses: int | None = None
    """How many there are in all, or None for a train that runs until it is stopped."""

    def ticks_of(self, pulse: int) -> int:
        """When a pulse begins."""
        period = self.period_ticks
        return self.start_ticks + int(pulse) * period.numerator // period.denominator

    def ticks_of_many(self, pulses: ArrayLike) -> NDArray[np.int64]:
        """`ticks_of` for an array of pulses."""
        numbers = np.asarray(pulses, dtype=np.int64)
        denominator = self.period_ticks.denominator
        whole, rest = divmod(self.period_ticks.numerator, denominator)
        # Split up, so that no product passes 64 bits.
        rounds, within = np.divmod(numbers, denominator)
        carried = within.astype(np.uint64) * np.uint64(rest) // np.uint64(denominator)
        ticks = self.start_ticks + numbers * whole + rounds * rest + carried.astype(np.int64)
        return np.asarray(ticks, dtype=np.int64)

    def pulses_before(self, device_ticks: int) -> int:
        """How many pulses begin earlier than this time."""
        period = self.period_ticks
        elapsed = int(device_ticks) - self.start_ticks
        count = max(0, -(-elapsed * period.denominator // period.numerator))
        return count if self.pulses is None else min(count, self.pulses)
