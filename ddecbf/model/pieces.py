"""The past of one state as splines between its jumps, and of all states as one table of knots."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import Array, Rows

# An expression is read this share of its range away from a jump, whose time is known only to rounding.
_CLEARANCE = 1e-13


class Pieces(NamedTuple):
    """One spline more than there are times between them."""

    breaks: Array
    splines: Sequence[Any]

    def at(self, times: Array, after: np.ndarray, order: int) -> Array:
        """The value, or for an `order` of 1 the slope. `after` says which side of a jump is meant."""
        owners = np.where(after, self.breaks.searchsorted(times, "right"), self.breaks.searchsorted(times))
        result = np.empty(len(times))
        for owner in np.unique(owners):
            result[owners == owner] = self.splines[owner](times[owners == owner], order)
        return result


def _constant(time: float, value: float) -> Any:
    from scipy.interpolate import PPoly

    return PPoly([[value]], [time, time + 1 + abs(time)])


def table_pieces(rows: Rows) -> Pieces:
    from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

    table = np.array(rows)
    cuts = np.flatnonzero(np.diff(table[:, 0]) == 0) + 1
    fit = PchipInterpolator if table.shape[1] == 2 else CubicHermiteSpline
    splines = [fit(*part.T) if len(part) > 1 else _constant(*part[0, :2]) for part in np.split(table, cuts)]
    return Pieces(table[cuts, 0], splines)


def between_jumps(
    spline_between: Callable[[float, float, Callable[[Array], Array]], Any],
    at_last: float,
    first: float,
    last: float,
    jumps: Array,
) -> Pieces:
    """`spline_between` takes two ends, and a function that moves a time clear of the jumps there."""
    clearance = _CLEARANCE * max(last - first, -first)
    inner = jumps[(jumps > first + 4 * clearance) & (jumps < last - 4 * clearance)]
    inner = inner[np.diff(inner, prepend=-np.inf) > 4 * clearance]
    splines = []
    for begin, end in itertools.pairwise([first, *inner, last]):
        room = clearance if jumps.size else 0.0
        splines.append(
            spline_between(begin, end, functools.partial(np.clip, a_min=begin + room, a_max=end - room))
        )
    if (jumps >= last - 4 * clearance).any():
        return Pieces(np.append(inner, last), [*splines, _constant(last, at_last)])
    return Pieces(inner, splines)


def joined(states: Sequence[Pieces], first: float, last: float) -> tuple[Array, Array, Array]:
    """Times, values and slopes. A time at which any state jumps stands twice."""
    knots = [spline.x for each in states for spline in each.splines]
    times = np.unique(np.clip(np.concatenate([[first], *knots]), first, last))
    breaks = np.unique(np.concatenate([each.breaks for each in states]))
    times = np.sort(np.append(times, breaks[(breaks > first) & (breaks <= last)]))
    after = np.diff(times, append=np.inf) > 0
    values, slopes = (np.column_stack([each.at(times, after, order) for each in states]) for order in (0, 1))
    return times, values, slopes
