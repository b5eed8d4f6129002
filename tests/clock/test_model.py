import random
import subprocess
import sys
import threading
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.clock.links import LINKS, MS, TICK_HZ, US, Bench, Link, S, connect, conversions
from tests.clock.memory import count_objects
from tests.clock.motmot import PlainAsker, motmot_to_host
from tody.clock import ClockLimits, ClockModel, ClockQuery, fit_offline
from tody.errors import TodyError

RESONATOR_LINK = LINKS["1 ms, resonator"]


def assert_converts_both_ways(model, truths):
    for ticks, host_ns in truths:
        host, device = model.to_host(ticks), model.to_device(host_ns)
        assert abs(host.host_ns - host_ns) <= host.bound_ns
        assert abs(device.device_ticks - ticks) <= device.bound_ticks


@pytest.mark.parametrize("name", LINKS)
def test_links_are_ready_soon_and_within_the_bound_and_beat_the_baseline(name):
    link = LINKS[name]
    errors_ns, baseline_errors_ns = [], []
    for seed in range(100, 103):
        bench, model = connect(link, seed)
        _, host_ns, error_ns, bound_ns = conversions(model, bench.follow(model, 600))
        assert host_ns[0] - bench.queries[0].sent_host_ns < S
        assert (error_ns <= bound_ns).all()
        assert np.median(bound_ns) < (600 if link.bridge_timer_ms else 250) * US
        assert model.rejected == 0
        errors_ns.extend(error_ns)
        plain = Bench(link, seed)
        ticks, host_ns = np.array(list(plain.follow(PlainAsker(seed), 200)))[100:].T
        baseline_errors_ns.extend(abs(motmot_to_host(plain.recorded(), ticks, host_ns) - host_ns))
    assert np.percentile(errors_ns, 99) < (150 if link.bridge_timer_ms else 100) * US
    assert np.percentile(errors_ns, 99) < np.percentile(baseline_errors_ns, 99) / 3


def test_the_baseline_is_exact_on_a_symmetric_link():
    bench = Bench(Link(), 0)
    bench.queries = [ClockQuery(n * S - MS, n * 1001, n * S + MS, 0, 0) for n in range(200)]
    converted_ns = motmot_to_host(bench.recorded(), np.array([150_150]), np.array([149 * S]))
    assert converted_ns == pytest.approx([150 * S], abs=1)


@given(
    rate_ppm=st.integers(-9500, 9500),
    drift_ppm_per_s=st.sampled_from([-3, 0, 3]),
    turn_s=st.integers(0, 60),
    delays_ns=st.sampled_from([(0, 0), (0, 5 * MS), (5 * MS, 0), (100, 100), (MS, MS)]),
    tick_hz=st.sampled_from([1000, 2_000_000, 48_000_000, 10**9]),
    seed=st.integers(0, 1000),
)
def test_bounds_hold_at_the_stated_limits(
    rate_ppm, drift_ppm_per_s, turn_s, delays_ns, tick_hz, seed
):
    """Drift is at its limit and reverses, and delays may be nothing or wholly one-sided."""

    def host_ns_of(ticks):
        time_s = Fraction(ticks, tick_hz)
        bend = time_s**2 / 2 - max(time_s - turn_s, 0) ** 2
        return round(time_s * S + (rate_ppm * time_s + drift_ppm_per_s * bend) * US)

    rng, model, bench = random.Random(seed), ClockModel(tick_hz), Bench(Link(), 0)
    for ticks in sorted(rng.sample(range(10 * tick_hz, 70 * tick_hz), 60)):
        out_ns, back_ns = (1 + rng.randint(0, most_ns) for most_ns in delays_ns)
        now_ns = host_ns_of(ticks)
        bench.queries.append(ClockQuery(now_ns - out_ns - 70, ticks, now_ns + back_ns + 9, 70, 9))
        model.add(bench.queries[-1])
        probes = [ticks, *rng.sample(range(100 * tick_hz), 4)]
        assert_converts_both_ways(model, [(probe, host_ns_of(probe)) for probe in probes])
    assert model.rejected == 0
    probes = rng.sample(range(100 * tick_hz), 100)
    host_ns, bound_ns = fit_offline(bench.recorded(), tick_hz).to_host(probes)
    assert (abs(host_ns - [host_ns_of(probe) for probe in probes]) <= bound_ns).all()


