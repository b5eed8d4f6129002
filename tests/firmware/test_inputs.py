import numpy as np
import pytest

from tests.firmware.rig import EMULATED, Rig, ticks
from tody.device import AnalogBlock, DeviceError, InputEdge, OutputEdge


def toggle(rig, channel, count, interval_s):
    for edge in range(count):
        rig.model.set_input(channel, edge % 2 == 0, 0.001 + edge * interval_s)


@pytest.mark.parametrize(("channel", "tolerance_s"), [(0, 0.5e-6), (1, 25e-6)])
def test_edges_of_a_watched_input_are_timed(rig, channel, tolerance_s):
    assert rig.device.watch_input(channel) is False
    toggle(rig, channel, 30, 0.00113)
    toggle(rig, 1 - channel, 4, 0.005)
    rig.device.sleep(0.05)

    told, true = rig.reported(InputEdge), rig.edges(f"in{channel}")
    assert [(e.channel, e.level, e.exact) for e in told] == [(channel, e.value, True) for e in true]
    assert [e.device_ticks for e in told] == pytest.approx(
        [e.device_ticks for e in true], abs=ticks(tolerance_s)
    )


def test_an_open_input_with_its_pull_up_reads_high(rig):
    assert rig.device.watch_input(1, pull_up=True) is True
    rig.model.set_input(1, False)
    rig.device.sleep(0.01)
    assert [edge.level for edge in rig.reported(InputEdge)] == [False]


@pytest.mark.parametrize(("channel", "rising"), [(0, True), (1, False)])
def test_a_reflex_answers_the_chosen_edge(armed, channel, rising):
    action_id = armed.device.set_reflex(channel, 2, 0.001, rising=rising)
    toggle(armed, channel, 10, 0.00307)
    armed.device.sleep(0.04)
    armed.device.set_reflex(channel, 2, None)
    toggle(armed, channel, 2, 0.002)
    armed.device.sleep(0.01)

    delays = armed.seconds("out2", 1) - armed.seconds(f"in{channel}", rising)[:5]
    assert 0 <= np.median(delays) < 50e-6
    assert armed.seconds("out2", 0) - armed.seconds("out2", 1) == pytest.approx(0.001, abs=10e-6)
    told = armed.reported(OutputEdge, cause="reflex", action_id=action_id)
    assert [e.device_ticks for e in told] == pytest.approx(
        [e.device_ticks for e in armed.edges("out2")], abs=2
    )


@pytest.mark.parametrize("channel", [0, 1])
def test_noise_on_an_input_is_owned_up_to_and_harms_nothing_else(armed, channel):
    device = armed.device
    device.watch_input(channel)
    device.start_trigger(1000, pulses=40)
    device.pulse(0, 0.002, count=8, period_s=0.005)
    toggle(armed, channel, 4001, 10e-6)
    device.sleep(0.2)

    told = armed.reported(InputEdge)
    if all(edge.exact for edge in told):
        assert len(told) + armed.lost("inputs") == 4001
    else:
        assert told[-1].level or armed.lost("inputs")
    assert len(armed.reported(OutputEdge)) == len(armed.edges("out0")) == 16
    assert device.stop_trigger() == 40


@pytest.mark.parametrize("chip", EMULATED)
def test_a_pulse_too_short_to_follow_keeps_its_exact_start(chip):
    rig = Rig(chip)
    rig.device.watch_input(0)
    toggle(rig, 0, 2, 1e-6)
    rig.device.sleep(0.01)

    rise, fall = rig.reported(InputEdge)
    assert (rise.level, rise.exact, fall.level, fall.exact) == (True, True, False, False)
    assert rise.device_ticks == pytest.approx(rig.edges("in0")[0].device_ticks, abs=1)


@pytest.mark.parametrize(
    ("channels", "rate_hz"), [([0], 20_000), ([4, 0, 2], 6400), ([1, 3], 90), ([2], 7)]
)
def test_samples_are_taken_at_the_times_reported(rig, channels, rate_hz):
    stream = rig.sample(channels, rate_hz)
    rig.device.sleep(0.1 + 2 / rate_hz)
    rig.device.stop_analog()

    blocks = rig.reported(AnalogBlock)
    scan_ticks = np.concatenate([block.device_ticks for block in blocks])
    assert len(scan_ticks) >= 0.07 * rate_hz + 1
    assert np.array_equal(
        scan_ticks, stream.start_ticks + stream.period_ticks * np.arange(len(scan_ticks))
    )
    assert [block.first_scan for block in blocks] == [
        n * len(blocks[0].samples) for n in range(len(blocks))
    ]
    assert stream.rate_hz == pytest.approx(rate_hz, rel=0.005)
    assert np.abs(rig.sample_errors()).max() < 3


def test_a_rate_beyond_the_slow_link_is_refused_and_the_limit_holds(kind):
    rig = Rig(kind, baud=115_200)
    with pytest.raises(DeviceError, match=r"the limit now is [\d.]+ Hz") as refusal:
        rig.sample([0, 1], 9600)
    rig.sample([0, 1], float(str(refusal.value).split()[-2]))
    rig.device.arm()
    for _ in range(10):
        rig.device.pulse(0, 0.001)
    rig.device.stop_analog()

    assert rig.stream.rate_hz > 2000
    assert rig.lost("analog") == rig.lost("outputs") == 0
    assert np.abs(rig.sample_errors()).max() < 3
