"""What the studies compute for docs/. Each table stands between two comments that name it."""

import functools
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from . import (
    agents,
    ames,
    ames_states,
    backtest,
    backup,
    benchmark,
    benchmark_live,
    bounds,
    butler,
    caution,
    delay,
    gallery,
    mestres,
    mestres_fit,
    methods,
    molnar,
    molnar_fit,
    mujoco_arm,
    robust,
    spread,
)

DOCS = Path(__file__).parents[1] / "docs"


def claims_of(module):
    return lambda: pd.DataFrame(module.claims(), columns=["the paper", "our result", "verdict"])


TABLES = {
    **{
        m.__name__.split(".")[-1]: claims_of(m)
        for m in (molnar, molnar_fit, ames, ames_states, butler, mestres, mestres_fit)
    },
    "four_states": ames_states.four_states,
    "tightness": bounds.tightness,
    "spread": spread.realistic,
    **{f"{name}-file": functools.partial(gallery.file_of, name) for name in gallery.EXAMPLES},
}
# These take minutes, so the tests do not compute them again.
SLOW_TABLES = {
    **{name: functools.partial(gallery.delays, name) for name in gallery.EXAMPLES},
    "robust": robust.summary,
    "backup": backup.summary,
    "backup-lookahead": backup.lookaheads,
    "backup-caution": backup.cautions,
    "caution": caution.summary,
    "agents": agents.summary,
    "mujoco": mujoco_arm.summary,
    **benchmark.TABLES,
    "methods": methods.against_rivals,
    **benchmark_live.TABLES,
    "backtest": backtest.by_window,
    "backtest_series": backtest.by_series,
    "backtest_parameters": backtest.parameter_coverage,
}


def cell(value):
    if not isinstance(value, float):
        return "none" if value is None else str(value)
    return "none" if value != value else f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0:.3g}"


def markdown(table):
    if isinstance(table, str):
        return table
    rows = [table.columns, ["---"] * len(table.columns), *table.itertuples(index=False)]
    return "".join("| " + " | ".join(map(cell, row)) + " |\n" for row in rows)


def find(name):
    """The page that holds a table, and the match whose first group is its text."""
    for page in sorted(DOCS.glob("*.md")):
        if match := re.search(rf"<!-- studies: {name} -->\n(.*?)<!-- end -->", page.read_text("utf-8"), re.S):
            return page, match
    raise LookupError(f"No page has the table {name}.")


def update(name):
    page, match = find(name)
    text = markdown((TABLES | SLOW_TABLES)[name]())
    page.write_text(match.string[: match.start(1)] + text + match.string[match.end(1) :], "utf-8")


FIGURES = {
    "delay": delay.front,
    "overshoot": lambda: next(molnar.results())[2],
    "robust": robust.front,
    "backup": backup.front,
    "caution": caution.front,
    "agents": agents.curves,
    "mujoco": mujoco_arm.curves,
    "work-precision": methods.work_and_precision,
    **{f"gallery-{name}": functools.partial(gallery.figure_of, name) for name in gallery.EXAMPLES},
}


def update_figure(name):
    figure = FIGURES[name]()
    figure.savefig(DOCS / f"{name}.svg", metadata={"Date": None})
    plt.close(figure)
