"""Tody runs an animal-behaviour rig on one clock.

The public names are those in `__all__` here and in `tody.clock`, `tody.device` and `tody.plugins`.
Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tody.analysis.converting.calibration_files import read_calibration as read_calibration
    from tody.analysis.sync_code import decode_sync as decode_sync
    from tody.device import AfterFrame as AfterFrame
    from tody.device import At as At
    from tody.device import Device as Device
    from tody.errors import TodyError as TodyError
    from tody.formats.movies.files import create_movie as create_movie
    from tody.formats.movies.files import open_movie as open_movie
    from tody.formats.pixels import to_gray as to_gray
    from tody.formats.pixels import to_rgb as to_rgb
    from tody.recording.reader import Recording as Recording

_HOMES = {
    "AfterFrame": "tody.device",
    "At": "tody.device",
    "Device": "tody.device",
    "Recording": "tody.recording.reader",
    "TodyError": "tody.errors",
    "create_movie": "tody.formats.movies.files",
    "decode_sync": "tody.analysis.sync_code",
    "open_movie": "tody.formats.movies.files",
    "read_calibration": "tody.analysis.converting.calibration_files",
    "to_gray": "tody.formats.pixels",
    "to_rgb": "tody.formats.pixels",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        """Import on first use, so that the command line starts quickly."""
        if name not in _HOMES:
            raise AttributeError(f"module 'tody' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
