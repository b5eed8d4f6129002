"""The board's recent edges and samples, thinned for drawing."""

from collections import deque

import numpy as np

from tody.device import AnalogBlock, DacChange, Event, InputEdge, OutputEdge
from tody.rig.daemon import Daemon
from tody.rig.outlets.sender import name_edge
from tody.rig.timebase import Timebase
from tody.web.scene import Model

_QUEUE_LENGTH = 2048
_BIN_S = 0.01
_TRACED = (AnalogBlock, DacChange, InputEdge, OutputEdge)


class Traces(Model):
    """What the board has reported since the message before."""

    run: int
    """The run whose times these are."""
    outputs: dict[str, list[tuple[float, bool]]]
    """For each name, its edges: `time_s`, and whether it turned on."""
    inputs: dict[str, list[tuple[float, bool]]]
    dacs: dict[str, list[tuple[float, int]]]
    """`time_s` and value of the last change in every 10 ms."""
    analog: dict[int, list[tuple[float, int, int]]]
    """For each channel and every 10 ms: `time_s`, and the least and the greatest sample."""
    lost: int
    """Reports that came too fast to be kept."""


class Tracer:
    def __init__(self, daemon: Daemon) -> None:
        self.is_wanted = False
        self._daemon = daemon
        self._events: deque[tuple[Timebase, Event]] = deque()
        self._lost = self._lost_told = 0
        daemon.board_listeners.append(self._keep)

    def drain(self) -> Traces:
        settings, lost = self._daemon.config.settings, self._lost - self._lost_told
        self._lost_told += lost
        kept = [self._events.popleft() for _ in range(len(self._events))]
        run, timebase = self._daemon.newest_run or (0, None)
        traces = Traces(run=run, outputs={}, inputs={}, dacs={}, analog={}, lost=lost)
        if timebase is None:
            return traces
        time_s = timebase.time_s
        dac_names = {each.channel: name for name, each in settings.dacs.items()}
        blocks = []
        for event in (event for heard_in, event in kept if heard_in is timebase):
            if isinstance(event, AnalogBlock):
                blocks.append(event)
            elif isinstance(event, DacChange) and event.channel in dac_names:
                changes = traces.dacs.setdefault(dac_names[event.channel], [])
                at_s = time_s(event.device_ticks)
                if changes and changes[-1][0] // _BIN_S == at_s // _BIN_S:
                    changes.pop()
                changes.append((at_s, event.value))
            elif isinstance(event, InputEdge | OutputEdge) and (edge := name_edge(settings, event)):
                lines = traces.inputs if isinstance(event, InputEdge) else traces.outputs
                lines.setdefault(edge[0], []).append((time_s(event.device_ticks), edge[1]))
        if blocks:
            traces.analog = _binned(blocks, timebase)
        return traces

    def _keep(self, event: Event) -> None:
        if self.is_wanted and type(event) in _TRACED and getattr(event, "changed", True):
            newest = self._daemon.newest_run
            if len(self._events) >= _QUEUE_LENGTH:
                self._lost += 1
            elif newest and newest[1].origin_ticks:  # Until it is set, times count from the boot.
                self._events.append((newest[1], event))


def _binned(
    blocks: list[AnalogBlock], timebase: Timebase
) -> dict[int, list[tuple[float, int, int]]]:
    ticks = np.concatenate([block.device_ticks for block in blocks]).astype(np.int64)
    samples = np.concatenate([block.samples for block in blocks])
    times_s = (ticks - timebase.origin_ticks) / timebase.tick_hz
    starts = np.flatnonzero(np.diff(times_s // _BIN_S, prepend=np.inf))
    low, high = (each.reduceat(samples, starts).T.tolist() for each in (np.minimum, np.maximum))
    starts_s = times_s[starts].round(6).tolist()
    return {
        channel: list(zip(starts_s, low[column], high[column], strict=True))
        for column, channel in enumerate(blocks[0].channels)
    }
