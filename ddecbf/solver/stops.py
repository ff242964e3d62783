"""The times at which the solver must stop, because the equation jumps or bends there."""

import functools

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..model.tape import ARRAYS, record
from ..scenario.loop import loop_of
from ..scenario.parts import hold_of
from ..scenario.scenario import Scenario
from .features import time_terms_of
from .shared import Stop

# Stops closer than this share of the run differ only by rounding.
RESOLUTION = 1e-14
# The second echoes are mild, and error control finds them where there would be more than this many.
_MOST_SECOND_ECHOES = 1000
_BEND, _JUMP, _UPDATE = map(int, Stop)


def landmarks(scenario: Scenario) -> Array:
    """Rows of a time and a `Stop`, for the features of the terms in time alone, such as a short pulse."""
    loop = loop_of(scenario)
    terms = time_terms_of(loop.structure)
    span = min(scenario.history.start, -loop.lookbacks[-1]), scenario.horizon
    if loop.ranges:
        # Its hypotheses look beyond the horizon.
        span = span[0], span[1] + loop.ranges.input_delay[1] + (scenario.controller.period or 0)
    found = terms.landmarks(loop.plant, *span, scenario.solver.max_steps)
    if loop.believed != loop.plant:
        believed = terms.landmarks(loop.believed, *span, scenario.solver.max_steps)
        found = np.unique(np.vstack([found, believed]), axis=0)
    return found


def stops(scenario: Scenario, switches: list[float], marks: Array) -> Array:
    """Rows of a time and a `Stop`, from the start to the horizon.

    `switches` are the times at which the past input jumps, and `marks` are the `landmarks`.
    """
    loop, onset = loop_of(scenario), scenario.delay.input
    jumps = {scenario.history.start, 0.0, onset, *switches}
    for latency in loop.latencies:
        if isinstance(latency, tuple):
            jumps.update(row[0] + onset for row in latency)
    planned = []
    for time, kind in marks.tolist():
        # The law and the reports read the clock earlier than the plant, and so does a prediction's start.
        planned += [(time, _BEND), (time + onset, _BEND), *((time + each, _BEND) for each in loop.lookbacks)]
        if kind == _JUMP:
            jumps.update((time, time + onset))
    planned += [(time, _JUMP) for time in jumps]
    planned += [(time, _BEND) for time in _echoes(scenario, jumps)]
    updates = _update_count(scenario), onset, hold_of(scenario)
    return _merged(tuple(planned), updates, scenario.history.start, scenario.horizon)


def _echoes(scenario: Scenario, jumps: set[float]) -> set[float]:
    """A jump comes back as a bend after each delay, and once more as a milder one."""
    loop = loop_of(scenario)
    if scenario.outputs:
        return set()  # its input is held, and its model has no delays
    delays = {latency + scenario.delay.input for latency in loop.latencies if isinstance(latency, float)}
    if loop.structure.model_delays:
        delays.update(map(float, record(*loop.structure.model_delays).run({**loop.plant, "t": 0.0}, ARRAYS)))
    echoes = {time + delay for time in jumps for delay in (*delays, *loop.lookbacks)}
    if len(echoes) * len(delays) < _MOST_SECOND_ECHOES:
        echoes |= {time + delay for time in echoes if time > 0 for delay in delays}
    return echoes


def _update_count(scenario: Scenario) -> int:
    onset, period, most = scenario.delay.input, hold_of(scenario), scenario.solver.max_steps
    if not (period and scenario.model.inputs):
        return 0
    count = (scenario.horizon - onset) / period
    if count > most:
        raise InputError(
            f"controller.period: gives {count:.3g} updates, more than solver.max_steps ({most:,})."
        )
    return int(count) + 1


# The runs of a sweep or a risk mostly share their stops.
@functools.lru_cache(maxsize=1)
def _merged(
    events: tuple[tuple[float, int], ...], updates: tuple[int, float, float], start: float, horizon: float
) -> Array:
    """Of stops that differ only by rounding, the one of the highest kind stands for all."""
    count, onset, period = updates
    planned = [*events, *((onset + index * period, _UPDATE) for index in range(count))]
    resolution = RESOLUTION * (horizon - start)
    times, kinds = [start], [_JUMP]
    for time, kind in sorted(planned):
        if not start - resolution <= time < horizon - resolution:
            continue
        if time - times[-1] > resolution:
            times.append(time)
            kinds.append(kind)
        elif kind > kinds[-1]:
            kinds[-1] = kind
            if len(times) > 1:
                times[-1] = time
    return np.array([[*times, horizon], [*kinds, _JUMP]]).T.copy()
