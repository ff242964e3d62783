"""The time for one run of a risk, in warm simulations of sir-us."""

import timeit

import numpy as np

import ddecbf

from .caution import DRAW, SCENARIO


def run_against_simulation(runs=200, rounds=5):
    """On one core. A run includes its draws, its verdict with the second solution, and its checks."""
    reference = ddecbf.load("sir-us")
    calls = (
        lambda: ddecbf.risk(SCENARIO, DRAW, runs=runs, jobs=1),
        lambda: [ddecbf.simulate(reference).stopped_at for _ in range(runs)],
    )
    # The first round compiles. Neighbouring calls share most of the machine's noise.
    ratios = [np.divide(*(timeit.timeit(call, number=1) for call in calls)) for _ in range(1 + rounds)]
    return float(np.median(ratios[1:]))
