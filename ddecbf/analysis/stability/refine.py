"""From guesses to roots of the characteristic function, each as often as its multiplicity."""

from typing import Any

import numpy as np

from .characteristic import Characteristic, Complex, contracts, inverses

# At a root of order m a step gains only the share 1 / m of the distance.
_MOST_STEPS = 80
# Newton's method stops at this relative step, and the smallest circle is a little wider.
_LAST_STEP, _SMALLEST_CIRCLE = 1e-13, 1e-11
# Each circle that is tried is 4 times as wide as the last, up to a fifth of the distance from zero.
_CIRCLES = _SMALLEST_CIRCLE * 4.0 ** np.arange(18)
# The share by which rounding may change the function on each. The wide ones are a last resort.
_ROUNDING_ALLOWED = np.maximum(1e-4, _CIRCLES / 2)
_CIRCLE_POINTS = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
# A contour integral that is farther than this from a whole number has a root on its path.
_WHOLE_NUMBER = 0.02
# The variance that rounding gives the parts of a multiple root, over the squared radius, at the most.
_WIDEST_CLUSTER = 1e-3


def new_roots(function: Characteristic, guesses: Complex, known: Complex) -> Complex:
    """The roots beyond the `known` ones to which the guesses lead, with their conjugates."""
    first_new = len(known)
    for point in _newton(function, guesses, known):
        known = np.append(known, _roots_around(function, point, known))
    return known[first_new:]


def _log_slope(function: Characteristic, points: Complex, known: Complex) -> Any:
    """Of the characteristic function with the known roots divided out."""
    return function.log_slope(points) - (1 / (points[:, None] - known)).sum(axis=1)


def _newton(function: Characteristic, guesses: Complex, known: Complex) -> Complex:
    points = guesses.copy()
    moving = np.arange(len(points))
    for _ in range(_MOST_STEPS):
        steps = 1 / _log_slope(function, points[moving], known)
        steps[~np.isfinite(steps)] = 0
        points[moving] -= steps
        moving = moving[abs(steps) > _LAST_STEP * abs(points[moving])]
        if not len(moving):
            break
    return points


def _roots_around(function: Characteristic, point: complex, known: Complex) -> list[complex]:
    """The unknown roots in the smallest circle about a point that is clear of rounding.

    Rounding scatters a multiple root, but not the mean of its parts, which a contour integral gives.
    """
    for radius, allowed in zip(_CIRCLES * abs(point), _ROUNDING_ALLOWED, strict=True):
        # A circle that comes near the real axis is centred on it, to hold both roots of a pair.
        is_real = abs(point.imag) < 2 * radius
        centre = point.real if is_real else point
        offsets = _CIRCLE_POINTS * radius * (4 if is_real else 1)
        probe = centre + offsets[:1]
        if not contracts(abs(inverses(function.at(probe))) @ function.rounding(probe), allowed)[0]:
            continue
        integrand = _log_slope(function, centre + offsets, known) * offsets
        count = integrand.mean()
        if not abs(count - np.round(count.real)) < _WHOLE_NUMBER:
            continue
        multiplicity = round(float(count.real))
        if multiplicity < 1:
            return []
        shift = (integrand * offsets).mean() / count
        # Roots that lie farther apart than rounding explains are not one multiple root.
        variance = (integrand * (offsets - shift) ** 2).mean() / count
        if multiplicity > 1 and abs(variance) > _WIDEST_CLUSTER * abs(offsets[0]) ** 2:
            return []
        root = complex(centre + shift)
        return ([complex(root.real)] if is_real else [root, root.conjugate()]) * multiplicity
    return []
