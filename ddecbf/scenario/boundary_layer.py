"""The width of the layer around zero in which a gain with an infinite slope is flattened."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..kernel import constant
from ..model.tape import evaluate
from .loop import Guard, Structure
from .parts import Parts, first_state, hold_of

# The layer must be wider than the solver's error in h, which a steeper gain amplifies more. For gains like
# these powers of h, it is so many tolerances of the scale of h.
_POWERS, _TOLERANCES = (0, 0.25, 0.5), (3000, 400, 30)
# A held input cannot chatter, so its layer is as good as none.
_NO_WIDTH = 1e-100
# A state's tolerance is relative to its size, or to this many times its span if that is less.
_MOST_SPANS = constant("MOST_SPANS")
_NUDGE, _ROUNDING = 1e-6, 1e-12


def layer_numbers(
    scenario: Parts, structure: Structure, guards: Iterable[Guard], numbers: Mapping[str, float]
) -> dict[str, float]:
    found = {}
    for guard in guards:
        if guard.layer:
            distance, scale = _distance_and_scale(scenario, structure, guard, numbers)
            width = float(np.interp(guard.layer.power, _POWERS, _TOLERANCES)) * scenario.solver.rtol * scale
            found[guard.layer.width] = _NO_WIDTH if hold_of(scenario) else width
            found[guard.layer.first_distance] = distance
    return found


def _distance_and_scale(
    scenario: Parts, structure: Structure, guard: Guard, numbers: Mapping[str, float]
) -> tuple[float, float]:
    """Of h_(r-1), the argument of the gain, at the first state.

    The states must cross that distance on their way to the limit, so it stands for their span.
    """
    assert guard.hocbf
    state = first_state(scenario)
    # The first column is that state, and each further one has one of its values nudged.
    nudged = np.array([*state.values()])[:, None] * (1 + _NUDGE * np.eye(len(state), len(state) + 1, 1))
    values = structure.at_rest(dict(zip(state, nudged, strict=True)), numbers)
    h = evaluate(guard.hocbf.orders[-1], {**numbers, **values, "t": scenario.history.start}, nudged[0])
    distance, size_of_terms = np.nan_to_num([abs(h[0]), abs(h[1:] - h[0]).sum() / _NUDGE], posinf=0)
    if distance <= _ROUNDING * size_of_terms:
        return 0.0, float(size_of_terms or 1.0)
    return float(distance), float(np.clip(size_of_terms, distance, _MOST_SPANS * distance))
