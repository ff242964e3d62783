import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize

import ddecbf
from ddecbf import InputError
from tests.helpers import judged, largest_gap, law_at, numbers, plant

pytestmark = pytest.mark.filterwarnings("ignore:The safety filter is infeasible")


def pushed(rate, inputs, **changes):
    """x' = rate under x <= 0, so that the condition is rate <= -x."""
    model = ddecbf.Model({"x": rate}, inputs)
    barriers = {"top": ddecbf.Barrier("x <= 0", alpha=1)}
    return ddecbf.Scenario(model, ddecbf.History({"x": -1}), 1, barriers=barriers).override(changes)


def decided(scenario, x, *nominal):
    controller = ddecbf.LiveController(scenario)
    return controller.command(0, [x], nominal or None), controller.decision


RATES = {
    "sin(5 * u) + 0.1 * u": lambda u: np.sin(5 * u) + 0.1 * u,
    "u^4 - 3 * u^2 + u": lambda u: u**4 - 3 * u**2 + u,
    "max(min(u, 1), -1) * abs(u - 0.5)": lambda u: np.clip(u, -1, 1) * abs(u - 0.5),
    "1 - 4 * exp(-((u - 1.7) / 0.002)^2)": lambda u: 1 - 4 * np.exp(-(((u - 1.7) / 0.002) ** 2)),
    "floor(2 * u) / 2 + u / 8": lambda u: np.floor(2 * u) / 2 + u / 8,
    "-sqrt(u + 2)": lambda u: -np.sqrt(u + 2),
}
GRID = np.linspace(-2, 2, 400_001)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("penalty", [None, 3])
@settings(max_examples=25)
@given(x=numbers(-2, 4), nominal=numbers(-3, 3))
def test_no_input_on_a_fine_grid_is_better(rate, penalty, x, nominal):
    (u,), decision = decided(pushed(rate, {"u": (-2, 2)}, **{"controller.relaxation": penalty}), x, nominal)
    slacks, slack = (np.maximum(RATES[rate](each) + x, 0) for each in (GRID, u))
    assert decision.slack["top"] == pytest.approx(slack, abs=1e-7)
    if penalty:
        assert (u - nominal) ** 2 + penalty * slack**2 <= (
            (GRID - nominal) ** 2 + penalty * slacks**2
        ).min() + 1e-9
    elif slacks.min() == 0:
        assert decision.feasible and abs(u - nominal) <= abs(GRID - nominal)[slacks == 0].min() + 1e-7
    else:
        assert slack <= slacks.min() + 1e-9


@pytest.mark.parametrize(
    ("rate", "bounds", "changes", "expected"),
    [
        ("u^3", (-np.inf, np.inf), {}, -2),
        ("1e4 - exp(u / 1e3)", (0, np.inf), {}, 1e3 * math.log(1e4 + 8)),
        ("tan(u)", (0, 3), {}, math.pi / 2),
        ("log(u)", (-1, 1), {"controller.nominal.u": 1}, math.exp(-8)),
        ("(u - 0.3)^2", (-1, 1), {}, 0.3),
        (
            "-u^2",
            (-5, 4),
            {"controller": {"kind": "min-cost", "cost": {"u": -1}, "constraints": {"c": "u <= 2"}}},
            -(8**0.5),
        ),
        ("-u^2", (-5, 5), {"controller": {"period": 1, "levels": {"u": [-4, -1, 0, 2, 3]}}}, 3),
    ],
    ids=["unbounded", "far", "pole", "domain", "infeasible", "cost and constraint", "levels"],
)
def test_one_input_in_hard_cases(rate, bounds, changes, expected):
    assert decided(pushed(rate, {"u": bounds}, **changes), 8)[0] == pytest.approx([expected], rel=1e-8)


