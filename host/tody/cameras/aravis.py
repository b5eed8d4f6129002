"""GigE Vision and USB3 Vision cameras, through Aravis."""

import threading
import time
from typing import Any

from tody.cameras.camera import CameraLostError, FoundCamera, Frame, choose_camera
from tody.cameras.genicam import GenICamera, Value
from tody.cameras.settings import CameraSettings
from tody.errors import TodyError

# A whole frame may come before Aravis's thread gets to run.
_MIN_SOCKET_BUFFER_BYTES = 4 << 20
# Aravis keeps one list of devices for the whole process.
_DEVICE_LIST_LOCK = threading.Lock()


def _load_sdk() -> tuple[Any, type[Exception]]:
    try:
        import gi

        gi.require_version("Aravis", "0.8")
        from gi.repository import Aravis, GLib
    except (ImportError, ValueError) as error:
        raise TodyError(
            "Aravis 0.8 is not installed. Run: sudo apt install gir1.2-aravis-0.8 "
            "libgirepository1.0-dev libcairo2-dev pkg-config && pip install 'pygobject<3.51'"
        ) from error
    return Aravis, GLib.Error


def _discover(sdk: Any) -> dict[str, FoundCamera]:
    with _DEVICE_LIST_LOCK:
        sdk.update_device_list()
        return {
            sdk.get_device_id(i): FoundCamera(sdk.get_device_serial_nbr(i), sdk.get_device_model(i))
            for i in range(sdk.get_n_devices())
        }


class AravisCamera(GenICamera):
    load_sdk = staticmethod(_load_sdk)

    @classmethod
    def find(cls) -> list[FoundCamera]:
        return list(_discover(_load_sdk()[0]).values())

    def __init__(self, settings: CameraSettings) -> None:
        self._sdk, self._sdk_error = _load_sdk()
        devices = _discover(self._sdk)
        index = choose_camera(list(devices.values()), settings.serial, "aravis")
        device_id, found = list(devices.items())[index]
        try:
            self._camera = self._sdk.Camera.new(device_id)
            if self._camera.is_gv_device():
                # Packet sockets need privileges, and do not see the loopback interface.
                self._camera.gv_set_stream_options(self._sdk.GvStreamOption.PACKET_SOCKET_DISABLED)
        except self._sdk_error as error:
            raise TodyError(
                f"Cannot open camera {found.serial}: {self._describe(error)}. "
                "Close any other program that uses it, and check your right to use it."
            ) from error
        self._device = self._camera.get_device()
        if self._camera.is_gv_device() and not self._device.is_controller():
            self._release()
            raise TodyError(f"Camera {found.serial} is in use. Close the program that has it.")
        self._camera.set_range_check_policy(self._sdk.RangeCheckPolicy.ENABLE)
        self._stream: Any = None
        self._gone = gone = threading.Event()
        self._device.connect("control-lost", lambda _: gone.set())
        super().__init__(settings, found)

    def _describe(self, error: Exception) -> str:
        return str(getattr(error, "message", error))

    def _has(self, feature: str) -> bool:
        node = self._device.get_feature(feature)
        return isinstance(node, self._sdk.GcFeatureNode) and bool(node.is_available())

    def _get(self, feature: str) -> str:
        return str(self._device.get_feature(feature).get_value_as_string())

    def _set(self, feature: str, value: Value) -> None:
        node = self._device.get_feature(feature)
        # From text, Aravis would take a value of the wrong kind for zero.
        if isinstance(node, self._sdk.GcEnumeration):
            self._camera.set_string(feature, str(value))
        elif isinstance(value, bool):
            self._camera.set_boolean(feature, value)
        elif isinstance(value, str):
            self._camera.set_string(feature, value)
        elif isinstance(value, float) or not isinstance(node, self._sdk.GcInteger):
            self._camera.set_float(feature, value)
        else:
            self._camera.set_integer(feature, value)

    def _run(self, command: str) -> None:
        self._camera.execute_command(command)

    def _choices(self, feature: str) -> list[str]:
        if not isinstance(self._device.get_feature(feature), self._sdk.GcEnumeration):
            return []
        return list(self._camera.dup_available_enumerations_as_strings(feature))

    def _maximum(self, feature: str) -> int:
        least, most = self._camera.get_integer_bounds(feature)
        return int(most - (most - least) % self._camera.get_integer_increment(feature))

    def _begin(self, buffers: int) -> None:
        payload_bytes = self._camera.get_payload()
        self._stream = self._camera.create_stream(None, None)
        if self._camera.is_gv_device():
            socket_bytes = max(_MIN_SOCKET_BUFFER_BYTES, 2 * payload_bytes)
            self._stream.set_property("socket-buffer-size", socket_bytes)
        for _ in range(buffers):
            self._stream.push_buffer(self._sdk.Buffer.new_allocate(payload_bytes))
        self._camera.start_acquisition()

    def _take(self, timeout_s: float) -> Frame | None:
        stream = self._stream
        buffer = stream.timeout_pop_buffer(int(timeout_s * 1e6))
        arrival_ns = time.monotonic_ns()
        if buffer is None:
            if self._gone.is_set():
                raise CameraLostError(f"Serial {self.info.serial} no longer answers.")
            return None
        try:
            if buffer.get_status() != self._sdk.BufferStatus.SUCCESS:
                return self._incomplete_frame(arrival_ns)
            data, padding = buffer.get_data(), buffer.get_image_padding()[0]
            # In nanoseconds. For a camera that states no tick rate, Aravis gives the computer's
            # time instead, whose jitter would pass for late exposures.
            stamp_ns = buffer.get_timestamp()
            if not stamp_ns or stamp_ns == buffer.get_system_timestamp():
                stamp_ns = None
            return self._whole_frame(data, padding, arrival_ns, buffer.get_frame_id(), stamp_ns)
        finally:
            stream.push_buffer(buffer)

    def _end(self) -> None:
        try:
            if not self._gone.is_set():
                self._camera.stop_acquisition()
        finally:
            self._stream = None

    def _release(self) -> None:
        # Aravis lets go of the camera when the last reference goes.
        self._stream = self._device = self._camera = None
