"""Basler cameras, through pypylon."""

import math
import re
import time
from typing import Any

from tody.cameras.camera import CameraLostError, FoundCamera, Frame, choose_camera
from tody.cameras.genicam import GenICamera, Value
from tody.cameras.settings import CameraSettings
from tody.errors import TodyError

_NO_BLOCK_ID = 2**64 - 1
_TRIGGER_READY_TIMEOUT_MS = 1000


def _load_sdk() -> tuple[Any, Any]:
    try:
        from pypylon import genicam, pylon
    except ImportError as error:
        raise TodyError("pypylon is not installed. Run: pip install pypylon") from error
    return pylon, genicam


def _identify(device: Any) -> FoundCamera:
    return FoundCamera(device.GetSerialNumber(), device.GetModelName())


class PylonCamera(GenICamera):
    load_sdk = staticmethod(_load_sdk)

    @classmethod
    def find(cls) -> list[FoundCamera]:
        return list(map(_identify, _load_sdk()[0].TlFactory.GetInstance().EnumerateDevices()))

    def __init__(self, settings: CameraSettings) -> None:
        self._pylon, self._genicam = _load_sdk()
        self._sdk_error = self._genicam.GenericException
        factory = self._pylon.TlFactory.GetInstance()
        devices = factory.EnumerateDevices()
        device = devices[choose_camera(list(map(_identify, devices)), settings.serial, "pylon")]
        try:
            self._camera = self._pylon.InstantCamera(factory.CreateDevice(device))
            self._camera.Open()
        except self._sdk_error as error:
            raise TodyError(
                f"Cannot open camera {device.GetSerialNumber()}: {self._describe(error)}. "
                "Close any other program that uses it, and check your right to use it."
            ) from error
        super().__init__(settings, _identify(device))

    def _describe(self, error: Exception) -> str:
        # What follows names the place in Basler's source.
        return re.split(r" : \w+ thrown", str(error))[0].rstrip(". ")

    def _node(self, feature: str) -> Any:
        return self._camera.GetNodeMap().GetNode(feature)

    def _has(self, feature: str) -> bool:
        try:
            node = self._node(feature)
        except self._genicam.LogicalErrorException:
            return False
        return node is not None and bool(self._genicam.IsAvailable(node))

    def _get(self, feature: str) -> str:
        return str(self._node(feature).ToString())

    def _set(self, feature: str, value: Value) -> None:
        self._node(feature).FromString(str(int(value) if isinstance(value, bool) else value))

    def _run(self, command: str) -> None:
        self._node(command).Execute()

    def _choices(self, feature: str) -> list[str]:
        return list(getattr(self._node(feature), "Symbolics", ())) if self._has(feature) else []

    def _maximum(self, feature: str) -> int:
        return int(self._node(feature).GetMax())

    def _await_trigger_ready(self) -> None:
        if self._camera.CanWaitForFrameTriggerReady():
            self._camera.WaitForFrameTriggerReady(
                _TRIGGER_READY_TIMEOUT_MS, self._pylon.TimeoutHandling_Return
            )

    def _begin(self, buffers: int) -> None:
        self._camera.MaxNumBuffer.Value = buffers
        self._camera.StartGrabbing(self._pylon.GrabStrategy_OneByOne)

    def _take(self, timeout_s: float) -> Frame | None:
        timeout_ms = math.ceil(timeout_s * 1e3)
        result = self._camera.RetrieveResult(timeout_ms, self._pylon.TimeoutHandling_Return)
        arrival_ns = time.monotonic_ns()
        if not result.IsValid():
            if self._camera.IsCameraDeviceRemoved() or not self._camera.IsGrabbing():
                raise CameraLostError(f"Serial {self.info.serial} was removed.")
            return None
        try:
            if not result.GrabSucceeded():
                return self._incomplete_frame(arrival_ns)
            frame_id = None if result.BlockID == _NO_BLOCK_ID else result.BlockID
            data, stamp_ns = result.GetBuffer(), self._ticks_to_ns(result.TimeStamp)
            return self._whole_frame(data, result.PaddingX, arrival_ns, frame_id, stamp_ns)
        finally:
            result.Release()

    def _end(self) -> None:
        self._camera.StopGrabbing()

    def _release(self) -> None:
        self._camera.DestroyDevice()
