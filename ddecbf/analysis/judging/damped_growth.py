"""Whether the solver's steps damp a mode that grows in the equations.

A fast mode that is smaller than the tolerance does not shorten the steps. Both solutions of a verdict then
damp it, and agree.
"""

import math

import numpy as np

from ...errors import InputError, SolverError
from ...scenario.methods import ESDIRK
from ...scenario.parts import hold_of
from ...solver.solution import Solution
from ...solver.tolerances import sizes_and_thresholds

_MOST_SAMPLES, _LEAST_SAMPLES, _STATES_IN_ALL_SAMPLES = 16, 3, 800
_NUDGE = 1e-5
# A step damps an oscillation if it spans more than this angle, and an implicit one a steady growth too if it
# spans more than this many time constants.
_DAMPED_ANGLE, _DAMPED_GROWTH = 0.5, 2
# Less growth leaves what is below the tolerance near it.
_LEAST_GROWTH = math.log(10)


def damps_growth(solution: Solution) -> bool:
    """By the eigenvalues of the loop at some times."""
    loop, count = solution.runtime.loop, solution.states.shape[1]
    is_implicit = loop.structure.method == ESDIRK
    if count == 1 and not is_implicit:
        return False
    samples = min(max(_STATES_IN_ALL_SAMPLES // count, _LEAST_SAMPLES), _MOST_SAMPLES)
    start, knots = solution.runtime.scenario.history.start, solution.times
    spacing = (knots[-1] - start) / samples
    times = start + spacing * (np.arange(samples) + 0.5)
    after = knots.searchsorted(times, "right")
    steps = (knots[after] - knots[after - 1])[:, None]

    sizes, thresholds = sizes_and_thresholds(solution.scales[:count])
    nudges = _NUDGE * np.maximum(sizes + thresholds, 1e-4 * abs(solution.states[after]).max(axis=0))
    acts_at_once = not (hold_of(solution.runtime.scenario) or loop.onset or loop.longest_latency)
    try:
        changes = solution.probe(times, np.arange(count), nudges, closed=acts_at_once)
    except (InputError, SolverError):
        return False
    # With each state in units of its nudge, which leaves the eigenvalues as they are.
    with np.errstate(all="ignore"):
        slopes = changes[:, :, :count] / nudges
    slopes[~np.isfinite(slopes)] = 0
    if (abs(slopes).sum(axis=1) * steps).max() < _DAMPED_ANGLE:
        return False  # no eigenvalue is larger than this norm
    rates = np.linalg.eigvals(slopes)
    is_damped = abs(rates.imag) * steps > _DAMPED_ANGLE
    is_damped |= is_implicit & (rates.real * steps > _DAMPED_GROWTH)
    growth = spacing * np.where(is_damped, rates.real, 0).clip(0).max(axis=1)
    # A single sample may lie across a jump of the equations.
    return bool(growth.sum() - growth.max() > _LEAST_GROWTH)
