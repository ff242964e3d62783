"""The verdict on problems that are not the papers'. The expected values are closed forms."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddecbf
from ddecbf import testing
from ddecbf.analysis.judging.feasibility import infeasible_times
from ddecbf.solver.trajectory import replay_of
from tests.helpers import by, changed, each_method, fault, judged

RTOLS = st.sampled_from([1e-3, 1e-4, 1e-5, 1e-7, 1e-9])
ORIGINS = st.sampled_from([0, 1, -1e3, 1e6])
FACTORS = st.sampled_from([1, 1e-9, 1e-3, 1e4, 1e10])
MARGINS = st.sampled_from([-1e-3, -1e-5, -1e-7, 1e-7, 1e-5, 1e-3])


@each_method
@pytest.mark.parametrize(
    ("name", "least", "tolerance"),
    [
        ("far-origin", -1, 1e-8),
        ("slow-growth", -3e-4, 5e-5),
        ("weekly-pulse", 400 - 519.87, 0.01),
        ("delayed-pulse", -0.5, 1e-5),
        ("narrow-obstacle", -0.5, 1e-5),
        ("decayed-ratio", 95 - 98.3748, 2e-4),
        ("chaos", 3.5e10 - 3.634e10, 1e7),
    ],
)
def test_runs_that_were_called_safe_are_unsafe(method, name, least, tolerance):
    found = judged(by(method, fault(name)))
    (barrier,) = found.barriers.values()
    assert (found.safe, found.decided) == (False, True)
    assert barrier.min_h == pytest.approx(least, abs=tolerance)
    assert barrier.time_unsafe > 0


def test_a_loose_tolerance_costs_a_refinement_and_the_report_shows_that(cli):
    loose = ["--set", "predictor.delay_ratio=1.33", "--set", "solver.rtol=1e-3"]
    output = cli("run", "sir-us", *loose, "--check", "--no-bounds", status=1).stdout
    assert "UNSAFE" in output
    assert "I peaks at 217,66" in output
    assert "finer solution" in output


def test_a_run_that_rides_its_limit_is_safe():
    found = judged(fault("limit-at-zero"))
    assert (found.safe, found.decided, found.feasible) == (True, True, True)
    # Without its filter the same run is safe by no theorem.
    unfiltered = fault("limit-at-zero", controller={"kind": "nominal", "nominal": {"u": "-z - x"}})
    assert judged(unfiltered).safe
    assert not judged(unfiltered.override({"barriers.b.limit": -1e-6})).safe


def test_the_theorem_spares_a_refinement_only_where_its_premises_hold():
    assert not judged(ddecbf.load("seir")).notes
    for changes in (
        {"predictor.delay_ratio": 1.00001},
        {"controller.parameters.beta0": 0.4499999},
        {"disturbance.input.u": -1e-7},
        {"disturbance.measurement.I": "0.999999 * I"},
        {"controller.relaxation": 1e-3},
    ):
        found = judged(ddecbf.load("seir").override(changes))
        assert (found.safe, found.decided) == (False, True), changes


def oscillator(origin, unit, pace, margin, rtol):
    """x = origin + unit * sin(pace * t), under a limit that is `margin` units above its peak."""
    parameters = {"o": origin * unit, "w": pace, "limit": (origin + 1 + margin) * unit}
    model = ddecbf.Model({"x": "w * (v - o)", "v": "-w * (x - o)"}, parameters=parameters)
    past = ddecbf.History({"x": origin * unit, "v": (origin + 1) * unit})
    barriers = {"top": ddecbf.Barrier("x <= limit")}
    return ddecbf.Scenario(model, past, 15 / pace, barriers=barriers, solver=ddecbf.Solver(rtol))


@each_method
@given(ORIGINS, FACTORS, FACTORS, MARGINS, RTOLS)
@settings(max_examples=120)
def test_the_verdict_is_that_of_the_closed_form_in_any_units(method, origin, unit, pace, margin, rtol):
    found = judged(by(method, oscillator(origin, unit, pace, margin, rtol)))
    barrier = found.barriers["top"]
    assert (found.safe, found.decided) == (margin > 0, True)
    assert abs(barrier.min_h - margin * unit) <= barrier.accuracy


def late_filter(origin, unit, pace, delay, rtol):
    """Near its limit h' = -h(t - delay), which keeps its sign just if delay <= 1 / e."""
    parameters = {"limit": origin * unit, "push": 5 * unit * pace}
    return ddecbf.Scenario(
        ddecbf.Model({"x": "u"}, {"u": (-np.inf, np.inf)}, parameters),
        ddecbf.History({"x": (origin - 1) * unit}),
        30 / pace,
        barriers={"wall": ddecbf.Barrier("x <= limit", pace)},
        controller=ddecbf.Controller(nominal={"u": "push"}),
        delay=ddecbf.Delay(delay / pace),
        solver=ddecbf.Solver(rtol),
    )


