import math
import pickle

import numpy as np
import pytest

import ddecbf
from ddecbf import InputError, SolverError
from ddecbf.analysis.judging.backup_start import warnings_before_run
from ddecbf.report.run_text import verdict_summary
from ddecbf.solver.trajectory import replay_of
from tests.helpers import judged, plant


def hybrid(equations, state, events, horizon, **changes):
    model = ddecbf.Model(equations, events=events)
    return ddecbf.Scenario(model, ddecbf.History(state), horizon).override(changes)


def ball(restitution, horizon, floor=0, drag=0):
    bounce = {"when": f"x <= {floor}", "set": {"v": f"-{restitution} * v"}}
    return hybrid({"x": "v", "v": f"-2 - {drag} * v"}, {"x": floor + 1, "v": 0}, {"bounce": bounce}, horizon)


def times_of(scenario):
    return ddecbf.simulate(scenario).events.index.tolist()


def test_a_ball_bounces_at_the_exact_times():
    assert times_of(ball(0.5, 2.9)) == pytest.approx([1, 2, 2.5, 2.75, 2.875], abs=1e-10)


@pytest.mark.parametrize("floor", [0, 1000])
@pytest.mark.parametrize("restitution", [1e-7, 0.001, 0.1, 0.5, 0.95])
def test_events_that_pile_up_end_in_a_message(restitution, floor):
    with pytest.raises(SolverError, match=r"model\.events\.bounce: .* pile up at t = (\S+) ") as raised:
        ddecbf.simulate(ball(restitution, 50, floor))
    time = float(str(raised.value).split("t = ")[1].split()[0])
    assert time == pytest.approx((1 + restitution) / (1 - restitution), rel=1e-4)


@pytest.mark.parametrize("level", [0, 0.5, 20])
def test_a_relay_without_hysteresis_piles_up(level):
    events = {
        "on": {"when": f"x <= {level}", "set": {"s": 1}},
        "off": {"when": f"x >= {level}", "set": {"s": -1}},
    }
    with pytest.raises(SolverError, match="pile up at t = 1 "):
        ddecbf.simulate(hybrid({"x": "s", "s": "0"}, {"x": level + 1, "s": -1}, events, 4))


def test_events_that_set_each_other_off_without_end_pile_up():
    events = {"start": {"at": 1, "set": {"x": 1}}, "down": {"when": "x >= 1", "set": {"x": -1}}}
    events["up"] = {"when": "x <= -1", "set": {"x": 1}}
    with pytest.raises(SolverError, match="pile up at t = 1 "):
        ddecbf.simulate(hybrid({"x": "0"}, {"x": 0}, events, 2))


def test_many_regular_events_do_not_pile_up():
    saw = hybrid({"x": "1"}, {"x": 0}, {"reset": {"when": "x >= 0.001", "set": {"x": 0}}}, 10.0005)
    assert times_of(saw) == pytest.approx(0.001 * np.arange(1, 10_001), abs=1e-7)


@pytest.mark.parametrize(
    ("when", "time"),
    [
        ("abs(x - 3.3) <= 1e-7", 3.3 - 1e-7),
        ("(x - 3.3)^2 <= 1e-12", 3.3 - 1e-6),
        ("exp(-((x - 3.3) / 1e-5)^2) >= 0.5", 3.3 - 1e-5 * math.sqrt(math.log(2))),
        ("abs(t - 3.3) <= 1e-7", 3.3 - 1e-7),
        ("abs(x(t - 1) - 3.3) <= 1e-7", 4.3 - 1e-7),
        ("step(t - 3) >= 0.5", 3),
        ("floor(x) >= 3", 3),
    ],
)
def test_an_inequality_that_is_true_only_briefly_is_found_by_the_plant_and_the_predictor(when, time):
    events = {"hit": {"when": when, "set": {"n": "n + 1"}}}
    changes = {"delay.measurement": 2, "predictor.kind": "input-history", "history.state.x": "t"}
    run = ddecbf.simulate(hybrid({"x": "1", "n": "0"}, {"x": 0, "n": 0}, events, 10, **changes))
    assert run.events.index.tolist() == pytest.approx([time], abs=1e-9)
    assert run([time - 0.01, time + 0.01, time + 1.5, time + 3])["predicted.n"].tolist() == [0, 1, 1, 1]


def test_an_inequality_that_holds_at_the_start_has_not_turned_true():
    events = {"high": {"when": "x >= 0.5", "set": {"n": "n + 1"}}}
    assert times_of(hybrid({"x": "-sin(t)", "n": "0"}, {"x": 1, "n": 0}, events, 7)) == pytest.approx(
        [5 * math.pi / 3]
    )


