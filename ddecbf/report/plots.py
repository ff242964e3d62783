"""Figures of one run. Each function draws on the axes that it is given, or on new ones, and returns them."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..analysis.bounds.inflated import InflatedSet
from ..analysis.bounds.issf import SafetyBounds
from ..checks import Array
from ..errors import InputError
from ..model.algebra import names_in
from ..model.tape import evaluate
from ..scenario.loop import loop_of
from ..scenario.reading import Reading, constrained_states, reading
from ..scenario.scenario import Scenario
from ..solver.replay import Replay
from ..solver.trajectory import Trajectory, remembered, replay_of, signals_at
from . import style
from .noise import mispredicted_states, noise_levels
from .plane import is_a_map
from .style import BLUE, GREY, INFLATION_LINES, LIMIT, LINES, labelled, literal, tidy, unit_of
from .text import values_at_least_h

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1200
_MOST_STEPS = 3000
_FAN_POINTS = 300
_EVENT_MARKERS = "^vsDo"
# The axes of a run that diverges fit this share of it, which its last instants would dwarf.
_TAME_SHARE = 0.97
# An inflation under this share of the axis could not be told from the limit.
_LEAST_VISIBLE = 1e-3


def sampled(run: Trajectory, first: float = 0.0) -> dict[str, Any]:
    values = remembered(run, _samples)
    shown = values["t"] >= first
    return {**run.scenario.model.constants, **{name: signal[shown] for name, signal in values.items()}}


def _samples(replay: Replay) -> dict[str, Array]:
    """Even times, enough of the solver's steps to show each short feature, and the lowest point of each h."""
    run = Trajectory(replay)
    steps = run.t[:: 1 + len(run.t) // _MOST_STEPS]
    lowest = [run.minimum(f"h.{name}")[0] for name in run.scenario.barriers]
    even = np.linspace(max(run.scenario.history.start, -replay.end / 2), replay.end, _POINTS)
    events = replay.events()[0][:_MOST_STEPS]
    both_sides = np.append(events, np.nextafter(events, -np.inf)).clip(even[0])
    times = np.unique(
        np.concatenate([even, steps, lowest, both_sides, [min(loop_of(run.scenario).onset, replay.end)]])
    )
    rows = replay.at(times)
    commands = zip(run.scenario.model.inputs, replay.group(rows, "command").T, strict=True)
    return {
        **replay.labelled_at(times),
        **signals_at(run, rows),
        **{f"command.{name}": values for name, values in commands},
        "t": times,
    }


def over_time(ax: "Axes", run: Trajectory, times: Array, label: str) -> "Axes":
    scenario = run.scenario
    if run.stopped_at is not None:
        times_and_values = np.vstack([line.get_xydata() for line in ax.lines])
        tame = times_and_values[times_and_values[:, 0] <= _TAME_SHARE * run.stopped_at, 1]
        tame = tame[np.isfinite(tame)]
        if tame.size and (room := np.ptp(tame)):
            low, high = ax.get_ylim()
            ax.set_ylim(max(low, tame.min() - room / 2), min(high, tame.max() + room / 2))
    if times[0] < 0:
        ax.axvspan(times[0], 0, color="0.92", zorder=0, linewidth=0)
    _mark_events(ax, run, times[0])
    style.time_axis(ax, scenario, times[0], times[-1])
    ax.set_ylabel(label)
    return tidy(ax)


def _mark_events(ax: "Axes", run: Trajectory, first: float) -> None:
    """On the time axis, with a marker for each kind."""
    times, names = replay_of(run).events()
    for name, marker in zip(run.scenario.model.events, itertools.cycle(_EVENT_MARKERS)):
        own = times[(np.array(names, object) == name) & (times >= first)]
        if own.size:
            where: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 4}
            ax.scatter(
                own, 0 * own, s=24, marker=marker, color="0.2", linewidths=0, label=literal(name), **where
            )


