import numpy as np
import pytest
from hypothesis import given, settings

import ddecbf
from ddecbf import InputError
from ddecbf.analysis.bounds.issf import bounds_of
from ddecbf.report.run_text import verdict_summary
from tests.helpers import judged, largest_gap, numbers, plant

# The plant has a wind and a bias that the double integrator of the design lacks.
WINDY = ddecbf.loads("""
horizon = 30
[model]
parameters = { wind = 0.3, bias = 0.2, gain = 1 }
inputs.u = [-20, 20]
equations = { x = "v + wind", v = "gain * u + bias" }
[history]
start = -1
state = { x = -2, v = 0 }
[barriers.wall]
constraint = "x <= 1"
alpha = [1, 2]
[controller]
equations = { x = "v", v = "u" }
nominal.u = 1
""")
BOX = {"x": (-3, 3), "v": (-2, 3)}


def test_the_relative_degree_is_the_design_models():
    assert judged(plant("lagging-truck")).barriers["gap"].relative_degree == 1
    assert judged(plant("lagging-truck", controller__equations=None)).barriers["gap"].relative_degree == 2


def test_the_bounds_are_attained_where_the_mismatch_is_constant():
    """At rest v = -wind and u = -bias, so that h = -(bias + 3 wind) / 2."""
    run = ddecbf.simulate(WINDY.override({"history.start": 0, "history.input.u": -0.2}))
    bounds = ddecbf.issf(run)
    assert not bounds.verdict.safe and run["h.wall"][-1] == pytest.approx(-0.55, abs=1e-6)
    for each in [*bounds.inflated["wall"].values(), ddecbf.inflate(WINDY, BOX, delta=0)["wall"]]:
        assert each.amount == pytest.approx(0.55, rel=2e-3) and "controller.equations" in each.basis


@settings(max_examples=25)
@given(
    wind=numbers(-0.5, 0.5),
    bias=numbers(-1, 1),
    gain=numbers(0.5, 1.5),
    start=numbers(-2, 1.5),
    late=numbers(0, 0.25),
)
def test_the_bounds_hold_for_the_plant(wind, bias, gain, start, late):
    changes = {"model.parameters": {"wind": wind, "bias": bias, "gain": gain}, "history.state.x": start}
    scenario = WINDY.override(
        changes | {"delay.measurement": late, "predictor.kind": "input-history", "horizon": 10}
    )
    run = ddecbf.simulate(scenario)
    found = ddecbf.verdict(run)
    bounds = bounds_of(run, found, guarded=False)
    over_box = ddecbf.inflate(scenario, {"x": (-4, 4), "v": (-3, 4)}, delta=found.disturbance["u"])["wall"]
    assert all(each.contains(run) for each in [*bounds.inflated["wall"].values(), over_box])
    assert all(found.prediction_error[name] <= bound for name, bound in bounds.error_bound.sup.items())


def test_the_predictor_and_the_estimator_use_the_design_model():
    late = WINDY.override({"delay.measurement": 0.5, "predictor.kind": "input-history"})
    assert ddecbf.simulate(late)(10)["error.v"] == pytest.approx(-0.2 * 0.5)
    blind = {
        "outputs.nothing": {"value": "x", "noise": {"distribution": "normal", "spread": 1}},
        "estimator.period": 0.1,
    }
    assert ddecbf.simulate(late.override(blind))(2)["error.v"] == pytest.approx(-0.2 * 3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"predictor": {"kind": "robust", "delay_range": [0, 0.1]}, "controller.period": 0.1},
        {"controller.backup.u": -1, "controller.period": 0.5, "horizon": 5},
    ],
    ids=["CBF", "robust", "backup"],
)
def test_no_guarantee_is_claimed_on_a_safe_run(changes):
    run = ddecbf.simulate(
        WINDY.override({"model.parameters": {"wind": -0.1, "bias": -0.1, "gain": 1}} | changes)
    )
    found = ddecbf.verdict(run)
    (line,) = (each for each in verdict_summary(run, found).splitlines() if each.startswith("Guarantee"))
    assert found.safe and line.startswith("Guarantee: none.") and "controller.equations" in line


def test_the_plants_own_equations_are_no_design_model():
    same = ddecbf.load("cart")
    run = ddecbf.simulate(same.override({"controller.equations": same.model.equations}))
    assert largest_gap(run, ddecbf.simulate(same), same.model.states) == 0 and not ddecbf.verdict(run).notes


def test_the_linear_loop_has_the_plant_under_the_design_law():
    found = ddecbf.stability(WINDY.override({"model.parameters.gain": 0.5}), {"x": 1, "v": 0})
    assert sorted(found.roots, key=np.imag) == pytest.approx(sorted(np.roots([1, 1.5, 1]), key=np.imag))


def test_jitcdde_has_both_models():
    late = WINDY.override({"delay.measurement": 0.5, "predictor.kind": "switched"})
    assert ddecbf.to_jitcdde(late).integrate(3)[0] == pytest.approx(ddecbf.simulate(late)(3)["x"], abs=1e-4)


def test_a_design_model_may_leave_out_or_add_a_delayed_state():
    lagging = {"model.equations.x": "v(t - 0.2)", "delay.measurement": 0.1, "predictor.kind": "input-history"}
    sets = ddecbf.issf(ddecbf.simulate(WINDY.override(lagging))).inflated["wall"]
    assert "reads a delayed state that the law does not" in sets["local"].basis
    assert judged(WINDY.override({"controller.equations.v": "u - 0.1 * x(t - 1)"})).feasible


def test_bad_design_equations_are_refused():
    with pytest.raises(InputError, match=r"controller\.equations.*'w'"):
        WINDY.override({"controller.equations.w": "u"})
    with pytest.raises(InputError, match=r"cannot be enforced on controller\.equations"):
        WINDY.override({"controller.equations.v": "0"})
    with pytest.raises(InputError, match="lower order"):
        ddecbf.tighten(WINDY, BOX, delta=0)