def test_events_at_one_time_go_in_order_and_each_sets_its_states_at_once():
    events = {
        "swap": {"at": [0, 1], "set": {"x": "y", "y": "x"}},
        "add": {"at": [1, 2], "every": 1, "set": {"x": "x + 10"}},
        "cap": {"when": "x >= 20", "set": {"y": 0}},
    }
    run = ddecbf.simulate(hybrid({"x": "0", "y": "0"}, {"x": 1, "y": 2}, events, 3))
    assert list(run.events["event"].items()) == [(0, "swap"), (1, "swap"), (1, "add"), (2, "add"), (2, "cap")]
    assert [run([0, 1, 3])[name].tolist() for name in "xy"] == [[2, 11, 21], [1, 2, 0]]


def test_the_solver_lands_on_the_discontinuities_that_a_delay_propagates():
    events = {"drop": {"when": "x >= 0.7", "set": {"x": -9}}}
    run = ddecbf.simulate(hybrid({"x": "1", "y": "x(t - 1)"}, {"x": 0, "y": 0}, events, 3))
    assert abs(run.t - 1.7).min() < 1e-10 and len(run.t) < 120
    assert run["y"][-1] == pytest.approx(0.7**2 / 2 - 9 * 1.3 + 1.3**2 / 2, abs=1e-9)


@pytest.mark.parametrize("trigger", [{"at": 1}, {"when": "t >= 1"}])
@pytest.mark.parametrize(("rate", "new", "peak"), [("x", 0, math.e), ("-x", 2, 2)], ids=["before", "after"])
@pytest.mark.parametrize("room", [1e-5, -1e-5])
def test_the_verdict_sees_both_sides(trigger, rate, new, peak, room):
    barriers = {"top": {"constraint": f"x <= {peak + room}"}}
    found = judged(
        hybrid({"x": rate}, {"x": 1}, {"jump": trigger | {"set": {"x": new}}}, 2, barriers=barriers)
    )
    assert found.decided and found.safe == (room > 0)
    assert found.barriers["top"].min_h == pytest.approx(room, abs=1e-6)


@pytest.mark.parametrize("drag", [0, 0.1])
def test_a_ball_rides_its_floor(drag):
    assert judged(ball(0.5, 2.5, drag=drag).override({"barriers.floor.constraint": "x >= 0"})).safe


def test_two_solutions_are_compared_on_the_same_side_of_an_event():
    found = judged(plant("hysteresis", barriers__I__limit=0.017635))
    assert found.safe and found.barriers["I"].accuracy < 1e-6


def test_an_event_may_change_a_sign_that_the_equations_keep():
    events = {"flip": {"at": 30, "set": {"x": -1}}}
    run = ddecbf.simulate(hybrid({"x": "-x"}, {"x": 1}, events, 31))
    assert run["x"][-1] == pytest.approx(-1 / math.e, rel=1e-5)


MEALS = ddecbf.loads("""
horizon = 12
[model]
inputs.u = [0, 3]
equations = { x = "m - u", m = "-m" }
events.meal = { at = 0, every = 4, set.m = "m + 2" }
[history]
start = -2
state = { x = 0, m = 0 }
[barriers.top]
constraint = "x <= 1"
alpha = 2
[delay]
measurement = 1
input = 0.25
[predictor]
kind = "input-history"
""")


@pytest.mark.parametrize("kind", ["input-history", "switched"])
def test_the_predictor_foresees_a_dose_and_the_theorem_covers_a_barrier_that_does_not_jump(kind):
    run = ddecbf.simulate(MEALS.override({"predictor.kind": kind}))
    found = ddecbf.verdict(run)
    assert found.safe and max(found.prediction_error.values()) < 1e-5
    assert "the CBF theorem (forward invariance) covers" in verdict_summary(run, found)
    assert "Events: meal 3 times, first at t = 0." in verdict_summary(run, found)
    assert not judged(MEALS.override({"predictor.kind": "none"})).safe


def test_a_barrier_that_jumps_has_no_guarantee_and_no_bound():
    scenario = MEALS.override({"model.events.meal.set.x": "x + 0.3"})
    bounds = ddecbf.issf(ddecbf.simulate(scenario))
    reason = "the event meal can make h"
    assert not bounds.verdict.safe and reason in bounds.verdict.notes[0]
    sets = [
        *bounds.inflated["top"].values(),
        ddecbf.inflate(scenario, {"x": (0, 2), "m": (0, 3)}, delta=0.1)["top"],
    ]
    assert all(each.amount is None and reason in each.basis for each in sets)
    assert "model.events" in bounds.error_bound.reason


def test_the_robust_predictor_foresees_events_and_claims_no_proof():
    robust = {"predictor": {"kind": "robust", "delay_range": [0.5, 1.5]}, "controller.period": 0.25}
    found = judged(MEALS.override(robust | {"model.inputs.u": [0, 9]}))
    assert found.safe and found.guarantee.holds and found.guarantee.scope == "this run"
    assert any("the model has events" in each for each in found.guarantee.open_premises)


