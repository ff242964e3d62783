"""Whether a run was safe and feasible, and by how much."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from ..notebook import html_notes, html_table, readable, spans
from ..solver.effort import cost_of, effort_of
from ..solver.replay import Replay
from ..solver.trajectory import Trajectory, notes_of, remembered, replay_of
from .judging.accuracy import Call, Judgement, judge
from .judging.backup_guarantee import FELL_BACK, guarantee_of_backup
from .judging.feasibility import Spans, infeasible_spans
from .judging.guarantee import Guarantee, guarantee_of
from .judging.notes import notes_on
from .judging.premises import orders_at, shortfall_of


@dataclass(frozen=True)
class BarrierVerdict:
    """One barrier over a run.

    Attributes
    ----------
    safe : bool
        Whether h stays at or above zero, or rides its limit. It is false if that is not `decided`.
    min_h, time_of_min : float
        The least h, and its time.
    accuracy : float
        The measured error of h at that time. It is an estimate, on the cautious side, and no bound.
    unsafe_spans : tuple of (float, float)
        The stretches of time in which h is negative, of those in which it is so beyond its error.
    time_unsafe : float
        Their total length.
    relative_degree : int or None
        How often h must be differentiated until an input appears, if it has an HOCBF.
    initial_values : tuple of float
        h_0 ... h_(r-1) at t = 0, which forward invariance needs to be at least zero.
    initial_shortfall : float
        By how much the limit would have to give way for that.
    decided : bool
        False if the error of the finest solution leaves `safe` open.

    Examples
    --------
    >>> import ddecbf
    >>> found = ddecbf.verdict(ddecbf.simulate(ddecbf.load("sir-us"))).barriers["I"]
    >>> found.safe, round(found.min_h), found.relative_degree
    (True, 266, 1)
    """

    safe: bool
    min_h: float
    time_of_min: float
    accuracy: float
    unsafe_spans: Spans
    time_unsafe: float
    relative_degree: int | None
    initial_values: tuple[float, ...]
    initial_shortfall: float
    decided: bool = True


@dataclass(frozen=True)
class Verdict:
    """What `verdict` finds. The fields are the JSON keys of `ddecbf run`.

    Attributes
    ----------
    safe : bool
        Whether every barrier is safe.
    feasible : bool
        Whether an admissible input could meet the conditions throughout. The backup filter needs none.
    infeasible_spans : tuple of (float, float)
        The stretches of time in which none could.
    final_state : dict
        Each state at the horizon, or at `stopped_at`.
    cost : float
        The integral of the commanded inputs times their costs. It is signed, so inputs can cancel.
    prediction_error : dict
        For each state, the sup of the absolute error of its prediction.
    disturbance : dict
        For each input, the sup of the gap between the applied one and the ideal one.
    slack : dict
        For each condition, the largest constraint violation of the controller's input.
    barriers : dict
        A `BarrierVerdict` for each barrier.
    notes : tuple of str
        Failed premises, assumptions, and why a run is undecided or ends early.
    decided : bool
        False if no barrier is known to be broken, and not all are known to hold. `safe` is then false too.
    stopped_at : float or None
        The time at which the run diverged, if it did.
    guarantee : Guarantee or None
        With the robust predictor or the backup filter, whether the premises of its theorem hold on this run,
        and on all plants. It is None with an estimator.
    effort : float
        The integral of the absolute commanded inputs times their costs. Compare loops by this.
    fallbacks : int
        The updates at which the backup filter applied its stored plan, as no candidate passed.

    Examples
    --------
    >>> import ddecbf
    >>> found = ddecbf.verdict(ddecbf.simulate(ddecbf.load("cart")))
    >>> found.safe, found.decided, found.feasible, found.stopped_at
    (True, True, True, None)
    """

    safe: bool
    feasible: bool
    infeasible_spans: Spans
    final_state: dict[str, float]
    cost: float
    prediction_error: dict[str, float]
    disturbance: dict[str, float]
    slack: dict[str, float]
    barriers: dict[str, BarrierVerdict]
    notes: tuple[str, ...]
    decided: bool = True
    stopped_at: float | None = None
    guarantee: Guarantee | None = None
    effort: float = math.nan
    fallbacks: int = 0

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain dictionaries and numbers.

        Returns
        -------
        dict

        Examples
        --------
        >>> import ddecbf
        >>> ddecbf.verdict(ddecbf.simulate(ddecbf.load("cart"))).to_dict()["barriers"]["wall"]["safe"]
        True
        """
        return dataclasses.asdict(self)

    def _repr_html_(self) -> str:
        outcome = "SAFE" if self.safe else "UNSAFE" if self.decided else "UNDECIDED"
        rows = [
            (name, b.safe if b.decided else "undecided", b.min_h, b.time_of_min, spans(b.unsafe_spans))
            for name, b in self.barriers.items()
        ]
        notes = list(self.notes)
        if not self.feasible:
            times = readable(spans(self.infeasible_spans))
            notes.append(f"No input within the bounds met the conditions at t = {times}.")
        if self.guarantee:
            premises = f"Premises hold for {self.guarantee.scope}" if self.guarantee.holds else "No guarantee"
            notes.append(f"{premises}: {self.guarantee.basis}")
        table = html_table(("barrier", "safe", "least h", "at time", "times with h < 0"), rows)
        head = f"<p><strong>{outcome}</strong></p>{table}" if rows else "<p>There is no barrier.</p>"
        return head + html_notes(notes)


