"""The clock model inside a Device, on the firmware's core, judged by the trigger pin's edges."""

import numpy as np

from tests.clock.links import conversions
from tests.firmware.stepped import SteppedBoard
from tody.clock import ClockQuery
from tody.device import Device

RESONATOR = {"rate_error_ppm": 5000, "drift_ppm": 50}
BOARD_LINKS = {
    "1 ms polling": RESONATOR,
    "4 ms bridge": {"bridge_timer_s": 0.004, **RESONATOR},
    "16 ms bridge": {"bridge_timer_s": 0.016, **RESONATOR},
}


def follow_board(options, duration_s, streaming=False):
    """Returns the queries, the time taken to connect, and the columns of `conversions`."""
    board, queries = SteppedBoard(**options), []

    def keep(event):
        if isinstance(event, ClockQuery):
            queries.append(event)

    def latest_edges(device):
        for _ in range(duration_s * 10):
            device.sleep(0.1)
            edge = board.edges[-1]
            board.edges.clear()
            yield edge.device_ticks, edge.host_ns

    with Device(board, on_event=keep) as device:
        connect_ns = board.now_ns()
        device.start_trigger(50)
        if streaming:
            device.start_analog([0, 1], 9600)
        columns = conversions(device.clock, latest_edges(device))
        assert device.clock.rejected == 0
    recorded = np.array(queries, [(name, np.int64) for name in ClockQuery._fields])
    return recorded, connect_ns, columns
