"""The derived and compiled laws against the printed closed forms and against SciPy's optimisers."""

import numpy as np
import pytest
import symengine
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

import ddecbf
from ddecbf import Barrier, Controller, History, InputError, Model, Scenario
from tests.helpers import changed, law_at

S, I, H, D, u, beta0, gamma, lam, nu, mu, N = symengine.symbols("S I H D u beta0 gamma lambda nu mu N")
A, AE = symengine.Rational(1, 50), symengine.Rational(3, 100)
FORCE, LEAVING = beta0 * S * I / N, gamma + lam + mu
PRINTED = {
    "Molnar 14": ("sir-us", "I <= 200000", 0.02, 1 - (A * (200000 - I) + gamma * I) / FORCE),
    "Ames 18": ("sihrd-us", "I <= 200000", 0.02, 1 - (A * (200000 - I) + LEAVING * I) / FORCE),
    "Molnar 23": (
        "sihrd-us",
        "H <= 40000",
        [0.02, 0.03],
        1 - (AE * A * (40000 - H) + (nu - A - AE) * (lam * I - nu * H) + LEAVING * lam * I) / (lam * FORCE),
    ),
    "Molnar 24": (
        "sihrd-us",
        "D <= 400000",
        [0.02, 0.03],
        1 - (AE * A * (400000 - D) + (LEAVING - A - AE) * mu * I) / (mu * FORCE),
    ),
}


@pytest.mark.parametrize(("name", "constraint", "alpha", "printed"), PRINTED.values(), ids=PRINTED)
def test_the_printed_law_is_the_root_of_the_derived_condition(name, constraint, alpha, printed):
    scenario = changed(name, barriers={"b": {"constraint": constraint, "alpha": alpha}})
    assert symengine.expand(ddecbf.derived_law(scenario)["b"][-1].subs(u, printed)) == 0


@given(st.floats(1e6, 33e6), st.just(0.0) | st.floats(1, 2e5))
def test_ames_2_is_the_compiled_law_at_alpha_equal_to_gamma(s, i):
    expected = max(0, 1 - 0.2 * 33e6 * 2e5 / (0.33 * s * i)) if i else 0
    (found,), _ = law_at(changed("sir-us", barriers__I__alpha=0.2), {"S": s, "I": i, "R": 0})
    assert found == pytest.approx(expected, abs=1e-12)


@given(st.floats(5e6, 15e6), st.floats(1e3, 3e5), st.floats(0, 4e4), st.floats(0, 4e5))
def test_molnar_25_is_the_compiled_law_for_two_barriers(s, i, h, d):
    scenario = changed("sihrd-us", barriers__H__alpha=[0.02, 0.03], barriers__D__alpha=[0.02, 0.03])
    state = {"S": s, "I": i, "H": h, "R": 0, "D": d}
    values = {symengine.Symbol(k): v for k, v in {**state, **scenario.model.parameters}.items()}
    expected = max(0, *(float(PRINTED[name][3].subs(values)) for name in ("Molnar 23", "Molnar 24")))
    assert law_at(scenario, state)[0][0] == pytest.approx(min(expected, 1), abs=1e-10)


def chain_of(equations, constraint, **parameters):
    model = Model(equations, {"u": (-1, 1)}, parameters)
    history = History(dict.fromkeys(equations, 0))
    return ddecbf.derived_law(Scenario(model, history, 1, barriers={"b": Barrier(constraint, 2)}))["b"]


def test_the_relative_degree_is_exact():
    assert len(chain_of({"x": "y", "y": "z", "z": "u"}, "x <= 1")) == 4
    assert len(chain_of({"x": "y + u", "y": "z - u", "z": "u"}, "x + y <= 1")) == 4
    assert len(chain_of({"x": "y + (sin(y)^2 + cos(y)^2 - 1) * u", "y": "u"}, "x <= 1")) == 3
    assert len(chain_of({"x": "y + k * u", "y": "u"}, "x <= 1", k=0)) == 3
    assert len(chain_of({"x": "y + k * u", "y": "u"}, "x <= 1", k=1e-30)) == 2
    with pytest.raises(InputError, match="no input ever reaches it"):
        chain_of({"x": "u", "y": "-u"}, "x + y <= 1")


def test_a_kink_that_the_chain_need_not_differentiate_is_no_obstacle():
    top = chain_of({"x": "max(y, min(t, 1)) * u + abs(y)", "y": "-y"}, "x <= 1")[1]
    assert top.subs({u: 5, "x": 0, "y": -3, "t": 2}) == -5 - 3 + 2


