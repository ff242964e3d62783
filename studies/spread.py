"""What a spread of reporting delays does when the predictor assumes their mean."""

import functools

import pandas as pd

import ddecbf

from .common import LIMIT, grid

SHARES = (0, 0.15, 0.3, 0.45, 0.6, 0.75)
SPREAD = "standard deviation of the delay over its mean"
KINDS = ("gamma", "log-normal")


@functools.cache
def run_with(name, kind, share):
    scenario = ddecbf.load(name).override({"solver.quadrature_rtol": 1e-5})
    mean = scenario.delay.measurement
    delay = {"distribution": kind, "mean": mean, "spread": share * mean}
    return ddecbf.simulate(scenario.override({"delay.measurement": delay}))


def realistic():
    """A gamma delay whose standard deviation is 45 % of its mean."""
    rows = []
    for name in ("sir-us", "sihrd-us"):
        fixed, found = (ddecbf.verdict(run_with(name, "gamma", share)) for share in (0, 0.45))
        for barrier, each in found.barriers.items():
            rows.append(
                (
                    name,
                    barrier,
                    fixed.barriers[barrier].min_h,
                    each.min_h,
                    100 * (found.effort / fixed.effort - 1),
                )
            )
    return pd.DataFrame(
        rows, columns=["scenario", "barrier", "least h, fixed delay", "least h, spread", "extra effort (%)"]
    )


def results():
    rows = [
        (name, barrier, kind, share, found.min_h)
        for name in ("sir-us", "sihrd-us")
        for kind in KINDS
        for share in SHARES
        for barrier, found in ddecbf.verdict(run_with(name, kind, share)).barriers.items()
    ]
    table = pd.DataFrame(rows, columns=["scenario", "barrier", "distribution", "spread / mean", "least h"])
    figure, axes = grid(4)
    for name in ("sir-us", "sihrd-us"):
        runs = [run_with(name, "gamma", share) for share in SHARES]
        errors = [100 * ddecbf.verdict(run).prediction_error["I"] / run.maximum("I")[1] for run in runs]
        axes[-1].plot(SHARES, errors, marker="s", color="0.3", label=name)
    axes[-1].set(title="gamma delay", xlabel=SPREAD, ylabel="prediction error in I (% of its peak)")
    axes.pop().legend()
    for ((name, barrier), part), ax in zip(
        table.groupby(["scenario", "barrier"], sort=False), axes, strict=True
    ):
        for kind, line in part.groupby("distribution"):
            ax.plot(line["spread / mean"], line["least h"], marker="o", label=kind)
        ax.axhline(0, label="limit", **LIMIT)
        ax.set(
            title=name,
            xlabel=SPREAD,
            ylabel=f"least h of {barrier} (people)",
        )
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    yield "spread", "The least margin against the spread of the reporting delay.", figure
    yield "spread", "The same as numbers.", table
    figure, axes = grid(2, height=3.4)
    model = ddecbf.Model({"x": "-x - 2 * x(t - tau)"}, parameters={"tau": 1})
    found = ddecbf.stability(
        ddecbf.Scenario(model, ddecbf.History({"x": 1}), 1), over={"model.parameters.tau": (0.2, 3)}
    )
    ddecbf.plot_roots(found, ax=axes[0])
    ddecbf.plot_stability(found, ax=axes[1])
    yield "stability", "x' = -x - 2 x(t - tau): its roots at tau = 1, and where it loses stability.", figure
