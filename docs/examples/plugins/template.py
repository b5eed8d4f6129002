"""A plugin to start from: lights an output while the animal is in the left part of the image."""

from typing import ClassVar

from pydantic import Field

from tody.plugins import Drawing, Parameters, Plugin, PluginFrame


class LeftSide(Plugin):
    class Parameters(Parameters):
        object: str = "animal"
        output: str = "led"
        border_px: float = Field(default=320, ge=0)

    columns: ClassVar = {"x_px": float, "is_left": bool}

    def process_frame(self, frame: PluginFrame) -> Drawing:
        animal = frame.objects[self.parameters.object]
        border_px = self.parameters.border_px
        is_left = animal.found and animal.x_px < border_px

        frame.set_output(self.parameters.output, is_left)
        frame.record(x_px=animal.x_px, is_left=is_left)
        return Drawing(
            points=[(animal.x_px, animal.y_px)],
            lines=[[(border_px, 0), (border_px, frame.image.shape[0])]],
        )
