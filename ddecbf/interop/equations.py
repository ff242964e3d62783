"""The closed loop in the symbols of jitcdde.

Kinks and jumps are written as `Piecewise`, which jitcdde can print and differentiate. A NaN meets none of
the conditions, and so stays a NaN.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import symengine
from symengine import Piecewise, nan

from ..control.distribution import Distribution, quadrature
from ..control.kinds import Objective
from ..model.parser import Expr
from ..model.signals import table_of
from ..model.tape import record
from ..scenario.loop import Loop, loop_of
from ..scenario.scenario import Scenario

_UNBOUNDED = 1e300
# A delay that is negative by this share of the run is zero, computed with rounding.
_ROUNDING = 1e-9
# A shared part is printed at each use, so an expression of more operations than this gets a name.
_LARGEST_PRINTED = 200
_FORESEEN = symengine.Symbol("#foreseen")
_ARITHMETIC: dict[str, Callable[..., Expr]] = {
    **{name: getattr(symengine, name) for name in ("exp", "log", "sqrt", "floor")},
    **{name: getattr(symengine, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: getattr(symengine, name) for name in ("sinh", "cosh", "tanh")},
    "number": symengine.RealDouble,
    "add": operator.add,
    "subtract": operator.sub,
    "negative": operator.neg,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "square": lambda x: x**2,
}


def _are_real(*values: Expr) -> bool:
    """SymEngine goes wrong on numbers that are zero, so Python works those out."""
    return all(value.is_Number and value.is_real for value in values)


def _angle(y: Expr, x: Expr) -> Expr:
    if _are_real(y, x):
        return symengine.RealDouble(math.atan2(float(y) + 0.0, float(x)))
    return symengine.atan2(y, x)


def has_closed_form(loop: Loop) -> bool:
    law = loop.structure.law
    return law.is_affine and law.separable and not law.relaxed


def _table(rows: Sequence[Sequence[float]], time: Expr) -> Expr:
    """Rows joined by lines. It is a sum, as compilers limit how deep conditions may nest."""
    (first, before), (last, after) = rows[0], rows[-1]
    pieces = [(before, time < first), (after, time >= last)]
    for (begin, low), (end, high) in itertools.pairwise(rows):
        if begin < end:
            line = low + (high - low) * (time - begin) / (end - begin)
            pieces.append((line, symengine.And(time >= begin, time < end)))
    return symengine.Add(*(Piecewise(piece, (0, True)) for piece in pieces))


class Writer:
    """Writes expressions for given values. `bind` may give a name to a value that is printed repeatedly."""

    def __init__(self, loop: Loop, bind: Callable[[Any], Expr] = symengine.sympify) -> None:
        self.loop, self.bind = loop, bind
        self.sizes: dict[Expr, int] = {}
        operations: dict[str, Any] = _ARITHMETIC | {
            "atan2": _angle,
            "min": self.least,
            "max": self.greatest,
            "abs": lambda x: self.greatest(x, -x),
            "step": lambda x: self.choose(x, 0, 1, 0),
            "sign": lambda x: self.choose(x, 0, 1, 0) - self.choose(0, x, 1, 0),
            "signal": lambda key, time: _table(table_of(key).tolist(), bind(time)),
        }
        self.arithmetic = {name: functools.partial(self._apply, each) for name, each in operations.items()}

    def _apply(self, operation: Callable[..., Expr], *operands: Any) -> Expr:
        result, size = operation(*operands), 1 + sum(self.sizes.get(each, 1) for each in operands)
        if size > _LARGEST_PRINTED:
            return self.bind(result)
        self.sizes[result] = size
        return result

    def choose(self, left: Any, right: Any, if_at_least: Any, if_less: Any) -> Expr:
        left, right = self.bind(left), self.bind(right)
        if _are_real(left, right) and not math.isnan(float(left) - float(right)):
            return self.bind(if_at_least if float(left) >= float(right) else if_less)
        return Piecewise(
            (self.bind(if_at_least), left >= right), (self.bind(if_less), left < right), (nan, True)
        )

    def least(self, a: Any, b: Any) -> Expr:
        return self.choose(a, b, b, a)

    def greatest(self, a: Any, b: Any) -> Expr:
        return self.choose(a, b, a, b)

    def clamp(self, value: Expr, low: Any, high: Any) -> Expr:
        value = value if low == -math.inf else self.greatest(value, low)
        return value if high == math.inf else self.least(value, high)

    def write(self, expressions: Sequence[Expr], values: Mapping[str, Any]) -> list[Expr]:
        tape = record(*expressions)
        return tape.run({name: symengine.sympify(values[name]) for name in tape.names}, self.arithmetic)

    def believed(
        self, expressions: Sequence[Expr], values: Mapping[str, Any], known_until: Expr
    ) -> list[Expr]:
        """With the controller's parameters, and with unforeseen terms held from `known_until` on."""
        foreseen = [self.loop.structure.as_foreseen(each, _FORESEEN) for each in expressions]
        clock = self.least(values["t"], known_until)
        return self.write(foreseen, {**self.loop.believed, **values, _FORESEEN.name: clock})

    def law(self, values: Mapping[str, Any], known_until: Expr) -> list[Expr]:
        """The closed form: the free choice, clamped to the barriers, the constraints and then the bounds."""
        law, numbers = self.loop.structure.compiled_law, self.loop.believed
        inputs = []
        for place in range(len(law.inputs)):
            low, high, cost = (numbers[each] for each in law.number_names[3 * place : 3 * place + 3])
            if self.loop.controller.objective is Objective.COST and cost:
                choice = low if cost > 0 else high
            else:
                choice = self.clamp(self.believed([law.nominal[place]], values, known_until)[0], low, high)
            for group in (law.conditions[: law.first_constraint], law.conditions[law.first_constraint :]):
                terms = [(each.offset, each.gain[place]) for each in group if each.gain[place] != 0]
                if terms:
                    choice = self._within(
                        [self.believed(each, values, known_until) for each in terms], choice
                    )
            inputs.append(self.bind(self.clamp(choice, low, high)))
        return inputs

    def _within(self, conditions: list[list[Expr]], choice: Expr) -> Expr:
        """The nearest u with each offset + gain * u >= 0. Where they conflict, the middle of the gap."""
        lows = [self.choose(0, gain, -_UNBOUNDED, -offset / gain) for offset, gain in conditions]
        highs = [self.choose(gain, 0, _UNBOUNDED, -offset / gain) for offset, gain in conditions]
        low, high = functools.reduce(self.greatest, lows), functools.reduce(self.least, highs)
        low, high = self.bind(low), self.bind(high)
        return self.choose(high, low, self.clamp(choice, low, high), (low + high) / 2)


