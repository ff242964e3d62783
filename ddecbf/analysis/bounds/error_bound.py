"""A bound on the prediction error, from the equations and the mismatch. docs/theory.md derives it.

It reads the plant's trajectory and input, and never the computed prediction.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...checks import Array
from ...control.kinds import Assumed
from ...errors import InputError
from ...scenario.scenario import Scenario
from ...solver.replay import Replay
from ...solver.tolerances import sizes_and_thresholds
from .boxes import UNBOUNDED
from .cells import Cells
from .comparison import KNOWN_ASSUMPTIONS, operations_to_propagate, propagate_error
from .initial_error import initial_errors

# A prediction and the run each err by the solver's tolerance in every step. This many are allowed for.
_TOLERANCES = 50
# These take about a minute.
_MOST_OPERATIONS = 2e10


@dataclass(frozen=True)
class ErrorBound:
    r"""A step function above each :math:`|e_i(t)|`, from the arrival of the first input to the horizon.

    Attributes
    ----------
    sup : dict
        Its largest value for each state, or None if there is no bound.
    reason : str or None
        Why there is none.
    edges : numpy.ndarray
        The times between its steps.
    values : numpy.ndarray
        A row of states for each step.

    Examples
    --------
    >>> import ddecbf
    >>> late = ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33})
    >>> bounds = ddecbf.issf(ddecbf.simulate(late))
    >>> bounds.verdict.prediction_error["I"] < bounds.error_bound.sup["I"] < 11_000
    True
    """

    sup: dict[str, float | None]
    reason: str | None = None
    edges: Array = field(default_factory=lambda: np.empty(0), repr=False, compare=False)
    values: Array = field(default_factory=lambda: np.empty(0), repr=False, compare=False)

    def __call__(self, t: ArrayLike) -> dict[str, Array]:
        """The bound at given times.

        Parameters
        ----------
        t : array_like
            Times within `edges`.

        Returns
        -------
        dict
            The bound on each state's error, in the shape of `t`.

        Raises
        ------
        InputError
            If there is no bound, or it does not cover a time.

        Examples
        --------
        >>> import ddecbf
        >>> run = ddecbf.simulate(ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33}))
        >>> bool(abs(run(100.0)["error.I"]) <= ddecbf.issf(run).error_bound(100.0)["I"])
        True
        """
        if self.reason:
            raise InputError(f"There is no bound on the prediction error: {self.reason}.")
        times, first, last = np.asarray(t, dtype=float), self.edges[0], self.edges[-1]
        rounding = 1e-12 * last
        if not ((times >= first - rounding) & (times <= last + rounding)).all():
            raise InputError(f"t: the bound covers [{first:g}, {last:g}] only.")
        cells = self.edges[1:-1].searchsorted(times, "right")
        return {name: self.values[cells, index] for index, name in enumerate(self.sup)}


def no_error_bound(scenario: Scenario, reason: str) -> ErrorBound:
    return ErrorBound(dict.fromkeys(scenario.model.states), reason)


def _why_no_bound(replay: Replay, cells: Cells) -> str:
    scenario, loop = replay.scenario, replay.loop
    if loop.onset >= scenario.horizon:
        return "no input arrives before the horizon"
    if loop.input_delays.are_uneven:
        return "its derivation does not cover input delays that differ or vary"
    if scenario.model.events and (loop.lookback or loop.longest_latency or loop.onset):
        return "its derivation does not cover the jumps of model.events"
    if not loop.lookback:
        return ""
    dynamics, assumes_law = loop.structure.dynamics, loop.predictor.under_control is Assumed.LAW
    if scenario.model.lags or dynamics.reads_lags or (loop.lags and assumes_law):
        return "its derivation does not cover a predictor that reads delayed states"
    if assumes_law and not dynamics.is_affine:
        return "its derivation does not cover a predictor that assumes the law, unless its model is affine"
    if not {loop.predictor.before_control, loop.predictor.under_control} <= set(KNOWN_ASSUMPTIONS):
        return f"its derivation does not cover the {loop.predictor.words}"
    if loop.assumed_input_delay != loop.onset and loop.structure.reads_the_clock:
        return "its derivation does not cover a predictor whose clock is off, in a loop that depends on time"
    if (
        replay.solution.runtime.controller.past_jumps
        and max(replay.solution.runtime.controller.past_jumps) > loop.onset - loop.lookback
    ):
        return "its derivation does not cover a prediction across a jump of the history"
    if operations_to_propagate(replay, cells) > _MOST_OPERATIONS:
        return "it would take minutes, as the model has too many coupled states"
    return ""


def error_bound(replay: Replay, cells: Cells) -> ErrorBound:
    scenario, states = replay.scenario, replay.scenario.model.states
    if reason := _why_no_bound(replay, cells):
        return no_error_bound(scenario, reason)
    noise = _solver_noise(replay, cells)
    with np.errstate(all="ignore"):
        errors = cells.largest_of(initial_errors(replay, cells))[cells.lead :] + noise
        if replay.loop.lookback:
            errors = propagate_error(replay, cells, errors)
    if not (errors < UNBOUNDED).all():
        reason = "its comparison system diverges, as the error is too large or the law has no bounded range"
        return no_error_bound(scenario, reason)
    errors = errors + noise
    sups = dict(zip(states, errors.max(axis=0).tolist(), strict=True))
    return ErrorBound(sups, None, cells.edges[cells.lead :], errors)


def _solver_noise(replay: Replay, cells: Cells) -> Array:
    """The solver's error stays when a state falls, so it goes by the largest size so far."""
    count = len(replay.scenario.model.equations)
    reaches, thresholds = sizes_and_thresholds(replay.solution.scales[:count])
    so_far = cells.largest(np.maximum.accumulate(abs(replay.group(cells.rows, "state")[:, :count])))[
        cells.lead :
    ]
    tolerances = replay.scenario.solver.rtol * (np.minimum(so_far, reaches) + thresholds) + 1e-15 * so_far
    return np.asarray(_TOLERANCES * tolerances)
