"""Finds animals by their difference from a running background."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import cv2
import numpy as np

from tody.errors import TodyError
from tody.vision.background.blobs import (
    BOX,
    BRIGHTER,
    DARKER,
    EITHER,
    GHOST_PRESENCE,
    Blob,
    BlobFinder,
)
from tody.vision.background.lighting import LARGEST_GAIN, Lighting, relight
from tody.vision.background.model import NO_BOXES, BackgroundModel
from tody.vision.background.scenery import SceneryJudge
from tody.vision.background.standing import grown
from tody.vision.background.survey import Survey, survey_of
from tody.vision.background.touching import Separator
from tody.vision.background.tuning import tuned
from tody.vision.detector import Detection, Detector, Image
from tody.vision.masks import searched_pixels
from tody.vision.pictures import read_picture
from tody.vision.settings import BackgroundSettings, DetectorSettings

_MOST_BLOBS = 500
# Blobs beyond the number of animals that are still measured, and kept out of the background.
_SPARE_BLOBS = 3
# Upkeep takes one band of rows a frame, and covers the image in this time. The first sweeps are
# quicker, to learn soon how much each pixel varies.
_SWEEP_S = 1.0
_FIRST_SWEEP_S, _FIRST_SWEEPS = 0.125, 24


class BackgroundDetector(Detector):
    # These exist once there is a model.
    _survey: Survey
    _smoothing_px: int
    _gain_tolerance: float
    _gain_limits: tuple[float, float]
    _criteria: Image
    _probes: Image
    _judge: SceneryJudge | None
    _separator: Separator | None

    def __init__(
        self,
        settings: BackgroundSettings,
        width: int,
        height: int,
        animals: int | None,
        frame_rate_hz: float | None,
    ) -> None:
        super().__init__(width, height)
        self._settings = settings
        self._animals = animals
        self._rate_hz = frame_rate_hz or 30.0
        self._searched = searched_pixels(settings.mask, width, height)
        self._given = self._read_background(settings)
        self._frozen = settings.frozen
        self._finder = BlobFinder(width, height, animals + _SPARE_BLOBS if animals else _MOST_BLOBS)
        self._model: BackgroundModel | None = None
        self._image: Image | None = None
        """The last frame as it was searched, until its upkeep is done."""
        self._rows: list[list[float]] = []
        self._ranked: list[list[float]] = []
        self._last: list[Detection] = []
        self._ghosts: list[Blob] = []

    def prime(self, images: Sequence[Image]) -> None:
        if len(images):
            self._start([self._checked(image) for image in images], self._given)
            return
        for dtype in (np.uint8, np.uint16):
            self._start([np.zeros(self._shape, dtype)], None)
        self._model = None

    def detect(self, image: Image) -> list[Detection]:
        image = self._checked(image)
        model = self._model
        if model is None or image.dtype != self._dtype:
            # Making a background takes too long for this call, so maintain() does it.
            self._model = None
            return []
        if self._smoothing_px > 1:
            image = cv2.blur(image, (self._smoothing_px,) * 2, self._smoothed)
        finder = self._finder
        found = finder.find(image, model.levels, self._criteria, self._probes)
        if abs(finder.gain - 1) > self._gain_tolerance:
            if not self._gain_limits[0] < finder.gain < self._gain_limits[1]:
                # Too dark or bright to see anything, and nothing to learn from.
                self.unlit_frames += 1
                self._image = None
                return []
            relight(image, finder.gain, model.levels[0], model.white, self._relit)
            image = self._relit
            found = finder.find(image, model.levels, self._criteria)
        self._image, self._gain, self._rows = image, finder.gain, found
        self._ranked = rows = [row for row in found if row[-1] >= GHOST_PRESENCE]
        if self._judge and len(rows) > (self._animals or 0):
            self._ranked = rows = self._judge.ranked(rows, self._last)
        if self._separator:
            rows = self._separator.separate(rows, self._body)
        self._last = [Detection(r[0], r[1], r[2], r[3], r[4]) for r in rows[: self._animals]]
        return self._last.copy()

    def maintain(self, image: Image) -> None:
        if self._model is None:
            self._start([self._checked(image)], self._given)
            return
        if self._frozen or self._image is None:
            return
        top, bottom, rate, review_s = next(self._bands)
        self._model.learn(self._image, self._gain, rate, top, bottom, self._spared_boxes())
        if review_s:
            self._absorb_scenery(self._model, self._image, review_s)
        self._image = None

    def reconfigure(self, settings: DetectorSettings) -> None:
        """The background is kept, unless the settings name another picture for it."""
        settings = self._of_kind(settings, BackgroundSettings)
        searched = searched_pixels(settings.mask, self._shape[1], self._shape[0])
        picture = None
        if settings.background_image != self._settings.background_image:
            picture = self._read_background(settings)
            if self._model and picture is not None:
                _check_depth(self._dtype, picture)
            self._given = picture
        if settings.frozen != self._settings.frozen:
            self._frozen = settings.frozen
        self._settings, self._searched = settings, searched
        if self._model:
            self._build(*self._model.moments)
            if picture is not None:
                self.take_background(picture)

    def foreground(self, image: Image) -> Image:
        image = self._checked(image)
        model = self._model
        if model is None or image.dtype != model.levels.dtype:
            return np.zeros(self._shape, np.uint8)
        background, low, high = model.levels
        image = cv2.blur(image, (self._smoothing_px,) * 2)
        relit = np.empty_like(image)
        relight(image, self._lighting.gain(image), background, model.white, relit)
        polarity = self._tuning.criteria.polarity
        outside = (relit < low) & (polarity != BRIGHTER) | (relit > high) & (polarity != DARKER)
        view: Image = outside * np.uint8(255)
        return view

    @property
    def choices(self) -> dict[str, Any]:
        known = self._tuning.described() | self._survey.findings if self._model else {}
        return {"detector": "background"} | known

    @property
    def background(self) -> Image | None:
        """A copy of the background, at the brightness that the scene had when it was made."""
        model = self._model
        return None if model is None else model.levels[0].copy()

    def take_background(self, image: Image) -> None:
        """Declare that this image shows the empty arena. The automatic choices are kept."""
        image = self._checked(image)
        if self._model is None or image.dtype != self._dtype:
            self._start([image], image)
            return
        mean = cv2.blur(image, (self._smoothing_px,) * 2)
        unpainted = dict.fromkeys(("sitting_animals", "assumed_animals", "still_lookalikes"), 0)
        findings = self._survey.findings | unpainted | {"background": "given"}
        self._survey = self._survey._replace(median=mean, findings=findings)
        self._build(mean, self._model.moments[1])

    def clear_background(self) -> None:
        """Forget the background and the automatic choices, and start again from the next frame."""
        self._model = self._given = None

    def freeze_background(self, frozen: bool = True) -> None:
        """Stop or resume the upkeep."""
        self._frozen = frozen

    def _read_background(self, settings: BackgroundSettings) -> Image | None:
        path = settings.background_image
        return read_picture(path, self._shape[1], self._shape[0]).gray if path else None

    def _start(self, images: list[Image], empty: Image | None) -> None:
        """This also runs every kernel, so that none is left to compile later."""
        _check_depth(images[0].dtype, empty)
        self._dtype = images[0].dtype
        self._smoothed, self._relit = np.empty((2, *self._shape), self._dtype)
        self._survey = survey_of(images, empty, self._searched, self._settings, self._animals)
        self._build(self._survey.mean, self._survey.variance)

    def _build(self, mean: Image, variance: Image) -> None:
        """Derive everything that the hot path reads from a background and the settings."""
        settings, survey = self._settings, self._survey
        self._tuning = threshold, self._smoothing_px, criteria = tuned(
            settings, survey, self._animals
        )
        model = BackgroundModel(
            mean, variance, self._searched, self._dtype, threshold, settings.noise_sigmas
        )
        self._lighting = Lighting(model.levels[0], np.sqrt(variance), self._searched)
        self._probes = self._lighting.probes
        # A change that moves the brightest parts by a third of the threshold is left uncorrected.
        self._gain_tolerance = threshold / 3 / max(self._lighting.brightest, 1)
        # Scaling up a dark image scales up its noise, which must stay below half the threshold.
        noise_limit = max(threshold / max(2 * survey.findings["noise"], 1), 2)
        self._gain_limits = 1.01 / LARGEST_GAIN, min(0.99 * LARGEST_GAIN, noise_limit)
        self._criteria = criteria._replace(gain_tolerance=self._gain_tolerance).packed()
        self._opposite = criteria._replace(polarity=EITHER - criteria.polarity).packed()

        areas_px = survey.looks.areas_px if survey.looks else ()
        standing = self._finder.find(survey.median, model.levels, self._criteria)
        self._judge = self._separator = None
        if self._animals:
            blobs = [Blob._make(row) for row in standing]
            self._judge = SceneryJudge(self._animals, areas_px, self._shape, blobs)
        if self._animals != 1:
            self._separator = Separator(self._animals, areas_px, self._rate_hz)
            self._finder.warm(survey.median, model.levels)
        self._bands = _bands(self._shape[0], self._rate_hz, settings.adapt_s)
        self._image, self._model = None, model

    def _body(self, blob: Blob, limb_px: float) -> tuple[Image, int, int, int]:
        assert self._model is not None and self._image is not None
        return self._finder.body(self._image, self._model.levels, blob, limb_px)

    def _spared_boxes(self) -> Image:
        """Those of the animals, and of the runners-up, since the ranking may be wrong."""
        rows = self._ranked
        if self._judge:
            others = rows[self._animals :]
            rows = rows[: self._animals]
            # Waves and sweeping shadows are that long, and must be learnt.
            rows += [row for row in others if Blob._make(row).extent_px < min(self._shape) / 2]
        return np.array([row[BOX] for row in rows]) if rows else NO_BOXES

    def _absorb_scenery(self, model: BackgroundModel, image: Image, elapsed_s: float) -> None:
        """Put ghosts, and things that prove not to be animals, into the background at once."""
        earlier, self._ghosts = self._ghosts, []

        def lingering(blobs: list[Blob]) -> list[Blob]:
            # An animal on a pattern can look like a ghost for a moment, but a ghost never moves.
            ghosts = [blob for blob in blobs if blob.is_ghost]
            self._ghosts += ghosts
            return [g for g in ghosts if any(math.dist(g[:2], e[:2]) < 2 for e in earlier)]

        blobs = [Blob._make(row) for row in self._rows]
        scenery = lingering(blobs)
        if self._judge:
            real = [blob for blob in blobs if not blob.is_ghost]
            scenery += self._judge.judge(real, elapsed_s)
        self._absorb(model, image, scenery)
        if self._tuning.criteria.polarity != EITHER:
            # An animal that was part of the background leaves a ghost of the other polarity.
            rows = self._finder.find(image, model.levels, self._opposite)
            self._absorb(model, image, lingering([Blob._make(row) for row in rows]))

    def _absorb(self, model: BackgroundModel, image: Image, blobs: list[Blob]) -> None:
        for blob in blobs:
            where = np.zeros(self._shape, bool)
            self._finder.paint(blob, where)
            top, bottom = max(int(blob.top) - 2, 0), min(int(blob.bottom) + 2, len(where))
            where[top:bottom] = grown(where[top:bottom], 2)
            model.replace(image, self._gain, where, top, bottom)


def _check_depth(dtype: np.dtype[Any], empty: Image | None) -> None:
    if dtype not in (np.uint8, np.uint16):
        raise TodyError(f"The frames are {dtype}. Convert them to 8 or 16 bits.")
    if empty is not None and empty.dtype != dtype:
        raise TodyError(
            f"The background picture has {8 * empty.itemsize} bits and the frames have "
            f"{8 * dtype.itemsize}. Make it from one of the frames."
        )


def _bands(height: int, rate_hz: float, adapt_s: float) -> Iterator[tuple[int, int, float, float]]:
    """For each frame: the first and last row of its upkeep, and the weight of the new pixels.

    Twice a sweep the fourth value is not 0, but the time since ghosts were last looked for.
    """
    for sweep in itertools.count():
        is_first = sweep < _FIRST_SWEEPS
        sweep_s = min(_FIRST_SWEEP_S if is_first else _SWEEP_S, adapt_s / 4)
        count = min(math.ceil(sweep_s * rate_hz), height)
        rate = -math.expm1(-count / rate_hz / adapt_s)
        if is_first:
            rate = max(rate, 1 / (sweep + 10))
        for band in range(count):
            review_s = max(count / 2, 1) / rate_hz if band in (0, count // 2) else 0.0
            yield height * band // count, height * (band + 1) // count, rate, review_s
