"""How a fitted input goes on after the last report."""

import dataclasses

import numpy as np

from ..checks import Array
from .limits import leaving_rate
from .problem import Batch, Problem

# The first is the default. `studies/backtest.py` compares them.
RULES = ("damped", "held", "mobility")
# Growth and decline both fade, as people respond to them. Of 7, 14 and 28 days, this forecast best.
_FADING_DAYS = 28.0


def continued(problem: Problem, points: Array, delay: float, beyond: int, rule: str) -> Batch:
    """The inputs over the data and `beyond` them, not yet solved. Where the rule cannot apply, they hold."""
    batch = problem.laid_out(points, delay, beyond)
    if rule == "mobility" and batch.expected is not None:
        later = _along_mobility(problem, batch, batch.expected)
    elif rule == "damped" and problem.recipe.epidemic and problem.unknowns.fitted:
        later = _damped(problem, batch, delay)
    else:
        return batch
    name, inputs = problem.unknowns.fitted[0], batch.inputs.copy()
    index = list(problem.unknowns.bounds).index(name)
    inputs[:, problem.intervals :, index] = np.clip(later, *problem.unknowns.bounds[name])
    return dataclasses.replace(batch, inputs=inputs)


def applicable_rules(problem: Problem) -> list[str]:
    fitted = bool(problem.unknowns.fitted)
    applies = {"damped": problem.recipe.epidemic and fitted, "held": True, "mobility": bool(problem.mobility)}
    return [rule for rule in RULES if applies[rule]]


def _along_mobility(problem: Problem, batch: Batch, expected: Array) -> Array:
    """Ames et al. (2020), Fig. 4: from its last fitted value, the input changes as mobility does."""
    within = problem.intervals
    last_hold = problem.block_of(within) == problem.unknowns.blocks - 1
    last = expected[:, :within][:, last_hold].mean(axis=1, keepdims=True)
    return np.asarray(problem.fitted_input(batch)[:, within:] - (expected[:, within:] - last))


def _damped(problem: Problem, batch: Batch, delay: float) -> Array:
    """The transmission moves from its last fitted value toward k N / S, at which I would stay as it is.

    It does not rise above the fastest that was fitted: an epidemic that has run out of people stays over.
    """
    within, values = problem.intervals, batch.values
    inputs = problem.fitted_input(batch)
    susceptible = problem.states(batch, delay)[:, within, problem.model.states.index("S")]
    reach = np.maximum(values["beta0"] * susceptible, 1e-300)
    steady = np.maximum(1 - leaving_rate(values) * values["N"] / reach, inputs.min(axis=1))[:, None]
    days = np.arange(inputs.shape[1] - within) + 0.5
    return np.asarray(steady + (inputs[:, within:] - steady) * np.exp(-days / _FADING_DAYS))
