"""Whether the backup filter's first stored plan is safe: on the simulated plant, and on all in the ranges."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import symengine

from ...compile.validated import Answer
from ...errors import SolverError
from ...live.backup import Backup
from ...live.gaps import scale_of_barrier
from ...live.settings import Settings
from ...live.start import decide_from_history
from ...model.inequality import exact, never_negative
from ...model.parser import TIME
from ...scenario.invariant_box import first_states, ranges_of_numbers
from ...scenario.loop import loop_of
from ...scenario.scenario import Scenario
from ...solver.simulate import simulate_first_plan
from ...solver.trajectory import replay_of
from .start import from_time_zero, plant_of, stands_still

# An h that is negative by less than this many rtol of its scale rides its limit.
_TOLERANCES = 10
# Of the line that lifts h beyond the horizon, in gaps for each range of input delays.
_STEEPNESS = 1e6


class Breach(NamedTuple):
    """`time` is when the first stored plan stops being safe."""

    time: float
    words: str


def breach_of_first_plan(scenario: Scenario) -> Breach | None:
    """On the simulated plant."""
    backup = loop_of(scenario).backup
    assert backup
    try:
        replay = replay_of(simulate_first_plan(scenario))
    except SolverError as error:
        return Breach(0.0, f"the plant cannot be solved under it ({str(error).rstrip('.')})")
    breaches = []
    for name in backup.barriers:
        column = replay.columns["h"].start + list(scenario.barriers).index(name)
        minima = replay.minima(column, 1, level=0.0)
        noise = _TOLERANCES * scenario.solver.rtol * scale_of_barrier(scenario, name)
        if (witnesses := minima[minima[:, 1] < -noise, 0]).size:
            time = replay.spells(column, 1, minima, witnesses)[0][0]
            breaches.append(
                Breach(time, f"on the simulated plant it breaks barrier {name} at t = {time:.4g}")
            )
    if not (breaches or replay.solution.finished):
        return Breach(replay.end, f"the simulated plant diverges under it at t = {replay.end:.4g}")
    return min(breaches, default=None)


def why_first_plan_is_open(settings: Settings) -> Iterator[str]:
    """Nothing, if it is proved safe to the horizon for all plants. It needs ranges and a validated flow."""
    scenario, loop, backup = settings.scenario, settings.loop, settings.backup
    assert loop.ranges and loop.backup and backup
    if backup.first_plan["ends"] < backup.end_of_first_plan * (1 - 1e-12):
        yield f"the first stored plan ends {backup.first_plan['ends']:.4g} after its first command"
        return
    to_horizon = max(backup.last_arrival - settings.structure.clearance, 0.0)
    findings = [
        (
            _decide_barrier(scenario, backup, name, gap, min(backup.end_of_first_plan, to_horizon)),
            f"barrier {name}",
        )
        for name, gap in zip(loop.backup.barriers, backup.gaps.tolist(), strict=False)
    ]
    if finding := backup.decide_constraints_of_first_plan():
        findings.append((finding, f"the hard constraint {loop.backup.constraints[finding.function]}"))
    for finding, subject in findings:
        if finding and finding.answer == Answer.REFUTED:
            plant, time = plant_of(loop.ranges, finding), finding.time + finding.point[1]
            which = f"with {plant}" if plant else "on every plant"
            yield f"the backup is not safe from the start: {which}, it has broken {subject} by t = {time:.4g}"
        elif finding and finding.answer != Answer.PROVED:
            yield f"the backup is not proved safe from the start, as the enclosure cannot decide {subject}"


def is_first_plan_safe_for_ever(settings: Settings) -> bool:
    """For one that is proved safe to the horizon, and whose backup is for ever. Its ramp may end later."""
    backup = settings.backup
    assert backup and settings.loop.backup
    if backup.end_of_first_plan < backup.last_arrival - settings.structure.clearance:
        return True
    findings = (
        _decide_barrier(settings.scenario, backup, name, gap, backup.end_of_first_plan)
        for name, gap in zip(settings.loop.backup.barriers, backup.gaps.tolist(), strict=False)
    )
    return all(finding is None or finding.answer == Answer.PROVED for finding in findings)


def _decide_barrier(scenario: Scenario, backup: Backup, name: str, gap: float, until: float) -> Any:
    """The `Finding` up to a time after the first arrival, or None if it needs no enclosure."""
    loop = loop_of(scenario)
    assert loop.ranges
    h, (earliest, latest) = loop.guards[name].h, loop.ranges.input_delay
    box = ranges_of_numbers(scenario) | first_states(scenario) | {"t": (0.0, latest)}
    if not until and stands_still(scenario) and never_negative(h, box):
        return None  # in exact arithmetic, so it may rest on its limit
    h = from_time_zero(h, gap, latest)
    if earliest < latest and not (backup.box and until == backup.end_of_first_plan):
        # A plant with a longer input delay has passed the horizon when the check ends.
        h = symengine.Max(h, exact(_STEEPNESS * gap / (latest - earliest)) * (TIME - exact(scenario.horizon)))
    return decide_from_history(scenario, (h,), [gap], (-latest, until), backup.first_plan.commands)


def warnings_on_start(settings: Settings, breach: Breach | None) -> list[str]:
    """A sentence for each plant that is found on which the backup is not safe from the start."""
    if breach:
        return [f"The backup is not safe from the start: {breach.words}."]
    can_be_decided = settings.loop.ranges and settings.loop.structure.has_validated_flow
    reasons = why_first_plan_is_open(settings) if can_be_decided else ()
    return [f"T{reason[1:]}." for reason in reasons if "is not safe" in reason]


def warnings_before_run(scenario: Scenario) -> list[str]:
    if not scenario.controller.backup:
        return []
    return warnings_on_start(Settings(scenario), breach_of_first_plan(scenario))
