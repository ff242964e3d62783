"""Property tests of a barrier, with Hypothesis.

Pass a strategy from `scenarios` to an assertion, and it searches for a counterexample. Or pass it
one scenario, inside a `@given` test of your own.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import hypothesis
import numpy as np
from hypothesis import strategies as st

from . import checks
from .analysis.bounds.inflated import InflatedSet
from .analysis.bounds.issf import issf
from .analysis.verdict import Verdict, verdict
from .checks import EMPTY
from .errors import CompileError, InputError, SolverError
from .scenario.scenario import Scenario, check_scenario
from .solver.simulate import simulate
from .solver.trajectory import Trajectory

__all__ = ["Checked", "Counterexample", "assert_input_to_state_safe", "assert_invariant", "scenarios"]

_TICKS = 10_000


class Counterexample(AssertionError):
    """A run broke the property. `scenario` replays it, and the message holds its file."""

    def __init__(self, finding: str, scenario: Scenario) -> None:
        super().__init__(finding, scenario)
        self.finding, self.scenario = finding, scenario

    def __str__(self) -> str:
        advice = "# Save this as a file, and replay it with: ddecbf run FILE"
        return f"{self.finding}\n\n{advice}\n{self.scenario.to_toml()}"


@dataclass(frozen=True)
class Checked:
    """A search that found nothing. It ran `examples` scenarios, and `checked` of them had something
    to check. `least_h` is the lowest that each barrier came."""

    examples: int
    checked: int
    least_h: dict[str, float]


def scenarios(
    base: Scenario, over: Mapping[str, Any] = EMPTY, *, initial: Mapping[str, Any] = EMPTY
) -> st.SearchStrategy[Scenario]:
    """A strategy for scenarios around `base`.

    Parameters
    ----------
    over
        Scenario key to a tuple `(low, high)`, a list of values to choose from, or a strategy.
        A range is drawn in ten-thousandths, and shrinks towards its low end.
    initial
        State name to the range of its `history.state`. With this, only scenarios are drawn whose
        state at t = 0 lies in the safe set, and meets the initial conditions of every order.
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
    low, high = checks.span(values, key)
    return st.integers(0, _TICKS).map(
        lambda k: min(max(float(f"{low + (high - low) * k / _TICKS:.12g}"), low), high)
    )


def _starts_inside(scenario: Scenario) -> bool:
    run = simulate(dataclasses.replace(scenario, horizon=1e-6 * scenario.horizon))
    barriers = verdict(run).barriers
    return all(run[f"h.{name}"][0] >= 0 and not found.initial_shortfall for name, found in barriers.items())


Subject = Scenario | st.SearchStrategy[Scenario]
# The verdict of a run, what it broke if anything, and whether there was anything to check.
_Property = Callable[[Trajectory], tuple[Verdict, str, bool]]


def assert_invariant(subject: Subject, *, examples: int = 100, seed: int = 0) -> Checked:
    """Raise `Counterexample` if some h falls below zero by more than the solver's accuracy."""

    def invariant(run: Trajectory) -> tuple[Verdict, str, bool]:
        found = verdict(run)
        return found, _below(found, dict.fromkeys(found.barriers, 0.0), "the safe set"), bool(found.barriers)

    return _search(subject, invariant, examples, seed)


def assert_input_to_state_safe(
    subject: Subject,
    *,
    within: Mapping[str, InflatedSet | float] | None = None,
    examples: int = 50,
    seed: int = 0,
) -> Checked:
    """Raise `Counterexample` if a run leaves an inflated set, or its prediction error exceeds the bound.

    The sets are those of `issf`, less their `shortfall`. So a law that misses its own condition
    fails where it does more harm than the disturbance explains. `within` instead names an inflated
    set or an amount for barriers, such as `inflate` returns, that every run must respect.
    """

    def claimed(run: Trajectory) -> tuple[Verdict, str, bool]:
        found = verdict(run)
        amounts = checks.table(within, "within", _amount)
        checks.only(amounts, found.barriers, "within", "barrier")
        return found, _below(found, amounts, "the given inflated set"), bool(amounts)

    return _search(subject, _input_to_state_safe if within is None else claimed, examples, seed)


def _amount(value: object, place: str) -> float:
    return checks.non_negative(value.amount if isinstance(value, InflatedSet) else value, place)


def _below(found: Verdict, amounts: Mapping[str, float], where: str) -> str:
    for name, amount in amounts.items():
        barrier = found.barriers[name]
        if barrier.min_h < -amount - barrier.accuracy:
            return (
                f"Barrier {name} leaves {where}: h = {barrier.min_h:.6g} at t = {barrier.time_of_min:.6g}, "
                f"below {0 - amount:.6g}."
            )
    return ""


def _input_to_state_safe(run: Trajectory) -> tuple[Verdict, str, bool]:
    bounds, findings = issf(run), []
    for name, sets in bounds.inflated.items():
        for kind, inflated in sets.items():
            if inflated.amount is not None:
                findings.append(
                    _below(bounds.verdict, {name: inflated.amount - inflated.shortfall}, f"the {kind} set")
                )
    if not bounds.error_bound.reason:
        onset = run.scenario.delay.input
        times = np.union1d(run.t[run.t >= onset], np.linspace(onset, run.scenario.horizon, 2003))
        signals = run(times)
        for state, bound in bounds.error_bound(times).items():
            beyond = times[abs(signals[f"error.{state}"]) > bound]
            findings.append(
                f"The error in {state} exceeds its bound at t = {beyond[0]:.6g}." if beyond.size else ""
            )
    checked = any(each.amount is not None for sets in bounds.inflated.values() for each in sets.values())
    return bounds.verdict, next(filter(None, findings), ""), checked


def _search(subject: Subject, holds: _Property, examples: int, seed: int) -> Checked:
    counts: list[bool] = []
    least: dict[str, float] = {}

    def check(scenario: Scenario) -> None:
        try:
            found, finding, checked = holds(simulate(scenario))
        except CompileError:
            raise
        except SolverError as error:
            error.add_note(f"The scenario was:\n{scenario.to_toml()}")
            raise
        if finding:
            raise Counterexample(finding, scenario)
        counts.append(checked)
        for name, barrier in found.barriers.items():
            least[name] = min(least.get(name, np.inf), barrier.min_h)
            if hypothesis.currently_in_test_context():
                # Each label may be used once in a test, which may well call several assertions.
                with contextlib.suppress(hypothesis.errors.InvalidArgument):
                    hypothesis.target(-barrier.min_h, label=f"depth of {name}")

    if isinstance(subject, st.SearchStrategy):
        settings = hypothesis.settings(
            max_examples=checks.whole(examples, "examples", 1, 10**7),
            database=None,
            deadline=None,
            derandomize=False,
            print_blob=False,
            report_multiple_bugs=False,
            verbosity=hypothesis.Verbosity.quiet,
            suppress_health_check=list(hypothesis.HealthCheck),
            phases=[hypothesis.Phase.generate, hypothesis.Phase.target, hypothesis.Phase.shrink],
        )
        try:
            hypothesis.seed(seed)(settings(hypothesis.given(subject)(check)))()
        except hypothesis.errors.Unsatisfiable:
            raise InputError("initial: no state that was drawn starts inside the safe set.") from None
    else:
        check(subject)
    if not any(counts):
        raise InputError("barriers: there was nothing to check, as no barrier has a set to stay in.")
    return Checked(len(counts), sum(counts), least)
