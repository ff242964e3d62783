"""Delayed rates, nested delays and integrals over the past, with the rest of the package."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import ddecbf
from ddecbf import InputError
from ddecbf.solver.open_loop import OpenLoop
from tests.helpers import judged, plain_dde

REFERENCE = Path(__file__).parents[1] / "reference" / "equations"
ROWS = json.loads((REFERENCE / "values.json").read_text())
FORMS = ["0.5 * x'(t - 0.4)", "x(t - 0.3 - x(t - 0.2)^2)", "integral(x^2, 0.7)", "integral(sin(t) * x, 0.1)"]


def loop(term, **changes):
    model = ddecbf.Model({"x": f"u + {term}"}, {"u": (-9, 9)})
    parts = {
        "barriers": {"top": ddecbf.Barrier("x <= 1", 2)},
        "controller": ddecbf.Controller(nominal={"u": 1}),
    }
    return ddecbf.Scenario(model, ddecbf.History({"x": 0.1}, start=-1), 4, **parts).override(changes)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["scenario"])
def test_the_reference_values_are_met(row):
    scenario = ddecbf.load(REFERENCE / row["scenario"])
    found = judged(scenario)
    assert ddecbf.loads(scenario.to_toml()) == scenario and found.safe and found.decided
    for state, value in row["final_state"].items():
        assert found.final_state[state] == pytest.approx(value, abs=row["final_tolerance"][state])


@pytest.mark.parametrize(
    ("integral", "history", "expected"),
    [
        ("integral(y, 1)", "t", 2),
        ("integral(y^8, t + 1)", "t", (2**10 / 10 + 2) / 9 + 1),
        ("integral(step(y - 1) * t, 1)", "t", 2 / 3 + 1),
        ("integral(y, y)", "t", 4 / 3 + 1),
        ("integral(exp(-((y - 0.3) / 1e-4)^2), 1) * 1e4", "t", math.sqrt(math.pi) + 1),
        ("integral(y, 1)", [[-1, 2], [-0.5, 2], [-0.5, 0], [0, 0]], 0.25 + 7 / 6 + 1),
        ("y(0.5 * y(t / 2)) + y(-1)", "t", 0.5 - 2 + 1),
    ],
)
def test_closed_forms_over_a_ramp(integral, history, expected):
    run = ddecbf.simulate(plain_dde({"x": integral, "y": "1"}, {"x": 1, "y": history}, 2, rtol=1e-8))
    assert run["x"][-1] == pytest.approx(expected, rel=1e-6)


def test_an_integral_keeps_its_digits_after_a_peak():
    """x = exp(-2 t) falls by 26 orders of magnitude."""
    weight = 2 / (math.exp(2) - 1)
    equations = {"x": f"-3 * x + {weight!r} * integral(x, 1)", "y": "1 / x * exp(-2 * t)"}
    run = ddecbf.simulate(plain_dde(equations, {"x": "exp(-2 * t)", "y": 0}, 30, rtol=1e-7))
    assert run["y"][-1] == pytest.approx(30, rel=1e-4)


def test_a_state_may_be_called_integral():
    scenario = plain_dde(
        {"integral": "-integral(t - 1)", "x": "integral(integral, 1)"}, {"integral": 1, "x": 0}, 1
    )
    assert [*judged(scenario).final_state.values()] == pytest.approx([0, 5 / 6], abs=1e-8)


@pytest.mark.parametrize("term", FORMS)
@pytest.mark.parametrize("kind", ["input-history", "switched"])
def test_the_right_predictor_undoes_the_delay(term, kind):
    late = ddecbf.simulate(loop(term, **{"delay.measurement": 0.5, "predictor.kind": kind}))
    times = np.linspace(0, 4, 41)
    assert late(times)["x"] == pytest.approx(ddecbf.simulate(loop(term))(times)["x"], abs=1e-5)
    assert ddecbf.verdict(late).safe


@pytest.mark.parametrize("term", FORMS[1:])
def test_the_live_controller_follows_the_simulation(term):
    changes = {"delay.input": 0.2, "predictor.kind": "input-history", "controller.period": 0.01}
    scenario = loop(term, **changes, horizon=2, **{"history.start": 0})
    run, controller, times = ddecbf.simulate(scenario), ddecbf.LiveController(scenario), np.arange(170) / 100
    inputs = [controller.command(t, [x])[0] for t, x in zip(times, run(times)["x"], strict=True)]
    assert inputs == pytest.approx(run(times + 0.205)["u"].tolist(), abs=1e-3)


def test_a_barrier_on_an_integral_has_the_hocbf_of_its_derivative():
    dose = ddecbf.Barrier("integral(x, 2) <= 1", [2, 2])
    changes = {"barriers": {"dose": dose}, "controller.nominal.u": 9, "history": {"state": {"x": 0}}}
    run = ddecbf.simulate(loop("0", **changes))
    assert run["h.dose"] == pytest.approx((1 + 2 * run.t) * np.exp(-2 * run.t), abs=1e-5)
    bounds = ddecbf.issf(ddecbf.simulate(run.scenario.override({"delay.measurement": 0.2})))
    found = bounds.verdict.barriers["dose"]
    assert found.relative_degree == 2 and found.min_h < 0
    assert all(
        each.amount is None or -each.amount <= found.min_h for each in bounds.inflated["dose"].values()
    )


def test_a_barrier_may_read_a_past_rate():
    model = ddecbf.Model({"x": "v", "v": "u"}, {"u": (-9, 9)})
    parts = {
        "barriers": {"gain": ddecbf.Barrier("v - x'(t - 1) <= 1", 2)},
        "controller": ddecbf.Controller(nominal={"u": 9}),
    }
    run = ddecbf.simulate(ddecbf.Scenario(model, ddecbf.History({"x": 0, "v": 0}), 3, **parts))
    assert run["h.gain"] == pytest.approx(np.exp(-2 * run.t), abs=1e-4)


def test_a_past_rate_takes_the_sign_from_a_state_that_would_keep_it():
    run = ddecbf.simulate(plain_dde({"x": "y'(t - 1)", "y": "-y"}, {"x": 0, "y": 1}, 2))
    assert run["x"][-1] == pytest.approx(math.exp(-1) - 1, rel=1e-6)


def test_stability_reads_a_nested_delay_at_rest():
    found = ddecbf.stability(plain_dde({"x": "1 - x(t - x(t - 2)^2)"}, {"x": 1.1}, 1))
    assert found.roots[0].real == pytest.approx(-0.3181315052)


@pytest.mark.parametrize(("term", "words"), [(FORMS[0], "neutral"), (FORMS[2], "integral over the past")])
def test_stability_says_why_it_does_not_apply(term, words):
    with pytest.raises(InputError, match=words):
        ddecbf.stability(loop(term))


@pytest.mark.parametrize("term", FORMS[:3])
def test_the_estimator_and_jitcdde_refuse_the_forms(term):
    with pytest.raises(InputError, match="jitcdde cannot"):
        ddecbf.to_jitcdde(loop(term))
    outputs = {"y": {"value": "x", "noise": {"distribution": "normal", "spread": 0.01}}}
    with pytest.raises(InputError, match="the estimator cannot follow"):
        loop(term, outputs=outputs, estimator={"period": 0.1})


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("x'", "must be called with an earlier time"),
        ("x'(t)", "must have a delay above zero"),
        ("sin'(t - 1)", "unknown state"),
        ("u'(t - 1)", "an input cannot be called"),
        ("x(t - u)", "cannot depend on an input"),
        ("x(2)", "turns negative"),
        ("x(t + x(t - 1))", "turns negative"),
        ("integral(x)", "takes an expression and a length"),
        ("integral(u, 1)", "must hold a state, and no input"),
        ("integral(x(t - 1), 1)", "must hold a state, and no input"),
        ("integral(x, -1)", "turns negative"),
    ],
)
def test_bad_forms_are_refused(term, message):
    with pytest.raises(InputError, match=message):
        ddecbf.simulate(loop(term))


@pytest.mark.parametrize("term", ["x(t / 2)", "x(t - 0.001)", "x'(t / 2)"])
def test_the_integrator_of_predictions_and_fits_follows_a_delay_within_its_step(term):
    scenario, times = plain_dde({"x": f"1 - x + 0.5 * {term}"}, {"x": 0.1}, 20), np.arange(21.0)
    found = OpenLoop(scenario, np.array([1e-3]))(times, {}, np.array([[0.1]]), np.zeros((1, 20, 0)))
    assert found[0, :, 0] == pytest.approx(ddecbf.simulate(scenario)(times)["x"], abs=1e-6)
