"""The breakpoints of the terms in time alone, which `kernel/numerics/intervals/` finds before a run."""

import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .. import progress
from ..checks import Array
from ..errors import InputError
from ..kernel import address, constant, enumeration
from ..model import signals
from ..model.algebra import jumping_terms, names_in
from ..model.operations import OPERATIONS
from ..model.parser import Expr
from ..model.slopes import Differentiated, Node
from ..model.system import Model
from ..model.tape import record
from ..scenario.loop import Structure, loop_of
from ..scenario.scenario import Scenario
from .intervals import Program, interval_library
from .watches import SMOOTH_DEGREE, degrees_in, kernel_names

# Times, values and slopes.
Knots = tuple[Array, Array, Array]

# Breakpoints closer than this share of the run differ only by rounding.
RESOLUTION = 1e-14
# Python sees Ctrl-C only between two calls.
_BREAKPOINTS_PER_CALL = 256
_SHORT_DIGITS, _SNAP = 9, 1e-14
_NO_BREAKPOINTS = np.empty((0, 2))
_Shape = enumeration("Shape")
# How finely the history is tabulated.
_SHARE_OF_RTOL, _TIGHTEST_RTOL = 0.1, 1e-12


class TimeTerms:
    """Each step of some expressions that depends on time alone, and is no polynomial of low degree.

    `moving` names the other symbols that change in a run.
    """

    def __init__(self, expressions: Sequence[Expr], moving: Collection[str]) -> None:
        tape = record(*(each for each in expressions if "t" in names_in(each)))
        in_time, in_others = degrees_in(tape, {"t"}), degrees_in(tape, set(moving))
        derived = Differentiated(tape, {"t": {"t": 1}})
        outputs: list[Node | float] = []
        shapes, knots = [], [_NO_BREAKPOINTS]
        for place, (name, operands) in enumerate(tape.steps):
            if in_others[place] or in_time[place] <= SMOOTH_DEGREE:
                continue
            operation = OPERATIONS[name]
            if name == "signal" and tape.steps[operands[1]] == ("symbol", "t"):
                table = signals.table_of(tape.steps[operands[0]][1])
                knots.append(np.column_stack([table[:, 0], np.isin(table[:, 0], signals.jumps(table))]))
            elif operation.stepped:
                outputs += derived.nodes[place], 0
                shapes.append(_Shape.JUMP_TERM)
            elif operation.switch:
                # The switch is linear in the operands, so it serves for their slopes too.
                slopes = (derived.slopes[each].get("t", 0) for each in operands)
                outputs += (
                    operation.switch(*(derived.nodes[each] for each in operands)),
                    operation.switch(*slopes),
                )
                shapes.append(_Shape.KINK_TERM)
            elif not operation.polynomial or math.isfinite(in_time[place]):
                outputs += derived.nodes[place], derived.slopes[place].get("t", 0)
                shapes.append(_Shape.SMOOTH_TERM)
        surveyed = derived.tape_of(outputs)
        self.parameters = tuple(name for name in surveyed.names if name != "t")
        self.program = Program(surveyed, ["t"], self.parameters)
        self.knots = np.vstack(knots)
        self.shapes = np.array(shapes, dtype=np.intc)

    def breakpoints(self, numbers: Mapping[str, float], first: float, last: float, most: int) -> Array:
        """Rows of a time, and 1 for a jump or else 0. No feature lies hidden between two of the times."""
        if not (self.shapes.size or self.knots.size):
            return _NO_BREAKPOINTS
        found = self.knots[(self.knots[:, 0] >= first) & (self.knots[:, 0] <= last)]
        if self.shapes.size:
            surveyed = _surveyed(self, tuple(numbers[name] for name in self.parameters), first, last, most)
            found = np.vstack([found, _snapped(surveyed, max(-first, abs(last)))])
        return np.unique(found, axis=0)


def _snapped(breakpoints: Array, size: float) -> Array:
    """A time that is a short decimal to within rounding becomes that decimal, as users wrote it."""
    times = breakpoints[:, 0]
    short = np.round(times, _SHORT_DIGITS - math.ceil(math.log10(size)))
    return np.column_stack([np.where(abs(short - times) <= _SNAP * size, short, times), breakpoints[:, 1]])