def test_a_condition_that_turns_too_often_is_an_error():
    with pytest.raises(ddecbf.SolverError, match="turns too often"):
        decided(pushed("sin(1e7 * u) + sin(3e6 * u)", {"u": (-1, 1)}), 1.9999)


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("a^2 + 3 * b^2", lambda a, b: a**2 + 3 * b**2),
        ("exp(a) + b", lambda a, b: np.exp(a) + b),
        ("2 - a^2 - b^2 / 2", lambda a, b: 2 - a**2 - b**2 / 2),
        ("a * cos(b)", lambda a, b: a * np.cos(b)),
    ],
)
@settings(max_examples=25)
@given(x=numbers(-1, -0.25), a=numbers(-2, 2), b=numbers(-2, 2))
def test_several_inputs_meet_the_true_condition_and_are_locally_best(rate, function, x, a, b):
    u, decision = decided(pushed(rate, {"a": (-2, 2), "b": (-2, 2)}), x, a, b)
    assert decision.feasible and function(*u) <= -x + 1e-8
    condition = {"type": "ineq", "fun": lambda v: -x - function(*v)}
    near = [(max(each - 0.01, -2), min(each + 0.01, 2)) for each in u]
    better = minimize(lambda v: math.dist(v, (a, b)) ** 2, u, bounds=near, constraints=condition, tol=1e-14)
    assert math.dist(u, (a, b)) ** 2 <= better.fun + 1e-6


def test_several_inputs_say_that_the_solution_is_local():
    scenario = pushed("a^2 + b^2 + 2", {"a": (-2, 2), "b": (-2, 2)})
    assert any("local solution" in note for note in judged(scenario).notes)
    assert any("local solution" in warning for warning in decided(scenario, 0, 1, 1)[1].warnings)
    assert not judged(plant("bicycle")).notes


def test_a_term_that_is_zero_does_not_lower_the_relative_degree():
    scenario = plant(
        "bicycle", model__equations__y="v * sin(psi) + slip * steer^2", model__parameters__slip=0
    )
    assert judged(scenario).barriers["lane"].relative_degree == 2
    assert largest_gap(ddecbf.simulate(scenario), ddecbf.simulate(plant("bicycle")), "y") < 1e-9


SQUARED = plant(
    "squared-contacts", history__start=-20, history__input__u=0.3, delay__measurement=8, horizon=150
)
# The same loop in w = (1 - u)^2. The nearest input to u = 0 is the nearest to w = 1.
AFFINE = SQUARED.override(
    {
        "model.equations": {"S": "-0.4 * u * S * I", "I": "0.4 * u * S * I - 0.2 * I"},
        "history.input.u": 0.49,
        "controller.nominal.u": 1,
    }
)
CASES = {"cases": {"value": "I", "noise": {"distribution": "log-normal", "spread": 0.05}}}


@pytest.mark.parametrize(
    ("changes", "gap"),
    [
        ({"predictor": {"kind": "switched", "delay_ratio": 1.33}}, 1e-5),
        ({"predictor.kind": "closed-loop", "controller.period": 2}, 1e-5),
        ({"predictor": {"kind": "robust", "delay_range": [5, 12]}, "solver.rtol": 1e-5}, 1e-3),
        ({"predictor": {"kind": "robust", "delay_range": [5, 12]}, "controller.period": 5}, 1e-3),
        ({"predictor.kind": "input-history", "controller.period": 5, "controller.backup.u": 0.5}, 1e-3),
        (
            {
                "predictor.kind": "input-history",
                "outputs": CASES,
                "estimator": {"period": 1, "spread": {"I": 1e-4}, "caution": 2},
            },
            1e-5,
        ),
    ],
    ids=["switched", "held", "robust", "proved", "backup", "estimator"],
)
def test_it_agrees_with_the_affine_loop_in_another_input(changes, gap):
    own = ddecbf.simulate(SQUARED.override(changes))
    same_backup = {"controller.backup.u": 0.25} if "controller.backup.u" in changes else {}
    other = ddecbf.simulate(AFFINE.override(changes | same_backup))
    assert largest_gap(own, other, "I") < gap
    found, expected = ddecbf.verdict(own), ddecbf.verdict(other)
    assert (found.safe, found.feasible) == (expected.safe, expected.feasible)
    assert not found.guarantee or found.guarantee.scope == expected.guarantee.scope


