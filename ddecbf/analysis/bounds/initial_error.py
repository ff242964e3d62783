"""A bound on the error with which a prediction begins.

The report is r(x(t - tau)) for some distortion r, and the predictor takes it for x(t - T). With D(t) the
distance that a state has covered by the time t, the error in that state is at most

    |D(t - tau) - D(t - T)| + |r(x) - x|.

No step of the solver resolves these terms: a zero-order hold gives them a kink whenever either date passes an
update. So they are bounded over the whole interval from each row to the next, and not sampled.
"""

import numpy as np
import symengine

from ...checks import Array, Indices
from ...control.delay import Formula, Latency
from ...control.distribution import Distribution, quadrature
from ...model import signals
from ...model.interval import Interval
from ...model.parser import Expr
from ...model.tape import INTERVALS, record
from ...solver.replay import Replay
from .cells import Cells

_MOST_GROUPS = 128


class _Path:
    """One state. Its speed and its range are bounded from each row to the next, and it rests beyond them."""

    def __init__(self, cells: Cells, values: Array, rates: Array) -> None:
        self.times = cells.rows[:, 0]
        durations = np.diff(self.times)
        speeds, highs, negated_lows = cells.peaks_between_rows(
            np.column_stack([abs(rates), values, -values])
        ).T
        # A jump of the history covers its height in no time.
        distances = np.maximum(durations * speeds, abs(np.diff(values)))
        speeds = np.where(distances > durations * speeds, distances / durations, speeds)
        self._covered = np.append(0, distances.cumsum())
        self._speeds = np.concatenate([[0], speeds, [0]])
        self._lows = np.concatenate([values[:1], -negated_lows, values[-1:]])
        self._highs = np.concatenate([values[:1], highs, values[-1:]])

    def _hull(self, lows: Array, highs: Array, dates: Interval) -> Interval:
        first, last = self.times.searchsorted(dates.low, "left"), self.times.searchsorted(dates.high, "right")
        return Interval(-_largest_between(-lows, first, last), _largest_between(highs, first, last))

    def range_over(self, dates: Interval) -> Interval:
        return self._hull(self._lows, self._highs, dates)

    def _distance(self, earlier: Array, later: Array) -> Array:
        covered = self.times, self._covered
        return np.asarray(np.interp(later, *covered) - np.interp(np.nextafter(earlier, -np.inf), *covered))

    def largest_distance(self, dates: Interval, lead: Array) -> Array:
        """A bound on g(s) = D(s + lead) - D(s) for all s in each interval of dates, with lead >= 0."""
        if not np.any(lead):
            return np.zeros(len(dates.low))
        ahead, width = Interval(dates.low + lead, dates.high + lead), dates.high - dates.low
        speed, speed_ahead = (self._hull(self._speeds, self._speeds, each) for each in (dates, ahead))
        # The slope of g is the difference of the two speeds.
        steepest_rise = np.maximum(speed_ahead.high - speed.low, 0)
        steepest_fall = np.maximum(speed.high - speed_ahead.low, 0)
        bounds = [
            self._distance(dates.low, ahead.low) + width * steepest_rise,
            self._distance(dates.high, ahead.high) + width * steepest_fall,
            self._distance(dates.low, ahead.high),
            np.where(lead <= width, lead * np.maximum(speed.high, speed_ahead.high), np.inf),
        ]
        return np.where(lead > 0, np.fmin.reduce(bounds), 0)


def _largest_between(values: Array, first: Indices, last: Indices) -> Array:
    """The maximum of values[first : last + 1] for each pair, from two windows of length 2^k."""
    result = np.empty(len(first))
    levels = np.log2(last - first + 1).astype(int)
    for level in range(levels.max(initial=0) + 1):
        # Here values[k] is the maximum of the window that begins at k.
        window, own = 2**level, levels == level
        result[own] = np.maximum(values[first[own]], values[last[own] + 1 - window])
        values = np.maximum(values[:-window], values[window:])
    return result


