"""A scenario, split into a symbolic structure that compiles once and the numbers that it runs on."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..checks import Array
from ..control.delay import Latency
from ..control.gains import Gain, depth_for
from ..control.hocbf import HOCBF, Condition
from ..control.input_delays import InputDelays
from ..control.kinds import ControllerKind, PredictorKind
from ..control.law import Law
from ..control.ranges import Ranges
from ..model.algebra import jumping_terms, names_in, substitute
from ..model.dynamics import Dynamics
from ..model.parser import TIME, Delayed, Expr
from ..model.signals import keys_with_slopes, signals_in
from ..model.tape import evaluate
from .actuators import Actuator
from .methods import ESDIRK, JITCDDE
from .parts import Parts

_PAST_DIRECTIONS = 48
# An implicit prediction keeps two square matrices on the stack.
_MOST_PREDICTED_STATES = 160


@dataclass(frozen=True)
class Structure:
    """All that the C source depends on.

    Attributes
    ----------
    dynamics, plant
        The controller's model, and the plant's. They differ in the rates of `controller.equations`.
    numbers
        The names of the values that it is given at run time. Those of the law come first.
    variables
        The states, and those delayed states that the law or a barrier reads.
    barriers
        The h of each barrier.
    law, compiled_law, watched_law
        The law as the user states it, and with the two conditions of each `BoundaryLayer`.
    model_delays
        The delay of each delayed state in the model.
    report_delays, reports
        For each state: its measurement delay where that is an expression, and what is reported of it.
    pushes
        What the disturbance adds to each input.
    robust
        Whether the law acts on the worst hypothesis that it finds within ranges.
    unforeseen
        The signals, and perhaps the time itself, whose future the controller does not know.
    outputs, estimated_parameters
        What is reported, if the controller does not see the states, and what it estimates besides them.
    stepped
        Whether the inputs may have levels or rate limits.
    backup_law, plan_margins
        For the backup filter: the backup of each input, and what a plan must keep at or above zero. Those are
        the h of each enforced barrier less its tightening, and then the hard constraints.
    lower_orders
        Each h_k below the condition of each enforced HOCBF. A live controller warns if it starts below zero.
    input_delays
        That of each input, if they differ or vary.
    """

    dynamics: Dynamics
    plant: Dynamics
    numbers: tuple[str, ...]
    variables: tuple[str, ...]
    barriers: tuple[Expr, ...]
    law: Law
    compiled_law: Law
    watched_law: Law
    model_delays: tuple[Expr, ...]
    report_delays: tuple[Expr, ...]
    reports: tuple[Expr, ...]
    pushes: tuple[Expr, ...]
    robust: bool
    unforeseen: tuple[Expr, ...]
    outputs: tuple[Expr, ...] = ()
    estimated_parameters: tuple[str, ...] = ()
    stepped: bool = False
    backup_law: tuple[Expr, ...] = ()
    plan_margins: tuple[Expr, ...] = ()
    lower_orders: tuple[Expr, ...] = ()
    input_delays: tuple[Expr, ...] = ()
    method: str = JITCDDE

    @functools.cached_property
    def has_design_model(self) -> bool:
        return self.dynamics.rates != self.plant.rates

    @property
    def has_validated_flow(self) -> bool:
        """Whether the validated integration covers the model."""
        return not (self.dynamics.lagged or self.dynamics.events)

    @property
    def estimated(self) -> tuple[str, ...]:
        """The quantities of the estimator, if there is one."""
        return (*self.dynamics.states, *self.estimated_parameters) if self.outputs else ()

    @property
    def state_places(self) -> list[int]:
        """For each of the `variables`, the place of the state whose present or past it is."""
        return [self.dynamics.states.index(self.dynamics.state_of(name)) for name in self.variables]

    @functools.cached_property
    def remembered(self) -> tuple[str, ...]:
        """The states whose past the estimator keeps."""
        return tuple(dict.fromkeys(self.dynamics.lagged)) if self.outputs else ()

    @property
    def past_directions(self) -> int:
        """The rank of the covariance of the estimated past, given the present."""
        return _PAST_DIRECTIONS if self.remembered else 0

    @property
    def _of_lags(self) -> tuple[Expr, ...]:
        return (*self.model_delays, *self.dynamics.windows.values())

    @property
    def _of_controller(self) -> tuple[Expr, ...]:
        return (*self.law.terms, *self.backup_law, *self.plan_margins, *self.dynamics.event_expressions)

    @functools.cached_property
    def expressions(self) -> tuple[Expr, ...]:
        """All that a run evaluates."""
        plant = (*self.plant.rates, *self._of_lags, *self.pushes, *self.barriers)
        design = self.dynamics.rates if self.has_design_model else ()
        return (*plant, *design, *self._of_controller, *self.report_delays, *self.reports, *self.input_delays)

    @functools.cached_property
    def delays_read_states(self) -> bool:
        read = {name for delay in (*self.model_delays, *self.report_delays) for name in names_in(delay)}
        return not read.isdisjoint(self.dynamics.variables)

    @functools.cached_property
    def delay_of(self) -> dict[str, Expr]:
        """Each delayed state's. That of an integral is its length."""
        return dict(zip(self.dynamics.lag_names, self.model_delays, strict=True))

    @functools.cached_property
    def lag_depths(self) -> dict[str, int]:
        """For each delayed state, how deeply others are nested in its delay."""

        @functools.cache
        def depth(lag: str) -> int:
            inner = (name for name in names_in(self.delay_of[lag]) if name in self.delay_of)
            return 1 + max(map(depth, inner), default=-1)

        return {lag: depth(lag) for lag in self.delay_of}

    def at_rest(self, states: Mapping[str, Any], numbers: Mapping[str, Any]) -> dict[str, Any]:
        """Every variable, if the states have always had these values, and the time were zero."""
        dynamics = self.dynamics
        values = {
            name: states[dynamics.state_of(name)] * (name not in dynamics.past_rates)
            for name in dynamics.variables
        }
        for name in sorted(dynamics.windows, key=self.lag_depths.__getitem__):
            area = dynamics.windows[name] * self.delay_of[name]
            values[name] = evaluate(area, {**numbers, **values, "t": 0.0}, values[name])
        return values

    @functools.cached_property
    def barriers_may_jump(self) -> tuple[bool, ...]:
        """For each h, whether it may jump at a time that is not known before the run.

        A state can set off a jump, a delay that varies can meet one in the history, and a rate may have any.
        """
        variables, delays = set(self.variables), self.delay_of.items()
        varying = {name for name, delay in delays if {"t", *variables}.intersection(names_in(delay))}
        varying.update(self.dynamics.past_rates)
        return tuple(
            any(variables.intersection(names_in(term)) for term in jumping_terms(h))
            or not varying.isdisjoint(names_in(h))
            for h in self.barriers
        )

    def as_foreseen(self, expression: Expr, clock: Expr) -> Expr:
        """The expression with its unforeseen terms read at another `clock`."""
        if not self.unforeseen:
            return expression
        calls = signals_in(expression)
        hidden = {key for each in self.unforeseen if each != TIME for key in keys_with_slopes(each)}
        changes = {call: call.xreplace({TIME: clock}) if call.args[0] in hidden else call for call in calls}
        return expression.xreplace(changes | ({TIME: clock} if TIME in self.unforeseen else {}))

    @functools.cached_property
    def reads_the_clock(self) -> bool:
        """Whether the model or the law depends on time."""
        return any(
            "t" in names_in(each) for each in (*self.dynamics.rates, *self._of_lags, *self._of_controller)
        )

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        # It is the key of many caches, and each run asks several of them.
        return hash((self.dynamics, self.numbers, self.barriers, self.law))


