"""A run in sentences: the summary that `ddecbf run` prints, and the details behind `--verbose`."""

import math
from collections.abc import Mapping

import numpy as np

from ..analysis.bounds.inflated import InflatedSet, amount_of
from ..analysis.bounds.issf import SafetyBounds
from ..analysis.judging.backup_guarantee import PASSED
from ..analysis.judging.guarantee import ALL_PLANTS, FOR_EVER
from ..analysis.judging.scope import late_inputs, why_not_covered
from ..analysis.verdict import BarrierVerdict, Verdict, finest_run
from ..checks import Array, rounded_up
from ..model.tape import evaluate
from ..scenario.loop import loop_of, note_on_local_search
from ..scenario.reading import reading
from ..scenario.scenario import Scenario
from ..solver.replay import Replay
from ..solver.trajectory import Trajectory, replay_of
from .noise import disturbed_inputs, mispredicted_states, without_rounding
from .text import (
    equalities,
    figure,
    headline,
    moment,
    named_figures,
    printable,
    setting,
    spans_text,
    values_at_least_h,
)

BOUNDS_MEANING = (
    "Input-to-state safety (ISSf): an input that differs from the law at the true state can push h below "
    "zero, but only by a bounded amount. Each method gives such a bound, so the smallest is the one to quote."
)
LOOSER_THAN_GUARANTEE = (
    "These bounds count the robust predictor's extra caution as a disturbance, so they say less than the "
    "guarantee does, and do not contradict it."
)
# As a share of an input's largest size.
_ROUNDING = 1e-13
_ONLY_NOISE = "none beyond the solver's tolerance"


def barrier_sentence(run: Trajectory, name: str, found: BarrierVerdict) -> str:
    """Only a limit that is broken is said to be passed, and by a percentage."""
    scenario, when = run.scenario, moment(run.scenario, found.time_of_min)
    sense, values = reading(scenario, name), values_at_least_h(run, name)
    quantity, limit = (float(evaluate(side, values)) for side in (sense.quantity, sense.limit))
    fixed = all(symbol.name in scenario.model.constants for symbol in sense.limit.free_symbols)
    side, gap = "upper" if sense.upper else "lower", figure(abs(found.min_h))
    if fixed:
        extreme = f"{'peaks at' if sense.upper else 'falls to'} {figure(quantity)} at {when}"
        bound = f"its {side} limit of {figure(limit)}"
    else:
        extreme = f"is {figure(quantity)} at {when}, its worst moment"
        bound = f"its moving {side} limit, which is then {figure(limit)}"

    if not found.decided:
        finding = f"{extreme}, {gap} from {bound}; the solver's error is up to {found.accuracy:.2g}"
    elif not found.safe:
        share = f" ({100 * abs(found.min_h / limit):.3g} %)" if limit else ""
        passed = f"the limit of {figure(limit)}" if fixed else bound
        finding = f"{extreme}: {gap}{share} {'over' if sense.upper else 'under'} {passed}"
    elif found.min_h <= found.accuracy:
        reached = f"{bound} at {when}" if fixed else f"its moving {side} limit at {when}"
        finding = f"reaches {reached} and does not cross it, to the solver's accuracy of {found.accuracy:.2g}"
    else:
        finding = f"{extreme}, and keeps a margin of {gap} to {bound}"
    sentence = f"{name}: " * (name != sense.label) + f"{sense.label} {finding}."
    if found.unsafe_spans:
        sentence += f" The limit is broken {spans_text(found.unsafe_spans)}."
    watched = not replay_of(run).loop.guards[name].enforced
    return sentence + " This limit is only monitored, not enforced." * watched


def ranges_text(replay: Replay) -> str:
    ranges = replay.loop.ranges
    assert ranges
    delays = {"measurement delay": ranges.measurement_delay, "input delay": ranges.input_delay}
    shown = {name: ends for name, ends in delays.items() if ends[1]} | dict(ranges.parameters)
    parts = [f"{name} {low:g}" + f" to {high:g}" * (low < high) for name, (low, high) in shown.items()]
    return ", ".join(parts) or "no delay"


