"""A node's two clock models, in simulated time, against the clocks' true readings."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tody.cluster.messages import ClockAnswer
from tody.cluster.node_clocks import NodeClocks

TICK_HZ, BOARD_BOUND_TICKS, UNIX_NS = 2_000_000, 200, 1_700_000_000 * 10**9


class World:
    """True time is the daemon's. Requests are slower than replies, and it misjudges the board."""

    def __init__(self, offset_s, drift_ppm, seed, within_ns=None, wall_error_ns=0):
        self.clocks, self.now_ns = NodeClocks("rig", TICK_HZ), 10**15
        self._offset_ns, self._drift, self._random = (
            int(offset_s * 1e9),
            drift_ppm / 1e6,
            Random(seed),
        )
        self._within_ns, self._wall_error_ns = within_ns, wall_error_ns

    def node_ns(self, true_ns):
        return true_ns + self._offset_ns + round((true_ns - 10**15) * self._drift)

    def ticks(self, true_ns):
        return true_ns * 1003 // 500_000

    def query_for(self, duration_s):
        end_ns = self.now_ns + duration_s * 10**9
        while self.now_ns < end_ns:
            read_ns = self.now_ns + 700_000 + round(self._random.expovariate(1 / 300_000))
            back_ns = read_ns + 50_000 + round(self._random.expovariate(1 / 300_000))
            answer = ClockAnswer(
                clock="rig",
                host_ns=read_ns,
                unix_ns=UNIX_NS + read_ns,
                clocks_within_ns=self._within_ns,
                tick_hz=TICK_HZ,
                device_ticks=self.ticks(read_ns) + BOARD_BOUND_TICKS - 1,
                bound_ticks=BOARD_BOUND_TICKS,
            )
            wall_ns = UNIX_NS + back_ns + self._wall_error_ns - self.node_ns(back_ns)
            self.clocks.add(self.node_ns(self.now_ns), answer, self.node_ns(back_ns), wall_ns)
            self.now_ns = back_ns + round(self.clocks.board.next_query_delay_s() * 1e9)

    def checked_bounds_ns(self, ahead_s=0):
        true_ns = self.now_ns + ahead_s * 10**9
        pulse = self.clocks.board.to_host(self.ticks(true_ns))
        arrival = self.clocks.to_daemon(self.node_ns(true_ns))
        assert abs(pulse.host_ns - self.node_ns(true_ns)) <= pulse.bound_ns
        assert abs(arrival.host_ns - true_ns) <= arrival.bound_ns
        return pulse.bound_ns, arrival.bound_ns


@settings(max_examples=10)
@given(st.floats(-1e5, 1e5), st.floats(-500, 500), st.integers(0, 99))
def test_bounds_hold_for_any_offset_and_drift_and_through_a_partition(offset_s, drift_ppm, seed):
    world = World(offset_s, drift_ppm, seed)
    for _ in range(10):
        world.query_for(1)
        bounds_ns = world.checked_bounds_ns()
    assert world.clocks.ready and max(bounds_ns) < 1e6
    assert max(bounds_ns) < max(world.checked_bounds_ns(ahead_s=10)) < 5e6


def test_wall_clocks_that_agree_tighten_the_bounds():
    world = World(5, 100, 0, within_ns=10_000, wall_error_ns=9_000)
    world.query_for(10)
    pulse_ns, arrival_ns = world.checked_bounds_ns()
    assert pulse_ns < 150_000 and arrival_ns < 25_000 and not world.clocks.wall_clocks_differ


@pytest.mark.parametrize("error_ns", [-3 * 10**9, 20_000_000])
def test_wall_clocks_that_were_wrongly_said_to_agree_are_not_used(error_ns):
    world = World(5, 100, 0, within_ns=10_000, wall_error_ns=error_ns)
    world.query_for(3)
    assert world.clocks.wall_clocks_differ and max(world.checked_bounds_ns()) < 1e6
