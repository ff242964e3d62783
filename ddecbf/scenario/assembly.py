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
from ..control.barrier import Barrier
from ..control.controller import Controller, Disturbance, controller_kind, predictor_kind
from ..control.delay import check_delays, reads_states, survey
from ..control.hocbf import Condition, Plant
from ..control.input_delays import even_delays, input_delays_of
from ..control.kinds import Objective
from ..control.law import Law
from ..control.ranges import MOST_RANGES, Ranges, middle
from ..errors import InputError
from ..model.algebra import holds_any, names_in, vanishes
from ..model.parser import TIME, Expr, Lag
from ..model.system import Model, drift_and_gains
from ..model.tape import evaluate, naming, record
from .actuators import actuators_of, check_keys_of_actuators
from .backup_filter import backup_filter_of, check_keys_of_backup
from .boundary_layer import layer_numbers
from .buffer import needs_buffer
from .expressions import Reader
from .guards import guard_of
from .loop import Guard, Loop, Structure, orders_below_conditions
from .observation import Observation, observation_of
from .parts import Parts, first_state
from .schedule import schedule_of

# A delay that varies is checked at this many times. The solver checks it again at every step.
DELAY_SAMPLES = 2**14 + 1


class _Derived(NamedTuple):
    """The fields of a `Loop` that do not depend on its timing, which is all that most sweeps change."""

    structure: Structure
    plant: Mapping[str, float]
    believed: dict[str, float]
    guards: Mapping[str, Guard]
    conditions: tuple[str, ...]
    hard_constraints: Mapping[str, Condition]
    used: frozenset[str]
    lags: tuple[Lag, ...]


def assemble(scenario: Parts) -> Loop:
    _check_names(scenario)
    check_keys_of_actuators(scenario)
    check_keys_of_backup(scenario)
    model, controller = scenario.model, scenario.controller
    latencies, constants = scenario.delay.latencies(model), model.constants
    delay_texts = tuple(
        zip((place for place, _ in latencies), scenario.delay.texts(model.states), strict=True)
    )
    # Mappings are equal in any order, but the order of these names matters.
    order = (*model.equations, *model.inputs, *model.events, *controller.constraints)
    barriers, kind = tuple(scenario.barriers.items()), predictor_kind(scenario.predictor)
    unforeseen = scenario.predictor.unforeseen or ()
    input_delays = input_delays_of(scenario.delay.input, model, scenario.horizon)
    if is_buffered := needs_buffer(scenario, input_delays):
        input_delays = even_delays(input_delays.longest, len(model.inputs))
    derived = _derive(
        model,
        controller,
        scenario.disturbance,
        barriers,
        delay_texts,
        order,
        kind.robust,
        unforeseen,
        observation_of(scenario),
        tuple(each.text if each.varies else each.value for each in input_delays.each)
        if input_delays.are_uneven
        else (),
    )
    if scenario.delay.input_texts:
        read = tuple(
            name
            for text in scenario.delay.input_texts
            for name in model.vocabulary.read(text, "delay.input").names
        )
        derived = derived._replace(used=derived.used.union(read))
    for name, past in scenario.history.state.items():
        if isinstance(past, str):
            read = model.vocabulary.read(past, f"history.state.{name}", ["t", *constants]).names
            derived = derived._replace(used=derived.used.union(read))
    if any(guard.layer for guard in derived.guards.values()):
        of_layers = layer_numbers(scenario, derived.structure, derived.guards.values(), derived.plant)
        derived = derived._replace(
            plant={**derived.plant, **of_layers}, believed=derived.believed | of_layers
        )

    # A delay that depends on the state is surveyed at the first state. The solver checks the others.
    first = first_state(scenario) if derived.structure.delays_read_states else {}
    surveys = [
        survey(latency, at, constants | first, 0.0 if reads_states(latency) else scenario.horizon)
        for at, latency in dict(latencies).items()
    ]
    means = [mean for mean, _ in surveys]
    # Written so that equal delays have exactly their own value as the mean.
    mean_latency = means[0] + math.fsum(mean - means[0] for mean in means) / len(means)
    ranges = _ranges(scenario, mean_latency, input_delays.longest)
    if ranges:
        assumed_input_delay = middle(ranges.input_delay)
        lookback = middle(ranges.measurement_delay) + assumed_input_delay
    else:
        assumed_input_delay = input_delays.longest * kind.predicts
        lookback = _lookback(scenario, mean_latency, input_delays.longest)
    cases = [derived.plant, derived.believed, *(derived.believed | each for each in _corners(controller))]
    actuators, backup = actuators_of(scenario, derived.believed), None
    if controller.backup:
        longest = ranges.measurement_delay[1] + ranges.input_delay[1] if ranges else lookback
        hard = tuple(derived.hard_constraints)
        backup = backup_filter_of(scenario, derived.structure, derived.believed, actuators, hard, longest)
    loop = Loop(
        *derived,
        controller=controller_kind(controller),
        predictor=kind,
        latencies=tuple(latency for _, latency in latencies),
        ranges=ranges,
        input_delays=input_delays,
        is_buffered=is_buffered,
        onset=max(input_delays.onsets),
        lookback=lookback,
        shortest_lookback=lookback if ranges else _lookback(scenario, mean_latency, input_delays.shortest),
        assumed_input_delay=assumed_input_delay,
        mean_latency=mean_latency,
        longest_latency=max(longest for _, longest in surveys),
        earliest_lag=min(_earliest_lag(scenario, derived, {**each, **first}) for each in cases),
        why_no_proof=_why_no_proof(scenario, derived),
        schedule=schedule_of(scenario),
        actuators=actuators,
        backup=backup,
    )
    if scenario.predictor.proof and loop.why_no_proof:
        raise InputError(f"predictor.proof: the inputs cannot be proved, as {loop.why_no_proof}.")
    _check_the_past(scenario, loop)
    return loop


