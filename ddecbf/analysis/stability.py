"""The rightmost characteristic roots at an equilibrium, and where stability is lost."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import checks
from ..checks import EMPTY, Array
from ..errors import InputError, SolverError
from ..scenario.scenario import Scenario, check_scenario
from .linear import Linear, linearise
from ..notebook import html_table

_SHOWN = 12
_LARGEST_MATRIX = 2000
_SAMPLES = 41
# As a share of the loop's fastest rate. A double root at zero is only good to the root of the rounding.
_NEAR_ZERO = 1e-5


@dataclass(frozen=True)
class Stability:
    """What `stability` finds.

    `roots` are the rightmost ones, as far as they are resolved. `zero_roots` counts those at zero,
    which a conserved total or a line of equilibria causes; they are left out of `roots`, and
    `stable` says that all others lie in the left half plane. With a range, `critical` is the first
    value in it at which stability is lost, `frequency` the angular frequency of the root that
    crosses there, and `scan` holds rows of a value and the largest real part.
    """

    equilibrium: dict[str, float]
    roots: tuple[complex, ...]
    zero_roots: int
    stable: bool
    scenario: Scenario = field(repr=False)
    key: str | None = None
    critical: float | None = None
    frequency: float | None = None
    scan: tuple[tuple[float, float], ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `ddecbf stability`."""
        result = {name: value for name, value in vars(self).items() if name != "scenario"}
        return result | {"roots": [[root.real, root.imag] for root in self.roots]}

    def _repr_html_(self) -> str:
        rows = [(name, value) for name, value in self.to_dict().items() if name != "scan"]
        return html_table(("result", "value"), rows)


def stability(
    scenario: Scenario, equilibrium: Mapping[str, float] = EMPTY, *, over: Mapping[str, Any] = EMPTY
) -> Stability:
    """Linearise the delayed loop, predictor included, and find its roots by Chebyshev collocation.

    Parameters
    ----------
    equilibrium
        States at or near the equilibrium, which Newton's method then finds. The default for each
        is its `history.state`.
    over
        One scenario key, such as `delay.measurement`, to `(low, high)`. The range is sampled at 41
        values, so a narrower window of instability can be missed.
    """
    model = check_scenario(scenario).model
    given, ranges = (
        checks.table(equilibrium, "equilibrium", checks.number),
        checks.table(over, "over", checks.span),
    )
    checks.only(given, model.states, "equilibrium", "state")
    if len(ranges) > 1:
        raise InputError(f"over: expected one key, not {len(ranges)}.")
    past = scenario.history.knots(model.states, model.constants, scenario.history.start, 1e-6)[1][-1]
    guess = np.array([given.get(name, value) for name, value in zip(model.states, past, strict=True)])
    sizes = np.maximum(abs(guess), abs(past))
    sizes[sizes == 0] = sizes[sizes > 0].min() if sizes.any() else 1.0
    linear = linearise(scenario, guess, sizes)
    roots, zeros = _roots(linear, _SHOWN)
    found = dict(zip(model.states, linear.equilibrium.tolist(), strict=True)), roots, zeros
    stable = not roots or roots[0].real < 0
    if not ranges:
        return Stability(*found, stable, scenario)
    ((key, ends),) = ranges.items()

    @functools.cache
    def rightmost(value: float) -> complex:
        changed = scenario.override({key: value})
        # A delay does not move the equilibrium, but a parameter may.
        return next(iter(_roots(linearise(changed, linear.equilibrium, sizes), 1)[0]), complex(-math.inf))

    scan = tuple((value, rightmost(value).real) for value in np.linspace(*ends, _SAMPLES).tolist())
    for (before, low), (after, high) in itertools.pairwise(scan):
        if low < 0 <= high:
            from scipy.optimize import brentq

            critical = float(
                brentq(lambda v: max(rightmost(v).real, -1e100), before, after, xtol=1e-12 * (after - before))
            )
            return Stability(*found, stable, scenario, key, critical, abs(rightmost(critical).imag), scan)
    return Stability(*found, stable, scenario, key, None, None, scan)