def guarantee_sentence(run: Trajectory, found: Verdict) -> str:
    """What a theorem adds to the verdict. It is empty if no barrier is enforced."""
    replay = replay_of(run)
    enforced = [name for name, guard in replay.loop.guards.items() if guard.enforced]
    for_ever = found.guarantee and found.guarantee.reach == FOR_EVER
    reach = "for ever" if for_ever else f"up to t = {figure(run.scenario.horizon)}"
    if found.guarantee and found.guarantee.holds and found.guarantee.scope == ALL_PLANTS:
        return (
            f"Guarantee: PROVED for all plants in the ranges ({ranges_text(replay)}), {reach}. It assumes "
            "that the model and the measurements are exact."
        )
    if found.guarantee and found.guarantee.holds and replay.loop.backup:
        return (
            "Guarantee: the backup filter's PREMISES HOLD for this run, so its theorem keeps the limits on "
            f"it, {reach}. Other plants may be unsafe: {'; '.join(found.guarantee.open_premises)}."
        )
    if found.guarantee and found.guarantee.holds:
        return (
            "Guarantee: the robust predictor's PREMISES HOLD for this run, so its theorem keeps the limits "
            f"on it. Other plants in the ranges may be unsafe: {'; '.join(found.guarantee.open_premises)}."
        )
    if replay.loop.backup:
        theorem = "backup filter's theorem"
        reason = found.guarantee.basis if found.guarantee else "on an estimate, it meets a chance constraint"
    elif found.guarantee:
        theorem, reason = "robust predictor's theorem", found.guarantee.basis
    elif enforced:
        accuracies = [barrier.accuracy for barrier in found.barriers.values()]
        theorem, reason = "CBF theorem", why_not_covered(replay, found.infeasible_spans, accuracies)
    else:
        return ""
    if not reason and not all(found.barriers[name].safe for name in enforced):
        return (
            "Guarantee: none. The premises of the CBF theorem seem to hold, but this simulated run does not "
            "confirm h >= 0."
        )
    if reason:
        # An estimator meets a chance constraint, so there is no guarantee that could hold or fail.
        opening = "Scope: the" if run.scenario.outputs else "Guarantee: none. The"
        return f"{opening} verdict is of this simulated run, which the {theorem} does not cover: {reason}."
    which = "" if len(enforced) == len(found.barriers) else f" for {', '.join(enforced)}"
    state = "exact prediction" if replay.loop.lookback else "true state known"
    return (
        f"Guarantee: the CBF theorem (forward invariance) covers this simulated run{which}: safe start, "
        f"{state}, feasible filter. Other runs are not checked."
    )


def input_sentences(run: Trajectory, found: Verdict) -> list[str]:
    """The effort, and the first command."""
    replay, scenario = replay_of(run), run.scenario
    inputs, onset = scenario.model.inputs, replay.loop.onset
    if not inputs:
        return []
    integrand = " + ".join(f"|{name}|" for name in inputs) if len(inputs) <= 3 else "all |inputs|"
    weighted = ", weighted by controller.cost" * any(cost != 1 for cost in scenario.controller.cost.values())
    effort = f"Effort: {figure(found.effort)}, the integral of {integrand} over the run{weighted}."
    if onset >= replay.end:
        return [effort, f"First input: {late_inputs(replay)}."]
    onsets = replay.loop.input_delays.onsets
    rows = replay.at(np.array(onsets))
    command, nominal = (_first_inputs(replay, rows, group) for group in ("command", "nominal"))
    first = f"First input: {command}, commanded at {moment(scenario, 0)}"
    if onset:
        first += (
            f" and applied at t = {' and '.join(map(figure, onsets if len(set(onsets)) > 1 else [onset]))}"
        )
    if command != nominal:
        first += f"; the nominal input is {nominal}"
    return [effort, f"{first}.", *filter(None, [_fallback_sentence(replay, found)])]


def _fallback_sentence(replay: Replay, found: Verdict) -> str:
    if not found.fallbacks:
        return ""
    updates = found.fallbacks + replay.solution.updates_with(*PASSED).size
    return (
        f"Fallbacks: at {found.fallbacks:,} of {updates:,} updates no new plan passed, and the filter "
        "followed its stored one."
    )


def _first_inputs(replay: Replay, rows: Array, group: str) -> str:
    """Each input has its own row."""
    values = replay.group(rows, group).diagonal()
    sizes = np.maximum(*(abs(replay.group(replay.rows, each)).max(axis=0) for each in ("command", "nominal")))
    shown = np.where(abs(values) > _ROUNDING * sizes, values, 0.0)
    return equalities(dict(zip(replay.scenario.model.inputs, shown.tolist(), strict=True)))


def events_sentence(run: Trajectory) -> str:
    times, names = replay_of(run).events()
    parts = []
    for name in run.scenario.model.events:
        own = [time for time, each in zip(times.tolist(), names, strict=True) if each == name]
        if len(own) > 1:
            parts.append(f"{name} {len(own):,} times, first at {moment(run.scenario, own[0])}")
        else:
            parts.append(f"{name} at {moment(run.scenario, own[0])}" if own else f"{name} never")
    return f"Events: {'; '.join(parts)}." if parts else ""


def warnings(scenario: Scenario, found: Verdict) -> list[str]:
    stepped = scenario.controller.levels or scenario.controller.max_change
    inputs = "admissible input" if stepped else "input within the bounds"
    inputs += " that the search found" * bool(note_on_local_search(loop_of(scenario)))
    infeasible = (
        f"INFEASIBLE: no {inputs} meets all constraints of the safety filter "
        f"{spans_text(found.infeasible_spans)}."
    )
    return [*([] if found.feasible else [infeasible]), *(f"Note: {note}" for note in found.notes)]


