"""The closed loop: zones, rules and DAC signals, from tracked objects to commands for the board."""

from tody.control.commands import (
    Command,
    Decisions,
    MakeSafe,
    Pulse,
    SetDacs,
    SetLevel,
    StartRecording,
    Suppressed,
    ZoneEvent,
)
from tody.control.controller import CameraView, Controller
from tody.control.references import check_references
from tody.control.settings import ClosedLoopSettings

__all__ = [
    "CameraView",
    "ClosedLoopSettings",
    "Command",
    "Controller",
    "Decisions",
    "MakeSafe",
    "Pulse",
    "SetDacs",
    "SetLevel",
    "StartRecording",
    "Suppressed",
    "ZoneEvent",
    "check_references",
]
