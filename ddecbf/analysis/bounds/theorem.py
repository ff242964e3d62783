"""What the theorem of input-to-state safety gives over a box, for any run that stays in it."""

import dataclasses
import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import symengine

from ... import checks
from ...checks import Array, Frozen
from ...compile.time_terms import past_jumps
from ...control.hocbf import Condition
from ...errors import InputError
from ...model.algebra import holds_any, names_in
from ...model.dynamics import drift_and_gains
from ...model.parser import Expr
from ...model.slopes import Node
from ...model.tape import ARRAYS, record
from ...scenario.loop import Guard, Loop, loop_of
from ...scenario.observation import refuse_if_no_analysis, why_no_analysis
from ...scenario.override import barrier_key
from ...scenario.scenario import Scenario, check_scenario
from ...solver.simulate import simulate
from ..judging.premises import foresees_all, orders_at, shortfall_of, why_hocbf_fails
from ..verdict import finest_replay, verdict
from .boxes import UNBOUNDED, Recording, larger, magnitude, size, smaller
from .branch import maximise
from .enclosure import arguments_of_law, enclosed_inputs, law_in_pieces, why_no_enclosure
from .inflated import InflatedSet, amount_of, bounded_set
from .lipschitz import Ranges, as_array, checked_box, lipschitz
from .mismatch import INCLUDES_MISMATCH, depth_under, why_mismatch_is_unknown

Sizes = float | Mapping[str, float]

_ROUNDING = 1e-14
_MOST_TIGHTENINGS = 30
# Each round adds a little more than is missing, so that the iteration ends.
_OVERSHOOT = 1.001
# Without an input delay, the start-up is solved for this share of the horizon.
_BRIEF = 1e-9


@dataclasses.dataclass(frozen=True)
class _StartUp:
    """The scenario's own run until its first command arrives, on which the law has no say.

    `depths` says for each barrier how far the limit must give way: for h until then, and for every h_k then.
    """

    state: Mapping[str, float]
    depths: Mapping[str, float]


def _start_up(scenario: Scenario) -> _StartUp:
    onset = min(loop_of(scenario).onset, scenario.horizon)
    changes = {"horizon": onset or _BRIEF * scenario.horizon, "solver.max_step": None}
    if loop_of(scenario).is_buffered:
        changes["delay.input"] = loop_of(scenario).onset  # which the horizon could change
    run = simulate(scenario.override(changes))
    found, replay = verdict(run), finest_replay(run)
    row = replay.rows[-1 if onset else 0]
    depths = {}
    for name, guard in replay.loop.guards.items():
        barrier = found.barriers[name]
        depth = max(shortfall_of(orders_at(replay, guard, row), guard), -barrier.min_h if onset else 0)
        # The state is computed, unless it is the given one.
        accuracy = barrier.accuracy if onset or scenario.history.start else 0
        depths[name] = (
            math.inf if found.stopped_at is not None else depth + accuracy if depth > accuracy else 0.0
        )
    return _StartUp(replay.values(row), depths)


