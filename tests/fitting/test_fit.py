import numpy as np
import pytest

import ddecbf
from ddecbf import InputError, Series
from tests.fitting.synthetic import POPULATION, RATES, reports


@pytest.mark.parametrize(("delay", "seed"), [(7, 0), (12, 1)])
def test_the_delay_and_the_identifiable_rates_are_recovered(delay, seed):
    data, home = reports(delay, seed)
    found = ddecbf.fit(data, "sihrd", population=POPULATION, mobility=home, fixed={"gamma": 0.14}, holdout=0)
    assert abs(found.delay - delay) <= 1
    assert found.delay_range[0] < delay < found.delay_range[1]
    for name in ("beta0", "lambda", "nu", "mu"):
        assert found.parameters[name] == pytest.approx(RATES[name], rel=0.1)


def test_with_every_rate_unknown_their_identifiable_ratios_are_recovered():
    data, home = reports(10)
    found = ddecbf.fit(data, "sihrd", population=POPULATION, mobility=home, holdout=0)
    ours = found.parameters
    removal = ours["gamma"] + ours["lambda"] + ours["mu"]
    assert abs(found.delay - 10) <= 1
    assert ours["mu"] / removal == pytest.approx(0.01 / 0.2, rel=0.1)
    assert ours["lambda"] / ours["nu"] / removal == pytest.approx(0.05 / 0.3 / 0.2, rel=0.1)


@pytest.fixture(scope="module")
def sir():
    data, home = reports(9, hospital=False)
    return ddecbf.fit(data, "sir", population=1.4e6, mobility=home)


def test_the_scenario_replays_the_fit_and_is_safe(sir):
    run = ddecbf.simulate(ddecbf.loads(sir.scenario.to_toml()))
    signals = run(sir.data.days - 89.0 - sir.delay)
    assert signals["I"] + signals["R"] == pytest.approx(sir.curves["cases"][:90], rel=1e-5)
    assert (str(sir.scenario.date), abs(sir.delay - 9) <= 1) == ("2020-05-29", True)
    assert ddecbf.verdict(run).safe
    assert not ddecbf.verdict(run).notes


def test_the_forecast_sees_nothing_of_the_held_out_days(sir):
    data, home = reports(9, hospital=False)
    spoilt = Series(home.days, {"mobility": np.where(home.days > 30 + 64, 99, home["mobility"])}, home.origin)
    short = ddecbf.fit(data, "sir", population=1.4e6, mobility=spoilt, until=64, holdout=0)
    assert short.curves["cases"].tolist() == sir.forecast.curves["cases"][: len(short.curves.days)].tolist()
    assert (
        sir.forecast_errors["cases"] == abs(sir.forecast.outlook["cases"][:25] / data["cases"][65:] - 1).max()
    )


def test_a_known_input_identifies_the_delay_and_beta0():
    data, past = reports(11, hospital=False)
    found = ddecbf.fit(data, "sir", population=1.4e6, known_input=past, holdout=0)
    assert (found.delay, found.parameters["beta0"]) == (11, pytest.approx(0.45, rel=0.02))


def test_the_delay_must_be_given_where_it_cannot_be_found_and_a_bound_is_warned_of():
    data, home = reports(12, hospital=False)
    with pytest.raises(InputError, match="cannot be identified"):
        ddecbf.fit(data, "sir", population=1.4e6)
    given = ddecbf.fit(data, "seir", population=1.4e6, delay=9.5, holdout=0)
    assert (given.delay, given.delay_range, given.errors["cases"] < 0.02) == (9.5, None, True)
    assert (
        "at a bound"
        in ddecbf.fit(data, "sir", population=1.4e6, mobility=home, delay=(5, 8), holdout=0).notes[0]
    )


def test_a_model_of_your_own_even_with_delayed_states():
    model = ddecbf.Model({"x": "r * x * (1 - x(t - 3) / 100)"}, parameters={"r": 0.4})
    truth = ddecbf.Scenario(model, ddecbf.History({"x": 5}), 40)
    data = Series(range(41), {"seen": ddecbf.simulate(truth)(np.arange(41))["x"] / 2})
    start = truth.override({"model.parameters.r": 0.3, "history.state.x": 9})
    found = ddecbf.fit(data, start, outputs={"seen": "x / 2"}, free={"r": (0.1, 0.5), "x": (1, 20)})
    assert (found.parameters["r"], found.scenario.history.state["x"]) == pytest.approx((0.4, 5), rel=1e-4)


def test_a_template_keeps_its_input_delay_and_still_replays_the_fit():
    data = reports(9, hospital=False)[0]
    state = {"S": 1.4e6 - 400, "I": 250, "R": 150}
    changes = {"model.parameters.N": 1.4e6, "model.parameters.beta0": 0.6, "history.state": state}
    template = ddecbf.load("sir-us").override(changes | {"delay.input": 2})
    found = ddecbf.fit(data, template, outputs={"cases": "I + R"}, delay=9, until=40, holdout=0)
    last = ddecbf.simulate(found.scenario)(-9.0)
    assert found.scenario.delay == ddecbf.Delay(9, 2)
    assert last["I"] + last["R"] == pytest.approx(found.curves["cases"][40], rel=1e-5)


def test_positivity_scales_new_cases_by_a_cube_root():
    days = np.arange(60)
    tests = np.cumsum(np.where(days < 30, 200, 1600))
    data = Series(days, {"cases": 100.0 * (days + 1), "tests": tests})
    scaled = np.diff(
        ddecbf.fit(data, "sir", population=1e6, delay=5, positivity=True, holdout=0).data["cases"]
    )
    assert (scaled[15], scaled[50]) == pytest.approx((200, 100))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("sihrd", {}, "--hospitalized"),
        ("sir", {"population": None}, "--population"),
        ("sir", {"population": 1000}, "N may be 1,000 at most"),
        ("sir", {"until": "2020-03-05"}, "A fit needs from 14"),
        ("sir", {"fixed": {"gamma": -1}}, "must not be negative"),
        ("sir", {"fixed": {"gama": 1}}, "did you mean 'gamma'"),
        ("sir", {"mobility": Series([0, 20], {"mobility": [0, 1]}, "2020-02-01")}, "it covers 2020-02-01 to"),
    ],
)
def test_what_cannot_be_fitted_says_why(model, options, message):
    with pytest.raises(InputError, match=message):
        ddecbf.fit(reports(9, hospital=False)[0], model, **{"population": 1e6, "delay": 9} | options)


def test_the_national_fits(data):
    populations = ddecbf.read_populations(data / "state_population_2019.csv")
    home = ddecbf.mean_mobility(ddecbf.read_data(data / "google_mobility_state_daily.csv"), populations)
    counts = ddecbf.read_data(data / "us_daily_2020-05-31.csv").series()
    options = {"mobility": home, "since": "2020-03-15", "until": "2020-05-30", "holdout": 0}
    assert ddecbf.fit(counts, "sir", population=7.5e6, **options).objective <= 0.035
    errors = ddecbf.fit(counts, "sihrd", population=sum(populations.values()), **options).errors
    assert errors["hospitalized"] < 0.1
    assert errors["deaths"] < 0.03
