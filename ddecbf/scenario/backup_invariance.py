"""A proof that a constant backup keeps the limits for ever. A check can then end where a plan reaches it.

On an invariant box, each margin must not fall: either anywhere, or where it is zero (Nagumo's theorem).
"""

import symengine

from ..model.algebra import Derivative, NotSmooth, jumping_terms, names_in, smooth_derivative
from ..model.inequality import Box, exact, never_negative
from ..model.parser import Expr
from ..model.poles import has_no_pole
from ..model.tape import TooLarge
from .invariant_box import first_states, invariant_box, ranges_of_numbers
from .loop import loop_of
from .scenario import Scenario

# In updates. Each check would have to follow it to its end.
_LONGEST_RAMP = 10_000


def longest_ramp(scenario: Scenario) -> float:
    return max(actuator.longest_ramp for actuator in loop_of(scenario).actuators)


def box_kept_for_ever(scenario: Scenario) -> Box | None:
    """A box of states that no plant in the ranges leaves, and on which that proof holds, if one is found."""
    loop = loop_of(scenario)
    assert loop.backup
    if loop.backup.constant is None or longest_ramp(scenario) > _LONGEST_RAMP:
        return None
    if not loop.structure.has_validated_flow or loop.structure.unforeseen or scenario.outputs:
        return None
    numbers, first = ranges_of_numbers(scenario, for_ever=True), first_states(scenario)
    # The wider box is tried first, since a measurement is less likely to leave it.
    for ends_at_first in (False, True):
        states = invariant_box(scenario, first, for_ever=True, ends_at_past=ends_at_first).states
        if _keeps_all_margins(scenario, numbers | states):
            return states
    return None


def _keeps_all_margins(scenario: Scenario, box: Box) -> bool:
    loop = loop_of(scenario)
    assert loop.backup and loop.backup.constant
    dynamics, count = loop.structure.dynamics, len(loop.backup.barriers)
    at_backup = dict(
        zip(map(symengine.Symbol, dynamics.inputs), map(exact, loop.backup.constant), strict=True)
    )
    rates = {
        state: rate.xreplace(at_backup) for state, rate in zip(dynamics.states, dynamics.rates, strict=True)
    }
    barriers, constraints = loop.structure.plan_margins[:count], loop.structure.plan_margins[count:]
    # The first plan need not keep a tightening.
    barriers += tuple(
        loop.guards[name].h for name in loop.backup.barriers if scenario.barriers[name].tightening
    )
    # One that reads only inputs and numbers has been checked with the scenario.
    moving = {"t", *dynamics.states, *scenario.controller.parameter_ranges}
    return all(_stays_above_zero(margin, rates, box) for margin in barriers) and all(
        moving.isdisjoint(names_in(margin)) or never_negative(margin.xreplace(at_backup), box)
        for margin in constraints
    )


def _stays_above_zero(margin: Expr, rates: dict[str, Expr], box: Box) -> bool:
    if jumping_terms(margin) or not has_no_pole(margin, box):
        return False
    try:
        slope = Derivative({"t": symengine.Integer(1), **rates}.get)(margin)
    except (NotSmooth, TooLarge):
        return False
    if never_negative(slope, box):
        return True
    for state in sorted(rates.keys() & names_in(margin)):
        factor, symbol = smooth_derivative(margin, state), symengine.Symbol(state)
        if factor is None or factor == 0 or not {"t", *rates}.isdisjoint(names_in(factor)):
            continue
        if has_no_pole(1 / factor, box):
            root = -margin.xreplace({symbol: symengine.Integer(0)}) / factor
            if never_negative(slope.xreplace({symbol: root}), box):
                return True
    return False
