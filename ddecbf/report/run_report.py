"""The output folder of one run."""

import contextlib
import csv
import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.bounds.issf import SafetyBounds, issf
from ..errors import InputError
from ..files import PathLike, staged, to_json
from ..model.parser import parse
from ..provenance import provenance
from ..scenario.formulas import derived_law
from ..scenario.loop import loop_of
from ..scenario.reader import load
from ..scenario.scenario import Scenario
from ..solver.trajectory import Trajectory
from ..version import FORMAT
from . import plots, style, text
from .page import Page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12
_FIGURES = ("barriers", "inputs", "states", "errors", "phase")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

_LAWS = {
    "min-norm": "The input is the nearest to the nominal law that meets every condition within the bounds.",
    "min-cost": "The input is the cheapest one that meets every condition within the bounds.",
    "nominal": "The input is the nominal law within the bounds. The conditions are not enforced.",
}


def summary_json(bounds: SafetyBounds) -> str:
    return to_json({"format": FORMAT, **bounds.to_dict()})


def write_report(run: Trajectory, folder: PathLike, bounds: SafetyBounds | None = None) -> Path:
    """Write what `ddecbf run --out` writes, and return the path of `report.html`.

    Earlier results in the folder are replaced only once all new ones are complete.
    """
    bounds, scenario = bounds or issf(run), run.scenario
    with staged(folder) as scratch:
        _page(run, bounds, scratch).write()
        _write_csv(run, scratch / "trajectory.csv")
        (scratch / "summary.json").write_text(summary_json(bounds))
        stage_origin(scenario, Path(folder), scratch)
        stale = {f"{stem}.{kind}" for stem in _FIGURES for kind in style.KINDS}
        stale -= {file.name for file in scratch.iterdir()}
        replaces_a_run = Path(folder, "trajectory.csv").exists()
    for name in stale if replaces_a_run else ():
        Path(folder, name).unlink(missing_ok=True)
    return Path(folder, "report.html")


def stage_origin(
    scenario: Scenario,
    folder: Path,
    scratch: Path,
    *,
    seed: int | None = None,
    data: Mapping[str, str] | None = None,
) -> None:
    """Stage `provenance.json` and `scenario.toml`. An equal scenario already there keeps its comments."""
    (scratch / "provenance.json").write_text(provenance(scenario.solver, seed=seed, data=data))
    with contextlib.suppress(InputError):
        if load(folder / "scenario.toml") == scenario:
            return
    (scratch / "scenario.toml").write_text(scenario.to_toml(), "utf-8")


def _write_csv(run: Trajectory, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["t", *run.signals])
        writer.writerows(np.column_stack([run.t, *(run[name] for name in run.signals)]).tolist())


def _page(run: Trajectory, bounds: SafetyBounds, folder: Path) -> Page:
    scenario, found = run.scenario, bounds.verdict
    states, inputs, barriers = scenario.model.states, scenario.model.inputs, list(scenario.barriers)
    page = Page(scenario.title or "Closed-loop run", folder)
    page.add("text", text.setting(scenario))
    page.add("safe" if found.safe else "unsafe", text.headline(bounds))
    for name, barrier in found.barriers.items():
        page.add("text", text.barrier_sentence(run, name, barrier))
    for warning in text.warnings(bounds):
        page.add("warning", warning)
    page.table((), text.facts(run, bounds))

    def figure(
        stem: str, names: Sequence[str], caption: str, *draws: Callable[[str, "Axes"], object]
    ) -> None:
        jobs = list(itertools.product(names, draws))
        if jobs:
            drawing, axes = style.panels(min(len(jobs), _MOST_PANELS))
            for (name, draw), ax in zip(jobs, axes, strict=False):
                draw(name, ax)
            page.figure(
                stem, drawing, caption + (" Only the first are shown." if len(jobs) > _MOST_PANELS else "")
            )

    figure(
        "barriers",
        barriers,
        "Left: each quantity, its limit and the inflated limits in view; the past is shaded. Right: h.",
        lambda name, ax: plots.plot_barrier(run, name, bounds, ax=ax),
        lambda name, ax: plots.plot_margin(run, name, bounds, ax),
    )
    figure(
        "inputs",
        list(inputs),
        "Left: the input at the plant, and the ideal one at the true state. Right: their difference d(t).",
        lambda name, ax: plots.plot_signals(run, [name, f"ideal.{name}"], ax=ax),
        lambda name, ax: plots.plot_signals(run, f"disturbance.{name}", ax=ax),
    )
    views = ["", "measured.", "predicted."][
        : 1 if not inputs else 2 if scenario.predictor.kind == "none" else 3
    ]
    figure(
        "states",
        states,
        "The states" + (", and what the controller takes them to be." if inputs else "."),
        lambda name, ax: plots.plot_signals(run, [view + name for view in views], ax=ax),
    )
    if inputs:
        page.add("heading", "What the delay costs")
        rows = [
            (name, kind, text.figure(s.amount), s.basis)
            for name in barriers
            for kind, s in bounds.inflated[name].items()
        ]
        if rows:
            page.table(("barrier", "inflation", "h stays above minus", "rests on"), rows)
        caption = "The prediction error e(t), and its bound."
        figure("errors", states, caption, lambda name, ax: plots.plot_error(run, name, bounds, ax=ax))
        figure(
            "phase",
            barriers if len(states) > 1 else [],
            "The safe set (shaded) and the inflated sets in view. Other states and t are as at the least h.",
            lambda name, ax: plots.plot_phase(run, name, bounds, ax),
        )
    _add_law(page, scenario)
    page.add("heading", "Scenario")
    page.add("code", scenario.to_toml())
    return page


def _add_law(page: Page, scenario: Scenario) -> None:
    page.add("heading", "The model and the derived law")
    for state, equation in scenario.model.equations.items():
        page.formula(f"{state}′", parse(equation, state, lags=True).expression)
    for name, orders in derived_law(scenario).items():
        guard = loop_of(scenario).guards[name]
        page.add(
            "text", f"Barrier {name}" + (f" has relative degree {len(guard.gains)}:" if guard.chain else ":")
        )
        for order, expression in enumerate(orders):
            last = order == len(orders) - 1
            page.formula(f"h{order}".translate(_SUBSCRIPTS), expression, "≥ 0" if last else "")
    if scenario.model.inputs:
        page.add("text", _LAWS[scenario.controller.kind])
