"""Decides each barrier from the measured error of the run, and refines the run until that is possible.

The error is measured as the gap to a second solution. At first that is a coarser one, which costs little
and overstates the error. Where it leaves the answer open, finer solutions follow.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...checks import Array
from ...control.gains import depth_for
from ...kernel import HIGHEST, LOWEST, Standing
from ...live.settings import TIGHTEST_RTOL
from ...solver import refinement
from ...solver.clock_rounding import accumulated_errors
from ...solver.replay import Replay
from .backup_guarantee import theorem_covers
from .damped_growth import damps_growth
from .feasibility import infeasible_times
from .guarantee import failed_by_design
from .points import Points, rounding_of_h
from .premises import applies_the_ideal_law, orders_at, shortfall_of, why_no_invariance

# At a looser tolerance, a still coarser solution says nothing about the error.
_LOOSEST_RTOL_FOR_COARSER = 1e-6
# A coarser solution must take at most this share of the steps, as breakpoints can make both the same.
_MOST_SHARE_OF_STEPS = 0.7

# The error in h, as a multiple of the gap. In theory it is 1/63 of the gap to the coarser solution, and
# 1/26 of the gap between a refinement and the solution before it.
_ERROR_PER_GAP_TO_COARSER = 1.0
_ERROR_PER_GAP = 2.0
# Where no more refinement fits into the budget, but the last one shrank the gap at least tenfold.
_ERROR_PER_SHRINKING_GAP = 0.25
_SHRINKING = 10
# Two solutions that differ by more than this share of a state's span have parted. Their gap is then no
# measure of the error, so it decides nothing while refining is cheap, and counts this many times after that.
_PARTED = 0.01
_ERROR_PER_GAP_IF_PARTED = 4.0

# An h that stays this many errors above zero needs no closer look.
_CLEAR = 10
# Distances from a jump, as shares of the run.
_SHARES_BESIDE_A_JUMP = np.geomspace(1e-12, 1e-3, 10)

# No error is small enough to decide a run that rides its limit. It is safe once h is known to be at least
# minus this share of its scale: while refining is cheap; after that; and where the theorem says that it is
# safe.
_RIDING_WHILE_CHEAP = 1e-11
_RIDING = 1e-8
_RIDING_BY_THEOREM = 1e-4
# Far from the origin, the rounding of many steps adds up to this many roundings of h. That is allowed
# for, up to this share of its range.
_ROUNDINGS = 1e3
_MOST_RIDING_BY_ROUNDING = 1e-5
# The error is overstated many times. An h that is negative by this share of it is likely to be really so.
_SUSPICIOUS = 0.25


@dataclass(frozen=True)
class Call:
    """One barrier. `safe` is None while the error leaves it open.

    Attributes
    ----------
    minima
        Rows of a time and h: the least, and then low points between two steps.
    accuracy
        The error of h at its least.
    witnesses
        Times at which h is below zero by more than its error.
    """

    safe: bool | None
    minima: Array
    accuracy: float
    witnesses: Array


@dataclass(frozen=True)
class Judgement:
    """The finest solution that was needed, a call for each barrier, and why one of them is still open."""

    replay: Replay
    calls: tuple[Call, ...]
    reason: str = ""


@dataclass(frozen=True)
class _Evidence:
    """`gaps` are from `Replay.gaps_to`. `persistent` says that more refinement is worth its cost."""

    gaps: Array
    error_per_gap: float
    persistent: bool


def judge(replay: Replay) -> Judgement:
    if not replay.loop.guards:
        return Judgement(replay, ())
    evidence = _from_coarser(replay)
    earlier_gaps = None
    while evidence is None or _needs_refining(replay, calls := _calls(replay, evidence)):
        at_its_finest = evidence is not None and replay.solution.resolution.rtol <= TIGHTEST_RTOL
        finer = (
            None if at_its_finest or not refinement.can_refine(replay) else refinement.finer(replay.solution)
        )
        if finer is None:
            return _last_word(replay, evidence, earlier_gaps)
        earlier_gaps = None if evidence is None else evidence.gaps
        gaps = finer.gaps_to(replay.solution)
        replay, evidence = (
            finer,
            _Evidence(gaps, _ERROR_PER_GAP, refinement.is_cheap_to_refine(finer.solution)),
        )
    return Judgement(replay, calls, "the run ends early" if _is_open(calls) else "")


def _is_open(calls: tuple[Call, ...]) -> bool:
    return any(call.safe is None for call in calls)


def _needs_refining(replay: Replay, calls: tuple[Call, ...]) -> bool:
    """No finer solution can clear the other barriers of a run that broke one and diverged."""
    lost = not replay.solution.finished and any(call.safe is False for call in calls)
    return _is_open(calls) and not lost


def _from_coarser(replay: Replay) -> _Evidence | None:
    solution = replay.solution
    if solution.resolution.rtol > _LOOSEST_RTOL_FOR_COARSER:
        return None
    coarser = refinement.coarser(solution)
    if coarser.tries > _MOST_SHARE_OF_STEPS * solution.tries and refinement.can_refine(replay):
        return None
    return _Evidence(replay.gaps_to(coarser), _ERROR_PER_GAP_TO_COARSER, persistent=True)


def _last_word(replay: Replay, evidence: _Evidence | None, earlier_gaps: Array | None) -> Judgement:
    """The calls when the run cannot be refined any further."""
    if evidence is None:
        width = 1 + len(replay.loop.guards) + len(replay.loop.structure.variables)
        evidence = _Evidence(np.full((len(replay.rows), width), np.inf), 1.0, False)
    judged = slice(1 + len(replay.loop.guards))
    error_per_gap = evidence.error_per_gap
    if (
        earlier_gaps is not None
        and (_SHRINKING * evidence.gaps[:, judged].max(axis=0) <= earlier_gaps[:, judged].max(axis=0)).all()
    ):
        error_per_gap = _ERROR_PER_SHRINKING_GAP
    calls = _calls(replay, _Evidence(evidence.gaps, error_per_gap, persistent=False))
    return Judgement(replay, calls, _why_open(replay, evidence.gaps) if _is_open(calls) else "")


def _why_open(replay: Replay, gaps: Array) -> str:
    rtol = replay.solution.resolution.rtol
    if not replay.solution.finished:
        return f"the solution at an rtol of {rtol:.1g} ends early"
    parted = replay.rows[np.isfinite(gaps[:, 0]) & (gaps[:, 0] > _PARTED), 0]
    if parted.size:
        return (
            f"solutions part at t = {parted[0]:.4g} even at an rtol of {rtol:.1g}, as they "
            "do in a chaotic or "
            "unstable loop; a horizon before that time can be decided"
        )
    if damps_growth(replay.solution):
        return "the loop has a fast mode that grows, and the solver's steps damp it; lower solver.max_step"
    if rtol <= TIGHTEST_RTOL:
        return "h comes closer to zero than the rounding of doubles lets the solver resolve"
    return (
        f"h comes closer to zero than the error at an rtol of {rtol:.1g}, and a "
        "finer solution exceeds the budget"
    )


def _with_clock_errors(replay: Replay, evidence: _Evidence) -> _Evidence:
    """They join the gaps of the variables, and what they make of each h joins its gap."""
    errors = accumulated_errors(replay.solution, replay.rows[:, 0])
    if errors is None:
        return evidence
    structure, gaps, clocks = replay.loop.structure, evidence.gaps.copy(), replay.clocks(replay.rows[:, 0])
    of_variables = errors[:, structure.state_places]
    gaps[:, 1 + len(structure.barriers) :] += of_variables / evidence.error_per_gap
    for index in range(len(structure.barriers)):
        h = Points(replay, index, replay.rows, clocks, of_variables).within_gaps(np.ones(len(clocks)))
        gaps[:, 1 + index] += (h.high - h.low) / 2 / evidence.error_per_gap
    return replace(evidence, gaps=gaps)


def _calls(replay: Replay, evidence: _Evidence) -> tuple[Call, ...]:
    evidence = _with_clock_errors(replay, evidence)
    calls = tuple(_call(replay, index, evidence) for index in range(len(replay.loop.guards)))
    if any(call.safe for call in calls) and damps_growth(replay.solution):
        return tuple(replace(call, safe=None) if call.safe else call for call in calls)
    return calls


def _call(replay: Replay, index: int, evidence: _Evidence) -> Call:
    column, gaps = replay.columns["h"].start + index, evidence.gaps
    parted = gaps[:, 0] > _PARTED
    per_gap = np.where(parted, _ERROR_PER_GAP_IF_PARTED, evidence.error_per_gap)
    errors = gaps[:, 1 + index] * per_gap
    minima = replay.minima(column, 1, level=float(errors.max()))
    if replay.loop.structure.barriers_may_jump[index]:
        minima = _with_points_beside(replay, column, minima)
    after = np.minimum(replay.rows[:, 0].searchsorted(minima[:, 0]), len(errors) - 1)

    if minima[0, 1] > _CLEAR * errors.max() and replay.solution.finished and not parted[-1]:
        accuracy = errors[after[0]] + rounding_of_h(replay, index, replay.rows[after[0]])
        if minima[0, 1] > _CLEAR * accuracy:
            return Call(True, minima, float(accuracy), np.empty(0))

    if minima[0, 1] > 0 and (parted[-1] or replay.loop.backup) and _follows_checked_inputs(replay, index):
        # Two solutions may choose other inputs, and part. The theorem keeps both within the limit.
        return Call(True, minima, float(errors[after[0]]), np.empty(0))

    # The minima come first. One between two rows has the error of the later, which remembers the earlier's.
    doubtful = np.flatnonzero(replay.rows[:, column] < 2 * errors)
    places = np.append(after, doubtful)
    rows = np.vstack([replay.briefly_at(minima[:, 0]), replay.rows[doubtful]])
    of_rows = replay.clocks(replay.rows[:, 0])
    clocks = np.append(minima[:, 0], of_rows[doubtful])
    if minima[0, 1] == replay.rows[:, column].min():
        # It is a row, perhaps the one just before a jump.
        least = replay.rows[:, column].argmin()
        rows[0], clocks[0] = replay.rows[least], of_rows[least]
    points = Points(replay, index, rows, clocks, gaps[places, 1 + len(replay.loop.guards) :])
    rounding, own = points.rounding(), points.within_gaps(per_gap[places])
    lowest = np.fmax(points.h - errors[places] - rounding, own.low)
    highest = np.fmin(points.h + errors[places] + rounding, own.high)
    # At a pole of h there is no error to speak of.
    least_h = points.h[0]
    accuracy = float(max(least_h - lowest[0], highest.min() - least_h)) if np.isfinite(least_h) else 0.0

    trusted = ~parted[places] if evidence.persistent else True
    witnesses = points.times[(highest < 0) & trusted]
    if witnesses.size:
        return Call(False, minima, accuracy, witnesses)
    if not replay.solution.finished or (parted[-1] and evidence.persistent):
        return Call(None, minima, accuracy, witnesses)
    safe = (lowest >= 0).all() or _rides(replay, index, points, lowest, rounding, evidence)
    return Call(True if safe else None, minima, accuracy, witnesses)


def _with_points_beside(replay: Replay, column: int, minima: Array) -> Array:
    """Right at a jump, the error of the states leaves h open by the jump's height. A little away it does not.

    So points on both sides join the least minimum, and each negative one.
    """
    centres = np.append(minima[0, 0], minima[minima[:, 1] < 0, 0])
    distances = replay.end * np.concatenate([_SHARES_BESIDE_A_JUMP, -_SHARES_BESIDE_A_JUMP])
    times = np.add.outer(centres, distances).ravel()
    rows = replay.briefly_at(times[(times > 0) & (times < replay.end)])
    return np.vstack([minima, rows[:, [0, column]]])


def _rides(
    replay: Replay, index: int, points: Points, lowest: Array, rounding: Array, evidence: _Evidence
) -> bool:
    """Whether h is so near zero, wherever it may be negative, that the run counts as riding its limit."""
    scale = float(np.ptp(replay.rows[:, replay.columns["h"].start + index]))
    errors = points.h - lowest
    if not scale and (errors <= 2 * rounding).all():
        return bool((-lowest <= 4 * rounding).all())
    if scale <= 10 * errors.max() < np.inf:
        scale = max(scale, _reach_of_states(replay, index))
    unresolved = np.minimum(_ROUNDINGS * rounding, _MOST_RIDING_BY_ROUNDING * scale)
    share = _RIDING_WHILE_CHEAP if evidence.persistent else _RIDING
    if _safe_by_theorem(replay, index, points.times[lowest < 0].min()):
        share = _RIDING_BY_THEOREM
        unresolved = np.maximum(unresolved, _depth_of_coarser_layer(replay, index))
    elif evidence.persistent and (points.h < -np.maximum(_SUSPICIOUS * errors, unresolved)).any():
        return False
    # That h is huge far from its limit says nothing of what is small near it.
    return bool((-lowest <= np.maximum(share * np.fmin(scale, points.reach()), unresolved)).all())


def _depth_of_coarser_layer(replay: Replay, index: int) -> float:
    """The gap in h that the boundary layer of a steep gain can cause. A narrower one is costly to solve."""
    guard = list(replay.loop.guards.values())[index]
    if not guard.layer:
        return 0.0
    return depth_for(guard.gains[:-1], refinement.COARSER_STEPS**3 * replay.loop.plant[guard.layer.width])


def _reach_of_states(replay: Replay, index: int) -> float:
    """A scale for an h that stays at zero: how far it would move if each state alone crossed its span."""
    scales, row = replay.solution.scales, replay.rows[0]
    count = len(replay.scenario.model.equations)
    moved = np.tile(row[replay.columns["state"]], (count + 1, 1))
    moved[1:, :count] += np.diag(scales[:count, HIGHEST] - scales[:count, LOWEST])
    h = replay.law(row[0], moved)[1][:, index]
    return float(np.nan_to_num(abs(h[1:] - h[0]), posinf=0).sum())


def _follows_checked_inputs(replay: Replay, index: int) -> bool:
    solution = replay.solution
    if replay.loop.backup:
        return theorem_covers(replay)
    if replay.loop.why_no_proof or not solution.finished:
        return False
    unproved = solution.updates_with(Standing.SEARCHED, Standing.UNVERIFIED).size
    return not unproved and _safe_by_theorem(replay, index, np.inf)


def _safe_by_theorem(replay: Replay, index: int, first_doubt: float) -> bool:
    scenario, (name, guard) = replay.scenario, list(replay.loop.guards.items())[index]
    ranges, controlled = replay.loop.ranges, replay.rows_since(replay.loop.onset)
    # The state at the start is exact only if it is the given one.
    computed_start = scenario.history.start or replay.loop.onset
    if computed_start and first_doubt <= controlled[0, 0]:
        return False
    if replay.loop.backup:
        return theorem_covers(replay)
    meets_its_condition = (
        not any(failed_by_design(replay, ranges)) if ranges else applies_the_ideal_law(scenario)
    )
    if not meets_its_condition or why_no_invariance(replay, name):
        return False
    return (
        not shortfall_of(orders_at(replay, guard, controlled[0]), guard) and not infeasible_times(replay).size
    )
