import numpy as np
import pytest
import symengine
from hypothesis import given, settings
from hypothesis import strategies as st

import ddecbf
from ddecbf import InputError, VectorSIR
from tests.helpers import changed

TWO_GROUPS = {
    "A": [[-0.5, 0, 0.1], [0.3, -0.4, 0], [0, 0.2, -0.3]],
    "A_tilde": np.diag([0.2, 0.2, 0.2]),
    "B": [[1, 0.25], [0, 0.75], [0, 0]],
    "C": [[1, 0.5, 0], [0, 0.5, 1]],
    "T": [[0.6, 0.2, 0.1], [0, 0.5, 0.3]],
}
RATES = ddecbf.load("testing").model.parameters


def run_of(model, state, horizon):
    return ddecbf.simulate(ddecbf.Scenario(model, ddecbf.History(state), horizon, solver=ddecbf.Solver(1e-9)))


@given(st.lists(st.integers(1, 100), min_size=7, max_size=7))
def test_f_and_g_are_conserved_and_the_final_size_is_that_of_a_long_run(counts):
    system = VectorSIR(**TWO_GROUPS)
    state = dict(zip(system.names, np.array(counts) / sum(counts), strict=True))
    run = run_of(system.model, state, 600)
    for time in (3.0, 30.0):
        for now, then in zip(system.conserved(run(time)), system.conserved(state), strict=True):
            assert now == pytest.approx(then, abs=1e-7)
    assert ddecbf.verdict(run).final_state == pytest.approx(system.final_state(state), abs=1e-7)


def test_the_final_size_at_the_edges():
    system = VectorSIR(A=[[-1]], A_tilde=[[1]], B=[[1]], C=[[1]], T=[[2]])
    assert system.final_state({"S1": 1, "I1": 0, "R1": 0})["S1"] == 1
    assert system.final_state({"S1": 1, "I1": 1e-30, "R1": 0})["S1"] == pytest.approx(0.20318786997998)
    assert system.final_state({"S1": 0.5, "I1": 1e-14, "R1": 0})["S1"] == pytest.approx(0.5 - 1e-7, abs=1e-9)
    assert [system.stability({"S1": s}) for s in (0.4, 0.5, 0.6)] == ["semistable", "critical", "unstable"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.zeros((3, 3))}, r"\(i\)"),
        ({"A": [[-1, -0.1, 0], [0, -1, 0], [0, 0, -1]]}, r"\(ii\): A "),
        ({"T": [[1, -1, 0], [1, 0, 0]]}, r"\(ii\): T "),
        ({"B": np.ones((3, 2))}, r"\(iii\): each column of B"),
        ({"C": np.ones((2, 3))}, r"\(iii\): each column of C"),
        ({"A_tilde": np.eye(3)}, r"\(iv\)"),
        ({"T": [[1, 0, 0], [0, 0, 0]]}, r"\(v\)"),
        ({"B": [[1], [0], [0]]}, "B: expected the shape"),
    ],
)
def test_bad_matrices_name_the_condition_that_they_break(change, message):
    with pytest.raises(InputError, match=message):
        VectorSIR(**TWO_GROUPS | change)


def test_the_testing_model_is_an_instance():
    system, model = VectorSIR.heterogeneous_testing(RATES, 0.2), ddecbf.load("testing").model
    values = {**RATES, "beta_e": 0.2, "s": 0.7, "e1": 0.05, "e2": 0.03, "i": 0.1}
    for ours, theirs in zip(system.model.dynamics.rates, model.dynamics.rates, strict=True):
        assert float(ours.subs(values)) == pytest.approx(float(theirs.subs(values)))
    assert system.reproduction_number({"s": 1}) == pytest.approx(0.2 * (0.5 / 0.1 + 0.9 / 0.2 + 0.1 / 0.5))


def test_the_barrier_is_the_papers_y():
    a1, a2, gamma, sigma, kappa, i_th, beta, s, e1, e2, i = symengine.symbols(
        "alpha1 alpha2 gamma sigma kappa i_th beta_e s e1 e2 i"
    )
    y = (
        a1 * gamma * i_th
        + a2 * (a2 - a1) * e2
        - beta * s * (a1 * sigma + a2 * (1 - sigma)) * (kappa * i + e1 + e2)
    )
    gains = {a1: symengine.Rational(1, 5), gamma: symengine.Rational(1, 10)}
    assert (ddecbf.derived_law(ddecbf.load("testing"))["i"][-1] - y).subs(gains).expand() == 0


def test_the_corrected_z_puts_the_final_size_at_its_threshold():
    start = ddecbf.simulate(ddecbf.load("testing"))(0.0)
    assert VectorSIR.heterogeneous_testing(RATES, start["beta_e"]).final_state(start)["s"] == pytest.approx(
        0.9
    )


@settings(max_examples=25)
@given(st.floats(0, 1), st.floats(0.3, 0.98), st.sampled_from([0.5, 5, 50]))
def test_both_guarantees_hold(sigma, s_th, period):
    changes = {"model.parameters.sigma": sigma, "model.parameters.s_th": s_th, "controller.period": period}
    run = ddecbf.simulate(ddecbf.load("testing").override(changes))
    found, guarantee = ddecbf.verdict(run), ddecbf.distancing_guarantee(run)
    assert guarantee.reason is None
    assert found.feasible
    assert found.barriers["s"].safe
    assert -found.barriers["i"].min_h <= guarantee.overshoot_on_run <= guarantee.overshoot


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("model.parameters.beta_min", 0.01, "Lemma 5.1"),
        ("model.parameters.s_th", 0.999, "s_th cannot be kept"),
        ("delay.measurement", 5, "no delay"),
    ],
)
def test_a_failed_premise_gives_no_guarantee(key, value, reason):
    guarantee = ddecbf.distancing_guarantee(ddecbf.simulate(ddecbf.load("testing").override({key: value})))
    assert guarantee.overshoot is None
    assert reason in guarantee.reason


def test_the_payoff_falls_as_sigma_rises():
    runs = [ddecbf.simulate(changed("testing", model__parameters__sigma=s)) for s in (0, 0.33, 0.66, 1)]
    assert (np.diff([ddecbf.distancing_guarantee(run).payoff for run in runs]) < 0).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs.i.value": "i", "estimator.period": 1}, "only its numbers changed"),
        ({"controller.relaxation": 1}, "only its numbers changed"),
        ({"barriers.i.tightening": 1e-4}, "only its numbers changed"),
        ({"barriers.i.alpha": [0.3, 0.3]}, "needs the gains"),
    ],
)
def test_the_guarantee_is_only_for_the_papers_algorithm(changes, message):
    run = ddecbf.simulate(ddecbf.load("testing").override({"horizon": 5, **changes}))
    with pytest.raises(ddecbf.InputError, match=message):
        ddecbf.distancing_guarantee(run)
