"""Runs of a scenario at points within ranges of its keys, and the search for the lowest h among them."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ... import progress
from ...errors import CompileError, SolverError
from ...scenario.override import barrier_key
from ...scenario.scenario import Scenario
from ...solver.simulate import simulate
from ...workers import Crew
from ..verdict import Verdict, verdict

Point = tuple[float, ...]
"""Each coordinate runs from 0 to 1 over its key's range."""

# This many of the lowest samples are refined locally, and twice as many with one key.
_REFINED = 4
# As shares of a range: the first simplex, how closely a minimum is located with several keys and with one,
# and how closely the edge of a safe range is.
_SIMPLEX, _SIMPLEX_TOLERANCE, _LINE_TOLERANCE, _EDGE_TOLERANCE = 0.1, 1e-3, 1e-5, 1e-7
_SIMPLEX_RUNS_PER_KEY = 60
# A score that stands for a run that failed. It leads no search there.
_NO_SCORE = 1e3


@dataclass(frozen=True)
class Trial:
    """The verdict of a run and the highest that each h came, or else why the solver failed."""

    verdict: Verdict | None
    heights: Mapping[str, float]
    failure: str = ""

    @property
    def safe(self) -> bool:
        return self.verdict is not None and self.verdict.safe

    @property
    def decided(self) -> bool:
        return self.verdict is not None and self.verdict.decided


def trial_of(scenario: Scenario) -> Trial:
    try:
        with progress.listening(None):
            run = simulate(scenario)
            found = verdict(run)
    except CompileError:
        raise
    except SolverError as error:
        return Trial(None, {}, str(error))
    heights = {
        name: max(float(run[f"h.{name}"].max()), -float(run[f"h.{name}"][0])) for name in scenario.barriers
    }
    return Trial(found, heights)


def bisect(holds: Callable[[float], bool], good: float, bad: float, width: float) -> float:
    """The edge of where a property holds, approached from the side on which it does."""
    while abs(good - bad) > width:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


class Search:
    """`samples` are the points that are always visited, and `seen` holds every trial so far."""

    def __init__(
        self, scenario: Scenario, ranges: Mapping[str, tuple[float, float]], samples: list[Point], crew: Crew
    ) -> None:
        self.scenario, self.ranges, self.samples, self.crew = scenario, ranges, samples, crew
        self.seen: dict[Point, Trial] = {}

    def tightened_by(self, amounts: Mapping[str, float]) -> "Search":
        changes = {barrier_key(name, "tightening"): amount for name, amount in amounts.items()}
        return Search(self.scenario.override(changes), self.ranges, self.samples, self.crew)

    def values(self, point: Point) -> dict[str, float]:
        pairs = zip(self.ranges.items(), point, strict=True)
        return {key: low * (1 - x) + high * x for (key, (low, high)), x in pairs}

    def place(self, point: Point) -> str:
        return ", ".join(f"{key} = {value:g}" for key, value in self.values(point).items())

    def visit(self, points: Iterable[Point], label: str = "Sampling") -> None:
        new = [point for point in points if point not in self.seen]
        scenarios = [self.scenario.override(self.values(point)) for point in new]
        self.seen.update(zip(new, self.crew.map(trial_of, scenarios, label), strict=True))

    def at(self, point: Point) -> Trial:
        if point not in self.seen:
            self.seen[point] = trial_of(self.scenario.override(self.values(point)))
        return self.seen[point]

    def min_h(self, name: str, point: Point) -> float:
        """It is infinite where the solver failed, as nothing is known there."""
        found = self.at(point).verdict
        return math.inf if found is None else found.barriers[name].min_h

    def score(self, name: str, point: Point, size: float) -> float:
        """The least h in units of its size, compressed so that a run that diverges does not dwarf the
        others.
        """
        return min(math.asinh(self.min_h(name, point) / size), _NO_SCORE)

    def lowest_points(self, sizes: Mapping[str, float]) -> dict[str, Point]:
        """For each barrier, the point with the least h."""
        self.visit(self.samples)
        verdicts = [trial.verdict for trial in self.seen.values() if trial.verdict]
        for name, size in sizes.items():
            noise = float(np.median([each.barriers[name].accuracy for each in verdicts] or [0])) / size
            self._descend(lambda point, name=name, size=size: self.score(name, point, size), noise)  # type: ignore[misc]
        return {name: min(self.seen, key=lambda point: self.min_h(name, point)) for name in sizes}

    def _descend(self, score: Callable[[Point], float], noise: float) -> None:
        """Visit the bottom of the deepest valleys among the samples."""
        from scipy.optimize import minimize, minimize_scalar

        scores = np.array([score(point) for point in self.samples])
        order = np.argsort(scores, kind="stable").tolist()
        if len(self.ranges) == 1:
            neighbours = {index: slice(max(index - 1, 0), index + 2) for index in order}
            valleys = [
                k
                for k in order
                if scores[neighbours[k]].min() == scores[k] < scores[neighbours[k]].max() - noise
            ]
            for done, index in enumerate(valleys[: 2 * _REFINED]):
                progress.report("Refining", done / min(len(valleys), 2 * _REFINED))
                near = self.samples[neighbours[index]]
                minimize_scalar(
                    lambda x: score((float(x),)),
                    bounds=(near[0][0], near[-1][0]),
                    options={"xatol": _LINE_TOLERANCE},
                )
            return
        for done, index in enumerate(order[:_REFINED]):
            progress.report("Refining", done / _REFINED)
            start = np.array(self.samples[index])
            options = {
                "initial_simplex": [start, *(start + np.diag(np.where(start < 0.5, _SIMPLEX, -_SIMPLEX)))],
                "xatol": _SIMPLEX_TOLERANCE,
                "fatol": noise,
                "maxfev": _SIMPLEX_RUNS_PER_KEY * len(start),
            }
            bounds = [(0, 1)] * len(start)
            minimize(
                lambda x: score(tuple(x.tolist())),
                start,
                method="Nelder-Mead",
                bounds=bounds,
                options=options,
            )

    def safe_ranges(self, sizes: Mapping[str, float]) -> list[tuple[float, float]]:
        """Of the one key. A run that is undecided, or that the solver failed on, is not safe."""

        def danger(point: Point) -> float:
            least = min(self.score(name, point, size) for name, size in sizes.items())
            return _NO_SCORE if least == _NO_SCORE else -least

        if not all(trial.safe for trial in self.seen.values()):
            # A safe island may lie between two unsafe samples.
            self._descend(danger, _LINE_TOLERANCE)
        points = sorted(self.seen)
        edges = [points[0][0]] if self.at(points[0]).safe else []
        for left, right in itertools.pairwise(points):
            if self.at(left).safe != self.at(right).safe:
                progress.report("Locating the edges of safety", left[0])
                good, bad = (left, right) if self.at(left).safe else (right, left)
                edges.append(bisect(lambda x: self.at((x,)).safe, good[0], bad[0], _EDGE_TOLERANCE))
        if len(edges) % 2:
            edges.append(points[-1][0])
        values = [next(iter(self.values((x,)).values())) for x in edges]
        return list(zip(values[::2], values[1::2], strict=True))
