"""Scenarios that between them reach every file of the kernel, and their C projects."""

import subprocess

import ddecbf
from ddecbf.compile.binding import sources_for
from ddecbf.compile.build import project, write_project
from ddecbf.compile.source import generate
from ddecbf.scenario.loop import loop_of
from tests.helpers import changed, fault, plain_dde, plant
from tests.live.state_loops import UNEVEN

STRICT = ["-std=c11", "-Wall", "-Wextra", "-Werror", "-ffp-contract=off", "-I."]
CASES = {"value": "I", "noise": {"distribution": "poisson"}}
UNKNOWN_PULSE = {
    "model.parameters.t0": 4,
    "model.equations.I": "0.4 * (1 - u) * S * I / N - 0.2 * I + 300 * exp(-(3 * (t - t0))^2) * abs(sin(t))",
    "controller.parameter_ranges.t0": [3, 5],
    "predictor.input_delay_range": None,
    "predictor.proof_budget": 2000,
    "solver.rtol": 1e-4,
}
SCENARIOS = {
    "no inputs": lambda: plain_dde({"x": "-x(t - 1) + exp(-t^2)"}, {"x": 1}, 5),
    "a QP with a predictor": lambda: ddecbf.load("obstacles"),
    "conflicting conditions": lambda: fault("shared-supply"),
    "robust, with delayed states": lambda: changed(
        "incidence", predictor={"kind": "robust", "delay_range": [5, 9]}, controller__period=2, horizon=20
    ),
    "a proof": lambda: fault("late-start", controller__period=2, horizon=9).override(UNKNOWN_PULSE),
    "a proved backup filter": lambda: changed(
        "obstacles",
        controller__period=0.5,
        controller__backup={"ax": "-2 * vx", "ay": "-2 * vy"},
        controller__max_change={"ax": 4},
        barriers__third={"constraint": "sqrt((x - 1)^2 + y^2) >= 0.5", "alpha": 9},
        predictor={"kind": "robust", "delay_range": [0, 0.02]},
        horizon=3,
    ),
    "uneven delays and events": lambda: UNEVEN.override({"controller.period": None, "solver.rtol": 1e-5}),
    "robust, and not affine": lambda: plant(
        "bicycle",
        predictor={"kind": "robust", "delay_range": [0, 0.1]},
        controller__period=0.25,
        model__events={"gust": {"when": "x(t - 0.5) >= 5", "set": {"psi": "psi + 0.01"}}},
    ),
    "an estimator of the past": lambda: changed(
        "incidence",
        outputs={"cases": CASES},
        estimator={"period": 1, "spread": {"I": 100}},
        horizon=20,
        controller={"levels": {"u": [0, 0.5, 1]}, "backup": {"u": 1}},
    ),
}


def write(scenario, folder, with_daqp=True):
    """Returns the C files, which `kernel.c` includes."""
    structure = loop_of(scenario).structure
    sources = sources_for(structure)
    write_project(project(sources, generate(structure, with_daqp=with_daqp)[0]), folder)
    return sources


def run(command, folder, **options):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr[-5000:]
    return result.stdout
