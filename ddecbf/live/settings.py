"""What the compiled controller is given once. A simulation and a `LiveController` both build it here."""

import ctypes
from typing import Any

import numpy as np

from ..compile.binding import kernel_for
from ..compile.intervals import interval_library
from ..compile.programs import event_margins, nonaffine_conditions
from ..compile.time_terms import breakpoints_in_time, past_jumps
from ..control.kinds import Assumed, Objective
from ..control.python_law import PythonLaw
from ..errors import InputError
from ..kernel import Role, address, enumeration, plain_structure
from ..scenario.buffer import what_needs_one_delay
from ..scenario.loop import loop_of
from ..scenario.parts import hold_of
from ..scenario.scenario import Scenario
from .backup import Backup
from .enclosures import enclosures_of
from .proof import ProofOfConditions, ranges_of_delays
from .python_law import PolicyCaller
from .scales import fixed_scales

# The clock is read this share of the run away from a jump, whose time is known only to rounding.
_CLEARANCE = 2e-13
TIGHTEST_RTOL = 1e-13
# A share of rtol. The error of a prediction passes through the law, but its estimate is far above the truth.
_PREDICTOR_SHARE = 0.5
_Assumed, _Axis, _Actuator = enumeration("Assumed"), plain_structure("Axis"), plain_structure("Actuator")


class Settings:
    """`structure` is that of `kernel/controller/settings.h`, and points into the arrays here.

    A `live` controller has no simulator to set its tolerances, and its plant may start anywhere.

    Attributes
    ----------
    commands
        Rows of a time, and the inputs of the history that reach the plant from then on.
    breakpoints, past_jumps
        Those of the terms in time alone, and the times at which a state jumps in its history.
    timing
        The fields that a simulated plant has too.
    """

    def __init__(self, scenario: Scenario, *, live: bool = False) -> None:
        self.scenario = scenario
        self.loop = loop = loop_of(scenario)
        self.kernel = kernel_for(loop.structure)
        self.numbers = self.kernel.completed(loop.believed)
        if live and loop.is_buffered:
            raise InputError(
                f"delay.input: differs between the inputs or varies, and {what_needs_one_delay(scenario)} "
                f"needs one constant delay. Set it to {loop.onset:g}, and hold back each command so that it "
                "acts that late."
            )
        self.commands = loop.input_delays.at_the_plant(
            scenario.history.commands(loop.structure.dynamics.inputs)
        )
        self.backup = Backup(scenario, live=live) if loop.backup else None
        self.breakpoints = breakpoints_in_time(scenario, self.backup.beyond_horizon if self.backup else 0.0)
        self.past_jumps = past_jumps(scenario)
        self._times = self.breakpoints[:, 0].copy()
        self._schedule = loop.schedule
        axes = _axes(scenario)
        self.axes = (_Axis * len(axes))(*axes)
        self.proof = None if loop.why_no_proof or loop.backup else ProofOfConditions(scenario)
        self._levels = [np.array(actuator.levels) for actuator in loop.actuators]
        self._actuators = (_Actuator * len(loop.actuators))(
            *(
                _Actuator(address(levels), len(levels), actuator.max_change)
                for levels, actuator in zip(self._levels, loop.actuators, strict=True)
            )
        )
        self.enclosures = None
        if loop.ranges and loop.conditions and not self.proof:
            predicts = bool(loop.lookbacks[-1] or hold_of(scenario))
            self.enclosures = enclosures_of(loop.structure, tuple(loop.ranges.wide_parameters), predicts)
        nominal = scenario.controller.nominal
        self.policy = PolicyCaller(scenario, nominal) if isinstance(nominal, PythonLaw) else None
        self.timing = {
            "history": address(self.commands),
            "history_count": len(self.commands),
            "start": scenario.history.start,
            "onset": min(loop.input_delays.onsets),
            "period": hold_of(scenario) if scenario.model.inputs else 0,
            "clearance": _CLEARANCE * (scenario.horizon - scenario.history.start) * self._has_jumps(),
        }
        before_control, under_control = loop.predictor.before_control, loop.predictor.under_control
        if loop.backup:
            # The law is only a proposal, so it does not tell what was commanded.
            before_control = under_control = Assumed.COMMAND
        self.structure = plain_structure("Settings")(
            numbers=address(self.numbers),
            breakpoints=address(self._times),
            breakpoint_count=len(self._times),
            axes=ctypes.addressof(self.axes),
            axis_count=len(self.axes),
            proof=ctypes.addressof(self.proof.structure) if self.proof else None,
            enclosures=ctypes.addressof(self.enclosures.structure) if self.enclosures else None,
            actuators=ctypes.addressof(self._actuators),
            backup=ctypes.addressof(self.backup.structure) if self.backup else None,
            nominal_law=ctypes.cast(self.policy.callback, ctypes.c_void_p) if self.policy else None,
            schedule=address(self._schedule) if len(self._schedule) else None,
            appointment_count=len(self._schedule),
            daqp=self.kernel.daqp,
            prediction_length=loop.lookback,
            assumed_input_delay=loop.assumed_input_delay,
            longest_input_delay=loop.input_delays.longest,
            delay_ratio=scenario.predictor.delay_ratio,
            assumed_before_control=_Assumed[before_control.name],
            assumed_under_control=_Assumed[under_control.name],
            least_cost=loop.controller.objective is Objective.COST,
            relaxed=loop.structure.law.relaxed,
            **self.timing,
        )
        if not loop.structure.law.is_affine:
            self._conditions = nonaffine_conditions(loop.structure)
            self.structure.nonaffine_conditions = self._conditions.address
        if loop.structure.dynamics.triggered_events:
            self._event_margins = event_margins(loop.structure)
            self.structure.event_margins = self._event_margins.address
        if self.structure.nonaffine_conditions or self.structure.event_margins:
            self.structure.enclose = ctypes.cast(interval_library().enclose, ctypes.c_void_p)
        if live:
            self._scales = fixed_scales(scenario)
            self.structure.scales, self.structure.rtol = (
                (address(self._scales), 0),
                self.rtol_at(scenario.solver.rtol),
            )
        elif self.backup:
            self.backup.make_first_plan(self.structure)

    def rtol_at(self, rtol: float) -> float:
        """Of a prediction, in a loop of this tolerance. Its error must stay well within the gaps."""
        of_gaps = [each.loosest_rtol for each in (self.proof, self.backup) if each]
        return max(min([_PREDICTOR_SHARE * rtol, *of_gaps]), TIGHTEST_RTOL)

    def _has_jumps(self) -> bool:
        """Whether a state, a term in time, or a past that the loop reads jumps on a breakpoint."""
        dynamics = self.loop.structure.dynamics
        jumping_past = dynamics.past_rates or dynamics.events or self.past_jumps
        return bool(jumping_past or (len(self.breakpoints) and self.breakpoints[:, 1].any()))


def _axes(scenario: Scenario) -> list[Any]:
    """Those ranges of the robust predictor that are wider than a point, and last its hold."""
    loop = loop_of(scenario)
    if loop.ranges is None:
        return []
    measurement, arrival = ranges_of_delays(loop)
    axes = [_Axis(*measurement, Role.MEASUREMENT_DELAY), _Axis(*arrival, Role.INPUT_DELAY)]
    for name, ends in loop.ranges.parameters.items():
        axes.append(_Axis(*ends, Role.PARAMETER, loop.structure.numbers.index(name)))
    if scenario.model.inputs:
        axes.append(_Axis(0, scenario.controller.period or 0, Role.TIME_IN_HOLD))
    return [axis for axis in axes if axis.low < axis.high]
