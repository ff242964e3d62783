import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddecbf
from ddecbf import InputError
from tests.helpers import changed, fault, integrator

BOX = {"S": (2.1e7, 3.2e7), "I": (8e4, 2.3e5)}


def test_the_bounds_on_sir_us_are_tight():
    run = ddecbf.simulate(changed("sir-us", predictor__delay_ratio=1.33))
    bounds = ddecbf.issf(run)
    overshoot, constant = -bounds.verdict.barriers["I"].min_h, bounds.lipschitz["u"]
    amounts = {kind: each.amount for kind, each in bounds.inflated["I"].items()}
    assert constant.attained <= constant.bound <= 1.1 * constant.attained
    assert overshoot <= amounts["local"] <= 1.1 * overshoot
    assert list(amounts.values())[:3] == pytest.approx([5.5e6, 3.4e5, 25_105], rel=0.03)
    for state, error in bounds.verdict.prediction_error.items():
        assert error <= bounds.error_bound.sup[state] <= 2 * error
    assert (bounds.inflated["I"]["local"].floor(run.t) <= run["h.I"] + 1).all()


def test_an_inflated_set_is_an_object_that_can_be_checked():
    mild, harsh = (ddecbf.simulate(changed("sir-us", predictor__delay_ratio=r)) for r in (1.1, 1.33))
    inflated = ddecbf.issf(mild).inflated["I"]["local"]
    assert inflated({"I": [0, 2e5]}) == pytest.approx([2e5 + inflated.amount, inflated.amount])
    assert inflated.contains(mild)
    assert not inflated.contains(harsh)


def sir_law(s, i):
    return np.clip(1 - (0.02 * (2e5 - i) + 0.2 * i) / (0.33 * s * i / 33e6), 0, 1)


@given(st.floats(1e7, 3e7), st.floats(1, 2e5), st.floats(1.01, 3))
def test_lipschitz_constants_bound_every_difference_quotient(s, i, factor):
    constant = ddecbf.lipschitz(ddecbf.load("sir-us"), {"S": (s, s * factor), "I": (i, i * factor)})["u"]
    ss, ii = np.meshgrid(np.linspace(s, s * factor, 150), np.geomspace(i, i * factor, 150))
    law = sir_law(ss, ii)
    assert abs(np.diff(law, axis=1) / np.diff(ss, axis=1)).max() <= constant.per_state["S"] * (1 + 1e-9)
    assert abs(np.diff(law, axis=0) / np.diff(ii, axis=0)).max() <= constant.per_state["I"] * (1 + 1e-9)
    assert constant.attained <= constant.bound <= sum(constant.per_state.values()) * 1.03


def test_a_spike_that_sampling_would_miss_is_in_the_constant():
    constant = ddecbf.lipschitz(integrator("tanh(1e7 * (x - 0.123456))"), {"x": (-100, 100)})["u"]
    assert 1e7 <= constant.bound <= 1.1e7


def test_an_unbounded_or_discontinuous_law_has_no_constant():
    assert "unbounded" in ddecbf.lipschitz(integrator("sqrt(x)"), {"x": (0, 1)})["u"].reason
    sets = ddecbf.issf(ddecbf.simulate(changed("bivirus", horizon=5))).inflated["critical"]
    assert (sets["lipschitz"].amount, "discontinuous" in sets["lipschitz"].basis) == (None, True)


def test_the_theorem_over_a_box_needs_no_run():
    scenario = ddecbf.load("sir-us")
    gain = 0.33 * 3.2e7 * 2.3e5 / 33e6
    assert ddecbf.inflate(scenario, BOX, delta=0.01)["I"].amount == pytest.approx(
        0.01 * gain / 0.02, rel=2e-3
    )
    constant = ddecbf.lipschitz(scenario, BOX)["u"].bound
    assert ddecbf.inflate(scenario, BOX, eps=500)["I"].amount == pytest.approx(
        500 * constant * gain / 0.02, rel=2e-3
    )
    with pytest.raises(InputError, match="'S' is missing"):
        ddecbf.inflate(scenario, {"I": (0, 1)}, delta=0.01)


@pytest.mark.parametrize("push", [-0.01, 0.01])
def test_a_tightened_barrier_survives_the_disturbance_that_it_was_made_for(push):
    disturbed = {"disturbance.input.u": push}
    tightened = ddecbf.tighten(ddecbf.load("sir-us"), BOX, delta=0.01)
    assert ddecbf.inflate(tightened, BOX, delta=0.01)["I"].amount == 0
    assert ddecbf.verdict(ddecbf.simulate(tightened.override(disturbed))).safe
    assert ddecbf.verdict(ddecbf.simulate(ddecbf.load("sir-us").override(disturbed))).safe == (push > 0)


