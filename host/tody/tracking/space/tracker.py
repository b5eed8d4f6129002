"""The 3D tracker, which is the same for a running rig and for a file."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tody.errors import TodyError
from tody.geometry import Calibration, camera_table
from tody.tracking.space import state
from tody.tracking.space.fit import MISS_BINS, Fit, judge_fit
from tody.tracking.space.frames import track_frames
from tody.tracking.space.settings import Model
from tody.tracking.space.state import MAX_TRACKS, NONE, TRACK, Integers, Memory, Rows

_MOTION = ("x", "y", "z", "xvel", "yvel", "zvel")
_COVARIANCES = ("P00", "P01", "P02", "P11", "P12", "P22", "P33", "P44", "P55")
_POINT = ("ml_x", "ml_y", "ml_z")


def _offset(field: str, item: int = 0) -> int:
    assert TRACK.fields
    return TRACK.fields[field][1] + 8 * item


_FIELDS = {
    "obj_id": ("i8", _offset("obj_id")),
    "frame": ("i8", _offset("frame")),
    **{name: ("f8", _offset("state", item)) for item, name in enumerate(_MOTION)},
    **{
        name: ("f8", _offset("covariance", 6 * int(name[1]) + int(name[2])))
        for name in _COVARIANCES
    },
    **{name: ("f8", _offset("point", item)) for item, name in enumerate(_POINT)},
    "cameras": ("i8", _offset("cameras")),
    "error_px": ("f8", _offset("error_px")),
}
ESTIMATE = np.dtype([(name, kind) for name, (kind, _) in _FIELDS.items()])
"""A track in one frame, under Flydra's names. `ml_x` to `ml_z` is the plain triangulation."""
# Every column is 8 bytes wide, so picking them is one copy, which is quicker than one a field.
_WORDS = np.array([offset // 8 for _, offset in _FIELDS.values()])


def estimates_of(tracks: Rows) -> Rows:
    words = tracks.view(np.int64).reshape(len(tracks), TRACK.itemsize // 8)
    return words.take(_WORDS, axis=1).reshape(-1).view(ESTIMATE)


class Tracker3D:
    """Cameras are numbered in the calibration's order. A frame that is left out saw nothing."""

    def __init__(self, calibration: Calibration, model: Model, frame_rate_hz: float) -> None:
        self._names = calibration.names
        if len(self._names) < model.min_cameras:
            raise TodyError(
                f"3D tracking needs {model.min_cameras} calibrated cameras, and has only "
                f"{', '.join(self._names)}. Use more cameras."
            )
        # Anything within four standard deviations is noise, however strict the model's limit.
        model = model._replace(max_error_px=max(model.max_error_px, 4 * model.pixel_variance**0.5))
        # The kernel is compiled for each mixture of types, so a whole number must not stay an int.
        self.model = Model._make(type(d)(v) for d, v in zip(Model(), model, strict=True))
        self._memory = Memory(
            np.zeros(MAX_TRACKS, TRACK),
            np.zeros(state.COUNTS, np.int64),
            np.zeros((len(self._names), MISS_BINS), np.int64),
        )
        self._memory.counts[state.FRAME] = np.iinfo(np.int64).min
        self._track_frames = partial(
            track_frames, camera_table(calibration), self.model, 1 / frame_rate_hz, self._memory
        )
        self._out = np.zeros(16 * MAX_TRACKS, TRACK)

    @property
    def tracks(self) -> Rows:
        """The live tracks as TRACK rows, confirmed or not. They change in place."""
        return self._memory.tracks[: self._memory.counts[state.TRACKS]]

    @property
    def estimates(self) -> Rows:
        """The confirmed tracks as they are now, from the oldest."""
        tracks = self.tracks
        return estimates_of(tracks).compress(tracks["confirmed"])

    @property
    def crowded_out(self) -> int:
        """How often a track could not start because there were MAX_TRACKS already."""
        return int(self._memory.counts[state.CROWDED_OUT])

    @property
    def fit(self) -> Fit:
        return judge_fit(self._names, self.model, self._memory)

    def advance(
        self, last_frame: int, frame: ArrayLike, camera: ArrayLike, pixels: ArrayLike
    ) -> tuple[Rows, Integers]:
        """Take the detections of all frames after the previous call's, up to `last_frame`.

        Returns a TRACK row for each track in each frame, and each detection's obj_id or -1.
        """
        frames, cameras = np.array(frame, np.int64), np.array(camera, np.int64)
        raw = np.array(pixels, np.float64, order="C").reshape(-1, 2)
        counts = self._memory.counts
        if not len(frames) == len(cameras) == len(raw):
            raise ValueError("each detection needs a frame, a camera and a pixel")
        obj_ids = np.full(len(frames), NONE)
        pieces, done = [], 0
        while counts[state.FRAME] < last_frame:
            taken, written = self._track_frames(
                frames[done:], cameras[done:], raw[done:], last_frame, obj_ids[done:], self._out
            )
            pieces.append(self._out[:written].tobytes())
            done += taken
        if done < len(frames):
            raise ValueError(
                "detections must come in frame order, from cameras that are calibrated"
            )
        return np.frombuffer(bytearray().join(pieces), TRACK), obj_ids
