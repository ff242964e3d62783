"""Where no sequential predictor serves, a buffer gives all inputs the longest delay."""

from ..control.controller import predictor_kind
from ..control.input_delays import InputDelays
from ..control.kinds import Assumed
from ..errors import InputError
from .parts import Parts


def what_needs_one_delay(scenario: Parts) -> str:
    """The part of the controller, if any, that is made for one constant input delay."""
    controller, kind = scenario.controller, predictor_kind(scenario.predictor)
    if scenario.outputs:
        return "the estimator"
    if controller.backup:
        return "the backup filter"
    if kind.robust or Assumed.HELD_COMMAND in (kind.before_control, kind.under_control):
        return f"the {kind.words}"
    if controller.max_change and not kind.predicts and len(scenario.model.inputs) > 1:
        return "a rate limit on several inputs without a predictor"
    return ""


def needs_buffer(scenario: Parts, delays: InputDelays) -> bool:
    if delays.are_uneven and scenario.predictor.input_delay_range:
        raise InputError(
            "delay.input: differs between the inputs or varies, and each hypothesis of "
            "predictor.input_delay_range is one constant delay for all inputs."
        )
    return delays.are_uneven and bool(what_needs_one_delay(scenario))


def note_on_buffer(scenario: Parts, longest: float) -> str:
    return (
        f"As {what_needs_one_delay(scenario)} needs one constant input delay, a buffer holds back each "
        f"command, those of history.input too, so that all act {longest:g} after they are given."
    )
