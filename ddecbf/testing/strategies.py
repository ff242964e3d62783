"""A Hypothesis strategy for scenarios."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

from hypothesis import strategies as st

from .. import checks
from ..analysis.judging.premises import orders_at, shortfall_of
from ..checks import EMPTY
from ..scenario.scenario import Scenario, check_scenario
from ..solver.simulate import simulate
from ..solver.trajectory import replay_of

_TICKS = 10_000
# To see where a scenario starts, it is solved for this share of its horizon.
_BRIEF = 1e-6


def scenarios(
    base: Scenario, over: Mapping[str, Any] = EMPTY, *, initial: Mapping[str, Any] = EMPTY
) -> st.SearchStrategy[Scenario]:
    """A strategy for scenarios around `base`.

    Parameters
    ----------
    base : Scenario
        The scenario whose keys are changed.
    over : mapping
        Scenario key to a tuple `(low, high)`, a list of values to choose from, or a strategy.
        A range is drawn in ten-thousandths, and shrinks towards its low end.
    initial : mapping
        State name to the range of its `history.state`. With this, only scenarios are drawn whose
        state at t = 0 lies in the safe set, and meets the initial conditions of every order.

    Returns
    -------
    hypothesis.strategies.SearchStrategy

    Raises
    ------
    InputError
        If a range is wrong.

    Examples
    --------
    >>> import ddecbf
    >>> from ddecbf import testing
    >>> family = testing.scenarios(ddecbf.load("sir-us"), {"delay.measurement": (0, 14)})
    >>> testing.assert_invariant(family, examples=5).checked
    5
    """
    keys = {**over, **{f"history.state.{name}": ends for name, ends in initial.items()}}
    drawn = st.fixed_dictionaries({key: _values(values, key) for key, values in keys.items()})
    strategy = drawn.map(check_scenario(base).override)
    return strategy.filter(_starts_inside) if initial else strategy


def _values(values: Any, key: str) -> st.SearchStrategy[Any]:
    if isinstance(values, st.SearchStrategy):
        return values
    if isinstance(values, list) and values:
        return st.sampled_from(values)
    return st.integers(0, _TICKS).map(functools.partial(_at_tick, *checks.span(values, key)))


def _at_tick(low: float, high: float, tick: int) -> float:
    # Rounded, so that a counterexample reads as a user would write it.
    return min(max(float(f"{low + (high - low) * tick / _TICKS:.12g}"), low), high)


def _starts_inside(scenario: Scenario) -> bool:
    replay = replay_of(simulate(dataclasses.replace(scenario, horizon=_BRIEF * scenario.horizon)))
    start = replay.rows[0]
    shortfalls = (
        shortfall_of(orders_at(replay, guard, start), guard) for guard in replay.loop.guards.values()
    )
    return bool((start[replay.columns["h"]] >= 0).all()) and not any(shortfalls)
