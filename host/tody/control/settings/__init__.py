"""The tables of the rig file that describe the closed loop."""

from pydantic import Field

from tody.control.settings.channels import DacSettings, InputSettings, OutputSettings
from tody.control.settings.plugins import PluginSettings
from tody.control.settings.rules import ActionSettings, ConditionSettings, RuleSettings
from tody.control.settings.values import Channel, Positive
from tody.control.settings.zones import ShapeSettings, ZoneSettings
from tody.settings import Name, Settings

__all__ = [
    "ActionSettings",
    "Channel",
    "ClosedLoopSettings",
    "ConditionSettings",
    "DacSettings",
    "OutputSettings",
    "PluginSettings",
    "Positive",
    "RuleSettings",
    "ShapeSettings",
    "ZoneSettings",
]


class ControlSettings(Settings):
    """What holds for all rules, DACs and plugins."""

    max_frame_age_s: Positive = 0.1
    """A frame that is older than this, counted from its exposure, switches nothing on."""


class ClosedLoopSettings(Settings):
    """The closed loop's part of the rig file."""

    zones: dict[Name, ZoneSettings] = Field(default_factory=dict)
    """Named parts of an image, or of space."""
    outputs: dict[Name, OutputSettings] = Field(default_factory=dict)
    """Digital outputs."""
    inputs: dict[Name, InputSettings] = Field(default_factory=dict)
    """Digital inputs."""
    dacs: dict[Name, DacSettings] = Field(default_factory=dict)
    """Analog outputs."""
    rules: dict[Name, RuleSettings] = Field(default_factory=dict)
    """What to do, and when."""
    plugins: dict[Name, PluginSettings] = Field(default_factory=dict)
    """Your own code in the loop."""
    control: ControlSettings = ControlSettings()
    """Limits of the closed loop."""
