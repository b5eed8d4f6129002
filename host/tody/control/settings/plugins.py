"""The [plugins.NAME] table of the rig file."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from tody.control.settings.values import OneOrMore
from tody.settings import Name, RigPath, Settings


class PluginSettings(Settings):
    """Your own Python code, run on each frame of one camera."""

    file: RigPath | None = None
    """The Python file that holds the plugin."""
    class_name: str | None = None
    """Which class of that file, when it holds several plugins."""
    entry_point: str | None = None
    """In place of a file: the name of an installed plugin."""
    camera: Name | None = None
    """Whose frames it gets. Needed when the rig has several cameras."""
    outputs: Annotated[tuple[Name, ...], OneOrMore] = ()
    """The digital outputs that it may drive. Nothing else may drive them."""
    dacs: Annotated[tuple[Name, ...], OneOrMore] = ()
    """The DACs that it may drive. Nothing else may drive them."""
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 0.5
    """A plugin that takes longer than this over one frame is stopped."""
    start_timeout_s: Annotated[float, Field(gt=0, le=3600)] = 60.0
    """The rig does not arm if the plugin takes longer than this to start."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """Values for the parameters that the plugin declares."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) == (self.entry_point is None):
            raise ValueError("needs either file or entry_point")
        if self.class_name and self.file is None:
            raise ValueError("class_name needs file")
        return self
