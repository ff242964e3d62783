"""A constraint as people read it: a quantity, and a limit above or below it."""

from dataclasses import dataclass

from ..control.barrier import sides
from ..model.algebra import names_in
from ..model.parser import Expr, parse
from .parts import Parts


@dataclass(frozen=True)
class Reading:
    label: str
    quantity: Expr
    limit: Expr
    upper: bool


def reading(scenario: Parts, name: str) -> Reading:
    left, sign, right = sides(scenario.barriers[name].constraint)
    quantity, limit = (parse(side, name).expression for side in (left, right))
    if set(scenario.model.states).isdisjoint(names_in(quantity)):
        return Reading(right, limit, quantity, sign == ">=")
    return Reading(left, quantity, limit, sign == "<=")
