"""The field's standard problems, and the keys that they need."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ddecbf
from ddecbf import Barrier, Controller, History, InputError, Model, Scenario
from ddecbf.scenario.override import read_value
from tests.helpers import changed, judged, plain_dde

ROWS = json.loads((Path(__file__).parents[1] / "reference" / "standard.json").read_text())


def wall(alpha="h^3", **changes):
    model = Model({"x": "u"}, {"u": (-2, 2)})
    barriers = {"wall": Barrier("x <= 1", alpha)}
    scenario = Scenario(
        model, History({"x": 0}), 20, barriers=barriers, controller=Controller(nominal={"u": 2})
    )
    return scenario.override({key.replace("__", "."): value for key, value in changes.items()})


def backlog():
    return changed("sir-us", delay__measurement="5 + I / 20000", barriers__I__alpha=0.06, predictor=None)


def final(scenario):
    run = ddecbf.simulate(scenario)
    return [run[name][-1] for name in scenario.model.states]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: " ".join([row["scenario"], *row["set"]]))
def test_the_reference_values_are_met(row):
    name = row["scenario"].removesuffix(".toml")
    scenario = {"cubic": wall, "backlog": backlog}.get(name, lambda: ddecbf.load(name))()
    scenario = scenario.override(
        {key: read_value(text) for key, text in (each.split("=") for each in row["set"])}
    )
    assert ddecbf.loads(scenario.to_toml()) == scenario == pickle.loads(pickle.dumps(scenario))
    bounds = ddecbf.issf(ddecbf.simulate(scenario))
    found = bounds.verdict
    assert found.decided and found.feasible
    for state, value in row["final_state"].items():
        assert found.final_state[state] == pytest.approx(value, abs=row["final_tolerance"][state])
    for barrier, expected in row["barriers"].items():
        assert found.barriers[barrier].min_h == pytest.approx(expected["min_h"], abs=expected["tolerance"])
        for each in bounds.inflated[barrier].values():
            assert -each.amount <= found.barriers[barrier].min_h + found.barriers[barrier].accuracy
    for state, error in found.prediction_error.items():
        assert error <= bounds.error_bound.sup[state]


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("step(1 - mod(t, 7))", 15),
        ("floor(t / 30)", 30 + 60 + 30),
        ("sign(t - 100 / 3)", 100 / 3),
        ("step(sin(t))", 16 * math.pi),
    ],
)
def test_the_solver_lands_on_jumps_in_time(rate, integral):
    assert final(plain_dde({"x": rate}, {"x": 0}, 100, rtol=1e-4)) == pytest.approx([integral], abs=1e-9)


def test_a_jump_that_the_state_sets_off_is_resolved():
    assert final(
        plain_dde({"x": "1 + step(x - 1) + floor(x / 3)"}, {"x": 0}, 2.5, rtol=1e-8)
    ) == pytest.approx([4.5], abs=1e-5)


def test_a_signal_from_an_array_is_joined_by_lines_and_held():
    rows = np.array([[1, 2], [2, 4], [2, -1], [3, 0]])
    run = ddecbf.simulate(Scenario(Model({"x": "s"}, signals={"s": rows}), History({"x": 0}), 5))
    assert run([1, 2, 5])["x"] == pytest.approx([2, 5, 4.5], abs=1e-10)


def test_a_limit_may_follow_a_signal():
    scenario = wall(5, model__signals={"top": [[2, 1], [4, 2], [6, 0.5]]}, barriers__wall__limit="top")
    run = ddecbf.simulate(scenario)
    assert ddecbf.verdict(run).safe
    assert run([5, 20])["x"] == pytest.approx([1.25, 0.5], abs=1e-5)


def test_of_two_signals_with_the_same_rows_only_the_named_one_is_unforeseen():
    rows = [[0, 0], [10, 10]]
    model = Model({"x": "plan + u", "y": "surprise"}, {"u": (0, 0)}, signals={"plan": rows, "surprise": rows})
    blind = {
        "delay": ddecbf.Delay(input=1),
        "predictor": ddecbf.Predictor("input-history", unforeseen=["surprise"]),
    }
    at = ddecbf.simulate(Scenario(model, History({"x": 0, "y": 0}), 4, **blind))(3)
    assert [at["error.x"], at["error.y"]] == pytest.approx([0, -0.5], abs=1e-6)


def test_a_limit_that_jumps_has_no_bounds():
    bounds = ddecbf.issf(ddecbf.simulate(wall(5, barriers__wall__limit="1 - 0.5 * step(t - 10)")))
    assert bounds.verdict.barriers["wall"].min_h == pytest.approx(-0.5, abs=1e-6)
    assert bounds.verdict.barriers["wall"].time_of_min == pytest.approx(10)
    assert all(each.amount is None and "jump" in each.basis for each in bounds.inflated["wall"].values())


@pytest.mark.parametrize("past", [[[-1, 0], [0, 0], [0, 1]], [[0, 0], [0, 1]], "step(t)"])
def test_a_history_may_jump_at_zero(past):
    # The fundamental solution of x' = -x(t - 1), by the method of steps.
    assert final(plain_dde({"x": "-x(t - 1)"}, {"x": past}, 3, rtol=1e-4)) == pytest.approx([-0.5], abs=1e-9)


def test_a_delay_in_an_equation_may_read_the_state():
    # With x = 1 + t, the delayed state x(t - x) is x(-1), which is 0.
    assert final(plain_dde({"x": "1 + x(t - x)"}, {"x": "1 + t"}, 5)) == pytest.approx([6], abs=1e-7)


def test_a_history_reaches_as_far_back_as_the_state_asks():
    scenario = plain_dde({"x": "1", "y": "y(t - 3 * x)"}, {"x": 0, "y": "cos(t)"}, 4)
    assert final(scenario)[1] == pytest.approx(1 + math.sin(8) / 2, abs=1e-7)
    with pytest.raises(InputError, match=r"history.state: a table begins too late"):
        final(scenario.override({"history.state.y": [[-2, 1], [0, 1]]}))


def test_a_chain_may_be_curved_at_every_order():
    model = Model({"x": "v", "v": "u"}, {"u": (-math.inf, math.inf)})
    barriers = {"wall": Barrier("x <= 1", ["h + h^3", "2 * tanh(h)"])}
    scenario = Scenario(
        model, History({"x": 0, "v": 1}), 4, barriers=barriers, controller=Controller(nominal={"u": 50})
    )

    def by_hand(t, orders):
        return [orders[1] - orders[0] - orders[0] ** 3, -2 * math.tanh(orders[1])]

    h = solve_ivp(by_hand, (0, 4), [1, 1], rtol=1e-11, atol=1e-12).y[0, -1]
    assert final(scenario)[0] == pytest.approx(1 - h, abs=1e-6)


def test_an_inflated_set_follows_through_the_inverse():
    pushed = wall(disturbance__input={"u": 0.125}, horizon=60)
    bounds = ddecbf.issf(ddecbf.simulate(pushed))
    assert bounds.verdict.barriers["wall"].min_h == pytest.approx(-0.5, abs=1e-5)
    for kind in ("measured", "local"):
        assert bounds.inflated["wall"][kind].amount == pytest.approx(0.5, abs=1e-3)
    assert ddecbf.inflate(pushed, {"x": (0, 1.6)}, delta=0.125)["wall"].amount == pytest.approx(0.5, rel=1e-2)
    assert judged(ddecbf.tighten(pushed, {"x": (0, 1.1)}, delta=0.125)).safe
    weak = ddecbf.issf(ddecbf.simulate(pushed.override({"barriers.wall.alpha": "0.1 * tanh(h)"})))
    assert weak.inflated["wall"]["measured"].amount is None


@pytest.mark.parametrize(
    ("alpha", "amount"), [(["h", "2 * h"], 0.025), (["h + h^3", "2 * tanh(h)"], 0.02499)]
)
def test_curved_gains_add_no_shortfall_of_their_own(alpha, amount):
    model = Model({"x": "v", "v": "u"}, {"u": (-math.inf, math.inf)})
    scenario = Scenario(model, History({"x": 0, "v": 0}), 4, barriers={"wall": Barrier("x <= 1", alpha)})
    box = {"x": (-1, 2), "v": (-2, 2)}
    assert ddecbf.inflate(scenario, box, delta=0.05)["wall"].amount == pytest.approx(amount, rel=1e-3)
    assert ddecbf.tighten(scenario, box, delta=0.05).barriers["wall"].tightening == pytest.approx(
        amount, rel=3e-3
    )


def test_a_barrier_on_the_past_may_have_relative_degree_two():
    model = Model({"x": "v", "v": "u"}, {"u": (-math.inf, math.inf)})
    barriers = {"pace": Barrier("x - x(t - 1) <= 1", [2, 2])}
    scenario = Scenario(
        model, History({"x": 0, "v": 0}), 5, barriers=barriers, controller=Controller(nominal={"u": 50})
    )
    run = ddecbf.simulate(scenario)
    assert run["h.pace"] == pytest.approx((1 + 2 * run.t) * np.exp(-2 * run.t), abs=1e-5)
    moving = judged(scenario.override({"history.state.v": 0.5}))
    assert any("history.start" in note for note in moving.notes)


@pytest.mark.parametrize("kind", ["input-history", "switched", "robust"])
@pytest.mark.parametrize("delay", [3, 10])
def test_the_right_predictor_undoes_the_delay_of_a_neutral_loop(kind, delay):
    prompt = changed("incidence", horizon=40)
    late = prompt.override({"delay.measurement": delay, "predictor.kind": kind})
    assert final(late) == pytest.approx(final(prompt), rel=2e-5)


def test_only_the_named_conditions_have_a_price():
    found = judged(ddecbf.load("cruise"))
    assert found.feasible and found.slack["speed"] > 1 and found.slack["gap"] == 0
    assert not judged(changed("cruise", history__state__z=40, history__state__v=30, horizon=3)).feasible


def test_stability_covers_the_new_terms_or_says_why_not():
    model = Model({"x": "-atan(x(t - 1 - x^2)) * (1 + step(x - 5))"})
    found = ddecbf.stability(Scenario(model, History({"x": 0.1}), 1))
    assert found.roots[0].real == pytest.approx(-0.3181315052)
    with pytest.raises(InputError, match="neutral"):
        ddecbf.stability(ddecbf.load("incidence"))
    with pytest.raises(InputError, match="depends on time"):
        ddecbf.stability(ddecbf.load("leader"))
    with pytest.raises(ddecbf.InputError, match="no finite slope"):
        ddecbf.stability(Scenario(Model({"x": "-x - sign(x)"}), History({"x": 0}), 1))


def test_the_robust_guarantee_knows_what_it_does_not_cover():
    found = judged(changed("leader", predictor__kind="robust"))
    assert not found.guarantee.holds and "unforeseen" in found.guarantee.basis
    ranged = backlog().override({"predictor": {"kind": "robust", "delay_range": [9, 16]}, "horizon": 100})
    assert judged(ranged).guarantee.holds
    assert "outside its range" in judged(ranged.override({"predictor.delay_range": [9, 10]})).guarantee.basis


def test_declared_names_win_over_new_functions():
    scenario = plain_dde({"mod": "-mod(t - 1) * step", "h": "sign"}, {"mod": 1, "h": 0}, 1, step=2, sign=3)
    assert final(scenario) == pytest.approx([-1, 3])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.definitions": {"a": "b", "b": "a + 1"}}, r"model.definitions.\w: is defined in a circle"),
        ({"model.definitions": {"x": "1"}}, "model.definitions: the name 'x' is taken"),
        ({"model.definitions": {"a": "2 * u"}, "barriers.wall.limit": "a"}, "'a' depends on u"),
        ({"model.signals": {"s": [[1, 0], [0, 1]]}}, "model.signals.s: the times must rise"),
        ({"model.signals": {"s": [[0, math.nan]]}}, r"model.signals.s"),
        ({"predictor.unforeseen": ["s"]}, "predictor.unforeseen"),
        ({"controller.relaxation": {"wal": 1}}, "controller.relaxation"),
        ({"barriers.wall.alpha": "h^2"}, "alpha: must be increasing through"),
        ({"barriers.wall.alpha": "-h"}, "alpha: must be increasing through"),
        ({"barriers.wall.alpha": "sqrt(h)"}, "alpha: must be increasing through"),
        ({"barriers.wall.alpha": "h + 1"}, "alpha: is the whole class-K function"),
        ({"barriers.wall.alpha": "sin(h)"}, "alpha: must be increasing, but falls near h = 1.5"),
        ({"barriers.wall.issf_epsilon": "1 - h"}, "issf_epsilon: must be positive"),
        ({"model.parameters.h": 1, "barriers.wall.limit": "h"}, "a name h of its own"),
        (
            {"barriers.wall.limit": "1 + x(t - 1)", "disturbance.measurement.x": "2 * x"},
            "disturbance.measurement",
        ),
        ({"barriers.wall.limit": "1 + x(t - 0) / 2"}, "a delay above zero"),
        ({"barriers.wall.limit": "mod(t)"}, "mod takes two arguments"),
        ({"delay.measurement": "0.5 - x"}, "delay.measurement: the delay turns negative"),
        ({"model.equations.x": "u + 0.1 * x(t - 0.5 + x)"}, "model.equations.*turns negative"),
    ],
)
def test_bad_keys_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        ddecbf.simulate(wall().override(changes))


def test_a_model_from_matrices_may_have_a_delay():
    model = Model.from_matrices([[0]], delayed=[[-1]], delay=1)
    assert final(Scenario(model, History({"x": 1}), 2)) == pytest.approx([-0.5])
    with pytest.raises(InputError, match=r"B: expected the shape \(2, 1\)"):
        Model.from_matrices(np.eye(2), [1, 2, 3])


def test_a_model_from_python_control_keeps_its_response_and_its_names():
    import control

    system = control.tf([1, 2], [1, 3, 5], inputs="force", outputs="height")
    model = Model.from_control(system)
    barriers = {"top": Barrier("height <= 0", enforce=False)}
    history, step = History(dict.fromkeys(model.states, 0)), Controller(nominal={"force": 1})
    run = ddecbf.simulate(Scenario(model, history, 3, barriers=barriers, controller=step))
    times = np.linspace(0, 3, 7)
    assert -run(times)["h.top"] == pytest.approx(control.step_response(system, times).outputs, abs=1e-6)
    with pytest.raises(InputError, match="discrete time"):
        Model.from_control(control.c2d(system, 0.1))
