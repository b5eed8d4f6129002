"""Commands and streams over a link that spoils bytes in both directions, judged by the pins."""

from collections import Counter

import numpy as np

from tests.firmware.rig import Rig, ticks
from tody.device import (
    ActionFailed,
    AnalogBlock,
    At,
    DacChange,
    InputEdge,
    LinkLost,
    Loss,
    OutputEdge,
    TriggerProgress,
    WentSafe,
)

WIDTH_S = 0.0002


def endure(kind, byte_error_rate, rounds, seed=0):
    """Four commands a round. Fails an assertion on any fault, and returns what was counted."""
    rig = Rig(kind, byte_error_rate=byte_error_rate, seed=seed, rate_error_ppm=5000)
    device = rig.device
    device.watch_input(0)
    device.arm()
    stream = rig.sample([0, 1], 1000)
    device.start_trigger(119.88)
    asked = {"out0": [], "out1": [], "out2": [], "dac0": []}  # action and value of each edge
    for number in range(rounds):
        level, value = number % 2 == 0, 1 + number % 4095
        rig.model.set_input(0, level, delay_s=0.0007)
        asked["out0"].append((device.set_output(0, level, wait=False), level))
        asked["dac0"].append((device.set_dac({0: value}, wait=False), value))
        timed = device.pulse(2, WIDTH_S, when=At(device.now_ticks() + ticks(0.008)), wait=False)
        awaited = device.pulse(1, WIDTH_S)
        asked["out2"] += [(timed, 1), (timed, 0)]
        asked["out1"] += [(awaited, 1), (awaited, 0)]
        device.sleep(0.002)
    pulses = device.stop_trigger()
    device.stop_analog()
    most_scans = (device.now_ticks() - stream.start_ticks) // stream.period_ticks + 1
    device.sleep(0.5)

    assert not rig.reported(ActionFailed | WentSafe | LinkLost)
    assert pulses == len(rig.edges("trigger", 1))
    for pin, edges in asked.items():
        assert rig.levels(pin) == [value for _, value in edges], pin
    outputs_told, inputs_told = _check_times(rig, asked, 0 if kind == "virtual" else 2)
    assert outputs_told + rig.lost("outputs") == sum(map(len, asked.values()))
    assert inputs_told + rig.lost("inputs") == len(rig.edges("in0")) == rounds
    scans_told = _check_scans(rig)
    # The last block is unfinished, and the stop's answer may have needed a few tries.
    assert 0 <= most_scans - scans_told - rig.lost("analog") < 200
    counters = device.link_counters
    assert counters.lost_events == rig.lost("outputs") + rig.lost("inputs")
    assert counters.lost_scans == rig.lost("analog") and device.clock.rejected == 0
    told = {"events_told": outputs_told + inputs_told, "scans_told": scans_told}
    return Counter(commands=4 * rounds, **told, **vars(counters))


def _check_times(rig, asked, tolerance_ticks):
    """Each report has the time of the very edge that it is about. Returns how many there were."""
    truth = {
        key: edge
        for pin, keys in asked.items()
        for key, edge in zip(keys, rig.edges(pin), strict=True)
    }
    outputs = rig.reported(OutputEdge | DacChange)
    pairs = [(event, truth.pop((event.action_id, event[1]))) for event in outputs]

    inputs, place = rig.edges("in0"), 0
    for event in rig.events:
        if isinstance(event, Loss) and event.stream == "inputs":
            place += event.count
        elif isinstance(event, InputEdge):
            assert event.level == inputs[place].value
            pairs.append((event, inputs[place]))
            place += 1

    for event, edge in pairs:
        assert abs(event.device_ticks - edge.device_ticks) <= tolerance_ticks, (event, edge)
        host_ns, bound_ns = rig.device.clock.to_host(event.device_ticks)
        assert abs(host_ns - edge.host_ns) <= bound_ns
    rises = rig.edges("trigger", 1)
    for progress in rig.reported(TriggerProgress):
        if progress.pulses:
            assert progress.last_pulse_ticks == rises[progress.pulses - 1].device_ticks
    return len(outputs), len(pairs) - len(outputs)


def _check_scans(rig):
    scans = 0
    for event in rig.events:
        if isinstance(event, Loss) and event.stream == "analog":
            scans += event.count
        elif isinstance(event, AnalogBlock):
            assert event.first_scan == scans
            scans += len(event.samples)
    errors = rig.sample_errors()
    assert np.abs(errors).max() < 3
    return len(errors)