def test_the_issf_controller_keeps_the_bound_of_kolathaya_and_ames():
    # x' = u + d under x <= 0 settles at h = (1 / epsilon - d) / alpha, above -epsilon d^2 / (4 alpha).
    scenario = integrator("5", 30, -1).override(
        {
            "controller.kind": "min-norm",
            "barriers.x": {"constraint": "x <= 0", "alpha": 2, "issf_epsilon": 4},
            "disturbance.input.u": 0.5,
        }
    )
    bounds = ddecbf.issf(ddecbf.simulate(scenario))
    assert bounds.verdict.barriers["x"].min_h == pytest.approx(-0.125)
    assert bounds.inflated["x"]["measured"].amount == pytest.approx(0.125)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model.inputs.u": [0, 0.2]}, "misses its condition"),
        ({"barriers.I.limit": 50_000}, "initial condition"),
    ],
)
def test_a_failed_premise_is_said_and_its_shortfall_included(changes, cause):
    bounds = ddecbf.issf(ddecbf.simulate(ddecbf.load("sir-us").override(changes)))
    found = bounds.verdict
    assert not found.safe
    assert found.feasible == (cause == "initial condition")
    for inflated in bounds.inflated["I"].values():
        assert cause in inflated.basis
        assert inflated.amount >= -found.barriers["I"].min_h - found.barriers["I"].accuracy


def test_an_infeasible_stretch_is_reported_with_its_times():
    # x' = t + u with u >= -1 cannot keep x' <= -x once t - 1 > -x.
    changes = {"model.equations.x": "t + u", "model.inputs.u": [-1, 1], "controller.kind": "min-norm"}
    scenario = integrator("0", 3, 0).override(changes | {"barriers.x": {"constraint": "x <= 0", "alpha": 1}})
    (span,) = ddecbf.verdict(ddecbf.simulate(scenario)).infeasible_spans
    assert span == pytest.approx((1, 3), abs=1e-6)


def test_a_law_that_jumps_has_no_constant():
    bounds = ddecbf.issf(ddecbf.simulate(fault("jumping-law")))
    amounts = {kind: each.amount for kind, each in bounds.inflated["b"].items()}
    assert bounds.verdict.barriers["b"].min_h == pytest.approx(-0.49, abs=1e-5)
    assert (bounds.lipschitz["u"].bound, "discontinuous" in bounds.lipschitz["u"].reason) == (None, True)
    assert amounts.pop("measured") >= 0.49
    assert set(amounts.values()) == {None}


LATE_START = """
horizon = 5
model = { inputs = { u = [-10, 10] }, equations = { x = "u" } }
history = { start = -1, state = { x = -1.5 }, input = { u = 1 } }
barriers.b = { constraint = "x <= 0", alpha = 1 }
delay.input = 1
predictor.kind = "input-history"
"""
FAST_START = """
horizon = 5
model = { inputs = { u = [-inf, inf] }, equations = { x = "v", v = "u" } }
history.state = { x = -0.1, v = 3 }
barriers.b = { constraint = "x <= 0", alpha = 1 }
"""


@pytest.mark.parametrize(("text", "overshoot"), [(LATE_START, 0.5), (FAST_START, 1.03)], ids=["late", "fast"])
def test_inflate_covers_a_bad_start_and_tighten_refuses_it(text, overshoot):
    scenario = ddecbf.loads(text)
    box = dict.fromkeys(scenario.model.states, (-4, 4))
    run, inflated = ddecbf.simulate(scenario), ddecbf.inflate(scenario, box, eps=1e-3)["b"]
    assert run.minimum("h.b")[1] == pytest.approx(-overshoot, abs=0.01)
    assert inflated.contains(run)
    assert "raised to cover" in inflated.basis
    with pytest.raises(InputError, match="No tightening guarantees barrier b"):
        ddecbf.tighten(scenario, box, eps=1e-3)


def test_inflate_covers_a_dip_that_is_over_before_the_first_command_arrives():
    there_and_back = {"history.input.u": [[-2, 0], [-1, 4], [-0.5, -4]], "history.start": 0}
    inflated = ddecbf.inflate(ddecbf.loads(LATE_START).override(there_and_back), {"x": (-4, 4)}, eps=1e-3)
    assert inflated["b"].amount == pytest.approx(0.5, abs=1e-4)


