"""The storage of a live controller that measures the states: `kernel/controller/live/from_state.h`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..checks import Array
from ..compile.time_terms import knots_under
from ..control.ranges import Range
from ..kernel import address
from ..scenario.loop import orders_below_conditions
from .caller import WITH_MEASUREMENT, Caller, as_numbers, in_order
from .proof import ranges_of_delays
from .settings import Settings

# Rows for so many times the calls that the longest delay spans, at the scenario's period.
_CALLS_IN_ROOM = 4
_LEAST_ROOM = 64
_ROOM_WITHOUT_PERIOD = 2048
# A delay that reads the state may outgrow its first value by this factor.
_GROWTH_OF_LAGS = 2
# A gap in the measurements is this many times their usual spacing.
_SPACINGS_OF_GAP = 2.5


class FromState(Caller):
    function = "call_from_state"

    def __init__(self, settings: Settings) -> None:
        scenario, loop = settings.scenario, settings.loop
        states = scenario.model.states
        super().__init__(settings, states)
        self._no_spreads = dict.fromkeys(states, 0.0)
        self.plan = settings.backup.new_plan() if settings.backup else None
        longest_lag = loop.longest_lag * _GROWTH_OF_LAGS
        looks_ahead = loop.lookbacks[-1] or loop.ranges or loop.backup
        delay, delay_if_fresh = _delays(settings)
        last_time = scenario.horizon if looks_ahead and loop.structure.reads_the_clock else math.inf
        if loop.input_delays.vary:
            last_time = scenario.horizon
        self._new_structures(
            "FromState",
            "StateMemory",
            plan=address(self.plan.block) if self.plan else None,
            delay=delay,
            delay_if_fresh=delay_if_fresh,
            longest_lag=longest_lag,
            last_time=last_time,
            predicts=loop.predictor.predicts,
        )
        self.memory.arrived = -math.inf
        past = np.empty((0, 1 + len(states)))
        if loop.lags:
            times, values, _ = knots_under(scenario.model, scenario, loop.earliest_lag, scenario.solver.rtol)
            past = np.column_stack([times, values])
        first = np.array([[settings.structure.onset, *settings.commands[-1, 1:]]])
        self._set_rows(
            first,
            past,
            self._room(loop.lookbacks[-1] + loop.assumed_input_delay * loop.input_delays.are_uneven),
            len(past) + self._room(longest_lag + loop.lookbacks[-1]),
        )

    def _room(self, span: float) -> int:
        period = self.scenario.controller.period
        if not span:
            return _LEAST_ROOM
        calls = (
            min(span / period, self.scenario.solver.max_steps)
            if period
            else _ROOM_WITHOUT_PERIOD / _CALLS_IN_ROOM
        )
        return _LEAST_ROOM + math.ceil(_CALLS_IN_ROOM * calls)

    def _set_rows(self, commands: Array, measured: Array, command_room: int, measured_room: int) -> None:
        measured_room = measured_room if self.settings.loop.lags else 1
        self._commands = np.pad(commands, ((0, command_room - len(commands)), (0, 0)))
        self._past = np.pad(measured, ((0, measured_room - len(measured)), (0, 0)))
        self.structure.commands, self.structure.command_room = address(self._commands), command_room
        self.structure.measured, self.structure.measured_room = address(self._past), measured_room
        self.memory.command_count, self.memory.measured_count = len(commands), len(measured)

    def _rows(self) -> tuple[Array, Array]:
        return self._commands[: self.memory.command_count], self._past[: self.memory.measured_count]

    def _enlarge(self) -> None:
        commands, measured = self._rows()
        rooms = max(len(self._commands), 2 * len(commands)), max(len(self._past), 2 * len(measured))
        self._set_rows(commands, measured, *rooms)

    def storage(self) -> dict[str, Any]:
        own = {"memory": self.memory, "commands": self._commands, "measured": self._past}
        return own | ({"plan": self.plan.block} if self.plan else {})

    def saved(self) -> dict[str, Any]:
        memory, progress = self.memory, self.memory.progress
        times = [progress.last_call, progress.last_command, memory.arrived]
        return {
            "times": np.array(times),
            "flags": np.array([progress.follows_commands, memory.is_stamped, memory.is_new]),
            "latest": np.array(memory.latest),
            **dict(zip(("commands", "measured"), self._rows(), strict=True)),
            **({"plan": self.plan.saved()} if self.plan else {}),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        memory, progress = self.memory, self.memory.progress
        times, latest = as_numbers(state, "times"), as_numbers(state, "latest")
        commands = as_numbers(state, "commands").reshape(-1, self._commands.shape[1])
        measured = as_numbers(state, "measured").reshape(-1, self._past.shape[1])
        in_order_of_time = all((np.diff(rows[:, 0]) >= 0).all() for rows in (commands, measured))
        is_finite = all(np.isfinite(each).all() for each in (latest, commands, measured))
        if not (len(commands) and in_order_of_time and is_finite and (times < math.inf).all()):
            raise ValueError
        if bool(len(measured)) != bool(self.settings.loop.lags):
            raise ValueError
        progress.last_call, progress.last_command, memory.arrived = times.tolist()
        progress.follows_commands, memory.is_stamped, memory.is_new = as_numbers(state, "flags").tolist()
        memory.latest[:] = latest.tolist()
        rooms = max(len(self._commands), len(commands) + 1), max(len(self._past), len(measured) + 1)
        self._set_rows(commands, measured, *rooms)
        if self.plan and "plan" in state:
            self.plan.restore(as_numbers(state, "plan"))

    def _values_of(self, measurement: object) -> list[float]:
        return in_order(measurement, self.measured, "report", "state")

    def _fault_of_measurement(self, given: int) -> str:
        if not given & WITH_MEASUREMENT:
            return "report: there has been no measurement yet."
        name, value = next(
            pair
            for pair in zip(self.measured, self._measured.tolist(), strict=True)
            if not math.isfinite(pair[1])
        )
        return f"state: {name} is {value}, and must be finite."

    def _estimates(self, reply: list[float]) -> tuple[dict[str, float], dict[str, float]]:
        first = max(len(self.inputs), 1)
        return dict(zip(self.measured, reply[first:], strict=False)), self._no_spreads.copy()

    def _own_warnings(self, reply: list[float]) -> Iterator[str]:
        negative_order, place, *_, is_late = reply[-7:]
        if is_late and not self.structure.predicts:
            yield "The call is late or has no new measurement, and there is no predictor to make up for that."
        elif is_late:
            yield "The call is late: the last input was held for longer than the guarantee assumes."
        if negative_order:
            name, order = list(orders_below_conditions(self.settings.loop.guards))[int(place)]
            yield (
                f"The prediction starts outside the safe set of barrier {name}, with h_{order} = "
                f"{negative_order:.3g}, so inputs that meet its condition may not keep its limit."
            )
        if self.settings.loop.lags:
            yield from self._gaps_in_the_past()

    def _gaps_in_the_past(self) -> Iterator[str]:
        times = self._rows()[1][:, 0]
        times = times[times >= self.scenario.history.start]
        if len(times) < 2:
            return
        spacings = np.diff(times)
        usual = max(self.scenario.controller.period or 0, np.median(spacings))
        is_read = times[1:] > times[-1] - self.structure.longest_lag / _GROWTH_OF_LAGS
        if (gaps := np.flatnonzero(is_read & (spacings > _SPACINGS_OF_GAP * usual))).size:
            yield (
                f"There is no measurement between t = {times[gaps[-1]]:.6g} and {times[gaps[-1] + 1]:.6g}, "
                "and delayed states are read from a straight line there."
            )


def _delays(settings: Settings) -> tuple[Range, Range]:
    """The kernel's range of the measurement delay, and that for a measurement of no age."""
    loop = settings.loop
    if not loop.ranges:
        assumed = loop.lookback - loop.assumed_input_delay
        return (assumed, assumed), (0.0, 0.0)
    # Where only the sum of the two delays matters, it holds the input delay's range too.
    own, arrival = ranges_of_delays(loop), loop.ranges.input_delay
    return own[0], (arrival[0] - own[1][0], arrival[1] - own[1][1])
