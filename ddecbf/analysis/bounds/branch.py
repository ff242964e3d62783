"""Proved upper bounds on maxima over a box, by branch and bound."""

from collections.abc import Callable

import numpy as np

from ... import progress
from ...checks import Array

Enclose = Callable[[Array], Array]
"""From boxes of shape (count, axes, 2) to enclosures of shape (count, functions, 2)."""

_MOST_ROUNDS = 60
_BOXES_PER_ROUND = 1200
_FEWEST_SPLITS_PER_ROUND = 8
# The search ends after this many interval operations, which take a fifth of a second.
_MOST_OPERATIONS = 4e7
_FIRST_POINTS = 256
# A cut helps if it leaves less than this share of a box's excess.
_HELPFUL = 0.98
# A side whose ends differ by this factor is cut in its logarithm.
_WIDE_RATIO = 4
_TINY, _HUGE = 1e-300, 1e300


def maximise(enclose: Enclose, box: Array, operations: int, gap: float = 0.02) -> tuple[Array, Array]:
    """For each of some functions that are not negative: a value that it attains, and a bound on all its
    values.

    `box` has shape (axes, 2), and one enclosure takes `operations`. The search ends when each bound is
    within `gap` of its value, or after a fixed amount of work. The bounds hold either way.
    """
    widths = box[:, 1] - box[:, 0]
    axes = np.flatnonzero(widths > 0)
    # Maxima like corners, so half of the first points' coordinates lie on a face.
    fractions = np.clip(np.random.default_rng(0).uniform(-0.5, 1.5, (_FIRST_POINTS, len(box))), 0, 1)
    points = np.minimum(box[:, 0] + fractions * widths, box[:, 1])
    attained = enclose(_as_boxes(points))[..., 0].max(axis=0)

    boxes = box[None]
    bounds = enclose(boxes)[..., 1]  # (boxes, functions)
    spent = 0.0
    for _ in range(_MOST_ROUNDS if axes.size else 0):
        excess = _excess(bounds, attained, gap)
        # Among equals the newest go first, so that a singular point is pinned down quickly.
        most = max(_BOXES_PER_ROUND // (2 * axes.size), _FEWEST_SPLITS_PER_ROUND)
        worst = np.argsort(excess, kind="stable")[::-1][:most]
        worst = worst[excess[worst] > 0]
        spent += 2 * axes.size * worst.size * operations
        if not worst.size or spent > _MOST_OPERATIONS:
            break
        progress.report("Lipschitz constants", spent / _MOST_OPERATIONS)

        # Try a cut along every axis. The centres may raise what is attained.
        parents = boxes[worst]
        halves = _halves(parents, axes)  # (parents, cuts, 2, axes, 2)
        enclosures = enclose(
            np.concatenate([halves.reshape(-1, *box.shape), _as_boxes(parents.mean(axis=2))])
        )
        attained = np.maximum(attained, enclosures[..., 0].max(axis=0))
        half_bounds = enclosures[: -len(parents), :, 1].reshape(*halves.shape[:3], -1)
        half_bounds = np.minimum(half_bounds, bounds[worst, None, None])

        # Keep the cut that helps most, and that of the widest side where none helps much.
        excess_left = _excess(half_bounds, attained, gap).mean(axis=2) / excess[worst, None]
        extents = (parents[:, axes, 1] - parents[:, axes, 0]) / widths[axes]
        cuts = np.where(
            excess_left.min(axis=1) < _HELPFUL, excess_left.argmin(axis=1), extents.argmax(axis=1)
        )
        kept = np.arange(len(parents)), cuts
        boxes = np.concatenate([np.delete(boxes, worst, axis=0), halves[kept].reshape(-1, *box.shape)])
        bounds = np.concatenate(
            [np.delete(bounds, worst, axis=0), half_bounds[kept].reshape(-1, bounds.shape[1])]
        )
    return attained, bounds.max(axis=0)


def _as_boxes(points: Array) -> Array:
    return np.stack([points, points], axis=2)


def _excess(bounds: Array, attained: Array, gap: float) -> Array:
    """How far boxes are from settled, on a logarithmic scale, summed over the functions."""
    target = np.log(np.clip(attained * (1 + gap), _TINY, _HUGE))
    return np.asarray(np.maximum(np.log(np.clip(bounds, _TINY, _HUGE)) - target, 0).sum(axis=-1))


def _halves(boxes: Array, axes: np.ndarray) -> Array:
    """Indexed by box, axis of the cut, half, axis and end."""
    low, high = boxes[..., 0], boxes[..., 1]
    wide = (low > 0) & (high > _WIDE_RATIO * low)
    middles = np.where(wide, np.sqrt(abs(low)) * np.sqrt(abs(high)), (low + high) / 2)[:, axes]
    halves = np.tile(boxes[:, None, None], (1, len(axes), 2, 1, 1))
    cuts = np.arange(len(axes))
    halves[:, cuts, 0, axes, 1] = middles
    halves[:, cuts, 1, axes, 0] = middles
    return halves
