"""The same tasks under this code and under release 0.1.0, which is taken from the git history."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from . import problems

RELEASE = "7760b9f"
ROOT = Path(__file__).parents[1]
SWITCHED = {"predictor.kind": "switched", "history.start": -10}

# Both run this. A brief run compiles the scenario, and is not timed.
SCRIPT = """
import sys, time
import ddecbf

scenario, task = ddecbf.load(sys.argv[1]), sys.argv[2]
ddecbf.simulate(scenario.override({"horizon": scenario.horizon / 1e4}))
if task == "issf":
    ddecbf.issf(ddecbf.simulate(ddecbf.load("cart")))
    run = ddecbf.simulate(scenario)
began = time.perf_counter()
ddecbf.issf(run) if task == "issf" else ddecbf.simulate(scenario)
print(time.perf_counter() - began)
"""


def python(package, work, *arguments):
    """The output and the seconds of Python, with a cache and compiled modules of this package's own."""
    own = work / f"cache-{package.name}"
    environment = {**os.environ, "PYTHONPATH": str(package), "DDECBF_CACHE": str(own)}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], cwd=work, env=environment, check=True, capture_output=True
    )
    return done.stdout, time.perf_counter() - began


def unpacked(commit, folder):
    archive = subprocess.run(
        ["git", "archive", commit, "ddecbf"], cwd=ROOT, check=True, capture_output=True
    ).stdout
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    # As an installer would.
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder


def against_release():
    tasks = {
        "simulate, cruise control with a predictor": (problems.cruise(), "simulate"),
        "simulate, SIR with 12 ages and inputs": (problems.ages(12).override(SWITCHED), "simulate"),
        "issf, a chain of 40 states": (problems.chain(40), "issf"),
        "simulate, a network of 28 nodes": (problems.network(28), "simulate"),
    }
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        packages = unpacked(RELEASE, work / "release"), unpacked("HEAD", work / "head")
        run = ("-m", "ddecbf", "run", "sir-us")
        rows.append(
            (
                "a first ddecbf run sir-us",
                *(python(each, work, *run, "--out", f"out-{each.name}")[1] for each in packages),
            )
        )
        cached = [[python(each, work, *run, "--json")[1] for each in packages] for _ in range(5)]
        rows.append(("a cached one, with --json", *map(min, zip(*cached, strict=True))))
        for name, (scenario, task) in tasks.items():
            scenario.save(work / "task.toml")
            rows.append(
                (name, *(float(python(each, work, "-c", SCRIPT, "task.toml", task)[0]) for each in packages))
            )
    table = pd.DataFrame(rows, columns=["task", "release 0.1.0 (s)", "now (s)"])
    return table.assign(**{"times faster": table["release 0.1.0 (s)"] / table["now (s)"]})
