"""The backup filter's settings, as the structure `Backup` of `controller/settings.h`, and its first plan."""

import ctypes
import functools
import math
from typing import Any

import numpy as np

from ..checks import Array
from ..compile.binding import kernel_for
from ..compile.intervals import Program, interval_library
from ..compile.validated import Answer
from ..compile.watches import SMOOTH_DEGREE_OF_H, rough_parts
from ..control.ranges import middle
from ..errors import InputError
from ..kernel import address, plain_structure
from ..model.inequality import exact
from ..model.tape import record
from ..scenario.backup_invariance import box_kept_for_ever, longest_ramp
from ..scenario.invariant_box import first_states
from ..scenario.loop import Structure, loop_of
from ..scenario.parts import hold_of
from ..scenario.scenario import Scenario
from .gaps import is_same_for_all_hypotheses, scale_of_barrier, scale_of_constraint
from .proof import Proof, share_of_gap
from .scales import fixed_scales
from .start import decide_from_history

# Where no proof follows: the gap as a share of each scale, and the rtol that keeps the error well within it.
_GAP_OF_SEARCH = 1e-5
_RTOL_OF_SEARCH = 5e-8
# A constraint on the inputs alone may be missed by this share of its scale.
_ROUNDING = 1e-12
_LEAST_GAP = 1e-9
_SPARE_COMMANDS = 3
_HEADER = [name for name, _ in plain_structure("Plan")._fields_]


class Plan:
    """The structure of that name, with room for its commands."""

    def __init__(self, room: int, inputs: int) -> None:
        self.block = np.zeros(len(_HEADER) + room * (1 + inputs))
        self._rows = self.block[len(_HEADER) :].reshape(room, 1 + inputs)
        self.block[_HEADER.index("checked_until")] = -np.inf

    def __getitem__(self, name: str) -> float:
        return float(self.block[_HEADER.index(name)])

    @property
    def commands(self) -> Array:
        """Rows of a time, and the inputs from then on."""
        return self._rows[: int(self["count"])]

    def saved(self) -> Array:
        return self.block[: len(_HEADER) + self.commands.size].copy()

    def restore(self, saved: Array) -> None:
        """Of a plan that is too long for it, it takes the beginning."""
        header, rows = saved[: len(_HEADER)], saved[len(_HEADER) :].reshape(-1, self._rows.shape[1])
        count, ends, checked_until = header.tolist()
        if count != len(rows) or np.isnan(header).any() or not np.isfinite(rows).all():
            raise ValueError
        if count > len(self._rows):
            count, ends = len(self._rows), rows[len(self._rows), 0]
            checked_until = min(checked_until, ends)
        self.block[: len(_HEADER)] = count, ends, checked_until
        self._rows[: int(count)] = rows[: int(count)]

    def delay(self, time: float) -> None:
        self.commands[:, 0] += time
        self.block[_HEADER.index("ends")] += time


