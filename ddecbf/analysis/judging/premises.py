"""The premises under which a barrier's condition keeps h >= 0 (Molnár et al. 2021, Theorems 1 and 2)."""

from ...checks import Array
from ...model.algebra import names_in
from ...model.tape import ARRAYS, record
from ...scenario.loop import Guard, loop_of
from ...scenario.parts import hold_of
from ...scenario.scenario import Scenario
from ...solver.replay import Replay


def orders_at(replay: Replay, guard: Guard, row: Array) -> tuple[float, ...]:
    """h_0 ... h_(r-1) at one row, or nothing for a barrier that has no chain."""
    if not guard.chain:
        return ()
    return tuple(map(float, record(*guard.chain.orders).run(replay.values(row), ARRAYS)))


def shortfall_of(orders: tuple[float, ...], gains: tuple[float, ...]) -> float:
    """By how much the limit would have to give way, so that none of the orders is negative.

    Adding c to h adds c alpha_1 ... alpha_k to h_k. Ames et al. (2020), eq. 37, is the case k = 1.
    """
    shortfall, weight = 0.0, 1.0
    for order, gain in zip(orders, gains, strict=True):
        shortfall = max(shortfall, -order / weight)
        weight *= gain
    return shortfall


def applies_the_ideal_law(scenario: Scenario) -> bool:
    """Whether, from its arrival on, the input is exactly the law at the true state, with hard conditions."""
    loop, disturbance = loop_of(scenario), scenario.disturbance
    delay = loop.latencies[0]
    if hold_of(scenario) or disturbance.input or disturbance.measurement or loop.structure.law.priced:
        return False
    if loop.believed != loop.plant or not isinstance(delay, float) or set(loop.latencies) != {delay}:
        return False
    if loop.lookback != delay + scenario.delay.input:
        return False
    return not loop.lookback or (loop.predictor.exact and history_follows_the_model(scenario, delay))


def history_follows_the_model(scenario: Scenario, age: float) -> bool:
    """Whether it does so from this long before t = 0.

    Before `history.start` it does only if it is at rest.
    """
    loop, history, dynamics = loop_of(scenario), scenario.history, scenario.model.dynamics
    if history.start <= -age:
        return True
    if not all(isinstance(past, float) for past in history.state.values()) or any(
        "t" in names_in(rate) for rate in dynamics.rates
    ):
        return False
    commands = history.commands(dynamics.inputs)
    values = {**loop.plant, **history.state, **dict(zip(dynamics.inputs, commands[0, 1:], strict=True))}
    values |= {lag: values[state] for lag, state in zip(dynamics.lag_names, dynamics.lagged, strict=True)}
    unchanged = len(commands) == 1 or commands[1, 0] + scenario.delay.input >= history.start
    return unchanged and not any(record(*dynamics.rates).run(values, ARRAYS))
