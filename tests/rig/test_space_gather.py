"""Gathering a pulse's sightings, in simulated time."""

from hypothesis import given
from hypothesis import strategies as st

from tody.rig.sighting import Sighting
from tody.rig.space.gather import CameraCounts, Gatherer


class Cameras:
    def __init__(self):
        self.now_s, self.published = 0.0, []
        self.gatherer = Gatherer("abc", 1.0, self._publish, lambda: self.now_s)

    def _publish(self, sightings):
        (pulse,) = {each.pulse for each in sightings}
        self.published.append((pulse, "".join(each.camera for each in sightings)))

    def deliver(self, pulse, cameras, certain=True):
        for camera in cameras:
            self.gatherer.add(Sighting(pulse, 0, 0, certain, camera, 0, 0, ()))
        return self.wait(0, expire=False)

    def wait(self, time_s, expire=True):
        self.now_s += time_s
        if expire:
            self.next_s = self.gatherer.expire()
        published, self.published = self.published, []
        return published


def test_the_last_camera_publishes_at_once():
    rig = Cameras()
    assert rig.deliver(0, "ca") == []
    assert rig.deliver(0, "b") == [(0, "abc")]


def test_a_late_camera_is_waited_for_until_the_deadline_and_then_counted():
    rig = Cameras()
    rig.deliver(0, "ab")
    assert rig.wait(0.75) == [] and rig.next_s == 0.25
    assert rig.wait(0.25) == [(0, "ab")]
    assert rig.deliver(0, "c") == []
    assert rig.gatherer.counts["c"] == CameraCounts(used=0, late=1)


def test_a_camera_that_has_skipped_a_pulse_is_not_waited_for():
    rig = Cameras()
    rig.deliver(0, "ab")
    assert rig.deliver(1, "c") == [(0, "ab")]


def test_an_uncertain_frame_is_left_out_and_starts_no_deadline():
    rig = Cameras()
    rig.deliver(0, "a", certain=False)
    assert rig.wait(5) == []
    assert rig.deliver(0, "bc") == [(0, "bc")]
    assert rig.gatherer.counts["a"] == CameraCounts(uncertain=1)


def test_a_dead_camera_soon_delays_nothing_and_rejoins_though_it_is_the_slowest():
    rig = Cameras()
    for pulse in range(3):
        assert rig.deliver(pulse, "ab") == []
        assert rig.wait(2) == [(pulse, "ab")]
    assert rig.deliver(3, "ab") == [(3, "ab")]
    rig.wait(2)
    rig.deliver(3, "c")
    assert rig.deliver(4, "ab") == [(4, "ab")]
    rig.deliver(4, "c")
    assert rig.deliver(5, "ab") == []
    assert rig.deliver(5, "c") == [(5, "abc")]


def test_a_camera_that_is_alone_always_waits_for_a_second():
    rig = Cameras()
    for pulse in range(5):
        rig.deliver(pulse, "a")
        rig.wait(2)
    assert rig.deliver(5, "a") == []
    assert rig.deliver(5, "b") == [(5, "ab")]


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 3), st.booleans(), st.floats(0, 1)))
)
def test_pulses_come_once_and_in_order_and_every_frame_is_counted(steps):
    rig, latest, published = Cameras(), dict.fromkeys("abc", -1), []
    for camera, step, certain, wait_s in steps:
        latest[camera] += step
        published += rig.deliver(latest[camera], camera, certain) + rig.wait(wait_s)
    published += rig.wait(1.0)
    pulses = [pulse for pulse, _ in published]
    assert pulses == sorted(set(pulses))
    counts = rig.gatherer.counts.values()
    assert sum(each.used for each in counts) == sum(len(cameras) for _, cameras in published)
    assert sum(each.used + each.late + each.uncertain for each in counts) == len(steps)
