"""One loop with every kind of term, against Euler's method written out by hand."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddecbf

HORIZON, WINDOW = 4, 1
SCENARIO = """
horizon = 4
[model]
parameters = { memory = 0.2, share = 0.5, cubic = 1, backlog = 0 }
inputs = { u = [-6, 6] }
signals = { wind = [[0.5, 0], [1.5, 1], [1.5, -0.5], [3, 0.5]] }
definitions = { lever = "1 + 0.5 * step(t - 2)", drift = "wind - x + pull", pull = "0.3 * sinh(y)" }
[model.equations]
x = "drift + lever * u"
y = "atan(x) - y + memory * x(t - 0.6 - 0.3 * sin(y)^2) + step(0.5 - mod(t, 2))"
[history]
state = { x = [[-9, -0.1], [0, -0.1], [0, 0.2]], y = "0.1 * cos(t)" }
[barriers.rise]
constraint = "x - share * x(t - 1) <= 0.6"
alpha = "h + cubic * h^3"
issf_epsilon = "20 * exp(h)"
[controller]
nominal = { u = "2 + tan(0.2 * y)" }
[delay]
measurement = "0.2 + backlog * y^2"
"""


class Euler:
    """The same loop on a grid of `per_unit` steps in a unit of time. Every jump in time is on the grid."""

    def __init__(self, per_unit, memory, share, cubic, backlog, onset, period, predicts, blind):
        vars(self).update(locals())
        self.x, self.y, self.rates, self.commands = [0.2], [0.1], [], []

    def wind(self, t):
        return float(np.interp(t, [0.5, 1.5], [0, 1]) if t < 1.5 else np.interp(t, [1.5, 3], [-0.5, 0.5]))

    def state(self, t):
        if t < -1e-9:
            return -0.1, 0.1 * math.cos(t)
        return tuple(self.between(path, t * self.per_unit) for path in (self.x, self.y))

    def between(self, path, place):
        first = min(int(place + 1e-9), len(path) - 1)
        return path[first] + (place - first) * (path[min(first + 1, len(path) - 1)] - path[first])

    def rate(self, t):
        return 0.0 if t < -1e-9 else self.between(self.rates, t * self.per_unit)

    def date_of_report(self, t):
        return t - 0.2 - self.backlog * self.state(t)[1] ** 2

    def field(self, t, wind, x, y, u, past):
        lever = 1.5 if t >= 2 else 1
        dose = 1 if t % 2 < 0.5 else 0
        earlier = past(t - 0.6 - 0.3 * math.sin(y) ** 2)
        return wind - x + 0.3 * math.sinh(y) + lever * u, math.atan(x) - y + self.memory * earlier + dose

    def command(self, step):
        """The input that arrives at this step."""
        t = step / self.per_unit
        now = round(t - self.onset, 9)
        ahead = round((0.2 + self.onset) * self.per_unit) if self.predicts else 0
        begin = t - ahead / self.per_unit
        x, y = self.state(self.date_of_report(now))

        def wind(time):
            return self.wind(min(time, now) if self.blind else time)

        def past(time):
            # The delays of the model and of the barrier are longer than the prediction.
            return self.state(self.date_of_report(now - (begin - time)))[0]

        for earlier in range(step - ahead, step):
            time = earlier / self.per_unit
            dx, dy = self.field(time, wind(time), x, y, self.commands[earlier] if earlier >= 0 else 0, past)
            x, y = x + dx / self.per_unit, y + dy / self.per_unit
        clock = t if self.predicts else now
        lever = 1.5 if clock >= 2 else 1
        h = 0.6 - x + self.share * past(t - WINDOW)
        past_rate = self.rate(self.date_of_report(now - (begin - (t - WINDOW))))
        idle = self.share * past_rate - (wind(clock) - x + 0.3 * math.sinh(y))
        most = (idle + h + self.cubic * h**3 - lever**2 / (20 * math.exp(h))) / lever
        return min(max(min(2 + math.tan(0.2 * y), most), -6), 6)

    def final_state(self):
        first, hold = round(self.onset * self.per_unit), round((self.period or 0) * self.per_unit)
        for step in range(HORIZON * self.per_unit):
            t = step / self.per_unit
            updates = step >= first and (not hold or (step - first) % hold == 0)
            self.commands.append(self.command(step) if updates else self.commands[-1] if step else 0.0)
            x, y = self.x[-1], self.y[-1]
            dx, dy = self.field(t, self.wind(t), x, y, self.commands[-1], lambda time: self.state(time)[0])
            self.rates.append(dx)
            self.x.append(x + dx / self.per_unit)
            self.y.append(y + dy / self.per_unit)
        return np.array([self.x[-1], self.y[-1]])


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    memory=st.floats(-0.5, 0.5),
    share=st.floats(0.1, 0.7),
    cubic=st.floats(0, 3),
    backlog=st.sampled_from([0, 0.2]),
    onset=st.sampled_from([0, 0.1, 0.3]),
    period=st.sampled_from([None, 0.25]),
    predicts=st.booleans(),
    blind=st.booleans(),
)
def test_new_and_old_features_together_agree_with_a_fixed_step_solver(**case):
    changes = {f"model.parameters.{name}": case[name] for name in ("memory", "share", "cubic", "backlog")}
    changes |= {"delay.input": case["onset"], "controller.period": case["period"], "predictor.delay": 0.2}
    changes["predictor.kind"] = "input-history" if case["predicts"] else "none"
    changes["predictor.unforeseen"] = ["wind"] * case["blind"]
    run = ddecbf.simulate(ddecbf.loads(SCENARIO).override(changes))
    coarse, fine = (Euler(per_unit, **case).final_state() for per_unit in (200, 400))
    # Extrapolation removes the first order of Euler's error, but not at a jump that falls between two steps.
    assert [run["x"][-1], run["y"][-1]] == pytest.approx(2 * fine - coarse, abs=2e-3)
