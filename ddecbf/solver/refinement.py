"""Second solutions of a run, from which its error is measured. Each takes other steps everywhere."""

from ..kernel import Outcome, constant
from ..live.settings import TIGHTEST_RTOL
from .replay import Replay, replay_until_failure
from .runtime import Runtime
from .solution import Solution, solve

# The tolerance goes with the cube of these. A method of higher order changes its steps by less, and its error
# by as much.
COARSER_STEPS = 4
FINER_STEPS = 3
# A refinement may take this many times solver.max_steps, and this many bytes.
_BUDGETS = 5
_MOST_BYTES = 2**30
# A step of the predictor costs about as much as one of the loop. Up to this many take a fraction of a second.
_CHEAP_STEPS = 5e5
_PREDICTOR_STEPS_PER_STEP = constant("PREDICTOR_STEPS_PER_STEP")


def coarser(solution: Solution) -> Solution:
    own = solution.resolution
    return solve(
        solution.runtime,
        own._replace(
            rtol=own.rtol * COARSER_STEPS**3, max_step=own.max_step * COARSER_STEPS, nodes=own.nodes // 2
        ),
    )


def finer(solution: Solution) -> Replay | None:
    """The next finer solution, or None if it does not fit into the budget."""
    own, budget = solution.resolution, _budget(solution.runtime)
    refined = solve(
        solution.runtime,
        own._replace(
            rtol=max(own.rtol / FINER_STEPS**3, TIGHTEST_RTOL),
            max_step=own.max_step / FINER_STEPS,
            nodes=2 * own.nodes,
            pieces=own.pieces * FINER_STEPS,
            budget=min(budget, 10 * FINER_STEPS * effort(solution) + 10_000),
        ),
    )
    if refined.finished:
        return Replay(refined)
    if solution.finished and refined.outcome in (Outcome.STALLED, Outcome.OUT_OF_STEPS):
        return None
    return replay_until_failure(refined)


def _budget(runtime: Runtime) -> float:
    return _BUDGETS * runtime.scenario.solver.max_steps


def effort(solution: Solution) -> float:
    """The steps that a solution took, as its budget counts them."""
    return max(solution.tries, solution.predictor_steps / _PREDICTOR_STEPS_PER_STEP)


def can_refine(replay: Replay) -> bool:
    solution = replay.solution
    kept = (
        solution.anchors.nbytes
        + replay.rows.nbytes
        + (0 if solution.exchanges is None else solution.exchanges.nbytes)
    )
    return FINER_STEPS * effort(solution) <= _budget(solution.runtime) and FINER_STEPS * kept <= _MOST_BYTES


def is_cheap_to_refine(solution: Solution) -> bool:
    return FINER_STEPS * (solution.tries + solution.predictor_steps) <= _CHEAP_STEPS
