"""The storage of a live controller with an estimator: `kernel/controller/estimator/from_outputs.h`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import checks
from ..control.estimator import noise_of
from ..errors import InputError
from ..kernel import Outcome, address, constant
from ..scenario.loop import loop_of
from .caller import ONLY_TELLING, WITH_MEASUREMENT, WITH_STAMP, Caller, as_numbers, in_order
from .consistency import Consistency, overfull, pressed_against_zero
from .estimator import REPORT, SAME_TIME, Filter, assumed_delay, estimator_of
from .settings import Settings

# The reports cannot be blamed for saying little until there have been this many.
_FEWEST_TO_JUDGE, _KEPT_REPORTS = constant("MIDDLE_WINDOW"), constant("LONGEST_WINDOW")
_ROOM_FOR_COMMANDS = 1024


class FromOutputs(Caller):
    """Besides the kernel's storage it keeps the recent reports, for its warnings."""

    function = "call_from_outputs"

    def __init__(self, settings: Settings) -> None:
        scenario, structure = settings.scenario, settings.loop.structure
        super().__init__(settings, tuple(scenario.outputs))
        self.filter, period = Filter(settings), estimator_of(scenario).period
        self.plan, self._estimated, self._rounding = self.filter.plan, structure.estimated, SAME_TIME * period
        self._reports, self._moments = (
            np.zeros(len(scenario.outputs), REPORT),
            np.zeros((2, len(self._estimated))),
        )
        self._has_positive_noise = np.array(
            [bool(noise_of(each)[0].factor) for each in scenario.outputs.values()], np.intc
        )
        self._new_structures(
            "FromOutputs",
            "OutputMemory",
            estimator=self.filter.address,
            delay=assumed_delay(scenario),
            last_time=scenario.horizon - loop_of(scenario).onset if structure.reads_the_clock else math.inf,
            longest_wait=period * scenario.solver.max_steps,
            has_positive_noise=address(self._has_positive_noise),
            reports=address(self._reports.view(float)),
            means=address(self._moments[0]),
            spreads=address(self._moments[1]),
        )
        self.memory.last_about = -math.inf
        self._set_commands(self.filter.commands)
        self._arrivals: list[float] = []
        self._recent = np.zeros((_KEPT_REPORTS, len(scenario.outputs)), REPORT)
        self._numbers_of_recent = self._recent.view(float)
        self._consistency = Consistency(scenario, self._recent, self.filter.estimate)
        self._unused: list[str] = []
        self._unused_of_reply: list[str] = []

    def _set_commands(self, commands: np.ndarray) -> None:
        room = max(_ROOM_FOR_COMMANDS, len(commands))
        self.filter.set_commands(commands, room)
        self.structure.command_room = len(commands) + room

    def _enlarge(self) -> None:
        self._set_commands(self.filter.commands)

    def storage(self) -> dict[str, Any]:
        own = {"memory": self.memory, "reports": self._reports, "moments": self._moments}
        return own | self.filter.storage()

    def _send(self, time: float, given: int) -> None:
        last_about = self.memory.last_about
        super()._send(time, given)
        if self.memory.last_about != last_about:
            self._keep_reports(time)
        if not given & ONLY_TELLING:
            self._unused_of_reply, self._unused = self._unused, []

    def _keep_reports(self, time: float) -> None:
        if len(self._arrivals) == _KEPT_REPORTS:
            del self._arrivals[0]
            self._numbers_of_recent[:-1] = self._numbers_of_recent[1:]
        self._recent[len(self._arrivals)] = self._reports
        self._arrivals.append(float(time))
        for name, (value, expected, _) in zip(self.measured, self._reports.tolist(), strict=True):
            if math.isnan(expected) and not math.isnan(value):
                self._unused.append(
                    f"The report of {name} about t = {self.memory.last_about:g} was not used, as what it "
                    "covers begins before history.start or before the last report."
                )

    def saved(self) -> dict[str, Any]:
        progress, kept = self.memory.progress, self.filter
        arrays = {
            "times": np.array([progress.last_call, progress.last_command, self.memory.last_about]),
            "belief": kept.estimate.view(float),
            "commands": kept.commands,
            "arrivals": np.array(self._arrivals),
            "reports": self._numbers_of_recent[: len(self._arrivals)],
            "pressed_at": kept.pressed_at,
            "flags": np.array([progress.follows_commands]),
        }
        parts = {name: part.saved() for name, part in (("past", kept.past), ("plan", kept.plan)) if part}
        return arrays | parts | {"unused": list(self._unused)}

    def restore(self, state: Mapping[str, Any]) -> None:
        progress, kept = self.memory.progress, self.filter
        progress.last_call, progress.last_command, self.memory.last_about = as_numbers(
            state, "times"
        ).tolist()
        estimate, self._arrivals = as_numbers(state, "belief"), as_numbers(state, "arrivals").tolist()
        kept.estimate[:] = estimate.view(kept.estimate.dtype).reshape(1)
        commands = as_numbers(state, "commands").reshape(-1, 1 + len(self.inputs))
        recent = as_numbers(state, "reports").view(REPORT).reshape(len(self._arrivals), len(self.measured))
        self._recent[: len(recent)] = recent
        if kept.past:
            kept.past.restore(as_numbers(state, "past"))
        if kept.plan and "plan" in state:
            kept.plan.restore(as_numbers(state, "plan"))
        # A state that release 0.2.0 saved has none of these.
        later = {"unused": (), "pressed_at": kept.pressed_at, "flags": [0], **state}
        self._unused = list(checks.listed(later["unused"], "state", checks.string))
        kept.pressed_at[:] = as_numbers(later, "pressed_at").reshape(kept.pressed_at.shape)
        (progress.follows_commands,) = as_numbers(later, "flags").tolist()
        is_finite = np.isfinite(estimate).all() and np.isfinite(commands.ravel()[1:]).all()
        if np.isnan(kept.pressed_at).any() or not (len(commands) and is_finite):
            raise ValueError
        self._set_commands(commands)

    def _values_of(self, measurement: object) -> list[float]:
        if isinstance(measurement, list | tuple | np.ndarray):
            return in_order(measurement, self.measured, "report", "output")
        values = checks.table(measurement, "report", _value_or_nan)
        checks.only(values, self.measured, "report", "output")
        return [values.get(name, math.nan) for name in self.measured]

    def _fault_of_measurement(self, given: int) -> str:
        assert given & WITH_MEASUREMENT
        pairs = list(zip(self.scenario.outputs.items(), self._measured.tolist(), strict=True))
        for (name, output), value in pairs:
            if math.isinf(value):
                return f"report.{name}: cannot be {value}; pass NaN if it is missing."
            if value < 0 and noise_of(output)[0].counted:
                return f"report.{name}: a count cannot be {value:g}; pass None if it is missing."
        name, value = next(
            (name, value) for (name, each), value in pairs if value < 0 and noise_of(each)[0].factor
        )
        return (
            f"report.{name}: its noise is a positive factor, so it cannot be {value:g}; pass None if it is "
            "missing."
        )

    def _error_for(self, outcome: int, time: float, given: int) -> Exception:
        about, last = (
            self._about[0] if given & WITH_STAMP else time - self.structure.delay,
            self.memory.last_about,
        )
        if outcome == Outcome.REPORT_REPEATED:
            return InputError(f"report: is repeated; there has been one about t = {about:g}.")
        if outcome == Outcome.REPORT_OUT_OF_ORDER:
            return InputError(
                f"report: is out of order; it is about t = {about:g}, and there has been one about t = "
                f"{last:g}."
            )
        if outcome == Outcome.OUT_OF_STEPS:
            return InputError(f"time: {time:g} lies over solver.max_steps periods after the last report.")
        return super()._error_for(outcome, time, given)

    def _estimates(self, reply: list[float]) -> tuple[dict[str, float], dict[str, float]]:
        means, spreads = self._moments.tolist()
        return dict(zip(self._estimated, means, strict=True)), dict(
            zip(self._estimated, spreads, strict=True)
        )

    def _own_warnings(self, reply: list[float]) -> Iterator[str]:
        count = len(self._arrivals)
        since = self._arrivals[0] - self._rounding if count == _KEPT_REPORTS else -math.inf
        yield from self._unused_of_reply
        yield from pressed_against_zero(self.scenario, self.filter.pressings, since)
        yield from self._consistency.contradictions(self._arrivals)
        yield from overfull(self.filter.lost)
        if count >= _FEWEST_TO_JUDGE:
            yield from self._consistency.undetermined()


def _value_or_nan(value: object, place: str) -> float:
    return math.nan if value is None or value != value else checks.number(value, place)
