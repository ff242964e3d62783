"""The gap between a design model and the plant, as a disturbance of the HOCBF.

The h_k are derived on the design model. Along the plant each has the rate

    h_k' = h_(k+1) - alpha_(k+1)(h_k) + m_k,   m_k = grad h_k . (f_plant - f_design).

So if h_(k+1) + m_k >= -D, then h_k stays above the lower of its first value and alpha_(k+1)^-1(-D).
"""

from collections.abc import Sequence

from ...control.gains import depth_for
from ...model.algebra import names_in
from ...scenario.loop import Guard, Loop

INCLUDES_MISMATCH = "; the gap between controller.equations and the plant is included"


def why_mismatch_is_unknown(loop: Loop, guard: Guard) -> str:
    structure = loop.structure
    if not guard.mismatches:
        return ""
    if guard.past_follows_model:
        return "its HOCBF takes past rates from controller.equations, which the plant does not follow"
    lags = {name for mismatch in guard.mismatches for name in names_in(mismatch) if name.startswith("@")}
    if not lags <= set(structure.variables):
        return (
            "the gap between controller.equations and the plant reads a delayed state that the law does not"
        )
    return ""


def depth_under(guard: Guard, deficits: Sequence[float], initial: Sequence[float]) -> float:
    """How far h can fall below zero from these values of each h_k.

    The `deficits` bound -m_k from above, and the last of them -(h_r + m_(r-1)).
    """
    depth = 0.0
    for alpha, deficit, start in reversed([*zip(guard.gains, deficits, initial, strict=True)]):
        depth = max(depth_for((alpha,), max(depth + deficit, 0.0)), -start, 0.0)
    return max(depth - guard.shift, 0.0)
