"""A nominal law that is a Python callable."""

from collections.abc import Callable
from typing import Any

from .. import checks
from ..checks import Frozen
from ..errors import InputError
from ..model.printer import as_text

# What a scenario file has in its place.
PLACEHOLDER = "a Python callable"


class PythonLaw(Frozen[str]):
    """As a table of expressions it is empty, so the compiled law has none. The kernel calls it instead.

    `sign_of_memory` is the message of the error, once a simulation has found that its answers change.
    """

    sign_of_memory = ""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        self.function = function

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PythonLaw) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)

    def __repr__(self) -> str:
        return repr(self.function)


def checked_nominal(value: object, place: str) -> Frozen[str]:
    if isinstance(value, PythonLaw):
        return value
    if callable(value):
        return PythonLaw(value)
    if isinstance(value, str) and value == PLACEHOLDER:
        raise InputError(
            f"{place}: was a Python callable, which no file holds; remove it, and set it in Python."
        )
    return checks.table(value, place, as_text)
