"""The breakpoints of the closed loop: its discontinuities, and those that the delays propagate."""

import functools

import numpy as np

from ..checks import Array
from ..compile.time_terms import RESOLUTION
from ..errors import InputError
from ..kernel import BreakpointKind
from ..live.settings import Settings
from ..model.algebra import names_in
from ..model.tape import evaluate
from ..scenario.loop import Loop, loop_of
from ..scenario.methods import ORDERS
from ..scenario.parts import hold_of
from ..scenario.scenario import Scenario
from ..scenario.schedule import scheduled_times

# A later generation is mild, and error control finds it where it would have more than this many.
_MOST_OF_LATER_GENERATION = 1000
_MOST_NEUTRAL_JUMPS = 5000
_BEND, _JUMP, _UPDATE = map(int, BreakpointKind)


def breakpoints_of(controller: Settings) -> Array:
    """Rows of a time and a `BreakpointKind`, from the start to the horizon."""
    scenario, past = controller.scenario, controller.past_jumps
    switches = controller.commands[1:, 0].tolist()
    loop = loop_of(scenario)
    arrivals, scheduled = loop.input_delays.arrivals, scheduled_times(loop.schedule, scenario.horizon)
    jumps = {scenario.history.start, 0.0, *loop.input_delays.onsets, *switches}
    for latency in loop.latencies:
        if isinstance(latency, tuple):
            jumps.update(arrivals(row[0] for row in latency))
    # The law and the reports read the clock earlier than the plant, and so does a prediction's start.
    in_time = controller.breakpoints[:, 0].tolist()
    bends = [*in_time, *arrivals(in_time), *(time + each for time in in_time for each in loop.lookbacks)]
    for_jumps = [time for time, kind in controller.breakpoints.tolist() if kind == _JUMP]
    jumps.update(for_jumps, arrivals(for_jumps))
    if loop.ranges:
        jumps.update(time + loop.onset - loop.assumed_input_delay for time in for_jumps)
    if past:
        jumps |= _jumps_read_from(scenario, past)
    if loop.structure.dynamics.past_rates:
        jumps = _neutral_jumps(scenario, jumps | set(past))
    bends += _propagated(scenario, jumps)
    if loop.input_delays.vary:
        latencies = {latency for latency in loop.latencies if isinstance(latency, float)}
        bends += arrivals(time + latency for time in jumps for latency in latencies)
        jumps.update(arrivals(time + latency for time in (*past, *scheduled) for latency in latencies))
    planned = [*((time, _BEND) for time in bends), *((time, _JUMP) for time in (*jumps, *scheduled))]
    updates = _update_count(scenario), loop.onset, hold_of(scenario)
    if loop.input_delays.are_uneven:
        planned += [(time, _UPDATE) for time in arrivals(index * updates[2] for index in range(updates[0]))]
        updates = 0, 0.0, 0.0
    return _merged(tuple(planned), updates, scenario.history.start, scenario.horizon)


def propagated_from_event(scenario: Scenario) -> Array:
    """The breakpoints that follow an event at time zero. The kernel adds them for each event."""
    loop = loop_of(scenario)
    jumps = {0.0, *_jumps_read_from(scenario, [0.0]), *(() if scenario.outputs else loop.lookbacks)}
    if loop.structure.dynamics.past_rates:
        jumps = _neutral_jumps(scenario, jumps)
    rows = [*((time, _JUMP) for time in jumps), *((time, _BEND) for time in _propagated(scenario, jumps))]
    return np.array(sorted(row for row in rows if row[0] > 0), float).reshape(-1, 2)


def constant_ages(scenario: Scenario) -> set[float]:
    """Of the measurements with a constant delay, when their input arrives."""
    loop = loop_of(scenario)
    of_inputs = [delay.value for delay in loop.input_delays.distinct if not delay.varies]
    return {
        latency + delay for latency in loop.latencies if isinstance(latency, float) for delay in of_inputs
    }


