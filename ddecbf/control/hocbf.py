"""The high-order control barrier function (HOCBF): Lie derivatives, from a constraint to one on the input."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import symengine

from ..errors import InputError
from ..model.algebra import Derivative, NotSmooth, holds_any, names_in, substitute, vanishes
from ..model.dynamics import Dynamics
from ..model.parser import TIME, Expr
from .gains import H

_NOT_SMOOTH = "its HOCBF needs the derivative of abs, min, max or a jump, which is not smooth"


class NoHocbf(InputError):
    """The constraint can be watched, but not enforced."""


@dataclass(frozen=True)
class Condition:
    """offset + gain . u >= 0. If it is not affine in the inputs, the offset holds them too."""

    offset: Expr
    gain: tuple[Expr, ...]

    def at(self, inputs: Iterable[Expr]) -> Expr:
        return symengine.Add(self.offset, *map(symengine.Mul, self.gain, inputs))


@dataclass(frozen=True)
class HOCBF:
    """h_0 ... h_(r-1), and h_r = top.offset + top.gain . u. The controller keeps h_r >= reserve."""

    orders: tuple[Expr, ...]
    top: Condition
    reserve: Expr

    @property
    def condition(self) -> Condition:
        return Condition(self.top.offset - self.reserve, self.top.gain)


class SecondRate(NoHocbf):
    """The HOCBF needs the derivative of a past rate, which the solution does not hold."""


@dataclass(frozen=True)
class Plant:
    """What an HOCBF is derived along.

    An HOCBF brings in further delayed states. `@2:v` is v at the time of `@2`, and `@2:v'` is its rate then.

    Attributes
    ----------
    times
        The time of each of `dynamics.lag_names`.
    past_follows_model
        Whether a past rate that holds no input is taken from the equations, so that it has a derivative.
    """

    dynamics: Dynamics
    times: tuple[Expr, ...]
    past_follows_model: bool = False

    def origin(self, name: str) -> tuple[str, str]:
        """The delayed state whose time this one shares, and its own state."""
        base, _, state = name.partition(":")
        return base, state.rstrip("'") or self.dynamics.state_of(base)

    def time_of(self, name: str) -> Expr:
        return self.times[self.dynamics.lag_names.index(self.origin(name)[0])]

    def past_rate(self, name: str) -> Expr:
        base, state = self.origin(name)
        rate = self.rate_by_model(name)
        return symengine.Symbol(f"{base}:{state}'") if rate is None else rate

    def rate_by_model(self, name: str) -> Expr | None:
        """That of a delayed state's state at its time, if that is to be taken from the equations."""
        dynamics = self.dynamics
        rate = dynamics.rates[dynamics.states.index(self.origin(name)[1])]
        if not self.past_follows_model or holds_any(rate, (*dynamics.inputs, *dynamics.lag_names)):
            return None
        return self.at_time_of(name, rate)

    def at_time_of(self, name: str, expression: Expr) -> Expr:
        """An expression in the states and the time, read at the time of a delayed state."""
        then = {
            symengine.Symbol(each): symengine.Symbol(f"{self.origin(name)[0]}:{each}")
            for each in names_in(expression)
            if each in self.dynamics.states
        }
        return expression.xreplace({**then, TIME: self.time_of(name)})


def _along(plant: Plant, rates: Mapping[str, Expr]) -> Derivative:
    def rate_of(name: str) -> Expr | None:
        if not name.startswith("@"):
            return rates.get(name)
        pace = derivative(plant.time_of(name))
        if name in plant.dynamics.windows:
            integrand = plant.dynamics.windows[name]
            return integrand * rates.get("t", 0) - plant.at_time_of(name, integrand) * pace
        if pace == 0:
            return None
        if not name.endswith("'"):
            return plant.past_rate(name) * pace
        if (rate := plant.rate_by_model(name)) is None:
            raise SecondRate(
                "its HOCBF needs the past rate of an input or of a delayed state, as no input acts on it in "
                "time"
            )
        return derivative(rate)

    def in_time_alone(argument: Expr) -> bool:
        return not any(name.startswith("@") or name in plant.dynamics.states for name in names_in(argument))

    derivative = Derivative(rate_of, in_time_alone)
    return derivative


@functools.lru_cache(maxsize=256)
def _derivatives_of(plant: Plant, h: Expr) -> "_Derivatives":
    return _Derivatives(plant, h)


class _Derivatives:
    """The derivatives of one h in time along the model. Each is that of the offset of the one before."""

    def __init__(self, plant: Plant, h: Expr) -> None:
        dynamics = plant.dynamics
        self.along_drift = _along(
            plant, {"t": symengine.Integer(1), **dict(zip(dynamics.states, dynamics.drift, strict=True))}
        )
        self.along_inputs = [
            _along(
                plant,
                {state: gains[place] for state, gains in zip(dynamics.states, dynamics.gains, strict=True)},
            )
            for place in range(len(dynamics.inputs))
        ]
        self.found = {0: Condition(h, ())}

    def __getitem__(self, order: int) -> Condition:
        if order not in self.found:
            self.found[order] = self._next_after(self[order - 1].offset)
        return self.found[order]

    def _next_after(self, expression: Expr) -> Condition:
        try:
            return Condition(
                self.along_drift(expression), tuple(each(expression) for each in self.along_inputs)
            )
        except NotSmooth:
            raise NoHocbf(_NOT_SMOOTH) from None


