"""The backup filter takes the nearest admissible input whose plan passes, against closed forms."""

import json
import math
import pickle

import numpy as np
import pytest

import ddecbf
from ddecbf import Barrier, Controller, History, InputError, Model, Scenario
from tests.helpers import changed, judged

WEEKLY = {"controller": {"kind": "nominal", "period": 7, "backup": {"u": 1}, "lookahead": 28}}
EXACT = {"predictor": {"kind": "input-history"}}


def backed(equations, inputs, state, limits, horizon=2, **controller):
    return Scenario(
        Model(equations, inputs),
        History(state),
        horizon,
        barriers={f"b{place}": Barrier(limit) for place, limit in enumerate(limits)},
        controller=Controller(**{"kind": "nominal", "period": 0.1, "lookahead": 0.5, **controller}),
    )


def slider(rate="u", limits=("x <= 1",), **controller):
    controller = {"nominal": {"u": 5}, "backup": {"u": 0}, **controller}
    return backed({"x": rate}, {"u": (-5, 5)}, {"x": 0}, limits, **controller)


def cart(**controller):
    controller = {"nominal": {"u": 8}, "backup": {"u": -1}, "lookahead": 1, "horizon": 10, **controller}
    return backed({"x": "v", "v": "u"}, {"u": (-1, 8)}, {"x": 0, "v": 0}, ["x <= 3"], **controller)


def first(scenario, *names):
    signals = ddecbf.simulate(scenario)(0.0)
    return [signals[name] for name in names] if names else signals["u"]


@pytest.mark.parametrize(
    ("name", "changes", "effort", "share", "reach"),
    [
        ("tiers", WEEKLY | {"delay.measurement": 7}, 56.507, 0.005, "for ever"),
        ("tiers", WEEKLY, 57.214, 0.005, "for ever"),
        ("tiers", WEEKLY | {"delay.measurement": 15}, 57.78, 0.005, "for ever"),
        ("tiers", WEEKLY | {"controller.parameter_ranges.beta0": [0.32, 0.34]}, 66.708, 0.01, "for ever"),
        ("tiers", {"delay.measurement": 7}, 65.1, 0.02, "for ever"),
        ("tiers", {}, 63, 0.02, "for ever"),
        ("tiers", {"delay.measurement": 15}, 66.15, 0.02, "for ever"),
        ("weak-brakes", {"delay.measurement": 0.25}, 3.57, 0.05, "horizon"),
        ("weak-brakes", {}, 4.071, 0.05, "horizon"),
        ("weak-brakes", {"delay.measurement": 0.55}, 5.017, 0.05, "horizon"),
    ],
)
def test_the_efforts_of_an_independent_prototype_are_met_and_proved(name, changes, effort, share, reach):
    found = judged(ddecbf.load(name).override(changes))
    assert found.safe and found.feasible and found.effort == pytest.approx(effort, rel=share)
    assert (found.guarantee.holds, found.guarantee.scope, found.guarantee.reach) == (
        True,
        "all plants",
        reach,
    )
    assert not found.notes


def test_each_input_spends_the_room_within_the_lookahead():
    run = ddecbf.simulate(slider())
    assert run(np.arange(10) / 10 + 0.05)["u"] == pytest.approx(2 * 0.8 ** np.arange(10), rel=1e-4)
    assert (run["proposed.u"] == 5).all() and not run["backup.fallback"].any()


def test_the_braking_distance_counts():
    # After a second at u the cart is at u / 2, and it stops u^2 / 2 further on.
    assert first(cart()) == pytest.approx(2, abs=1e-4)


def test_the_ramp_to_the_backup_counts():
    # From 1.5 the ramp holds 1 and 0.5 for a period each, so x ends at 0.75 + 0.15.
    scenario = slider(limits=["x <= 0.9"], max_change={"u": 0.5}).override({"history.input.u": 1.75})
    assert first(scenario) == pytest.approx(1.5, abs=1e-4)


