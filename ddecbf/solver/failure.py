"""Why a solution ended before the horizon, with the remedies that can help in that case."""

import math

import numpy as np

from ..checks import Array, rounded_up
from ..compile.errors import error_for
from ..control.kinds import Assumed
from ..errors import InputError, SolverError
from ..kernel import Outcome
from ..model.algebra import names_in
from ..model.dynamics import Dynamics
from ..model.graph import written_size
from ..model.parser import Expr
from ..model.printer import to_text
from ..model.slopes import jacobian
from ..model.tape import ARRAYS, evaluate, record
from ..scenario.methods import ESDIRK
from ..scenario.parts import MOST_STEPS, hold_of
from .solution import Solution
from .tolerances import sizes_and_thresholds

# The last steps show how the solution behaved when it failed.
_RECENT = 200
# A state or an input has blown up if it ends at this many times its size in the first half of the run.
_BLOWN_UP = 1e4
# A rate is stiff if following it over the rest of the run would take this share of the budget.
_STIFF_SHARE = 0.3
# It limits the step if their product is above this.
_STIFF_STEP = 0.1
# A prediction is stiff if the rate times its length is above this.
_STIFF_PREDICTION = 100
# A share of a state's size that lies well beyond the solver's error, and within the reach of its slopes.
_SMALL_NUDGE = 1e-3
# The advice on the budget allows this many times the steps that the rest of the run needs at its pace.
_SPARE_STEPS = 2


def cause_of_failure(solution: Solution) -> str:
    time, outcome = solution.fault_time, solution.outcome
    if outcome in (Outcome.PILED_UP, Outcome.BAD_RESET) and solution.events:
        name = list(solution.runtime.scenario.model.events)[int(solution.events.occurrences[-1, 1])]
        return f"model.events.{name}: {error_for(outcome, time)}"
    with np.errstate(all="ignore"):
        if name := _blown_up(solution):
            return (
                f"The solution blows up at t = {time:.6g}, where {name} grows without "
                "bound; shorten the horizon."
            )
        if outcome == Outcome.BAD_PREDICTION:
            return " ".join(
                [
                    str(error_for(outcome, time)),
                    _what_is_too_fast(solution) or _advice_on_prediction(solution),
                ]
            ).strip()
        if outcome not in (Outcome.COLLAPSED, Outcome.STALLED, Outcome.OUT_OF_STEPS):
            return str(error_for(outcome, time))
        cause = _what_is_too_fast(solution)
    if outcome == Outcome.OUT_OF_STEPS:
        spent = f"The budget of {solution.resolution.budget:,.0f} steps ran out at t = {time:.6g}."
        return f"{spent} {cause} {_advice_on_budget(solution, always=not cause)}".replace("  ", " ").strip()
    fallback = (
        "The equations or the law are singular there, or change far too fast for this horizon; shorten it."
    )
    return f"The solver has stalled at t = {time:.6g}. {cause or fallback}"


def _names_and_values(solution: Solution) -> tuple[list[str], Array, Array]:
    """The states and the inputs: their names, their values and the rates of the states, by anchor."""
    model, count = solution.runtime.scenario.model, len(solution.scales)
    slopes = solution.anchors[:, 1 + count : 1 + 2 * count]
    states = len(model.states)
    return (
        [*model.states, *model.inputs],
        np.hstack([solution.states, slopes[:, states:]]),
        slopes[:, :states],
    )


def _blown_up(solution: Solution) -> str:
    names, values, _ = _names_and_values(solution)
    start = solution.runtime.scenario.history.start
    early = abs(values[solution.times <= (start + solution.times[-1]) / 2]).max(axis=0, initial=0)
    growth = np.where(early > 0, abs(values[-1]) / early, 0)
    return names[int(growth.argmax())] if growth.max() > _BLOWN_UP else ""


def _is_stiff(solution: Solution, rate: float) -> bool:
    left = solution.runtime.scenario.horizon - solution.times[-1]
    return bool(rate * left > _STIFF_SHARE * solution.resolution.budget)


