"""Checks that the outputs, the estimator and a Python law fit the rest of a scenario."""

import math
from typing import NamedTuple

from .. import checks
from ..control.controller import controller_kind, predictor_kind
from ..control.estimator import Estimator, Output, periods_between, span_of
from ..control.kinds import Objective
from ..control.python_law import PythonLaw
from ..errors import InputError
from .parts import Parts, hold_of

_MOST_PERIODS = 2**53


class Observation(NamedTuple):
    """The outputs, and the parameters that are estimated.

    An output has a name, a text, and the delay of the past value to subtract, or zero. The filter takes an
    increase over one of its own periods from its sigma points. Within a longer one other reports come, so
    that needs the past.
    """

    outputs: tuple[tuple[str, str, float], ...] = ()
    parameters: tuple[str, ...] = ()


def observation_of(scenario: Parts) -> Observation:
    _check_python_law(scenario)
    model, estimator = scenario.model, scenario.estimator
    if estimator is None:
        if scenario.outputs:
            raise InputError("estimator.period: is missing, and the outputs need it.")
        return Observation()
    if not scenario.outputs:
        raise InputError("outputs: there are none, and the estimator needs at least one.")
    checks.only(estimator.state, model.states, "estimator.state", "state")
    for key, table in (("spread", estimator.spread), ("drift", estimator.drift)):
        checks.only(table, [*model.states, *model.parameters], f"estimator.{key}", "state or parameter")
    if predictor_kind(scenario.predictor).robust:
        raise InputError(
            "predictor.kind: robust does not work with an estimator, which has a covariance and no ranges; "
            "use input-history. To estimate a delay, make it a parameter of an output, as in I(t - lag)."
        )
    for event in model.dynamics.triggered_events:
        raise InputError(
            f"model.events.{event.name}.when: does not work with an estimator, whose one mean and covariance "
            "cannot hold both that the event has happened and that it has not. Timed events do."
        )
    by_cost = controller_kind(scenario.controller).objective is Objective.COST
    if by_cost and scenario.controller.relaxation and estimator.caution:
        raise InputError(
            "controller.relaxation: a controller of least cost cannot penalise the slack of a chance "
            "constraint; keep the conditions hard, or use min-norm."
        )
    parameters = tuple(sorted({*estimator.spread, *estimator.drift}.difference(model.states)))
    for name in estimator.positive or ():
        checks.choice(name, [*model.states, *model.parameters], "estimator.positive", "state or parameter")
        if name not in (*model.states, *parameters):
            raise InputError(
                f"estimator.positive: the parameter {name!r} is not estimated; leave it out, or give it an "
                "estimator.spread."
            )
    count = (scenario.horizon - scenario.history.start) / estimator.period
    if count > scenario.solver.max_steps:
        raise InputError(f"estimator.period: gives {count:.3g} reports, more than solver.max_steps.")
    outputs = []
    for name, output in scenario.outputs.items():
        _check_period(name, output, estimator)
        outputs.append(
            (name, output.value, span_of(output, estimator) * (periods_between(output, estimator) > 1))
        )
    return Observation(tuple(outputs), parameters)


def _check_period(name: str, output: Output, estimator: Estimator) -> None:
    multiple = (output.period or estimator.period) / estimator.period
    if not (multiple < _MOST_PERIODS and math.isclose(multiple, round(multiple))):
        raise InputError(
            f"outputs.{name}.period: must be a multiple of estimator.period, {estimator.period:g}, and is "
            f"{multiple:.10g} times that."
        )


def _check_python_law(scenario: Parts) -> None:
    if not isinstance(scenario.controller.nominal, PythonLaw):
        return
    if not (hold_of(scenario) and scenario.model.inputs):
        raise InputError(
            "controller.nominal: a Python callable needs a zero-order hold; set controller.period."
        )
    if controller_kind(scenario.controller).objective is Objective.COST:
        raise InputError("controller.nominal: a controller of least cost would never follow the callable.")


def _obstacle_to_analysis(scenario: Parts) -> tuple[str, str] | None:
    """The key, and the reason."""
    if scenario.outputs:
        return "outputs", (
            "the controller acts on an estimate from noisy outputs, so it meets a chance constraint and no "
            "deterministic analysis applies; `ddecbf risk` measures how often it fails"
        )
    if isinstance(scenario.controller.nominal, PythonLaw):
        return "controller.nominal", "the nominal law is a Python callable, whose slopes are unknown"
    if scenario.controller.backup:
        return (
            "controller.backup",
            "the backup filter checks plans, and has no barrier condition or Lipschitz law to analyse",
        )
    if scenario.controller.levels:
        return "controller.levels", "levels make the law discontinuous"
    if scenario.controller.max_change:
        return "controller.max_change", "a rate limit makes the law depend on its previous input"
    return None


def why_no_analysis(scenario: Parts) -> str:
    """Why the bounds and the linearisation do not apply to this loop, if that is so."""
    obstacle = _obstacle_to_analysis(scenario)
    return obstacle[1] if obstacle else ""


def refuse_if_noisy(scenario: Parts) -> None:
    """A search that holds the seed fixed would pass off one draw of the noise as the worst case."""
    if scenario.outputs:
        refuse_if_no_analysis(scenario)


def refuse_if_no_analysis(scenario: Parts) -> None:
    if obstacle := _obstacle_to_analysis(scenario):
        raise InputError(f"{': '.join(obstacle)}.")