def test_a_feedback_backup_is_sampled_and_held():
    # Under u = -5 v the speed halves in each period, in which the cart covers 0.075 of it.
    scenario = cart(backup={"u": "-5 * v"}).override({"model.inputs.u": [-100, 8]})
    assert first(scenario) == pytest.approx(3 / (0.5 + 0.15), rel=1e-4)


@pytest.mark.parametrize("predictor", [{}, {"kind": "robust"}])
@pytest.mark.parametrize(
    ("rate", "limit", "expected"),
    [
        ("u^3", "x <= 4", 2),
        ("tanh(u)", "x <= 0.25", math.atanh(0.5)),
        ("max(u, 0)^2", "abs(x - 0.5) <= 1.5", 2),
        ("u", "abs(x - 0.77) >= 0.001", 2 * 0.769),
        ("u", "exp(-((x - 0.77) / 0.001)^2) <= 0.5", 2 * (0.77 - 0.001 * math.sqrt(math.log(2)))),
    ],
)
def test_it_needs_no_affine_input_and_no_smooth_barrier(rate, limit, expected, predictor):
    scenario = slider(rate, [limit]).override({"predictor": predictor})
    assert first(scenario) == pytest.approx(expected, rel=2e-3) and judged(scenario).safe


def test_a_narrow_stretch_between_two_limits_is_found():
    scenario = slider("u - 1.23 * step(0.5 - t)", ["x <= 0.01", "x >= -0.01"])
    assert first(scenario) == pytest.approx(1.25, abs=1e-4)


def test_an_input_beyond_the_proposal_is_found_though_the_backup_lies_the_other_way():
    scenario = slider("u - 2 * step(0.5 - t)", ["x >= -0.25"], nominal={"u": 1})
    assert first(scenario) == pytest.approx(1.5, abs=1e-4)


def two_inputs(equations, limits, **controller):
    controller = {"nominal": {"a": 4, "b": 3}, "backup": {"a": 0, "b": 0}, **controller}
    return backed(equations, {"a": (-5, 5), "b": (-5, 5)}, dict.fromkeys(equations, 0), limits, **controller)


@pytest.mark.parametrize(
    ("equations", "limits", "controller", "expected"),
    [
        ({"x": "a", "y": "b"}, ["x <= 1", "y <= 9"], {}, [2, 3]),
        ({"x": "a", "y": "b"}, ["x <= 1", "y <= 0.5"], {}, [2, 1]),
        ({"x": "a + 2 * b"}, ["x <= 2.5"], {}, [3, 1]),
        ({"x": "a + 2 * b"}, ["x <= 2.5"], {"weights": {"b": 4}}, [1.5, 1.75]),
        ({"x": "a", "y": "b"}, ["x^2 + y^2 <= 0.25"], {}, [0.8, 0.6]),
        ({"x": "a + 2 * b"}, ["x <= 2.5"], {"levels": {"b": [0, 1.5, 3]}}, [2, 1.5]),
        ({"x": "a + 2 * b"}, ["x <= 2.6"], {"levels": {"a": [0, 2, 4], "b": [0, 1.5, 3]}}, [2, 1.5]),
    ],
)
def test_with_two_inputs_the_nearest_is_taken(equations, limits, controller, expected):
    assert first(two_inputs(equations, limits, **controller), "a", "b") == pytest.approx(expected, abs=2e-3)


def test_a_plan_keeps_the_tightening_and_the_hard_constraints():
    assert first(slider().override({"barriers.b0.tightening": 0.5})) == pytest.approx(1, abs=1e-4)
    assert first(slider(constraints={"cap": "u <= 1.5"})) == 1.5
    # At the end of the lookahead x is u / 2.
    assert first(slider(constraints={"power": "u * x <= 0.5"})) == pytest.approx(1, abs=1e-4)
    assert first(slider(constraints={"cap": "u <= 1.5"}, relaxation=1e-9)) == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize("predictor", [{}, {"kind": "robust"}])
