"""The closed loop near an equilibrium, as a linear delay equation.

With A_k and B the plant's slopes, K the law's, and y the reports as old as they are on arrival,

    x'(t) = sum_k A_k x(t - d_k) + B u(t),   u(t) = K y(t).

A predictor over the time L, whose model has the slopes F and G, changes the second equation to

    u(t) = K exp((F + G K) L) y(t)   if it assumes the law, or
    u(t) = K (exp(F L) y(t) + w(t))   if it assumes the commands that were given,

where w(t) is the integral of exp(F a) G u(t - a) over 0 <= a <= L. That integral is exactly a further
state with w'(t) = F w(t) + G u(t) - exp(F L) G u(t - L). It multiplies the characteristic function by
det(s - F), and so adds the eigenvalues of F to the roots, which are taken out again.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...control.delay import latency_at
from ...control.distribution import Distribution
from ...control.kinds import Assumed
from ...errors import InputError, SolverError
from ...model.algebra import names_in, smooth_derivative, vanishes
from ...model.tape import evaluate
from ...scenario.loop import loop_of
from ...scenario.scenario import Scenario
from .equilibrium import Parts, find_equilibrium, parts_function
from .rounded import EPSILON, Rounded, joined, zeros
from .slopes import Slopes, differentiate

# Two ways of computing may agree better than either does with the truth.
_ESTIMATE_MARGIN = 4
_ROUNDING_OF_DELAY = 1e-9


@dataclass(frozen=True)
class Age:
    """A fixed delay, and a distributed one on top of it."""

    fixed: float = 0.0
    spread: Distribution | None = None

    def plus(self, delay: float) -> "Age":
        return Age(self.fixed + delay, self.spread)


Terms = dict[Age, Rounded]


@dataclass(frozen=True)
class Linear:
    """z'(t) is the sum over `terms` of each matrix times z at that age. z is x, or x and w."""

    equilibrium: Array
    terms: Terms
    added: Rounded
    """The matrix whose eigenvalues are roots of this equation but not of the loop. It may be empty."""


def linearise(scenario: Scenario, guess: Array) -> Linear:
    _check_autonomous(scenario)
    parts_at = parts_function(scenario)
    # A slope that is not finite is refused below.
    with np.errstate(all="ignore"):
        state = find_equilibrium(parts_at, guess)
        _check_clear_of_events(scenario, state)
        terms, added = _closed_loop(scenario, parts_at(state))
    if not all(matrix.is_finite for matrix in terms.values()):
        raise SolverError("The linear loop overflows, as the prediction grows too fast over its delay.")
    return Linear(state.value, {age: matrix.cleaned() for age, matrix in terms.items()}, added)


def _refusal(cause: str) -> InputError:
    return InputError(f"Linear stability is not defined here, as {cause}.")


def _predicts_with_commands(scenario: Scenario) -> bool:
    """Whether, long after the start, the predictor assumes the commands given, and not the law."""
    kind = loop_of(scenario).predictor
    if kind.under_control not in (Assumed.COMMAND, Assumed.LAW):
        raise _refusal(f"the {kind.words} is not linearised")
    return kind.under_control is Assumed.COMMAND


def _check_autonomous(scenario: Scenario) -> None:
    loop = loop_of(scenario)
    structure = loop.structure
    rates = (*structure.plant.rates, *(structure.dynamics.rates if loop.lookback else ()))
    parts = (
        *rates,
        *structure.plant.event_margins,
        *structure.law.terms,
        *structure.reports,
        *structure.pushes,
    )
    tabled = any(isinstance(each, tuple) and len({row[1] for row in each}) > 1 for each in loop.latencies)
    drifts = [smooth_derivative(delay, "t") for delay in (*structure.model_delays, *structure.report_delays)]
    varying = any(drift is None or not vanishes(drift, loop.plant) for drift in drifts)
    if tabled or varying or loop.input_delays.vary or any("t" in names_in(part) for part in parts):
        raise _refusal("the loop or a delay depends on time")
    if len(loop.schedule):
        raise _refusal("a timed event makes the loop depend on time")
    if loop.ranges and scenario.model.inputs:
        raise _refusal(
            "the robust law has a kink there: at rest all its hypotheses of the delay agree, and "
            "beside that it takes the worst"
        )
    if scenario.controller.period and scenario.model.inputs:
        raise _refusal("a sampled-data loop (zero-order hold) is not linearised; remove controller.period")
    for name in structure.dynamics.derived_lags:
        if not any(name in names_in(part) for part in parts):
            continue
        label = loop.labels[name]
        if name in structure.dynamics.windows:
            raise _refusal(f"an integral over the past, {label}, is not linearised")
        raise _refusal(f"{label} makes the loop neutral, and its roots need not decide its stability")
    if (
        loop.lookback
        and scenario.model.inputs
        and (
            scenario.model.lags
            or structure.dynamics.reads_lags
            or structure.law.reads(structure.dynamics.lag_names)
        )
    ):
        raise _refusal("a predictor for a model with delayed states is not linearised")


