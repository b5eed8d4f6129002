"""A rule: its conditions, and when its actions start, stop or are suppressed."""

from collections.abc import Mapping, Sequence
from math import inf

from tody.control.commands import Decisions, StartRecording, Suppressed
from tody.control.conditions import TIME_TOLERANCE_S, Condition, all_true
from tody.control.outputs import Moment, Output
from tody.control.settings import ActionSettings, RuleSettings

REFRACTORY = "refractory"
OUTPUT_BUSY = "output busy"


class Rule:
    """`conditions` holds, for each `when` table, one condition for each of its objects."""

    def __init__(
        self,
        name: str,
        settings: RuleSettings,
        conditions: Sequence[Sequence[Condition]],
        outputs: Mapping[str, Output],
    ) -> None:
        self._conditions = conditions
        self.cameras = {each.camera for any_of in conditions for each in any_of if each.camera}
        self.inputs = {name for table in settings.when for name in table.inputs.values()}
        self.actions = [
            (Hold if action.hold else Shot)(name, settings, action, outputs)
            for action in settings.then
        ]

    def decide(
        self, moment: Moment, late: str, faults: Mapping[str, str], decisions: Decisions
    ) -> None:
        """`late` says why this moment may start nothing; `faults`, why cameras are distrusted."""
        answers, fault = [], ""
        for any_of in self._conditions:
            answer, doubt = _any_true(any_of, moment.device_time_s, faults)
            answers.append(answer)
            fault = fault or doubt
        answer = all_true(answers)
        for action in self.actions:
            action.update(answer, moment, late, fault, decisions)


def _any_true(
    conditions: Sequence[Condition], device_time_s: float, faults: Mapping[str, str]
) -> tuple[bool | None, str]:
    """Return the answer and, unless a trusted camera says true, any fault behind it."""
    answers = [each.evaluate(device_time_s) for each in conditions]
    fault = ""
    if faults:
        doubts = [faults.get(each.camera, "") for each in conditions]
        if (True, "") not in zip(answers, doubts, strict=True):
            fault = max(doubts)
    return (True if True in answers else None if None in answers else False), fault


class _Action:
    def __init__(
        self, name: str, rule: RuleSettings, action: ActionSettings, outputs: Mapping[str, Output]
    ) -> None:
        self._cause = f"rule {name}"
        self._rule = rule
        self._action = action
        self._output = outputs[action.output] if action.output else None
        self._is_momentary = any(table.moments for table in rule.when)
        self._acted = False
        self._suppressed_for = ""
        self._ready_s = -inf

    def _suppress(self, reason: str, decisions: Decisions) -> None:
        """Count an action once for each reason, however many frames it has to wait."""
        if reason != self._suppressed_for:
            self._suppressed_for = reason
            decisions.suppressed.append(Suppressed(self._cause, self._action.output or "", reason))

    def _start_refractory(self, from_s: float) -> None:
        if self._rule.refractory_s:
            self._ready_s = from_s + self._rule.refractory_s - TIME_TOLERANCE_S

    def forget_outputs(self) -> None:
        """The outputs were made safe behind the rule's back."""

    def abandon(self, decisions: Decisions) -> None:
        """The rule is no more. A pulse that has been sent runs to its end."""


class Hold(_Action):
    """Holds an output while the rule is known to be true."""

    def update(
        self, answer: bool | None, moment: Moment, late: str, fault: str, decisions: Decisions
    ) -> None:
        output = self._output
        assert output is not None
        command = None
        if not answer:
            self._suppressed_for = ""
        if self._acted:
            if fault or not answer:
                self._acted = False
                # An old frame ends the hold long after its exposure.
                overdue_s = moment.age_s if fault or late else 0.0
                self._start_refractory(moment.device_time_s + overdue_s)
                command = output.release(self._cause, moment, fault, lost=answer is None)
        elif answer:
            if fault or late:
                self._suppress(fault or late, decisions)
            elif moment.device_time_s < self._ready_s:
                self._suppress(REFRACTORY, decisions)
            elif not output.can_hold(self._action, moment):
                self._suppress(OUTPUT_BUSY, decisions)
            else:
                self._acted, self._suppressed_for = True, ""
                command = output.hold(self._action, moment, self._cause)
        if command:
            decisions.commands.append(command)

    def forget_outputs(self) -> None:
        self._acted = False

    def abandon(self, decisions: Decisions) -> None:
        assert self._output is not None
        # At a moment before all others, whatever the board may have scheduled is cancelled.
        long_ago = Moment(-inf, 0.0)
        if self._acted and (
            command := self._output.release(self._cause, long_ago, "changed", lost=False)
        ):
            decisions.commands.append(command)


class Shot(_Action):
    """Pulses, or starts the recording, once each time the rule goes from false to true."""

    def update(
        self, answer: bool | None, moment: Moment, late: str, fault: str, decisions: Decisions
    ) -> None:
        if answer is False or self._is_momentary:
            self._acted, self._suppressed_for = False, ""
        is_ready = moment.device_time_s >= self._ready_s
        if not answer or (self._acted and not (self._rule.repeat and is_ready)):
            return
        if fault or late:
            # Still due: a condition that lasts acts on the next good frame.
            self._suppress(fault or late, decisions)
            return
        self._acted = True
        if not is_ready:
            self._suppress(REFRACTORY, decisions)
            return
        command = (
            self._output.pulse(self._action, moment, self._cause)
            if self._output
            else StartRecording(self._cause)
        )
        if command is None:
            self._suppress(OUTPUT_BUSY, decisions)
            return
        self._suppressed_for = ""
        self._start_refractory(moment.device_time_s)
        decisions.commands.append(command)