def inflate(
    scenario: Scenario, box: Mapping[str, Any], *, eps: Sizes | None = None, delta: Sizes | None = None
) -> dict[str, InflatedSet]:
    r"""Molnár et al. (2021), Theorem 3, for each barrier and any relative degree, proved over a box.

    The amount is :math:`\sup |b| \, \delta / (\alpha_1 \cdots \alpha_r)`. Where the law cannot meet its
    condition in the box, its constraint violation is added. The amount is raised to cover the scenario's own
    start: all that happens before the first command arrives, and every :math:`h_k` at that time.

    It assumes that the state and its prediction stay in the box, and that `eps` or `delta` holds.

    Parameters
    ----------
    scenario : Scenario
        The loop.
    box : mapping
        State name to `(low, high)`.
    eps : float or mapping, optional
        A bound on the prediction error: one number for the maximum norm, or one for each state.
        Wrong controller parameters and `disturbance.input` are added to its effect.
    delta : float or mapping, optional
        Instead of `eps`, a bound on the whole input disturbance: one number, or one for each input.

    Returns
    -------
    dict
        An `InflatedSet` for each barrier. Where a premise fails, it has no amount, and says why.

    Raises
    ------
    InputError
        Unless exactly one of `eps` and `delta` is given, or if the box lacks a state.

    Examples
    --------
    >>> import ddecbf
    >>> box = {"S": (2.1e7, 3.2e7), "I": (8e4, 2.3e5)}
    >>> round(ddecbf.inflate(ddecbf.load("sir-us"), box, delta=0.01)["I"].amount, -2)
    36800.0
    """
    if (eps is None) == (delta is None):
        raise InputError("Give either eps or delta.")
    loop = loop_of(check_scenario(scenario))
    if reason := why_no_analysis(scenario):
        return {name: InflatedSet(name, None, reason, scenario) for name in loop.guards}
    if delta is None:
        deltas, reason = _deltas_from_eps(scenario, box, eps)
    else:
        deltas, reason = list(_sizes(delta, "delta", tuple(scenario.model.inputs), ()).values()), ""
    reasons = {
        name: reason
        or why_hocbf_fails(scenario, guard, past_jumps(scenario))
        or why_no_enclosure(loop)
        or _why_mismatch_is_not_enclosed(loop, guard)
        for name, guard in loop.guards.items()
    }
    start_up = None if all(reasons.values()) else _start_up(scenario)
    given = "eps" if delta is None else "delta"
    return {
        name: _over_box(scenario, name, box, deltas, start_up, given)
        if start_up and not why
        else InflatedSet(name, None, why, scenario)
        for name, why in reasons.items()
    }


def _why_mismatch_is_not_enclosed(loop: Loop, guard: Guard) -> str:
    inputs = loop.structure.law.inputs
    if any(holds_any(each.offset, inputs) for each in _mismatches(guard, inputs)):
        return "the gap between controller.equations and the plant is not affine in the inputs; use issf"
    return why_mismatch_is_unknown(loop, guard)


def _mismatches(guard: Guard, inputs: tuple[str, ...]) -> list[Condition]:
    mismatches = guard.mismatches or [symengine.Integer(0)] * len(guard.gains)
    return [Condition(*drift_and_gains(each, inputs, "controller.equations")) for each in mismatches]


