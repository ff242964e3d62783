"""Which mismatches are safe, what safety for all of them costs, and which error matters more."""

import numpy as np
import pandas as pd

import ddecbf

from .common import grid

RATIO = "predictor.delay_ratio"
SCENARIO = ddecbf.load("sir-us")


def results():
    kinds = ["none", "closed-loop", "switched", "input-history"]
    ranges = {"delay.measurement": np.linspace(1, 20, 20), RATIO: np.linspace(0.5, 1.5, 21)}
    table = ddecbf.sweep(SCENARIO.override({"barriers.I.alpha": 0.05}), {"predictor.kind": kinds, **ranges})
    figure, axes = grid(4, height=3.6)
    for kind, ax in zip(kinds, axes, strict=True):
        ddecbf.plot_sweep(table.sel({"predictor.kind": kind}), ax=ax).set_title(kind, pad=22)
    yield (
        "safety-map",
        "sir-us with alpha = 0.05, for each predictor. Each panel has its own colours.",
        figure,
    )

    effort, rows = ddecbf.verdict(ddecbf.simulate(SCENARIO)).effort, []
    for error in (0.05, 0.1, 0.2, 0.33, 0.5):
        found = ddecbf.margin(SCENARIO, {RATIO: (1 - error, 1 + error)}, samples=17)
        rows.append((100 * error, found.tightening["I"], 100 * found.extra_effort / effort))
    prices = pd.DataFrame(
        rows, columns=["delay error covered (%)", "tightening (people)", "extra effort (%)"]
    )
    figure, axes = grid(2)
    for column, ax in zip(prices.columns[1:], axes, strict=True):
        ax.plot(prices.iloc[:, 0], prices[column], "o-")
        ax.set(xlabel=prices.columns[0], ylabel=column, xlim=0, ylim=0)
    yield "tightening", "The price of being safe for a range of delay errors.", figure
    yield "tightening", "The same as numbers.", prices

    ranges = {RATIO: np.linspace(0.67, 1.33, 23), "controller.parameters.beta0": np.linspace(0.32, 0.34, 21)}
    figure, (ax,) = grid(1, height=3.8)
    figure.set_figwidth(6.5)
    ddecbf.plot_sweep(ddecbf.sweep(SCENARIO, ranges), ax=ax).set_ylabel(
        "believed beta0 (1/day); the true one is 0.33"
    )
    yield "delay-against-parameter", "An error of 3 % in beta0 outweighs one of 33 % in the delay.", figure
    yield "sir-us", "The scenario.", SCENARIO
