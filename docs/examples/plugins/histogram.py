"""Draws the histogram of each frame over the image, and records it. Use it to set exposure."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from tody import to_gray
from tody.plugins import Drawing, Parameters, Plugin, PluginFrame

BINS = 64


class Histogram(Plugin):
    class Parameters(Parameters):
        stride_px: int = Field(default=4, ge=1)
        """Count every so many pixels, along rows and columns."""

    columns: ClassVar = {"counts": (np.uint32, BINS), "saturated_fraction": float}

    def process_frame(self, frame: PluginFrame) -> Drawing:
        stride_px = self.parameters.stride_px
        gray = to_gray(frame.image, frame.pixel_format)[::stride_px, ::stride_px]
        white = np.iinfo(gray.dtype).max
        counts = np.bincount(gray.ravel() // ((white + 1) // BINS), minlength=BINS)
        frame.record(counts=counts, saturated_fraction=np.mean(gray == white))

        height_px, width_px = frame.image.shape[:2]
        x_px = np.linspace(0, width_px - 1, BINS)
        y_px = (height_px - 1) * (1 - counts / counts.max() / 3)
        return Drawing(lines=[np.column_stack([x_px, y_px])])
