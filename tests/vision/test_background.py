import json
import math

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.vision.scenes import HEIGHT, WIDTH, along, arena, gravel, sitter, walker
from tody.errors import TodyError
from tody.simulation.scene import Animal, Scene, wander
from tody.vision import Detection, crop_around, make_detector
from tody.vision.background.blobs import BRIGHTER, Blob, BlobFinder, Criteria
from tody.vision.settings import BackgroundSettings, ExtremesSettings

EMPTY = arena().render(0)


def detector_for(animals=None, rate_hz=30, samples=(EMPTY,), **settings):
    detector = make_detector(
        BackgroundSettings(**settings), WIDTH, HEIGHT, animals=animals, frame_rate_hz=rate_hz
    )
    detector.prime(samples)
    return detector


def play(detector, images):
    for image in images:
        found = detector.detect(image)
        detector.maintain(image)
    return found


def places(detections):
    return sorted((round(one.x_px), round(one.y_px)) for one in detections)


@given(st.floats(100, 101), st.floats(80, 81), st.floats(-1.5, 1.5))
def test_an_ellipse_is_measured_to_a_fraction_of_a_pixel(x, y, angle):
    rows, columns = np.ogrid[:HEIGHT, :WIDTH]
    turned = (columns - x + 1j * (rows - y)) * np.exp(-1j * angle)
    inside_px = (1 - np.hypot(turned.real / 24, turned.imag / 10)) * 14
    image = np.rint(200 - 150 * np.clip(0.5 + inside_px / 2, 0, 1)).astype(np.uint8)
    detector = make_detector(BackgroundSettings(), WIDTH, HEIGHT)
    detector.take_background(np.full_like(image, 200))
    (found,) = detector.detect(image)
    assert math.dist(found[:2], (x, y)) < 0.1
    assert found.orientation_rad == pytest.approx(angle, abs=0.01)
    assert found.area_px == pytest.approx(math.pi * 24 * 10, rel=0.04)
    assert found.eccentricity == pytest.approx(math.sqrt(1 - (10 / 24) ** 2), abs=0.01)


@given(st.integers(0, 1000), st.integers(1, 70), st.integers(1, 20), st.floats(0.02, 0.7))
def test_blobs_are_opencvs_connected_components(seed, width, height, density):
    image = (np.random.default_rng(seed).random((height, width)) < density) * np.uint8(200)
    levels = np.zeros((3, height, width), np.uint8)
    criteria = Criteria(BRIGHTER, 0, image.size, reach_px=1).packed()
    blobs = map(Blob._make, BlobFinder(width, height, image.size).find(image, levels, criteria))
    boxes = cv2.connectedComponentsWithStats(image)[2][1:].tolist()
    assert sorted((b.left, b.top, b.right, b.bottom, b.energy) for b in blobs) == sorted(
        (x, y, x + w, y + h, area * 200**2) for x, y, w, h, area in boxes
    )


@given(st.integers(0, 36), st.integers(0, 36), st.integers(1, 4))
def test_skipping_rows_misses_nothing_as_thick_as_the_step(top, other_top, step):
    image, levels = np.zeros((40, 30), np.uint8), np.zeros((3, 40, 30), np.uint8)
    image[top : top + 4, :5] = image[other_top : other_top + 4, 20:] = 200
    finder = BlobFinder(30, 40, 5)
    every_row = finder.find(image, levels, Criteria(BRIGHTER, 1, 99).packed())
    assert len(every_row) == 2
    assert (
        finder.find(image, levels, Criteria(BRIGHTER, 1, 99, row_step=step).packed()) == every_row
    )


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"polarity": "darker"}, [(60, 60), (160, 60)]),
        ({"polarity": "brighter"}, [(260, 60)]),
        ({"polarity": "either"}, [(60, 60), (160, 60), (260, 60)]),
        ({"threshold": 100}, [(60, 60), (160, 60)]),
        ({"min_area_px": 400}, [(160, 60)]),
        ({"max_area_px": 400}, [(60, 60), (260, 60)]),
        ({"mask": {"only": [{"circle": [60, 60, 40]}]}}, [(60, 60)]),
        ({"mask": {"ignore": [{"rectangle": [200, 100, 0, 0]}]}}, [(260, 60)]),
        ({"mask": {"only": [{"polygon": [[100, 0], [220, 0], [160, 200]]}]}}, [(160, 60)]),
    ],
)
def test_settings_select_blobs_from_the_start_or_while_running(settings, expected):
    image = arena(sitter(60, 60), sitter(160, 60, 50, 20), sitter(260, 60, level=240)).render(1)
    assert places(detector_for(**settings).detect(image)) == expected

    running = detector_for()
    before = running.background
    running.reconfigure(BackgroundSettings(**settings))
    assert places(running.detect(image)) == expected
    assert np.array_equal(running.background, before)


def test_a_refused_change_changes_nothing(tmp_path):
    detector, image = detector_for(), arena(sitter(60, 60)).render(1)
    for settings in (
        BackgroundSettings(polarity="brighter", background_image=tmp_path / "absent.png"),
        BackgroundSettings(polarity="brighter", mask={"only": [{"circle": [-50, 0, 1]}]}),
        ExtremesSettings(),
    ):
        with pytest.raises(TodyError):
            detector.reconfigure(settings)
        assert places(detector.detect(image)) == [(60, 60)]


def test_the_threshold_view_shows_the_animal():
    view = detector_for().foreground(arena(sitter(60, 60)).render(1))
    assert view[60, 60] == 255
    assert np.count_nonzero(view) == pytest.approx(math.pi * 15 * 6.5, rel=0.25)


