"""Which errors and disturbances of a run are real, and which are only the solver's own error."""

import numpy as np

from ..analysis.judging.premises import applies_the_ideal_law
from ..checks import Array
from ..solver.replay import Replay
from ..solver.tolerances import sizes_and_thresholds

# An exact prediction and the plant's run part by up to this many tolerances, as each takes many steps.
_TOLERANCES = 1000
# A loose solver must not hide a real error.
_LOOSEST_RTOL = 1e-7
# As a share of the largest h.
_ROUNDING_OF_H = 1e-9


def _noise_share(replay: Replay) -> float:
    return _TOLERANCES * min(replay.solution.resolution.rtol, _LOOSEST_RTOL)


def noise_levels(replay: Replay) -> Array:
    """For each state, the largest error that the solver explains."""
    sizes, thresholds = sizes_and_thresholds(replay.solution.scales[: len(replay.scenario.model.states)])
    return _noise_share(replay) * (sizes + thresholds)


def mispredicted_states(replay: Replay) -> list[str]:
    """Those that have a prediction error, from the arrival of the first command on."""
    scenario, states = replay.scenario, replay.scenario.model.states
    if not scenario.model.inputs or applies_the_ideal_law(scenario):
        return []
    errors = abs(replay.group(replay.rows_since(replay.loop.onset), "error")).max(axis=0)
    real = errors[: len(states)] > noise_levels(replay)
    return [name for name, is_real in zip(states, real, strict=True) if is_real]


def disturbed_inputs(replay: Replay) -> list[str]:
    """Those that differ from the law at the true state."""
    scenario, rows = replay.scenario, replay.rows
    if replay.loop.backup:
        return []  # the law is only a proposal, from which the input is meant to differ
    sizes = np.maximum(abs(replay.group(rows, "applied")), abs(replay.group(rows, "ideal"))).max(axis=0)
    if applies_the_ideal_law(scenario):
        rows = rows[rows[:, 0] < replay.loop.onset]
    real = abs(replay.group(rows, "disturbance")).max(axis=0, initial=0) > _noise_share(replay) * sizes
    return [name for name, is_real in zip(scenario.model.inputs, real, strict=True) if is_real]


def without_rounding(replay: Replay, barrier: str, amount: float) -> float:
    """An amount of h, or zero if it is lost in the rounding of h."""
    h = replay.group(replay.rows, "h")[:, list(replay.scenario.barriers).index(barrier)]
    return amount if amount > _ROUNDING_OF_H * abs(h).max() else 0.0
