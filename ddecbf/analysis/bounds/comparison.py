"""The comparison system E' = M E + F, which bounds the growth of an error inside the predictor.

M is the majorant of the predictor's Jacobian on a tube around the plant's path. F is the gap between the
predictor's vector field and the plant's derivative, on the path. Both are constant over a window of cells.
E bounds the error for as long as that stays in the tube, so the tube is widened until it does.
"""

import math

import numpy as np

from ... import progress
from ...checks import Array, Frozen
from ...control.kinds import Assumed
from ...model.tape import evaluate_all
from ...solver.program import System, propagate
from ...solver.replay import Replay
from .boxes import FAR, magnitude
from .cells import Cells
from .enclosure import enclosed_inputs, why_no_enclosure
from .majorant import Jacobian, closed_jacobian, input_gains, open_jacobian

KNOWN_ASSUMPTIONS = (Assumed.COMMAND, Assumed.LAW)

_MOST_STEPS = 20
_MOST_WIDENINGS = 8
# A tube is made this much wider than the errors that it must hold, since those grow when it is widened.
_ROOM = 1.15
# A system takes about this many operations for each of its entries, each cell and each step.
_OPERATIONS_PER_ENTRY = 30


def operations_to_propagate(replay: Replay, cells: Cells) -> float:
    """About how many one pass takes.

    A law inside the predictor can link each driven state to each that it reads.
    """
    structure = replay.loop.structure
    entries = len(open_jacobian(structure, Frozen(replay.loop.believed)).entries)
    if replay.loop.predictor.under_control is Assumed.LAW:
        driven = sum(any(gain != 0 for gain in own) for own in structure.dynamics.gains)
        entries += driven * len(structure.law.reads(structure.variables))
    return float(_OPERATIONS_PER_ENTRY * entries * len(cells.edges) * min(cells.lead, _MOST_STEPS))


def propagate_error(replay: Replay, cells: Cells, first_gaps: Array) -> Array:
    """The errors at the ends of the predictions that begin with these gaps.

    Both have shape (cells of the run, states). The result is infinite if no tube holds the errors.
    """
    lookback = replay.loop.lookback
    steps = min(cells.lead, _MOST_STEPS)
    step = lookback / steps
    field = _Field(replay, cells, span=math.ceil(step / cells.width) + 2)
    # In each step, the window of the prediction that ends in the first cell of the run.
    windows = (
        np.floor(cells.lead + (step * np.arange(steps) - lookback) / cells.width).clip(0).astype(np.intc)
    )

    # One tube for the whole prediction costs least. A tube for each step is narrower at first, and may hold
    # errors that the other cannot.
    errors = _within_a_tube(field, windows, step, first_gaps)
    if steps > 1 and not np.isfinite(errors).all():
        errors = first_gaps
        for index in range(steps):
            if np.isfinite(errors).all():
                errors = _within_a_tube(field, windows[index : index + 1], step, errors)
    return errors


def _within_a_tube(field: "_Field", windows: np.ndarray, step: float, errors: Array) -> Array:
    """The errors after the steps that begin in these `windows`."""
    radii = np.zeros(field.open_forcing.shape)  # (windows, states)
    for first in windows.tolist():
        met = radii[first : first + len(errors)]
        np.maximum(met, _ROOM * errors, out=met)
    for widening in range(_MOST_WIDENINGS):
        progress.report("Bound on the prediction error", widening / _MOST_WIDENINGS)
        ends, peaks = propagate(field.systems(radii), windows, step, errors)
        if (peaks <= radii).all():
            return ends
        if not np.isfinite(peaks).all():
            break
        radii = np.maximum(radii, _ROOM ** (1 + widening) * peaks)
    return np.full_like(errors, np.inf)


