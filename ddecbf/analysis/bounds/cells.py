"""A run cut into cells of time, with the range of any signal in each."""

import math

import numpy as np

from ...checks import Array
from ...solver.breakpoints import constant_ages
from ...solver.replay import Replay

_CELLS = 1000
_TIMES_OF_HISTORY, _MOST_CUTS = 2000, 64
# Two rows closer than this share of the run stand on the two sides of a jump.
_SAME_TIME = 1e-9


def _times_of_history(replay: Replay) -> Array:
    """No error control has resolved the history, so its steps do not show all that happens in it.

    These are times within each of its pieces, and those at which the controller reads them.
    """
    scenario, loop, runtime = replay.scenario, replay.loop, replay.solution.runtime
    start, known = scenario.history.start, replay.solution.times
    switches = runtime.commands[1:, 0]
    features = np.concatenate(
        [switches, np.nextafter(switches, -np.inf), runtime.controller.breakpoints[:, 0]]
    )
    features = features[features < start]
    if not features.size and all(isinstance(past, float) for past in scenario.history.state.values()):
        return features
    knots = np.union1d(known[known <= start], features)
    cuts = min(max(_TIMES_OF_HISTORY // len(knots), 2), _MOST_CUTS)
    times = np.interp(np.arange(cuts * (len(knots) - 1)) / cuts, np.arange(len(knots)), knots)
    read = np.add.outer(times, [*constant_ages(scenario), loop.lookback]).ravel()
    return np.unique(np.append(times, read[(read > loop.onset) & (read < scenario.horizon)]))


class Cells:
    """Even cells from one prediction before the first input arrives, up to the horizon.

    Attributes
    ----------
    edges, width
        Of the cells.
    lead
        How many come before the first input arrives.
    rows
        The signals at the solver's steps from the history on, and at the edges of the cells.
    """

    def __init__(self, replay: Replay) -> None:
        lookback, horizon = replay.loop.lookback, replay.scenario.horizon
        onset = replay.loop.onset if replay.loop.onset < horizon else 0.0
        count = math.ceil(_CELLS * (horizon - onset) / (horizon - onset + lookback))
        self.width = (horizon - onset) / count
        self.lead = math.ceil(lookback / self.width)
        self.edges = onset + self.width * np.arange(-self.lead, count + 1, dtype=float)
        self.edges[-1] = horizon

        past = replay.anchor_rows(0, replay.first_anchor)
        before_onset = np.linspace(0, onset, math.ceil(_CELLS * onset / horizon), endpoint=False)
        rows = np.vstack(
            [
                past,
                replay.rows,
                replay.at(np.concatenate([before_onset, self.edges, _times_of_history(replay)])),
            ]
        )
        order = np.argsort(rows[:, 0], kind="stable")
        self.rows = rows[order]
        self.controlled_rows = self.rows[np.flatnonzero(order == len(past))[0] :]
        """Those from t = 0 on."""
        self._first_rows = self.rows[:, 0].searchsorted(self.edges)
        gaps = np.diff(self.rows[:, :1], axis=0)
        self._gaps = gaps
        # Across a jump there is no chord.
        self._per_gap = np.where(
            gaps > _SAME_TIME * (horizon - self.edges[0]), 1 / np.maximum(gaps, 1e-300), np.nan
        )

    def peaks_between_rows(self, values: Array) -> Array:
        """The largest value from each row to the next, allowing for a peak that no row shows.

        Where a signal is concave, it lies under the chords on either side, extended. `values` has shape
        (rows, signals).
        """
        with np.errstate(all="ignore"):
            slopes = np.full((len(values) + 1, values.shape[1]), np.nan)
            slopes[1:-1] = np.diff(values, axis=0) * self._per_gap
            from_left = values[:-1] + slopes[:-2] * self._gaps
            from_right = values[1:] - slopes[2:] * self._gaps
        return np.asarray(np.fmax(np.fmax(values[:-1], values[1:]), np.fmin(from_left, from_right)))

    def largest(self, values: Array, span: int = 1) -> Array:
        """The largest value in each window of `span` cells, of shape (cells, signals)."""
        return self.largest_of(self.peaks_between_rows(values), span)

    def largest_of(self, peaks: Array, span: int = 1) -> Array:
        """The same, from the largest value from each row to the next."""
        onward = np.concatenate([peaks, peaks[-1:]])
        in_cells = np.fmax.reduceat(onward, self._first_rows)[:-1]
        result = in_cells.copy()
        for ahead in range(1, min(span, len(result))):
            np.maximum(result[:-ahead], in_cells[ahead:], out=result[:-ahead])
        return result

    def ranges(self, values: Array, span: int) -> Array:
        """The range in each window of `span` cells, of shape (cells, signals, 2)."""
        return np.stack([-self.largest(-values, span), self.largest(values, span)], axis=-1)