def test_a_limit_that_moves_enters_the_chain():
    x, t = symengine.symbols("x t")
    assert symengine.expand(chain_of({"x": "u"}, "x >= t^2")[1] - (u - 2 * t + 2 * (x - t**2))) == 0


def test_a_failed_initial_condition_names_the_limit_that_meets_it():
    scenario = changed("sihrd-us", barriers__H__limit=30_000, history__input__u=0.55)
    run = ddecbf.simulate(scenario)
    rate = 0.03 * run["I"][0] - 0.14 * run["H"][0]
    needed = max(run["H"][0], rate / 0.018 + run["H"][0])  # Ames, eq. 37
    advised = float(ddecbf.verdict(run).notes[0].partition("A limit of ")[2].partition(" or more")[0])
    assert needed <= advised < needed * (1 + 1e-6)


ENTRIES = st.integers(-20, 20).map(lambda k: k / 10)


def vectors(size, entries=ENTRIES):
    return st.lists(entries, min_size=size, max_size=size).map(np.array)


@st.composite
def problems(draw):
    """Conditions offset + gains . u >= 0 on inputs in [-1, 2], with their prices and nominal values."""
    inputs, conditions = draw(st.sampled_from([(1, 2), (3, 1), (3, 3)]))
    gains = draw(vectors(inputs * conditions, ENTRIES.filter(bool))).reshape(conditions, inputs)
    return draw(vectors(conditions)), gains, 0.1 + abs(draw(vectors(inputs))), draw(vectors(inputs))


def compiled_choice(offsets, gains, **controller):
    states, inputs = [f"x{j}" for j in range(len(offsets))], [f"u{k}" for k in range(gains.shape[1])]
    model = Model(
        {x: " + ".join(f"g_{x}_{v} * {v}" for v in inputs) for x in states},
        dict.fromkeys(inputs, (-1, 2)),
        {f"g_{x}_{v}": gains[j, k] for j, x in enumerate(states) for k, v in enumerate(inputs)},
    )
    named = {k: dict(zip(inputs, v, strict=True)) if np.ndim(v) else v for k, v in controller.items()}
    state = dict(zip(states, offsets, strict=True))
    barriers = {x: Barrier(f"{x} >= 0", 1) for x in states}
    return law_at(
        Scenario(model, History(state), 1, barriers=barriers, controller=Controller(**named)), state
    )


@settings(max_examples=150)
@given(problems())
def test_min_norm_and_min_cost_inputs_are_optimal(problem):
    offsets, gains, prices, nominal = problem
    cheapest = linprog(prices, -gains, offsets, bounds=(-1, 2))
    by_cost, cost_met = compiled_choice(offsets, gains, kind="min-cost", cost=prices)
    by_norm, norm_met = compiled_choice(offsets, gains, weights=prices, nominal=nominal)
    assert -1 <= min(*by_cost, *by_norm) <= max(*by_cost, *by_norm) <= 2
    if not cheapest.success:
        assert not cost_met
        assert not norm_met
        return
    assert min((offsets + gains @ by_cost).min(), (offsets + gains @ by_norm).min()) > -1e-9
    assert prices @ by_cost == pytest.approx(cheapest.fun, abs=1e-8)
    # A point is the minimum of a convex function if no admissible point lies down its gradient.
    gradient = prices * (by_norm - nominal)
    assert gradient @ by_norm <= linprog(gradient, -gains, offsets, bounds=(-1, 2)).fun + 1e-8


@settings(max_examples=100)
@given(problems(), st.sampled_from([0.5, 30.0]))
def test_relaxed_inputs_are_optimal(problem, price):
    offsets, gains, prices, nominal = problem

    def slack(v):
        return np.maximum(-offsets - gains @ v, 0)

    def penalised(v):
        return prices @ (v - nominal) ** 2 + price * slack(v) @ slack(v)

    found, _ = compiled_choice(offsets, gains, weights=prices, nominal=nominal, relaxation=price)
    assert (
        penalised(found)
        <= minimize(penalised, 0 * found, bounds=[(-1, 2)] * len(found), tol=1e-14).fun + 1e-8
    )
    found, _ = compiled_choice(offsets, gains, kind="min-cost", cost=prices, relaxation=price)
    count = len(offsets)
    bounds = [(-1, 2)] * len(found) + [(0, None)] * count
    best = linprog([*prices, *[price] * count], -np.hstack([gains, np.eye(count)]), offsets, bounds=bounds)
    assert prices @ found + price * slack(found).sum() == pytest.approx(best.fun, abs=1e-7)