@functools.lru_cache(maxsize=64)
def _derive(
    model: Model,
    controller: Controller,
    disturbance: Disturbance,
    barriers: tuple[tuple[str, Barrier], ...],
    delay_texts: tuple[tuple[str, str | None], ...],
    order: tuple[str, ...],
    robust: bool,
    unforeseen: tuple[str, ...],
    observation: Observation,
    input_delays: tuple[float | str, ...],
) -> _Derived:
    dynamics, constants = model.dynamics, model.constants
    filters, assumed = controller_kind(controller).filters, _assumed_parameters(controller)
    clock = ["t", *constants]
    known = dict.fromkeys([*dynamics.states, *clock])
    reader = Reader(model)

    margins = tuple(
        reader.margin(each.constraint, f"barriers.{name}.constraint", known, lags=True)
        for name, each in barriers
    )
    outputs = tuple(
        reader.increase(text, f"outputs.{name}.value", known, span)
        if span
        else reader.read(text, f"outputs.{name}.value", [*known, *dynamics.inputs], lags=True)
        for name, text, span in observation.outputs
    )
    design = {
        name: reader.equation(text, f"controller.equations.{name}")
        for name, text in controller.equations.items()
    }
    dynamics = dynamics.with_rates(design, "controller.equations")
    lags = {name: lag for lag, name in reader.lags.items()}
    times = tuple(reader.read(lag.time, lag.label, known) for lag in lags.values())
    along = Plant(dynamics.with_lags({name: lag.state for name, lag in lags.items()}), times)
    guards = {}
    for (name, barrier), h in zip(barriers, margins, strict=True):
        enforced = barrier.enforce and filters and bool(dynamics.inputs)
        if enforced and barrier.alpha is None and controller.backup:
            raise InputError(
                f"barriers.{name}: the key 'alpha' is missing, which the proposal of {controller.kind} "
                "needs; the backup filter alone is controller.kind = nominal."
            )
        with naming(f"barriers.{name}.constraint"):
            guards[name] = guard_of(reader, along, name, barrier, h, enforced, assumed)
    for name in _lags_read(guards.values()):
        base, state = along.origin(name)
        lags.setdefault(name, Lag(state, lags[base].time, is_rate=name.endswith("'")))
    dynamics = dynamics.with_lags({name: lag.state for name, lag in lags.items()})
    conditions = {name: g.hocbf.condition for name, g in guards.items() if g.hocbf and g.enforced}
    first_constraint, constraints = len(conditions), {}
    for name, constraint in controller.constraints.items():
        place = f"controller.constraints.{name}"
        margin = reader.margin(constraint, place, [*known, *dynamics.inputs])
        if name in guards or set(dynamics.inputs).isdisjoint(names_in(margin)):
            raise InputError(f"{place}: must hold an input, and have a name that no barrier has.")
        constraints[name] = Condition(*drift_and_gains(margin, dynamics.inputs, place))
        if holds_any(constraints[name].offset, dynamics.inputs):
            raise InputError(f"{place}: an input enters nonlinearly; it must be affine in the inputs.")
    if filters or controller.backup:
        conditions |= constraints
    hard = {name: each for name, each in constraints.items() if not _slack_penalty(controller, name)}

    def each_input(texts: Mapping[str, str], place: str) -> tuple[Expr, ...]:
        return tuple(reader.read(texts.get(name), f"{place}.{name}", known) for name in dynamics.inputs)

    nominal = each_input(controller.nominal, "controller.nominal")
    penalties = [_slack_penalty(controller, name) for name in conditions]
    law = Law(dynamics.inputs, nominal, tuple(conditions.values()), any(penalties), first_constraint)
    layers = {name: guard.layer for name, guard in guards.items() if guard.layer}
    compiled = conditions | {name: layer.compiled for name, layer in layers.items()}
    watched = conditions | {name: layer.watched for name, layer in layers.items()}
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
    model_delays = tuple(_delay_until(along.time_of(name)) for name in lags)
    report_delays = tuple(reader.read(text, place, known) for place, text in delay_texts)
    of_inputs = tuple(map(reader.input_delay, input_delays))
    backup_law = each_input(controller.backup, "controller.backup") if controller.backup else ()
    plan_margins = []
    if controller.backup:
        for name, barrier in barriers:
            guards[name] = dataclasses.replace(guards[name], enforced=barrier.enforce)
        plan_margins = [
            guards[name].h - reader.number(each.tightening) for name, each in barriers if each.enforce
        ]
        plan_margins += [each.at(map(symengine.Symbol, dynamics.inputs)) for each in hard.values()]

    with naming("controller"):
        record(*law.terms)
    plant = _numbers(model, controller, law, penalties, constants) | reader.numbers
    believed = _numbers(model, controller, law, penalties, constants | assumed) | reader.numbers
    for corner in _corners(controller):
        # A bound may depend on an uncertain parameter, and the input must keep it whatever that is.
        for name, (low, high) in zip(model.inputs, model.bounds(constants | assumed | corner), strict=True):
            believed[f"low.{name}"] = max(believed[f"low.{name}"], low)
            believed[f"high.{name}"] = min(believed[f"high.{name}"], high)
    read = _lags_read(guards.values())
    variables = (*dynamics.states, *(name for name in lags if name in read))
    held = tuple(model.vocabulary.read(name, "predictor.unforeseen").expression for name in unforeseen)
    structure = Structure(
        dynamics,
        model.dynamics.with_lags({name: lag.state for name, lag in lags.items()}),
        tuple(plant),
        variables,
        margins,
        law,
        dataclasses.replace(law, conditions=tuple(compiled.values())),
        dataclasses.replace(law, conditions=tuple(watched.values())),
        model_delays,
        report_delays,
        reports,
        pushes,
        robust,
        held,
        outputs,
        observation.parameters,
        stepped=bool(controller.levels or controller.max_change or controller.backup),
        backup_law=backup_law,
        plan_margins=tuple(plan_margins),
        lower_orders=() if controller.backup or outputs else tuple(orders_below_conditions(guards).values()),
        input_delays=of_inputs,
    )
    used = frozenset(reader.used)
    return _Derived(structure, plant, believed, guards, tuple(conditions), hard, used, tuple(lags.values()))


