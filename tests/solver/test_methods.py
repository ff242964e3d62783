import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp

import ddecbf
from ddecbf import InputError, SolverError
from ddecbf.scenario.methods import METHODS
from ddecbf.solver.trajectory import replay_of
from tests.helpers import judged, plain_dde

REFERENCE = Path(__file__).parents[1] / "reference" / "equations"
ORDERS = {"jitcdde": 3, "dormand-prince": 5, "esdirk": 4}


def by_the_method_of_steps(times):
    """x' = -x + x(t - 1) / 2 from x = 1. On each unit interval it is a + exp(-s) p(s)."""
    constant, polynomial, pieces = 1.0, Polynomial([0]), []
    for _ in range(math.ceil(times.max())):
        last = constant + polynomial(1) / math.e
        constant, polynomial = constant / 2, (polynomial / 2).integ() + last - constant / 2
        pieces.append((constant, polynomial))
    places = np.minimum(times.astype(int), len(pieces) - 1)
    return np.array(
        [pieces[k][0] + pieces[k][1](t - k) * math.exp(k - t) for k, t in zip(places, times, strict=True)]
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_dense_output_has_the_order_of_its_method_across_propagated_kinks(method):
    times, order, errors = np.linspace(0, 6, 1201), ORDERS[method], []
    steps = 0.5 ** np.arange(1, 7)
    for step in steps:
        # This tolerance refuses no step, and sets only how finely the dense output is stored.
        solver = {"method": method, "max_step": step, "rtol": min(step**order / 10 ** (order - 3) / 4, 1e-3)}
        run = ddecbf.simulate(plain_dde({"x": "-x + x(t - 1) / 2"}, {"x": 1}, 6).override({"solver": solver}))
        errors.append(abs(run(times)["x"] - by_the_method_of_steps(times)).max())
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.35)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("name", ["sir-us", "sir-cases", "obstacles", "incidence", "insulin", "tiers"])
def test_each_method_gives_the_verdict_of_a_fine_run_of_the_default(method, name):
    scenario = ddecbf.load(name)
    default, other = (
        judged(scenario.override({"solver.rtol": 1e-9})),
        judged(scenario.override({"solver.method": method})),
    )
    assert (other.safe, other.feasible) == (default.safe, default.feasible)
    for barrier, own in other.barriers.items():
        allowed = own.accuracy + default.barriers[barrier].accuracy
        assert own.min_h == pytest.approx(default.barriers[barrier].min_h, abs=allowed)


ROBERTSON = {"a": "-0.04 * a + 1e4 * b * c", "b": "0.04 * a - 1e4 * b * c - 3e7 * b^2", "c": "3e7 * b^2"}
VAN_DER_POL = {"x": "v", "v": "1000 * (1 - x^2) * v - x"}


@pytest.mark.parametrize(
    ("equations", "first", "horizon"), [(ROBERTSON, [1, 0, 0], 4e5), (VAN_DER_POL, [2, 0], 2000)]
)
def test_a_stiff_run_changes_its_method_and_meets_radau(equations, first, horizon):
    def rates(t, y):
        return [
            eval(text.replace("^", "**"), dict(zip(equations, y, strict=True))) for text in equations.values()
        ]

    run = ddecbf.simulate(plain_dde(equations, dict(zip(equations, first, strict=True)), horizon, rtol=1e-7))
    expected = solve_ivp(rates, (0, horizon), first, "Radau", rtol=1e-9, atol=1e-14).y[:, -1]
    found = ddecbf.verdict(pickle.loads(pickle.dumps(run)))
    assert [*found.final_state.values()] == pytest.approx(expected, rel=1e-4)
    assert any("solver.method = esdirk" in note for note in found.notes) and len(run.t) < 20_000


def test_the_dense_output_of_a_stiff_step_follows_a_slaved_state():
    scenario = plain_dde({"x": "-1e9 * (x - sin(t)) + cos(t) + 50 * step(t - 5)"}, {"x": 0}, 10, rtol=1e-7)
    times = np.linspace(0, 10, 5001)
    run = ddecbf.simulate(scenario.override({"solver.method": "esdirk"}))
    assert run(times)["x"] == pytest.approx(np.sin(times), abs=5e-7)


def test_a_method_that_is_set_stays():
    scenario = ddecbf.load(REFERENCE / "stiff-binding.toml").override({"solver.method": "jitcdde"})
    with pytest.raises(SolverError, match=r"stiff.*solver\.method = esdirk"):
        ddecbf.simulate(scenario)
    with pytest.raises(InputError, match=r"solver\.method: unknown method 'rk4'"):
        scenario.override({"solver.method": "rk4"})


def test_the_predictor_takes_implicit_steps_simulated_and_live():
    changes = {"delay.input": 1, "predictor.kind": "input-history", "controller.period": 0.5, "horizon": 12}
    run = ddecbf.simulate(ddecbf.load(REFERENCE / "stiff-binding.toml").override(changes))
    assert run.scenario.solver.method == "esdirk" and replay_of(run).solution.predictor_steps < 10_000
    assert max(ddecbf.verdict(run).prediction_error.values()) < 1e-5
    controller, times = ddecbf.LiveController(run.scenario), np.arange(20) / 2
    inputs = [controller.command(t, [run(t)["C"], run(t)["B"]])[0] for t in times]
    assert inputs == pytest.approx(run(times + 1.25)["u"].tolist(), abs=1e-6)


def test_an_implicit_prediction_of_very_many_states_is_refused():
    model = ddecbf.Model({f"x{k}": f"u - x{k}" for k in range(161)}, {"u": (0, 1)})
    scenario = ddecbf.Scenario(model, ddecbf.History(dict.fromkeys(model.states, 0)), 1)
    with pytest.raises(InputError, match="at most 160 states"):
        scenario.override({"delay.input": 1, "predictor.kind": "input-history", "solver.method": "esdirk"})
