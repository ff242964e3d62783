import math

import numpy as np
import pytest
import symengine
import sympy

import ddecbf
from ddecbf import Barrier, History, InputError, Model, Scenario
from tests.helpers import largest_gap


@pytest.mark.parametrize("library", [sympy, symengine])
def test_a_scenario_from_symbolic_objects_runs_as_its_file_does(library):
    S, I, R, u, beta0, gamma, N = library.symbols("S I R u beta0 gamma N")
    bundled = ddecbf.load("sir-us")
    infection = beta0 * (1 - u) * S * I / N
    model = Model(
        {S: -infection, I: infection - gamma * I, R: gamma * I}, {u: (0, 1)}, bundled.model.parameters
    )
    built = Scenario(
        model,
        bundled.history,
        600,
        barriers={"I": Barrier(I <= 200_000, alpha=0.02)},
        delay=ddecbf.Delay(11),
        predictor=ddecbf.Predictor("switched"),
    )
    assert ddecbf.loads(built.to_toml()) == built
    assert largest_gap(ddecbf.simulate(built), ddecbf.simulate(bundled), "SIR") < 1e-6


def test_the_generalised_form_gives_sihrd():
    known = ddecbf.load("sihrd-us").model
    built = ddecbf.compartmental(
        f={"S": "-beta0 * S * I / N", "I": "beta0 * S * I / N - (gamma + lambda + mu) * I"},
        g={"S": "beta0 * S * I / N", "I": "-beta0 * S * I / N"},
        q={"H": "lambda * I", "R": "gamma * I", "D": "mu * I"},
        r={"H": "-nu * H", "R": "nu * H"},
        parameters=known.parameters,
    )
    for ours, theirs in zip(built.dynamics.rates, known.dynamics.rates, strict=True):
        assert symengine.expand(ours - theirs) == 0
    with pytest.raises(InputError, match=r"f\.S: must not depend on 'R'"):
        ddecbf.compartmental(f={"S": "R"}, g={}, q={"R": "S"})


@pytest.mark.parametrize("equation", ["u^2", "u * v", "sin(u)", "abs(u)", "x / u", "max(u, 0)"])
def test_a_nonlinear_input_is_recognised_and_refused_in_a_constraint(equation):
    model = Model({"x": equation}, {"u": (0, 1), "v": (0, 1)})
    assert not model.dynamics.is_affine
    with pytest.raises(InputError, match=r"controller\.constraints\.c: an input enters nonlinearly"):
        Scenario(
            model, History({"x": 0}), 1, controller=ddecbf.Controller(constraints={"c": f"{equation} <= 1"})
        )


def test_a_history_function_and_a_table_give_the_exact_solution():
    # sin solves x' = -x(t - pi / 2).
    model, times = Model({"x": "-x(t - pi / 2)"}), np.linspace(-2, 0, 400)
    for history, error in (
        (History({"x": "sin(t)"}), 1e-7),
        (History.from_function(lambda t: {"x": math.sin(t)}, -2), 1e-7),
        (History({"x": np.column_stack([times, np.sin(times)])}), 1e-5),
    ):
        run = ddecbf.simulate(Scenario(model, history, 10, solver=ddecbf.Solver(rtol=1e-9)))
        assert run["x"] == pytest.approx(np.sin(run.t), abs=error)


def test_a_table_that_is_too_short_is_refused():
    with pytest.raises(InputError, match="begins at t = -1, but the delays reach back to -2"):
        ddecbf.simulate(Scenario(Model({"x": "-x(t - 2)"}), History({"x": [[-1, 0], [0, 1]]}), 1))


def test_models_and_laws_show_as_mathematics():
    latex = ddecbf.load("sir-us")._repr_latex_()
    assert r"\beta_{0}" in latex
    assert "h_{1}" in latex
