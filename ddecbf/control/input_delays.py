"""The delay of each input. The plant receives at t what was commanded at t - delay(t)."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import symengine

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..model.algebra import jumping_terms, names_in, substitute
from ..model.interval import Interval
from ..model.parser import TIME, Expr
from ..model.slopes import jacobian
from ..model.system import Model
from ..model.tape import INTERVALS, evaluate, naming, record
from .delay import check_delays

# A delay that varies is enclosed on this many pieces of the run, and a doubtful piece is halved so often.
_PIECES, _HALVINGS, _MOST_DOUBTFUL = 2**12, 30, 2**16
_BISECTIONS = 80
# The least and the largest delay are rounded outwards to this many digits, unless only rounding asks for
# that.
_DIGITS, _ROUNDING = 4, 1e-14


@dataclass(frozen=True)
class InputDelay:
    """`value` is a number, or an expression in the time that stands still before t = 0.

    `shortest` and `longest` bound it over the run. `text` is that of one that varies.
    """

    value: Any
    shortest: float
    longest: float
    text: str = field(default="", compare=False)

    @property
    def varies(self) -> bool:
        return not isinstance(self.value, float)

    def at(self, times: Array) -> Array:
        return evaluate(symengine.sympify(self.value), {"t": times}, times)

    def arrivals(self, commanded: Array) -> Array:
        """Of the commands that are given at these times. One beyond the horizon is only known to be so."""
        if not self.varies:
            return np.asarray(commanded + self.value)
        early, late = commanded + self.shortest, commanded + self.longest
        for _ in range(_BISECTIONS):
            middle = (early + late) / 2
            has_arrived = middle - self.at(middle) >= commanded
            early, late = np.where(has_arrived, early, middle), np.where(has_arrived, middle, late)
        return late


@dataclass(frozen=True)
class InputDelays:
    """One for each input, or a single one for a model that has none."""

    each: tuple[InputDelay, ...]

    @functools.cached_property
    def distinct(self) -> tuple[InputDelay, ...]:
        return tuple(dict.fromkeys(self.each))

    @functools.cached_property
    def are_uneven(self) -> bool:
        """Whether they differ between the inputs, or vary."""
        return len(self.distinct) > 1 or self.vary

    @property
    def vary(self) -> bool:
        return any(delay.varies for delay in self.distinct)

    @functools.cached_property
    def longest(self) -> float:
        return max(delay.longest for delay in self.distinct)

    @functools.cached_property
    def shortest(self) -> float:
        return min(delay.shortest for delay in self.distinct)

    @functools.cached_property
    def onsets(self) -> tuple[float, ...]:
        """When the first command of each arrives."""
        return tuple(
            float(each.arrivals(np.zeros(1))[0]) if each.varies else each.value for each in self.each
        )

    def arrivals(self, commanded: Iterable[float]) -> list[float]:
        """Under any of the delays."""
        if not self.are_uneven:
            return [time + self.longest for time in commanded]
        times = np.fromiter(commanded, float)
        return [time for delay in self.distinct for time in delay.arrivals(times).tolist()]

    def at_the_plant(self, commands: Array) -> Array:
        """From rows of a time and the inputs that are commanded from then on, to those that arrive."""
        if not self.are_uneven:
            return np.column_stack([commands[:, 0] + self.longest, commands[:, 1:]])
        switches = [delay.arrivals(commands[1:, 0]) for delay in self.each]
        times = np.unique(np.concatenate([commands[:1, 0], *switches]))
        columns = (
            commands[own.searchsorted(times, "right"), 1 + place] for place, own in enumerate(switches)
        )
        return np.column_stack([times, *columns])


@functools.lru_cache(maxsize=256)
def even_delays(delay: float, count: int) -> InputDelays:
    return InputDelays((InputDelay(delay, delay, delay),) * max(count, 1))


def input_delays_of(given: Any, model: Model, horizon: float) -> InputDelays:
    """`given` is `Delay.input`."""
    if isinstance(given, float):
        return even_delays(given, len(model.inputs))
    if not model.inputs:
        raise InputError("delay.input: the model has no input.")
    if not isinstance(given, Mapping):
        return InputDelays((_input_delay(given, "delay.input", model, horizon),) * len(model.inputs))
    checks.exactly(given, model.inputs, "delay.input", "input")
    return InputDelays(
        tuple(_input_delay(given[name], f"delay.input.{name}", model, horizon) for name in model.inputs)
    )


def _input_delay(given: float | str, place: str, model: Model, horizon: float) -> InputDelay:
    if isinstance(given, float):
        return InputDelay(given, given, given)
    parsed = model.vocabulary.read(given, place, ["t", *model.constants])
    with naming(place):
        expression = substitute(parsed.expression, model.constants)
        record(expression)
    if "t" in names_in(expression):
        return replace(_varying(expression, place, horizon), text=given)
    value = checks.non_negative(float(evaluate(parsed.expression, model.constants | {"t": 0.0})), place)
    return InputDelay(value, value, value)


@functools.lru_cache(maxsize=64)
def _varying(expression: Expr, place: str, horizon: float) -> InputDelay:
    if jumping_terms(expression):
        raise InputError(
            f"{place}: must not jump, or commands would overtake each other or be lost; let it change along "
            "a ramp with a slope below 1."
        )
    edges = np.linspace(0, horizon, _PIECES + 1)
    check_delays(edges, evaluate(expression, {"t": edges}, edges), place)
    tape = jacobian(record(expression), ("t",)).tape
    starts, ends, ranges = edges[:-1], edges[1:], []
    for _ in range(_HALVINGS):
        value, slope = tape.run({"t": Interval(starts, ends)}, INTERVALS)
        clear = np.broadcast_to((slope.high < 1) & np.isfinite(value.high - value.low), starts.shape)
        ranges.append(np.column_stack([value.low, value.high])[clear])
        starts, ends = starts[~clear], ends[~clear]
        if not 0 < len(starts) <= _MOST_DOUBTFUL:
            break
        middles = (starts + ends) / 2
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    if len(starts):
        raise InputError(
            f"{place}: must grow more slowly than the time, or commands would overtake each other, and near "
            f"t = {starts.min():.4g} its slope is not below 1."
        )
    lowest, highest = np.vstack(ranges).min() * (1 + _ROUNDING), np.vstack(ranges).max() * (1 - _ROUNDING)
    shortest, longest = max(-checks.rounded_up(-lowest, _DIGITS), 0.0), checks.rounded_up(highest, _DIGITS)
    return InputDelay(from_time_zero(expression), shortest, longest)


def from_time_zero(delay: Expr) -> Expr:
    """Before t = 0 it has its value then, and rounding cannot make it negative."""
    return symengine.Max(delay.xreplace({TIME: symengine.Max(TIME, 0)}), 0)