@each_method
@given(ORIGINS, FACTORS, FACTORS, st.sampled_from([0, 0.2, 0.36, 0.4, 0.5]), RTOLS)
@settings(max_examples=80)
def test_a_late_filter_overshoots_beyond_a_delay_of_one_over_e(method, origin, unit, pace, delay, rtol):
    found = judged(by(method, late_filter(origin, unit, pace, delay, rtol)))
    assert (found.safe, found.decided, found.feasible) == (delay < 1 / math.e, True, True)


def lorenz(limit, horizon=60):
    model = ddecbf.Model({"x": "10 * (y - x)", "y": "x * (28 - z) - y", "z": "x * y - 8 / 3 * z"})
    # The limit closes in, so that only the late, chaotic part of the run can break it.
    barriers = {"late": ddecbf.Barrier(f"x <= {limit} + 30 * ({horizon} - t)")}
    past = ddecbf.History({"x": 1, "y": 1, "z": 1})
    return ddecbf.Scenario(model, past, horizon, barriers=barriers, solver=ddecbf.Solver(max_steps=80_000))


def test_a_chaotic_run_is_undecided_and_never_counts_as_safe(cli):
    lorenz(10).save("a.toml")
    found = json.loads(cli("run", "a.toml", "--json", "--check", status=1).stdout)
    assert (found["safe"], found["decided"], found["barriers"]["late"]["decided"]) == (False, False, False)
    assert "chaotic" in found["notes"][0]
    assert "UNDECIDED" in cli("run", "a.toml").stdout
    assert "UNDECIDED" in Path("results/a/report.html").read_text("utf-8")
    output = cli("sweep", "a.toml", "--vary", "history.state.x=1,2", "--jobs", 1, "--out", "b").stdout
    assert "0 safe, 0 unsafe, 2 undecided" in output
    with pytest.raises(testing.Counterexample, match="undecided"):
        testing.assert_invariant(lorenz(10))
    with pytest.raises(testing.Counterexample, match="undecided"):
        testing.assert_input_to_state_safe(lorenz(10), within={"late": 1e3})
    assert not ddecbf.InflatedSet("late", 1e3, "", lorenz(10)).contains(ddecbf.simulate(lorenz(10)))


def test_chaos_far_from_the_limit_is_safe_and_a_short_horizon_is_decided():
    assert judged(lorenz(500)).safe
    assert judged(lorenz(10, horizon=5)).decided


def test_solutions_that_fall_off_a_ridge_on_the_same_wrong_side_decide_nothing():
    # x = exp(-t) + offset * exp(t) until it saturates. The steps alone would bring it down on the safe side.
    model = ddecbf.Model(
        {"x": "x - 2 * y - x^3 * (1 - y)^40", "y": "-y * (1 + y) + y^2", "z": "max(x - 0.9, 0) * (1 - y)^40"}
    )
    for offset in (-1e-3, 1e-3):
        scenario = ddecbf.Scenario(
            model,
            ddecbf.History({"x": 1 + offset, "y": 1, "z": 0}),
            40,
            barriers={"z": ddecbf.Barrier("z <= 0.5")},
        )
        assert judged(scenario.override({"solver.rtol": 1e-3})).safe == (offset < 0)


