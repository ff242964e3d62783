"""SymEngine and SymPy expressions to the text that the parser reads, and to LaTeX."""

import numbers
from typing import Any

import symengine

from ..checks import number, shown
from ..errors import InputError
from .parser import FUNCTIONS, Expr, parse

_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def as_text(value: object, place: str) -> str:
    """An expression, given as text, a number or a symbolic object, as text that parses."""
    if isinstance(value, str):
        text = value
    elif is_symbolic(value):
        try:
            text = to_text(symengine.sympify(value))
        except (InputError, symengine.SympifyError) as error:
            raise InputError(f"{place}: {error}") from None
    elif isinstance(value, numbers.Real):
        text = repr(number(value, place))
    else:
        raise InputError(f"{place}: expected an expression, as text or in SymPy, not {shown(value)}.")
    parse(text, place, lags=True, states=None)
    return text


def is_symbolic(value: object) -> bool:
    return hasattr(value, "free_symbols")


def number_or_text(value: object, place: str) -> float | str:
    return as_text(value, place) if isinstance(value, str) or is_symbolic(value) else number(value, place)


def to_text(expression: Expr) -> str:
    return _print(expression)[0]


def _within(expression: Expr, level: int) -> str:
    text, own = _print(expression)
    return text if own >= level else f"({text})"


def _print(expression: Expr) -> tuple[str, int]:
    if expression.is_Symbol:
        return str(expression.name), _ATOM
    if expression.is_Number or expression in (symengine.E, symengine.pi):
        return _print_number(expression)
    if expression.is_Add:
        terms = sorted((_print(term)[0] for term in expression.args), key=lambda s: (s[0] == "-", s))
        return " + ".join(terms).replace(" + -", " - "), _SUM
    if expression.is_Mul or (expression.is_Pow and is_reciprocal(expression)):
        return _print_product(expression)
    if expression.is_Pow:
        base, exponent = expression.args
        if base == symengine.E:
            return f"exp({to_text(exponent)})", _ATOM
        if exponent == symengine.Rational(1, 2):
            return f"sqrt({to_text(base)})", _ATOM
        return f"{_within(base, _ATOM)}^{_within(exponent, _ATOM)}", _POWER
    name = function_name(expression)
    if name not in FUNCTIONS and not isinstance(expression, symengine.FunctionSymbol):
        raise InputError(f"{type(expression).__name__} is not supported; use {', '.join(FUNCTIONS)}.")
    return f"{name}({', '.join(map(to_text, expression.args))})", _ATOM


def function_name(call: Expr) -> str:
    return str(call.get_name()) if isinstance(call, symengine.FunctionSymbol) else type(call).__name__.lower()


def is_reciprocal(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.args[1].is_Number and factor.args[1] < 0)


def _print_number(value: Expr) -> tuple[str, int]:
    try:
        decimal = float(value)
    except (TypeError, RuntimeError):
        raise InputError(f"{value} is not a real number.") from None
    text = repr(number(decimal, "a constant")).removesuffix(".0")
    if value.is_Rational and len(str(value)) < len(text) - 8:
        return str(value), _SUM
    return text, _SUM if decimal < 0 else _ATOM


def _print_product(expression: Expr) -> tuple[str, int]:
    factors = list(expression.args) if expression.is_Mul else [expression]
    negative = bool(factors[0].is_Number and factors[0].is_negative)
    if negative:
        factors[0] = -factors[0]
    above = [_within(factor, _POWER) for factor in factors if factor != 1 and not is_reciprocal(factor)]
    below = [_within(1 / factor, _POWER) for factor in factors if is_reciprocal(factor)]
    text = " / ".join([" * ".join(above) or "1", *below])
    return ("-" + text, _SUM) if negative else (text, _PRODUCT)


def to_sympy(expression: Expr) -> Any:
    """For display: decimals stay decimals."""
    import sympy

    converted = sympy.sympify(expression)
    fractions = [value for value in converted.atoms(sympy.Rational) if value.q > 4]
    return converted.xreplace({value: sympy.Float(repr(float(value))) for value in fractions})


def to_latex(expression: Expr) -> str:
    import sympy

    return str(sympy.latex(to_sympy(expression)))
