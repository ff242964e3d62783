"""Text to SymEngine expressions, by a grammar of our own: nothing is evaluated as Python."""

import functools
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NoReturn

import symengine

from ..checks import hint, shown
from ..errors import InputError

Expr = Any  # SymEngine ships no types

MAX_LENGTH = 20_000
MAX_DEPTH = 60
MAX_EXPONENT = 1000

TIME = symengine.Symbol("t")
INTEGRAL = "integral"


def _opaque(name: str, on_numbers: Callable[..., float]) -> Callable[..., Expr]:
    """A function that SymEngine leaves as it is, since its own rules differ at the jumps."""

    def call(*arguments: Expr) -> Expr:
        if any(argument.free_symbols for argument in arguments):
            return symengine.Function(name)(*arguments)
        return exact(on_numbers(*map(float, arguments)))

    return call


_floor = _opaque("floor", math.floor)

# No scenario may declare one of these names.
_RESERVED: dict[str, Callable[..., Expr]] = {
    "exp": symengine.exp,
    "log": symengine.log,
    "sqrt": symengine.sqrt,
    "sin": symengine.sin,
    "cos": symengine.cos,
    "tanh": symengine.tanh,
    "abs": symengine.Abs,
    "min": symengine.Min,
    "max": symengine.Max,
}
# A state of one of these names takes its place.
FUNCTIONS = _RESERVED | {
    "tan": symengine.tan,
    "asin": symengine.asin,
    "acos": symengine.acos,
    "atan": symengine.atan,
    "atan2": _opaque("atan2", math.atan2),
    "sinh": symengine.sinh,
    "cosh": symengine.cosh,
    "sign": _opaque("sign", lambda x: (x > 0) - (x < 0)),
    "floor": _floor,
    "mod": lambda x, period: x - period * _floor(x / period),
    "step": _opaque("step", lambda x: x >= 0),
}
_OF_TWO, _OF_MANY = ("atan2", "mod"), ("min", "max")

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME})|(?P<sign>\*\*|\S)"
)


@dataclass(frozen=True)
class Lag:
    """A state called with a time, such as `I(t - 14)`, or its rate, `I'(t - 14)`. It stands as a symbol."""

    state: str
    time: str
    is_rate: bool = False

    @property
    def label(self) -> str:
        return f"{self.state}'({self.time})" if self.is_rate else f"{self.state}({self.time})"


@dataclass(frozen=True)
class Window:
    """An integral over the past, such as `integral(I, 7)`. It too stands in the expression as a symbol."""

    integrand: str
    length: str

    @property
    def time(self) -> str:
        """At which it begins."""
        return f"t - ({self.length})"

    @property
    def label(self) -> str:
        return f"{INTEGRAL}({self.integrand}, {self.length})"


Delayed = Lag | Window


@dataclass(frozen=True)
class Parsed:
    expression: Expr
    names: tuple[str, ...]
    lags: tuple[Delayed, ...]
    slots: tuple[tuple[str, float], ...]


def exact(value: float) -> Expr:
    """The rational number that the shortest decimal form of `value` denotes."""
    ratio = Fraction(repr(float(value)))
    return symengine.Integer(ratio.numerator) / symengine.Integer(ratio.denominator)


def check_name(name: str, place: str) -> None:
    if not re.fullmatch(_NAME, name):
        raise InputError(f"{place}: {shown(name)} is no name; use letters, digits and underscores.")
    if name == "t" or name in _RESERVED:
        raise InputError(f"{place}: the name {name!r} is reserved; choose another.")


def parse(
    text: str,
    place: str,
    known: Collection[str] | None = None,
    *,
    slot: str = "",
    lags: bool = False,
    states: Collection[str] | None = (),
) -> Parsed:
    """Parse `text`, which may use the `known` names, and delayed states if `lags` is set.

    With a `slot` prefix, each number outside an exponent becomes a symbol of its own. Texts that
    differ only in their numbers then give one expression, and share one compiled module.

    `states` is None while they are not known, so that a call may yet turn out to be a delayed state.
    """
    shadowed = None if states is None else tuple(name for name in FUNCTIONS if name in states)
    try:
        parsed = _parse(text, slot, shadowed)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    for lag in parsed.lags:
        if not lags and (isinstance(lag, Window) or lag.is_rate):
            raise InputError(
                f"{place}: {lag.label} reads the past, and so belongs in equations and barriers."
            )
        if not lags and isinstance(lag, Lag):
            raise InputError(
                f"{place}: {lag.state!r} is no function, and delayed states belong "
                "in equations and barriers; " + hint(lag.state, FUNCTIONS)
            )
    if known is not None:
        for name in parsed.names:
            if name not in known:
                raise InputError(f"{place}: unknown symbol {name!r}; {hint(name, known)}")
    return parsed


@functools.lru_cache(maxsize=2048)
def _parse(text: str, slot: str, shadowed: tuple[str, ...] | None) -> Parsed:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters.")
    parser = _Parser(text, slot, shadowed)
    expression = parser.sum()
    if parser.next:
        parser.unexpected()
    return Parsed(expression, tuple(parser.names), tuple(parser.lags), tuple(parser.slots))


