"""One pass of the solver over a scenario, at one resolution."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import progress
from ..checks import Array, Indices
from ..compile.errors import error_for
from ..compile.time_terms import Knots
from ..kernel import HIGHEST, LOWEST, SIGN, Outcome, address, constant
from ..live.python_law import Call
from .estimation import Estimates, Reporting
from .events import Events, EventStores
from .knots import history_knots
from .runtime import Runtime

_FIRST_ROOM = 4096
# In horizons.
_DEEPEST_HISTORY = 1e3
_ROUNDING = 1e-9
# The work at the first review of a pass. Each further one comes when that has doubled.
_FIRST_REVIEW = 20_000
_MOST_CUBICS, _WORK_OF_PREDICTOR_STEP = map(constant, ("MOST_CUBICS", "WORK_OF_PREDICTOR_STEP"))

Review = Callable[["Solution"], bool]


class Resolution(NamedTuple):
    """How finely to solve.

    Attributes
    ----------
    scales
        A row of the structure `Scale` for each state, and then for each input.
    nodes
        The size of the quadrature of each distributed delay.
    pieces
        The least number of steps from one breakpoint to the next.
    budget
        The most steps to try.
    """

    rtol: float
    max_step: float
    scales: Array
    nodes: int
    pieces: float
    budget: float


@dataclasses.dataclass(eq=False)
class Solution:
    """What a pass leaves, whether or not it reached the horizon.

    Attributes
    ----------
    anchors
        Rows of a time, the states, the integrals of the inputs, and the slopes of both.
    exchanges
        The structure `Exchange` at each anchor, where that would be costly to repeat.
    scales
        Those of the resolution, with what the pass has seen of each value.
    outcome, fault_time
        How it ended, and when, if it failed.
    tries, predictor_steps
        The steps that it tried, in the loop and within predictions.
    estimates
        What the estimator did, if the loop has outputs.
    recent_pace
        The time that it gained for each step, near the end of a pass that spent much of its budget.
    events
        Those that happened, if the model has any.
    """

    runtime: Runtime
    resolution: Resolution
    anchors: Array
    exchanges: Array | None
    scales: Array
    outcome: int
    fault_time: float
    tries: float
    predictor_steps: float
    estimates: Estimates | None = None
    recent_pace: float = 0.0
    events: Events | None = None

    def __post_init__(self) -> None:
        self.replay_failed_at = np.inf
        self.setup = _setup(self.runtime, self.resolution, self.scales)
        _point_at(self.setup, self.anchors, self.exchanges)
        self.setup.anchor_count = len(self.anchors)
        if self.estimates:
            self.estimates.attach_to(self.setup)
        if self.events:
            self.events.attach_to(self.setup)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = [getattr(self, field.name) for field in dataclasses.fields(self)[1:]]
        policy = self.runtime.controller.policy
        return _restored, (self.runtime.scenario, *fields), policy.first_calls if policy else None

    def __setstate__(self, first_calls: list[Call]) -> None:
        assert self.runtime.controller.policy
        self.runtime.controller.policy.first_calls = first_calls

    @property
    def finished(self) -> bool:
        return bool(self.outcome == Outcome.FINE)

    @property
    def work(self) -> float:
        """In steps of the loop."""
        return float(self.tries + _WORK_OF_PREDICTOR_STEP * self.predictor_steps)

    @property
    def breakpoints(self) -> Array:
        return self.events.breakpoints if self.events else self.runtime.breakpoints

    @property
    def times(self) -> Array:
        return self.anchors[:, 0]

    @property
    def states(self) -> Array:
        """Of shape (anchors, states)."""
        return self.anchors[:, 1 : 1 + len(self.runtime.loop.latencies)]

    def updates_with(self, *standings: int) -> Array:
        """The times at which an input arrived that has one of these as its `Standing`."""
        if self.estimates:
            updates = self.estimates.updates[self.estimates.updates["time"] >= self.setup.onset]
            return np.asarray(updates["time"][np.isin(updates["standing"], standings)])
        if self.exchanges is None:
            return np.empty(0)
        exchanges = self.exchanges[: len(self.anchors)].view(self.runtime.kernel.dtype("Exchange"))[:, 0]
        own = np.isfinite(exchanges["time"]) & np.isin(exchanges["decision"]["standing"], standings)
        return np.asarray(exchanges["time"][own])

    def call(self, name: str, *arguments: Any) -> None:
        status = self.runtime.kernel.status_of(name, self.setup, *arguments)
        if status.outcome:
            self.replay_failed_at = status.time
            raise error_for(status.outcome, status.time)

    def probe(self, times: Array, states: Indices, nudges: Array, *, closed: bool = True) -> Array:
        """By how much the rates and each h change when one of the `states` is moved by its nudge.

        The result is indexed by time, nudged state, and then rate or h. The loop is closed without its
        delay, or else the input stays as it was.
        """
        changes = np.empty((len(times), len(states), self.states.shape[1] + len(self.runtime.loop.guards)))
        times, nudges = np.ascontiguousarray(times), np.ascontiguousarray(nudges)
        self.call("probe", times, len(times), states.astype(np.intc), nudges, len(states), closed, changes)
        return changes


def _restored(scenario: Any, resolution: Resolution, *fields: Any) -> Solution:
    # The kernel only reads these, so a memory map will do if it is aligned.
    readable: list[Any] = [
        np.require(each, None, ["C", "A"]) if isinstance(each, np.ndarray) else each for each in fields
    ]
    runtime, anchors = Runtime(scenario), readable.pop(0)
    # Release 0.2.0 had two more columns, which held nothing.
    anchors = np.ascontiguousarray(anchors[:, : runtime.kernel.doubles_in("Anchor")])
    exchanges = readable.pop(0)
    # An exchange of that release ends before its standing, for which zero says that it has no proof.
    if exchanges is not None and (missing := runtime.kernel.doubles_in("Exchange") - exchanges.shape[1]):
        exchanges = np.pad(exchanges, ((0, 0), (0, missing)))
        fields_of_each, loop = exchanges.view(runtime.kernel.dtype("Exchange"))[:, 0], runtime.loop
        fields_of_each["decision"]["clock"] = fields_of_each["time"] - loop.onset + loop.assumed_input_delay
        fields_of_each["decision"]["input_delay"] = loop.onset
    readable = [_with_all_fields(each, runtime) if isinstance(each, Estimates) else each for each in readable]
    return Solution(runtime, resolution, anchors, exchanges, *readable)


def _with_all_fields(estimates: Estimates, runtime: Runtime) -> Estimates:
    """An update of release 0.2.0 ends before its standing too."""
    updates = np.zeros(len(estimates.updates), runtime.kernel.dtype("Update"))
    for name in estimates.updates.dtype.names or ():
        updates[name] = estimates.updates[name]
    return estimates._replace(updates=updates)


def _setup(runtime: Runtime, resolution: Resolution, scales: Array) -> Any:
    setup = runtime.new_setup(resolution.nodes)
    controller = setup.controller
    setup.numbers, controller.numbers = map(address, runtime.numbers_at(resolution.rtol))
    setup.breakpoints, setup.breakpoint_count = address(runtime.breakpoints), len(runtime.breakpoints)
    setup.scales = controller.scales = address(scales), any(scales[:, SIGN].tolist())
    setup.rtol, controller.rtol = resolution.rtol, runtime.controller.rtol_at(resolution.rtol)
    setup.max_step, setup.pieces, setup.budget = resolution.max_step, resolution.pieces, resolution.budget
    return setup


def _point_at(setup: Any, anchors: Array, exchanges: Array | None) -> None:
    setup.anchors, setup.anchor_room = address(anchors), len(anchors)
    setup.exchanges = None if exchanges is None else address(exchanges)


def solve(
    runtime: Runtime, resolution: Resolution, knots: Knots | None = None, review: Review | None = None
) -> Solution:
    """A new integrator for every pass, so that nothing carries over.

    It never forgets: its past is the result. A long pass shows `review` what it has so far, and goes on
    if that returns true.
    """
    knots = knots or history_knots(runtime, resolution.rtol, resolution.nodes)
    policy = runtime.controller.policy
    with policy.checked_for_memory() if policy else contextlib.nullcontext():
        return _solve_with_enough_history(knots, runtime, resolution, review)


def _solve_with_enough_history(
    knots: Knots, runtime: Runtime, resolution: Resolution, review: Review | None
) -> Solution:
    solution = _solve_from(knots, runtime, resolution, review)
    # How far back a delay reaches that depends on the state shows only in the run.
    while solution.outcome == Outcome.BEFORE_HISTORY:
        reached, start = knots[0][0], runtime.scenario.history.start
        earliest = runtime.scenario.history.earliest
        if reached <= earliest or start - reached > _DEEPEST_HISTORY * runtime.scenario.horizon:
            raise error_for(solution.outcome, solution.fault_time)
        knots = history_knots(runtime, resolution.rtol, resolution.nodes, max(earliest, 2 * reached - start))
        solution = _solve_from(knots, runtime, resolution, review)
    return solution


def _solve_from(knots: Knots, runtime: Runtime, resolution: Resolution, review: Review | None) -> Solution:
    kernel, loop = runtime.kernel, runtime.loop
    times, values, slopes = knots
    known, states = values.shape
    scales = resolution.scales.copy()
    scales[:states, LOWEST], scales[:states, HIGHEST] = values.min(axis=0), values.max(axis=0)
    setup = _setup(runtime, resolution, scales)
    if not all(isinstance(past, float) for past in runtime.scenario.history.state.values()):
        setup.earliest = times[0] - _ROUNDING * abs(times[0])

    anchors = np.empty((known + _FIRST_ROOM, kernel.doubles_in("Anchor")))
    anchors[:known] = 0
    anchors[:known, 0], anchors[:known, 1 : 1 + states] = times, values
    anchors[:known, 1 + len(scales) : 1 + len(scales) + states] = slopes
    # Without a predictor a decision costs little, and can be repeated unless it rests on earlier ones.
    is_costly = loop.lookback or loop.ranges or loop.structure.stepped or loop.input_delays.are_uneven
    keeps_exchanges = is_costly and len(scales) > states and not loop.structure.outputs
    exchanges = np.empty((len(anchors), kernel.doubles_in("Exchange"))) if keeps_exchanges else None
    if exchanges is not None:
        exchanges[:known] = np.nan
    _point_at(setup, anchors, exchanges)
    setup.anchor_count = known

    plan = runtime.controller.backup.new_plan() if runtime.controller.backup else None
    setup.plan = address(plan.block) if plan else None
    reporting = Reporting(runtime, setup) if loop.structure.outputs else None
    events = EventStores(runtime, setup) if loop.structure.dynamics.events else None
    integration = np.zeros(kernel.library.size_of_integration(), np.uint8)
    setup.work_at_review = _FIRST_REVIEW if review else 0
    while True:
        status = kernel.status_of("integrate", setup, integration)
        outcome = status.outcome
        if outcome == Outcome.STORE_FULL and events and setup.anchor_count + _MOST_CUBICS <= len(anchors):
            events.make_room()
        elif outcome == Outcome.STORE_FULL:
            anchors, exchanges = _doubled(anchors), None if exchanges is None else _doubled(exchanges)
            _point_at(setup, anchors, exchanges)
        elif outcome == Outcome.UNDER_REVIEW and review:
            ending = outcome, status.time, setup.tries, setup.predictor_steps
            so_far = Solution(
                runtime,
                resolution,
                anchors[: setup.anchor_count],
                None,
                scales,
                *ending,
                events=events.so_far() if events else None,
            )
            if not review(so_far):
                return so_far
            setup.work_at_review = 2 * so_far.work
        elif outcome != Outcome.PAUSED:
            break
        reached = anchors[setup.anchor_count - 1, 0]
        progress.report(
            f"Solving at an rtol of {resolution.rtol:.1g}",
            (reached - setup.start) / (setup.horizon - setup.start),
        )
    if outcome in (Outcome.NO_MEMORY, Outcome.NEGATIVE_DELAY, Outcome.NEGATIVE_LAG, Outcome.BAD_PYTHON_LAW):
        raise error_for(outcome, status.time)

    count = setup.anchor_count
    if anchors[count - 1, 0] == anchors[count - 2, 0]:
        count -= 1  # it failed in the first step after a jump
    kept = _first_rows(anchors, count), None if exchanges is None else _first_rows(exchanges, count)
    ending = outcome, status.time, setup.tries, setup.predictor_steps
    setup.anchor_count = count
    estimates = reporting.finish(anchors[count - 1, 0]) if reporting else None
    return Solution(
        runtime,
        resolution,
        *kept,
        scales,
        *ending,
        estimates,
        setup.recent_pace,
        events.so_far() if events else None,
    )


def _doubled(store: Array) -> Array:
    larger = np.empty((2 * len(store), store.shape[1]))
    larger[: len(store)] = store
    return larger


def _first_rows(store: Array, count: int) -> Array:
    # A view would keep the whole store alive.
    return store[:count].copy() if 4 * count < len(store) else store[:count]
