"""The tables of a rig file."""

from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from tody.cameras.settings import CameraSettings
from tody.control.settings import Channel, ClosedLoopSettings, Positive
from tody.recording.settings import MovieSettings, RecordingSettings
from tody.rig.cluster_settings import ClusterSettings
from tody.rig.outlets.settings import OutletsSettings
from tody.settings import Name, Settings
from tody.tracking.settings import ObjectSettings
from tody.tracking.space.settings import Tracking3DSettings
from tody.vision.settings import BackgroundSettings, DetectorSettings

FORMAT_VERSION = 1


class BoardSettings(Settings):
    """Which board keeps the time."""

    kind: Literal["real", "virtual", "emulated-uno", "emulated-mega", "none"] = "real"
    """`real` is a board on a serial port, which may also be that of `tody simulate`. `virtual` and
    the emulated ones are started for the run. With `none`, cameras run free on the computer's
    clock and there are no inputs or outputs."""
    port: Annotated[str, StringConstraints(min_length=1)] | None = None
    """The serial port. With no port, name or serial number, the only board that is plugged in."""
    name: str | None = None
    """The name stored in the board."""
    serial_number: str | None = None
    """The serial number of its USB chip."""
    heartbeat_timeout_s: float = Field(default=1.0, ge=0.1, le=60)
    """The board sets all outputs safe when it has heard nothing for this long."""
    wait_s: float | None = Field(default=None, ge=0)
    """How long to wait for a board that was reset or unplugged, to [go on](overnight.md) in a new
    recording. If left out, for as long as the run was to last. With 0, the daemon ends at once."""

    @model_validator(mode="after")
    def _only_a_real_board_is_chosen(self) -> Self:
        if self.kind != "real" and (self.port or self.name or self.serial_number):
            raise ValueError('port, name and serial_number choose a real board: set kind = "real"')
        return self


class TriggerSettings(Settings):
    """The pulses that expose the cameras."""

    rate_hz: float = Field(ge=0.01, le=5000)
    """Pulses a second, by the board's clock."""
    width_s: Positive | None = None
    """The length of each pulse. If left out, 1 ms or half the period, whichever is less."""
    active_high: bool = True
    """`false` makes the line rest high and pulse low."""
    pulses: int | None = Field(default=None, ge=1, lt=2**32)
    """End the run after exactly this many pulses. `--duration` and `--frames` override it."""

    @model_validator(mode="after")
    def _fits_the_period(self) -> Self:
        if self.width_s and self.width_s * self.rate_hz >= 1:
            raise ValueError(f"width_s must be less than the period, {1 / self.rate_hz:g} s")
        return self


class AnalogSettings(Settings):
    """Analog inputs that are recorded throughout."""

    channels: tuple[Channel, ...] = Field(min_length=1)
    """The inputs, from 0."""
    rate_hz: Positive
    """Scans a second. Each scan samples every channel once."""

    @model_validator(mode="after")
    def _channels_differ(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels names an input twice")
        return self


class ReflexSettings(Settings):
    """A pulse that the board gives by itself when an input changes, without the computer."""

    input: Name
    """The digital input."""
    when: Literal["turns_on", "turns_off"] = "turns_on"
    """Which of its edges starts the pulse."""
    pulse: Name
    """The digital output."""
    width_s: Positive
    """The length of the pulse."""


class SyncSettings(Settings):
    """Sends pulse numbers as a code on the sync line, for aligning another recorder."""

    interval_s: Positive = 1.0
    """The time from one code to the next."""
    unit_s: Positive = 0.001
    """The length of the code's pulses. It should span several samples of the other recorder."""


class RigCameraSettings(CameraSettings):
    """One camera, what is looked for in its frames, and how they are stored."""

    node: Name | None = None
    """The computer that it is plugged into, if that is not the one with the board."""
    detector: DetectorSettings = BackgroundSettings()
    """How animals or markers are found."""
    detect: bool | None = None
    """Whether to run the detector. If left out: when the camera has a detector table, an object
    or crops."""
    crop_px: int | None = Field(default=None, ge=2, le=512)
    """Also store a square of this size around each detection, in the table `crops`."""
    movie: MovieSettings = MovieSettings()
    """How its frames are stored."""


class RigSettings(ClosedLoopSettings):
    """A whole rig."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1)
    """The version of the rig file's format."""
    board: BoardSettings = BoardSettings()
    """Which board keeps the time."""
    trigger: TriggerSettings | None = None
    """The pulses that expose the cameras."""
    analog: AnalogSettings | None = None
    """Analog inputs."""
    sync: SyncSettings | None = None
    """The sync line."""
    reflexes: dict[Name, ReflexSettings] = Field(default_factory=dict)
    """Pulses that the board gives by itself."""
    cameras: dict[Name, RigCameraSettings] = Field(default_factory=dict, max_length=64)
    """The cameras."""
    objects: dict[Name, ObjectSettings] = Field(default_factory=dict, max_length=1000)
    """What is followed."""
    tracking3d: Tracking3DSettings | None = None
    """Tracking in 3D."""
    outlets: OutletsSettings = OutletsSettings()
    """Other programs that are sent the tracks."""
    cluster: ClusterSettings = Field(default={}, validate_default=True)
    """Cameras on other computers."""
    recording: RecordingSettings = Field(default={}, validate_default=True)
    """Where recordings go."""

    @model_validator(mode="after")
    def _cameras_follow_the_leading_edge(self) -> Self:
        if self.trigger and not self.trigger.active_high:
            for name, camera in self.cameras.items():
                if "trigger_edge" not in camera.model_fields_set:
                    self.cameras[name] = camera.model_copy(update={"trigger_edge": "falling"})
        return self
