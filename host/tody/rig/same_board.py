"""Finds a lost board again, and never takes another one for it."""

from pathlib import Path

from tody.device import BoardInfo
from tody.device.discovery import probe, require_free
from tody.device.ports import Port, describe_port, usb_ports
from tody.errors import TodyError

_ABSENT = "It is not plugged in: check its cable and power."
_REPLACE = "To use that one, start Tody again."


class SameBoard:
    """Made while the board is there. No other port is opened, since that would reset its board."""

    def __init__(self, path: str, info: BoardInfo) -> None:
        self._port, self._info = describe_port(path), info
        # Some makers give all their USB chips one serial number, or none.
        self._travels = bool(self._port.serial_number) and len(self._alike()) == 1
        self._stranger: tuple[tuple[str, int], str] | None = None

    def find(self) -> str:
        """Its port, which may have a new name. Otherwise an error that says what is there."""
        path = self._likely_port().path
        try:
            plugging = path, Path(path).stat().st_ctime_ns
        except OSError:
            raise TodyError(_ABSENT) from None
        if not (self._stranger and self._stranger[0] == plugging):
            require_free(path)
            info = probe(path)
            if (info.name, info.board) == (self._info.name, self._info.board):
                return path
            self._stranger = plugging, _in_words(info)
        raise TodyError(
            f"Another board is on {path}: {self._stranger[1]}, not {_in_words(self._info)}. "
            + _REPLACE
        )

    def _likely_port(self) -> Port:
        socket = self._port.usb_location
        if socket is None:
            return self._port
        for port in self._alike():
            if self._travels or port.usb_location == socket:
                return port
        if other := next((port for port in usb_ports() if port.usb_location == socket), None):
            raise TodyError(f"Another device is in its socket: {other}. {_REPLACE}")
        raise TodyError(_ABSENT if self._travels else f"{_ABSENT} It must use the same socket.")

    def _alike(self) -> list[Port]:
        marks = self._port.kind, self._port.serial_number
        return [port for port in usb_ports() if (port.kind, port.serial_number) == marks]


def _in_words(info: BoardInfo) -> str:
    return f"{info.name!r} ({info.board})" if info.name else f"one with no name ({info.board})"
