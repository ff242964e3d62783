"""The signals of a finished run as rows of numbers, for the analyses. Users see `Trajectory`."""

import ctypes
import dataclasses
import itertools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ..checks import Array
from ..compile.source import columns
from ..compile.time_terms import RESOLUTION
from ..errors import SolverError
from ..kernel import Role
from .solution import Solution

# Python sees Ctrl-C only between two calls of the kernel, and each row may cost a prediction.
_ROWS_PER_CALL = 256
_KEPT_ROWS_PER_CALL = 2**14
_ROBUST_ROWS_PER_CALL = 16
_FAN_SIZE = 17
# Times rtol, the share of the run within which the time of an event counts as exact.
_TOLERANCES_OF_EVENT = 100
# Beyond this a state that diverges would overflow in the analyses.
_LARGEST_SHOWN = 1e100


class Replay:
    """`rows` holds every signal at each step from t = 0 on, and on both sides of each jump.

    `end` is the horizon, or the time at which the solution failed.
    """

    def __init__(self, solution: Solution) -> None:
        self.solution, self.scenario, self.loop = solution, solution.runtime.scenario, solution.runtime.loop
        self.law = solution.runtime.law
        self.end = float(solution.times[-1])
        self.columns = columns(self.loop.structure)
        self.width = max(place.stop for place in self.columns.values())
        self._rows_per_call = _ROBUST_ROWS_PER_CALL if self.loop.ranges else _ROWS_PER_CALL
        self._findings: dict[tuple[Any, ...], Any] = {}
        self.first_anchor = self._last_anchor_at(0.0)
        self.rows = self.anchor_rows(self.first_anchor, len(solution.anchors))
        if not np.isfinite(self.rows).all():
            solution.replay_failed_at = time = self.rows[~np.isfinite(self.rows).all(axis=1), 0][0]
            raise SolverError(
                "The measurement, a constraint, or the law at the true state is not finite "
                f"at t = {time:.6g}; "
                "look for a division by zero, as at the centre of a distance in a barrier, or a logarithm or "
                "root of a negative number."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Replay, (self.solution,)

    def once(self, question: Callable[..., Any], *arguments: Hashable) -> Any:
        """`question(self, *arguments)`, which several analyses ask."""
        if (question, arguments) not in self._findings:
            self._findings[question, arguments] = question(self, *arguments)
        return self._findings[question, arguments]

    def _last_anchor_at(self, time: float) -> int:
        resolution = RESOLUTION * (self.scenario.horizon - self.scenario.history.start)
        return int(self.solution.times.searchsorted(time + resolution, "right")) - 1

    def anchor_rows(self, first: int, end: int) -> Array:
        rows = np.empty((end - first, self.width))
        predicts_anew = (self.loop.lookback or self.loop.ranges) and self.solution.setup.period
        stride = self._rows_per_call if predicts_anew else _KEPT_ROWS_PER_CALL
        for place in range(first, end, stride):
            self.solution.call("replay_anchors", place, min(place + stride, end), rows[place - first :])
        return rows

    def rows_since(self, time: float) -> Array:
        """The rows from a breakpoint of the solver on."""
        return self.rows[max(self._last_anchor_at(time) - self.first_anchor, 0) :]

    def at(self, times: Array) -> Array:
        """A row for each time. At a jump it holds the values after it."""
        times, rows = np.ascontiguousarray(times), np.empty((len(times), self.width))
        for place in range(0, len(times), self._rows_per_call):
            some = times[place : place + self._rows_per_call]
            self.solution.call("replay_rows", some, len(some), rows[place:])
        return rows

    def briefly_at(self, times: Array) -> Array:
        """Rows that hold only the time, the variables and each h, which cost no prediction."""
        rows = np.full((len(times), self.width), np.nan)
        self.solution.call("replay_brief_rows", np.ascontiguousarray(times), len(times), rows)
        return rows

    def labelled_at(self, times: Array) -> dict[str, Array]:
        """The states and the delayed states that a barrier reads, under the names that users give them."""
        values, labels = self.values(self.briefly_at(times)), self.loop.labels
        return {labels[name]: values[name] for name in self.loop.structure.variables}

    def group(self, rows: Array, name: str) -> Array:
        return rows[:, self.columns[name]]

    def values(self, rows: Array, group: str = "state") -> dict[str, Any]:
        """All that an expression of the loop may name, at these rows or at this one row."""
        variables = zip(self.loop.structure.variables, rows[..., self.columns[group]].T, strict=True)
        return {**self.loop.plant, "t": self.clocks(rows[..., 0]), **dict(variables)}

    def clocks(self, times: Array) -> Array:
        """The times at which the kernel read the expressions for rows at these times, clear of any jump.

        Of several rows at one time, the first is that before the jump.
        """
        clearance = self.solution.setup.clearance
        if not clearance:
            return times
        before = times == self.end
        if np.ndim(times):
            before |= (np.diff(times, append=np.inf) == 0) & (np.diff(times, prepend=-np.inf) > 0)
        return np.asarray(np.where(before, times - clearance, times + clearance))

    def minima(
        self,
        column: int,
        sign: int,
        rows: Array | None = None,
        level: float = -np.inf,
        first: int | None = None,
    ) -> Array:
        """Rows of a time and a score, which is sign * signal, or -|signal| for a sign of 0.

        The first is the least. The others are minima between two steps, among them all below `level`. The
        `rows` are those of the anchors from `first` on, or by default of the last ones.
        """
        rows = self.rows if rows is None else rows
        first = len(self.solution.anchors) - len(rows) if first is None else first
        found, count = np.empty((len(rows) + 4, 2)), ctypes.c_int()
        self.solution.call(
            "find_minima", rows, first, len(rows), column, sign, level, found, ctypes.addressof(count)
        )
        return found[: count.value]

    def sups(self, name: str, rows: Array) -> list[float]:
        """The largest absolute value of each signal of a group, over the last `rows`."""
        place, first = self.columns[name], len(self.solution.anchors) - len(rows)
        parts = self._between_foreseen_events(rows[:, 0])
        return [
            max(
                abs(float(self.minima(column, 0, rows[part], first=first + part.start)[0, 1]))
                for part in parts
            )
            for column in range(place.start, place.stop)
        ]

    def _between_foreseen_events(self, times: Array) -> list[slice]:
        """The solver's error alone makes a prediction have an event a little early or late. The whole jump is
        its error for that moment, which says nothing of the loop.
        """
        whole = [slice(0, len(times))]
        if not (self.loop.lookback and self.loop.structure.dynamics.triggered_events):
            return whole
        events = self.events()[0]
        moment = _TOLERANCES_OF_EVENT * self.solution.resolution.rtol * self.scenario.horizon
        centres = np.sort([-np.inf, *events, *(events + self.loop.lookback), np.inf])
        later = centres.searchsorted(times)
        is_clear = np.minimum(centres[later] - times, times - centres[later - 1]) > moment
        cuts = np.flatnonzero(np.diff(is_clear) | (np.diff(later) > 0)) + 1
        parts = (slice(*ends) for ends in itertools.pairwise([0, *cuts.tolist(), len(times)]))
        return [part for part in parts if is_clear[part.start]] or whole

    def events(self) -> tuple[Array, list[str]]:
        """The time and the name of each that happened."""
        rows = self.solution.events.occurrences if self.solution.events else np.empty((0, 2))
        rows, names = rows[rows[:, 0] <= self.end], list(self.scenario.model.events)
        return rows[:, 0], [names[int(place)] for place in rows[:, 1]]

    def spells(
        self, column: int, sign: int, minima: Array, witnesses: Array | None = None
    ) -> list[tuple[float, float]]:
        """The stretches in which sign * signal is negative, or those of them that hold one of the
        `witnesses`.
        """
        points = np.vstack([self.rows[:, [0, column]] * (1, sign), minima])
        times, scores = points[np.argsort(points[:, 0], kind="stable")].T
        edges = np.flatnonzero(np.diff(scores < 0, prepend=False, append=False))
        firsts, lasts = edges[::2], edges[1::2] - 1
        if witnesses is not None:
            ordered = np.sort(witnesses)
            witnessed = ordered.searchsorted(times[lasts], "right") > ordered.searchsorted(times[firsts])
            firsts, lasts = firsts[witnessed], lasts[witnessed]
        # Each bracket is a time within the spell, and the nearest one outside.
        places = np.column_stack([firsts, firsts - 1, lasts, lasts + 1]).clip(0, len(times) - 1)
        brackets, crossings = times[places].reshape(-1, 2), np.empty(2 * len(firsts))
        for place in range(0, len(brackets), 16):
            some = brackets[place : place + 16]
            self.solution.call("find_crossings", column, sign, some, len(some), crossings[place:])
        return list(zip(crossings[::2].tolist(), crossings[1::2].tolist(), strict=True))

    def integrals(self) -> Array:
        """Of each commanded input, from 0 to the end."""
        return self.solution.anchors[
            -1, 1 + len(self.scenario.model.equations) : 1 + len(self.solution.scales)
        ]

    def breaks_a_limit(self) -> bool:
        """Whether some h falls below zero by more than a solver's error is likely to explain."""
        share = 0.01 * np.sqrt(self.solution.resolution.rtol)
        for column in range(self.columns["h"].start, self.columns["h"].stop):
            time, least = self.minima(column, 1)[0]
            if least < -share * self.rows[self.rows[:, 0] <= time, column].max():
                return True
        return False

    def fan(self, times: Array) -> Array:
        """The robust predictor's states at a grid of hypotheses, indexed by time, hypothesis and state."""
        roles = [axis.role for axis in self.solution.runtime.controller.axes]
        per_axis = np.linspace(0, 1, max(2, int(_FAN_SIZE ** (1 / max(len(roles), 1)))))
        points = np.array(
            list(itertools.product(*([0.0] if role == Role.TIME_IN_HOLD else per_axis for role in roles)))
        )
        states = np.empty((len(times), len(points), len(self.scenario.model.equations)))
        for place, time in enumerate(times):
            self.solution.call("replay_hypotheses", time, points, len(points), states[place])
        return states

    def plan_at(self, times: Array, *, of_plant: bool = False) -> dict[str, Any]:
        """The `values` and the inputs along the plan that passed at the first of these times.

        With `of_plant` it is the plan that moves to the backup after one period, on the true plant. They are
        NaN where the plan does not reach.
        """
        names = (*self.loop.structure.variables, *self.scenario.model.inputs)
        rows = np.full((len(times), len(names)), np.nan)
        self.solution.call("replay_backup" if of_plant else "replay_plan", times[0], times, len(times), rows)
        return {**self.loop.plant, "t": times, **dict(zip(names, rows.T, strict=True))}

    def gaps_to(self, other: Solution) -> Array:
        """For each row: how far the states of the two have parted so far, and then the gap in each h and in
        each variable.

        The first is a share of the states' spans. All are infinite where the other solution has ended.
        """
        gaps = np.empty((len(self.rows), 1 + len(self.loop.guards) + len(self.loop.structure.variables)))
        self.solution.call(
            "compare_solutions", ctypes.addressof(other.setup), self.rows, len(self.rows), gaps
        )
        return gaps


def replay_until_failure(solution: Solution) -> Replay | None:
    """The replay of a solution that failed, for as long as all its signals are finite."""
    tame = (abs(solution.states) < _LARGEST_SHOWN).all(axis=1)
    end = solution.times[-1] if tame.all() else solution.times[max(int(tame.argmin()) - 1, 0)]
    while end > 0:
        count = solution.times.searchsorted(end) + 1
        shortened = dataclasses.replace(solution, anchors=solution.anchors[:count])
        try:
            return Replay(shortened)
        except SolverError:
            earlier = solution.times.searchsorted(min(shortened.replay_failed_at, end)) - 1
            end = solution.times[max(earlier, 0)]
    return None
