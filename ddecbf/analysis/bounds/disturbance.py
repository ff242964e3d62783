"""Bounds on the input disturbance d along a run: one for each kind of inflation.

d is the applied input less the law at the true state. It is A(x_p) - A(x), which the prediction error causes,
plus the applied input less A(x_p), which wrong parameters, a hold or a push cause.
"""

import functools

import numpy as np

from ...checks import Array, Frozen, Indices
from ...solver.replay import Replay
from ..verdict import Verdict
from .boxes import magnitude
from .enclosure import enclosed_slopes, why_no_enclosure
from .lipschitz import Lipschitz, lipschitz

# Short boxes along the line from x to x_p overestimate the slopes far less than one long box. The line is
# cut finer while the enclosure of d is wider than this share of the largest d, and the work allows.
_CUTS = (1, 4, 16, 64)
_LOOSE = 0.02
_MOST_OPERATIONS = 4e7
# Extremes may lie between two rows. They differ from those in the second order, so a box is padded by this
# share of its width, but by no more than the second share of an end, lest that cross zero.
_PAD_OF_WIDTH = 1e-4
_PAD_OF_END = 1e-2


class Disturbances:
    """
    Attributes
    ----------
    times, states, errors
        At the rows. The last two have shape (rows, variables).
    unexplained
        The part of d that the prediction error does not cause, of shape (rows, inputs).
    """

    def __init__(self, replay: Replay, rows: Array, found: Verdict) -> None:
        self.replay, self.rows, self.found = replay, rows, found
        self.times, self.states = rows[:, 0], replay.group(rows, "state")
        # Until the first input arrives no prediction acts.
        predicting = self.times >= replay.loop.onset
        self.errors = replay.group(rows, "error") * predicting[:, None]
        self.unexplained = (
            replay.group(rows, "applied")
            - replay.law(replay.clocks(self.times), self.states + self.errors)[0]
        )
        structure = replay.loop.structure
        self._read = structure.law.reads(structure.variables)
        self._read_places = [structure.variables.index(name) for name in self._read]

    @functools.cached_property
    def constants(self) -> dict[str, Lipschitz]:
        """Over a box that holds the run's states and predictions."""
        both = np.vstack([self.states, self.states + self.errors])
        low, high = both.min(axis=0), both.max(axis=0)
        below, above = (
            np.minimum(_PAD_OF_WIDTH * (high - low), _PAD_OF_END * abs(end)) for end in (low, high)
        )
        scenario = self.replay.scenario
        names = map(self.replay.loop.labels.__getitem__, self.replay.loop.structure.variables)
        return lipschitz(
            scenario, dict(zip(names, np.column_stack([low - below, high + above]), strict=True))
        )

    def measured(self) -> Array:
        """The sup of |d| for each input."""
        at_rows = abs(self.replay.group(self.rows, "disturbance")).max(axis=0)
        return np.asarray(np.maximum(at_rows, list(self.found.disturbance.values())))

    def from_constants(self) -> tuple[Array, Array, bool] | str:
        """Bounds on |d| by the overall constants and by those per state, and whether they hold over the box.

        A box around a path may hold a singular point that the path avoids, such as the centre of an obstacle.
        The theorem needs the constants only between each x and its x_p, so those serve then.
        """
        sups = abs(self.errors).max(axis=0)
        between_rows = list(self.found.prediction_error.values())
        sups[: len(between_rows)] = np.maximum(sups[: len(between_rows)], between_rows)
        reason = next((each.reason for each in self.constants.values() if each.reason), None)
        if reason is None:
            names = [self.replay.loop.labels[name] for name in self._read]
            overall = np.array([each.bound for each in self.constants.values()], dtype=float)
            per_state = np.array(
                [[each.per_state[name] for name in names] for each in self.constants.values()], dtype=float
            )
        elif isinstance(self._along_errors, str):
            return reason
        else:
            steepest = self._along_errors[1]
            overall, per_state = steepest.sum(axis=2).max(axis=0), steepest.max(axis=0)
        rest = abs(self.unexplained).max(axis=0)
        by_state = per_state.reshape(len(rest), -1) @ sups[self._read_places]
        # The rest is known only at the rows, and d itself also between them.
        least = self.measured()
        return (
            np.maximum(overall * sups.max() + rest, least),
            np.maximum(by_state + rest, least),
            reason is None,
        )

    def enclosed(self) -> Array | str:
        """The range of d with its sign, of shape (rows, inputs, 2), or the reason why there is none."""
        if isinstance(self._along_errors, str):
            return self._along_errors
        return np.asarray(self._along_errors[0] + self.unexplained[..., None])

    @functools.cached_property
    def _along_errors(self) -> tuple[Array, Array] | str:
        """The range of A(x_p) - A(x), and the mean size of each slope between the two points."""
        loop = self.replay.loop
        if reason := why_no_enclosure(loop):
            return reason
        operations = enclosed_slopes(loop.structure, Frozen(loop.plant)).program.operations
        count, inputs = self.unexplained.shape
        effects, steepness = np.zeros((count, inputs, 2)), np.zeros((count, inputs, len(self._read)))
        loose = np.flatnonzero(self.errors[:, self._read_places].any(axis=1))
        if loose.size * operations > 300 * _MOST_OPERATIONS:
            return "it would take minutes, as the law is too large for a run this long"
        # Below the solver's own noise, a tighter enclosure gains nothing.
        noise = self.replay.scenario.solver.rtol**0.5 * np.ptp(
            self.replay.group(self.rows, "applied"), axis=0
        )
        enough = np.maximum(
            _LOOSE * abs(self.replay.group(self.rows, "disturbance") - self.unexplained).max(axis=0), noise
        )
        for cuts in _CUTS:
            if not loose.size or (cuts > 1 and loose.size * cuts * operations > _MOST_OPERATIONS):
                break
            effects[loose], steepness[loose] = self._integrated_slopes(loose, cuts)
            loose = loose[~(effects[loose, :, 1] - effects[loose, :, 0] <= enough).all(axis=1)]
        infinite = ~np.isfinite(effects).all(axis=(1, 2))
        if infinite.any():
            time = self.times[infinite][0]
            return f"the law may jump, or has no finite slope, between x and its prediction at t = {time:.6g}"
        return effects, steepness

    def _integrated_slopes(self, places: Indices, cuts: int) -> tuple[Array, Array]:
        """A(x_p) - A(x) is the integral of the gradient times the error, along the line from x to x_p."""
        loop = self.replay.loop
        slopes = enclosed_slopes(loop.structure, Frozen(loop.plant))
        states, errors = (each[places][:, self._read_places] for each in (self.states, self.errors))
        shape = (len(places), self.unexplained.shape[1], len(self._read), 2)
        boxes = np.empty((len(places), 1 + len(self._read), 2))
        boxes[:, 0] = self.replay.clocks(self.times)[places, None]
        total = np.zeros(shape)
        steepness = np.zeros(shape[:-1])
        with np.errstate(all="ignore"):
            for cut in range(cuts):
                near, far = states + cut / cuts * errors, states + (cut + 1) / cuts * errors
                boxes[:, 1:, 0], boxes[:, 1:, 1] = np.minimum(near, far), np.maximum(near, far)
                enclosures = slopes(boxes, ["t", *self._read]).reshape(shape)
                total += enclosures
                steepness += magnitude(enclosures)
            errors = errors[:, None, :]
            at_low, at_high = (np.where(errors != 0, total[..., end] * errors, 0) for end in (0, 1))
            effects = np.stack(
                [np.minimum(at_low, at_high).sum(axis=2), np.maximum(at_low, at_high).sum(axis=2)], axis=-1
            )
        return effects / cuts, np.where(errors != 0, steepness, 0) / cuts