def verdict(run: Trajectory) -> Verdict:
    """Judge a run from t = 0 to its horizon, on its dense output.

    The error of the run is measured against a second solution. Where that leaves the answer open, the
    scenario is solved more finely, and the figures are those of the finest solution.

    Parameters
    ----------
    run : Trajectory
        From `simulate`.

    Returns
    -------
    Verdict

    Raises
    ------
    InputError
        If `run` is no `Trajectory`.

    Examples
    --------
    >>> import ddecbf
    >>> late = ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33})
    >>> found = ddecbf.verdict(ddecbf.simulate(late))
    >>> found.safe, round(found.barriers["I"].min_h)
    (False, -17661)
    """
    judgement = remembered(run, judge)
    replay = judgement.replay
    model = replay.scenario.model
    calls = zip(replay.loop.guards, judgement.calls, strict=True)
    barriers = {name: _of_barrier(replay, index, name, call) for index, (name, call) in enumerate(calls)}
    infeasible = infeasible_spans(replay)
    has_slack = infeasible or replay.loop.structure.law.relaxed or replay.loop.backup
    slacks = replay.sups("slack", replay.rows) if has_slack else [0.0] * len(replay.loop.conditions)
    errors = replay.sups("error", replay.rows_since(replay.loop.onset))
    safe = all(barrier.safe for barrier in barriers.values())
    broken = {name: each.time_of_min for name, each in barriers.items() if each.decided and not each.safe}
    if replay.loop.backup:
        guarantee = guarantee_of_backup(replay, broken)
    else:
        guarantee = guarantee_of(replay, infeasible, [call.accuracy for call in judgement.calls], broken)
    return Verdict(
        safe=safe,
        feasible=not infeasible,
        infeasible_spans=infeasible,
        final_state=dict(zip(model.states, replay.solution.states[-1].tolist(), strict=True)),
        cost=cost_of(replay),
        effort=effort_of(replay),
        prediction_error=dict(zip(model.states, errors, strict=False)),
        disturbance=dict(zip(model.inputs, replay.sups("disturbance", replay.rows), strict=True)),
        slack=dict(zip(replay.loop.conditions, slacks, strict=True)),
        barriers=barriers,
        notes=(*_open_notes(judgement, barriers), *notes_on(judgement), *notes_of(run)),
        decided=safe or any(barrier.decided and not barrier.safe for barrier in barriers.values()),
        stopped_at=None if replay.solution.finished else replay.end,
        guarantee=guarantee,
        fallbacks=replay.solution.updates_with(*FELL_BACK).size,
    )


def finest_replay(run: Trajectory) -> Replay:
    """The solution on which the verdict rests."""
    return remembered(run, judge).replay


def finest_run(run: Trajectory) -> Trajectory:
    replay = finest_replay(run)
    return run if replay is replay_of(run) else Trajectory(replay)


def _of_barrier(replay: Replay, index: int, name: str, call: Call) -> BarrierVerdict:
    guard, column = replay.loop.guards[name], replay.columns["h"].start + index
    time, least = call.minima[0].tolist()
    spans = tuple(replay.spells(column, 1, call.minima, call.witnesses)) if call.witnesses.size else ()
    initial = orders_at(replay, guard, replay.rows[0])
    return BarrierVerdict(
        safe=bool(call.safe),
        min_h=least,
        time_of_min=time,
        accuracy=call.accuracy,
        unsafe_spans=spans,
        time_unsafe=sum((end - first for first, end in spans), 0.0),
        relative_degree=len(guard.gains) or None,
        initial_values=initial,
        initial_shortfall=shortfall_of(initial, guard),
        decided=call.safe is not None,
    )


def _open_notes(judgement: Judgement, barriers: dict[str, BarrierVerdict]) -> list[str]:
    names = [name for name, barrier in barriers.items() if not barrier.decided]
    return [f"Barrier {' and '.join(names)} is undecided: {judgement.reason}."] if names else []
