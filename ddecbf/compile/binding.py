"""The compiled kernel of a structure, as Python sees it."""

import ctypes
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import kernel
from ..kernel import address
from ..scenario.loop import Structure
from . import intervals, validated
from .cache import load_library
from .errors import error_for
from .source import generate

_ESTIMATOR = ("controller/estimator/", "simulator/reports.c")
_FROM_STATE = tuple(
    f"controller/live/{name}.c" for name in ("from_state", "earlier_states", "stored_commands")
)
_BACKUP_FILTER = ("controller/backup/", "controller/estimator/plan_check.c", "simulator/plans.c")


def sources_for(structure: Structure) -> list[str]:
    """The C files of its library. The intervals and the validated integration have their own, for all."""
    left_out = (intervals.FOLDER, validated.FOLDER, *(() if structure.outputs else _ESTIMATOR))
    left_out += _FROM_STATE if structure.outputs else ()
    left_out += () if structure.backup_law else _BACKUP_FILTER
    return [name for name in kernel.files(".c") if not name.startswith(left_out)]


class Kernel:
    """`sizes` are the constants of its `model.h`, and `daqp` is the structure `Daqp`."""

    def __init__(self, structure: Structure) -> None:
        needs_optimiser = structure.law.relaxed or not structure.law.separable
        functions = _daqp_functions() if needs_optimiser else ()
        self.daqp = kernel.plain_structure("Daqp")(*functions)
        headers, self.sizes = generate(structure, with_daqp=bool(functions))
        self.library = load_library("loop", sources_for(structure), headers)
        self.dtype = functools.cache(self._dtype)

    def _dtype(self, name: str) -> Any:
        return np.dtype(kernel.structure(name, self.sizes))

    def doubles_in(self, name: str) -> int:
        return int(self.dtype(name).itemsize // np.dtype(float).itemsize)

    def completed(self, given: Mapping[str, float]) -> np.ndarray:
        """The numbers of a model, followed by the terms that hold only those."""
        numbers = np.empty(self.sizes["NUMBERS"] + 1)[:-1]
        numbers[: len(given)] = [*given.values()]
        self.library.complete_numbers(address(numbers))
        return numbers

    def status_of(self, name: str, first: ctypes.Structure, *arguments: Any) -> Any:
        """Calls a function that returns a `Status`. Arrays must be contiguous, and go by their address."""
        plain = [address(each) if isinstance(each, np.ndarray) else each for each in arguments]
        return getattr(self.library, name)(ctypes.addressof(first), *plain)

    def call(self, name: str, first: ctypes.Structure, *arguments: Any) -> None:
        """The same, where any outcome but FINE is an error."""
        status = self.status_of(name, first, *arguments)
        if status.outcome:
            raise error_for(status.outcome, status.time)


kernel_for = functools.cache(Kernel)


@functools.cache
def _daqp_functions() -> tuple[ctypes.c_void_p, ...]:
    """None where its wheel hides them, as on Windows. The kernel then uses its own solver."""
    import daqp

    try:
        library = ctypes.CDLL(daqp.__file__)
        functions = library.daqp_quadprog, library.daqp_default_settings
    except (OSError, AttributeError):
        return ()
    return tuple(ctypes.cast(function, ctypes.c_void_p) for function in functions)
