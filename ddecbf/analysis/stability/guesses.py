"""First guesses at the roots. Nothing rests on them: each is refined, and the count shows what is missing."""

import math
from typing import Any

import numpy as np

from .characteristic import Characteristic, Complex

# The eigenvalues of a matrix of this order take a few hundredths of a second.
_LARGEST_MATRIX = 240
_LEAST_DEGREE = 4
# Chebyshev points resolve exp(s t) over the time d up to about |s| d = degree / this.
_DEGREE_PER_RADIAN = 0.7
# Degrees beyond what the fastest root needs, and for each further root that is wanted.
_SPARE_DEGREE, _DEGREE_PER_ROOT = 8, 3
# The next roots show where a line may pass.
_SPARE_GUESSES = 3


def first_guesses(function: Characteristic, wanted: int, set_aside: int) -> Complex:
    """Points in the upper half plane near which the rightmost roots should lie, besides `set_aside`."""
    # The roots if the delays were zero, and if they were so long that their terms had died away.
    without_delay = np.linalg.eigvals(-function.at(np.zeros(1, complex))[0].real)
    groups = [without_delay]
    if function.delayed:
        needed = _DEGREE_PER_RADIAN * function.radius(0) * function.longest_delay
        needed += _SPARE_DEGREE + _DEGREE_PER_ROOT * wanted
        degree = max(math.ceil(min(needed, _LARGEST_MATRIX / function.size)), _LEAST_DEGREE)
        collocated = _collocated(function, degree)
        resolved = _DEGREE_PER_RADIAN * abs(collocated) * function.longest_delay < degree
        groups += [np.linalg.eigvals(function.instant), collocated[resolved]]
    upper = [group[group.imag >= 0] for group in groups]
    rightmost = [group[np.argsort(-group.real)][: wanted + set_aside + _SPARE_GUESSES] for group in upper]
    return np.concatenate(rightmost).astype(complex)


def _collocated(function: Characteristic, degree: int) -> Any:
    """The eigenvalues of the equation's generator, with the past held at Chebyshev points."""
    from scipy.interpolate import BarycentricInterpolator

    size, identity = function.size, np.eye(degree + 1)
    nodes = function.longest_delay * (np.cos(np.linspace(0, np.pi, degree + 1)) - 1) / 2
    weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
    slopes = weights / weights[:, None] / (nodes[:, None] - nodes + identity)
    differentiation = slopes - np.diag(slopes.sum(axis=1))
    interpolation = BarycentricInterpolator(nodes, identity, wi=weights)

    # The past only moves along, and the present follows the equation.
    generator = np.kron(differentiation, function.identity)
    generator[:size] = 0
    for term in function.terms:
        generator[:size] += np.kron(term.weights @ interpolation(-term.delays), term.matrix.value)
    # The past of a state that nothing reads would only add eigenvalues of the grid's own.
    read = np.any([term.matrix.value.any(axis=0) for term in function.delayed], axis=0)
    kept = np.concatenate([np.ones(size, bool), np.tile(read, degree)])
    return np.linalg.eigvals(generator[kept][:, kept]) if np.isfinite(generator).all() else np.zeros(0)
