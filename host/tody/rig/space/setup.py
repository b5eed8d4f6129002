"""What live 3D tracking needs before a run: the calibration, checked against the cameras."""

from collections.abc import Callable, Mapping

from tody.cameras.camera import Camera
from tody.errors import TodyError, blaming
from tody.formats.calibrations.files import calibration_to_xml, for_flydra, read_calibration
from tody.rig.config import RigConfig
from tody.rig.sighting import CameraSource
from tody.simulation.camera import SyntheticCamera
from tody.simulation.scene3d import Scene3D
from tody.tracking.space.tracker import Tracker3D


class SpaceSetup:
    """Lasts as long as the rig is open. Making it compiles the tracker."""

    def __init__(self, config: RigConfig) -> None:
        rig = config.settings
        assert rig.tracking3d and rig.trigger
        self.settings = settings = rig.tracking3d
        self._cameras = {
            name: rig.cameras[name] for name in sorted(settings.cameras or rig.cameras)
        }
        self._rate_hz = rig.trigger.rate_hz
        self.deadline_s = 1 / self._rate_hz if settings.deadline_s is None else settings.deadline_s
        with blaming("tracking3d"):
            self.calibration = read_calibration(settings.calibration).select(self._cameras)
            stored, self.warnings = for_flydra(self.calibration)
            self.calibration_xml = calibration_to_xml(stored)
            self.new_tracker().advance(0, [], [], [])

    def new_tracker(self) -> Tracker3D:
        return Tracker3D(self.calibration, self.settings.resolved(), self._rate_hz)

    def scene(self) -> Scene3D:
        """What the synthetic cameras film: the animals and seed of the first one's `scene`."""
        wanted = next(c.scene for c in self._cameras.values() if c.backend == "synthetic")
        return Scene3D(self.calibration, wanted.animals, wanted.seed)

    def synthetic_openers(self) -> dict[str, Callable[[], Camera]]:
        """Synthetic cameras all film one flight, each from its calibrated place."""
        return {
            name: SyntheticCamera(camera, self.scene().view(name)).open
            for name, camera in self._cameras.items()
            if camera.backend == "synthetic"
        }

    def check_cameras(self, cameras: Mapping[str, CameraSource]) -> None:
        for name, model in self.calibration.cameras.items():
            width, height = cameras[name].info.width, cameras[name].info.height
            if (width, height) != (model.width, model.height):
                raise TodyError(
                    f"cameras.{name} gives images of {width} x {height}, but was calibrated at "
                    f"{model.width} x {model.height}. Restore its region, or calibrate again."
                )
