import pytest

from tests.web.station import RIG_3D, running
from tody.formats.calibrations.files import write_calibration
from tody.simulation.scene3d import camera_ring


@pytest.fixture
def station(tmp_path):
    with running(tmp_path) as opened:
        yield opened


@pytest.fixture
def rig_3d(tmp_path):
    write_calibration(tmp_path / "calibration.xml", camera_ring(3))
    return RIG_3D