@functools.lru_cache(maxsize=16)
def _surveyed(terms: TimeTerms, parameters: tuple[float, ...], first: float, last: float, most: int) -> Array:
    numbers = np.array(parameters)
    pointers = terms.program.address, address(numbers), address(terms.shapes)
    found, since = [], first
    while True:
        breakpoints = np.empty((_BREAKPOINTS_PER_CALL, 2))
        count = interval_library().find_breakpoints(
            *pointers, first, since, last, address(breakpoints), len(breakpoints)
        )
        if count == constant("SEARCH_OUT_OF_MEMORY"):
            raise MemoryError
        if count == constant("SEARCH_UNRESOLVED"):
            raise InputError(
                f"A term in t cannot be resolved after t = {since:.6g}: it is singular, or its parts cancel."
            )
        found.append(breakpoints[:count])
        if count < len(breakpoints):
            return np.concatenate(found)
        since = float(breakpoints[-1, 0])
        share = (since - first) / (last - first)
        progress.report("Surveying the terms in t", share)
        # At this pace it is hopeless, or else the limit is reached.
        surveyed = len(found) * len(breakpoints)
        if surveyed > most or (surveyed > most / 50 and surveyed > 100 * most * share):
            raise InputError(
                f"solver.max_steps: the terms in t have more turns, kinks and jumps than {most:,} "
                "steps can follow."
            )


@functools.lru_cache(maxsize=256)
def _time_terms_of(structure: Structure) -> TimeTerms:
    return TimeTerms(structure.expressions, kernel_names(structure))


@functools.lru_cache(maxsize=256)
def _time_terms_in(expression: Expr) -> TimeTerms:
    """For an expression in time and parameters alone."""
    return TimeTerms([expression], ())


def breakpoints_in_time(scenario: Scenario, beyond_horizon: float = 0.0) -> Array:
    """Rows of a time and a `BreakpointKind`, for the terms in time alone, such as a short pulse."""
    loop = loop_of(scenario)
    terms = _time_terms_of(loop.structure)
    span = min(scenario.history.start, -loop.lookbacks[-1]), scenario.horizon + beyond_horizon
    if loop.ranges:
        # Its hypotheses look beyond the horizon.
        span = span[0], span[1] + loop.ranges.input_delay[1] + (scenario.controller.period or 0)
    found = terms.breakpoints(loop.plant, *span, scenario.solver.max_steps)
    if loop.believed != loop.plant:
        believed = terms.breakpoints(loop.believed, *span, scenario.solver.max_steps)
        found = np.unique(np.vstack([found, believed]), axis=0)
    return found


def past_jumps(scenario: Scenario) -> list[float]:
    """The times at which a state jumps in its history."""
    history, model = scenario.history, scenario.model
    times: set[float] = set()
    for name, past in history.state.items():
        if isinstance(past, tuple):
            times.update(first[0] for first, second in itertools.pairwise(past) if first[0] == second[0])
        elif isinstance(past, str):
            expression = model.vocabulary.read(past, name).expression
            if jumping_terms(expression):
                loop = loop_of(scenario)
                first = (
                    min(loop.earliest_lag, history.start) - loop.longest_latency - loop.input_delays.longest
                )
                span = first, history.start + RESOLUTION * scenario.horizon
                terms = _time_terms_in(expression)
                found = terms.breakpoints(model.constants, *span, scenario.solver.max_steps)
                times.update(found[found[:, 1] > 0, 0].tolist())
    return sorted(time for time in times if time <= history.start)


def knots_under(model: Model, scenario: Scenario, since: float, rtol: float) -> Knots:
    """The history from `since` on as a cubic spline, with the parameters of `model`."""

    def breakpoints(expression: Expr, first: float, last: float) -> Array:
        try:
            return _time_terms_in(expression).breakpoints(
                model.constants, first, last, scenario.solver.max_steps
            )
        except InputError:
            raise InputError("history.state: an expression has too many turns to be tabulated.") from None

    accuracy = max(_SHARE_OF_RTOL * rtol, _TIGHTEST_RTOL)
    return scenario.history.knots(model, since, accuracy, breakpoints)
