import http.server
import threading
import time
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.cameras.pulser import of_type, read_until
from tests.waiting import wait_until
from tody.cameras import opencv
from tody.cameras.backends import list_cameras, open_camera
from tody.cameras.events import CameraWarning, PulseFrame
from tody.cameras.settings import CameraSettings
from tody.cameras.stream import CameraStream
from tody.errors import TodyError


def picture(index):
    """Red on the left, and the frame's number as gray on the right."""
    bgr = np.full((48, 64, 3), 4 * (index % 64), np.uint8)
    bgr[:, :32] = (0, 0, 200)
    return bgr


def number_in(frame):
    return round(frame.image[20, -8].mean() / 4)


def open_stream(**keys):
    settings = CameraSettings(backend="opencv", **keys)
    stream = CameraStream("webcam", partial(open_camera, settings), settings)
    stream.arm()
    stream.start()
    return stream


def at_least(count):
    return lambda events: len(of_type(PulseFrame, events)) >= count


@pytest.fixture
def network_camera(monkeypatch):
    """Motion JPEG over HTTP on loopback, as network cameras serve it."""
    monkeypatch.delenv("http_proxy", raising=False)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            server.hang_up.clear()
            while not server.hang_up.wait(0.02):
                jpeg = cv2.imencode(".jpg", picture(len(server.exposed_ns)))[1].tobytes()
                server.exposed_ns.append(time.monotonic_ns())
                head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
                self.wfile.write(head.encode() + jpeg + b"\r\n")

        def log_message(self, *arguments):
            pass

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.hang_up, server.exposed_ns = threading.Event(), []
    server.url = f"http://me:secret@127.0.0.1:{server.server_port}/video"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.hang_up.set()
    server.shutdown()
    server.server_close()


def test_a_stream_is_timed_within_its_bound_and_rejoins(network_camera):
    with open_stream(url=network_camera.url, max_latency_s=10) as stream:
        assert "secret" not in stream.info.serial
        events = read_until(stream, at_least(20))
        network_camera.hang_up.set()
        events += read_until(stream, partial(of_type, CameraWarning))
        events += read_until(stream, at_least(5))
    assert "webcam is disconnected" in of_type(CameraWarning, events)[0].message
    frames = of_type(PulseFrame, events)
    assert [event.pulse for event in frames] == list(range(len(frames)))
    np.testing.assert_allclose(frames[0].frame.image[20, 8], (200, 0, 0), atol=4)
    for event in frames:
        same_picture = network_camera.exposed_ns[number_in(event.frame) :: 64]
        exposed_ns = max(ns for ns in same_picture if ns < event.frame.arrival_host_ns)
        assert abs(event.exposure_host_ns - exposed_ns) <= event.bound_ns


def test_a_new_run_gets_no_picture_that_waited_from_the_last(network_camera):
    with open_stream(url=network_camera.url) as stream:
        for run in range(3):
            read_until(stream, at_least(1))
            sent = len(network_camera.exposed_ns)
            wait_until(lambda sent=sent: len(network_camera.exposed_ns) > sent + 4)
            if run % 2:
                stream.finish()
            stream.arm()
            armed_ns = time.monotonic_ns()
            stream.start()
            first, *_ = of_type(PulseFrame, read_until(stream, at_least(1)))
            assert first.pulse == 0 and first.frame.arrival_host_ns > armed_ns


@pytest.fixture
def video(tmp_path):
    path = tmp_path / "numbers.avi"
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 100, (64, 48))
    for index in range(30):
        writer.write(picture(index))
    writer.release()
    return path


def test_a_file_plays_every_frame_and_no_faster_than_its_rate(video):
    began_ns = time.monotonic_ns()
    region = {"x": 32, "width": 32, "height": 40}
    with open_stream(path=video, pixel_format="mono8", region=region) as stream:
        frames = of_type(PulseFrame, read_until(stream, at_least(30)))[:30]
    assert [number_in(event.frame) for event in frames] == list(range(30))
    assert frames[0].frame.image.shape == (40, 32)
    assert frames[-1].frame.arrival_host_ns - began_ns > 280_000_000


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pixel_format": "MONO16"}, "Set pixel_format to MONO8 or RGB8"),
        ({"exposure_s": 0.01}, "Change exposure_s"),
        ({"features": {"sharpnes": 1}}, "cannot set sharpnes"),
    ],
)
def test_what_opencv_cannot_do_is_refused(video, keys, message):
    with pytest.raises(TodyError, match=message):
        open_stream(path=video, **keys)


@pytest.mark.parametrize("name", ["rtsp:a b.AVI", "100%d é.avi", "latin \udce9.avi"])
def test_a_files_name_is_neither_an_address_nor_a_pattern(video, name, monkeypatch):
    monkeypatch.chdir(video.parent)
    with pytest.raises(TodyError, match="does not exist"):
        open_stream(path=Path(name))
    with open_stream(path=video.rename(name)) as stream:
        assert number_in(of_type(PulseFrame, read_until(stream, at_least(2)))[1].frame) == 1


def test_a_file_that_is_no_video_is_refused(video):
    video.write_text("not a video")
    with pytest.raises(TodyError, match="gets no picture from"):
        open_stream(path=video)


def test_webcams_are_listed_by_serial_or_else_by_number(tmp_path, monkeypatch):
    for number, (index, serial) in enumerate([(0, "A1B2"), (1, "A1B2"), (0, "A1B2"), (0, None)]):
        node, interface = tmp_path / f"video{number}", tmp_path / f"usb{number}" / "1.0"
        node.mkdir()
        interface.mkdir(parents=True)
        (node / "device").symlink_to(interface)
        (node / "index").write_text(f"{index}\n")
        (node / "name").write_text("Webcam\n")
        if serial:
            (interface.parent / "serial").write_text(f"{serial}\n")
    monkeypatch.setattr(opencv, "VIDEO_DEVICES", tmp_path)
    (report,) = list_cameras(["opencv"])
    assert [camera.serial for camera in report.cameras] == ["A1B2", "2", "3"]
    with pytest.raises(TodyError, match=r"several opencv cameras. Set serial to one of: A1B2"):
        open_stream()