def test_a_box_that_misses_the_start_guarantees_nothing():
    elsewhere = {"S": (2.1e7, 2.5e7), "I": (8e4, 2.3e5)}
    assert "starts outside" in ddecbf.inflate(ddecbf.load("sir-us"), elsewhere, delta=0.01)["I"].basis
    with pytest.raises(InputError, match="does not hold the state"):
        ddecbf.tighten(ddecbf.load("sir-us"), elsewhere, delta=0.01)


@pytest.mark.parametrize("name", ["sir-us", "seir", "cart"])
def test_local_keeps_the_signs_and_stays_a_floor(name):
    run = ddecbf.simulate(changed(name, predictor__delay_ratio=1.33))
    bounds = ddecbf.issf(run)
    ((barrier, found),) = bounds.verdict.barriers.items()
    local = bounds.inflated[barrier]["local"]
    assert -found.min_h <= local.amount <= -1.5 * found.min_h
    assert (local.floor(run.t) <= run[f"h.{barrier}"] + 1e-6 * np.ptp(run[f"h.{barrier}"])).all()


def test_a_filter_with_several_inputs_and_conditions_has_every_bound():
    run = ddecbf.simulate(fault("obstacles", delay__measurement=0.3))
    bounds = ddecbf.issf(run)
    for name, sets in bounds.inflated.items():
        assert all(each.contains(run) for each in sets.values())
        assert (sets["local"].floor(run.t) <= run[f"h.{name}"] + 1e-5).all()
        assert sets["measured"].amount <= sets["componentwise"].amount <= sets["lipschitz"].amount
        assert "singular point" in sets["lipschitz"].basis


def test_conditions_that_may_conflict_have_no_constant():
    bounded = fault("obstacles", model__inputs={"ux": [-1, 1], "uy": [-1, 1]})
    at_rest = {"x": (1, 1.5), "y": (1.9, 2.1), "vx": (0, 0.1), "vy": (0, 0.1)}
    assert ddecbf.lipschitz(bounded, at_rest)["ux"].bound is not None
    assert "conflict" in ddecbf.lipschitz(bounded, at_rest | {"vx": (0, 5)})["ux"].reason


def test_tighten_refuses_a_law_that_enforces_nothing():
    with pytest.raises(ddecbf.InputError, match="none is enforced"):
        ddecbf.tighten(ddecbf.load("sir-us").override({"controller.kind": "nominal"}), {"I": (0, 1)}, delta=0)


def test_a_condition_that_is_far_from_binding_may_lose_its_gain():
    model = ddecbf.Model(
        {"x": "u + 0.5 * v + 0.3 * y", "y": "v - 0.4 * w + 0.2 * sin(x)"},
        {"u": (-1, 1), "v": (-1, 1), "w": (-2, 2)},
    )
    limits = {"a": ("x + y <= 1", 2), "b": ("x^2 + y^2 <= 1", 1.5), "c": ("y <= 0.5", 3)}
    scenario = ddecbf.Scenario(
        model,
        ddecbf.History({"x": 0, "y": 0}),
        0.1,
        barriers={name: ddecbf.Barrier(*each) for name, each in limits.items()},
        controller=ddecbf.Controller(nominal={"u": "cos(t)", "v": "1.5", "w": "x"}),
        delay=ddecbf.Delay(0.25),
    )
    assert ddecbf.issf(ddecbf.simulate(scenario)).inflated["a"]["local"].amount == 0


@pytest.mark.parametrize("kind", ["none", "input-history", "switched"])
@pytest.mark.parametrize(
    "history",
    [
        {"state": {"x": [[-10, 0], [-4, 0], [-3, 0.5], [-2, 0], [0, 0]]}},
        {"state": {"x": [[-10, 0], [-3.001, 0], [-3, 5], [-2.999, 0], [0, 0]]}},
        {"state": {"x": 0}, "input": {"u": [[-9, 0], [-0.3, -9], [-0.2, 0]]}},
    ],
    ids=["hump", "spike", "input"],
)
def test_the_error_bound_sees_all_of_the_history(history, kind):
    scenario = ddecbf.Scenario(
        ddecbf.Model({"x": "u"}, {"u": (-9, 9)}),
        ddecbf.History(**history),
        10,
        barriers={"wall": ddecbf.Barrier("x <= 9", 1)},
        delay=ddecbf.Delay(7, 0.5),
        predictor=ddecbf.Predictor(kind),
    )
    run = ddecbf.simulate(scenario)
    times = np.union1d(np.linspace(0.5, 10, 400), [4.5])
    assert (abs(run(times)["error.x"]) <= ddecbf.issf(run).error_bound(times)["x"]).all()