class Equations(Writer):
    """Collects jitcdde's helpers, and the delay of each value that is read from the past.

    The past is known from `earliest` on, and a distributed delay has so many `nodes`.
    """

    def __init__(self, scenario: Scenario, earliest: float, nodes: int) -> None:
        import jitcdde

        super().__init__(loop_of(scenario), self._helper)
        self.scenario, self.earliest, self.nodes = scenario, earliest, nodes
        self.t, self.y, self.dy = jitcdde.t, jitcdde.y, jitcdde.dy
        self.dynamics = self.loop.structure.dynamics
        self.helpers: dict[Expr, Expr] = {}
        self.delays: set[Expr] = set()

    def _helper(self, value: Any) -> Expr:
        value = symengine.sympify(value)
        if not value.args:
            return value
        return self.helpers.setdefault(value, symengine.Symbol(f"helper_{len(self.helpers)}"))

    def _past(self, index: int, delay: Any, rate: bool = False) -> Expr:
        """It must end up in a helper: jitcdde crashes if a value of the past is printed twice, or skipped."""
        delay, read = self.bind(delay), self.dy if rate else self.y
        if delay.is_Number and float(delay) <= 0:
            return self.y(index)
        self.delays.add(delay)
        if delay.is_Number:
            return read(index, self.t - delay)
        # jitcdde would extrapolate, both into the future and beyond the start of its past.
        value = self.choose(0, delay, self.y(index), read(index, self.t - delay))
        slack = _ROUNDING * self.scenario.horizon
        return Piecewise(
            (value, symengine.And(delay >= -slack, self.t - delay >= self.earliest)), (nan, True)
        )

    def _states(self, back: Any) -> dict[str, Expr]:
        return {name: self.bind(self._past(index, back)) for index, name in enumerate(self.dynamics.states)}

    def _measured(self, back: Any, rate: bool = False) -> dict[str, Expr]:
        """What the controller was told of each state, or of its rate, `back` before the present."""
        loop, structure, clock = self.loop, self.loop.structure, self.greatest(self.t - back, 0)
        then = self._states(back) if structure.delays_read_states else {}
        ages = self.write(structure.report_delays, {**loop.plant, **then, "t": clock})
        raw = {}
        for index, (name, latency) in enumerate(zip(self.dynamics.states, loop.latencies, strict=True)):
            nodes = [(latency if isinstance(latency, float) else ages[index], 1.0)]
            if isinstance(latency, tuple):
                nodes = [(_table(latency, self.bind(clock)), 1.0)]
            elif isinstance(latency, Distribution):
                nodes = list(zip(*(each.tolist() for each in quadrature(latency, self.nodes)), strict=True))
            raw[name] = self.bind(sum(weight * self._past(index, back + age, rate) for age, weight in nodes))
        told = self.write(structure.reports, {**loop.plant, **raw, "t": self.t - back})
        return dict(zip(raw, told, strict=True))

    def seen(self) -> dict[str, Expr]:
        """The variables of the law, as reported when the input that now arrives was commanded."""
        structure, onset = self.loop.structure, loop_of(self.scenario).onset
        seen = self._measured(onset)
        delays = self.believed(structure.model_delays, {**seen, "t": self.t}, self.t - onset)
        for name, delay in zip(self.dynamics.lag_names, delays, strict=True):
            if name in structure.variables:
                older = self._measured(onset + delay, name in self.dynamics.past_rates)
                seen[name] = older[self.dynamics.state_of(name)]
        return seen

    def rates(self, early: Sequence[Sequence[float]], inputs: list[Expr]) -> list[Expr]:
        """Of the plant. Until the controller's `inputs` arrive, it gets the rows of commands `early`."""
        structure, onset = self.loop.structure, loop_of(self.scenario).onset
        values = {**self.loop.plant, **self._states(0), "t": self.t}
        delays = self.write(structure.model_delays, values)
        for name, delay in zip(self.dynamics.lag_names, delays, strict=True):
            index = self.dynamics.states.index(self.dynamics.state_of(name))
            values[name] = self.bind(self._past(index, delay))
        pushes = self.write(structure.pushes, values)
        for place, name in enumerate(self.dynamics.inputs):
            steps = [(new[0], row[1 + place]) for old, new in itertools.pairwise(early) for row in (old, new)]
            command = self.choose(
                self.t, onset, inputs[place], _table(steps or [(0, early[0][1 + place])], self.t)
            )
            values[name] = self.bind(command + self.choose(self.t, 0, pushes[place], 0))
        return self.write(structure.plant.rates, values)
