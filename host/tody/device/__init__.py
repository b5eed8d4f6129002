"""The board's Python API."""

from tody.device.device import Device
from tody.device.records import (
    ActionFailed,
    AfterFrame,
    AnalogBlock,
    AnalogStream,
    At,
    BoardInfo,
    DacChange,
    DeviceError,
    Event,
    InputEdge,
    LinkCounters,
    LinkLost,
    Loss,
    OutputEdge,
    TriggerProgress,
    WentSafe,
)
from tody.protocol import PulseSchedule

__all__ = [
    "ActionFailed",
    "AfterFrame",
    "AnalogBlock",
    "AnalogStream",
    "At",
    "BoardInfo",
    "DacChange",
    "Device",
    "DeviceError",
    "Event",
    "InputEdge",
    "LinkCounters",
    "LinkLost",
    "Loss",
    "OutputEdge",
    "PulseSchedule",
    "TriggerProgress",
    "WentSafe",
]
