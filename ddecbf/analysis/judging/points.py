"""The points at which a barrier is judged, and what is known of h at each."""

from collections.abc import Mapping

import numpy as np

from ...checks import Array
from ...kernel import RELATIVE
from ...model.interval import Interval
from ...model.tape import INTERVALS, Tape, record
from ...solver.replay import Replay
from ...solver.tolerances import sizes_and_thresholds_at

# A state that is within its threshold of zero counts as being this many thresholds large.
_THRESHOLDS_IN_A_SIZE = 1e3


def rounding_of_h(replay: Replay, index: int, row: Array) -> float:
    """As `Points.rounding` at one row. It stays infinite where h has no enclosure."""
    h = _enclosure(record(replay.loop.structure.barriers[index]), replay.values(row), {})
    return float(h.high - h.low) / 2


def _enclosure(tape: Tape, values: Mapping[str, Array], blurs: Mapping[str, Array]) -> Interval:
    box = {name: Interval.around(values[name]) for name in tape.names}
    with np.errstate(all="ignore"):
        box |= {name: box[name] + Interval(-blur, blur) for name, blur in blurs.items()}
    enclosure: Interval = tape.run(box, INTERVALS)[0]
    return enclosure


class Points:
    """Rows of a run, for one barrier.

    `clocks` are the times at which h was read for them. `gaps` has the gap between two solutions in each
    variable, of shape (rows, variables).
    """

    def __init__(self, replay: Replay, index: int, rows: Array, clocks: Array, gaps: Array) -> None:
        structure = replay.loop.structure
        self._replay, self._tape = replay, record(structure.barriers[index])
        self._values = replay.values(rows) | {"t": clocks}
        self._gaps = {
            name: gaps[:, k] for k, name in enumerate(structure.variables) if name in self._tape.names
        }
        self.times, self.h = rows[:, 0], rows[:, replay.columns["h"].start + index]

    def rounding(self) -> Array:
        """The error in h that the rounding of its numbers and its operations alone can cause."""
        enclosure = _enclosure(self._tape, self._values, {})
        return np.asarray(np.nan_to_num((enclosure.high - enclosure.low) / 2, posinf=0))

    def within_gaps(self, error_per_gap: Array) -> Interval:
        """The range of h if each variable errs by its own gap.

        The gap in h is remembered from elsewhere, where h may have been far steeper. This one is not.
        """
        blurs = {name: error_per_gap * gap for name, gap in self._gaps.items()}
        return _enclosure(self._tape, self._values, blurs)

    def reach(self) -> Array:
        """A scale for h here: how far it would move if each variable moved by its present size."""
        solution, dynamics = self._replay.solution, self._replay.loop.structure.dynamics
        blurs = {}
        for name in self._gaps:
            if name in dynamics.derived_lags:
                blurs[name] = abs(self._values[name])
                continue
            state = dynamics.states.index(dynamics.state_of(name))
            sizes, thresholds = sizes_and_thresholds_at(solution, state, self.times)
            least = 0 if solution.scales[state, RELATIVE] else _THRESHOLDS_IN_A_SIZE * thresholds
            blurs[name] = np.minimum(abs(self._values[name]), sizes) + least
        enclosure = _enclosure(self._tape, self._values, blurs)
        return np.asarray(enclosure.high - enclosure.low)
