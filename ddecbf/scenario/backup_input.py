"""A proof that the robust predictor's conditions can always be met: by one constant input, over a box.

The box holds the prediction of every hypothesis, for every plant in the ranges. So the proof does not depend
on the run, and the controller may apply that input whenever it can verify no other.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import symengine

from ..control.hocbf import Condition
from ..model.algebra import names_in
from ..model.inequality import Box, exact, never_negative
from ..model.tape import evaluate_all
from .invariant_box import ranges_of_numbers, with_lags
from .loop import loop_of
from .scenario import Scenario
from .signs import commanded_ranges

_MOST_CORNERS = 64
_SAMPLES = 256
_SHORT_DIGITS = 3


def backup_input(scenario: Scenario, states: Box) -> tuple[float, ...] | None:
    """An input within the bounds that meets every hard condition on this box of states, if one is found."""
    loop = loop_of(scenario)
    law, box = loop.structure.law, ranges_of_numbers(scenario) | with_lags(scenario, states)
    bounds = [(each.nearest(each.low), each.nearest(each.high)) for each in loop.actuators]
    hard = [each for index, each in enumerate(law.conditions) if not loop.believed[f"slack.{index}"]]
    if not hard or is_rate_limited(scenario):
        return None
    inner = _inner_inputs(hard, bounds, box) if law.is_affine else ()
    margins = [each.at(map(symengine.Symbol, law.inputs)) for each in hard]
    for wanted in itertools.chain(_corners(bounds), inner):
        candidate = tuple(each.nearest(value) for each, value in zip(loop.actuators, wanted, strict=True))
        values = dict(zip(map(symengine.Symbol, law.inputs), map(exact, candidate), strict=True))
        if all(never_negative(margin.xreplace(values), box) for margin in margins):
            return candidate
    return None


def is_rate_limited(scenario: Scenario) -> bool:
    """Whether some input cannot get to each of its values in one update."""
    pairs = zip(loop_of(scenario).actuators, commanded_ranges(scenario), strict=True)
    return any(high - low > actuator.max_change for actuator, (low, high) in pairs)


def _corners(bounds: Sequence[tuple[float, float]]) -> list[tuple[float, ...]]:
    """Of the inputs' bounds, from the two in which all stand alike, and last the input nearest to zero.

    That also stands for a missing bound.
    """
    idle = tuple(min(max(0.0, low), high) for low, high in bounds)
    ends = [
        [end if math.isfinite(end) else rest for end in (high, low)]
        for (low, high), rest in zip(bounds, idle, strict=True)
    ]
    all_low = tuple(low for _, low in ends)
    return list(dict.fromkeys([all_low, *itertools.islice(itertools.product(*ends), _MOST_CORNERS), idle]))


def _inner_inputs(
    conditions: Sequence[Condition], bounds: Sequence[tuple[float, float]], box: Box
) -> Iterator[tuple[float, ...]]:
    """The input that lies deepest within the conditions at some points of the box, if those read no unbounded
    state. It is first rounded to a few digits. Points prove nothing, so it is only a candidate.
    """
    terms = [term for each in conditions for term in (each.offset, *each.gain)]
    sides = {name: box[name] for term in terms for name in names_in(term)}
    if not all(math.isfinite(high - low) for low, high in sides.values()):
        return
    from scipy.optimize import linprog

    generator = np.random.default_rng(0)
    # Half of the coordinates lie on a face.
    points = {
        name: low + (high - low) * generator.uniform(-0.5, 1.5, _SAMPLES).clip(0, 1)
        for name, (low, high) in sorted(sides.items())
    }
    rows = evaluate_all(terms, points, _SAMPLES).reshape(-1, 1 + len(bounds))
    if not np.isfinite(rows).all():
        return
    offsets, gains = rows[:, 0], rows[:, 1:]
    norms = np.linalg.norm(gains, axis=1)
    # Chebyshev's centre. The last unknown is its radius, which needs a limit where the inputs have none.
    reach = max(abs(offsets[norms > 0] / norms[norms > 0]), default=1.0)
    centre = linprog(
        [0] * len(bounds) + [-1], np.column_stack([-gains, norms]), offsets, bounds=[*bounds, (0, reach)]
    )
    if centre.success:
        for values in (
            [float(f"{each:.{_SHORT_DIGITS}g}") for each in centre.x[:-1]],
            centre.x[:-1].tolist(),
        ):
            yield tuple(min(max(value, low), high) for value, (low, high) in zip(values, bounds, strict=True))