@pytest.mark.parametrize("event", [{"at": 4}, {"when": "t >= 4"}])
@pytest.mark.parametrize(("jump", "before"), [("x + 0.6", 0.4), ("0", 1)])
def test_the_backup_filter_keeps_a_limit_on_both_sides_of_a_jump(event, jump, before):
    changes = {"model.events.meal": event | {"set": {"x": jump}}, "model.inputs.u": [-1, 3], "horizon": 6}
    changes["controller"] = {"kind": "nominal", "nominal": {"u": -1}, "backup": {"u": 0}, "period": 0.25}
    run = ddecbf.simulate(MEALS.override(changes | {"controller.lookahead": 0.25, "delay.input": 0.1}))
    found = ddecbf.verdict(run)
    assert found.safe and found.guarantee.holds and found.guarantee.reach == "horizon"
    assert run(4 - 1e-6)["x"] == pytest.approx(before, abs=0.01)


@pytest.mark.parametrize("first", [-2, 0, 0.3])
def test_the_estimator_follows_timed_events(first):
    noise = {"distribution": "normal", "spread": 1e-3}
    changes = {"outputs.level": {"value": "x", "noise": noise}, "model.events.meal.at": first}
    changes |= {
        "estimator": {"period": 0.25, "spread": {"x": 0.1, "m": 0.1}},
        "model.events.meal.set.m": "m / 2 + 2",
    }
    run = ddecbf.simulate(MEALS.override(changes))
    assert abs(run(np.arange(1, 12, 0.25))["error.m"]).max() < 5e-3
    assert not any("estimator" in note or "contradict" in note for note in ddecbf.verdict(run).notes)


def test_what_cannot_take_events_says_why():
    triggered = plant("hysteresis")
    with pytest.raises(InputError, match=r"model\.events\.close\.when: does not work with an estimator"):
        triggered.override({"outputs.cases.value": "I", "estimator.period": 1})
    with pytest.raises(InputError, match=r"model\.events: jitcdde cannot"):
        ddecbf.to_jitcdde(triggered)
    with pytest.raises(InputError, match="a timed event"):
        ddecbf.stability(plant("bolus"), {"G": 0, "C": 0})


def test_stability_holds_away_from_a_threshold():
    scenario = hybrid({"x": "1 - x"}, {"x": 0}, {"reset": {"when": "x >= 2", "set": {"x": 0}}}, 1)
    assert ddecbf.stability(scenario, {"x": 1}).roots[0] == pytest.approx(-1)
    with pytest.raises(InputError, match="on the threshold of the event reset"):
        ddecbf.stability(scenario.override({"model.events.reset.when": "x >= 1"}), {"x": 1})


def test_events_survive_a_file_and_a_pickle_and_are_marked():
    scenario = plant("hysteresis")
    assert ddecbf.loads(scenario.to_toml()) == scenario
    run = ddecbf.simulate(scenario)
    copy = pickle.loads(pickle.dumps(run))
    assert copy.events.equals(run.events) and ddecbf.verdict(copy) == ddecbf.verdict(run)
    marks = {each.get_label(): each.get_offsets()[:, 0] for each in ddecbf.plot_barrier(run, "I").collections}
    assert marks["close"].tolist() == run.events.query("event == 'close'").index.tolist()
    assert len(replay_of(copy).solution.breakpoints) > len(replay_of(copy).solution.runtime.breakpoints)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"x": 1}}, "give either 'at' or 'when'"),
        ({"at": 1, "when": "x >= 1"}, "give either 'at' or 'when'"),
        ({"when": "x >= 1", "every": 1}, "cannot go with 'when'"),
        ({"when": "x > 1"}, "one inequality with <= or >="),
        ({"when": "u >= 1"}, "'u'"),
        ({"at": [2, 1]}, "must be sorted"),
        ({"at": []}, "is empty"),
        ({"at": -3}, r"lies before history\.start"),
        ({"at": 1, "every": 0}, "every"),
        ({"at": 1, "every": 1e-9}, r"more than solver\.max_steps"),
        ({"at": 1, "set": {"u": 1}}, "'u'"),
        ({"at": 1, "sets": {"x": 1}}, "'sets'"),
        (3, "expected a table"),
    ],
)
def test_a_bad_event_is_refused(event, message):
    with pytest.raises(InputError, match=rf"model\.events\.bad.*{message}"):
        MEALS.override({"model.events.bad": event})


def test_the_first_stored_plan_is_not_refuted_by_a_model_without_its_events():
    """Without the refills x would be empty at t = 2."""
    model = ddecbf.Model(
        {"x": "u - 1"}, inputs={"u": [0, 2]}, events={"refill": {"at": 1, "every": 1, "set": {"x": 2}}}
    )
    controller = {
        "kind": "nominal",
        "nominal": {"u": 0},
        "backup": {"u": 0},
        "period": 0.25,
        "backup_horizon": 3,
    }
    changes = {
        "barriers.level": {"constraint": "x >= 0", "alpha": 5},
        "controller": controller,
        "delay.measurement": 0.25,
    }
    changes["predictor"] = {"kind": "robust", "delay_range": [0.25, 0.5]}
    scenario = ddecbf.Scenario(model, ddecbf.History({"x": 2}), 5).override(changes)
    assert warnings_before_run(scenario) == []
    assert len(warnings_before_run(scenario.override({"model.events.refill.set.x": "x"}))) == 1