def _check_clear_of_events(scenario: Scenario, state: Rounded) -> None:
    """Then none happens near the equilibrium, and the linear loop has none."""
    loop = loop_of(scenario)
    dynamics = loop.structure.dynamics
    point = state[[dynamics.states.index(dynamics.state_of(name)) for name in dynamics.variables]]
    for event, numbers in itertools.product(dynamics.events, (loop.plant, loop.believed)):
        margin = differentiate([event.margin], numbers, dynamics.variables, point)
        if not margin.is_finite or margin.values.may_be_zero.any():
            raise _refusal(f"the equilibrium lies on the threshold of the event {event.name}")


def _closed_loop(scenario: Scenario, parts: Parts) -> tuple[Terms, Rounded]:
    loop, count, variables = loop_of(scenario), len(scenario.model.states), len(parts.sources)
    _check_smooth(parts.plant, "the model")
    if not parts.law.continuous:
        raise _refusal(parts.law.obstacle)
    plant = parts.plant.jacobian
    drive = plant[:, variables:]  # B
    own: Terms = {}
    # The delayed states after those of the model are the barriers'.
    for variable, lag in enumerate(
        _lags(scenario, parts, loop.plant)[: len(scenario.model.dynamics.variables)]
    ):
        _add(own, Age(lag), _in_column(plant[:, variable], parts.sources[variable], count))
    if not drive.value.any():
        return own, zeros(0, 0)

    if parts.law.obstacle:
        raise _refusal(parts.law.obstacle)
    gain = parts.law.inputs.jacobian  # K
    if not loop.lookback:
        return _fed_back(own, drive, _commands(scenario, parts, gain)), zeros(0, 0)
    field, believed_drive = _believed_slopes(scenario, parts)  # F and G
    if loop.input_delays.are_uneven:
        if not _is_exact(scenario, parts, joined([field, believed_drive], axis=1)):
            raise _refusal(
                "a predictor that is not exact is linearised only if all inputs have the same delay"
            )
        return _fed_back(own, drive, {Age(): gain}), zeros(0, 0)
    if not _predicts_with_commands(scenario):
        flow = _exponential(field + believed_drive @ gain, loop.lookback)
        return _fed_back(own, drive, _commands(scenario, parts, gain @ flow)), zeros(0, 0)
    if _is_exact(scenario, parts, joined([field, believed_drive], axis=1)):
        # The prediction is x(t) itself. Rounding exp(F L) would spoil that, and add roots of its own.
        return _fed_back(own, drive, {Age(): gain}), zeros(0, 0)

    # From here on the state is (x, w).
    flow, blank = _exponential(field, loop.lookback), zeros(count, count)
    reported = _commands(scenario, parts, gain @ flow)
    commands = {age: joined([matrix, zeros(len(gain), count)], axis=1) for age, matrix in reported.items()}
    _add(commands, Age(), joined([zeros(len(gain), count), gain], axis=1))
    both = joined([joined([own[Age()], blank], axis=1), joined([blank, field], axis=1)])
    terms = _fed_back({Age(): both}, joined([drive, believed_drive]), commands)
    forgotten = joined([zeros(count, len(gain)), -(flow @ believed_drive)])
    earlier_commands = {age.plus(loop.lookback): matrix for age, matrix in commands.items()}
    return _fed_back(terms, forgotten, earlier_commands), field


def _check_smooth(slopes: Slopes, subject: str) -> None:
    if not slopes.is_finite:
        raise _refusal(f"{subject} has a kink or no finite slope at the equilibrium")
    if slopes.kinked.any():
        raise _refusal(f"{subject} has a kink at the equilibrium")


def _add(terms: Terms, age: Age, matrix: Rounded) -> None:
    terms[age] = terms[age] + matrix if age in terms else matrix


def _in_column(entries: Rounded, column: int, width: int) -> Rounded:
    matrix = zeros(len(entries), width)
    matrix[:, column] = entries
    return matrix


def _fed_back(terms: Terms, drive: Rounded, commands: Terms) -> Terms:
    result = dict(terms)
    for age, matrix in commands.items():
        _add(result, age, drive @ matrix)
    return result


