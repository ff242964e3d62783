"""Over a range of scenario keys: the worst case, the safe ranges, and the least tightening."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import checks
from ..errors import CompileError, InputError, SolverError
from ..scenario.loop import loop_of
from ..scenario.override import barrier_key
from ..scenario.scenario import Scenario, check_scenario
from ..solver.simulate import simulate
from .sweeps.plan import sobol
from .verdict import Verdict, verdict
from ..notebook import html_table

# Each coordinate runs from 0 to 1 over its key's range.
Point = tuple[float, ...]

METHOD = "a search, not a proof: a feature narrower than the spacing of its samples can be missed"

_MOST_KEYS = 8
_REFINED = 4
_EXCHANGES = 12


@dataclass(frozen=True)
class Margin:
    """What `margin` finds. It is a search, not a proof.

    `worst` is the point at which some h, as a share of its largest size, is least, and
    `worst_verdict` the verdict there. `safe_ranges` is None for several keys. `tightening` is by how
    much each h must be lowered in the controller, `tightened` the scenario with that done, and
    `extra_cost` what it adds to the cost at the scenario's own values. If no tightening was found,
    those are None and `reason` says why.
    """

    worst: dict[str, float]
    worst_verdict: Verdict
    safe_ranges: list[tuple[float, float]] | None
    tightening: dict[str, float | None]
    tightened: Scenario | None = field(repr=False)
    extra_cost: float | None
    reason: str | None

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `ddecbf margin`."""
        barriers = self.worst_verdict.barriers
        return {
            "worst": {
                "value": next(iter(self.worst.values())) if len(self.worst) == 1 else None,
                "point": self.worst,
                "safe": self.worst_verdict.safe,
                "barriers": {
                    name: {"min_h": b.min_h, "time_of_min": b.time_of_min} for name, b in barriers.items()
                },
            },
            "safe_ranges": self.safe_ranges,
            "tightening": self.tightening,
            "extra_cost": self.extra_cost,
            "reason": self.reason,
            "method": METHOD,
        }

    def _repr_html_(self) -> str:
        return html_table(("result", "value"), list(self.to_dict().items()))


def margin(scenario: Scenario, over: Mapping[str, Any], *, samples: int = 129, seed: int = 0) -> Margin:
    """Search ranges of scenario keys, given as key to `(low, high)`.

    Safety is not monotone in a mismatch, so the search takes `samples` points for each key (a grid for
    one key; the corners and Sobol points with `seed` for several), and refines the lowest locally.
    """
    ranges = checks.table(over, "over", checks.span)
    if not 0 < len(ranges) <= _MOST_KEYS:
        raise InputError(f"over: expected from 1 to {_MOST_KEYS} keys, not {len(ranges)}.")
    if not check_scenario(scenario).barriers:
        raise InputError("barriers: the scenario has none, so it has no margin.")
    count, dimensions = checks.whole(samples, "samples", 3, 100_000), len(ranges)
    starts: list[Point]
    if dimensions == 1:
        starts = [(x,) for x in np.linspace(0, 1, count).tolist()]
    else:
        starts = list(itertools.product((0.0, 1.0), repeat=dimensions))
        starts += map(tuple, sobol(dimensions, count * dimensions, seed).tolist())
    search = _Search(scenario, ranges, starts)
    run = simulate(scenario.override(search.values((0.5,) * dimensions)))
    sizes = {name: float(abs(run[f"h.{name}"]).max()) or 1.0 for name in scenario.barriers}
    lowest = search.lowest()
    worst = lowest[min(lowest, key=lambda name: search.min_h(name, lowest[name]) / sizes[name])]
    safe_ranges = search.safe_ranges(sizes) if dimensions == 1 else None
    tightened, reason = _tightened(search, lowest, sizes)
    amounts = {name: tightened.barriers[name].tightening if tightened else None for name in scenario.barriers}
    extra = verdict(simulate(tightened)).cost - verdict(simulate(scenario)).cost if tightened else None
    return Margin(search.values(worst), search.at(worst), safe_ranges, amounts, tightened, extra, reason)


