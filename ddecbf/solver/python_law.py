"""Lets the kernel call a nominal law in Python, and brings an exception in it back through the C code."""

import ctypes
import threading
from collections.abc import Mapping
from typing import Any

from .. import checks
from ..control.python_law import PythonLaw
from ..errors import InputError
from ..scenario.scenario import Scenario

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, _DOUBLES, _DOUBLES)
_raised = threading.local()


def callback_for(scenario: Scenario) -> Any:
    """A C function that fills in the nominal inputs and returns whether it failed, or None."""
    law, states, inputs = scenario.controller.nominal, scenario.model.states, tuple(scenario.model.inputs)
    if not isinstance(law, PythonLaw):
        return None

    def call(t: float, values: Any, nominal: Any) -> bool:
        try:
            result = law.function(t, dict(zip(states, values[: len(states)], strict=True)))
            for place, value in enumerate(_in_order(result, inputs, t)):
                nominal[place] = value
        except BaseException as error:  # ctypes would print it and go on
            _raised.error = error
            return True
        return False

    return _CALLBACK(call)


def _in_order(result: Any, inputs: tuple[str, ...], t: float) -> list[float]:
    place = f"controller.nominal, at t = {t:.6g}"
    if isinstance(result, Mapping):
        checks.exactly(result, inputs, place, "input")
        result = [result[name] for name in inputs]
    elif hasattr(result, "tolist"):
        result = result.tolist()
    values = list(result) if checks.is_list(result) else [result]
    if len(values) != len(inputs):
        raise InputError(
            f"{place}: expected a value for each of {', '.join(inputs)}, not {checks.shown(result)}."
        )
    return [checks.number(value, place) for value in values]


def take_raised() -> Any:
    """The exception that ended this thread's last call of a law."""
    return vars(_raised).pop("error")
