"""The comparison system E' = M E + F, which bounds the growth of an error inside the predictor.

M is the majorant of the predictor's Jacobian on a tube around the plant's path. F is the gap between the
predictor's vector field and the plant's derivative, on the path. Both are constant over a window of cells.
E bounds the error for as long as that stays in the tube, so the tube is widened until it does.
"""

import math

import numpy as np
import symengine

from ... import progress
from ...checks import Array, Frozen, Indices
from ...compile.intervals import System, propagate
from ...control.kinds import Assumed
from ...model.tape import evaluate_all
from ...solver.replay import Replay
from ..judging.premises import foresees_all
from .boxes import FAR, UNBOUNDED, Recording, magnitude
from .cells import Cells
from .enclosure import enclosed_inputs, why_no_enclosure
from .majorant import Jacobian, closed_majorant, input_gains, open_majorant

KNOWN_ASSUMPTIONS = (Assumed.COMMAND, Assumed.LAW)

_MOST_STEPS = 20
_MOST_WIDENINGS = 8
# A tube is made this much wider than the errors that it must hold, and than what they grew by in a step.
_ROOM = 1.15
# Much room saves enclosures, and little room is tried where the bound then diverges.
_STEPS_OF_ROOM = (1.5, 0.3)
# A tube this thin beside the path's own range in a window adds little to the enclosures.
_THINNEST = 0.1
# A system takes about this many operations for each of its entries, each cell and each step.
_OPERATIONS_PER_ENTRY = 30


def operations_to_propagate(replay: Replay, cells: Cells) -> float:
    """About how many one pass takes.

    A law inside the predictor can link each driven state to each that it reads.
    """
    structure = replay.loop.structure
    entries = len(open_majorant(structure, Frozen(replay.loop.believed)).entries)
    if replay.loop.predictor.under_control is Assumed.LAW:
        driven = sum(any(gain != 0 for gain in own) for own in structure.dynamics.gains)
        entries += driven * len(structure.law.reads(structure.variables))
    return float(_OPERATIONS_PER_ENTRY * entries * len(cells.edges) * min(cells.lead, _MOST_STEPS))


def propagate_error(replay: Replay, cells: Cells, first_gaps: Array) -> Array:
    """The errors at the ends of the predictions that begin with these gaps.

    Both have shape (cells of the run, states). The result is infinite if no tube holds the errors.
    """
    for room in _STEPS_OF_ROOM:
        errors = _propagate_with(room, replay, cells, first_gaps)
        if np.isfinite(errors).all():
            break
    return errors


def _propagate_with(room: float, replay: Replay, cells: Cells, first_gaps: Array) -> Array:
    lookback = replay.loop.lookback
    steps = min(cells.lead, _MOST_STEPS)
    step = lookback / steps
    field = _Field(replay, cells, span=math.ceil(step / cells.width) + 2)
    errors = first_gaps
    for index in range(steps):
        progress.report("Bound on the prediction error", index / steps)
        first_window = max(math.floor(cells.lead + (index * step - lookback) / cells.width), 0)
        errors = _step_within_tube(field, first_window + np.arange(len(errors)), step, errors, room)
        if not np.isfinite(errors).all():
            break
    return errors


def _step_within_tube(field: "_Field", windows: Indices, step: float, errors: Array, room: float) -> Array:
    """The errors after one step in their windows. The tube is widened where it does not hold them."""
    ends, pending, needed = np.empty_like(errors), np.arange(len(errors)), errors
    for _ in range(_MOST_WIDENINGS):
        field.widen(windows[pending], needed, room * (needed - errors[pending]))
        ends[pending], peaks = propagate(field.systems, windows[pending], step, errors[pending])
        outside = ~(peaks <= field.radii[windows[pending]]).all(axis=1)
        if not outside.any():
            return ends
        pending, needed = pending[outside], peaks[outside]
        if not (needed < UNBOUNDED).all():
            break
    return np.full_like(errors, np.inf)


