"""The matrices M of the comparison system, as one function over boxes.

M is the Metzler majorant of the Jacobian of the predictor's vector field: it holds the largest diagonal
entries, and the largest absolute other ones.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import symengine

from ...checks import Frozen
from ...model.algebra import multiplied_out
from ...model.parser import Expr
from ...model.slopes import Node
from ...scenario.loop import Structure
from .boxes import BoxFunction, Recording, everything, hull_of_possible, size, where
from .clamped import ClampedLaw
from .enclosure import law_in_pieces
from .pieces import EnclosedInput

Entry = tuple[int, int]


@dataclass(frozen=True)
class Jacobian:
    """The outputs of `function` enclose the `entries` that are not zero throughout, by row and column."""

    function: BoxFunction
    entries: tuple[Entry, ...]


def _entries(tape: Recording, rates: Sequence[Expr], states: Sequence[str]) -> dict[Entry, Any]:
    columns = {name: column for column, name in enumerate(states)}
    return {
        (row, columns[name]): slope
        for row, rate in enumerate(rates)
        for name, slope in tape[rate].gradient.items()
    }


def _jacobian(tape: Recording, entries: dict[Entry, Any], numbers: Frozen[float]) -> Jacobian:
    return Jacobian(tape.function(entries.values(), numbers), tuple(entries))


def _majorant(tape: Recording, entries: dict[Entry, Any], numbers: Frozen[float]) -> Jacobian:
    """The upper end of each output is the entry of M."""
    sizes = {
        (row, column): slope if row == column else size(tape.number(slope))
        for (row, column), slope in entries.items()
    }
    return _jacobian(tape, sizes, numbers)


@functools.lru_cache(maxsize=16)
def open_majorant(structure: Structure, numbers: Frozen[float]) -> Jacobian:
    """Of the model, over boxes of the time, the states and the inputs."""
    dynamics = structure.dynamics
    tape = Recording(dynamics.rates, dynamics.states)
    return _majorant(tape, _entries(tape, dynamics.rates, dynamics.states), numbers)


@functools.lru_cache(maxsize=16)
def input_gains(structure: Structure, numbers: Frozen[float]) -> Jacobian:
    """The slopes of the model in its inputs, over boxes of the time and the states."""
    gains = {
        (row, column): gain
        for row, own in enumerate(structure.dynamics.gains)
        for column, gain in enumerate(own)
        if gain != 0
    }
    tape = Recording(gains.values(), ())
    return _jacobian(tape, {entry: tape[gain].value for entry, gain in gains.items()}, numbers)


@functools.lru_cache(maxsize=16)
def closed_majorant(structure: Structure, numbers: Frozen[float]) -> Jacobian:
    """Of the model under the law, over boxes of the time and the states."""
    law = law_in_pieces(structure.law, numbers)
    if isinstance(law, ClampedLaw) and len(structure.law.inputs) == 1:
        return _closed_piece_by_piece(structure, law, numbers)
    dynamics = structure.dynamics
    gains = [gain for own in dynamics.gains for gain in own]
    tape = Recording([*law.expressions, *dynamics.drift, *gains], dynamics.states)
    inputs = law.enclose(tape).inputs
    # The product rule for drift + gain * input.
    entries = _entries(tape, dynamics.drift, dynamics.states)
    columns = {name: column for column, name in enumerate(dynamics.states)}
    for place, enclosed in enumerate(inputs):
        slopes = {name: enclosed.slope(name) for name in sorted(enclosed.variables)}
        for row, gain in enumerate(own[place] for own in dynamics.gains):
            terms = [(name, enclosed.value * slope) for name, slope in tape[gain].gradient.items()]
            terms += [(name, tape[gain].value * slope) for name, slope in slopes.items() if gain != 0]
            for name, term in terms:
                entries[row, columns[name]] = term + entries.get((row, columns[name]), 0)
    return _majorant(tape, _unless_it_jumps(entries, inputs), numbers)


def _closed_piece_by_piece(structure: Structure, law: ClampedLaw, numbers: Frozen[float]) -> Jacobian:
    """Closing the loop with each formula lets the input cancel symbolically, as intervals would not."""
    dynamics = structure.dynamics
    (u,) = map(symengine.Symbol, dynamics.inputs)
    fields = [
        [multiplied_out(rate.xreplace({u: formula}), numbers) for rate in dynamics.rates]
        for formula in law.formulas(0)
    ]
    tape = Recording([*law.expressions, *(rate for field in fields for rate in field)], dynamics.states)
    (enclosed,) = law.enclose(tape).inputs
    of_pieces = [_entries(tape, field, dynamics.states) for field in fields]
    entries = {}
    for entry in {entry: None for each in of_pieces for entry in each}:
        choices = [
            (piece.possible, each.get(entry, 0))
            for piece, each in zip(enclosed.pieces, of_pieces, strict=True)
        ]
        entries[entry] = hull_of_possible(choices)
    return _majorant(tape, _unless_it_jumps(entries, [enclosed]), numbers)


def _unless_it_jumps(entries: dict[Entry, Any], inputs: list[EnclosedInput]) -> dict[Entry, Any]:
    """One infinite entry makes the whole system useless, as it must be where an input may jump."""
    first: Node | Any = entries.get((0, 0), 0)
    for each in inputs:
        first = where(each.may_jump, everything(each.may_jump), first)
    return entries | {(0, 0): first}
