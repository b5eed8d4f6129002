import cmath
import math
import tracemalloc

import numpy as np
import pytest

from tody.tracking import CrowdTracker, ObjectTracker
from tody.tracking.settings import ObjectSettings
from tody.vision import Detection

TIMES_S = np.arange(0, 2, 0.01).tolist()


def blob(x, y, angle=0.0, area_px=300.0):
    return Detection(x, y, area_px, math.remainder(angle, math.pi), 0.9)


def led(name, place):
    return Detection(place.real, place.imag, 30.0, 0.0, 0.1, name)


def tracker_of(*names, **settings):
    return ObjectTracker(dict.fromkeys(names, ObjectSettings(**settings)), 640, 480)


def test_speed_and_acceleration_come_from_device_time_in_the_objects_units():
    tracker = tracker_of("a", units_per_px=0.5, smoothing_s=0.01)
    # Frames come unevenly, as when some are lost.
    for time_s in [t for index, t in enumerate(TIMES_S) if index % 7 not in (2, 3)]:
        state = tracker.update([blob(30 * time_s**2, 40 * time_s**2)], 5000 + time_s)["a"]
    assert (state.x, state.x_px) == pytest.approx((15 * time_s**2, 30 * time_s**2))
    assert state.speed == pytest.approx(50 * time_s, rel=0.02)
    assert state.velocity_y == pytest.approx(40 * time_s, rel=0.02)
    assert state.acceleration == pytest.approx(50, rel=0.3)


def test_lost_is_not_a_number_and_an_old_position_gives_no_speed():
    tracker = tracker_of("a")
    assert math.isnan(tracker.update([blob(10, 10)], 0)["a"].speed)
    assert tracker.update([blob(11, 10)], 0.1)["a"].speed == pytest.approx(10)
    lost = tracker.update([], 0.2)["a"]
    assert not lost.found
    assert np.isnan(lost[2:-1]).all()
    back = tracker.update([blob(300, 300)], 5)["a"]
    assert back.found and math.isnan(back.speed)
    assert tracker.update([blob(300, 300)], 5)["a"].found


def test_prediction_makes_up_for_latency():
    tracker = tracker_of("a", predict=True)
    for time_s in TIMES_S:
        state = tracker.update([blob(100 * time_s, 7)], time_s, latency_s=0.02)["a"]
    assert (state.x_px, state.y_px) == pytest.approx((100 * (time_s + 0.02), 7))
    assert state.predicted_s == 0.02


def test_heading_follows_a_full_turn_and_survives_a_step_backward():
    tracker = tracker_of("a")
    for time_s in TIMES_S:
        place, heading = cmath.rect(100, 4 * time_s), 4 * time_s + math.pi / 2
        state = tracker.update([blob(place.real, place.imag, heading)], time_s)["a"]
        assert time_s < 0.02 or math.cos(state.heading_rad - heading) > 0.999
    for back_px in range(1, 60):
        now = place - cmath.rect(back_px, heading)
        state = tracker.update([blob(now.real, now.imag, heading)], time_s + back_px / 50)["a"]
        if back_px == 15:
            assert math.cos(state.heading_rad - heading) > 0.999
    assert math.cos(state.heading_rad - heading) < -0.999


def test_identities_survive_crossing_and_the_order_of_detections():
    tracker, random = tracker_of("a", "b"), np.random.default_rng(0)
    for time_s in TIMES_S:
        detections = [blob(200 * time_s, 100), blob(401 - 200 * time_s, 101)]
        order = random.permutation(2) if time_s else (0, 1)
        states = tracker.update([detections[index] for index in order], time_s)
        assert (states["a"].y_px, states["b"].y_px) == (100, 101)


def test_the_animal_that_hid_is_the_one_that_returns():
    tracker = tracker_of("a", "b")
    tracker.update([blob(10, 10), blob(300, 300)], 0)
    assert [s.found for s in tracker.update([blob(301, 300)], 0.1).values()] == [False, True]
    states = tracker.update([blob(302, 300), blob(320, 330)], 9)
    assert (states["a"].x_px, states["b"].x_px) == (320, 302)


def test_two_markers_give_a_midpoint_and_a_heading():
    tracker = tracker_of("head", markers=["left", "right"], heading_offset_deg=-90)
    state = tracker.update([led("right", 110 + 50j), led("left", 90 + 50j)], 0)["head"]
    assert (state.x_px, state.y_px) == (100, 50)
    assert state.heading_rad == pytest.approx(-math.pi / 2)
    assert math.isnan(tracker.update([led("left", 90 + 50j)], 0.1)["head"].heading_rad)
    assert not tracker.update([], 0.2)["head"].found


@pytest.mark.parametrize("offsets", [(20, -20), (20, -10 + 15j, -10 - 15j)])
@pytest.mark.parametrize("hidden_s", [(0.5, 1.0), (-1, 0.5)])
def test_a_hidden_marker_makes_no_jump(offsets, hidden_s):
    names = ["a", "b", "c"][: len(offsets)]
    tracker, path = tracker_of("head", markers=names), []
    for time_s in TIMES_S:
        centre = 100 + 50 * time_s + 80j
        leds = [
            led(name, centre + offset * cmath.rect(1, 2 * time_s))
            for name, offset in zip(names, offsets, strict=True)
        ]
        is_hidden = hidden_s[0] < time_s < hidden_s[1]
        state = tracker.update(leds[is_hidden:], time_s)["head"]
        path.append(complex(state.x_px, state.y_px))
        if len(offsets) == 3 and hidden_s[0] > 0:
            assert path[-1] == pytest.approx(centre)
    # The midpoint of the visible markers would jump by 10 or 20 pixels.
    assert abs(np.diff(path)).max() < 2.6
    assert path[-1] == pytest.approx(centre, abs=0.01)


def test_a_crowd_numbers_newcomers_and_forgets_those_that_left():
    tracker = CrowdTracker(640, 480)
    assert list(tracker.update([blob(10, 10)], 0)) == ["0"]
    assert list(tracker.update([blob(500, 400)], 0.1)) == ["1"]
    states = tracker.update([blob(505, 400), blob(15, 10)], 0.2)
    assert (states["0"].x_px, states["1"].x_px) == (15, 505)
    assert tracker.update([], 2) == {}
    assert list(tracker.update([blob(15, 10)], 2.1)) == ["2"]


def test_a_week_into_a_run_at_500_fps_gives_the_same_motion():
    def last_state(first_pulse):
        tracker = tracker_of("a")
        for pulse in range(500):
            seen = blob(100 + 50 * math.cos(pulse / 100), 100 + pulse / 5, pulse / 200)
            state = tracker.update([seen], (first_pulse + pulse) / 500)["a"]
        return state[2:]

    assert last_state(7 * 86_400 * 500) == pytest.approx(last_state(0), rel=1e-5)


def test_a_crowd_forgets_those_that_have_left():
    tracker, held = CrowdTracker(640, 480), []
    tracemalloc.start()
    for visitor in range(2000):
        tracker.update([], 4.0 * visitor)
        assert list(tracker.update([blob(50, 50)], 4.0 * visitor + 2)) == [str(visitor)]
        if visitor in (999, 1999):
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 20_000
