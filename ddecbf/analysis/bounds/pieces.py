"""What an enclosure of the law consists of.

The law is a choice among smooth pieces. Where that choice is continuous, its slopes within a box lie in
the hull of those of the pieces that may be chosen there.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...model.parser import Expr
from ...model.slopes import Node
from .boxes import everything, hull_of_possible, where


@dataclass(frozen=True)
class Piece:
    """A formula for one input, whether it may be chosen in the box, and its slopes where it is."""

    expression: Expr
    possible: Node
    gradient: Mapping[str, Any]


@dataclass(frozen=True)
class EnclosedInput:
    value: Node
    pieces: list[Piece]
    may_jump: Node

    @property
    def variables(self) -> set[str]:
        """Those in which its slope is not zero throughout."""
        return {name for piece in self.pieces for name in piece.gradient}

    def slope(self, variable: str) -> Node:
        slopes = hull_of_possible(
            [(piece.possible, piece.gradient.get(variable, 0)) for piece in self.pieces]
        )
        return where(self.may_jump, everything(slopes), slopes)


@dataclass(frozen=True)
class EnclosedLaw:
    """`shortfalls` enclose each condition's value under the law where that is negative, and else 0."""

    inputs: list[EnclosedInput]
    shortfalls: list[Node]
