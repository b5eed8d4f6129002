"""The wire to a board."""

import errno
import os
import select
import termios
import time
from typing import Protocol

import serial

from tody.device.records import DeviceError

BAUD = 1_000_000
SLOW_BAUD = 115_200


class Transport(Protocol):
    """Bytes to and from a board, and the host's clock. A broken wire raises OSError."""

    name: str
    real_time: bool
    """False if time passes only inside `read`. Device then starts no thread."""

    def now_ns(self) -> int: ...

    def read(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as anything has."""

    def write(self, data: bytes) -> None:
        """Never waits. Bytes that find no room are dropped."""

    def set_baud(self, baud: int) -> None: ...

    def close(self) -> None: ...


class SerialTransport:
    real_time = True

    def __init__(self, port: str) -> None:
        self.name = port
        try:
            self._port = serial.Serial(port, BAUD, timeout=0, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            raise DeviceError(f"Cannot open {port}: {_explain(error)}") from None
        self._descriptor = self._port.fileno()

    now_ns = staticmethod(time.monotonic_ns)

    def read(self, timeout_s: float) -> bytes:
        ready, _, _ = select.select([self._port], [], [], timeout_s)
        return self._port.read(4096) if ready else b""

    def write(self, data: bytes) -> None:
        # pyserial's own write spins while the buffer is full.
        try:
            os.write(self._descriptor, data)
        except BlockingIOError:
            return

    def set_baud(self, baud: int) -> None:
        if baud != self._port.baudrate:
            try:
                self._port.baudrate = baud
            except (ValueError, termios.error) as error:
                raise OSError(*error.args) from None

    def close(self) -> None:
        self._descriptor = -1
        self._port.close()


class Passthrough:
    """Another transport, for a subclass that changes what `read` or `write` does."""

    def __init__(self, inner: Transport) -> None:
        self.name, self.real_time = inner.name, inner.real_time
        self.now_ns, self.set_baud, self.close = inner.now_ns, inner.set_baud, inner.close
        self._inner = inner

    def read(self, timeout_s: float) -> bytes:
        return self._inner.read(timeout_s)

    def write(self, data: bytes) -> None:
        self._inner.write(data)


def went_away(port: str) -> DeviceError:
    return DeviceError(f"{port} went away. Check the board's cable.")


def _explain(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it. Close that program first."
    if number == errno.ENOENT:
        return "there is no such port. Plug the board in, or run `tody doctor`."
    if number == errno.EACCES:
        return "permission denied. Run `tody doctor` for the remedy."
    return "it is not a working serial port. Run `tody doctor` to list the boards."
