"""Forecasts of 25 days for the states, against two baselines, and how often the intervals hold."""

import datetime
import functools

import numpy as np
import pandas as pd

import ddecbf

from .common import data_file, mobility, populations

AHEAD = 25
# The last days seen. The rule was chosen on every other state by its code, and these are the rest.
SEASONS = {
    "spring": pd.date_range("2020-04-27", "2020-06-30", freq="6D").date,
    "later": pd.date_range("2020-07-25", "2021-02-06", freq="35D").date,
}
STATES = slice(1, None, 2)
# A state takes part with so many days of hospital counts behind it, and so many people in hospital.
LEAST_DAYS, LEAST_PATIENTS = 20, 50
RIVALS = ["anchored", "damped", "held", "mobility", "last value", "log line"]
# The epidemic whose noisy reports test the intervals of the parameters.
TRUTH = {"beta0": 0.4, "gamma": 0.12, "lambda": 0.05, "nu": 0.1, "mu": 0.01, "N": 1e5}
REPEATS, DISPERSION = 20, 20


def qualifies(data, seen):
    beds = data.on(data.day(seen) + np.arange(1 - LEAST_DAYS, AHEAD + 1), "hospitalized")
    return not np.isnan(beds).any() and beds[LEAST_DAYS - 1] >= LEAST_PATIENTS


def forecast_rows(state, data, seen):
    until = seen + datetime.timedelta(AHEAD)
    size = populations()[state]
    fit = ddecbf.fit(data, "sihrd", population=size, mobility=mobility()[state], until=until, holdout=AHEAD)
    errors = fit.rule_errors | fit.baseline_errors
    for series, covered in fit.coverage.items():
        shares = {name: errors[name][series] for name in RIVALS}
        yield {"series": series, **shares, "covered": covered, "poor": bool(fit.poor)}


@functools.cache
def forecasts():
    """A row for each window, state and series, with the largest relative error of each rule and baseline."""
    table, rows = ddecbf.read_data(data_file("all-states-history.csv")), []
    states = {table[name].region: name for name in populations()}
    for season, days in SEASONS.items():
        for code in sorted(states)[STATES]:
            name, data = states[code], table[code]
            for seen in (day for day in days if qualifies(data, day)):
                where = {"season": season, "last day seen": str(seen), "state": code}
                rows += [where | row for row in forecast_rows(name, data, seen)]
    return pd.DataFrame(rows)


def summary(rows):
    """Median errors and shares, in per cent."""
    return {
        "forecasts": len(rows),
        **{name: round(100 * rows[name].median()) for name in RIVALS},
        "beats the line": round(100 * (rows["anchored"] < rows["log line"]).mean()),
        "coverage": round(100 * rows["covered"].mean()),
    }


def by_window():
    beds, rows = forecasts().query("series == 'hospitalized'"), []
    for season, own in beds.groupby("season", sort=False):
        for label, group in (*own.groupby("last day seen"), (f"**{season}**", own)):
            better = [name for name in RIVALS if group[name].median() < group["anchored"].median()]
            rows.append({"last day seen": label, **summary(group), "loses to": ", ".join(better)})
    return pd.DataFrame(rows)


def by_series():
    groups = forecasts().groupby(["series", "season"], sort=False)
    return pd.DataFrame(
        [{"series": name, "season": season, **summary(own)} for (name, season), own in groups]
    )


def noisy_reports(generator):
    state = {"S": TRUTH["N"] - 100, "I": 80, "H": 10, "R": 8, "D": 2}
    history = ddecbf.History(state, -70, {"u": [[-70, 0], [-50, 0.3], [-45, 0.55]]})
    truth = ddecbf.simulate(ddecbf.Scenario(ddecbf.catalogue("sihrd", TRUTH), history, 1))(np.arange(-70, 0))

    def counted(means):
        return generator.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + means))

    totals = {"cases": TRUTH["N"] - truth["S"], "deaths": truth["D"]}
    columns = {name: counted(np.diff(total, prepend=0)).cumsum() for name, total in totals.items()}
    return ddecbf.Series(range(70), columns | {"hospitalized": counted(truth["H"])})


@functools.cache
def parameter_coverage():
    """Only made-up reports have true parameters to cover."""
    reports, rows = [noisy_reports(np.random.default_rng(seed)) for seed in range(REPEATS)], []
    for objective in ("ames", "negative-binomial"):
        options = {"population": 1e6, "delay": 0, "holdout": 0, "objective": objective}
        intervals = [ddecbf.fit(data, "sihrd", **options).intervals for data in reports]
        hits = {k: sum(each[k][0] <= value <= each[k][1] for each in intervals) for k, value in TRUTH.items()}
        rows.append({"objective": objective, **{k: f"{count} of {REPEATS}" for k, count in hits.items()}})
    return pd.DataFrame(rows)


def results():
    yield "windows", "The largest error in hospital counts, as the median of the states (%).", by_window()
    yield "series", "The largest error in each series, as the median of the forecasts (%).", by_series()
    yield "parameters", "How often a 90 % interval holds the true parameter.", parameter_coverage()
    yield "forecasts", "The largest relative error of every forecast.", forecasts()
