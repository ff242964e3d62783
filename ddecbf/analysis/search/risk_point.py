"""The work for one run of `risk`, which may take place in another process or on another machine."""

import functools
import math

import numpy as np

from ...checks import Array
from ...scenario.loop import loop_of
from ...scenario.scenario import Scenario
from ...solver.effort import cost_of, effort_of
from ...solver.simulate import simulate
from ...solver.trajectory import replay_of
from ..judging.accuracy import Judgement, judge
from ..judging.coverage import SPREADS_OF_95, misses, warnings_on
from ..judging.feasibility import infeasible_times

FAN_TIMES = 61


def fan_times(scenario: Scenario) -> Array:
    return np.linspace(0, scenario.horizon, FAN_TIMES)


def fan_signals(scenario: Scenario) -> list[str]:
    return [*(f"h.{name}" for name in scenario.barriers), *scenario.model.inputs]


@functools.lru_cache(maxsize=256)
def fan_columns(signal: str) -> tuple[str, ...]:
    return tuple(f"fan.{signal}.{index}" for index in range(FAN_TIMES))


def column_names(scenario: Scenario) -> list[str]:
    return [
        *("safe", "decided", "feasible", "cost", "stopped_at"),
        *(f"min_h.{name}" for name in scenario.barriers),
        *(["warnings"] if scenario.outputs else []),
        *(f"coverage.{name}" for name in loop_of(scenario).structure.estimated),
        *(column for signal in fan_signals(scenario) for column in fan_columns(signal)),
        *("effort", "unsafe_before_control"),
    ]


def results_of_run(scenario: Scenario) -> dict[str, float]:
    """The verdict's own calls, without those of its figures that a risk does not need."""
    judgement = judge(replay_of(simulate(scenario)))
    replay, calls = judgement.replay, judgement.calls
    safe = all(call.safe for call in calls)
    results = {
        "safe": safe,
        "decided": safe or any(call.safe is False for call in calls),
        "feasible": not infeasible_times(replay).size,
        "cost": cost_of(replay),
        "effort": effort_of(replay),
        "unsafe_before_control": _unsafe_before_control(judgement),
        "stopped_at": math.nan if replay.solution.finished else replay.end,
    }
    results |= {
        f"min_h.{name}": call.minima[0, 1] for name, call in zip(scenario.barriers, calls, strict=True)
    }
    if scenario.outputs:
        results["warnings"] = len(warnings_on(replay))
        covered = (misses(replay) <= SPREADS_OF_95).mean(axis=0)
        results |= zip((f"coverage.{name}" for name in replay.loop.structure.estimated), covered, strict=True)
    times = fan_times(scenario)
    rows = replay.at(times[times <= replay.end])
    samples = np.hstack([replay.group(rows, "h"), replay.group(rows, "applied")])
    for signal, values in zip(fan_signals(scenario), samples.T.tolist(), strict=True):
        results |= zip(fan_columns(signal), values, strict=False)
    return results


def _unsafe_before_control(judgement: Judgement) -> bool:
    """Whether a limit is broken by the time at which the first command reaches the plant."""
    replay = judgement.replay
    # The solver's stop there may differ from the input delay by rounding.
    arrival = replay.rows_since(replay.loop.onset)[0, 0]
    return any((call.witnesses <= arrival).any() for call in judgement.calls)
