"""The derivative of a law whose conditions are not affine in the inputs, from their tangents at its input.

That is exact where the filter is inactive, and where one input meets a hard condition. Elsewhere the
curvature of the conditions would count too.
"""

import dataclasses

import numpy as np

from ...checks import Array
from ...control.kinds import Objective
from ...model.tape import evaluate_all
from ...scenario.loop import loop_of
from ...scenario.scenario import Scenario
from .law_slope import LawSlope, law_slope
from .rounded import Rounded, joined
from .slopes import Slopes, differentiate

# Another input is as near as the law's if it is no further by more than this share.
_TIE = 1e-9


def nonaffine_law_slope(scenario: Scenario, told: Rounded, command: Array) -> LawSlope:
    """`command` is the compiled law at the variables that it is `told`."""
    loop, inputs = loop_of(scenario), Rounded.nearest(command)
    law, variables, count = loop.structure.law, loop.structure.dynamics.variables, len(command)
    terms = differentiate(law.terms, loop.believed, (*variables, *law.inputs), joined([told, inputs]))
    values, by_inputs = terms.values, terms.columns[:, len(variables) : terms.variables]
    for offset in range(count, len(values), 1 + count):
        gains = slice(offset + 1, offset + 1 + count)
        values[offset] = values[offset] - by_inputs[offset] @ inputs
        values[gains] = values[gains] + by_inputs[offset]
    columns = joined([terms.columns[:, : len(variables)], terms.columns[:, terms.variables :]], axis=1)
    found = law_slope(scenario, Slopes(values, columns, len(variables)), command)

    at_point = {**loop.believed, **dict(zip(variables, told.value, strict=True))}
    obstacle = _why_tangents_do_not_serve(scenario, at_point, values.value[:count], command)
    return dataclasses.replace(found, obstacle=found.obstacle or obstacle)


def _why_tangents_do_not_serve(
    scenario: Scenario, values: dict[str, float], nominal: Array, command: Array
) -> str:
    loop = loop_of(scenario)
    law = loop.structure.law
    low, high, weights = (
        np.array([values[name] for name in law.number_names[: 3 * len(command)]]).reshape(-1, 3).T
    )
    by_cost = loop.controller.objective is Objective.COST
    free = np.where(by_cost & (weights != 0), np.where(weights > 0, low, high), nominal.clip(low, high))
    if np.allclose(command, free, rtol=_TIE, atol=0):
        return ""
    if len(command) > 1 or law.relaxed:
        return (
            "a condition that is not affine in the inputs is active there, and that is linearised only for "
            "one input and hard conditions"
        )
    mirrored = (nominal + (nominal - command) * (1 + _TIE)).clip(low, high)
    margins = evaluate_all(law.margins, values | {law.inputs[0]: mirrored}, 1)
    if not by_cost and (margins >= 0).all():
        return "two inputs are equally near to the nominal one there, so the law jumps"
    return ""