def verdict_summary(run: Trajectory, found: Verdict) -> str:
    finest = finest_run(run)
    lines = [*filter(None, [run.scenario.title]), setting(run.scenario), "", headline(found)]
    lines += [f"  {barrier_sentence(finest, name, barrier)}" for name, barrier in found.barriers.items()]
    if not found.barriers:
        lines.append(f"Final state: {named_figures(found.final_state)}.")
    lines += filter(None, [*warnings(run.scenario, found), guarantee_sentence(finest, found)])
    lines += filter(None, [events_sentence(finest), *input_sentences(finest, found)])
    return printable("\n".join(lines))


def is_guaranteed(found: Verdict) -> bool:
    return bool(found.guarantee and found.guarantee.holds)


def has_something_to_bound(run: Trajectory, found: Verdict) -> bool:
    replay = replay_of(run)
    return bool(replay.once(mispredicted_states) or replay.once(disturbed_inputs) or not found.safe)


def bound_sentence(run: Trajectory, bounds: SafetyBounds) -> str:
    """The tightest bound of each enforced barrier, if there is a prediction error and no guarantee."""
    replay = replay_of(run)
    if is_guaranteed(bounds.verdict) or not replay.once(mispredicted_states):
        return ""
    parts = []
    for name, sets in bounds.inflated.items():
        bounded = [each for each in sets.values() if each.amount is not None]
        if bounded and replay.loop.guards[name].enforced:
            amount = amount_text(run, min(bounded, key=amount_of))
            parts.append(
                f"cannot break the limit on {name}"
                if amount == "0"
                else f"can break the limit on {name} by at most {amount}"
            )
    if not parts:
        return ""
    return (
        f"Bound: given its prediction error, this run {', and '.join(parts)} "
        "(input-to-state safety, evaluated along the run)."
    )


def facts(run: Trajectory, bounds: SafetyBounds) -> list[tuple[str, str]]:
    replay, found = replay_of(run), bounds.verdict

    def real(values: Mapping[str, float | None], names: list[str]) -> str:
        return named_figures({name: values[name] for name in names}) or _ONLY_NOISE

    rows = [("Final state", named_figures(found.final_state))]
    if run.scenario.model.inputs:
        states, reason = replay.once(mispredicted_states), bounds.error_bound.reason
        rows += [
            ("Cost (signed)", figure(found.cost)),
            ("Largest prediction error", real(found.prediction_error, states)),
        ]
        if states:
            rows.append(
                ("Bound on that error", f"none: {reason}" if reason else real(bounds.error_bound.sup, states))
            )
        if not replay.loop.backup:
            rows.append(("Largest input disturbance", real(found.disturbance, replay.once(disturbed_inputs))))
    constants = [
        f"{name} at most {figure(each.bound)} (proved over a box), at least {figure(each.attained)}"
        for name, each in bounds.lipschitz.items()
        if each.bound is not None
    ]
    if constants:
        rows.append(("Lipschitz constant of the law", "; ".join(constants)))
    if any(found.slack.values()):
        violations = {
            name + " (soft)" * bool(replay.loop.plant[f"slack.{place}"]): value
            for place, (name, value) in enumerate(found.slack.items())
            if value
        }
        rows.append(("Largest constraint violation", named_figures(violations)))
    if found.guarantee:
        rows.append(
            ("Basis of the guarantee" if found.guarantee.holds else "Failed premises", found.guarantee.basis)
        )
    return rows


def amount_text(run: Trajectory, inflated: InflatedSet) -> str:
    if inflated.amount is None:
        return "no bound"
    amount = without_rounding(replay_of(run), inflated.barrier, inflated.amount)
    # An upper bound is rounded up, to the digits that are shown.
    return figure(math.ceil(amount) if amount >= 1000 else rounded_up(amount, 4))


def common_reason(sets: Mapping[str, InflatedSet]) -> str:
    """Why there is no bound, if all methods fail for one reason."""
    reasons = {each.basis if each.amount is None else "" for each in sets.values()}
    return reasons.pop() if len(reasons) == 1 else ""


def details(run: Trajectory, bounds: SafetyBounds) -> str:
    lines = [f"{label:<31}{value}" for label, value in facts(run, bounds)]
    if not (bounds.inflated and has_something_to_bound(run, bounds.verdict)):
        return printable("\n".join(lines))
    if not all(map(common_reason, bounds.inflated.values())):
        lines += ["", BOUNDS_MEANING, *[LOOSER_THAN_GUARANTEE] * is_guaranteed(bounds.verdict)]
    for name, sets in bounds.inflated.items():
        if reason := common_reason(sets):
            lines += ["", f"There is no ISSf bound for barrier {name}: {reason}."]
            continue
        lines += ["", f"ISSf bounds on -h, for barrier {name}:"]
        lines += [f"  {kind:<14}{amount_text(run, each):>14}  {each.basis}" for kind, each in sets.items()]
    return printable("\n".join(lines))
