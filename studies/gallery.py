"""The field's standard problems, and the largest delay that each survives."""

import functools
import itertools
from importlib import resources
from typing import NamedTuple

import numpy as np
import pandas as pd

import ddecbf

from .common import grid


class Example(NamedTuple):
    """`key` is the delay that grows, up to `longest`. `setting` is the loop in which that is tried."""

    key: str
    longest: float
    setting: dict


EXAMPLES = {
    "cruise": Example("delay.input", 4.0, {}),
    "pendulum": Example("delay.input", 0.5, {}),
    # The bundled truck starts at its limit and rides it, so any surprise is too much.
    "leader": Example("delay.input", 2.0, {"barriers.gap.tightening": 1.5, "history.state.D": 40}),
    "obstacles": Example("delay.input", 2.0, {}),
    "incidence": Example("delay.measurement", 20.0, {}),
    "tiers": Example("delay.measurement", 20.0, {"predictor.delay_range": None}),
    "weak-brakes": Example("delay.measurement", 2.0, {"predictor.delay_range": None}),
    "lagging-truck": Example("delay.input", 2.0, {}),
    "bicycle": Example("delay.input", 2.0, {}),
    "insulin": Example("delay.measurement", 60.0, {}),
}


@functools.cache
def largest_delay(name, predictor):
    """The end of the range of safe delays that begins at zero."""
    example = EXAMPLES[name]
    # A run that has lost control may chatter without end, and is unsafe long before that.
    scenario = ddecbf.load(name).override(
        {**example.setting, "predictor.kind": predictor, "solver.max_steps": 30_000}
    )

    def is_safe(delay):
        return ddecbf.verdict(ddecbf.simulate(scenario.override({example.key: delay}))).safe

    for safe, unsafe in itertools.pairwise(np.linspace(0, example.longest, 21)):
        if not is_safe(unsafe):
            for _ in range(8):
                middle = (safe + unsafe) / 2
                safe, unsafe = (middle, unsafe) if is_safe(middle) else (safe, middle)
            return safe
    return example.longest


def delays(name):
    example, unit = EXAMPLES[name], ddecbf.load(name).units["t"]
    rows = []
    for predictor in ("none", "input-history"):
        delay = largest_delay(name, predictor)
        rows.append((f"`{predictor}`", f"{delay:.2g}" + (" or more" if delay == example.longest else "")))
    return pd.DataFrame(rows, columns=["predictor", f"largest safe `{example.key}` ({unit})"])


def file_of(name):
    text = resources.files("ddecbf").joinpath("scenario", "bundled", f"{name}.toml").read_text("utf-8")
    return f"```toml\n{text}```\n"


def figure_of(name):
    run = ddecbf.simulate(ddecbf.load(name))
    figure, (left, right) = grid(2, height=3.2)
    if name in ("obstacles", "pendulum"):
        ddecbf.plot_plane(run, ax=left)
    else:
        ddecbf.plot_barrier(run, next(iter(run.scenario.barriers)), ax=left)
    ddecbf.plot_signals(run, list(run.scenario.model.inputs), ax=right)
    return figure


def results():
    for name in EXAMPLES:
        yield name, f"{ddecbf.load(name).title}.", figure_of(name)
        yield f"{name}-delays", "The largest delay that it survives.", delays(name)