def test_stops_that_fix_every_step_do_not_hide_the_error():
    # Held updates give both solutions the same steps, unless the second one divides them.
    model = ddecbf.Model({"x": "x + u"}, {"u": (0, 0)})
    scenario = ddecbf.Scenario(model, ddecbf.History({"x": 1}), 1, controller=ddecbf.Controller(period=0.005))
    just_below_e = {"barriers.top": {"constraint": f"x <= {math.e - 2e-9}", "enforce": False}}
    assert not judged(scenario.override(just_below_e)).safe


def test_rounding_breaks_no_limit_and_makes_no_run_infeasible():
    at_rest = oscillator(0, 1, 1, 0, 1e-7).override({"history.state": {"x": 0.1 + 0.2, "v": 0.1 + 0.2}})
    assert judged(at_rest.override({"model.parameters": {"o": 0.1 + 0.2, "w": 1, "limit": 0.3}})).safe
    found = judged(fault("false-infeasible"))
    assert (found.feasible, found.infeasible_spans, found.slack) == (True, (), {"o1": 0})


def test_a_limit_that_doubles_cannot_resolve_is_not_called_safe():
    assert not judged(fault("far-origin", history__state__x=4e15, barriers__wall__limit=4e15 + 1)).safe


def test_a_small_real_shortfall_is_infeasible():
    scenario = late_filter(0, 1, 1, 0, 1e-3).override({"history.state.x": 0, "model.inputs.u": [1e-7, 1]})
    assert not judged(scenario).feasible


def test_a_run_that_breaks_its_limit_and_diverges_is_an_answer(cli):
    fault("segway", delay__input=0.1).save("a.toml")
    assert "UNSAFE: the limit on tip is broken, and the run stops at t = 1.56" in cli("run", "a.toml").stdout
    found = json.loads(Path("results/a/summary.json").read_text())
    assert (found["decided"], found["stopped_at"]) == (True, pytest.approx(1.564, abs=1e-3))
    assert found["barriers"]["tip"]["unsafe_spans"][0][0] == pytest.approx(1.348, abs=1e-3)
    assert set(found["barriers"]["tip"]["inflation"].values()) == {None}
    table = ddecbf.sweep(ddecbf.load("a.toml"), {"delay.input": [0, 0.1]}, jobs=1)
    assert (list(table["status"]), list(table["safe"])) == (["ok", "ok"], [True, False])
    assert list(table["stopped_at"].isnull()) == [True, False]
    with pytest.raises(testing.Counterexample, match="leaves the safe set"):
        testing.assert_invariant(testing.scenarios(ddecbf.load("a.toml"), {"delay.input": [0.1]}))


def test_a_run_that_diverges_within_its_limits_is_an_error():
    model = ddecbf.Model({"x": "x^2"})
    scenario = ddecbf.Scenario(model, ddecbf.History({"x": 1}), 2, barriers={"b": ddecbf.Barrier("x >= 0")})
    with pytest.raises(ddecbf.SolverError, match=r"blows up at t = 1\b"):
        ddecbf.simulate(scenario)


def test_a_note_says_that_the_future_of_a_term_in_t_is_assumed():
    assert any("assumed to be known" in note for note in judged(ddecbf.load("truck")).notes)
    assert not judged(changed("truck", predictor__kind="none")).notes


def _watched(equations, state, constraint, horizon):
    barriers = {"b": ddecbf.Barrier(constraint, enforce=False)}
    return ddecbf.Scenario(ddecbf.Model(equations), ddecbf.History(state), horizon, barriers=barriers)