class _Parser:
    def __init__(self, text: str, slot: str, shadowed: tuple[str, ...] | None) -> None:
        self.shadowed = shadowed
        self.text = text
        self.slot = slot
        self.tokens = list(_TOKEN.finditer(text))
        self.position = 0
        self.depth = 0
        self.names: dict[str, None] = {}
        self.lags: dict[Delayed, None] = {}
        self.slots: list[tuple[str, float]] = []

    @property
    def next(self) -> str:
        return self.tokens[self.position].group() if self.position < len(self.tokens) else ""

    def accept(self, *signs: str) -> str:
        token = self.next
        if token not in signs:
            return ""
        self.position += 1
        return token

    def unexpected(self) -> NoReturn:
        if not self.next:
            raise InputError(f"the expression {shown(self.text)} ends too early.")
        column = self.tokens[self.position].start() + 1
        raise InputError(f"unexpected {shown(self.next)} at character {column} of {shown(self.text)}.")

    def real(self, build: Callable[..., Expr], *arguments: Expr) -> Expr:
        """SymEngine folds constants at once, also into complex, infinite and enormous ones."""
        try:
            value = build(*arguments)
            finite = bool(value.free_symbols) or math.isfinite(float(value))
        except (TypeError, ValueError, RuntimeError, OverflowError):
            finite = False
        if not finite:
            raise InputError(f"a constant in {shown(self.text)} is not a finite real number.")
        return value

    def sum(self) -> Expr:
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return symengine.Add(*terms)

    def product(self) -> Expr:
        factors = [self.signed()]
        while sign := self.accept("*", "/"):
            factor = self.signed()
            factors.append(factor if sign == "*" else self.real(symengine.Pow, factor, -1))
        return self.real(symengine.Mul, *factors)

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"the expression is nested deeper than the limit of {MAX_DEPTH} levels.")
        sign = self.accept("+", "-")
        value = self.signed() if sign else self.power()
        self.depth -= 1
        if sign != "-":
            return value
        if self.slots and value == symengine.Symbol(self.slots[-1][0]):
            # The sign goes with the number, so that a limit may pass zero in one structure.
            self.slots[-1] = (self.slots[-1][0], -self.slots[-1][1])
            return value
        return -value

    def power(self) -> Expr:
        base = self.atom()
        if not self.accept("^", "**"):
            return base
        slot, self.slot = self.slot, ""
        exponent = self.signed()
        self.slot = slot
        if exponent.is_Number:
            digits = max((len(str(part)) for part in base.atoms(symengine.Number)), default=1)
            if abs(exponent) > MAX_EXPONENT or digits * abs(exponent) > 4 * MAX_EXPONENT:
                raise InputError(f"a power in {shown(self.text)} is too large.")
        return self.real(symengine.Pow, base, exponent)

    def atom(self) -> Expr:
        if self.accept("("):
            value = self.sum()
            self.close()
            return value
        kind, token = self.tokens[self.position].lastgroup if self.next else None, self.next
        if kind not in ("number", "name"):
            self.unexpected()
        self.position += 1
        if kind == "number":
            return self.literal(token)
        if self.accept("'"):
            if not self.accept("("):
                raise InputError(f"a rate must be called with an earlier time, as in {token}'(t - 1).")
            return self.delayed(token, is_rate=True)
        if self.accept("("):
            is_function = token in FUNCTIONS and token not in (self.shadowed or ())
            return self.call(token) if is_function else self.delayed(token)
        self.names[token] = None
        return symengine.Symbol(token)

    def close(self) -> None:
        if not self.accept(")"):
            self.unexpected()

    def literal(self, token: str) -> Expr:
        value = float(token.replace("_", ""))
        if not math.isfinite(value):
            raise InputError(f"the number {shown(token)} is too large.")
        if not self.slot:
            return exact(value)
        self.slots.append((f"{self.slot}.{len(self.slots)}", value))
        return symengine.Symbol(self.slots[-1][0])

    def call(self, name: str) -> Expr:
        arguments = [self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        self.close()
        count = len(arguments)
        if name in _OF_TWO and count == 1 and self.shadowed is None:
            return arguments[0]
        if name in _OF_TWO and count != 2:
            raise InputError(f"{name} takes two arguments.")
        if name not in _OF_TWO and (count > 1) != (name in _OF_MANY):
            raise InputError(f"{name} takes {'one argument' if count > 1 else 'two or more arguments'}.")
        return self.real(FUNCTIONS[name], *arguments)

    def argument_as_text(self) -> str:
        first = self.position
        self.sum()
        return " ".join(self.text[self.tokens[first].start() : self.tokens[self.position - 1].end()].split())

    def delayed(self, name: str, *, is_rate: bool = False) -> Expr:
        """The comma tells an integral from the past of a state of that name."""
        first = self.argument_as_text()
        is_window = name == INTEGRAL and not is_rate and self.accept(",")
        lag = Window(first, self.argument_as_text()) if is_window else Lag(name, first, is_rate)
        self.close()
        self.lags[lag] = None
        return symengine.Symbol(lag.label)
