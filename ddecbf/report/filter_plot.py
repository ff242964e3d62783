"""The figure of a safety filter: the nominal input, the filtered one, the bounds, and when it acts."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..scenario.loop import loop_of
from ..solver.trajectory import Trajectory, replay_of
from .noise import disturbed_inputs
from .plots import over_time, sampled
from .style import BLUE, GREEN, LIMIT, LINES, ORANGE, PURPLE, labelled, unit_of
from .text import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The filter acts if it moves the input by more than this share of its size, which the QP's error cannot.
_LEAST_CHANGE = 1e-6
# A bound is drawn if it lies within this many times the range of the curves.
_FARTHEST_BOUND = 4
_MOST_LEVELS = 25


def _bounds(run: Trajectory, name: str) -> tuple[float, float]:
    believed = replay_of(run).loop.believed
    return believed[f"low.{name}"], believed[f"high.{name}"]


def active_spans(run: Trajectory, name: str) -> Array:
    """Rows of the first and last time at which the filter changes this input, to the plot's resolution.

    Saturation alone does not count, and neither does a disturbance of the input.
    """
    values = sampled(run, loop_of(run.scenario).onset)
    times, command = values["t"], values[f"command.{name}"]
    saturated = np.clip(values[f"nominal.{name}"], *_bounds(run, name))
    loop = replay_of(run).loop
    if loop.structure.stepped and not loop.conditions:
        saturated = values.get(f"proposed.{name}", command)
    size = np.maximum(abs(command), abs(saturated)).max(initial=0)
    return _spans(times, abs(command - saturated) > _LEAST_CHANGE * size)


def _spans(times: Array, holds: NDArray[np.bool]) -> Array:
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return np.asarray(times[edges.clip(max=len(times) - 1)].reshape(-1, 2))


def _shade(ax: "Axes", spans: Array, **style: Any) -> None:
    if spans.size:
        bars = [(first, last - first) for first, last in spans]
        ax.broken_barh(bars, (0, 1), transform=ax.get_xaxis_transform(), linewidth=0, **style)


def plot_filter(run: Trajectory, name: str, ax: "Axes") -> "Axes":
    replay, scenario, values = replay_of(run), run.scenario, sampled(run, -np.inf)
    times, command = values["t"], values[f"command.{name}"]
    nominal = np.where(times >= replay.loop.onset, values[f"nominal.{name}"], np.nan)
    filters = replay.loop.conditions or replay.loop.backup
    ax.plot(times, command, color=BLUE, label="filtered" if filters else "commanded", zorder=3)
    if replay.loop.backup and replay.loop.conditions:
        ax.plot(
            times, values[f"proposed.{name}"], color=PURPLE, linewidth=1, linestyle="-.", label="proposed"
        )
    ax.plot(times, nominal, label="nominal", zorder=4, **LINES[1])
    if name in scenario.disturbance.input:
        ax.plot(times, values[name], color=PURPLE, linewidth=1, label="with the disturbance")
    if name in replay.once(disturbed_inputs):
        ideal = np.where(times >= 0, values[f"ideal.{name}"], np.nan)
        ax.plot(times, ideal, color="0.3", linestyle=":", linewidth=1, label="ideal", zorder=2)

    curves = np.concatenate([command, nominal])
    low, high = np.nanmin(curves), np.nanmax(curves)
    reach = _FARTHEST_BOUND * ((high - low) or abs(high) or np.inf)
    finite = [bound for bound in _bounds(run, name) if np.isfinite(bound)]
    near = [bound for bound in finite if low - reach <= bound <= high + reach]
    for bound in near:
        ax.axhline(bound, label="input bounds" if bound == near[0] else None, **LIMIT)
    if far := [figure(bound) for bound in finite if bound not in near]:
        ax.plot([], [], linestyle="none", label=f"bound off the scale: {', '.join(far)}")

    levels = scenario.controller.levels.get(name, ())
    for level in levels if len(levels) <= _MOST_LEVELS else ():
        ax.axhline(level, color="0.7", linewidth=0.5, zorder=1)
    _shade(ax, active_spans(run, name), facecolor=GREEN, alpha=0.13, label="filter acts")
    if replay.loop.backup:
        _shade(
            ax, _spans(times, values["backup.fallback"] > 0), facecolor=ORANGE, alpha=0.4, label="stored plan"
        )
    return over_time(ax, run, times, labelled(name, unit_of(scenario, name)))
