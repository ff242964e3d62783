"""Derivatives, and the exact test for zero on which relative degree rests."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import symengine

from . import signals
from .graph import as_node, body_of, inner_first, is_node, written_out, written_size
from .interval import Interval
from .operations import OPERATIONS
from .parser import Expr, exact
from .printer import function_name
from .tape import INTERVALS, MAX_OPERATIONS, TooLarge, record

_ZERO = symengine.Integer(0)
# Symbolic work cannot be interrupted, so it is tried only on expressions for which it takes under a second.
_MOST_TERMS = 20_000
_LARGEST_TO_MULTIPLY_OUT = 400
_LARGEST_TO_SIMPLIFY = 200
_COUNTLESS = 1e9
_PROBES = 16


@functools.lru_cache(maxsize=4096)
def names_in(expression: Expr) -> tuple[str, ...]:
    return tuple(sorted(symbol.name for symbol in expression.free_symbols))


def holds_any(expression: Expr, names: Iterable[str]) -> bool:
    return not set(names_in(expression)).isdisjoint(names)


def substitute(expression: Expr, values: Mapping[str, float]) -> Expr:
    """Put exact rational numbers in the place of names."""
    used = [name for name in names_in(expression) if name in values]
    return expression.xreplace({symengine.Symbol(name): exact(values[name]) for name in used})


def multiplied_out(expression: Expr, values: Mapping[str, float]) -> Expr:
    """The same function at exactly these doubles, expanded so that like terms cancel, if it is small."""
    return _multiplied_out(expression, _bound(expression, values))


@functools.lru_cache(maxsize=256)
def _multiplied_out(expression: Expr, items: tuple[tuple[str, float], ...]) -> Expr:
    if written_size(expression) > _LARGEST_TO_MULTIPLY_OUT or terms_if_expanded(expression) > _MOST_TERMS:
        return expression
    ratios = {name: value.as_integer_ratio() for name, value in items if math.isfinite(value)}
    numbers = {
        symengine.Symbol(name): symengine.Integer(p) / symengine.Integer(q) for name, (p, q) in ratios.items()
    }
    expanded = symengine.expand(written_out(expression, _LARGEST_TO_MULTIPLY_OUT).xreplace(numbers))
    usable = len(expanded.args) < 100 and all(
        number.is_Rational for number in expanded.atoms(symengine.Number)
    )
    return expanded if usable else expression


def _bound(expression: Expr, values: Mapping[str, float]) -> tuple[tuple[str, float], ...]:
    return tuple((name, values[name]) for name in names_in(expression) if name in values)


class NotSmooth(Exception):
    """A derivative would have to pass through a kink or a jump."""


class Derivative:
    """Differentiates expressions along a direction, which gives the rate of each symbol that moves.

    A subexpression is differentiated once, however often it occurs, and the results share it in turn. So
    repeated derivatives grow far more slowly than their written form.

    A term that jumps has no derivative, unless `between_jumps` accepts its argument. It is then taken
    between the jumps.
    """

    def __init__(
        self, direction: Callable[[str], Expr | None], between_jumps: Callable[[Expr], bool] = lambda _: False
    ) -> None:
        self.direction, self.between_jumps = direction, between_jumps
        self.known: dict[Expr, Expr] = {}
        self.operations = 0

    def __call__(self, expression: Expr) -> Expr:
        if not expression.args:
            rate = self.direction(expression.name) if expression.is_Symbol else None
            return _ZERO if rate is None else rate
        if expression not in self.known:
            self.known[expression] = (self._of_node if is_node(expression) else self._of_operation)(
                expression
            )
        return self.known[expression]

    def _of_node(self, node: Expr) -> Expr:
        if self._stands_still(node):
            return _ZERO
        for inner in inner_first(node, lambda each: each in self.known or self._stands_still(each)):
            self(inner)
        return as_node(self(body_of(node)))

    def _stands_still(self, node: Expr) -> bool:
        return all(self(leaf) is _ZERO for leaf in node.args)

    def _of_operation(self, expression: Expr) -> Expr:
        operands = expression.args
        moving = [
            (place, rate) for place, rate in enumerate(map(self, operands)) if rate is not _ZERO and rate != 0
        ]
        if moving and _is_stepped(expression):
            if not self.between_jumps(operands[0]):
                raise NotSmooth
            return _ZERO
        self.operations += len(moving) * (len(operands) if expression.is_Mul else 1)
        if self.operations > MAX_OPERATIONS:
            raise TooLarge(f"its derivatives need more than the limit of {MAX_OPERATIONS:,} operations")
        return symengine.Add(*(_partial(expression, operands, place) * rate for place, rate in moving))


def _is_stepped(expression: Expr) -> bool:
    return isinstance(expression, symengine.FunctionSymbol) and OPERATIONS[expression.get_name()].stepped


def jumping_terms(*expressions: Expr) -> list[Expr]:
    """The calls in them whose value can jump."""
    calls = signals.calls_in(*expressions)
    return [
        call
        for call in calls
        if call.get_name() != "signal" or signals.jumps(signals.table_of(call.args[0])).size
    ]


def _partial(expression: Expr, operands: tuple[Expr, ...], place: int) -> Expr:
    """The derivative of one operation by one of its operands."""
    if expression.is_Add:
        return symengine.Integer(1)
    if expression.is_Mul:
        return symengine.Mul(*operands[:place], *operands[place + 1 :])
    if expression.is_Pow:
        base, exponent = operands
        return expression * symengine.log(base) if place else exponent * base ** (exponent - 1)
    name = function_name(expression)
    if name == "signal":
        return signals.derivative_of(expression)
    if name == "atan2":
        y, x = operands
        return (-y if place else x) / (x**2 + y**2)
    if not OPERATIONS[name].partials:
        raise NotSmooth
    stand_ins = symengine.symbols("a:z")[: len(operands)]
    slope = expression.func(*stand_ins).diff(stand_ins[place])
    return slope.xreplace(dict(zip(stand_ins, operands, strict=True)))


def smooth_derivative(expression: Expr, name: str) -> Expr | None:
    """The partial derivative, or None if `name` stands inside a kink or a jump."""
    if name not in names_in(expression):
        return _ZERO
    try:
        return Derivative({name: symengine.Integer(1)}.get)(expression)
    except NotSmooth:
        return None


@functools.lru_cache(maxsize=2**16)
def terms_if_expanded(expression: Expr) -> float:
    """At most how many terms any part of it has when it is multiplied out."""
    counts = [terms_if_expanded(operand) for operand in expression.args]
    if expression.is_Add:
        return min(sum(counts), _COUNTLESS)
    if expression.is_Mul:
        return min(math.prod(counts), _COUNTLESS)
    if expression.is_Pow and expression.args[1].is_Number and counts[0] < _COUNTLESS:
        power = math.ceil(abs(float(expression.args[1])))
        return float(min(math.comb(int(counts[0]) + power - 1, power), _COUNTLESS))
    return max(counts, default=1.0)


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
    if function_name(expression) == "signal":
        return not signals.table_of(expression.args[0])[:, 1].any()
    # One enclosure that excludes zero settles it, and spares an expansion that may be huge.
    generator = np.random.default_rng(0)
    probes = {}
    for name in names_in(expression):
        # Of many sizes, and below one, where no power overflows.
        samples = np.append(generator.lognormal(0, 2, _PROBES), generator.uniform(0, 1, _PROBES) ** 3)
        probes[name] = Interval.around(values.get(name, samples))
    enclosure = record(expression).run(probes, INTERVALS)[0]
    if np.any(enclosure.low > 0) or np.any(enclosure.high < 0):
        return False
    literal = substitute(written_out(expression, _MOST_TERMS), values)
    if written_size(literal) <= _MOST_TERMS and terms_if_expanded(literal) <= _MOST_TERMS:
        literal = symengine.expand(literal)
    if literal.is_Number:
        return bool(literal == 0)
    if written_size(literal) > _LARGEST_TO_SIMPLIFY or terms_if_expanded(literal) > _LARGEST_TO_SIMPLIFY:
        raise TooLarge(
            "a term is zero wherever it was tried, but too large to be shown zero everywhere; simplify it"
        )
    import sympy

    return bool(sympy.simplify(sympy.sympify(literal)) == 0)