def barrier_unit(scenario: Scenario, sense: Reading) -> str:
    """The unit of the states in a quantity, where it is a plain sum of states that share one."""
    terms = sense.quantity.args if sense.quantity.is_Add else (sense.quantity,)
    units = {unit_of(scenario, term.name) if term.is_Symbol else "" for term in terms}
    return units.pop() if len(units) == 1 else ""


def plot_signals(run: Trajectory, names: str | Sequence[str], *, ax: "Axes | None" = None) -> "Axes":
    """Signals over time. The open-loop past is shaded.

    Parameters
    ----------
    run : Trajectory
        From `simulate`.
    names : str or sequence of str
        From `run.signals`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If there is no such signal.

    Examples
    --------
    >>> import ddecbf
    >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
    >>> ddecbf.plot_signals(run, ["u", "ideal.u"]).get_ylabel()
    'u'
    """
    names = [names] if isinstance(names, str) else list(names)
    checks.only(names, run.signals, "names", "signal")
    ax, values = style.axes_or_new(ax), sampled(run, -np.inf)
    for name, line in zip(names, itertools.cycle(LINES)):
        # No law acts in the past, so nothing there is ideal or disturbed.
        idle = (values["t"] < 0) & name.startswith(("ideal.", "disturbance."))
        ax.plot(
            values["t"],
            np.where(idle, np.nan, values[name]),
            label=literal(name) if len(names) > 1 else None,
            **line,
        )
    plain = dict.fromkeys(name.split(".")[-1] for name in names)
    units = {unit_of(run.scenario, name) for name in plain}
    label = labelled(
        names[0] if len(names) == 1 else ", ".join(plain), units.pop() if len(units) == 1 else ""
    )
    return over_time(ax, run, values["t"], label)


