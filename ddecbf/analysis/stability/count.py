"""Counts the roots of det D(s) to the right of a vertical line, by the argument principle.

The contour is the line, closed by an arc beyond every root. Its two halves mirror each other, so

    pi * count = (the phase of det D gained along the arc, from the real axis to the line)
                 - (the phase gained up the line, from the real axis to the arc).

No turn of the phase can be missed. A piece of the contour is accepted only with a matrix M for which
every eigenvalue of M D(s) is shown to stay within 1 of 1 all along it. None of them can then circle
zero, and the phase gained is the change in the sum of their principal arguments.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import Array
from .characteristic import Characteristic, Complex, contracts, inverses

# The distance from 1 that the eigenvalues may have. Any number below 1 would do.
_REACH = 0.98
# The arc lies this many times as far out as a root can.
_ARC_MARGIN = 2.0
# Pieces are examined in batches of about this many numbers, to bound the memory.
_BATCH_ENTRIES = 2**19


@dataclass(frozen=True)
class Count:
    roots: int
    closest: Complex
    """The points of the line at which the pieces were shorter than their neighbours: a root is near."""


def count_roots(function: Characteristic, real_part: float, most_pieces: int) -> Count | None:
    """None if a root is within rounding of the line, or if it takes more pieces than allowed."""
    height = _ARC_MARGIN * max(function.radius(real_part), abs(real_part))
    if not 0 < height < math.inf or not contracts(function.gain_bound(real_part)[None] / height, _REACH)[0]:
        return None
    # On the arc M = 1 / s serves throughout, and the eigenvalues start from a sum of arguments of 0.
    corner = np.array([complex(real_part, height)])
    along_arc = function.size * np.angle(corner[0]) + _phase(function.at(corner) / corner[0])

    along_line, examined = 0.0, 0
    pending = np.array([[0.0, height]])  # rows: the two ends of a piece, as imaginary parts
    accepted = []
    batch_size = max(_BATCH_ENTRIES // function.entries, 1)
    while len(pending):
        pieces, pending = pending[:batch_size], pending[batch_size:]
        references, shown = _references(function, real_part, pieces)
        bottoms, tops = real_part + 1j * pieces[shown].T
        along_line += _phase(references[shown] @ function.at(tops))
        along_line -= _phase(references[shown] @ function.at(bottoms))
        accepted.append(pieces[shown])

        low, high = pieces[~shown].T
        middle = (low + high) / 2
        examined += len(pieces)
        if examined > most_pieces or ((middle == low) | (middle == high)).any():
            return None
        if not _is_clear_of_rounding(function, real_part + 1j * low):
            return None
        pending = np.vstack([pending, np.column_stack([low, middle]), np.column_stack([middle, high])])
    roots = round((along_arc - along_line) / math.pi)
    return Count(roots, real_part + 1j * _middles_of_shortest(np.vstack(accepted)))


def _references(function: Characteristic, real_part: float, pieces: Array) -> tuple[Any, Any]:
    """The matrix M for each piece, and whether it is shown to serve."""
    middles = real_part + 1j * pieces.mean(axis=1)
    reaches = (pieces[:, 1] - pieces[:, 0]) / 2
    change = reaches[:, None, None] * function.identity + function.rounding(real_part + 1j * pieces[:, 1])
    # M D(s) - I = M (D(s) - D(middle)) for the inverse of D(middle).
    references = inverses(function.at(middles))
    shown = contracts(abs(references) @ (change + function.delayed_change(real_part, reaches, 2)), _REACH)
    if function.delayed and not shown.all():
        # Where the delayed terms are weak, they need not be followed round: leave them out of M.
        rest = np.flatnonzero(~shown)
        whole = function.delayed_change(real_part, np.full(len(rest), np.inf), 1)
        references[rest] = inverses(function.undelayed(middles[rest]))
        shown[rest] = contracts(abs(references[rest]) @ (change[rest] + whole), _REACH)
    return references, shown


def _is_clear_of_rounding(function: Characteristic, points: Complex) -> bool:
    """If not, no piece is short enough, and halving on would only use up the allowance."""
    first = points[:1]
    return bool(contracts(abs(inverses(function.at(first))) @ function.rounding(first), _REACH).all())


def _phase(matrices: Any) -> float:
    return float(np.angle(np.linalg.eigvals(matrices)).sum())


def _middles_of_shortest(pieces: Array) -> Any:
    """Of the pieces that are no longer than either neighbour, the shortest first."""
    pieces = pieces[np.argsort(pieces[:, 0])]
    # Lengths are the height over powers of 2, up to rounding.
    levels = np.round(np.log2((pieces[:, 1] - pieces[:, 0]) / pieces[-1, 1]))
    padded = np.pad(levels, 1, constant_values=np.inf)
    dips = np.flatnonzero((levels < padded[:-2]) & (levels <= padded[2:]))
    return pieces[dips[np.argsort(levels[dips], kind="stable")]].mean(axis=1)
