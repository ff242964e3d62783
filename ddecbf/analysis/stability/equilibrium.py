"""The loop at a constant state, and the search for a state at which it rests."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import symengine

from ...checks import Array
from ...errors import InputError
from ...scenario.loop import loop_of
from ...scenario.scenario import Scenario
from ...solver.law_function import law_function
from .elimination import eliminate
from .law_slope import LawSlope, law_slope
from .nonaffine import nonaffine_law_slope
from .rounded import EPSILON, Rounded, joined, zeros
from .slopes import Slopes, differentiate

# At a root of order m a step gains only the share 1 / m of the distance. This is enough for m = 5.
_MOST_STEPS = 200
# For the same reason the distance that remains is a multiple of the next step.
_STEPS_TO_GO = 6
# A step that is this many times its own rounding shows on what scale the rates change.
_CLEAR_STEP = 1e6


@dataclass(frozen=True)
class Parts:
    """Each part of the loop, differentiated at one constant state.

    The variables are the states and then the model's delayed states.
    """

    sensor: Slopes
    """The reports, by the states."""
    law: LawSlope
    """The commands, by the reported variables."""
    plant: Slopes
    """The rates, by the variables and then the commands."""
    sources: list[int]
    state: Array
    """The state that each variable is a value of."""

    @property
    def jacobian(self) -> Rounded:
        """Of the rates by the state, with every delay taken as zero."""
        spread = Rounded.exact(np.eye(len(self.sensor.values))[self.sources])
        commands = self.law.inputs.jacobian @ self.sensor.jacobian[self.sources]
        return self.plant.jacobian @ joined([spread, commands])


def parts_function(scenario: Scenario) -> Callable[[Rounded], Parts]:
    """The map from a state to the parts of the loop there."""
    loop = loop_of(scenario)
    structure, dynamics = loop.structure, loop.structure.dynamics
    sources = [dynamics.states.index(name) for name in (*dynamics.states, *dynamics.lagged)]
    inputs = map(symengine.Symbol, dynamics.inputs)
    pushed = {command: command + push for command, push in zip(inputs, structure.pushes, strict=True)}
    rates = [rate.xreplace(pushed) for rate in structure.plant.rates]
    compiled_law = law_function(scenario) if dynamics.inputs else None

    def parts_at(state: Rounded) -> Parts:
        sensor = differentiate(structure.reports, loop.plant, dynamics.states, state)
        law = LawSlope(Slopes(zeros(0), zeros(0, len(sources)), len(sources)))
        if compiled_law:
            told = sensor.values[sources]
            command = compiled_law(told.value)
            if structure.law.is_affine:
                terms = differentiate(structure.law.terms, loop.believed, dynamics.variables, told)
                law = law_slope(scenario, terms, command)
            else:
                law = nonaffine_law_slope(scenario, told, command)
        point = joined([state[sources], law.inputs.values])
        plant = differentiate(rates, loop.plant, (*dynamics.variables, *dynamics.inputs), point)
        return Parts(sensor, law, plant, sources, state.value)

    return parts_at


def find_equilibrium(parts_at: Callable[[Rounded], Parts], guess: Array) -> Rounded:
    """Newton's method, until no rate can be told from zero. The result's error covers the true point."""
    state, farthest = guess, abs(guess)
    clear_step = np.full(len(guess), np.inf)
    for steps in range(_MOST_STEPS + 1):
        if steps == _MOST_STEPS:
            # A multiple root at zero is never reached, as the rounding shrinks along with the state.
            state = np.where(abs(state) <= EPSILON * farthest, 0.0, state)
        parts = parts_at(Rounded(state, EPSILON * abs(state)))
        rates, jacobian = parts.plant.values, parts.jacobian
        if not rates.is_finite:
            break
        at_rest = rates.may_be_zero.all()
        if not jacobian.is_finite:
            if at_rest:
                return Rounded.nearest(state)
            break
        inverse = _conserving_inverse(jacobian)
        if at_rest:
            error = _STEPS_TO_GO * abs(inverse) @ rates.largest + EPSILON * abs(state)
            # Steps that never shrank have only followed an asymptote, as that of 1 - tanh(x), into rounding.
            if (error - EPSILON * abs(state) > clear_step).any():
                break
            found = Rounded(state, error).cleaned().value
            return Rounded(found, error + abs(state - found))
        step = Rounded(inverse @ rates.value, abs(inverse) @ rates.error)
        if not step.is_finite:
            break
        clear_step = np.where(abs(step.value) > _CLEAR_STEP * step.error, abs(step.value), clear_step)
        state = (Rounded.exact(state) - step).cleaned().value
        farthest = np.maximum(farthest, abs(state))
    raise InputError(
        "equilibrium: none was found near this state; give a closer one, with --at on the command line."
    )


def _conserving_inverse(jacobian: Rounded) -> Array:
    """Gives the Newton step. Along a line of equilibria, it is the one that keeps each conserved total.

    The shortest step would depend on the units of the states, and this one does not.
    """
    eliminated = eliminate(jacobian)
    totals, lines = eliminated.left_null, eliminated.right_null
    along_lines = lines.value @ eliminate(totals @ lines).inverse @ totals.value
    return np.asarray(eliminated.inverse - along_lines @ eliminated.inverse)
