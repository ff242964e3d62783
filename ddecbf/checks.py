"""Checks of users' values. Each takes the `place` of the value, to name it in the error."""

import decimal
import difflib
import itertools
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .version import FORMAT

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Rows = tuple[tuple[float, ...], ...]
T = TypeVar("T")


class Frozen(Mapping[str, T]):
    """A mapping that cannot change, and so can be part of a hashable value."""

    def __init__(self, items: Mapping[str, T] | Iterable[tuple[str, T]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> T:
        return self._items[key]

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        # Caches compare these often, and the inherited method copies both.
        return self._items == other._items if isinstance(other, Frozen) else super().__eq__(other)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


EMPTY: Frozen[Any] = Frozen()


def settle(instance: object, **values: object) -> None:
    """Store checked values in a frozen dataclass, from its `__post_init__`."""
    instance.__dict__.update(values)


def shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def hint(name: object, known: Iterable[str]) -> str:
    """The end of a sentence about an unknown name: the nearest known one, or else all of them."""
    options = list(known)
    folded = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1)
    if nearest:
        return f"did you mean {folded[nearest[0]]!r}?"
    if not options:
        return "there are none to choose from."
    return f"choose from {', '.join(options[:20])}{', ...' if len(options) > 20 else ''}."


def choice(value: object, options: Collection[str], place: str, noun: str = "value") -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{place}: unknown {noun} {shown(value)}; {hint(value, options)}")
    return value


def only(keys: Iterable[str], options: Collection[str], place: str, noun: str) -> None:
    for key in keys:
        choice(key, options, place, noun)


def exactly(keys: Collection[str], options: Collection[str], place: str, noun: str) -> None:
    only(keys, options, place, noun)
    for option in options:
        if option not in keys:
            raise InputError(f"{place}: the {noun} {option!r} is missing.")


def number(value: object, place: str, *, infinite: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Real):
        raise InputError(f"{place}: expected a number, not {shown(value)}.")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{place}: the number is too large.") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{place}: expected a finite number, not {result}.")
    return result


def positive(value: object, place: str) -> float:
    result = number(value, place)
    if result <= 0:
        raise InputError(f"{place}: must be positive, not {result:g}.")
    return result


def non_negative(value: object, place: str) -> float:
    result = number(value, place)
    if result < 0:
        raise InputError(f"{place}: must not be negative, but is {result:g}.")
    return result


def whole(value: object, place: str, low: int, high: int) -> int:
    result = number(value, place)
    if not result.is_integer() or not low <= result <= high:
        raise InputError(f"{place}: expected a whole number from {low:,} to {high:,}, not {shown(value)}.")
    return int(result)


def string(value: object, place: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{place}: expected text, not {shown(value)}.")
    try:
        value.encode()
    except UnicodeEncodeError:
        # Python reads a byte that is not UTF-8 as a lone surrogate, which no file can hold.
        raise InputError(f"{place}: {shown(value)} is not Unicode text; write it in UTF-8.") from None
    return value


def flag(value: object, place: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{place}: expected true or false, not {shown(value)}.")
    return value


def optional(value: object, place: str, check: Callable[[Any, str], T]) -> T | None:
    return None if value is None else check(value, place)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def listed(value: Any, place: str, check: Callable[[Any, str], T]) -> tuple[T, ...]:
    if not is_list(value):
        raise InputError(f"{place}: expected a list, not {shown(value)}.")
    return tuple(check(item, place) for item in value)


def rising(value: object, place: str, noun: str) -> tuple[float, ...]:
    """At least one number, each above the last."""
    items = listed(value, place, number)
    if not items:
        raise InputError(f"{place}: is empty; give at least one {noun}.")
    for lower, higher in itertools.pairwise(items):
        if lower >= higher:
            raise InputError(f"{place}: must be sorted and rise, but {higher:g} follows {lower:g}.")
    return items


def strings(value: object, place: str) -> tuple[str, ...]:
    """A list of texts, or one alone."""
    return listed([value] if isinstance(value, str) else value, place, string)


def table(value: object, place: str, check: Callable[[Any, str], T]) -> Frozen[T]:
    """A mapping by name. Symbols may serve as keys."""
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: expected a table of name = value, not {shown(value)}.")
    return Frozen((string(str(key), place), check(item, f"{place}.{key}")) for key, item in value.items())


def span(value: object, place: str, *, infinite: bool = False) -> tuple[float, float]:
    ends = listed(value, place, lambda end, where: number(end, where, infinite=infinite))
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{place}: expected a low end and then a high end, not {shown(value)}.")
    return ends[0], ends[1]


def timed_rows(value: object, place: str, *, widths: Collection[int] = (2,), jumps: bool = False) -> Rows:
    """Rows `[time, value]` in the order of time. With `jumps`, a time may stand twice."""
    if not is_list(value) or not all(is_list(row) for row in value):  # type: ignore[attr-defined]
        raise InputError(f"{place}: expected rows of [time, value], not {shown(value)}.")
    rows = listed(value, place, lambda row, where: listed(row, where, number))
    if len({len(row) for row in rows}) != 1 or len(rows[0]) not in widths:
        raise InputError(f"{place}: expected rows of [time, value], not {shown(value)}.")
    for before, after in itertools.pairwise(rows):
        if after[0] < before[0] or (after[0] == before[0] and not jumps):
            raise InputError(f"{place}: the times must rise, but {after[0]:g} follows {before[0]:g}.")
    return rows


def readable_format(version: object, place: str) -> None:
    if whole(version, place, 1, 10**9) > FORMAT:
        raise InputError(
            f"{place}: the file has format {version}, and this ddecbf reads up to {FORMAT}; upgrade ddecbf."
        )


def rounded_up(value: float, digits: int) -> float:
    """To so many significant digits. A figure that a message advises must not fall short by its rounding."""
    return float(decimal.Context(digits, decimal.ROUND_CEILING).create_decimal(repr(float(value))))
