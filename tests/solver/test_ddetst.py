"""The problems of the test set of Enright and Hayashi (1997) that have a known solution.

Those that begin at another time are shifted to begin at zero.
"""

import math

import numpy as np
import pytest

import ddecbf
from ddecbf.scenario.methods import METHODS


def b2(t):
    decay = np.exp(-t)
    return np.select(
        [t <= 2 * math.log(2), t <= 2 * math.log(6)], [2 * decay - 1, 1 - 6 * decay], 66 * decay - 1
    )


def f2(t):
    """From x' = x'(2 t - 1/4) it follows that x = x(2 t - 1/4) / 2 plus a constant."""

    def at(time):
        return math.exp(-((time + 0.25) ** 2)) if time <= 0 else at(0) + (at(2 * time - 0.25) - at(-0.25)) / 2

    return np.array([*map(at, t)])


F3 = "exp(-x) + L * (sin(x'({0})) - sin(1 / (3 + {0})))".format("0.5 * t * (1 - cos(2 * pi * t))")
H2 = (
    "cos(t) * (1 + x(t * x^2)) + L * x * x'(t * x^2) + (1 - L) * sin(t) * cos(t * sin(t)^2)"
    " - sin(t + t * sin(t)^2)"
)
# The equations, the history, the horizon, the solution for x, and the parameter L.
PROBLEMS = {
    "B1": ({"x": "1 - x(exp(1 - 1 / (t + 0.1)) - 0.1)"}, ["log(t + 0.1)"], 9.9, lambda t: np.log(t + 0.1), 0),
    "B2": ({"x": "1 - x - 2 * step(x(t / 2))"}, [1], 2 * math.log(66), b2, 0),
    "D1": (
        {"x": "y", "y": "-y(exp(1 - y) - 0.1) * y^2 * exp(1 - y)"},
        ["log(t + 0.1)", "1 / (t + 0.1)"],
        4.9,
        lambda t: np.log(t + 0.1),
        0,
    ),
    "F1": (
        {"x": "2 * cos(2 * t) * x(t / 2)^(2 * cos(t)) + log(x'(t / 2)) - log(2 * cos(t)) - sin(t)"},
        ["1 + 2 * t"],
        1,
        lambda t: np.exp(np.sin(2 * t)),
        0,
    ),
    "F2": ({"x": "x'(2 * t - 0.25)"}, ["exp(-(t + 0.25)^2)"], 0.249, f2, 0),
    **{
        name: ({"x": F3}, ["log(3 + t)"], 10, lambda t: np.log(3 + t), weight)
        for name, weight in {"F3": 0.2, "F4": 0.4, "F5": 0.6}.items()
    },
    "G1": ({"x": "-x'(t - x^2 / 4)"}, ["1 - t"], 1, lambda t: 1 + t, 0),
    "G2": ({"x": "-x'(x - 2)"}, ["1 - t"], 1, lambda t: 1 + t, 0),
    "H1": (
        {"x": "-4 * t * x^2 / (4 + log(cos(2 * t))^2) + tan(2 * t) + 0.5 * atan(x'(t * x^2 / (1 + x^2)))"},
        [0],
        0.225 * math.pi,
        lambda t: -np.log(np.cos(2 * t)) / 2,
        0,
    ),
    **{
        name: ({"x": H2}, ["t"], math.pi, np.sin, weight)
        for name, weight in {"H2": 0.1, "H3": 0.3, "H4": 0.5}.items()
    },
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("method", METHODS)
def test_the_solution_is_met_throughout_at_the_default_tolerance(name, method):
    equations, history, horizon, solution, weight = PROBLEMS[name]
    model = ddecbf.Model(equations, parameters={"L": weight})
    past = ddecbf.History(dict(zip(equations, history, strict=True)))
    run = ddecbf.simulate(ddecbf.Scenario(model, past, horizon, solver=ddecbf.Solver(method=method)))
    times = np.linspace(0, horizon, 201)
    assert run(times)["x"] == pytest.approx(solution(times), abs=2e-5)