def _lags(
    scenario: Scenario, parts: Parts, numbers: Mapping[str, float], *, told: bool = False
) -> list[float]:
    """The delay of each variable, at the true state or at the one that the controller is `told`.

    At rest the past is flat, so that a delay depends on the state adds nothing to the linear loop.
    """
    structure = loop_of(scenario).structure
    state = parts.sensor.values.value if told else parts.state
    numbers = {**numbers, **structure.at_rest(dict(zip(scenario.model.states, state, strict=True)), numbers)}
    lags = [_not_negative(float(evaluate(delay, {**numbers, "t": 0.0}))) for delay in structure.model_delays]
    return [0.0] * len(scenario.model.states) + lags


def _not_negative(delay: float) -> float:
    if not delay > -_ROUNDING_OF_DELAY:
        raise _refusal("a delay is negative at the equilibrium")
    return max(delay, 0.0)


def _report_age(scenario: Scenario, parts: Parts, state: int, input_delay: float) -> Age:
    """How old the report of a state is when an input with that delay arrives."""
    loop = loop_of(scenario)
    latency = loop.latencies[state]
    if isinstance(latency, Distribution):
        return Age(input_delay, latency)
    values = {**loop.plant, **dict(zip(scenario.model.states, parts.state, strict=True))}
    return Age(_not_negative(float(latency_at(latency, np.zeros(1), values)[0])) + input_delay)


def _commands(scenario: Scenario, parts: Parts, gain: Rounded) -> Terms:
    """u(t) in terms of the past of x, from the gain on the reported variables."""
    count, sensor = len(scenario.model.states), parts.sensor
    delays = np.array([delay.longest for delay in loop_of(scenario).input_delays.each])
    commands: Terms = {}
    for variable, lag in enumerate(_lags(scenario, parts, loop_of(scenario).believed, told=True)):
        if gain[:, variable].may_be_zero.all():
            continue
        source = [parts.sources[variable]]
        report = Slopes(sensor.values[source], sensor.columns[source], count)
        _check_smooth(report, "the measurement")
        for state in np.flatnonzero(report.jacobian.value).tolist():
            entries = gain[:, variable] * report.jacobian[0, state]
            for delay in np.unique(delays).tolist():
                age = _report_age(scenario, parts, state, delay).plus(lag)
                _add(
                    commands,
                    age,
                    _in_column(
                        entries * Rounded.exact(delays == delay) if len(set(delays)) > 1 else entries,
                        state,
                        count,
                    ),
                )
    return commands


def _believed_slopes(scenario: Scenario, parts: Parts) -> tuple[Rounded, Rounded]:
    dynamics, count = loop_of(scenario).structure.dynamics, len(scenario.model.states)
    point = joined([parts.sensor.values, parts.law.inputs.values])
    names = (*dynamics.states, *dynamics.inputs)
    believed = differentiate(dynamics.rates, loop_of(scenario).believed, names, point)
    _check_smooth(believed, "the predictor's model")
    if not believed.values.may_be_zero.all():
        raise _refusal("the predictor, with its wrong model, parameters or measurement, does not rest there")
    return believed.jacobian[:, :count], believed.jacobian[:, count:]


def _is_exact(scenario: Scenario, parts: Parts, believed: Rounded) -> bool:
    """Whether the predictor has the plant's slopes, true reports and the true delay."""
    count, loop = len(scenario.model.states), loop_of(scenario)
    ages = {_report_age(scenario, parts, state, loop.onset) for state in range(count)}
    is_right_for_all = scenario.predictor.delay_ratio == 1 or not loop.input_delays.are_uneven
    true_delay = ages == {Age(loop.lookback)} and is_right_for_all
    true_reports = (
        np.array_equal(parts.sensor.jacobian.value, np.eye(count)) and not parts.sensor.kinked.any()
    )
    return true_delay and true_reports and bool((believed - parts.plant.jacobian).may_be_zero.all())


def _exponential(matrix: Rounded, time: float) -> Rounded:
    """exp(matrix * time). Its error is an estimate, from a second way to compute it."""
    from scipy.linalg import expm, matrix_balance

    balanced, (scales, _) = matrix_balance(matrix.value * time, permute=False, separate=True)
    units = scales[:, None] / scales
    flow = expm(balanced) * units
    by_thirds = np.linalg.matrix_power(expm(balanced / 3), 3) * units
    inherited = time * (abs(flow) @ matrix.error + matrix.error @ abs(flow))
    return Rounded(flow, inherited + _ESTIMATE_MARGIN * (abs(flow - by_thirds) + EPSILON * abs(flow)))
