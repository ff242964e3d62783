"""Solves a scenario, and solves it again where the result shows that it needs a finer resolution."""

from collections.abc import Callable

import numpy as np

from ..control.distribution import Distribution
from ..errors import InputError, SolverError
from ..kernel import RELATIVE, THRESHOLD, Outcome, address
from ..scenario.scenario import Scenario, check_scenario
from .choice_of_method import solve_by_a_suitable_method
from .clock_rounding import notes_on_thin_pulses
from .failure import cause_of_failure
from .knots import history_knots
from .replay import Replay, replay_until_failure
from .runtime import Runtime
from .solution import Resolution, Solution, solve
from .tolerances import better_scales, first_scales, sizes_and_thresholds
from .trajectory import Trajectory

_FIRST_NODES, _MOST_NODES = 64, 2**14
_MOST_COMPARED_TIMES = 1000
_MOST_PASSES = 6
# Following a state down to underflow takes about this many steps over the cube root of rtol.
_STEPS_TO_UNDERFLOW = 1000
_OUT_OF_PATIENCE = (Outcome.STALLED, Outcome.OUT_OF_STEPS)


def simulate(scenario: Scenario) -> Trajectory:
    """Solve the delayed closed loop from `history.start` to the horizon.

    Parameters
    ----------
    scenario : Scenario
        The loop.

    Returns
    -------
    Trajectory
        The run. One that broke a limit and then diverged ends early, at its `stopped_at`.

    Raises
    ------
    InputError
        If a delay turns negative, `solver.max_steps` cannot cover the run, or a nominal law in Python does
        not depend on its arguments alone.
    SolverError
        If the compiler fails, or the solution cannot be continued and no limit was broken before that.
        The message names the cause.

    Examples
    --------
    >>> import ddecbf
    >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
    >>> print(f"{run.maximum('I')[1]:,.0f}")
    199,734
    """
    return _simulate(check_scenario(scenario), Runtime)


def simulate_first_plan(scenario: Scenario) -> Trajectory:
    """The run in which the backup filter refuses every candidate, and so follows its first stored plan."""
    return _simulate(scenario, _refusing_runtime)


def _refusing_runtime(scenario: Scenario) -> Runtime:
    runtime = Runtime(scenario)
    assert runtime.controller.backup
    runtime.controller.backup.structure.refuses_all = True
    return runtime


def _simulate(scenario: Scenario, runtime_of: Callable[[Scenario], Runtime]) -> Trajectory:
    runtime, solver = runtime_of(scenario), scenario.solver
    knots = history_knots(runtime, solver.rtol, _FIRST_NODES)
    scales = first_scales(runtime, knots[1][-1].tolist())
    resolution = Resolution(solver.rtol, _longest_step(scenario), scales, _FIRST_NODES, 1, solver.max_steps)
    solution, on_method = solve_by_a_suitable_method(runtime, resolution, knots, runtime_of)
    while (nodes := _nodes_needed(solution)) > solution.resolution.nodes:
        solution = solve(solution.runtime, resolution._replace(nodes=nodes))
    solution, notes = _with_fitting_thresholds(solution)
    notes += (*notes_on_thin_pulses(solution), *on_method)
    if solution.finished:
        return Trajectory(Replay(solution), notes)
    replay = replay_until_failure(solution)
    if replay is None or not replay.breaks_a_limit():
        raise SolverError(cause_of_failure(solution))
    return Trajectory(replay, notes)


def _longest_step(scenario: Scenario) -> float:
    solver, length = scenario.solver, scenario.horizon - scenario.history.start
    longest = solver.max_step or max(scenario.horizon / 100, length / 1000)
    if length / longest > solver.max_steps:
        raise InputError(
            f"solver.max_steps: {solver.max_steps:,} steps of at most {longest:g} cannot cover the run."
        )
    return longest


def _with_fitting_thresholds(solution: Solution) -> tuple[Solution, tuple[str, ...]]:
    """Solves again until the thresholds suit the solution. The notes name the states where that failed."""
    budget = solution.resolution.budget
    for passes_left in reversed(range(_MOST_PASSES)):
        scales = None if solution.outcome in _OUT_OF_PATIENCE else better_scales(solution)
        if scales is None:
            return solution, ()
        if not passes_left:
            break
        patience = 100 * solution.tries + _STEPS_TO_UNDERFLOW * solution.resolution.rtol ** (-1 / 3)
        finer = solve(
            solution.runtime, solution.resolution._replace(scales=scales, budget=min(budget, patience))
        )
        if finer.outcome in _OUT_OF_PATIENCE:
            break  # the small values are noise, which no step resolves
        solution = finer
    assert scales is not None
    thresholds, names = sizes_and_thresholds(solution.scales)[1], solution.runtime.scenario.model.states
    unresolved = (scales != solution.resolution.scales)[:, [THRESHOLD, RELATIVE]].any(axis=1)
    return solution, tuple(
        f"{names[index]} spends time within {thresholds[index]:.1g} of rest, where only its absolute "
        "error could be controlled."
        for index in np.flatnonzero(unresolved)
    )


def _nodes_needed(solution: Solution) -> int:
    """Double the quadrature of a distributed delay until a fourfold one agrees with it on this run."""
    runtime, nodes = solution.runtime, solution.resolution.nodes
    times = solution.times
    if not any(isinstance(latency, Distribution) for latency in runtime.loop.latencies) or times[-1] <= 0:
        return nodes
    times = times[times >= 0]
    times = times[:: 1 + len(times) // _MOST_COMPARED_TIMES].copy()

    def measured(nodes: int) -> np.ndarray:
        setup, values = runtime.new_setup(nodes), np.empty((len(times), solution.states.shape[1]))
        setup.anchors, setup.anchor_count = address(solution.anchors), len(solution.anchors)
        runtime.kernel.call("replay_measurements", setup, times, len(times), values)
        return values

    sizes, thresholds = sizes_and_thresholds(solution.scales[: solution.states.shape[1]])
    rounding = 1e-14 * abs(solution.states).max(axis=0)
    allowed = runtime.scenario.solver.quadrature_rtol * (sizes + thresholds) + rounding
    while nodes <= _MOST_NODES:
        if (abs(measured(nodes) - measured(4 * nodes)) <= allowed).all():
            return nodes
        nodes *= 2
    raise SolverError(
        f"The distributed delay needs over {_MOST_NODES:,} quadrature nodes; raise solver.quadrature_rtol."
    )
