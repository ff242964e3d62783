"""Changes the method of a run that proves stiff or too long, unless `solver.method` is set."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..compile.time_terms import Knots
from ..kernel import Outcome
from ..scenario.loop import why_not_implicit
from ..scenario.methods import DORMAND_PRINCE, ESDIRK
from ..scenario.scenario import Scenario
from .failure import stiff_rate
from .runtime import Runtime
from .solution import Resolution, Solution, solve

# Less work than this, in steps, takes less time than it does to compile another method.
_MUCH_WORK = 3e5
# Another method must get this many times as far on the same work.
_LEAST_GAIN = 1.5
_COST_OF_IMPLICIT_STEP = 5
# Where breakpoints or the longest step account for a larger share of the steps, no method takes fewer.
_MOST_FORCED_SHARE = 0.5
_GIVEN_UP = (Outcome.OUT_OF_STEPS, Outcome.STALLED, Outcome.COLLAPSED, Outcome.BAD_PREDICTION)


def solve_by_a_suitable_method(
    runtime: Runtime, resolution: Resolution, knots: Knots, runtime_of: Callable[[Scenario], Runtime]
) -> tuple[Solution, tuple[str, ...]]:
    """With a note, if that is not the default. The choice rests on counts of steps, and never on a clock."""
    if runtime.scenario.solver.method:
        return solve(runtime, resolution, knots), ()
    tried: set[str] = set()
    better: list[tuple[Solution, tuple[str, ...]]] = []

    def goes_on(so_far: Solution) -> bool:
        method, reason = _remedy(so_far)
        if method and method not in tried:
            tried.add(method)
            solver = dataclasses.replace(runtime.scenario.solver, method=method)
            other = runtime_of(dataclasses.replace(runtime.scenario, solver=solver))
            rival = solve(
                other, resolution, knots, lambda own: _cost(own) < so_far.work or _gains(own, so_far)
            )
            if rival.finished or _gains(rival, so_far):
                better.append((rival, (f"{reason}, so it was solved with solver.method = {method}.",)))
        return not better

    solution = solve(runtime, resolution, knots, goes_on)
    if solution.outcome in _GIVEN_UP:
        goes_on(solution)
    return better[0] if better else (solution, ())


def _progress(solution: Solution) -> float:
    start, horizon = solution.runtime.scenario.history.start, solution.runtime.scenario.horizon
    return float(max(solution.times[-1] - start, 0) / (horizon - start))


def _cost(solution: Solution) -> float:
    return solution.work * (
        _COST_OF_IMPLICIT_STEP if solution.runtime.scenario.solver.method == ESDIRK else 1
    )


def _gains(rival: Solution, solution: Solution) -> bool:
    """Whether it has got well further, and at a better pace."""
    work = max(_cost(rival) / solution.work, 1) if solution.outcome == Outcome.UNDER_REVIEW else 1
    return _progress(rival) > _LEAST_GAIN * work * _progress(solution)


def _remedy(solution: Solution) -> tuple[str, str]:
    """Another method, and why."""
    is_long = solution.work >= _MUCH_WORK * _progress(solution)
    if solution.outcome == Outcome.UNDER_REVIEW and not is_long:
        return "", ""
    if (rate := stiff_rate(solution)) and not why_not_implicit(solution.runtime.loop):
        return ESDIRK, f"The loop is stiff, with a rate of {rate:.2g}"
    begin, end = solution.runtime.scenario.history.start, solution.times[-1]
    forced = np.count_nonzero(solution.breakpoints[:, 0] < end) + (end - begin) / solution.resolution.max_step
    has_many_steps = solution.tries >= _MUCH_WORK * _progress(solution)
    may_last = solution.outcome in (Outcome.UNDER_REVIEW, Outcome.OUT_OF_STEPS) and rate is not None
    if may_last and has_many_steps and forced < _MOST_FORCED_SHARE * solution.tries:
        return DORMAND_PRINCE, "The run is long"
    return "", ""
