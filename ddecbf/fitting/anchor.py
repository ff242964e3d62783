"""Joins a forecast to the last reports, which a fit to the whole window passes at some distance."""

from typing import NamedTuple

from ..checks import Array
from .objective import Criterion

# A level is compared over a week, as its reports scatter and depend on the weekday.
_WEEK = 7


class Anchor(NamedTuple):
    """The forecast is the model's curve times `factor`, plus `shift`."""

    factor: float = 1.0
    shift: float = 0.0

    def moved(self, curve: Array) -> Array:
        return curve * self.factor + self.shift


def anchor(criterion: Criterion, name: str, curve: Array, rule: str) -> Anchor:
    """A running total goes on from its last report, and a level keeps its last week's ratio to the model."""
    if rule != "anchored":
        return Anchor()
    seen, known = criterion.problem.data[name], criterion.known[name]
    if name in criterion.totals:
        return Anchor(shift=float(seen[known[-1]] - curve[known[-1]]))
    week = known[known > known[-1] - _WEEK]
    reported, fitted = float(seen[week].sum()), float(curve[week].sum())
    # A ratio to less than one person, or of nobody, says nothing.
    return Anchor(factor=reported / fitted) if min(reported, fitted) >= 1 else Anchor()
