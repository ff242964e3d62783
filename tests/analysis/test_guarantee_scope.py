"""The scope is "all plants" just when the inputs, the start and feasibility are proved for all of them."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddecbf
from ddecbf import Barrier, Controller, History, Model, Predictor, Scenario
from ddecbf.analysis.judging.guarantee import guarantee_of
from ddecbf.solver.replay import Replay
from ddecbf.solver.trajectory import replay_of
from tests.helpers import changed, fault, judged

WEEKLY = {"predictor": {"kind": "robust", "delay_range": [7, 15]}, "controller.period": 7, "horizon": 21}


def guarantee(scenario, changes=None):
    return judged(scenario.override(changes or {})).guarantee


@pytest.mark.parametrize(
    ("name", "changes", "least", "scope"),
    [
        ("unknown-frequency", {"model.parameters.w": 1.2, "solver.rtol": 1e-5}, 0.066, "this run"),
        ("unknown-frequency", {"model.parameters.w": 1.2, "controller.period": 0.1}, 0.071, "all plants"),
        ("hot-spot", {"delay.measurement": 1.05, "controller.period": 0.1}, 0.1, "all plants"),
        ("hot-spot", {"delay.measurement": 1.05, "predictor.proof": False}, 0.1, "this run"),
    ],
)
def test_the_plants_that_a_release_left_unsafe_are_safe(name, changes, least, scope):
    found = judged(fault(name).override(changes))
    assert found.safe and found.guarantee.holds and found.guarantee.scope == scope
    assert found.barriers["T"].min_h == pytest.approx(least, abs=5e-4)


@pytest.mark.parametrize("period", [None, 1])
def test_a_late_start_is_found_from_any_plant(period):
    scenario = fault("late-start", horizon=10, controller__period=period)
    own, other = judged(scenario), judged(scenario.override({"delay.input": 7}))
    assert own.safe and own.guarantee.holds and not other.safe and not other.guarantee.holds
    assert own.guarantee.scope == other.guarantee.scope == "this run"
    assert own.guarantee.open_premises == other.guarantee.open_premises
    assert "with delay.input=7, h_0 < 0" in own.guarantee.basis
    assert guarantee(scenario, {"predictor.input_delay_range": [1, 4]}).scope == (
        "all plants" if period else "this run"
    )


def heater(rate, start=0.0, **changes):
    return Scenario(
        Model({"x": rate}, {"u": (0, 1)}, {"p": 1}),
        History({"x": 0.5}, start),
        2,
        barriers={"top": Barrier("x <= 1", 1)},
        controller=Controller(nominal={"u": 1}, period=0.5),
        predictor=Predictor("robust"),
    ).override(changes)


def test_a_start_that_fails_for_a_narrow_set_of_parameters_is_found():
    scenario = heater("u - x + exp(-((p - 1.37) / 0.001)^2) * 3 * step(-t)", -1)
    (reason, *_) = guarantee(scenario, {"controller.parameter_ranges.p": [1, 2]}).open_premises
    value = float(reason.split("model.parameters.p=")[1].split(",")[0])
    assert not judged(scenario.override({"model.parameters.p": value})).safe


@pytest.mark.parametrize(("time", "is_open"), [(0.2, True), (-0.5, False)])
def test_only_the_times_from_zero_to_the_first_command_count(time, is_open):
    wave = "u - x + 500 * (p - t) / 0.01 * exp(-((t - p) / 0.01)^2)"
    changes = {"model.parameters.p": time, "predictor.input_delay_range": [0.5, 1], "delay.input": 0.5}
    reasons = " ".join(guarantee(heater(wave, -1), changes).open_premises)
    assert ("is broken before the first command" in reasons) == is_open == ("start" in reasons)


def test_a_plant_may_rest_on_its_limit_until_the_first_command():
    changes = {"history": {"state": {"x": 1}, "input": {"u": 1}}, "predictor.input_delay_range": [0, 1]}
    assert guarantee(heater("u - x"), changes).scope == "all plants"


@pytest.mark.parametrize(
    ("scenario", "changes", "reason"),
    [
        (heater("u - x"), {"predictor.proof": False}, "predictor.proof is false"),
        (heater("u - x"), {"controller.period": None}, "continuous time"),
        (heater("u - x - 0.1 * x(t - 1)"), {}, "delayed states"),
        (heater("u - x"), {"model.inputs.u": [1.5, 2]}, "feasibility is not proved"),
        (heater("u - x"), {"barriers.top.issf_epsilon": "100 + h"}, "issf_epsilon is not shown"),
        (heater("u - x"), {"disturbance.input.u": 0.1}, "disturbance"),
        (heater("u - p * x"), {"controller.parameters.p": 1.1}, "wrong parameter"),
        (heater("u - x"), {"barriers.top.alpha": "0.1 * (exp(min(h, 1)) - 1)"}, "alpha is not shown"),
        (
            heater("u - p * x", **{"history.input.u": 0.5, "predictor.delay_range": [0, 1]}),
            {"controller.parameter_ranges.p": [1, 2]},
            "history.start must be -1",
        ),
        (
            heater("u - x", **{"history.state.x": "p / 2"}),
            {"controller.parameter_ranges.p": [1, 3]},
            "the start is not",
        ),
        (
            Scenario(
                Model({"x": "y - x + p * u", "y": "u - y"}, {"u": (0, 1)}, {"p": 0}),
                History({"x": 0, "y": 0}),
                1,
                barriers={"top": Barrier("x <= 1", 1)},
                controller=Controller(period=0.5),
                predictor=Predictor("robust"),
            ),
            {"controller.parameter_ranges.p": [-1, 1]},
            "relative degree is lower",
        ),
        (heater("u - x"), {"barriers.top.constraint": "atan2(x, 1) <= 1"}, "can jump"),
    ],
)
def test_an_open_premise_is_named(scenario, changes, reason):
    found = guarantee(scenario, changes)
    assert found.scope == "this run" and reason in " ".join(found.open_premises)


@pytest.mark.parametrize(
    ("box", "scope", "note"),
    [
        (None, "this run", ""),
        ({"S": [0, 33e6]}, "all plants", ""),
        ({"S": [0, 30e6]}, "this run", "the history does not keep S <= 30000000"),
        ({"I": [0, 200_000]}, "this run", "I <= 200000 is not shown to be kept"),
    ],
)
def test_a_box_of_the_users_is_checked(box, scope, note):
    changes = {**WEEKLY, "model.inputs.u": [0, 0.9], "predictor.invariant_box": box}
    found = judged(changed("sir-us").override(changes))
    assert found.guarantee.scope == scope
    assert len(found.notes) == bool(note) and note in "".join(found.notes)


def test_the_backup_input_may_lie_inside_its_bounds():
    # The conditions are u <= 0.75 and u >= 0.25.
    barriers = {"top": Barrier("x <= 0.75", 1), "bottom": Barrier("x >= 0.25", 1)}
    found = guarantee(heater("u - x"), {"barriers": barriers, "predictor.invariant_box.x": [0, 1]})
    assert found.scope == "all plants" and "u = 0.5 meets them wherever 0 <= x <= 1" in found.basis


@settings(max_examples=15)
@given(
    delay=st.integers(5, 17) | st.floats(5, 17),
    beta=st.sampled_from([0.32, 0.33, 0.35]),
    alpha=st.sampled_from([0.02, 0.2, 0.5]),
)
def test_the_scope_does_not_depend_on_the_simulated_plant(delay, beta, alpha):
    scenario = changed("sir-us", delay__measurement=delay, model__parameters__beta0=beta).override(WEEKLY)
    found = guarantee(
        scenario, {"barriers.I.alpha": alpha, "controller.parameter_ranges.beta0": [0.32, 0.34]}
    )
    assert found.scope == ("all plants" if alpha <= 0.2 else "this run")
    assert not found.holds or (7 <= delay <= 15 and beta <= 0.34)
    assert found.holds or alpha > 0.2 or "outside its range" in found.basis


def test_a_run_that_contradicts_the_proof_ends_it():
    replay = replay_of(ddecbf.simulate(ddecbf.load("sir-us").override(WEEKLY)))
    assert guarantee_of(replay, (), [1.0], {}).scope == "all plants"
    assert guarantee_of(replay, (), [1.0], {"I": 3.0}).scope == "this run"


def test_a_stored_run_without_proofs_does_not_gain_them():
    solution = replay_of(ddecbf.simulate(ddecbf.load("sir-us").override(WEEKLY))).solution
    as_released = dataclasses.replace(solution, exchanges=np.ascontiguousarray(solution.exchanges[:, :-4]))
    found = guarantee_of(Replay(pickle.loads(pickle.dumps(as_released))), (), [1.0], {})
    assert found.holds and found.scope == "this run" and "simulate it again" in found.basis


@pytest.mark.parametrize(
    ("scenario", "sentence", "scope"),
    [
        (fault("late-start", horizon=20), "may be unsafe: the start is not safe for all: with", "this run"),
        (ddecbf.load("sir-us").override(WEEKLY), "PROVED for all plants in the ranges", "all plants"),
    ],
)
def test_the_summary_the_report_and_the_json_name_the_scope(scenario, sentence, scope, cli, tmp_path):
    scenario.save(tmp_path / "own.toml")
    printed = cli("run", "own.toml", "--out", "out").stdout
    page, summary = ((tmp_path / "out" / name).read_text() for name in ("report.html", "summary.json"))
    assert sentence in printed and sentence in page
    assert json.loads(summary)["guarantee"]["scope"] == scope
    assert ("PROVED" in printed + page) == (scope == "all plants")


def test_a_guarantee_is_still_built_from_two_values():
    assert ddecbf.Guarantee(True, "a basis").scope == "this run"


@pytest.mark.parametrize("angle", ["atan(1 / z)", "atan(-tan(z + pi / 2) / 9)", "tanh(z^-3)"])
def test_a_barrier_that_jumps_at_a_pole_within_it_is_not_proved(angle):
    changes = {"barriers.top.constraint": f"x <= 2 + 0.4 * {angle}", "controller.parameter_ranges.p": [0, 1]}
    scenario = dataclasses.replace(
        heater("u - x"),
        model=Model({"x": "u - x", "z": "-p"}, {"u": (0.5, 4)}, {"p": 0}),
        history=History({"x": 0, "z": 1.4}),
    ).override(changes | {"controller.nominal.u": 4})
    found = guarantee(scenario)
    assert found.scope == "this run" and any("pole" in reason for reason in found.open_premises)
    assert "drops at once at t = 1.556" in guarantee(scenario, {"model.parameters.p": 0.9}).basis


@pytest.mark.parametrize("delay", [0.25, 0.5, 0.75])
def test_a_run_in_which_no_command_arrives_has_the_same_scope(delay):
    changes = {"model.inputs.u": [-4, 4], "history.input.u": [[-2, 0], [-0.5, 4]], "horizon": 0.5}
    changes |= {"predictor.input_delay_range": [0, 1], "delay.input": delay, "barriers.top.limit": 2}
    found = guarantee(heater("u - x", -1), changes)
    assert found.holds and found.scope == "all plants"


@pytest.mark.parametrize("kind", ["none", "robust"])
def test_a_state_that_rests_on_a_jump_excuses_no_infeasibility(kind):
    model = Model({"x": "u - x + 1 - sign(z)", "z": "0"}, {"u": (0.5, 4)})
    scenario = dataclasses.replace(heater("u - x"), model=model, history=History({"x": 0, "z": 0}))
    assert not judged(scenario.override({"predictor.kind": kind})).feasible


def test_the_continuous_search_finds_a_bump_in_two_parameters():
    scenario = heater(
        "u - x",
        **{
            "model.equations.x": "u - x + exp(-((p - 0.3)^2 + (q - 0.7)^2) / 0.02^2)",
            "model.parameters": {"p": 0.3, "q": 0.7},
            "controller": {"nominal": {"u": 1}, "parameter_ranges": {"p": [0, 1], "q": [0, 1]}},
        },
    )
    assert ddecbf.simulate(scenario)["u"].max() < 1e-3


def test_solutions_that_part_at_a_fallback_leave_a_proved_run_decided():
    changes = {
        "model.equations.x": "u - x + p * step(t - a) * step(a + 0.3 - t)",
        "model.inputs.u": [-4, 4],
        "model.parameters.a": 0.6,
        "history": {"start": -0.7, "state": {"x": 0}, "input": {"u": [[-2, 0], [-0.1, 3]]}},
        "horizon": 3,
        "barriers.top.limit": 2,
        "controller": {
            "nominal": {"u": 4},
            "period": 0.1,
            "parameter_ranges": {"p": [0, 1], "a": [0.3, 0.9]},
        },
        "delay": {"input": 0.3, "measurement": [[0.6, 0.2], [0.6, 0.7], [0.9, 0.7], [0.9, 0.2]]},
        "predictor.delay_range": [0.2, 0.7],
        "predictor.input_delay_range": [0, 0.3],
        "predictor.proof_budget": 40,
    }
    found = judged(heater("u - x", **changes))
    assert found.safe and found.guarantee.scope == "all plants"


def test_a_box_that_holds_no_state_is_refused():
    with pytest.raises(ddecbf.InputError, match=r"predictor\.invariant_box\.x: no state"):
        Predictor("robust", invariant_box={"x": [np.inf, np.inf]})