class _Field:
    """The predictor's vector field near the plant's path, over windows of `span` cells.

    Attributes
    ----------
    commanded, by_law
        For each window, whether the predictor may assume the real command in it, and whether the law.
    times, path, commands
        Their ranges, of shape (windows, signals, 2).
    radii
        Of the tube, of shape (windows, states).
    systems
        One for each way of treating the law. Each bounds the error, so the least of them does.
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
        states = states[:, : len(dynamics.states)]

        # The first row at the onset is the one before the jump.
        before_control = np.arange(len(rows)) <= times.searchsorted(loop.onset)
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
            values = {
                **self.numbers,
                **dict(zip(self.names, [replay.clocks(times), *states.T, *inputs.T], strict=True)),
            }
            return cells.largest(abs(evaluate_all(dynamics.rates, values, len(rows)) - rates), span)

        self.open_forcing = forcing(commands)
        self.closable = self.by_law.any() and not why_no_enclosure(loop) and not scenario.controller.period
        if not foresees_all(scenario):
            self.closable = False
            self._allow_for_the_unforeseen(loop.onset)
        if self.closable:
            laws = replay.law(replay.clocks(times), states, believed=True)[0]
            self.closed_forcing = forcing(np.where(by_law[:, None], laws, commands))

        self.radii = np.zeros(self.open_forcing.shape)
        self.model = open_majorant(self.structure, self.numbers)
        self.systems = [System(self.model.entries, len(self.radii), len(dynamics.states))]
        if self.closable:
            self.closed = closed_majorant(self.structure, self.numbers)
            self.systems.append(
                System([*self.closed.entries, *self.model.entries], len(self.radii), len(dynamics.states))
            )
            self.systems[1].forcing[:] = self.closed_forcing

    def _allow_for_the_unforeseen(self, lead: float) -> None:
        """The predictor reads the unforeseen terms at a clock that has stopped, at most `lead` earlier."""
        earlier, stopped = self.times - (lead, 0), symengine.Symbol("t:stopped")
        gaps = [self.structure.as_foreseen(rate, stopped) - rate for rate in self.structure.dynamics.rates]
        tape = Recording(gaps, ())
        enclose = tape.function([tape[gap].value for gap in gaps], self.numbers)
        boxes = np.concatenate([self.times, self.path, self.commands, earlier], axis=1)
        self.open_forcing += magnitude(enclose(boxes, [*self.names, stopped.name]))
        self.times = earlier

    def widen(self, windows: Indices, needed: Array, growth: Array) -> None:
        """Where the tube is narrower than `needed`, widen it with room for more `growth`, and enclose it
        anew.
        """
        narrow = (needed > self.radii[windows]).any(axis=1) | ~self.radii[windows].any(axis=1)
        if not narrow.any():
            return
        windows, path = windows[narrow], self.path[windows[narrow]]
        wanted = np.maximum(
            _ROOM * needed[narrow] + growth[narrow], _THINNEST * (path[..., 1] - path[..., 0])
        )
        self.radii[windows] = radii = np.maximum(self.radii[windows], wanted)
        tube = np.concatenate([self.times[windows], path + radii[..., None] * (-1, 1)], axis=1)
        self._enclose_with_an_unknown_input(self.systems[0], windows, tube)
        if self.closable:
            self._enclose_with_the_law(self.systems[1], windows, tube)

    def _enclose_with_an_unknown_input(self, system: System, windows: Indices, tube: Array) -> None:
        """The law as any input within its range. That is loose, but it covers every law."""
        commands, by_law, forcing = self.commands[windows], self.by_law[windows], self.open_forcing[windows]
        assumed = commands
        if by_law.any():
            if self.closable:
                ranges = enclosed_inputs(self.structure, self.numbers)(tube, self.names)
            else:
                ends = [
                    (self.numbers[f"low.{u}"], self.numbers[f"high.{u}"]) for u in self.structure.law.inputs
                ]
                ranges = np.clip(ends, -FAR, FAR)
            lows, highs = (
                np.minimum(commands[..., 0], ranges[..., 0]),
                np.maximum(commands[..., 1], ranges[..., 1]),
            )
            assumed = np.where(by_law[:, None, None], np.stack([lows, highs], axis=-1), commands)
            spreads = magnitude(assumed - commands[..., ::-1]) * by_law[:, None]  # (windows, inputs)
            gains = input_gains(self.structure, self.numbers)
            path = np.concatenate([self.times[windows], self.path[windows]], axis=1)
            for (row, column), gain in zip(
                gains.entries, magnitude(gains.function(path, self.names)).T, strict=True
            ):
                forcing[:, row] += gain * spreads[:, column]
        system.values[windows] = self._entries(system, self.model, np.concatenate([tube, assumed], axis=1))
        system.forcing[windows] = forcing

    def _enclose_with_the_law(self, system: System, windows: Indices, tube: Array) -> None:
        values = self._entries(system, self.closed, tube)
        # Where the predictor may assume the real command instead, M must cover that too.
        commanded = self.commanded[windows]
        if commanded.any():
            boxes = np.concatenate([tube, self.commands[windows]], axis=1)[commanded]
            values[~self.by_law[windows]] = -np.inf
            values[commanded] = np.maximum(values[commanded], self._entries(system, self.model, boxes))
        system.values[windows] = values

    def _entries(self, system: System, majorant: Jacobian, boxes: Array) -> Array:
        """Those of M over each box, in the order of the system."""
        values = np.zeros((len(boxes), len(system.places)))
        values[:, [system.places[entry] for entry in majorant.entries]] = majorant.function(
            boxes, self.names
        )[..., 1]
        return values
