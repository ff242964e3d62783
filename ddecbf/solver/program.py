"""Tapes on intervals in compiled code. That library is the same for every scenario."""

import ctypes
import functools
from collections.abc import Sequence
from ctypes import c_double, c_int, c_void_p
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..model.operations import OPERATIONS
from ..model.tape import Tape
from . import shared
from .cache import load_library
from .shared import address, kernel_file

_READS = ("READ_GIVEN", "READ_NUMBER", "READ_CONSTANT")
# The number of operands of each operation. Those after the first line exist for intervals alone.
_OPERANDS = {
    **{name: max(operation.in_c.count("{}"), 1) for name, operation in OPERATIONS.items()},
    **dict.fromkeys(("everything", "nothing"), 1),
    **dict.fromkeys(("hull", "meet", "may_be_at_most", "may_be_below"), 2),
    **dict.fromkeys(("where", "hull_if"), 3),
}
_CODES = {name: code for code, name in enumerate([*_READS, *_OPERANDS])}
_MOST_OPERANDS = max(_OPERANDS.values())
# Python sees Ctrl-C only between two calls. This many operations take a twentieth of a second.
_OPERATIONS_PER_CALL = 10**7


@functools.cache
def interval_library() -> ctypes.CDLL:
    cases = []
    for name, count in _OPERANDS.items():
        operands = ", ".join(f"slots[step[{place}]]" for place in range(1, count + 1))
        cases.append(f"case {_CODES[name]}: slots[k] = interval_{name}({operands}); break;")
    generated = [f"enum {{ {', '.join(_READS)} }};", f"#define OPERATION_CASES {' '.join(cases)}"]
    files = map(kernel_file, ("intervals.c", "smoothness.h", "survey.c", "comparison.c"))
    library = load_library("intervals", "\n".join([kernel_file("shared.h"), *generated, *files]))
    pointer = c_void_p
    library.find_landmarks.argtypes = [pointer, pointer, pointer, c_double, c_double, c_double, pointer, c_int]
    library.enclose_boxes.argtypes = [pointer, pointer, pointer, c_int, c_int, pointer, pointer]
    library.propagate.argtypes = [
        pointer,
        c_int,
        c_int,
        pointer,
        c_int,
        c_double,
        c_int,
        c_int,
        pointer,
        pointer,
    ]
    return library


class Program:
    """A tape, laid out for the interpreter.

    The symbols in `given` are intervals that the caller gives, in that order. All others are exact, and
    stand in an array in the order of `numbers`.
    """

    def __init__(self, tape: Tape, given: Sequence[str], numbers: Sequence[str]) -> None:
        reads = {name: (_CODES["READ_NUMBER"], place) for place, name in enumerate(numbers)}
        reads |= {name: (_CODES["READ_GIVEN"], place) for place, name in enumerate(given)}
        steps: list[tuple[int, ...]] = []
        constants: list[float] = []
        for operation, operands in tape.steps:
            if operation == "symbol":
                step: tuple[int, ...] = reads[operands]
            elif operation == "number":
                step = _CODES["READ_CONSTANT"], len(constants)
                constants.append(operands)
            else:
                step = _CODES[operation], *operands
            steps.append(step + (0,) * (1 + _MOST_OPERANDS - len(step)))
        self.operations, self._output_count = len(steps) + len(tape.outputs), len(tape.outputs)
        self._arrays = (
            np.array(steps, dtype=np.intc),
            np.array(tape.outputs, dtype=np.intc),
            np.array(constants),
        )
        self._structure = shared.Program(*map(address, self._arrays), len(steps), len(tape.outputs))
        self.address = ctypes.addressof(self._structure)

    def over(self, numbers: Array, boxes: Array) -> Array:
        """From boxes of shape (count, given, 2) to enclosures of shape (count, outputs, 2)."""
        boxes, results = np.ascontiguousarray(boxes), np.empty((len(boxes), self._output_count, 2))
        slots = np.empty((self.operations, 2))
        stride = 1 + _OPERATIONS_PER_CALL // (1 + self.operations)
        for first in range(0, len(boxes), stride):
            some = boxes[first : first + stride]
            given = address(some), boxes.shape[1], len(some)
            interval_library().enclose_boxes(
                self.address, address(numbers), *given, address(slots), address(results[first:])
            )
        return results


@dataclass(frozen=True)
class System:
    """E' = M E + F in each of some windows.

    Attributes
    ----------
    entries
        The row and the column of each entry of M that may not be zero.
    values
        Those entries, of shape (windows, entries). Off the diagonal they are not negative.
    forcing
        F, of shape (windows, states).
    """

    entries: Sequence[tuple[int, int]]
    values: Array
    forcing: Array


def propagate(
    systems: Sequence[System], windows: np.ndarray, step: float, errors: Array
) -> tuple[Array, Array]:
    """Takes each row of `errors` through some steps, under the least of the systems.

    Row c takes step s in the window `windows[s] + c`. Returns the rows at the end, and the highest that any
    came within each window.
    """
    states = errors.shape[1]
    arrays = [_with_diagonal_first(system, states) for system in systems]
    laid_out = (shared.System * len(systems))(
        *(shared.System(*map(address, each), len(each[0])) for each in arrays)
    )
    ends, peaks = errors.copy(), np.zeros(systems[0].forcing.shape)
    terms_per_step = 20
    stride = 1 + _OPERATIONS_PER_CALL // (
        terms_per_step * len(windows) * sum(len(each[0]) for each in arrays)
    )
    for first in range(0, len(errors), stride):
        steps, cells = (address(windows), len(windows), step), (first, min(first + stride, len(errors)))
        interval_library().propagate(
            laid_out, len(systems), states, *steps, *cells, address(ends), address(peaks)
        )
    return ends, peaks


def _with_diagonal_first(system: System, states: int) -> tuple[np.ndarray, Array, Array]:
    places = {(index, index): index for index in range(states)}
    for entry in system.entries:
        places.setdefault(entry, len(places))
    values = np.zeros((len(system.values), len(places)))
    values[:, [places[entry] for entry in system.entries]] = system.values
    return np.array(list(places), dtype=np.intc), values, np.ascontiguousarray(system.forcing)
