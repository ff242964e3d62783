"""How late the controller sees the state, and how late its input arrives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array, Frozen, Rows
from ..errors import InputError
from ..model.parser import Expr
from ..model.printer import number_or_text
from ..model.system import Model
from ..model.tape import evaluate
from .distribution import Distribution, read_distribution


@dataclass(frozen=True)
class Formula:
    """A delay that is an expression. `states` are those that it reads."""

    expression: Expr
    states: tuple[str, ...]


Latency = float | Formula | Rows | Distribution

_SAMPLES = 2**14


@dataclass(frozen=True)
class Delay:
    """The delays of the loop.

    Parameters
    ----------
    measurement : float, str, rows or mapping
        The controller sees x(t - measurement). It is one of the following, or a mapping from every
        state to one of them: a number; an expression in `t`, the parameters and the present states; rows
        `[time, delay]` joined by straight lines, where a repeated time makes a jump;
        `{"distribution": "gamma" | "log-normal" | "uniform", "mean": ..., "spread": ...}`;
        `{"distribution": "histogram", "edges": [...], "weights": [...]}`.
    input : float, str or mapping
        The plant receives the input commanded at t - input. It is a number, an expression in `t` and the
        parameters whose slope is below 1, or a mapping from every input to one of them.

    Raises
    ------
    InputError
        If a delay is negative, or has none of these forms.

    Examples
    --------
    >>> import ddecbf
    >>> scenario = ddecbf.load("sir-us").override({"delay": ddecbf.Delay(measurement=9, input=2)})
    >>> ddecbf.verdict(ddecbf.simulate(scenario)).safe
    True
    """

    measurement: Any = 0.0
    input: Any = 0.0

    def __post_init__(self) -> None:
        place = "delay.measurement"
        checks.settle(
            self,
            measurement=checks.table(self.measurement, place, _checked)
            if per_state(self.measurement)
            else _checked(self.measurement, place),
            input=checks.table(self.input, "delay.input", _number_or_formula)
            if isinstance(self.input, Mapping)
            else _number_or_formula(self.input, "delay.input"),
        )

    @property
    def input_texts(self) -> list[str]:
        """Internal: those input delays that are expressions."""
        given = self.input.values() if isinstance(self.input, Mapping) else [self.input]
        return [each for each in given if isinstance(each, str)]

    def latencies(self, model: Model) -> list[tuple[str, Latency]]:
        """Internal: the measurement delay of each state, after its place in the scenario."""
        place, states = "delay.measurement", model.states
        if per_state(self.measurement):
            checks.exactly(self.measurement, states, place, "state")
            pairs = [(f"{place}.{name}", self.measurement[name]) for name in states]
        else:
            pairs = [(place, self.measurement)] * len(states)
        read = {at: _latency(item, at, model) for at, item in dict(pairs).items()}
        return [(at, read[at]) for at, _ in pairs]

    def texts(self, states: tuple[str, ...]) -> list[str | None]:
        """Internal: for each state, its measurement delay if that is an expression."""
        own = [self.measurement[name] if per_state(self.measurement) else self.measurement for name in states]
        return [each if isinstance(each, str) else None for each in own]


def _latency(item: Any, place: str, model: Model) -> Latency:
    if isinstance(item, str):
        parsed = model.vocabulary.read(item, place, ["t", *model.constants, *model.states])
        return Formula(parsed.expression, tuple(name for name in parsed.names if name in model.equations))
    latency: Latency = read_distribution(item, place) if isinstance(item, Frozen) else item
    return latency


def reads_states(latency: Latency) -> bool:
    return isinstance(latency, Formula) and bool(latency.states)


def per_state(value: object) -> bool:
    return isinstance(value, Mapping) and not isinstance(value.get("distribution"), str)


def _checked(value: Any, place: str) -> object:
    if isinstance(value, Mapping):
        if "distribution" not in value:
            raise InputError(f"{place}: the key 'distribution' is missing.")
        read_distribution(value, place)
        return checks.table(value, place, _plain)
    if checks.is_list(value):
        rows = checks.timed_rows(value, place, jumps=True)
        for time, delay in rows:
            if delay < 0:
                raise InputError(f"{place}: the delay is negative at t = {time:g}.")
        return rows
    return _number_or_formula(value, place)


def _number_or_formula(value: object, place: str) -> float | str:
    result = number_or_text(value, place)
    return result if isinstance(result, str) else checks.non_negative(result, place)


def _plain(value: object, place: str) -> object:
    return (
        checks.listed(value, place, checks.number) if checks.is_list(value) else number_or_text(value, place)
    )


def latency_at(latency: Latency, times: Array, constants: Mapping[str, Any]) -> Array:
    """The delay, or its mean, at these times. Before t = 0 the clock stands still.

    `constants` must also hold any state that it reads.
    """
    times = np.maximum(times, 0)
    if isinstance(latency, Formula):
        return evaluate(latency.expression, {**constants, "t": times}, times)
    if isinstance(latency, tuple):
        knots, delays = np.array(latency).T
        return np.asarray(np.interp(times, knots, delays))
    return np.full(np.shape(times), latency.mean if isinstance(latency, Distribution) else latency)


def survey(
    latency: Latency, place: str, constants: Mapping[str, float], horizon: float
) -> tuple[float, float]:
    """The mean of a delay over the run, and its largest value. Refuses one that turns negative."""
    if isinstance(latency, float | Distribution):
        mean = latency if isinstance(latency, float) else latency.mean
        return mean, mean
    times = _survey_times(latency, horizon)
    delays = latency_at(latency, times, constants)
    check_delays(times, delays, place)
    mean = delays[0] + np.trapezoid(delays - delays[0], times) / (horizon or 1.0)
    return float(mean), float(delays.max())


def extremes(
    latency: float | Formula | Rows, constants: Mapping[str, float], horizon: float
) -> tuple[float, float]:
    """The least and the largest value of a sharp delay over the run."""
    delays = latency_at(latency, _survey_times(latency, horizon), constants)
    return float(delays.min()), float(delays.max())


def _survey_times(latency: Latency, horizon: float) -> Array:
    if not isinstance(latency, tuple):
        return np.linspace(0, horizon, _SAMPLES + 1 if isinstance(latency, Formula) else 2)
    knots = np.clip([row[0] for row in latency], 0, horizon)
    return np.unique([0, horizon, *knots, *np.nextafter(knots, 0)])


def check_delays(times: Array, delays: Array, place: str) -> None:
    if not np.isfinite(delays).all():
        raise InputError(f"{place}: the delay is not finite at t = {times[~np.isfinite(delays)][0]:g}.")
    negative = np.flatnonzero(delays < -1e-12 * abs(times).max())
    if negative.size:
        pair = [negative[0], max(negative[0] - 1, 0)]
        crossing = np.interp(0, delays[pair], times[pair])
        raise InputError(f"{place}: the delay turns negative at t = {crossing:.5g}.")
