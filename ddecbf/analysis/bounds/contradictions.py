"""The last guard: a bound that its own run contradicts is withdrawn.

Each derivation checks its premises, so this should find nothing. `ddecbf.testing` looks at the bounds before
it, and reports such a run as a counterexample.
"""

import numpy as np

from ...checks import Array
from ...solver.replay import Replay
from ..verdict import BarrierVerdict, Verdict
from .error_bound import ErrorBound, no_error_bound
from .inflated import InflatedSet

WITHDRAWN = "the run contradicts the computed bound"
# Away from its least point, h is allowed this many tolerances of its range as its error.
_TOLERANCES = 1000


def is_below(barrier: BarrierVerdict, amount: float) -> bool:
    """Whether h falls below -amount by more than its error."""
    if not amount:
        return barrier.decided and not barrier.safe
    return not barrier.safe and barrier.min_h < -amount - barrier.accuracy


def unless_left(inflated: InflatedSet, replay: Replay, rows: Array, found: Verdict) -> InflatedSet:
    """The set, or none if the run leaves it or passes under its curve at one of the rows."""
    if inflated.amount is None:
        return inflated
    name, times = inflated.barrier, rows[:, 0]
    barrier, h = found.barriers[name], replay.group(rows, "h")[:, list(found.barriers).index(name)]
    error = barrier.accuracy + _TOLERANCES * replay.scenario.solver.rtol * np.ptp(h)
    floor = inflated.floor(times)
    under_the_curve = times[(h < floor - error) & (floor > -inflated.amount)]
    if not (is_below(barrier, inflated.amount) or under_the_curve.size):
        return inflated
    time = under_the_curve[0] if under_the_curve.size else barrier.time_of_min
    return InflatedSet(name, None, _reason(time), inflated.scenario)


def unless_exceeded(bound: ErrorBound, replay: Replay, rows: Array, found: Verdict) -> ErrorBound:
    """The bound, or none if the error exceeds it at one of the rows or in its sup."""
    if bound.reason:
        return bound
    # The first row at the onset lies before the jump.
    rows = rows[rows[:, 0] > replay.loop.onset]
    errors = abs(replay.group(rows, "error")).T
    for (name, values), error in zip(bound(rows[:, 0]).items(), errors, strict=False):
        if (error > values).any() or found.prediction_error[name] > (bound.sup[name] or 0):
            return no_error_bound(replay.scenario, _reason(rows[(error - values).argmax(), 0]))
    return bound


def _reason(time: float) -> str:
    return f"{WITHDRAWN} near t = {time:.6g}, so a premise fails that was not detected"