def stiff_rate(solution: Solution) -> float | None:
    """The rate that keeps explicit steps short, or zero. It is None where no method helps."""
    loop, scenario = solution.runtime.loop, solution.runtime.scenario
    has_stopped = solution.outcome in (Outcome.COLLAPSED, Outcome.STALLED)
    with np.errstate(all="ignore"):
        try:
            if _sliding(solution) or (has_stopped and _blown_up(solution)):
                return None
            rate = _fastest_rate(solution, closed=False)[0]
            if not hold_of(scenario):
                rate = max(rate, _fastest_rate(solution, closed=True)[0])
        except (InputError, SolverError):
            return None
    plan = (scenario.controller.backup_horizon or scenario.horizon) if loop.backup else 0
    slows_predictions = rate * (loop.lookbacks[-1] + plan) > _STIFF_PREDICTION
    limits_the_step = rate * np.median(np.diff(solution.times[-_RECENT:])) > _STIFF_STEP
    return rate if slows_predictions or limits_the_step or _limits_the_step(solution, rate) else 0.0


def _what_is_too_fast(solution: Solution) -> str:
    if solution.runtime.loop.structure.method == ESDIRK:
        return _sliding(solution)
    return _weak_coupling(solution) or _sliding(solution) or _stiff_loop(solution)


def _weak_coupling(solution: Solution) -> str:
    """An active condition a + b u = 0 gives the loop the rate (da/dx . g) / b, which is huge if b is tiny."""
    loop, scenario = solution.runtime.loop, solution.runtime.scenario
    dynamics = loop.structure.dynamics
    if hold_of(scenario) or solution.times[-1] <= loop.onset:
        return ""
    names, table, _ = _names_and_values(solution)
    recent = {
        **loop.plant,
        "t": solution.times[-_RECENT:],
        **dict(zip(names, table[-_RECENT:].T, strict=True)),
    }
    recent |= loop.structure.at_rest(recent, loop.plant)
    last = {name: np.ravel(values)[-1] for name, values in recent.items()}
    for name, condition in zip(loop.conditions, loop.structure.law.conditions, strict=True):
        gains = np.array([evaluate(gain, last) for gain in condition.gain])
        place = int(abs(gains).argmax())
        reach = abs(gains[place] * recent[dynamics.inputs[place]]).max()
        may_be_active = evaluate(condition.offset, recent).min() <= 2 * reach
        rate = abs(_slope_along_input(dynamics, condition.offset, place, last) / gains[place])
        if may_be_active and math.isfinite(rate) and _is_stiff(solution, rate):
            guard = loop.guards.get(name)
            if guard and (guard.layer or any(isinstance(a, float) and 2 * a > rate for a in guard.gains)):
                return (
                    f"The loop is stiff: the alpha of barrier {name} makes the law react at a rate of "
                    f"{rate:.2g}. Lower it or its slope, or set controller.period."
                )
            gain = loop.literal(condition.gain[place])
            written = f"{to_text(gain)} = " if gain.free_symbols and written_size(gain) < 20 else ""
            constant = {"t", *dynamics.variables}.isdisjoint(names_in(gain))
            remedy = (
                "Leave so weak a coupling out, which raises the relative degree, or set"
                if constant
                else "Set"
            )
            return (
                f"The loop is stiff: the input {dynamics.inputs[place]} reaches "
                f"the condition {name} through a "
                f"coupling of only {written}{gains[place]:.3g}, so the law reacts at a rate of {rate:.2g}. "
                f"{remedy} controller.period."
            )
    return ""


def _slope_along_input(dynamics: Dynamics, expression: Expr, place: int, values: dict[str, float]) -> float:
    """How fast one unit of an input moves an expression of the states."""
    derived = jacobian(record(expression), dynamics.states)
    slopes = zip(derived.entries, derived.tape.run(values, ARRAYS)[1:], strict=True)
    drives = {
        state: evaluate(row[place], values)
        for state, row in zip(dynamics.states, dynamics.gains, strict=True)
    }
    return float(sum(slope * drives[state] for (_, state), slope in slopes))


def _responses(solution: Solution, share: float, *, closed: bool) -> tuple[Array, Array]:
    """Nudges of this share of each state at the end, and by how much the rates differ between the two sides.

    The latter is indexed by nudged state, and then by rate.
    """
    count, last = solution.states.shape[1], abs(solution.states[-1])
    sizes, thresholds = sizes_and_thresholds(solution.scales[:count])
    nudges = share * np.maximum(np.minimum(last, sizes) + thresholds, 1e-8 * last)
    above, below = (
        solution.probe(solution.times[-1:], np.arange(count), side * nudges, closed=closed)
        for side in (1, -1)
    )
    return nudges, np.nan_to_num((above - below)[0, :, :count])


