import math

import numpy as np
import pytest

import ddecbf
from ddecbf import InputError
from ddecbf.report.run_text import verdict_summary
from ddecbf.scenario.loop import loop_of
from tests.helpers import judged, largest_gap, plant

SHARED = plant("two-delays", barriers={"sum": {"constraint": "x + y <= 2", "alpha": 2}}, horizon=5)
NOISY = {
    "outputs": {name: {"value": name, "noise": {"distribution": "normal", "spread": 0.01}} for name in "xy"},
    "estimator": {"period": 0.1},
}


def test_without_a_predictor_each_input_is_the_law_of_its_own_time():
    run = ddecbf.simulate(
        SHARED.override({"predictor.kind": "none", "delay.input.b": "0.6 + 0.3 * sin(3 * t)"})
    )
    times = np.linspace(1, 5, 30)
    for name, delay in (("a", 0.2), ("b", 0.6 + 0.3 * np.sin(3 * times))):
        then = run(times - delay)
        assert run(times)[name] == pytest.approx(np.minimum(1, 2 - then["x"] - then["y"]), abs=1e-6)


def test_the_theorem_covers_a_shared_condition():
    run = ddecbf.simulate(SHARED)
    found = ddecbf.verdict(run)
    assert found.barriers["sum"].min_h == pytest.approx(math.exp(-2 * 4), rel=1e-3)
    summary = verdict_summary(run, found)
    assert "the CBF theorem (forward invariance) covers" in summary
    assert "Input delay 0.2 for a, 0.8 for b" in summary and "applied at t = 0.2 and 0.8" in summary


def test_the_fast_input_makes_up_for_a_slow_one_that_has_not_arrived():
    run = ddecbf.simulate(SHARED.override({"history.input.b": 3}))
    assert run(0.5)["a"] == pytest.approx(2 * 1.4 * math.exp(-2 * 0.3) - 3, abs=1e-6)
    assert ddecbf.verdict(run).safe and ddecbf.verdict(run).feasible


def test_a_condition_is_not_infeasible_before_any_of_its_inputs_arrives():
    assert judged(plant("two-delays", history__input__b=1)).feasible


def test_the_history_arrives_with_the_delay_of_each_input():
    steps = [[-9, 0], [-0.1, 0.5]]
    run = ddecbf.simulate(SHARED.override({"history.input": {"a": steps, "b": steps}}))
    assert [run(0.15)["x"], run(0.75)["y"]] == pytest.approx([0.025, 0.025])


def test_delays_that_nearly_agree_give_the_loop_of_one_delay():
    wrong = SHARED.override({"predictor.delay_ratio": 1.33, "delay": {"measurement": 0.3, "input": 0.5}})
    nearly = wrong.override({"delay.input": "0.5 + 1e-9 * sin(t)"})
    assert largest_gap(ddecbf.simulate(wrong), ddecbf.simulate(nearly), "xy") < 1e-6


@pytest.mark.parametrize(
    ("delay", "message"),
    [
        ("1 + sin(2 * t)", "overtake each other, and near t = 0"),
        ("0.5 + t", "overtake each other"),
        ("0.5 + 0.1 * tanh(1e6 * (t - 1.2345))", r"near t = 1\.234"),
        ("0.5 - 0.2 * step(t - 1)", "must not jump"),
        ("0.5 - 0.2 * t", r"turns negative at t = 2\.5"),
        ("x", "'x'"),
        ({"a": 1}, "'b'"),
        ({"a": 1, "b": -1}, "negative"),
    ],
)
def test_a_bad_delay_is_refused(delay, message):
    with pytest.raises(InputError, match=rf"delay\.input.*{message}"):
        SHARED.override({"delay.input": delay})


@pytest.mark.parametrize(
    "changes",
    [
        {"predictor": {"kind": "robust", "delay_range": [0, 0.2]}, "controller.period": 0.25},
        {"controller.backup": {"a": 0, "b": 0}, "controller.period": 0.25},
        NOISY,
    ],
    ids=["robust", "backup", "estimator"],
)
def test_a_part_that_needs_one_delay_gets_a_buffer_and_says_so(changes):
    scenario = SHARED.override(changes)
    run = ddecbf.simulate(scenario)
    assert largest_gap(run, ddecbf.simulate(scenario.override({"delay.input": 0.8})), "xyab") == 0
    assert any("a buffer holds back each command" in note for note in ddecbf.verdict(run).notes)
    with pytest.raises(InputError, match=r"Set it to 0\.8, and hold back"):
        ddecbf.LiveController(scenario)


def test_a_range_of_input_delays_is_for_one_delay():
    with pytest.raises(InputError, match="one constant delay for all inputs"):
        SHARED.override({"predictor": {"kind": "robust", "input_delay_range": [0.1, 1]}})


def test_each_input_has_its_own_delay_in_the_linear_loop():
    late = plant("two-delays", predictor__kind="none", delay__input__b=0.5)
    found = ddecbf.stability(late, {"x": 1, "y": 1}, over={"delay.input.a": (0, 2)})
    assert found.stable and found.critical == pytest.approx(math.pi / 4)
    assert ddecbf.stability(plant("two-delays"), {"x": 1, "y": 1}).roots[0] == pytest.approx(-2)
    with pytest.raises(InputError, match="only if all inputs have the same delay"):
        ddecbf.stability(plant("two-delays", predictor__delay_ratio=1.2), {"x": 1, "y": 1})
    with pytest.raises(InputError, match="depends on time"):
        ddecbf.stability(plant("varying-input-delay"), {"x": 1})


@pytest.mark.parametrize("ratio", [0.5, 1.5])
def test_the_bounds_hold_under_a_wrong_predictor(ratio):
    run = ddecbf.simulate(SHARED.override({"predictor.delay_ratio": ratio}))
    bounds = ddecbf.issf(run)
    assert all(each.contains(run) for each in bounds.inflated["sum"].values())
    assert "differ or vary" in bounds.error_bound.reason
    assert "give delta" in ddecbf.inflate(SHARED, {"x": (0, 2), "y": (0, 2)}, eps=0.1)["sum"].basis


def test_the_numbers_of_a_delay_are_not_compiled_in_and_are_the_plants():
    first, second = (
        SHARED.override({"model.parameters.lag": lag, "delay.input.b": f"lag + {swing} * sin(t)"})
        for lag, swing in ((0.5, 0.1), (0.6, 0.2))
    )
    assert loop_of(first).structure == loop_of(second).structure
    mistaken = first.override({"controller.parameters.lag": 0.1})
    assert largest_gap(ddecbf.simulate(first), ddecbf.simulate(mistaken), "xy") == 0


def test_the_words_allow_for_an_input_that_arrives_before_the_others():
    run = ddecbf.simulate(SHARED.override({"delay.input": {"a": 0, "b": 6}, "history.input.b": 3}))
    assert "no command for b arrives" in verdict_summary(run, ddecbf.verdict(run))
    late = {"delay.input": {"a": 0.5, "b": 2}, "history.input.b": 3, "predictor.kind": "none"}
    notes = " ".join(judged(SHARED.override(late)).notes)
    assert "initial condition fails" in notes and "would satisfy" not in notes
