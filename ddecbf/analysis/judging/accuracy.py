"""Decides each barrier from the measured error of the run, and refines the run until that is possible.

The error is measured as the gap to a second solution. At first that is a coarser one, which costs little
and overstates the error. Where it leaves the answer open, finer solutions follow.
"""

from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...model.interval import Interval
from ...model.tape import INTERVALS, record
from ...solver import refinement
from ...solver.replay import Replay
from ...solver.shared import HIGHEST, LOWEST
from ...solver.solution import TIGHTEST_RTOL
from .feasibility import infeasible_times
from .guarantee import failed_by_design
from .premises import applies_the_ideal_law, orders_at, shortfall_of

# At a looser tolerance, a still coarser solution says nothing about the error.
_LOOSEST_RTOL_FOR_COARSER = 1e-6
# A coarser solution counts only if it takes at most this share of the steps. Stops can make both the same.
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

# No error is small enough to decide a run that rides its limit. It is safe once h is known to be at least
# minus this share of its range: while refining is cheap; after that; and where the theorem says that it is
# safe.
_RIDING_WHILE_CHEAP = 1e-11
_RIDING = 1e-8
_RIDING_BY_THEOREM = 1e-4
# Far from the origin, the rounding of many steps adds up to this many roundings of h. That is allowed
# for, up to this share of its range.
_ROUNDINGS = 1e3
_MOST_RIDING_BY_ROUNDING = 1e-5


@dataclass(frozen=True)
class Call:
    """One barrier. `safe` is None while the error leaves it open.

    Attributes
    ----------
    minima
        Rows of a time and h: the least, and then minima between two steps.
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
        evidence = _Evidence(np.full((len(replay.rows), 1 + len(replay.loop.guards)), np.inf), 1.0, False)
    error_per_gap = evidence.error_per_gap
    if (
        earlier_gaps is not None
        and (_SHRINKING * evidence.gaps.max(axis=0) <= earlier_gaps.max(axis=0)).all()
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
    if rtol <= TIGHTEST_RTOL:
        return "h comes closer to zero than the rounding of doubles lets the solver resolve"
    return (
        f"h comes closer to zero than the error at an rtol of {rtol:.1g}, and a "
        "finer solution exceeds the budget"
    )


def _calls(replay: Replay, evidence: _Evidence) -> tuple[Call, ...]:
    return tuple(_call(replay, index, evidence) for index in range(len(replay.loop.guards)))


def _call(replay: Replay, index: int, evidence: _Evidence) -> Call:
    column = replay.columns["h"].start + index
    times, h = replay.rows[:, 0], replay.rows[:, column]
    parted = evidence.gaps[:, 0] > _PARTED
    errors = evidence.gaps[:, 1 + index] * evidence.error_per_gap
    if parted[-1]:
        errors[parted] *= _ERROR_PER_GAP_IF_PARTED / evidence.error_per_gap

    minima = replay.minima(column, 1, level=float(errors.max()))
    # A minimum between two rows has the error of the later one, which remembers that of the earlier.
    places = np.minimum(times.searchsorted(minima[:, 0]), len(times) - 1)
    rounding = _rounding(replay, index, replay.rows[places[0]])
    errors += rounding
    accuracy = float(errors[places[0]])

    witnesses = np.empty(0)
    if minima[0, 1] < 0:
        trusted = ~parted if evidence.persistent else np.full(len(parted), True)
        at_minima = minima[(minima[:, 1] < -errors[places]) & trusted[places], 0]
        witnesses = np.append(times[(h < -errors) & trusted], at_minima)
    if witnesses.size:
        return Call(False, minima, accuracy, witnesses)
    if not replay.solution.finished or (parted[-1] and evidence.persistent):
        return Call(None, minima, accuracy, witnesses)
    lowest_possible = min((h - errors).min(), (minima[:, 1] - errors[places]).min())
    safe = lowest_possible >= 0 or -lowest_possible <= _riding_allowance(
        replay, index, errors, rounding, evidence
    )
    return Call(True if safe else None, minima, accuracy, witnesses)


def _rounding(replay: Replay, index: int, row: Array) -> float:
    """The error in h that the rounding of its numbers and its operations alone can cause."""
    tape, values = record(replay.loop.structure.barriers[index]), replay.values(row)
    h = tape.run({name: Interval.around(values[name]) for name in tape.names}, INTERVALS)[0]
    width = float(h.high - h.low)
    return width / 2 if width < np.inf else 0.0


def _riding_allowance(
    replay: Replay, index: int, errors: Array, rounding: float, evidence: _Evidence
) -> float:
    """How far below zero h may possibly be, for a run that counts as riding its limit."""
    h = replay.rows[:, replay.columns["h"].start + index]
    scale = float(np.ptp(h))
    if not scale and errors.max() <= rounding:
        return 2 * rounding
    if scale <= 10 * errors.max() < np.inf:
        scale = max(scale, _reach_of_states(replay, index))
    share = _RIDING_WHILE_CHEAP if evidence.persistent else _RIDING
    if _safe_by_theorem(replay, index, h - errors):
        share = _RIDING_BY_THEOREM
    return max(share * scale, min(_ROUNDINGS * rounding, _MOST_RIDING_BY_ROUNDING * scale))


def _reach_of_states(replay: Replay, index: int) -> float:
    """A scale for an h that stays at zero: how far it would move if each state alone crossed its span."""
    scales, row = replay.solution.scales, replay.rows[0]
    count = len(replay.scenario.model.equations)
    moved = np.tile(row[replay.columns["state"]], (count + 1, 1))
    moved[1:, :count] += np.diag(scales[:count, HIGHEST] - scales[:count, LOWEST])
    h = replay.law(row[0], moved)[1][:, index]
    return float(np.nan_to_num(abs(h[1:] - h[0]), posinf=0).sum())


def _safe_by_theorem(replay: Replay, index: int, lowest_possible: Array) -> bool:
    scenario, guard = replay.scenario, list(replay.loop.guards.values())[index]
    ranges = replay.loop.ranges
    meets_its_condition = (
        not any(failed_by_design(scenario, ranges)) if ranges else applies_the_ideal_law(scenario)
    )
    if not (guard.enforced and meets_its_condition):
        return False
    controlled = replay.rows_since(scenario.delay.input)
    # The state at the start is exact only if it is the given one.
    computed_start = scenario.history.start or scenario.delay.input
    if computed_start and lowest_possible[: len(replay.rows) - len(controlled) + 1].min() < 0:
        return False
    return (
        not shortfall_of(orders_at(replay, guard, controlled[0]), guard.gains)
        and not infeasible_times(replay).size
    )
