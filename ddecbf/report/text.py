"""Results in sentences, for the terminal and the reports."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..analysis.judging.feasibility import Spans
from ..analysis.verdict import Verdict
from ..control.delay import per_state
from ..control.kinds import Objective
from ..files import to_json
from ..scenario.loop import loop_of
from ..scenario.parts import hold_of
from ..scenario.scenario import Scenario
from ..solver.trajectory import Trajectory, replay_of
from ..version import FORMAT
from .style import date_at, unit_of

H_MEANING = "The barrier function h is the safety margin: it is negative where the limit is broken."
_MOST_NAMED = 24


def result_json(result: Any) -> str:
    return to_json({"format": FORMAT, **result.to_dict()})


def figure(value: float | None) -> str:
    """A number to read: whole with separators if large, else four digits."""
    if value is None:
        return "none"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def moment(scenario: Scenario, time: float) -> str:
    date = date_at(scenario, time)
    return f"t = {figure(time)}" + (f" ({date.day} {date:%B %Y})" if date else "")


def named_figures(values: Mapping[str, float | None], sign: str = " ") -> str:
    shown = [f"{name}{sign}{figure(value)}" for name, value in values.items()]
    return ", ".join(shown[:_MOST_NAMED]) + (
        f", and {len(shown) - _MOST_NAMED} more" if len(shown) > _MOST_NAMED else ""
    )


def equalities(values: Mapping[str, float | None]) -> str:
    return named_figures(values, " = ")


def per_barrier(values: Mapping[str, float]) -> str:
    return ", ".join(f"{figure(value)} for {name}" for name, value in values.items())


def spans_text(spans: Spans) -> str:
    # A span that begins with the run does so only to rounding.
    text = ", ".join(
        f"{figure(first * (first > 1e-12 * last))} to {figure(last)}" for first, last in spans[:3]
    )
    return f"from t = {text}" + (f", and {len(spans) - 3} more times" if len(spans) > 3 else "")


def setting(scenario: Scenario) -> str:
    if not scenario.model.inputs:
        return f"No input; solved to {moment(scenario, scenario.horizon)}."
    delay, loop, unit = scenario.delay, loop_of(scenario), unit_of(scenario, "t")

    def time(value: float) -> str:
        return f"{figure(value)} {'day' if (value, unit) == (1, 'days') else unit}".strip()

    if not isinstance(delay.measurement, float):
        distributed = isinstance(delay.measurement, Mapping)
        kind = "per state" if per_state(delay.measurement) else "distributed" if distributed else "varying"
        parts = [f"measurement delay {kind}"]
    else:
        parts = [f"measurement delay {time(delay.measurement)}"] if delay.measurement else []
    of_inputs = [
        f"from {figure(each.shortest)} to {time(each.longest)}" if each.varies else time(each.longest)
        for each in loop.input_delays.each
    ]
    if len(loop.input_delays.distinct) > 1:
        named = (f"{text} for {name}" for text, name in zip(of_inputs, scenario.model.inputs, strict=True))
        parts.append(f"input delay {', '.join(named)}")
    elif loop.input_delays.longest:
        parts.append(f"input delay {of_inputs[0]}" + ", with a buffer" * loop.is_buffered)
    if any(loop.lookbacks):
        reach = " to ".join([*map(figure, loop.lookbacks[:-1]), time(loop.lookbacks[-1])])
        total = "total " if loop.input_delays.longest else ""
        parts = [*(parts or ["no delay"]), f"{loop.predictor.words} that assumes a {total}delay of {reach}"]
    else:
        parts.append("no prediction" if parts else "no delay")
    parts += [
        f"{name} from {figure(low)} to {figure(high)}"
        for name, (low, high) in scenario.controller.parameter_ranges.items()
    ]
    if scenario.estimator:
        caution = scenario.estimator.caution
        what = "limit kept" if loop.backup else "condition met"
        parts.append(
            f"state estimated from {', '.join(scenario.outputs)}, each {what} by "
            f"{figure(caution)} standard deviation{'s' * (caution != 1)}"
        )
    program = "CBF-QP" if loop.controller.objective is Objective.DISTANCE else "linear program"
    if not loop.structure.law.is_affine:
        program = "search"
    if loop.backup:
        proposal = f"a {loop.controller.name} {program}" if loop.controller.filters else "the nominal law"
        lookahead = time(loop.backup.lookahead * hold_of(scenario))
        parts.append(f"backup filter on {proposal}, with a lookahead of {lookahead}")
    else:
        parts.append(
            f"safety filter ({loop.controller.name} {program})" if loop.conditions else "no safety filter"
        )
    parts += [f"{len(levels)} levels of {name}" for name, levels in scenario.controller.levels.items()]
    parts += [
        f"{name} changes by at most {figure(change)}"
        for name, change in scenario.controller.max_change.items()
    ]
    if period := hold_of(scenario):
        parts.append(f"zero-order hold of {time(period)}")
    text = "; ".join(parts)
    return f"{text[0].upper()}{text[1:]}."


def headline(found: Verdict) -> str:
    if not found.barriers:
        return "SOLVED: there is no barrier to judge."
    if found.safe:
        return "SAFE: every limit holds."
    if not found.decided:
        return "UNDECIDED: the solver's error is too large to say whether every limit holds."
    broken = " and ".join(
        name for name, barrier in found.barriers.items() if barrier.decided and not barrier.safe
    )
    ending = "" if found.stopped_at is None else f", and the run stops at t = {figure(found.stopped_at)}"
    return f"UNSAFE: the limit on {broken} is broken{ending}."


def values_at_least_h(run: Trajectory, name: str) -> dict[str, Any]:
    """All that a constraint may name, where its h is least. That may be just before a jump."""
    replay = replay_of(run)
    time, least = run.minimum(f"h.{name}")
    times = np.clip(time + np.array([1, -1]) * replay.solution.setup.clearance, 0, replay.end)
    h = replay.group(replay.briefly_at(times), "h")[:, list(run.scenario.barriers).index(name)]
    side = abs(h - least).argmin()
    states = {label: values[side] for label, values in replay.labelled_at(times).items()}
    return {**run.scenario.model.constants, **states, "t": times[side]}
