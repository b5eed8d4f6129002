"""The rig of `tody demo --scene 3d`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tody.formats.calibrations.files import write_calibration
from tody.rig.config import RigConfig, parse_rig
from tody.simulation.scene3d import camera_ring

_RIG = """\
# Three animals fly before five synthetic cameras.
[board]
kind = "virtual"

[trigger]
rate_hz = 50

[cameras]
cam1 = { backend = "synthetic", scene = { animals = 3 } }
cam2 = { backend = "synthetic" }
cam3 = { backend = "synthetic" }
cam4 = { backend = "synthetic" }
cam5 = { backend = "synthetic" }

[tracking3d]
calibration = "calibration.xml"
objects = ["first", "second", "third"]

[zones.centre]
cylinder = { x = 0, y = 0, z = [0, 0.3], radius = 0.1 }   # metres
hysteresis_m = 0.005

[outputs.reward]
channel = 0
max_on_s = 0.5

[rules.reward_on_entry]
when = { object = ["first", "second", "third"], enters = "centre" }
then = { pulse = "reward", width_s = 0.05 }

[dacs.height]
channel = 0
object = "first"
signal = "z"
range = [0, 0.3]
"""


@contextmanager
def demo_config_3d() -> Iterator[RigConfig]:
    """Its calibration file lasts as long as the context. The recording keeps a copy."""
    with TemporaryDirectory(prefix="tody-") as folder:
        write_calibration(Path(folder, "calibration.xml"), camera_ring(5))
        yield parse_rig(_RIG, Path(folder))
