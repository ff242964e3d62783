"""The symbolic form of a model."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import symengine

from ..checks import Rows
from ..errors import InputError
from .algebra import holds_any, names_in, smooth_derivative, vanishes
from .events import Event, EventText, read_event
from .parser import Delayed, Expr, Lag, Parsed, Window
from .tape import Recorder, naming
from .vocabulary import Vocabulary

MAX_STATES = 500
_ZERO = symengine.Integer(0)


@dataclass(frozen=True)
class Dynamics:
    """Its k-th delayed state, of `lagged[k]`, is the symbol `lag_names[k]`. One whose name ends in a prime is
    the rate of that state in the past. One that is named in `integrands` is an integral over the past.

    Each rate is its `drift`, plus its `gains` times the inputs. One that is not affine in the inputs is all
    drift.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    rates: tuple[Expr, ...]
    drift: tuple[Expr, ...]
    gains: tuple[tuple[Expr, ...], ...]
    events: tuple[Event, ...]
    lag_names: tuple[str, ...] = ()
    lagged: tuple[str, ...] = ()
    integrands: tuple[tuple[str, Expr], ...] = ()

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        # It is the key of many caches, and a large model has many gains.
        return hash((self.states, self.inputs, self.lagged, self.rates))

    @functools.cached_property
    def past_rates(self) -> tuple[str, ...]:
        """Those of `lag_names` that are rates. They make the loop a neutral equation."""
        return tuple(name for name in self.lag_names if name.endswith("'"))

    @functools.cached_property
    def windows(self) -> dict[str, Expr]:
        """Those of `lag_names` that are integrals, each with its integrand."""
        return dict(self.integrands)

    @functools.cached_property
    def derived_lags(self) -> tuple[str, ...]:
        """Those of `lag_names` that are no value of a state, and so have neither its range nor its unit."""
        return (*self.past_rates, *self.windows)

    @functools.cached_property
    def is_affine(self) -> bool:
        return not any(holds_any(drift, self.inputs) for drift in self.drift)

    @functools.cached_property
    def has_additive_input(self) -> tuple[bool, ...]:
        """For each state, whether an input still moves it however small all states are."""
        at_origin = {symengine.Symbol(name): _ZERO for name in self.variables}
        return tuple(
            any(gain != 0 and not holds_any(gain, self.variables) for gain in gains)
            or (holds_any(drift, self.inputs) and holds_any(drift.xreplace(at_origin), self.inputs))
            for drift, gains in zip(self.drift, self.gains, strict=True)
        )

    @functools.cached_property
    def reads_lags(self) -> bool:
        return any(holds_any(rate, self.lag_names) for rate in self.rates)

    @functools.cached_property
    def triggered_events(self) -> tuple[Event, ...]:
        """Those that have an inequality."""
        return tuple(event for event in self.events if event.margin is not None)

    @property
    def event_margins(self) -> tuple[Expr, ...]:
        """That of a timed event is always negative."""
        return tuple(symengine.Integer(-1) if each.margin is None else each.margin for each in self.events)

    @functools.cached_property
    def event_expressions(self) -> tuple[Expr, ...]:
        return tuple(each for event in self.events for each in event.expressions)

    def values_set_to(self, state: str) -> list[Expr]:
        """By any event."""
        return [value for event in self.events for name, value in event.resets if name == state]

    def with_rates(self, rates: Mapping[str, Expr], section: str) -> "Dynamics":
        """With other rates for some states, from that section of the scenario."""
        rows = dict(zip(self.states, zip(self.rates, self.drift, self.gains, strict=True), strict=True))
        for state, rate in rates.items():
            rows[state] = rate, *drift_and_gains(rate, self.inputs, f"{section}.{state}")
        new_rates, drift, gains = zip(*rows.values(), strict=True)
        return dataclasses.replace(self, rates=new_rates, drift=drift, gains=gains)

    def with_lags(self, lags: Mapping[str, Delayed], vocabulary: Vocabulary) -> "Dynamics":
        """With further delayed states, by their names."""
        added, integrands = {}, dict(self.integrands)
        for name, lag in lags.items():
            if name not in self.lag_names and isinstance(lag, Window):
                integrand = vocabulary.read(lag.integrand, lag.label)
                integrands[name] = integrand.expression
                added[name] = next(state for state in self.states if state in integrand.names)
            elif name not in self.lag_names and isinstance(lag, Lag):
                added[name] = lag.state
        if not added:
            return self
        return dataclasses.replace(
            self,
            lag_names=(*self.lag_names, *added),
            lagged=(*self.lagged, *added.values()),
            integrands=tuple(integrands.items()),
        )

    @functools.cached_property
    def variables(self) -> tuple[str, ...]:
        """All that a feedback law may read from the plant."""
        return self.states + self.lag_names

    def states_behind(self, variable: str) -> tuple[str, ...]:
        """Those whose present or past a variable reads."""
        if variable in self.windows:
            return tuple(state for state in self.states if state in names_in(self.windows[variable]))
        return (self.state_of(variable),)

    def state_of(self, variable: str) -> str:
        """The state of which a variable is the present or a past value, or the first of an integrand."""
        return self._lagged_states.get(variable, variable)

    @functools.cached_property
    def _lagged_states(self) -> dict[str, str]:
        return dict(zip(self.lag_names, self.lagged, strict=True))


