"""Forward differentiation of a tape. The result is a tape too, and holds only slopes that are not zero.

Run on intervals, the slope at a kink holds both sides. It then bounds the difference quotients of the
expression within the box.
"""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .operations import OPERATIONS
from .tape import MAX_OPERATIONS, Recorder, Tape

# A dense gradient costs up to the number of variables times the expression itself.
_MAX_OPERATIONS_WITH_SLOPES = 20 * MAX_OPERATIONS


@dataclass(frozen=True)
class Node:
    """A step of a tape that is being recorded. Arithmetic on it records further steps."""

    recorder: Recorder
    place: int

    def apply(self, operation: str, *operands: Any) -> "Node":
        places = tuple(self.node(operand).place for operand in operands)
        return Node(self.recorder, self.recorder.step(operation, places))

    def node(self, value: Any) -> "Node":
        if isinstance(value, Node):
            return value
        return Node(self.recorder, self.recorder.step("number", float(value)))

    def __add__(self, other: Any) -> "Node":
        return self if other == 0 else self.apply("add", self, other)

    def __sub__(self, other: Any) -> "Node":
        return self.apply("subtract", self, other)

    def __rsub__(self, other: Any) -> "Node":
        return self.apply("subtract", other, self)

    def __mul__(self, other: Any) -> "Node":
        if other == 0:
            return self.node(0)
        return self if other == 1 else -self if other == -1 else self.apply("multiply", self, other)

    def __truediv__(self, other: Any) -> "Node":
        return self.apply("divide", self, other)

    def __rtruediv__(self, other: Any) -> "Node":
        return self.apply("divide", other, self)

    def __neg__(self) -> "Node":
        return self.apply("negative", self)

    __radd__, __rmul__ = __add__, __mul__


Slopes = Mapping[str, Any]
"""A direction to the slope in it, which is a node or a plain number. A direction that is absent has none."""


class Differentiated:
    """Each step of a tape as a node of a new one, with its slopes.

    `seeds` gives the slopes of the symbols. A seed is a number, or the name of a further symbol.
    """

    def __init__(self, tape: Tape, seeds: Mapping[str, Mapping[str, float | str]]) -> None:
        self.recorder = Recorder(_MAX_OPERATIONS_WITH_SLOPES)
        self.nodes: list[Node] = []
        self.slopes: list[Slopes] = []
        for operation, operands in tape.steps:
            if operation in OPERATIONS:
                arguments = [self.nodes[place] for place in operands]
                node = arguments[0].apply(operation, *arguments)
                slopes = _chain_rule(operation, node, arguments, [self.slopes[place] for place in operands])
            else:
                node = self.leaf(operation, operands)
                given = seeds.get(operands, {}) if operation == "symbol" else {}
                slopes = {key: self._seed(seed) for key, seed in given.items()}
            self.nodes.append(node)
            self.slopes.append(slopes)

    def leaf(self, operation: str, operand: Any) -> Node:
        return Node(self.recorder, self.recorder.step(operation, operand))

    def _seed(self, seed: float | str) -> Any:
        return self.leaf("symbol", seed) if isinstance(seed, str) else seed

    def tape_of(self, outputs: Iterable[Any]) -> Tape:
        """A tape that computes these nodes and numbers."""
        nodes = [each if isinstance(each, Node) else self.leaf("number", float(each)) for each in outputs]
        return self.recorder.finish([node.place for node in nodes])


def _chain_rule(name: str, result: Node, operands: list[Node], slopes: list[Slopes]) -> Slopes:
    operation = OPERATIONS[name]
    if not any(slopes):
        return {}
    if operation.switch and operation.sides:
        switch = operation.switch(*operands)
        directions = {direction: None for each in slopes for direction in each}
        return {
            direction: result.apply(
                "select", switch, *operation.sides(*(s.get(direction, 0) for s in slopes))
            )
            for direction in directions
        }
    assert operation.partials, f"{name} has no derivative"
    total: dict[str, Any] = {}
    for partial, own in zip(operation.partials(result.apply, result, *operands), slopes, strict=True):
        for direction, slope in own.items():
            total[direction] = total.get(direction, 0) + partial * slope
    return total


@dataclass(frozen=True)
class Jacobian:
    """A tape whose outputs are the values of some expressions, and then their slopes that are not zero.

    `entries` names those slopes: each is the place of an expression, and a variable.
    """

    tape: Tape
    entries: tuple[tuple[int, str], ...]


@functools.lru_cache(maxsize=512)
def jacobian(tape: Tape, variables: tuple[str, ...]) -> Jacobian:
    derived = Differentiated(tape, {name: {name: 1} for name in variables})
    values = [derived.nodes[place] for place in tape.outputs]
    slopes = {
        (row, variable): slope
        for row, place in enumerate(tape.outputs)
        for variable, slope in derived.slopes[place].items()
    }
    return Jacobian(derived.tape_of([*values, *slopes.values()]), tuple(slopes))
