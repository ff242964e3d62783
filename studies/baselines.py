"""Five problems, and what a user would write for each without this package.

A rival takes a problem and a tolerance. It returns a function that does one run and gives its dense output.
"""

import contextlib
import functools
import tempfile
import warnings
from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np
import symengine
from scipy.integrate import OdeSolution, solve_ivp

import ddecbf

from . import problems

PREDICTOR = {"kind": "closed-loop", "delay_ratio": 1.2}


class Problem(NamedTuple):
    """`rates` takes the states and the inputs, and `law` the states, as plain sequences."""

    scenario: ddecbf.Scenario
    rates: Callable
    law: Callable


def sihrd():
    scenario = ddecbf.load("sihrd-us").override({"predictor": {"kind": "closed-loop", "delay_ratio": 1.33}})
    beta0, gamma, admitted, nu, mu, people = scenario.model.parameters.values()
    leaving = gamma + admitted + mu

    def rates(x, u):
        S, I, H = x[0], x[1], x[2]
        new = beta0 * (1 - u[0]) * S * I / people
        return [-new, new - leaving * I, admitted * I - nu * H, gamma * I + nu * H, mu * I]

    def law(x):
        """Molnár et al. (2021), eqs. 23 to 25."""
        S, I, H, _, D = x
        force, a, e = beta0 * S * I / people, 0.018, 0.014
        by_beds = (a * e * (4e4 - H) + (nu - a - e) * (admitted * I - nu * H)) / admitted + leaving * I
        by_deaths = a * a * (4e5 - D) / mu + (leaving - 2 * a) * I
        return [min(max(0.0, 1 - min(by_beds, by_deaths) / force), 1.0)]

    return Problem(scenario, rates, law)


def cruise():
    mass, braking, weights = 1650, 0.3 * 9.81, np.diag([2, 0.02])

    def drag(v):
        return 0.1 + 5 * v + 0.25 * v * v

    def law(x):
        """The unknowns are the acceleration and the slack."""
        v, z = x
        h, lever = z - 1.8 * v - (14 - v) ** 2 / (2 * braking), 1.8 + (v - 14) / braking
        rows = np.array([[lever, 0], [2 * (v - 24), -1]])
        upper = np.array([braking - drag(v) / mass, 1e30, 14 - v + 5 * h, -5 * (v - 24) ** 2])
        lower = np.array([-braking - drag(v) / mass, -1e30, -1e30, -1e30])
        return [drag(v) + mass * daqp.solve(weights, np.zeros(2), rows, upper, lower, primal_tol=1e-12)[0][0]]

    scenario = ddecbf.load("cruise").override({"delay.measurement": 0.1, "predictor": PREDICTOR})
    return Problem(scenario, lambda x, u: [(u[0] - drag(x[0])) / mass, 14 - x[0]], law)


def obstacles():
    centres, weights, lower = (
        np.array([[2.8, 2], [2.6, 5], [5.6, 5]]),
        np.eye(2),
        np.array([-8, -8, *[-1e30] * 3]),
    )

    def law(x):
        place, speed = np.array(x[:2]), np.array(x[2:])
        away = place - centres
        room = 2 * speed @ speed + 8 * away @ speed + 4 * ((away * away).sum(axis=1) - 1)
        return daqp.solve(
            weights, place + 2 * speed - 7, -2 * away, np.append([8.0, 8.0], room), lower, primal_tol=1e-12
        )[0]

    scenario = ddecbf.load("obstacles").override({"delay.measurement": 0.2, "predictor": PREDICTOR})
    return Problem(scenario, lambda x, u: [x[2], x[3], u[0], u[1]], law)


def ages(groups=8):
    contacts = problems.contacts(groups)

    def rates(x, u):
        S, I, _ = np.reshape(x, (groups, 3)).T
        new, recovered = (1 - np.asarray(u)) * S * (contacts @ I), 0.2 * I
        return np.array([-new, new - recovered, recovered]).T.ravel()

    def law(x):
        S, I, _ = np.reshape(x, (groups, 3)).T
        return (1 - (0.05 * (0.01 - I) + 0.2 * I) / (S * (contacts @ I))).clip(0, 1)

    return Problem(problems.ages(groups), rates, law)


def mackey_glass():
    model = ddecbf.Model({"x": "0.2 * x(t - 17) / (1 + x(t - 17)^10) - 0.1 * x"})
    return Problem(ddecbf.Scenario(model, ddecbf.History({"x": 1.2}), 500), None, None)