def test_a_hard_constraint_prevails_over_a_backup_that_breaks_it(predictor):
    scenario = slider(backup={"u": -2}, constraints={"floor": "u >= -1 - x^2"}).override(
        {"predictor": predictor}
    )
    assert first(scenario) == pytest.approx(-1, abs=2e-3)


def test_a_state_that_starts_on_its_limit_may_leave_it():
    found = judged(slider(nominal={"u": -1}).override({"history.state.x": 1}))
    assert found.safe and not found.fallbacks and found.final_state["x"] == pytest.approx(-1)


@pytest.mark.parametrize("kind", ["closed-loop", "switched", "input-history", "robust"])
def test_each_predictor_goes_through_the_inputs_that_were_commanded(kind):
    prompt = ddecbf.simulate(cart())
    late = ddecbf.simulate(cart().override({"predictor.kind": kind, "delay": {"measurement": 0.35}}))
    assert late(np.arange(1, 3, 0.1))["x"] == pytest.approx(prompt(np.arange(1, 3, 0.1))["x"], abs=5e-3)
    assert ddecbf.verdict(late).guarantee.holds


@pytest.mark.parametrize("kind", ["none", "robust"])
def test_a_python_policy_is_filtered(kind):
    scenario = slider(nominal=lambda t, state: 5 if t < 0.25 else -state["x"]).override(
        {"predictor.kind": kind}
    )
    run = ddecbf.simulate(scenario)
    assert run([0.0, 0.35])["u"] == pytest.approx([2, -0.488], abs=2e-3) and ddecbf.verdict(run).safe


def test_a_cbf_qp_passes_unchanged_until_it_would_fail():
    changes = {"controller.period": 0.1, "controller.backup.force": -1, "model.inputs.force": [-1, 8]}
    plain = changed("cart", controller__period=0.1)
    filtered = plain.override({"controller.backup.force": -8, "controller.lookahead": 0.1})
    assert ddecbf.simulate(filtered)(1.0)["force"] == pytest.approx(ddecbf.simulate(plain)(1.0)["force"])
    weak = judged(plain.override(changes))
    assert weak.safe and weak.feasible and not judged(plain.override({"model.inputs.force": [-1, 8]})).safe


@pytest.mark.parametrize(
    "predictor", [{"kind": "input-history"}, {"kind": "robust", "delay_range": [0.2, 0.4]}]
)
def test_delayed_states_are_rolled_out(predictor):
    changes = {"predictor": predictor, "delay.measurement": 0.3, "history.start": -1, "horizon": 4}
    scenario = backed(
        {"x": "y(t - 1)", "y": "u - 2 * y"},
        {"u": (-5, 5)},
        {"x": 0, "y": 0},
        ["x <= 1"],
        nominal={"u": 5},
        backup={"u": 0},
    ).override(changes)
    # In the end x is half the integral of u.
    assert first(scenario.override({"horizon": 9})) == pytest.approx(4, rel=1e-3)
    found = judged(scenario)
    assert found.safe and found.guarantee.holds and found.guarantee.scope == "this run"


def test_the_stored_plan_is_followed_when_none_passes():
    run = ddecbf.simulate(ddecbf.load("tiers"))
    weeks = run(np.arange(3.5, 600, 7))
    (fallbacks,) = np.nonzero(weeks["backup.fallback"])
    assert ddecbf.verdict(run).fallbacks == fallbacks.size > 0
    assert weeks["u"][fallbacks] == pytest.approx(weeks["u"][fallbacks - 1] + 0.15)
    assert abs(np.diff([0.37, *weeks["u"]])).max() < 0.15 + 1e-12


def test_a_run_survives_pickling_and_its_file():
    scenario = ddecbf.load("tiers")
    run = ddecbf.simulate(ddecbf.loads(scenario.to_toml()))
    assert run.scenario == scenario and ddecbf.verdict(pickle.loads(pickle.dumps(run))) == ddecbf.verdict(run)


