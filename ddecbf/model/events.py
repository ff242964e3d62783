"""Events, which set states to new values: at given times, or whenever an inequality turns true."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..checks import Frozen
from ..errors import InputError
from .constraints import inequality, sides
from .parser import Expr
from .printer import as_text


def _times(value: object, place: str) -> float | tuple[float, ...]:
    return checks.rising(value, place, "time") if checks.is_list(value) else checks.number(value, place)


_KEYS: dict[str, Callable[[Any, str], Any]] = {
    "at": _times,
    "every": checks.positive,
    "when": inequality,
    "set": lambda value, place: checks.table(value, place, as_text),
}


def checked_event(value: object, place: str) -> Frozen[Any]:
    given = checks.table(value, place, lambda item, _: item)
    checks.only(given, _KEYS, place, "key")
    if ("at" in given) == ("when" in given):
        raise InputError(f"{place}: give either 'at' or 'when'.")
    if "every" in given and "when" in given:
        raise InputError(f"{place}.every: repeats the times of 'at', and cannot go with 'when'.")
    return Frozen({key: _KEYS[key](item, f"{place}.{key}") for key, item in given.items()})


def first_times(event: Mapping[str, Any]) -> tuple[float, ...]:
    """Those of its `at`, if it has any."""
    times = event.get("at", ())
    return times if isinstance(times, tuple) else (times,)


@dataclass(frozen=True)
class Event:
    """The symbolic form. It happens when its `margin` turns at least zero, or at its times if it has none."""

    name: str
    margin: Expr | None
    resets: tuple[tuple[str, Expr], ...]

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return (*(() if self.margin is None else (self.margin,)), *(value for _, value in self.resets))


# Its name, its inequality or None, and each state with its new value.
EventText = tuple[str, str | None, tuple[tuple[str, str], ...]]


def text_of(name: str, event: Mapping[str, Any]) -> EventText:
    return name, event.get("when"), tuple(event.get("set", {}).items())


def read_event(text: EventText, states: Collection[str], read: Callable[[str, str], Expr]) -> Event:
    """`read` takes an expression and its place."""
    name, when, resets = text
    place, margin = f"model.events.{name}", None
    checks.only(dict(resets), states, f"{place}.set", "state")
    if when:
        left, sign, right = sides(when)
        margin = (read(left, f"{place}.when") - read(right, f"{place}.when")) * (1 if sign == ">=" else -1)
    return Event(name, margin, tuple((state, read(value, f"{place}.set.{state}")) for state, value in resets))
