"""Whether the CBF theorem covers a run whose predictor is not the robust one."""

from ...scenario.loop import loop_of
from ...scenario.parts import hold_of
from ...scenario.scenario import Scenario
from ...solver.replay import Replay
from .feasibility import Spans
from .guarantee import failed_at_the_start
from .premises import applies_the_ideal_law, foresees_all, why_no_invariance


def late_inputs(replay: Replay) -> str:
    """For a run that ends before all inputs are the controller's."""
    onsets = zip(replay.scenario.model.inputs, replay.loop.input_delays.onsets, strict=False)
    late = [name for name, onset in onsets if onset >= replay.end]
    which = f" for {' or '.join(late)}" * (len(late) < len(replay.scenario.model.inputs))
    return f"no command{which} arrives before the run ends"


def why_not_covered(replay: Replay, infeasible: Spans, accuracies: list[float]) -> str:
    """The first premise of forward invariance that fails for an enforced barrier, or "" if all hold."""
    scenario = replay.scenario
    enforced = [name for name, guard in replay.loop.guards.items() if guard.enforced]
    if replay.loop.onset >= replay.end:
        return late_inputs(replay)
    if not applies_the_ideal_law(scenario):
        return _why_not_ideal(scenario)
    for name in enforced:
        if reason := why_no_invariance(replay, name):
            return f"for barrier {name}, {reason}"
    if reason := next(failed_at_the_start(replay, accuracies, enforced), ""):
        return reason
    if infeasible:
        return f"the safety filter is infeasible from t = {infeasible[0][0]:.4g}"
    return "" if replay.solution.finished else f"the solution ends at t = {replay.end:.4g}"


def _why_not_ideal(scenario: Scenario) -> str:
    """Why the input is not the law at the true state."""
    loop, delay = loop_of(scenario), loop_of(scenario).latencies[0]
    if scenario.outputs:
        return "the filter acts on an estimate, and not on the true state"
    if scenario.disturbance.input or scenario.disturbance.measurement:
        return f"a disturbance acts on the {'input' if scenario.disturbance.input else 'measurement'}"
    if loop.structure.has_design_model:
        return "the plant does not follow controller.equations"
    if loop.believed != loop.plant:
        return "the controller's parameters differ from the plant's"
    if not isinstance(delay, float) or set(loop.latencies) != {delay}:
        return "the measurement delay is not one constant for all states"
    total = delay + loop.input_delays.longest
    if total and not loop.predictor.predicts:
        return "no predictor compensates for the delay"
    if loop.lookback != total:
        kind = "total delay" if loop.onset else "delay"
        return f"the predictor assumes a {kind} of {loop.lookback:.10g}, and the true one is {total:.10g}"
    if not foresees_all(scenario):
        return f"the predictor cannot foresee {', '.join(scenario.predictor.unforeseen or ())}"
    if hold_of(scenario):
        return "under a zero-order hold the barrier condition is imposed only at the samples"
    if not loop.predictor.exact:
        return f"the {loop.predictor.words} does not always assume the input that was really applied"
    return "the first measurements date from before history.start, so the first predictions may err"
