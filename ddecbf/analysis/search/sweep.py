"""Runs a scenario over a grid or a sample of its keys."""

import collections
import contextlib
import functools
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, SolverError
from ...files import PathLike
from ...scenario.scenario import Scenario, check_scenario
from ...workers import POOL_SECONDS, pool, progress_bar, worker_count
from . import store
from .plan import Plan, make_plan
from .point import Evaluate, Outcome, column_names, results_of_point, solve_points
from .table import PENDING, Table

if TYPE_CHECKING:
    import xarray as xr

# Long enough to hide the cost of sending a batch, and short enough that a kill loses little.
_BATCH_SECONDS = 0.2
_RESTARTS = 3


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Any],
    *,
    samples: int | None = None,
    seed: int = 0,
    inflations: bool = False,
    out: PathLike | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> "xr.Dataset":
    """Simulate the scenario at every combination of values, and tabulate the verdicts.

    Parameters
    ----------
    scenario : Scenario
        The scenario to vary.
    vary : mapping
        Scenario key, as in `Scenario.override`, to its values.
    samples : int, optional
        Instead of a grid, draw this many scrambled Sobol points with `seed`. Each entry of `vary`
        is then `(low, high)`, or a list of texts to choose from.
    inflations : bool
        Add `inflation.KIND.NAME`, which costs far more than the run itself.
    out : str or path, optional
        A folder in which to save results as they come, and `sweep.csv` at the end. The same call
        resumes an unfinished sweep.
    jobs : int, optional
        The number of processes, this one included: by default all cores, or one for a short sweep.
        With an `executor`, the number of its workers to keep busy.
    executor : concurrent.futures.Executor, optional
        Run the points here instead.
    seed : int
        The seed of the samples.
    progress : bool
        Show a progress bar.

    Returns
    -------
    xarray.Dataset
        It has a dimension for each key, or the one dimension `point` for samples. Its variables are
        `status` (`ok`, or why the point failed), `safe`, `decided`, `feasible`, `cost`, `effort`,
        `stopped_at`, `min_h.NAME`, `time_of_min.NAME`, `time_unsafe.NAME`, `accuracy.NAME`,
        `prediction_error.STATE` and `disturbance.INPUT`. A failed point has NaN for each number, and is not
        `safe`. A sweep that an earlier release began in `out` keeps the variables that it had.

    Raises
    ------
    InputError
        If a key is unknown, there are too many points, or `out` holds another sweep.
    SolverError
        If the compiler fails, or workers keep dying.

    Examples
    --------
    >>> import ddecbf
    >>> table = ddecbf.sweep(ddecbf.load("sir-us"), {"predictor.delay_ratio": [0.67, 1, 1.33]}, jobs=1)
    >>> table["safe"].values.tolist()
    [True, True, False]
    """
    plan = make_plan(vary, samples, seed)
    wanted = Table(check_scenario(scenario), plan, column_names(scenario, inflations))
    evaluate = functools.partial(results_of_point, with_inflations=inflations)
    return fill(wanted, out, jobs, executor, "Sweeping" if progress else "", evaluate).dataset()


def fill(
    table: Table,
    out: PathLike | None,
    jobs: int | None,
    executor: Executor | None,
    label: str,
    evaluate: Evaluate,
) -> Table:
    """The table with every point evaluated, or taken from `out`. With a `label` it shows its progress."""
    workers = worker_count(jobs)
    _refuse_hopeless(table.scenario, table.plan)
    with contextlib.ExitStack() as stack:
        save: store.Save = lambda indices, outcomes: None  # noqa: E731
        if out is not None:
            table, save = stack.enter_context(store.opened(out, table))
        done = int((table.status != PENDING).sum())
        advance = stack.enter_context(progress_bar(label, table.plan.size, done, bool(label)))

        def finish(indices: list[int], outcomes: list[Outcome]) -> None:
            save(indices, outcomes)
            for index, outcome in zip(indices, outcomes, strict=True):
                table.put(index, outcome)
            advance(len(indices))

        work = _Work(table, finish, evaluate)
        if executor is None:
            work.locally(workers, hesitant=jobs is None)
        else:
            work.on(executor, workers)
    return table


