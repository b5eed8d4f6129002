import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from pydantic import ValidationError

from tody.cameras.arming import preview
from tody.cameras.backends import check_backend, list_cameras, open_camera
from tody.cameras.settings import CameraSettings
from tody.errors import TodyError

MANUAL = (Path(__file__).parents[2] / "docs" / "cameras.md").read_text()


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def test_the_manuals_tables_are_valid():
    tables = [tomllib.loads(text).get("cameras", {}) for text in examples("toml")]
    cameras = [CameraSettings(**keys) for table in tables for keys in table.values()]
    assert {camera.backend for camera in cameras} == {"aravis", "opencv", "movie", "synthetic"}


def test_the_manuals_back_end_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "acme_tody.py").write_text(examples("python")[0])
    package = tmp_path / "acme_tody-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: acme-tody\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(
        "[tody.cameras]\nacme = acme_tody:AcmeCamera\nbroken = missing:Camera\nodd = os:path\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with open_camera(CameraSettings(backend="Acme", trigger="free")) as camera:
        assert [frame.image.shape for frame in preview(camera, 2)] == [(48, 64)] * 2
    broken, odd, acme = list_cameras(["broken", "odd", "acme"])
    assert "No module named 'missing'" in broken.problem
    assert "not a subclass" in odd.problem
    assert acme == ("acme", [("1", "Acme")], None)


def test_a_missing_sdk_is_named_with_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gi", None)
    monkeypatch.setitem(sys.modules, "pypylon", None)
    aravis, pylon = list_cameras(["aravis", "pylon"])
    assert "pip install 'pygobject<3.51'" in aravis.problem
    assert "pip install pypylon" in pylon.problem
    for name, message in [
        ("aravis", "not installed"),
        ("pylon", "not installed"),
        ("basler", "'pylon'"),
    ]:
        with pytest.raises(TodyError, match=message):
            check_backend(name)
    for name in ("synthetic", "movie", "opencv"):
        check_backend(name)


def test_a_mistyped_back_end_names_the_nearest():
    with pytest.raises(TodyError, match="Did you mean 'aravis'"):
        open_camera(CameraSettings(backend="arvis"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"path": "a.mp4"}, "path means nothing to backend 'synthetic'"),
        ({"backend": "movie"}, "needs the path"),
        ({"backend": "opencv", "trigger": "board"}, "cannot be triggered"),
        ({"backend": "opencv", "serial": 0, "url": "rtsp://camera"}, "only one of"),
        ({"exposure_s": 0}, "greater than 0"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        CameraSettings(**keys)


def test_reading_settings_loads_no_heavy_library():
    script = "import sys, tody.cameras.settings; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
