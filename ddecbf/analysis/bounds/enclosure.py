"""Enclosures of the feedback law over boxes, derived from its symbolic description."""

import functools
from collections.abc import Mapping

from ...checks import Frozen
from ...control.law import Law
from ...scenario.loop import Loop, Structure
from .boxes import BoxFunction, Recording
from .clamped import ClampedLaw
from .coupled import MOST_ACTIVE_SETS, CoupledLaw, has_too_many_sets


def why_no_enclosure(loop: Loop) -> str:
    """The reason, or nothing if the law has one."""
    law = loop.structure.law
    if not law.is_affine:
        return "a condition is not affine in the inputs, so the nearest input can jump, and has no enclosure"
    if not loop.controller.continuous:
        return f"the {loop.controller.name} law is discontinuous where its cheapest input changes"
    if not _is_clamped(law) and has_too_many_sets(law, loop.plant):
        return f"the filter's conditions and bounds can be active in over {MOST_ACTIVE_SETS} combinations"
    return ""


def _is_clamped(law: Law) -> bool:
    return all(len(places) == 1 for places in law.inputs_of_conditions) and not law.relaxed


def law_in_pieces(law: Law, numbers: Mapping[str, float]) -> ClampedLaw | CoupledLaw:
    return ClampedLaw(law, numbers) if _is_clamped(law) else CoupledLaw(law, numbers)


def arguments_of_law(structure: Structure) -> tuple[str, ...]:
    """The variables, and perhaps `t`, that the law reads."""
    return structure.law.reads([*structure.variables, "t"])


@functools.lru_cache(maxsize=16)
def enclosed_inputs(structure: Structure, numbers: Frozen[float]) -> BoxFunction:
    """Its outputs are the inputs."""
    pieces = law_in_pieces(structure.law, numbers)
    tape = Recording(pieces.expressions, ())
    return tape.function([each.value for each in pieces.enclose(tape).inputs], numbers)


@functools.lru_cache(maxsize=16)
def enclosed_slopes(structure: Structure, numbers: Frozen[float]) -> BoxFunction:
    """Its outputs are, for each input, its slope in each variable that the law reads."""
    variables = structure.law.reads(structure.variables)
    pieces = law_in_pieces(structure.law, numbers)
    tape = Recording(pieces.expressions, variables)
    slopes = []
    for each in pieces.enclose(tape).inputs:
        own = each.variables
        slopes += [
            each.slope(name) if name in own or len(structure.law.inputs) == 1 else 0 for name in variables
        ]
    return tape.function(slopes, numbers)