def _fastest_rate(solution: Solution, *, closed: bool) -> tuple[float, int]:
    """The largest eigenvalue in size at the end, and the state that has most of its mode."""
    nudges, changes = _responses(solution, _SMALL_NUDGE, closed=closed)
    slopes = np.nan_to_num(changes / (2 * nudges[:, None]))
    return float(abs(np.linalg.eigvals(slopes)).max()), int(abs(slopes * slopes.T).sum(axis=1).argmax())


def _limits_the_step(solution: Solution, rate: float) -> bool:
    """An explicit step is about one over a rate that only its stability has to follow.

    A run may also be given up within the first transient of such a rate, where its steps are shorter still.
    """
    step = np.median(np.diff(solution.times[-_RECENT:]))
    return _is_stiff(solution, rate) and bool(
        rate * step > _STIFF_STEP or solution.outcome in (Outcome.BAD_PREDICTION, Outcome.STALLED)
    )


def _stiff_loop(solution: Solution) -> str:
    scenario = solution.runtime.scenario
    rate, state = _fastest_rate(solution, closed=False)
    if _limits_the_step(solution, rate):
        # Unless a method is set, that one has been tried.
        implicit = f" Try solver.method = {ESDIRK}." * bool(scenario.solver.method)
        return (
            f"The model is stiff: {scenario.model.states[state]} has a rate of {rate:.2g}, and an "
            "explicit method needs "
            f"steps of about {1 / rate:.1g}.{implicit} Replace the fast "
            "state by its equilibrium, or shorten the horizon."
        )
    rate, _ = _fastest_rate(solution, closed=True)
    if _limits_the_step(solution, rate) and not hold_of(scenario):
        return (
            f"The loop is stiff: the law reacts at a rate of {rate:.2g}. Lower its gains, or set "
            "controller.period."
        )
    return ""


def _switching_state(solution: Solution, *, closed: bool) -> int | None:
    """One whose rate jumps at the end.

    A stiff rate is steep too, but it responds in proportion to a nudge.
    """
    small, large = (
        abs(_responses(solution, share, closed=closed)[1]).max(axis=0)
        for share in (_SMALL_NUDGE, 10 * _SMALL_NUDGE)
    )
    usual = abs(_names_and_values(solution)[2][-_RECENT:]).max(axis=0)
    switching = np.flatnonzero((small > usual / 2) & (large < 3 * small))
    return int(switching[0]) if switching.size else None


def _sliding(solution: Solution) -> str:
    scenario = solution.runtime.scenario
    if (state := _switching_state(solution, closed=False)) is not None:
        return (
            f"The equation of {scenario.model.states[state]} switches without end, in a sliding mode; "
            "smooth its switch, or widen it if it is smooth."
        )
    if not hold_of(scenario) and _switching_state(solution, closed=True) is not None:
        return "The input switches without end, in a sliding mode; set controller.period."
    return ""


def _advice_on_prediction(solution: Solution) -> str:
    scenario, loop = solution.runtime.scenario, solution.runtime.loop
    if loop.predictor.under_control is Assumed.LAW and scenario.model.inputs and not hold_of(scenario):
        return "If the law slides within it, set controller.period, or use predictor.kind = input-history."
    return ""


def _advice_on_budget(solution: Solution, *, always: bool) -> str:
    """The first steps may have been far longer, as before a sliding mode, so the last ones count too."""
    scenario, budget = solution.runtime.scenario, solution.resolution.budget
    reached = solution.times[-1]
    pace = min((reached - scenario.history.start) / budget, solution.recent_pace or math.inf)
    needed = budget + _SPARE_STEPS * (scenario.horizon - reached) / max(pace, 1e-200)
    if needed <= MOST_STEPS:
        advised = min(rounded_up(needed, 2), MOST_STEPS)
        return f"At this pace it needs a solver.max_steps of about {advised:.0f}."
    return "At this pace no solver.max_steps is enough; shorten the horizon." if always else ""
