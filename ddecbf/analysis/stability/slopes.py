"""Exact derivatives at a point, by forward differentiation on the tape.

`abs`, `min` and `max` at their switch are written with |s|, where s is the linear form that changes
sign, and each such |s| gets a column of its own beside those of the variables. An expression has a
kink just if one of these columns survives to the end, which it does not in `x * abs(x)`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import Array
from ...model.operations import OPERATIONS
from ...model.parser import Expr
from ...model.tape import Arithmetic, record
from .rounded import Rounded, zeros

_TINY = 1e-300
_ONE, _HALF = Rounded.exact(1.0), Rounded.exact(0.5)


@dataclass(frozen=True)
class Slopes:
    """Of m expressions in n variables, with k switches."""

    values: Rounded
    """Shape (m,)."""
    columns: Rounded
    """Shape (m, n + k): the Jacobian, and then the factors of each |s|."""
    variables: int

    @property
    def jacobian(self) -> Rounded:
        return self.columns[:, : self.variables].cleaned()

    @property
    def kinked(self) -> Any:
        """Shape (m,): which expressions have a kink."""
        return ~self.columns[:, self.variables :].may_be_zero.all(axis=1)

    @property
    def is_finite(self) -> bool:
        return self.values.is_finite and self.columns.is_finite


def differentiate(
    expressions: Sequence[Expr], numbers: Mapping[str, float], names: Sequence[str], point: Rounded
) -> Slopes:
    """The values and slopes of expressions where the variables `names` have the values `point`."""
    tape = record(*expressions)
    most_switches = sum(operation in ("abs", "min", "max") for operation, _ in tape.steps)
    width = len(names) + most_switches
    directions = Rounded.exact(np.eye(width))
    leaves = {name: _Jet(Rounded.nearest(number)) for name, number in numbers.items()}
    leaves |= {name: _Jet(point[index], directions[index]) for index, name in enumerate(names)}
    switches = _Switches(directions[len(names) :])
    values, columns = zeros(len(expressions)), zeros(len(expressions), width)
    for index, jet in enumerate(tape.run(leaves, _arithmetic(switches))):
        values[index] = jet.value
        if jet.slope is not None:
            columns[index] = jet.slope
    return Slopes(values, columns, len(names))


@dataclass(frozen=True)
class _Jet:
    """A constant has no slope. That differs from a slope of zero, which x^2 has under a root."""

    value: Rounded
    slope: Rounded | None = None


def _chained(value: Rounded, *parts: tuple[Rounded, _Jet]) -> _Jet:
    """The chain rule. Each part is a partial derivative and the operand that it belongs to."""
    terms = [partial * operand.slope for partial, operand in parts if operand.slope is not None]
    return _Jet(value, sum(terms[1:], terms[0]) if terms else None)


def _add(x: _Jet, y: _Jet) -> _Jet:
    return _chained(x.value + y.value, (_ONE, x), (_ONE, y))


def _negative(x: _Jet) -> _Jet:
    return _Jet(-x.value, None if x.slope is None else -x.slope)


def _multiply(x: _Jet, y: _Jet) -> _Jet:
    return _chained(x.value * y.value, (y.value, x), (x.value, y))


def _divide(x: _Jet, y: _Jet) -> _Jet:
    reciprocal = y.value.reciprocal()
    quotient = x.value * reciprocal
    return _chained(quotient, (reciprocal, x), (-quotient * reciprocal, y))


def _power(base: _Jet, exponent: _Jet) -> _Jet:
    order = float(exponent.value.value)
    # A base that is zero within rounding must not stray below it, where most powers are undefined.
    lowest = 0.0 if base.value.may_be_zero and not order.is_integer() else -np.inf
    value = base.value.mapped(lambda x: np.maximum(x, lowest) ** order)
    by_base = base.value.mapped(lambda x: order * np.maximum(x, lowest) ** (order - 1) if order else 0 * x)
    by_exponent = zeros() if base.value.may_be_zero and order > 0 else value * base.value.mapped(np.log)
    if by_exponent.is_finite:
        value = Rounded(value.value, value.error + by_exponent.largest * exponent.value.error)
    return _chained(value, (by_base, base), (by_exponent, exponent))


def _smooth(function: Callable[[Array], Array], slope: Callable[[Array], Array]) -> Callable[[_Jet], _Jet]:
    return lambda x: _chained(x.value.mapped(function), (x.value.mapped(slope), x))


def _stepped(function: Callable[[Array], Array]) -> Callable[[_Jet], _Jet]:
    """It is flat between its jumps, and has no finite slope at one."""

    def apply(x: _Jet) -> _Jet:
        below, above = (function(x.value.value + side * (2 * x.value.error + _TINY)) for side in (-1, 1))
        value = Rounded.exact(function(x.value.value))
        return _Jet(value) if below == above else _chained(value, (Rounded.exact(np.inf), x))

    return apply


def _angle(y: _Jet, x: _Jet) -> _Jet:
    reciprocal = (x.value * x.value + y.value * y.value).reciprocal()
    by_y, by_x = x.value * reciprocal, -y.value * reciprocal
    angle = Rounded.nearest(np.arctan2(y.value.value + 0.0, x.value.value))
    value = Rounded(angle.value, angle.error + by_y.largest * y.value.error + by_x.largest * x.value.error)
    on_cut = y.value.may_be_zero and not x.value.is_positive
    return _chained(value, (Rounded.exact(np.inf) if on_cut else by_y, y), (by_x, x))


class _Switches:
    """The linear forms s met so far. `columns` has a row for each: the slope that stands for |s|."""

    def __init__(self, columns: Rounded) -> None:
        self.columns = columns
        self.forms: list[Rounded] = []

    def maximum(self, x: _Jet, y: _Jet) -> _Jet:
        gap = _add(x, _negative(y))
        if not gap.value.is_finite:
            return gap
        if not gap.value.may_be_zero:
            return x if gap.value.is_positive else y
        # max(x, y) = (x + y + |x - y|) / 2
        value = Rounded(np.maximum(x.value.value, y.value.value), np.maximum(x.value.error, y.value.error))
        distance = _Jet(gap.value, None if gap.slope is None else self._absolute(gap.slope))
        return _chained(value, (_HALF, x), (_HALF, y), (_HALF, distance))

    def _absolute(self, form: Rounded) -> Rounded:
        if not form.is_finite:
            return form
        form = form.cleaned()
        if not form.value.any():
            return form
        lead = np.flatnonzero(form.value)[0]
        size = Rounded(abs(form.value[lead]), form.error[lead])
        form = form * form[lead].reciprocal()
        # Multiples of one form share a column, so that max(x, 0) + min(x, 0) is seen to be smooth.
        for index, earlier in enumerate(self.forms):
            if (form - earlier).may_be_zero.all():
                return size * self.columns[index]
        self.forms.append(form)
        return size * self.columns[len(self.forms) - 1]


def _arithmetic(switches: _Switches) -> Arithmetic:
    return {
        "number": lambda number: _Jet(Rounded.nearest(number)),
        "add": _add,
        "subtract": lambda x, y: _add(x, _negative(y)),
        "multiply": _multiply,
        "divide": _divide,
        "negative": _negative,
        "square": lambda x: _multiply(x, x),
        "power": _power,
        "sqrt": lambda x: _power(x, _Jet(_HALF)),
        "exp": _smooth(np.exp, np.exp),
        "log": _smooth(np.log, np.reciprocal),
        "sin": _smooth(np.sin, np.cos),
        "cos": _smooth(np.cos, lambda x: -np.sin(x)),
        "tanh": _smooth(np.tanh, lambda x: np.cosh(x) ** -2),
        "tan": _smooth(np.tan, lambda x: np.cos(x) ** -2),
        "asin": _smooth(np.arcsin, lambda x: (1 - x**2) ** -0.5),
        "acos": _smooth(np.arccos, lambda x: -((1 - x**2) ** -0.5)),
        "atan": _smooth(np.arctan, lambda x: 1 / (1 + x**2)),
        "sinh": _smooth(np.sinh, np.cosh),
        "cosh": _smooth(np.cosh, np.sinh),
        "atan2": _angle,
        **{
            name: _stepped(operation.on_arrays) for name, operation in OPERATIONS.items() if operation.stepped
        },
        "abs": lambda x: switches.maximum(x, _negative(x)),
        "min": lambda x, y: _negative(switches.maximum(_negative(x), _negative(y))),
        "max": switches.maximum,
    }
