"""Checks the [tracking3d] table against the rest of the rig file."""

from tody.control.references import resolve
from tody.errors import TodyError
from tody.rig.settings import RigSettings
from tody.settings import SPACE


def cameras_in_3d(settings: RigSettings) -> tuple[str, ...]:
    table = settings.tracking3d
    return (table.cameras or tuple(settings.cameras)) if table else ()


def objects_in_3d(settings: RigSettings) -> dict[str, str]:
    """The 3D objects, each with SPACE as its camera. Raises TodyError if the table cannot work."""
    if not (table := settings.tracking3d):
        return {}
    cameras, needed = cameras_in_3d(settings), table.resolved().min_cameras
    for name in cameras:
        camera = settings.cameras[resolve(name, settings.cameras, "camera", "tracking3d.cameras")]
        if not camera.triggered or camera.detect is False:
            fault = "has detect = false" if camera.triggered else "runs free of the trigger"
            raise TodyError(
                f"cameras.{name} {fault}, so it cannot take part in [tracking3d]. "
                "Change that, or list the others as tracking3d.cameras."
            )
    if len(cameras) < needed:
        raise TodyError(f"[tracking3d] needs {needed} cameras, and has {len(cameras)}. Add more.")
    for name in table.objects:
        if name in settings.objects:
            raise TodyError(f"tracking3d.objects: there is [objects.{name}] too. Rename one.")
    return dict.fromkeys(table.objects, SPACE)
