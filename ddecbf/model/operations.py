"""The operations of which every expression is made. Each is described here once, for all its uses."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import interval, signals


@dataclass(frozen=True)
class Operation:
    """An operation on arrays, on intervals and in C, and its derivative.

    The rules take the nodes of a tape, and `f(name, ...)` applies an operation to those.

    Attributes
    ----------
    partials
        For a smooth operation: from `f`, the result and the operands to the derivative by each operand.
    switch
        For a kink: from the operands to a value that changes sign at the kink.
    sides
        For a kink: from the slopes of the operands to the slope where the switch is positive, and
        where it is negative.
    polynomial
        Whether it makes a polynomial of polynomials.
    stepped
        Whether it is constant between its jumps.
    """

    on_arrays: Callable[..., Any]
    on_intervals: Callable[..., Any]
    in_c: str
    partials: Callable[..., tuple[Any, ...]] | None = None
    switch: Callable[..., Any] | None = None
    sides: Callable[..., tuple[Any, Any]] | None = None
    polynomial: bool = False
    stepped: bool = False


def _arithmetic(
    function: Callable[..., Any], in_c: str, partials: Callable[..., tuple[Any, ...]]
) -> Operation:
    # Python's operators are far faster than NumPy's functions on single numbers.
    return Operation(function, function, in_c, partials, polynomial=True)


def _function(name: str, on_arrays: Callable[..., Any], derivative: Callable[..., Any]) -> Operation:
    """`derivative` takes `f`, the result y and the argument x."""
    return Operation(
        on_arrays, getattr(interval, name), name + "({})", lambda f, y, x: (derivative(f, y, x),)
    )


def _stairs(on_arrays: Callable[..., Any], in_c: str) -> Operation:
    return Operation(
        on_arrays, interval.stairs(on_arrays), in_c, lambda f, y, x: (f("impulse", y),), stepped=True
    )


def _slopes_of_atan2(f: Callable[..., Any], angle: Any, y: Any, x: Any) -> tuple[Any, ...]:
    square = f("square", x) + f("square", y)
    across_the_cut = f("impulse", f("step", y)) * f("step", -x)
    return x / square + across_the_cut, -y / square


def _select(switch: Any, if_positive: Any, if_negative: Any) -> Any:
    return np.where(switch >= 0, if_positive, if_negative)


OPERATIONS = {
    "add": _arithmetic(operator.add, "{} + {}", lambda f, y, a, b: (1, 1)),
    "subtract": _arithmetic(operator.sub, "{} - {}", lambda f, y, a, b: (1, -1)),
    "negative": _arithmetic(operator.neg, "-{}", lambda f, y, a: (-1,)),
    "multiply": _arithmetic(operator.mul, "{} * {}", lambda f, y, a, b: (b, a)),
    "square": Operation(np.square, interval.square, "{0} * {0}", lambda f, y, a: (2 * a,), polynomial=True),
    "divide": Operation(np.divide, operator.truediv, "{} / {}", lambda f, y, a, b: (1 / b, -y / b)),
    "power": Operation(
        np.power,
        interval.power,
        "pow({}, {})",
        lambda f, y, a, b: (b * f("power", a, b - 1), y * f("log", a)),
    ),
    "exp": _function("exp", np.exp, lambda f, y, x: y),
    "log": _function("log", np.log, lambda f, y, x: 1 / x),
    "sqrt": _function("sqrt", np.sqrt, lambda f, y, x: 0.5 / y),
    "sin": _function("sin", np.sin, lambda f, y, x: f("cos", x)),
    "cos": _function("cos", np.cos, lambda f, y, x: -f("sin", x)),
    "tanh": _function("tanh", np.tanh, lambda f, y, x: 1 - f("square", y)),
    "tan": _function("tan", np.tan, lambda f, y, x: 1 + f("square", y)),
    "asin": _function("asin", np.arcsin, lambda f, y, x: 1 / f("sqrt", 1 - f("square", x))),
    "acos": _function("acos", np.arccos, lambda f, y, x: -1 / f("sqrt", 1 - f("square", x))),
    "atan": _function("atan", np.arctan, lambda f, y, x: 1 / (1 + f("square", x))),
    "sinh": _function("sinh", np.sinh, lambda f, y, x: f("cosh", x)),
    "cosh": _function("cosh", np.cosh, lambda f, y, x: f("sinh", x)),
    # Adding zero turns -0 into 0, which lies on the upper side of the cut.
    "atan2": Operation(
        lambda y, x: np.arctan2(y + 0.0, x), interval.atan2, "atan2({} + 0.0, {})", _slopes_of_atan2
    ),
    "step": _stairs(lambda x: np.heaviside(x, 1.0), "unit_step({})"),
    "sign": _stairs(np.sign, "sign_of({})"),
    "floor": _stairs(np.floor, "floor({})"),
    "signal": Operation(
        signals.value,
        signals.enclosed_value,
        "tabled_value(TABLE({}), {})",
        lambda f, y, key, t: (0, f("signal_slope", key, t)),
    ),
    "abs": Operation(np.abs, interval.absolute, "fabs({})", switch=lambda a: a, sides=lambda da: (da, -da)),
    "min": Operation(
        np.minimum,
        interval.minimum,
        "least({}, {})",
        switch=lambda a, b: b - a,
        sides=lambda da, db: (da, db),
    ),
    "max": Operation(
        np.maximum, interval.maximum, "greatest({}, {})", switch=operator.sub, sides=lambda da, db: (da, db)
    ),
    # Only the derivatives of a tape hold these. They are enclosed, and never compiled.
    "impulse": Operation(np.zeros_like, interval.impulse, "0 * {}"),
    "signal_slope": Operation(signals.slope, signals.enclosed_slope, "tabled_slope(TABLE({}), {})"),
    "select": Operation(_select, interval.select, "{} >= 0 ? {} : {}"),
}