def _delay_until(time: Expr) -> Expr:
    """Term by term, so that t cancels in a constant delay."""
    return symengine.Add(TIME, *(-term for term in (time.args if time.is_Add else [time])))


def _assumed_parameters(controller: Controller) -> dict[str, float]:
    """The parameters that the controller does not take from the plant. One with a range is at its middle."""
    return {
        **controller.parameters,
        **{name: middle(ends) for name, ends in controller.parameter_ranges.items()},
    }


def _corners(controller: Controller) -> list[dict[str, float]]:
    ranges = controller.parameter_ranges
    choices = itertools.product(*map(set, ranges.values())) if ranges else ()
    return [dict(zip(ranges, values, strict=True)) for values in itertools.islice(choices, 2**MOST_RANGES)]


def _ranges(scenario: Parts, mean_latency: float, input_delay: float) -> Ranges | None:
    """A delay that has no range is the one that another predictor would assume."""
    predictor, parameters = scenario.predictor, scenario.controller.parameter_ranges
    given = {
        "predictor.delay_range": predictor.delay_range,
        "predictor.input_delay_range": predictor.input_delay_range,
        "controller.parameter_ranges": parameters,
    }
    if not predictor_kind(predictor).robust:
        for key in ("proof_gap", "proof_budget", "invariant_box"):
            if getattr(predictor, key):
                raise InputError(f"predictor.{key}: only predictor.kind = robust reads it.")
        for key in filter(given.get, given):
            raise InputError(
                f"{key}: only predictor.kind = robust reads a range, and {predictor.kind} does not."
            )
        return None
    measurement = predictor.delay_ratio * (mean_latency if predictor.delay is None else predictor.delay)
    arrival = predictor.delay_ratio * input_delay
    return Ranges(
        predictor.delay_range or (measurement, measurement),
        predictor.input_delay_range or (arrival, arrival),
        parameters,
    )


