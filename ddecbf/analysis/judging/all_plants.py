"""Which premises of the robust predictor's theorem are not proved for every plant in its ranges.

Nothing here reads the run, or the delays and parameters that the simulated plant has within the ranges.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...control.gains import Curve, H
from ...control.hocbf import Condition, depends_on_inputs
from ...model.algebra import Derivative
from ...model.inequality import Box, never_negative
from ...model.poles import has_no_pole
from ...scenario.backup_input import backup_input, is_rate_limited
from ...scenario.invariant_box import InvariantBox, in_words, invariant_box, ranges_of_numbers, with_lags
from ...scenario.loop import Guard, loop_of
from ...scenario.scenario import Scenario
from .premises import history_follows_the_model
from .start import why_start_is_open

# How far below zero the sign of a class-K function is checked. Any distance serves the theorem.
_BELOW_ZERO = 2.0**-60


class Feasibility(NamedTuple):
    """`proof` names the backup input and its box, and is empty if there is none."""

    proof: str
    where: str
    box: InvariantBox


def feasibility_of(scenario: Scenario, past: Box) -> Feasibility:
    box = invariant_box(scenario, past)
    sides, backup = in_words(box.states), backup_input(scenario, box.states)
    where = f"wherever {sides}" if sides else "at every state"
    if backup is None:
        return Feasibility("", where, box)
    inputs = ", ".join(
        f"{name} = {value:g}" for name, value in zip(scenario.model.inputs, backup, strict=True)
    )
    return Feasibility(
        f"{inputs} meets them {where}" + ", which every prediction keeps" * bool(sides), where, box
    )


def open_premises(scenario: Scenario, feasibility: Feasibility) -> Iterator[str]:
    """For a scenario whose design meets the theorem: each barrier is enforced, hard and has an HOCBF."""
    loop = loop_of(scenario)
    assert loop.ranges
    if loop.structure.has_validated_flow:
        yield from why_start_is_open(scenario)
    if loop.why_no_proof:
        yield f"the inputs rest on a search and not on a proof, as {loop.why_no_proof}"
    if is_rate_limited(scenario):
        yield (
            "feasibility is not proved, as controller.max_change may put the input that is needed out of "
            "reach (controller.backup has no such premise)"
        )
    elif not feasibility.proof:
        advice = "" if scenario.predictor.invariant_box else " (predictor.invariant_box can narrow that)"
        yield (
            "feasibility is not proved, as no constant input is shown to meet the conditions "
            f"{feasibility.where}{advice}"
        )
    yield from why_history_is_open(scenario)
    for name, guard in loop.guards.items():
        if reason := _why_hocbf_is_open(scenario, guard, feasibility.box.states):
            yield f"the HOCBF of barrier {name} may fail for other plants, as {reason}"


def why_history_is_open(scenario: Scenario) -> Iterator[str]:
    ranges = loop_of(scenario).ranges
    assert ranges
    longest = ranges.measurement_delay[1]
    if not history_follows_the_model(scenario, longest, every_plant=True):
        yield f"the history is not at rest for every plant, so history.start must be {-longest:g} or earlier"


def _why_hocbf_is_open(scenario: Scenario, guard: Guard, states: Box) -> str:
    """It was derived and checked only for the simulated parameters, and for those in the middle."""
    assert guard.hocbf
    dynamics, box = loop_of(scenario).structure.dynamics, ranges_of_numbers(scenario)
    fixed = {name: low for name, (low, high) in box.items() if low == high}
    along = Derivative(dict(zip(dynamics.states, dynamics.drift, strict=True)).get)
    along_inputs = [
        Derivative(dict(zip(dynamics.states, gains, strict=True)).get)
        for gains in zip(*dynamics.gains, strict=True)
    ]
    for h_k in guard.hocbf.orders[:-1]:
        rate = Condition(
            0 * h_k if dynamics.is_affine else along(h_k), tuple(each(h_k) for each in along_inputs)
        )
        if depends_on_inputs(rate, dynamics.inputs, fixed):
            return "its relative degree is lower for some parameters in the ranges"
    if not all(has_no_pole(h_k, box | with_lags(scenario, states)) for h_k in guard.hocbf.orders):
        return (
            "h or one of its derivatives may jump at a pole, such as a division by zero, that is within reach"
        )
    below_zero = box | {H.name: (-_BELOW_ZERO, 0.0)}
    for gain in guard.gains:
        if isinstance(gain, Curve) and not never_negative(-gain.expression, below_zero):
            return "its alpha is not shown to be at most 0 where h < 0"
    anywhere = box | dict.fromkeys(dynamics.variables, (-math.inf, math.inf))
    if not never_negative(guard.hocbf.reserve, anywhere):
        return "its issf_epsilon is not shown to be positive at every state"
    return ""
