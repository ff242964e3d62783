"""Speed, as ratios within one run on one machine."""

import functools
import itertools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import ddecbf

from .baselines import SCENARIO, jitcdde_with_callback, scipy_alone
from .benchmark_risk import run_against_simulation

TIMES = np.linspace(0, SCENARIO.horizon, 1201)
TOLERANCES = 10 ** -np.arange(3, 9.1, 0.5)
RATIO = "predictor.delay_ratio"


def ours(rtol):
    scenario = SCENARIO.override({"solver.rtol": rtol})

    def run():
        solved = ddecbf.simulate(scenario)
        return lambda times: np.array(list(solved(times).values())[:5])

    return run


METHODS = {"ddecbf": ours, "jitcdde with a callback": jitcdde_with_callback, "SciPy alone": scipy_alone}


@functools.cache
def solution(method, rtol):
    return METHODS[method](rtol)()(TIMES)


def meets_reference(states):
    rows = json.loads(Path(__file__).parents[1].joinpath("tests", "reference", "values.json").read_text())
    case = ["sihrd-us.toml", ["predictor.kind=closed-loop", f"{RATIO}=1.33"]]
    row, named = (
        next(r for r in rows if [r["scenario"], r["set"]] == case),
        dict(zip("SIHRD", states, strict=True)),
    )
    least = {"H": 40_000 - named["H"].max(), "D": 400_000 - named["D"].max()}
    return all(abs(least[k] - v["min_h"]) <= v["tolerance"] for k, v in row["barriers"].items()) and all(
        abs(named[k][-1] - v) <= row["final_tolerance"][k] for k, v in row["final_state"].items()
    )


def error(states):
    truth = solution("ddecbf", 1e-11)
    return (abs(states - truth).max(axis=1) / abs(truth).max(axis=1)).max()


def loosest(method, good):
    """The first tolerance that is good along with the next, so that luck does not count."""
    pairs = itertools.pairwise(TOLERANCES)
    return next(pair[0] for pair in pairs if all(good(solution(method, rtol)) for rtol in pair))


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
    default = error(solution("ddecbf", 1e-7))
    targets = {
        "the reference values": meets_reference,
        "ddecbf's default": lambda states: error(states) <= default,
    }
    rows = []
    for target, good in targets.items():
        chosen = {method: loosest(method, good) for method in METHODS}
        times = seconds(*(METHODS[method](rtol) for method, rtol in chosen.items()))
        for (method, rtol), taken in zip(chosen.items(), times, strict=True):
            rows.append((target, method, rtol, error(solution(method, rtol)), 1e3 * taken, taken / times[0]))
    return pd.DataFrame(
        rows, columns=["accuracy of", "method", "rtol", "error", "ms a run", "times ddecbf's"]
    )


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
    yield "a point of a sweep over a bare simulate", ratio(sweep(100, 1), bare_runs, 25)
    # The short sweep is timed ten in a row, so that it sees as much noise as the long one.
    ten, one, two = seconds(
        lambda: [sweep(500, 1)() for _ in range(10)], sweep(5000, 1), sweep(5000, 2), rounds=3
    )
    yield "5,000 points: one worker's time over two workers'", one / two
    yield "5,000 points over 500", 10 * one / ten
    for name, scenario in (("sihrd-us", SCENARIO), ("bivirus", ddecbf.load("bivirus"))):
        longer = scenario.override({"horizon": 10 * scenario.horizon})
        long, short = (functools.partial(ddecbf.simulate, each) for each in (longer, scenario))
        yield f"{name}: ten times the horizon", ratio(long, short, 9)
    yield "bivirus: 10,000 updates (s)", seconds(short)[0]
    run = ddecbf.simulate(sihrd := ddecbf.load("sihrd-us"))
    yield "a warm simulate of sihrd-us (ms)", 1e3 * seconds(lambda: ddecbf.simulate(sihrd))[0]
    yield "issf of sihrd-us (s)", seconds(lambda: ddecbf.issf(run), rounds=2)[0]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        yield (
            "a first ddecbf run sir-us, with compilation and report (s)",
            command(folder, "run", "sir-us")[0],
        )
        yield (
            "a cached ddecbf run sir-us --json (s)",
            min(command(folder, "run", "sir-us", "--json")[0] for _ in "123"),
        )
        vary = ["--vary", f"{RATIO}=0.67:1.33:100", "--vary", "delay.measurement=1:20:100"]
        taken, memory = command(folder, "sweep", "sir-us", *vary, "--out", "sweep")
        yield "a sweep of sir-us over 10,000 points (s)", taken
        yield "its largest process (MB)", memory
        yield "temporary files that it leaves", len(list((folder / "tmp").iterdir()))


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


def results():
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    caption = f"sihrd-us with the closed-loop predictor at a ratio of 1.33, on one core ({machine})."
    yield "side-by-side", caption, side_by_side()
    yield "scaling", "Overheads and scaling.", pd.DataFrame(scaling(), columns=["measure", "value"])
    times = pd.DataFrame({"a run of a risk, in simulations of sir-us": [run_against_simulation()]})
    yield "risk", "sir-cases with a drawn beta0, on one core.", times
    yield "accuracy", accuracy.__doc__, pd.DataFrame(accuracy(), columns=["scenario", "error / rtol"])
