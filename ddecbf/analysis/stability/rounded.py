"""Arrays that carry a bound on their rounding error.

"Is this zero?" is then asked of each entry against its own error, and so in no particular units.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import Array

# Twice the relative error of one operation on doubles.
EPSILON = float(np.finfo(float).eps)
# NumPy's elementary functions are good to a few units in the last place.
_FUNCTION_ERROR = 4 * EPSILON


@dataclass(frozen=True)
class Rounded:
    """The true numbers lie within `error` of `value`. Both have the same shape."""

    value: Array
    error: Array

    @staticmethod
    def exact(value: Any) -> "Rounded":
        return Rounded(np.array(value, dtype=float), np.zeros(np.shape(value)))

    @staticmethod
    def nearest(value: Any) -> "Rounded":
        """Doubles that stand for the real numbers which round to them."""
        return _result(np.array(value, dtype=float), 0.0)

    @property
    def largest(self) -> Array:
        return np.asarray(abs(self.value) + self.error)

    @property
    def may_be_zero(self) -> Any:
        return abs(self.value) <= self.error

    @property
    def is_positive(self) -> Any:
        return self.value > self.error

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.largest).all())

    @property
    def transposed(self) -> "Rounded":
        return Rounded(self.value.T, self.error.T)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, place: Any) -> "Rounded":
        return Rounded(self.value[place], self.error[place])

    def __setitem__(self, place: Any, other: "Rounded") -> None:
        self.value[place] = other.value
        self.error[place] = other.error

    def __neg__(self) -> "Rounded":
        return Rounded(-self.value, self.error)

    def __add__(self, other: "Rounded") -> "Rounded":
        return _result(self.value + other.value, self.error + other.error)

    def __sub__(self, other: "Rounded") -> "Rounded":
        return self + -other

    def __mul__(self, other: "Rounded") -> "Rounded":
        return _result(self.value * other.value, abs(self.value) * other.error + self.error * other.largest)

    def __matmul__(self, other: "Rounded") -> "Rounded":
        inherited = abs(self.value) @ other.error + self.error @ other.largest
        # Only terms that are not zero add to the rounding of a sum.
        terms = (self.value != 0).astype(float) @ (other.value != 0)
        rounding = terms * EPSILON / 2 * (abs(self.value) @ abs(other.value))
        return Rounded(self.value @ other.value, inherited + rounding)

    def mapped(self, function: Callable[[Array], Array]) -> "Rounded":
        """The function's value. Its error is NaN if the function is undefined within this one's."""
        value = function(self.value)
        below = abs(function(self.value - self.error) - value)
        above = abs(function(self.value + self.error) - value)
        return Rounded(value, np.maximum(below, above) + _FUNCTION_ERROR * abs(value))

    def reciprocal(self) -> "Rounded":
        return _result(
            1 / self.value, self.error / abs(self.value) / np.maximum(abs(self.value) - self.error, 0)
        )

    def cleaned(self) -> "Rounded":
        """With exact zeros in place of the entries that are nothing but rounding."""
        zero = self.may_be_zero
        return Rounded(np.where(zero, 0.0, self.value), np.where(zero, 0.0, self.error))


def zeros(*shape: int) -> Rounded:
    return Rounded(np.zeros(shape), np.zeros(shape))


def joined(parts: Sequence[Rounded], axis: int = 0) -> Rounded:
    values = np.concatenate([part.value for part in parts], axis)
    return Rounded(values, np.concatenate([part.error for part in parts], axis))


def _result(value: Array, inherited_error: Any) -> Rounded:
    return Rounded(value, inherited_error + EPSILON / 2 * abs(value))
