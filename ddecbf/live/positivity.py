"""Which estimates the filter keeps positive. docs/estimator.md lists the reasons that count.

A positive first guess is no such reason: a slope or a bias keeps its sign, whichever that turns out to be.
"""

import functools
import math
from collections.abc import Collection, Iterator

import numpy as np
import symengine

from ..checks import Array
from ..compile.time_terms import Knots
from ..control.estimator import Estimator, noise_of
from ..errors import InputError
from ..model.algebra import names_in, substitute, terms_if_expanded
from ..model.dynamics import Dynamics
from ..model.graph import with_bodies
from ..model.parser import Expr
from ..scenario.loop import Structure, loop_of
from ..scenario.scenario import Scenario
from ..scenario.signs import commanded_ranges, invariant_signs

# A state starts positive if its first guess lies this many spreads above zero.
_SPREADS_OF_A_STATE = 4
# It counts as staying so only if it does for each parameter within this many spreads of its guess.
_SPREADS_OF_A_PARAMETER = 3
_MOST_TERMS = 1000


def kept_positive(scenario: Scenario, estimator: Estimator, guess: Array, history: Knots) -> Array:
    """1 for each estimated quantity that is kept positive, and else 0."""
    structure = loop_of(scenario).structure
    guesses = dict(zip(structure.estimated, guess.tolist(), strict=True))
    for name in estimator.positive or ():
        if guesses[name] < 0:
            raise InputError(f"estimator.positive: has {name}, whose first guess is {guesses[name]:g}.")
    names = estimator.positive
    if names is None:
        names = tuple(_known_to_be_positive(scenario, estimator, guesses, history))
    return np.array([name in names or is_a_delay(structure, name) for name in structure.estimated], float)


def is_a_delay(structure: Structure, name: str) -> bool:
    return name in structure.estimated_parameters and symengine.Symbol(name) in structure.model_delays


def _known_to_be_positive(
    scenario: Scenario, estimator: Estimator, guesses: dict[str, float], history: Knots
) -> set[str]:
    structure, dynamics = loop_of(scenario).structure, loop_of(scenario).structure.dynamics
    noises = [noise_of(output)[0] for output in scenario.outputs.values()]
    if all(noise.additive for noise in noises) and _is_linear(structure):
        return set()  # the Kalman filter is exact there
    possible = set()
    for name, past in zip(dynamics.states, history[1].T, strict=True):
        # A past that is read must be positive too, once it is moved to end in the guess.
        dips = name in structure.remembered and past.min() < min(past[-1], 0)
        if guesses[name] >= 0 and not dips:
            possible.add(name)

    levels = [
        (value, noise)
        for value, noise, output in zip(structure.outputs, noises, scenario.outputs.values(), strict=True)
        if not output.increase
    ]
    counts = [value for value, noise in levels if noise.counted]
    radicands = _under_roots_and_logarithms(scenario, (*dynamics.rates, *structure.outputs))
    known = possible & _proportional_states(scenario, [*counts, *radicands])
    known |= _compartments(dynamics) & _invariant(scenario, possible, {})

    # The other states must start positive, and be kept so whatever the parameters turn out to be.
    starts = _proportional_states(scenario, [value for value, noise in levels if noise.factor])
    starts |= {
        name
        for name in possible
        if guesses[name] >= _SPREADS_OF_A_STATE * estimator.spread.get(name, 0.0)
        and not estimator.drift.get(name)
    }
    kept = _invariant(scenario, known | (possible & starts), _reaches(scenario, estimator))
    # A constant is a parameter by another name: only the reports move its estimate, and they may be right.
    constant = {name for name, rate in zip(dynamics.states, dynamics.rates, strict=True) if rate == 0}
    return known | (kept - constant)


