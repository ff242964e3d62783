"""Speed, as ratios within one run on one machine."""

import functools
import itertools
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import ddecbf

from . import baselines, benchmark_risk, problems, tuned
from .benchmark_risk import run_against_simulation

SCENARIO = baselines.sihrd().scenario
TOLERANCES = 10 ** -np.arange(3, 12.1, 0.5)
RATIO = "predictor.delay_ratio"
# A scenario, its hold, and the parameters that have a range.
PROOFS = [
    *((name, period, ()) for name in ("sir-us", "sihrd-us", "seir") for period in (7, 1)),
    *(("cart", period, ()) for period in (0.1, 0.02)),
    *(("sir-us", 7, ("beta0", "gamma", "N")[:count]) for count in (1, 2, 3)),
    *(("seir", 7, ("beta0", "gamma", "sigma")[:count]) for count in (1, 2, 3)),
]


def ours(problem, rtol):
    scenario = problem.scenario.override({"solver.rtol": rtol})

    def run():
        solved = ddecbf.simulate(scenario)
        return lambda times: np.array(list(solved(times).values())[: len(scenario.model.states)])

    return run


WITH_PREDICTOR = {
    "jitcdde with a callback": baselines.jitcdde_with_callback,
    "SciPy alone": baselines.scipy_alone,
}
# Each problem, its rivals, and the errors at which they are compared.
CONTESTS = {
    "sihrd-us": (baselines.sihrd, WITH_PREDICTOR, (1e-4, 1e-6)),
    "cruise control": (baselines.cruise, WITH_PREDICTOR, (1e-4,)),
    "obstacles": (baselines.obstacles, WITH_PREDICTOR, (1e-4,)),
    "SIR, 8 ages": (baselines.ages, WITH_PREDICTOR, (1e-4,)),
    "Mackey-Glass": (baselines.mackey_glass, {"plain jitcdde": baselines.plain_jitcdde}, (1e-4,)),
}


@functools.cache
def solution(problem, method, rtol):
    return method(problem, rtol)()(np.linspace(0, problem.scenario.horizon, 601))


def error(problem, method, rtol):
    """The largest error of a state, as a share of its largest size."""
    truth = solution(problem, ours, 1e-11 if rtol > 1e-9 else 1e-13)
    return (abs(solution(problem, method, rtol) - truth).max(axis=1) / abs(truth).max(axis=1)).max()


def loosest(problem, method, allowed):
    """The first tolerance that is good along with the next, so that luck does not count."""
    pairs = itertools.pairwise(TOLERANCES)
    return next(pair[0] for pair in pairs if all(error(problem, method, rtol) <= allowed for rtol in pair))


def seconds(*calls, rounds=5, least=0.25):
    """The calls take turns, and each keeps its best time."""
    best = [np.inf] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            end = time.perf_counter() + least
            while (began := time.perf_counter()) < end:
                call()
                best[index] = min(best[index], time.perf_counter() - began)
    return best


def ratio(first, second, rounds):
    """The median over pairs of neighbouring calls, which share most of the machine's noise."""
    return np.median([np.divide(*seconds(first, second, rounds=1, least=0.05)) for _ in range(rounds)])


def side_by_side():
    rows = []
    for name, (make, rivals, errors) in CONTESTS.items():
        problem, methods = make(), {"ddecbf": ours, **rivals}
        for allowed in errors:
            chosen = {label: loosest(problem, method, allowed) for label, method in methods.items()}
            times = seconds(*(methods[label](problem, rtol) for label, rtol in chosen.items()), rounds=3)
            for (label, rtol), taken in zip(chosen.items(), times, strict=True):
                rows.append((name, f"{allowed:.0e}", label, f"{rtol:.0e}", 1e3 * taken, taken / times[0]))
    return pd.DataFrame(rows, columns=["problem", "error", "method", "rtol", "ms a run", "times ddecbf's"])


