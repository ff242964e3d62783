"""The controller's expressions that it encloses in interval arithmetic while it runs."""

import functools

from ..model.slopes import Differentiated
from ..model.tape import record
from ..scenario.loop import Structure
from .intervals import Program
from .source import KNOWN, foreseen
from .watches import kernel_names, with_slopes


@functools.lru_cache(maxsize=256)
def nonaffine_conditions(structure: Structure) -> Program:
    """The field of that name in `kernel/controller/settings.h`."""
    inputs = structure.law.inputs
    tape = record(*foreseen(structure, structure.compiled_law.margins))
    derived = Differentiated(tape, {name: {name: 1} for name in inputs})
    outputs = [
        part
        for place in tape.outputs
        for part in (derived.nodes[place], *(derived.slopes[place].get(name, 0) for name in inputs))
    ]
    return Program(derived.tape_of(outputs), ("t", KNOWN, *structure.variables, *inputs), structure.numbers)


@functools.lru_cache(maxsize=256)
def event_margins(structure: Structure) -> Program:
    """The field of that name there."""
    variables = kernel_names(structure)[: len(structure.dynamics.variables)]
    tape = record(*foreseen(structure, structure.dynamics.event_margins))
    return Program(*with_slopes(tape, ("t", KNOWN, *variables)), structure.numbers)
