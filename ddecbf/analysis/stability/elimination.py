"""Gaussian elimination that takes no pivot which may be mere rounding.

A singular value is small or large only in given units. An entry against its own error is not.
"""

from dataclasses import dataclass

import numpy as np

from ...checks import Array
from .rounded import EPSILON, Rounded

# Each sweep halves the logarithm of the spread between the rows, and between the columns.
_SCALING_SWEEPS = 8


@dataclass(frozen=True)
class Eliminated:
    """Of a matrix A, shape (n, n), with k null vectors."""

    inverse: Array
    """Shape (n, n). `inverse @ b` solves A x = b wherever that has a solution."""
    left_null: Rounded
    """Shape (k, n)."""
    right_null: Rounded
    """Shape (n, k)."""

    @property
    def nullity(self) -> int:
        return len(self.left_null)


def eliminate(matrix: Rounded) -> Eliminated:
    """With complete pivoting. Throughout, `left @ A @ right` is `remainder` plus the pivots taken."""
    size = len(matrix)
    remainder, error = matrix.value.copy(), matrix.error.copy()
    left, right, inverse = np.eye(size), np.eye(size), np.zeros((size, size))
    free_rows, free_columns = np.ones(size, bool), np.ones(size, bool)
    weights = _equilibrating_weights(matrix.value)
    while remainder.any():
        row, column = np.unravel_index(np.argmax(abs(remainder) * weights), remainder.shape)
        pivot = remainder[row, column]
        if not abs(pivot) > abs(left[row]) @ error @ abs(right[:, column]):
            remainder[abs(remainder) <= abs(left) @ error @ abs(right)] = 0
            remainder[row, column] = 0
            continue
        inverse += np.outer(right[:, column], left[row] / pivot)
        row_factors = remainder[:, column] / pivot
        column_factors = remainder[row] / pivot
        removed = np.outer(row_factors, remainder[row])
        remainder -= removed
        # The rounding of this step is as if A had been a little different.
        error += EPSILON * (abs(removed) + abs(remainder) * (removed != 0))
        remainder[row] = remainder[:, column] = 0
        row_factors[row] = column_factors[column] = 0
        left -= np.outer(row_factors, left[row])
        right -= np.outer(right[:, column], column_factors)
        free_rows[row] = free_columns[column] = False
    left, right = left[free_rows], right[:, free_columns]
    left_null = Rounded(left, abs(left) @ error @ abs(inverse))
    right_null = Rounded(right, abs(inverse) @ error @ abs(right))
    return Eliminated(inverse, left_null, right_null)


def solve(matrix: Rounded, inverse: Array, right_side: Rounded) -> Rounded:
    """The solution of a regular system, with the error that its residual shows."""
    solution = inverse @ right_side.value
    solution += inverse @ (right_side.value - matrix.value @ solution)
    residual = matrix @ Rounded.exact(solution) - right_side
    # Doubled, as the inverse is itself rounded.
    return Rounded(solution, 2 * abs(inverse) @ residual.largest)


def _equilibrating_weights(matrix: Array) -> Array:
    """Weights under which the largest entry of each row and column is near 1 (Ruiz's scaling)."""
    weights = np.ones(matrix.shape)
    for _ in range(_SCALING_SWEEPS):
        for axis in (0, 1):
            largest = (abs(matrix) * weights).max(axis, keepdims=True, initial=0)
            weights /= np.sqrt(np.where(largest > 0, largest, 1))
    return weights
