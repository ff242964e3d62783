"""Whether the premises of the robust predictor's theorem hold. docs/proof.md states and proves it."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...control.delay import extremes, latency_at, reads_states
from ...control.distribution import Distribution
from ...control.ranges import Range, Ranges
from ...kernel import BreakpointKind, Standing
from ...scenario.invariant_box import first_states
from ...solver.breakpoints import first_lags
from ...solver.replay import Replay
from .all_plants import Feasibility, feasibility_of, open_premises
from .feasibility import Spans, excused_violations, violations
from .premises import (
    history_follows_the_model,
    least_h_before_control,
    orders_at,
    shortfall_of,
    why_hocbf_fails,
    why_hocbf_fails_on,
    why_not_imposed,
)

ALL_PLANTS, THIS_RUN = "all plants", "this run"
HORIZON, FOR_EVER = "horizon", "for ever"
_RESTS_ON = (
    "this rests on the model, on exact measurements, on solutions that exist and are unique, on a nominal "
    "law that is finite, and on IEEE arithmetic with elementary functions that are good to 16 units in the "
    "last place"
)

_SHARES_OF_A_STEP = np.array([0.25, 0.5, 0.75])
# As a share of the run.
_BESIDE_A_JUMP = 1e-9


@dataclass(frozen=True)
class Guarantee:
    """Whether a run meets the premises of the robust predictor's or the backup filter's theorem.

    Attributes
    ----------
    holds : bool
        Whether every premise holds on this run.
    basis : str
        What that rests on, or which premises fail.
    scope : str
        `"all plants"` if every premise is proved for every plant in the ranges. That does
        not depend on the simulated plant, for which `holds` is false if it lies outside them. Otherwise it is
        `"this run"`, and other plants in the ranges may be unsafe.
    open_premises : tuple of str
        Those that are not proved for every plant, each with a plant that breaks it if one was found.
    reach : str
        How far in time it goes: `"horizon"`, or `"for ever"` where a backup is proved to keep the limits.

    Examples
    --------
    >>> import ddecbf
    >>> robust = ddecbf.load("sir-us").override({"predictor": {"kind": "robust", "delay_range": [7, 15]}})
    >>> found = ddecbf.verdict(ddecbf.simulate(robust)).guarantee
    >>> found.holds, found.scope
    (True, 'this run')
    >>> ddecbf.verdict(ddecbf.simulate(robust.override({"controller.period": 7}))).guarantee.scope
    'all plants'
    """

    holds: bool
    basis: str
    scope: str = THIS_RUN
    open_premises: tuple[str, ...] = ()
    reach: str = HORIZON


def guarantee_of(
    replay: Replay, infeasible: Spans, accuracies: list[float], broken: Mapping[str, float]
) -> Guarantee | None:
    """None unless the predictor is robust.

    `accuracies` are those of the barriers, and `broken` has the time of the least h of each unsafe one.
    """
    ranges, scenario = replay.loop.ranges, replay.scenario
    if ranges is None:
        return None
    by_design = list(failed_by_design(replay, ranges))
    failures = [*by_design, *failed_at_the_start(replay, accuracies, replay.loop.guards)]
    if infeasible:
        failures.append(
            f"it is infeasible from t = {infeasible[0][0]:.6g}: no input within the bounds meets the "
            "conditions under every hypothesis"
        )
    if not replay.solution.finished:
        failures.append(f"the solution ends at t = {replay.end:.6g}")
    failures = failures or list(_missed_by_the_search(replay, broken))

    feasibility = replay.once(feasibility_for)
    still_open = tuple(failed_for_every_plant(replay, ranges)) or tuple(open_premises(scenario, feasibility))
    if not (still_open or by_design):
        still_open = tuple(_against_the_proof(replay, failures))
    if not still_open:
        return Guarantee(
            not failures, "; ".join(failures) or _basis_of_proof(replay, feasibility), ALL_PLANTS
        )
    if failures:
        return Guarantee(False, "; ".join(failures), THIS_RUN, still_open)
    how = f"is proved over a box ({feasibility.proof})" if feasibility.proof else "was seen along this run"
    basis = (
        "the true delays and parameters lie in their ranges, the start is safe, and the input met the "
        f"conditions at the true state; that the conditions can be met {how}; other plants in the ranges may "
        f"be unsafe: {'; '.join(still_open)}"
    )
    return Guarantee(True, basis, THIS_RUN, still_open)


def feasibility_for(replay: Replay) -> Feasibility:
    past = first_states(replay.scenario)
    if replay.loop.lags:
        # Delayed states read the whole history.
        states = replay.solution.states[replay.solution.times <= replay.scenario.history.start]
        past = {
            name: (min(low, float(column.min())), max(high, float(column.max())))
            for (name, (low, high)), column in zip(past.items(), states.T, strict=True)
        }
    return feasibility_of(replay.scenario, past)


def _basis_of_proof(replay: Replay, feasibility: Feasibility) -> str:
    return (
        "each applied input is proved to meet the conditions under every hypothesis over its whole hold, "
        "and every plant in the ranges to start safe; that the conditions can be met is proved over a box "
        f"({feasibility.proof}); {what_a_proof_rests_on(replay)}"
    )


def what_a_proof_rests_on(replay: Replay) -> str:
    if clearance := replay.solution.setup.clearance:
        near = f"within {clearance:.1g} of an update or the horizon"
        return f"{_RESTS_ON}; a jump in t {near} is taken to fall on it"
    return _RESTS_ON


def _against_the_proof(replay: Replay, failures: list[str]) -> Iterator[str]:
    """For a run of a plant in the ranges. Its measurements are only as exact as the solver."""
    if replay.solution.updates_with(Standing.SEARCHED).size:
        yield "this run was made before inputs were proved; simulate it again"
    elif (unverified := replay.solution.updates_with(Standing.UNVERIFIED)).size:
        yield f"the simulated measurement left the invariant box by t = {unverified[0]:.6g}; widen the box"
    elif failures:
        yield f"this run does not confirm the proof, as {failures[0]}"


def failed_by_design(replay: Replay, ranges: Ranges) -> Iterator[str]:
    """The premises on the scenario that fail, for the simulated plant."""
    scenario = replay.scenario
    yield from failed_for_every_plant(replay, ranges)
    for name, guard in replay.loop.guards.items():
        rests_on_hocbf = not (replay.loop.backup or _why_not_covered(replay, name))
        if rests_on_hocbf and (reason := why_hocbf_fails_on(replay, guard)):
            yield f"barrier {name} is not covered, as {reason}"
    yield from _wrong_delays(replay, ranges)
    for name, ends in ranges.parameters.items():
        value = scenario.model.parameters[name]
        yield from _outside(f"the true parameter {name}", (value, value), ends)
    longest = ranges.measurement_delay[1]
    if not history_follows_the_model(scenario, longest):
        yield (
            f"the history is too short: history.start is {scenario.history.start:g}, and must be "
            f"{-longest:g} or earlier"
        )


def _why_not_covered(replay: Replay, name: str) -> str:
    past_jumps = replay.solution.runtime.controller.past_jumps
    guard = replay.loop.guards[name]
    if replay.loop.backup:
        return why_not_imposed(replay.loop, name)
    return why_not_imposed(replay.loop, name) or why_hocbf_fails(replay.scenario, guard, past_jumps)


def failed_for_every_plant(replay: Replay, ranges: Ranges) -> Iterator[str]:
    """Those of them that no other delay or parameter in the ranges would mend."""
    scenario, loop = replay.scenario, replay.loop
    if not loop.guards:
        yield "there is no barrier"
    for name in loop.guards:
        if reason := _why_not_covered(replay, name):
            yield f"barrier {name} is not covered, as {reason}"
    if loop.structure.unforeseen and (ranges.input_delay[1] or scenario.controller.period):
        yield "no hypothesis covers the future of predictor.unforeseen"
    if len(set(loop.latencies)) > 1:
        yield "the states have different measurement delays, and each hypothesis has one for all"
    elif isinstance(loop.latencies[0], Distribution):
        yield "the true measurement delay is distributed, and each hypothesis has a discrete one"
    for name, value in scenario.model.parameters.items():
        if name not in ranges.parameters and loop.believed[name] != value:
            yield f"the controller assumes a wrong parameter {name}, which has no range"
    if loop.structure.has_design_model:
        yield "no hypothesis covers the plant, which does not follow controller.equations"
    if scenario.disturbance.input or scenario.disturbance.measurement:
        yield "no hypothesis covers the disturbance"


def _outside(subject: str, values: Range, allowed: Range) -> Iterator[str]:
    for value in values:
        if not allowed[0] <= value <= allowed[1]:
            if allowed[0] < allowed[1]:
                yield f"{subject} of {value:g} lies outside its range [{allowed[0]:g}, {allowed[1]:g}]"
            else:
                yield f"{subject} of {value:g} is not the {allowed[0]:g} that the controller assumes"
            return


def _wrong_delays(replay: Replay, ranges: Ranges) -> Iterator[str]:
    """Only a delay that reads the state is taken from the run."""
    scenario, loop, onset = replay.scenario, replay.loop, replay.loop.onset
    latency = loop.latencies[0]
    if len(set(loop.latencies)) == 1 and not isinstance(latency, Distribution):
        if reads_states(latency):
            delays = latency_at(latency, replay.rows[:, 0], replay.values(replay.rows))
            reach = float(delays.min()), float(delays.max())
        else:
            reach = extremes(latency, loop.plant, scenario.horizon)
        yield from _outside("the true measurement delay", reach, ranges.measurement_delay)
        if loop.lags and reach[0] < reach[1]:
            yield (
                "the loop has delayed states, which earlier reports give only under a constant "
                "measurement delay"
            )
    yield from _outside("the true input delay", (onset, onset), ranges.input_delay)


def failed_at_the_start(replay: Replay, accuracies: list[float], names: Collection[str]) -> Iterator[str]:
    """No command acts before the onset, so the initial conditions are due then."""
    onset = replay.loop.onset
    first = replay.rows_since(onset)[0]
    computed = bool(onset or replay.scenario.history.start)
    for (name, guard), accuracy in zip(replay.loop.guards.items(), accuracies, strict=True):
        if name not in names:
            continue
        time, least = least_h_before_control(replay, name)
        if onset < replay.end and shortfall_of(orders_at(replay, guard, first), guard) > accuracy * computed:
            arrival = ", when the first command arrives" if onset else ""
            yield f"an initial condition of barrier {name} fails at t = {first[0]:g}{arrival}"
        elif -least > accuracy * computed:
            yield f"barrier {name} is broken at t = {time:.4g}, before the first command acts"


def _missed_by_the_search(replay: Replay, broken: Mapping[str, float]) -> Iterator[str]:
    """The worst hypothesis is searched for. If it was found, the conditions hold at the true state."""
    if replay.loop.onset >= replay.end:
        return
    loop, rows = replay.loop, replay.rows_since(replay.loop.onset)
    conditions = loop.structure.law.conditions
    allowed = excused_violations(replay, conditions, rows)
    inputs = replay.group(rows, "applied")
    if replay.scenario.controller.period:
        # The steps follow a held input's effect on the state, and not how the conditions move under it.
        times = _within_steps(replay, rows[:, 0])
        steps = rows[:, 0].searchsorted(times, "right") - 1
        rows = np.vstack([rows, replay.briefly_at(times)])
        inputs, allowed = np.vstack([inputs, inputs[steps]]), np.vstack([allowed, allowed[steps + 1]])
    for name in loop.guards:
        place = loop.conditions.index(name)
        missed = rows[violations(replay, conditions[place], rows, inputs) > allowed[:, place], 0]
        # With all other premises met, only a miss explains a broken limit, however brief the miss was.
        if missed.size or name in broken:
            yield (
                f"the search missed the worst hypothesis for barrier {name} by t = "
                f"{missed.min() if missed.size else broken[name]:.6g}; narrow the ranges"
            )


def _within_steps(replay: Replay, ends: Array) -> Array:
    """Times inside each step, and on both sides of each time at which a constant delay reads a jump."""
    inner = (ends[:-1, None] + np.diff(ends)[:, None] * _SHARES_OF_A_STEP)[np.diff(ends) > 0]
    times, kinds = replay.solution.breakpoints.T
    propagated = np.add.outer(
        times[kinds != BreakpointKind.BEND], list(set(first_lags(replay.loop).values()))
    )
    sides = np.add.outer(propagated, np.array([-1, 1]) * _BESIDE_A_JUMP * (ends[-1] - ends[0]))
    return np.append(inner, sides[(sides > ends[0]) & (sides < ends[-1])])
