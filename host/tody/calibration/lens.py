"""A lens from views of a checkerboard. It has the four distortion terms that Flydra can hold."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from tody.calibration.checkerboard import BoardView
from tody.calibration.descent import (
    LEAST_NOISE_PX,
    descend,
    on_one_thread,
    robust_cost,
    robust_weights,
)
from tody.calibration.verdicts import coverage
from tody.errors import TodyError
from tody.geometry import Floats, Lens, reaches_corners

MIN_VIEWS = 3
# Cameras that bin or skip rows or columns have pixels twice as long one way as the other.
_ASPECTS = (1.0, 0.5, 2.0)
_FOCAL_GUESSES = (0.7, 2.0)
# log fx, log(fy / fx), cx, cy, k1, k2 less k1 squared (see `estimates`), p1, p2. Each view's
# rotation vector and translation follow.
_TERMS, _K2 = 8, 5


class LensFit(NamedTuple):
    lens: Lens
    mean_error_px: float
    bend_before_px: float
    bend_after_px: float
    """How far the corners are from straight rows and columns, as a root mean square."""
    coverage: float
    focal_uncertainty: float
    """One standard deviation, as a share of the focal length."""
    warnings: list[str]


@on_one_thread()
def fit_lens(views: Sequence[BoardView], width: int, height: int) -> LensFit:
    if len(views) < MIN_VIEWS:
        raise TodyError(
            f"A lens needs the checkerboard in {MIN_VIEWS} different positions, and it was found "
            f"in {len(views)}. Film it sharp and evenly lit, at several tilts, all over the image."
        )
    few = views[:: max(len(views) // 6, 1)]
    starts = [
        _Problem(few, (width, height), guess * max(width, height), aspect)
        for aspect, guess in product(_ASPECTS, _FOCAL_GUESSES)
    ]
    # Odd pixels have to earn their place.
    start = min(starts, key=lambda each: each.solve(steps=25) * (1.2 if each.prior[1] else 1))
    problem = _Problem(views, (width, height), *start.guess, start.state[:_TERMS])
    for _ in range(3):
        error_px = problem.solve(steps=50)
    if not reaches_corners(_lens(problem.state), width, height):
        # Far from any corner seen, k2 can run wild. With k2 = k1 squared no lens folds back.
        tame = _Problem(views, (width, height), *start.guess, problem.state[:_TERMS])
        tame.state[_K2], tame.spread[_K2] = 0, 1e-6
        if (tame_px := min(tame.solve(steps=50) for _ in range(3))) < 1.1 * error_px:
            problem, error_px = tame, tame_px
    if not error_px < max(2.0, width / 750):
        raise TodyError(
            f"No lens explains these views: {error_px:.1f} px of error remain. Use a flat board, "
            "move it slowly, and keep the zoom fixed. Fisheye lenses are not supported."
        )
    lens = _lens(problem.state)
    fit = LensFit(
        lens,
        error_px,
        _bend_px(views, lambda pixels: pixels),
        _bend_px(views, lens.undistort),
        coverage(np.concatenate([view.pixels for view in views]), (width, height)),
        problem.focal_uncertainty(),
        [],
    )
    return fit._replace(warnings=_warnings(fit, len(views), width, height))


def _warnings(fit: LensFit, views: int, width: int, height: int) -> list[str]:
    warnings = []
    if fit.coverage < 0.5:
        warnings.append(
            f"The board covered {fit.coverage:.0%} of the image, and the lens is a guess outside "
            "that. Take it into every corner."
        )
    if fit.focal_uncertainty > 0.01:
        warnings.append(
            f"The focal length is uncertain by {fit.focal_uncertainty:.0%}. "
            "Hold the board nearer, and tilt it further, about both of its axes."
        )
    elif views < 10:
        warnings.append(f"{views} views are few. Use 10 or more.")
    if not reaches_corners(fit.lens, width, height):
        warnings.append("The model does not reach the image's corners: detections there are lost.")
    return warnings


class _Problem:
    def __init__(
        self,
        views: Sequence[BoardView],
        size: tuple[int, int],
        focal_px: float,
        aspect: float,
        terms: Floats | None = None,
    ) -> None:
        self._views, self.guess = views, (focal_px, aspect)
        self._boards = [np.c_[view.squares, np.zeros(len(view.squares))] for view in views]
        middle = (np.array(size) - 1) / 2
        self.prior = np.array([np.log(focal_px), np.log(aspect), *middle, 0, 0, 0, 0])
        # Loose enough for any lens. They only matter where the views leave a term open.
        self.spread = np.array([1, 0.005, *[0.05 * max(size)] * 2, 0.5, 0.1, 0.002, 0.002])
        terms = self.prior if terms is None else terms
        lens = _lens(terms)
        poses = [
            cv2.solvePnP(
                board, view.pixels, lens.intrinsics, lens.coefficients, flags=cv2.SOLVEPNP_SQPNP
            )[1:]
            for board, view in zip(self._boards, views, strict=True)
        ]
        self.state: Floats = np.concatenate([terms, np.ravel(poses)])
        self._noise_px = 1.0

    def solve(self, steps: int) -> float:
        """Improve the state, and return the mean error in pixels."""
        self._noise_px = max(float(np.median(self._errors_px(self.state))), LEAST_NOISE_PX)
        self.state = descend(self.state, self._cost, self._linearise, steps, enough=0.05)
        return float(self._errors_px(self.state).mean())

    def focal_uncertainty(self) -> float:
        matrix = self._normal_equations(self.state)[0]
        return float(np.sqrt(abs(np.linalg.solve(matrix, np.eye(len(matrix))[0])[0])))

    def _misses(self, state: Floats) -> list[tuple[Floats, Floats]]:
        """For each view, the corners' misses and OpenCV's Jacobian of their projections."""
        lens, results = _lens(state), []
        poses = state[_TERMS:].reshape(-1, 2, 3)
        for view, board, (turn, shift) in zip(self._views, self._boards, poses, strict=True):
            pixels, jacobian = cv2.projectPoints(
                board, turn, shift, lens.intrinsics, np.array(lens[4:8])
            )
            results.append((view.pixels - pixels[:, 0], np.asarray(jacobian, float)))
        return results

    def _errors_px(self, state: Floats) -> Floats:
        return np.concatenate([np.hypot(*misses.T) for misses, _ in self._misses(state)])

    def _cost(self, state: Floats) -> float:
        prior_misses = (self.prior - state[:_TERMS]) / self.spread
        return robust_cost(np.r_[self._errors_px(state) / self._noise_px, prior_misses] ** 2)

    def _normal_equations(self, state: Floats) -> tuple[Floats, Floats]:
        lens = _lens(state)
        # From OpenCV's order (pose, fx, fy, cx, cy, k1, k2, p1, p2) to the state's terms.
        chain = np.eye(6 + _TERMS)
        chain[6:8, 6:8], chain[11, 10] = [[lens.fx, 0], [lens.fy, lens.fy]], 2 * lens.k1
        matrix, goal = np.zeros((len(state), len(state))), np.zeros(len(state))
        for index, (misses, jacobian) in enumerate(self._misses(state)):
            weights = robust_weights((misses**2).sum(axis=1) / self._noise_px**2)
            design = jacobian @ chain
            weighted = design.T * np.repeat(weights, 2) / self._noise_px**2
            own = np.r_[_TERMS + 6 * index + np.arange(6), :_TERMS]
            matrix[np.ix_(own, own)] += weighted @ design
            goal[own] += weighted @ misses.ravel()
        prior_misses = (self.prior - state[:_TERMS]) / self.spread
        pull = robust_weights(prior_misses**2) / self.spread
        matrix[:_TERMS, :_TERMS] += np.diag(pull / self.spread)
        goal[:_TERMS] += pull * prior_misses
        return matrix, goal

    def _linearise(self, state: Floats) -> Callable[[float], Floats]:
        matrix, goal = self._normal_equations(state)
        diagonal = np.diag(np.diag(matrix) + 1e-9)
        return lambda damping: state + np.linalg.solve(matrix + damping * diagonal, goal)


def _lens(state: Floats) -> Lens:
    focal, aspect, cx, cy, k1, excess, p1, p2 = state[:_TERMS]
    values = np.exp(focal), np.exp(focal + aspect), cx, cy, k1, k1 * k1 + excess, p1, p2
    return Lens(*map(float, values))


def _bend_px(views: Sequence[BoardView], correct: Callable[[Floats], Floats]) -> float:
    squares, count = 0.0, 0
    for view, axis in product(views, (0, 1)):
        pixels = correct(view.pixels)
        for line in np.unique(view.squares[:, axis]):
            points = pixels[(view.squares[:, axis] == line) & np.isfinite(pixels[:, 0])]
            if len(points) > 2:
                squares += np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[1] ** 2
                count += len(points)
    return float(np.sqrt(squares / max(count, 1)))
