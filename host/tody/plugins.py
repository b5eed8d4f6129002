"""What users' plugins and camera back ends import."""

from tody.cameras.camera import Camera, CameraInfo, CameraLostError, FoundCamera, Frame
from tody.control.plugins.api import Drawing, Parameters, Plugin
from tody.control.plugins.frame import PluginFrame
from tody.settings import RigPath

__all__ = [
    "Camera",
    "CameraInfo",
    "CameraLostError",
    "Drawing",
    "FoundCamera",
    "Frame",
    "Parameters",
    "Plugin",
    "PluginFrame",
    "RigPath",
]