def _why_no_proof(scenario: Parts, derived: _Derived) -> str:
    conditions = range(len(derived.conditions))
    if not derived.structure.robust:
        return "predictor.kind is not robust"
    if not scenario.controller.backup and all(derived.believed[f"slack.{place}"] for place in conditions):
        return "the safety filter has no hard condition"
    if derived.structure.has_design_model:
        return "the plant does not follow controller.equations"
    if derived.lags:
        return "the loop has delayed states"
    if derived.structure.dynamics.events:
        return "the model has events"
    if derived.structure.unforeseen:
        return "no hypothesis covers the future of predictor.unforeseen"
    if not scenario.controller.period:
        return "the loop is in continuous time, with no controller.period"
    return "predictor.proof is false" if scenario.predictor.proof is False else ""


def _lags_read(guards: Collection[Guard]) -> list[str]:
    """The delayed states in the barriers and their HOCBFs. The law reads no others."""
    expressions = [guard.h for guard in guards]
    for guard in guards:
        if guard.hocbf:
            expressions += [*guard.hocbf.orders, guard.hocbf.top.offset, *guard.hocbf.top.gain]
    return sorted({name for each in expressions for name in names_in(each) if name.startswith("@")})


def _check_names(scenario: Parts) -> None:
    model, controller = scenario.model, scenario.controller
    checks.exactly(scenario.history.state, model.equations, "history.state", "state")
    checks.only(controller.equations, model.equations, "controller.equations", "state")
    checks.only(scenario.disturbance.measurement, model.equations, "disturbance.measurement", "state")
    checks.only(scenario.predictor.unforeseen or (), [*model.signals, "t"], "predictor.unforeseen", "signal")
    checks.only(scenario.predictor.invariant_box or (), model.equations, "predictor.invariant_box", "state")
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
    if isinstance(controller.relaxation, Mapping):
        conditions = [*scenario.barriers, *controller.constraints]
        checks.only(controller.relaxation, conditions, "controller.relaxation", "barrier or constraint")
    if controller_kind(controller).objective is Objective.COST:
        checks.exactly(controller.cost, model.inputs, "controller.cost", "input")


def _slack_penalty(controller: Controller, condition: str) -> float:
    """Zero stands for a hard condition."""
    relaxation = controller.relaxation
    penalty: float | None = relaxation.get(condition) if isinstance(relaxation, Mapping) else relaxation
    return penalty or 0.0


def _numbers(
    model: Model, controller: Controller, law: Law, penalties: list[float], constants: Mapping[str, float]
) -> dict[str, float]:
    """The numbers of the law, and then the constants."""
    by_cost = controller_kind(controller).objective is Objective.COST
    weights = controller.cost if by_cost else controller.weights
    values: list[float] = []
    for name, (low, high) in zip(model.inputs, model.bounds(constants), strict=True):
        weight = weights.get(name, 1.0)
        if by_cost and weight and math.isinf(low if weight > 0 else high):
            raise InputError(f"controller.cost.{name}: the cost falls without end; bound the input.")
        values += low, high, weight
    values += penalties
    return dict(zip(law.number_names, values, strict=True)) | dict(sorted(constants.items()))


def _lookback(scenario: Parts, mean_latency: float, input_delay: float) -> float:
    predictor = scenario.predictor
    if not predictor_kind(predictor).predicts:
        return 0.0
    assumed = mean_latency if predictor.delay is None else predictor.delay
    return predictor.delay_ratio * (assumed + input_delay)


def _earliest_lag(scenario: Parts, derived: _Derived, numbers: Mapping[str, float]) -> float:
    earliest = start = scenario.history.start
    for lag, delay in zip(derived.lags, derived.structure.model_delays, strict=True):
        end = scenario.horizon if set(scenario.model.states).isdisjoint(names_in(delay)) else start
        times = np.linspace(start, end, DELAY_SAMPLES if "t" in names_in(delay) else 2)
        values = evaluate(delay, {**numbers, "t": times}, times)
        sections = {"outputs": scenario.outputs, "controller.equations": scenario.controller.equations}
        elsewhere = " or ".join(["barriers", *filter(sections.get, sections)])
        check_delays(
            times, values, f"{'model.equations' if lag in scenario.model.lags else elsewhere}, {lag.label}"
        )
        earliest = min(earliest, float((times - values).min()))
    return earliest


def _check_the_past(scenario: Parts, loop: Loop) -> None:
    """An HOCBF that reads the past has premises of its own."""
    structure = loop.structure
    rates_read = structure.law.reads(structure.dynamics.past_rates)
    if rates_read and scenario.disturbance.measurement and not scenario.outputs:
        raise InputError(
            "disturbance.measurement: a barrier on the past needs the past rate of a "
            "state, which a distorted "
            "report does not give."
        )
    delays = dict(zip(structure.dynamics.lag_names, structure.model_delays, strict=True))
    for name in rates_read:
        if vanishes(delays[name], loop.plant):
            raise InputError(
                "barriers: a delayed state whose rate the HOCBF needs must have a delay above zero."
            )