@functools.lru_cache(maxsize=1024)
def inputs_upstream(dynamics: Dynamics, h: Expr, zeros: tuple[str, ...] = ()) -> tuple[str, ...]:
    """Those from which the equations lead to h, where the parameters in `zeros` are zero."""
    rates = (substitute(rate, dict.fromkeys(zeros, 0.0)) for rate in dynamics.rates)
    feeds = dict(zip(dynamics.states, map(names_in, rates), strict=True))
    feeds |= {name: dynamics.states_behind(name) for name in dynamics.lag_names}
    reached, frontier = set(), set(names_in(h))
    while frontier:
        reached |= frontier
        frontier = {source for name in frontier for source in feeds.get(name, ())} - reached
    return tuple(name for name in dynamics.inputs if name in reached)


def relative_degree(plant: Plant, h: Expr, numbers: Mapping[str, float]) -> int:
    """How often h must be differentiated until an input appears, at these parameter values."""
    if inputs_upstream(plant.dynamics, h):
        for degree in range(1, len(plant.dynamics.states) + len(plant.dynamics.windows) + 1):
            if depends_on_inputs(_derivatives_of(plant, h)[degree], plant.dynamics.inputs, numbers):
                return degree
    raise NoHocbf("no input ever reaches it")


def depends_on_inputs(condition: Condition, inputs: tuple[str, ...], numbers: Mapping[str, float]) -> bool:
    if not all(vanishes(gain, numbers) for gain in condition.gain):
        return True
    offset, others = (
        condition.offset,
        {symengine.Symbol(name): symengine.Symbol(f"{name}:other") for name in inputs},
    )
    return holds_any(offset, inputs) and not vanishes(offset - offset.xreplace(others), numbers)


def mismatch_in(h_k: Expr, design: Plant, plant: Dynamics) -> Expr:
    """By how much the rate of h_k along the plant exceeds that along the design model."""
    gaps = (true - assumed for true, assumed in zip(plant.rates, design.dynamics.rates, strict=True))
    return _along(design, dict(zip(plant.states, gaps, strict=True)))(h_k)


@functools.lru_cache(maxsize=1024)
def build_hocbf(
    plant: Plant, h: Expr, gains: tuple[Expr, ...], tightening: Expr, epsilon: Expr | None
) -> HOCBF:
    """A gain is a symbol, or a function of `H`. So is `epsilon`.

    With linear gains a tightening is a reserve in h_r. With others the HOCBF is that of h less the
    tightening.
    """
    found = _derivatives_of(plant, h)
    derivatives, top_gain = [found[order].offset for order in range(len(gains) + 1)], found[len(gains)].gain
    if not plant.dynamics.is_affine:
        # An input stands in a lower derivative only in a term that is zero, so any value serves.
        idle = dict.fromkeys(plant.dynamics.inputs, 0.5)
        derivatives[:-1] = [substitute(each, idle) for each in derivatives[:-1]]
    if any(H in gain.free_symbols for gain in gains):
        orders, reserve = _curved_orders([h - tightening, *derivatives[1:]], gains), symengine.Integer(0)
    else:
        orders, reserve = _linear_orders(derivatives, gains), symengine.Mul(*gains, tightening)
    if epsilon is not None:
        if holds_any(orders[-1], plant.dynamics.inputs):
            raise NoHocbf("issf_epsilon needs a condition that is affine in the inputs (tightening does not)")
        reserve += symengine.Add(*(part**2 for part in top_gain)) / epsilon.xreplace({H: h})
    return HOCBF(tuple(orders[:-1]), Condition(orders[-1], top_gain), reserve)


def _linear_orders(derivatives: list[Expr], gains: tuple[Expr, ...]) -> list[Expr]:
    orders, weights = [derivatives[0]], [symengine.Integer(1)]
    for gain in gains:
        # h_k applies the polynomial (D + alpha_1) ... (D + alpha_k) in D = d/dt to h.
        weights = [gain * own + lower for own, lower in zip([*weights, 0], [0, *weights], strict=True)]
        orders.append(symengine.Add(*(w * d for w, d in zip(weights, derivatives, strict=False))))
    return orders


def _curved_orders(derivatives: list[Expr], gains: tuple[Expr, ...]) -> list[Expr]:
    """The HOCBF is derived in symbols for h and its derivatives, which are put in at the end."""
    symbols = [symengine.Symbol(f"h:{order}") for order in range(len(derivatives))]
    in_time = Derivative({lower.name: higher for lower, higher in itertools.pairwise(symbols)}.get)
    orders = [symbols[0]]
    for gain in gains:
        pull = gain.xreplace({H: orders[-1]}) if H in gain.free_symbols else gain * orders[-1]
        try:
            orders.append(in_time(orders[-1]) + pull)
        except NotSmooth:
            raise NoHocbf(
                "only its last alpha may hold abs, min, max or a jump, since the others are differentiated"
            ) from None
    return [order.xreplace(dict(zip(symbols, derivatives, strict=True))) for order in orders]
