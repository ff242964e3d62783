"""The fit and the policy of many regions, in parallel."""

import contextlib
import datetime
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import BrokenExecutor, as_completed
from typing import Any

import numpy as np

from .. import checks
from ..data.regions import population_of
from ..data.series import Series
from ..errors import CompileError, InputError, SolverError
from ..workers import pool, progress_bar, worker_count
from .fit import check_methods, fit
from .policy import Policy, policy

SUFFICIENT_DAYS = 50
INSUFFICIENT = "too little data"
_NEEDED = {"cases": "cases", "hospitalized": "hospital counts", "deaths": "deaths"}


def policies(
    data: Mapping[str, Series],
    populations: Mapping[str, float],
    mobility: Mapping[str, Series] | None = None,
    *,
    regions: Iterable[str] | None = None,
    delay: float | tuple[int, int] | None = None,
    since: datetime.date | str | int | None = None,
    until: datetime.date | str | int | None = None,
    count_from: datetime.date | str | int | None = None,
    positivity: bool = False,
    objective: str = "ames",
    forecast: str = "anchored",
    ranges: str = "wide",
    reopening: float = 94.0,
    shield: float = 10.0,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> dict[str, Policy | str]:
    """Fit SIHRD to each region and find its policy. A region that has none maps to the reason.

    As in Ames et al. (2020), appendix H, a region qualifies if it has cases, hospital counts and
    deaths on 50 days in a row.

    Parameters
    ----------
    data, populations, mobility
        Each maps the name of a region to its counts, its population, and its time spent at home.
    regions
        The names to take; by default all of `data`.
    delay, since, until, count_from, positivity, objective, forecast, ranges, seed
        As for `fit`.
    reopening, shield
        As for `policy`.
    jobs
        The number of worker processes; by default all cores.
    progress
        Show a bar on standard error.

    Returns
    -------
    dict
        Each region to its `Policy`, or to the reason why it has none.

    Raises
    ------
    InputError
        If an option is wrong for all regions.
    SolverError
        If the model cannot be compiled.

    Examples
    --------
    >>> import ddecbf
    >>> ddecbf.policies({"North": ddecbf.Series([0], {"cases": [5]})}, {"North": 1e6}, delay=9)
    {'North': 'too little data: hospital counts and deaths are missing; see --hospitalized and --deaths'}
    """
    check_methods(objective, forecast, ranges)
    names = list(data if regions is None else regions)
    reference = {
        "reopening": checks.positive(reopening, "reopening"),
        "shield": checks.non_negative(shield, "shield"),
    }
    shared = {"delay": delay, "since": since, "until": until, "positivity": positivity, "seed": seed}
    shared |= {"objective": objective, "forecast": forecast, "ranges": ranges, "count_from": count_from}
    results: dict[str, Policy | str] = {}
    tasks = {}
    for name in names:
        try:
            series = data[name]
            if lack := _lack(series, since, until):
                results[name] = f"{INSUFFICIENT}: {lack}"
            elif mobility is not None and name not in mobility:
                results[name] = "the mobility data lack it"
            else:
                own = {
                    "population": population_of(populations, name),
                    "mobility": mobility and mobility[name],
                }
                tasks[name] = series, shared | own, reference
        except InputError as error:
            results[name] = str(error)
    workers = min(worker_count(jobs), len(tasks))
    with contextlib.ExitStack() as stack:
        advance = stack.enter_context(progress_bar("Fitting", len(tasks), 0, progress))
        if workers > 1:
            executor = stack.enter_context(pool(workers))
            futures = {executor.submit(_region, *task): name for name, task in tasks.items()}
            # If a worker dies, the regions that are left are done here.
            with contextlib.suppress(BrokenExecutor):
                for future in as_completed(futures):
                    results[futures[future]] = future.result()
                    advance(1)
        for name in tasks.keys() - results.keys():
            results[name] = _region(*tasks[name])
            advance(1)
    return {name: results[name] for name in names}


def _lack(series: Series, since: object, until: object) -> str:
    """Why a region does not qualify, or nothing if it does."""
    if missing := [name for name in _NEEDED if name not in series.columns or np.isnan(series[name]).all()]:
        words, flags = (_NEEDED[name] for name in missing), (f"--{name}" for name in missing)
        return f"{' and '.join(words)} are missing; see {' and '.join(flags)}"
    if (longest := _longest_record(series, _NEEDED, since, until)) >= SUFFICIENT_DAYS:
        return ""
    alone = {name: _longest_record(series, [name], since, until) for name in _NEEDED}
    scarcest = min(alone, key=alone.__getitem__)
    whose = f" of {_NEEDED[scarcest]}" if longest == alone[scarcest] < max(alone.values()) else ""
    return f"{longest} days in a row{whose}, and {SUFFICIENT_DAYS} are needed"


def _longest_record(series: Series, names: Iterable[str], since: object, until: object) -> int:
    first = -math.inf if since is None else series.day(since, "--since")
    last = math.inf if until is None else series.day(until, "--until")
    recorded = ~np.isnan([series[name] for name in names]).any(axis=0)
    days = series.days[recorded & (series.days >= first) & (series.days <= last)]
    return max(map(len, np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)))


def _region(series: Series, fitting: Mapping[str, Any], reference: Mapping[str, float]) -> Policy | str:
    try:
        return policy(fit(series, "sihrd", holdout=0, **fitting), **reference)
    except CompileError:
        raise
    except (InputError, SolverError) as error:
        return str(error)
