"""What goes into a Device and what comes out of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tody.clock import ClockQuery
from tody.errors import TodyError


class DeviceError(TodyError):
    """The board refused a command, or cannot be reached."""


class BoardInfo(NamedTuple):
    """What a board is, and what it can do."""

    name: str
    board: str
    """`virtual`, `uno` (also a Nano) or `mega`."""
    firmware_version: str
    protocol_version: str
    boot_id: int
    """Differs after every reset of this board. Another board may have the same."""
    reset_cause: str
    """`power_on`, `external`, `brown_out`, `watchdog` or `unknown`."""
    tick_hz: int
    baud: int
    digital_outputs: int
    digital_inputs: int
    dac_channels: int
    dac_max: int
    analog_inputs: int
    analog_max: int
    max_trigger_hz: float
    max_samples_per_s: float
    """Of all analog inputs together, if the link is fast enough."""
    min_width_s: float
    """Shortest pulse or gap, of the trigger or an output."""
    max_span_s: float
    """Longest width, period, on-time or wait."""
    waiting_actions: int
    """How many actions can wait for their time."""


@dataclass
class LinkCounters:
    """The link's troubles since the Device was opened."""

    corrupt_frames: int = 0
    """Discarded by the host."""
    board_corrupt_frames: int = 0
    """Discarded by the board."""
    unknown_messages: int = 0
    retries: int = 0
    lost_events: int = 0
    lost_scans: int = 0


class At(NamedTuple):
    """A time on the board's clock."""

    device_ticks: int


class AfterFrame(NamedTuple):
    """A delay after the leading edge of a trigger pulse."""

    pulse: int
    delay_s: float = 0.0


class AnalogStream(NamedTuple):
    """Channel `channels[i]` of scan n is sampled at start + n * period + `offsets_ticks[i]`."""

    channels: tuple[int, ...]
    rate_hz: float
    """Scans a second, in device time."""
    start_ticks: int
    period_ticks: int
    offsets_ticks: tuple[int, ...]


class TriggerProgress(NamedTuple):
    """What the trigger has really done."""

    pulses: int
    last_pulse_ticks: int | None
    running: bool
    failed: bool = False
    """The board ended the train because it could not make a pulse on time."""
    stretched: int = 0
    """Pulses that began on time but ended late. The count stops at 255."""


class OutputEdge(NamedTuple):
    """A digital output was written."""

    channel: int
    level: bool
    device_ticks: int
    action_id: int | None
    cause: str
    """`command`, `reflex`, `max_on`, `safe` or `heartbeat`."""
    late: bool
    """More than 10 µs after the time asked for."""
    changed: bool = True
    """False when an action found the pin at its level already."""


class DacChange(NamedTuple):
    """A DAC channel was written. The last four fields are as in OutputEdge."""

    channel: int
    value: int
    device_ticks: int
    action_id: int | None
    cause: str
    late: bool


class InputEdge(NamedTuple):
    """A watched input changed."""

    channel: int
    level: bool
    device_ticks: int
    exact: bool = True
    """False when edges came too fast to follow: this is the level that was found afterwards."""


class AnalogBlock(NamedTuple):
    """Consecutive scans, numbered from 0 at `start_analog`."""

    first_scan: int
    device_ticks: NDArray[np.int64]
    """When each scan began."""
    channels: tuple[int, ...]
    samples: NDArray[np.uint16]
    """A row for each scan, and a column for each channel."""


class ActionFailed(NamedTuple):
    """An action was refused or cancelled, or the link was lost before it was confirmed."""

    action_id: int
    reason: str


class Loss(NamedTuple):
    """Exactly this many items are missing at this place in a stream."""

    stream: str
    """`outputs` or `inputs` (events), `analog` (scans), or `queue` (events nobody took)."""
    count: int  # type: ignore[assignment]
    reason: str


class WentSafe(NamedTuple):
    """The board set its outputs safe and disarmed."""

    reason: str
    """`heartbeat`, or `safe` when it was asked for."""
    device_ticks: int


class LinkLost(NamedTuple):
    """The board was unplugged, was reset or fell silent. Close the Device and open another."""

    reason: str


Event = (
    ClockQuery
    | TriggerProgress
    | OutputEdge
    | DacChange
    | InputEdge
    | AnalogBlock
    | ActionFailed
    | Loss
    | WentSafe
    | LinkLost
)
"""Whatever a Device reports. Later versions may add kinds. Only `on_event` gets ClockQuery."""
