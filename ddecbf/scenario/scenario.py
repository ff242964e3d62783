"""The closed loop as one immutable value."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..errors import InputError
from ..files import PathLike, write_atomically
from . import document
from .assembly import assemble
from .formulas import law_latex
from .override import override
from .parts import Parts, Solver, as_date

# Scenarios that were pickled by a release look for `Solver` here.
__all__ = ["Scenario", "Solver", "as_date", "check_scenario"]


@dataclass(frozen=True)
class Scenario(Parts):
    """A plant, its past, and the control that acts on it from t = 0 to `horizon`.

    The fields are the keys of the scenario file. `barriers` maps a name to a `Barrier`. `date` is
    the calendar date of t = 0, with time in days. `units` maps `t`, a state or an input to the unit
    that figures show. A scenario is checked when it is made.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, _loop=assemble(self))

    def override(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with new values at dotted keys, such as `{"predictor.delay_ratio": 1.33}`.

        A number picks an item of a list, as in `barriers.H.alpha.0`. `barriers.NAME.limit` replaces
        the right side of a constraint. `None` restores a default, or removes an entry.
        """
        return override(self, changes)

    def to_toml(self) -> str:
        """The scenario file, which `load` reads back as an equal scenario."""
        return document.dumps(self)

    def save(self, path: PathLike) -> None:
        """Write the scenario file."""
        write_atomically(path, self.to_toml())

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return functools.partial(Scenario, **fields), ()

    def _repr_latex_(self) -> str:
        return self.model._repr_latex_() + law_latex(self)


def check_scenario(scenario: Scenario) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario: expected a Scenario, such as load() returns, not {checks.shown(scenario)}."
        )
    return scenario
