"""Any sequence of frames, edges, silences, changes and disarmings, against a plain model.

The model knows only what each source said last, and since when. It shares no code with the
controller.
"""

from dataclasses import dataclass
from math import inf

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from tests.control.loop import IN, LOST, OUT, PERIOD_S, TABLES, Loop, Pin, settings_from, state
from tody.control import SetDacs, SetLevel

ANIMALS = {"top": "mouse", "side": "rat"}
HOMES = {animal: camera for camera, animal in ANIMALS.items()}
MAX_AGE_S, DWELL_S, REFRACTORY_S = 0.1, 0.05, 0.15
# The steps of time are whole milliseconds, and limits that fall between them are never a tie.
TIE_S = 0.0005
WAYS_TO_HOLD = st.sampled_from(["", ", delay_s = 0.2", ", width_s = 0.01, rate_hz = 20"])
WAITS_S = st.sampled_from([0.001, 0.01, 0.02, 0.03, 0.2])
AGES_S = st.sampled_from([0.001, 0.015, 0.04, 0.09, 0.3])


def rules(way):
    return f"""
    control.max_frame_age_s = {MAX_AGE_S + TIE_S}
    zones.far = {{ camera = "side", rectangle = [100, 0, 200, 480] }}
    outputs.heater.channel = 3
    dacs.x = {{ channel = 0, object = "mouse", signal = "x" }}
    [rules.together]
    when = [{{ object = "mouse", inside = "nest" }}, {{ object = "rat", inside = "far" }}]
    then = {{ hold = "led"{way} }}
    [rules.pressing]
    when = {{ input_on = "lever", dwell_s = {DWELL_S + TIE_S} }}
    then = {{ hold = "led"{way} }}
    [rules.patient]
    when = {{ object = "rat", inside = "far", input_on = "lever", dwell_s = {DWELL_S + TIE_S} }}
    then = {{ hold = "buzzer"{way} }}
    [outputs.buzzer]
    channel = 4
    [rules.warm]
    when = {{ object = "rat", inside = "far" }}
    then.hold = "heater"
    refractory_s = {REFRACTORY_S}
    [rules.reward]
    when = {{ object = "mouse", inside = "nest" }}
    then = {{ pulse = "valve", width_s = 0.001 }}
    refractory_s = {REFRACTORY_S + TIE_S}
    """


@dataclass
class Source:
    """What a camera or the lever last said."""

    time_s: float = -inf
    active_since_s: float = inf
    trusted_until_s: float = -inf

    def say(self, time_s, active, trusted_until_s):
        self.active_since_s = min(self.active_since_s, time_s) if active else inf
        self.time_s, self.trusted_until_s = time_s, trusted_until_s

    def holds(self, now_s):
        return self.active_since_s < inf and now_s <= self.trusted_until_s


