"""The rightmost roots that the count demands, and what the count shows about stability."""

import math
from dataclasses import dataclass

import numpy as np

from .characteristic import Characteristic, Complex
from .count import Count, count_roots
from .guesses import first_guesses
from .linear import Age, Linear
from .refine import new_roots

# The pieces of a contour: for a count that only lengthens the list of roots, and for one that matters.
_FEW_PIECES, _MANY_PIECES = 6_000, 400_000
# Larger matrices get fewer pieces, so that no count takes more than some seconds.
_MOST_ENTRIES = 40_000_000
# How often the search for missing roots starts afresh, and how often it halves a strip each time.
_MOST_SEARCHES, _MOST_HALVINGS = 12, 60
# With this few roots missing, the points where the line passes nearest to a root serve as guesses.
_FEW_MISSING, _GUESSES_FROM_A_LINE = 24, 48
# No line fits between real parts that differ by less than this share of the root's modulus.
_NARROWEST_GAP = 1e-9


@dataclass(frozen=True)
class Spectrum:
    roots: tuple[complex, ...]
    """From the right, without those at zero."""
    complete: bool
    """Whether a count has shown that no other root lies to the right of the last."""
    zeros: int
    stable: bool | None
    """None if neither was shown."""
    on_axis: bool
    """Whether that is because the rightmost root is on the imaginary axis, within rounding."""


def spectrum(linear: Linear, wanted: int) -> Spectrum:
    # Far to the left exp(-s d) overflows, and at a root D is singular. No NaN passes any test below.
    with np.errstate(all="ignore"):
        search = _Search(linear, wanted)
        roots, complete = search.rightmost(wanted)
        stable = search.is_stable()
    on_axis = stable is None and bool(roots) and abs(roots[0].real) <= _NARROWEST_GAP * abs(roots[0])
    return Spectrum(roots, complete, search.zeros, stable, on_axis)


class _Search:
    """`found` are the loop's roots so far. `set_aside` are those at zero and those that a predictor adds."""

    def __init__(self, linear: Linear, wanted: int) -> None:
        self.function = function = Characteristic(linear.terms)
        added = np.linalg.eigvals(linear.added.value).astype(complex)
        added_zeros = Characteristic({Age(): linear.added}).roots_at_zero() if len(added) else 0
        added[np.argsort(abs(added))[:added_zeros]] = 0
        self.zeros = max(function.roots_at_zero() - added_zeros, 0)
        self.set_aside = np.append(added, np.zeros(self.zeros))
        self.found: Complex = np.zeros(0, complex)
        # Going left by this much makes a delayed term grow by the factor e.
        stride = 1 / function.longest_mean if function.delayed else math.inf
        self.reach = min(stride, function.radius(0) or 1.0, -function.leftmost)
        """How far a line lies from a root that has no neighbour, at the most."""
        self._follow(first_guesses(function, wanted, len(self.set_aside)))

    @property
    def known(self) -> Complex:
        return np.append(self.set_aside, self.found)

    def rightmost(self, wanted: int) -> tuple[tuple[complex, ...], bool]:
        """Up to `wanted` roots, and whether they are shown to be the rightmost."""
        most, searches = wanted, 0
        while wanted:
            line = self._line_left_of(wanted)
            count = self._count(line, _FEW_PIECES if wanted > 1 else _MANY_PIECES)
            if count is not None and self._missing(count, line) == 0:
                return tuple(self.found[self.found.real > line][:most].tolist()), True
            searches += 1
            if count is None or searches > _MOST_SEARCHES or not self._find_missing(count, line):
                wanted = min(wanted, len(self.found) or 1) // 2
        # Still roots, though others may lie to their right.
        return tuple(self.found[self.found.real == self.found.real[:1]].tolist()), False

    def is_stable(self) -> bool | None:
        """Each answer rests on a count of its own, on a line that the roots found merely suggest."""
        rightmost = self.found[0].real if len(self.found) else -math.inf
        reach = self.reach
        if rightmost < 0:
            line = self._clearest_line(max(rightmost, -reach), 0)
            count = self._count(line, _MANY_PIECES)
            if count is not None and count.roots == (self.set_aside.real > line).sum():
                return True
        # A line just left of the rightmost root has few roots to pass. One far from it may be easier.
        for low in (max(rightmost - reach, 0), 0) if rightmost > reach else (0,):
            line = self._clearest_line(low, rightmost if rightmost > 0 else reach)
            count = self._count(line, _MANY_PIECES)
            if count is not None and count.roots > (self.set_aside.real > line).sum():
                return False
        return None

    def _follow(self, guesses: Complex) -> bool:
        """Whether these guesses lead to a new root."""
        new = new_roots(self.function, guesses, self.known)
        new = new[new.real > self.function.leftmost]
        found = np.append(self.found, new)
        self.found = found[np.lexsort((-found.imag, -found.real))]
        return bool(len(new))

    def _count(self, line: float, most_pieces: int) -> Count | None:
        allowed = min(most_pieces, max(_MOST_ENTRIES // self.function.entries, _FEW_PIECES))
        return count_roots(self.function, line, allowed)

    def _missing(self, count: Count, line: float) -> int:
        return count.roots - int((self.known.real > line).sum())

    def _clearest_line(self, low: float, high: float) -> float:
        """The middle of the widest strip between these real parts that holds no known root."""
        parts = self.known.real
        edges = np.sort(np.append(parts[(low < parts) & (parts < high)], [low, high]))
        widest = np.argmax(np.diff(edges))
        return float(edges[widest : widest + 2].mean())

    def _line_left_of(self, wanted: int) -> float:
        """A line with the first `wanted` roots found on its right, and no more of them than need be."""
        if not len(self.found):
            return self._clearest_line(-self.reach, 0)
        last = self.found[:wanted][-1]
        beyond = self.found.real[self.found.real < last.real - _NARROWEST_GAP * abs(last)]
        farthest = max(last.real - self.reach, self.function.leftmost)
        return self._clearest_line(beyond.max(initial=farthest), last.real)

    def _find_missing(self, count: Count, line: float) -> bool:
        """Moves the line towards the rightmost missing root, until it passes near enough to find one."""
        low, high = line, max(self.function.radius(line), line)
        for _ in range(_MOST_HALVINGS):
            missing = self._missing(count, line)
            if missing < 0:
                return False
            if missing == 0:
                high = line
            else:
                low = line
                # Among many missing roots, most would be far from the rightmost.
                if missing <= _FEW_MISSING and self._follow(count.closest[:_GUESSES_FROM_A_LINE]):
                    return True
            line = self._clearest_line(low, high)
            closer = self._count(line, _MANY_PIECES)
            if closer is None:
                break
            count = closer
        return self._follow(count.closest[:_GUESSES_FROM_A_LINE])
