import numpy as np
import pytest

from tests.firmware.rig import EMULATED, Rig, ticks
from tody.device import (
    ActionFailed,
    At,
    Device,
    DeviceError,
    LinkLost,
    OutputEdge,
    WentSafe,
)


def test_an_active_low_output_is_never_on_from_reset_to_close(kind):
    rig = Rig(kind, pull_ups=("out1",))
    assert not any(rig.model.chip.is_driven(f"out{channel}") for channel in range(4))
    rig.device.safe()
    rig.device.configure_output(1, safe_level=True)
    assert rig.model.chip.is_driven("out1")
    rig.device.arm()
    assert not rig.edges("out1")

    rig.device.pulse(1, 0.001)
    rig.device.sleep(0.01)
    rig.device.close()
    Rig(board=rig.board).device.close()
    rig.model.reset()
    rig.board.run(0.1)
    assert rig.levels("out1") == [0, 1]


def test_nothing_leaves_its_safe_level_until_armed(rig):
    device = rig.device
    device.set_reflex(0, 0, 0.001)
    rig.model.set_input(0, True)
    for action in (
        lambda: device.set_output(0, True),
        lambda: device.pulse(0, 0.001),
        lambda: device.set_dac({0: 1}),
    ):
        with pytest.raises(DeviceError, match="not armed"):
            action()
    device.set_output(0, False)
    assert [edge.pin for edge in rig.board.edges] == ["in0"]


def test_a_silent_host_gets_safe_outputs_and_nothing_rearms(kind):
    rig = Rig(kind, heartbeat_timeout_s=0.1, rate_error_ppm=-5000)
    device = rig.device
    device.configure_dac(0, safe_value=2048)
    device.set_reflex(0, 3, 0.001)
    device.arm()
    device.start_trigger(100)
    device.sleep(0.25)
    device.set_output(0, True)
    device.pulse(1, 0.002, count=None, period_s=0.004)
    waiting = device.pulse(2, 0.01, when=At(device.now_ticks() + ticks(0.15)))
    device.set_dac({0: 4000})
    died_ns = rig.board.now_ns()
    rig.model.set_input(0, True, delay_s=0.15)
    rig.board.run(0.2)

    outputs = [edge for edge in rig.board.edges if edge.pin[:3] in ("out", "dac")]
    assert 0.09e9 < outputs[-1].host_ns - died_ns <= 0.1e9
    assert {e.pin: e.value for e in outputs} == {"out0": 0, "out1": 0, "dac0": 2048}

    refused = device.set_output(0, True, wait=False)
    device.sleep(0.15)
    assert rig.levels("out0") == [1, 0]
    assert [event.reason for event in rig.reported(WentSafe)] == ["heartbeat"]
    assert rig.reported(OutputEdge, channel=0)[-1].cause == "heartbeat"
    assert {failure.action_id for failure in rig.reported(ActionFailed)} == {waiting, refused}
    assert np.diff(rig.seconds("trigger", 1)) == pytest.approx(0.01)
    assert device.stop_trigger() > 55

    device.arm()
    device.set_output(0, True)
    assert rig.levels("out0") == [1, 0, 1]


def test_repeating_on_does_not_stretch_the_longest_on_time(armed):
    device = armed.device
    device.configure_output(0, max_on_s=0.02)
    for _ in range(12):
        device.set_output(0, True)
        device.pulse(0, 0.015)
    assert np.diff(armed.seconds("out0")) == pytest.approx([0.02], abs=100e-6)
    assert len(armed.reported(OutputEdge, cause="max_on", level=False)) == 1
    assert "longest on-time" in armed.reported(ActionFailed)[0].reason

    device.set_output(0, False)
    device.pulse(0, 0.03, count=2, period_s=0.04)
    device.sleep(0.08)
    assert np.diff(armed.seconds("out0")[2:]) == pytest.approx([0.02, 0.02, 0.02], abs=20e-6)


def test_make_safe_touches_only_what_it_names(armed):
    device = armed.device
    device.set_reflex(0, 0, 0.001)
    soon = At(device.now_ticks() + ticks(0.05))
    device.set_output(0, True)
    device.set_output(1, True)
    device.set_dac({0: 5, 1: 6})
    cancelled = device.pulse(0, 0.001, when=soon)
    device.set_dac({0: 7, 1: 8}, when=soon)
    device.make_safe(outputs=[0], dacs=[0])
    armed.model.set_input(0, True)
    device.sleep(0.06)

    levels = {pin: armed.levels(pin) for pin in ("out0", "out1", "dac0", "dac1")}
    assert levels == {"out0": [1, 0], "out1": [1], "dac0": [5, 0], "dac1": [6, 8]}
    assert [failure.action_id for failure in armed.reported(ActionFailed)] == [cancelled]
    assert not armed.reported(WentSafe)


def test_a_new_client_finds_a_running_board_stopped_and_safe(armed):
    armed.device.start_trigger(0.1, width_s=5)
    armed.device.start_analog([0], 1000)
    armed.device.set_output(0, True)
    armed.device.sleep(0.02)

    second = Rig(board=armed.board)
    assert (second.levels("out0"), second.levels("trigger")) == ([1, 0], [1, 0])
    assert second.device.info.boot_id == armed.device.info.boot_id
    assert {type(event).__name__ for event in second.events} == {"ClockQuery"}
    with pytest.raises(DeviceError, match="not armed"):
        second.device.set_output(0, True)
    second.device.start_trigger(100)


def test_a_reset_is_noticed_and_the_name_outlasts_it(rig):
    rig.device.set_name("maze ñ")
    rig.device.arm()
    rig.device.set_output(0, True)
    rig.model.reset()
    unsent = rig.device.set_output(1, True, wait=False)
    with pytest.raises(DeviceError, match="it was reset"):
        rig.device.sleep(0.5)

    assert rig.reported(LinkLost) == [LinkLost("it was reset")]
    assert [failure.action_id for failure in rig.reported(ActionFailed)] == [unsent]
    assert (rig.levels("out0"), rig.levels("out1")) == ([1, 0], [])
    info = Device(rig.board, name="maze ñ").info
    assert info.boot_id != rig.device.info.boot_id
    assert (rig.device.info.reset_cause, info.reset_cause) == ("power_on", "external")


@pytest.mark.parametrize("chip", EMULATED)
def test_the_watchdog_releases_the_outputs_of_a_hung_firmware(chip):
    rig = Rig(chip, heartbeat_timeout_s=100)
    rig.device.arm()
    rig.device.set_output(0, True)
    rig.model.chip.hang()
    rig.board.run(0.3)
    assert rig.levels("out0") == [1, 0]
    rig.board.run(0.4)
    assert Device(rig.board).info.reset_cause == "watchdog"
