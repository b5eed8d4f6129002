"""Poses and edges on the Lab Streaming Layer, stamped with when they happened."""

import time
from collections.abc import Mapping
from typing import Any

from tody.rig.outlets.poses import PoseFrame, measures
from tody.rig.outlets.settings import import_pylsl
from tody.rig.settings import RigSettings

_CHANNELS_3D = {"obj_id": ""} | dict.fromkeys("xyz", "m") | {f"{a}vel": "m/s" for a in "xyz"}
_CLOCK_READINGS = 50


class LslOutlet:
    def __init__(self, name: str, settings: RigSettings) -> None:
        self._lsl, self._name = import_pylsl(), name
        self._lsl_minus_host_s = min(self._compare_clocks() for _ in range(_CLOCK_READINGS))[1]
        self._streams: dict[str, Any] = {}
        self._units: dict[str, Mapping[str, str]] = {}
        # A recorder must find the streams before their first sample.
        self._open("edges", "Markers", "string", {"edge": ""})
        self.follow(settings)

    def follow(self, settings: RigSettings) -> None:
        """Open the streams that are not open yet, or whose units have changed."""
        objects = [(name, "xy", each.unit) for name, each in settings.objects.items()]
        if settings.tracking3d:
            objects += [(name, "xyz", "m") for name in settings.tracking3d.objects]
            self._open("poses", "Position", "double64", {"pulse": "", **_CHANNELS_3D})
        for name, axes, unit in objects:
            units = dict.fromkeys(axes, unit) | {"heading": "rad", "speed": f"{unit}/s"}
            self._open(f"object-{name}", "Position", "double64", {"pulse": "", **units})

    def send_poses(self, frame: PoseFrame) -> None:
        for name, each in frame.objects.items():
            sample = [frame.pulse, *measures(each)]
            self._push(f"object-{name}", sample, frame.exposure_host_ns)
        if frame.estimates is not None:
            for row in frame.estimates[list(_CHANNELS_3D)].tolist():
                self._push("poses", [frame.pulse, *row], frame.exposure_host_ns)

    def send_edge(self, name: str, on: bool, host_ns: int) -> None:
        self._push("edges", [f"{name} {'on' if on else 'off'}"], host_ns)

    def close(self) -> None:
        self._streams.clear()

    def _push(self, stream: str, sample: list[Any], host_ns: int) -> None:
        self._streams[stream].push_sample(sample, host_ns / 1e9 + self._lsl_minus_host_s)

    def _open(self, stream: str, kind: str, value_format: str, units: Mapping[str, str]) -> None:
        if self._units.get(stream) == units:
            return
        name, self._units[stream] = f"{self._name}-{stream}", units
        # A reader rejoins a stream of the same source by itself, and keeps its old description.
        source = " ".join([name, *units.values()])
        # Irregular, or readers would smooth the exact times and hide missing frames.
        rate = self._lsl.IRREGULAR_RATE
        info = self._lsl.StreamInfo(name, kind, len(units), rate, value_format, source)
        info.set_channel_labels(list(units))
        info.set_channel_units(list(units.values()))
        self._streams[stream] = self._lsl.StreamOutlet(info)

    def _compare_clocks(self) -> tuple[float, float]:
        """How long the comparison took, and its result."""
        before_s, lsl_s, after_s = time.monotonic(), self._lsl.local_clock(), time.monotonic()
        return after_s - before_s, lsl_s - (before_s + after_s) / 2
