import json

import numpy as np

from tody import Recording


def test_the_demo_on_the_mouse_movie_agrees_with_the_published_track(tody, tmp_path, data):
    tody("demo", "--video", data / "video/mouse_video.mp4", "--duration", 6, "--out", "rec")
    report = json.loads(tody("check", "rec", "--json").stdout)
    assert report["pulses"] == report["cameras"]["top"]["recorded"] == 180
    assert report["edges"]["dac_changes"]
    assert report["analog"]["scans"] > 5900
    published = np.loadtxt(data / "video/mouse_video_tracked.csv", delimiter=",", skiprows=1)
    with Recording(tmp_path / "rec") as recording:
        track = recording.track()
    true = published[np.searchsorted(published[:, 1], track["pulse"] + 1)]
    error_px = np.hypot(track["x_px"] - true[:, 2], track["y_px"] - true[:, 3])
    assert np.mean(error_px <= 5) >= 0.99


def test_the_file_from_init_runs_and_nothing_is_overwritten(tody, tmp_path):
    tody("init")
    assert "--force" in tody("init", status=1).stderr
    result = json.loads(tody("run", "rig.toml", "--frames", 12, "--json").stdout)
    assert result["objects"]["animal"] == {"frames": 12, "found": 12}
    (folder,) = (tmp_path / "recordings").iterdir()
    assert "never overwritten" in tody("demo", "--out", folder, status=1).stderr
    assert "board.port" in tody("run", "rig.toml", "--port", "/dev/ttyACM0", status=2).stderr
    assert "Recording in" not in tody("run", "rig.toml", "--out", "/proc/rec", status=1).stderr
    assert "positive number" in tody("demo", "--duration", 0, status=1).stderr
    with Recording(folder) as recording:
        assert recording.table("configuration")["text"][0] == (tmp_path / "rig.toml").read_text()
