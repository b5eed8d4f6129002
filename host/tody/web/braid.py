"""Poses as the server-sent events that Braid's clients read."""

import math
import time
from collections.abc import Iterator
from typing import Any

from pydantic_core import to_json

from tody.recording.recorder import host_and_unix_ns
from tody.rig.outlets.poses import PoseFrame
from tody.rig.settings import RigSettings
from tody.tracking import ObjectState

_VERSION = 3
_COLUMNS = [
    *("obj_id", "frame", "x", "y", "z", "xvel", "yvel", "zvel"),
    *("P00", "P01", "P02", "P11", "P12", "P22", "P33", "P44", "P55"),
]
_METRES = {"cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6}


def estimates_of(frame: PoseFrame) -> list[dict[str, Any]]:
    rows = [] if frame.estimates is None else frame.estimates[_COLUMNS].tolist()
    return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]


def calibration_event(xml: str) -> bytes:
    return _event({"CalibrationFlydraXml": xml}, None, 0, None)


class BraidEvents:
    """For one client. Births and deaths follow from what it was sent, whatever it has missed."""

    def __init__(self) -> None:
        self._alive: dict[str | None, set[int]] = {}
        self._runs: dict[str | None, int] = {}
        host_ns, unix_ns = host_and_unix_ns()
        self._unix_minus_host_ns = unix_ns - host_ns

    def of(self, frame: PoseFrame, settings: RigSettings) -> Iterator[bytes]:
        if frame.camera and (settings.tracking3d or not frame.certain):
            return
        latency_s = (time.monotonic_ns() - frame.exposure_host_ns) / 1e9
        stamp = latency_s, frame.pulse, (frame.exposure_host_ns + self._unix_minus_host_ns) / 1e9
        rows = self._flat(frame, settings) if frame.camera else estimates_of(frame)
        before = self._alive.get(frame.camera, set())
        now = self._alive[frame.camera] = {row["obj_id"] for row in rows}
        # A new run counts its ids from 0 again.
        is_same_run = frame.run == self._runs.get(frame.camera)
        self._runs[frame.camera] = frame.run
        going_on = before & now if is_same_run else set()
        for obj_id in sorted(before - going_on):
            yield _event({"Death": obj_id}, *stamp)
        for row in rows:
            yield _event({"Update" if row["obj_id"] in going_on else "Birth": row}, *stamp)

    def _flat(self, frame: PoseFrame, settings: RigSettings) -> list[dict[str, Any]]:
        """In a rig without 3D, the objects lie in the plane z = 0."""
        rows = []
        for obj_id, (name, each) in enumerate(settings.objects.items()):
            if isinstance(state := frame.objects.get(name), ObjectState) and state.found:
                known = state.x, state.y, 0.0, state.velocity_x, state.velocity_y
                # Clients take these for numbers, even before a velocity is known.
                values = [0.0 if math.isnan(v) else v * _METRES.get(each.unit, 1) for v in known]
                row = dict(zip(_COLUMNS, (obj_id, frame.pulse, *values), strict=False))
                rows.append(dict.fromkeys(_COLUMNS, 0.0) | row)
        return rows


def _event(message: object, latency_s: float | None, pulse: int, unix_s: float | None) -> bytes:
    body = {
        "v": _VERSION,
        "msg": message,
        "latency": latency_s,
        "synced_frame": pulse,
        "trigger_timestamp": unix_s,
    }
    return b"event: braid\ndata: " + to_json(body, inf_nan_mode="null") + b"\n\n"
