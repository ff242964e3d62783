"""Checks that the parts of a scenario fit together, and assembles its loop."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from .. import checks
from ..control.controller import controller_kind, predictor_kind
from ..control.delay import check_delays, reads_states, survey
from ..control.input_delays import even_delays, input_delays_of
from ..control.kinds import Objective
from ..control.ranges import Ranges, middle
from ..errors import InputError
from ..model.algebra import holds_any, names_in, vanishes
from ..model.tape import evaluate
from .actuators import actuators_of, check_keys_of_actuators
from .backup_filter import backup_filter_of, check_keys_of_backup
from .boundary_layer import layer_numbers
from .buffer import needs_buffer
from .derivation import Derived, corners_of_ranges, derive
from .loop import Loop, why_not_implicit
from .methods import ESDIRK, JITCDDE
from .observation import observation_of
from .parts import Parts, first_state
from .schedule import schedule_of

# A delay that varies is checked at this many times. The solver checks it again at every step.
DELAY_SAMPLES = 2**14 + 1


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
    derived = derive(
        model,
        controller,
        scenario.disturbance,
        barriers,
        delay_texts,
        order,
        kind.robust,
        unforeseen,
        observation_of(scenario),
        tuple(each.text or each.value for each in input_delays.each) if input_delays.are_uneven else (),
        scenario.solver.method or JITCDDE,
    )
    derived = derived._replace(used=derived.used.union(_names_in_timing(scenario)))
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
    cases = [
        derived.plant,
        derived.believed,
        *(derived.believed | each for each in corners_of_ranges(controller)),
    ]
    reaches = [_reach_of_lags(scenario, derived, {**each, **first}) for each in cases]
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
        earliest_lag=min(earliest for earliest, _ in reaches),
        longest_lag=max(longest for _, longest in reaches),
        why_no_proof=_why_no_proof(scenario, derived),
        schedule=schedule_of(scenario),
        actuators=actuators,
        backup=backup,
    )
    if scenario.predictor.proof and loop.why_no_proof:
        raise InputError(f"predictor.proof: the inputs cannot be proved, as {loop.why_no_proof}.")
    if scenario.solver.method == ESDIRK and (reason := why_not_implicit(loop)):
        raise InputError(f"solver.method: {reason}.")
    _check_the_past(scenario, loop)
    return loop


def _names_in_timing(scenario: Parts) -> Iterator[str]:
    """Those that the history and the input delays read."""
    model = scenario.model
    for text in scenario.delay.input_texts:
        yield from model.vocabulary.read(text, "delay.input").names
    for name, past in scenario.history.state.items():
        if isinstance(past, str):
            yield from model.vocabulary.read(past, f"history.state.{name}", ["t", *model.constants]).names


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


def _why_no_proof(scenario: Parts, derived: Derived) -> str:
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


def _lookback(scenario: Parts, mean_latency: float, input_delay: float) -> float:
    predictor = scenario.predictor
    if not predictor_kind(predictor).predicts:
        return 0.0
    assumed = mean_latency if predictor.delay is None else predictor.delay
    return predictor.delay_ratio * (assumed + input_delay)


def _reach_of_lags(scenario: Parts, derived: Derived, numbers: Mapping[str, float]) -> tuple[float, float]:
    """The earliest time that they read, and the longest delay. One that reads the state is taken at rest."""
    earliest = start = scenario.history.start
    structure, longest = derived.structure, 0.0
    if any(structure.lag_depths.values()):
        numbers = {**numbers, **structure.at_rest(numbers, numbers)}
    for lag, delay in zip(derived.lags, structure.model_delays, strict=True):
        end = start if holds_any(delay, structure.dynamics.variables) else scenario.horizon
        times = np.linspace(start, end, DELAY_SAMPLES if "t" in names_in(delay) else 2)
        values = evaluate(delay, {**numbers, "t": times}, times)
        if holds_any(delay, structure.dynamics.lag_names):
            values = np.nan_to_num(values, posinf=0).clip(0)  # only the run can check it
        sections = {"outputs": scenario.outputs, "controller.equations": scenario.controller.equations}
        elsewhere = " or ".join(["barriers", *filter(sections.get, sections)])
        own = "model.equations or model.events" if scenario.model.events else "model.equations"
        check_delays(times, values, f"{own if lag in scenario.model.lags else elsewhere}, {lag.label}")
        earliest, longest = min(earliest, float((times - values).min())), max(longest, float(values.max()))
    return earliest, longest


def _check_the_past(scenario: Parts, loop: Loop) -> None:
    """Past rates, integrals and nested delays have premises of their own."""
    structure, dynamics = loop.structure, loop.structure.dynamics
    written = [name for name in dynamics.past_rates if ":" not in name]
    nested = [name for name, depth in structure.lag_depths.items() if depth]
    for name in (*written, *dynamics.windows, *nested) if scenario.outputs else ():
        raise InputError(
            f"outputs: the estimator cannot follow {loop.labels[name]}. It carries the covariance of delayed "
            "states, but not of a delayed rate, an integral or a delay that reads the past."
        )
    rates_read = [*structure.law.reads(dynamics.past_rates), *(written if loop.lookback else ())]
    if rates_read and scenario.disturbance.measurement and not scenario.outputs:
        raise InputError(
            f"disturbance.measurement: the controller needs the past rate {loop.labels[rates_read[0]]}, "
            "which a distorted report does not give."
        )
    for name in (*written, *rates_read):
        if vanishes(structure.delay_of[name], loop.plant):
            raise InputError(
                f"{loop.labels[name]}: a past rate, also one that an HOCBF needs, must have a delay above "
                "zero."
            )
