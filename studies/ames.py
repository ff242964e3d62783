"""Ames et al. (2020), Figs. 2 to 5 and 7: the whole of the United States."""

import functools

import ddecbf

from .common import compare, data_file, grid, judged, national_mobility, populations

TIME = "days from 30 May 2020"
AS_PUBLISHED = {"objective": "ames", "ranges": "paper", "forecast": "mobility"}


@functools.cache
def fitted(model, published=True):
    data = ddecbf.read_data(data_file("us_daily_2020-05-31.csv")).series()
    size = 7.5e6 if model == "sir" else sum(populations().values())
    window = {"since": "2020-03-15", "until": "2020-05-30", "holdout": 0 if model == "sir" else 25}
    methods = AS_PUBLISHED if published else {}
    return ddecbf.fit(data, model, population=size, mobility=national_mobility(), **window, **methods)


def under(scenario, **barriers):
    return ddecbf.simulate(scenario.override({"barriers": barriers}))


def sir_runs():
    fit = fitted("sir")
    barrier = under(fit.scenario, I={"constraint": "I <= 200000", "alpha": 0.2})
    return {"barrier": barrier, "linear reopening": ddecbf.policy(fit).runs["linear"]}


def results():
    figure, axes = grid(2)
    ddecbf.plot_fit(fitted("sir"), "cases", ax=axes[0])
    ddecbf.plot_fit(fitted("sir"), "u", ax=axes[1])
    yield "fig2", "SIR fitted to US cases and mobility.", figure
    panels = {"infected (people)": ("I", 200_000), "intervention u": ("u", None)}
    yield "fig3", "Eq. 2 against a linear reopening.", compare(sir_runs(), panels, time=TIME)

    fit = fitted("sihrd")
    figure, axes = grid(3)
    for name, ax in zip(fit.data.columns, axes, strict=True):
        ddecbf.plot_fit(fit, name, daily=name == "cases", forecast=True, ax=ax)
    yield "fig4", "SIHRD fitted to 30 May, and to 5 May with a forecast.", figure

    policy = ddecbf.policy(fit)
    gain, level = fit.scenario.barriers["D"].alpha, 1.2 * policy.runs["barrier"]["I"][0]
    runs = {
        "limits on H and D": policy.runs["barrier"],
        "linear reopening": policy.runs["linear"],
        "limit on I": under(fit.scenario, I={"constraint": f"I <= {level}", "alpha": gain}),
    }
    panels = {
        "in hospital (people)": ("H", policy.limits["H"]),
        "deaths (people)": ("D", policy.limits["D"]),
        "infected (people)": ("I", level),
        "intervention u": ("u", None),
    }
    caption = "Two barrier policies. The limits follow appendix H; that on I is 1.2 times its present value."
    yield "fig5", caption, compare(runs, panels, time=TIME)

    runs = {}
    for beds, deaths in ((1, 1), (1.25, 1), (1.5, 1), (1, 0.75)):
        limits = {
            "barriers.H.limit": beds * policy.limits["H"],
            "barriers.D.limit": deaths * policy.limits["D"],
        }
        runs[f"H × {beds:g}, D × {deaths:g}"] = ddecbf.simulate(fit.scenario.override(limits))
    del panels["infected (people)"]
    yield "fig7", "The policy over a range of limits, which are ours.", compare(runs, panels, time=TIME)
    for model in ("sir", "sihrd"):
        yield model, "The fitted scenario.", fitted(model).scenario


def claims():
    fit = fitted("sir")
    yield (
        "Appendix G: the SIR fit gives a delay of 10 days and beta0 = 0.51.",
        f"{fit.delay:g} days and {fit.parameters['beta0']:.2f}. The objective is {fit.objective:.4f} there, "
        f"and {fit.profile[10]:.4f} at 10 days. Google's residential change stands in for SafeGraph's time "
        "at home.",
        judged(abs(fit.delay - 10) <= 1),
    )
    barrier, linear = sir_runs().values()
    yield (
        "Fig. 3: eq. 2 keeps I under 200,000, where a linear reopening peaks far higher.",
        f"The peaks are {barrier.maximum('I')[1]:,.0f} and {linear.maximum('I')[1]:,.0f}. With our "
        "smaller beta0, herd immunity comes before the linear reopening can do harm.",
        judged(ddecbf.verdict(barrier).safe and linear.maximum("I")[1] > 250_000),
    )
    end = barrier.t[barrier["u"] > 0].max(initial=0)
    yield (
        "Fig. 3: all restrictions can end by mid-July, about 45 days on.",
        f"They end after {end:.0f} days, and the duration estimate is "
        f"{ddecbf.duration_estimate(barrier.scenario):.0f}.",
        judged(abs(end - 45) < 10),
    )
    fit = fitted("sihrd")
    yield (
        "Section IV: the SIHRD fit gives N = 13.2 million.",
        f"{fit.parameters['N'] / 1e6:.1f} million, which is the lower bound of 4 % of the population. The "
        f"delay is {fit.delay:g} days.",
        judged(abs(fit.parameters["N"] / 13.2e6 - 1) < 0.02),
    )
    errors, usual = fit.forecast_errors, fitted("sihrd", published=False).forecast_errors
    yield (
        "Fig. 4: a fit to 5 May forecasts hospital load and deaths accurately for 25 days.",
        f"Ours is off by up to {100 * errors['hospitalized']:.0f} % and {100 * errors['deaths']:.0f} %. Time "
        "at home fell from late April, so the model expects a rise that did not come. With this package's "
        f"defaults it is off by {100 * usual['hospitalized']:.0f} % and {100 * usual['deaths']:.0f} %.",
        judged(errors["hospitalized"] < 0.1 and errors["deaths"] < 0.05),
    )
    runs = ddecbf.policy(fit).runs
    yield (
        "Fig. 5: the barriers keep their limits, and a linear reopening does not.",
        f"Hospital load peaks at {runs['barrier'].maximum('H')[1] / 1e3:.0f} and "
        f"{runs['linear'].maximum('H')[1] / 1e3:.0f} thousand. Its text gives no limits, so ours follow "
        "its appendix H.",
        judged(ddecbf.verdict(runs["barrier"]).safe and not ddecbf.verdict(runs["linear"]).safe),
    )
