"""Risk against effort as the caution rises, with the delay right and off by a third."""

import functools

import pandas as pd

import ddecbf

from .common import grid

SCENARIO = ddecbf.load("sir-cases")
DRAW = {"model.parameters.beta0": (0.30, 0.36)}
CAUTIONS = (0, 0.5, 1, 1.5, 2, 3)
RATIOS = (0.67, 1, 1.33)
RUNS = 300


@functools.cache
def risks():
    """Every setting meets the same draws and the same noise."""
    rows = []
    for ratio in RATIOS:
        for caution in CAUTIONS:
            changes = {"predictor.delay_ratio": ratio, "estimator.caution": caution}
            found = ddecbf.risk(SCENARIO.override(changes), DRAW, runs=RUNS)
            shares = [100 * share for share in (found.probability, *found.interval, found.coverage["I"])]
            rows.append((ratio, caution, found.mean_effort, *shares, found.undecided + found.failed))
    columns = ["delay ratio", "caution", "mean effort", "risk (%)", "from (%)", "to (%)", "coverage of I (%)"]
    return pd.DataFrame(rows, columns=[*columns, "undecided or failed"])


def summary():
    table = risks()
    cells = [
        f"{risk:.1f} % at {effort:.1f}"
        for risk, effort in zip(table["risk (%)"], table["mean effort"], strict=True)
    ]
    wide = table.assign(cell=cells).pivot(index="caution", columns="delay ratio", values="cell")
    return wide.rename(columns=lambda ratio: f"delay ratio {ratio:g}").reset_index()


def front():
    figure, (ax,) = grid(1, height=3.6)
    figure.set_figwidth(6.5)
    for (ratio, own), marker in zip(risks().groupby("delay ratio"), "so^", strict=True):
        efforts, shares = own["mean effort"], own["risk (%)"]
        bars = [shares - own["from (%)"], own["to (%)"] - shares]
        ax.errorbar(
            efforts, shares, bars, marker=marker, markersize=4, elinewidth=0.7, label=f"delay ratio {ratio:g}"
        )
        if ratio == 1:
            for caution, effort, share in zip(own["caution"], efforts, shares, strict=True):
                ax.annotate(
                    f"{caution:g}", (effort, share), (-4, -12), textcoords="offset points", ha="right"
                )
    ax.set_yscale("symlog", linthresh=1)
    ax.set_yticks([0, 1, 3, 10, 30, 100], ["0", "1", "3", "10", "30", "100"])
    ax.set(xlabel="mean effort (days of full intervention)", ylabel="unsafe runs (%)", ylim=(-0.25, 120))
    ax.legend()
    return figure


def results():
    caption = f"{RUNS} runs at each caution, with 95 % intervals. The numbers are the cautions."
    yield "risk-against-effort", caption, front()
    yield "risk-against-effort", "The same as numbers.", risks()
    yield "sir-cases", "The scenario.", SCENARIO