@dataclass(frozen=True)
class BoundaryLayer:
    """How the solver treats a gain like |h|^power, whose slope at zero is infinite.

    Attributes
    ----------
    width, first_distance
        The names of two numbers: within which the gain is flattened, and the first size of its argument.
    compiled
        The condition with that gain.
    watched
        The condition with a linear gain, which has the same short features. The enclosures of the steep one
        would force tiny steps on a run that rides its limit.
    """

    power: float
    width: str
    first_distance: str
    compiled: Condition
    watched: Condition


@dataclass(frozen=True)
class Guard:
    """One barrier. Without an HOCBF only the backup filter can enforce it, and `obstacle` says why.

    `past_follows_model` says that its HOCBF takes past rates from the equations. The HOCBF begins with h less
    `shift`. With a design model, `mismatches` are what the plant adds to the rate of each h_k.
    """

    h: Expr
    enforced: bool
    hocbf: HOCBF | None = None
    gains: tuple[Gain, ...] = ()
    obstacle: str = ""
    past_follows_model: bool = False
    shift: float = 0.0
    layer: BoundaryLayer | None = None
    mismatches: tuple[Expr, ...] = ()

    def depth(self, deficit: float, order: int | None = None) -> float:
        """How far h can fall below zero, if h_k stays above -deficit for this order, or else the last."""
        return max(depth_for(self.gains[:order], max(deficit, 0.0)) - self.shift, 0.0)