def against_tuned(allowed=1e-4):
    scenario = tuned.SCENARIO
    problem, rival = baselines.Problem(scenario, None, None), tuned.cheapest(allowed)
    rtol = loosest(problem, ours, allowed)
    times = seconds(ours(problem, rtol), rival.run)
    rows = [("ddecbf", f"rtol {rtol:.0e}", 1e3 * times[0], 1.0)]
    rows += [("numba", rival.words, 1e3 * times[1], times[0] / times[1])]
    return pd.DataFrame(rows, columns=["method", "setting", "ms a run", "times as fast as ddecbf"])


def growth():
    """Time and the size of the solution, at ten times the size of the problem."""
    pairs = {
        "states: a chain of 20 and 200": (problems.chain(20), problems.chain(200)),
        "delays: a network with 36 and 361": (problems.network(6), problems.network(19)),
        "horizon: sihrd-us": (SCENARIO, SCENARIO.override({"horizon": 10 * SCENARIO.horizon})),
    }
    for name, scenarios in pairs.items():
        small, large = (functools.partial(ddecbf.simulate, each) for each in scenarios)
        small(), large()
        yield name, ratio(large, small, 5), peak_memory(large) / peak_memory(small)


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def analyses():
    """Times a warm simulate of the same scenario."""
    for name in ("sir-us", "sihrd-us", "seir", "cart", "truck", "bivirus", "testing"):
        scenario = ddecbf.load(name)
        ddecbf.issf(ddecbf.simulate(scenario))
        run = functools.partial(ddecbf.simulate, scenario)
        robust = None
        if scenario.delay.measurement:
            ends = [0.67 * scenario.delay.measurement, 1.33 * scenario.delay.measurement]
            kinds = ({"kind": "robust", "delay_range": ends}, {"kind": "input-history"})
            ranged, single = (
                functools.partial(ddecbf.simulate, scenario.override({"predictor": each})) for each in kinds
            )
            ranged()
            robust = ratio(ranged, single, 3)
        yield (
            name,
            1e3 * seconds(run, rounds=1)[0],
            ratio(lambda run=run: ddecbf.issf(run()), run, 3) - 1,
            robust,
        )


def proofs():
    """The proved robust controller against the searched one."""
    for name, period, parameters in PROOFS:
        scenario = ddecbf.load(name)
        delay, values = scenario.delay.measurement, scenario.model.parameters
        changes = {
            "predictor": {"kind": "robust", "delay_range": [0.67 * delay, 1.33 * delay]},
            "controller.period": period,
            "controller.parameter_ranges": {
                each: [0.98 * values[each], 1.02 * values[each]] for each in parameters
            },
        }
        proved, searched = (
            functools.partial(ddecbf.simulate, scenario.override(changes | {"predictor.proof": proof}))
            for proof in (True, False)
        )
        found, plain = ddecbf.verdict(proved()), ddecbf.verdict(searched())
        extra = 100 * (found.effort / plain.effort - 1)
        taken = 1e3 * seconds(searched, rounds=1)[0]
        yield (
            name,
            period,
            1 + len(parameters),
            taken,
            ratio(proved, searched, 3),
            round(extra, 2),
            found.guarantee.scope,
        )


def backup_filters():
    """The backup filter with an exact predictor, and with ranges."""
    tiers, plain = ddecbf.load("tiers"), functools.partial(ddecbf.simulate, ddecbf.load("sir-us"))
    weekly = tiers.override(
        {"controller": {"kind": "nominal", "period": 7, "backup": {"u": 1}, "lookahead": 28}}
    )
    scenarios = {
        "tiers, with any u from 0 to 1": weekly,
        "the same, with a range of beta0": weekly.override(
            {"controller.parameter_ranges.beta0": [0.32, 0.34]}
        ),
        "tiers": tiers,
        "weak-brakes": ddecbf.load("weak-brakes"),
    }
    single = {"predictor": {"kind": "input-history"}, "controller.parameter_ranges": None}
    for name, scenario in scenarios.items():
        exact, searched, proved = (
            functools.partial(ddecbf.simulate, scenario.override(changes))
            for changes in (single, {"predictor.proof": False}, {})
        )
        plain(), exact(), searched(), proved()
        yield name, ratio(exact, plain, 9), 1e3 * seconds(searched, rounds=1)[0], ratio(proved, searched, 5)


