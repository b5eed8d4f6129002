"""The outputs that one plugin may drive, under the same safeguards as rules."""

import threading
from collections.abc import Callable, Iterable
from math import isnan

from tody.control.commands import Command, Decisions, SetDacs, StartRecording, Suppressed
from tody.control.controller import SILENT, TOO_OLD, UNCERTAIN
from tody.control.outputs import Moment, Output
from tody.control.plugins.api import PluginInput
from tody.control.rules import OUTPUT_BUSY
from tody.control.settings import ActionSettings, ClosedLoopSettings


class Grants:
    """Safe from any thread. Commands leave under its lock, so none can follow `revoke`."""

    def __init__(
        self,
        plugin: str,
        settings: ClosedLoopSettings,
        frame_period_s: float,
        dac_max: int,
        apply: Callable[[PluginInput, Decisions], None],
        clock_ns: Callable[[], int],
    ) -> None:
        granted = settings.plugins[plugin]
        self._plugin = plugin
        self._cause = f"plugin {plugin}"
        self._output_settings = settings.outputs
        self._outputs = {name: Output(name, settings.outputs[name]) for name in granted.outputs}
        self._dacs = {name: settings.dacs[name] for name in granted.dacs}
        self._dac_values = {name: dac.safe_value for name, dac in self._dacs.items()}
        self._dac_max = dac_max
        self.max_age_s = settings.control.max_frame_age_s
        self._frame_period_s = frame_period_s
        self._apply = apply
        self._clock_ns = clock_ns
        self._lock = threading.Lock()
        self._latest: PluginInput | None = None
        self._revoked = False

    def begin(self, frame: PluginInput) -> None:
        """The plugin is about to see this frame."""
        with self._lock:
            self._latest = frame
            if fault := self._fault(frame):
                self._let_go(frame, fault)

    def expire(self, *, busy: bool) -> None:
        """Let go if the plugin has had no new frame for too long, or is stuck on one."""
        with self._lock:
            silence_s = self.max_age_s + self._frame_period_s
            if self._latest and self._moment(self._latest).age_s > silence_s:
                self._let_go(self._latest, TOO_OLD if busy else SILENT)

    def hold(self, frame: PluginInput, action: ActionSettings, on: bool) -> None:
        output = self._output(action)
        with self._lock:
            moment, fault = self._moment(frame), self._fault(frame)
            if fault or not on:
                self._send(frame, [output.release(self._cause, moment, fault, lost=False)])
            if not on:
                return
            if fault or not output.can_hold(action, moment):
                self._suppress(frame, output.name, fault or OUTPUT_BUSY)
            else:
                self._send(frame, [output.hold(action, moment, self._cause)])

    def pulse(self, frame: PluginInput, action: ActionSettings) -> None:
        output = self._output(action)
        with self._lock:
            fault = self._fault(frame)
            if not fault and (command := output.pulse(action, self._moment(frame), self._cause)):
                self._send(frame, [command])
            else:
                self._suppress(frame, output.name, fault or OUTPUT_BUSY)

    def set_dac(self, frame: PluginInput, name: str, counts: float) -> None:
        if name not in self._dacs:
            raise ValueError(f"DAC '{name}' is not in plugins.{self._plugin}.dacs")
        safe_value = self._dacs[name].safe_value
        if not isnan(counts) and not 0 <= counts <= self._dac_max:
            raise ValueError(f"a DAC takes 0 to {self._dac_max}, not {counts:g}")
        value = safe_value if isnan(counts) else round(counts)
        with self._lock:
            if value != safe_value and (fault := self._fault(frame)):
                self._suppress(frame, name, fault)
                value = safe_value
            self._send(frame, [self._change_dacs({name: value}, self._cause)])

    def start_recording(self, frame: PluginInput) -> None:
        with self._lock:
            if fault := self._fault(frame):
                self._suppress(frame, "", fault)
            else:
                self._send(frame, [StartRecording(self._cause)])

    def make_safe(self, cause: str, *, revoke: bool = False) -> None:
        """Make everything safe and, with `revoke`, obey the plugin no more."""
        with self._lock:
            try:
                if self._latest:
                    commands = [output.make_safe(cause) for output in self._outputs.values()]
                    self._send(self._latest, [*commands, self._safe_dacs(cause)])
            finally:
                self._revoked |= revoke

    def _output(self, action: ActionSettings) -> Output:
        name = str(action.output)
        if name not in self._outputs:
            raise ValueError(f"output '{name}' is not in plugins.{self._plugin}.outputs")
        max_on_s = self._output_settings[name].max_on_s
        if action.width_s and max_on_s and action.width_s > max_on_s:
            raise ValueError(f"width_s is longer than outputs.{name}.max_on_s, {max_on_s:g} s")
        return self._outputs[name]

    def _moment(self, frame: PluginInput) -> Moment:
        return Moment(frame.device_time_s, (self._clock_ns() - frame.exposure_host_ns) / 1e9)

    def _fault(self, frame: PluginInput) -> str:
        if not frame.certain:
            return UNCERTAIN
        return TOO_OLD if self._moment(frame).age_s > self.max_age_s else ""

    def _let_go(self, frame: PluginInput, fault: str) -> None:
        """Release levels and DACs. Pulses end by themselves, and are not cut short."""
        moment = self._moment(frame)
        commands = [
            output.release(self._cause, moment, fault, lost=False)
            for output in self._outputs.values()
        ]
        self._send(frame, [*commands, self._safe_dacs(f"{self._cause}: {fault}")])

    def _safe_dacs(self, cause: str) -> Command | None:
        return self._change_dacs({name: dac.safe_value for name, dac in self._dacs.items()}, cause)

    def _change_dacs(self, values: dict[str, int], cause: str) -> Command | None:
        changed = {
            self._dacs[name].channel: value
            for name, value in values.items()
            if value != self._dac_values[name]
        }
        self._dac_values.update(values)
        return SetDacs(changed, cause) if changed else None

    def _send(self, frame: PluginInput, commands: Iterable[Command | None]) -> None:
        if not self._revoked and (due := [command for command in commands if command]):
            self._apply(frame, Decisions(due, [], []))

    def _suppress(self, frame: PluginInput, output: str, reason: str) -> None:
        if not self._revoked:
            self._apply(frame, Decisions([], [], [Suppressed(self._cause, output, reason)]))
