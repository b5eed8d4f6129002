"""Sources of frames, and the pulse that exposed each frame."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tody.cameras.backends import BackendReport, list_cameras, open_camera
    from tody.cameras.camera import (
        Camera,
        CameraInfo,
        CameraLostError,
        FoundCamera,
        Frame,
    )
    from tody.cameras.events import (
        CameraEvent,
        CameraWarning,
        MissedPulses,
        PulseFrame,
        PulseTimes,
        Verdict,
    )
    from tody.cameras.settings import CameraSettings
    from tody.cameras.stream import CameraStream

__all__ = [
    "BackendReport",
    "Camera",
    "CameraEvent",
    "CameraInfo",
    "CameraLostError",
    "CameraSettings",
    "CameraStream",
    "CameraWarning",
    "FoundCamera",
    "Frame",
    "MissedPulses",
    "PulseFrame",
    "PulseTimes",
    "Verdict",
    "list_cameras",
    "open_camera",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that reading a rig file does not load OpenCV."""
        if name in __all__:
            for part in ("settings", "camera", "events", "backends", "stream"):
                if hasattr(module := import_module(f"{__name__}.{part}"), name):
                    return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
