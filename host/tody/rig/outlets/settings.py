"""The [outlets] table of the rig file."""

from ipaddress import IPv4Address
from typing import Annotated, Any

from pydantic import Field, StringConstraints, field_validator

from tody.errors import TodyError
from tody.settings import Name, Settings


class OscSettings(Settings):
    """Sends every pose as an OSC message over UDP, as Bonsai reads them."""

    host: IPv4Address = IPv4Address("127.0.0.1")
    """The IP address of the computer that listens."""
    port: int = Field(ge=1, le=65535)
    """Its UDP port."""
    prefix: Annotated[str, StringConstraints(pattern=r"^(/[A-Za-z0-9_-]{1,32}){1,4}$")] = "/tody"
    """What every OSC address begins with."""

    @field_validator("host", mode="before")
    @classmethod
    def _accept_localhost(cls, value: object) -> object:
        return "127.0.0.1" if str(value).lower() == "localhost" else value


class LslSettings(Settings):
    """Publishes poses and edges on the Lab Streaming Layer. Needs the `lsl` extra."""

    name: Name = "tody"
    """What the names of the streams begin with. Give each rig on a network its own."""


def import_pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:
        raise TodyError("[outlets.lsl] needs pylsl. Run: pip install pylsl") from error
    return pylsl


class OutletsSettings(Settings):
    """Where live data goes, besides the page and its API."""

    osc: OscSettings | None = None
    """Poses as OSC over UDP."""
    lsl: LslSettings | None = None
    """Poses and edges on the Lab Streaming Layer, where any computer nearby can read them."""
