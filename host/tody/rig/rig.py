"""An open rig: its board and cameras, ready for one run after another."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from tody.cameras.camera import Camera
from tody.errors import TodyError
from tody.recording.seal import Progress, seal
from tody.rig.board import Interlock, RigBoard
from tody.rig.camera import LocalCamera
from tody.rig.config import RigConfig
from tody.rig.run import Listeners, Run
from tody.rig.sighting import CameraSource
from tody.rig.space.setup import SpaceSetup


@dataclass(frozen=True)
class Parts:
    """What a rig is given, beyond what its file says."""

    simulation: Mapping[str, Any] = field(default_factory=dict)
    """Options for a simulated board."""
    camera_openers: Mapping[str, Callable[[], Camera]] = field(default_factory=dict)
    """Cameras that take the place of their back ends."""
    open_remote: Callable[[str, "Rig"], CameraSource] | None = None
    """Opens a camera that is on another computer. The rig's board is open by then."""
    seal: Callable[[Path, Progress | None], object] = seal
    """Seals a recording, with whatever other computers hold of it."""


class Rig:
    """Opening it arms nothing."""

    def __init__(
        self,
        config: RigConfig,
        parts: Parts | None = None,
        listeners: Listeners | None = None,
        interlock: Interlock | None = None,
    ) -> None:
        self.config = config
        self.board: RigBoard | None = None
        self.cameras: dict[str, CameraSource] = {}
        self._listeners = listeners or Listeners(warnings.warn)
        self.interlock = interlock or Interlock()
        parts = parts or Parts()
        self.seal = parts.seal
        self.space = SpaceSetup(config) if config.settings.tracking3d else None
        if self.space:
            openers = {**self.space.synthetic_openers(), **parts.camera_openers}
            parts = replace(parts, camera_openers=openers)
        with ExitStack() as stack:
            if config.settings.board.kind != "none":
                self.board = RigBoard(config.settings, self.interlock, parts.simulation)
                stack.callback(self._close_board)
            for name in config.settings.cameras:
                self.cameras[name] = _open_camera(name, self, parts)
                stack.callback(self.cameras[name].close)
            if self.space:
                self.space.check_cameras(self.cameras)
            for camera in self.cameras.values():
                camera.prime()
            self._open = stack.pop_all()

    def prepare(self, folder: Path | None) -> Run:
        cameras = list(self.cameras.values())
        return Run(self.config, self.board, cameras, folder, self._listeners, self.space)

    def regain_board(self) -> None:
        """Open a lost board again, or raise. The cameras stay open, and keep what they learnt."""
        if self.board and self.board.lost:
            self.board = self.board.reopened(self.config.settings)

    def close(self) -> None:
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _close_board(self) -> None:
        if self.board:
            self.board.close()


def _open_camera(name: str, rig: Rig, parts: Parts) -> CameraSource:
    if not (node := rig.config.settings.cameras[name].node):
        return LocalCamera(name, rig.config, parts.camera_openers.get(name))
    if not parts.open_remote:
        raise TodyError(f"cameras.{name} is on node {node}, which only `tody run` can reach.")
    return parts.open_remote(name, rig)
