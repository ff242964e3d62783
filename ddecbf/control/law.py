"""The feedback law as one symbolic description, from which its C source, its enclosures and its
linearisation are derived."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import symengine

from ..model.algebra import holds_any, names_in
from ..model.parser import Expr
from .hocbf import Condition


@dataclass(frozen=True)
class Law:
    """The input that makes the controller's `Objective` least, within its bounds and under the conditions.

    The bounds and weights are numbers of the run, under the names that `number_names` gives. A condition
    whose slack has a penalty of zero is hard, and `relaxed` says whether any has another.

    The barriers' conditions come first, and `controller.constraints` from `first_constraint` on. Where they
    conflict, the bounds are kept, then the hard constraints, and the barriers take the violation.
    """

    inputs: tuple[str, ...]
    nominal: tuple[Expr, ...]
    conditions: tuple[Condition, ...]
    relaxed: bool
    first_constraint: int

    @property
    def terms(self) -> tuple[Expr, ...]:
        """The nominal inputs, and then the offset and the gains of each condition."""
        return (*self.nominal, *(part for each in self.conditions for part in (each.offset, *each.gain)))

    @property
    def margins(self) -> tuple[Expr, ...]:
        """The value of each condition, as an expression that holds the inputs too."""
        return tuple(each.at(list(map(symengine.Symbol, self.inputs))) for each in self.conditions)

    @property
    def number_names(self) -> tuple[str, ...]:
        """The low end, high end and weight of each input, and then the penalty of each condition's slack."""
        of_inputs = (f"{role}.{name}" for name in self.inputs for role in ("low", "high", "price"))
        return (*of_inputs, *(f"slack.{index}" for index in range(len(self.conditions))))

    @property
    def inputs_of_conditions(self) -> tuple[tuple[int, ...], ...]:
        """For each condition, the places of the inputs that it holds."""
        return tuple(
            tuple(
                place
                for place, (name, gain) in enumerate(zip(self.inputs, each.gain, strict=True))
                if gain != 0 or name in names_in(each.offset)
            )
            for each in self.conditions
        )

    @functools.cached_property
    def is_affine(self) -> bool:
        """Whether each condition is, in the inputs."""
        return not any(holds_any(each.offset, self.inputs) for each in self.conditions)

    @property
    def separable(self) -> bool:
        """Whether no condition holds two inputs. Hard conditions then cut out an interval for each input."""
        return all(len(places) <= 1 for places in self.inputs_of_conditions)

    def reads(self, names: Iterable[str]) -> tuple[str, ...]:
        """Those of the names on which the input depends."""
        read = {name for term in self.terms for name in names_in(term)}
        return tuple(name for name in names if name in read)