def predicted_input(problem, measured, rtol):
    def closed_loop(_, x):
        x = x.tolist()
        return problem.rates(x, problem.law(x))

    span = 0, problem.scenario.predictor.delay_ratio * problem.scenario.delay.measurement
    return problem.law(
        solve_ivp(closed_loop, span, measured, rtol=rtol, atol=floor(problem, rtol)).y[:, -1].tolist()
    )


def floor(problem, rtol):
    """An absolute tolerance that suits the units: people, or shares of them."""
    return rtol * min([1, *(abs(value) for value in problem.scenario.history.state.values() if value)])


def open_loop_past(problem, rtol):
    """The states and their rates at a time within one delay before t = 0."""
    history = problem.scenario.history
    state = np.array(list(history.state.values()))
    if not history.start:
        return (lambda _: state), (lambda _: 0 * state)
    for start, u in history.input["u"]:
        found = solve_ivp(
            lambda _, x, u=u: problem.rates(x, [u]), (start, start + 10), state, rtol=rtol, dense_output=True
        )
        state = found.y[:, -1]
    return found.sol, lambda time: problem.rates(found.sol(time), [u])


def scipy_alone(problem, rtol):
    """The method of steps."""
    delay, horizon = problem.scenario.delay.measurement, problem.scenario.horizon
    starts = delay * np.arange(np.ceil(horizon / delay - 1e-9))

    def run():
        pieces = [open_loop_past(problem, rtol)[0]]
        for start in starts:
            found = solve_ivp(
                lambda t, x: problem.rates(x, predicted_input(problem, pieces[-1](t - delay), rtol)),
                (start, min(start + delay, horizon)),
                pieces[-1](start),
                rtol=rtol,
                atol=floor(problem, rtol),
                dense_output=True,
            )
            pieces.append(found.sol)
        return OdeSolution([*starts, horizon], pieces[1:])

    return run


@functools.cache
def _with_callback(problem):
    """Compiled once, outside the timing. The list holds the tolerance of its predictions."""
    from jitcdde import jitcdde, t, y

    scenario, tolerance = problem.scenario, [0.0]
    count = len(scenario.model.states)

    @functools.lru_cache(maxsize=1)
    def inputs_for(*measured):
        return predicted_input(problem, measured, tolerance[0])

    inputs = [symengine.Symbol(f"u{place}") for place in range(len(scenario.model.inputs))]
    calls = [symengine.Function(f"control{place}") for place in range(len(inputs))]
    reports = [y(k, t - scenario.delay.measurement) for k in range(count)]
    equation = jitcdde(
        list(problem.rates([y(k) for k in range(count)], inputs)),
        helpers=[(u, call(*reports)) for u, call in zip(inputs, calls, strict=True)],
        callback_functions=[
            (call, lambda _, *measured, place=place: float(inputs_for(*measured)[place]), count)
            for place, call in enumerate(calls)
        ],
        max_delay=scenario.horizon,
        verbose=False,
    )
    return _compiled(equation), tolerance


def _compiled(equation):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        equation.compile_C(simplify=False)
    return equation


def _integrated(equation, problem, rtol):
    equation.set_integration_parameters(rtol=rtol, atol=floor(problem, rtol))
    equation.adjust_diff()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        equation.integrate(problem.scenario.horizon)
    return lambda times: equation.get_state().get_state(times).T


def jitcdde_with_callback(problem, rtol):
    equation, tolerance = _with_callback(problem)

    def run():
        tolerance[0] = rtol
        states, rates = open_loop_past(problem, rtol)
        equation.purge_past()
        for time in np.linspace(-10, 0, 11):
            equation.add_past_point(time, states(time), rates(time))
        return _integrated(equation, problem, rtol)

    return run


@functools.cache
def _mackey_glass(horizon):
    from jitcdde import jitcdde, t, y

    rate = 0.2 * y(0, t - 17) / (1 + y(0, t - 17) ** 10) - 0.1 * y(0)
    return _compiled(jitcdde([rate], max_delay=horizon, verbose=False))


def plain_jitcdde(problem, rtol):
    equation = _mackey_glass(problem.scenario.horizon)

    def run():
        equation.purge_past()
        equation.constant_past([1.2])
        return _integrated(equation, problem, rtol)

    return run
