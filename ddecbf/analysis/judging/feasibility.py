"""When no input within the bounds met the conditions, by more than the solver's error explains."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...checks import Array
from ...control.hocbf import Condition
from ...model.interval import Interval
from ...model.operations import OPERATIONS
from ...model.tape import INTERVALS, Arithmetic, evaluate_all, record
from ...solver.replay import Replay
from ...solver.tolerances import sizes_and_thresholds_at

Spans = tuple[tuple[float, float], ...]

# A condition is uncertain by what this many tolerances in each state make of it.
_TOLERANCES = 10
# A loose solver must not excuse a real shortfall.
_LOOSEST_RTOL = 1e-6
# The input is computed from the nominal one, and keeps this share of it as its error.
_ROUNDING_OF_INPUT = 1e-9
# The controller meets a condition at its prediction, whose error is that of many steps.
_UNCERTAINTIES = 100


def _on_one_side(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    return lambda x: Interval(function(x.high), function(x.high))


# A state may rest on a jump. A shortfall there is real, and the jump's height must not excuse it.
_WITHOUT_JUMPS: Arithmetic = {
    **INTERVALS,
    **{name: _on_one_side(each.on_arrays) for name, each in OPERATIONS.items() if each.stepped},
}


def infeasible_times(replay: Replay) -> Array:
    """The times of those rows that have a real shortfall."""
    shortfalls = replay.group(replay.rows, "shortfall")[:, 0]
    if not shortfalls.any():
        return np.empty(0)
    rows = replay.rows[shortfalls > 0]
    values = replay.values(rows, "predicted") | dict(replay.loop.believed)
    uncertainty = _uncertainty(replay, rows, values, replay.loop.structure.law.conditions, _WITHOUT_JUMPS)
    excused = (uncertainty * (replay.group(rows, "slack") > 0)).sum(axis=1)
    return np.asarray(rows[shortfalls[shortfalls > 0] > excused, 0])


def infeasible_spans(replay: Replay) -> Spans:
    witnesses = infeasible_times(replay)
    if not witnesses.size:
        return ()
    return tuple(replay.spells(replay.columns["shortfall"].start, -1, np.empty((0, 2)), witnesses))


def violations(replay: Replay, condition: Condition, rows: Array, inputs: Array) -> Array:
    """By how much these inputs break a condition at the true state of each row. Meeting it is negative."""
    values = replay.values(rows) | dict(zip(replay.scenario.model.inputs, inputs.T, strict=True))
    terms = evaluate_all([condition.offset, *condition.gain], values, len(rows))
    return np.asarray(-(terms[:, 0] + (terms[:, 1:] * inputs).sum(axis=1)))


def excused_violations(replay: Replay, conditions: Sequence[Condition], rows: Array) -> Array:
    """Those that the error of an exact prediction explains, of shape (rows, conditions)."""
    uncertainty = _uncertainty(replay, rows, replay.values(rows), conditions, INTERVALS)
    return np.asarray(_UNCERTAINTIES * np.maximum.accumulate(uncertainty))


def _uncertainty(
    replay: Replay,
    rows: Array,
    values: dict[str, Any],
    conditions: Sequence[Condition],
    arithmetic: Arithmetic,
) -> Array:
    """Of shape (rows, conditions), where the law reads these `values` and gives the command of each row."""
    loop, solution = replay.loop, replay.solution
    law, states = loop.structure.law, loop.structure.dynamics.states
    box = {name: Interval.around(value) for name, value in values.items()}
    rtol = min(solution.resolution.rtol, _LOOSEST_RTOL)
    for place, name in enumerate(states):
        sizes, thresholds = sizes_and_thresholds_at(solution, place, rows[:, 0])
        blur = _TOLERANCES * rtol * (np.minimum(abs(values[name]), sizes) + thresholds)
        box[name] += Interval(-blur, blur)

    nominal, commands = record(*law.nominal).run(box, arithmetic), replay.group(rows, "command").T
    result = np.empty((len(rows), len(conditions)))
    with np.errstate(all="ignore"):
        for name, wanted, u in zip(law.inputs, nominal, commands, strict=True):
            blur = _ROUNDING_OF_INPUT * (wanted.magnitude + abs(u))
            box[name] = Interval(u - blur, u + blur)
        for place, condition in enumerate(conditions):
            value, *gains = record(condition.offset, *condition.gain).run(box, arithmetic)
            for gain, name in zip(gains, law.inputs, strict=True):
                value += gain * box[name]
            result[:, place] = (value.high - value.low) / 2
    # Where a condition is singular, nothing is excused.
    return np.nan_to_num(result, posinf=0)
