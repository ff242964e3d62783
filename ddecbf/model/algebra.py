"""Derivatives, and the exact test for zero on which relative degree rests."""

import functools
import math
from collections.abc import Mapping

import numpy as np
import symengine

from .interval import Interval
from .parser import Expr, exact
from .tape import INTERVALS, record


@functools.lru_cache(maxsize=4096)
def names_in(expression: Expr) -> tuple[str, ...]:
    return tuple(sorted(symbol.name for symbol in expression.free_symbols))


@functools.lru_cache(maxsize=2**16)
def written_size(expression: Expr) -> int:
    """Its symbols, numbers and operations when it is written out, where nothing can be shared."""
    return 1 + sum(map(written_size, expression.args))


def substitute(expression: Expr, values: Mapping[str, float]) -> Expr:
    """Put exact rational numbers in the place of names."""
    used = [name for name in names_in(expression) if name in values]
    return expression.xreplace({symengine.Symbol(name): exact(values[name]) for name in used})


def multiplied_out(expression: Expr, values: Mapping[str, float]) -> Expr:
    """The same function at exactly these doubles, expanded so that like terms cancel, if it is small."""
    return _multiplied_out(expression, _bound(expression, values))


@functools.lru_cache(maxsize=256)
def _multiplied_out(expression: Expr, items: tuple[tuple[str, float], ...]) -> Expr:
    exponents = [power.args[1] for power in expression.atoms(symengine.Pow)]
    if len(record(expression).steps) > 150 or any(each.is_Number and abs(each) > 4 for each in exponents):
        return expression
    ratios = {name: value.as_integer_ratio() for name, value in items if math.isfinite(value)}
    numbers = {
        symengine.Symbol(name): symengine.Integer(p) / symengine.Integer(q) for name, (p, q) in ratios.items()
    }
    expanded = symengine.expand(expression.xreplace(numbers))
    usable = len(expanded.args) < 100 and all(
        number.is_Rational for number in expanded.atoms(symengine.Number)
    )
    return expanded if usable else expression


def _bound(expression: Expr, values: Mapping[str, float]) -> tuple[tuple[str, float], ...]:
    return tuple((name, values[name]) for name in names_in(expression) if name in values)


def smooth_derivative(expression: Expr, name: str) -> Expr | None:
    """The partial derivative, or None if `name` stands inside `abs`, `min` or `max`."""
    if name not in names_in(expression):
        return symengine.Integer(0)
    kinks = expression.atoms(symengine.Abs, symengine.Min, symengine.Max)
    if any(name in names_in(kink) for kink in kinks):
        return None
    # SymEngine leaves the derivative of min and max open even where it is plainly zero, so hide them.
    masks = {kink: symengine.Symbol(f"|{kink}|") for kink in kinks}
    slope = expression.xreplace(masks).diff(symengine.Symbol(name))
    return slope.xreplace({mask: kink for kink, mask in masks.items()})


def vanishes(expression: Expr, values: Mapping[str, float]) -> bool:
    """Whether the expression is zero for all states and times, at these values of its parameters."""
    return _vanishes(expression, _bound(expression, values))


@functools.lru_cache(maxsize=1024)
def _vanishes(expression: Expr, items: tuple[tuple[str, float], ...]) -> bool:
    if expression.is_Number:
        return bool(expression == 0)
    values = dict(items)
    if expression.is_Symbol:
        return values.get(expression.name) == 0
    if expression.is_Mul:
        return any(vanishes(factor, values) for factor in expression.args)
    # One enclosure that excludes zero settles it, and spares an expansion that may be huge.
    generator = np.random.default_rng(0)
    probes = {
        name: Interval.around(values[name] if name in values else generator.lognormal(0, 2, 16))
        for name in names_in(expression)
    }
    enclosure = record(expression).run(probes, INTERVALS)[0]
    if np.any(enclosure.low > 0) or np.any(enclosure.high < 0):
        return False
    literal = substitute(expression, values)
    if symengine.expand(literal) == 0:
        return True
    import sympy

    return bool(sympy.simplify(sympy.sympify(literal)) == 0)