@dataclass(frozen=True)
class BackupFilter:
    """`constant` is the backup, unless that reads the time or a state. The `lookahead` is in periods.

    The `barriers` and then the `constraints` are the names of `Structure.plan_margins`.
    """

    constant: tuple[float, ...] | None
    lookahead: int
    barriers: tuple[str, ...]
    constraints: tuple[str, ...]


@dataclass(frozen=True)
class Loop:
    """A structure with its numbers.

    Attributes
    ----------
    plant, believed
        The true value of each of `structure.numbers`, and the one that the controller believes.
    conditions
        The name of each condition of the law.
    hard_constraints
        Those of `controller.constraints` that have no penalty, whether or not a filter keeps them.
    used
        The names that the scenario's expressions read, outside the model.
    lags
        The delayed states of `structure.dynamics`: those of the model, the barriers and their HOCBFs.
    latencies
        The measurement delay of each state.
    input_delays, is_buffered
        As the loop has them, and whether a buffer has made them all the longest.
    onset
        From this time on, every input is the controller's. Where the input delays are even, it is that delay.
    lookback
        How far the predictor integrates, for the longest input delay. With `ranges`, that is for the
        hypothesis in their middle.
    assumed_input_delay
        How far ahead of its command the controller reads the clock.
    earliest_lag, longest_lag
        The earliest time that a delayed state reads, and the longest delay of one.
    why_no_proof
        Why the controller does not verify its inputs by enclosure, or "" if it does.
    schedule
        That of the timed events.
    """

    structure: Structure
    plant: Mapping[str, float]
    believed: Mapping[str, float]
    guards: Mapping[str, Guard]
    conditions: tuple[str, ...]
    hard_constraints: Mapping[str, Condition]
    used: frozenset[str]
    lags: tuple[Delayed, ...]
    controller: ControllerKind
    predictor: PredictorKind
    latencies: tuple[Latency, ...]
    ranges: Ranges | None
    input_delays: InputDelays
    is_buffered: bool
    onset: float
    lookback: float
    shortest_lookback: float
    assumed_input_delay: float
    mean_latency: float
    longest_latency: float
    earliest_lag: float
    longest_lag: float
    why_no_proof: str
    schedule: Array
    actuators: tuple[Actuator, ...]
    backup: BackupFilter | None

    @property
    def lookbacks(self) -> tuple[float, ...]:
        """The shortest and the longest, if they differ."""
        if self.ranges is None:
            return tuple(sorted({self.shortest_lookback, self.lookback}))
        return tuple(map(sum, zip(self.ranges.measurement_delay, self.ranges.input_delay, strict=True)))

    @property
    def labels(self) -> dict[str, str]:
        """What users call each state and delayed state."""
        dynamics = self.structure.dynamics
        return dict(
            zip(dynamics.variables, [*dynamics.states, *(lag.label for lag in self.lags)], strict=True)
        )

    def literal(self, expression: Expr) -> Expr:
        """For display: the expression with the numbers that the user wrote, and parameters by name."""
        return substitute(expression, {name: v for name, v in self.plant.items() if name.startswith("#")})


def orders_below_conditions(guards: Mapping[str, Guard]) -> dict[tuple[str, int], Expr]:
    """The name of an enforced barrier and an order k, to the h_k of its HOCBF."""
    return {
        (name, order): h
        for name, guard in guards.items()
        if guard.enforced and guard.hocbf
        for order, h in enumerate(guard.hocbf.orders)
    }


def loop_of(scenario: Parts) -> Loop:
    loop: Loop = scenario.__dict__["_loop"]
    return loop


def note_on_local_search(loop: Loop) -> str:
    """Empty if the filter always finds the best input."""
    law = loop.structure.law
    if law.is_affine or (len(law.inputs) == 1 and not loop.structure.outputs):
        return ""
    cause = "an estimator" if loop.structure.outputs else "several inputs"
    return (
        f"A condition is not affine in the inputs, so with {cause} the filter seeks a local solution. That "
        "is checked on the true conditions, but a nearer input may exist, or a feasible one where none is "
        "found."
    )


def why_not_implicit(loop: Loop) -> str:
    states = len(loop.structure.dynamics.states)
    if states > _MOST_PREDICTED_STATES and (loop.lookback or loop.ranges or loop.backup):
        return f"{ESDIRK} predicts at most {_MOST_PREDICTED_STATES} states, and the model has {states}"
    return ""
