"""The output folder of one run."""

import csv
import functools
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.bounds.issf import SafetyBounds, issf
from ..analysis.verdict import finest_run
from ..control.kinds import Objective
from ..files import PathLike
from ..output.folder import REPORT, Folder, figure_files
from ..scenario.loop import loop_of
from ..scenario.reading import states_by_interest
from ..scenario.scenario import Scenario
from ..solver.trajectory import Trajectory, replay_of
from . import plots, run_text, style, text
from .estimate_plots import plot_estimate, plot_reports
from .filter_plot import plot_filter
from .law_section import add_law
from .noise import disturbed_inputs, mispredicted_states
from .page import Page
from .plan_plot import plot_planned_barrier, plot_planned_input
from .plane import is_a_map, plane_of, plot_plane
from .text import result_json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12
# In inches.
_PLANE, _WIDE = (6.0, 5.0), (10.4, 3.1)
# A refined run may have millions of steps. Its table has at most about this many, or those of the run as it
# was asked for.
_MOST_ROWS = 100_000


def report_files(scenario: Scenario) -> list[str]:
    """The names of the files that `write_report` writes for this scenario, besides its origin."""
    model = scenario.model
    drawn = {
        "barriers": scenario.barriers,
        "plane": plane_of(scenario),
        "inputs": model.inputs,
        "plans": scenario.controller.backup,
        "states": model.states,
        "fan": loop_of(scenario).ranges,
        "estimates": scenario.outputs,
        "reports": scenario.outputs,
        "errors": model.inputs,
        "phase": model.inputs and scenario.barriers and len(model.states) > 1,
    }
    stems = [stem for stem, subject in drawn.items() if subject]
    return [REPORT, "trajectory.csv", "summary.json", *figure_files(*stems)]


def write_report(run: Trajectory, folder: PathLike, bounds: SafetyBounds | None = None) -> Path:
    """Write what `ddecbf run --out` writes: the report, its figures, the signals and the scenario.

    Only files that ddecbf wrote, and that are unchanged since, are replaced, and only once all new
    ones are complete. A `scenario.toml` that holds the same scenario stays as it is.

    Parameters
    ----------
    run : Trajectory
        The run to report, from `simulate`.
    folder : str or path
        Where the files go. It is made if it does not exist.
    bounds : SafetyBounds, optional
        The result of `issf(run)`, if it is at hand. By default it is computed.

    Returns
    -------
    pathlib.Path
        The path of `report.html`.

    Raises
    ------
    InputError
        If the folder cannot be written, or a file of the user's would be replaced. The message
        names the file, and nothing has been changed.

    Examples
    --------
    >>> import ddecbf
    >>> import tempfile
    >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(ddecbf.write_report(run, folder).name)
    report.html
    """
    target, names = Folder(folder), report_files(run.scenario)
    target.check(names, run.scenario)
    bounds = bounds or issf(run)
    with target.replacing(names, run.scenario) as scratch:
        finest = finest_run(run)
        _page(finest, bounds, scratch).write()
        _write_csv(finest, scratch / "trajectory.csv", max(len(run.t), _MOST_ROWS))
        (scratch / "summary.json").write_text(result_json(bounds))
    return target.path / REPORT


