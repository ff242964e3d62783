"""The chain of derivatives that leads from a constraint to a condition on the input."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import symengine

from ..errors import InputError
from ..model.algebra import Derivative, NotSmooth, names_in, vanishes
from ..model.parser import Expr
from ..model.system import Dynamics


class NoChain(InputError):
    """The constraint can be watched, but not enforced."""


@dataclass(frozen=True)
class Condition:
    """offset + gain . u >= 0."""

    offset: Expr
    gain: tuple[Expr, ...]


@dataclass(frozen=True)
class Chain:
    """h_0 ... h_(r-1), and h_r = top.offset + top.gain . u. The controller keeps h_r >= reserve."""

    orders: tuple[Expr, ...]
    top: Condition
    reserve: Expr

    @property
    def condition(self) -> Condition:
        return Condition(self.top.offset - self.reserve, self.top.gain)


@functools.lru_cache(maxsize=256)
def _derivatives_of(dynamics: Dynamics, h: Expr) -> "_Derivatives":
    return _Derivatives(dynamics, h)


class _Derivatives:
    """The derivatives of one h in time along the model. Each is that of the offset of the one before."""

    def __init__(self, dynamics: Dynamics, h: Expr) -> None:
        self.dynamics = dynamics
        self.along_drift = Derivative(
            {"t": symengine.Integer(1), **dict(zip(dynamics.states, dynamics.drift, strict=True))}
        )
        self.along_inputs = [
            Derivative(
                {state: gains[place] for state, gains in zip(dynamics.states, dynamics.gains, strict=True)}
            )
            for place in range(len(dynamics.inputs))
        ]
        self.found = {0: Condition(h, ())}

    def __getitem__(self, order: int) -> Condition:
        if order not in self.found:
            self.found[order] = self._next_after(self[order - 1].offset)
        return self.found[order]

    def _next_after(self, expression: Expr) -> Condition:
        if set(names_in(expression)) & set(self.dynamics.lag_names):
            raise NoChain(
                "its chain needs the derivative of a delayed state, which makes the loop a neutral equation"
            )
        try:
            return Condition(
                self.along_drift(expression), tuple(each(expression) for each in self.along_inputs)
            )
        except NotSmooth:
            raise NoChain("its chain needs the derivative of abs, min or max, which is not smooth") from None


@functools.lru_cache(maxsize=1024)
def _connected(dynamics: Dynamics, h: Expr) -> bool:
    """Whether any input appears upstream of h. If not, no derivative needs to be tried."""
    feeds = dict(zip(dynamics.states, map(names_in, dynamics.rates), strict=True))
    feeds |= {name: (state,) for name, state in zip(dynamics.lag_names, dynamics.lagged, strict=True)}
    reached, frontier = set(), set(names_in(h))
    while frontier:
        reached |= frontier
        frontier = {source for name in frontier for source in feeds.get(name, ())} - reached
    return not reached.isdisjoint(dynamics.inputs)


def relative_degree(dynamics: Dynamics, h: Expr, numbers: Mapping[str, float]) -> int:
    """How often h must be differentiated until an input appears, at these parameter values."""
    if _connected(dynamics, h):
        for degree in range(1, len(dynamics.states) + 1):
            if not all(vanishes(gain, numbers) for gain in _derivatives_of(dynamics, h)[degree].gain):
                return degree
    raise NoChain("no input ever reaches it")


@functools.lru_cache(maxsize=1024)
def build_chain(dynamics: Dynamics, h: Expr, degree: int, prefix: str, robust: bool) -> Chain:
    """The chain in the symbols `PREFIX.alpha1`, ..., `PREFIX.tightening` and `PREFIX.epsilon`."""
    gains = [symengine.Symbol(f"{prefix}.alpha{order}") for order in range(1, degree + 1)]
    derivatives, orders = [h], [h]
    weights = [symengine.Integer(1)]
    for order, gain in enumerate(gains, 1):
        top = _derivatives_of(dynamics, h)[order]
        derivatives.append(top.offset)
        # h_k applies the polynomial (D + alpha_1) ... (D + alpha_k) in D = d/dt to h.
        weights = [gain * own + lower for own, lower in zip([*weights, 0], [0, *weights], strict=True)]
        orders.append(symengine.Add(*(w * d for w, d in zip(weights, derivatives, strict=True))))
    reserve = weights[0] * symengine.Symbol(f"{prefix}.tightening")
    if robust:
        reserve += symengine.Add(*(part**2 for part in top.gain)) / symengine.Symbol(f"{prefix}.epsilon")
    return Chain(tuple(orders[:-1]), Condition(orders[-1], top.gain), reserve)