class Rig(RuleBasedStateMachine):
    @initialize(way=WAYS_TO_HOLD)
    def start(self, way):
        loop = Loop(rules(way), HOMES)
        self.controller, self.now_s = loop.controller, loop.time_s
        self.sources = {name: Source() for name in ("top", "side", "lever")}
        self.pins = {name: Pin() for name in ("led", "buzzer", "heater", "valve")}
        self.armed, self.dac, self.mouse_seen = True, 0, False
        self.held_by_lever = self.heating = False
        self.rewarded, self.reward_s, self.heater_ended_s = False, -inf, -inf

    def reasons(self):
        """For each held output, whether it may be on."""
        mouse, rat, lever = (each.holds(self.now_s) for each in self.sources.values())
        rat_s, lever_s = (
            self.now_s - self.sources[name].active_since_s for name in ("side", "lever")
        )
        return {
            "led": (mouse and rat, lever and lever_s > DWELL_S),
            "buzzer": (rat and lever and min(rat_s, lever_s) > DWELL_S,),
            "heater": (rat,),
        }

    def obey(self, decisions, cause_s):
        for command in decisions.commands if self.armed else ():
            if isinstance(command, SetDacs):
                self.dac = command.values[0]
            else:
                self.pins[command.output].obey([command], cause_s, self.now_s)
        return decisions.commands

    def event_time_s(self, source, wait_s, age_s):
        self.now_s += wait_s
        return max(self.now_s - age_s, self.sources[source].time_s + 0.001)

    @rule(
        camera=st.sampled_from(list(ANIMALS)),
        x_px=st.sampled_from([IN, IN, IN, IN, OUT, LOST]),
        wait_s=WAITS_S,
        age_s=AGES_S,
        certain=st.sampled_from([True] * 7 + [False]),
    )
    def frame(self, camera, x_px, wait_s, age_s, certain):
        time_s = self.event_time_s(camera, wait_s, age_s)
        age_s = self.now_s - time_s
        good = certain and age_s < MAX_AGE_S + TIE_S
        lever = self.sources["lever"]
        pressing = self.ends_on("led") and self.held_by_lever
        trusted_until_s = time_s + MAX_AGE_S + TIE_S + PERIOD_S if good else -inf
        self.sources[camera].say(time_s, x_px == IN, trusted_until_s)
        states = {ANIMALS[camera]: state(ANIMALS[camera], x_px)}
        commands = self.obey(
            self.controller.on_frame(camera, states, time_s, age_s, certain), time_s
        )
        if pressing and lever.holds(self.now_s):
            assert self.ends_on("led"), "a frame broke a hold that the lever keeps"
        if self.armed and good and self.reasons()["led"][0]:
            assert self.ends_on("led")
        for command in commands:
            if isinstance(command, SetLevel) and command.output == "heater" and command.level:
                assert good
        rewards = [each for each in commands if each[0] == "valve"]
        due = False
        if camera == "top":
            self.mouse_seen = x_px is not LOST
            self.rewarded &= x_px != OUT
            if good and x_px == IN and not self.rewarded:
                self.rewarded, due = True, time_s - self.reward_s > REFRACTORY_S + TIE_S
                self.reward_s = time_s if due else self.reward_s
        assert len(rewards) == due

    @rule(level=st.sampled_from([True, True, False]), wait_s=WAITS_S, age_s=AGES_S)
    def edge(self, level, wait_s, age_s):
        time_s = self.event_time_s("lever", wait_s, age_s)
        self.sources["lever"].say(time_s, level, inf)
        self.held_by_lever &= level
        self.obey(self.controller.on_input("lever", level, time_s, self.now_s - time_s), time_s)

    @rule(wait_s=WAITS_S)
    def idle(self, wait_s):
        self.now_s += wait_s
        commands = self.obey(self.controller.on_idle(self.now_s), self.now_s)
        self.held_by_lever |= any(each.cause == "rule pressing" for each in commands)

    @rule(way=WAYS_TO_HOLD)
    def change(self, way):
        changed = settings_from(TABLES + rules(way))
        self.obey(self.controller.reconfigure(changed, HOMES), self.now_s)
        self.held_by_lever = False

    @rule()
    def disarm_or_arm(self):
        self.armed = not self.armed
        if self.armed:
            self.controller.release_all("arming")
        self.pins, self.dac = {name: Pin() for name in self.pins}, 0
        self.held_by_lever = self.heating = False

    @rule(random=st.randoms(use_true_random=True))
    def carry_on(self, random):
        """Faults among mostly good, quick frames: single steps seldom keep a hold on for long."""
        for _ in range(60):
            wait_s = random.choice([0.001, 0.005, 0.02])
            age_s = random.choices([0.001, 0.015, 0.04, 0.09, 0.3], [8, 4, 2, 1, 1])[0]
            source = random.choices([*ANIMALS, "lever", "idle", "arm"], [9, 9, 3, 6, 1])[0]
            if source in ANIMALS:
                x_px = random.choices([IN, OUT, LOST], [8, 1, 1])[0]
                self.frame(source, x_px, wait_s, age_s, certain=random.random() > 0.03)
            elif source == "lever":
                self.edge(self.sources["lever"].active_since_s == inf, wait_s, age_s)
            elif source == "idle":
                self.idle(wait_s)
            else:
                self.disarm_or_arm()
            self.nothing_is_on_without_a_reason()
            self.a_hold_that_a_fault_ended_still_rests()

    def ends_on(self, output):
        return self.pins[output].ends_on()

    @invariant()
    def nothing_is_on_without_a_reason(self):
        for output, reasons in self.reasons().items():
            assert any(reasons) or not self.ends_on(output), output
        assert not self.ends_on("valve")
        top = self.sources["top"]
        assert not self.dac or (self.mouse_seen and self.now_s <= top.trusted_until_s)

    @invariant()
    def a_hold_that_a_fault_ended_still_rests(self):
        was_heating, self.heating = self.heating, self.ends_on("heater")
        if was_heating and not self.heating:
            # An ordinary end counts from its frame's exposure.
            side = self.sources["side"]
            self.heater_ended_s = side.time_s if self.now_s <= side.trusted_until_s else self.now_s
        if self.heating and not was_heating:
            assert self.now_s - self.heater_ended_s > REFRACTORY_S - TIE_S


TestRig = Rig.TestCase
TestRig.settings = settings(max_examples=50, stateful_step_count=30, phases=[Phase.generate])
