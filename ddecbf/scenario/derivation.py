"""Derives the structure of a loop, with the conditions on its input, and the numbers that it runs on."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import symengine

from ..control.barrier import Barrier
from ..control.controller import Controller, Disturbance, controller_kind
from ..control.hocbf import Condition, Plant
from ..control.kinds import Objective
from ..control.law import Law
from ..control.ranges import MOST_RANGES, middle
from ..errors import InputError
from ..model.algebra import holds_any, names_in
from ..model.dynamics import drift_and_gains
from ..model.parser import TIME, Delayed, Expr, Lag
from ..model.system import Model
from ..model.tape import naming, record
from .expressions import Reader
from .guards import guard_of
from .loop import Guard, Structure, orders_below_conditions
from .observation import Observation


class Derived(NamedTuple):
    """The fields of a `Loop` that do not depend on its timing, which is all that most sweeps change."""

    structure: Structure
    plant: Mapping[str, float]
    believed: dict[str, float]
    guards: Mapping[str, Guard]
    conditions: tuple[str, ...]
    hard_constraints: Mapping[str, Condition]
    used: frozenset[str]
    lags: tuple[Delayed, ...]


@functools.lru_cache(maxsize=64)
def derive(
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
    method: str,
) -> Derived:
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
    times = tuple(reader.read(lag.time, lag.label, known, lags=True) for lag in lags.values())
    along = Plant(dynamics.with_lags(lags, model.vocabulary), times)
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
    dynamics = dynamics.with_lags(lags, model.vocabulary)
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
    for corner in corners_of_ranges(controller):
        # A bound may depend on an uncertain parameter, and the input must keep it whatever that is.
        for name, (low, high) in zip(model.inputs, model.bounds(constants | assumed | corner), strict=True):
            believed[f"low.{name}"] = max(believed[f"low.{name}"], low)
            believed[f"high.{name}"] = min(believed[f"high.{name}"], high)
    read = _with_those_in_their_times(_lags_read(guards.values()), along)
    variables = (*dynamics.states, *(name for name in lags if name in read))
    held = tuple(model.vocabulary.read(name, "predictor.unforeseen").expression for name in unforeseen)
    structure = Structure(
        dynamics,
        model.dynamics.with_lags(lags, model.vocabulary),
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
        method=method,
    )
    used = frozenset(reader.used)
    return Derived(structure, plant, believed, guards, tuple(conditions), hard, used, tuple(lags.values()))


def _delay_until(time: Expr) -> Expr:
    """Term by term, so that t cancels in a constant delay."""
    return symengine.Add(TIME, *(-term for term in (time.args if time.is_Add else [time])))


def _assumed_parameters(controller: Controller) -> dict[str, float]:
    """The parameters that the controller does not take from the plant. One with a range is at its middle."""
    return {
        **controller.parameters,
        **{name: middle(ends) for name, ends in controller.parameter_ranges.items()},
    }


def corners_of_ranges(controller: Controller) -> list[dict[str, float]]:
    ranges = controller.parameter_ranges
    choices = itertools.product(*map(set, ranges.values())) if ranges else ()
    return [dict(zip(ranges, values, strict=True)) for values in itertools.islice(choices, 2**MOST_RANGES)]


def _lags_read(guards: Collection[Guard]) -> list[str]:
    """The delayed states in the barriers and their HOCBFs. The law reads no others."""
    expressions = [guard.h for guard in guards]
    for guard in guards:
        if guard.hocbf:
            expressions += [*guard.hocbf.orders, guard.hocbf.top.offset, *guard.hocbf.top.gain]
    return sorted({name for each in expressions for name in names_in(each) if name.startswith("@")})


def _with_those_in_their_times(lags: Collection[str], along: Plant) -> set[str]:
    inner = {name for lag in lags for name in names_in(along.time_of(lag)) if name.startswith("@")}
    return {*lags, *(_with_those_in_their_times(inner, along) if inner else ())}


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