def test_a_background_or_frame_of_another_kind_is_refused(tmp_path):
    cv2.imwrite(tmp_path / "deep.png", EMPTY.astype(np.uint16))
    with pytest.raises(TodyError, match="16 bits"):
        detector_for(background_image=tmp_path / "deep.png")
    with pytest.raises(TodyError, match="shape"):
        detector_for().detect(EMPTY[1:])


@pytest.mark.parametrize(("first", "noon"), [(1, 0.35), (0.3, 1.4)])
def test_an_animal_that_sleeps_for_hours_is_followed_through_a_day_of_changing_light(first, noon):
    width, height, rate_hz, day_s = 160, 120, 0.05, 86_400
    floor, slope = gravel(0, 130, 10)(0)[:height, :width], np.linspace(-0.25, 0.25, width)
    walk = wander(width, height, 0, lap_s=200)

    def route(time_s):
        naps, since_s = divmod(time_s, 3 * 3600)
        return walk(630 * naps + min(since_s, 630))

    scene = Scene(
        width,
        height,
        [Animal(route, 20, 9, level=25, heading_rad=0.5)],
        floor=lambda time_s: floor * (1 + slope * math.sin(2 * math.tau * time_s / day_s)),
        lighting=lambda time_s: first * (noon / first) ** math.sin(math.pi * time_s / day_s) ** 2,
    )
    detector = make_detector(BackgroundSettings(), width, height, animals=1, frame_rate_hz=rate_hz)
    detector.prime([scene.render(index / 1000) for index in range(3)])
    for time_s in np.arange(0, day_s, 1 / rate_hz):
        (found,) = play(detector, [scene.render(time_s)])
        assert math.dist(found[:2], route(time_s)) < 2, time_s


def test_a_resting_animal_does_not_fade_and_leaves_no_ghost_after_the_light_has_changed():
    resting = Animal(along((600, 60, 60), (610, 200, 150)), heading_rad=0)
    slope = np.linspace(-1, 1, WIDTH, dtype=np.float32) * np.ones((HEIGHT, 1), np.float32)
    scene = arena(resting, floor=lambda time_s: 170 + time_s / 15 * slope)
    detector = detector_for(rate_hz=1, samples=[arena(floor=lambda _: 170 + 0 * slope).render(0)])
    assert places(play(detector, map(scene.render, range(600)))) == [(60, 60)]
    assert places(play(detector, map(scene.render, range(600, 615)))) == [(200, 150)]


def test_a_dropping_becomes_background_while_the_animal_walks():
    scene = arena(walker(0), sitter(10, 10, 8, 5))
    detector = detector_for(animals=1, rate_hz=10)
    assert places(detector.detect(arena(scene.animals[1]).render(0))) == [(10, 10)]
    play(detector, (scene.render(index / 10) for index in range(130)))
    assert detector.detect(arena(scene.animals[1]).render(0)) == []


def test_the_background_can_be_taken_frozen_and_cleared():
    dish, both = arena(sitter(60, 60)).render(0), arena(sitter(60, 60), sitter(200, 99)).render(1)
    detector = detector_for()
    detector.take_background(dish)
    assert places(detector.detect(both)) == [(200, 99)]

    lighter = dish.copy()
    lighter[200:] += 5
    detector.freeze_background(True)
    play(detector, [lighter] * 60)
    assert np.array_equal(detector.background, dish)
    detector.freeze_background(False)
    play(detector, [lighter] * 120)
    assert np.mean(detector.background[200:] - dish[200:]) > 3

    detector.clear_background()
    assert detector.background is None
    assert play(detector, [both, both]) == []
    assert np.array_equal(detector.background, both)


def test_without_samples_the_first_frame_is_the_background():
    detector = make_detector(BackgroundSettings(), WIDTH, HEIGHT, animals=1)
    scene = arena(walker(0), bits=12)
    (found,) = play(detector, [scene.render(0), scene.render(0.01)])
    assert math.dist(found[:2], scene.truth(0.01)[0][:2]) < 0.5
    assert json.loads(json.dumps(detector.choices))["background"] == "from 1 frames"


def test_priming_leaves_nothing_to_compile(monkeypatch):
    scene = arena(walker(0), walker(0, 20, 20), lighting=lambda time_s: 1 - time_s / 4)
    detector = detector_for(animals=2)
    monkeypatch.delattr("numba.core.dispatcher.Dispatcher.compile")
    for time_s in np.arange(0, 2, 0.05):
        image = np.asfortranarray(scene.render(time_s)) if time_s < 1 else scene.render(time_s)
        image.flags.writeable = False
        assert play(detector, [image])


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (5, 7)])
def test_tiny_and_senseless_images_do_no_harm(shape):
    images = np.random.default_rng(0).choice(np.uint8([0, 0, 0, 255]), (40, *shape))
    detector = make_detector(BackgroundSettings(), shape[1], shape[0], animals=2)
    detector.prime(images[:10])
    for image in images:
        for found in play(detector, [image]):
            assert -1 < found.x_px < shape[1] and -1 < found.y_px < shape[0]


def test_crops_keep_their_size_at_the_border():
    for x, y, corner in ((100, 50, (90, 40)), (2, 238, (0, HEIGHT - 21))):
        crop, x0, y0 = crop_around(EMPTY, Detection(x, y, 1, 0, 0), 21)
        assert (x0, y0) == corner
        assert np.array_equal(crop, EMPTY[y0 : y0 + 21, x0 : x0 + 21])


def test_a_speck_that_appears_as_two_animals_touch_does_not_take_the_place_of_one():
    apart = arena(sitter(100, 100), sitter(100, 121)).render(0)
    touching = arena(sitter(100, 100), sitter(100, 115), sitter(250, 50, 6, 4)).render(1)
    found = play(detector_for(animals=2), [apart, touching])
    assert places(found) == [(100, 100), (100, 115)]
