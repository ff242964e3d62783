"""Design models, inputs that are not affine, uneven delays and events together, against SciPy."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ddecbf
from tests.helpers import PLANTS, judged, plant


@pytest.mark.parametrize(
    "row", json.loads((PLANTS / "values.json").read_text()), ids=lambda row: row["scenario"]
)
def test_reference_row(row):
    found = judged(plant(row["scenario"].removesuffix(".toml")))
    for name, expected in row["barriers"].items():
        assert found.barriers[name].min_h == pytest.approx(expected["min_h"], abs=expected["tolerance"])
    for name, expected in row["final_state"].items():
        assert found.final_state[name] == pytest.approx(expected, abs=row["final_tolerance"][name])
    assert found.safe or "safe" not in row


HORIZON, START, PAST_INPUTS = 4, -1, (0.1, 0.2)
MIXED = ddecbf.loads("""
horizon = 4
[model]
parameters = { cubic = 0, leak = 0, kick = 0, level = 9, swing = 0, slow = 0.5 }
inputs = { a = [-2, 2], b = [0, 1] }
equations = { x = "a + b + cubic * b^3 - 0.5 * vent * x + leak * y", y = "-y", vent = "0" }
events.kick = { at = 0.7, every = 1.3, set = { y = "y + kick", x = "x - 0.2 * kick" } }
events.open = { when = "x >= level", set = { vent = "1 - vent", x = "0.8 * x" } }
[history]
start = -1
state = { x = 0, y = 0.5, vent = 0 }
input = { a = 0.1, b = 0.2 }
[barriers.top]
constraint = "x <= 1"
alpha = 1.5
[controller]
equations.x = "a + b + cubic * b^3 - 0.5 * vent * x"
nominal = { a = "1 + 0.3 * y", b = 0.9 }
""")


class Reference:
    """The loop under a hold, in the order of time: each command is made from the past alone."""

    def __init__(self, cubic, leak, kick, level, swing, slow, fast, age, period, kind, ratio):
        vars(self).update(locals())
        self.commands = [[], []]  # of each input: its arrival and its value

    def delay(self, place, t):
        return self.slow + self.swing * math.sin(2 * max(t, 0)) if place else self.fast

    def arrival(self, place, sent):
        return brentq(lambda t: t - self.delay(place, t) - sent, sent - 1e-9, sent + 2, xtol=1e-14)

    def law(self, state, fixed):
        """The inputs for a multiplier of the condition, and the least multiplier that meets it."""
        x, y, vent = state

        def inputs(multiplier):
            def slope(b):
                return b - 0.9 + multiplier * (1 + 3 * self.cubic * b**2)

            b = brentq(slope, 0, 1, xtol=1e-14) if slope(0) < 0 else 0.0
            return fixed.get(0, np.clip(1 + 0.3 * y - multiplier, -2, 2)), fixed.get(1, b)

        def margin(multiplier):
            a, b = inputs(multiplier)
            return 1.5 * (1 - x) - (a + b + self.cubic * b**3 - 0.5 * vent * x)

        if margin(0) >= 0 or margin(9) < 0:
            return inputs(9 * (margin(0) < 0))
        return inputs(brentq(margin, 0, 9, xtol=1e-14))

    def flow(self, state, t, end, inputs, leak):
        def rates(_, state):
            (x, y, vent), (a, b) = state, inputs
            return [a + b + self.cubic * b**3 - 0.5 * vent * x + leak * y, -y, 0]

        def rises(_, state):
            return state[0] - self.level

        rises.terminal, rises.direction = True, 1
        kicks = [time for time in 0.7 + 1.3 * np.arange(5) if t + 1e-9 < time <= end + 1e-9]
        for stop, is_kick in [*((min(time, end), True) for time in kicks), (end, False)]:
            while t < stop:
                found = solve_ivp(rates, (t, stop), state, events=rises, rtol=1e-11, atol=1e-13)
                t, (x, y, vent) = found.t[-1], found.y[:, -1]
                state = (0.8 * x, y, 1 - vent) if found.status else (x, y, vent)
            if is_kick:
                state = state[0] - 0.2 * self.kick, state[1] + self.kick, state[2]
        return state

    def in_force(self, commands, t):
        return [
            next((value for time, value in reversed(own) if time <= t + 1e-9), first)
            for own, first in zip(commands, PAST_INPUTS, strict=True)
        ]

    def follow(self, state, t, end, commands, leak):
        for stop in sorted({end, *(time for own in commands for time, _ in own if t < time < end)}):
            state, t = self.flow(state, t, stop, self.in_force(commands, t), leak), stop
        return state

    def true_state(self, t):
        return self.follow((0, 0.5, 0), START, t, self.commands, self.leak)

    def choose(self, place, t, state, commands):
        in_force = self.in_force(commands, t)
        slower = [other for other in (0, 1) if self.delay(other, t) > self.delay(place, t) + 1e-9]
        return self.law(state, {other: in_force[other] for other in slower})[place]

    def command(self, place, update, measured):
        if self.kind == "none":
            return self.law(measured, {})[place]
        end = self.arrival(place, update * self.period)
        t, state = end - self.ratio * (self.age + self.delay(place, end)), measured
        # The other input's commands that are yet to be given, and arrive in time, follow the law.
        other, assumed = 1 - place, [list(own) for own in self.commands]
        for later in range(update + 1, update + 20):
            if (time := self.arrival(other, later * self.period)) < end - 1e-9:
                state, t = self.follow(state, t, time, assumed, 0), time
                assumed[other].append((time, self.choose(other, time, state, assumed)))
        return self.choose(place, end, self.follow(state, t, end, assumed, 0), assumed)

    def final_state(self):
        for update in range(math.ceil(HORIZON / self.period)):
            sent = update * self.period
            measured = self.true_state(sent - self.age)
            for time, place in sorted((self.arrival(place, sent), place) for place in (0, 1)):
                self.commands[place].append((time, self.command(place, update, measured)))
        return self.true_state(HORIZON)


@settings(max_examples=30)
@given(
    cubic=st.sampled_from([0, 0.5]),
    leak=st.sampled_from([0, 0.3]),
    kick=st.sampled_from([0, 1, 2]),
    level=st.sampled_from([9, 0.62, 0.83]),
    swing=st.sampled_from([0, 0.2]),
    slow=st.sampled_from([0.3, 0.5, 0.95]),
    fast=st.sampled_from([0, 0.25, 0.5]),
    age=st.sampled_from([0, 0.3]),
    period=st.sampled_from([0.25, 0.4]),
    kind=st.sampled_from(["none", "input-history", "input-history"]),
    ratio=st.sampled_from([1, 1.33]),
)
def test_new_and_old_features_together_agree_with_scipy(**case):
    changes = {f"model.parameters.{name}": case[name] for name in MIXED.model.parameters}
    changes["delay"] = {
        "measurement": case["age"],
        "input": {"a": case["fast"], "b": "slow + swing * sin(2 * t)" if case["swing"] else "slow"},
    }
    changes |= {"predictor": {"kind": case["kind"], "delay_ratio": case["ratio"]}}
    run = ddecbf.simulate(MIXED.override(changes | {"controller.period": case["period"]}))
    assert [run[name][-1] for name in MIXED.model.states] == pytest.approx(
        Reference(**case).final_state(), abs=2e-5
    )


@pytest.mark.parametrize("kind", ["input-history", "switched"])
@pytest.mark.parametrize("slow", ["0.75", "0.3 + 0.2 * sin(2 * t)"])
def test_an_exact_predictor_gives_the_loop_without_delay_in_continuous_time(kind, slow):
    """Until its first command arrives, an input is fixed at that of the history."""
    numbers = {"cubic": 0.5, "leak": 0, "kick": 1, "level": 0.83}
    changes = {f"model.parameters.{name}": value for name, value in numbers.items()}
    changes |= {"delay": {"measurement": 0.3, "input": {"a": 0.25, "b": slow}}, "predictor.kind": kind}
    run = ddecbf.simulate(MIXED.override(changes))
    swing, middle = (0.2, 0.3) if "t" in slow else (0, 0.75)
    own = Reference(**numbers, swing=swing, slow=middle, fast=0.25, age=0, period=0, kind="", ratio=1)

    def closed_loop(t, state):
        waiting = {place: PAST_INPUTS[place] for place in (0, 1) if t < own.delay(place, t)}
        a, b = own.law(state, waiting)
        return [a + b + 0.5 * b**3 - 0.5 * state[2] * state[0], -state[1], 0]

    def rises(_, state):
        return state[0] - 0.83

    rises.terminal, rises.direction = True, 1
    t, state, times = START, (0, 0.5, 0), []
    for stop in (0.7, 2.0, 3.3, HORIZON):
        while t < stop:
            found = solve_ivp(closed_loop, (t, stop), state, events=rises, rtol=1e-10, atol=1e-12)
            t, (x, y, vent) = found.t[-1], found.y[:, -1]
            state = (0.8 * x, y, 1 - vent) if found.status else (x, y, vent)
            times += [t] * found.status
        state = (x - 0.2, y + 1, vent) if stop < HORIZON else state
    assert run.events.query("event == 'open'").index.tolist() == pytest.approx(times, abs=1e-4)
    assert len(times) > 3 and run["x"][-1] == pytest.approx(state[0], abs=1e-4)
    found = ddecbf.verdict(run)
    assert found.safe and found.feasible and max(found.prediction_error.values()) < 1e-4
