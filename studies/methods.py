"""The methods of `solver.method`: work against precision, and their rivals."""

import functools

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import ddecbf

from . import baselines, benchmark
from .common import grid

METHODS = ("jitcdde", "dormand-prince", "esdirk")
BINDING = ddecbf.loads("""
horizon = 100
model.inputs.u = [0, 10]
model.equations = { C = "u - 0.1 * C - 1e5 * (C - B)", B = "1e5 * (C - B)" }
history.state = { C = 0, B = 0 }
barriers.toxic = { constraint = "C + B <= 10", alpha = 0.5 }
controller.nominal.u = "2 * step(1 - mod(t, 2))"
""")
PROBLEMS = {
    "Mackey-Glass": baselines.mackey_glass().scenario,
    "sihrd-us": benchmark.SCENARIO,
    "obstacles": ddecbf.load("obstacles"),
}


@functools.cache
def solved_by(scenario, method):
    return baselines.Problem(scenario.override({"solver.method": method}), None, None)


def lsoda(problem, rtol):
    """One call for each hour, as the dose jumps between them."""

    def rates(_, x, dose):
        C, B = x
        u = max(min(dose, 0.1 * C + 0.5 * (10 - C - B)), 0)
        return u - 0.1 * C - 1e5 * (C - B), 1e5 * (C - B)

    def run():
        hours, state = [], [0, 0]
        for hour in range(round(problem.scenario.horizon)):
            span, dose = (hour, hour + 1), (2 * (1 - hour % 2),)
            found = solve_ivp(rates, span, state, "LSODA", dense_output=True, args=dose, rtol=rtol, atol=rtol)
            hours.append(found.sol)
            state = found.y[:, -1]
        return lambda times: np.array([hours[min(int(t), len(hours) - 1)](t) for t in times]).T

    return run


def against_rivals():
    rows = []
    for name, scenario, method, label, rival, allowed in (
        (
            "Mackey-Glass",
            PROBLEMS["Mackey-Glass"],
            "dormand-prince",
            "plain jitcdde",
            baselines.plain_jitcdde,
            1e-8,
        ),
        ("a drug that binds at a rate of 1e5", BINDING, "esdirk", "SciPy's LSODA", lsoda, 1e-6),
    ):
        problem = solved_by(scenario, method)
        calls = [each(problem, benchmark.loosest(problem, each, allowed)) for each in (benchmark.ours, rival)]
        own, theirs = benchmark.seconds(*calls)
        rows.append((name, f"{allowed:.0e}", method, 1e3 * own, label, theirs / own))
    return pd.DataFrame(rows, columns=["problem", "error", "method", "ms a run", "rival", "times as long"])


def work_and_precision():
    figure, axes = grid(len(PROBLEMS), columns=3, height=3.4)
    figure.set_figwidth(10)
    tolerances = 10.0 ** -np.arange(3, 10)
    for ax, (name, scenario) in zip(axes, PROBLEMS.items(), strict=True):
        for method, marker in zip(METHODS, "os^", strict=True):
            problem = solved_by(scenario, method)
            errors = [benchmark.error(problem, benchmark.ours, rtol) for rtol in tolerances]
            times = benchmark.seconds(
                *(benchmark.ours(problem, rtol) for rtol in tolerances), rounds=2, least=0.05
            )
            ax.loglog(errors, 1e3 * np.array(times), marker=marker, label=method)
        ax.set(title=name, xlabel="largest relative error", ylabel="time of a run (ms)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(METHODS))
    return figure


def results():
    yield "work-precision", "Each method at an rtol from 1e-3 to 1e-9.", work_and_precision()
    yield "rivals", "At equal accuracy, without compilation.", against_rivals()
