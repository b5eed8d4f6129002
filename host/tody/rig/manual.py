"""Outputs driven by hand. They take the same path as a rule's, and are recorded likewise."""

import math

from tody.control import Pulse, SetDacs, SetLevel
from tody.control.references import resolve
from tody.errors import TodyError
from tody.rig.run import Run
from tody.rig.settings import RigSettings

_CAUSE = "manual"


class ManualOutputs:
    def __init__(self, run: Run, settings: RigSettings) -> None:
        if run.board is None:
            raise TodyError("This rig has no board, and so no outputs.")
        self._run, self._board, self._settings = run, run.board, settings

    def arm(self) -> None:
        if not self._board.armed:
            self._board.arm(asked=True)
            # Afterwards, or a plugin could believe that an "on" which was never sent holds.
            for runner in self._run.plugins.runners[:]:
                runner.release_all("arming")

    def set_output(self, name: str, on: bool) -> None:
        output = self._settings.outputs[resolve(name, self._settings.outputs, "output", _CAUSE)]
        self._run.loop.send_by_hand(SetLevel(name, output.channel, on != output.safe_level, _CAUSE))

    def pulse(self, name: str, width_s: float) -> None:
        output = self._settings.outputs[resolve(name, self._settings.outputs, "output", _CAUSE)]
        if width_s > (output.max_on_s or math.inf):
            raise TodyError(f"{name} may be on for at most {output.max_on_s:g} s.")
        self._run.loop.send_by_hand(Pulse(name, output.channel, width_s, 1, None, _CAUSE))

    def set_dac(self, name: str, value: int) -> None:
        dac = self._settings.dacs[resolve(name, self._settings.dacs, "dac", _CAUSE)]
        self._run.loop.send_by_hand(SetDacs({dac.channel: value}, _CAUSE))