def first_lags(loop: Loop) -> dict[str, float]:
    """The delay at t = 0 of each delayed state, unless it depends on the state."""
    dynamics = loop.structure.dynamics
    return {
        name: float(evaluate(delay, {**loop.plant, "t": 0.0}))
        for name, delay in loop.structure.delay_of.items()
        if set(dynamics.variables).isdisjoint(names_in(delay))
    }


def _reading_delays(scenario: Scenario, lag: float) -> set[float]:
    """How much later the loop reads a value through this lag: in the plant, and in the controller."""
    lookbacks = loop_of(scenario).lookbacks
    return {
        lag,
        *(
            lag + age - lookback
            for age in constant_ages(scenario)
            for lookback in lookbacks
            if lag >= lookback
        ),
    }


def _jumps_read_from(scenario: Scenario, past: list[float]) -> set[float]:
    """A jump of a state makes the right-hand side jump whenever it is read."""
    lags = first_lags(loop_of(scenario)).values()
    delays = constant_ages(scenario).union(*(_reading_delays(scenario, lag) for lag in lags))
    return {time + delay for time in past for delay in delays}


def _neutral_jumps(scenario: Scenario, jumps: set[float]) -> set[float]:
    """A jump of a rate that the loop reads comes back as a jump, again and again."""
    loop = loop_of(scenario)
    lags = [
        lag
        for name, lag in first_lags(loop).items()
        if name in loop.structure.dynamics.past_rates and lag > 0
    ]
    periods = {period for lag in lags for period in _reading_delays(scenario, lag) if period > 0}
    resolution = RESOLUTION * (scenario.horizon - scenario.history.start)
    found = newest = {round(time / resolution): time for time in jumps}
    while newest and len(found) < _MOST_NEUTRAL_JUMPS:
        later = (time + period for time in newest.values() for period in periods)
        newest = {
            key: time
            for time in later
            if time < scenario.horizon and (key := round(time / resolution)) not in found
        }
        found = found | newest
    return set(found.values())


def _propagated(scenario: Scenario, jumps: set[float]) -> set[float]:
    """A jump comes back as a bend after each delay, then as milder ones up to the method's order."""
    loop = loop_of(scenario)
    # With outputs, nothing is measured or predicted between two updates.
    ages, lookbacks = ((), ()) if scenario.outputs else (constant_ages(scenario), loop.lookbacks)
    delays = {*ages, *first_lags(loop).values()}
    bends = {time + delay for time in jumps for delay in (*delays, *lookbacks)}
    for _ in range(ORDERS[loop.structure.method] - 2):
        if len(bends) * len(delays) < _MOST_OF_LATER_GENERATION:
            bends |= {time + delay for time in bends if time > 0 for delay in delays}
    return bends


def _update_count(scenario: Scenario) -> int:
    onset, period, most = (
        loop_of(scenario).input_delays.shortest,
        hold_of(scenario),
        scenario.solver.max_steps,
    )
    if not (period and scenario.model.inputs):
        return 0
    count = (scenario.horizon - onset) / period
    if count > most:
        raise InputError(
            f"controller.period: gives {count:.3g} updates, more than solver.max_steps ({most:,})."
        )
    return int(count) + 1


# The runs of a sweep or a risk mostly share their breakpoints.
@functools.lru_cache(maxsize=1)
def _merged(
    given: tuple[tuple[float, int], ...], updates: tuple[int, float, float], start: float, horizon: float
) -> Array:
    """Of breakpoints that differ only by rounding, the one of the highest kind stands for all."""
    count, onset, period = updates
    planned = [*given, *((onset + index * period, _UPDATE) for index in range(count))]
    resolution = RESOLUTION * (horizon - start)
    times, kinds = [start], [_JUMP]
    for time, kind in sorted(planned):
        if not start - resolution <= time < horizon - resolution:
            continue
        if time - times[-1] > resolution:
            times.append(time)
            kinds.append(kind)
        elif kind > kinds[-1]:
            kinds[-1] = kind
            if len(times) > 1:
                times[-1] = time
    return np.array([[*times, horizon], [*kinds, _JUMP]]).T.copy()
