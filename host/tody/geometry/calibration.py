"""The cameras of a rig in one world, which may hold water below z = 0."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tody.errors import TodyError
from tody.geometry import kernels
from tody.geometry.camera import CameraModel, camera_row
from tody.geometry.kernels import AIR_INDEX, Floats
from tody.geometry.lens import as_rows


def name_key(name: str) -> str:
    """What two spellings of one camera's name share. Braid writes both '-' and '_', and
    macOS stores an accent apart from its letter."""
    return unicodedata.normalize("NFKC", name).replace("-", "_")


class Calibration:
    """The cameras of a rig, in a world of metres. `name in calibration` asks for one.

    Wherever a camera is named, '-' equals '_'.
    """

    cameras: Mapping[str, CameraModel]
    """By name, in the file's order."""
    water_index: float | None
    """The refractive index of the water below z = 0, if there is any."""
    minimum_eccentricity: float
    """Rounder blobs give no orientation."""

    def __init__(
        self,
        cameras: Iterable[CameraModel] | Mapping[str, CameraModel],
        water_index: float | None = None,
        minimum_eccentricity: float = 1.4,
    ) -> None:
        models = list(cameras.values() if isinstance(cameras, Mapping) else cameras)
        if not models:
            raise TodyError("The calibration has no cameras. Check that it is the right file.")
        if water_index is not None and not AIR_INDEX <= water_index < 5:
            raise TodyError(f"{water_index} is no refractive index of a liquid. Water has 1.333.")
        if not 0 <= minimum_eccentricity < math.inf:
            raise TodyError(f"The minimum eccentricity cannot be {minimum_eccentricity}. Try 1.4.")
        self._rows: dict[str, int] = {}
        for row, model in enumerate(models):
            if self._rows.setdefault(name_key(model.name), row) != row:
                raise TodyError(f"Two cameras are named {model.name!r}. Rename one of them.")
        models = _facing_the_scene(models)
        self.cameras = MappingProxyType({m.name: m for m in models})
        self.water_index = water_index
        self.minimum_eccentricity = minimum_eccentricity
        self._table = np.array([camera_row(model) for model in models])
        self._table[:, kernels.WATER] = (water_index or 0) / AIR_INDEX

    @property
    def names(self) -> list[str]:
        """Of the cameras, in order."""
        return list(self.cameras)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._rows

    def camera(self, name: str) -> CameraModel:
        """The camera of this name. Raises TodyError if there is none."""
        return self.cameras[self.names[self._row(name)]]

    def select(self, names: Iterable[str]) -> "Calibration":
        """These cameras, in this order and spelled this way."""
        return with_cameras(self, (replace(self.camera(name), name=name) for name in names))

    def project(self, camera: str, points: ArrayLike) -> Floats:
        """Points (..., 3) to raw pixels (..., 2), whether or not they are in view."""
        return self._project(camera, points)[..., :2]

    def sees(self, camera: str, points: ArrayLike) -> NDArray[np.bool_]:
        """Which points are in front of the camera and inside its image."""
        model = self.camera(camera)
        u, v, depth = np.moveaxis(self._project(camera, points), -1, 0)
        inside = (u >= -0.5) & (u < model.width - 0.5) & (v >= -0.5) & (v < model.height - 0.5)
        return np.asarray(inside & (depth > 0))

    def triangulate(self, pixels: Mapping[str, ArrayLike]) -> Floats:
        """Points (..., 3) from each camera's raw pixels (..., 2), in which NaN means unseen.

        A point is NaN unless two cameras saw it.
        """
        shape = np.broadcast_shapes((2,), *map(np.shape, pixels.values()))[:-1]
        ideal = np.full((math.prod(shape), len(self._table), 2), np.nan)
        for name, raw in pixels.items():
            row = self._row(name)
            ideal[:, row] = kernels.lens_many(self._table, row, as_rows(raw, 2), inverse=True)
        points = kernels.triangulate_many(self._table, ideal)
        return points.reshape(*shape, 3)

    def transformed(self, transform: ArrayLike) -> "Calibration":
        """The same cameras in the world to which a 4x4 matrix takes the points of this one."""
        inverse = np.linalg.inv(np.asarray(transform, float))
        return with_cameras(
            self, (replace(model, matrix=model.matrix @ inverse) for model in self.cameras.values())
        )

    def _project(self, camera: str, points: ArrayLike) -> Floats:
        result = kernels.project_many(self._table, self._row(camera), as_rows(points, 3))[0]
        return result.reshape(np.shape(points))

    def _row(self, name: str) -> int:
        if name not in self:
            raise TodyError(
                f"The calibration has no camera {name!r}, only {', '.join(self.cameras)}. "
                "Use the calibration of this rig, or rename the camera."
            )
        return self._rows[name_key(name)]


def with_cameras(calibration: Calibration, cameras: Iterable[CameraModel]) -> Calibration:
    return Calibration(cameras, calibration.water_index, calibration.minimum_eccentricity)


def camera_table(calibration: Calibration) -> Floats:
    """The table that `tody.geometry.kernels` works on: a row a camera, in `names`' order."""
    return calibration._table.copy()


def _facing_the_scene(models: list[CameraModel]) -> list[CameraModel]:
    """Turn round each camera that has its back to the place where the lines of sight meet.

    A matrix and its negative project alike, and real files mix both. Cameras that are nearly
    parallel meet nowhere in particular, so they stay as they are.
    """
    centres = np.array([model.centre for model in models])
    middles = np.array([[(m.width - 1) / 2, (m.height - 1) / 2, 1] for m in models])
    axes = np.linalg.solve([m._facing * m.matrix[:, :3] for m in models], middles[..., None])[
        ..., 0
    ]
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    across = np.eye(3) - axes[:, :, None] * axes[:, None]
    meeting = np.linalg.lstsq(across.sum(0), np.einsum("cij,cj->i", across, centres))[0]
    towards = meeting - centres
    towards /= np.maximum(np.linalg.norm(towards, axis=1, keepdims=True), 1e-12)
    alignment = np.einsum("ci,ci->c", towards, axes)
    on_axis = abs(alignment) > math.cos(math.radians(20))
    crossed = (towards @ towards[on_axis].T < math.cos(math.radians(40))).any(axis=1)
    return [
        replace(model, _facing=-model._facing) if backwards else model
        for model, backwards in zip(models, on_axis & crossed & (alignment < 0), strict=True)
    ]