@each_method
@pytest.mark.parametrize("rtol", [1e-7, 1e-3])
@pytest.mark.parametrize(
    ("equations", "state", "constraint", "horizon", "least"),
    [
        ({"x": "v", "v": "10 - v"}, {"x": -100, "v": 0}, "x^4 + 0.5^4 >= 1", 200, -0.9375),
        ({"x": "v", "v": "10 - v"}, {"x": -1e4, "v": 0}, "x^2 + 0.99^2 >= 1", 1e5, -0.0199),
        ({"x": "x"}, {"x": 1}, "(x - 2)^2 >= 1e-6", 30, -1e-6),
        ({"x": "-x - 1e-3"}, {"x": 1e15}, "x >= 0", math.log(1e18) + 1, 1e-3 * (math.exp(-1) - 1)),
        ({"x": "1"}, {"x": 0}, "2 * exp(-((x - 2.123) / 1e-8)^2) <= 1", 5, -1),
    ],
    ids=["superellipse", "circle", "growth", "decay", "spike"],
)
def test_a_dip_is_seen_however_large_h_is_elsewhere(
    method, equations, state, constraint, horizon, least, rtol
):
    scenario = _watched(equations, state, constraint, horizon).override({"solver.rtol": rtol})
    found = ddecbf.verdict(ddecbf.simulate(by(method, scenario)))
    assert (found.safe, found.decided) == (False, True)
    barrier = found.barriers["b"]
    assert abs(barrier.min_h - least) <= max(barrier.accuracy, 1e-6 * abs(least))
    assert barrier.accuracy < abs(least)


def test_a_run_that_diverges_keeps_its_infeasible_span():
    scenario = ddecbf.Scenario(
        ddecbf.Model({"x": "x^2 + u"}, {"u": (-1, 1)}),
        ddecbf.History({"x": 0.2}),
        20,
        barriers={"top": ddecbf.Barrier("x <= 0.9", alpha=2)},
        controller=ddecbf.Controller(nominal={"u": 0.5}),
        delay=ddecbf.Delay(0.8),
    )
    whole, short = (ddecbf.verdict(ddecbf.simulate(scenario.override({"horizon": end}))) for end in (20, 1.8))
    assert whole.stopped_at is not None
    assert whole.infeasible_spans[0][0] == pytest.approx(short.infeasible_spans[0][0])


def test_a_huge_h_later_on_does_not_turn_a_near_miss_into_riding():
    constraint = "y <= 1 - 1e-9 + 1e15 * max(t - 2, 0)^2"
    found = ddecbf.verdict(ddecbf.simulate(_watched({"y": "v", "v": "-y"}, {"y": 0, "v": 1}, constraint, 3)))
    assert (found.safe, found.decided) == (False, True)


def test_the_error_of_the_states_makes_no_run_infeasible():
    # Exactly u = -1, which is its bound, keeps x on the limit.
    scenario = ddecbf.Scenario(
        ddecbf.Model({"x": "u + y", "y": "v", "v": "-y"}, {"u": (-1, 1)}),
        ddecbf.History({"x": 0, "y": 1, "v": 0}),
        0.8,
        barriers={"edge": ddecbf.Barrier("x <= sin(t) - t", alpha=1)},
    )
    replay = replay_of(ddecbf.simulate(scenario))
    assert replay.group(replay.rows, "shortfall").any()
    assert not infeasible_times(replay).size


@pytest.mark.parametrize(
    ("rate", "horizon", "method"),
    [
        ("-1e7 * (p - 1 + cos(t)) + 2 * v", 30, "jitcdde"),
        ("-1e4 * (p - 1) + (t - 20) * v", 41, "esdirk"),
    ],
)
def test_a_growing_mode_that_the_steps_damp_is_not_called_safe(rate, horizon, method):
    """In both, the exact amplitude ends above 10,000."""
    assert not judged(by(method, _watched({"p": "v", "v": rate}, {"p": 0, "v": 0}, "p <= 3", horizon))).safe
