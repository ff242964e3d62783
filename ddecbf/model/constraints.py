"""Inequalities as users write them."""

import re
from typing import Any

import symengine

from .. import checks
from ..errors import InputError
from .printer import as_text, is_symbolic


def sides(constraint: str, place: str = "constraint") -> tuple[str, str, str]:
    """The left side, the sign and the right side."""
    parts = [part.strip() for part in re.split("(<=|>=)", constraint)]
    if len(parts) != 3:
        raise InputError(f"{place}: expected one inequality with <= or >=, not {checks.shown(constraint)}.")
    return parts[0], parts[1], parts[2]


def inequality(value: Any, place: str) -> str:
    if is_symbolic(value) and type(value).__name__ in ("LessThan", "GreaterThan"):
        low, high = symengine.sympify(value).args
        # SymEngine writes x >= 1 as 1 <= x.
        left, sign, right = (high, ">=", low) if low.is_Number else (low, "<=", high)
        value = f"{as_text(left, place)} {sign} {as_text(right, place)}"
    if not isinstance(value, str):
        raise InputError(f"{place}: expected an inequality with <= or >=, not {checks.shown(value)}.")
    for side in sides(value, place)[::2]:
        as_text(side, place)
    return value
