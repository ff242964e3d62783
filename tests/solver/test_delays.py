import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ddecbf
from ddecbf import Barrier, Delay, Disturbance, InputError
from tests.helpers import changed, integrator, largest_gap, plain_dde


def spread(kind, mean, deviation):
    return {"distribution": kind, "mean": mean, "spread": deviation}


@pytest.mark.parametrize(
    "delay",
    [
        "5.5 * 2",
        [[0, 11], [300, 11]],
        dict.fromkeys("SIR", 11),
        *(spread(kind, 11, size) for kind in ("gamma", "log-normal", "uniform") for size in (0, 1e-4)),
        {"distribution": "histogram", "edges": [10.9999, 11, 11.0001], "weights": [3, 3]},
    ],
    ids=str,
)
def test_limiting_cases_give_the_constant_delay(delay):
    constant = changed("sir-us", predictor__delay_ratio=1.33, solver__rtol=1e-9)
    general = constant.override({"delay.measurement": delay})
    assert largest_gap(ddecbf.simulate(general), ddecbf.simulate(constant), "SIR") < 1e-6


@pytest.mark.parametrize("shape", [1, 2, 5])
def test_a_gamma_delay_of_integer_shape_is_a_chain_of_odes(shape):
    run = ddecbf.simulate(integrator("-x", delay=Delay(spread("gamma", 1.2, 1.2 / shape**0.5))))
    chain = solve_ivp(
        lambda _, y: [-y[-1], *(shape / 1.2 * -np.diff(y))],
        (0, 10),
        np.ones(shape + 1),
        "DOP853",
        run.t,
        rtol=1e-12,
        atol=1e-12,
    )
    assert run["x"] == pytest.approx(chain.y[0], abs=5e-6)


@pytest.mark.parametrize(
    ("delay", "mean", "square"),
    [
        *((spread(kind, 2, 0.7), 2, 4.49) for kind in ("gamma", "log-normal", "uniform")),
        ({"distribution": "histogram", "edges": [0, 1, 3], "weights": [1, 3]}, 1.625, 1 / 12 + 13 / 4),
    ],
    ids=str,
)
def test_a_spread_measurement_has_the_moments_of_its_distribution(delay, mean, square):
    scenario = integrator("2 * t", 100, 0, delay=Delay(delay))
    expected = 100**2 - 200 * mean + square
    assert ddecbf.simulate(scenario)["measured.x"][-1] == pytest.approx(expected, rel=1e-7)


def test_a_varying_delay_solves_the_pantograph_equation():
    # x' = x(t / 2) has the series sum t^n / (n! 2^(n (n - 1) / 2)).
    terms = np.cumprod([1.0] + [3 / n / 2 ** (n - 1) for n in range(1, 30)])
    in_model = plain_dde({"x": "x(t / 2)"}, {"x": 1}, 3)
    for scenario in (in_model, *(integrator("x", 3, delay=Delay(d)) for d in ("t / 2", [[0, 0], [4, 2]]))):
        assert ddecbf.simulate(scenario)["x"][-1] == pytest.approx(terms.sum(), rel=1e-7)


@pytest.mark.parametrize(
    "delay",
    [[[200, 10], [200, 5]], "5 + 5 * cos(t / 30)", 1e-9, {"S": 11, "I": 5, "R": "8 + t / 200"}],
    ids=str,
)
@pytest.mark.parametrize("kind", ["none", "switched", "input-history"])
def test_awkward_delays_run_and_measure_what_they_say(delay, kind):
    run = ddecbf.simulate(changed("sir-us", delay__measurement=delay, predictor__kind=kind))
    age = {list: 5, str: 5 + 5 * np.cos(250 / 30), float: 1e-9, dict: 5}[type(delay)]
    assert run(250.0)["measured.I"] == pytest.approx(run(250.0 - age)["I"], rel=1e-12)


def test_a_delay_that_turns_negative_is_refused_with_the_time():
    with pytest.raises(InputError, match="turns negative at t = 110"):
        changed("sir-us", delay__measurement="11 - t / 10")
    with pytest.raises(InputError, match="turns negative at t = 2"):
        plain_dde({"x": "x(2 * t - 2)"}, {"x": 1}, 3)


def test_the_predictor_assumes_the_mean_delay_or_the_stated_one():
    scenario = integrator("1", 10, 0, delay=Delay([[0, 1], [10, 3]]), predictor=ddecbf.Predictor("switched"))
    assert ddecbf.simulate(scenario)(10.0)["error.x"] == pytest.approx(2 - 3)
    assert ddecbf.simulate(scenario.override({"predictor.delay": 2.5}))(10.0)["error.x"] == pytest.approx(
        -0.5
    )


def test_disturbances_act_on_the_input_and_the_measurement():
    run = ddecbf.simulate(integrator("-x", 3, disturbance=Disturbance({"u": "0.5"}, {"x": "0.8 * x + 0.1"})))
    assert run["x"] == pytest.approx(0.5 + 0.5 * np.exp(-0.8 * run.t), rel=1e-7)
    assert run["disturbance.u"] == pytest.approx(0.4 + 0.2 * run["x"])


WANING = {"S": "-beta0 * (1 - u) * S * I / N + gamma * I(t - 60)", "R": "gamma * (I - I(t - 60))"}


@pytest.mark.parametrize("lag", [60, 4])
@pytest.mark.parametrize("kind", ["switched", "input-history"])
def test_barriers_and_predictors_work_on_a_model_with_delayed_states(lag, kind):
    changes = {f"model.equations.{name}": text.replace("60", str(lag)) for name, text in WANING.items()}
    scenario = changed("sir-us", predictor__kind=kind, horizon=200, solver__rtol=1e-8).override(changes)
    run = ddecbf.simulate(scenario)
    assert ddecbf.verdict(run).safe
    assert largest_gap(run, ddecbf.simulate(scenario.override({"delay": None})), "SIR") < 1e-6


def test_a_chain_may_differentiate_a_delayed_state_of_the_model():
    model = ddecbf.Model({"x": "y + 0.5 * y(t - 1)", "y": "u"}, {"u": (-9, 9)})
    barriers, push = {"x": Barrier("x <= 1", 1)}, ddecbf.Controller(nominal={"u": 9})
    run = ddecbf.simulate(
        ddecbf.Scenario(model, ddecbf.History({"x": 0, "y": 0}), 4, barriers=barriers, controller=push)
    )
    assert run["h.x"] == pytest.approx((1 + run.t) * np.exp(-run.t), abs=1e-5)
