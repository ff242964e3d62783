"""The premises under which a barrier's condition keeps h >= 0 (Molnár et al. 2021, Theorems 1 and 2)."""

from ...checks import Array
from ...model.algebra import jumping_terms, names_in
from ...model.inequality import never_negative
from ...model.tape import ARRAYS, record
from ...scenario.loop import Guard, Loop, loop_of
from ...scenario.parts import hold_of
from ...scenario.scenario import Scenario
from ...solver.replay import Replay
from .singularities import first_drop


def orders_at(replay: Replay, guard: Guard, row: Array) -> tuple[float, ...]:
    """h_0 ... h_(r-1) at one row, or nothing for a barrier that has no HOCBF."""
    if not guard.hocbf:
        return ()
    return tuple(map(float, record(*guard.hocbf.orders).run(replay.values(row), ARRAYS)))


def shortfall_of(orders: tuple[float, ...], guard: Guard) -> float:
    """How far the orders that are negative may let h fall below zero.

    With linear gains that is also how far the limit would have to give way, since adding c to h adds
    c alpha_1 ... alpha_k to h_k. Ames et al. (2020), eq. 37, is the case k = 1.
    """
    return max([0.0, *(guard.depth(-order, k) for k, order in enumerate(orders))])


def least_h_before_control(replay: Replay, name: str) -> tuple[float, float]:
    """Its time and its value, from t = 0 until the first command arrives."""
    controlled = replay.rows_since(replay.loop.onset)
    uncontrolled = replay.rows[: len(replay.rows) - len(controlled) + 1]
    column = replay.columns["h"].start + list(replay.loop.guards).index(name)
    time, least = replay.minima(column, 1, uncontrolled, first=replay.first_anchor)[0].tolist()
    return time, least


def why_hocbf_fails(scenario: Scenario, guard: Guard, past_jumps: list[float]) -> str:
    """Why h_(k-1)' = h_k - alpha_k(h_(k-1)) may not hold along a run, on which every theorem here rests."""
    if not guard.hocbf:
        return f"the barrier has no HOCBF, as {guard.obstacle}"
    loop, history = loop_of(scenario), scenario.history
    read = {name for order in guard.hocbf.orders for name in names_in(order)}
    delays = loop.structure.delay_of
    for lag in sorted(delays, key=loop.structure.lag_depths.__getitem__, reverse=True):
        read.update(names_in(delays[lag]) if lag in read else ())
    if jumping_terms(*guard.hocbf.orders) or not read.isdisjoint(loop.structure.dynamics.past_rates):
        return "h or one of its derivatives can jump, and no input prevents that"
    dynamics = loop.structure.dynamics
    states = {dynamics.state_of(name) for name in read.difference(dynamics.windows)}
    for event in dynamics.events:
        if not states.isdisjoint(dict(event.resets)):
            return f"the event {event.name} can make h or a derivative of it jump, and no input prevents that"
    if not read.isdisjoint(dynamics.lag_names):
        if past_jumps:
            return "h reads the past, and jumps when it meets the jump in the history"
        reach = history.start - loop.earliest_lag
        if guard.past_follows_model and (
            loop.structure.delays_read_states or not history_follows_the_model(scenario, reach)
        ):
            return (
                f"its HOCBF takes past rates from the equations, which needs history.start at {-reach:g} "
                "or earlier, and a delay that reads no state"
            )
    return ""


def why_hocbf_fails_on(replay: Replay, guard: Guard) -> str:
    """The same for one run, which may also pass a singular point."""
    if reason := why_hocbf_fails(replay.scenario, guard, replay.solution.runtime.controller.past_jumps):
        return reason
    assert guard.hocbf
    for order, h_k in enumerate(guard.hocbf.orders):
        if (time := replay.once(first_drop, h_k)) is not None:
            return (
                f"h_{order} drops at once at t = {time:.4g}, where the run passes a kink or a singular point "
                "of h, such as the centre of a distance (the squared distance has none)"
            )
    return ""


def why_not_imposed(loop: Loop, name: str) -> str:
    """Why the filter need not meet this barrier's condition."""
    if not loop.guards[name].enforced:
        return "it is only monitored"
    if not loop.backup and loop.plant[f"slack.{loop.conditions.index(name)}"]:
        return "its condition is a soft constraint, which may be violated at a penalty"
    return ""


def why_no_invariance(replay: Replay, name: str) -> str:
    """Why meeting its condition from a safe start may not keep this barrier safe."""
    loop = replay.loop
    return (
        why_not_imposed(loop, name)
        or why_not_of_plant(loop, name)
        or why_hocbf_fails_on(replay, loop.guards[name])
    )


def why_not_of_plant(loop: Loop, name: str) -> str:
    """Why the barrier's condition is not that of the plant, even at the true state."""
    if any(mismatch != 0 for mismatch in loop.guards[name].mismatches):
        return "its condition is derived on controller.equations, which the plant does not follow"
    return ""


def foresees_all(scenario: Scenario) -> bool:
    """Whether the controller knows every term in time for as far ahead as it looks."""
    loop = loop_of(scenario)
    return not (loop.structure.unforeseen and loop.assumed_input_delay)


def applies_the_ideal_law(scenario: Scenario) -> bool:
    """Whether, from its arrival on, the input is exactly the law at the true state."""
    loop, disturbance = loop_of(scenario), scenario.disturbance
    delay = loop.latencies[0]
    if hold_of(scenario) or disturbance.input or disturbance.measurement or not foresees_all(scenario):
        return False
    if loop.believed != loop.plant or not isinstance(delay, float) or set(loop.latencies) != {delay}:
        return False
    if loop.lookback != delay + loop.input_delays.longest:
        return False
    is_exact = loop.predictor.exact and not loop.structure.has_design_model
    return not loop.lookback or (is_exact and history_follows_the_model(scenario, delay))


def history_follows_the_model(scenario: Scenario, age: float, *, every_plant: bool = False) -> bool:
    """Whether it does so from this long before t = 0, for the simulated plant or for all in the ranges.

    Before `history.start` it does only if it is at rest.
    """
    loop, history, dynamics = loop_of(scenario), scenario.history, scenario.model.dynamics
    if history.start <= -age:
        return True
    if not all(isinstance(past, float) for past in history.state.values()) or any(
        "t" in names_in(each) for each in (*dynamics.rates, *dynamics.windows.values())
    ):
        return False
    if dynamics.windows and (
        every_plant or any("t" in names_in(loop.structure.delay_of[w]) for w in dynamics.windows)
    ):
        return False
    commands = history.commands(dynamics.inputs)
    values = {**loop.plant, **history.state, **dict(zip(dynamics.inputs, commands[0, 1:], strict=True))}
    values |= loop.structure.at_rest(values, loop.plant)
    ranges = loop.ranges if every_plant else None
    onset = ranges.input_delay[0] if ranges else loop.input_delays.shortest
    if len(commands) > 1 and commands[1, 0] + onset < history.start:
        return False
    if not ranges:
        return not any(record(*dynamics.rates).run(values, ARRAYS))
    box = {name: (value, value) for name, value in values.items()} | dict(ranges.parameters)
    return all(never_negative(sign * rate, box) for rate in dynamics.rates for sign in (1, -1))
