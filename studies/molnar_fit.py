"""Molnár et al. (2021), Fig. 1, and the fit behind its Fig. 3."""

import functools

import ddecbf

from .ames import AS_PUBLISHED
from .common import data_file, grid, judged, national_mobility, populations


@functools.cache
def fitted(model, holdout=0):
    data = ddecbf.read_data(data_file("us_daily_2020-08-15.csv")).series()
    size = 33e6 if model == "sir" else sum(populations().values())
    window = {"since": "2020-03-25", "until": "2020-08-09", "holdout": holdout, **AS_PUBLISHED}
    return ddecbf.fit(
        data, model, population=size, mobility=national_mobility(), positivity=model != "sir", **window
    )


def results():
    fit = fitted("sir", 25)
    figure, axes = grid(4)
    ddecbf.plot_fit(fit, "cases", ax=axes[0])
    ddecbf.plot_fit(fit, "cases", daily=True, ax=axes[1])
    ddecbf.plot_fit(fit, "u", ax=axes[2])
    ddecbf.plot_fit(fit, "cases", daily=True, forecast=True, ax=axes[3])
    yield "fig1", "SIR fitted to US cases, its delay-free counterpart, its input and a forecast.", figure
    yield "sir", "The fitted scenario.", fit.scenario
    fit = fitted("sihrd")
    figure, axes = grid(4)
    for name, ax in zip(("cases", "hospitalized", "deaths", "u"), axes, strict=True):
        ddecbf.plot_fit(fit, name, ax=ax)
    yield "fig3-fit", "SIHRD fitted with cases scaled by the cube root of positivity.", figure


def claims():
    fit = fitted("sir")
    low, high = fit.delay_range
    yield (
        "Fig. 1: the SIR fit gives a delay of 11 days and beta0 = 0.33.",
        f"{fit.delay:g} days (plausibly {low:g} to {high:g}) and {fit.parameters['beta0']:.2f}. Google's "
        "residential change stands in for SafeGraph's time at home, which is not public.",
        judged(abs(fit.delay - 11) <= 1 and abs(fit.parameters["beta0"] / 0.33 - 1) < 0.1),
    )