def load_sweep(folder: PathLike) -> "xr.Dataset":
    """The sweep saved in a folder. Points that are not done yet have the status `pending`.

    Parameters
    ----------
    folder : str or path
        The `out` of a sweep.

    Returns
    -------
    xarray.Dataset
        As `sweep` returns it.

    Raises
    ------
    InputError
        If the folder holds no sweep, or one in a newer format.

    Examples
    --------
    >>> import ddecbf
    >>> table = ddecbf.sweep(ddecbf.load("sir-us"), {"delay.measurement": [5, 9]}, out="grid", jobs=1)
    >>> ddecbf.load_sweep("grid")["status"].values.tolist()
    ['ok', 'ok']
    """
    return store.read_folder(folder).dataset()


def _refuse_hopeless(scenario: Scenario, plan: Plan) -> None:
    """One bad value fails its own points, but a bad key fails them all, and is the caller's error."""
    errors = []
    for index in [0, *np.random.default_rng(0).permutation(plan.size)[:200].tolist()]:
        try:
            scenario.override(plan.point(index))
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


class _Work:
    def __init__(self, table: Table, finish: store.Save, evaluate: Evaluate) -> None:
        self.table, self.finish, self.evaluate = table, finish, evaluate
        self.left = collections.deque(np.flatnonzero(table.status == PENDING).tolist())
        self.seconds_each = _BATCH_SECONDS

    def _arguments(self, indices: list[int]) -> tuple[Any, ...]:
        points = [self.table.plan.point(index) for index in indices]
        return self.table.scenario, points, self.table.names, self.evaluate

    def _take(self, indices: list[int], result: tuple[list[Outcome], float]) -> None:
        self.finish(indices, result[0])
        self.seconds_each = max(result[1] / len(indices), self.seconds_each / 4, 1e-4)

    def _one_here(self) -> float:
        indices = [self.left.popleft()]
        result = solve_points(*self._arguments(indices))
        self._take(indices, result)
        return result[1]

    def locally(self, workers: int, hesitant: bool) -> None:
        # The first point compiles the module for all workers. The next ones show if they are worth it.
        spent = [self._one_here() for _ in range(min(len(self.left), 1 + hesitant))]
        while self.left and (
            workers == 1
            or (hesitant and spent[-1] * len(self.left) < POOL_SECONDS and sum(spent[1:]) < POOL_SECONDS)
        ):
            spent = [spent[0], sum(spent[1:]), self._one_here()]
        for restarts in range(_RESTARTS, -1, -1):
            if self.left:
                # This process is one of the workers, and so loses no time while the others start.
                with pool(min(workers - 1, len(self.left))) as executor:
                    self.on(executor, workers - 1, restarts=bool(restarts), helping=True)

    def on(self, executor: Executor, workers: int, *, restarts: bool = False, helping: bool = False) -> None:
        running: dict[Future[Any], list[int]] = {}
        try:
            while self.left or running:
                while self.left and len(running) < 2 * workers:
                    size = min(_BATCH_SECONDS / self.seconds_each, len(self.left) / (2 * (workers + helping)))
                    indices = [self.left.popleft() for _ in range(max(int(size), 1))]
                    running[executor.submit(solve_points, *self._arguments(indices))] = indices
                while helping and self.left and not any(future.done() for future in running):
                    self._one_here()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    self._take(running[future], future.result())
                    del running[future]
        except BrokenExecutor:
            if not restarts:
                raise SolverError("A worker died; with an output folder, the same sweep resumes.") from None
        finally:
            for future, indices in running.items():
                if not future.cancel() and future.done() and not future.exception():
                    self._take(indices, future.result())
            self.left = collections.deque(np.flatnonzero(self.table.status == PENDING).tolist())