def plot_barrier(
    run: Trajectory, barrier: str, bounds: SafetyBounds | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """A constraint's quantity against its limit and, with `bounds`, the inflated limits.

    Parameters
    ----------
    run : Trajectory
        From `simulate`.
    barrier : str
        The barrier's name.
    bounds : SafetyBounds, optional
        The result of `issf(run)`. An inflation too small to see, or that would dwarf the data, is left out.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If there is no such barrier.

    Examples
    --------
    >>> import ddecbf
    >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
    >>> ddecbf.plot_barrier(run, "I").get_ylabel()
    'I (people)'
    """
    scenario = run.scenario
    sense = reading(scenario, checks.choice(barrier, scenario.barriers, "barrier", "barrier"))
    ax, values = style.axes_or_new(ax), sampled(run, -np.inf)
    times = values["t"]
    quantity, limit = (evaluate(side, values, times) for side in (sense.quantity, sense.limit))
    ax.plot(times, quantity, color=BLUE, label=literal(sense.label), zorder=3)
    ax.plot(times, limit, label="limit", **LIMIT)
    extent = np.ptp(np.concatenate([quantity[times >= 0], limit[times >= 0]]))
    for kind, amount, line in _inflations(bounds.inflated[barrier] if bounds else {}, extent):
        shift = np.where(times >= 0, amount if sense.upper else -amount, np.nan)
        ax.plot(times, limit + shift, label=kind, **line)
    return over_time(ax, run, times, labelled(sense.label, barrier_unit(scenario, sense)))


def _inflations(sets: Mapping[str, InflatedSet], extent: float) -> list[tuple[str, float, dict[str, Any]]]:
    """The label, the amount and the line of each. Those too small or too large to show are left out."""
    shown = []
    for kind, line in INFLATION_LINES.items():
        amount = sets[kind].amount if kind in sets else None
        if amount is not None and _LEAST_VISIBLE * extent < amount <= extent:
            shown.append((f"{kind} bound", amount, line))
    return shown


def plot_margin(run: Trajectory, barrier: str, bounds: SafetyBounds | None, ax: "Axes") -> "Axes":
    values, local = sampled(run), bounds.inflated[barrier]["local"] if bounds else None
    ax.plot(values["t"], values[f"h.{barrier}"], color=BLUE, label="h")
    if local and local.amount is not None:
        ax.plot(values["t"], local.floor(values["t"]), label="local bound", **INFLATION_LINES["local"])
    ax.axhline(0, label="limit", **LIMIT)
    unit = barrier_unit(run.scenario, reading(run.scenario, barrier))
    return over_time(ax, run, values["t"], labelled(f"h of {barrier}", unit))


def plot_fan(run: Trajectory, state: str, ax: "Axes", *, relative: bool = False) -> "Axes":
    """The predictions of the robust predictor around the true state, or `relative` to it."""
    scenario = run.scenario
    times, truths, predictions = remembered(run, _fan)
    place = scenario.model.states.index(state)
    origin = truths[:, place] * relative
    own = predictions[:, :, place] - origin[:, None]
    if relative and abs(own).max() <= noise_levels(replay_of(run))[place]:
        own = np.zeros_like(own)
    ax.fill_between(
        times,
        own.min(axis=1),
        own.max(axis=1),
        color=style.ORANGE,
        alpha=0.3,
        linewidth=0,
        label="predictions",
    )
    ax.plot(times, own, color=style.ORANGE, linewidth=0.3)
    ax.plot(times, truths[:, place] - origin, color=BLUE, label="true state")
    label = f"error in {state}" if relative else state
    return over_time(ax, run, np.array([0, times[-1]]), labelled(label, unit_of(scenario, state)))


def _fan(replay: Replay) -> tuple[Array, Array, Array]:
    times = np.linspace(min(replay.loop.onset, replay.end), replay.end, _FAN_POINTS)
    return times, replay.group(replay.at(times), "state"), replay.fan(times)


def plot_error(
    run: Trajectory, state: str, bounds: SafetyBounds | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The prediction error of a state and, with `bounds`, the bound on it.

    An error within the solver's tolerance is drawn as zero.

    Parameters
    ----------
    run : Trajectory
        From `simulate`.
    state : str
        The state's name.
    bounds : SafetyBounds, optional
        The result of `issf(run)`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If there is no such state.

    Examples
    --------
    >>> import ddecbf
    >>> late = ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33})
    >>> run = ddecbf.simulate(late)
    >>> ddecbf.plot_error(run, "I").get_ylabel()
    'error in I (people)'
    """
    scenario = run.scenario
    checks.choice(state, scenario.model.states, "state", "state")
    ax, values = style.axes_or_new(ax), sampled(run, min(loop_of(scenario).onset, run.t[-1]))
    is_real = state in replay_of(run).once(mispredicted_states)
    label = "prediction error" if is_real else "no prediction error beyond the solver's tolerance"
    ax.plot(values["t"], values[f"error.{state}"] * is_real, color=BLUE, label=label)
    if is_real and bounds and not bounds.error_bound.reason:
        bound = bounds.error_bound(values["t"])[state]
        ax.fill_between(values["t"], -bound, bound, color=style.ORANGE, alpha=0.15, linewidth=0)
        ax.plot(values["t"], bound, label="bound", linewidth=1, **LINES[1])
        ax.plot(values["t"], -bound, linewidth=1, **LINES[1])
    return over_time(
        ax, run, np.array([0, values["t"][-1]]), labelled(f"error in {state}", unit_of(scenario, state))
    )


def plot_sets(
    sets: Mapping[str, InflatedSet],
    plane: Mapping[str, Any],
    *,
    rest: Mapping[str, float] = checks.EMPTY,
    t: float = 0.0,
    ax: "Axes | None" = None,
) -> "Axes":
    """A safe set and its inflations, in the plane of two states.

    Parameters
    ----------
    sets : mapping
        Label to an `InflatedSet`, all of one barrier.
    plane : mapping
        Each of the two states to its `(low, high)`. The first is drawn across.
    rest : mapping
        The value of any other state that h reads.
    t : float
        The time, for an h that depends on it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If there is no set, `plane` does not name two states, or a state that h reads has no value.

    Examples
    --------
    >>> import ddecbf
    >>> late = ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33})
    >>> run = ddecbf.simulate(late)
    >>> sets = ddecbf.issf(run).inflated["I"]
    >>> ddecbf.plot_sets(sets, {"S": (2e7, 3e7), "I": (0, 3e5)}).get_xlabel()
    'S (people)'
    """
    ranges = checks.table(plane, "plane", checks.span)
    if len(ranges) != 2 or not sets:
        raise InputError("plane: expected the ranges of two states, and at least one set.")
    first = next(iter(sets.values()))
    scenario = first.scenario
    checks.only(ranges, scenario.model.states, "plane", "state")
    ax, mesh = style.axes_or_new(ax), np.meshgrid(*(np.linspace(*ends, 120) for ends in ranges.values()))
    safe_set = InflatedSet(first.barrier, 0.0, "", scenario)
    h = np.ma.masked_invalid(safe_set({**rest, **dict(zip(ranges, mesh, strict=True))}, t) + 0 * mesh[0])
    if h.max() > 0:
        ax.contourf(*mesh, h, [0, 2 * h.max()], colors=[style.SKY], alpha=0.15)
    edges = [("safe set", 0.0, LIMIT)] + [
        (literal(label), each.amount, INFLATION_LINES.get(label, line))
        for (label, each), line in zip(sets.items(), itertools.cycle(LINES[1:]))
        if each.amount is not None
    ]
    for label, amount, line in edges:
        if h.min() < -amount < h.max():
            ax.contour(
                *mesh, h, [-amount], colors=[line["color"]], linestyles=[line["linestyle"]], linewidths=1.2
            )
            ax.plot([], [], label=label, **line)
    x, y = (labelled(name, unit_of(scenario, name)) for name in ranges)
    ax.set(xlabel=x, ylabel=y)
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter(lambda value, _: style.tick_text(value, ax.get_xlim()))
    return tidy(ax)


def plot_phase(run: Trajectory, barrier: str, bounds: SafetyBounds | None, ax: "Axes") -> "Axes":
    """The sets in the plane of the constrained state and one that drives it, cut at the least h."""
    scenario, values = run.scenario, sampled(run)
    states, sense = scenario.model.states, reading(scenario, barrier)
    read = constrained_states(scenario, barrier)
    drivers = names_in(scenario.model.dynamics.rates[states.index(read[0])])
    pair = list(dict.fromkeys([*read, *(name for name in states if name in drivers), *states]))[:2]
    x, y = sorted(pair, key=states.index)
    lowest = values_at_least_h(run, barrier)
    time = lowest["t"]
    plane = {}
    for name in (x, y):
        shown = values[name]
        if str(sense.quantity) == name:
            shown = np.append(shown, evaluate(sense.limit, lowest))
        pad = (0.25 if name in read else 0.05) * (np.ptp(shown) or abs(shown[0]) or 1.0)
        plane[name] = (max(shown.min() - pad, 0) if shown.min() > 0 else shown.min() - pad, shown.max() + pad)
    if is_a_map(run, (x, y)) and len(read) > 1:
        ax.set_aspect("equal")
    extent = np.ptp(np.append(values[f"h.{barrier}"], 0))
    inflated = bounds.inflated[barrier] if bounds else {}
    sets = {kind: each for kind, each in inflated.items() if (each.amount or 0) > _LEAST_VISIBLE * extent}
    ax.plot(values[x], values[y], color=BLUE, label="run", zorder=3)
    ax.plot(values[x][0], values[y][0], "o", color=GREY, label="t = 0", zorder=4)
    return plot_sets(
        sets or {"": InflatedSet(barrier, None, "", scenario)}, plane, rest=lowest, t=time, ax=ax
    )
