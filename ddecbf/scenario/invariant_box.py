"""A box that no plant in the robust predictor's ranges leaves, under any input within the bounds.

By Nagumo's theorem that holds if no rate points outwards on a face, and solutions are unique. The box then
also holds the prediction of every hypothesis, whichever plant is measured.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.algebra import names_in
from ..model.dynamics import Dynamics
from ..model.inequality import Box, exact, never_negative
from ..model.interval import Interval
from ..model.tape import INTERVALS, record
from .loop import loop_of
from .parts import first_state
from .scenario import Scenario
from .signs import commanded_ranges

_LOW, _HIGH = 0, 1


class InvariantBox(NamedTuple):
    """`refused` says of each end in `predictor.invariant_box` that is not part of it why that is so."""

    states: dict[str, tuple[float, float]]
    refused: tuple[str, ...]


def ranges_of_numbers(scenario: Scenario, *, for_ever: bool = False) -> dict[str, tuple[float, float]]:
    """Of the controller's numbers, and of the clock, which hypotheses read beyond both ends of the run."""
    loop = loop_of(scenario)
    ranges = scenario.controller.parameter_ranges
    reach = 2 * (loop.lookbacks[-1] + (scenario.controller.period or 0))
    numbers = {name: ranges.get(name, (value, value)) for name, value in loop.believed.items()}
    return numbers | {
        "t": (scenario.history.start - reach, math.inf if for_ever else scenario.horizon + reach)
    }


def first_states(scenario: Scenario) -> dict[str, tuple[float, float]]:
    """At `history.start`, for all parameters in their ranges."""
    history, states = scenario.history, {}
    numbers = ranges_of_numbers(scenario) | {"t": (history.start, history.start)}
    for name in scenario.model.states:
        past = history.state[name]
        if isinstance(past, str):
            expression = scenario.model.vocabulary.read(past, name).expression
            box = {each: Interval(*np.array(numbers[each])) for each in names_in(expression)}
            enclosure = record(expression).run(box, INTERVALS)[0]
            states[name] = float(enclosure.low), float(enclosure.high)
        else:
            states[name] = (past if isinstance(past, float) else first_state(scenario)[name],) * 2
    return states


def with_lags(scenario: Scenario, states: Box) -> dict[str, tuple[float, float]]:
    """The box of all variables."""
    dynamics = loop_of(scenario).structure.dynamics
    return {
        name: (-math.inf, math.inf) if name in dynamics.derived_lags else states[dynamics.state_of(name)]
        for name in dynamics.variables
    }


def invariant_box(
    scenario: Scenario, past: Box, *, for_ever: bool = False, ends_at_past: bool = False
) -> InvariantBox:
    """The least one that holds the `past`, and whose ends are the user's, or zero, or infinite.

    With `ends_at_past` they may be those of the past too, as for a state that can only fall.
    """
    dynamics, given = loop_of(scenario).structure.dynamics, scenario.predictor.invariant_box or {}
    others = ranges_of_numbers(scenario, for_ever=for_ever) | dict(
        zip(dynamics.inputs, commanded_ranges(scenario), strict=True)
    )
    refused = []
    # For each face, the ends to try, from the tightest on.
    ends: dict[tuple[str, int], list[float]] = {}
    for name in dynamics.states:
        for side, outwards in ((_LOW, -1), (_HIGH, 1)):
            wanted = given[name][side] if name in given else outwards * math.inf
            options = {0.0, wanted, outwards * math.inf, *[past[name][side]] * ends_at_past}
            holding = [end for end in options if outwards * end >= outwards * past[name][side]]
            ends[name, side] = sorted(holding, reverse=side == _LOW)
            if wanted not in holding:
                refused.append(f"the history does not keep {_inequality(name, side, wanted)}")

    changed = True
    while changed:
        changed = False
        states = {name: (ends[name, _LOW][0], ends[name, _HIGH][0]) for name in dynamics.states}
        box = others | with_lags(scenario, states)
        for (name, side), (end, *wider) in ends.items():
            if wider and not _keeps_face(dynamics, name, end, 1 if side == _LOW else -1, box):
                ends[name, side], changed = wider, True
                if name in given and end == given[name][side]:
                    refused.append(
                        f"{_inequality(name, side, end)} is not shown to be kept under every input within "
                        "the bounds and in history.input"
                    )
    return InvariantBox(states, tuple(refused))


def _keeps_face(
    dynamics: Dynamics, name: str, end: float, inwards: int, box: dict[str, tuple[float, float]]
) -> bool:
    rate = dynamics.rates[dynamics.states.index(name)]
    return never_negative(inwards * rate, box | {name: (end, end)}) and all(
        never_negative(inwards * (value - exact(end)), box) for value in dynamics.values_set_to(name)
    )


def _inequality(name: str, side: int, end: float) -> str:
    return f"{name} {'>=' if side == _LOW else '<='} {end:.10g}"


def in_words(states: Box) -> str:
    """It is empty for the whole space."""
    groups: dict[tuple[float, float], list[str]] = {}
    for name, ends in states.items():
        groups.setdefault(ends, []).append(name)
    sides = []
    for (low, high), group in groups.items():
        names = ", ".join(group)
        if math.isfinite(high - low):
            sides.append(f"{low:.10g} <= {names} <= {high:.10g}")
        elif math.isfinite(low) or math.isfinite(high):
            sides.append(_inequality(names, *((_LOW, low) if math.isfinite(low) else (_HIGH, high))))
    return " and ".join(sides)