class _Search:
    def __init__(
        self, scenario: Scenario, ranges: Mapping[str, tuple[float, float]], starts: list[Point]
    ) -> None:
        self.scenario, self.ranges, self.starts = scenario, ranges, starts
        self.seen: dict[Point, Verdict] = {}

    def under(self, tightening: Mapping[str, float]) -> "_Search":
        changes = {barrier_key(name, "tightening"): amount for name, amount in tightening.items()}
        return _Search(self.scenario.override(changes), self.ranges, self.starts)

    def values(self, point: Point) -> dict[str, float]:
        pairs = zip(self.ranges.items(), point, strict=True)
        return {key: low * (1 - x) + high * x for (key, (low, high)), x in pairs}

    def at(self, point: Point) -> Verdict:
        if point not in self.seen:
            try:
                self.seen[point] = verdict(simulate(self.scenario.override(self.values(point))))
            except CompileError:
                raise
            except SolverError as error:
                where = ", ".join(f"{key} = {value:g}" for key, value in self.values(point).items())
                raise SolverError(f"At {where}: {error}") from None
        return self.seen[point]

    def min_h(self, name: str, point: Point) -> float:
        return self.at(point).barriers[name].min_h

    def lowest(self) -> dict[str, Point]:
        """For each barrier, the point with the least h."""
        for name in self.scenario.barriers:
            noise = self.at(self.starts[0]).barriers[name].accuracy
            self.descend(lambda point, name=name: self.min_h(name, point), noise)  # type: ignore[misc]
        return {name: min(self.seen, key=lambda p: self.min_h(name, p)) for name in self.scenario.barriers}

    def descend(self, objective: Callable[[Point], float], noise: float) -> None:
        """Visit the samples, and then the bottom of the deepest valleys among them."""
        from scipy.optimize import minimize, minimize_scalar

        values = np.array([objective(point) for point in self.starts])
        order = np.argsort(values, kind="stable").tolist()
        if len(self.ranges) > 1:
            for index in order[:_REFINED]:
                start = np.array(self.starts[index])
                simplex = [start, *(start + np.diag(np.where(start < 0.5, 0.1, -0.1)))]
                options = {
                    "initial_simplex": simplex,
                    "xatol": 1e-3,
                    "fatol": noise,
                    "maxfev": 60 * len(start),
                }
                bounds = [(0, 1)] * len(start)
                minimize(
                    lambda x: objective(tuple(x.tolist())),
                    start,
                    method="Nelder-Mead",
                    bounds=bounds,
                    options=options,
                )
            return
        around = {index: slice(max(index - 1, 0), index + 2) for index in order}
        valleys = [k for k in order if values[around[k]].min() == values[k] < values[around[k]].max() - noise]
        for index in valleys[: 2 * _REFINED]:
            near = self.starts[around[index]]
            minimize_scalar(
                lambda x: objective((float(x),)), bounds=(near[0][0], near[-1][0]), options={"xatol": 1e-5}
            )

    def safe_ranges(self, sizes: Mapping[str, float]) -> list[tuple[float, float]]:
        if not all(found.safe for found in self.seen.values()):
            # A safe island may lie between two unsafe samples.
            self.descend(lambda point: -min(self.min_h(name, point) / sizes[name] for name in sizes), 1e-5)
        points = sorted(self.seen)
        ends = [points[0][0]] if self.at(points[0]).safe else []
        for left, right in itertools.pairwise(points):
            if self.at(left).safe != self.at(right).safe:
                good, bad = (left, right) if self.at(left).safe else (right, left)
                ends.append(_bisect(lambda x: self.at((x,)).safe, good[0], bad[0], 1e-7))
        if len(ends) % 2:
            ends.append(points[-1][0])
        values = [next(iter(self.values((x,)).values())) for x in ends]
        return list(zip(values[::2], values[1::2], strict=True))


def _bisect(holds: Callable[[float], bool], good: float, bad: float, width: float) -> float:
    """The edge of where a property holds, approached from the side on which it does."""
    while abs(good - bad) > width:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def _tightened(
    search: _Search, lowest: Mapping[str, Point], sizes: Mapping[str, float]
) -> tuple[Scenario | None, str | None]:
    """Tighten for the worst points known, search the whole range again, and repeat until it is safe."""
    guards, current = loop_of(search.scenario).guards, search
    given = {name: barrier.tightening for name, barrier in search.scenario.barriers.items()}
    amounts, critical = dict(given), set[Point]()
    for _ in range(_EXCHANGES):
        unsafe = [name for name, point in lowest.items() if not current.at(point).barriers[name].safe]
        if not unsafe:
            return current.scenario, None
        critical.update(lowest[name] for name in unsafe)
        if not any(guards[name].enforced for name in unsafe):
            return None, f"barrier {unsafe[0]} is only watched, so tightening it changes nothing"
        # Tightening one barrier may relieve another, so each is set twice, given the others.
        names = [
            name
            for name in guards
            if guards[name].enforced and (name in unsafe or amounts[name] > given[name])
        ]
        for name in names * min(len(names), 2):
            amount = _least(search, amounts, name, given[name], critical, sizes[name])
            if amount is None:
                return None, (
                    f"no tightening of up to 1000 times the size of h makes barrier {name} safe; the harm "
                    "may be done before the input can act, or the input may be at its bound"
                )
            amounts[name] = amount
        current = search.under(amounts)
        lowest = current.lowest()
    return None, f"the search for a tightening did not settle in {_EXCHANGES} rounds"


def _least(
    search: _Search,
    amounts: Mapping[str, float],
    name: str,
    least: float,
    points: Iterable[Point],
    size: float,
) -> float | None:
    def min_h(amount: float) -> float:
        trial = search.under({**amounts, name: amount})
        return min(trial.min_h(name, point) for point in points)

    bad, step = least, -min_h(least) / 2
    if step <= 0:
        return least
    while min_h(least + step) < 0:
        bad, step = least + step, 2 * step
        if step > 1000 * size:
            return None
    return _bisect(lambda amount: min_h(amount) >= 0, least + step, bad, 1e-6 * step)
