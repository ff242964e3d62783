"""The terms in which a short feature could lie hidden, which `kernel/simulator/features.c` watches."""

import ctypes
import functools
import math
from collections.abc import Collection, Sequence

import numpy as np
import symengine

from ..kernel import address, enumeration, plain_structure
from ..model.operations import OPERATIONS
from ..model.parser import Expr
from ..model.slopes import Differentiated
from ..model.tape import Tape, record
from ..scenario.loop import Structure
from .intervals import Program, interval_library

# The samples of a step determine a polynomial of low degree well enough. The search for the least h
# within a step needs it to have one minimum there.
SMOOTH_DEGREE = 6
SMOOTH_DEGREE_OF_H = 2
_View, _WatchStructure = enumeration("View"), plain_structure("Watch")


def degrees_in(tape: Tape, moving: Collection[str]) -> list[float]:
    """Of each step, as a polynomial in the moving symbols. It is infinite for any other function of them."""
    degrees: list[float] = []
    for operation, operands in tape.steps:
        if operation not in OPERATIONS:
            degrees.append(operation == "symbol" and operands in moving)
            continue
        own = [degrees[place] for place in operands]
        if operation == "multiply":
            degrees.append(sum(own))
        elif operation == "square":
            degrees.append(2 * own[0])
        elif OPERATIONS[operation].polynomial or not any(own) or (operation == "divide" and not own[1]):
            degrees.append(max(own))
        else:
            degrees.append(math.inf)
    return degrees


def rough_parts(expressions: Sequence[Expr], moving: Collection[str], smooth_degree: int) -> list[Expr]:
    """Each expression without its terms of low degree."""
    terms = [each.args if each.is_Add else (each,) for each in expressions]
    tape = record(*(term for own in terms for term in own))
    degrees = degrees_in(tape, moving)
    rough = iter([degrees[place] > smooth_degree for place in tape.outputs])
    return [symengine.Add(*[term for term in own if next(rough)]) for own in terms]


def with_slopes(tape: Tape, sources: Sequence[str]) -> tuple[Tape, list[str]]:
    """A tape of the value and the slope of each output, and the names of those of each source."""
    derived = Differentiated(tape, {name: {"step": f"d:{name}"} for name in sources})
    outputs = [part for k in tape.outputs for part in (derived.nodes[k], derived.slopes[k].get("step", 0))]
    return derived.tape_of(outputs), [part for name in sources for part in (name, f"d:{name}")]


class _Watch:
    """`terms` pairs each expression with the state in whose rate it stands, or with -1."""

    def __init__(self, structure: Structure, view: int, terms: list[tuple[Expr, int]]) -> None:
        tape = record(*(term for term, _ in terms))
        places = {name: place for place, name in enumerate(("t", *kernel_names(structure)), -1)}
        sources = [name for name in tape.names if name in places]
        self.program = Program(*with_slopes(tape, sources), structure.numbers)
        self.sources = np.array([places[name] for name in sources], dtype=np.intc)
        self.owners = np.array([owner for _, owner in terms], dtype=np.intc)
        pointers = self.program.address, address(self.sources), address(self.owners)
        self.structure = _WatchStructure(*pointers, len(sources), view)


def kernel_names(structure: Structure) -> tuple[str, ...]:
    """The variables in the kernel's order, with those that the law reads first, and then the inputs."""
    dynamics = structure.dynamics
    return (*dict.fromkeys([*structure.variables, *dynamics.variables]), *dynamics.inputs)


class Watches:
    """The watched terms of a structure, as the array of `Watch` that the kernel reads."""

    def __init__(self, structure: Structure) -> None:
        moving = {"t", *kernel_names(structure)}

        def rough(expressions: Sequence[Expr], degree: int = SMOOTH_DEGREE) -> list[tuple[Expr, int]]:
            parts = rough_parts(expressions, moving, degree)
            return [(whole, -1) for whole, part in zip(expressions, parts, strict=True) if part != 0]

        rates = rough_parts(structure.plant.rates, moving, SMOOTH_DEGREE)
        of_plant = [(part, state) for state, part in enumerate(rates) if part != 0]
        views = {
            _View.PLANT_VIEW: of_plant
            + rough(structure.barriers, SMOOTH_DEGREE_OF_H)
            + rough((*structure.pushes, *structure.dynamics.windows.values())),
            _View.SENSOR_VIEW: rough(structure.reports),
            _View.LAW_VIEW: rough(structure.watched_law.terms),
        }
        self._watches = [_Watch(structure, view, terms) for view, terms in views.items() if terms]
        self.count = len(self._watches)
        self._array = (_WatchStructure * self.count)(*(each.structure for each in self._watches))
        self.address = ctypes.addressof(self._array)
        self.enclose = ctypes.cast(interval_library().enclose, ctypes.c_void_p) if self.count else None


@functools.lru_cache(maxsize=256)
def watches_of(structure: Structure) -> Watches:
    return Watches(structure)
