"""Mestres and Cortés (2022), section VI: the fit to La Jolla, and Algorithm 1 from that fit."""

import functools

import ddecbf

from .common import compare, data_file, grid, judged
from .mestres import PANELS, PAYOFFS, SCENARIO

# The zip codes 92093 and 92037, as the data file counts them.
PEOPLE = 8_392 + 46_781
# In days from the last one fitted, 21 March 2021: 28 August and 1 September 2020.
CONTROL_STARTS, TESTING_STARTS = -205, -201


@functools.cache
def fitted():
    data = ddecbf.read_data(data_file("san_diego_cases_by_zip.csv")).series(["92093", "92037"])
    model, first = SCENARIO.model, data["cases"][0]
    # sigma steps from 1 to its value, within seconds.
    share = f"(1 - (1 - sigma) * min(max(1e4 * (t - {TESTING_STARTS}), 0), 1))"
    equations = {name: text.replace("sigma", share) for name, text in model.equations.items()}
    state = {
        "s": f"1 - ({first} + exposed) / people",
        "e1": "exposed / people",
        "e2": 0,
        "i": f"active * {first} / people",
        "r": f"(1 - active) * {first} / people",
    }
    template = ddecbf.Scenario(
        ddecbf.Model(
            equations, model.inputs, {**model.parameters, "people": PEOPLE, "exposed": 5, "active": 0.7}
        ),
        ddecbf.History(state, input={"beta_e": 0.1}),
        horizon=1,
        units={"beta_e": "1/day"},
    )
    free = {"exposed": (0, 100), "active": (0, 1)}
    options = {"delay": 0, "hold": 10, "until": "2021-03-21", "holdout": 0, "ranges": "paper"}
    return ddecbf.fit(data, template, outputs={"cases": "people * (i + r)"}, free=free, **options)


def results():
    fit = fitted()
    figure, axes = grid(2)
    ddecbf.plot_fit(fit, "cases", ax=axes[0])
    ddecbf.plot_fit(fit, "beta_e", ax=axes[1])
    yield "fit", "A transmission rate held for 10 days at a time, fitted to La Jolla.", figure
    past = ddecbf.simulate(fit.scenario)
    start = {name: past(CONTROL_STARTS)[name] for name in SCENARIO.model.states}
    policy = SCENARIO.override({"history": {"state": start}})
    runs = {f"σ = {s}": ddecbf.simulate(policy.override({"model.parameters.sigma": s})) for s in PAYOFFS}
    figure = compare(runs, PANELS, time="days from 28 August 2020")
    days = fit.data.days - fit.data.days[-1]
    for ax, (name, _) in zip(figure.axes, PANELS.values(), strict=True):
        (line,) = ax.plot(days - CONTROL_STARTS, past(days)[name], "-", color="0.6", linewidth=1, zorder=1)
    figure.axes[0].legend([line], ["fit to the data"], loc="center left")
    yield "fig1", "Algorithm 1 from the fitted state, against what happened.", figure
    yield "la-jolla", "The fitted scenario.", fit.scenario


def claims():
    fit = fitted()
    peak = ddecbf.simulate(fit.scenario)(fit.data.days - fit.data.days[-1])["i"].max()
    yield (
        "Section VI: a rate held for 10 days fits La Jolla well, and the real course breaks the limit on i.",
        f"The relative error is {100 * fit.objective:.1f} %, and the fitted i peaks at {peak:.4f}.",
        judged(fit.objective < 0.02 and peak > 3e-3),
    )