def _roots(linear: Linear, wanted: int) -> tuple[tuple[complex, ...], int]:
    """The rightmost roots but those at zero, and the number of those."""
    states, size = len(linear.equilibrium), len(linear.terms[0][1])
    terms = [(delay, matrix) for delay, matrix in linear.terms if matrix.any()]
    longest = max((delay for delay, _ in terms), default=0.0)
    # No root on the right is farther from zero than about the spectral radius of the summed gains.
    gains = sum((abs(matrix) for _, matrix in terms), np.zeros((size, size)))
    closed = gains[:states, :states] + gains[:states, states:] @ gains[states:, :states]
    radius = float(abs(np.linalg.eigvals(closed)).max()) or float(closed.max()) or 1.0
    if longest * radius < 1e-7:
        # Collocation on so short an interval is ill-conditioned, and the delay moves no root by more.
        roots = _collocated([(0.0, sum((m for _, m in terms), np.zeros((size, size))))], states, 0.0, 0)
    else:
        roots = _resolved(terms, states, longest, radius, wanted)
    zero = abs(roots) < _NEAR_ZERO * radius
    return tuple(roots[~zero][:wanted].tolist()), int(zero.sum())


def _resolved(
    terms: list[tuple[float, Array]], states: int, longest: float, radius: float, wanted: int
) -> Any:
    """The roots, from the right, on which two collocations of different degree agree."""
    degree = math.ceil(0.6 * radius * longest) + (12 if wanted == 1 else 36)
    while len(terms[0][1]) * degree * 1.4 <= _LARGEST_MATRIX:
        coarse, fine = (
            _collocated(terms, states, longest, each) for each in (degree, math.ceil(1.4 * degree))
        )
        # Beyond this the grid cannot show an oscillation, and its eigenvalues are its own.
        fine = fine[abs(fine) * longest < 1.4 * degree]
        gaps = abs(fine[:, None] - coarse).min(axis=1)
        # Repeated roots are only good to the root of the rounding.
        repeated = (abs(fine[:, None] - fine) < _NEAR_ZERO * radius).sum(axis=1) > 1
        agree = gaps <= np.where(repeated, _NEAR_ZERO, 1e-8) * np.maximum(abs(fine), radius)
        roots = fine[np.logical_and.accumulate(agree)]
        if (abs(roots) >= _NEAR_ZERO * radius).any() or not (~agree & (fine.real * longest > -12)).any():
            return roots
        degree *= 2
    raise SolverError(
        "The characteristic roots cannot be resolved: the loop is too large, or too fast for its delay."
    )


def _collocated(terms: list[tuple[float, Array]], states: int, longest: float, degree: int) -> Any:
    """The eigenvalues of the generator of the solution's flow on Chebyshev points, from the right."""
    from scipy.interpolate import BarycentricInterpolator

    size = len(terms[0][1])
    nodes = longest * (np.cos(np.linspace(0, np.pi, degree + 1)) - 1) / 2
    generator = np.zeros(((degree + 1) * size,) * 2)
    readings = np.ones((len(terms), 1))
    if degree:
        weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
        slopes = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(degree + 1))
        generator = np.kron(slopes - np.diag(slopes.sum(axis=1)), np.eye(size))
        readings = BarycentricInterpolator(nodes, np.eye(degree + 1), wi=weights)(
            [-delay for delay, _ in terms]
        )
    generator[:size] = np.einsum("kj,kab->ajb", readings, [matrix for _, matrix in terms]).reshape(size, -1)
    # The present inputs follow from the rest, and the past of a variable that nothing reads is dropped.
    read = np.any([matrix.any(axis=0) for delay, matrix in terms if delay] or [np.zeros(size, bool)], axis=0)
    kept = np.concatenate([np.arange(size) < states, np.tile(read, degree)])
    inputs = np.arange(states, size)
    law = np.linalg.solve(generator[np.ix_(inputs, inputs)], generator[inputs][:, kept])
    values = np.linalg.eigvals(generator[kept][:, kept] - generator[kept][:, inputs] @ law).astype(complex)
    return values[np.lexsort((-values.imag, -values.real))]