def initial_errors(replay: Replay, cells: Cells) -> Array:
    """For the inputs that arrive from each row to the next, of shape (rows - 1, states)."""
    loop, onset, rows = replay.loop, replay.loop.onset, cells.rows
    states, rates = replay.group(rows, "state").T, replay.group(rows, "rate").T
    paths = {
        name: _Path(cells, values, own_rates)
        for name, values, own_rates in zip(replay.scenario.model.states, states, rates, strict=False)
    }
    # The times of the commands. Before t = 0 there are none.
    commanded = Interval(np.maximum(rows[:-1, 0] - onset, 0), np.maximum(rows[1:, 0] - onset, 0))
    assumed_delay = loop.lookback - onset

    errors, measured = np.zeros((len(rows) - 1, len(paths))), {}
    for index, ((name, path), latency) in enumerate(zip(paths.items(), loop.latencies, strict=True)):
        low, high = np.zeros((2, len(errors)))
        for delay, weight in _weighted_delays(replay, latency, commanded, paths):
            errors[:, index] += weight * _largest_gap(path, commanded, delay, assumed_delay)
            values = path.range_over(commanded - delay)
            low, high = low + weight * values.low, high + weight * values.high
        measured[name] = Interval(low, high)
    for index, (name, report) in enumerate(zip(paths, loop.structure.reports, strict=True)):
        errors[:, index] += _enclosure(replay, report - symengine.Symbol(name), commanded, measured).magnitude
    return errors


def _largest_gap(path: _Path, commanded: Interval, delay: Interval, assumed_delay: float) -> Array:
    """D rises, so the gap is largest at one end of the delay's range."""
    assumed = Interval(commanded.low - assumed_delay, commanded.high - assumed_delay)
    oldest = Interval(commanded.low - delay.high, commanded.high - delay.high)
    too_new = path.largest_distance(assumed, np.maximum(assumed_delay - delay.low, 0))
    too_old = path.largest_distance(oldest, np.maximum(delay.high - assumed_delay, 0))
    return np.asarray(np.maximum(too_new, too_old))


def _weighted_delays(
    replay: Replay, latency: Latency, commanded: Interval, paths: dict[str, _Path]
) -> list[tuple[Interval, float]]:
    """The range of a measurement delay over each interval, or of each part of its distribution."""
    if isinstance(latency, float):
        return [(Interval(latency, latency), 1.0)]
    if isinstance(latency, Distribution):
        return _in_groups(*quadrature(latency, replay.solution.resolution.nodes))
    if isinstance(latency, Formula):
        states = {name: paths[name].range_over(commanded) for name in latency.states}
        delay = _enclosure(replay, latency.expression, commanded, states)
    else:
        delay = signals.range_over(np.array(latency), commanded)
    # The solver refuses a negative delay.
    return [(Interval(np.maximum(delay.low, 0), np.maximum(delay.high, 0)), 1.0)]


def _in_groups(delays: Array, weights: Array) -> list[tuple[Interval, float]]:
    """Neighbouring nodes as one range of delays. Each loosens the bound by its weight times its width."""
    order = delays.argsort()
    delays, weights = delays[order], weights[order]
    # Even steps in this sum make those products alike.
    looseness = np.sqrt(weights * np.diff(delays, prepend=delays[0])).cumsum()
    firsts = np.unique(looseness.searchsorted(np.linspace(0, looseness[-1], _MOST_GROUPS, endpoint=False)))
    if len(delays) <= _MOST_GROUPS:
        firsts = np.arange(len(delays))
    groups = zip(np.split(delays, firsts[1:]), np.add.reduceat(weights, firsts), strict=True)
    return [(Interval(group[0], group[-1]), weight) for group, weight in groups]


def _enclosure(replay: Replay, expression: Expr, times: Interval, states: dict[str, Interval]) -> Interval:
    tape, box = record(expression), {"t": times, **states}
    box |= {name: Interval.around(replay.loop.plant[name]) for name in tape.names if name not in box}
    enclosure: Interval = tape.run(box, INTERVALS)[0]
    return enclosure