def _write_csv(run: Trajectory, path: Path, most: int) -> None:
    count = len(run.t)
    kept = np.union1d(np.arange(0, count, -(-count // most)), [count - 1])
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["t", *run.signals])
        writer.writerows(np.column_stack([run.t, *(run[name] for name in run.signals)])[kept].tolist())


def _page(run: Trajectory, bounds: SafetyBounds, folder: Path) -> Page:
    scenario, found = run.scenario, bounds.verdict
    page = Page(scenario.title or "Closed-loop run", folder)
    page.add("text", text.setting(scenario))
    page.add("safe" if found.safe else "unsafe", text.headline(found))
    for name, barrier in found.barriers.items():
        page.add("text", run_text.barrier_sentence(run, name, barrier))
    for warning in run_text.warnings(scenario, found):
        page.add("warning", warning)
    sentences = [
        run_text.guarantee_sentence(run, found),
        run_text.events_sentence(run),
        *run_text.input_sentences(run, found),
        run_text.bound_sentence(run, bounds),
    ]
    for sentence in filter(None, sentences):
        page.add("text", sentence)

    barriers = sorted(scenario.barriers, key=lambda name: found.barriers[name].safe)
    # Inflated limits would mislead beside a guarantee, and show only rounding where nothing disturbs the law.
    telling = run_text.has_something_to_bound(run, found) and not run_text.is_guaranteed(found)
    bounded = not all(map(run_text.common_reason, bounds.inflated.values()))
    drawn = bounds if telling and bounded else None
    _add_limits_and_inputs(page, run, barriers, drawn)
    _add_states(page, run)
    page.add("heading", "The run in numbers")
    page.table((), run_text.facts(run, bounds))
    if scenario.model.inputs:
        _add_bounds(page, run, barriers, bounds, drawn)
    add_law(page, replay_of(run))
    page.scenario(scenario)
    return page


def _figure(
    page: Page,
    stem: str,
    names: Sequence[str],
    caption: str,
    *draws: Callable[[str, "Axes"], object],
    size: tuple[float, float] = style.PANEL,
    shown: bool = True,
) -> None:
    """A panel for each name and each way to draw it. One that is not `shown` still gets its files."""
    jobs = list(itertools.product(names, draws))
    if not jobs:
        return
    drawing, axes = style.panels(min(len(jobs), _MOST_PANELS), size=size)
    for (name, draw), ax in zip(jobs, axes, strict=False):
        draw(name, ax)
    if shown:
        page.figure(stem, drawing, caption + " Not all are shown." * (len(jobs) > _MOST_PANELS))
    else:
        style.save(drawing, page.folder, stem)


def _states_shown(scenario: Scenario, most: int, among: Sequence[str] = ()) -> list[str]:
    """The most interesting ones, in the order of the model."""
    chosen = [name for name in states_by_interest(scenario) if not among or name in among]
    # Those beyond `most` come last, where the figure leaves them out and says so.
    return [*sorted(chosen[:most], key=scenario.model.states.index), *chosen[most:]]


def _add_limits_and_inputs(
    page: Page, run: Trajectory, barriers: list[str], bounds: SafetyBounds | None
) -> None:
    """A path among obstacles tells most at a glance, and else each quantity against its limit."""
    scenario, pair = run.scenario, plane_of(run.scenario)
    is_map = bool(pair) and is_a_map(run, pair)

    def add_plane() -> None:
        caption = (
            "The path, and the unsafe sets (shaded). One that moves is drawn at the time of its least h."
        )
        _figure(page, "plane", pair[:1], caption, lambda _, ax: plot_plane(run, ax=ax), size=_PLANE)

    def add_barriers() -> None:
        past = " The grey band is the history before t = 0." * (scenario.history.start < 0)
        inflated = " Each bound is one of input-to-state safety, from the table below." * bool(bounds)
        _figure(
            page,
            "barriers",
            barriers,
            f"Left: each quantity and its limit.{past}{inflated} Right: its h. {text.H_MEANING}",
            lambda name, ax: plots.plot_barrier(run, name, bounds, ax=ax),
            lambda name, ax: plots.plot_margin(run, name, bounds, ax),
        )

    first, last = (add_plane, add_barriers) if is_map else (add_barriers, add_plane)
    first()
    _add_inputs(page, run)
    _add_plans(page, run)
    last()


def _add_inputs(page: Page, run: Trajectory) -> None:
    replay, inputs = replay_of(run), list(run.scenario.model.inputs)
    disturbed = replay.once(disturbed_inputs)

    def plot_disturbance(name: str, ax: "Axes") -> None:
        if name in disturbed:
            plots.plot_signals(run, f"disturbance.{name}", ax=ax)
        else:
            ax.set_axis_off()

    caption = (
        "The nominal input, the one that the safety filter makes of it, and the input bounds. The filter "
        "acts in the green spans."
        if replay.loop.conditions or replay.loop.backup
        else "The nominal input, and the command after saturation. There is no safety filter."
    )
    if run.scenario.controller.levels:
        caption += " The thin lines are the levels."
    if replay.group(replay.rows, "fallback").any():
        caption += " In the orange spans it follows its stored plan."
    if constraints := [name for name in replay.loop.conditions if name not in run.scenario.barriers]:
        caption += f" It also acts to meet controller.constraints: {', '.join(constraints)}."
    if replay.loop.controller.objective is Objective.COST:
        caption += " With min-cost, the nominal input is the cheapest one."
    draws: list[Callable[[str, Axes], object]] = [lambda name, ax: plot_filter(run, name, ax)]
    if disturbed:
        draws.append(plot_disturbance)
        caption += (
            " The ideal input is the law at the true state. Right: the input disturbance d(t), which is the "
            "applied input less the ideal one."
        )
    alone = len(inputs) * len(draws) == 1
    _figure(page, "inputs", inputs, caption, *draws, size=_WIDE if alone else style.PANEL)


def _add_plans(page: Page, run: Trajectory) -> None:
    backup, inputs = loop_of(run.scenario).backup, run.scenario.model.inputs
    if not backup:
        return
    draws = [functools.partial(plot_planned_barrier, run, name) for name in backup.barriers]
    draws += [functools.partial(plot_planned_input, run, name) for name in inputs]
    drawing, axes = style.panels(min(len(draws), _MOST_PANELS))
    for draw, ax in zip(draws, axes, strict=False):
        draw(ax)
    caption = (
        "The plans that passed at a few updates (dots), as the controller's central prediction has them. "
        "Each holds its input for the lookahead, and then moves to the backup. Only its first input is "
        "applied, unless no later plan passes."
    )
    page.figure("plans", drawing, caption + " Not all are shown." * (len(draws) > _MOST_PANELS))


def _add_states(page: Page, run: Trajectory) -> None:
    scenario, loop = run.scenario, loop_of(run.scenario)
    views = [""]
    if scenario.model.inputs and not scenario.outputs:
        views += ["measured."] * bool(loop.longest_latency or scenario.disturbance.measurement)
        views += ["predicted."] * bool(loop.lookback)
    _figure(
        page,
        "states",
        _states_shown(scenario, _MOST_PANELS),
        "The states" + (", and what the controller takes them to be." if len(views) > 1 else "."),
        lambda name, ax: plots.plot_signals(run, [view + name for view in views], ax=ax),
    )
    _figure(
        page,
        "estimates",
        loop.structure.estimated,
        "Left: each estimate at the updates, with its 95 % interval. Right: the same, less the true value.",
        lambda name, ax: plot_estimate(run, name, ax),
        lambda name, ax: plot_estimate(run, name, ax, relative=True),
    )
    _figure(
        page,
        "reports",
        list(scenario.outputs),
        "The measured outputs, at the times that they describe, and the estimator's prediction of each.",
        lambda name, ax: plot_reports(run, name, ax),
    )
    _figure(
        page,
        "fan",
        _states_shown(scenario, _MOST_PANELS // 2) if loop.ranges else [],
        "Left: each state, and its predictions over a grid of the delays and parameters in their ranges. "
        "Right: the same, less the true state.",
        lambda name, ax: plots.plot_fan(run, name, ax),
        lambda name, ax: plots.plot_fan(run, name, ax, relative=True),
    )


def _add_bounds(
    page: Page, run: Trajectory, barriers: list[str], bounds: SafetyBounds, drawn: SafetyBounds | None
) -> None:
    scenario, mispredicted = run.scenario, replay_of(run).once(mispredicted_states)
    if run_text.has_something_to_bound(run, bounds.verdict):
        page.add("heading", "Prediction error and input-to-state safety")
        rows = []
        for name in barriers:
            sets = bounds.inflated[name]
            if reason := run_text.common_reason(sets):
                page.add("text", f"There is no ISSf bound for barrier {name}: {reason}.")
            else:
                rows += [(name, kind, run_text.amount_text(run, s), s.basis) for kind, s in sets.items()]
        if rows:
            page.add("text", run_text.BOUNDS_MEANING)
            if run_text.is_guaranteed(bounds.verdict):
                page.add("text", run_text.LOOSER_THAN_GUARANTEE)
            page.table(("barrier", "method", "bound on \N{MINUS SIGN}h", "rests on"), rows)
    _figure(
        page,
        "errors",
        _states_shown(scenario, _MOST_PANELS, mispredicted) if mispredicted else scenario.model.states[:1],
        "The prediction error e(t)" + ("." if bounds.error_bound.reason else ", and its bound."),
        lambda name, ax: plots.plot_error(run, name, bounds, ax=ax),
        shown=bool(mispredicted),
    )
    _figure(
        page,
        "phase",
        barriers if len(scenario.model.states) > 1 else [],
        "The run in the safe set (shaded)"
        + ", and the edges of the inflated sets in view" * bool(drawn)
        + ". Other states and t are fixed at the time of the least h.",
        lambda name, ax: plots.plot_phase(run, name, drawn, ax),
        # Without inflated sets it would only repeat the plane.
        shown=bool(drawn) or not plane_of(scenario),
    )
