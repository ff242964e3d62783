"""The error that the rounding of the clock causes, which no step size reduces.

The time of a jump is known only to rounding. A state is then uncertain by that rounding times the jump of its
rate. That is negligible unless a pulse is very thin and very high, as when it stands for an impulse.
"""

import numpy as np

from ..checks import Array, rounded_up
from ..errors import SolverError
from ..model.interval import Interval
from ..model.tape import INTERVALS, record
from ..scenario.parts import hold_of
from .solution import Solution
from .tolerances import sizes_and_thresholds

# As a share of a state's size: an error that is refused, and in tolerances one that is worth a note.
_LARGEST_SHARE = 1e-4
_TOLERANCES = 100
# Below this share, the error counts as part of the rounding of h.
_NEGLIGIBLE_SHARE = 1e-10
# A pulse is thin below this share of the run's largest time. A wider one keeps eight digits of its area.
_THIN = 1e-7
# The survey places a jump to within this share of the run's largest time.
_ROUNDING_OF_TIME = 2 * np.finfo(float).eps


def _rounding_of(solution: Solution) -> float:
    scenario = solution.runtime.scenario
    return float(_ROUNDING_OF_TIME * max(scenario.horizon, -scenario.history.start))


def _sizes(solution: Solution) -> Array:
    sizes, thresholds = sizes_and_thresholds(solution.scales[: solution.states.shape[1]])
    return sizes + thresholds


def _errors_at_breakpoints(solution: Solution) -> tuple[Array, Array]:
    """The times of the features in t, and the error that each adds to each state."""
    marks, rounding = solution.runtime.controller.breakpoints[:, 0], _rounding_of(solution)
    times = marks[(marks >= solution.runtime.scenario.history.start) & (marks < solution.times[-1])]
    if not times.size:
        return times, np.empty((0, solution.states.shape[1]))
    return times, rounding * _heights_of_thin_pulses(solution, times, rounding)


def accumulated_errors(solution: Solution, times: Array) -> Array | None:
    """Up to each of the times, of shape (times, states), or None if they are negligible.

    All solutions of a run share them, so the gap between two does not show them.
    """
    marks, errors = _errors_at_breakpoints(solution)
    if not (errors.sum(axis=0) > _NEGLIGIBLE_SHARE * _sizes(solution)).any():
        return None
    totals = np.vstack([np.zeros(errors.shape[1]), errors.cumsum(axis=0)])
    return np.asarray(totals[marks.searchsorted(times, "right")])


def notes_on_thin_pulses(solution: Solution) -> tuple[str, ...]:
    """Raises an error if a state is too uncertain to be shown."""
    scenario, rounding = solution.runtime.scenario, _rounding_of(solution)
    times, errors = _errors_at_breakpoints(solution)
    if not times.size:
        return ()
    shares = errors / _sizes(solution)
    mark, state = np.unravel_index(shares.argmax(), shares.shape)
    share, harmless = shares[mark, state], min(_TOLERANCES * scenario.solver.rtol, _LARGEST_SHARE)
    if share <= harmless:
        return ()
    name = scenario.model.states[state]
    finding = f"A pulse at t = {times[mark]:.6g} is too thin for the clock, whose rounding is {rounding:.1g}"
    remedy = f"Make it at least {rounded_up(2 * rounding / harmless, 1):g} wide, with the same area."
    if share > _LARGEST_SHARE:
        raise SolverError(f"{finding}, so its effect on {name} is unknown. {remedy}")
    return (f"{finding}, so {name} may err by {share:.1g} of its size. {remedy}",)


def _heights_of_thin_pulses(solution: Solution, times: Array, rounding: float) -> Array:
    """How far each rate at each time stands out from its values a little before and after it.

    That is zero at an ordinary jump. The shape is (times, states).
    """
    beside = _THIN * rounding / _ROUNDING_OF_TIME
    spans = (times - 2 * rounding, times + 2 * rounding), (times - beside,) * 2, (times + beside,) * 2
    with np.errstate(all="ignore"):
        pulse, before, after = (_rates_over(solution, times, Interval(*span)) for span in spans)
        around = before.hull(after)
        heights = np.maximum(np.maximum(pulse.high - around.high, around.low - pulse.low), 0)
    # A singular term is for the solver to report.
    return np.asarray(np.nan_to_num(heights, posinf=0))


def _rates_over(solution: Solution, times: Array, clocks: Interval) -> Interval:
    """At the states of these times. A continuous loop takes its nominal input, which may hold the pulse."""
    loop, scenario = solution.runtime.loop, solution.runtime.scenario
    structure, dynamics = loop.structure, loop.structure.dynamics
    anchors = solution.anchors[np.minimum(solution.times.searchsorted(times), len(solution.times) - 1)]
    states = dict(zip(dynamics.states, anchors[:, 1:].T, strict=False))
    # A delayed state has its present value, which serves for an order of magnitude.
    values = {**loop.plant, **structure.at_rest(states, loop.plant)}
    box = {name: Interval(value, value) for name, value in values.items()} | {"t": clocks}

    commands = anchors[:, 1 + len(solution.scales) + len(states) :].T
    pushes = record(*structure.pushes).run(box, INTERVALS)
    nominal = record(*structure.law.nominal).run(box, INTERVALS)
    for name, command, push, wanted in zip(dynamics.inputs, commands, pushes, nominal, strict=False):
        bounds = loop.plant[f"low.{name}"], loop.plant[f"high.{name}"]
        ends = (command, command) if hold_of(scenario) else np.clip([wanted.low, wanted.high], *bounds)
        box[name] = Interval(*ends) + push
    rates = record(*structure.plant.rates).run(box, INTERVALS)
    return Interval(
        np.column_stack([np.broadcast_to(rate.low, times.shape) for rate in rates]),
        np.column_stack([np.broadcast_to(rate.high, times.shape) for rate in rates]),
    )
