"""Calls C to count the pixels that changed since the last frame: a measure of freezing."""

import ctypes
from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import Field

from tody import to_gray
from tody.plugins import Parameters, Plugin, PluginFrame, RigPath


class Motion(Plugin):
    class Parameters(Parameters):
        library: RigPath = Path(__file__).with_suffix(".so")
        """Built from motion.c."""
        threshold: int = Field(default=20, ge=0, le=255)

    columns: ClassVar = {"changed_px": int, "since_pulse": int}

    def start(self) -> None:
        # ctypes lets the rig's threads run during the call, and checks each image's type.
        image = np.ctypeslib.ndpointer(np.uint8, ndim=2, flags="C_CONTIGUOUS")
        self.count_changed = ctypes.CDLL(str(self.parameters.library.resolve())).count_changed
        self.count_changed.argtypes = [image, image, ctypes.c_size_t, ctypes.c_int]
        self.count_changed.restype = ctypes.c_size_t
        self.previous = None

    def process_frame(self, frame: PluginFrame) -> None:
        gray = to_gray(frame.image, frame.pixel_format)
        if self.previous is not None:
            pulse, before = self.previous
            changed_px = self.count_changed(before, gray, gray.size, self.parameters.threshold)
            frame.record(changed_px=changed_px, since_pulse=pulse)
        self.previous = (frame.pulse, gray)
