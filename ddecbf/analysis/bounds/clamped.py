"""The law over a box, where each condition is hard and holds one input.

An input is then one of its bounds, its nominal law, the root -offset / gain of a condition, or the middle
between two roots that conflict. It is clamped by the barriers, then by the constraints, then by its bounds.
"""

import functools
from collections.abc import Mapping
from typing import Any

import symengine

from ...control.law import Law
from ...model.algebra import multiplied_out
from ...model.parser import Expr
from ...model.slopes import Node
from .boxes import (
    FAR,
    Recording,
    all_of,
    any_of,
    everything,
    hull,
    larger,
    may_be_at_most,
    may_be_below,
    may_equal,
    meet,
    smaller,
    where,
)
from .pieces import EnclosedInput, EnclosedLaw, Piece


class _Root:
    """Where one condition, offset + gain * u, is zero.

    It is enclosed twice, as a quotient and multiplied out, since either may be the tighter.
    """

    def __init__(self, offset: Expr, gain: Expr, numbers: Mapping[str, float]) -> None:
        self.offset, self.gain = offset, gain
        self.quotient = -offset / gain
        self.expanded = multiplied_out(self.quotient, numbers)

    def as_lower_bound(self, tape: Recording, sign: int) -> Node:
        """The lower bound that the condition sets on sign * u. There is none where sign * gain <= 0."""
        gain = sign * tape[self.gain].value
        root = meet(-tape[self.offset].value / larger(gain, 0), sign * tape[self.expanded].value)
        return where(may_be_below(0, gain), where(may_be_at_most(gain, 0), hull(root, -FAR), root), -FAR)

    def gradient(self, tape: Recording, within: Node) -> dict[str, Any]:
        """Where the root is chosen it lies `within` the input's range, which keeps its slope small near a
        bound.
        """
        offset, gain, expanded = tape[self.offset], tape[self.gain], tape[self.expanded]
        root = meet(meet(-offset.value / gain.value, expanded.value), within)
        slopes = {}
        for name in {**offset.gradient, **gain.gradient}:
            slope = -(root * gain.gradient.get(name, 0) + offset.gradient.get(name, 0)) / gain.value
            slopes[name] = meet(slope, expanded.gradient.get(name, 0))
        return slopes

    def may_jump(self, tape: Recording) -> Node:
        """Where the gain passes zero the bound changes sides, unless a positive offset holds it far away."""
        return all_of([may_equal(tape[self.gain].value, 0), may_be_at_most(tape[self.offset].value, 0)])


class ClampedLaw:
    def __init__(self, law: Law, numbers: Mapping[str, float]) -> None:
        self.law = law
        self.owners = [places[0] for places in law.inputs_of_conditions]
        pairs = zip(law.conditions, self.owners, strict=True)
        self.roots = [_Root(each.offset, each.gain[owner], numbers) for each, owner in pairs]

    @property
    def expressions(self) -> list[Expr]:
        """What the tape must hold."""
        return [*self.law.nominal, *(part for r in self.roots for part in (r.offset, r.gain, r.expanded))]

    def formulas(self, place: int) -> list[Expr]:
        """Those of the pieces of an input."""
        name = self.law.inputs[place]
        ends = (symengine.Symbol(f"low.{name}"), symengine.Symbol(f"high.{name}"))
        return [self.law.nominal[place], *ends, *(root.quotient for root in self._roots_of(place))]

    def _roots_of(self, place: int) -> list[_Root]:
        return [root for root, owner in zip(self.roots, self.owners, strict=True) if owner == place]

    def enclose(self, tape: Recording) -> EnclosedLaw:
        inputs, reaches = zip(
            *(self._input(tape, place) for place in range(len(self.law.inputs))), strict=True
        )
        shortfalls = []
        for root, owner in zip(self.roots, self.owners, strict=True):
            # The law meets a condition unless a bound or another condition stops it first.
            gain, (bottom, top) = tape[root.gain].value, reaches[owner]
            rising, falling = larger(gain, 0) * top, smaller(gain, 0) * bottom
            either = where(may_be_at_most(0, gain), hull(rising, falling), falling)
            effect = where(may_be_at_most(gain, 0), either, rising)
            shortfalls.append(smaller(tape[root.offset].value + effect, 0))
        return EnclosedLaw(list(inputs), shortfalls)

    def _input(self, tape: Recording, place: int) -> tuple[EnclosedInput, tuple[Node, Node]]:
        """The input, and how far it can fall and rise to meet a condition."""
        nominal, low_end, high_end, *_ = self.formulas(place)
        low, high, wanted, roots = (
            tape.symbol(low_end.name),
            tape.symbol(high_end.name),
            tape[nominal],
            self._roots_of(place),
        )
        lower_bounds = [root.as_lower_bound(tape, 1) for root in roots]
        upper_bounds = [-root.as_lower_bound(tape, -1) for root in roots]
        barriers = self.owners[: self.law.first_constraint].count(place)
        value, lowest, highest, conflicts = wanted.value, low, high, []
        for priority in (slice(barriers), slice(barriers, None)):
            if not roots[priority]:
                continue
            lower = functools.reduce(larger, lower_bounds[priority], tape.number(-FAR))
            upper = functools.reduce(smaller, upper_bounds[priority], tape.number(FAR))
            conflicts.append(may_be_below(upper, lower))
            clamped = smaller(larger(value, lower), upper)
            value = where(conflicts[-1], hull(clamped, (lower + upper) * 0.5), clamped)
            lowest, highest = larger(lowest, lower), smaller(highest, upper)
        value = smaller(larger(value, low), high)
        may_conflict = any_of([tape.number(0), *conflicts])

        pieces = [
            Piece(nominal, may_equal(wanted.value, value), wanted.gradient),
            Piece(low_end, may_equal(low, value), {}),
            Piece(high_end, may_equal(high, value), {}),
        ]
        for root, as_lower, as_upper in zip(roots, lower_bounds, upper_bounds, strict=True):
            possible = any_of([may_conflict, may_equal(as_lower, value), may_equal(as_upper, value)])
            gradient = root.gradient(tape, where(may_conflict, everything(value), value))
            pieces.append(Piece(root.quotient, possible, gradient))
        varies = may_be_below(value, value)
        may_jump = all_of([varies, any_of([tape.number(0), *(root.may_jump(tape) for root in roots)])])
        return EnclosedInput(value, pieces, may_jump), (lowest, highest)