def _reaches(scenario: Scenario, estimator: Estimator) -> dict[str, float]:
    """How far from its first guess each estimated parameter may lie, by the horizon."""
    root_of_span = math.sqrt(scenario.horizon - scenario.history.start)
    return {
        name: _SPREADS_OF_A_PARAMETER
        * math.hypot(estimator.spread.get(name, 0.0), estimator.drift.get(name, 0.0) * root_of_span)
        for name in loop_of(scenario).structure.estimated_parameters
    }


def _invariant(scenario: Scenario, names: Collection[str], reaches: dict[str, float]) -> set[str]:
    """Those of the states that the believed equations keep positive, if all of them start so."""
    loop = loop_of(scenario)
    numbers = tuple(
        (name, (value - reaches.get(name, 0.0), value + reaches.get(name, 0.0)))
        for name, value in loop.believed.items()
    )
    states, span = scenario.model.states, (scenario.history.start, scenario.horizon)
    candidates = tuple(int(name in names) for name in states)
    signs = invariant_signs(loop.structure.dynamics, numbers, candidates, commanded_ranges(scenario), span)
    return {name for name, sign in zip(states, signs, strict=True) if sign}


def _under_roots_and_logarithms(scenario: Scenario, expressions: tuple[Expr, ...]) -> Iterator[Expr]:
    """The expressions that may not be negative, if these are to be real."""
    for logarithm in _parts(expressions, symengine.log):
        yield logarithm.args[0]
    for power in _parts(expressions, symengine.Pow):
        base, exponent = power.args[0], substitute(power.args[1], loop_of(scenario).believed)
        if exponent.is_Number and not float(exponent).is_integer():
            yield base


@functools.lru_cache(maxsize=256)
def _parts(expressions: tuple[Expr, ...], kind: type) -> frozenset[Expr]:
    return frozenset(part for each in with_bodies(*expressions) for part in each.atoms(kind))


def _proportional_states(scenario: Scenario, expressions: list[Expr]) -> set[str]:
    """The states of which one of the expressions is a positive multiple, now or earlier."""
    dynamics, states = loop_of(scenario).structure.dynamics, set()
    for expression in expressions:
        numeric = substitute(expression, loop_of(scenario).believed)
        for name in set(names_in(numeric)).intersection(dynamics.variables).difference(dynamics.past_rates):
            factor = numeric / symengine.Symbol(name)
            if factor.is_Number and factor.is_positive:
                states.add(dynamics.state_of(name))
    return states


@functools.lru_cache(maxsize=256)
def _compartments(dynamics: Dynamics) -> frozenset[str]:
    """The states of an epidemic: flows link them, and one flow is a product of two of them, as b S I is.

    A flow is a term that holds one state, and leaves its equation to enter another.
    """
    terms = {name: _terms(rate) for name, rate in zip(dynamics.states, dynamics.rates, strict=True)}
    linked = {name: frozenset([name]) for name in terms}
    flows = []
    for source in terms:
        for term in terms[source]:
            read = set(names_in(term)).intersection(terms)
            targets = [name for name in terms if -term in terms[name]] if source in read else []
            group = linked[source].union(*(linked[name] for name in targets))
            linked |= dict.fromkeys(group, group)
            if targets:
                flows.append((source, read))
    return frozenset().union(*(linked[source] for source, read in flows if len(read & linked[source]) > 1))


def _terms(rate: Expr) -> frozenset[Expr]:
    expanded = symengine.expand(rate) if terms_if_expanded(rate) <= _MOST_TERMS else rate
    return frozenset(expanded.args if expanded.is_Add else [expanded])


@functools.lru_cache(maxsize=256)
def _is_linear(structure: Structure) -> bool:
    names = {*structure.estimated, *structure.dynamics.lag_names}
    if any(names.intersection(names_in(delay)) for delay in structure.model_delays):
        return False
    return all(
        names.isdisjoint(names_in(expression.diff(symengine.Symbol(name))))
        for expression in (
            *structure.dynamics.rates,
            *structure.dynamics.event_expressions,
            *structure.outputs,
        )
        for name in names.intersection(names_in(expression))
    )