def command(folder, *arguments):
    """The seconds, and the peak memory in MB of the process or its workers."""
    environment = {**os.environ, "TMPDIR": str(folder / "tmp"), "DDECBF_CACHE": str(folder / "cache")}
    (folder / "tmp").mkdir(exist_ok=True)
    # A child of this large process would inherit its peak, so a small one starts the command.
    starter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [sys.executable, "-c", starter, sys.executable, "-m", "ddecbf", *arguments]
    began = time.perf_counter()
    peak = int(subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True).stdout)
    return time.perf_counter() - began, peak / (2**20 if sys.platform == "darwin" else 2**10)


def scaling():
    def sweep(count, jobs):
        return lambda: ddecbf.sweep(SCENARIO, {RATIO: np.linspace(0.67, 1.33, count)}, jobs=jobs)

    def bare_runs():
        for scenario in points:
            ddecbf.simulate(scenario)

    points = [SCENARIO.override({RATIO: ratio}) for ratio in np.linspace(0.67, 1.33, 100)]
    yield "a point of a sweep over a bare simulate", ratio(sweep(100, 1), bare_runs, 9)
    one, two = seconds(sweep(3000, 1), sweep(3000, 2), rounds=2)
    yield "3,000 points: one worker's time over two workers'", one / two
    yield (
        "a run of a risk of sir-cases over a simulate of sir-us",
        benchmark_risk.run_against_simulation(500, 3),
    )
    with tempfile.TemporaryDirectory() as scratch:
        problems.chain(500).save(Path(scratch, "chain.toml"))
        taken, memory = command(Path(scratch), "run", "chain.toml")
        yield "a first ddecbf run of a chain of 500 states, with its report (s)", taken
        yield "its largest process (MB)", memory


def accuracy():
    """The largest error of a state, as a share of its largest size, over rtol."""
    for name in ("sir-us", "sihrd-us", "seir", "cart", "truck"):
        errors = []
        for mismatch in (0.67, 1, 1.33):
            scenario = ddecbf.load(name).override({RATIO: mismatch})
            times = np.linspace(0, scenario.horizon, 501)
            truth, run = (
                ddecbf.simulate(scenario.override({"solver.rtol": r}))(times) for r in (1e-10, 1e-7)
            )
            errors += [abs(run[k] - truth[k]).max() / abs(truth[k]).max() for k in scenario.model.states]
        yield name, max(errors) / 1e-7


TABLES = {
    "tuned": against_tuned,
    "side_by_side": side_by_side,
    "analyses": lambda: pd.DataFrame(
        analyses(), columns=["scenario", "simulate (ms)", "issf / simulate", "robust / input-history"]
    ),
    "proof": lambda: pd.DataFrame(
        proofs(),
        columns=[
            "scenario",
            "period",
            "ranges",
            "searched (ms)",
            "proved / searched",
            "extra effort (%)",
            "scope",
        ],
    ),
    "backup_filter": lambda: pd.DataFrame(
        backup_filters(),
        columns=["scenario", "exact predictor / sir-us", "searched (ms)", "proved / searched"],
    ),
    "growth": lambda: pd.DataFrame(growth(), columns=["ten times the", "times the time", "times the memory"]),
    "overheads": lambda: pd.DataFrame(scaling(), columns=["measure", "value"]),
    "accuracy": lambda: pd.DataFrame(accuracy(), columns=["scenario", "error / rtol"]),
}


def results():
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    for name, table in TABLES.items():
        yield name, f"{name.replace('_', ' ').capitalize()} ({machine}).", table()
    times = pd.DataFrame({"a run of a risk, in simulations of sir-us": [run_against_simulation()]})
    yield "risk", "sir-cases with a drawn beta0, on one core.", times
