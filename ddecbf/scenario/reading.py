"""A constraint as people read it: a quantity, and a limit above or below it."""

from dataclasses import dataclass

from ..model.algebra import names_in
from ..model.constraints import sides
from ..model.parser import Expr
from .loop import loop_of
from .parts import Parts


@dataclass(frozen=True)
class Reading:
    """Its expressions hold delayed states under their labels."""

    label: str
    quantity: Expr
    limit: Expr
    upper: bool


def reading(scenario: Parts, name: str) -> Reading:
    left, sign, right = sides(scenario.barriers[name].constraint)
    quantity, limit = (
        scenario.model.vocabulary.read(side, name, lags=True).expression for side in (left, right)
    )
    if set(loop_of(scenario).labels.values()).isdisjoint(names_in(quantity)):
        return Reading(right, limit, quantity, sign == ">=")
    return Reading(left, quantity, limit, sign == "<=")


def constrained_states(scenario: Parts, name: str) -> list[str]:
    """Those that a barrier reads, now or in the past, in the order of the model."""
    loop = loop_of(scenario)
    dynamics = loop.structure.dynamics
    read = {state for each in names_in(loop.guards[name].h) for state in dynamics.states_behind(each)}
    return [state for state in dynamics.states if state in read]


def states_by_interest(scenario: Parts) -> list[str]:
    """First those that the constraints name, then those that drive them, then the rest."""
    states, rates = scenario.model.states, scenario.model.dynamics.rates
    named = [state for name in scenario.barriers for state in constrained_states(scenario, name)]
    driving = {each for state in named for each in names_in(rates[states.index(state)])}
    return list(dict.fromkeys([*named, *(state for state in states if state in driving), *states]))
