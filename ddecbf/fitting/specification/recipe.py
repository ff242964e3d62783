"""What is fitted: the model, what it is compared with, and which of its numbers are unknown."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ... import checks
from ...checks import EMPTY
from ...errors import InputError
from ...model.printer import as_text
from ...scenario.scenario import Scenario

Ranges = Mapping[str, tuple[float, float]]


class Typical(NamedTuple):
    """A log-normal prior: the usual value, and the factor that is one standard deviation."""

    value: float
    factor: float


@dataclass(frozen=True)
class Recipe:
    """Each name in `free` is a parameter, an initial state, or a helper that `derived` reads.

    `derived` gives parameters and initial states in the order in which they are computed, and `guess`
    where the search starts. An `epidemic` has a transmission in proportion to 1 - u. If `peak` names a
    parameter, that is peak * (1 - u), and the fit rescales both so that the least u is zero. If `held`,
    an unknown is drawn to its `typical` value, or else weakly to its guess.
    """

    template: Scenario
    outputs: Mapping[str, str]
    free: Ranges
    derived: Mapping[str, float | str]
    guess: Mapping[str, float]
    held: bool
    typical: Mapping[str, Typical] = EMPTY
    epidemic: bool = False
    peak: str = ""

    def adjusted(self, free: Ranges, fixed: Mapping[str, float]) -> "Recipe":
        """With the user's choices of what is unknown and what is not."""
        model, chosen = self.template.model, {*free, *fixed}
        for place, table in (("free", free), ("fixed", fixed)):
            checks.only(table, [*model.parameters, *model.states, *self.free], place, "parameter or state")
        for name in set(free) & set(fixed):
            raise InputError(f"fixed: {name!r} cannot be both free and fixed.")
        derived = {name: value for name, value in self.derived.items() if name not in chosen}
        read = {
            n
            for value in derived.values()
            if isinstance(value, str)
            for n in model.vocabulary.read(value, "").names
        }
        kept = {
            k: ends for k, ends in self.free.items() if k not in chosen and k in {*read, *model.parameters}
        }
        ranges = {**kept, **free}
        # A range that leaves out the typical value says that this disease is not typical.
        typical = {
            name: usual
            for name, usual in self.typical.items()
            if name in ranges and ranges[name][0] <= usual.value <= ranges[name][1]
        }
        return dataclasses.replace(
            self,
            free=ranges,
            derived={**fixed, **derived},
            typical=typical,
            peak="" if self.peak in chosen else self.peak,
        )


def own_recipe(template: Scenario, outputs: Mapping[str, str], held: bool) -> Recipe:
    """The template's `history.state` is the state on the first day."""
    model = template.model
    if model.events:
        raise InputError("model.events: a fit follows the slopes of the solution, which an event makes jump.")
    outputs = checks.table(outputs, "outputs", as_text)
    if not outputs:
        raise InputError("--output: say what the model is compared with, such as cases='I + R'.")
    for name, text in outputs.items():
        model.vocabulary.read(text, f"outputs.{name}", [*model.states, *model.constants])
    for name, past in template.history.state.items():
        if isinstance(past, tuple) or (
            isinstance(past, str) and "t" in model.vocabulary.read(past, name).names
        ):
            raise InputError(f"history.state.{name}: a fit needs a number, or an expression in parameters.")
    numbers = {name: past for name, past in template.history.state.items() if isinstance(past, float)}
    inputs = template.history.commands(tuple(model.inputs))[-1, 1:].tolist()
    guess = {**model.parameters, **numbers, **dict(zip(model.inputs, inputs, strict=True))}
    return Recipe(template, outputs, EMPTY, template.history.state, guess, held)
