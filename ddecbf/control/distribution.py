"""Distributed delays, and their quadrature."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError

_KEYS = {
    "gamma": ("mean", "spread"),
    "log-normal": ("mean", "spread"),
    "uniform": ("mean", "spread"),
    "histogram": ("edges", "weights"),
}
# Normal scores beyond this hold a probability of 2e-9.
_TAIL = 6.0


@dataclass(frozen=True)
class Distribution:
    """`spread` is the standard deviation. A uniform delay is kept as a histogram of one bin."""

    kind: str
    mean: float
    spread: float = 0.0
    edges: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()


def read_distribution(table: Mapping[str, Any], place: str) -> Distribution:
    kind = checks.choice(table["distribution"], _KEYS, f"{place}.distribution", "distribution")
    checks.exactly(table, ("distribution", *_KEYS[kind]), place, "key")
    if kind == "histogram":
        edges, weights = (checks.listed(table[k], f"{place}.{k}", checks.non_negative) for k in _KEYS[kind])
        if len(edges) != len(weights) + 1 or any(a >= b for a, b in itertools.pairwise(edges)):
            raise InputError(f"{place}.edges: expected rising edges, one more than there are weights.")
        if not any(weights):
            raise InputError(f"{place}.weights: at least one weight must be positive.")
        mean = float(np.average(np.convolve(edges, [0.5, 0.5], "valid"), weights=weights))
        return Distribution(kind, mean, edges=edges, weights=weights)
    mean = checks.positive(table["mean"], f"{place}.mean")
    spread = checks.non_negative(table["spread"], f"{place}.spread")
    if kind != "uniform":
        return Distribution(kind, mean, spread)
    half = math.sqrt(3) * spread
    if half > mean * (1 + 1e-12):
        raise InputError(
            f"{place}.spread: a uniform delay with mean {mean:g} turns negative beyond a standard "
            f"deviation of "
            f"{mean / math.sqrt(3):g}."
        )
    return Distribution(kind, mean, spread, (max(mean - half, 0.0), mean + half), (1.0,))


@functools.lru_cache(maxsize=64)
def quadrature(distribution: Distribution, count: int) -> tuple[Array, Array]:
    """About `count` rising delays, and weights that sum to one."""
    if distribution.edges:
        # Two-point Gauss rules on equal panels within each bin.
        panels = math.ceil(count / 2 / len(distribution.weights))
        fractions = (np.arange(panels)[:, None] + 0.5 + np.array([-1, 1]) / math.sqrt(12)).ravel() / panels
        edges = np.array(distribution.edges)
        delays = (edges[:-1, None] + np.diff(edges)[:, None] * fractions).ravel()
        weights = np.repeat(distribution.weights, len(fractions))
    else:
        # The trapezoidal rule in the normal score, in which even a singular density is smooth.
        scores = np.linspace(-_TAIL, _TAIL, count)
        delays, weights = _at_scores(distribution, scores), np.exp(-(scores**2) / 2)
    return delays, weights / weights.sum()


def cells(distribution: Distribution, nodes: int) -> Array:
    """Node k of a quadrature with so many stands for the delays from cells[k] to cells[k + 1]."""
    if distribution.edges:
        places = np.linspace(0, len(distribution.weights), nodes + 1)
        return np.asarray(np.interp(places, np.arange(len(distribution.edges)), distribution.edges))
    scores = np.linspace(-_TAIL, _TAIL, nodes)
    return _at_scores(distribution, np.concatenate([scores[:1], (scores[:-1] + scores[1:]) / 2, scores[-1:]]))


def _at_scores(distribution: Distribution, scores: Array) -> Array:
    variation = distribution.spread / distribution.mean
    # A gamma law this narrow equals the log-normal one to within rounding.
    if distribution.kind == "log-normal" or variation < 1e-5:
        variance = math.log1p(variation**2)
        return distribution.mean * np.exp(math.sqrt(variance) * scores - variance / 2)
    from scipy.special import gammainccinv, ndtr

    return np.asarray(gammainccinv(variation**-2, ndtr(-scores)) * distribution.mean * variation**2)
