"""Checks that the parts of a scenario fit together, and derives the conditions on the input."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import symengine

from .. import checks
from ..control.barrier import Barrier, sides
from ..control.chain import Condition, NoChain, build_chain, relative_degree
from ..control.controller import Controller, Disturbance, controller_kind, predictor_kind
from ..control.delay import check_delays, survey
from ..control.kinds import Objective
from ..control.law import Law
from ..control.ranges import MOST_RANGES, Ranges, middle
from ..errors import InputError
from ..model.algebra import names_in
from ..model.parser import TIME, Expr, parse
from ..model.system import Model, input_gain, without
from ..model.tape import TooLarge, evaluate, naming, record
from .loop import Guard, Loop, Structure
from .observation import Observation, observation_of
from .parts import Parts

_ZERO = symengine.Integer(0)
# A delay that varies is checked at this many times. The solver checks it again at every step.
_DELAY_SAMPLES = 2**14 + 1


class _Derived(NamedTuple):
    """The fields of a `Loop` that do not depend on its timing, which is all that most sweeps change."""

    structure: Structure
    plant: Mapping[str, float]
    believed: dict[str, float]
    guards: Mapping[str, Guard]
    conditions: tuple[str, ...]
    used: frozenset[str]


class _Reader:
    """Parses the expressions of a scenario, and collects the numbers that stand in them."""

    def __init__(self) -> None:
        self.numbers: dict[str, float] = {}
        self.used: set[str] = set()
        self.count = 0

    def read(self, text: str | None, place: str, known: Collection[str], default: Expr = _ZERO) -> Expr:
        if text is None:
            return default
        self.count += 1
        parsed = parse(text, place, known, slot=f"#{self.count}")
        self.numbers.update(parsed.slots)
        self.used.update(parsed.names)
        return parsed.expression

    def margin(self, constraint: str, place: str, known: Collection[str]) -> Expr:
        left, sign, right = sides(constraint, place)
        low, high = self.read(left, place, known), self.read(right, place, known)
        return high - low if sign == "<=" else low - high


def assemble(scenario: Parts) -> Loop:
    _check_names(scenario)
    model, controller = scenario.model, scenario.controller
    latencies, constants = scenario.delay.latencies(model.states), model.constants
    delay_texts = tuple(
        (place, latency if isinstance(latency, str) else None) for place, latency in latencies
    )
    # Mappings are equal in any order, but the order of these names matters.
    order = (*model.equations, *model.inputs, *controller.constraints)
    barriers, kind = tuple(scenario.barriers.items()), predictor_kind(scenario.predictor)
    derived = _derive(
        model,
        controller,
        scenario.disturbance,
        barriers,
        delay_texts,
        order,
        kind.robust,
        observation_of(scenario),
    )
    for name, past in scenario.history.state.items():
        if isinstance(past, str):
            read = parse(past, f"history.state.{name}", ["t", *constants]).names
            derived = derived._replace(used=derived.used.union(read))

    surveys = [survey(latency, at, constants, scenario.horizon) for at, latency in dict(latencies).items()]
    means = [mean for mean, _ in surveys]
    # Written so that equal delays have exactly their own value as the mean.
    mean_latency = means[0] + math.fsum(mean - means[0] for mean in means) / len(means)
    ranges = _ranges(scenario, mean_latency)
    if ranges:
        assumed_input_delay = middle(ranges.input_delay)
        lookback = middle(ranges.measurement_delay) + assumed_input_delay
    else:
        assumed_input_delay, lookback = (
            scenario.delay.input * kind.predicts,
            _lookback(scenario, mean_latency),
        )
    lags = derived.structure.model_delays
    beliefs = [derived.plant, derived.believed, *(derived.believed | each for each in _corners(controller))]
    return Loop(
        *derived,
        controller=controller_kind(controller),
        predictor=kind,
        latencies=tuple(latency for _, latency in latencies),
        ranges=ranges,
        lookback=lookback,
        assumed_input_delay=assumed_input_delay,
        longest_latency=max(longest for _, longest in surveys),
        earliest_lag=min(_earliest_lag(scenario, lags, each) for each in beliefs),
    )


@functools.lru_cache(maxsize=64)
def _derive(
    model: Model,
    controller: Controller,
    disturbance: Disturbance,
    barriers: tuple[tuple[str, Barrier], ...],
    delay_texts: tuple[tuple[str, str | None], ...],
    order: tuple[str, ...],
    robust: bool,
    observation: Observation,
) -> _Derived:
    dynamics, constants = model.dynamics, model.constants
    filters = controller_kind(controller).filters
    clock = ["t", *constants]
    known = dict.fromkeys([*dynamics.states, *clock])
    reader = _Reader()

    guards = {}
    for index, (name, barrier) in enumerate(barriers):
        h = reader.margin(barrier.constraint, f"barriers.{name}.constraint", known)
        enforced = barrier.enforce and filters and bool(dynamics.inputs)
        with naming(f"barriers.{name}.constraint"):
            guards[name] = _guard(model, controller, name, barrier, h, enforced, f"#h{index}", reader.numbers)
    conditions = {name: g.chain.condition for name, g in guards.items() if g.chain and g.enforced}
    for name, constraint in controller.constraints.items():
        place = f"controller.constraints.{name}"
        margin = reader.margin(constraint, place, [*known, *dynamics.inputs])
        if name in guards or set(dynamics.inputs).isdisjoint(names_in(margin)):
            raise InputError(f"{place}: must hold an input, and have a name that no barrier has.")
        gain = tuple(input_gain(margin, each, dynamics.inputs, place) for each in dynamics.inputs)
        if filters:
            conditions[name] = Condition(without(margin, dynamics.inputs), gain)

    def each_input(texts: Mapping[str, str], place: str) -> tuple[Expr, ...]:
        return tuple(reader.read(texts.get(name), f"{place}.{name}", known) for name in dynamics.inputs)

    nominal = each_input(controller.nominal, "controller.nominal")
    law = Law(
        dynamics.inputs, nominal, tuple(conditions.values()), bool(controller.relaxation and conditions)
    )
    pushes = each_input(disturbance.input, "disturbance.input")
    reports = tuple(
        reader.read(
            disturbance.measurement.get(name),
            f"disturbance.measurement.{name}",
            known,
            symengine.Symbol(name),
        )
        for name in dynamics.states
    )
    model_delays = tuple(TIME - reader.read(lag.time, lag.label, clock) for lag in model.lags)
    report_delays = tuple(reader.read(text, place, clock) for place, text in delay_texts)
    outputs = tuple(
        reader.read(text, f"outputs.{name}.value", [*known, *dynamics.inputs])
        for name, text in observation.outputs
    )

    with naming("controller"):
        record(*law.terms)
    plant = _numbers(model, controller, law, constants) | reader.numbers
    believed = _numbers(model, controller, law, constants | _beliefs(controller)) | reader.numbers
    for corner in _corners(controller):
        # A bound may depend on an uncertain parameter, and the input must keep it whatever that is.
        for name, (low, high) in zip(
            model.inputs, model.bounds(constants | _beliefs(controller) | corner), strict=True
        ):
            believed[f"low.{name}"] = max(believed[f"low.{name}"], low)
            believed[f"high.{name}"] = min(believed[f"high.{name}"], high)
    variables = (*dynamics.states, *_lags_read(dynamics.lag_names, law, guards.values()))
    margins = tuple(guard.h for guard in guards.values())
    structure = Structure(
        dynamics, tuple(plant), variables, margins, law, model_delays, report_delays, reports, pushes, robust
    )
    structure = dataclasses.replace(structure, outputs=outputs, estimated_parameters=observation.parameters)
    return _Derived(structure, plant, believed, guards, tuple(conditions), frozenset(reader.used))


def _beliefs(controller: Controller) -> dict[str, float]:
    """The parameters that the controller does not take from the plant. One with a range is at its middle."""
    return {
        **controller.parameters,
        **{name: middle(ends) for name, ends in controller.parameter_ranges.items()},
    }


def _corners(controller: Controller) -> list[dict[str, float]]:
    ranges = controller.parameter_ranges
    choices = itertools.product(*map(set, ranges.values())) if ranges else ()
    return [dict(zip(ranges, values, strict=True)) for values in itertools.islice(choices, 2**MOST_RANGES)]


def _ranges(scenario: Parts, mean_latency: float) -> Ranges | None:
    """A delay that has no range is the one that another predictor would assume."""
    predictor, parameters = scenario.predictor, scenario.controller.parameter_ranges
    given = {
        "predictor.delay_range": predictor.delay_range,
        "predictor.input_delay_range": predictor.input_delay_range,
        "controller.parameter_ranges": parameters,
    }
    if not predictor_kind(predictor).robust:
        for key in filter(given.get, given):
            raise InputError(
                f"{key}: only predictor.kind = robust reads a range, and {predictor.kind} does not."
            )
        return None
    measurement = predictor.delay_ratio * (mean_latency if predictor.delay is None else predictor.delay)
    arrival = predictor.delay_ratio * scenario.delay.input
    return Ranges(
        predictor.delay_range or (measurement, measurement),
        predictor.input_delay_range or (arrival, arrival),
        parameters,
    )


def _lags_read(lags: tuple[str, ...], law: Law, guards: Collection[Guard]) -> list[str]:
    expressions = [*law.terms, *(guard.h for guard in guards)]
    for guard in guards:
        if guard.chain:
            expressions += [guard.chain.top.offset, *guard.chain.top.gain]
    read = {name for expression in expressions for name in names_in(expression)}
    return [name for name in lags if name in read]


def _check_names(scenario: Parts) -> None:
    model, controller = scenario.model, scenario.controller
    checks.exactly(scenario.history.state, model.equations, "history.state", "state")
    checks.only(scenario.disturbance.measurement, model.equations, "disturbance.measurement", "state")
    checks.only(controller.parameters, model.parameters, "controller.parameters", "parameter")
    checks.only(controller.parameter_ranges, model.parameters, "controller.parameter_ranges", "parameter")
    for place, table in (
        ("history.input", scenario.history.input),
        ("controller.nominal", controller.nominal),
        ("controller.cost", controller.cost),
        ("controller.weights", controller.weights),
        ("disturbance.input", scenario.disturbance.input),
    ):
        checks.only(table, model.inputs, place, "input")
    if controller_kind(controller).objective is Objective.COST:
        checks.exactly(controller.cost, model.inputs, "controller.cost", "input")


def _guard(
    model: Model,
    controller: Controller,
    name: str,
    barrier: Barrier,
    h: Expr,
    enforced: bool,
    prefix: str,
    numbers: dict[str, float],
) -> Guard:
    place = f"barriers.{name}"
    if set(model.states).isdisjoint(names_in(h)):
        raise InputError(f"{place}.constraint: holds no state.")
    if barrier.alpha is None:
        if enforced:
            raise InputError(f"{place}: the key 'alpha' is missing.")
        return Guard(h, False, obstacle="it has no gain alpha")
    plant = model.constants | numbers
    try:
        degree = relative_degree(model.dynamics, h, plant)
        beliefs = _beliefs(controller)
        if beliefs and degree != relative_degree(model.dynamics, h, {**plant, **beliefs}):
            raise NoChain("its relative degree differs under controller.parameters")
    except (NoChain, TooLarge) as obstacle:
        if enforced:
            raise InputError(
                f"{place}.constraint: cannot be enforced, as {obstacle}; set enforce = false to watch it."
            ) from None
        return Guard(h, False, obstacle=str(obstacle))
    gains = barrier.gains(degree, place)
    numbers.update({f"{prefix}.alpha{order}": gain for order, gain in enumerate(gains, 1)})
    numbers[f"{prefix}.tightening"] = barrier.tightening
    if barrier.issf_epsilon:
        numbers[f"{prefix}.epsilon"] = barrier.issf_epsilon
    chain = build_chain(model.dynamics, h, degree, prefix, bool(barrier.issf_epsilon))
    record(chain.top.offset, *chain.top.gain)  # refuses one that is too large
    return Guard(h, enforced, chain, gains)


def _numbers(
    model: Model, controller: Controller, law: Law, constants: Mapping[str, float]
) -> dict[str, float]:
    """The numbers of the law, and then the constants."""
    by_cost = controller_kind(controller).objective is Objective.COST
    prices = controller.cost if by_cost else controller.weights
    values: list[float] = []
    for name, (low, high) in zip(model.inputs, model.bounds(constants), strict=True):
        price = prices.get(name, 1.0)
        if by_cost and price and math.isinf(low if price > 0 else high):
            raise InputError(f"controller.cost.{name}: the cost falls without end; bound the input.")
        values += low, high, price
    values += [controller.relaxation or 0.0] * len(law.conditions)
    return dict(zip(law.number_names, values, strict=True)) | dict(sorted(constants.items()))


def _lookback(scenario: Parts, mean_latency: float) -> float:
    predictor = scenario.predictor
    if not predictor_kind(predictor).predicts:
        return 0.0
    assumed = mean_latency if predictor.delay is None else predictor.delay
    return predictor.delay_ratio * (assumed + scenario.delay.input)


def _earliest_lag(scenario: Parts, delays: tuple[Expr, ...], numbers: Mapping[str, float]) -> float:
    earliest = start = scenario.history.start
    for lag, delay in zip(scenario.model.lags, delays, strict=True):
        times = np.linspace(start, scenario.horizon, _DELAY_SAMPLES if "t" in names_in(delay) else 2)
        values = evaluate(delay, {**numbers, "t": times}, times)
        check_delays(times, values, f"model.equations, {lag.label}")
        earliest = min(earliest, float((times - values).min()))
    return earliest
