"""Notes on conditions that were not met: a hard constraint that was broken, or an input that went unused."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...control.hocbf import inputs_upstream
from ...model.algebra import names_in, vanishes
from ...solver.replay import Replay
from .feasibility import excused_violations, infeasible_times, violations


def notes_on_conflicts(replay: Replay) -> Iterator[str]:
    yield from _broken_constraints(replay)
    yield from _absent_inputs(replay)


def _broken_constraints(replay: Replay) -> Iterator[str]:
    """Each hard constraint is evaluated at the true state, under the command that reaches the plant."""
    rows, commands = replay.rows, replay.group(replay.rows, "command")
    for name, constraint in replay.loop.hard_constraints.items():
        violation = violations(replay, constraint, rows, commands)
        broken = violation > excused_violations(replay, [constraint], rows)[:, 0]
        if broken.any():
            yield (
                f"The verdict rests on breaking the hard constraint {name}, by up to "
                f"{violation[broken].max():.4g} and first at t = {rows[broken, 0][0]:.4g}: "
                f"{_why_broken(replay, name, broken)}."
            )


def _why_broken(replay: Replay, name: str, broken: NDArray[np.bool]) -> str:
    loop, controlled = replay.loop, replay.rows_since(replay.loop.onset)
    uncontrolled = len(replay.rows) - len(controlled)
    reasons = ["history.input does not meet it"] if broken[:uncontrolled].any() else []
    rows = controlled[broken[uncontrolled:]]
    if len(rows) and name not in loop.conditions:
        reasons.append(f"the {loop.controller.name} controller has no filter to keep it")
    elif len(rows) and loop.backup and replay.group(rows, "fallback").all():
        reasons.append("no plan passed, and the stored one breaks it")
    elif len(rows):
        known_to_be_broken = replay.group(rows, "slack")[:, loop.conditions.index(name)] > 0
        if known_to_be_broken.any():
            steps = ", levels or rate limits" * loop.structure.stepped
            reasons.append(f"the constraints conflict with each other or with the input's bounds{steps}")
        if not known_to_be_broken.all():
            reasons.append(
                "the controller meets it at the state, time and parameters that it assumes, which differ "
                "from the plant's"
            )
    return "; ".join(reasons)


def _absent_inputs(replay: Replay) -> Iterator[str]:
    """A condition holds only the inputs that reach h first, so the filter leaves the others as they are."""
    loop, inputs = replay.loop, replay.loop.structure.law.inputs
    if len(inputs) < 2:
        return
    infeasible = replay.rows[np.isin(replay.rows[:, 0], infeasible_times(replay))]
    for name, slack in zip(loop.conditions, replay.group(infeasible, "slack").T, strict=True):
        guard = loop.guards.get(name)
        if not (guard and guard.hocbf and slack.any()):
            continue
        gains = zip(inputs, guard.hocbf.top.gain, strict=True)
        in_offset = names_in(guard.hocbf.top.offset)
        present = [each for each, gain in gains if each in in_offset or not vanishes(gain, loop.believed)]
        zeros = tuple(parameter for parameter, value in loop.believed.items() if not value)
        upstream = inputs_upstream(loop.structure.dynamics, guard.h, zeros)
        absent = [each for each in upstream if each not in present]
        if absent:
            early, late = " and ".join(present), " and ".join(absent)
            yield (
                f"The condition of barrier {name} holds {early} but not {late}, which only a higher "
                f"derivative of h would hold, so the filter cannot use {late} to meet it. Put integrators "
                f"before {early} until all inputs appear in the same derivative (dynamic extension), or add "
                f"to the constraint a term in a state that {late} reaches sooner."
            )