@functools.lru_cache(maxsize=256)
def analyse(
    equations: tuple[tuple[str, str], ...],
    inputs: tuple[str, ...],
    parameters: tuple[str, ...],
    definitions: tuple[tuple[str, str], ...],
    signals: tuple[tuple[str, Rows], ...],
    events: tuple[EventText, ...],
) -> tuple[Dynamics, tuple[Delayed, ...], Vocabulary]:
    states = tuple(state for state, _ in equations)
    if not 0 < len(states) <= MAX_STATES:
        raise InputError(f"model.equations: expected from 1 to {MAX_STATES} states, not {len(states)}.")
    sections = {"equations": states, "inputs": inputs, "parameters": parameters}
    vocabulary = Vocabulary(sections, dict(definitions), dict(signals))

    lags: dict[Delayed, str] = {}
    rows, recorder = [], Recorder()
    for state, text in equations:
        place = f"model.equations.{state}"
        rate = with_lag_names(vocabulary.read(text, place, vocabulary.everything, lags=True), lags)
        with naming(place):
            recorder.visit(rate)  # refuses equations that are too large
        rows.append((rate, *drift_and_gains(rate, inputs, place)))
    rates, drift, gains = zip(*rows, strict=True)
    without_inputs = [name for name in vocabulary.everything if name not in inputs]

    def read(text: str, place: str) -> Expr:
        expression = with_lag_names(vocabulary.read(text, place, without_inputs, lags=True), lags)
        with naming(place):
            recorder.visit(expression)
        return expression

    read_events = tuple(read_event(text, states, read) for text in events)
    dynamics = Dynamics(states, inputs, rates, drift, gains, read_events)
    return dynamics.with_lags({name: lag for lag, name in lags.items()}, vocabulary), tuple(lags), vocabulary


def with_lag_names(parsed: Parsed, names: dict[Delayed, str]) -> Expr:
    """The expression with each delayed state under its name. A new one is added to `names`."""
    for lag in parsed.lags:
        names.setdefault(lag, f"@{len(names)}" + "'" * (isinstance(lag, Lag) and lag.is_rate))
    return parsed.expression.xreplace(
        {symengine.Symbol(lag.label): symengine.Symbol(names[lag]) for lag in parsed.lags}
    )


def drift_and_gains(expression: Expr, inputs: tuple[str, ...], place: str) -> tuple[Expr, tuple[Expr, ...]]:
    """It is the drift plus the gains times the inputs. If it is not affine in them, it is all drift."""
    with naming(place):
        gains = [_input_gain(expression, name, inputs) for name in inputs]
    if any(gain is None for gain in gains):
        return expression, (_ZERO,) * len(inputs)
    return _without(expression, inputs), tuple(gains)


def _without(expression: Expr, inputs: tuple[str, ...]) -> Expr:
    return expression.xreplace({symengine.Symbol(name): _ZERO for name in inputs})


def _input_gain(expression: Expr, name: str, inputs: tuple[str, ...]) -> Expr | None:
    gain = smooth_derivative(expression, name)
    if gain is None:
        return None
    bends = [smooth_derivative(gain, other) for other in inputs if other in names_in(gain)]
    if not all(bend is not None and vanishes(bend, {}) for bend in bends):
        return None
    return _without(gain, inputs) if bends else gain