class _Field:
    """The predictor's vector field near the plant's path, over windows of `span` cells.

    Attributes
    ----------
    commanded, by_law
        For each window, whether the predictor may assume the real command in it, and whether the law.
    times, path, commands
        Their ranges, of shape (windows, signals, 2).
    open_forcing, closed_forcing
        F of shape (windows, states): under the real command, and under the input that the predictor assumes.
    """

    def __init__(self, replay: Replay, cells: Cells, span: int) -> None:
        loop, scenario, rows = replay.loop, replay.scenario, cells.rows
        self.structure, self.numbers = loop.structure, Frozen(loop.believed)
        dynamics = self.structure.dynamics
        self.names = ("t", *dynamics.states, *dynamics.inputs)
        times = rows[:, 0]
        states, commands, rates = (replay.group(rows, name) for name in ("state", "command", "rate"))

        # The first row at the onset is the one before the jump.
        before_control = np.arange(len(rows)) <= times.searchsorted(scenario.delay.input)
        kind = loop.predictor
        by_law = np.where(
            before_control, kind.before_control is Assumed.LAW, kind.under_control is Assumed.LAW
        )
        by_law &= bool(dynamics.inputs)
        self.commanded, self.by_law = (
            cells.largest(np.column_stack([~by_law, by_law]).astype(float), span) > 0
        ).T
        self.times, self.path, self.commands = (
            cells.ranges(each, span) for each in (rows[:, :1], states, commands)
        )

        def forcing(inputs: Array) -> Array:
            values = {**self.numbers, **dict(zip(self.names, [times, *states.T, *inputs.T], strict=True))}
            return cells.largest(abs(evaluate_all(dynamics.rates, values, len(rows)) - rates), span)

        self.open_forcing = forcing(commands)
        self.closable = self.by_law.any() and not why_no_enclosure(loop) and not scenario.controller.period
        if self.closable:
            laws = replay.law(times, states, believed=True)[0]
            self.closed_forcing = forcing(np.where(by_law[:, None], laws, commands))

    def systems(self, radii: Array) -> list[System]:
        """One for each way of treating the law. Each bounds the error, so the least of them does."""
        tube = np.concatenate([self.times, self.path + radii[..., None] * (-1, 1)], axis=1)
        systems = [self._with_an_unknown_input(tube)]
        if self.closable:
            systems.append(self._with_the_law(tube))
        return systems

    def _with_an_unknown_input(self, tube: Array) -> System:
        """The law as any input within its range. That is loose, but it covers every law."""
        assumed, forcing = self.commands, self.open_forcing
        if self.by_law.any():
            if self.closable:
                ranges = enclosed_inputs(self.structure, self.numbers)(tube, self.names)
            else:
                ends = [
                    (self.numbers[f"low.{u}"], self.numbers[f"high.{u}"]) for u in self.structure.law.inputs
                ]
                ranges = np.clip(ends, -FAR, FAR)
            lows, highs = (
                np.minimum(assumed[..., 0], ranges[..., 0]),
                np.maximum(assumed[..., 1], ranges[..., 1]),
            )
            assumed = np.where(self.by_law[:, None, None], np.stack([lows, highs], axis=-1), assumed)
            spreads = (
                magnitude(assumed - self.commands[..., ::-1]) * self.by_law[:, None]
            )  # (windows, inputs)
            gains = input_gains(self.structure, self.numbers)
            sizes = magnitude(gains.function(np.concatenate([self.times, self.path], axis=1), self.names))
            forcing = forcing.copy()
            for (row, column), gain in zip(gains.entries, sizes.T, strict=True):
                forcing[:, row] += gain * spreads[:, column]
        model = open_jacobian(self.structure, self.numbers)
        return System(model.entries, self._majorant(model, np.concatenate([tube, assumed], axis=1)), forcing)

    def _with_the_law(self, tube: Array) -> System:
        closed = closed_jacobian(self.structure, self.numbers)
        values = self._majorant(closed, tube)
        if not self.commanded.any():
            return System(closed.entries, values, self.closed_forcing)
        # Where the predictor may assume the real command instead, M must cover that too.
        model = open_jacobian(self.structure, self.numbers)
        entries = tuple(dict.fromkeys([*closed.entries, *model.entries]))
        both = np.zeros((2, len(tube), len(entries)))
        both[0, :, : len(closed.entries)] = values
        places = {entry: place for place, entry in enumerate(entries)}
        open_values = self._majorant(model, np.concatenate([tube, self.commands], axis=1)[self.commanded])
        both[1][np.ix_(self.commanded, [places[entry] for entry in model.entries])] = open_values
        both[0, ~self.by_law] = both[1, ~self.commanded] = -np.inf
        return System(entries, both.max(axis=0), self.closed_forcing)

    def _majorant(self, jacobian: Jacobian, boxes: Array) -> Array:
        """The entries of M, of shape (windows, entries)."""
        slopes = jacobian.function(boxes, self.names)
        on_diagonal = [row == column for row, column in jacobian.entries]
        return np.where(on_diagonal, slopes[..., 1], magnitude(slopes))
