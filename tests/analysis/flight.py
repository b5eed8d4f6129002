"""Flies whose every position and body axis is known, and the Flydra file of their images."""

import cv2
import h5py
import numpy as np

from tody.formats.calibrations.flydra_h5 import calibration_to_h5
from tody.formats.movies.files import create_movie
from tody.simulation.scene3d import Scene3D, camera_ring

START_S, RATE_HZ, FIRST_FRAME = 1.6e9, 100.0, 1000
DELAY_S = 0.007
HALF_BODY_M = 0.02
ROW_2D = np.dtype(
    [("camn", "u2"), ("frame", "i8"), ("timestamp", "f8"), ("cam_received_timestamp", "f8")]
    + [(name, "f4") for name in ("x", "y", "area", "slope", "eccentricity")]
    + [("frame_pt_idx", "u1")]
)
LOG_ROW = [
    ("mainbrain_timestamp", "f8"),
    ("cam_id", "S255"),
    ("host_timestamp", "f8"),
    ("message", "S255"),
]


class Flight:
    def __init__(self, frames, animals=2, calibration=None):
        self.calibration = calibration or camera_ring(5)
        self.random = np.random.default_rng(4)
        scene = Scene3D(self.calibration, animals, seed=3)
        self.time_s = np.arange(frames) / RATE_HZ
        self.points = scene.truth(self.time_s)
        self.velocities = (scene.truth(self.time_s + 1e-4) - scene.truth(self.time_s - 1e-4)) / 2e-4
        # The body follows the course of the last and the next half second, with its nose up.
        course = scene.truth(self.time_s + 0.5) - scene.truth(self.time_s - 0.5)
        self.axes = unit(unit(course) + np.array([0, 0, 0.4]))

    def image_of(self, camera):
        """Each body's centre, and the step from there to its head."""
        centres = self.calibration.project(camera, self.points)
        ahead = self.calibration.project(camera, self.points + 1e-4 * self.axes)
        return centres, (ahead - centres) * HALF_BODY_M / 1e-4

    def detections(self, noise_px=0.3, slope_noise_deg=2.0):
        """Rows of the shape (cameras, frames, animals)."""
        rows = np.zeros((len(self.calibration.names), *self.points.shape[:2]), ROW_2D)
        for number, (name, own) in enumerate(zip(self.calibration.names, rows, strict=True)):
            centres, heads = self.image_of(name)
            own["camn"], own["frame_pt_idx"] = 30 - number, np.arange(own.shape[1])
            own["frame"] = FIRST_FRAME + np.arange(len(own))[:, None]
            own["timestamp"] = START_S + self.time_s[:, None]
            own["cam_received_timestamp"] = own["timestamp"] + DELAY_S + number * 1e-4
            own["x"], own["y"] = np.moveaxis(self.random.normal(centres, noise_px), -1, 0)
            angles = np.arctan2(heads[..., 1], heads[..., 0])
            own["slope"] = np.tan(self.random.normal(angles, np.radians(slope_noise_deg)))
            lengths_px = np.linalg.norm(heads, axis=-1)
            own["area"], own["eccentricity"] = 200, 1 + 8 * (lengths_px / lengths_px.max()) ** 2
        return rows

    def save(self, path, rows):
        names = self.calibration.names
        with h5py.File(path, "w") as file:
            file["data2d_distorted"] = self.random.permutation(rows.ravel())
            cameras = [(name, 30 - number) for number, name in enumerate(names)]
            file["cam_info"] = np.array(cameras, [("cam_id", "S256"), ("camn", "u2")])
            header = "MainBrain running at 100.0 fps, (flydra_version 0.6.6)"
            file["textlog"] = np.array([(START_S, "mainbrain", START_S, header)], LOG_ROW)
            calibration_to_h5(file, self.calibration)
        return path

    def film(self, path, camera):
        """A UFMF with arrival times, as Flydra's are. Returns the slopes of the whole blobs.

        One wing is dark and beats. The other is faint and stays out to one side.
        """
        model, number = self.calibration.camera(camera), self.calibration.names.index(camera)
        rows, columns = np.indices((model.height, model.width))
        scenery = 190 + 25 * np.sin(rows / 9) * np.cos(columns / 13)
        slopes = []
        with create_movie(path, model.width, model.height, "MONO8", tolerance=4) as movie:
            movie.write(scenery.astype(np.uint8), START_S - 1)
            for frame, (centres, heads) in enumerate(zip(*self.image_of(camera), strict=True)):
                shade = np.zeros(scenery.shape, np.uint8)
                angle, length = np.arctan2(*heads[0, ::-1]), max(np.hypot(*heads[0]), 5)
                for turn, darkness in ((2.2, 55), (-0.6 - 0.8 * (frame % 3), 130)):
                    out = 11 * np.array([np.cos(angle + turn), np.sin(angle + turn)])
                    _ellipse(shade, centres[0] + out, 11, 3, angle + turn, darkness)
                _ellipse(shade, centres[0], length, 4.5, angle, 140)
                blob = cv2.moments((shade > 30).astype(np.uint8))
                slopes.append(np.tan(np.arctan2(2 * blob["mu11"], blob["mu20"] - blob["mu02"]) / 2))
                arrival_s = START_S + self.time_s[frame] + DELAY_S + number * 1e-4
                movie.write((scenery - shade).astype(np.uint8), arrival_s)
        return np.array(slopes)

    def truth_of(self, table):
        """The frame and the animal of each row of tracks, as an index."""
        frames = table["frame"].astype(int) - FIRST_FRAME
        gaps = self.points[frames] - vectors(table)[:, None]
        return frames, np.linalg.norm(gaps, axis=2).argmin(axis=1)


def _ellipse(image, centre, half_length, half_width, angle, value):
    centre, half = np.rint(16 * centre), np.rint(16 * np.array([half_length, half_width]))
    shape = tuple(centre.astype(int)), tuple(half.astype(int)), np.degrees(angle)
    cv2.ellipse(image, *shape, 0, 360, value, -1, cv2.LINE_AA, 4)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def vectors(table, pattern="{}"):
    return np.column_stack([table[pattern.format(axis)] for axis in "xyz"])


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
