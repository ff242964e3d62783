"""The history of a scenario as a cubic spline."""

from ..compile.time_terms import Knots, knots_under
from ..control.distribution import Distribution, quadrature
from .runtime import Runtime


def history_knots(runtime: Runtime, rtol: float, nodes: int, since: float = 0.0) -> Knots:
    """As far back as the loop reads the history, and at least to `since`."""
    scenario, loop = runtime.scenario, runtime.loop
    spreads = [quadrature(each, nodes)[0][-1] for each in loop.latencies if isinstance(each, Distribution)]
    latency = max([loop.longest_latency, *spreads])
    age = latency + loop.input_delays.longest
    if scenario.outputs:
        # Under the mean delay, the first report describes the start.
        since = min(since, loop.earliest_lag - max(latency - loop.mean_latency, 0))
    elif loop.lags:
        # The controller reads the model's delayed states from reports that are older still.
        since = min(since, -age, loop.earliest_lag - (age if scenario.model.inputs else 0))
    else:
        since = min(since, -age)
    return knots_under(scenario.model, scenario, since, rtol)
