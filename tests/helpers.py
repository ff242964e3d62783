import json
import math
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import ddecbf
from ddecbf import kernel
from ddecbf.scenario.methods import METHODS
from ddecbf.scenario.override import read_value

REFERENCE = json.loads(Path(__file__).with_name("reference").joinpath("values.json").read_text())
PLANTS = Path(__file__).with_name("reference") / "plants"
each_method = pytest.mark.parametrize("method", METHODS)


def by(method, scenario):
    return scenario.override({"solver.method": method})


def fault(name, **changes):
    """A scenario on which a release was wrong."""
    return ddecbf.load(Path(__file__).with_name("faults") / f"{name}.toml").override(_dotted(changes))


def _dotted(changes):
    return {key.replace("__", "."): value for key, value in changes.items()}


def judged(scenario):
    return ddecbf.verdict(ddecbf.simulate(scenario))


def numbers(low, high):
    """Half of them are multiples of 1/4, as users write them, and fall exactly on updates and steps."""
    quarters = st.integers(math.ceil(4 * low), math.floor(4 * high)).map(lambda count: count / 4)
    return quarters | st.floats(low, high).map(lambda value: round(value, 6))


def start(command, **options):
    """A process that Ctrl-C reaches, even if the tests themselves run in the background."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **options}
    return subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **quiet)


def reference_scenario(row):
    changes = {key: read_value(value) for key, value in (each.split("=", 1) for each in row["set"])}
    return ddecbf.load(row["scenario"].removesuffix(".toml")).override(changes)


def reference_id(row):
    return " ".join([row["scenario"].removesuffix(".toml"), *row["set"]])


def changed(name, **changes):
    """A bundled scenario, where a double underscore in a keyword stands for the dot of a key."""
    return ddecbf.load(name).override(_dotted(changes))


def plain_dde(equations, state, horizon, rtol=1e-10, **parameters):
    model = ddecbf.Model(equations, parameters=parameters)
    return ddecbf.Scenario(model, ddecbf.History(state), horizon, solver=ddecbf.Solver(rtol=rtol))


def integrator(nominal, horizon=10.0, start=1.0, **parts):
    """x' = u under a law of its own, for which many runs can be solved by hand."""
    return ddecbf.Scenario(
        ddecbf.Model({"x": "u"}, {"u": (-np.inf, np.inf)}),
        ddecbf.History({"x": start}),
        horizon,
        controller=ddecbf.Controller("nominal", {"u": nominal}, period=parts.pop("period", None)),
        solver=ddecbf.Solver(rtol=1e-10),
        **parts,
    )


def change_kernel(monkeypatch, name, old, new):
    """For the structures that are compiled from now on."""
    sources = kernel.files(".c")
    assert old in sources[name]
    monkeypatch.setitem(sources, name, sources[name].replace(old, new))


def largest_gap(first, second, names):
    """Between two runs, as a share of each signal's largest size."""
    times = np.linspace(0, first.scenario.horizon, 501)
    a, b = first(times), second(times)
    return max(abs(a[name] - b[name]).max() / abs(b[name]).max() for name in names)


def law_at(scenario, state):
    """The compiled law at a state, and whether it meets its conditions there."""
    changes = {"history": {"state": state}, "delay": None, "horizon": 1e-9}
    changes |= {"controller.period": 1.0, "solver.max_step": 1.0}
    first = ddecbf.simulate(scenario.override(changes))(0.0)
    met = not any(value for name, value in first.items() if name.startswith("slack."))
    return np.array([first[name] for name in scenario.model.inputs]), met


def before_a_wall(**changes):
    """x' = u from 0, under the nominal law 4 - x, and the condition u <= 4 (2 - x) of the limit x <= 2.

    The input saturates at 3 until x = 1, and the filter acts from x = 4/3 on.
    """
    return ddecbf.Scenario(
        ddecbf.Model({"x": "u"}, {"u": (-3, 3)}),
        ddecbf.History({"x": 0}),
        2,
        barriers={"wall": ddecbf.Barrier("x <= 2", alpha=4)},
        controller=ddecbf.Controller(nominal={"u": "4 - x"}),
    ).override(_dotted(changes))


def plant(name, **changes):
    """A scenario with a design model, a real actuator, events or sensors."""
    return ddecbf.load(PLANTS / f"{name}.toml").override(_dotted(changes))
