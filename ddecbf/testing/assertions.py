"""The properties of a barrier that can be tested."""

import functools
from collections.abc import Mapping

import numpy as np

from .. import checks
from ..analysis.bounds.contradictions import is_below
from ..analysis.bounds.inflated import InflatedSet
from ..analysis.bounds.issf import SafetyBounds, bounds_of
from ..analysis.verdict import BarrierVerdict, Verdict, finest_run, verdict
from ..progress import shown
from ..scenario.loop import loop_of
from ..solver.trajectory import Trajectory
from .search import Checked, Outcome, Subject, search

# The prediction error is compared with its bound at the solver's steps and at this many further times. It
# is a prime, so that they do not fall on the edges of the bound's cells.
_SAMPLES = 2003


def assert_invariant(
    subject: Subject, *, examples: int = 100, seed: int = 0, jobs: int | None = None, progress: bool = False
) -> Checked:
    """Search for a run whose verdict is not safe. One that is undecided is not.

    Parameters
    ----------
    subject : Scenario or strategy
        One scenario to check, or a strategy from `scenarios` to search.
    examples : int
        How many scenarios to try.
    seed : int
        Of the search.
    jobs : int, optional
        The number of processes. By default all cores, or one if the runs are quick.
    progress : bool
        Show a long search on standard error.

    Returns
    -------
    Checked
        If nothing was found, which is no proof.

    Raises
    ------
    Counterexample
        With the simplest such run that was found.
    InputError
        If there was nothing to check.
    SolverError
        If there was no counterexample, but the solver failed on a run.

    Examples
    --------
    >>> import ddecbf
    >>> from ddecbf import testing
    >>> family = testing.scenarios(ddecbf.load("sir-us"), {"predictor.delay_ratio": (0.67, 1.0)})
    >>> testing.assert_invariant(family, examples=10).least_h["I"] > 0
    True
    """
    with shown(progress):
        return search(subject, _invariant, examples, seed, jobs)


def assert_input_to_state_safe(
    subject: Subject,
    *,
    within: Mapping[str, InflatedSet | float] | None = None,
    examples: int = 50,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> Checked:
    """Search for a run that leaves one of the sets that `issf` reports, or exceeds its error bound.

    A run that is undecided or diverges has no such sets, and does not count as checked. Where `issf` would
    withdraw a bound because the run contradicts it, that run is a counterexample.

    Parameters
    ----------
    subject : Scenario or strategy
        One scenario to check, or a strategy from `scenarios` to search.
    within : mapping, optional
        Instead, barrier name to an amount or an `InflatedSet`, such as `inflate` returns, that every run
        must respect.
    examples : int
        How many scenarios to try.
    seed : int
        Of the search.
    jobs : int, optional
        The number of processes. By default all cores, or one if the runs are quick.
    progress : bool
        Show a long search on standard error.

    Returns
    -------
    Checked
        If nothing was found, which is no proof.

    Raises
    ------
    Counterexample
        With the simplest such run that was found.
    InputError
        If there was nothing to check.
    SolverError
        If there was no counterexample, but the solver failed on a run.

    Examples
    --------
    >>> import ddecbf
    >>> from ddecbf import testing
    >>> family = testing.scenarios(ddecbf.load("sir-us"), {"predictor.delay_ratio": (0.67, 1.33)})
    >>> testing.assert_input_to_state_safe(family, within={"I": 18_000}, examples=10).checked
    10
    """
    holds = (
        _within_its_own_sets
        if within is None
        else functools.partial(_within, checks.table(within, "within", _amount))
    )
    with shown(progress):
        return search(subject, holds, examples, seed, jobs)


def _amount(value: object, place: str) -> float:
    return checks.non_negative(value.amount if isinstance(value, InflatedSet) else value, place)


def _leaving(name: str, barrier: BarrierVerdict, amount: float, where: str) -> str:
    return (
        f"Barrier {name} leaves {where}: h = {barrier.min_h:.6g} at t = {barrier.time_of_min:.6g}, below "
        f"{0 - amount:.6g}."
    )


def _invariant(run: Trajectory) -> Outcome:
    found = verdict(run)
    broken = [
        _leaving(name, b, 0, "the safe set") for name, b in found.barriers.items() if b.decided and not b.safe
    ]
    return Outcome(found, broken[0] if broken else "" if found.safe else found.notes[0], bool(found.barriers))


def _within(amounts: Mapping[str, float], run: Trajectory) -> Outcome:
    found = verdict(run)
    checks.only(amounts, found.barriers, "within", "barrier")
    return Outcome(found, _beyond_claims(found, amounts), bool(amounts))


def _beyond_claims(found: Verdict, amounts: Mapping[str, float]) -> str:
    for name, amount in amounts.items():
        if is_below(found.barriers[name], amount):
            return _leaving(name, found.barriers[name], amount, "the given inflated set")
    if found.stopped_at is not None:
        return (
            f"The run diverges at t = {found.stopped_at:.6g}, so it is not known to stay in the given "
            "inflated set."
        )
    return "" if all(found.barriers[name].decided for name in amounts) else found.notes[0]


def _within_its_own_sets(run: Trajectory) -> Outcome:
    bounds = bounds_of(run, verdict(run), guarded=False)
    found, findings, checked = bounds.verdict, [], False
    for name, sets in bounds.inflated.items():
        for kind, inflated in sets.items():
            checked |= inflated.amount is not None
            if inflated.amount is not None and is_below(found.barriers[name], inflated.amount):
                findings.append(_leaving(name, found.barriers[name], inflated.amount, f"the {kind} set"))
    return Outcome(found, findings[0] if findings else _beyond_error_bound(finest_run(run), bounds), checked)


def _beyond_error_bound(run: Trajectory, bounds: SafetyBounds) -> str:
    if bounds.error_bound.reason:
        return ""
    onset = loop_of(run.scenario).onset
    times = np.union1d(run.t[run.t >= onset], np.linspace(onset, run.scenario.horizon, _SAMPLES))
    signals = run(times)
    for state, bound in bounds.error_bound(times).items():
        beyond = times[abs(signals[f"error.{state}"]) > bound]
        if beyond.size:
            return f"The error in {state} exceeds its bound at t = {beyond[0]:.6g}."
    return ""