def test_wire_times_move_the_estimate_and_tighten_the_bound():
    model = ClockModel(10**9)
    for now_ns in range(0, S, 10 * MS):
        model.add(ClockQuery(now_ns - 110 * US, now_ns, now_ns + 910 * US, 100 * US, 900 * US))
    assert model.to_host(S // 2) == pytest.approx((S // 2, 10 * US), abs=500)


def test_a_silence_widens_the_bound_and_a_burst_of_queries_mends_it():
    bench, model = connect(RESONATOR_LINK, 1, 60)
    ahead = [bench.truth(bench.now_ns + seconds * S) for seconds in (0, 1, 10, 60, 600)]
    assert_converts_both_ways(model, ahead)
    *_, bound_ns = conversions(model, ahead)
    assert (np.diff(bound_ns) > 0).all()
    assert bound_ns[1] < 400 * US
    bench.now_ns += 600 * S
    asked = len(bench.queries)
    bench.run(model, 2)
    assert len(bench.queries) - asked > 80
    _, _, error_ns, bound_ns = conversions(model, bench.follow(model, 60))
    assert (error_ns <= bound_ns).all()
    assert error_ns.max() < 150 * US
    assert_converts_both_ways(model, ahead)
    assert (model.rejected, model.breaks) == (0, 0)


def test_a_week_takes_little_memory_and_its_first_minutes_still_convert():
    bench, model = connect(RESONATOR_LINK, 2, 3600)
    after_an_hour = count_objects(model)
    _, _, error_ns, bound_ns = conversions(model, [bench.truth(bench.now_ns - 120 * S)])
    assert error_ns < 100 * US and bound_ns < 300 * US
    while bench.now_ns < 7 * 86_400 * S:
        model.add(bench.query(model.next_query_hold_ns()))
        bench.now_ns += 10 * S
    assert count_objects(model) < 2.5 * after_an_hour
    ages_ns = np.geomspace(S, bench.now_ns, 500).tolist()
    assert_converts_both_ways(model, [bench.truth(bench.now_ns - age_ns) for age_ns in ages_ns])
    assert model.rejected == 0


@pytest.mark.parametrize("integer", [int, np.uint64])
def test_huge_counts_lose_no_precision(integer):
    first_ticks, first_host_ns = 2**64 - 2**40 - 1, 2**62 + 1
    near, near_model = connect(RESONATOR_LINK, 3, 20, first_host_ns=0)
    far, _ = connect(RESONATOR_LINK, 3, 20, first_ticks=first_ticks, first_host_ns=first_host_ns)
    far_model = ClockModel(TICK_HZ)
    for query in far.queries:
        far_model.add(ClockQuery(*map(integer, query)))
    for ticks, host_ns in (near.truth(seconds * S) for seconds in range(25)):
        host, device = near_model.to_host(ticks), near_model.to_device(host_ns)
        assert far_model.to_host(integer(first_ticks + ticks)) == (host[0] + first_host_ns, host[1])
        far_device = far_model.to_device(integer(first_host_ns + host_ns))
        assert far_device == (device[0] + first_ticks, device[1])


def test_the_rate_is_the_boards_and_the_cadence_settles():
    bench, model = connect(RESONATOR_LINK, 4, 100)
    asked = len(bench.queries)
    bench.run(model, 100)
    assert 900 < len(bench.queries) - asked < 1100
    (ticks, host_ns), (later_ticks, later_ns) = (bench.truth(bench.now_ns + t) for t in (0, S))
    true_ppm = ((later_ticks - ticks) / TICK_HZ / ((later_ns - host_ns) / S) - 1) * 1e6
    assert model.rate_error_ppm == pytest.approx(true_ppm, abs=8)
    assert model.bound_ns == pytest.approx(model.to_host(ticks).bound_ns, rel=0.1)


def test_conversions_are_right_while_another_thread_adds():
    bench, _ = connect(RESONATOR_LINK, 5, 600)
    model = ClockModel(TICK_HZ)
    model.add(bench.queries[0])
    adder = threading.Thread(target=lambda: [model.add(query) for query in bench.queries[1:]])
    truths = [bench.truth(seconds * S) for seconds in range(0, 600, 20)]
    adder.start()
    while True:
        assert_converts_both_ways(model, truths)
        if not adder.is_alive():
            break
    assert model.to_host(truths[-1][0]).bound_ns < 300 * US


def test_an_unread_clock_refuses_to_convert():
    model = ClockModel(TICK_HZ)
    assert not model.ready
    with pytest.raises(TodyError, match="not been read"):
        model.to_host(0)


@pytest.mark.parametrize(
    ("tick_hz", "limits"),
    [(0, ()), (float("nan"), ()), (1000, (0, 1)), (1000, (1e6, 1)), (1000, (100, -1))],
)
def test_impossible_clocks_are_refused(tick_hz, limits):
    with pytest.raises(TodyError, match="Cannot model"):
        ClockModel(tick_hz, limits=ClockLimits(*limits))


def test_two_computers_seconds_apart():
    rng, model = random.Random(0), ClockModel(10**9, limits=ClockLimits(rate_error_ppm=1000))
    for now_ns in range(0, 60 * S, 100 * MS):
        out_ns, back_ns = (round(60 * US + rng.expovariate(1 / (40 * US))) for _ in range(2))
        remote_ns = 7 * S + now_ns + now_ns // 12_500
        model.add(ClockQuery(now_ns - out_ns, remote_ns, now_ns + back_ns, 0, 0))
    converted = model.to_host(remote_ns)
    assert abs(converted.host_ns - now_ns) < 10 * US
    assert converted.bound_ns < 100 * US


def test_the_package_imports_nothing_heavier_than_numpy():
    code = "import sys, tody.clock; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "tody.clock" in modules
    assert not {"scipy", "numba", "pydantic", "tables"} & set(modules)
