"""The least objective for each reporting delay, by bounded least squares."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...workers import progress_bar
from .objective import Criterion, LogarithmicErrors, Objective
from .problem import Batch, Problem, steps_from

_MOST_EVALUATIONS = 200
_SEEDED_STARTS = 3
_LEADERS = 2
# Rounds of estimating the noise and fitting again, after which neither moves much.
_ADAPTATIONS = 2
# A delay in the model is tried about once a day, within these counts, by a few steps from each value.
_SCAN_POINTS, _SCAN_EVALUATIONS, _SCAN_KEPT = (24, 96), 12, 4


class Effort(NamedTuple):
    """The relative gain at which a search ends: on the walk over the delays, and for the best of them."""

    walk: float
    polish: float
    polishes: int


# Without priors the objective is flat in some rates, on which a policy still depends.
_THOROUGH = Effort(1e-6, 1e-11, 5)
_USUAL = Effort(1e-4, 1e-7, 1)


class Found(NamedTuple):
    squares: float
    """What was minimised, with the prior."""
    point: Array


def stacked(objective: Objective, batch: Batch) -> Array:
    return np.hstack(list(objective.residuals(batch).values()))


def minimise(
    objective: Objective, start: Array, delay: float, tolerance: float, evaluations: int = _MOST_EVALUATIONS
) -> Found:
    """SciPy sees the residuals rotated onto the first axis, so its matrices have a row for each unknown."""
    from scipy.optimize import least_squares

    problem = objective.problem

    def residuals(point: Array) -> Array:
        rotated = np.zeros(len(point) + 1)
        rotated[0] = np.linalg.norm(stacked(objective, problem.at(point, delay)))
        return rotated

    def jacobian(point: Array) -> Array:
        rows = stacked(objective, problem.around(point, delay))
        rows[1:] = (rows[1:] - rows[0]) / steps_from(point)[:, None]
        rotated = np.zeros((len(point) + 1, len(point) + 1))
        triangle = np.linalg.qr(rows.T, mode="r")
        rotated[: len(triangle)] = triangle
        return rotated[:, 1:] * math.copysign(1, rotated[0, 0])

    found = least_squares(residuals, start, jacobian, bounds=(0, 1), ftol=tolerance, max_nfev=evaluations)
    return Found(2 * found.cost, found.x)


def profile(criterion: Criterion, delays: list[float], seed: int, progress: bool) -> dict[float, Array]:
    """The best point for each delay."""
    import scipy.optimize  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    search = _Search(criterion, delays)
    # The matrices are small, so more threads only get in each other's way.
    with threadpool_limits(1), progress_bar("Fitting", search.length, 0, progress) as advance:
        search.run(np.random.default_rng(seed), advance)
    return {delay: found.point for delay, found in sorted(search.best.items())}


class _Search:
    """Starts at the middle delay, and walks over the others, each time from the neighbour's solution."""

    def __init__(self, criterion: Criterion, delays: list[float]) -> None:
        self.criterion, self.problem, self.delays = criterion, criterion.problem, delays
        self.best: dict[float, Found] = {}
        recipe, middle = self.problem.recipe, len(delays) // 2
        self.middle = delays[middle]
        self.effort = _USUAL if recipe.epidemic and recipe.held and not self.problem.known else _THOROUGH
        up, down = delays[middle:], delays[middle::-1]
        self.walk = [*itertools.pairwise(up), *itertools.pairwise(down)]
        if self.effort is _THOROUGH:
            self.walk = [*itertools.pairwise([*up, *delays[-2::-1], *delays[1 : middle + 1]])]
        self.length = 1 + len(self.walk) * (1 + criterion.adapts) + len(delays[:_LEADERS])

    def run(self, generator: np.random.Generator, advance: Callable[[int], None]) -> None:
        for start in self._starts(generator):
            self._improve(self.middle, start, self.effort.walk)
        advance(1)
        # Delays are compared under one estimate of the noise, which is best made at the best of them.
        for _ in range(1 + self.criterion.adapts):
            if self.criterion.adapts:
                self._adapt(self._leaders()[0])
            for last, after in self.walk:
                self._improve(after, self.best[last].point, self.effort.walk)
                advance(1)
        for delay in self._leaders():
            for _ in range(self.effort.polishes):
                before = self.best[delay]
                self._improve(delay, before.point, self.effort.polish)
                if before.squares - self.best[delay].squares < _USUAL.polish * before.squares:
                    break
            advance(1)

    def _leaders(self) -> list[float]:
        def value(delay: float) -> float:
            return sum(self.criterion.terms(self.problem.at(self.best[delay].point, delay)).values())

        return sorted(self.best, key=value)[:_LEADERS]

    def _improve(self, delay: float, start: Array, tolerance: float) -> None:
        found = minimise(self.criterion, start, delay, tolerance)
        self.best[delay] = min(self.best.get(delay, found), found, key=lambda each: each.squares)

    def _adapt(self, delay: float) -> None:
        point = self.best[delay].point
        for _ in range(_ADAPTATIONS):
            self.criterion.adapt(self.problem.at(point, delay))
            point = minimise(self.criterion, point, delay, self.effort.walk).point
        self.best = {self.middle: minimise(self.criterion, point, self.middle, self.effort.walk)}

    def _starts(self, generator: np.random.Generator) -> list[Array]:
        recipe, guess = self.problem.recipe, self.problem.unknowns.guess
        starts = []
        if recipe.epidemic and recipe.held:
            rough = LogarithmicErrors(self.problem, {})
            starts.append(minimise(rough, guess, self.middle, _USUAL.walk).point)
        if self.effort is _THOROUGH:
            seeded, count = np.tile(guess, (_SEEDED_STARTS, 1)), len(recipe.free)
            seeded[:, :count] = (seeded[:, :count] + generator.random((_SEEDED_STARTS, count))) / 2
            starts += [guess, *seeded, *self._scanned(generator)]
        return starts

    def _scanned(self, generator: np.random.Generator) -> list[Array]:
        """The best of brief searches from all over the range of each delay in the model.

        A delay shifts an oscillation, so the objective has a local minimum for each cycle that it slips.
        """
        from scipy.stats import qmc

        places, free = model_delays(self.problem), self.problem.recipe.free
        if not places:
            return []
        days = sum(np.ptp([*free.values()][k]) for k in places)
        count = int(np.clip(days, *_SCAN_POINTS)) * len(places)
        # The other numbers start at their guess in one half, and anywhere in the other.
        starts = np.tile(self.problem.unknowns.guess, (2, count, 1))
        starts[0][:, places] = qmc.LatinHypercube(len(places), rng=generator).random(count)
        starts[1][:, : len(free)] = qmc.LatinHypercube(len(free), rng=generator).random(count)
        tried = [
            minimise(self.criterion, start, self.middle, _USUAL.walk, _SCAN_EVALUATIONS)
            for start in np.concatenate(starts)
        ]
        return [each.point for each in sorted(tried, key=lambda each: each.squares)[:_SCAN_KEPT]]


def model_delays(problem: Problem) -> list[int]:
    """The places in a point of the free numbers that set a delay in the model's equations."""
    delaying = {
        name
        for lag in problem.model.lags
        for name in problem.model.vocabulary.read(lag.time, "model", lags=True).names
    }
    return [k for k, name in enumerate(problem.recipe.free) if name in delaying]