def _sizes(value: object, place: str, names: tuple[str, ...], spare: tuple[str, ...]) -> dict[str, float]:
    """One size for each of the `names`. A table may also hold the `spare` ones."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, checks.non_negative(value, place))
    given = checks.table(value, place, checks.non_negative)
    checks.exactly([key for key in given if key in names or key not in spare], names, place, "name")
    return {name: given[name] for name in names}


def _deltas_from_eps(scenario: Scenario, box: Mapping[str, Any], eps: object) -> tuple[list[float], str]:
    """A bound on the disturbance of each input, or the reason why there is none."""
    loop, names = loop_of(scenario), loop_of(scenario).labels
    read = arguments_of_law(loop.structure)
    errors = _sizes(eps, "eps", tuple(names[each] for each in read if each != "t"), tuple(names.values()))
    if loop.ranges:
        return (
            [],
            "the robust law acts on many predictions, so eps does not bound its disturbance; give delta",
        )
    if len(loop.input_delays.distinct) > 1 and loop.predictor.predicts and not loop.structure.law.separable:
        return (
            [],
            "eps does not bound the effect of slower inputs that are fixed in a shared condition; give delta",
        )
    if scenario.controller.period:
        return [], "eps does not bound the effect of holding the input; give delta"
    if "t" in read and loop.input_delays.longest and not (loop.predictor.predicts and foresees_all(scenario)):
        return [], "eps does not bound the effect of a law that reads the clock too early; give delta"
    deltas = []
    for constant in lipschitz(scenario, box).values():
        if constant.bound is None:
            return [], str(constant.reason)
        if isinstance(eps, Mapping):
            deltas.append(sum((constant.per_state[name] or 0.0) * error for name, error in errors.items()))
        else:
            deltas.append(constant.bound * max(errors.values(), default=0))
    if loop.believed != loop.plant or scenario.disturbance.input:
        deltas = (deltas + _other_disturbances(scenario, box)).tolist()
    return deltas, ""


def _other_disturbances(scenario: Scenario, box: Mapping[str, Any]) -> Array:
    """For each input, a bound on its push and on the effect of wrong parameters in the law."""
    loop = loop_of(scenario)
    structure = loop.structure
    ranges = _ranges(scenario, box, structure.pushes)
    tape = Recording(structure.pushes, ())
    pushes = tape.function([size(tape[push].value) for push in structure.pushes], loop.plant)
    true_law, believed_law = (
        enclosed_inputs(structure, Frozen(each)) for each in (loop.plant, loop.believed)
    )

    def sizes(boxes: Array) -> Array:
        result = pushes(boxes, list(ranges))
        if loop.believed != loop.plant:
            gaps = true_law(boxes, list(ranges)) - believed_law(boxes, list(ranges))[..., ::-1]
            result[..., 0] += np.maximum(np.maximum(gaps[..., 0], -gaps[..., 1]), 0)
            result[..., 1] += magnitude(gaps)
        return result

    with np.errstate(all="ignore"):
        return maximise(sizes, as_array(ranges), 2 * true_law.program.operations)[1] * (1 + _ROUNDING)


def _ranges(scenario: Scenario, box: Mapping[str, Any], terms: tuple[Expr, ...]) -> Ranges:
    """Of all that the law and these terms read."""
    read = {
        *arguments_of_law(loop_of(scenario).structure),
        *(name for term in terms for name in names_in(term)),
    }
    return checked_box(
        scenario, box, tuple(name for name in (*loop_of(scenario).labels, "t") if name in read)
    )


def _over_box(
    scenario: Scenario, name: str, box: Mapping[str, Any], deltas: list[float], start_up: _StartUp, given: str
) -> InflatedSet:
    loop = loop_of(scenario)
    guard = loop.guards[name]
    assert guard.hocbf
    top, mismatches = guard.hocbf.top, _mismatches(guard, loop.structure.law.inputs)
    parts = (part for each in (top, *mismatches) for part in (each.offset, *each.gain))
    terms = (guard.hocbf.reserve, *parts)
    pieces = law_in_pieces(loop.structure.law, loop.plant)
    tape = Recording([*pieces.expressions, *terms], ())
    law = pieces.enclose(tape)

    def gains_of(condition: Condition) -> list[Node]:
        return [tape[gain].value for gain in condition.gain]

    def under_law(condition: Condition) -> Node:
        effects = (gain * u.value for gain, u in zip(gains_of(condition), law.inputs, strict=True))
        return sum(effects, tape[condition.offset].value)

    def taken(gains: Iterable[Node]) -> Node:
        return sum((size(gain) * delta for gain, delta in zip(gains, deltas, strict=True)), tape.number(0))

    # What the ideal law keeps of h_r, and what the disturbance can take from that.
    if guard.enforced:
        kept = tape[guard.hocbf.reserve].value + law.shortfalls[loop.conditions.index(name)]
    else:
        kept = smaller(under_law(top), 0)
    of_orders = [taken(gains_of(top)) - kept]
    if guard.mismatches:
        *lower, last = mismatches
        of_orders = [taken(gains_of(each)) - under_law(each) for each in lower]
        of_orders.append(taken(map(operator.add, gains_of(top), gains_of(last))) - kept - under_law(last))
    deficits = tape.function([larger(each, 0) for each in (*of_orders, -kept)], loop.plant)
    ranges = _ranges(scenario, box, terms)
    with np.errstate(all="ignore"):
        attained, (*largest, shortfall) = maximise(
            lambda boxes: deficits(boxes, list(ranges)),
            as_array(ranges),
            deficits.program.operations,
            gap=1e-3,
        )
    depth = start_up.depths[name]
    if not np.max(largest) < UNBOUNDED:
        return InflatedSet(
            name, None, "the input's gain or the law's constraint violation is unbounded in the box", scenario
        )
    if math.isinf(depth):
        return InflatedSet(
            name,
            None,
            "the run diverges, or is beyond what alpha can pull back, before the first command arrives",
            scenario,
        )

    basis = f"proved over the box, assuming that x and x_p stay in it and that {given} holds"
    if shortfall:
        certain = "saturates or conflicts" if attained[-1] else "may saturate or conflict"
        basis += f"; the law {certain} in the box, and its constraint violation is included"
    rounded_up = [float(each) * (1 + _ROUNDING) for each in largest]
    amount, share = guard.depth(rounded_up[-1]), guard.depth(float(shortfall) * (1 + _ROUNDING))
    if guard.mismatches:
        initial = record(*guard.hocbf.orders).run(start_up.state, ARRAYS)
        amount = depth_under(guard, rounded_up, [0.0] * len(initial))
        depth = max(depth, depth_under(guard, rounded_up, list(map(float, initial))))
        basis += INCLUDES_MISMATCH
    if depth > amount:
        basis += f"; raised to cover the computed start, {_words_for_start(scenario)}"
    if any(not low <= start_up.state[each] <= high for each, (low, high) in ranges.items() if each != "t"):
        basis += "; this scenario's own run starts outside the box, so the assumption fails for it"
    return bounded_set(name, max(amount, depth), basis, scenario, min(share, amount) + max(depth - amount, 0))


def _words_for_start(scenario: Scenario) -> str:
    if loop_of(scenario).onset:
        return (
            "as h or some h_k is negative by the time that the first command arrives, at t = "
            f"{loop_of(scenario).onset:g}"
        )
    return "as some h_k is negative at t = 0"


def tighten(
    scenario: Scenario, box: Mapping[str, Any], *, eps: Sizes | None = None, delta: Sizes | None = None
) -> Scenario:
    """The reverse of `inflate`: tighten each enforced barrier until its inflated set is the safe set.

    Tightening changes the law, and so its Lipschitz constant; this iterates until the tightened law's own
    inflation is zero. The result is safe under the assumptions of `inflate`.

    Parameters
    ----------
    scenario : Scenario
        The loop.
    box : mapping
        State name to `(low, high)`.
    eps, delta : float or mapping, optional
        One of them, as for `inflate`.

    Returns
    -------
    Scenario
        With a `tightening` for each enforced barrier.

    Raises
    ------
    InputError
        If a premise fails, which no tightening mends: the start is unsafe or outside the box, the law has
        no Lipschitz constant, or the input saturates.

    Examples
    --------
    >>> import ddecbf
    >>> box = {"S": (2.1e7, 3.2e7), "I": (8e4, 2.3e5)}
    >>> robust = ddecbf.tighten(ddecbf.load("sir-us"), box, delta=0.01)
    >>> round(robust.barriers["I"].tightening, -2)
    36800.0
    """
    refuse_if_no_analysis(check_scenario(scenario))
    loop = loop_of(scenario)
    enforced = [name for name, guard in loop.guards.items() if guard.enforced]
    if not enforced:
        raise InputError("barriers: none is enforced, so no tightening changes the input.")
    for name, depth in _start_up(scenario).depths.items():
        if depth and name in enforced:
            raise InputError(
                f"No tightening guarantees barrier {name}, "
                f"{_words_for_start(scenario)}. Change the history, or "
                f"let the limit give way by {checks.rounded_up(depth, 6):.6g}."
            )
    for _ in range(_MOST_TIGHTENINGS):
        sets, changes = inflate(scenario, box, eps=eps, delta=delta), {}
        for name in enforced:
            if amount := amount_of(sets[name]):
                changes[barrier_key(name, "tightening")] = (
                    scenario.barriers[name].tightening + amount
                ) * _OVERSHOOT
            if "outside the box" in sets[name].basis:
                raise InputError(
                    "box: does not hold the state at which control starts, so it guarantees nothing."
                )
        if not changes:
            return scenario
        scenario = scenario.override(changes)
    priced = any(loop.plant[f"slack.{loop.conditions.index(name)}"] for name in enforced)
    cause = "controller.relaxation lets the law break the condition" if priced else "the input saturates"
    if any(mismatch != 0 for name in enforced for mismatch in loop.guards[name].mismatches[:-1]):
        cause = "controller.equations miss the rate of a lower order of the HOCBF, which has no reserve"
    raise InputError(f"No tightening is enough in this box: {cause}, or the law steepens as fast.")