def reported_tiers(**changes):
    controller = vars(ddecbf.load("tiers").controller)
    added = {
        f"controller.{key}": controller[key] for key in ("kind", "period", "levels", "max_change", "backup")
    }
    return ddecbf.load("sir-cases").override(added | changes)


def test_on_an_estimate_the_mean_keeps_its_standard_deviations():
    outputs = {"outputs.y": {"value": "x", "noise": {"distribution": "normal", "spread": 0.1}}}
    scenario = slider().override(outputs | {"estimator": {"period": 0.1, "spread": {"x": 0.1}, "caution": 3}})
    signals = ddecbf.simulate(scenario)(0.0)
    assert signals["u"] == pytest.approx(2 * (1 - signals["estimate.x"] - 3 * signals["spread.x"]), abs=1e-4)
    assert judged(scenario).guarantee is None


def test_caution_lowers_the_risk_of_the_tiers():
    def unsafe(caution):
        scenarios = (reported_tiers(**{"estimator.caution": caution, "seed": seed}) for seed in range(10))
        return sum(not judged(scenario).safe for scenario in scenarios)

    assert unsafe(3) == 0 and unsafe(0) >= 4


def test_a_live_controller_decides_as_the_simulation_does_and_keeps_its_plan():
    scenario = reported_tiers(**{"estimator.caution": 2})
    run, controller, fallbacks = ddecbf.simulate(scenario), ddecbf.LiveController(scenario), 0
    for time, report in run.reports.iterrows():
        controller.tell(time, dict(report))
        if 0 <= time < 300 and time % 7 == 0:
            controller = ddecbf.LiveController(
                scenario, json.loads(json.dumps(controller.state, allow_nan=False))
            )
            decision = controller.step(time)
            assert (decision.input["u"], decision.fallback) == (run(time)["u"], run(time)["backup.fallback"])
            fallbacks += decision.fallback
    assert fallbacks


def test_a_live_controller_follows_its_saved_plan_and_checks_beyond_the_horizon():
    outputs = {"outputs.y": {"value": "x", "noise": {"distribution": "normal", "spread": 1e-3}}}
    scenario = slider().override(outputs | {"estimator": {"period": 0.1, "drift": {"x": 1}, "caution": 0}})
    controller = ddecbf.LiveController(scenario)
    planned = controller.step(5, {"y": 0}).input["u"]
    assert planned == pytest.approx(2, abs=1e-3)
    restored = ddecbf.LiveController(scenario, controller.state)
    decisions = [restored.step(time, {"y": 3}) for time in (5.1, 5.5)]
    assert [(each.input["u"], each.fallback) for each in decisions] == [(planned, True), (0, True)]
    assert "No plan has passed" in ddecbf.LiveController(scenario).step(0.1, {"y": 3}).warnings[0]
    with pytest.raises(InputError, match="damaged"):
        ddecbf.LiveController(scenario, controller.state | {"plan": ["7", "1", "1"]})


def test_a_nominal_input_counts_as_it_is_and_not_as_the_constraints_move_it():
    settings = {"nominal": {"a": 1, "b": 0.3}, "levels": dict.fromkeys("ab", (-0.5, -0.25, 0, 0.5))}
    scenario = two_inputs({"x": "a"}, ["x <= 0.1"], constraints={"sum": "a + b <= 0"}, **settings)
    assert first(scenario, "a", "b") == [0, 0]


@pytest.mark.parametrize(("time", "changes"), [(0.55, {}), (0.1, {"barriers.b0.limit": 0.9})])
def test_a_stored_plan_is_void_after_a_missed_switch_or_under_another_limit(time, changes):
    controller = ddecbf.LiveController(slider())
    controller.step(0, {"x": 0})
    decision = ddecbf.LiveController(slider().override(changes), controller.state).step(time, {"x": 2})
    assert decision.input["u"] == 0 and "No plan has passed that covers" in decision.warnings[-1]
