"""Which states cannot change their sign, as the equations show."""

import functools

import numpy as np
import symengine

from ..checks import Array
from ..errors import InputError
from ..model.dynamics import Dynamics
from ..model.interval import Interval
from ..model.parser import Expr
from ..model.tape import INTERVALS, record
from .loop import loop_of
from .scenario import Scenario

# An end at infinity would turn into NaN where a factor is exactly zero.
_FAR = np.float64(1e300)


def signs_of(rows: Array) -> tuple[int, ...]:
    """For each column: 1 if it is nowhere negative, else -1 if it is nowhere positive, else 0."""
    return tuple(np.where((rows >= 0).all(axis=0), 1, np.where((rows <= 0).all(axis=0), -1, 0)).tolist())


def half_line(sign: int) -> Interval:
    """The numbers of that sign, or all for a sign of 0."""
    return Interval(np.float64(0) if sign > 0 else -_FAR, np.float64(0) if sign < 0 else _FAR)


def commanded_ranges(scenario: Scenario) -> tuple[tuple[float, float], ...]:
    """For each input, the least and the most that the controller may command, or did in the history."""
    believed, inputs = loop_of(scenario).believed, tuple(scenario.model.inputs)
    return tuple(
        (min(believed[f"low.{name}"], *past), max(believed[f"high.{name}"], *past))
        for name, past in zip(inputs, scenario.history.commands(inputs)[:, 1:].T.tolist(), strict=True)
    )


@functools.lru_cache(maxsize=64)
def invariant_signs(
    dynamics: Dynamics,
    number_ranges: tuple[tuple[str, tuple[float, float]], ...],
    candidates: tuple[int, ...],
    input_ranges: tuple[tuple[float, float], ...],
    span: tuple[float, float],
) -> tuple[int, ...]:
    """The largest set of candidates in which, where one is zero and the rest keep their signs, its rate
    does too, and to which no event gives another sign.
    """
    ends = {"t": span, **dict(number_ranges)}
    ends |= zip(dynamics.inputs, input_ranges, strict=True)
    box = {name: Interval(*np.clip(pair, -_FAR, _FAR)) for name, pair in ends.items()}
    at_zero = {
        name: rate.xreplace({symengine.Symbol(name): symengine.Integer(0)})
        for name, rate in zip(dynamics.states, dynamics.rates, strict=True)
    }
    signs = dict(zip(dynamics.states, candidates, strict=True))
    changed = True
    while changed:
        changed = False
        box |= {name: half_line(sign) for name, sign in signs.items()}
        box |= {lag: _range_of_lag(dynamics, lag, box) for lag in dynamics.lag_names}
        for name, sign in signs.items():
            if sign and not all(
                _has_sign(each, sign, box) for each in (at_zero[name], *dynamics.values_set_to(name))
            ):
                signs[name], box[name], changed = 0, half_line(0), True
    return tuple(signs.values())


def _range_of_lag(dynamics: Dynamics, lag: str, box: dict[str, Interval]) -> Interval:
    if lag in dynamics.windows:
        at_any_time = box | {"t": half_line(0)}
        signs = (sign for sign in (1, -1) if _has_sign(dynamics.windows[lag], sign, at_any_time))
        return half_line(next(signs, 0))
    return half_line(0) if lag in dynamics.past_rates else box[dynamics.state_of(lag)]


def _has_sign(expression: Expr, sign: int, box: dict[str, Interval]) -> bool:
    try:
        enclosure: Interval = record(expression).run(box, INTERVALS)[0]
    except InputError:
        return False  # the rate is singular where the state is zero
    return bool(enclosure.low >= 0 if sign > 0 else enclosure.high <= 0)