class Backup:
    """A `live` controller has no end, so by default each of its checks lasts for the horizon.

    Attributes
    ----------
    box
        On which the backup is proved to keep the limits for ever, or None.
    gaps
        Of each margin.
    last_arrival
        The horizon, counted from the arrival of the first command under the shortest input delay.
    beyond_horizon
        How far a check may look beyond the horizon, apart from the input delay.
    """

    def __init__(self, scenario: Scenario, *, live: bool) -> None:
        self._scenario, loop, period = scenario, loop_of(scenario), hold_of(scenario)
        assert loop.backup
        self.box, self.gaps = box_kept_for_ever(scenario), _gaps(scenario)
        self.proof = None
        if not loop.why_no_proof:
            self.proof = Proof(scenario, loop.structure.plan_margins, np.maximum(self.gaps, 0).tolist())
        self.loosest_rtol = self.proof.loosest_rtol if self.proof else _RTOL_OF_SEARCH

        given = scenario.controller.backup_horizon
        length = scenario.horizon if live else math.inf
        length = length if given is None else loop.backup.lookahead * period + given
        self.last_arrival = scenario.horizon - (
            loop.ranges.input_delay[0] if loop.ranges else loop.assumed_input_delay
        )
        self._until = self.last_arrival if math.isinf(length) else math.inf
        ramp = longest_ramp(scenario)
        self.beyond_horizon = (length if math.isfinite(length) else 0) + (
            period * (ramp + 1) if self.box else 0
        )
        commands = max(min(length, self._until), 0) / period
        self.room = _room(
            scenario, ramp if self.box else min(ramp, commands) if loop.backup.constant else commands
        )

        weights = [scenario.controller.weights.get(name, 1.0) for name in scenario.model.inputs]
        self._arrays = {"weights": np.array(weights), "gaps": self.gaps}
        if loop.backup.constant:
            self._arrays["constant"] = np.array(loop.backup.constant)
        if self.box:
            self._arrays["box"] = np.array(list(self.box.values()))
        self._scales, self._rough = fixed_scales(scenario), _rough_margins(loop.structure)
        self.structure = plain_structure("Backup")(
            proof=ctypes.addressof(self.proof.structure) if self.proof else None,
            rough_margins=self._rough.address if self._rough else None,
            enclose=ctypes.cast(interval_library().enclose, ctypes.c_void_p) if self._rough else None,
            scales=(address(self._scales), 0),
            rtol=min(scenario.solver.rtol, self.loosest_rtol),
            check_length=length,
            check_until=self._until + loop_of(scenario).onset,
            lookahead=loop.backup.lookahead,
            plan_room=self.room,
            barrier_count=len(loop.backup.barriers),
            constraints_prevail=True,
            **{name: address(array) for name, array in self._arrays.items()},
        )
        self.first_plan = self._empty_plan()

    def _empty_plan(self) -> Plan:
        return Plan(self.room, len(self._scenario.model.inputs))

    def make_first_plan(self, settings: Any) -> None:
        """For the robust predictor it is made from the history, so that it is the same for all plants.

        Its clock is that of `live/start.py`. Any other controller, and a live one, makes it from its first
        measurement.
        """
        scenario, loop = self._scenario, loop_of(self._scenario)
        if not (loop.ranges and loop.structure.has_validated_flow):
            return
        own, backup = (type(each).from_buffer_copy(each) for each in (settings, self.structure))
        history = scenario.history.commands(loop.structure.dynamics.inputs)
        own.onset, own.history, own.backup = 0, address(history), ctypes.addressof(backup)
        backup.check_until = self._until
        states = np.array([middle(ends) for ends in first_states(scenario).values()])
        kernel_for(loop.structure).call("make_first_plan", own, states, self.first_plan.block)
        # A plan that keeps the constraints on every plant must not be changed for the sake of one hypothesis.
        finding = self.decide_constraints_of_first_plan()
        self.structure.constraints_prevail = finding is not None and finding.answer != Answer.PROVED

    @property
    def end_of_first_plan(self) -> float:
        """Up to which it must be checked."""
        return float(self.first_plan.commands[-1, 0]) if self.box else max(self.last_arrival, 0.0)

    def decide_constraints_of_first_plan(self) -> Any:
        """The `Finding`, or None if there are none."""
        loop = loop_of(self._scenario)
        assert loop.backup
        count = len(loop.backup.barriers)
        gaps = self.gaps[count:].tolist()
        if not (gaps and len(self.first_plan.commands)):
            return None
        pairs = zip(loop.structure.plan_margins[count:], gaps, strict=True)
        margins, times = (
            tuple(margin - exact(min(gap, 0)) for margin, gap in pairs),
            (0.0, self.end_of_first_plan),
        )
        return decide_from_history(
            self._scenario, margins, list(map(abs, gaps)), times, self.first_plan.commands
        )

    def new_plan(self) -> Plan:
        """The memory of one controller."""
        plan = self._empty_plan()
        plan.restore(self.first_plan.saved())
        plan.delay(loop_of(self._scenario).onset)
        return plan


def _room(scenario: Scenario, commands: float) -> int:
    if commands > scenario.solver.max_steps:
        raise InputError(
            f"controller.backup_horizon: a plan would have {commands:.3g} commands, more than "
            "solver.max_steps."
        )
    return math.ceil(commands) + _SPARE_COMMANDS


def _gaps(scenario: Scenario) -> Array:
    loop = loop_of(scenario)
    assert loop.backup
    share = _GAP_OF_SEARCH if loop.why_no_proof else max(share_of_gap(scenario), _LEAST_GAP)
    gaps = [share * (scale_of_barrier(scenario, name) or 1.0) for name in loop.backup.barriers]
    for name in loop.backup.constraints:
        own = -_ROUNDING if is_same_for_all_hypotheses(scenario, name) else share
        gaps.append(own * (scale_of_constraint(scenario, name) or 1.0))
    return np.array(gaps)


@functools.lru_cache(maxsize=256)
def _rough_margins(structure: Structure) -> Program | None:
    given = ("t", *structure.variables, *structure.law.inputs)
    if all(part == 0 for part in rough_parts(structure.plan_margins, given, SMOOTH_DEGREE_OF_H)):
        return None
    return Program(record(*structure.plan_margins), given, structure.numbers)
