"""A constraint on the state, and how it is to be enforced."""

from dataclasses import dataclass
from typing import Any

from .. import checks
from ..errors import InputError
from ..model.constraints import inequality
from ..model.printer import as_text, is_symbolic


@dataclass(frozen=True)
class Barrier:
    r"""The safe set h >= 0, where `LEFT <= RIGHT` gives h = RIGHT - LEFT, and `>=` the reverse.

    :math:`h_0 = h` and :math:`h_k = \dot h_{k-1} + \alpha_k h_{k-1}` form a high-order control barrier
    function (HOCBF). The safety filter keeps :math:`h_r \ge 0`, where r is the relative degree. That makes
    the set in which all :math:`h_k \ge 0` forward invariant. Molnár et al. (2021), Theorems 1 and 2, are the
    cases r = 1 and r = 2.

    Parameters
    ----------
    constraint : str or inequality
        Text, or a SymPy or SymEngine inequality, in the states, delayed states, the parameters and `t`.
    alpha : float or str, or a sequence of them, optional
        One positive gain for each order, the first for h itself, or one for all. An expression in `h`,
        such as `h^3`, is the whole class-K function of that order.
    tightening : float
        The controller enforces h >= tightening. The verdict stays on h >= 0.
    issf_epsilon : float or str, optional
        Enforce :math:`h_r \ge |b|^2 / \varepsilon`, where b is the gain of the input in :math:`h_r`: the
        input-to-state safe condition of Kolathaya and Ames (2019), who take it as 1. It may be an
        expression in `h`.
    enforce : bool
        If false, the barrier is only monitored.

    Raises
    ------
    InputError
        If the constraint is not one inequality, a gain or `issf_epsilon` is not positive, or the
        tightening is negative.

    Examples
    --------
    >>> import ddecbf
    >>> barrier = ddecbf.Barrier("I <= 150000", alpha=0.02)
    >>> run = ddecbf.simulate(ddecbf.load("sir-us").override({"barriers.I": barrier}))
    >>> bool(run["I"].max() <= 150000)
    True
    """

    constraint: Any
    alpha: Any = None
    tightening: float = 0.0
    issf_epsilon: Any = None
    enforce: bool = True

    def __post_init__(self) -> None:
        # The places are relative, as a barrier does not know its name. Its reader prefixes them.
        gains = self.alpha
        if checks.is_list(gains):
            gains = checks.listed(gains, "alpha", _positive_or_text)
        else:
            gains = checks.optional(gains, "alpha", _positive_or_text)
        checks.flag(self.enforce, "enforce")
        checks.settle(
            self,
            constraint=inequality(self.constraint, "constraint"),
            alpha=gains,
            tightening=checks.non_negative(self.tightening, "tightening"),
            issf_epsilon=checks.optional(self.issf_epsilon, "issf_epsilon", _positive_or_text),
        )

    def gains(self, degree: int, place: str) -> tuple[float | str, ...]:
        """Internal: one gain for each order."""
        if not isinstance(self.alpha, tuple):
            return (self.alpha,) * degree
        if len(self.alpha) != degree:
            raise InputError(
                f"{place}.alpha: the relative degree is {degree}, so give one gain or a list of {degree}, "
                f"not a list of {len(self.alpha)}."
            )
        return self.alpha


def _positive_or_text(value: object, place: str) -> float | str:
    return (
        as_text(value, place)
        if isinstance(value, str) or is_symbolic(value)
        else checks.positive(value, place)
    )