def test_only_the_measured_bound_remains_and_it_holds():
    run = ddecbf.simulate(SQUARED)
    sets = ddecbf.issf(run).inflated["I"]
    assert 0 < -ddecbf.verdict(run).barriers["I"].min_h < sets["measured"].amount < 0.05
    assert all(
        sets[kind].amount is None and "not affine" in sets[kind].basis for kind in ("lipschitz", "local")
    )
    with pytest.raises(InputError, match="issf_epsilon needs a condition that is affine"):
        SQUARED.override({"barriers.I.issf_epsilon": 1})


def test_stability_takes_the_tangent_and_refuses_a_tie():
    late = pushed("u + u^3 - 2", {"u": (-5, 5)}, **{"controller.nominal.u": 2})
    assert ddecbf.stability(late, {"x": 0}, over={"delay.input": (0, 3)}).critical == pytest.approx(
        math.pi / 2
    )
    with pytest.raises(InputError, match="equally near"):
        ddecbf.stability(pushed("1 - u^2", {"u": (-5, 5)}), {"x": 0})
    with pytest.raises(InputError, match="only for one input and hard conditions"):
        ddecbf.stability(pushed("1 - a - b^3", {"a": (-5, 5), "b": (-5, 5)}), {"x": 0})


def test_jitcdde_solves_it_too():
    bicycle = plant("bicycle")
    assert ddecbf.to_jitcdde(bicycle).integrate(2)[1] == pytest.approx(0.896446138534063, abs=1e-5)
    assert law_at(bicycle, {"x": 0, "y": 1, "psi": 0.1})[0] == pytest.approx(
        math.atan(-0.4 * 2.7 * math.tan(0.1))
    )


@pytest.mark.parametrize(
    ("rate", "bounds", "x", "nominal", "expected"),
    [
        ("(u^2 - 1)^2", (-2, 2), 0, 0.9, 1),
        ("abs(u - 1)", (-2, 2), 0, 1.5, 1),
        ("1 / u", (-2, 2), 0, 2, 0),
        ("log(u)", (0, 2), -1, 0, 0),
        ("exp(u)", (-np.inf, np.inf), -1, 800, 0),
    ],
)
def test_single_points_poles_and_overflow(rate, bounds, x, nominal, expected):
    u, decision = decided(pushed(rate, {"u": bounds}, **{"history.input.u": 1}), x, nominal)
    assert decision.feasible and u == pytest.approx([expected], abs=1e-12)


@pytest.mark.parametrize("rate", ["-u / (1 + u)", "-u / sqrt(1 + u^2)"])
def test_an_unbounded_input_that_saturates_is_infeasible_and_no_error(rate):
    decision = decided(pushed(rate, {"u": (0, np.inf)}), 2)[1]
    assert not decision.feasible and decision.slack["top"] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("rate", "x", "nominal", "distance"),
    [
        ("-a * b", 1, (0, 0), 2**0.5),
        ("max(a, b)", -1, (2, 2), 2**0.5),
        ("min(max(a + b, -1), 1)", 1, (2, 2), 2.5 * 2**0.5),
        ("min(max(a, -1), 1) + min(max(b, -1), 1)", 0.5, (2, 1), 1.75 * 2**0.5),
    ],
)
def test_several_inputs_leave_a_saddle_and_a_saturation(rate, x, nominal, distance):
    u, decision = decided(pushed(rate, {"a": (-2, 2), "b": (-2, 2)}), x, *nominal)
    assert decision.feasible and math.dist(u, nominal) == pytest.approx(distance, rel=1e-6)
