"""The gaps by which a controller stays clear of its limits, so that a proof or a check has some room."""

import math

from ..control.ranges import middle
from ..model.algebra import names_in
from ..model.tape import evaluate
from ..scenario.invariant_box import first_states
from ..scenario.loop import loop_of
from ..scenario.reading import reading
from ..scenario.scenario import Scenario


def scale_of_barrier(scenario: Scenario, name: str) -> float:
    """The size of its limit or of its first h, whichever is less and not zero."""
    values = _first_values(scenario)
    parts = reading(scenario, name).limit, loop_of(scenario).guards[name].h
    return _least_size([float(evaluate(part, values)) for part in parts])


def scale_of_constraint(scenario: Scenario, name: str) -> float:
    """Its offset at the first state, or what the inputs can make of it if that is less."""
    loop, values = loop_of(scenario), _first_values(scenario)
    condition = loop.hard_constraints[name]
    reach = sum(
        abs(float(evaluate(gain, values))) * (values[f"high.{each}"] - values[f"low.{each}"])
        for each, gain in zip(loop.structure.law.inputs, condition.gain, strict=True)
        if gain != 0
    )
    return _least_size([float(evaluate(condition.offset, values)), reach])


def is_same_for_all_hypotheses(scenario: Scenario, constraint: str) -> bool:
    loop = loop_of(scenario)
    condition = loop.hard_constraints[constraint]
    read = {name for term in (condition.offset, *condition.gain) for name in names_in(term)}
    uncertain = loop.ranges.wide_parameters if loop.ranges else loop.structure.estimated_parameters
    return read.isdisjoint(["t", *scenario.model.states, *uncertain])


def _first_values(scenario: Scenario) -> dict[str, float]:
    loop = loop_of(scenario)
    states = {name: middle(ends) for name, ends in first_states(scenario).items()}
    variables = loop.structure.at_rest(states, loop.believed)
    labelled = {loop.labels[name]: value for name, value in variables.items()}
    return {**loop.believed, **variables, **labelled, "t": 0.0}


def _least_size(scales: list[float]) -> float:
    return min((abs(scale) for scale in scales if 0 < abs(scale) < math.inf), default=0.0)
