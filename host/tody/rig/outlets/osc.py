"""Poses as OSC messages over UDP, one message a datagram."""

import socket

from pythonosc.osc_message_builder import OscMessageBuilder

from tody.rig.outlets.poses import PoseFrame, measures
from tody.rig.outlets.settings import OscSettings

_COLUMNS_3D = ["obj_id", "x", "y", "z", "xvel", "yvel", "zvel"]


class OscOutlet:
    def __init__(self, settings: OscSettings) -> None:
        self._prefix, self._target = settings.prefix, (str(settings.host), settings.port)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send_poses(self, frame: PoseFrame) -> None:
        when = frame.pulse % 2**31, frame.time_s
        for name, each in frame.objects.items():
            values = measures(each)
            self._send(f"object/{name}", "id" + "f" * len(values), (*when, *values))
        if frame.estimates is not None:
            for row in frame.estimates[_COLUMNS_3D].tolist():
                self._send("pose", "idiffffff", (*when, *row))

    def close(self) -> None:
        self._socket.close()

    def _send(self, address: str, tags: str, values: tuple[float, ...]) -> None:
        message = OscMessageBuilder(f"{self._prefix}/{address}")
        for value, tag in zip(values, tags, strict=True):
            message.add_arg(value, tag)
        self._socket.sendto(message.build().dgram, self._target)
